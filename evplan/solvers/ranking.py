"""The next best plans, and plans that are as unlike each other as a gap allows.

Each is one more solve of the same model. For the next best, rows forbid the plans so far. For an
unlike one, the solver maximises the least number of variables in which it differs from any of them,
and then its objective. On a large problem, a search around those plans gives each solve its start.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from evplan.algebra.components import members_of, row
from evplan.algebra.program import read_program
from evplan.algebra.ranges import ranges_of
from evplan.core import NOISE, ROUNDING, InputError, Plan, Run, Score
from evplan.core.errors import NoSolver
from evplan.models import Model, Problem
from evplan.solvers.bounding import is_too_large
from evplan.solvers.cuts import changes_from
from evplan.solvers.methods import solve_aside
from evplan.solvers.repeated import Answer, Goal, RepeatedSolver
from evplan.solvers.strategy import ExactParameters, auto_searches

_NEIGHBOURS, _WALK = 200, 30  # plans in one step of the search, and steps away from a plan
_SEARCH_SHARE = 0.3  # of the time for each plan

Choices = dict[tuple[str, Any], float]
"""The nonzero values of the variables in which plans must differ."""


class Candidate(NamedTuple):
    """A valid plan, with its objective as a cost."""

    cost: float
    choices: Choices
    plan: Plan
    score: Score


def distance(one: Choices, other: Choices) -> int:
    """The number of variables in which two plans differ."""
    return sum(one.get(key) != other.get(key) for key in one.keys() | other.keys())


@dataclass
class Ranking:
    """`chosen` grows by a plan at a time, so an interrupt keeps what has been found."""

    run: Run[Problem]
    variables: list[str]
    count: int
    within: float | None
    parameters: ExactParameters

    def __post_init__(self) -> None:
        self.chosen: list[Candidate] = []
        self.proven: list[bool] = []
        self.bound: float | None = None
        """On the objective of any plan."""
        self.is_infeasible = self.is_exhausted = False
        self._pool: dict[frozenset[Any], Candidate] = {}
        space = self.run.problem.model.space
        whole = np.broadcast_to(space.whole, len(space.keys)).tolist()
        pairs = zip(space.keys, whole, strict=True)
        self._keys = {key for key, is_whole in pairs if is_whole and key[0] in self.variables}
        if not self._keys:
            names = ", ".join(self.variables)
            raise InputError(f"variables: plans differ in their integers, and {names} has none.")

    def find(self) -> None:
        """The best plan by `auto`, and then the others in turn."""
        run = self.run
        self._find_the_best(2 * run.remaining / (self.count + 1))
        has_search = auto_searches(run.problem, self.parameters)
        solver = None if is_too_large(run) else RepeatedSolver(run, run.problem, self._build)
        while 0 < len(self.chosen) < self.count and not (run.stop_reason() or self.is_exhausted):
            run.phase = f"finding plan {len(self.chosen) + 1}"
            deadline = run.seconds + run.remaining / (self.count - len(self.chosen))
            if has_search or solver is None:
                self._search((deadline - run.seconds) * (_SEARCH_SHARE if solver else 0.9))
            answer, start = Answer(), self._next()
            try:
                if solver is not None:
                    goal = Goal(partial(self._state, solver), self._cost)
                    answer = solver.minimise(goal, start and start.plan, deadline - run.seconds)
            except NoSolver as why:
                run.note(f"{why} So the plans come from a search, and none is proven.")
                solver = None
                continue
            if (found := self._next()) is not None:
                self.proven.append(self._is_proven(found, answer))
                self.chosen.append(found)
            elif not answer.timed_out:
                self.is_exhausted = answer.is_finished and all(self.proven)
                return

    def _find_the_best(self, seconds: float) -> None:
        run, reason = self.run, None
        with run.aside(run.problem, seconds) as side:
            reason = solve_aside(side, self.parameters)
        side.take_spare()
        run.solver, run.evaluations, self.bound = side.solver, side.evaluations, side.bound
        self.is_infeasible = reason == "infeasible" and side.plan is None
        run.notes += side.notes
        if side.plan is not None and (best := self._offer(side.plan)) is not None:
            self.proven.append(side.would_end(side.bound))
            self.chosen.append(best)

    def _offer(self, plan: Plan) -> Candidate | None:
        """Score a plan, and keep the best for each set of choices."""
        problem = self.run.problem
        self.run.evaluations += 1
        if not (score := problem.scorer.score(plan)).valid or score.objective is None:
            return None
        values = problem.model.to_values(plan)
        every = (((name, i), x) for name, each in values.items() for i, x in each.items() if x)
        choices = {key: x for key, x in every if key in self._keys}
        found = Candidate(self.run.sign * score.objective, choices, plan, score)
        known = self._pool.setdefault(key := frozenset(choices.items()), found)
        self._pool[key] = min(known, found, key=lambda each: each.cost)
        return found

    # ---- What the next plan should be

    @property
    def _cutoff(self) -> float:
        """The greatest cost that a listed plan can have."""
        if self.within is None:
            costs = sorted(each.cost for each in self._pool.values())
            return costs[self.count - 1] if len(costs) >= self.count else np.inf
        best = self.chosen[0].cost
        return best + (self.within + ROUNDING) * abs(best)

    def _merit(self, candidate: Candidate) -> float | None:
        """What the next solve minimises. None for a plan that may not come next."""
        apart = min(distance(candidate.choices, each.choices) for each in self.chosen)
        if not apart or (self.within is not None and candidate.cost > self._cutoff):
            return None
        return candidate.cost if self.within is None else self._tie_break(candidate.cost) - apart

    def _tie_break(self, cost: Any) -> Any:
        """Up to a half, so that it counts for less than one variable more that differs."""
        best = self.chosen[0].cost
        return (cost - best) / (2 * max(self._cutoff - best, 1e-4 * abs(best), NOISE))

    def _cost(self, plan: Plan) -> float | None:
        return None if (candidate := self._offer(plan)) is None else self._merit(candidate)

    def _next(self) -> Candidate | None:
        merits = ((self._merit(each), each) for each in self._pool.values())
        allowed = [(merit, each) for merit, each in merits if merit is not None]
        return min(allowed, key=lambda pair: pair[0])[1] if allowed else None

    def _is_proven(self, found: Candidate, answer: Answer) -> bool:
        if self.within is None:
            return answer.is_finished and self.proven[-1]
        apart = min(distance(found.choices, each.choices) for each in self.chosen)
        return answer.bound is not None and answer.bound > -apart - 0.5 + 1e-3

    def _state(self, solver: RepeatedSolver, m: Any, block: Any) -> Any:
        members = {(n, i): var for n in self.variables for i, var in members_of(m, n).items()}
        members = {key: var for key, var in members.items() if key in self._keys}
        block.apart = pyo.Var(
            within=pyo.Integers, bounds=(1, 1 if self.within is None else len(members))
        )
        for each in self.chosen:
            given = [(var, each.choices.get(key, 0)) for key, var in members.items()]
            if (changes := changes_from(given, block, counted=self.within is not None)) is None:
                name = next(var.name for var, _ in given if None in var.bounds)
                raise InputError(f"To tell plans apart, {name} needs both bounds. Give it some.")
            block.rows.add(changes >= block.apart)
        if self.within is None:
            return None
        block.rows.add(row(solver.own_cost <= self._cutoff))
        return self._tie_break(solver.own_cost) - block.apart

    def _build(self) -> Any:
        """The model, without what no listed plan can use, and with the bounds that rows imply."""
        problem, cutoff = self.run.problem, self._cutoff
        model: Model = problem.model
        if (
            np.isfinite(cutoff)
            and problem.proof.start_effort
            and auto_searches(problem, self.parameters)
        ):
            model = problem.proof.narrowed(model, self.run.sign * cutoff)
        m, space = model.build(), problem.model.space
        members = {(n, i): var for n in self.variables for i, var in members_of(m, n).items()}
        if open_ended := {id(var): key for key, var in members.items() if None in var.bounds}:
            ranges = ranges_of(program := read_program(m))
            implied = {id(var): ranges[column] for column, var in program.variables.items()}
            for known_as, key in open_ended.items():
                low, high = implied.get(known_as, (-np.inf, np.inf))
                limits = (
                    np.ceil(low - 1e-6),
                    np.floor(min(high, space.upper[space.columns[key]]) + 1e-6),
                )
                if key in self._keys and np.isfinite(limits).all():
                    members[key].bounds = tuple(map(float, limits))
        return m

    # ---- A search, for a problem that is too large for the solver to start on by itself

    def _search(self, seconds: float) -> None:
        """Try the neighbours of the listed plans, or walk away from them within the gap."""
        run, deadline = self.run, self.run.seconds + seconds
        encoding, rng = (
            run.problem.search.local_search_encoding(),
            np.random.default_rng(run.evaluations),
        )
        listed = np.array([encoding.encode(each.plan) for each in self.chosen])
        cutoff = np.inf if self.within is None else self._cutoff
        for genome in listed[::-1]:
            for _ in range(_WALK):
                if run.seconds > deadline or run.stop_reason():
                    return
                tried = np.unique(
                    encoding.neighbours(rng, genome, min(_NEIGHBOURS, encoding.batch)), axis=0
                )
                objective, broken = encoding.evaluate(tried)
                apart = (tried[:, None] != listed).sum(axis=2).min(axis=1)
                cost = np.where((broken == 0) & (apart > 0), run.sign * objective, np.inf)
                rows = np.argsort(cost)[: np.count_nonzero(cost < cutoff)]
                if self.within is not None and len(rows):  # the most distance for the least cost
                    rows = rows[[(apart[rows] * (cutoff - cost[rows])).argmax()]]
                    genome = tried[rows[0]]
                for at in rows[: self.count]:
                    self._offer(encoding.decode(tried[at]))
