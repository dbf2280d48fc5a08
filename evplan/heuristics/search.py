"""The driver of every heuristic: the seed, the budget, constraint handling and the trace.

An algorithm is a function of a Search. It draws from `search.rng` and scores with
`search.evaluate`, or does both through `search.toolbox()`. It need not stop by itself.
"""

from collections.abc import Callable, Iterator
from copy import deepcopy
from functools import cached_property
from itertools import count
from numbers import Real
from typing import Annotated, Any, ClassVar, NamedTuple

import numpy as np
from deap import tools
from pydantic import Field

from evplan.core import (
    Count,
    Floats,
    InputError,
    Plan,
    PlanValues,
    Reason,
    Run,
    Score,
    Strict,
    suggest,
)
from evplan.core.plan import unwrap
from evplan.heuristics.population import Fitness, Individual, Population
from evplan.heuristics.toolbox import Toolbox
from evplan.models import Encoding, PlanSpace, Problem

_MOST_GENES = 30_000_000  # in one population
_GUIDED_ROUNDS = 100
_SEARCH_TO_SCORING = 5  # seconds of search on an estimate, for each second of a slow scorer

Size = Annotated[Count, Field(ge=4, le=100_000)]
Generations = Annotated[Count, Field(ge=1)]


class SearchParameters(Strict):
    """What every heuristic takes."""

    local_search: ClassVar[bool] = False  # use the problem's encoding for local search

    encoding: str | None = None
    """Which of the problem's encodings to search, where it has several."""


class Parameters(SearchParameters):
    """Defaults are those of Wu et al. (2017), section 6.2.1, unless a method has its own paper."""

    population: Size = 100
    """Genomes at the start."""
    generations: Generations = 100
    """Generations in a run."""


Algorithm = Callable[["Search", Any], None]


class Solved(NamedTuple):
    """What `search.solve` found: its best plan and that plan's objective, or None for each."""

    plan: Plan | None = None
    objective: float | None = None
    is_finished: bool = False
    """Whether no better plan has the fixed values. That says nothing of other plans."""


class _Stop(BaseException):
    """The budget is spent. A method's own `except Exception` does not catch this."""

    def __init__(self, reason: Reason) -> None:
        self.reason = reason


