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
from pyomo.core import Var

from evplan.core import (
    NOISE,
    Bools,
    Floats,
    Ints,
    PlanValues,
    SolverError,
    whole_bounds,
)
from evplan.models.lp import checked, new_highs, run_highs
from evplan.solvers.matrices import Matrices, ensure_within, matrices_of, standard_form, widened
from evplan.solvers.scaling import Scaling, scaling
from evplan.solvers.tightening import is_wide, tightened, without_fixed

_TOLERANCES = {False: 1e-7, True: 1e-9}  # HiGHS's on a row, by default and if strict
_VISIBLE = 4.0  # a scaled objective, beside which HiGHS's absolute 1e-6 is within our gap
_RESOLVED = 1e9  # the span of numbers that HiGHS can tell apart, at best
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


class _Scaled:
    """A model as HiGHS takes it."""

    def __init__(self, matrices: Matrices, scale: Scaling) -> None:
        self.scale, m, kinds = scale, scale.applied(matrices), highspy.HighsVarType
        ensure_within(m.value, m.cost)
        self.largest_cost = np.abs(m.cost).max()
        self.lp = lp = highspy.HighsLp()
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

    def resolves(self, objective: float) -> bool:
        size = abs(objective) * self.scale.objective
        return not self.largest_cost or size >= max(_VISIBLE, 100 * self.largest_cost / _RESOLVED)

    def highs(self, seconds: float, options: dict[str, Any], held: dict[int, float]) -> Any:
        """A HiGHS with this model, and some columns held at the given values."""
        highs = new_highs(mip_abs_gap=0.0, time_limit=max(float(seconds), 0.0), **options)
        checked(highs.passModel(self.lp), "the model")
        columns = np.array(list(held), dtype=np.int32)
        values = np.array(list(held.values())) / self.scale.columns[columns]
        checked(highs.changeColsBounds(len(held), columns, values, values), "the plan")
        return highs

    def outcome(self, highs: Any) -> Outcome:
        status, info = highs.getModelStatus(), highs.getInfo()
        if status == _Status.kUnboundedOrInfeasible:  # with no objective, it cannot be unbounded
            every = np.arange(self.lp.num_col_, dtype=np.int32)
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
        solution = self.scale.columns * highs.getSolution().col_value if found else None
        if info.mip_node_count >= 0:
            bound = info.mip_dual_bound
        else:  # an LP, whose `mip_dual_bound` is a meaningless 0
            bound = info.objective_function_value if status == _Status.kOptimal else math.inf
        return Outcome(
            "optimal" if status == _Status.kOptimal else "stopped",
            solution,
            bound / self.scale.objective if math.isfinite(bound) else None,
            highs.getNumNz() + 10 * max(info.simplex_iteration_count, 0),
        )


