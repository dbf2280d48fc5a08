"""Nonlinear rules and edited copies of day-ahead, against scoring every plan by its definition."""

import math
from pathlib import Path

import pyomo.environ as pyo
import pytest

import evplan
from evplan.edits import problem_for
from tests.models.day_ahead.test_day_ahead_formulation import SOURCE, TINY
from tests.oracles import day_ahead as oracle

CASE = {"problem": "day-ahead", **dict(TINY)}
PERIODS = list(TINY.periods["period"])


def best(extra_cost):
    """`extra_cost` is a function of the loads by period, and is infinite for a barred plan."""
    judge, costs = oracle.judge(CASE), []
    for plan in oracle.plans(CASE):
        cost, broken, quantities = judge(plan)
        if not broken:
            costs.append(cost + extra_cost([quantities["load_kw", p] for p in PERIODS]))
    return min(costs)


def squares(m, data):
    m.extra_cost = 0.02 * sum(m.load_kw[t] ** 2 for t in m.periods)


def by_a_param(m, data):
    m.extra_cost = sum(m.price[t] * abs(m.load_kw[t] - m.charger_kw) for t in m.periods)


def by_a_derived_param(m, data):
    m.extra_cost = m.charge_periods * pyo.sqrt(m.load_kw["2"] + 1) * 5


def limited(m, data):
    m.smooth = pyo.Constraint(expr=sum(m.load_kw[t] ** 2 for t in m.periods) <= 7000)


def peak_squared(m, data):
    m.peak = pyo.Var(within=pyo.NonNegativeReals)
    m.below = pyo.Constraint(m.periods, rule=lambda m, t: m.load_kw[t] <= m.peak)
    m.extra_cost = 0.05 * m.peak**2


def variance(m, data):
    m.level = pyo.Var(bounds=(0, 200))
    m.extra_cost = 0.05 * sum((m.load_kw[t] - m.level) ** 2 for t in m.periods)


def called(m, data):
    m.wear = pyo.ExternalFunction(lambda n: 9 * math.factorial(n))
    m.extra_cost = sum(m.wear(m.on_charge[t]) for t in m.periods)


def logged(m, data):
    m.extra_cost = -pyo.log(m.load_kw["3"])


KW, PRICES = TINY.charger_kw, list(TINY.periods["price"])
DURATION = oracle._charge_periods(CASE)
RULES = {
    squares: lambda kw: 0.02 * sum(x * x for x in kw),
    by_a_param: lambda kw: sum(p * abs(x - KW) for p, x in zip(PRICES, kw, strict=True)),
    by_a_derived_param: lambda kw: DURATION * math.sqrt(kw[1] + 1) * 5,
    limited: lambda kw: 0 if sum(x * x for x in kw) <= 7000 else math.inf,
    peak_squared: lambda kw: 0.05 * max(kw) ** 2,
    variance: lambda kw: 0.05 * sum((x - sum(kw) / 4) ** 2 for x in kw),
    called: lambda kw: sum(9 * math.factorial(round(x / KW)) for x in kw),
    logged: lambda kw: -math.log(kw[2]) if kw[2] else math.inf,
}


@pytest.mark.parametrize("rules", RULES, ids=lambda each: each.__name__)
def test_a_nonlinear_rule_binds_the_proof_and_the_search(rules):
    optimum = best(RULES[rules])
    assert optimum != best(lambda _: 0)
    exact, search = (
        evplan.solve(TINY, model=rules),
        evplan.solve(TINY, "ga", model=rules, evaluations=400),
    )
    assert (exact.status, exact.objective) == ("optimal", pytest.approx(optimum, rel=1e-6))
    assert search.objective == pytest.approx(optimum, rel=1e-6)
    assert any("heuristics are slower" in note for note in search.notes) == (rules is variance)


def test_the_built_in_search_is_kept():
    plain, ruled = (
        problem_for(evplan.load(TINY, model=each)).search.encoding() for each in (None, squares)
    )
    assert (type(ruled), ruled.batch) == (type(plain), plain.batch)


def edited(*changes):
    text = SOURCE
    for old, new in changes:
        assert text.count(old) == 1
        text = text.replace(old, new)
    Path("mine.py").write_text(text, encoding="utf-8")
    return "mine.py"


def test_an_edited_copy_may_be_nonlinear(cli):
    wear = "m.cost + 0.02 * sum(m.load_kw[p] ** 2 for p in m.periods) + m.demand_cost"
    found = evplan.solve(TINY, model=edited(("m.cost + m.demand_cost", wear)))
    assert (found.status, found.objective) == ("optimal", pytest.approx(best(RULES[squares])))
    assert "periods" in found.tables


def test_an_edited_copy_may_add_to_the_plan(cli):
    """The contract, in steps of 25 kW at 4 each, must cover every load."""
    rows = """    m.steps = pyo.Var(within=pyo.Integers, bounds=(0, 4))
    m.covered = pyo.Constraint(m.periods, rule=lambda m, p: m.load_kw[p] <= 25 * m.steps)
    m.cost = pyo.Var("""
    file = edited(
        ("    m.cost = pyo.Var(", rows),
        ("m.cost + m.demand_cost", "m.cost + 4 * m.steps"),
        ("def build(", 'PLAN = ["starts", "steps"]\n\n\ndef build('),
    )
    found = evplan.solve(TINY, model=file)
    assert found.objective == pytest.approx(best(lambda kw: 4 * math.ceil(max(kw) / 25)))
    assert "periods" in found.tables and found.plot().axes
    larger = found.plan | {"added": {"steps": {"": 4}}}
    assert evplan.check(TINY, larger, model=file).objective > found.objective
    assert evplan.solve(TINY, "memetic", model=file, evaluations=300).plan["added"]
