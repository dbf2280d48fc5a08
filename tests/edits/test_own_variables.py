"""The best values of the rules' own variables, against SciPy's solver on the rows as written."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from evplan.algebra.graph import matrix_of
from evplan.algebra.lp import Unbounded
from evplan.edits.own_variables import OwnVariable, OwnVariables
from evplan.edits.rows import RuleRow

INF = np.inf
FREE, POSITIVE = OwnVariable(-INF, INF, False), OwnVariable(0, INF, False)
BINARY, WHOLE = OwnVariable(0, 1, True), OwnVariable(0, INF, True)

# Columns 0 and 1 are known. Each shape is its rows, its cost and its variables.
SHAPES = {
    "maximum": ([({0: 1, 2: -1}, -INF, 0), ({1: 1, 2: -1}, -INF, 0)], {2: 3}, [POSITIVE]),
    "minimum": ([({0: 1, 2: -1}, 0, INF), ({1: 1, 2: -1}, 0, INF)], {2: -3}, [FREE]),
    "absolute value": ([({0: 1, 2: -1}, -INF, 4), ({0: -1, 2: -1}, -INF, -4)], {2: 1}, [FREE]),
    "over and under": ([({0: 1, 2: -1, 3: 1}, 4, 4)], {2: 2, 3: 5}, [POSITIVE, POSITIVE]),
    "whole steps": ([({0: 1, 1: 1, 2: -2.5}, -INF, 0)], {2: 7}, [WHOLE]),
    "a limit on the range": (
        [({k: 1, 2: -1}, -INF, 0) for k in (0, 1)]
        + [({k: 1, 3: -1}, 0, INF) for k in (0, 1)]
        + [({2: 1, 3: -1}, -INF, 3)],
        {},
        [FREE, FREE],
    ),
    "the worst excess": (
        [({0: 1, 2: -1}, -INF, 3), ({1: 1, 3: -1}, -INF, 5), ({2: 1, 3: 1, 4: -1}, 0, 0)],
        {4: 2},
        [POSITIVE, POSITIVE, OwnVariable(0, 6, False)],
    ),
    "either or": (
        [({0: 1, 2: 9, 4: -1}, -INF, 11), ({1: 1, 3: 9}, -INF, 12), ({2: 1, 3: 1}, 1, 1)],
        {3: 2.5, 4: 1},
        [BINARY, BINARY, POSITIVE],
    ),
}


def agrees_with_scipy(rows, cost, variables, rng):
    rows = [RuleRow(("rule", str(r)), *row) for r, row in enumerate(rows)]
    own, known = OwnVariables(rows, cost, variables, 2), rng.integers(0, 10, (2, 6)) * 1.0
    matrix = matrix_of([row.terms for row in rows], 2 + len(variables)).toarray()
    low, high = np.array([(row.low, row.high) for row in rows]).T
    prices = matrix_of([cost], 2 + len(variables)).toarray()[0, 2:]
    found, over, values = own.best(known)
    for plan, given in enumerate((matrix[:, :2] @ known).T):
        best = milp(
            prices,
            constraints=LinearConstraint(matrix[:, 2:], low - given, high - given),
            bounds=Bounds([v.low for v in variables], [v.high for v in variables]),
            integrality=[v.integer for v in variables],
            options={"mip_rel_gap": 0, "presolve": False},
        )
        assert best.success == (not over[:, plan].any())
        if best.success:
            x = own.with_definitions(known[:, plan], values[:, plan])
            assert (found[plan], prices @ x) == pytest.approx((best.fun, best.fun), abs=1e-5)
            activity = matrix[:, 2:] @ x + given
            assert ((low - 1e-7 <= activity) & (activity <= high + 1e-7)).all()
    return own


@pytest.mark.parametrize("shape", SHAPES)
def test_a_common_shape_needs_no_solver(shape):
    assert not agrees_with_scipy(*SHAPES[shape], np.random.default_rng(0)).solved


def test_any_small_program_gets_its_optimum():
    solved = []
    for seed in range(60):
        rng = np.random.default_rng(seed)
        variables = [
            BINARY
            if rng.random() < 0.35
            else OwnVariable(rng.integers(-9, 1), 20, rng.random() < 0.3)
            for _ in range(rng.integers(1, 6))
        ]
        rows = []
        for _ in range(rng.integers(1, 6)):
            columns = rng.choice(2 + len(variables), rng.integers(1, 4), replace=False).tolist()
            limit, kind = float(rng.integers(-5, 9)), rng.integers(4)
            terms = {c: float(rng.choice([-3, -1, -0.5, 1, 2])) for c in columns}
            rows.append((terms, *[(-INF, limit), (limit, INF), (limit, limit), (limit, 12)][kind]))
        cost = {2 + v: float(rng.integers(-2, 4)) for v in range(len(variables))}
        solved.append(bool(agrees_with_scipy(rows, cost, variables, rng).solved))
    assert 5 < sum(solved) < 55  # both ways were tried


def test_a_cost_without_a_least_value_is_noticed():
    own = OwnVariables([RuleRow(("rule", ""), {0: 1, 1: -1}, -INF, 0)], {1: -1}, [POSITIVE], 1)
    with pytest.raises(Unbounded):
        own.best(np.ones((1, 1)))
