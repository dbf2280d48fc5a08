import numpy as np
import pyomo.environ as pyo
import pytest

from evplan import InputError
from evplan.solvers import Milp


def knapsack(within=pyo.Binary, weight=3):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(["a", "b", "c", "unused"], within=within)
    m.value = pyo.Objective(expr=100 + 5 * m.x["a"] + 3 * m.x["b"] + 3 * m.x["c"], sense="maximize")
    m.room = pyo.Constraint(expr=weight * m.x["a"] + 2 * m.x["b"] + 2 * m.x["c"] <= 4)
    return m


def test_a_milp_gives_its_plan_and_a_bound_with_the_constant():
    milp = Milp(knapsack())
    outcome = milp.solve(seconds=60)
    assert (outcome.status, outcome.bound) == ("optimal", pytest.approx(106))
    assert milp.read(outcome.solution, ["x"]) == {"x": {"b": 1, "c": 1}}


def test_an_lp_is_bounded_by_its_objective():
    assert Milp(knapsack(pyo.UnitInterval)).solve(seconds=60).bound == pytest.approx(106.5)


def test_a_start_is_the_first_solution():
    milp, seen = Milp(knapsack()), []
    milp.solve(seconds=60, presolve=False, start={"x": {"a": 1}}, on_solution=seen.append)
    assert milp.read(seen[0], ["x"]) == {"x": {"a": 1}}


def test_no_time_gives_no_solution():
    outcome = Milp(knapsack()).solve(seconds=0, presolve=False)
    assert (outcome.status, outcome.solution) == ("stopped", None)


@pytest.mark.parametrize(("fixed", "status"), [(0, "optimal"), (1, "infeasible")])
def test_a_model_with_nothing_free(fixed, status):
    m = knapsack()
    m.x.fix(fixed)
    assert Milp(m).solve(seconds=60).status == status


def test_an_unbounded_model_is_not_called_infeasible():
    outcome = Milp(knapsack(pyo.NonNegativeIntegers, weight=-1)).solve(seconds=60)
    assert outcome.status in ("unbounded", "failed")


def test_a_coefficient_that_highs_cannot_take_is_refused():
    with pytest.raises(InputError, match="coefficient"):
        Milp(knapsack(weight=np.inf))
