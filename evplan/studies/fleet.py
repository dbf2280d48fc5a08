"""`evplan forecast fleet`: a model of a city's electric fleet, for swap-siting's fleet table.

Buyers choose among plug-in, hybrid and swap vehicles by seven preference factors, while demand,
prices and charging facilities develop from year to year.

The paper does not give the coefficients that turn its factors into preferences. Here each factor
divides its weight among the types of vehicle, in proportion to how well they do on it. Facilities
are added where vehicles outrun them, which is the reverse of equation 7 as printed.
"""

import tomllib
from importlib.resources import files
from types import SimpleNamespace
from typing import TYPE_CHECKING, Annotated, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from evplan.core import Count, Floats, Positive, Strict
from evplan.instances import assumptions
from evplan.models.toolkit.drawing import BLUE, GREEN, ORANGE
from evplan.report import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure


# --------------------------------------------------------------------------------------------------
# The system-dynamics model of a city's electric fleet (Wang et al., 2019, section II).
#
# Arrays of three are for plug-in, hybrid and swap vehicles. Every input is in `data/fleet.toml`.


TYPES = ("plug_in", "hybrid", "swap")
_WITH_FACILITIES = [0, 2]


def inputs() -> SimpleNamespace:
    tables = tomllib.loads(files("evplan.studies").joinpath("data/fleet.toml").read_text("utf-8"))
    values = {key: value for table in tables.values() for key, value in table.items()}
    arrays = {key: np.array(v, float) for key, v in values.items() if isinstance(v, list)}
    return SimpleNamespace(**values | arrays)


def simulate(
    scenario: str, years: int, *, hybrids: bool = True, given: SimpleNamespace | None = None
) -> pd.DataFrame:
    """A row for each year: each type's stock, purchases, scrappage and preference share.

    `given` takes the place of `inputs()`.
    """
    x = given or inputs()
    offered = np.array([1, hybrids, 1])
    stock = x.vehicles * offered
    facilities, rows = x.facilities, []
    bought: Floats = np.zeros(3)
    scrapped: Floats = np.zeros(3)
    for t, wanted in enumerate(_electric_fleet(x, scenario, years, stock.sum())):
        life = x.life_years * (1 + x.technology_gain) ** t
        preference = _preferences(x, t, life, _access(x, stock, facilities), offered)
        if t:  # the demand module (2 to 4)
            scrapped = stock / life
            bought = max(wanted - stock.sum() + scrapped.sum(), 0) * preference
            stock = stock + bought - scrapped
            facilities = _facilities(x, stock, facilities)
        flows = {"": stock, "_bought": bought, "_scrapped": scrapped, "_preference": preference}
        row = {name + part: each[i] for part, each in flows.items() for i, name in enumerate(TYPES)}
        rows.append({"year": x.first_year + t, **row})
    return pd.DataFrame(rows)


def _electric_fleet(x: SimpleNamespace, scenario: str, years: int, start: float) -> Floats:
    """Cars grow by equation 42, and their electric share along a logistic curve."""
    t, to_peak = np.arange(years), x.peak_year - x.first_year
    since_zero = t + x.car_growth / x.car_growth_fall - to_peak  # so that growth ends at the peak
    growth = np.maximum(x.car_growth - x.car_growth_fall * since_zero, 0)
    cars = x.cars * np.append(1, (1 + growth[:-1]).cumprod())
    first, peak = (np.log(s / (1 - s)) for s in (start / x.cars, x.electric_share[scenario]))
    return cars / (1 + np.exp(-(first + (peak - first) * t / to_peak)))


def _facilities(x: SimpleNamespace, stock: Floats, facilities: Floats) -> Floats:
    """The facility module (7): the planned additions, and more where vehicles outrun them."""
    shortfall = np.maximum(stock[_WITH_FACILITIES] / x.vehicles_per_facility - facilities, 0)
    return facilities + x.planned_facilities + x.catch_up * shortfall


def _access(x: SimpleNamespace, stock: Floats, facilities: Floats) -> Floats:
    access = np.ones(3)
    served = facilities * x.vehicles_per_facility
    access[_WITH_FACILITIES] = np.minimum(served / stock[_WITH_FACILITIES], 1)
    return access


def _driving_price(x: SimpleNamespace, subsidised: float) -> Floats:
    """The price of a km (equations 5, 6 and 8). Electricity gets dearer as its subsidy ends."""
    cost = x.electricity_price / (1 + x.profit_margin)
    facility = cost * x.facility_share_of_cost / (1 - x.facility_subsidy)
    cost += facility * x.facility_subsidy * (1 - subsidised)
    electric, petrol = cost * (1 + x.profit_margin) * x.kwh_per_km, x.petrol_price / x.km_per_litre
    rent = 12 * x.rent_per_month / (52 * x.km_per_week)
    return np.array([electric, petrol + x.electric_km_share * (electric - petrol), electric + rent])


