"""A linear Pyomo model, compiled to matrices and scaled for a solver's back end.

A starting plan is first completed, in a separate solve, with values for all the other variables.
Given a partial start, HiGHS would report the bound of its restricted solve as if it were the true
one.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.core import Var

from evplan.algebra.components import members_of, relaxation_of, role_of, value_range
from evplan.algebra.matrices import Matrices, ensure_within, widened
from evplan.algebra.standard_form import NotLinear, StandardForm, standard_form
from evplan.core import NOISE, ROUNDING, Bools, Floats, Ints, PlanValues, SolverError
from evplan.solvers.backend import TOLERANCES, Backend, Callbacks, Outcome, Request
from evplan.solvers.catalogue import backend_for
from evplan.solvers.highs import dives
from evplan.solvers.scaling import (
    Scaling,
    is_wide,
    scaling,
    tightened,
    without_faint_terms,
    without_fixed,
)

_VISIBLE = 4.0  # a scaled objective, beside which a solver's absolute 1e-6 is within our gap
_RESOLVED = 1e9  # the span of numbers that a solver can tell apart, at best
_UNSCALED = 1e3  # a factor that values of 1e8 need, whose last digit is near the solver's tolerance


class _Scaled:
    """A model as a solver has it."""

    def __init__(
        self, backend: Callable[[Matrices], Backend], matrices: Matrices, scale: Scaling
    ) -> None:
        self.scale, m = scale, without_faint_terms(scale.applied(matrices))
        ensure_within(m.value, m.cost)
        self.largest_cost = np.abs(m.cost).max()
        self.backend = backend(m)

    def resolves(self, objective: float) -> bool:
        size = abs(objective) * self.scale.objective
        return not self.largest_cost or size >= max(_VISIBLE, 100 * self.largest_cost / _RESOLVED)

    def solve(self, request: Request, held: dict[int, float]) -> Outcome:
        """Run the solver. `held` and the outcome are in the model's own units."""
        scale = self.scale
        held = {column: value / scale.columns[column] for column, value in held.items()}
        found = self.backend.solve(replace(request, held=held))
        return replace(
            found,
            solution=None if found.solution is None else scale.columns * found.solution,
            bound=None if found.bound is None else found.bound / scale.objective,
        )


