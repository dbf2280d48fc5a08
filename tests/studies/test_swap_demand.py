import math

import numpy as np
import pandas as pd
import pytest
from scipy.stats import lognorm

import evplan

RANGE_KM = 50 * (0.9 - 0.2) / 0.15  # of the bundled day's battery, at 15 kWh for 100 km
MILEAGE = np.arange(1.0, 25)
FAR = {"log_km_mean": 5.5, "log_km_sd": 0.5, "hourly_mileage": list(MILEAGE)}


def swaps(**params):
    return evplan.forecast("swaps", params=FAR | params).table["swaps"].to_numpy()


def test_from_random_charges_the_swaps_are_the_mean_km_over_the_range():
    daily = 300 * math.exp(5.5 + 0.5**2 / 2) / RANGE_KM
    expected = daily * MILEAGE.cumsum() / MILEAGE.sum()
    assert swaps(vehicles=300).cumsum() == pytest.approx(expected, rel=0.01, abs=1)


def test_from_full_batteries_the_nth_swap_needs_n_ranges():
    shares, n = MILEAGE.cumsum() / MILEAGE.sum(), np.arange(1, 30)[:, None]
    expected = 1000 * lognorm(0.5, scale=math.exp(5.5)).sf(n * RANGE_KM / shares).sum(axis=0)
    assert swaps(start="full").cumsum() == pytest.approx(expected, rel=0.01, abs=2)


def test_periods_divide_an_hour_and_go_on_past_midnight(cli):
    assert cli("generate", "day-ahead", "days", "--size", 192).code == 0
    at_two = ",".join("1" if hour == 2 else "0" for hour in range(24))
    found = swaps(like="days", hourly_mileage=at_two, log_km_sd=0, log_km_mean=math.log(RANGE_KM))
    assert list(np.flatnonzero(found)) == [8, 9, 10, 11, 104, 105, 106, 107]
    assert found[found > 0] == pytest.approx(250, rel=0.02)


def test_the_forecast_is_a_periods_table(cli):
    assert cli("forecast", "swaps", "--param", "vehicles=2000", "--out", "periods.csv").code == 0
    day = evplan.load("synthetic-24-hours", periods="periods.csv")
    assert day.periods["swaps"].sum() == pytest.approx(310, rel=0.02)
    kept = ["period", "price", "pv_kw"]
    pd.testing.assert_frame_equal(
        day.periods[kept], evplan.load("synthetic-24-hours").periods[kept]
    )


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"hourly_mileage": "1,2"}, "hourly_mileage.*24 weights"),
        ({"hourly_mileage": [0] * 24}, "not all 0"),
        ({"hourly_mileage": [-1] * 24}, "hourly_mileage"),
        ({"like": "ieee-33-bus"}, "Give a day-ahead instance"),
    ],
)
def test_bad_parameters_are_refused_by_name(params, message):
    with pytest.raises(evplan.InputError, match=message):
        evplan.forecast("swaps", params=params)
