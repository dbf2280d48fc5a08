"""`evplan forecast fleet`: the fleet table of swap-siting."""

from typing import TYPE_CHECKING, Annotated, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from evplan.core import Count, Positive, Strict
from evplan.report import Study
from evplan.studies.fleet_model import TYPES, simulate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SCENARIOS = ("pessimistic", "normal", "optimistic")
VARIANTS = ("full", "linearised", "simplified")


class Parameters(Strict):
    scenario: Literal["pessimistic", "normal", "optimistic"] = "normal"
    """How fast the electric fleet as a whole grows."""
    variant: Literal["full", "linearised", "simplified"] = "full"
    """The whole model; its first year's growth, continued; or the model without hybrids."""
    years: Annotated[Count, Field(ge=2, le=50)] = 15
    """Years to forecast, from 2018."""
    scale: Positive = 1
    """Multiplies the fleet, for a city that is not the size of Beijing."""


def swap_fleet(scenario: str, variant: str, years: int) -> pd.DataFrame:
    model = simulate(scenario, years, hybrids=variant != "simplified")
    vehicles = model["swap"].to_numpy()
    if variant == "linearised":
        vehicles = vehicles[0] + (vehicles[1] - vehicles[0]) * np.arange(years)
    return pd.DataFrame({"year": model["year"], "vehicles": vehicles})


def scaled_like(fleet: pd.DataFrame, scenario: str, variant: str = "full") -> pd.DataFrame:
    """A forecast over as many years, scaled so that the normal one would sum to `fleet`."""
    normal = swap_fleet("normal", "full", len(fleet))
    table = swap_fleet(scenario, variant, len(fleet))
    scale = fleet["vehicles"].sum() / normal["vehicles"].sum()
    return table.assign(vehicles=table["vehicles"] * scale)


def run(parameters: Parameters, seed: int) -> Study:
    p = parameters
    table = swap_fleet(p.scenario, p.variant, p.years)
    table["vehicles"] = (table["vehicles"] * p.scale).round()
    first, last = table.iloc[0], table.iloc[-1]
    findings = [
        f"In the {p.scenario} scenario of the {p.variant} model, swap vehicles go from "
        f"{first['vehicles']:,.0f} in {first['year']:.0f} "
        f"to {last['vehicles']:,.0f} in {last['year']:.0f}.",
        "Many inputs are assumed, as the paper only draws them. This is a scenario, no prediction.",
    ]
    return Study(
        name="fleet",
        title="The fleet of swap vehicles",
        findings=findings,
        table=table,
        _draw=lambda _, figure: draw_forecast(p, figure),
        _table_name="fleet",
    )


def draw_forecast(p: Parameters, figure: "Figure") -> None:
    """The fleet by type of vehicle, by scenario and by variant."""
    from matplotlib.ticker import MaxNLocator, StrMethodFormatter

    from evplan.models.toolkit.drawing import BLUE, GREEN, ORANGE

    model = simulate(p.scenario, p.years, hybrids=p.variant != "simplified")
    by_scenario = {s: swap_fleet(s, p.variant, p.years)["vehicles"] for s in SCENARIOS}
    by_variant = {v: swap_fleet(p.scenario, v, p.years)["vehicles"] for v in VARIANTS}
    panels = {
        f"By type: {p.scenario}": {name.replace("_", "-"): model[name] for name in TYPES},
        "Swap vehicles, by scenario": by_scenario,
        "Swap vehicles, by variant": by_variant,
    }
    figure.set_size_inches(9, 3.4)
    row = figure.subplots(1, 3, sharey=True)
    for axes, (title, curves) in zip(row, panels.items(), strict=True):
        for (name, vehicles), colour in zip(curves.items(), (BLUE, ORANGE, GREEN), strict=True):
            axes.plot(model["year"], vehicles * p.scale, color=colour, label=name)
        axes.set(title=title, xlabel="year")
        axes.legend(loc="upper left")
        axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
