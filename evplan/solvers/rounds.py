"""One round of the exact loop: solve the model, score its plans, and decide what it has proven."""

import math
from collections import deque
from dataclasses import dataclass, field

from evplan.core import CLOSED_GAP, NOISE, OPTIMAL_GAP, ROUNDING, Floats, PlanValues, Run, Score
from evplan.models import Problem
from evplan.solvers.backend import Outcome
from evplan.solvers.cuts import Cuts
from evplan.solvers.milp import Milp
from evplan.solvers.partner import Partner

_CUT_POOL = 4  # a round's last few plans all get cuts, since the runners-up would come next
_SMALL_MODEL = 3000  # nonzeros
_QUICK_SECONDS = 1.0
_LIKELY = 0.1  # of `NOISE`, which is still four units in the last place


@dataclass
class Round:
    """HiGHS's presolve errs about once in a thousand small models. So "infeasible" and "unbounded"
    are confirmed with the other setting, as is a small model's bound before it may end the solve.
    """

    run: Run[Problem]
    milp: Milp
    cuts: Cuts
    partner: Partner | None
    strict: bool
    presolve: bool
    explore: bool
    doubt_at: float = math.inf
    """When to give up, if there is still no solution."""
    solutions: deque[Floats] = field(default_factory=lambda: deque(maxlen=_CUT_POOL))
    unconfirmed: float | None = None
    """The round's bound, if the run has not been given it."""
    blurred: bool = False
    """Whether the model was scaled too coarsely for its bound to count."""
    rounding: float = 0.0
    """The error in the model's objective, where terms cancel that the scorer does not have."""
    _first_opinion: float | None = None  # either setting may err, so only the weaker bound counts

    def solve(self) -> Outcome:
        """Give the run the round's plans, and its bound if that can be trusted."""
        run, doubted = self.run, self.presolve and self.milp.nonzeros <= _SMALL_MODEL
        outcome = self._attempt(self.presolve, doubted)
        bound = self._trusted(outcome.bound)
        if outcome.status not in ("optimal", "stopped") or (doubted and run.would_end(bound)):
            self._first_opinion = bound
            second, doubted = self._attempt(not self.presolve, doubted=False), False
            # If a valid plan refutes the second opinion, it is that setting which has erred.
            refuted = second.status == "infeasible" and run.plan and not self.cuts.excludes_plans
            if not (refuted and outcome.status == "optimal"):
                outcome, bound = second, self._trusted(second.bound)
        self.blurred = bound is None and outcome.bound is not None
        if outcome.status == "infeasible":
            run.take_spare()  # which would disprove it
        if outcome.status == "infeasible" and run.plan is not None:
            if self.cuts.excludes_plans:
                run.tighten(run.objective)
            else:
                run.contradict("the solver's finding that the model has no plan")
        elif doubted:
            self.unconfirmed = bound
        else:
            run.tighten(bound)
        return outcome

    def _attempt(self, presolve: bool, doubted: bool) -> Outcome:
        run, began = self.run, self.run.seconds
        run.trade()

        def on_bound(found: float) -> None:
            # A long solve may be stopped at any time, so it cannot wait for confirmation.
            bound = self._trusted(found)
            if not doubted or (run.seconds > began + _QUICK_SECONDS and not run.would_end(bound)):
                run.tighten(bound)

        outcome = self.milp.solve(
            seconds=run.remaining,
            gap=0.0 if self.strict else max(run.limits.gap, CLOSED_GAP) / 2,
            seed=run.seed,
            strict=self.strict,
            presolve=presolve,
            explore=self.explore,
            start=None if run.plan is None else run.problem.model.to_values(run.plan),
            on_solution=self._score,
            on_bound=on_bound,
            should_stop=self._should_stop,
            better_start=self._better_start,
        )
        if outcome.solution is not None:
            self._score(outcome.solution)
        return outcome

    def _better_start(self, nodes: int) -> PlanValues | None:
        """The best plan, if a search has just found it."""
        run, before = self.run, self.run.plan
        run.trade()
        if self.partner:
            self.partner.keep_up(nodes)
        if run.plan is None or run.plan is before:
            return None
        return run.problem.model.to_values(run.plan)

    def _score(self, solution: Floats) -> None:
        run, model = self.run, self.run.problem.model
        if not self.solutions or (solution != self.solutions[-1]).any():
            self.solutions.append(solution)
            run.evaluations += 1
            score = run.offer(plan := model.to_plan(self.milp.read(solution, model.plan_variables)))
            noise = self.milp.noise(solution)
            if not run.problem.scorer.uses_model and noise > (harmless := _harmless_noise(score)):
                self.rounding, noise = max(self.rounding, _LIKELY * noise), harmless
            if plan == run.plan:
                run.noise = noise

    def _should_stop(self) -> bool:
        run = self.run
        in_doubt = not self.solutions and run.plan is None and run.seconds > self.doubt_at
        return in_doubt or run.stop_reason() is not None

    def _trusted(self, bound: float | None) -> float | None:
        """A bound on the model, as a bound on all plans. None if its scale was too coarse."""
        run, milp = self.run, self.milp
        if bound is None:
            return None
        scaled_for_best = milp.best is not None and milp.best == run.objective
        if not scaled_for_best and not milp.resolves(bound, strict=self.strict):
            return None
        bound = milp.rounded(bound - run.sign * self.rounding)
        if self._first_opinion is not None:
            bound = min(bound, self._first_opinion, key=lambda each: run.sign * each)
        if run.objective and self.rounding > OPTIMAL_GAP * abs(run.objective):
            run.note(
                "Terms of the model's objective cancel, and are so large that the solver's bounds "
                "were loosened for rounding. Use a smaller cost, or a rule in its place."
            )
        if (gap := run.gap_to(bound)) is not None and gap <= CLOSED_GAP and run.improves(bound):
            return run.objective  # the rows' allowances account for that much
        # None of the excluded plans is better than the best one.
        return run.objective if self.cuts.excludes_plans and not run.improves(bound) else bound


def _harmless_noise(score: Score) -> float:
    """An error that is within the gap of `optimal`, or not far above the scorer's own."""
    if score.objective is None:
        return math.inf
    own = NOISE * sum(map(abs, score.terms.values()))
    return max(OPTIMAL_GAP * abs(score.objective), ROUNDING, 100 * own)
