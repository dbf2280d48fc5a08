"""One model, solved again and again for other goals: fronts, alternatives and second stages.

A goal adds rows and may replace the objective. The exact loop runs as usual, with the goal's own
judge in place of the scorer, and the cuts that one goal has needed stay for the next.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import pyomo.environ as pyo

from evplan.algebra.components import add_generated, generated_block, objective_of, relaxation_of
from evplan.core import OPTIMAL_GAP, Plan, Run, Score, Violation, interruptible
from evplan.models import Problem, Scorer
from evplan.solvers.cuts import Cuts
from evplan.solvers.exact_loop import Tuning, solve_again


class Goal(NamedTuple):
    """A cost to minimise over some of a problem's plans."""

    state: Callable[[Any, Any], Any]
    """It is given the model and a block with `rows` and binary variables `moved`, and adds to
    those. It returns the cost, or None for the model's own."""
    cost: Callable[[Plan], float | None]
    """A plan's true cost. None if the plan is not valid, or not among those that are meant."""


@dataclass(frozen=True)
class Answer:
    """The best plan for a goal, and a cost that none is below, which is infinite if none exists."""

    plan: Plan | None = None
    cost: float | None = None
    bound: float | None = None
    is_finished: bool = False
    """Whether the plan is optimal, or there is proven to be none."""
    timed_out: bool = False
    """Whether more time might have helped."""


class RepeatedSolver:
    """The loop may exclude a plan once it has been scored, and that stays so for later goals.

    So a caller who sets several goals must keep every plan that it is asked to cost, and give the
    best one that suits a goal as its `start`.
    """

    def __init__(self, run: Run[Problem], problem: Problem, build: Callable[[], Any]) -> None:
        self._run, self._problem, self._build = run, problem, build
        self._cuts: Cuts | None = None
        self.own_cost: Any = None
        """The model's own objective, as a cost."""
        self._distrust = problem.proof.distrust_reason()
        self.tuning = Tuning()
        self.named: str | None = None
        """The solver that the user insists on. Otherwise SCIP takes the goals that need it."""

    @property
    def model(self) -> Any:
        """The Pyomo model, which is built on first use, within the whole run's time."""
        if self._cuts is None:
            with interruptible(self._run):
                m = self._build()
            self.own_cost = int(objective_of(m).sense) * objective_of(m).expr
            self._cuts = Cuts(m, self._problem.proof)
        return self._cuts.model

    def minimise(self, goal: Goal, start: Plan | None, seconds: float) -> Answer:
        """Run the exact loop on a goal, for at most so long."""
        run, m, reason = self._run, self.model, None
        cuts, objective, self._cuts = self._cuts, objective_of(m), None
        assert cuts is not None
        if (earlier := generated_block(m, "goal")) is not None:
            m.del_component(earlier)
        block = add_generated(m, "evplan_goal", pyo.Block(), "goal")
        block.rows, block.moved = pyo.ConstraintList(), pyo.VarList(within=pyo.Binary)
        cost, sign = goal.state(m, block), int(objective.sense)
        objective.expr = sign * (self.own_cost if cost is None else cost)
        problem = replace(self._problem, scorer=_Judge(self._problem, goal, sign))
        with run.aside(problem, seconds) as side:
            side.solver = self.named
            if self._distrust:
                side.distrust(self._distrust)
            if start is not None:
                side.offer(start)
            reason = solve_again(side, cuts, problem.solver, self.tuning)
        if relaxation_of(m) is None:  # which is made for one goal, and changes the model for good
            self._cuts = cuts
        run.solver = side.solver or run.solver
        for note in side.notes if side.distrusted else ():
            run.note(note)
        if reason == "infeasible" and side.plan is None and not side.contradicted:
            return Answer(bound=float("inf"), is_finished=True)
        cost, bound = (None if x is None else sign * x for x in (side.objective, side.bound))
        is_optimal = side.gap is not None and side.gap <= OPTIMAL_GAP
        return Answer(side.plan, cost, bound, is_optimal, reason in (None, "time-limit"))


class _Judge(Scorer):
    def __init__(self, problem: Problem, goal: Goal, sign: int) -> None:
        super().__init__(problem.model)
        self._own, self._goal, self._sign = problem.scorer, goal, sign
        self.uses_model = problem.scorer.uses_model

    @property
    def timed_out(self) -> bool:  # type: ignore[override]
        return self._own.timed_out

    def score(self, plan: Plan) -> Score:
        if (cost := self._goal.cost(plan)) is None:
            return Score(violations=[Violation("goal", "the plan", 1.0)])
        return Score(self._sign * cost, {"goal": self._sign * cost})
