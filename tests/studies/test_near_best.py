"""The next best plans, and unlike ones, against enumeration."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import evplan
from evplan.models import PROBLEMS
from tests.edits.test_joined import DEPOT, costs_by_first_stage, days, depot, oracle_of


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow(keep=r"\[1-")
def test_the_best_plans_are_the_enumerated_ones(name, seed):
    case = oracle_of(name).random_case(seed)
    sign, costs = costs_by_first_stage(name, case)
    found = evplan.alternatives(case, 4, variables="open" if "siting" in name else None)
    assert list(sign * found.table["objective"]) == approx(sorted(costs.values())[:4], rel=2e-6)
    assert found.table["proven"].all() and found.status == ("feasible" if costs else "infeasible")
    assert ("no more" in str(found)) == (0 < len(costs) < 4)


def stock(seed):
    """Whole amounts of five goods, whose upper bounds only a row implies."""
    rng = np.random.default_rng(seed)
    worth, size = rng.uniform(8, 12, 5).tolist(), rng.integers(2, 5, 5).tolist()
    m = pyo.ConcreteModel()
    m.n = pyo.Var(range(5), within=pyo.NonNegativeIntegers)
    m.fits = pyo.Constraint(expr=sum(size[i] * m.n[i] for i in m.n) <= 11)
    m.worth = pyo.Objective(expr=sum(worth[i] * size[i] * m.n[i] for i in m.n), sense=pyo.maximize)
    plans = np.array(list(itertools.product(range(6), repeat=5)))
    plans = plans[plans @ size <= 11]
    return m, plans, plans @ np.multiply(worth, size)


@pytest.mark.parametrize("seed", range(4))
def test_each_unlike_plan_is_as_far_as_the_gap_allows(seed):
    m, plans, values = stock(seed)
    found, good = evplan.alternatives(m, 4, within=0.15), values >= 0.85 * values.max()
    chosen = np.array([[each.plan["n"].get(str(i), 0) for i in range(5)] for each in found.results])
    assert found.table["objective"][0] == approx(values.max()) and found.table["proven"].all()
    for k in range(1, 4):
        apart = (plans[:, None] != chosen[:k]).sum(axis=2).min(axis=1)
        farthest = good & (apart == apart[good].max())
        assert found.table["objective"][k] == approx(values[farthest].max())
    is_same = (chosen == chosen[0]).all(axis=0)
    assert list(found.shared["index"]) == list(map(str, np.flatnonzero(is_same & (chosen[0] > 0))))
    assert found.differences.filter(like="plan_").to_numpy().tolist() == chosen.T[~is_same].tolist()


def test_a_search_gives_plans_where_the_model_is_too_large(monkeypatch):
    monkeypatch.setattr("evplan.solvers.ranking.is_too_large", lambda _: True)
    found = evplan.alternatives("synthetic-15-zones", 3, within=0.01)
    assert list(found.table["proven"]) == [True, False, False]
    assert found.table["objective"].max() <= 1.01 * found.table["objective"][0]
    assert found.table["changes_from_nearest"].min() > 2


def test_first_stages_under_scenarios():
    given = {"model": depot, "scenarios": days(50, 150), "first_stage": "chargers"}
    found = evplan.alternatives(DEPOT, 3, variables="chargers", **given)
    assert len({str(each.plan["scenarios"]["a"]["chargers"]) for each in found.results}) == 3


def test_bad_input_is_named():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 1))
    m.cost = pyo.Objective(expr=m.x)
    for source, given, message in [
        (m, {}, "x has none"),
        ("synthetic-7x7", {"variables": "opn"}, "Did you mean 'open'"),
        ("synthetic-7x7", {"count": 0}, "count: 0 must be at least 1"),
        ("synthetic-7x7", {"within": 5}, "for 5%, write 0.05"),
    ]:
        with pytest.raises(evplan.InputError, match=message):
            evplan.alternatives(source, **given)


def test_the_command_writes_what_the_plans_share(cli, tmp_path):
    ran = cli("alternatives", "synthetic-8-periods", "--count", 2, "--out", "o", "--json")
    assert ran.code == 0 and ran.json["shared"] and ran.json["differences"]
    assert cli("check", "synthetic-8-periods", "o/plan-2.json").code == 0
    assert "What all of them share" in (tmp_path / "o" / "report.html").read_text("utf-8")
