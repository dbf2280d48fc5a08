"""Plans near the optimum of the LP relaxation, for a model whose relaxation is tight.

Most plan variables that the LP leaves at 0 stay there. Those with the least reduced costs are kept,
and HiGHS solves that much smaller model. It supplies plans, and never a bound.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import highspy
import numpy as np

from evplan.algebra.matrices import Matrices
from evplan.core import Floats, Ints
from evplan.solvers.highs import Highs

_WIDTHS = (1, 3)  # variables kept for each one that the LP leaves fractional
_MOST_NODES = 100
_WHOLE = 1e-6
_OPTIMAL = highspy.HighsModelStatus.kOptimal


def dives(m: Matrices, plan: Ints, seconds_left: Callable[[], float]) -> Iterator[Floats]:
    """Ever better solutions. `plan` has the columns of the plan variables."""

    def solved(model: Matrices) -> Any:
        return Highs(model).run(
            time_limit=max(seconds_left(), 0.0), mip_max_nodes=_MOST_NODES, mip_rel_gap=0.0
        )

    def relaxed(model: Matrices) -> Any:
        highs = solved(replace(model, integer=np.zeros_like(m.integer)))
        return highs.getSolution() if highs.getModelStatus() == _OPTIMAL else None

    if (lp := relaxed(m)) is None:
        return
    # An integer in the objective, such as the lowest stock, first takes the next worse whole value.
    levels = np.setdiff1d(np.flatnonzero(m.integer & (m.cost != 0)), plan)
    worse = np.sign(m.sign * m.cost[levels])
    whole = worse * np.ceil(worse * np.array(lp.col_value)[levels] - _WHOLE)
    level = dict(zip(levels.tolist(), whole.tolist(), strict=True))
    if level and (lp := relaxed(m.holding(level))) is None:
        return
    values, reduced = np.array(lp.col_value), np.abs(lp.col_dual)
    fractional = int((np.abs(values - values.round())[plan] > _WHOLE).sum())
    unused = plan[values[plan] < _WHOLE]
    unused, best = unused[np.argsort(reduced[unused], kind="stable")], math.inf
    for width in _WIDTHS:
        held = dict.fromkeys(unused[width * fractional :].tolist(), 0.0)
        give_way = width == _WIDTHS[-1] and best == math.inf  # that level may be out of reach
        highs = solved(m.holding(held if give_way else held | level))
        info = highs.getInfo()
        found = info.primal_solution_status == highspy.kSolutionStatusFeasible
        if found and (cost := m.sign * info.objective_function_value) < best:
            best = cost
            yield np.array(highs.getSolution().col_value)
