"""The exact loop: the model bounds, and the scorer closes.

Solve the model, score its plans, ask the formulation for cuts, and solve again, until the gap is
closed, no cut helps, or time is up.

If the solver has found no plan after 2 s, the loop pauses to ask only whether the limits can be
kept at all. The answer either proves that they cannot, or gives a plan to start from. The loop also
guards against the solver's tolerances:

- If the objective turns out to be too small for the model's scale, it discards the bound, rescales
  the model for the best plan, and solves again.
- It tightens the solver's feasibility tolerances to 1e-9 if no cut is left and the gap is still
  open. If that is not enough, it excludes one by one the plans that the model values better than
  the scorer does.
- It confirms "infeasible" and "unbounded" both with and without the solver's presolve. In a model
  of up to 3,000 nonzeros, it confirms the final bound in the same way, even under `--gap`.
- Huge terms may cancel in the model but not in the scorer, as with a cost of 1e12 on `power_kw`.
  The loop then loosens the solver's bounds by the rounding error, and a note says so.
"""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from evplan.core import (
    CLOSED_GAP,
    NOISE,
    OPTIMAL_GAP,
    ROUNDING,
    Floats,
    InputError,
    PlanValues,
    Reason,
    Run,
    Score,
    interruptible,
    suggest,
)
from evplan.core.errors import UnboundedModel
from evplan.models import Model, Problem
from evplan.solvers.backend import Outcome
from evplan.solvers.bounding import bound_cheaply
from evplan.solvers.cuts import Cuts
from evplan.solvers.diagnosis import is_affordable, is_out_of_reach
from evplan.solvers.milp import Milp
from evplan.solvers.warm_start import WarmStarter

_CHECK_FEASIBILITY_AFTER = 2.0  # without a solution, after which the loop asks whether there is one
_BOUNDS_SHARE = 0.6  # of the time left, at most, for bounds that come before the model
_PATIENCE = 10  # rounds, where the caller has set a short time limit of its own
_SMALL_ROUND = 40_000  # rounds of less effort are cheap, so more of them are allowed


def build_model(model: Model, form: str | None) -> Any:
    """The Pyomo model in the given form, which the problem must have."""
    if form is not None and form not in model.forms:
        fault = f"form: {model.data.problem} has no form '{form}'."
        raise InputError(f"{fault} {suggest(form, model.forms)}")
    return model.build(form)


def solve_exactly(
    run: Run[Problem],
    patience: int,
    form: str | None,
    partner: WarmStarter | None = None,
    *,
    careful: bool = False,
    solver: str = "highs",
) -> Reason:
    """Solve, score and cut until the gap closes, and say why the loop ended.

    `partner` searches beside the solver. A `careful` solve has no presolve, and tight
    tolerances from its first round.
    """
    problem = replace(run.problem, model=partner.narrowed) if partner else run.problem
    run.phase = "building the model"
    bounds_first = problem.proof.bounds_first and not careful
    if not (bounds_first and partner and run.plan):  # or they would only delay the bounds
        _try_approximations(run, problem.proof.approximations(), solver)
    if bounds_first:
        bound_cheaply(run, _BOUNDS_SHARE * run.remaining)
        run.phase = "building the model"
    if run.interrupted:
        return "interrupt"
    if form is None and run.stop_reason() == "gap":  # a form must still be checked
        return "gap"
    with interruptible(run):
        model = build_model(problem.model, form)
    cuts = Cuts(model, problem.proof)
    return _Loop(run, problem, cuts, partner, StallDetector(patience), careful, solver).finish()


@dataclass
class Tuning:
    """What earlier solves of the same model have shown."""

    presolve: bool = True
    light: bool = False
    """Whether it is so easy that the solver should spend little on cuts and heuristics."""
    has_good_start: bool = False


def solve_again(run: Run[Problem], cuts: Cuts, solver: str, tuning: Tuning) -> Reason:
    """The loop on a model that has been built already, and may have cuts from earlier solves."""
    loop = _Loop(run, run.problem, cuts, None, StallDetector(_PATIENCE), False, solver)
    loop.tuning, loop.checks_feasibility = tuning, False
    return loop.finish()


# --------------------------------------------------------------------------------------------------
# The loop, and one round of it.


