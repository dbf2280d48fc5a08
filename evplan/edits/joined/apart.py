"""Solving the copies apart, which gives the joined problem a bound, first plans and a baseline.

Each copy's own optimum is at least as good as its part of any joined plan, so together they are a
bound. A scenario's own first stage becomes a joined plan once the other scenarios have *completed*
it, each with its best second stage. Phases are planned forwards, and then backwards.

The joined model is then solved if it is small enough for the time limit. Otherwise `memetic`
searches, and joint-siting tightens the bound by dual decomposition: each scenario pays a price on
its stations, and those prices cancel in any plan that builds the same in all. Last, each scenario
gets its best second stage.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pyomo.environ as pyo

from evplan.algebra.components import free_name, members_of, row
from evplan.core import OPTIMAL_GAP, InputError, Limits, Plan, PlanValues, Run
from evplan.core.errors import NoSolver, UnboundedModel
from evplan.core.tolerance import CONTINUOUS
from evplan.edits.amending import with_more_rules
from evplan.edits.joined.model import Alone, JoinedModel, total_of
from evplan.models import Baseline, Problem
from evplan.solvers.bounding import MOST_VARIABLES
from evplan.solvers.methods import solve_aside
from evplan.solvers.repeated import Goal, RepeatedSolver
from evplan.solvers.strategy import ExactParameters


def solved_alone(
    run: Run[Problem], problem: Problem, seconds: float, parameters: ExactParameters
) -> Alone:
    """One copy's best plan, by `auto`, within a run's time."""
    reason = None
    try:
        with run.aside(problem, seconds) as side, problem.data._blaming_the_file():
            reason = solve_aside(side, parameters)
    except UnboundedModel:
        return Alone()  # the other copies may hold it back
    side.take_spare()
    if reason == "infeasible" and side.plan is None:
        return Alone(why_infeasible=" ".join(side.notes))
    is_optimal = side.gap is not None and side.gap <= OPTIMAL_GAP
    return Alone(side.plan, side.objective, side.bound, is_optimal)


def each_alone(
    run: Run[Problem], problems: list[Problem], seconds: float, parameters: ExactParameters
) -> Iterator[Alone]:
    """Solve these copies in turn. Time that one leaves goes to the others."""
    deadline = run.seconds + seconds
    for done, problem in enumerate(problems):
        share = (deadline - run.seconds) / (len(problems) - done)
        yield Alone() if run.interrupted else solved_alone(run, problem, share, parameters)


def record_alone(model: JoinedModel, found: Iterable[Alone]) -> None:
    """Keep each copy's own best."""
    kept = []
    for k, alone in enumerate(found):
        refuse_if_infeasible(model, k, alone.why_infeasible)
        kept.append(alone)
    model.copies.apart["alone"] = kept


def refuse_if_infeasible(model: JoinedModel, k: int, why: str | None) -> None:
    """Name a copy that has no valid plan, whatever the others need."""
    if why is not None:
        fault = f"the {model.kind} '{model.names[k]}' is infeasible even by itself."
        raise InputError(f"{model.copies.rows[k].place}: {fault} {why}".strip())


def solve_apart_alone(model: JoinedModel, solver: str) -> None:
    """For regret outside a solve, as in a front. `check` and `export` allow the usual time."""
    run = Run(
        model.problems[0],
        Limits(model.seconds_left() / 3) if model.seconds_left else Limits(),
        0,
        None,
    )
    parameters = ExactParameters.naming(solver)
    record_alone(model, each_alone(run, model.problems, run.remaining, parameters))
    if run.interrupted:
        raise KeyboardInterrupt


# --------------------------------------------------------------------------------------------------
# Completing the linked variables with the best values of the others.


def linked_values(model: JoinedModel, k: int, plan: Plan) -> PlanValues:
    """The first-stage or the lasting variables of one copy's plan."""
    values = model.problems[k].model.to_values(plan)
    return {name: values.get(name, {}) for name in model.linked}


def quick_completion(run: Run[Problem], k: int, fixed: PlanValues) -> Plan:
    """Copy k's plan with these linked values: by its decoder, or else with nothing more."""
    search: Any = run.problem.search
    own = search.model.problems[k].model
    plan = own.to_plan({name: fixed.get(name, {}) for name in own.plan_variables})
    if search.model.has_second_stage and (genes := search.first_stage_genes):
        decoded = genes[k].decode(genes[k].encode(plan))
        return decoded if _agree(linked_values(search.model, k, decoded), fixed) else plan
    return plan


def best_completion(run: Run[Problem], k: int, start: Plan, seconds: float) -> tuple[Plan, bool]:
    """Copy k's best plan with the linked values of `start`, and whether that is proven."""
    model: Any = run.problem.model
    problem, fixed = model.problems[k], linked_values(model, k, start)
    narrowed = problem.proof.with_fixed(fixed)
    if run.interrupted or seconds <= 0 or narrowed.size() > MOST_VARIABLES:
        return start, False

    def rows(m: Any, block: Any) -> None:
        for name, given in fixed.items():
            for index, var in members_of(m, name).items():
                block.rows.add(var == given.get(index, 0))

    def cost(plan: Plan) -> float | None:
        score = problem.scorer.score(plan)
        if not score.valid or not _agree(linked_values(model, k, plan), fixed):
            return None
        return model.own_sign * (score.objective or 0.0)

    try:
        answer = RepeatedSolver(run, problem, narrowed.build).minimise(
            Goal(rows, cost), start, seconds
        )
    except NoSolver:
        return start, False
    return answer.plan or start, answer.is_finished


