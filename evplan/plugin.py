"""evplan as one of Pyomo's solvers.

import evplan.plugin

results = pyo.SolverFactory("evplan").solve(model, options={"time_limit": 10})
pyo.assert_optimal_termination(results)
"""

import inspect
from typing import Any, Self

from pyomo.common.collections import Bunch
from pyomo.environ import Suffix, Var
from pyomo.opt import Solution, SolverFactory, SolverResults, SolverStatus, TerminationCondition

import evplan
from evplan.algebra.expressions import with_deep_stack
from evplan.core import InputError, suggest

__all__ = ["Evplan"]

_OPTIONS = [name for name in inspect.signature(evplan.solve).parameters if name != "instance"]
_ENDINGS = {
    "optimal": (SolverStatus.ok, TerminationCondition.optimal),
    "feasible": (SolverStatus.ok, TerminationCondition.feasible),
    "infeasible": (SolverStatus.warning, TerminationCondition.infeasible),
    "no-plan": (SolverStatus.aborted, TerminationCondition.noSolution),
}


@SolverFactory.register("evplan", doc="A plan for any model, with its proven gap")
class Evplan:
    """Its options are the keywords of `evplan.solve`, such as `method` and `time_limit`."""

    name = "evplan"

    def __init__(self, *, options: dict[str, Any] | None = None, **more: Any) -> None:
        self.options = Bunch(**(options or {}), **more)
        self.result: evplan.Result | None = None
        """evplan's own account of the latest solve."""

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        return tuple(map(int, evplan.__version__.split(".")[:3]))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        return

    def solve(
        self,
        model: Any,
        *,
        tee: bool = False,
        timelimit: float | None = None,
        load_solutions: bool = True,
        symbolic_solver_labels: bool = True,
        options: dict[str, Any] | None = None,
        **more: Any,
    ) -> Any:
        """Solve the model and, with `load_solutions`, leave the best plan in its variables.

        Otherwise `model.solutions.load_from(results)` does so. Labels are always the model's own.
        """
        if not more.get("keepfiles"):  # there are none to keep
            more.pop("keepfiles", None)
        given = {
            "progress": tee,
            "time_limit": timelimit,
            **self.options,
            **(options or {}),
            **more,
        }
        if unknown := [name for name in given if name not in _OPTIONS]:
            hint = suggest(unknown[0], _OPTIONS)
            raise InputError(f"'{unknown[0]}' is not an option of the solver evplan. {hint}")
        solved = model if load_solutions else with_deep_stack(model.clone)
        self.result = found = evplan.solve(solved, **given)

        results = SolverResults()
        if found.plan is not None and not load_solutions:
            results.solution.insert(_solution_of(solved))
        solver, problem = results.solver, results.problem
        solver.name, solver.wallclock_time = self.name, found.seconds
        solver.status, solver.termination_condition = _ENDINGS[found.status]
        if found.stopped_by == "time-limit" and found.status != "optimal":
            solver.termination_condition = TerminationCondition.maxTimeLimit
        solver.message = " ".join([str(found), *found.notes])
        ends = (
            (found.bound, found.objective)
            if found.sense == "min"
            else (found.objective, found.bound)
        )
        problem.sense = "minimize" if found.sense == "min" else "maximize"
        for name, value in zip(("lower_bound", "upper_bound"), ends, strict=True):
            if value is not None:
                setattr(problem, name, value)
        return results


def _solution_of(model: Any) -> Any:
    solution, dual = Solution(), model.component("dual")
    solution._cuid = False  # its keys are names
    for var in model.component_data_objects(Var):
        if var.value is not None:
            solution.variable[var.name] = {"Value": var.value}
    for row, price in dual.items() if isinstance(dual, Suffix) else ():
        solution.constraint[row.name] = {"Dual": price}
    return solution
