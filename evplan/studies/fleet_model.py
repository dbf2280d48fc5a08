"""The system-dynamics model of a city's electric fleet (Wang et al., 2019, section II).

Arrays of three are for plug-in, hybrid and swap vehicles. Every input is in `data/fleet.toml`.
"""

import tomllib
from importlib.resources import files
from types import SimpleNamespace

import numpy as np
import pandas as pd

from evplan.core import Floats

TYPES = ("plug_in", "hybrid", "swap")
_WITH_FACILITIES = [0, 2]


def inputs() -> SimpleNamespace:
    tables = tomllib.loads(files("evplan.studies").joinpath("data/fleet.toml").read_text("utf-8"))
    values = {key: value for table in tables.values() for key, value in table.items()}
    arrays = {key: np.array(v, float) for key, v in values.items() if isinstance(v, list)}
    return SimpleNamespace(**values | arrays)


def simulate(scenario: str, years: int, *, hybrids: bool = True) -> pd.DataFrame:
    """A row for each year: each type's stock, purchases, scrappage and preference share."""
    x = inputs()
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
