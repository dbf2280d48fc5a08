import pyomo.environ as pyo
import pytest

import evplan
from evplan.edits import problem_for
from evplan.solvers import Milp


def test_a_dive_ends_within_a_few_slower_charges_of_the_optimum():
    case = evplan.load("synthetic-100-orders", max_power_kw=2900)
    problem, best = problem_for(case), evplan.solve(case, "exact").objective
    assert best < evplan.solve(evplan.load(case, max_power_kw=None)).objective  # the limit binds
    *_, values = Milp(problem.model.build()).dive(["use"], 60)
    score = problem.scorer.score(problem.model.to_plan(values))
    assert score.valid
    assert best - 0.02 < score.objective <= best + 1e-9


def test_the_loop_dives_on_a_long_day_with_a_power_limit(monkeypatch):
    dived = []
    monkeypatch.setattr(Milp, "dive", lambda *_: dived.append(True) or [])
    day = evplan.generate("charge-scheme", size=201)
    evplan.solve(day, "exact")
    assert not dived
    evplan.solve(evplan.load(day, max_power_kw=1e5), "exact")
    assert dived


@pytest.mark.parametrize(
    ("costs", "sense", "bound", "rounded"),
    [
        ((2 / 3, 1), pyo.minimize, 10.4, 10 + 2 / 3),
        ((2 / 3, 1), pyo.maximize, 10.6, 10 + 1 / 3),
        ((4, 6), pyo.minimize, 12.000001, 12.000001),  # within the solver's own error of 12
        ((1, 2**0.5), pyo.minimize, 10.4, 10.4),
    ],
)
def test_a_bound_is_rounded_to_an_objective_that_can_be_reached(costs, sense, bound, rounded):
    m = pyo.ConcreteModel()
    m.n = pyo.Var([0, 1], within=pyo.NonNegativeIntegers)
    m.total = pyo.Objective(expr=10 + costs[0] * m.n[0] + costs[1] * m.n[1], sense=sense)
    assert Milp(m).rounded(bound) == pytest.approx(rounded, abs=1e-12)
    m.n[1].domain = pyo.Reals
    assert Milp(m).rounded(bound) == bound
