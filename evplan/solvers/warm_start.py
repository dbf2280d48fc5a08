"""`memetic` beside the solver: it finds the plans, so that HiGHS can work on the bound.

Its effort is counted in evaluations, so that a quick proof is the same in every run.

On the three siting problems, unless there is a model file:

- If the model has more than 2,000 terms, `memetic` finds the starting plan, with an effort in
  proportion to the model's size. HiGHS then runs without its own heuristics.
- On joint-siting, a branch and bound over the stations then improves and bounds that plan, in up to
  60% of the remaining time. HiGHS gets only the stations and pairs that this step could not rule
  out. On bilevel-allocation, the high-point relaxation improves and bounds the plan, and rules
  nothing out.
- A smaller model goes straight to HiGHS, and gets that search and that tree only if it is not
  proven after 2 s. With `--evaluations` it gets no such late help, which would depend on the clock.
- While HiGHS works, `memetic` searches on at intervals, and hands over any better plan.

`memetic` also finds the start for a full day of day-ahead with finely graded prices, such as an
exchange's. Any other large model gets only a quick first plan. An edited formulation starts from a
plan that was found by searching the built-in problem.
"""

import math
import sys
from importlib import import_module

from evplan._released import formerly
from evplan.core import Limits, Reason, Run, interruptible
from evplan.heuristics import MemeticParameters, memetic, run_search
from evplan.models import Problem
from evplan.solvers.bounding import branch

START_SHARE = 0.1  # of the time limit
_TREE_SHARE = 0.6  # of the time that is left, though a tree that gains little ends much sooner
_SOLVER_ALONE = 2.0  # seconds, within which most small models are proven
_STAGES = (0.08, 1)  # of the effort for a start
_EVALUATIONS_A_NODE = 0.03  # for each unit of the model's size, which leaves HiGHS most of the time
_DERIVED_A_NODE = 3.0  # evaluations, which there grow dearer with the model, as nodes do


def load_search(problem: Problem, *, local: bool) -> None:
    """Import what a search needs, which for a `local` one may mean compiling it."""
    search = problem.search
    for module in (*search.slow_imports, *(search.local_search_imports if local else ())):
        import_module(module)


def search_on(
    run: Run[Problem], seconds: float, until: int | None = None, *, encoding: str | None = None
) -> Reason:
    """From the best plan so far, for some seconds or `until` the run has so many evaluations.

    The `encoding` "variables" of a user's own model needs no compiled code.
    """
    run.exchange_incumbent()
    with run.off_the_clock():
        if encoding is None:
            load_search(run.problem, local=True)
    parameters = MemeticParameters(encoding=encoding)
    most = min(filter(None, (until, run.limits.evaluations)), default=None)
    try:
        return run_search(run, memetic, parameters, evaluations=most, seconds=seconds, spend=True)
    finally:
        # Under a budget of evaluations, the plan is the search's own if it has one.
        if run.plan is None or run.limits.evaluations is None:
            run.take_spare()


@formerly(keep_up="continue_search")
class WarmStarter:
    """Finds a start, narrows the model with it, and searches on while HiGHS works."""

    def __init__(self, run: Run[Problem], *, starts: bool = True) -> None:
        """Unless it `starts`, it waits until the solver has shown that it needs help."""
        self._run, self.narrowed, file = run, run.problem.model, run.problem.data._model
        self.gives_good_start = starts and not (file and file.get("rules"))
        """Under rules the search has no descent, so HiGHS still needs its own heuristics."""
        self._due = math.inf if starts or run.limits.evaluations else run.seconds + _SOLVER_ALONE
        if starts:
            self._find_start(narrows=True)
        self._start, self._a_node = run.evaluations, _EVALUATIONS_A_NODE * self.narrowed.size()
        if run.problem.search.is_derived:
            self._a_node = _DERIVED_A_NODE

    def _find_start(self, *, narrows: bool) -> None:
        """Search in stages, until the effort is in proportion to the model that is left."""
        run, proof, tree, best = self._run, self._run.problem.proof, None, None
        deadline = START_SHARE * run.limits.seconds + (0 if narrows else run.seconds)
        for share in _STAGES:
            wanted = int(share * proof.start_effort * self.narrowed.size())
            if run.evaluations < wanted and not run.stop_reason():
                search_on(run, deadline - run.seconds, wanted)
            if tree is None:
                # Under a budget of evaluations, a run must not depend on the clock.
                began, most = run.seconds, 1 if run.limits.evaluations else _TREE_SHARE
                tree = branch(run, most * run.remaining, run_to_end=False)
                deadline += run.seconds - began
            if narrows and run.objective not in (None, best) and not run.stop_reason():
                with interruptible(run):
                    best = run.objective or 0.0
                    self.narrowed = (
                        tree.narrowed(best) if tree else proof.narrowed(self.narrowed, best)
                    )

    def continue_search(self, nodes: int) -> None:
        """Search on each time that the nodes are worth as much again, unless a second core does."""
        run, phase = self._run, self._run.phase
        if run.seconds > self._due:
            self._due = math.inf
            self._find_start(narrows=False)
        wanted = min(self._start + int(nodes * self._a_node), run.limits.evaluations or sys.maxsize)
        if wanted > 2 * max(run.evaluations, 500) and not run.has_second_core:
            search_on(run, run.remaining / 2, wanted)
        run.phase = phase


def propose_start(run: Run[Problem], seconds: float, until: int) -> None:
    """Search a quicker surrogate for the problem, and let the problem itself judge the best plan.

    If it refuses that plan, the next surrogate has its turn.
    """
    for surrogate in run.problem.search.surrogates:
        if run.stop_reason():
            return
        run.phase = "searching the built-in problem for a start"
        side = Run(surrogate, Limits(min(seconds, run.remaining / 2)), run.seed, run.plan)
        side.within = run
        search_on(side, side.remaining, min(until, run.limits.evaluations or until))
        run.evaluations, run.searched = run.evaluations + side.evaluations, True
        if side.plan is not None and run.offer(side.plan).valid:
            return