_AT_A_POLE = (
    "The solver came close to a division by 0 or a log of 0, where the objective may have no "
    "limit, so no bound is given. Keep that term away from 0 with a bound or a constraint."
)
_OVERFLOW = (
    "The variables' bounds let a term pass 1e20, which SCIP takes for infinity, so no bound is "
    "given. Narrow them, or rescale the term."
)
_CUT_POOL = 4  # a round's last few plans all get cuts, since the runners-up would come next
SMALL_MODEL = 3000  # nonzeros
_QUICK_SECONDS = 1.0
_LIKELY = 0.1  # of `NOISE`, which is still four units in the last place


@dataclass
class Round:
    """One round: solve the model, score its plans, and decide what it has proven.

    HiGHS's presolve errs about once in a thousand small models. So "infeasible" and "unbounded"
    are confirmed with the other setting, as is a small model's bound before it may end the solve.
    """

    run: Run[Problem]
    milp: Milp
    cuts: Cuts
    starter: WarmStarter | None
    strict: bool
    presolve: bool
    explore: bool
    light: bool = False
    check_feasibility_at: float = math.inf
    """When to give up, if there is still no solution."""
    solutions: deque[Floats] = field(default_factory=lambda: deque(maxlen=_CUT_POOL))
    unconfirmed: float | None = None
    """The round's bound, if the run has not been given it."""
    bound_unreliable: bool = False
    """Whether the model was scaled too coarsely for its bound to count."""
    rounding: float = 0.0
    """The error in the model's objective, where terms cancel that the scorer does not have."""
    _first_opinion: float | None = None  # either setting may err, so only the weaker bound counts

    def solve(self) -> Outcome:
        """Give the run the round's plans, and its bound if that can be trusted."""
        run, is_small = self.run, self.milp.nonzeros <= SMALL_MODEL and not self.milp.is_general
        unconfirmed = self.presolve and is_small
        outcome = self._attempt(self.presolve, unconfirmed)
        bound = self._trusted(outcome.bound)
        if outcome.status not in ("optimal", "stopped") or (unconfirmed and run.would_end(bound)):
            self._first_opinion = bound
            # On nonlinear rows, SCIP's usual tolerances can lose a region that is a single point.
            self.strict |= self.milp.is_general and outcome.status == "infeasible"
            second, unconfirmed = self._attempt(not self.presolve, unconfirmed=False), False
            # If a valid plan refutes the second opinion, it is that setting which has erred.
            refuted = second.status == "infeasible" and run.plan and not self.cuts.excludes_plans
            if not (refuted and outcome.status == "optimal"):
                outcome, bound = second, self._trusted(second.bound)
        self.bound_unreliable = bound is None and outcome.bound is not None
        if outcome.status == "infeasible":
            run.take_spare()  # which would disprove it
        if outcome.status == "infeasible" and run.plan is not None:
            if self.cuts.excludes_plans:
                run.tighten(run.objective)
            else:
                run.contradict("the solver's finding that the model has no plan")
        elif unconfirmed:
            self.unconfirmed = bound
        else:
            run.tighten(bound)
        return outcome

    def _attempt(self, presolve: bool, unconfirmed: bool) -> Outcome:
        run, began = self.run, self.run.seconds
        run.exchange_incumbent()

        def on_bound(found: float) -> None:
            # A long solve may be stopped at any time, so it cannot wait for confirmation.
            bound = self._trusted(found)
            if not unconfirmed or (
                run.seconds > began + _QUICK_SECONDS and not run.would_end(bound)
            ):
                run.tighten(bound)

        outcome = self.milp.solve(
            seconds=run.remaining,
            gap=self._gap,
            seed=run.seed,
            strict=self.strict,
            presolve=presolve,
            explore=self.explore,
            light=self.light,
            start=None if run.plan is None else run.problem.model.to_values(run.plan),
            on_solution=self._score,
            on_bound=on_bound,
            should_stop=self._should_stop,
            better_start=self._better_start,
        )
        if outcome.solution is not None:
            self._score(outcome.solution)
        return outcome

    @property
    def _gap(self) -> float:
        """Branching on continuous variables never ends, so it need only reach `optimal`."""
        if self.milp.is_general:
            return max(self.run.limits.gap, OPTIMAL_GAP) / (10 if self.strict else 2)
        return 0.0 if self.strict else max(self.run.limits.gap, CLOSED_GAP) / 2

    def _better_start(self, nodes: int) -> PlanValues | None:
        """The best plan, if a search has just found it."""
        run, before = self.run, self.run.plan
        run.exchange_incumbent()
        if self.starter:
            self.starter.continue_search(nodes)
        if run.plan is None or run.plan is before:
            return None
        return run.problem.model.to_values(run.plan)

    def _score(self, solution: Floats) -> None:
        run, model = self.run, self.run.problem.model
        if not self.solutions or (solution != self.solutions[-1]).any():
            self.solutions.append(solution)
            run.evaluations += 1
            if self.milp.is_at_a_pole(solution):
                run.distrust(_AT_A_POLE)
            # Without the model as its judge, a plan is whole numbers, and has nothing to polish.
            polished = self.milp.polished(solution) if run.problem.scorer.uses_model else solution
            if polished is not solution:  # which is the worse of the two if the LP is badly scaled
                run.offer(model.to_plan(self.milp.read(polished, model.plan_variables)))
            score = run.offer(plan := model.to_plan(self.milp.read(solution, model.plan_variables)))
            noise = self.milp.noise(solution)
            if not run.problem.scorer.uses_model and noise > (harmless := _harmless_noise(score)):
                self.rounding, noise = max(self.rounding, _LIKELY * noise), harmless
            if plan == run.plan:
                run.noise = noise

    def _should_stop(self) -> bool:
        run = self.run
        is_due_a_check = (
            not self.solutions and run.plan is None and run.seconds > self.check_feasibility_at
        )
        return is_due_a_check or run.stop_reason() is not None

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