class Milp:
    """A linear Pyomo model, compiled for HiGHS or for another `solver`.

    `best` is a valid plan's objective. It sets the scale, and plans that are worse may be left out.
    A model is `scored` if a scorer of its own judges its plans, whose allowances its rows then get.
    A nonlinear model is relaxed in place. If only SCIP can take what is left, that is the `solver`.
    """

    def __init__(
        self, model: Any, best: float | None = None, *, scored: bool = False, solver: str = "highs"
    ) -> None:
        self.model, self.best, self._scored = model, best, scored
        form, self.relaxation = _linear_form(model, for_scip=solver == "scip")
        self.is_general = bool(self.relaxation and self.relaxation.general)
        """Whether the solver is given nonlinear rows too."""
        self.solver = "scip" if self.is_general else solver
        self._columns: list[Any] = form.columns if form else []
        self._rows: list[Any] = form.rows if form else []
        self._position = {id(var): column for column, var in enumerate(self._columns)}
        self._possible = form is not None and (scored or self._idle_have_values())
        if form is not None:
            self._matrices = form.matrices
        self._idle: dict[str, dict[Any, float]] = {}
        self._named: dict[str, tuple[list[Any], Ints]] = {}
        self._versions: dict[tuple[bool, bool], _Scaled] = {}

    def recompiled(self) -> "Milp":
        """The model as it is now, such as with new cuts, under the same settings."""
        return Milp(self.model, self.best, scored=self._scored, solver=self.solver)

    def _idle_have_values(self) -> bool:
        """Pyomo drops a variable that no row uses, even if its bounds leave it no value."""
        idle = (v for v in self.model.component_data_objects(Var) if id(v) not in self._position)
        return all(low <= high for low, high in map(value_range, idle))

    @property
    def nonzeros(self) -> int:
        return len(self._matrices.value) if self._possible else 0

    @cached_property
    def _written(self) -> Bools:
        """The rows that are judged as the modeller wrote them: all, or those of the rules."""
        if not self._scored:
            return np.ones(len(self._rows), bool)
        blocks = self.model.block_data_objects()
        rules = {id(each) for each in blocks if role_of(each) == "rules"}
        return np.array([id(row.parent_block()) in rules for row in self._rows], bool)

    @cached_property
    def is_wide(self) -> bool:
        """Whether it has numbers of very different sizes, which a better `best` may remove."""
        return self._possible and not self.is_general and is_wide(self._matrices)

    @cached_property
    def _stated(self) -> Floats:
        stated = np.zeros(len(self._rows))
        for at in np.flatnonzero(self._written & self._scored):
            row = self._rows[at]
            stated[at] = max(abs(row.lb or 0), abs(row.ub or 0))
        return stated

    def _widened(self, strict: bool) -> Matrices:
        return widened(
            self._matrices, self._written, self._stated, TOLERANCES[strict], scored=self._scored
        )

    def _scaled(self, strict: bool, *, tighten: bool = True) -> _Scaled:
        if (strict, tighten) not in self._versions:
            m = self._widened(strict)
            if self.is_general:  # whose nonlinear rows are in the model's own units
                scale = Scaling(np.ones(len(m.floor)), np.ones(len(m.cost)), 1.0)
            else:
                m = tightened(m, self.best) if tighten else m
                scale = scaling(m, self.best)
            self._versions[strict, tighten] = _Scaled(self._backend, m, scale)
        return self._versions[strict, tighten]

    def _backend(self, m: Matrices) -> Backend:
        if not self.is_general:
            return backend_for(self.solver, m)
        from evplan.solvers.scip import NonlinearRows, Scip

        return Scip(m, NonlinearRows(self.relaxation, self._position))

    @property
    def has_tangents(self) -> bool:
        """Whether the model has convex terms, for which `Cuts` adds rows."""
        return bool(self.relaxation and self.relaxation.has_tangents)

    def polished(self, solution: Floats) -> Floats:
        """The solution, with its continuous values moved until they keep the convex rows too."""
        return self.relaxation.polished(self._columns, solution) if self.relaxation else solution

    def is_at_a_pole(self, solution: Floats) -> bool:
        return bool(self.relaxation and self.relaxation.is_at_a_pole(self._columns, solution))

    def resolves(self, bound: float, *, strict: bool = False) -> bool:
        """Whether the scale is fine enough to trust this bound. If not, compile with a `best`."""
        return not self._columns or self.is_general or self._scaled(strict).resolves(bound)

    def rounded(self, bound: float) -> float:
        """A bound, tightened to the next objective that a solution can have."""
        return self._matrices.rounded(bound)

    def noise(self, solution: Floats) -> float:
        """The rounding error in a solution's objective."""
        m = self._matrices
        return NOISE * float(np.abs(m.cost) @ np.abs(solution) + abs(m.offset))

    def widest_row(self) -> tuple[Any, float] | None:
        """The row whose coefficients span the most, and that span, if it is too much to resolve."""
        if not self.nonzeros or (spans := self._matrices.spans).max() < _RESOLVED:
            return None
        # A built-in row may span much through its units alone, which scaling puts right.
        scaled = scaling(self._matrices).applied(self._matrices).spans
        spans = np.where(self._written | (scaled >= _RESOLVED), spans, 0)
        if self.relaxation:  # whose rows the user cannot change
            spans[[row.parent_block() is self.relaxation.block for row in self._rows]] = 0
        at = int(spans.argmax())
        return (self._rows[at], float(spans[at])) if spans[at] >= _RESOLVED else None

    def _variable(self, name: str) -> tuple[list[Any], Ints]:
        """A variable's indices and their columns. One that no row or cost uses has no column."""
        if name not in self._named:
            at, members = self._position, members_of(self.model, name)
            used = {i: at[id(v)] for i, v in members.items() if id(v) in at}
            idle = {i: _resting(v) for i, v in members.items() if i not in used}
            self._idle[name] = {index: value for index, value in idle.items() if value}
            self._named[name] = list(used), np.array(list(used.values()), dtype=int)
        return self._named[name]

    def read(self, solution: Floats, names: Sequence[str]) -> PlanValues:
        """The nonzero values of the named variables, with integers rounded."""
        values, m = {}, self._matrices
        for name in names:
            indices, columns = self._variable(name)
            found = solution[columns]
            inside = found.clip(m.low[columns], m.high[columns])
            found = np.where(m.integer[columns], found.round(), inside)
            values[name] = {
                indices[i]: float(found[i]) for i in np.flatnonzero(found)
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
        light: bool = False,
        start: PlanValues | None = None,
        zeros: Sequence[Any] = (),
        fixed: PlanValues | None = None,
        partly_fixed: PlanValues | None = None,
        on_solution: Callable[[Floats], None] = lambda _: None,
        on_bound: Callable[[float], None] = lambda _: None,
        should_stop: Callable[[], bool] = lambda: False,
        better_start: Callable[[int], PlanValues | None] | None = None,
    ) -> Outcome:
        """Run the solver. `strict` narrows its feasibility tolerances, at some cost in speed.

        Unless it is to `explore`, HiGHS puts nearly all of its work into the bound. On a `light`
        model, it spends less on cuts and heuristics.
        For this solve alone, `zeros` are held at 0 and the plan variables at `fixed`.
        An index that `fixed` leaves out is 0, and one that `partly_fixed` leaves out is free.
        `better_start` is asked now and then, and is told the nodes so far.
        """
        if not self._possible:
            return Outcome("infeasible")
        if not self._columns:
            return Outcome("optimal", np.zeros(0), self._matrices.offset)
        deadline = time.perf_counter() + seconds
        request = Request(
            deadline, float(gap), seed % 2**31, strict, presolve, explore, light=light
        )
        held = {self._position[id(var)]: 0.0 for var in zeros if id(var) in self._position}
        held |= self._by_column(fixed or {})
        for name, given in (partly_fixed or {}).items():
            pairs = zip(*self._variable(name), strict=True)
            held.update((int(column), given[index]) for index, column in pairs if index in given)
        if fixed and self.is_wide:
            return self._solve_rest(held, request)
        scaled = self._scaled(strict, tighten=not held)
        scale = scaled.scale

        def completed(plan: PlanValues | None) -> Floats | None:
            """HiGHS would complete a partial start itself, but it reports the bound of that solve
            through the same callback as the true one, which would "prove" the start optimal."""
            if not plan or not scaled.backend.takes_start:
                return None
            try:
                solution = scaled.solve(request, self._by_column(plan)).solution
            except SolverError:  # a start is only a help
                return None
            return None if solution is None else solution / scale.columns

        callbacks = Callbacks(
            lambda values: on_solution(scale.columns * values),
            lambda bound: on_bound(bound / scale.objective),
            should_stop,
            (lambda nodes: completed(better_start(nodes))) if better_start else None,
        )
        return scaled.solve(replace(request, start=completed(start), callbacks=callbacks), held)

    def dive(self, names: Sequence[str], seconds: float) -> Iterator[PlanValues]:
        """Values of the named plan variables near the optimum of the LP relaxation."""
        if not self.nonzeros or self.is_general:
            return
        deadline, m = time.perf_counter() + seconds, self._widened(strict=False)
        plan, scale = np.concatenate([self._variable(name)[1] for name in names]), scaling(m)
        for solution in dives(scale.applied(m), plan, lambda: deadline - time.perf_counter()):
            yield self.read(solution, names)

    def _by_column(self, plan: PlanValues) -> dict[int, float]:
        held: dict[int, float] = {}
        for name, given in plan.items():
            indices, columns = self._variable(name)
            held.update(zip(columns.tolist(), (given.get(i, 0.0) for i in indices), strict=True))
        return held

    def _solve_rest(self, held: dict[int, float], request: Request) -> Outcome:
        """Scale afresh without the plan, whose big-Ms and prohibitive costs would hide the rest."""
        m = without_fixed(self._widened(request.strict).holding(held))
        outcome = self._solve_rescaled(m, request, plan_fixed=True)
        # What was taken for a big-M may be a limit that binds, at a size that needs scaling.
        missed = (scaling(m).columns / scaling(m, plan_fixed=True).columns).max()
        if outcome.status in ("stopped", "unbounded") or missed < _UNSCALED:
            return outcome
        other = self._solve_rescaled(m, request, plan_fixed=False)
        if other.solution is None or not m.keeps_rows(other.solution, ROUNDING):
            return outcome  # so coarse a scale can hide a broken row
        if outcome.solution is None:
            return other
        gain = m.sign * m.cost @ (outcome.solution - other.solution)
        return other if gain > self.noise(other.solution) else outcome

    def _solve_rescaled(self, m: Matrices, request: Request, *, plan_fixed: bool) -> Outcome:
        """Solve, and once more if the objective turns out too small for its scale."""
        objective = None
        while True:
            scaled = _Scaled(self._backend, m, scaling(m, objective, plan_fixed=plan_fixed))
            outcome = scaled.solve(request, {})
            if objective is not None or outcome.bound is None or scaled.resolves(outcome.bound):
                return outcome
            objective = outcome.bound


def _linear_form(model: Any, *, for_scip: bool) -> tuple[StandardForm | None, Any]:
    """The model's matrices, and its Relaxation if it needs one."""
    if (relaxation := relaxation_of(model)) is None:
        with suppress(NotLinear):
            return standard_form(model), None
        from evplan.algebra.relaxation import (
            Relaxation,  # with scipy, which a linear model is spared
        )

        relaxation = Relaxation(model, for_scip=for_scip)
        relaxation.tighten_root()
    return standard_form(model, also=relaxation.unlisted_variables), relaxation


def _resting(var: Any) -> float:
    """Without a column, a variable is fixed, or may as well be as near 0 as its bounds allow."""
    low, high = value_range(var)
    return float(min(max(0, low), high))
