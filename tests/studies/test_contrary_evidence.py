"""Made-up runs that bear a paper out give `held`, and the reverse of them gives `failed`."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import evplan
from evplan.studies.papers import Claim, bilevel_allocation, day_ahead, joint_siting, swap_siting

both_ways = pytest.mark.parametrize(("way", "verdict"), [(1, "held"), (-1, "failed")])


def run(objective, sense, found_at=1, **more):
    trace = pd.DataFrame({"objective": [objective], "evaluations": [found_at]})
    known = {"status": "optimal", "evaluations": 4000, "instance": None, "trace": trace}
    return SimpleNamespace(objective=objective, sense=sense, **known | more)


def fake_runs(monkeypatch, module, one):
    """`one(method, params, seed)` makes each run."""

    def runs(_, method, count, params, **__):
        return [one(method, params, seed) for seed in range(count)]

    monkeypatch.setattr(module, "runs", runs)


def verdicts(found):
    words = [each.evidence.verdict for each in found if isinstance(each, Claim)]
    return [word for word in words if word != "cannot be tested"]


@both_ways
def test_zhangs_two_algorithms(way, verdict, monkeypatch):
    def one(method, _, seed):
        return run(100 + seed % 10 - way * 10 * (method == "iga"), "min")

    fake_runs(monkeypatch, joint_siting, one)
    unproven = run(80, "min", status="feasible", bound=70)
    often, _, *cheaper = verdicts(joint_siting._algorithms(unproven, full=True))
    assert [often, *cheaper] == [verdict] * 3


@both_ways
def test_the_three_dynamic_des(way, verdict, monkeypatch):
    def one(method, *_):
        quicker = way * 50 * (method == "dde-best")
        return run(100 + way * 5 * (method == "idde"), "max", 100 - quicker)

    fake_runs(monkeypatch, bilevel_allocation, one)
    assert verdicts(bilevel_allocation._algorithms(None, run(100, "max"), True)) == [verdict] * 3


@both_ways
def test_the_trade_off_and_the_single_level_plans(way, verdict, monkeypatch):
    city = bilevel_allocation._City.__new__(bilevel_allocation._City)
    city.data, city.best = None, {"income": 100, "satisfaction": -1}
    city.solver = SimpleNamespace(most_satisfying=lambda _: ("", {"satisfaction": -1 + way * 20}))
    monkeypatch.setattr(bilevel_allocation, "_ideal", lambda _: 100)
    monkeypatch.setattr(
        bilevel_allocation, "_under_floors", lambda c, _, goal: [c.best[goal] - way * 20] * 2
    )
    found = bilevel_allocation._trade_off([city] * 8), *bilevel_allocation._single_level([city] * 8)
    assert verdicts(found) == [verdict] * 3


@both_ways
def test_wangs_three_algorithms(way, verdict, monkeypatch):
    def one(method, *_):
        return run(100 + way * {"de": 0, "idea": 3, "idea-mcs": 6}[method], "max")

    fake_runs(monkeypatch, swap_siting, one)
    monkeypatch.setattr(swap_siting, "solve_without_time_limit", lambda *_, **__: run(110, "max"))
    assert verdicts(swap_siting._algorithms(full=True)) == [verdict] * 4


@both_ways
def test_the_load_margins(way, verdict, monkeypatch):
    def one(_, params, __):
        lead = way * 10 * (params["encoding"] == "margin")
        return run(100 - lead, "min", 100 - lead)

    fake_runs(monkeypatch, day_ahead, one)
    assert verdicts(day_ahead._load_margins(run(80, "min"), full=True)) == [verdict] * 2


@both_ways
def test_the_comparison_with_scenarios(way, verdict, monkeypatch):
    ours = {"promised_cost": 1000, "expected_unmet_swaps": 1, "expected_underestimate": 0}
    theirs = ours | ({"expected_unmet_swaps": 50} if way > 0 else {"promised_cost": 900})
    monkeypatch.setattr(day_ahead, "_compared", lambda *_: (ours, theirs))
    best = run(1000, "min", instance=evplan.load("synthetic-24-hours"))
    assert verdicts(day_ahead._against_scenarios(best, [best] * 8, ["a rule"])) == [verdict] * 3


@both_ways
def test_the_plans_at_two_confidence_levels(way, verdict, monkeypatch):
    def plan(share):
        kw = np.full(24, 100.0)
        kw[7:19] = share * (100 - way * np.linspace(10, 65, 12))
        risks = ("expected_underestimate", "underestimate_penalty", "unmet_swaps_penalty")
        return run(1, "min", kw=kw, bound=1, measures=dict.fromkeys(risks, share))

    monkeypatch.setattr(day_ahead, "_load_kw", lambda result: result.kw)
    monkeypatch.setattr(day_ahead, "_day", lambda _: None)
    pairs, shown = [[plan(1), plan(1 - way * 0.05)]] * 8, {0.95: plan(1)}
    found = *day_ahead._confidence(shown, shown, pairs), *day_ahead._charging_plans(shown, pairs)
    assert verdicts(found) == [verdict] * 4


@pytest.mark.parametrize(("hour", "verdict"), [(11, "held"), (15, "failed")])
def test_the_most_uncertain_hour(hour, verdict, monkeypatch):
    costs = [evplan.ProbabilisticSequence.normal(50, 2 + 5 * (t == hour), 1) for t in range(24)]
    monkeypatch.setattr(day_ahead, "_period_costs", lambda _: costs)
    assert verdicts(day_ahead._hourly_costs(None, [None] * 8)) == [verdict]