def completed(run: Run[Problem], plans: list[Plan], seconds: float) -> tuple[Plan, bool]:
    """The joined plan in which each copy makes the best of its linked values, if that is proven."""
    model: Any = run.problem.model
    deadline, plans, is_proven = run.seconds + seconds, list(plans), True
    for k, alone in enumerate(model.alone or [Alone()] * len(plans)):
        if not model.has_second_stage or (alone.is_optimal and plans[k] == alone.plan):
            continue
        share = (deadline - run.seconds) / (len(plans) - k)
        plans[k], is_best = best_completion(run, k, plans[k], share)
        is_proven &= is_best
    return model.joined(plans), is_proven


def _agree(values: PlanValues, fixed: PlanValues) -> bool:
    return all(
        abs(values[name].get(i, 0) - given.get(i, 0)) <= CONTINUOUS * max(abs(given.get(i, 0)), 1)
        for name, given in fixed.items()
        for i in {*given, *values[name]}
    )


# --------------------------------------------------------------------------------------------------
# Joined plans from the copies' own. The one that ignores the others is the baseline.


def plans_from_alone(
    run: Run[Problem],
    seconds: float,
    parameters: ExactParameters,
    problem_of: Callable[[Any], Problem],
) -> list[Plan]:
    """Joined plans, the most promising first. This also records the baseline."""
    model: Any = run.problem.model
    if model.kind == "scenario":
        name, plans = "the best plan made for a single scenario", _for_one_scenario(run, seconds)
        baseline = next(iter(plans), None)
    else:
        name, deadline = "planning one phase at a time", run.seconds + seconds
        baseline = _in_turn(run, seconds / 2, parameters, problem_of, step=1)
        backwards = _in_turn(run, deadline - run.seconds, parameters, problem_of, step=-1)
        plans = [each for each in (baseline, backwards) if each]
    if baseline is not None:
        model.copies.apart["baseline"] = Baseline(name, baseline)
    return plans


def _for_one_scenario(run: Run[Problem], seconds: float) -> list[Plan]:
    """Each scenario's own first stage, completed quickly. The best are then completed exactly."""
    model: Any = run.problem.model
    deadline, scored, seen = run.seconds + seconds, list[tuple[Any, Plan]](), list[PlanValues]()

    order = list(range(len(model.names)))

    def rank(plans: list[Plan]) -> tuple[float, float]:
        """Valid plans first. A scenario that refuses one plan is the first to judge the next."""
        objectives = np.zeros((len(plans), 1))
        for passed, k in enumerate(order):
            score = model.problems[k].scorer.score(plans[k])
            if not score.valid or score.objective is None:
                order.insert(0, order.pop(passed))
                return 1, -passed
            objectives[k] = score.objective
        return 0, run.sign * float(model.combined(objectives)[0])

    for made_for in np.argsort(-model.weights, kind="stable").tolist():
        if (own := model.alone[made_for].plan) is None:
            continue
        if (fixed := linked_values(model, made_for, own)) in seen:
            continue
        if scored and (run.interrupted or run.seconds > deadline):
            run.note("Time was too short to try each scenario's own plan as the baseline.")
            break
        seen.append(fixed)
        plans = [quick_completion(run, k, fixed) for k in range(len(model.names))]
        plans[made_for] = own
        scored.append((rank(plans), model.joined(plans)))
    scored.sort(key=lambda each: each[0])
    for n, (_, plan) in enumerate(scored if model.has_second_stage else ()):
        if run.interrupted or (left := deadline - run.seconds) <= 0:
            break
        plan = completed(run, model.split(plan), left / min(len(scored) - n, 2))[0]
        scored[n] = rank(model.split(plan)), plan
    return [plan for _, plan in sorted(scored, key=lambda each: each[0])]


def _in_turn(
    run: Run[Problem],
    seconds: float,
    parameters: ExactParameters,
    problem_of: Callable[[Any], Problem],
    step: int,
) -> Plan | None:
    """Plan the phases from the first on, or from the last back, each bound by the one before."""
    model: Any = run.problem.model
    order, deadline = list(range(len(model.names)))[::step], run.seconds + seconds
    plans = {order[0]: model.alone[order[0]].plan}
    for k in order[1:]:
        if plans[k - step] is None or run.interrupted:
            return None
        rules = _beside(model, k, k - step, linked_values(model, k - step, plans[k - step]))
        plans[k] = None
        with suppress(InputError):  # from a search of the user's own that takes no rules
            problem = problem_of(with_more_rules(model.problems[k].data, rules))
            share = (deadline - run.seconds) / (len(order) + 1 - len(plans))
            plans[k] = solved_alone(run, problem, max(share, seconds / 8), parameters).plan
    return None if None in plans.values() else model.joined([plans[k] for k in sorted(plans)])


def _beside(model: JoinedModel, k: int, other: int, values: PlanValues) -> Callable[..., None]:
    """The rules that hold phase k to the lasting variables of the phase before or after it."""
    earlier, space = min(k, other), model.problems[min(k, other)].model.space
    may_be_negative = bool(np.any(np.less(space.lower, 0)))

    def rules(m: Any, _: Any) -> None:
        m.add_component(free_name(m, "lasting"), rows := pyo.ConstraintList())
        for name, given in values.items():
            members, every = members_of(m, name), space.variables[name]
            for index in given if other < k and not may_be_negative else every:
                if index is None and len(every) > 1:
                    continue
                indices = model.kept(earlier, name, index)
                own, theirs = total_of(members, indices), total_of(given, indices)
                rows.add(row(own >= theirs if other < k else own <= theirs))

    return rules
