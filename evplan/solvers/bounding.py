"""Bounds for a plan that a search has found."""

from evplan.core import Limits, Run, keeping_the_plan
from evplan.models import Problem
from evplan.solvers.audit import audited

MOST_VARIABLES = 1_000_000  # about 4 GB in Pyomo and HiGHS
LEAST_SECONDS = 0.1  # in which a bound is worth starting on
_ALWAYS = 10_000  # a model this small is always worth trying


def is_too_large(run: Run[Problem]) -> bool:
    """Whether the solver would get nowhere with the model within the run's time limit."""
    solvable = run.problem.proof.max_variables_per_second * run.limits.seconds
    return run.problem.model.size() > min(MOST_VARIABLES, max(solvable, _ALWAYS))


def bound_cheaply(run: Run[Problem], seconds: float) -> None:
    """Take the problem's own bounds, which need no model, for at most about so long."""
    if run.objective is None or run.stop_reason():
        return
    with run.off_the_clock():
        run.problem.proof.load()
    run.phase, deadline = "bounding", run.seconds + seconds
    run.problem.proof.set_deadline(lambda: 0.0 if run.stop_reason() else deadline - run.seconds)
    for bound in run.problem.proof.bounds(run.objective):
        run.tighten(bound)
        run.trade()
        if run.stop_reason() or run.seconds > deadline:
            break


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
        bound_cheaply(side, seconds if alone else seconds / 3)
        if not side.stop_reason() and not is_too_large(side):
            audited(side, lambda: solve_exactly(side, patience=3, form=None), lambda: "stalled")
    run.interrupted |= side.interrupted
    run.tighten(side.bound)
    if side.solver_failed:
        run.note(f"{side.notes[-1]} That ended the work on the bound, and the plan stands.")
    if side.objective is not None and run.beats(side.objective, run.objective or 0.0):
        run.note(
            f"The solver, which ran only for the bound, saw a plan with the objective "
            f"{side.objective:,.10g}. The default method would return it."
        )
