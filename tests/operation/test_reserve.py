from itertools import count

import pandas as pd
import pytest

import evplan
from evplan import Decision, Order, StationState
from evplan.operation.policies import Forecast
from evplan.operation.simulation import run_day

WU = evplan.load("wu-2017-table-3")


def day(data, name, notice, lookahead_min=120, seed=0):
    choose = evplan.policy(name, data, time_limit=1e6)
    orders, events = run_day(data, choose, notice, lookahead_min, seed)
    return orders.set_index("order"), events["stock"].min()


def steady(minutes, gap=1):
    return [Order(str(minute), minute, 0.2) for minute in range(0, minutes, gap)]


def watch(forecast, orders, is_announced, until):
    for order in orders[:until]:
        due = (o for o in orders if 0 < o.arrival_min - order.arrival_min <= 100)
        announced = [o for o in due if is_announced(int(o.order))]
        forecast.observe(order, announced)
    return announced


@pytest.mark.parametrize("announced_of_4", range(5))
def test_the_forecast_makes_up_the_rest_of_a_steady_stream(announced_of_4):
    forecast = Forecast()
    announced = watch(forecast, steady(400), lambda n: n % 4 < announced_of_4, 250)
    expected = forecast.expected(announced, 50, 150)
    assert len(announced) + len(expected) == pytest.approx(100, abs=1)
    assert all(249 <= each.arrival_min <= 349 for each in expected)
    assert len({each.order for each in announced + expected}) == len(announced + expected)


def test_the_forecast_starts_each_day_afresh_and_counts_an_order_once():
    forecast = Forecast()
    watch(forecast, steady(200), lambda n: False, 200)
    for _ in range(3):
        forecast.observe(Order("first", 0, 0.2), [])
    assert [each.arrival_min for each in forecast.expected([], 50, 150)] == [25, 50, 75, 100]


def test_reserve_sees_no_unannounced_order():
    before, _ = day(WU, "reserve", 0.5)
    secret = ~before["announced"].to_numpy() & (WU.orders["arrival_min"] > 100)
    assert secret.sum() >= 3
    moved = WU.orders.assign(soc=WU.orders["soc"].mask(secret, 0.95))
    moved["arrival_min"] = moved["arrival_min"].mask(secret, 101)
    earlier = before.index[before["arrival_min"] <= 100]
    assert before["charger"][earlier].nunique() > 1
    for orders in (WU.orders[~secret], moved):
        after, _ = day(evplan.load(WU, orders=orders), "reserve", 0.5)
        assert list(after["charger"][earlier]) == list(before["charger"][earlier])


def test_with_no_notice_reserve_keeps_the_stock_that_exact_lets_go():
    data = evplan.load(WU, orders=pd.DataFrame(steady(300, gap=15)))
    # One arrives every 15 minutes. A slow charge takes 216 minutes, and the quickest 72.
    assert day(data, "exact", 0)[1] == 20 - 15
    assert day(data, "all-fast", 0)[1] == 20 - 5
    assert day(data, "reserve", 0)[1] >= 20 - 7  # it has to see a few arrivals first


def test_with_full_notice_reserve_is_exact():
    assert list(day(WU, "reserve", 1)[0]["charger"]) == list(day(WU, "exact", 1)[0]["charger"])


def test_expected_orders_that_cannot_be_served_cause_no_fallback():
    order = Order("a", 0, 0.2)
    one_charger = evplan.load(WU, chargers=WU.chargers.assign(count=[0, 0, 0, 1]))
    assert evplan.policy("reserve", one_charger)(StationState(5), order, []) == Decision("slow")
    # The forecast runs the stock out, which is a reason to hurry and not to give up.
    assert evplan.policy("reserve", WU)(StationState(1), order, []) == Decision("ultra-fast")


def test_a_policy_without_a_time_limit_ignores_the_clock(monkeypatch):
    solve_without_time_limit = list(day(WU, "exact", 1)[0]["charger"])
    monkeypatch.setattr("time.perf_counter", count().__next__)  # a second at each look
    assert list(day(WU, "exact", 1)[0]["charger"]) == solve_without_time_limit
    hurried, _ = run_day(WU, evplan.policy("exact", WU), 1, 120, 0)
    assert list(hurried["charger"]) != solve_without_time_limit
    with pytest.raises(evplan.InputError, match=r"time.limit"):
        evplan.policy("exact", WU, time_limit=-1)


def mean_damage(data, orders):
    return orders["charger"].map(data.chargers.set_index("charger")["damage"]).mean()


@pytest.mark.slow
def test_reserve_stays_near_all_fast_on_the_papers_day():
    """The damage that a day needs varies: with full notice, `exact` takes from 0.46 to 0.59.

    So 0.6 is the limit on the five days' mean, and each day is held to what full notice gives.
    """
    damages = []
    for seed in range(5):
        data = evplan.generate("charge-scheme", size=540, seed=seed)
        orders, stock = day(data, "reserve", 0.8, seed=seed)
        assert day(data, "all-fast", 0.8)[1] - stock <= 12, seed
        damages.append(mean_damage(data, orders))
        assert damages[-1] <= mean_damage(data, day(data, "exact", 1, seed=seed)[0]) + 0.05, seed
    assert sum(damages) / len(damages) <= 0.6
