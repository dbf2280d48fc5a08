"""`memetic` as HiGHS's partner: it finds the plans, so that HiGHS can work on the bound.

Its effort is counted in evaluations, so that a proof is the same in every run.
"""

import sys

from evplan.core import Limits, PlanValues, Reason, Run, interruptible
from evplan.heuristics import MemeticParameters, memetic, run_search
from evplan.models import Problem

START_SHARE = 0.1  # of the time limit
_STAGES = (0.08, 1)  # of the effort for a start
_EVALUATIONS_A_NODE = 0.03  # for each unit of the model's size, which leaves HiGHS most of the time


def search_on(run: Run[Problem], seconds: float, until: int | None = None) -> Reason:
    """From the best plan so far, for some seconds or `until` the run has so many evaluations."""
    most = min(filter(None, (until, run.limits.evaluations)), default=None)
    return run_search(
        run, memetic, MemeticParameters(), evaluations=most, seconds=seconds, spend=True
    )


class Partner:
    """Finds a start, narrows the model with it, and searches on while HiGHS works."""

    def __init__(self, run: Run[Problem]) -> None:
        """Search in stages, until the effort is in proportion to the model that is left."""
        self._run, self.narrowed, best = run, run.problem.model, None
        for share in _STAGES:
            wanted = int(share * run.problem.proof.start_effort * self.narrowed.size())
            if run.evaluations < wanted:
                search_on(run, START_SHARE * run.limits.seconds - run.seconds, wanted)
            if run.objective is not None and run.objective != best and not run.stop_reason():
                with interruptible(run):
                    self.narrowed = run.problem.proof.narrowed(self.narrowed, best := run.objective)
        self._start, self._a_node = (
            run.evaluations,
            _EVALUATIONS_A_NODE * self.narrowed.size(),
        )

    def keep_up(self, nodes: int) -> PlanValues | None:
        """Search on each time that the nodes are worth as much again, and give any better plan."""
        run, phase, before = self._run, self._run.phase, self._run.plan
        wanted = min(self._start + int(nodes * self._a_node), run.limits.evaluations or sys.maxsize)
        if wanted > 2 * max(run.evaluations, 500):
            search_on(run, run.remaining / 2, wanted)
            run.phase = phase
        return (
            None
            if run.plan is before or run.plan is None
            else run.problem.model.to_values(run.plan)
        )


def propose_start(run: Run[Problem], seconds: float, until: int) -> None:
    """Search a quicker stand-in for the problem, and let the problem itself judge the best plan.

    If it refuses that plan, the next stand-in has its turn.
    """
    for stand_in in run.problem.search.stand_ins:
        if run.stop_reason():
            return
        run.phase = "searching the built-in problem for a start"
        side = Run(stand_in, Limits(min(seconds, run.remaining / 2)), run.seed, run.plan)
        side.within = run
        search_on(side, side.remaining, min(until, run.limits.evaluations or until))
        run.evaluations, run.searched = run.evaluations + side.evaluations, True
        if side.plan is not None and run.offer(side.plan).valid:
            return