class Search:
    """What an algorithm works with: the `encoding`, a seeded `rng`, and scoring within a budget."""

    def __init__(
        self,
        run: Run[Problem],
        encoding: Encoding,
        *,
        evaluations: int | None,
        seconds: float,
        spend: bool,
    ) -> None:
        self.encoding = self._encoding = encoding
        self.rng = np.random.default_rng(run.seed + run.evaluations)  # a run may search again
        self.sense = run.problem.sense
        self._run, self._spend, self._began = run, spend, run.now()
        self._most_evaluations, self._deadline = evaluations, run.seconds + seconds
        start = run.start if run.plan is None else run.plan
        self._start = None if start is None else self.encoding.encode(start)
        self._best = tools.HallOfFame(1, similar=lambda a, b: False)  # of the present run
        self._improvements = 0
        self._lowest_cost = np.inf
        self._to_offer: Floats | None = None
        self._next_offer = self._offered_at = 0.0
        self._least_violating: tuple[float, Floats] | None = None

    @property
    def evaluations(self) -> int:
        """How many plans have been scored."""
        return self._run.evaluations

    @property
    def progress(self) -> float:
        """The share of the budget that is spent: of the evaluations if given, or else the time."""
        began = self._began
        if (most := self._most_evaluations) is not None:
            return min((self.evaluations - began.evaluations) / max(most - began.evaluations, 1), 1)
        allowed = self._deadline - began.seconds
        return min((self._run.seconds - began.seconds) / allowed, 1) if allowed > 0 else 1

    @property
    def has_budget(self) -> bool:
        """Whether the user gave a time limit or evaluations, which the method should use up."""
        return self._run.limits.spend

    # ---- For a method that knows its problem

    @cached_property
    def instance(self) -> Any:
        """The instance, with its keys and tables. It is a copy, so changing it changes nothing."""
        return self._run.problem.data.model_copy(deep=True)

    @property
    def space(self) -> PlanSpace:
        """The plan variables, with their indices and bounds."""
        return self._run.problem.model.space

    @property
    def plan(self) -> Plan | None:
        """The best valid plan so far, in the form of a result's `plan`."""
        self.offer_best()
        return self._run.plan

    def variables(self, plan: Plan) -> PlanValues:
        """A plan as `{variable: {index: value}}`, without the values that are 0."""
        return self._run.problem.model.to_values(plan)

    def offer(self, plan: Plan) -> Score:
        """Score a whole plan, and keep it if it is the best. This counts as one evaluation."""
        self._check_budget()
        run, before = self._run, self._run.plan
        run.evaluations += 1
        score = run.offer(deepcopy(unwrap(plan, run.problem.data.problem)))
        self._improvements += run.plan is not before
        return score

    def solve(self, fixed: PlanValues | None = None, time_limit: float | None = None) -> Solved:
        """Run the exact method with some plan variables fixed, and keep its plan if it is the best.

        `fixed` is such as `{"open": {"north": 1, "south": 0}}`. Whatever it leaves out is free.
        A solve counts as 100 evaluations, and one for each node. Under a budget of evaluations,
        each second of the `time_limit` stands for 200 nodes, so that the run can be repeated.
        """
        if time_limit is not None and not (isinstance(time_limit, Real) and time_limit > 0):
            raise InputError(
                f"time_limit: must be a number of seconds above 0, not {time_limit!r}."
            )
        run, given, before = self._run, self.space.some_values(fixed or {}, "fixed"), self.plan
        self._check_budget()
        solved = run.solve_restricted(given, self._deadline - run.seconds, time_limit or np.inf)
        run.evaluations = min(run.evaluations, self._most_evaluations or run.evaluations)
        self._improvements += run.plan is not before
        return solved

    # ---- For a method that works on genomes

    def toolbox(self) -> Any:
        """A DEAP toolbox with individual, population, evaluate, map, mate, mutate and select."""
        return Toolbox(self)

    def first_population(self, size: int) -> Population:
        """Random genomes, repaired where they can be. The user's start joins the first run."""
        self._best.clear()
        scored = [self.evaluate(batch) for batch in self.random_genomes(size)]
        fitness = [each for part in scored for each in part.fitness]
        population = Population(np.vstack([part.genomes for part in scored]), fitness)
        return self._resampled(population) if self.encoding.guided else population

    def random_genomes(self, size: int) -> Iterator[Floats]:
        """The genomes of `first_population`, in batches and not yet scored."""
        genes = len(self.encoding.low)
        if size * genes > _MOST_GENES:
            raise InputError(
                f"the parameter 'population': {size:,} genomes of {genes:,} genes would not fit in "
                f"memory. Give at most {_MOST_GENES // genes:,}."
            )
        for batch in self.encoding.sample_in_batches(self.rng, size):
            if self._start is not None:
                batch[0], self._start = self._start, None
            self.encoding.repair(self.rng, batch)
            yield batch

    def _resampled(self, population: Population) -> Population:
        """Resample a few genes at a time, until a quarter of the plans satisfy the user's rules."""
        encoding, size = self.encoding, len(population)
        points = len(encoding.low) // encoding.point_size
        for _ in range(_GUIDED_ROUNDS):
            if sum(not each.values[0] for each in population.fitness) >= size / 4:
                break
            redrawn = self.rng.random((size, points)) < 1 / points
            redrawn[np.arange(size), self.rng.integers(points, size=size)] = True
            mask = redrawn.repeat(encoding.point_size, axis=1)
            tried = self.evaluate(
                np.where(mask, encoding.sample(self.rng, size), population.genomes)
            )
            pairs = zip(tried.fitness, population.fitness, strict=True)
            no_worse = np.array([a.values[0] <= b.values[0] for a, b in pairs])
            population = population.replaced(no_worse, tried)
        return population

    def generations(self, planned: int, patience: int | None = None) -> Iterator[int]:
        """Count from 1 to `planned`, or stop after `patience` generations without a better plan.

        Given a time or evaluation budget, a run goes on past `planned` for as long as it improves.
        """
        seen, improved_at = self._improvements, 0
        for generation in count(1):
            yield generation
            if self._improvements > seen:
                seen, improved_at = self._improvements, generation
            idle = generation - improved_at
            if patience is not None and idle >= patience:
                return
            if generation >= planned and (not self._spend or idle >= planned / 2):
                return

    def schedule(self, planned: int, *, hurry: bool = True) -> Iterator[float]:
        """Like `generations`, for a method whose settings change from generation 0 to `planned`.

        Given a budget, the count follows the share of it that is spent: half way through, it is
        `planned / 2`. Without `hurry` it never gains more than one in a generation, so a short
        budget cuts the run short and only a long one stretches it.

        Where runs are restarted, one that stalls counts on by ones, and the next has the rest.
        """
        start, stage = self.progress, 0.0
        to_the_end = hurry and self._has_one_run
        for generation in count(1) if to_the_end else self.generations(planned):
            spent = planned * (self.progress - start) / (1 - start or 1)
            if self._spend or to_the_end:
                stage = spent
            else:  # the run ends with its generations or its evaluations, whichever is first
                stage = generation if self._most_evaluations is None else max(generation, spent)
            yield (stage := stage if hurry else min(max(stage, 1), generation))
            if to_the_end:
                self._check_budget()
        while stage < planned:
            yield (stage := min(stage + 1, planned))

    @property
    def _has_one_run(self) -> bool:
        """Whether a single run must spend the whole budget, as nothing will restart it."""
        return False

    def __deepcopy__(self, _: Any) -> "Search":
        """A library may copy an operator that holds the search, and there is only one budget."""
        return self

    def evaluate(self, genomes: Floats) -> Population:
        """Score every row. When the budget ends, this ends the search instead of returning."""
        fitness: list[Fitness] = []
        if not len(genomes):
            self._check_budget()
        while len(fitness) < len(genomes):
            fitness += self._score(genomes[len(fitness) :][: self._check_budget()])
        return Population(genomes, fitness)

    def descend(self, genome: Floats) -> Population | None:
        """Improve a genome with the encoding's local search. None if it has none, or no budget."""
        self._check_budget()
        left = (self._most_evaluations or np.inf) - self._run.evaluations - 1
        if (effort := int(min(self.encoding.descent, left))) < 1:
            return None
        with self._run.until(self._deadline):
            end = self._encoding.descend(self.rng, genome, effort)[None]
        self._run.evaluations += effort
        return Population(end, self._score(end))

    def _check_budget(self) -> int:
        """End the search if its budget is spent. Otherwise, return the size of the next batch."""
        run, most, batch = self._run, self._most_evaluations, self.encoding.batch
        if reason := run.stop_reason():
            raise _Stop(reason)
        if most is not None and run.evaluations >= most:
            raise _Stop("evaluations")
        waiting = self._to_offer is not None and not self.encoding.exact  # for the scorer
        if run.seconds + waiting * run.scoring_seconds >= self._deadline:
            raise _Stop("time-limit")
        return batch if most is None else min(batch, most - run.evaluations)

    def _score(self, genomes: Floats) -> list[Fitness]:
        run = self._run
        objective, violation = self._encoding.evaluate(genomes)
        cost, before = run.sign * objective, run.evaluations
        violation[np.isnan(cost + violation)] = np.inf  # DEAP would take a NaN for the fittest
        if run.limits.evaluations is not None:
            self._offer_in_turn(genomes, np.where(violation == 0, cost, np.inf))
        run.evaluations = before + len(genomes)
        fitness = list(map(Fitness, zip(violation.tolist(), cost.tolist(), strict=True)))

        row = int(np.lexsort((cost, violation))[0])
        if not self._best or fitness[row] > self._best[0].fitness:
            self._best.update([Individual(row, fitness[row])])
            self._improvements += 1
            if self._least_violating is None or violation[row] < self._least_violating[0]:
                self._least_violating = violation[row], genomes[row].copy()
            if not violation[row] and cost[row] < self._lowest_cost:
                self._lowest_cost, self._to_offer = cost[row], genomes[row].copy()
        if not self.encoding.slow_scorer or self._offer_is_due():
            self.offer_best()
        return fitness

    def _offer_in_turn(self, genomes: Floats, cost: Floats) -> None:
        """Give each better plan its own count, so that a trace does not depend on the batches."""
        run, before = self._run, self._run.evaluations
        lowest = np.minimum.accumulate(np.append(self._lowest_cost, cost))
        for row in np.flatnonzero(lowest[1:] < lowest[:-1]).tolist():
            run.evaluations = before + row + 1
            self._lowest_cost, self._to_offer = cost[row], genomes[row].copy()
            if not self.encoding.slow_scorer or self._offer_is_due():
                self.offer_best()

    def _offer_is_due(self) -> bool:
        """A slow scorer gets a small share of the time, unless the run must be repeatable."""
        run = self._run
        rested = run.seconds >= self._offered_at + _SEARCH_TO_SCORING * run.scoring_seconds
        repeatable = run.limits.evaluations is not None or run.limits.time_limit is None
        return run.evaluations >= self._next_offer and (rested or repeatable or self.encoding.exact)

    def violated_constraints(self) -> list[str]:
        """The constraints broken by the plan that came closest to being valid."""
        plan = self._least_violating and self._encoding.decode(self._least_violating[1])
        broken = self._run.problem.scorer.score(plan).violations if plan else []
        return list(dict.fromkeys(each.constraint for each in broken))

    def offer_best(self) -> None:
        """Pass the best new plan to the run, which scores it with the scorer and keeps it."""
        if self._to_offer is not None:
            self._run.offer(self._encoding.decode(self._to_offer))
            self._to_offer, self._next_offer = None, 1.25 * self._run.evaluations
            self._offered_at = self._run.seconds


