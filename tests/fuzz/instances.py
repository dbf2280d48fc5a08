"""Tiny instances with extreme numbers: an oracle's random case, twisted a few times."""

import random
from dataclasses import dataclass, field
from importlib import import_module

import pandas as pd

FACTORS = [1e-6, 1e-4, 1e-2, 0.3, 7, 1e2, 1e4, 1e6, 1e9]
LARGEST = 1e12
HAIRS = [0, 0, 0, 1e-12, 3e-10, -3e-10, 3e-8, 4e-7, 1e-5]  # by which a limit is missed, relatively


def oracle_of(problem):
    return import_module(f"tests.oracles.{problem.replace('-', '_')}")


@dataclass
class Ranges:
    """What may be twisted in a problem. A name is a key, or `table.column`."""

    units: list[str]
    """Groups of names that are multiplied together, as by a change of unit."""
    amounts: str
    """Names that may be anything from 0 to 1e12."""
    choices: dict[str, list]
    limits: dict[str, str] = field(default_factory=dict)
    """For a limit, the quantity that it limits."""


RANGES = {
    "charge-scheme": Ranges(
        units=[
            "orders.arrival_min chargers.full_charge_min max_energy_kwh",
            "chargers.power_kw max_power_kw max_energy_kwh",
        ],
        amounts="orders.arrival_min chargers.power_kw chargers.full_charge_min max_power_kw",
        choices={
            "orders.soc": [0, 0.31, 0.9, 0.999999, 1],
            "chargers.damage": [0, 1e-6, 0.5, 0.500001, 1],
            "batteries": [0, 1, 1000, 10**9],
        },
        limits={"max_power_kw": "power_kw", "max_energy_kwh": "energy_kwh"},
    ),
    "day-ahead": Ranges(
        units=[
            "periods.price periods.feed_in_price price_step demand_charge",
            "periods.pv_kw charger_kw battery_kwh pv_step_kw periods.base_kw grid_limit_kw "
            "peak_so_far_kw export_limit_kw",
            "period_hours battery_kwh",
        ],
        amounts="",  # prices or loads that lie far apart only make the lattice too large
        choices={
            "periods.price": [0, 1e-6, 0.5, -0.5, 4, -4],
            "periods.pv_kw": [0, 1e-6, 7, 14],
            "periods.swaps": [0, 1e-6, 1, 2],
            "alpha": [1e-6, 0.45, 0.99],
            "beta": [1e-6, 0.01, 0.49, 0.999, 0.999999],
            "pv_error": [0, 1e-6, 1],
            "pv_step_kw": [3.5, 7, 11, 1e3],
            "price_step": [0.03, 1, 1e3],
            "full_at_end": [0, 2, 5],
            "batteries": [4, 100_000],
        },
    ),
    "joint-siting": Ranges(
        units=[
            "levels.build_cost budget time_value charge_price swap_price lost_visit_cost",
            "levels.build_cost budget",
            "zones.charge_vehicles zones.swap_vehicles levels.visits_per_day",
            "zones.x_km zones.y_km sites.x_km sites.y_km distances.km max_km",
            "levels.visits_per_day visits_per_year",
        ],
        amounts="zones.charge_vehicles zones.swap_vehicles zones.x_km sites.x_km sites.cost_factor "
        "distances.km levels.build_cost levels.visits_per_day time_value charge_price swap_price "
        "lost_visit_cost diversion_weight charge_min kwh_per_km kwh_per_visit speed_kmh",
        choices={"discount_rate": [1e-6, 1], "open_hours": [0.01, 24], "budget": [None, 0]},
        limits={"budget": "build_cost", "levels.visits_per_day": "station_load"},
    ),
    "bilevel-allocation": Ranges(
        units=[
            " ".join(oracle_of("bilevel-allocation").MONEY),
            "zones.demand_kw set_kw",
            "zones.x_km zones.y_km sites.x_km sites.y_km distances.km",
            "sites.wait_min tolerance_min",
        ],
        amounts="zones.demand_kw sites.fixed_cost sites.land_cost_per_set sites.wait_min "
        "sites.markup sites.line_km distances.km hours.sell_price hours.charging_share set_cost "
        "set_cost_quadratic time_value tolerance_min loss_aversion buses.load_kw",
        choices={
            "gain_exponent": [0.01, 1],
            "loss_exponent": [0.01, 1],
            "min_pu": [0, 0.5, 0.93],
            "power_factor": [0.5, 1],
            "branches.r_ohm": [1e-3, 20],
            "zones.demand_kw": [100, 200, 100.00001],
        },
        limits={"annual_budget": "yearly_cost"},
    ),
    "swap-siting": Ranges(
        units=[
            "cells.land_price swap_price rent_per_month battery_cost equipment_cost",
            "cells.traffic",
            "fleet.vehicles",
        ],
        amounts="cells.traffic cells.land_price fleet.vehicles outside_option equipment_cost "
        "regional_share swap_price swap_min land_m2",
        choices={
            "target_coverage": [1e-6, 0.5, 1],
            "min_coverage": [1e-6, 0.5, 1],
            "overrange": [1e-6, 1],
            "lanes": [1, 10**6],
        },
        limits={"min_coverage": "coverage"},
    ),
}
POSITIVE = {"chargers.power_kw", "chargers.full_charge_min", "speed_kmh", "swap_min", "swap_price"}


