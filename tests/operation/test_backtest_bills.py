"""Seeded backtests, against a bill checker that shares no code with them."""

import random
from statistics import fmean

import pandas as pd
import pytest

import evplan
from tests.oracles.bill import audit

SIDES = ("", "baseline_")
# The clocks change on the 30th of March and the 26th of October, and both runs pass a month's end.
DATES = [
    {"2025-03-29": 8, "2025-03-30": 7, "2025-03-31": 8, "2025-04-01": 8},
    {"2025-10-26": 9, "2025-10-31": 8, "2025-11-01": 8},
]


def random_run(seed):
    """A small station and its days. The forecasts are too low, about right, or too high."""
    rng = random.Random(seed)
    bias, rows = [0.4, 1, 2.5][seed % 3], []
    for day, count in DATES[seed % 2].items():
        for period in range(count):
            pv_kw, swaps = rng.choice([0, rng.uniform(0, 25)]), rng.choice([0, 0.4, 0.9])
            prices = {"price": rng.uniform(-0.2, 0.6), "feed_in_price": rng.uniform(-0.1, 0.2)}
            happened = {
                "actual_pv_kw": pv_kw * rng.uniform(0, 2),
                "actual_swaps": rng.choice([round, float])(swaps * bias * rng.uniform(0, 2)),
            }
            known = {"pv_kw": pv_kw, "swaps": swaps, "base_kw": rng.uniform(0, 5)}
            rows.append({"day": day, "period": f"p{period}"} | prices | known | happened)
    keys = {
        "period_hours": rng.choice([0.5, 1]),
        "batteries": rng.choice([7, 12]),
        "full_at_start": rng.choice([0, 2, 4, 5]),
        "full_at_end": rng.choice([None, None, 2, 4]),
        "charging_at_start": rng.choice([None, [1], [0, 2]]),
        "chargers": rng.choice([2, 4]),
        "charger_kw": rng.choice([9, 14, 40]),
        "battery_kwh": 12,
        "soc_arrival": 0.2,
        "soc_full": 0.9,
        "alpha": 0.7,
        "demand_distribution": "poisson",
        "service": "cumulative",
        "grid_limit_kw": rng.choice([None, 45]),
        "export_limit_kw": rng.choice([None, 6]),
        "curtail": rng.choice([None, True]),
        "demand_charge": rng.choice([None, 0.1, 2]),
        "peak_so_far_kw": rng.choice([None, 12]),
    }
    return keys, rows


def backtested(keys, rows):
    station = evplan.load("synthetic-8-periods", price_step=0.01, **keys)
    return evplan.backtest(station, pd.DataFrame(rows), "ga", evaluations=60, jobs=1)


@pytest.mark.slow(keep=r"\[[0-3]\]")
@pytest.mark.parametrize("seed", range(36))
def test_both_bills_are_borne_out_and_energy_is_conserved(seed):
    keys, rows = random_run(seed)
    found = backtested(keys, rows)
    total, meter = found.table.sum(numeric_only=True), found.meter
    audits = [audit(keys, rows, meter[f"{side}starts"]) for side in SIDES]
    bills, not_bought = [], []
    for side, right in zip(SIDES, audits, strict=True):
        for name in ("charging_kw", "grid_kw"):
            assert list(meter[side + name]) == pytest.approx(right[name], abs=1e-9)
        for name in ("energy_cost", "feed_in_cost", "demand_cost", "unmet_swaps"):
            assert total[side + name] == pytest.approx(right[name], abs=1e-9)
        taken = meter[f"{side}charging_kw"].sum() * keys["period_hours"]
        stored = total[f"{side}closing_kwh"] - total[f"{side}opening_kwh"]
        assert stored == pytest.approx(right["stored_kwh"], abs=1e-6)
        assert taken == pytest.approx(right["handed_out_kwh"] + stored, abs=1e-6)
        not_bought.append(8.4 * right["unmet_swaps"] - stored)
        bills.append(right["energy_cost"] + right["feed_in_cost"] + right["demand_cost"])
    prices, kw = [row["price"] for row in rows], audits[0]["charging_kw"]
    means = fmean(prices), fmean(prices, kw)
    least = min(bills[1] - bills[0] + price * (not_bought[1] - not_bought[0]) for price in means)
    assert found.saving == pytest.approx(least, abs=1e-6)
    assert found.saving == pytest.approx(found.parts["saving"].sum(), abs=1e-6)


@pytest.mark.slow(keep=r"\[[0-2]\]")
@pytest.mark.parametrize("seed", range(24))
def test_on_a_flat_tariff_nothing_is_saved(seed):
    keys, rows = random_run(seed)
    flat = {"price": 0.3, "pv_kw": 0, "actual_pv_kw": 0}
    found = backtested(keys | {"demand_charge": None}, [row | flat for row in rows])
    assert list(found.table["saving"]) == pytest.approx([0] * len(found.table), abs=1e-9)
    assert found.perfect_saving == pytest.approx(0, abs=1e-9) and found.cost > 0
