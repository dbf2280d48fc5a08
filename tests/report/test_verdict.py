"""A report's first lines: what to do, what it costs, what it saves, and how sure that is."""

import json
import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import pyomo.environ as pyo
import pytest

import evplan
from evplan.edits import problem_for
from evplan.models import Baseline
from evplan.models.charge_scheme.view import ChargeSchemeView
from evplan.models.joint_siting.view import JointSitingView
from evplan.models.toolkit.geography import drive_measures
from tests.report.test_report import Page

WU = "wu-2017-table-3"


@cache
def wu(**keys):
    return evplan.solve(evplan.load(WU, **keys), "exact")


@cache
def city():
    instance = evplan.load(evplan.generate("joint-siting", size=4), currency="<b>€")
    return evplan.solve(instance, "ga", evaluations=200)


def everyone_on(charger):
    return {"chargers": dict.fromkeys(evplan.load(WU).orders["order"], charger)}


def test_the_saving_is_measured_against_all_fast():
    result, plain = wu(), evplan.check(WU, everyone_on("ultra-fast"))
    assert (result.baseline.name, result.baseline.valid) == ("all-fast", True)
    assert result.baseline.objective == plain.objective == 9
    assert result.saving == pytest.approx(7 / 9)
    saved = json.loads(json.dumps(result.to_dict()))
    assert (saved["baseline"]["objective"], saved["saving"]) == (9, result.saving)
    assert "It gains 0.7778 against all-fast" in str(result)
    assert pickle.loads(pickle.dumps(result)).saving == result.saving


def test_all_fast_takes_the_quickest_charger_that_the_station_has():
    chargers = evplan.load(WU).chargers.assign(count=[0, 20, 20, 20])
    view = problem_for(evplan.load(WU, chargers=chargers)).view
    assert view.baseline().plan == everyone_on("fast")


def test_a_baseline_that_breaks_a_limit_is_told_with_that_limit(cli):
    ran = cli("solve", WU, "--method", "exact", "--set", "max_power_kw=500")
    assert "all-fast, is not a valid plan: it breaks max_power_kw (minute 140, by 490)" in ran.out
    assert "If that were allowed" in ran.out
    assert "It gains" not in ran.out


def test_the_users_rules_judge_the_baseline():
    def rules(m, data):
        m.few = pyo.Constraint(expr=sum(m.use[o, "ultra-fast"] for o in m.orders) <= 10)
        m.extra_cost = 0.01 * m.energy_kwh

    result = evplan.solve(WU, "ga", evaluations=100, model=rules)
    kwh = evplan.check(WU, everyone_on("ultra-fast")).measures["energy_kwh"]
    assert result.baseline.objective == pytest.approx(9 - 0.01 * kwh)
    assert [(v.constraint, v.excess) for v in result.baseline.violations] == [("few", 5)]
    assert result.to_dict()["baseline"]["valid"] is False


@pytest.mark.slow
def test_an_edited_formulation_judges_the_baseline(cli):
    cli("init", WU, "mine", "--model", "--set", "max_power_kw=500")
    ran = cli("solve", "mine", "--model", "mine/model.py", "--method", "exact", "--out", "out")
    assert "all-fast, is not a valid plan" in ran.out
    assert "no saving can be given" in ran.out


def test_a_plan_that_is_worse_than_a_valid_baseline_says_so():
    assert "This plan is worse by 0.5000 than all-fast" in str(replace(wu(), objective=8.5))


def test_a_baseline_that_cannot_be_scored_does_not_cost_the_plan(monkeypatch):
    broken = Baseline("last year's", {"chargers": {"no such order": "fast"}})
    monkeypatch.setattr(ChargeSchemeView, "baseline", lambda _: broken)
    result = replace(wu())
    assert (result.saving, result.baseline.valid) == (None, False)
    assert "last year's could not be scored" in str(result)


