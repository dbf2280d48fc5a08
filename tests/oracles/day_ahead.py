import functools
import itertools
import math
import random
from collections import Counter
from statistics import NormalDist

import numpy as np
import pandas as pd

from tests.oracles import over, without_quantities

MONEY = ["periods.price", "price_step"]


def random_case(seed):
    """A tiny day. Seeds vary negative prices, rounded loads, demand and charges under way."""
    rng = random.Random(seed)
    n, cheapest = rng.randint(3, 5), rng.choice([0.1, -0.6])
    periods = {
        "period": [f"p{t}" for t in range(n)],
        "price": [rng.uniform(cheapest, 1) for _ in range(n)],
        "pv_kw": [rng.choice([0, rng.uniform(2, 12), rng.uniform(5, 25)]) for _ in range(n)],
        "swaps": [rng.choice([0, 0.3, 0.8, 1.1]) for _ in range(n)],
    }
    return {
        "problem": "day-ahead",
        "periods": pd.DataFrame(periods),
        "period_hours": 0.5,
        "batteries": rng.choice([5, 8]),
        "full_at_start": rng.choice([1, 2, 3]),
        "full_at_end": rng.choice([None, 1, 3]),
        "charging_at_start": rng.choice([None, None, [1], [0, 1]]),
        "chargers": rng.choice([2, 3]),
        "charger_kw": 7,
        "battery_kwh": rng.choice([5, 9]),
        "soc_arrival": 0.2,
        "soc_full": 0.9,
        "alpha": rng.choice([0.6, 0.8]),
        "beta": rng.choice([0.3, 0.8, 0.95, 0.95]),
        "pv_error": rng.choice([0, 0.1, 0.25, 0.25, 0.5]),
        "demand_error": 0.2,
        "demand_distribution": rng.choice(["normal", "poisson"]),
        "service": rng.choice(["period", "cumulative"]),
        "pv_step_kw": rng.choice([0.7, 1, 2, 2.5]),
        "price_step": 0.1,
    }


def real_station(case, rng):
    """The case with some of: other load, a feed-in price, a grid limit and a demand charge."""
    periods, n = case["periods"].copy(), len(case["periods"])
    if rng.randrange(3):
        halves = case["pv_step_kw"] / 2  # so that some loads are tied between two steps
        periods["base_kw"] = [rng.choice([0, 3 * halves, rng.uniform(0, 12)]) for _ in range(n)]
    if rng.randrange(3):
        lowest = rng.choice([0, 0, -0.4])
        periods["feed_in_price"] = [rng.uniform(lowest, rng.choice([0.2, 0.8])) for _ in range(n)]
    return case | {
        "periods": periods,
        "grid_limit_kw": rng.choice([None, None, 7, 14, rng.uniform(5, 25), rng.uniform(12, 25)]),
        "demand_charge": rng.choice([None, 0.05, 0.3, 2]),
        "peak_so_far_kw": rng.choice([None, 7, rng.uniform(0, 20)]),
    }


def limited_exports(case, rng):
    """The case with a feed-in price of either sign, and an export limit or curtailment or both."""
    periods, lowest = case["periods"].copy(), rng.choice([0, -0.4, -0.8])
    periods["feed_in_price"] = [rng.uniform(lowest, rng.choice([0.2, 0.8])) for _ in periods.index]
    limit = rng.choice([None, 0, 3, 7, rng.uniform(0, 6), rng.uniform(0, 20)])
    curtail = limit is None or rng.choice([None, False, True])
    return case | {"periods": periods, "export_limit_kw": limit, "curtail": curtail}


def normal(mean, sd, step):
    if not sd:
        return {round(mean / step): 1.0}
    last = math.ceil((mean + 5 * sd) / step)
    edges = [0, *(NormalDist(mean, sd).cdf((i + 0.5) * step) for i in range(last)), 1]
    return {i: edges[i + 1] - edges[i] for i in range(last + 1)}


def added(a, b):
    sums = np.add.outer(list(a), list(b)).ravel()
    masses = np.bincount(sums - sums.min(), np.outer([*a.values()], [*b.values()]).ravel())
    (held,) = masses.nonzero()
    return dict(zip((held + sums.min()).tolist(), masses[held].tolist(), strict=True))


def quantile(masses, confidence):
    values = sorted(masses)
    reached = itertools.accumulate(masses[value] for value in values)
    return next(value for value, p in zip(values, reached, strict=True) if p >= confidence - 1e-12)


