"""A front by augmented epsilon constraints (Mavrotas, Applied Mathematics and Computation, 2009).

    minimise    cost[0] + rho * (the other costs)
    subject to  cost[j] <= epsilon[j]   for each other objective j

The epsilons come from the largest box of `Region` that is still open. A large box is split in the
middle, so a front that is cut short is spread evenly. A small one is settled in a single solve.
A solve's bound counts for just what it proves, so neither a gap nor a time-out can lose a point.
"""

from collections import Counter
from typing import Any, NamedTuple, Protocol

import numpy as np

from evplan.algebra.components import row
from evplan.algebra.rows import Reader
from evplan.core import Floats, InputError, Plan, Run, Score
from evplan.core.errors import UnboundedModel
from evplan.models import Problem
from evplan.solvers.exact_loop import SMALL_MODEL
from evplan.solvers.region import Fact, Region
from evplan.solvers.repeated import Answer, Goal, RepeatedSolver

_SMALL_BOX = 1 / 12  # of an objective's range
_MIDDLE = 0.4987  # so that a point on its limit is a sign of a continuous front, and not of luck
_FIRST_POINTS = 6  # for which the time must suffice, however hard each is to prove
_CONTINUOUS_POINTS = 50
_DECIMALS = 4  # to which coefficients are searched for a common step


class Objectives(Protocol):
    """A problem's objectives, each as a cost. `edits/objectives.py` makes them."""

    problem: Problem
    names: list[str]
    own: int | None
    """Which of them is the problem's own objective, if one is."""

    def score(self, plan: Plan) -> tuple[Score, Floats | None]:
        """The scorer's verdict and, if the plan is valid, its costs."""

    def build(self) -> Any:
        """The Pyomo model."""

    def expressions(self, m: Any) -> list[Any]:
        """The costs, in a model that `build` has made."""


class Found(NamedTuple):
    """A plan of the front."""

    plan: Plan
    score: Score


class FrontRun:
    """A front in progress. Every method offers its plans here, and the scorer judges each."""

    def __init__(self, run: Run[Problem], objectives: Objectives, points: int | None) -> None:
        self.run, self.objectives, self.wanted = run, objectives, points
        self.region = Region(len(objectives.names))
        self.history: list[tuple[float, int, Floats]] = []
        """The seconds, the evaluations and the costs of each point that was ever kept."""
        self.settled: set[bytes] = set()
        """The points that the solver has made as good as it can."""
        self.is_trusted = True
        self.is_continuous = False
        """Whether the solver has met a stretch of the front that has no end of points."""

    @property
    def most_points(self) -> int | None:
        """How many points to settle for."""
        return self.wanted or (_CONTINUOUS_POINTS if self.is_continuous else None)

    @property
    def has_enough(self) -> bool:
        """Whether the solver has settled that many."""
        settled = (each.tobytes() in self.settled for each in self.region.points)
        return self.most_points is not None and sum(settled) >= self.most_points

    def offer(self, plan: Plan, found_at: Any = None) -> Floats | None:
        """Keep a plan if no other beats it. Returns its costs, if it is valid.

        `found_at` has the seconds and the evaluations at which a search found it.
        """
        run, (score, costs) = self.run, self.objectives.score(plan)
        if costs is None:
            return None
        if self.is_trusted and self.region.contradicts(costs):
            self.is_trusted = False
            self.region.forget_facts()
            run.note("A valid plan contradicted one of the solver's bounds, so nothing is proven.")
        if self.region.add(costs, Found(plan, score)):
            seconds, evaluations = (run.seconds, run.evaluations) if found_at is None else found_at
            self.history.append((float(seconds), int(evaluations), costs))
        return costs

    def learn(self, weights: Floats, limits: Floats, floor: float | None) -> None:
        """Take a bound. One on the plans that the loop has not excluded is made to hold for all."""
        if floor is not None and self.is_trusted:
            if (best := self.region.best_within(weights, limits)) is not None:
                floor = min(floor, float(self.region.points[best] @ weights))
            self.region.learn(Fact(weights, limits, floor))


