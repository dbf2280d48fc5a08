"""The live station, against `simulate` and against times worked out by hand."""

import json
import math

import pandas as pd
import pytest

import evplan
from evplan import Decision, Order, Station, StationState
from evplan.operation.simulation import is_announced

WU = evplan.load("wu-2017-table-3")
ONE_CHARGER = evplan.load(WU, chargers=WU.chargers[:1].assign(count=1), batteries=3)


@pytest.mark.parametrize("name", ["exact", "reserve", "random", "all-slow", "ga"])
@pytest.mark.slow(keep="reserve|random")
def test_a_day_with_a_restore_at_noon_is_the_simulated_day(tmp_path, name):
    day = evplan.generate("charge-scheme", size=24, seed=1)
    data = evplan.load(day, batteries=9, chargers=day.chargers.assign(count=2))
    simulated = evplan.simulate(
        data, {name: evplan.policy(name, data, time_limit=None)}, notice=0.6
    )
    rows = data.orders.sort_values("arrival_min", kind="stable").itertuples(index=False)
    orders, station = [Order(*row) for row in rows], Station(data, name, time_limit=None)
    told = [each for each in orders if is_announced(each.order, 0.6, 0)]
    for at, order in enumerate(orders):
        while told and told[0].arrival_min <= order.arrival_min + 240:
            station.announce(told.pop(0))
        if at == len(orders) // 2:
            station.save(tmp_path / "noon.json")
            before, station = station._policy, Station.restore(tmp_path / "noon.json")
            if name != "all-slow":
                assert as_json(station._policy.memory()) == as_json(before.memory())
        station.arrive(order)
    station.advance(math.inf)
    for mine, theirs in ((station.orders, simulated.orders), (station.events, simulated.events)):
        columns = [column for column in mine if column != "decision_seconds"]
        pd.testing.assert_frame_equal(mine[columns], theirs[columns])


def as_json(memory):
    if "forecast" in memory:
        memory["forecast"]["announced"].sort()
    return json.dumps(memory)


def test_a_battery_that_waits_is_told_when_it_will_start():
    station = Station(ONE_CHARGER, "all-fast")
    swaps = [
        station.arrive(Order(name, minute, 0.5))
        for name, minute in zip("abcd", range(4), strict=True)
    ]
    assert [each.start_min for each in swaps] == [0, 45, 90, None]
    assert [each.served for each in swaps] == [True, True, True, False]
    assert station.schedule.to_numpy().tolist()[1] == ["b", "ultra-fast", 45, 90, True]
    assert station.advance(44) == []
    assert [(each.order, each.start_min) for each in station.advance(50)] == [("b", 45)]
    assert station.state.stock == 1


def test_a_policy_sees_the_late_as_due_now_and_not_the_cancelled():
    seen = []
    station = Station(WU, lambda state, order, ahead: seen.append(ahead) or Decision("slow"))
    for name, minute in [
        ("late", 599),
        ("gone", 610),
        ("moved", 620),
        ("moved", 700),
        ("far", 900),
    ]:
        station.announce(Order(name, minute, 0.2))
    station.cancel("gone")
    assert not station.arrive(Order("here", 600, 0.3)).announced
    assert seen == [[Order("late", 600, 0.2), Order("moved", 700, 0.2)]]
    assert station.arrive(Order("late", 601, 0.2)).announced


def test_a_policy_by_itself_takes_a_late_order():
    choose, here = evplan.policy("exact", WU), Order("here", 600, 0.3)
    late, due = ([Order("other", minute, 0.2)] for minute in (599, 600))
    assert choose(StationState(5), here, late) == choose(StationState(5), here, due)


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda s: s.arrive(Order("b", 9, 0.5)), "cannot go back to 9"),
        (lambda s: s.arrive(Order("a", 11, 0.5)), "has arrived already"),
        (lambda s: s.arrive(Order("b", 11, 50)), "order b, soc"),
        (lambda s: s.announce("b"), "give an evplan.Order"),
        (lambda s: s.cancel("b"), "is not announced"),
        (lambda s: s.advance(math.nan), "minute"),
    ],
)
def test_a_mistake_is_named_and_changes_nothing(act, message):
    station = Station(WU, "all-fast")
    station.arrive(Order("a", 10, 0.5))
    before = station.state
    with pytest.raises(evplan.InputError, match=message):
        act(station)
    assert station.state == before


def test_a_new_day_has_a_new_allowance_of_energy():
    station = Station(evplan.load(WU, max_energy_kwh=100), "all-fast")
    assert [station.arrive(Order(name, 0, 0.5)).start_min for name in "ab"] == [0, None]
    station.advance(1440)
    station.start_day()
    assert station.orders[["order", "start_min"]].to_numpy().tolist() == [["b", 1440]]
    assert [each.order for each in station.advance(1441)] == ["b"]


def test_a_start_is_reported_once_even_if_an_arrival_passed_it(tmp_path):
    station = Station(ONE_CHARGER, "all-fast")
    for name, minute in (("a", 0), ("b", 1), ("c", 50)):
        station.arrive(Order(name, minute, 0.5))
    station.save(tmp_path / "station.json")
    station = Station.restore(tmp_path / "station.json")
    assert [[each.order for each in station.advance(t)] for t in (51, 52, 95)] == [["b"], [], ["c"]]


def test_a_saved_file_is_checked(tmp_path):
    def own(state, order, announced):
        return Decision("slow")

    (station := Station(WU, own)).arrive(Order("a", 0, 0.5))
    station.save(file := tmp_path / "station.json")
    assert Station.restore(file, own).state == station.state
    with pytest.raises(evplan.InputError, match="a policy of your own"):
        Station.restore(file)
    file.write_text(file.read_text().replace('"swaps"', '"lost"'))
    with pytest.raises(evplan.InputError, match=r"station\.json"):
        Station.restore(file, own)
