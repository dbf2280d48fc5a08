"""A problem's own branch and bound, which gives a run both plans and bounds."""

from evplan.core import Run
from evplan.models import Problem, Tree


def branch(run: Run[Problem], seconds: float, *, patient: bool) -> Tree | None:
    """Grow the problem's tree, if it has one, until it ends or for about so long.

    Unless it is `patient`, the tree also ends once a solver would use the time better.
    """
    if run.objective is None or run.stop_reason():
        return None
    with run.off_the_clock():
        run.problem.proof.load()
    deadline = run.seconds + seconds
    if (tree := run.problem.proof.tree(run.seed, patient=patient)) is None:
        return None
    run.phase = "branching"
    while not (tree.is_done or run.stop_reason() or run.seconds > deadline):
        if (plan := tree.grow(run.objective)) is not None:
            run.evaluations += 1
            run.offer(plan)
        run.tighten(tree.bound)
        run.trade()
    return tree
