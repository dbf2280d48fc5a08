import itertools
import math
import random
from fractions import Fraction

import numpy as np
import pandas as pd

from tests.oracles import over, without_quantities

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


def real(case, rng):
    """The case with the keys that the paper does not have. The ratings are near what plans need."""
    ratings = [
        rng.choice([None, rng.uniform(*span)]) for span in ((380, 700), (850, 1300), (200, 450))
    ]
    by_current = [rng.random() < 0.5 for _ in ratings]
    branches = case["branches"].assign(max_kva=ratings, by_current=by_current)
    keys = {"buy_losses": rng.random() < 0.7, "power_factor": rng.choice([0.8, 0.9, 1])}
    return case | keys | {"branches": branches, "min_pu": 0.8}


def plans(case):
    for sets in itertools.product(*(range(most + 1) for most in case["sites"]["max_sets"])):
        yield {"sets": {site: n for site, n in zip("abc", sets, strict=True) if n}}


def _grid(case):
    """A function from sets to what they break. It uses the admittance matrix; evplan sweeps."""
    buses, sites, hours = (list(case[name].itertuples()) for name in ("buses", "sites", "hours"))
    lines, y = [], np.zeros((4, 4), dtype=complex)
    for line in case["branches"].itertuples():
        i, j = sorted((int(line.from_bus) - 1, int(line.to_bus) - 1))
        lines.append((i, j, complex(line.r_ohm, line.x_ohm), line._asdict()))
        y[np.ix_([i, j], [i, j])] += np.array([[1, -1], [-1, 1]]) / lines[-1][2]
    base, z = np.array([complex(b.load_kw, b.load_kvar) for b in buses]), np.linalg.inv(y[1:, 1:])
    per_kw = complex(1, math.sqrt(1 / case["power_factor"] ** 2 - 1)) / case["efficiency"]

    def faults(sets):
        kw, broken = np.zeros(4), set()
        for site in sites:
            kw[int(site.bus) - 1] += sets.get(site.site, 0) * case["set_kw"]
        for bus, added in zip(buses, kw, strict=True):
            if over(added + case["simultaneous_rate"] * bus.load_kw, bus.max_kw):
                broken.add("bus_capacity")
        for hour in hours:
            mva = (base * hour.load_share + kw * per_kw * hour.charging_share) / 1000
            kv = np.full(4, case["base_kv"], dtype=complex)
            for _ in range(200):
                before, kv[1:] = kv.copy(), kv[0] - z @ np.conj(mva[1:] / kv[1:])
                if abs(kv - before).max() < 1e-14 * case["base_kv"]:
                    break
            else:
                return {"power_flow"}
            if over(case["min_pu"], abs(kv).min() / case["base_kv"]):
                broken.add("min_voltage")
            if over(abs(kv).max() / case["base_kv"], case["max_pu"]):
                broken.add("max_voltage")
            for i, j, ohms, line in lines:
                sent = 1000 * kv[i] * np.conj((kv[i] - kv[j]) / ohms)
                pu = min(abs(kv[i]) / case["base_kv"], 1) if line.get("by_current") else 1
                if over(abs(sent.real), line["max_kw"]) or over(
                    abs(sent) / pu, line.get("max_kva")
                ):
                    broken.add("branch_capacity")
        return broken

    return faults


def _trips(case):
    """The satisfaction and the investor's yearly margin of a kW, for each allowed (zone, site)."""
    table, trips = case.get("distances"), {}
    km = None if table is None else {(z, s): d for z, s, d in table.itertuples(index=False)}
    hours = list(case["hours"].itertuples())
    for z, s in itertools.product(case["zones"].itertuples(), case["sites"].itertuples()):
        straight = math.dist((z.x_km, z.y_km), (s.x_km, s.y_km))
        if (d := straight if km is None else km.get((z.zone, s.site))) is None:
            continue
        t = 60 * d / case["speed_kmh"] + s.wait_min
        late = t - case["tolerance_min"]
        gain = abs(late) ** case["gain_exponent"]
        value = gain if late <= 0 else -case["loss_aversion"] * late ** case["loss_exponent"]
        each = s.markup - t / 60 * case["time_value"] / case["kwh_per_visit"]
        sold = case["efficiency"] if case.get("buy_losses") else 1
        margin = 365 * sum(
            h.charging_share * (h.sell_price - h.buy_price / sold + each) for h in hours
        )
        trips[z.zone, s.site] = value, margin
    return trips


