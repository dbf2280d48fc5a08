import itertools
import random

import pandas as pd

from tests.oracles import over, without_quantities

MONEY = []


def random_case(seed):
    """A tiny instance with ties in time, and limits that often bind and sometimes cannot be met."""
    rng = random.Random(seed)
    n = rng.randint(1, 6)
    orders = {
        "order": [f"o{i}" for i in range(n)],
        "arrival_min": [rng.randrange(0, 120, 10) for _ in range(n)],
        "soc": [rng.choice([0, 0.2, 0.5, 0.5, rng.random(), 1]) for _ in range(n)],
        "soh": [rng.choice([1, 1, 0.8]) for _ in range(n)],
    }
    chargers = {
        "charger": ["slow", "fast", "normal"],
        "power_kw": [30, 90, 50],
        "full_charge_min": [100, 20, 60],
        "damage": [0, 1, rng.random()],
        "count": [rng.choice([None, None, 2]), rng.choice([None, 0, 1]), rng.choice([None, 1])],
    }
    return {
        "problem": "charge-scheme",
        "orders": pd.DataFrame(orders),
        "chargers": pd.DataFrame(chargers),
        "batteries": rng.choice([2, 3, 10]),
        "max_power_kw": rng.choice([None, 90, 140]),
        "max_energy_kwh": rng.choice([None, None, 22 * n]),
    }


def plans(case):
    orders = list(case["orders"]["order"])
    for choice in itertools.product(case["chargers"]["charger"], repeat=len(orders)):
        yield {"chargers": dict(zip(orders, choice, strict=True))}


def judge(case):
    orders = case["orders"].to_dict("records")
    types = {row["charger"]: row for row in case["chargers"].to_dict("records")}

    def score(plan):
        jobs = []
        for order in orders:
            charger = types[plan["chargers"][order["order"]]]
            minutes = (1 - order["soc"]) * order["soh"] * charger["full_charge_min"]
            jobs.append((order["arrival_min"], minutes, charger))
        broken, lowest, quantities = set(), case["batteries"], {}
        for order, (now, _, _) in zip(orders, jobs, strict=True):
            rounding = max(1e-9, 1e-14 * abs(now))
            busy = [c for start, length, c in jobs if 0 <= now - start < length - rounding]
            quantities["power_kw", order["order"]] = power = sum(c["power_kw"] for c in busy)
            lowest = min(lowest, case["batteries"] - len(busy))
            if over(power, case["max_power_kw"]):
                broken.add("max_power_kw")
            if any(pd.notna(c["count"]) and sum(b is c for b in busy) > c["count"] for c in busy):
                broken.add("charger_count")
        if lowest < 0:
            broken.add("stock")
        energy = sum(length * c["power_kw"] / 60 for _, length, c in jobs)
        if over(energy, case["max_energy_kwh"]):
            broken.add("max_energy_kwh")
        damage = sum(c["damage"] for _, _, c in jobs) / len(jobs)
        totals = {"lowest_stock": lowest, "mean_damage": damage, "energy_kwh": energy}
        return lowest + 1 - damage, broken, quantities | {(k, None): v for k, v in totals.items()}

    return score


def scorer(case):
    return without_quantities(judge(case))


def optimum(case):
    return max((v for v, broken in map(scorer(case), plans(case)) if not broken), default=None)
