"""Why an instance has no valid plan, in the user's terms, and the smallest repair.

Cheap arguments come first. Then an elastic model lets each limit or rule give way alone, and if
none is enough, all together. The amounts come from the scorer, on the plan that the model found,
so a repair that is suggested is one that works.
"""

import math
from contextlib import suppress
from itertools import compress
from typing import Any

import pyomo.environ as pyo

from evplan.algebra.components import add_generated, name_of, role_of, where_of
from evplan.algebra.rows import Reader
from evplan.core import Repair, Run, Violation, interruptible
from evplan.models import Problem, RelaxableLimit
from evplan.solvers.cuts import Cuts, EndlessCuts
from evplan.solvers.milp import Milp

_SECONDS = 5.0
_CLEARLY = 1e-5  # of a row's largest coefficient
_MOST_ROUNDS = 20
_MOST_NOTES = 8


_NOTICEABLE = 1e-6


class Elastic:
    """A model whose rows may be broken at a price, which shows those that cannot be kept."""

    def __init__(self, model: Any, groups: list[list[Any]], solver: str = "highs") -> None:
        """The rows of a group share one slack, so that it measures the worst of them."""
        for objective in model.component_data_objects(pyo.Objective, active=True):
            objective.deactivate()
        block = add_generated(model, "elastic", pyo.Block(), "slacks")
        block.slack = pyo.Var(range(len(groups)), within=pyo.NonNegativeReals)
        block.rows = pyo.ConstraintList()
        self.groups, self.slacks = groups, list(block.slack.values())
        total, reader = 0, Reader()
        for rows, slack in zip(groups, self.slacks, strict=True):
            for row in rows:
                if row.has_ub():
                    block.rows.add(row.body - slack <= row.ub)
                if row.has_lb():
                    block.rows.add(row.body + slack >= row.lb)
                row.deactivate()
            # In steps of the row's largest coefficient, so that money does not outweigh counts.
            weights = reader.terms(rows[0].body).weights.values()
            total += slack / max(map(abs, weights), default=1.0)
        block.total = pyo.Objective(expr=total)
        self.milp = Milp(model, solver=solver)

    @classmethod
    def of_every_row(cls, model: Any, solver: str = "highs") -> "Elastic":
        """Give each row a slack of its own."""
        rows = model.component_data_objects(pyo.Constraint, active=True)
        return cls(model, [[row] for row in rows], solver)

    @property
    def of_definitions(self) -> list[Any]:
        """The slacks of equalities and of a KKT reduction's rows, which are blamed last."""
        first = (rows[0] for rows in self.groups)
        derived = (row.equality or role_of(row) == "kkt" for row in first)
        return list(compress(self.slacks, derived))

    def violations(self) -> list[Violation]:
        """The rows that the loaded solution breaks."""
        return [
            Violation(name_of(rows[0]), where_of(rows[0]), slack.value)
            for rows, slack in zip(self.groups, self.slacks, strict=True)
            if (slack.value or 0) > _NOTICEABLE
        ]


def diagnose(run: Run[Problem]) -> None:
    """Fill in the run's repairs and notes. If time runs out, the cheap reason is all there is."""
    problem = run.problem
    run.phase, run.repairs = "looking for the cause", problem.proof.quick_repairs()
    deadline = run.seconds + min(_SECONDS, run.remaining)
    if not run.repairs and is_affordable(problem):
        with suppress(KeyboardInterrupt):
            run.repairs = _by_limits(run, deadline) or _by_rows(run, deadline)
    if run.plan is not None:  # it has found a valid plan, which the audit takes up
        run.repairs = []
        return
    if (reason := problem.proof.infeasibility_reason()) and not any(
        each.key for each in run.repairs
    ):
        run.note(reason)
    options = [each.option for each in run.repairs]
    for repair in run.repairs[:_MOST_NOTES]:
        run.note(str(repair))
    if len(options) > 1:
        alone = len(set(options)) == len(options)
        run.note(
            "Any one of these repairs is enough." if alone else _TOGETHER[len(set(options)) > 1]
        )
    for cure in problem.proof.other_cures():
        run.note(cure)


_TOGETHER = (
    "These repairs are needed together.",
    "The repairs of any one limit or rule are enough.",
)