class _Loop:
    def __init__(
        self,
        run: Run[Problem],
        problem: Problem,
        cuts: Cuts,
        starter: WarmStarter | None,
        stall_detector: "StallDetector",
        careful: bool,
        solver: str,
    ) -> None:
        self._run, self._problem, self._starter, self._cuts = run, problem, starter, cuts
        self._stall_detector, self._rounds, self._solver = stall_detector, 0, solver
        self._strict = careful
        self.tuning = Tuning(not careful, has_good_start=bool(starter and starter.gives_good_start))
        self.checks_feasibility = is_affordable(problem)
        self._unconfirmed: float | None = None

    def finish(self) -> Reason:
        try:
            while not (reason := self._run.stop_reason() or self._advance()):
                pass
        finally:
            _take_unconfirmed(self._run, self._unconfirmed)
        return reason

    def _advance(self) -> Reason | None:
        """Solve once, and tighten the model for the next time. A reason ends the loop."""
        run, this = self._run, self._next_round()
        outcome = this.solve()
        if this.unconfirmed is not None:
            self._unconfirmed = this.unconfirmed
        if outcome.status == "stopped" and outcome.cut_early:
            return run.stop_reason() or "time-limit"
        if (
            outcome.status == "stopped"
            and not run.stop_reason()
            and run.seconds > this.check_feasibility_at
        ):
            return "infeasible" if run.plan is None and is_out_of_reach(run) else None
        if outcome.status == "unbounded":
            raise UnboundedModel(
                "The model is unbounded. Bound its variables, or check the objective's sense."
            )
        if outcome.status == "infeasible" and run.plan is None:
            self._check_for_overflow(this.milp, costs_too=True)
            return "infeasible"
        if reason := run.stop_reason():
            return reason
        if outcome.status == "stopped":
            return "time-limit"
        gaps = (gap for gap in (run.gap, run.gap_to(self._unconfirmed)) if gap is not None)
        if run.contradicted or self._stall_detector.has_stalled(
            min(gaps, default=None), outcome.effort
        ):
            return "stalled"
        return self._tighten(this)

    def _next_round(self) -> Round:
        run, first = self._run, self._rounds == 0
        self._rounds += 1
        with interruptible(run):
            scored = not self._problem.scorer.uses_model
            milp = Milp(self._cuts.model, run.objective, scored=scored, solver=self._solver)
        if run.solver not in (None, milp.solver) and milp.solver != self._solver:
            raise InputError(
                f"solver: {self._solver} takes linear and convex models, and this one needs scip. "
                "Leave the solver out. `evplan describe` says which term is the cause."
            )
        run.solver = milp.solver
        self._check_for_overflow(milp, costs_too=False)
        if first and (widest := milp.widest_row()):
            run.note(
                f"The coefficients of the row {widest[0].name} differ by a factor of "
                f"{widest[1]:.0e}, which is more than the solver can resolve. Use a smaller big-M, "
                "or check the units."
            )
        if first and self._problem.proof.dives and self._solver == "highs" and not self._strict:
            self._dive(milp)
        run.phase = "solving" if first else f"solving with cuts, round {self._rounds}"
        tuning = self.tuning
        explore = run.plan is None or (first and not tuning.has_good_start)
        presolve = tuning.presolve and self._problem.proof.presolve
        this = Round(run, milp, self._cuts, self._starter, self._strict, presolve, explore)
        this.light = tuning.light
        if first and self.checks_feasibility and not milp.relaxation:
            this.check_feasibility_at = run.seconds + _CHECK_FEASIBILITY_AFTER
        return this

    def _check_for_overflow(self, milp: Milp, *, costs_too: bool) -> None:
        if milp.is_general and milp.relaxation.may_overflow(costs_too=costs_too):
            self._run.distrust(_OVERFLOW)

    def _dive(self, milp: Milp) -> None:
        run, model = self._run, self._problem.model
        run.phase = "rounding the relaxation"
        for values in milp.dive(model.plan_variables, run.remaining / 4):
            run.evaluations += 1
            run.offer(model.to_plan(values))
            if run.stop_reason():
                return

    def _tighten(self, this: Round) -> Reason | None:
        """Try cuts, then a finer scale, then tighter tolerances, and last excluding the plan."""
        run, problem, milp, added = self._run, self._problem, this.milp, False
        if milp.has_tangents and run.gap is not None and run.gap <= OPTIMAL_GAP / 2:
            return "gap"  # which tangents would go on halving for ever
        with interruptible(run):
            for solution in this.solutions if problem.proof.has_cuts or milp.has_tangents else ():
                milp.load(solution)
                added |= self._cuts.add()
        if added:
            # The last of a gap that tangents leave is often the solver's own tolerance.
            self._strict |= milp.has_tangents and (run.gap or math.inf) < 10 * OPTIMAL_GAP
            return None
        if run.gap is not None and run.gap <= OPTIMAL_GAP:
            return "gap"
        if (this.bound_unreliable or milp.is_wide) and milp.best != run.objective:
            return None
        if self._strict and (
            problem.scorer.timed_out
            or not this.solutions
            or not self._cuts.exclude(milp.read(this.solutions[-1], problem.model.plan_variables))
        ):
            return "stalled"
        self._strict = True  # what is left may be a limit broken within the solver's tolerance
        return None


