"""The exact loop: the model bounds, and the scorer closes.

Solve the model, score its plans, ask the formulation for cuts, and solve again, until the gap is
closed, no cut helps, or time is up.
"""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from evplan.core import (
    CLOSED_GAP,
    OPTIMAL_GAP,
    Floats,
    InputError,
    Reason,
    Run,
    interruptible,
    suggest,
)
from evplan.models import Model, Problem
from evplan.solvers.cuts import Cuts
from evplan.solvers.diagnosis import is_affordable, is_out_of_reach
from evplan.solvers.highs import Milp, Outcome
from evplan.solvers.partner import Partner

_CUT_POOL = 4  # a round's last few plans all get cuts, since the runners-up would come next
_DOUBT_SECONDS = 2.0  # without a solution, after which the loop asks whether there is one
_SMALL_MODEL = 3000  # nonzeros
_SMALL_ROUND = 40_000  # rounds of less effort are cheap, so more of them are allowed


def build_model(model: Model, form: str | None) -> Any:
    """The Pyomo model in the given form, which the problem must have."""
    if form is not None and form not in model.forms:
        fault = f"form: {model.data.problem} has no form '{form}'."
        raise InputError(f"{fault} {suggest(form, model.forms)}")
    return model.build(form)


def solve_exactly(
    run: Run[Problem], patience: int, form: str | None, partner: Partner | None = None
) -> Reason:
    """Solve, score and cut until the gap closes, and say why the loop ended."""
    problem = replace(run.problem, model=partner.narrowed) if partner else run.problem
    run.phase = "building the model"
    _try_approximations(run, problem.proof.approximations())
    if run.interrupted:
        return "interrupt"
    with interruptible(run):
        model = build_model(problem.model, form)
    cuts = Cuts(model, problem.proof)
    strict, rounds, headway = False, 0, _Headway(patience)

    while not (reason := run.stop_reason()):
        rounds += 1
        with interruptible(run):
            milp = Milp(model)
        run.phase = "solving" if rounds == 1 else f"solving with cuts, round {rounds}"
        doubt_at = (
            run.seconds + _DOUBT_SECONDS if rounds == 1 and is_affordable(problem) else math.inf
        )
        explore = run.plan is None or (rounds == 1 and not partner)
        outcome, solutions = _solve_round(
            run, milp, partner, cuts, strict=strict, explore=explore, doubt_at=doubt_at
        )
        if outcome.status == "stopped" and outcome.cut_early:
            return run.stop_reason() or "time-limit"
        if outcome.status == "stopped" and not run.stop_reason() and run.seconds > doubt_at:
            if run.plan is None and is_out_of_reach(run):
                return "infeasible"
            continue
        if outcome.status == "unbounded":
            raise InputError(
                "The model is unbounded. Bound its variables, or check the objective's sense."
            )
        if outcome.status == "infeasible" and run.plan is None:
            return "infeasible"
        if reason := run.stop_reason():
            break
        if outcome.status == "stopped":
            return "time-limit"
        if headway.lost(run.gap, outcome.effort):
            return "stalled"
        with interruptible(run):
            added = False
            for solution in solutions if problem.proof.has_cuts else ():
                milp.load(solution)
                added |= cuts.add()
        if added:
            continue
        if run.gap is not None and run.gap <= OPTIMAL_GAP:
            return "gap"
        if strict and (
            problem.scorer.hurried
            or not solutions
            or not cuts.exclude(milp.read(solutions[-1], problem.model.plan_variables))
        ):
            return "stalled"
        strict = True  # what is left may be a limit broken within HiGHS's tolerance
    return reason


def solve_once(run: Run[Problem]) -> None:
    """One round, for a small linear model that is solved hundreds of times in a row."""
    milp = Milp(run.problem.model.build())
    outcome = milp.solve(seconds=run.remaining, gap=CLOSED_GAP / 2, seed=run.seed)
    if outcome.solution is not None:
        run.offer(
            run.problem.model.to_plan(milp.read(outcome.solution, run.problem.model.plan_variables))
        )
    run.tighten(outcome.bound)


class _Headway:
    """Cuts can go on closing a large case by a hair a round. This notices, without a clock."""

    def __init__(self, patience: int) -> None:
        self._patience, self._gap, self._rounds, self._effort = patience, math.inf, 0, 0

    def lost(self, gap: float | None, effort: int) -> bool:
        if gap is None or gap < 0.9 * self._gap:
            self._gap, self._rounds, self._effort = math.inf if gap is None else gap, 0, 0
        self._rounds += 1
        self._effort += effort
        return self._rounds > self._patience and self._effort > self._patience * _SMALL_ROUND


def _try_approximations(run: Run[Problem], models: Iterator[Any]) -> None:
    problem = run.problem
    while not run.stop_reason():
        with interruptible(run):
            if (model := next(models, None)) is None:
                return
            milp = Milp(model)
        outcome = milp.solve(
            seconds=run.remaining / 5, gap=1e-5, should_stop=lambda: run.stop_reason() is not None
        )
        if outcome.solution is None:
            return
        milp.load(outcome.solution)  # for a formulation that refines its model in turn
        run.evaluations += 1
        run.offer(problem.model.to_plan(milp.read(outcome.solution, problem.model.plan_variables)))


def _solve_round(
    run: Run[Problem],
    milp: Milp,
    partner: Partner | None,
    cuts: Cuts,
    *,
    strict: bool,
    explore: bool,
    doubt_at: float,
) -> tuple[Outcome, list[Floats]]:
    problem = run.problem
    solutions: deque[Floats] = deque(maxlen=_CUT_POOL)

    def score(solution: Floats) -> None:
        if not solutions or (solution != solutions[-1]).any():
            solutions.append(solution)
            run.evaluations += 1
            run.offer(problem.model.to_plan(milp.read(solution, problem.model.plan_variables)))

    def should_stop() -> bool:
        return bool(
            run.stop_reason() or (not solutions and run.plan is None and run.seconds > doubt_at)
        )

    def attempt(presolve: bool) -> Outcome:
        outcome = milp.solve(
            seconds=run.remaining,
            gap=0.0 if strict else max(run.limits.gap, CLOSED_GAP) / 2,
            seed=run.seed,
            strict=strict,
            presolve=presolve,
            explore=explore,
            start=None if run.plan is None else problem.model.to_values(run.plan),
            on_solution=score,
            on_bound=tighten,
            should_stop=should_stop,
            better_start=partner.keep_up if partner else None,
        )
        if outcome.solution is not None:
            score(outcome.solution)
        return outcome

    def needs_confirming(bound: float | None) -> bool:
        return problem.proof.presolve and milp.nonzeros <= _SMALL_MODEL and run.would_prove(bound)

    def of_all_plans(bound: float | None) -> float | None:
        """None of the excluded plans is better than the best one."""
        if not cuts.excludes_plans or bound is None or run.improves(bound):
            return bound
        return run.objective

    def tighten(bound: float) -> None:
        if not needs_confirming(bound):
            run.tighten(of_all_plans(bound))

    # HiGHS's presolve errs about once in a thousand small models. So "infeasible" is always
    # confirmed with the other setting, and so is the last step of a proof where that is cheap.
    outcome = attempt(problem.proof.presolve)
    if outcome.status in ("infeasible", "failed") or needs_confirming(outcome.bound):
        outcome = attempt(not problem.proof.presolve)
    exhausted = outcome.status == "infeasible" and cuts.excludes_plans
    run.tighten(run.objective if exhausted else of_all_plans(outcome.bound))
    return outcome, list(solutions)
