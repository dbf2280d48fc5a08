"""Every method that `solve` takes, by name.

If the model has over 10,000 terms, a method that searches begins by making a cheap plan. The scorer
judges it like any other, under your rules too, so a tight limit such as a budget may leave it
invalid. `auto` and `exact` take it if their first search finds no plan or, without `--evaluations`,
only a worse one. A heuristic never sees it, and returns it with a note only if time or Ctrl-C stops
it within 100 evaluations and before it has a plan.

The cheap plan is:

- charge-scheme: every order on the quickest charger or, if that breaks a limit, a coarse LP's plan.
- joint-siting: a random set of stations, about as many as the demand needs.
- day-ahead: charging on arrival.
- bilevel-allocation: just enough sets, each where the grid has most to spare.
- swap-siting: random stations, repaired towards the spacing and the coverage.

The problem's baseline is not handed to the solver as a start, and it does not stand in for a solver
that fails before any plan is found.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial
from importlib import import_module
from typing import Any

import numpy as np

from evplan.core import InputError, Limits, Reason, Run, SolverError, Strict, keeping_the_plan
from evplan.core.errors import NoSolver
from evplan.heuristics import HEURISTICS, Algorithm, LnsParameters, Parameters, lns, run_search
from evplan.models import Problem
from evplan.solvers.audit import audited
from evplan.solvers.bounding import bound_cheaply, bound_quickly, is_too_large
from evplan.solvers.strategy import ExactParameters, auto, auto_searches, exact, exact_searches
from evplan.solvers.warm_start import load_search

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
        may_never_need_it = self.uses_model and problem.search.is_derived
        if self.searches(problem, parameters) and not may_never_need_it:
            load_search(problem, local=self.uses_model or parameters.local_search)
        if self.uses_model:
            for module in _MODEL_MODULES:
                import_module(module)
            problem.model.function("build")

    def begin(self, run: Run[Problem], parameters: Any) -> None:
        """Do what comes before `solve`, on the clock."""
        _offer_restricted_solves(run)
        if self.uses_model:
            set_baseline_aside(run)
        if self.searches(run.problem, parameters):
            make_spare_plan(run)
        bound_quickly(run)


def _offer_restricted_solves(run: Run[Problem]) -> None:
    solver = cache(partial(_restricted_solver, run))
    run.solve_restricted = lambda *given: solver().solve(*given)


def _restricted_solver(run: Run[Problem]) -> Any:
    with run.off_the_clock():
        from evplan.solvers.restricted import RestrictedSolver  # which imports Pyomo

        run.problem.model.function("build")
    return RestrictedSolver(run)


LEAST_SECONDS = 0.1  # in which a bound is worth starting on
_CHEAP_SECONDS = 0.5  # in which a cheap bound gets further than the solver


def bound_beside(run: Run[Problem], seconds: float) -> None:
    """Bound a heuristic's plan, cheaply and then by the solver. The plan stays the heuristic's."""
    if run.plan is None or run.stop_reason() or seconds < LEAST_SECONDS:
        return
    with run.off_the_clock():
        from evplan.solvers.exact_loop import solve_exactly

        run.problem.model.function("build")
        run.problem.proof.load()
    run.phase, side = "bounding", Run(run.problem, Limits(seconds, run.limits.gap), run.seed, None)
    side.within, side.plan, side.score, side.noise = run, run.plan, run.score, run.noise
    side.scoring_seconds = run.scoring_seconds
    with keeping_the_plan(side):
        alone = is_too_large(side) or run.problem.proof.bounds_first
        bound_cheaply(side, seconds if alone else max(seconds / 3, min(seconds, _CHEAP_SECONDS)))
        if not side.stop_reason() and not is_too_large(side):
            try:
                audited(side, lambda: solve_exactly(side, patience=3, form=None), lambda: "stalled")
            except NoSolver as why:
                run.note(f"{why} So there is no bound from it.")
    run.interrupted |= side.interrupted
    run.tighten(side.bound)
    if side.solver_failed:
        run.note(f"{side.notes[-1]} That ended the work on the bound, and the plan stands.")
    if side.objective is not None and run.beats(side.objective, run.objective or 0.0):
        run.note(
            f"The solver, which ran only for the bound, saw a plan with the objective "
            f"{side.objective:,.10g}. The default method would return it."
        )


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


def search_by_parts(run: Run[Problem], seconds: float) -> Reason:
    """`lns`, from the best plan so far, for so long."""
    if not hasattr(run, "solve_restricted"):
        _offer_restricted_solves(run)
    return run_search(run, lns, LnsParameters(), evaluations=None, seconds=seconds, spend=True)


def solve_aside(side: Run[Problem], parameters: ExactParameters) -> Reason:
    """Solve a part of some larger work with `auto`, on one core."""
    method = METHODS["auto"]
    method.begin(side, parameters)
    return method.solve(side, parameters)


# --------------------------------------------------------------------------------------------------
# A spare plan to fall back on, which every method begins with.


_LARGE = 10_000  # a model's size, below which a method has a plan of its own in an instant
_FEW_EVALUATIONS = 100


def make_spare_plan(run: Run[Problem]) -> None:
    """Have a cheap plan scored before anything slow. It is set aside, so it steers no search."""
    problem = run.problem
    if problem.scorer.uses_model or problem.model.size() <= _LARGE:
        return
    if run.stop_reason() or problem.proof.infeasibility_reason():
        return
    run.phase, encoding = "making a first plan", problem.search.encoding()
    with suppress(SolverError):  # which the method will meet and report itself
        run.set_aside(encoding.decode(encoding.cheap_genome(np.random.default_rng(run.seed))))


def set_baseline_aside(run: Run[Problem]) -> None:
    """The baseline is the first plan to beat. It is set aside, as a poor start only misleads."""
    if run.problem.proof.infeasibility_reason():
        return
    # The result says why a baseline has no score.
    with suppress(InputError, SolverError), run.problem.data._blaming_the_file():
        if (baseline := run.problem.view.baseline()) is not None:
            run.set_aside(baseline.plan)


def fall_back(run: Run[Problem], reason: Reason, *, is_heuristic: bool) -> None:
    """End with the spare plan if it is the best. A heuristic that had a fair chance does not."""
    if is_heuristic:
        is_cut_short = reason in ("time-limit", "interrupt") and run.evaluations < _FEW_EVALUATIONS
        if run.plan is not None or not is_cut_short:
            return
    had_plan = run.plan is not None
    if reason == "solver-error" and not had_plan:
        return  # so that the failure shows in the exit code, and in a study
    if run.take_spare() and not had_plan:
        run.note("The method was stopped before it had a plan, so this is a cheap first one.")
