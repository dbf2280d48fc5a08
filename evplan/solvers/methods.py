"""Every method that `solve` takes, by name."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from typing import Any

from evplan.core import Reason, Run, Strict
from evplan.heuristics import HEURISTICS, Algorithm, Parameters, run_search
from evplan.models import Problem
from evplan.solvers.bounding import LEAST_SECONDS, bound_beside
from evplan.solvers.opening import bound_quickly, make_spare_plan, set_baseline_aside
from evplan.solvers.partner import load_search
from evplan.solvers.strategy import ExactParameters, auto, auto_searches, exact, exact_searches

_MODEL_MODULES = ("evplan.solvers.exact_loop", "evplan.solvers.diagnosis")


@dataclass(frozen=True)
class Method:
    """A way to solve: a function of a Run and of its parameters, which returns why it stopped."""

    solve: Callable[[Run[Problem], Any], Reason]
    parameters: type[Strict]
    summary: str
    uses_model: bool = False
    searches: Callable[[Problem, Any], bool] = lambda *_: True
    takes_second_core: bool = False

    def prepare(self, problem: Problem, parameters: Any) -> None:
        """Import the libraries that will be needed, before the clock starts."""
        if self.searches(problem, parameters):
            load_search(problem, local=self.uses_model or parameters.local_search)
        if self.uses_model:
            for module in _MODEL_MODULES:
                import_module(module)
            problem.model.function("build")

    def begin(self, run: Run[Problem], parameters: Any) -> None:
        """Do what comes before `solve`, on the clock."""
        if self.uses_model:
            set_baseline_aside(run)
        if self.searches(run.problem, parameters):
            make_spare_plan(run)
        bound_quickly(run)


def _heuristic(algorithm: Algorithm, run: Run[Problem], parameters: Parameters) -> Reason:
    limits = run.limits
    if reason := run.problem.proof.infeasibility_reason():  # only `exact` and `auto` say infeasible
        run.note(reason)
        return "stalled"
    spend = limits.spend and "generations" not in parameters.model_fields_set
    share = limits.bound_share
    set_aside = share * limits.seconds * (share * limits.seconds >= LEAST_SECONDS)
    stopped_by = run_search(
        run,
        algorithm,
        parameters,
        evaluations=limits.evaluations,
        seconds=run.remaining - set_aside,
        spend=spend,
    )
    bound_beside(run, min(run.seconds * share / (1 - share), run.remaining))
    return "interrupt" if run.interrupted else stopped_by


METHODS = {
    "auto": Method(
        auto,
        ExactParameters,
        "Search, bounds and exact, as the size and the time allow (the default)",
        uses_model=True,
        searches=auto_searches,
        takes_second_core=True,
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
