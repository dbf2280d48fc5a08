"""Why an instance has no valid plan, in the user's terms, and the smallest repair.

Cheap arguments come first. Then an elastic model lets each limit or rule give way alone, and if
none is enough, all together. The amounts come from the scorer, on the plan that the model found,
so a repair that is suggested is one that works.
"""

import math
from contextlib import suppress
from typing import Any

import pyomo.environ as pyo

from evplan._interrupts import cut_short
from evplan._run import Run
from evplan.models._problem import Lever, Problem
from evplan.models._score import Repair, Violation
from evplan.solvers._elastic import Elastic
from evplan.solvers._highs import Milp

_SECONDS = 5.0
_CLEARLY = 1e-5  # of a row's largest coefficient
_MOST_ROUNDS = 20
_MOST_NOTES = 8


def diagnose(run: Run) -> None:
    """Fill in the run's repairs and notes. If time runs out, the cheap reason is all there is."""
    problem = run.problem
    run.phase, run.repairs = "looking for the cause", problem.quick_repairs()
    deadline = run.seconds + min(_SECONDS, run.remaining)
    if not run.repairs and is_affordable(problem):
        with suppress(KeyboardInterrupt):
            run.repairs = _by_levers(run, deadline) or _by_rows(run, deadline)
    if (obstacle := problem.obstacle()) and not any(each.key for each in run.repairs):
        run.note(obstacle)
    options = [each.option for each in run.repairs]
    for repair in run.repairs[:_MOST_NOTES]:
        run.note(str(repair))
    if len(options) > 1:
        alone = len(set(options)) == len(options)
        run.note(
            "Any one of these repairs is enough." if alone else _TOGETHER[len(set(options)) > 1]
        )


_TOGETHER = (
    "These repairs are needed together.",
    "The repairs of any one limit or rule are enough.",
)


def is_out_of_reach(run: Run) -> bool:
    """Whether the limits provably cannot all be kept. If they can, the run may get a plan.

    With its own objective, HiGHS can search for long near a tight limit and settle nothing. Asked
    only how far the limits must give way, it is often done at once.
    """
    problem, milp = run.problem, _loosened(run)[0].milp
    outcome = milp.solve(
        seconds=min(_SECONDS, run.remaining / 3), should_stop=lambda: run.interrupted
    )
    if outcome.solution is not None:
        run.offer(problem.to_plan(milp.read(outcome.solution, problem.plan_variables)))
    return run.plan is None and (outcome.bound or 0) > _CLEARLY


def is_affordable(problem: Problem) -> bool:
    return problem.model_size() <= 20 * problem.size_a_second


def _loosened(run: Run) -> tuple[Elastic, list[Lever]]:
    """The model with every lever elastic, and the lever of each slack."""
    problem, groups, owners = run.problem, list[list[Any]](), list[Lever]()
    with cut_short(run):
        model = problem.formulation().build(problem.data)
        for lever in problem.levers():
            found = model.find_component(lever.component)
            rows = [] if found is None else list(found.values())
            parts = [rows] if lever.key and rows else [[row] for row in rows]
            groups, owners = groups + parts, owners + [lever] * len(parts)
        return Elastic(model, groups), owners


def _by_levers(run: Run, deadline: float) -> list[Repair]:
    problem, formulation = run.problem, run.problem.formulation()
    if not problem.levers():
        return []
    elastic, owners = _loosened(run)
    model, levers = elastic.milp.model, list(dict.fromkeys(owners))

    def attempt(levers: list[Lever], option: int, until: float) -> list[Repair]:
        held = [s for lever, s in zip(owners, elastic.slacks, strict=True) if lever not in levers]
        milp, known = elastic.milp, set[str]()
        model.del_component("cut")
        model.cut = pyo.ConstraintList()
        for _ in range(_MOST_ROUNDS):
            outcome = milp.solve(
                seconds=until - run.seconds,
                gap=1e-9,
                zeros=held,
                should_stop=lambda: run.interrupted,
            )
            if outcome.solution is None:
                break
            broken = problem.score(
                problem.to_plan(milp.read(outcome.solution, problem.plan_variables))
            ).violations
            if {each.constraint for each in broken} <= {lever.constraint for lever in levers}:
                alone = len(levers) == 1 and levers[0].proportional and bool(levers[0].key)
                least = alone and outcome.status == "optimal"
                return [
                    r
                    for lever in levers
                    for r in _repairs(problem.data, lever, broken, option, least)
                ]
            milp.load(outcome.solution)
            if not formulation.add_cuts(model, problem.data, known):
                break
            milp = Milp(model)
        return []

    repairs: list[Repair] = []
    for done, lever in enumerate(levers):
        share = (deadline - run.seconds) / (len(levers) - done + (not repairs and len(levers) > 1))
        repairs += attempt([lever], len({each.option for each in repairs}), run.seconds + share)
    return repairs or (attempt(levers, 0, deadline) if len(levers) > 1 else [])


def _repairs(
    data: Any, lever: Lever, broken: list[Violation], option: int, least: bool
) -> list[Repair]:
    own = [each for each in broken if each.constraint == lever.constraint]
    if lever.key is None or not own:
        return [
            Repair(v.constraint, v.where, v.excess, option, least, cure=lever.cure) for v in own
        ]
    worst, given = max(own, key=lambda each: each.excess), getattr(data, lever.key)
    needed = lever.direction * given + worst.excess
    places = 6 - math.ceil(
        math.log10(max(abs(needed), 1e-9))
    )  # six digits, rounded to the safe side
    places = 0 if isinstance(given, int) else max(places, 0)
    needed = lever.direction * math.ceil(needed * 10**places * (1 - 1e-12)) / 10**places
    needed = int(needed) if needed.is_integer() else needed
    return [
        Repair(worst.constraint, worst.where, worst.excess, option, least, lever.key, given, needed)
    ]


def _by_rows(run: Run, deadline: float) -> list[Repair]:
    """With nothing better to go on, the model's own rows."""
    if run.seconds >= deadline or run.problem.obstacle():
        return []
    with cut_short(run):
        elastic = Elastic.of_every_row(run.problem.formulation().build(run.problem.data))
    for held in (elastic.of_definitions, []):
        outcome = elastic.milp.solve(
            seconds=deadline - run.seconds, zeros=held, should_stop=lambda: run.interrupted
        )
        if outcome.solution is not None:
            elastic.milp.load(outcome.solution)
            found = elastic.violations()
            return [
                Repair(v.constraint.removeprefix("rules.rule_"), v.where, v.excess) for v in found
            ]
    return []
