"""Any other solver as a back end, through Pyomo's interface. It reports only when it has ended."""

from __future__ import annotations

import io
import math
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept

from evplan.algebra.matrices import Matrices
from evplan.core import Floats, InputError, SolverError
from evplan.solvers.backend import TOLERANCES, Outcome, Request

if TYPE_CHECKING:
    from evplan.solvers.catalogue import PyomoSolver

_STOPPED = ("maxTimeLimit", "userInterrupt", "intermediateNonInteger")
_MOST_SECONDS = 1e6  # GLPK counts milliseconds in 32 bits
_LOG_RELATIVE, _LOG_ABSOLUTE = 1e-5, 1e-3  # the rounding of a bound that Pyomo reads from a log


def interface_to(solver: PyomoSolver) -> Any:
    """A new Pyomo interface to the solver, or an InputError that says how to install it."""
    if name := next(filter(_is_available, solver.interfaces), None):
        return pyo.SolverFactory(name)
    raise InputError(f"solver: {solver.name} is not installed. Install it with: {solver.install}")


@cache
def _is_available(interface: str) -> bool:
    with LoggingIntercept(io.StringIO(), "pyomo"):
        return bool(pyo.SolverFactory(interface).available(exception_flag=False))


class ThroughPyomo:
    """The scaled matrices as a Pyomo model again, so that every solver sees the same numbers."""

    def __init__(self, solver: PyomoSolver, matrices: Matrices) -> None:
        self._solver, self._matrices = solver, matrices
        self.takes_start: bool = interface_to(solver).warm_start_capable()

    def solve(self, request: Request) -> Outcome:
        m = self._matrices.holding(request.held)
        if (model := _minimisation(m, request)) is None:
            return Outcome("infeasible")
        if _must_stop(request):
            return Outcome("stopped")
        interface = interface_to(self._solver)
        interface.options.update(self._options(request))
        start = {} if request.start is None else {"warmstart": True}
        with LoggingIntercept(io.StringIO(), "pyomo"):
            try:
                results = interface.solve(model, load_solutions=False, **start)
                solution = _solution(model, results, m)
            except Exception as error:  # each solver has errors of its own, as for a licence
                if _must_stop(request):  # Ctrl-C reaches the solver's process too
                    return Outcome("stopped")
                reason = " ".join(str(error).split())[:300]
                raise SolverError(f"The solver, {self._solver.name}, failed: {reason}") from None
        ending = str(results.solver.termination_condition)
        for words, meaning in self._solver.endings.items():
            ending = meaning if words in interface._log else ending
        if ending == "optimal" and solution is not None:
            bound = _proven_at_optimum(results.problem, request.gap, m, solution)
            return Outcome("optimal", solution, m.sign * bound, len(m.value))
        # At its time limit, Xpress says only that it has a solution which is not proven.
        if ending in _STOPPED or (
            ending == "other" and solution is not None and _must_stop(request)
        ):
            proven = _proven_so_far(results.problem)
            return Outcome("stopped", solution, proven and m.sign * proven, len(m.value))
        if _must_stop(request):  # CBC says "infeasible" if it is stopped in its presolve
            return Outcome("stopped", solution)
        if ending in ("infeasible", "unbounded"):
            return Outcome("infeasible" if ending == "infeasible" else "unbounded")
        if request.presolve:  # the loop tries again without
            return Outcome("failed", solution)
        raise SolverError(f"The solver, {self._solver.name}, failed: it ended with '{ending}'.")

    def _options(self, request: Request) -> dict[str, Any]:
        solver = self._solver
        options = solver.always | {
            solver.time_limit: math.ceil(min(request.seconds_left, _MOST_SECONDS)) or 1,
            solver.gap: request.gap,
            solver.seed: request.seed % 10**9 + 1,  # for CBC, 0 means the time of day
        }
        if solver.threads:
            options[solver.threads] = 1
        if request.strict:
            options |= dict.fromkeys(solver.tolerances, TOLERANCES[True])
        return options if request.presolve else options | solver.no_presolve


def _must_stop(request: Request) -> bool:
    return not request.seconds_left or bool(request.callbacks and request.callbacks.should_stop())


def _minimisation(m: Matrices, request: Request) -> Any:
    """None if it plainly has no solution. Interfaces disagree on the sign of a maximum's bound."""
    if (m.low > m.high).any():
        return None
    model = pyo.ConcreteModel()
    model.x = pyo.Var(
        range(len(m.cost)),
        within=lambda _, j: pyo.Integers if m.integer[j] else pyo.Reals,
        bounds=lambda _, j: (float(m.low[j]), float(m.high[j])),
    )
    x = list(model.x.values())
    if request.start is not None:
        start = np.where(m.integer, request.start.round(), request.start)
        model.x.set_values(dict(enumerate(start.tolist())), skip_validation=True)
    # As a variable, the constant counts in every solver's gap and bound.
    model.one = pyo.Var(bounds=(1, 1), initialize=1)
    costs = pyo.quicksum(cost * x[j] for j, cost in enumerate((m.sign * m.cost).tolist()) if cost)
    model.cost = pyo.Objective(expr=costs + m.sign * m.offset * model.one)
    model.rows, tolerance = pyo.ConstraintList(), TOLERANCES[request.strict]
    for floor, entries, ceiling in m.rows():
        if entries:
            body = pyo.quicksum(a * x[j] for j, a in entries)
            model.rows.add(body == floor if floor == ceiling else (floor, body, ceiling))
        elif floor > tolerance or ceiling < -tolerance:
            return None
    return model


def _solution(model: Any, results: Any, m: Matrices) -> Floats | None:
    if not len(results.solution) or not results.solution(0).variable:
        return None
    results.solver.status = pyo.SolverStatus.ok  # or Pyomo refuses the plan of a stopped solve
    model.solutions.load_from(results)
    values = np.array([var.value or 0.0 for var in model.x.values()]).clip(m.low, m.high)
    # A solver that was stopped may hand back the solution of a relaxation.
    return values if (np.abs(values - values.round())[m.integer] < 1e-4).all() else None


def _proven_at_optimum(reported: Any, gap: float, m: Matrices, solution: Floats) -> float:
    """An optimum proves only the gap that was asked for, though Pyomo may report a gap of 0."""
    objective = _finite(reported.upper_bound)
    if objective is None:
        objective = m.sign * (float(m.cost @ solution) + m.offset)
    return objective - abs(objective) * gap / (1 - gap)  # some divide their gap by the bound


def _proven_so_far(reported: Any) -> float | None:
    """A stopped solver's bound, unless it is a mere copy of the best objective."""
    bound, objective = _finite(reported.lower_bound), _finite(reported.upper_bound)
    if bound is None or (objective is not None and bound >= objective):
        return None
    return bound - _LOG_RELATIVE * abs(bound) - _LOG_ABSOLUTE


def _finite(number: Any) -> float | None:
    return float(number) if isinstance(number, int | float) and abs(number) < 1e20 else None
