"""The one place that gives Pyomo models to HiGHS.

Pyomo compiles the model to matrices, which go to HiGHS in one call. Pyomo's own interfaces take
several times as long, and lose the best plan on Ctrl-C.
"""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Literal

import highspy
import numpy as np
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.core import Var
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler, StandardFormFormat

from evplan.core import Floats, InputError, Ints, PlanValues, SolverError
from evplan.models.lp import checked, new_highs, run_highs
from evplan.solvers.scaling import Scaling, scaling

_LARGEST = 1e15  # HiGHS refuses a larger coefficient
_Status = highspy.HighsModelStatus
_PROVING = {  # given a start that is nearly the best, these take a half to a fifth of the time
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pscost_minreliable": 2,
    "mip_find_analytic_centre": False,
}


@dataclass(frozen=True)
class Outcome:
    """How one run of HiGHS ended."""

    status: Literal["optimal", "infeasible", "unbounded", "stopped", "failed"]
    solution: Floats | None = None
    bound: float | None = None
    effort: int = 0
    """A measure of the work done that, unlike time, is the same in every run."""
    cut_early: bool = False
    """Whether it was stopped before the time limit, so as not to overrun it."""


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


class Milp:
    """A linear Pyomo model, compiled for HiGHS."""

    def __init__(self, model: Any) -> None:
        self.model = model
        try:
            form = LinearStandardFormCompiler().write(
                model, format=StandardFormFormat.MIXED_STANDARD_FORM, set_sense=None
            )
        except InfeasibleConstraintException:  # a row with no variable in it is false
            self._lp, self._columns = None, []
        except ValueError as error:  # such as an SOS, a disjunction or a product
            reason = " ".join(str(error).split())[:300]
            raise InputError(f"HiGHS takes linear rows alone. {reason}") from None
        else:
            (self._lp, self._scale), self._columns = _to_highs(form), form.columns
        self._position = {id(var): column for column, var in enumerate(self._columns)}
        self._idle: dict[str, dict[Any, float]] = {}
        self._named: dict[str, tuple[list[Any], Ints]] = {}

    @cached_property
    def nonzeros(self) -> int:
        return 0 if self._lp is None else int(self._lp.a_matrix_.start_[-1])

    def _variable(self, name: str) -> tuple[list[Any], Ints]:
        """A variable's indices and their columns. One that no row or cost uses has no column."""
        if name not in self._named:
            at = self._position
            used = {i: at[id(v)] for i, v in self.model.component(name).items() if id(v) in at}
            idle = {i: _resting(v) for i, v in self.model.component(name).items() if i not in used}
            self._idle[name] = {index: value for index, value in idle.items() if value}
            self._named[name] = list(used), np.array(list(used.values()), dtype=int)
        return self._named[name]

    def read(self, solution: Floats, names: Sequence[str]) -> PlanValues:
        """The nonzero values of the named integer variables."""
        values = {}
        for name in names:
            indices, columns = self._variable(name)
            whole = solution[columns].round()
            values[name] = {
                indices[i]: float(whole[i]) for i in np.flatnonzero(whole)
            } | self._idle[name]
        return values

    def load(self, solution: Floats) -> None:
        """Put a solution into the model's variables, those without a column included."""
        for var in self.model.component_data_objects(Var):
            if var.value is None:
                var.set_value(_resting(var), skip_validation=True)
        for var, value in zip(self._columns, solution.tolist(), strict=True):
            var.set_value(round(value) if var.is_integer() else value, skip_validation=True)

    def solve(
        self,
        *,
        seconds: float,
        gap: float = 0.0,
        seed: int = 0,
        strict: bool = False,
        presolve: bool = True,
        explore: bool = True,
        start: PlanValues | None = None,
        zeros: Sequence[Any] = (),
        fixed: PlanValues | None = None,
        on_solution: Callable[[Floats], None] = lambda _: None,
        on_bound: Callable[[float], None] = lambda _: None,
        should_stop: Callable[[], bool] = lambda: False,
        better_start: Callable[[int], PlanValues | None] | None = None,
    ) -> Outcome:
        """Run HiGHS. `strict` narrows its feasibility tolerances, at some cost in speed.

        Unless it is to `explore`, it puts nearly all of its work into the bound.
        For this solve alone, `zeros` are held at 0 and the plan variables at `fixed`.
        `better_start` is asked now and then, and is told the nodes so far.
        """
        if self._lp is None:
            return Outcome("infeasible")
        if not self._columns:
            return Outcome("optimal", np.zeros(0), self._lp.offset_ / self._scale.objective)
        clock, scale = _Clock(seconds), self._scale
        options: dict[str, Any] = {
            "mip_rel_gap": float(gap),
            "random_seed": seed % 2**31,
            "presolve": "choose" if presolve else "off",
        }
        if not explore:
            options |= _PROVING
        if strict:
            options |= {"mip_feasibility_tolerance": 1e-9, "primal_feasibility_tolerance": 1e-9}
        first = self._completed(start, self._highs(seconds, options)) if start else None
        highs = self._highs(clock.left, options)
        for column in (self._position[id(var)] for var in zeros if id(var) in self._position):
            checked(highs.changeColBounds(column, 0.0, 0.0), "a bound")
        self._fix(highs, fixed or {})
        if first is not None:
            every = np.arange(len(first), dtype=np.int32)
            checked(highs.setSolution(len(first), every, first / scale.columns), "the start")

        def tick(event: Any) -> None:
            if math.isfinite(event.data_out.mip_dual_bound):
                on_bound(event.data_out.mip_dual_bound / scale.objective)
            event.interrupt(clock.would_overrun() or should_stop())

        def suggest(event: Any) -> None:
            with clock.excused():
                plan = better_start and better_start(event.data_out.mip_node_count)
                values = self._completed(plan, self._highs(clock.left, options)) if plan else None
            if values is not None:
                event.data_in.setSolution(values / scale.columns)

        errors: list[Exception] = []  # HiGHS would swallow them

        def listen(callback: Callable[[Any], None], event: Any) -> None:
            try:
                callback(event)
            except Exception as error:
                errors.append(error)
                raise

        if better_start:
            highs.cbMipUserSolution += partial(listen, suggest)
        highs.cbMipImprovingSolution += partial(
            listen, lambda event: on_solution(scale.columns * event.data_out.mip_solution)
        )
        highs.cbMipInterrupt += partial(listen, tick)
        highs.cbSimplexInterrupt += lambda event: event.interrupt(should_stop())
        try:
            run_highs(highs)
        finally:
            if errors:
                raise errors[0]
        return replace(self._outcome(highs), cut_early=clock.cut_early)

    def _highs(self, seconds: float, options: dict[str, Any]) -> Any:
        highs = new_highs(mip_abs_gap=0.0, time_limit=max(float(seconds), 0.0), **options)
        checked(highs.passModel(self._lp), "the model")
        return highs

    def _completed(self, start: PlanValues, highs: Any) -> Floats | None:
        """A value for every variable, given the plan's.

        HiGHS would complete a partial start itself, but it reports the bound of that restricted
        solve through the same callback as the true one, which would "prove" the start optimal.
        """
        self._fix(highs, start)
        try:
            run_highs(highs)
        except SolverError:  # a start is only a help
            return None
        return self._outcome(highs).solution

    def _fix(self, highs: Any, plan: PlanValues) -> None:
        for name, given in plan.items():
            indices, columns = self._variable(name)
            values = np.array([given.get(index, 0.0) for index in indices], dtype=float)
            status = highs.changeColsBounds(len(values), columns.astype(np.int32), values, values)
            checked(status, "the plan")

    def _outcome(self, highs: Any) -> Outcome:
        status, info = highs.getModelStatus(), highs.getInfo()
        if status == _Status.kInfeasible:
            return Outcome("infeasible")
        if status == _Status.kUnbounded:
            return Outcome("unbounded")
        if status not in (_Status.kOptimal, _Status.kTimeLimit, _Status.kInterrupt):
            return Outcome("failed")
        found = info.primal_solution_status == highspy.kSolutionStatusFeasible
        solution = self._scale.columns * highs.getSolution().col_value if found else None
        if info.mip_node_count >= 0:
            bound = info.mip_dual_bound
        else:  # an LP, whose `mip_dual_bound` is a meaningless 0
            bound = info.objective_function_value if status == _Status.kOptimal else math.inf
        return Outcome(
            "optimal" if status == _Status.kOptimal else "stopped",
            solution,
            bound / self._scale.objective if math.isfinite(bound) else None,
            highs.getNumNz() + 10 * max(info.simplex_iteration_count, 0),
        )


