"""A MILP in units that bring its coefficients near 1, kept warm for a search over its bounds.

A KKT system has variables of two kinds, quantities and prices, whose units no row relates. So rows
and columns are scaled together, and what is left of the spread shows whether HiGHS can be trusted.
"""

import heapq
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import Any, Literal

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from evplan.algebra.lp import Ending, WarmLp
from evplan.core import Bools, Floats, SolverError

_NOISE = 1e-12
_FEW_BITS = 10  # integers with no more than 2**10 combinations need no MIP solver
_TAME = 1e6  # the largest scaled number with which HiGHS's MIP solver is believed
_OPTIONS: dict[str, Any] = {
    "mip_rel_gap": 0.0,
    "mip_abs_gap": 0.0,
    "mip_feasibility_tolerance": 1e-7,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "large_matrix_value": math.inf,
    "mip_heuristic_run_feasibility_jump": False,
}


@dataclass(frozen=True)
class Solved:
    """How a solve ended. The point's integers are whole, and the bound may be infinite."""

    status: Literal["optimal", "infeasible", "unbounded", "unfinished"]
    point: Floats | None = None
    bound: float = -math.inf


class BalancedMilp:
    """Minimise `cost @ x`, where each row of `matrix @ [*x, 1]` is at most 0, or equal to it."""

    def __init__(
        self, matrix: sparse.coo_array, equality: Bools, cost: Floats, limits: Floats, whole: Bools
    ) -> None:
        row_units, units = _units(matrix, limits, whole)
        self._units, self._whole = units[:-1], np.flatnonzero(whole).astype(np.int32)
        self._limits = limits / self._units[:, None]
        self._limits[whole] = np.c_[np.ceil(limits[whole, 0]), np.floor(limits[whole, 1])]
        data = matrix.data * units[matrix.col] / row_units[matrix.row]
        self.scaled = sparse.coo_array((data, (matrix.row, matrix.col)), matrix.shape)
        """The matrix as HiGHS has it."""
        self._is_tame = np.abs(np.r_[data, self._limits[np.isfinite(limits)], 0]).max() <= _TAME
        sizes = np.abs(cost * self._units)[cost != 0] if cost.any() else np.ones(1)
        self.least_cost, self.cost_spread = float(sizes.min()), float(sizes.max() / sizes.min())
        self._cost_unit = 2.0 ** round(math.log2(self.least_cost * math.sqrt(self.cost_spread)))

        columns = self.scaled.tocsc()
        rhs, columns = -columns[:, [-1]].toarray().ravel(), columns[:, :-1]
        self._cost, self._lp = cost * self._units / self._cost_unit, WarmLp(**_OPTIONS)
        self._lp.add_empty_rows(np.where(equality, rhs, -np.inf), rhs)
        self._lp.add_columns(self._limits[:, 0], self._limits[:, 1], self._cost, columns)

    def solve(self, seconds: float = math.inf, zeros: Sequence[int] = ()) -> Solved:
        """Solve with the columns `zeros` held at 0."""
        if not len(self._cost):
            return Solved("optimal", np.zeros(0), 0.0)
        limits, deadline = self._limits.copy(), time.perf_counter() + seconds
        limits[list(zeros)] = 0
        if np.log2(1 + np.diff(limits[self._whole]).clip(0)).sum() <= _FEW_BITS:
            return self._branch(limits, deadline, None)
        solved = self._solve(limits, deadline, is_mip=True)
        if solved.point is not None:
            solved = replace(solved, point=self._rounded(solved.point, limits))
        # Among very large numbers HiGHS's MIP solver cuts off feasible points, so prove it again.
        return solved if self._is_tame else self._branch(limits, deadline, solved.point)

    def _branch(self, limits: Floats, deadline: float, best: Floats | None) -> Solved:
        """Branch and bound on the integers, with nothing but the simplex method."""
        order, unresolved = count(), math.inf
        queue, value = [(-math.inf, 0, limits)], self._value(best)
        while queue and queue[0][0] < value and time.perf_counter() < deadline:
            bound, _, box = heapq.heappop(queue)
            solved = self._solve(box, deadline, is_mip=False)
            if solved.status == "unbounded":
                return self._solve(box, deadline, is_mip=True) if len(self._whole) else solved
            if solved.point is None:
                unresolved = unresolved if solved.status == "infeasible" else min(unresolved, bound)
                continue
            off = np.abs(solved.point - solved.point.round())[self._whole]
            if off.any() and solved.bound < value:
                column = self._whole[off.argmax()]
                for side, limit in enumerate((math.ceil, math.floor)):
                    part = box.copy()
                    part[column, side] = limit(solved.point[column])
                    heapq.heappush(queue, (solved.bound, -next(order), part))
            elif solved.bound < value:
                best, value = solved.point, solved.bound
        if (bound := min([value, unresolved, *(node[0] for node in queue)])) == math.inf:
            return Solved("infeasible")
        return Solved("optimal" if bound == value else "unfinished", best, bound)

    def _value(self, point: Floats | None) -> float:
        if point is None:
            return math.inf
        return float(self._cost_unit * self._cost @ (point / self._units))

    def _rounded(self, point: Floats, limits: Floats) -> Floats | None:
        """A binary at 1e-7 lets a big-M row leak, so the rest is solved again for whole values."""
        fixed = limits.copy()
        fixed[self._whole] = point[self._whole, None].round()
        return self._solve(fixed, math.inf, is_mip=False).point

    def _solve(self, limits: Floats, deadline: float, is_mip: bool) -> Solved:
        lp, ending = self._lp, self._run(limits, self._cost, deadline, is_mip)
        if ending in ("unbounded", "unbounded or infeasible"):
            ending = self._run(limits, 0 * self._cost, deadline, is_mip)
            if ending == "optimal":
                return Solved("unbounded")
            return Solved("infeasible" if ending == "infeasible" else "unfinished")
        if ending == "infeasible":
            return Solved("infeasible")
        if ending != "optimal" and not (is_mip and ending == "stopped"):
            return Solved("unfinished")
        bound, point = self._cost_unit * (lp.mip_bound if is_mip else lp.objective), None
        if not is_mip or lp.has_point:
            values = np.array(lp.solution.col_value)
            point = np.where(np.abs(values) < _NOISE, 0.0, values).clip(*limits.T) * self._units
        return Solved("optimal" if ending == "optimal" else "unfinished", point, bound)

    def _run(self, limits: Floats, cost: Floats, deadline: float, is_mip: bool) -> Ending:
        lp = self._lp
        lp.set_bounds(*limits.T.copy())
        lp.set_costs(cost)
        lp.set_integer(self._whole, is_mip)
        for presolve in ("on", "off") if is_mip else ("off",):
            lp.set_options(presolve=presolve)
            try:
                if (ending := lp.solve(deadline - time.perf_counter())) != "infeasible":
                    return ending
            except SolverError:
                return "unsolved"
        return "infeasible"