def _preferences(
    x: SimpleNamespace, t: int, life: Floats, access: Floats, offered: Floats
) -> Floats:
    """The preference module (9 to 16). Each factor divides its weight among the types, in
    proportion to how well they do on it, so the shares sum to 1 (equation 1)."""
    gain, cheaper = (1 + x.technology_gain) ** t, (1 - x.price_fall) ** t
    subsidised = max(1 - t / (x.subsidy_ends - x.first_year), 0)
    owned_kwh = x.battery_kwh * [1, 1, 0]  # a swap vehicle's battery is rented
    replacement = owned_kwh * x.battery_price_per_kwh * cheaper
    factors = [
        x.battery_kwh / x.kwh_per_km * gain + [0, x.tank_litres * x.km_per_litre, 0],
        access,
        1 / np.array([x.charge_min / gain, x.refuel_min, x.swap_min]),
        x.life_answers.cumsum()[np.searchsorted([7, 10], life)],
        x.after_sale_answers[::-1].cumsum()[::-1][np.searchsorted([1e4, 3e4], replacement)],
        1 / (x.price * cheaper - owned_kwh * x.subsidy_per_kwh * subsidised),
        1 / _driving_price(x, subsidised),
    ]
    merits = offered * np.array(factors)
    return x.weights / x.weights.sum() @ (merits / merits.sum(axis=1, keepdims=True))


# --------------------------------------------------------------------------------------------------
# The forecast, as a study.


SCENARIOS = ("pessimistic", "normal", "optimistic")
VARIANTS = ("full", "linearised", "simplified")


class Parameters(Strict):
    scenario: Literal["pessimistic", "normal", "optimistic"] = "normal"
    """How fast the electric fleet as a whole grows."""
    variant: Literal["full", "linearised", "simplified"] = "full"
    """The whole model; its first year's growth, continued; or the model without hybrids."""
    years: Annotated[Count, Field(ge=2, le=50)] = 15
    """Years to forecast."""
    start_year: Annotated[Count, Field(ge=2018, le=2060)] = 2018
    """The table's first year. The model still starts from Beijing's fleet of 2018."""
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


def _years_run(p: Parameters) -> int:
    return int(p.start_year - inputs().first_year + p.years)


def _assumed(p: Parameters) -> list[str]:
    """What the table carries, spread over its rows. swap-siting compares the keys with its own."""
    x = inputs()
    keys = {key: getattr(x, key) for key in ("rent_per_month", "km_per_week", "swap_min")}
    values = [
        f"{key} = {value:g}" for key, value in (keys | {"battery_kwh": x.battery_kwh[2]}).items()
    ]
    city = "Beijing's fleet" + f" times {p.scale:g}" * (p.scale != 1)
    phrases = [city, f"the {p.scenario} scenario of the {p.variant} model", *values]
    return ["; ".join([assumptions.FORECAST, *each]) for each in np.array_split(phrases, p.years)]


def run(parameters: Parameters, seed: int) -> Study:
    p = parameters
    table = swap_fleet(p.scenario, p.variant, _years_run(p)).tail(p.years).reset_index(drop=True)
    table["vehicles"] = (table["vehicles"] * p.scale).round()
    first, last = table.iloc[0], table.iloc[-1]
    findings = [
        f"In the {p.scenario} scenario of the {p.variant} model, swap vehicles go from "
        f"{first['vehicles']:,.0f} in {first['year']:.0f} "
        f"to {last['vehicles']:,.0f} in {last['year']:.0f}.",
        "Many inputs are assumed, as the paper only draws them. This is a scenario, no prediction.",
    ]
    table[assumptions.COLUMN] = _assumed(p)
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
    from matplotlib.ticker import MaxNLocator

    years, shown = _years_run(p), slice(-p.years, None)
    model = simulate(p.scenario, years, hybrids=p.variant != "simplified")
    by_scenario = {s: swap_fleet(s, p.variant, years)["vehicles"] for s in SCENARIOS}
    by_variant = {v: swap_fleet(p.scenario, v, years)["vehicles"] for v in VARIANTS}
    panels = {
        f"By type: {p.scenario}": {name.replace("_", "-"): model[name] for name in TYPES},
        "Swap vehicles, by scenario": by_scenario,
        "Swap vehicles, by variant": by_variant,
    }
    figure.set_size_inches(9, 3.4)
    row = figure.subplots(1, 3, sharey=True)
    for axes, (title, curves) in zip(row, panels.items(), strict=True):
        for (name, vehicles), colour in zip(curves.items(), (BLUE, ORANGE, GREEN), strict=True):
            axes.plot(model["year"][shown], vehicles[shown] * p.scale, color=colour, label=name)
        axes.set(title=title, xlabel="year")
        axes.legend(loc="upper left")
        axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))
