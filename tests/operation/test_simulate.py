from pathlib import Path

import pandas as pd
import pytest

import evplan
from evplan import Charge, Decision, Order, StationState
from evplan.operation import policies
from evplan.operation.batteries import health_lost
from tests.oracles import charge_scheme as oracle

WU = evplan.load("wu-2017-table-3")
POLICIES = ["all-fast", "all-slow", "random", "exact", "reserve", "vpde"]


def tight(seed):
    day = evplan.generate("charge-scheme", size=25, seed=seed)
    chargers = day.chargers.assign(count=[2, 3, None, 6])
    return evplan.load(
        day,
        chargers=chargers,
        batteries=14,
        max_power_kw=420,
        max_energy_kwh=[None, 1500][seed % 2],
    )


@pytest.mark.slow
def test_the_papers_day_with_full_notice():
    table = evplan.simulate("synthetic-540-orders", "all-fast,all-slow,exact").table
    assert list(table["lowest_stock"]) == [117, 14, 117]
    assert 0.4975 <= table["mean_damage"][2] < 0.4975 + 0.03


@pytest.mark.parametrize("seed", range(4))
def test_batteries_are_conserved_and_limits_hold_at_every_event(seed):
    data = tight(seed)
    day = evplan.simulate(data, POLICIES, notice=0.7, lookahead_min=60, seed=seed)
    in_use = day.events.filter(like="on_")
    assert (day.events["stock"] + day.events["waiting"] + in_use.sum(axis=1) == 14).all()
    assert (in_use <= [2, 3, 99, 6]).all().all()
    assert (day.events["stock"] >= 0).all()
    assert day.table["waited"].any()
    assert day.table["unserved"].any()
    assert (day.table["energy_kwh"] <= (data.max_energy_kwh or 1e9)).all()
    power = data.chargers.set_index("charger")["power_kw"]
    for _, orders in day.orders[day.orders["served"]].groupby("policy"):
        for now in orders["start_min"].dropna():  # from the orders alone, not the event log
            running = orders[(orders["start_min"] <= now) & (now + 1e-9 < orders["finish_min"])]
            assert running["charger"].map(power).sum() <= 420
        assert orders["battery_out"].is_unique
        reused = orders.merge(
            orders, left_on="battery_out", right_on="battery_in", suffixes=("", "_before")
        )
        assert (reused["finish_min_before"] <= reused["arrival_min"] + 1e-9).all()
        assert list(reused["soh_out"]) == list(reused["soh_after_before"])


def test_a_battery_ages_by_its_charger():
    assert [round(0.2 / health_lost(damage)) for damage in WU.chargers["damage"]] == [
        520,
        560,
        600,
        640,
    ]
    orders = evplan.simulate(WU, "all-fast").orders
    assert list(orders["soh_after"]) == pytest.approx([1 - 0.2 / 520] * 15)


@pytest.mark.parametrize("name", ["exact", "ga", "random"])
def test_what_a_policy_cannot_know_never_changes_its_decisions(name):
    data = evplan.load(evplan.generate("charge-scheme", size=30), batteries=30)

    def decisions(orders):
        day = evplan.simulate(
            evplan.load(data, orders=orders), name, notice=0.6, lookahead_min=40, seed=1
        )
        return day.orders.set_index("order")

    before = decisions(data.orders)
    secret = before[~before["announced"]].iloc[5]
    changes = {
        secret["arrival_min"]: data.orders[data.orders["order"] != secret.name],
        140 - 40: data.orders.assign(
            soc=data.orders["soc"].where(data.orders["arrival_min"] <= 140, 0.9)
        ),
    }
    for until, orders in changes.items():
        earlier = before.index[before["arrival_min"] < until]
        assert len(earlier) > 5
        assert list(decisions(orders)["charger"][earlier]) == list(before["charger"][earlier])


