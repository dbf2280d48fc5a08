"""Every method that `solve` takes, by name."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from typing import Any

from evplan._run import Reason, Run
from evplan.heuristics._driver import Algorithm, Parameters, search
from evplan.heuristics._registry import HEURISTICS
from evplan.instances._schema import Strict
from evplan.models._problem import Problem
from evplan.solvers import _auto

_MODEL_MODULES = ("evplan.solvers._exact", "evplan.solvers._diagnosis", "scipy.sparse")


@dataclass(frozen=True)
class Method:
    solve: Callable[[Run, Any], Reason]
    parameters: type[Strict]
    summary: str
    uses_model: bool = False
    searches: Callable[[Problem, Any], bool] = lambda *_: True

    def prepare(self, problem: Problem, parameters: Any) -> None:
        """Import the libraries that will be needed, before the clock starts."""
        modules = _MODEL_MODULES * self.uses_model
        if self.searches(problem, parameters):
            free = self.uses_model or parameters.free
            modules += problem.search_modules + problem.free_modules * free
        for module in modules:
            import_module(module)
        if self.uses_model:
            problem.formulation()


def _heuristic(algorithm: Algorithm, run: Run, parameters: Parameters) -> Reason:
    limits = run.limits
    if obstacle := run.problem.obstacle():  # only `exact` and `auto` say infeasible
        run.note(obstacle)
        return "stalled"
    spend = limits.spend and "generations" not in parameters.model_fields_set
    return search(
        run,
        algorithm,
        parameters,
        evaluations=limits.evaluations,
        seconds=run.remaining,
        spend=spend,
    )


METHODS = {
    "auto": Method(
        _auto.auto,
        _auto.ExactParameters,
        "Search, bounds and exact, as the size and the time allow (the default)",
        uses_model=True,
        searches=_auto.auto_searches,
    ),
    "exact": Method(
        _auto.exact,
        _auto.ExactParameters,
        "The Pyomo model on HiGHS, with cuts, to a proof",
        uses_model=True,
        searches=_auto.exact_searches,
    ),
    **{
        name: Method(partial(_heuristic, each.algorithm), each.parameters, each.summary)
        for name, each in HEURISTICS.items()
    },
}
