"""The derived local search, for a model that is its own scorer.

A genome holds the value of every variable. A descent has several ways to improve a plan, and gives
more of its work to those that have found the best plans so far:

    reheat    force a few compiled moves, or none, and anneal
    relax     anneal while capacities are cheap to break, which lets the sites change, then mend
    dive      free some related integers, and round them again on a warm LP

Where continuous variables are left to choose, the LP also polishes what annealing finds. Work is
counted and not timed, so the same seed and evaluations give the same plan.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from evplan.algebra.graph import matrix_of
from evplan.algebra.polish import TOLERANCE, Polisher
from evplan.core import Floats, Plan
from evplan.edits.model_scorer import ModelScorer
from evplan.edits.search.annealer import Annealer
from evplan.edits.search.network import NONE
from evplan.models import Encoding

_WORK_OF_AN_EVALUATION = 20_000  # at least, in steps along an edge
_MOST_WORK, _WORK_PER_EDGE = 80_000_000, 20_000  # of a descent
_BATCH_CELLS = 500_000
_FAR = 1000  # from 0, or from its other bound, is where a variable without a bound may start
_LARGEST = 1e14  # that a plan may hold
_PROMISING = 0.03  # of the cost: a new set of sites that is this near is worth more work
_DIFFUSION_STEPS = 5


class _Found(NamedTuple):
    violation: float
    cost: float
    genome: Floats

    @property
    def rank(self) -> tuple[float, float]:
        return self.violation, self.cost

    @property
    def to_beat(self) -> float:
        return np.inf if self.violation else self.cost


@dataclass
class _Way:
    """A way to improve a plan, with its record."""

    attempt: Callable[[np.random.Generator, _Found], _Found | None]
    successes: int = 0
    work: int = 0


class VariableSearch(Encoding):
    """Plans are changed by moves that keep the model's patterns. See `Patterns`."""

    integer, exact, descends_fully = False, False, True

    def __init__(self, judge: ModelScorer) -> None:
        self._judge, self._program, self._patterns = judge, judge.program, judge.patterns
        patterns, columns = judge.patterns, judge.program.columns
        self.low = patterns.low[columns].clip(min=-_LARGEST)
        self.high = patterns.high[columns].clip(max=_LARGEST)
        self._is_whole, self.slow_scorer = patterns.is_whole[columns], judge.is_slow
        self._annealer = annealer = Annealer(patterns, judge.remaining)
        self.batch = max(1, _BATCH_CELLS // annealer.size)
        self._unit = max(_WORK_OF_AN_EVALUATION, 3 * annealer.size)
        self.descent = max(1, min(_MOST_WORK, _WORK_PER_EDGE * annealer.size) // self._unit)

        is_searched = patterns.is_searched[columns]
        self._decisions = np.flatnonzero(is_searched & self._is_whole)
        has_continuous = (is_searched & ~self._is_whole).any()
        self._polisher = Polisher(patterns, judge.remaining) if has_continuous else None
        self._ways, self._record = self._all_ways(), np.inf
        self._judged_count, self._most_work = 0, _MOST_WORK

    # ---- Genomes

    def evaluate(self, genomes: Floats) -> tuple[Floats, Floats]:
        program = self._program
        values = program.evaluate(self._allowed(genomes).T)
        objective = program.objectives(values)
        broken = program.per_unit @ program.excesses(values, TOLERANCE)
        return np.nan_to_num(objective), broken + np.isnan(objective)

    def _allowed(self, genomes: Floats) -> Floats:
        return np.where(self._is_whole, genomes.round(), genomes).clip(self.low, self.high)

    def decode(self, genome: Floats) -> Plan:
        if len(far := self._program.columns[np.abs(genome) >= _LARGEST]):
            self._judge.warnings.append(
                f"The search took {self._program.variables[far[0]].name} to {_LARGEST:g}, which is "
                "as far as it goes. The model may be unbounded, so give that variable bounds."
            )
        return self._judge.plan_of(self._allowed(genome))

    def encode(self, plan: Plan) -> Floats:
        return self._judge.variables_of(plan).clip(self.low, self.high)

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        """Options and their sites start at 0, so that `repair` builds the plan greedily."""
        near, columns = np.clip(0, self.low, self.high), self._program.columns
        low, high = np.maximum(self.low, near - _FAR), np.minimum(self.high, near + _FAR)
        drawn = rng.uniform(low, high, (count, len(low)))
        # Within a wide range, every order of magnitude should have its chance.
        shrunk = near + (drawn - near) * 10 ** rng.uniform(-4, 0, drawn.shape)
        is_option = self._patterns.choice_of[columns] != NONE
        is_built = is_option | np.isin(columns, self._patterns.opener[columns[is_option]])
        return self._allowed(np.where(is_built, near, np.where(high - low < _FAR, drawn, shrunk)))

    def repair(self, rng: np.random.Generator, genomes: Floats) -> None:
        genomes[:] = [self._annealer.kicked(rng, self._allowed(each), 0) for each in genomes]

    def neighbours(self, rng: np.random.Generator, genome: Floats, count: int) -> Floats:
        start = self._allowed(genome)
        return np.array([self._annealer.kicked(rng, start, 1) for _ in range(count)])

    def crossover(self, rng: np.random.Generator, first: Floats, second: Floats) -> Floats:
        """The first plan, with the second's values in one region of the model."""
        child = first.copy()
        if len(differing := np.flatnonzero(first != second)):
            closeness = self._closeness(rng, int(rng.choice(differing)))[differing]
            taken = differing[np.argsort(-closeness)[: 1 + rng.integers(len(differing))]]
            child[taken] = second[taken]
        return self._annealer.kicked(rng, self._allowed(child), 0)

    def _closeness(self, rng: np.random.Generator, start: int) -> Floats:
        """How much of a diffusion from one variable reaches each, through rows of random width."""
        (there, back), columns = self._links, self._program.columns
        reached, widths = np.zeros(there.shape[1]), rng.random(there.shape[0]) ** 2
        reached[columns[start]] = 1
        for _ in range(_DIFFUSION_STEPS):
            reached = reached + back @ (widths * (there @ reached))
        return (reached[columns] + 1e-30) * rng.uniform(0.8, 1, len(columns))

    @cached_property
    def _links(self) -> list[Any]:
        """Matrices for each row's mean of its columns, and each column's mean of its rows."""
        program, graph = self._program, self._program.graph
        computed = (c for c in range(len(graph.nodes)) if c not in program.variables)
        own = [dict.fromkeys([column, *graph.inputs(column)], 1.0) for column in computed]
        links = sparse.vstack([program.matrix != 0, matrix_of(own, len(graph.nodes))]).tocsr()
        return [sparse.diags_array(1 / m.sum(axis=1).clip(1)) @ m for m in (links, links.T.tocsr())]

    # ---- The descent

    def descend(self, rng: np.random.Generator, genome: Floats, effort: int) -> Floats:
        end, here = self._work + effort * self._unit, self._judged(self._allowed(genome))
        here = _better(here, self._reheated(rng, here, kicks=0, work=8 * self._unit, heat=0.0))
        self._sets_record(here)
        while (began := self._work) < end and self._judge.remaining() > 0:
            self._most_work = max(end - began, effort * self._unit // 2)
            way = min(self._ways, key=lambda each: each.work / (each.successes + 1))
            here = _better(here, way.attempt(rng, here))
            way.work += max(self._work - began, 1)
            way.successes += self._sets_record(here)
            self._judged_count += 1  # so that even an attempt that does nothing takes some work
        return here.genome

    @property
    def _work(self) -> int:
        polishing = self._polisher.work if self._polisher else 0
        return self._annealer.work + polishing + self._judged_count * self._unit // 2

    def _judged(self, genome: Floats) -> _Found:
        self._judged_count += 1
        objective, violation = self.evaluate(genome[None])
        return _Found(violation[0], self._program.sign * objective[0], genome)

    def _sets_record(self, found: _Found) -> bool:
        if found.violation or found.cost + 1e-6 * abs(found.cost) >= self._record:
            return False
        self._record = found.cost
        return True

    def _all_ways(self) -> list[_Way]:
        whole = self.descent * self._unit
        attempts = [
            partial(self._reheated, kicks=2, work=max(whole // 100, 8 * self._unit), heat=0.005),
            partial(self._reheated, kicks=0, work=whole // 4, heat=0.015),
            partial(self._reheated, kicks=0, work=whole, heat=0.06),
        ]
        if self._annealer.has_sites:
            attempts.insert(0, partial(self._relaxed, work=whole))
        if self._polisher:
            attempts += [partial(self._dived, share=share) for share in (0.03, 0.15, 0.5)]
        return list(map(_Way, attempts))

    def _reheated(
        self, rng: np.random.Generator, here: _Found, *, kicks: int, work: int, heat: float
    ) -> _Found | None:
        kicks, heat = int(rng.integers(kicks)) + 1 if kicks else 0, heat * rng.uniform(0.3, 1.5)
        work = min(work, self._most_work)
        cost, genome = self._annealer.annealed(rng, here.genome, work, heat, kicks=kicks)
        if self._polisher is None:
            return self._judged(genome) if cost <= here.to_beat else None
        if not kicks and heat and np.array_equal(genome, here.genome):
            return None
        polished = self._polisher.polished(genome, here.to_beat)
        return _better(self._judged(genome), None if polished is None else self._judged(polished))

    def _relaxed(self, rng: np.random.Generator, here: _Found, *, work: int) -> _Found | None:
        leniency, work = 10 ** rng.uniform(-1.1, -0.3), min(work, self._most_work)
        _, genome = self._annealer.annealed(rng, here.genome, work, 0.02, leniency=leniency)
        found = self._judged(genome)
        if found.cost > here.to_beat + _PROMISING * abs(here.cost):
            return None
        return _better(found, self._reheated(rng, found, kicks=0, work=work // 2, heat=0.015))

    def _dived(self, rng: np.random.Generator, here: _Found, *, share: float) -> _Found | None:
        """Free about a `share` of the integers. A model that has none starts afresh in so many."""
        assert self._polisher
        decisions, free, start, forced = self._decisions, self._is_whole.copy(), here.genome, None
        if not len(decisions):
            start = np.where(rng.random(len(free)) < share, self.sample(rng, 1)[0], start)
        elif not here.violation:
            centre = int(rng.choice(decisions))
            count = max(int(share * len(decisions) * rng.uniform(0.5, 2)), rng.integers(1, 5))
            free[decisions[np.argsort(-self._closeness(rng, centre)[decisions])[count:]]] = False
            forced = centre if share < 0.1 or rng.random() < 0.5 else None
        found = self._polisher.dived(rng, start, free, forced, here.to_beat)
        return None if found is None else self._judged(self._allowed(found))


def _better(one: _Found, other: _Found | None) -> _Found:
    """A tie goes to the other, so that a descent can cross a plateau."""
    return other if other is not None and other.rank <= one.rank else one