def run_search(
    run: Run[Problem],
    algorithm: Algorithm,
    parameters: SearchParameters,
    *,
    evaluations: int | None,
    seconds: float,
    spend: bool,
    kind: type[Search] = Search,
) -> Reason:
    """Run the algorithm once or, with `spend`, restart it until the budget is used up."""
    run.phase, run.searched = "searching", True
    name, problem = parameters.encoding, run.problem
    if name is not None and name not in problem.search.encodings:
        raise InputError(
            f"the parameter 'encoding': {problem.data.problem} has no encoding '{name}'. "
            + suggest(name, problem.search.encodings)
        )
    if (reason := run.stop_reason()) and reason != "gap":  # a large encoding takes time to make
        return reason
    local = parameters.local_search and not name
    encoding = problem.search.local_search_encoding() if local else problem.search.encoding(name)
    search = kind(run, encoding, evaluations=evaluations, seconds=seconds, spend=spend)
    try:
        algorithm(search, parameters)
        while spend:
            algorithm(search, parameters)
    except _Stop as stop:
        return stop.reason
    finally:
        search.offer_best()
        if run.plan is None:
            run.nearest_broke = search.violated_constraints()
    return "gap" if run.stop_reason() == "gap" else "generations"


_IDLE_NOTE = "This parameter has no effect"


def note_if_given(search: Search, parameters: SearchParameters, name: str, why: str) -> None:
    """Say in the result that a parameter does nothing in this run, if the user has set it."""
    if name in parameters.model_fields_set:
        search._run.note(f"{_IDLE_NOTE}: {name}. {why}")


def is_about_idle_parameter(note: str) -> bool:
    """Whether `note_if_given` wrote this note."""
    return note.startswith(_IDLE_NOTE)