def is_out_of_reach(run: Run[Problem]) -> bool:
    """Whether the limits provably cannot all be kept. If they can, the run may get a plan.

    With its own objective, HiGHS can search for long near a tight limit and settle nothing. Asked
    only how far the limits must give way, it is often done at once.
    """
    problem, milp = run.problem, _loosened(run)[0].milp
    outcome = milp.solve(
        seconds=min(_SECONDS, run.remaining / 3), should_stop=lambda: run.interrupted
    )
    if outcome.solution is not None:
        run.offer(problem.model.to_plan(milp.read(outcome.solution, problem.model.plan_variables)))
    return run.plan is None and (outcome.bound or 0) > _CLEARLY


def is_affordable(problem: Problem) -> bool:
    """Whether the model is small enough to build a second time for a diagnosis."""
    return problem.model.size() <= 20 * problem.proof.max_variables_per_second


def _loosened(run: Run[Problem]) -> tuple[Elastic, list[RelaxableLimit]]:
    """The model with every limit elastic, and the limit of each slack."""
    problem, groups, owners = run.problem, list[list[Any]](), list[RelaxableLimit]()
    with interruptible(run):
        model = problem.model.build()
        for limit in problem.proof.relaxable_limits():
            found = model.find_component(limit.component)
            rows = [] if found is None else list(found.values())
            parts = [rows] if limit.key and rows else [[row] for row in rows]
            groups, owners = groups + parts, owners + [limit] * len(parts)
        return Elastic(model, groups, problem.solver), owners


def _by_limits(run: Run[Problem], deadline: float) -> list[Repair]:
    problem = run.problem
    if not problem.proof.relaxable_limits():
        return []
    elastic, owners = _loosened(run)
    model, limits = elastic.milp.model, list(dict.fromkeys(owners))

    def attempt(limits: list[RelaxableLimit], option: int, until: float) -> list[Repair]:
        held = [s for limit, s in zip(owners, elastic.slacks, strict=True) if limit not in limits]
        allowed = {limit.constraint for limit in limits}
        alone = len(limits) == 1 and limits[0].proportional and bool(limits[0].key)
        with suppress(EndlessCuts):
            for milp in Cuts(model, problem.proof).rounds(elastic.milp, _MOST_ROUNDS):
                outcome = milp.solve(
                    seconds=until - run.seconds,
                    gap=1e-9,
                    zeros=held,
                    should_stop=lambda: run.interrupted,
                )
                if outcome.solution is None:
                    break
                values = milp.read(outcome.solution, problem.model.plan_variables)
                broken = run.offer(problem.model.to_plan(values)).violations
                if {each.constraint for each in broken} <= allowed:
                    least = alone and outcome.status == "optimal"
                    return [
                        repair
                        for limit in limits
                        for repair in _repairs(problem.data, limit, broken, option, least)
                    ]
                milp.load(outcome.solution)
        return []

    repairs: list[Repair] = []
    for done, limit in enumerate(limits):
        share = (deadline - run.seconds) / (len(limits) - done + (not repairs and len(limits) > 1))
        repairs += attempt([limit], len({each.option for each in repairs}), run.seconds + share)
    return repairs or (attempt(limits, 0, deadline) if len(limits) > 1 else [])


def _repairs(
    data: Any, limit: RelaxableLimit, broken: list[Violation], option: int, least: bool
) -> list[Repair]:
    own = [each for each in broken if each.constraint == limit.constraint]
    if limit.key is None or not own:
        return [
            Repair(v.constraint, v.where, v.excess, option, least, cure=limit.cure) for v in own
        ]
    worst, given = max(own, key=lambda each: each.excess), getattr(data, limit.key)
    needed = limit.direction * given + worst.excess
    places = 6 - math.ceil(
        math.log10(max(abs(needed), 1e-9))
    )  # six digits, rounded to the safe side
    places = 0 if isinstance(given, int) else max(places, 0)
    needed = limit.direction * math.ceil(needed * 10**places * (1 - 1e-12)) / 10**places
    needed = int(needed) if needed.is_integer() else needed
    return [
        Repair(worst.constraint, worst.where, worst.excess, option, least, limit.key, given, needed)
    ]


def _by_rows(run: Run[Problem], deadline: float) -> list[Repair]:
    """With nothing better to go on, the model's own rows."""
    if run.seconds >= deadline or run.problem.proof.infeasibility_reason():
        return []
    with interruptible(run):
        elastic = Elastic.of_every_row(run.problem.model.build(), run.problem.solver)
    for held in (elastic.of_definitions, []):
        outcome = elastic.milp.solve(
            seconds=deadline - run.seconds, zeros=held, should_stop=lambda: run.interrupted
        )
        if outcome.solution is not None:
            elastic.milp.load(outcome.solution)
            return [Repair(v.constraint, v.where, v.excess) for v in elastic.violations()]
    return []