def _resting(var: Any) -> float:
    """Without a column, a variable is fixed, or may as well be as near 0 as its bounds allow."""
    low, high = (var.value, var.value) if var.fixed else var.bounds
    return float(min(max(0, low or 0), math.inf if high is None else high))


def _to_highs(form: Any) -> tuple[Any, Scaling]:
    matrix, cost = form.A.tocsc(), form.c.toarray().ravel()
    rhs = np.asarray(form.rhs, dtype=float)
    _ensure_within(math.inf, matrix.data, cost, rhs)  # HiGHS would "solve" a model with a NaN
    integer = np.array([var.is_integer() for var in form.columns], dtype=bool)
    limits = np.array([var.bounds for var in form.columns], dtype=float).reshape(-1, 2)
    scale = scaling(matrix, rhs, cost, integer, limits)
    values = matrix.data * scale.rows[matrix.indices] * scale.columns.repeat(np.diff(matrix.indptr))
    cost, rhs = cost * scale.columns * scale.objective, rhs * scale.rows
    _ensure_within(_LARGEST, values, cost)
    side = np.array([row.bound_type for row in form.rows], dtype=int)
    kinds = highspy.HighsVarType

    lp = highspy.HighsLp()
    lp.num_row_, lp.num_col_ = matrix.shape
    lp.col_cost_, lp.offset_ = cost, float(form.c_offset[0]) * scale.objective
    if not form.objectives[0].is_minimizing():
        lp.sense_ = highspy.ObjSense.kMaximize
    lp.col_lower_ = np.where(np.isnan(limits[:, 0]), -np.inf, limits[:, 0]) / scale.columns
    lp.col_upper_ = np.where(np.isnan(limits[:, 1]), np.inf, limits[:, 1]) / scale.columns
    lp.row_lower_ = np.where(side <= 0, rhs, -np.inf)
    lp.row_upper_ = np.where(side >= 0, rhs, np.inf)
    lp.integrality_ = [kinds.kInteger if whole else kinds.kContinuous for whole in integer]
    lp.a_matrix_.format_ = highspy.MatrixFormat.kColwise
    lp.a_matrix_.start_, lp.a_matrix_.index_ = matrix.indptr, matrix.indices
    lp.a_matrix_.value_ = values
    return lp, scale


def _ensure_within(largest: float, *coefficients: Floats) -> None:
    if not all((np.abs(part) < largest).all() for part in coefficients):
        raise InputError(
            "The model has a coefficient that is not finite, or too large beside the others for "
            "HiGHS. Check the units of the largest inputs."
        )
