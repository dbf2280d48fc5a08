"""The shadow prices of a model's rows at a plan, with its integers fixed."""

from typing import Any

import numpy as np
from scipy import sparse

from evplan.algebra.lp import WarmLp
from evplan.algebra.program import Program
from evplan.core import Floats, SolverError

_NEAR = 1e-3  # of a variable's size: how far a nonlinear model's tangents are trusted
_BINDS = 1e-5  # of a row's size. One that is further from its limit has no price
_AT_ONCE = 200  # variables, whose derivatives are taken in one pass


def linearised(program: Program, values: Floats) -> tuple[Any, Floats]:
    """At `values[column, 0]`, the derivatives of the rows [row, variable] and of the objective."""
    both = sparse.vstack([program.matrix, program.costs]).tocsc()
    inside = np.array(sorted(program.nonlinear_variables), dtype=np.int64)
    inside = inside[~program.is_discrete[inside]]
    slopes = both[:, program.columns].tolil()
    place = {column: k for k, column in enumerate(program.variables)}
    for first in range(0, len(inside), _AT_ONCE):
        columns = inside[first : first + _AT_ONCE]
        moved = program.evaluator.slopes(values, columns, np.eye(len(columns)))
        slopes[:, [place[each] for each in columns.tolist()]] = both @ moved
    slopes = slopes.tocsr()
    return slopes[:-1], slopes[[-1]].toarray()[0]


def duals_of(program: Program) -> Floats | None:
    """By row, how the objective changes with its limit, at the Pyomo variables' present values.

    None if the rows or the objective have no finite slope there.
    """
    values = program.loaded()
    (slopes, costs), point = linearised(program, values), values[program.columns, 0]
    if not (np.isfinite(slopes.data).all() and np.isfinite(costs).all()):
        return None
    nodes: list[Any] = [program.graph.nodes[column] for column in program.variables]
    low, high, integer = np.array(nodes, dtype=float).reshape(-1, 3).T
    reach = np.inf if program.is_linear else _NEAR * np.maximum(np.abs(point), 1)
    reach = np.where(integer, 0, reach)
    activity = (program.matrix @ values)[:, 0]
    lp = WarmLp(maximise=program.sign < 0)
    # The LP is in the steps from the plan, which keeps its rows only to within their tolerance.
    below, above = (program.low - activity).clip(max=0), (program.high - activity).clip(0)
    slack = np.inf if program.is_linear else _BINDS * np.maximum(np.abs(activity), 1)
    lp.add_empty_rows(
        np.where(below < -slack, -np.inf, below), np.where(above > slack, np.inf, above)
    )
    steps = np.maximum(low - point, -reach).clip(max=0), np.minimum(high - point, reach).clip(0)
    lp.add_columns(*steps, costs, slopes.tocsc())
    try:
        return np.array(lp.solution.row_dual) + 0.0 if lp.solve() == "optimal" else None
    except SolverError:
        return None