def read(case, name):
    """The values under a name, as a list. It is empty if the case has no such column."""
    table, _, key = name.rpartition(".")
    if not table:
        return [case[key]]
    return case[table][key].tolist() if table in case and key in case[table] else []


def write(case, name, values):
    table, _, key = name.rpartition(".")
    if not table:
        case[key] = values[0]
    elif values:
        case[table][key] = values


def _largest(case, names):
    return max((abs(x) for name in names for x in read(case, name) if pd.notna(x)), default=0)


def _change_unit(rng, case, ranges):
    names = rng.choice(ranges.units).split()
    factor = rng.choice(FACTORS)
    if factor * _largest(case, names) <= LARGEST:
        for name in names:
            write(case, name, [x and x * factor for x in read(case, name)])


def _change_some(rng, case, name, change):
    """Change one value under a name, or all but one, or all."""
    if values := read(case, name):
        one, who = rng.randrange(len(values)), rng.choice(["one", "one", "others", "all"])
        hit = [who == "all" or (i == one) == (who == "one") for i in range(len(values))]
        write(case, name, [change(x) if h else x for x, h in zip(values, hit, strict=True)])


def _stretch(rng, case, ranges):
    name, factor = rng.choice(ranges.amounts.split()), rng.choice([*FACTORS, LARGEST])
    _change_some(rng, case, name, lambda x: x and max(-LARGEST, min(x * factor, LARGEST)))


def _zero(rng, case, ranges):
    name = rng.choice([each for each in ranges.amounts.split() if each not in POSITIVE])
    _change_some(rng, case, name, lambda _: 0.0)


def _tie(rng, case, ranges):
    name = rng.choice([each for each in ranges.amounts.split() if "." in each])
    if values := read(case, name):
        value = rng.choice(values)
        _change_some(rng, case, name, lambda _: value)


def _choose(rng, case, ranges):
    name = rng.choice(list(ranges.choices))
    value = rng.choice(ranges.choices[name])
    _change_some(rng, case, name, lambda _: value)


def _meet_limit(rng, case, ranges):
    """Set a limit to what a valid plan needs, or to a hair from that."""
    oracle, name = oracle_of(case["problem"]), rng.choice(list(ranges.limits))
    verdicts = map(oracle.judge(case), oracle.plans(case))
    if not (valid := [quantities for _, broken, quantities in verdicts if not broken]):
        return
    need = max(x for (key, _), x in rng.choice(valid).items() if key == ranges.limits[name])
    if name == "levels.visits_per_day":
        need *= case["visits_per_year"] / 365
    hair = rng.choice(HAIRS)
    limit = min(need * (1 + hair), 1) if name == "min_coverage" else need * (1 - hair)
    _change_some(rng, case, name, lambda _: min(limit, LARGEST))


def _shape(rng, case):
    """Twists that belong to one problem, and fewer rows where enumeration would be slow."""
    match case["problem"]:
        case "charge-scheme":
            orders = case["orders"] = case["orders"].head(5).copy()
            orders["arrival_min"] += rng.choice([0, 0, 0.1, -1e3, 29_000_000.8, 1e9 + 0.3])
        case "day-ahead":
            own = random.Random(case["periods"]["price"][0])  # `rng` draws as it would without
            case |= dict.fromkeys(("grid_limit_kw", "demand_charge", "peak_so_far_kw"))
            case["export_limit_kw"] = None
            if own.randrange(2):
                case |= oracle_of("day-ahead").real_station(case, own)
            if not own.randrange(3):
                case |= oracle_of("day-ahead").limited_exports(case, own)
        case "joint-siting":
            own = random.Random(case["sites"]["y_km"][0])
            case["max_km"] = None
            if own.random() > 0.5:
                case |= oracle_of("joint-siting").network(case, own)
            elif own.random() < 0.3:
                case |= oracle_of("joint-siting").real(case, own)
        case "swap-siting":
            case["cells"] = case["cells"].head(rng.randint(4, 7)).copy()
            km = case["cell_km"] = rng.choice([0.7, 0.7, 1e-6, 0.1, 3, 5, 10, 12, 15, 25, 40])
            case["radius_km"] = km * rng.choice([0, 1, 1, 2**0.5, 1.5, 2, 3, 5])
            case["min_spacing_km"] = km * rng.choice([0, 0, 0, 1, 2**0.5, 2])


def draw_instance(rng, problem):
    """An instance as a dict, as `evplan.load` and the problem's oracle take it."""
    case, ranges = oracle_of(problem).random_case(rng.randrange(10**6)), RANGES[problem]
    _shape(rng, case)
    twists = [_stretch, _stretch, _zero, _tie] if ranges.amounts else [_choose]
    for left in reversed(range(rng.choice([1, 2, 3, 4, 6, 9]))):
        # A choice made after a change of unit would give day-ahead a lattice of millions.
        units = [_change_unit] if ranges.amounts else [_change_unit] * 4 * (left == 0)
        rng.choice([*units, _choose, *twists])(rng, case, ranges)
    if problem == "swap-siting" and not case["cells"]["traffic"].any():
        case["cells"].loc[0, "traffic"] = 1
    if ranges.limits and rng.randrange(3) == 2:
        _meet_limit(rng, case, ranges)
    return case
