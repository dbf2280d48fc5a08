import itertools
import math
import random

import numpy as np
import pandas as pd
from scipy.optimize import linprog

MONEY = [
    *(f"sites.{key}" for key in ("fixed_cost", "land_cost_per_set", "markup")),
    *("hours.buy_price", "hours.sell_price", "set_cost", "set_cost_quadratic"),
    *("operating_cost_per_set", "line_cost_per_km", "annual_budget", "time_value"),
]


def random_case(seed):
    """A tiny city. Seeds vary the limit that binds, forbidden pairs, ties and generation."""
    rng = random.Random(seed)
    n = rng.randint(2, 4)

    def points(count):  # on a coarse grid, so that drivers are often indifferent
        return {axis: [rng.choice([0, 3, 6]) for _ in range(count)] for axis in ("x_km", "y_km")}

    zones = {"zone": [f"z{i}" for i in range(n)], **points(n)}
    zones["demand_kw"] = [rng.choice([0, 50, 100, rng.uniform(20, 150)]) for _ in range(n)]
    sites = {
        "site": ["a", "b", "c"],
        **points(3),
        "bus": [rng.choice("234") for _ in range(3)],
        "line_km": 0.5,
        "fixed_cost": [rng.uniform(0, 1e5) for _ in range(3)],
        "land_cost_per_set": [rng.uniform(0, 5e4) for _ in range(3)],
        "wait_min": [rng.choice([2, 2, 9]) for _ in range(3)],
        "markup": [rng.uniform(-0.3, 0.3) for _ in range(3)],
        "max_sets": [rng.choice([0, 2, 2, 3]) for _ in range(3)],
    }
    hours = {"hour": [0, 1], "charging_share": [1, 0.8], "load_share": [0.6, 1]}
    buses = {"bus": list("1234"), "load_kw": [0, 200, 300, rng.choice([100, 100, -50])]}
    buses |= {"load_kvar": [0, 50, 100, 30], "max_kw": [None, None, rng.choice([None, 450]), None]}
    branches = {"from_bus": list("312"), "to_bus": list("224"), "r_ohm": [8, 5, 6], "x_ohm": 4}
    branches["max_kw"] = [rng.choice([None, 490, 590]), None, None]
    case = {
        "problem": "bilevel-allocation",
        "zones": pd.DataFrame(zones),
        "sites": pd.DataFrame(sites),
        "hours": pd.DataFrame(hours | {"buy_price": [0.4, 0.8], "sell_price": 1.3}),
        "buses": pd.DataFrame(buses),
        "branches": pd.DataFrame(branches),
        "substations": ["1"],
        "base_kv": 10,
        "substation_pu": 1.0,
        "min_pu": rng.choice([0.8, rng.uniform(0.88, 0.915)]),
        "max_pu": 1.05,
        "simultaneous_rate": 0.7,
        "set_kw": 100,
        "efficiency": 0.9,
        "power_factor": 0.9,
        "set_cost": 2e4,
        "set_cost_quadratic": 2e3,
        "operating_cost_per_set": 1e3,
        "line_cost_per_km": 1e4,
        "discount_rate": rng.choice([0, 0.08]),
        "life_years": 20,
        "line_life_years": 30,
        "annual_budget": rng.choice([None, None, 2.5e4]),
        "speed_kmh": 25,
        "time_value": 20,
        "kwh_per_visit": 25,
        "tolerance_min": 12,
        "gain_exponent": 0.88,
        "loss_exponent": 0.7,
        "loss_aversion": 2.25,
    }
    if rng.random() < 0.4:
        rows = [
            (z, s, rng.uniform(0, 9)) for z in zones["zone"] for s in "abc" if rng.random() < 0.75
        ]
        case["distances"] = pd.DataFrame(rows or [("z0", "a", 1)], columns=["zone", "site", "km"])
    return case


def plans(case):
    for sets in itertools.product(*(range(most + 1) for most in case["sites"]["max_sets"])):
        yield {"sets": {site: n for site, n in zip("abc", sets, strict=True) if n}}


