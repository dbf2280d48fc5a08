"""The expression graph, against Pyomo's own evaluation."""

import math
import random
from itertools import pairwise

import numpy as np
import pyomo.environ as pyo
import pytest

from evplan.algebra.functions import FUNCTIONS, power
from evplan.algebra.graph import Operation
from evplan.algebra.program import read_program
from evplan.algebra.ranges import ranges_of
from tests.algebra.models import of_xy, queues
from tests.fuzz import nonlinear

EVERY_FUNCTION = FUNCTIONS | {f"power {p}": power(p) for p in (-2.0, -1.0, -0.5, 1.5, 2.0, 3.0)}


def objectives(m, *plans):
    program = read_program(m)
    given = [[plan.get(var.name, 0) for plan in plans] for var in program.variables.values()]
    return program.objectives(program.evaluate(np.array(given, dtype=float))).tolist()


@pytest.mark.parametrize("seed", range(60))
def test_a_population_gets_the_values_of_plain_python_and_stays_in_its_ranges(seed):
    case = *_, objective, _, points = nonlinear.random_case(random.Random(seed))
    program = read_program(nonlinear.model_of(*case))
    given = np.array([[x[var.index()] for x in points] for var in program.variables.values()])
    values = program.evaluate(given.astype(float))
    expected = [nonlinear.or_nan(objective, x) for x in points]
    assert program.objectives(values) == pytest.approx(expected, rel=1e-8, abs=1e-9, nan_ok=True)
    valid = values[:, [nonlinear.is_valid(case, x, 0) for x in points]]
    low, high = np.array(ranges_of(program)).T[:, :, None]
    give = 1e-9 * (1 + abs(valid))
    assert not ((valid < low - give) | (valid > high + give)).any()


def test_a_missing_value_spoils_only_its_own_plan():
    m = of_xy(lambda x, y, b: pyo.log(x) + 1 / y)
    found = objectives(m, {"x": 0, "y": 1}, {"x": 1, "y": 0}, {"x": 1, "y": 2})
    assert found == pytest.approx([math.nan, math.nan, 0.5], nan_ok=True)


def test_only_the_chosen_branch_needs_a_value():
    m = of_xy(lambda x, y, b: pyo.Expr_if(x > 0, pyo.log(x), 7))
    assert objectives(m, {"x": 0}, {"x": 1}) == [7, 0]


def test_a_term_that_cancels_must_still_have_a_value():
    assert math.isnan(objectives(of_xy(lambda x, y, b: pyo.log(x) + y - pyo.log(x)), {})[0])


def test_a_python_function_gets_ints_and_text_and_its_error_is_kept():
    m = of_xy(lambda x, y, b: x, domain=pyo.Integers)
    m.f = pyo.ExternalFunction(lambda n, unit: len(range(n)) * len(unit) / (3 - n))
    m.cost.expr = m.f(m.x, "kWh")
    program = read_program(m)
    found = program.objectives(program.evaluate(np.array([[2.0, 3.0]])))
    assert found == pytest.approx([6, math.nan], nan_ok=True)
    assert "f(3) raised ZeroDivisionError" in program.failed_calls()[0]


def test_a_subexpression_is_read_once():
    m = of_xy(lambda x, y, b: pyo.exp(x + y), lambda x, y, b: pyo.exp(y + x) + b <= 9)
    assert sum(isinstance(node, Operation) for node in read_program(m).graph.nodes) == 1


def test_a_row_bounds_a_sum_that_no_bounds_of_its_variables_would():
    program = read_program(queues())
    ratios = [c for c, node in enumerate(program.graph.nodes) if isinstance(node, Operation)]
    assert [ranges_of(program)[c][1] for c in ratios] == pytest.approx([8 * 19] * 3)


@pytest.mark.parametrize("name", EVERY_FUNCTION)
def test_each_function_has_its_derivatives_and_stays_in_its_enclosures(name):
    function, rng = EVERY_FUNCTION[name], np.random.default_rng(0)
    parts = [part for part in function[:3] if part]
    with np.errstate(all="ignore"):
        for low, high in np.sort(rng.choice([-7, -2, -1, -0.6, 0, 0.3, 1, 1.5, 9], (60, 2))):
            points = rng.uniform(low, high, 50)
            points = points[np.isfinite(function.value(points))]
            for part in parts:
                least, most = function.enclosure(part, low, high)
                found = part(points)[~np.isnan(part(points))]
                assert (least - 1e-9 <= found).all() and (found <= most + 1e-9).all()
        at = np.array([0.4, 0.7] if name != "acosh" else [1.4, 2.0])
        for part, slope in pairwise(parts):
            assert slope(at) == pytest.approx((part(at + 1e-6) - part(at - 1e-6)) / 2e-6, rel=1e-6)