def _units(matrix: sparse.coo_array, limits: Floats, whole: Bools) -> tuple[Floats, Floats]:
    """Powers of two for the rows and the columns, by Curtis and Reid's fit of the logarithms.

    The fit is reweighted towards least absolute errors, so that one outlier does not move the rest.
    Integers and the constant keep their unit. A variable's bounds count for little.
    """
    height, width = matrix.shape
    bounded, side = np.nonzero(np.isfinite(limits) & (limits != 0))
    # Each number is fitted by the difference of two powers: a bound's are its column's and 1's.
    over = np.r_[matrix.row, height + bounded]
    under = height + np.r_[matrix.col, np.full(len(bounded), width - 1)]
    sizes = np.log2(np.abs(np.r_[matrix.data, limits[bounded, side]]))
    trust = weights = np.r_[np.ones(matrix.nnz), np.full(len(bounded), 0.01)]
    free, every = np.r_[np.ones(height, dtype=bool), ~whole, False], np.arange(height + width)
    places = np.r_[over, under, over, under, every], np.r_[over, under, under, over, every]
    held = np.where(free, 1e-9, 1e15)  # how strongly each power is drawn to 0
    for _ in range(5):
        normal = sparse.csc_array((np.r_[weights, weights, -weights, -weights, held], places))
        pull = np.bincount(np.r_[over, under], np.r_[weights * sizes, -weights * sizes], len(every))
        powers = spsolve(normal, pull)
        weights = trust / np.maximum(np.abs(powers[over] - powers[under] - sizes), 1)
    return 2.0 ** powers[:height].round(), 2.0 ** powers[height:].round()