def _grid_faults(case, sets):
    """By the bus admittance matrix, where evplan sweeps a tree."""
    buses, broken = case["buses"], set()
    lines = [(int(b.from_bus) - 1, int(b.to_bus) - 1, b) for b in case["branches"].itertuples()]
    y = np.zeros((4, 4), dtype=complex)
    for i, j, line in lines:
        y[np.ix_([i, j], [i, j])] += np.array([[1, -1], [-1, 1]]) / complex(line.r_ohm, line.x_ohm)
    kw = np.zeros(4)
    for site in case["sites"].itertuples():
        kw[int(site.bus) - 1] += sets.get(site.site, 0) * case["set_kw"]
    if (kw + case["simultaneous_rate"] * buses["load_kw"] > buses["max_kw"].astype(float)).any():
        broken.add("bus_capacity")
    kva = kw / case["efficiency"] * complex(1, math.sqrt(1 / case["power_factor"] ** 2 - 1))
    base, z = (buses["load_kw"] + 1j * buses["load_kvar"]).to_numpy(), np.linalg.inv(y[1:, 1:])
    for hour in case["hours"].itertuples():
        mva = (base * hour.load_share + kva * hour.charging_share) / 1000
        kv = np.full(4, case["base_kv"], dtype=complex)
        for _ in range(30):
            kv[1:] = kv[0] - z @ np.conj(mva[1:] / kv[1:])
        if abs(kv).min() < case["min_pu"] * case["base_kv"]:
            broken.add("min_voltage")
        for i, j, line in lines:
            i, j = sorted((i, j))
            sent = kv[i] * np.conj((kv[i] - kv[j]) / complex(line.r_ohm, line.x_ohm))
            if pd.notna(line.max_kw) and abs(1000 * sent.real) > line.max_kw:
                broken.add("branch_capacity")
    return broken


def outcome(case, sets):
    """Income, satisfaction and yearly cost. The first two are None if the demand is not met."""
    r, hours = case["discount_rate"], case["hours"]

    def annuity(years):
        return r / (1 - (1 + r) ** -years) if r else 1 / years

    cost = 0
    for s in case["sites"].itertuples():
        if n := sets.get(s.site, 0):
            built = s.fixed_cost + (s.land_cost_per_set + case["set_cost"]) * n
            cost += annuity(case["life_years"]) * (built + case["set_cost_quadratic"] * n * n)
            cost += case["operating_cost_per_set"] * n
            cost += annuity(case["line_life_years"]) * case["line_cost_per_km"] * s.line_km
    table = case.get("distances")
    km = None if table is None else {(z, s): d for z, s, d in table.itertuples(index=False)}
    value, margin, most = [], [], []
    for z, s in itertools.product(case["zones"].itertuples(), case["sites"].itertuples()):
        d = (
            math.dist((z.x_km, z.y_km), (s.x_km, s.y_km))
            if km is None
            else km.get((z.zone, s.site))
        )
        t = 60 * (d or 0) / case["speed_kmh"] + s.wait_min
        late = t - case["tolerance_min"]
        gain = abs(late) ** case["gain_exponent"]
        value.append(gain if late <= 0 else -case["loss_aversion"] * late ** case["loss_exponent"])
        each = hours["sell_price"] + s.markup - hours["buy_price"]
        each -= t / 60 * case["time_value"] / case["kwh_per_visit"]
        margin.append(365 * (hours["charging_share"] * each).sum())
        most.append((0, 0 if d is None else None))
    n, value = len(case["zones"]), np.array(value)
    rows, room = np.tile(np.eye(3), n), [sets.get(s, 0) * case["set_kw"] for s in "abc"]
    demand = {
        "A_eq": np.eye(n).repeat(3, axis=1),
        "b_eq": case["zones"]["demand_kw"],
        "bounds": most,
    }
    drivers = linprog(-value, rows, room, **demand)
    if drivers.x is None:
        return None, None, cost
    investor = linprog(-np.array(margin), [*rows, -value], [*room, drivers.fun + 1e-11], **demand)
    return -investor.fun - cost, -drivers.fun, cost


def scorer(case):
    def score(plan):
        income, _, cost = outcome(case, plan["sets"])
        broken = _grid_faults(case, plan["sets"])
        broken |= {"demand"} if income is None else set()
        return income, broken | (
            {"annual_budget"} if cost > (case["annual_budget"] or 1e99) else set()
        )

    return score


def optimum(case):
    needed = case["zones"]["demand_kw"].sum() / case["set_kw"]
    enough = (plan for plan in plans(case) if sum(plan["sets"].values()) >= needed)
    return max((v for v, broken in map(scorer(case), enough) if not broken), default=None)