def handouts(case):
    demand = [
        {k: math.exp(-mean) * mean**k / math.factorial(k) for k in range(25)}
        if case["demand_distribution"] == "poisson"
        else normal(mean, mean * case["demand_error"], 1)
        for mean in case["periods"]["swaps"]
    ]
    if case["service"] == "period":
        return [quantile(each, case["alpha"]) for each in demand]
    running = [0, *(quantile(each, case["alpha"]) for each in itertools.accumulate(demand, added))]
    return [after - before for before, after in itertools.pairwise(running)]


def _charge_periods(case):
    kwh = case["battery_kwh"] * (case["soc_full"] - case["soc_arrival"])
    return math.ceil(round(kwh / case["charger_kw"] / case["period_hours"], 9))


def plans(case):
    late = _charge_periods(case) - 1
    for starts in itertools.product(
        range(case["chargers"] + 1), repeat=len(case["periods"]) - late
    ):
        yield {"starts": [*starts, *[0] * late]}


def _station(case):
    """A function from starts to each period's batteries on charge and full, and what is broken."""
    out, k = handouts(case), _charge_periods(case)
    inherited = [t + 1 for t, n in enumerate(case["charging_at_start"] or []) for _ in range(n)]

    limit = case.get("grid_limit_kw")

    def follow(starts):
        left, full = list(inherited), case["full_at_start"]  # periods left of each charge
        empty, busy, stock, broken = case["batteries"] - full - len(left), [], [], set()
        for handed, started in zip(out, starts, strict=True):
            stock.append(full)
            full, empty, left = full - handed, empty - started, left + [k] * started
            busy.append(len(left))
            short = {
                "supply": -full,
                "empty_batteries": -empty,
                "chargers": len(left) - case["chargers"],
            }
            broken |= {name for name, amount in short.items() if amount > 0}
            full, empty, left = full + left.count(1), empty + handed, [n - 1 for n in left if n > 1]
        if full < case["full_at_start" if case["full_at_end"] is None else "full_at_end"]:
            broken.add("full_at_end")
        if limit is not None and over(max(draws(busy)), limit):
            broken.add("grid_limit_kw")
        return tuple(busy), broken, stock

    draws = _draws(case)
    return follow


def _draws(case):
    """A function from the batteries on charge to each period's load less its firm PV."""
    step, rows = case["pv_step_kw"], list(case["periods"].itertuples())
    pv = (normal(row.pv_kw, row.pv_kw * case["pv_error"], step) for row in rows)
    firm = [quantile(each, 1 - case["alpha"]) * step for each in pv]
    return lambda busy: [
        _load(case, *each[:2]) - each[2] for each in zip(rows, busy, firm, strict=True)
    ]


def _load(case, row, on_charge):
    return on_charge * case["charger_kw"] + getattr(row, "base_kw", 0)


def judge(case):
    follow, draws, step = _station(case), _draws(case), case["pv_step_kw"]
    rows = list(case["periods"].itertuples())

    @functools.cache
    def cost(busy):
        """The distribution over the first periods, in lattice units."""
        if not busy:
            return {0: 1.0}
        row, last = rows[len(busy) - 1], Counter()
        load = round(_load(case, row, busy[-1]) / step)
        price = round(row.price / case["price_step"])
        feed_in = round(getattr(row, "feed_in_price", 0) / case["price_step"])
        if case.get("curtail"):
            feed_in = max(feed_in, 0)
        limit = case.get("export_limit_kw")
        most = math.inf if limit is None else round(limit / step)
        for pv, p in normal(row.pv_kw, row.pv_kw * case["pv_error"], step).items():
            last[price * max(load - pv, 0) - feed_in * min(max(pv - load, 0), most)] += p
        return added(cost(busy[:-1]), last)

    def score(plan):
        busy, broken, stock = follow(plan["starts"])
        unit = step * case["price_step"] * case["period_hours"]
        quantities = {}
        for row, on_charge, full in zip(rows, busy, stock, strict=True):
            quantities["on_charge", row.period], quantities["full", row.period] = on_charge, full
            quantities["load_kw", row.period] = _load(case, row, on_charge)
        new_peak = max(max(draws(busy)) - (case.get("peak_so_far_kw") or 0), 0)
        charge = new_peak * (case.get("demand_charge") or 0)
        return quantile(cost(busy), case["beta"]) * unit + charge, broken, quantities

    return score


def scorer(case):
    return without_quantities(judge(case))


def optimum(case):
    follow, score = _station(case), scorer(case)
    return min((score(p)[0] for p in plans(case) if not follow(p["starts"])[1]), default=None)
