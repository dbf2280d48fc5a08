"""HiGHS as a back end, which is the default.

The matrices go to HiGHS in one call. Pyomo's own interfaces take several times as long, and lose
the best plan on Ctrl-C.
"""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import highspy
import numpy as np

from evplan.algebra.lp import checked, new_highs, run_highs
from evplan.algebra.matrices import Matrices
from evplan.core import Floats, Ints
from evplan.solvers.backend import TOLERANCES, Callbacks, Outcome, Request

_Status = highspy.HighsModelStatus
_PROVING = {  # given a start that is nearly the best, these take a half to a fifth of the time
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pscost_minreliable": 2,
    "mip_find_analytic_centre": False,
}
_LIGHT = {  # on a knapsack, these take less than half of the time
    "mip_allow_cut_separation_at_nodes": False,
    "mip_allow_restart": False,
    "mip_pool_soft_limit": 1,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pscost_minreliable": 2,
}


class _Clock:
    """HiGHS cannot be stopped within a round of cuts, which may take many seconds."""

    def __init__(self, seconds: float) -> None:
        self._deadline, self._heard = time.perf_counter() + seconds, math.inf
        self.cut_early = False

    @property
    def left(self) -> float:
        return self._deadline - time.perf_counter()

    def would_overrun(self) -> bool:
        """Whether another silence like the last would end well after the time limit."""
        silence, self._heard = time.perf_counter() - self._heard, time.perf_counter()
        self.cut_early |= 1.2 * silence > self.left + 1
        return self.cut_early

    @contextmanager
    def excused(self) -> Iterator[None]:
        """For work of our own, which is no silence of HiGHS's."""
        began = time.perf_counter()
        yield
        self._heard += time.perf_counter() - began


class Highs:
    """A model as HiGHS takes it."""

    takes_start = True

    def __init__(self, m: Matrices) -> None:
        kinds = highspy.HighsVarType
        self._lp = lp = highspy.HighsLp()
        lp.num_row_, lp.num_col_ = len(m.floor), len(m.cost)
        lp.col_cost_, lp.offset_ = m.cost, m.offset
        if m.sign < 0:
            lp.sense_ = highspy.ObjSense.kMaximize
        lp.col_lower_, lp.col_upper_ = m.low, m.high
        lp.row_lower_, lp.row_upper_ = m.floor, m.ceiling
        lp.integrality_ = [kinds.kInteger if whole else kinds.kContinuous for whole in m.integer]
        lp.a_matrix_.format_ = highspy.MatrixFormat.kColwise
        lp.a_matrix_.start_ = m.column.searchsorted(np.arange(len(m.cost) + 1))
        lp.a_matrix_.index_, lp.a_matrix_.value_ = m.row, m.value

    def run(self, **options: Any) -> Any:
        """HiGHS itself, after a run on this model with these options."""
        highs = new_highs(**options)
        checked(highs.passModel(self._lp), "the model")
        run_highs(highs)
        return highs

    def solve(self, request: Request) -> Outcome:
        highs = new_highs(**_options(request))
        checked(highs.passModel(self._lp), "the model")
        columns = np.array(list(request.held), dtype=np.int32)
        values = np.array(list(request.held.values()))
        checked(highs.changeColsBounds(len(columns), columns, values, values), "the plan")
        if (start := request.start) is not None:
            every = np.arange(len(start), dtype=np.int32)
            checked(highs.setSolution(len(start), every, start), "the start")
        if request.callbacks is None:
            run_highs(highs)
            return self._outcome(highs)
        _run_with(request.callbacks, highs, clock := _Clock(request.seconds_left))
        return replace(self._outcome(highs), cut_early=clock.cut_early)

    def _outcome(self, highs: Any) -> Outcome:
        status, info = highs.getModelStatus(), highs.getInfo()
        if status == _Status.kUnboundedOrInfeasible:  # with no objective, it cannot be unbounded
            every = np.arange(self._lp.num_col_, dtype=np.int32)
            checked(highs.changeColsCost(len(every), every, 0.0 * every), "the costs")
            highs.clearCallbacks()
            run_highs(highs)
            status = highs.getModelStatus()
            status = {_Status.kOptimal: _Status.kUnbounded, _Status.kInfeasible: status}.get(status)
        if status == _Status.kInfeasible:
            return Outcome("infeasible")
        if status == _Status.kUnbounded:
            return Outcome("unbounded")
        if status not in (_Status.kOptimal, _Status.kTimeLimit, _Status.kInterrupt):
            return Outcome("failed")
        found = info.primal_solution_status == highspy.kSolutionStatusFeasible
        solution = np.array(highs.getSolution().col_value) if found else None
        if info.mip_node_count >= 0:
            bound = info.mip_dual_bound
        else:  # an LP, whose `mip_dual_bound` is a meaningless 0
            bound = info.objective_function_value if status == _Status.kOptimal else math.inf
        return Outcome(
            "optimal" if status == _Status.kOptimal else "stopped",
            solution,
            bound if math.isfinite(bound) else None,
            highs.getNumNz() + 10 * max(info.simplex_iteration_count, 0),
        )


def _options(request: Request) -> dict[str, Any]:
    options: dict[str, Any] = {
        "time_limit": request.seconds_left,
        "mip_abs_gap": 0.0,
        "mip_rel_gap": request.gap,
        "random_seed": request.seed,
        "presolve": "choose" if request.presolve else "off",
    }
    if request.strict:
        names = "mip_feasibility_tolerance", "primal_feasibility_tolerance"
        options |= dict.fromkeys(names, TOLERANCES[True])
    options |= _LIGHT if request.light else {}
    return options if request.explore else options | _PROVING


def _run_with(callbacks: Callbacks, highs: Any, clock: _Clock) -> None:
    def tick(event: Any) -> None:
        if math.isfinite(event.data_out.mip_dual_bound):
            callbacks.on_bound(event.data_out.mip_dual_bound)
        event.interrupt(clock.would_overrun() or callbacks.should_stop())

    def suggest(better_start: Callable[[int], Any], event: Any) -> None:
        with clock.excused():
            values = better_start(event.data_out.mip_node_count)
        if values is not None:
            event.data_in.setSolution(values)

    errors: list[Exception] = []  # HiGHS would swallow them

    def listen(callback: Callable[[Any], None], event: Any) -> None:
        try:
            callback(event)
        except Exception as error:
            errors.append(error)
            raise

    if callbacks.better_start:
        highs.cbMipUserSolution += partial(listen, partial(suggest, callbacks.better_start))
    highs.cbMipImprovingSolution += partial(
        listen, lambda event: callbacks.on_solution(np.array(event.data_out.mip_solution))
    )
    highs.cbMipInterrupt += partial(listen, tick)
    highs.cbSimplexInterrupt += lambda event: event.interrupt(callbacks.should_stop())
    try:
        run_highs(highs)
    finally:
        if errors:
            raise errors[0]


# --------------------------------------------------------------------------------------------------
# Plans near the optimum of the LP relaxation, for a model whose relaxation is tight.
#
# Most plan variables that the LP leaves at 0 stay there. Those with the least reduced costs are
# kept, and HiGHS solves that much smaller model. It supplies plans, and never a bound.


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