def solve_once(run: Run[Problem]) -> None:
    """One round, for a small linear model that is solved hundreds of times in a row."""
    problem = run.problem
    model, scored = problem.model.build(), not problem.scorer.uses_model
    milp, cuts = (
        Milp(model, run.objective, scored=scored, solver=problem.solver),
        Cuts(model, problem.proof),
    )
    this = Round(run, milp, cuts, None, strict=False, presolve=problem.proof.presolve, explore=True)
    this.solve()
    _take_unconfirmed(run, this.unconfirmed)


def _take_unconfirmed(run: Run[Problem], bound: float | None) -> None:
    """With no further round to confirm it, the last bound stands unless a plan has reached it."""
    if not run.would_end(bound):
        run.tighten(bound)


class StallDetector:
    """Cuts can go on closing a large case by a hair a round. This notices, without a clock."""

    def __init__(self, patience: int) -> None:
        self._patience, self._gap, self._rounds, self._effort = patience, math.inf, 0, 0

    def has_stalled(self, gap: float | None, effort: int) -> bool:
        if gap is None or gap < 0.9 * self._gap:
            self._gap, self._rounds, self._effort = math.inf if gap is None else gap, 0, 0
        self._rounds += 1
        self._effort += effort
        return self._rounds > self._patience and self._effort > self._patience * _SMALL_ROUND


def _try_approximations(run: Run[Problem], models: Iterator[Any], solver: str) -> None:
    problem = run.problem
    while not run.stop_reason():
        with interruptible(run):
            if (model := next(models, None)) is None:
                return
            milp = Milp(model, solver=solver)
        outcome = milp.solve(
            seconds=run.remaining / 5, gap=1e-5, should_stop=lambda: run.stop_reason() is not None
        )
        if outcome.solution is None:
            return
        milp.load(outcome.solution)  # for a formulation that refines its model in turn
        run.evaluations += 1
        run.offer(problem.model.to_plan(milp.read(outcome.solution, problem.model.plan_variables)))