class EpsilonConstraints:
    """`work` may be called again and again, between searches."""

    def __init__(self, front: FrontRun) -> None:
        self._front, self._run, self._region = front, front.run, front.region
        objectives, self._count = front.objectives, len(front.objectives.names)
        self._solver = RepeatedSolver(front.run, objectives.problem, objectives.build)
        self.tuning, self._solver.named = self._solver.tuning, front.run.solver
        self._first = objectives.own or 0  # whose cuts and bounds work best when it is minimised
        self._ends = [self._first, *(j for j in range(self._count) if j != self._first)]
        self._timeouts, self._missed = Counter[bytes](), set[bytes]()
        self._given_up: set[bytes] = set()
        self._may_be_continuous = not np.all(objectives.problem.model.space.whole)
        self.solves = self.timeouts = 0

    @property
    def is_done(self) -> bool:
        """Whether there are as many points as were wanted, or no box that a solve could close."""
        boxes = self._region.boxes
        return self._front.has_enough or all(each.tobytes() in self._given_up for each in boxes)

    def work(self, seconds: float) -> None:
        """Solve until the front is done, starting no solve after so many seconds."""
        run, deadline = self._run, self._run.seconds + seconds
        while not (self.is_done or run.stop_reason() or run.seconds > deadline):
            if not self.solves:
                self._read_the_model()
            run.phase = "solving"
            if self._ends:
                self._find_end(self._ends.pop(0))
            else:
                self._search(self._largest_box())

    def _read_the_model(self) -> None:
        objectives, m = self._front.objectives, self._solver.model
        steps = [_step_of(each) for each in objectives.expressions(m)]
        if objectives.own is not None and objectives.problem.proof.is_relaxation:
            steps[objectives.own] = 0.0
        self._region.steps = np.array(steps)
        # A small model would be solved again without presolve, to confirm what it has proven.
        self.tuning.presolve = m.nvariables() * m.nconstraints() > SMALL_MODEL

    def _find_end(self, j: int) -> None:
        """The best plan for one objective. Without any plan, that is tried again for longer."""
        weights, limits = np.eye(self._count)[j], np.full(self._count, np.inf)
        answer = self._solve(weights, limits, key=b"")
        if answer.plan is not None:
            self._settle(weights, limits, answer)
        elif answer.timed_out:
            self._ends.append(j)

    def _largest_box(self) -> int:
        region = self._region
        keys = [box.tobytes() for box in region.boxes]
        patience = [
            0 if key in self._given_up else 0.25 ** min(self._timeouts[key], 10) for key in keys
        ]
        return int(((self._widths(slice(None)).prod(axis=1) + 1e-300) * patience).argmax())

    def _extent(self, boxes: Any) -> tuple[Floats, Floats, Floats]:
        """The corners of boxes as far as the points reach, and each objective's range."""
        region = self._region
        least, most = region.points.min(axis=0), region.points.max(axis=0)
        span = np.maximum(most - least, region.resolution(most))
        high = np.minimum(region.below(region.boxes[boxes]), most + _SMALL_BOX * span)
        return np.maximum(region.lows[boxes], least - _SMALL_BOX * span), high, span

    def _widths(self, boxes: Any) -> Floats:
        if not len(self._region.points):
            return np.ones_like(self._region.boxes[boxes])
        low, high, span = self._extent(boxes)
        return np.maximum((high - low) / span, 1e-6)

    def _search(self, at: int) -> None:
        """One solve in a box: below its middle if it is large, and otherwise in all of it."""
        region, first = self._region, self._first
        key, limits = region.boxes[at].tobytes(), region.below(region.boxes[at])
        limits[first], widths = np.inf, self._widths(at) * (np.arange(self._count) != first)
        is_sampled = self._front.most_points is not None
        is_split = len(region.points) > 0 and key not in self._missed
        is_split &= is_sampled or widths.max() > _SMALL_BOX
        if is_split:
            (low, high, _), j = self._extent(at), int(widths.argmax())
            step, cut = region.resolution(high)[j], (1 - _MIDDLE) * max(high[j] - low[j], 0)
            top = limits[j] if np.isfinite(limits[j]) else region.points[:, j].max()
            limits[j] = top - step * np.floor(cut / step)
        weights, before = self._augmented(limits), len(self._front.history)
        answer = self._solve(weights, limits, key)
        best = region.best_within(weights, limits + region.resolution(limits) / 2)
        if answer.is_finished and best is not None:
            # The small weights stand for less than the resolution of the first cost.
            self._front.learn(np.eye(self._count)[first], limits, region.points[best, first])
        if answer.plan is not None and (is_split or is_sampled):
            self._settle(weights, limits, answer)
        if len(self._front.history) == before and not answer.timed_out:
            (self._missed if is_split else self._given_up).add(key)

    def _augmented(self, limits: Floats) -> Floats:
        """Weights under which the other costs' whole range is less than a step of the first."""
        region, weights = self._region, np.eye(self._count)[self._first]
        if not len(region.points):
            return weights
        least = np.where(np.isfinite(region.ideal), region.ideal, region.points.min(axis=0))
        spans = np.maximum(limits - least, region.resolution(least))
        step = region.resolution(np.abs(region.points).min(axis=0))[self._first]
        return np.asarray(weights + step / spans / (2 * np.isfinite(spans).sum() or 1))

    def _settle(self, weights: Floats, limits: Floats, answer: Answer) -> None:
        """Make a solve's point as good as it can be in the other objectives, and prove that."""
        region = self._region
        if (best := region.best_within(weights, limits + region.resolution(limits) / 2)) is None:
            return
        costs = region.points[best]
        sides = region.unproven_sides(costs)
        if sides.any() and answer.is_finished and not self._run.stop_reason():
            again = sides / region.resolution(costs)
            self._solve(again / again.max(), costs, key=costs.tobytes())
            best = region.best_within(again, costs + region.resolution(costs) / 2)
            costs = costs if best is None else region.points[best]
        self._front.settled.add(costs.tobytes())
        is_on_a_limit = (limits - costs < region.resolution(costs) / 2) & (region.steps == 0)
        self._front.is_continuous |= self._may_be_continuous and bool(is_on_a_limit.any())

    def _solve(self, weights: Floats, limits: Floats, key: bytes) -> Answer:
        front, region, run = self._front, self._region, self._run
        give = region.resolution(limits) / 2

        def state(m: Any, block: Any) -> Any:
            costs = front.objectives.expressions(m)
            between_steps = np.where(region.resolution(limits) == region.steps, give / 2, 0.0)
            for cost, limit in zip(costs, (limits + between_steps).tolist(), strict=True):
                if limit < np.inf and (relation := row(cost <= limit)) is not row(True):
                    block.rows.add(relation)
            return sum(w * cost for w, cost in zip(weights.tolist(), costs, strict=True) if w)

        def cost(plan: Plan) -> float | None:
            run.evaluations += 1
            if (costs := front.offer(plan)) is None or (costs > limits + give).any():
                return None
            return float(weights @ costs)

        best = region.best_within(weights, limits)
        start = None if best is None else region.items[best].plan
        share = run.limits.seconds / (2 * (front.wanted or _FIRST_POINTS))
        seconds = share * 2 ** min(self._timeouts[key], 10)
        try:
            answer = self._solver.minimise(Goal(state, cost), start, seconds)
        except UnboundedModel:
            name = front.objectives.names[int(weights.argmax())]
            cure = "Bound its variables, or write max: or min: before its name."
            raise InputError(
                f"objectives: {name} has no best value, as it is unbounded. {cure}"
            ) from None
        self.solves, self.timeouts = self.solves + 1, self.timeouts + answer.timed_out
        self._timeouts[key] += answer.timed_out
        self.tuning.light = not self.timeouts
        front.learn(weights, limits, answer.bound)
        return answer


def _step_of(cost: Any) -> float:
    """The amount by which a linear sum of integers moves, if its coefficients show one, or 0."""
    terms = Reader().terms(cost)
    if terms.remainder is not None or not all(var.is_integer() for _, var in terms.linear):
        return 0.0
    weights = np.array(list(terms.weights.values()), float) * 10**_DECIMALS
    if not len(weights) or np.abs(weights).max() > 1e15:
        return 0.0
    is_whole = np.allclose(weights, weights.round(), rtol=1e-13, atol=0)
    return (
        float(np.gcd.reduce(weights.round().astype(np.int64))) / 10**_DECIMALS if is_whole else 0.0
    )
