"""The figures of Liu et al. (2018), drawn from our runs."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from evplan.core import Floats
from evplan.models.bilevel_allocation import BilevelAllocationModel
from evplan.models.toolkit.drawing import BLUE, GREY, PALE, draw_map, legend
from evplan.models.toolkit.geography import xy

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def layouts(
    model: BilevelAllocationModel, plans: Sequence[tuple[dict[str, Any], Floats]], figure: "Figure"
) -> None:
    """A map for each plan, given as its outcome and its sets by site."""
    figure.set_size_inches(9, 5.2)
    demand_kw, names = model.market.demand_kw, list(model.market.sites)
    panels = figure.subplots(1, len(plans), squeeze=False, sharey=True)[0]
    for axes, (outcome, sets) in zip(panels, plans, strict=True):
        flows_kw, _ = model.drivers.flows(sets.astype(np.int64))
        draw_map(
            axes,
            zones=xy(model.data.zones),
            weights=demand_kw / demand_kw.max(),
            sites=xy(model.data.sites),
            trips=[(zone, site) for zone, site in np.argwhere(flows_kw)],
            stations={j: f"{names[j]}: {n:.0f}" for j, n in enumerate(sets) if n},
            colour=BLUE,
        )
        axes.set_title("Income {income:,.0f}, satisfaction {satisfaction:,.0f}".format(**outcome))
    panels[0].set_ylabel("km north")


def sensitivities(panels: Mapping[str, tuple[Sequence[float], Floats]], figure: "Figure") -> None:
    """A column for each input: its levels, and the optima as [city, level, aim]."""
    figure.set_size_inches(9, 5.5)
    grid = figure.subplots(2, len(panels), sharex="col")
    for column, (name, (levels, optima)) in zip(grid.T, panels.items(), strict=True):
        aims = {"income, millions": optima[..., 0] / 1e6, "satisfaction per kW": optima[..., 1]}
        for axes, (label, values) in zip(column, aims.items(), strict=True):
            cities = axes.plot(levels, values.T, color=PALE)
            median = axes.plot(levels, np.nanmedian(values, axis=0), "o-", color=BLUE)
            axes.set(ylabel=label, xticks=levels)
        column[-1].set_xlabel(name)
    legend(grid[0, -1], [cities[0], *median], ["a city", "median"])


def total_demand(cases: Mapping[str, Any], figure: "Figure") -> None:
    """The other load, and the total with each case's charging, by hour."""
    figure.set_size_inches(9, 3.4)
    axes, handles = figure.subplots(), []
    for case in cases.values():
        other_mw = case.buses["load_kw"].sum() * case.hours["load_share"] / 1000
        charging_mw = case.zones["demand_kw"].sum() * case.hours["charging_share"] / 1000
        handles += axes.plot(other_mw + charging_mw / case.efficiency)
    handles += axes.plot(other_mw, color=GREY, linestyle=":")
    legend(axes, handles, [*cases, "other load"])
    axes.set(xlabel="hour", ylabel="MW", xticks=range(0, 24, 3))
