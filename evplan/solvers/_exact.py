"""The exact loop: the model bounds, and the scorer closes.

Solve the model, score its plans, ask the formulation for cuts, and solve again, until the gap is
closed, no cut helps, or time is up.
"""

import math
from collections import deque
from collections.abc import Iterator
from typing import Any

import pyomo.environ as pyo

from evplan._errors import InputError, suggest
from evplan._interrupts import cut_short
from evplan._run import CLOSED_GAP, OPTIMAL_GAP, Reason, Run
from evplan.models._problem import Problem
from evplan.models._score import Floats
from evplan.solvers._diagnosis import is_affordable, is_out_of_reach
from evplan.solvers._highs import Milp, Outcome
from evplan.solvers._partner import Partner

_CUT_POOL = 4  # a round's last few plans all get cuts, since the runners-up would come next
_DOUBT_SECONDS = 2.0  # without a solution, after which the loop asks whether there is one
_SMALL_MODEL = 3000  # nonzeros
_SMALL_ROUND = 40_000  # rounds of less effort are cheap, so more of them are allowed


def build_model(problem: Problem, form: str | None) -> Any:
    if form is not None and form not in problem.forms:
        fault = f"form: {problem.data.problem} has no form '{form}'."
        raise InputError(f"{fault} {suggest(form, problem.forms)}")
    return problem.formulation().build(problem.data, *[form] * bool(form))


def solve_exactly(
    run: Run, patience: int, form: str | None, partner: Partner | None = None
) -> Reason:
    problem = partner.narrowed if partner else run.problem
    formulation = problem.formulation()
    run.phase = "building the model"
    _try_approximations(run, formulation.approximations(problem.data))
    if run.interrupted:
        return "interrupt"
    with cut_short(run):
        model = build_model(problem, form)
    model.cut = pyo.ConstraintList()
    known_cuts: set[str] = set()
    strict, rounds, headway = False, 0, _Headway(patience)

    while not (reason := run.stop_reason()):
        rounds += 1
        with cut_short(run):
            milp = Milp(model)
        run.phase = "solving" if rounds == 1 else f"solving with cuts, round {rounds}"
        doubt_at = (
            run.seconds + _DOUBT_SECONDS if rounds == 1 and is_affordable(problem) else math.inf
        )
        explore = run.plan is None or (rounds == 1 and not partner)
        outcome, solutions = _solve_round(
            run, milp, partner, strict=strict, explore=explore, doubt_at=doubt_at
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
        with cut_short(run):
            added = False
            for solution in solutions if formulation.cuts else ():
                milp.load(solution)
                added |= formulation.add_cuts(model, problem.data, known_cuts)
        if added:
            continue
        if run.gap is not None and run.gap <= OPTIMAL_GAP:
            return "gap"
        if strict:
            return "stalled"
        strict = True  # what is left may be a limit broken within HiGHS's tolerance
    return reason


def solve_once(run: Run) -> None:
    """One round, for a small linear model that is solved hundreds of times in a row."""
    milp = Milp(build_model(run.problem, None))
    outcome = milp.solve(seconds=run.remaining, gap=CLOSED_GAP / 2, seed=run.seed)
    if outcome.solution is not None:
        run.offer(run.problem.to_plan(milp.read(outcome.solution, run.problem.plan_variables)))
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


def _try_approximations(run: Run, models: Iterator[Any]) -> None:
    problem = run.problem
    while not run.stop_reason():
        with cut_short(run):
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
        run.offer(problem.to_plan(milp.read(outcome.solution, problem.plan_variables)))


def _solve_round(
    run: Run, milp: Milp, partner: Partner | None, *, strict: bool, explore: bool, doubt_at: float
) -> tuple[Outcome, list[Floats]]:
    problem = run.problem
    solutions: deque[Floats] = deque(maxlen=_CUT_POOL)

    def score(solution: Floats) -> None:
        if not solutions or (solution != solutions[-1]).any():
            solutions.append(solution)
            run.evaluations += 1
            run.offer(problem.to_plan(milp.read(solution, problem.plan_variables)))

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
            start=None if run.plan is None else problem.to_values(run.plan),
            on_solution=score,
            on_bound=tighten,
            should_stop=should_stop,
            better_start=partner.keep_up if partner else None,
        )
        if outcome.solution is not None:
            score(outcome.solution)
        return outcome

    def needs_confirming(bound: float | None) -> bool:
        return problem.presolve and milp.nonzeros <= _SMALL_MODEL and run.would_prove(bound)

    def tighten(bound: float) -> None:
        if not needs_confirming(bound):
            run.tighten(bound)

    # HiGHS's presolve errs about once in a thousand small models. So "infeasible" is always
    # confirmed with the other setting, and so is the last step of a proof where that is cheap.
    outcome = attempt(problem.presolve)
    if outcome.status in ("infeasible", "failed") or needs_confirming(outcome.bound):
        outcome = attempt(not problem.presolve)
    run.tighten(outcome.bound)
    return outcome, list(solutions)