def test_a_policy_sees_only_announced_orders_within_the_lookahead():
    seen = {}

    def spy(state, order, announced):
        seen[order.order] = [each.order for each in announced]
        return Decision("slow")

    day = evplan.simulate(WU, {"spy": spy}, notice=0.5, lookahead_min=30).orders
    assert 0 < day["announced"].sum() < 15
    for i, order in day.iterrows():
        later = day[i + 1 :]
        due = later[later["announced"] & (later["arrival_min"] <= order["arrival_min"] + 30)]
        assert seen[order["order"]] == list(due["order"])


@pytest.mark.slow(keep=r"\[\d\]")
@pytest.mark.parametrize("seed", range(30))
def test_with_the_whole_day_in_view_exact_has_no_regret(seed):
    case = oracle.random_case(seed) | {"batteries": 10}
    (row,) = evplan.simulate(case, lookahead_min=1000).table.to_dict("records")
    if (best := oracle.optimum(case)) is None:
        assert row["regret"] is None
        assert row["fallbacks"] > 0
    else:
        assert row["lowest_stock"] + 1 - row["mean_damage"] == pytest.approx(best)
        assert (row["regret"], row["waited"], row["fallbacks"]) == (
            pytest.approx(0, abs=1e-9),
            0,
            0,
        )


def test_a_plan_that_is_carried_over_is_as_good_as_a_fresh_one(monkeypatch):
    is_still_optimal, checked = policies.RollingHorizon._is_still_optimal, []
    data = evplan.generate("charge-scheme", size=40)

    def verified(policy, state, orders, stock):
        if kept := is_still_optimal(policy, state, orders, stock):
            window = policies.window_problem(policy._equipment, state, orders)
            fresh = evplan.policy("exact", data)._plan(state, orders)
            carried = {"chargers": {o.order: policy._planned.get(o, "slow") for o in orders}}
            checked.append(
                window.scorer.score(fresh).objective - window.scorer.score(carried).objective
            )
        return kept

    monkeypatch.setattr(policies.RollingHorizon, "_is_still_optimal", verified)
    evplan.simulate(data, notice=0.8, lookahead_min=100)
    assert len(checked) > 3
    assert max(checked) < 1e-9


def test_the_one_step_answers_live_software():
    choose = evplan.policy("exact", evplan.load(WU, max_power_kw=100))
    here, soon = Order("here", 0, 0.5), [Order("soon", 50, 0.5)]
    assert choose(StationState(stock=5), here, soon) == Decision("ultra-fast")
    assert choose(StationState(stock=5, lowest_stock=2), here, soon) == Decision("slow")
    busy = StationState(stock=5, charges=[Charge("ultra-fast", 10)])
    assert choose(busy, here, soon) == Decision("ultra-fast", fallback=True)
    with pytest.raises(evplan.InputError, match=r"order x, soc: .*write 0\.31"):
        choose(busy, Order("x", 0, 31), [])


def test_the_command(cli):
    one = cli(
        "simulate", "wu-2017-table-3", "--policy", "all-slow", "--set", "batteries=10", "--json"
    ).json
    assert (one["lowest_stock"], one["mean_damage"], one["unserved"], one["regret"]) == (
        0,
        0,
        5,
        None,
    )
    assert (
        cli(
            "simulate",
            "wu-2017-table-3",
            "--policy",
            "exact",
            "--policy",
            "random,ga",
            "--out",
            "o",
        ).code
        == 0
    )
    assert len(pd.read_csv("o/study-orders.csv")) == 45
    assert "Chargers in use: ga" in Path("o/report.html").read_text(encoding="utf-8")
    assert (
        cli("simulate", "wu-2017-table-3", "--set", "batteries=0", "--out", "o", "--json").json[
            "unserved"
        ]
        == 15
    )
    for bad in (
        ["wu-2017-table-3", "--notice", "90"],
        ["wu-2017-table-3", "--policy", "x"],
        ["ieee-33-bus"],
    ):
        assert cli("simulate", *bad).code == 2


def test_a_live_decision_takes_numbers_as_ids():
    choose = evplan.policy("exact", "wu-2017-table-3")
    assert choose(StationState(6), Order(7, 600, 0.3), [Order(8, 601, 0.2)]).charger == "slow"
