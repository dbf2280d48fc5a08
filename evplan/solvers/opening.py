"""What every method begins with: a spare plan to fall back on, and the quick bound."""

from contextlib import suppress

import numpy as np

from evplan.core import InputError, Reason, Run, SolverError
from evplan.models import Problem

_LARGE = 10_000  # a model's size, below which a method has a plan of its own in an instant
_BOUND_SHARE = 0.25  # of the time limit
_LEAST_BOUND_SECONDS = 1.0  # so that at ordinary sizes the bound does not depend on the clock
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


def bound_quickly(run: Run[Problem]) -> None:
    """Take the quick bound, which at the largest sizes must be cut short too."""
    deadline = run.seconds + max(_BOUND_SHARE * run.remaining, _LEAST_BOUND_SECONDS)
    run.problem.proof.set_deadline(lambda: 0.0 if run.interrupted else deadline - run.seconds)
    with suppress(SolverError):  # a method can do without this bound
        run.tighten(run.problem.proof.quick_bound())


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
