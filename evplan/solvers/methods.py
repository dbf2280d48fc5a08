"""Every method that `solve` takes, by name."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from typing import Any

from evplan.core import Reason, Run, Strict
from evplan.heuristics import HEURISTICS, Algorithm, Parameters, run_search
from evplan.models import Problem
from evplan.solvers.strategy import ExactParameters, auto, auto_searches, exact, exact_searches

_MODEL_MODULES = ("evplan.solvers.exact_loop", "evplan.solvers.diagnosis", "scipy.sparse")


@dataclass(frozen=True)
class Method:
    """A way to solve: a function of a Run and of its parameters, which returns why it stopped."""

    solve: Callable[[Run[Problem], Any], Reason]
    parameters: type[Strict]
    summary: str
    uses_model: bool = False
    searches: Callable[[Problem, Any], bool] = lambda *_: True

    def prepare(self, problem: Problem, parameters: Any) -> None:
        """Import the libraries that will be needed, before the clock starts."""
        modules = _MODEL_MODULES * self.uses_model
        if self.searches(problem, parameters):
            free = self.uses_model or parameters.local_search
            modules += problem.search.slow_imports + problem.search.local_search_imports * free
        for module in modules:
            import_module(module)
        if self.uses_model:
            problem.model.function("build")


def _heuristic(algorithm: Algorithm, run: Run[Problem], parameters: Parameters) -> Reason:
    limits = run.limits
    if reason := run.problem.proof.infeasibility_reason():  # only `exact` and `auto` say infeasible
        run.note(reason)
        return "stalled"
    spend = limits.spend and "generations" not in parameters.model_fields_set
    return run_search(
        run,
        algorithm,
        parameters,
        evaluations=limits.evaluations,
        seconds=run.remaining,
        spend=spend,
    )


METHODS = {
    "auto": Method(
        auto,
        ExactParameters,
        "Search, bounds and exact, as the size and the time allow (the default)",
        uses_model=True,
        searches=auto_searches,
    ),
    "exact": Method(
        exact,
        ExactParameters,
        "The Pyomo model on a MILP solver, with cuts, to a proof",
        uses_model=True,
        searches=exact_searches,
    ),
    **{
        name: Method(partial(_heuristic, each.algorithm), each.parameters, each.summary)
        for name, each in HEURISTICS.items()
    },
}
