"""A problem's own bounds, which need no Pyomo model: the quick one, the cheap ones and its tree.

The quick bound gets at most a quarter of the time or 1 s, whichever is more. If that is too short,
swap-siting has a looser bound, and day-ahead has none until a later stage gives one.

A cheap relaxation ignores the user's rules, which leaves its bound valid. The least value that an
`extra_cost` could have is added to it, so it is not used if that cost has none.
"""

from contextlib import suppress

from evplan.core import Run, SolverError
from evplan.models import Problem, Tree

MOST_VARIABLES = 1_000_000  # about 4 GB in Pyomo and HiGHS
_ALWAYS = 10_000  # a model this small is always worth trying


def is_too_large(run: Run[Problem]) -> bool:
    """Whether the solver would get nowhere with the model within the run's time limit."""
    solvable = run.problem.proof.max_variables_per_second * run.limits.seconds
    return run.problem.model.size() > min(MOST_VARIABLES, max(solvable, _ALWAYS))


_BOUND_SHARE = 0.25  # of the time limit
_LEAST_BOUND_SECONDS = 1.0  # so that at ordinary sizes the bound does not depend on the clock


def bound_quickly(run: Run[Problem]) -> None:
    """Take the quick bound, which at the largest sizes must be cut short too."""
    deadline = run.seconds + max(_BOUND_SHARE * run.remaining, _LEAST_BOUND_SECONDS)
    run.problem.proof.set_deadline(lambda: 0.0 if run.interrupted else deadline - run.seconds)
    with suppress(SolverError):  # a method can do without this bound
        run.tighten(run.problem.proof.quick_bound())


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
        run.exchange_incumbent()
        if run.stop_reason() or run.seconds > deadline:
            break


def branch(run: Run[Problem], seconds: float, *, run_to_end: bool) -> Tree | None:
    """Grow the problem's tree, if it has one, until it ends or for about so long.

    Without `run_to_end`, the tree also ends once a solver would use the time better.
    """
    if run.objective is None or run.stop_reason():
        return None
    with run.off_the_clock():
        run.problem.proof.load()
    deadline = run.seconds + seconds
    if (tree := run.problem.proof.tree(run.seed, run_to_end=run_to_end)) is None:
        return None
    run.phase = "branching"
    while not (tree.is_done or run.stop_reason() or run.seconds > deadline):
        if (plan := tree.grow(run.objective)) is not None:
            run.evaluations += 1
            run.offer(plan)
        run.tighten(tree.bound)
        run.exchange_incumbent()
    return tree