def _transport(worth, demand, room):
    """The flows of most worth, by successive longest paths in exact fractions. None if none fit."""
    flows, room = dict.fromkeys(worth, 0), {site: Fraction(kw) for site, kw in room.items()}
    for zone, kw in demand.items():
        left = Fraction(kw)
        while left:
            arcs = [(z, s, w, (z, s), 1) for (z, s), w in worth.items()]
            arcs += [(s, z, -w, (z, s), -1) for (z, s), w in worth.items() if flows[z, s]]
            best = {zone: (0, [])}
            for _, (a, b, w, trip, sign) in itertools.product(room, arcs):
                if a in best and (b not in best or best[a][0] + w > best[b][0]):
                    best[b] = best[a][0] + w, [*best[a][1], (trip, sign)]
            if not (ends := [site for site in room if room[site] and site in best]):
                if left > 1e-12 * sum(demand.values()):
                    return None
                break
            end = max(ends, key=lambda site: best[site][0])
            path = best[end][1]
            sent = min(left, room[end], *(flows[trip] for trip, sign in path if sign < 0))
            left, room[end] = left - sent, room[end] - sent
            for trip, sign in path:
                flows[trip] += sign * sent
    return {trip: float(kw) for trip, kw in flows.items()}


def _market(case):
    """A function from sets to the income, satisfaction, yearly cost and flows."""
    r, sites, trips = case["discount_rate"], list(case["sites"].itertuples()), _trips(case)
    demand = dict(zip(case["zones"]["zone"], case["zones"]["demand_kw"], strict=True))
    tie = 1e-9 * np.ptp([value for (zone, _), (value, _) in trips.items() if demand[zone]] or [0])
    for (zone, site), (value, margin) in trips.items():  # a billionth of the range is a tie
        alike = (v for (z, _), (v, _) in trips.items() if z == zone and abs(v - value) <= tie)
        trips[zone, site] = max(alike), margin
    # The drivers decide. The margin weighs so little that it only breaks their ties.
    values, margins = (max(map(abs, each)) or 1 for each in zip(*trips.values(), strict=True))
    worth = {k: round(v / values * 1e30) + round(m / margins * 1e18) for k, (v, m) in trips.items()}

    def annuity(years):
        return r / (1 - (1 + r) ** -years) if r else 1 / years

    def follow(sets):
        cost = 0
        for s in sites:
            if n := sets.get(s.site, 0):
                built = s.fixed_cost + (s.land_cost_per_set + case["set_cost"]) * n
                cost += annuity(case["life_years"]) * (built + case["set_cost_quadratic"] * n * n)
                cost += case["operating_cost_per_set"] * n
                cost += annuity(case["line_life_years"]) * case["line_cost_per_km"] * s.line_km
        room = {s.site: sets.get(s.site, 0) * case["set_kw"] for s in sites}
        if (flows := _transport(worth, demand, room)) is None:
            return None, None, cost, {}
        value, margin = (sum(kw * trips[k][part] for k, kw in flows.items()) for part in (0, 1))
        return margin - cost, value, cost, flows

    return follow


def outcome(case, sets):
    """Income, satisfaction and yearly cost. The first two are None if the demand is not met."""
    return _market(case)(sets)[:3]


def judge(case):
    market, grid, sites = _market(case), _grid(case), list(case["sites"]["site"])
    # Where the investor may be as indifferent as the drivers, nothing defines `used_kw`.
    decided = case["sites"]["markup"].is_unique and case["hours"]["charging_share"].any()

    def score(plan):
        income, _, cost, flows = market(plan["sets"])
        broken = grid(plan["sets"]) | ({"demand"} if income is None else set())
        broken |= {"annual_budget"} if over(cost, case["annual_budget"]) else set()
        quantities = {("yearly_cost", None): cost}
        for site in sites:
            quantities["installed_kw", site] = plan["sets"].get(site, 0) * case["set_kw"]
            if decided:
                quantities["used_kw", site] = sum(kw for (_, s), kw in flows.items() if s == site)
        return income, broken, quantities

    return score


def scorer(case):
    return without_quantities(judge(case))


def optimum(case):
    return max((v for v, broken in map(scorer(case), plans(case)) if not broken), default=None)