class Milp:
    """A linear Pyomo model, compiled for HiGHS.

    `best` is a valid plan's objective. It sets the scale, and plans that are worse may be left out.
    A model is `scored` if a scorer of its own judges its plans, whose allowances its rows then get.
    """

    def __init__(self, model: Any, best: float | None = None, *, scored: bool = False) -> None:
        self.model, self.best, self._scored = model, best, scored
        form = standard_form(model)
        self._columns: list[Any] = form.columns if form else []
        self._rows: list[Any] = form.rows if form else []
        self._position = {id(var): column for column, var in enumerate(self._columns)}
        self._possible = form is not None and (scored or self._idle_have_values())
        if form is not None:
            self._matrices = matrices_of(form)
        self._idle: dict[str, dict[Any, float]] = {}
        self._named: dict[str, tuple[list[Any], Ints]] = {}
        self._versions: dict[tuple[bool, bool], _Scaled] = {}

    def _idle_have_values(self) -> bool:
        """Pyomo drops a variable that no row uses, even if its bounds leave it no value."""
        idle = (v for v in self.model.component_data_objects(Var) if id(v) not in self._position)
        return all(low <= high for low, high in map(_range, idle))

    @property
    def nonzeros(self) -> int:
        return len(self._matrices.value) if self._possible else 0

    @cached_property
    def _written(self) -> Bools:
        """The rows that are judged as the modeller wrote them: all, or those of the rules."""
        rules = self.model.component("rules")
        return np.array(
            [not self._scored or row.constraint.parent_block() is rules for row in self._rows], bool
        )

    @cached_property
    def is_wide(self) -> bool:
        """Whether it has numbers of very different sizes, which a better `best` may remove."""
        return self._possible and is_wide(self._matrices)

    def _widened(self, strict: bool) -> Matrices:
        return widened(self._matrices, self._written, _TOLERANCES[strict], scored=self._scored)

    def _scaled(self, strict: bool, *, tighten: bool = True) -> _Scaled:
        if (strict, tighten) not in self._versions:
            m = tightened(self._widened(strict), self.best) if tighten else self._widened(strict)
            self._versions[strict, tighten] = _Scaled(m, scaling(m, self.best))
        return self._versions[strict, tighten]

    def resolves(self, bound: float, *, strict: bool = False) -> bool:
        """Whether the scale is fine enough to trust this bound. If not, compile with a `best`."""
        return not self._columns or self._scaled(strict).resolves(bound)

    def noise(self, solution: Floats) -> float:
        """The rounding error in a solution's objective."""
        m = self._matrices
        return NOISE * float(np.abs(m.cost) @ np.abs(solution) + abs(m.offset))

    def widest_row(self) -> tuple[Any, float] | None:
        """The row whose coefficients span the most, and that span, if HiGHS cannot resolve it."""
        if not self.nonzeros or (spans := self._matrices.spans).max() < _RESOLVED:
            return None
        # A built-in row may span much through its units alone, which scaling puts right.
        scaled = scaling(self._matrices).applied(self._matrices).spans
        spans = np.where(self._written | (scaled >= _RESOLVED), spans, 0)
        at = int(spans.argmax())
        return (self._rows[at].constraint, float(spans[at])) if spans[at] >= _RESOLVED else None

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
        if not self._possible:
            return Outcome("infeasible")
        if not self._columns:
            return Outcome("optimal", np.zeros(0), self._matrices.offset)
        clock = _Clock(seconds)
        options: dict[str, Any] = {
            "mip_rel_gap": float(gap),
            "random_seed": seed % 2**31,
            "presolve": "choose" if presolve else "off",
        }
        if not explore:
            options |= _PROVING
        if strict:
            names = "mip_feasibility_tolerance", "primal_feasibility_tolerance"
            options |= dict.fromkeys(names, _TOLERANCES[strict])
        held = {self._position[id(var)]: 0.0 for var in zeros if id(var) in self._position}
        held |= self._by_column(fixed or {})
        if fixed and self.is_wide:
            return self._solve_rest(held, strict, clock, options)
        scaled = self._scaled(strict, tighten=not held)
        scale = scaled.scale

        def completed(plan: PlanValues) -> Floats | None:
            """HiGHS would complete a partial start itself, but it reports the bound of that solve
            through the same callback as the true one, which would "prove" the start optimal."""
            highs = scaled.highs(clock.left, options, self._by_column(plan))
            try:
                run_highs(highs)
                return scaled.outcome(highs).solution
            except SolverError:  # a start is only a help
                return None

        first = completed(start) if start else None
        highs = scaled.highs(clock.left, options, held)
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
                values = completed(plan) if plan else None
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
        return replace(scaled.outcome(highs), cut_early=clock.cut_early)

    def _by_column(self, plan: PlanValues) -> dict[int, float]:
        held: dict[int, float] = {}
        for name, given in plan.items():
            indices, columns = self._variable(name)
            held.update(zip(columns.tolist(), (given.get(i, 0.0) for i in indices), strict=True))
        return held

    def _solve_rest(
        self, held: dict[int, float], strict: bool, clock: _Clock, options: dict[str, Any]
    ) -> Outcome:
        """Scale afresh without the plan, whose big-Ms and prohibitive costs would hide the rest."""
        m = self._widened(strict)
        low, high = m.low.copy(), m.high.copy()
        low[list(held)] = high[list(held)] = list(held.values())
        m, objective = without_fixed(replace(m, low=low, high=high)), None
        while True:
            scaled = _Scaled(m, scaling(m, objective, plan_fixed=True))
            run_highs(highs := scaled.highs(clock.left, options, {}))
            outcome = scaled.outcome(highs)
            if objective is not None or outcome.bound is None or scaled.resolves(outcome.bound):
                return outcome
            objective = outcome.bound


def _range(var: Any) -> tuple[float, float]:
    low, high = (var.value, var.value) if var.fixed else var.bounds
    low, high = -math.inf if low is None else low, math.inf if high is None else high
    if var.is_integer() and (low % 1 > 0 or high % 1 > 0):
        low, high = map(float, whole_bounds(low, high))
    return low, high


def _resting(var: Any) -> float:
    """Without a column, a variable is fixed, or may as well be as near 0 as its bounds allow."""
    low, high = _range(var)
    return float(min(max(0, low), high))
