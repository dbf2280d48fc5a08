"""Every method that `solve` takes, by name."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from typing import Any

from evplan._errors import InputError
from evplan._run import Reason, Run
from evplan.heuristics._driver import Algorithm, Parameters, search
from evplan.heuristics._registry import HEURISTICS
from evplan.instances._schema import Count, Strict
from evplan.models._problem import Problem

_MOST_VARIABLES = 1_000_000  # about 4 GB in Pyomo and HiGHS
_ALWAYS = 10_000  # a model this small is always worth trying
_QUICK_SHARE = 0.1  # of the time limit
_BOUND_SHARE = 0.05


class ExactParameters(Strict):
    patience: Count = 3
    """Rounds of cuts that may pass without narrowing the gap by a tenth. More if they are cheap."""
    form: str | None = None
    """Which of the problem's formulations to solve, where it has several."""


@dataclass(frozen=True)
class Method:
    solve: Callable[[Run, Any], Reason]
    parameters: type[Strict]
    summary: str
    uses_model: bool = False
    searches: bool = True

    def prepare(self, problem: Problem) -> None:
        """Import the libraries that will be needed, before the clock starts."""
        for_model = ("evplan.solvers._exact", "evplan.solvers._diagnosis", "scipy.sparse")
        for module in for_model * self.uses_model + problem.search_modules * self.searches:
            import_module(module)
        free = getattr(self.parameters, "free", False) or (
            self.solve is _auto and _is_large(problem)
        )
        for module in problem.free_modules * free:
            import_module(module)
        if self.uses_model:
            problem.formulation()


def ensure_buildable(problem: Problem) -> None:
    if (size := problem.model_size()) > _MOST_VARIABLES:
        raise InputError(
            f"The exact model would have about {size:,} terms, past the limit of "
            f"{_MOST_VARIABLES:,}. Use the method auto or memetic, which search instead "
            "and report a bound."
        )


def _exact(run: Run, parameters: ExactParameters) -> Reason:
    from evplan.solvers._diagnosis import diagnose
    from evplan.solvers._exact import solve_exactly

    reason: Reason = "infeasible"
    if not run.problem.obstacle():
        ensure_buildable(run.problem)
        reason = solve_exactly(run, parameters.patience, parameters.form)
    if reason == "infeasible":
        diagnose(run)
    return reason


def _is_large(problem: Problem) -> bool:
    """Whether HiGHS may not finish, so that a good start is worth some seconds."""
    return problem.model_size() > max(_ALWAYS, 2 * problem.size_a_second)


def _bound_by_relaxation(run: Run, seconds: float) -> None:
    relaxation, deadline = run.problem.relaxation(), run.seconds + seconds
    for bound in relaxation(run.objective) if relaxation and run.objective else ():
        run.tighten(bound)
        if run.stop_reason() or run.seconds > deadline:
            break


def _auto(run: Run, parameters: ExactParameters) -> Reason:
    """A quick search gives HiGHS its start. If the model is too large, search takes the time."""
    problem, limits = run.problem, run.limits
    if problem.obstacle():
        return run.stop_reason() or _exact(run, parameters)
    affordable = min(_MOST_VARIABLES, max(problem.size_a_second * limits.seconds, _ALWAYS))
    size, large = problem.model_size(), _is_large(problem)
    too_large = size > affordable
    heuristic = HEURISTICS["memetic" if too_large or large else problem.search]
    find = partial(search, run, heuristic.algorithm, heuristic.parameters())
    if too_large:
        run.note("The model is too large for the time limit, so memetic searched.")
        seconds = run.remaining * (1 - _BOUND_SHARE * bool(problem.relaxation()))
        reason = find(evaluations=limits.evaluations, seconds=seconds, spend=True)
        _bound_by_relaxation(run, limits.seconds)
        return run.stop_reason() or reason
    if large:
        expected = size / problem.size_a_second
        seconds = min(_QUICK_SHARE * limits.seconds, expected / 4)
        find(evaluations=limits.evaluations, seconds=seconds, spend=False)
        _bound_by_relaxation(run, _BOUND_SHARE * limits.seconds)
    else:
        quick = min(limits.evaluations or problem.quick_evaluations, problem.quick_evaluations)
        find(evaluations=quick, seconds=_QUICK_SHARE * limits.seconds, spend=True)
    return run.stop_reason() or _exact(run, parameters)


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
        _auto, ExactParameters, "A quick search, then exact from its plan (the default)", True
    ),
    "exact": Method(
        _exact, ExactParameters, "The Pyomo model on HiGHS, with cuts, to a proof", True, False
    ),
    **{
        name: Method(partial(_heuristic, each.algorithm), each.parameters, each.summary)
        for name, each in HEURISTICS.items()
    },
}
