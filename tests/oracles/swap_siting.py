import itertools
import math
import random

import pandas as pd

from tests.oracles import over, without_quantities

MONEY = ["cells.land_price", "swap_price", "rent_per_month", "battery_cost", "equipment_cost"]


def random_case(seed):
    """A ragged 4 by 3 region. Seeds vary the demand model, lanes, spacing and coverage."""
    rng = random.Random(seed)
    points = rng.sample(
        [(col, row) for col in range(-1, 3) for row in range(5, 8)], rng.randint(7, 10)
    )
    cells = [
        (
            col,
            row,
            rng.choice([0, 5, rng.uniform(1, 50)]) + (i == 0),
            rng.uniform(1e3, 4e4),
            i < 4 or rng.random() < 0.8,
        )
        for i, (col, row) in enumerate(points)
    ]
    week = pd.DataFrame({"hour": range(168), "weight": [0, 1, 5, 2] * 42})
    size = rng.choice([1e3, 3e4, 2e5])
    return {
        "problem": "swap-siting",
        "cells": pd.DataFrame(cells, columns=["col", "row", "traffic", "land_price", "buildable"]),
        "fleet": pd.DataFrame(
            {"year": [2020, 2021, 2022], "vehicles": [0.2 * size, size, 1.7 * size]}
        ),
        "week": rng.choice([None, week]),
        "cell_km": 0.7,
        "stations": rng.choice([1, 2, 2]) + (seed % 3 == 0),
        "radius_km": rng.choice([0, 0.7, 1, 1.4]),
        "min_spacing_km": rng.choice([0, 0.9]),
        "min_coverage": rng.choice([0, 0, 0.6]),
        "target_coverage": rng.choice([0, 0.7, 1]),
        "demand_model": ["paper", "market-share"][seed % 2],
        "regional_share": 0.4,
        "overrange": rng.choice([0, 0.7]),
        "outside_option": rng.choice([0, 0.1, 2]),
        "lanes": 2,
        "swap_min": 4,
        "km_per_week": 200,
        "season_factor": 1.1,
        "km_per_kwh": 4.5,
        "battery_kwh": 60,
        "usable_share": 0.85,
        "swap_price": 92,
        "rent_per_month": 458,
        "weeks_per_month": 4.34,
        "battery_cost": 6e4,
        "battery_cycles": 550,
        "batteries_per_station": 28,
        "equipment_cost": 3e6,
        "land_m2": 200,
        "discount_rate": rng.choice([0, 0.07]),
    }


def real(case, rng):
    """The case with the keys that the paper does not have."""
    return case | {"energy_price": rng.uniform(0, 1), "running_cost": rng.choice([0, 3e5])}


def plans(case):
    for points in itertools.combinations(
        case["cells"][["col", "row"]].to_dict("records"), case["stations"]
    ):
        yield {"stations": list(points)}


def judge(case):
    cells = {(c.col, c.row): c for c in case["cells"].itertuples()}
    traffic, r, fleet = (
        case["cells"]["traffic"].sum(),
        case["discount_rate"],
        list(case["fleet"]["vehicles"]),
    )
    annuity, repayment = (
        r / (1 - (1 + r) ** -n) if r else 1 / n
        for n in (len(fleet), case.get("life_years", len(fleet)))
    )
    week = [1] * 168 if case["week"] is None else list(case["week"]["weight"])
    hours = {weight / sum(week): week.count(weight) for weight in set(week)}
    s = case["km_per_week"] * case["season_factor"]
    s /= case["usable_share"] * case["km_per_kwh"] * case["battery_kwh"]
    margin = s * (case["swap_price"] - case["battery_cost"] / case["battery_cycles"])
    margin -= s * case.get("energy_price", 0) * case["usable_share"] * case["battery_kwh"]
    margin += case["rent_per_month"] / case["weeks_per_month"]

    def pull(a, b):
        km = math.dist(a, b) * case["cell_km"]
        return math.exp(-km) if km <= case["radius_km"] + 1e-9 * case["cell_km"] else 0

    disc = sum(pull((0, 0), at) > 0 for at in itertools.product(range(-9, 10), repeat=2))

    def score(plan):
        points = [(each["col"], each["row"]) for each in plan["stations"]]
        total = {j: sum(pull(i, j) for i in points) for j in cells}
        coverage, income, cost = sum(each > 0 for each in total.values()) / len(cells), 0, 0
        for i in points:
            near = [(cells[j].traffic / traffic * pull(i, j), j) for j in cells if pull(i, j)]
            if case["demand_model"] == "paper":
                scope = (len(near) + case["overrange"] * (disc - len(near))) / disc
                share = scope * sum(p for p, _ in near) / (sum(total.values()) / len(cells))
            else:
                share = sum(p / (total[j] + case["outside_option"]) for p, j in near)
            for year, vehicles in enumerate(fleet, start=1):
                wanted, most = (
                    share * case["regional_share"] * vehicles * s,
                    case["lanes"] * 60 / case["swap_min"],
                )
                served = sum(n * min(wanted * part, most) for part, n in hours.items()) / s
                income += served * margin * 12 * case["weeks_per_month"] / (1 + r) ** year
            cost += cells[i].land_price * case["land_m2"] + case["equipment_cost"]
            cost += case["batteries_per_station"] * case["battery_cost"]
        apart = [math.dist(a, b) * case["cell_km"] for a, b in itertools.combinations(points, 2)]
        faults = {
            "buildable": not all(cells[i].buildable for i in points),
            "min_spacing_km": any(
                km < case["min_spacing_km"] - 1e-9 * case["cell_km"] for km in apart
            ),
            "min_coverage": over(case["min_coverage"], coverage),
        }
        factor = min(1, coverage / case["target_coverage"]) if case["target_coverage"] else 1
        broken = {name for name, fault in faults.items() if fault}
        quantities = {("coverage", None): coverage, ("investment", None): repayment * cost}
        running = case.get("running_cost", 0) * len(points)
        return annuity * factor * income - repayment * cost - running, broken, quantities

    return score


def scorer(case):
    return without_quantities(judge(case))


def optimum(case):
    return max((v for v, broken in map(scorer(case), plans(case)) if not broken), default=None)