def test_a_saving_in_money_has_its_share_and_currency(monkeypatch):
    monkeypatch.setattr(JointSitingView, "baseline", lambda _: Baseline("today", city().plan))
    cost = city().objective
    result = replace(city(), objective=0.75 * cost)
    assert f"It saves {round(cost / 4, -4):,.0f} <b>€ (25%) against today" in str(result)
    assert "It saves nothing against today" in str(replace(city()))


def test_without_an_alternative_nothing_is_said_of_savings(tmp_path):
    city().save(tmp_path)
    page = Page(tmp_path / "report.html")
    text = " ".join(page.text)
    assert "saves" not in text
    assert not {"baseline", "saving"} & city().to_dict().keys()
    assert f"{city().objective:,.0f} <b>€" in text
    assert "build cost (<b>€)" in page.text
    assert "b" not in page.tags
    order = ["What to do", "What it costs", "How sure", "The plan at a glance", "Solver details"]
    assert sorted(order, key=text.index) == order
    assert text.index("evaluations") > text.index("Solver details")
    assert "€" not in (tmp_path / "plan-stations.csv").read_text("utf-8")


def unproven(objective, bound, terms, measures):
    gap = (objective - bound) / abs(objective) if objective else None
    measures = city().measures | {"unavoidable_cost": 0} | measures
    values = {"objective": objective, "bound": bound, "terms": terms, "measures": measures}
    return str(replace(city(), status="feasible", gap=gap, **values))


def test_the_gap_is_also_given_on_the_avoidable_cost():
    text = unproven(1e6, 990_000, {"all": 1e6}, {"unavoidable_cost": 800_000})
    assert "a further 10,000 <b>€, so this one is within 1.0% of the best" in text
    assert "On the avoidable cost, the gap is 5.0%" in text


@pytest.mark.parametrize("objective", [0, 0.5, -3])
def test_near_zero_the_gap_is_money_rounded_up(objective):
    text = unproven(objective, objective - 2.001, {"cost": 900, "income": objective - 900}, {})
    assert "a further 2.01 <b>€." in text
    assert "of the best" not in text


def test_drives_count_each_driver():
    km, drivers = np.array([9.0, 1, 4, 50, 2]), np.array([3, 60, 7, 0, 30])
    each = np.repeat(km, drivers)
    p95 = np.quantile(each, 0.95, method="inverted_cdf")
    assert list(drive_measures(km, drivers).values()) == pytest.approx([each.mean(), p95, 9])
    assert drive_measures(km, 0 * drivers) == {}


def test_a_siting_plan_gives_its_drives():
    table, zones = city().tables["assignment"], city().instance.zones
    moved = zones["swap_vehicles"] * table["share_diverted"]
    km = (zones["charge_vehicles"] + moved) @ table["charge_km"]
    km += (zones["swap_vehicles"] - moved) @ table["swap_km"]
    n = city().measures
    assert n["mean_drive_km"] == pytest.approx(km / n["vehicles"])
    assert f"the longest is {table[['charge_km', 'swap_km']].max(axis=None):.1f} km" in str(city())


def test_an_allocation_gives_its_drives_without_the_wait():
    feeder = evplan.load("ieee-33-bus")
    plan = {"sets": dict(feeder.sites[["site", "max_sets"]].to_numpy())}
    n = evplan.check(evplan.load(feeder, sites=feeder.sites.assign(wait_min=7)), plan).measures
    assert n["mean_drive_km"] / feeder.speed_kmh * 60 + 7 == pytest.approx(n["mean_trip_min"])


def test_a_simulation_sets_its_best_policy_beside_all_fast():
    found = evplan.simulate(WU, "all-slow,random")
    table = found.table.set_index("policy")
    best = (table["lowest_stock"] - table["mean_damage"]).idxmax()
    assert f"{best} does best" in found.findings[0]
    assert "all-fast" in found.findings[1]
    assert "a peak of 990 kW" in found.findings[1]
    assert list(table.index) == ["all-slow", "random"]
