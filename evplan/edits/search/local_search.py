"""The derived local search, for a model that is its own scorer.

A genome holds the value of every variable. A descent has several ways to improve a plan, and gives
more of its work to those that have found the best plans so far:

    reheat    force a few compiled moves, or none, and anneal
    deepen    anneal the best plan so far, for longer each time
    soften    the same, while a peak may be passed at a cost
    resite    take the sites that a Lagrangian relaxation proposes, and fit the customers in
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
from evplan.edits.search.sites import SiteProposals, siting_in
from evplan.models import Encoding

_WORK_OF_AN_EVALUATION = 20_000  # at least, in steps along an edge
_MOST_WORK, _WORK_PER_EDGE = 80_000_000, 20_000  # of a descent
_BATCH_CELLS = 500_000
_FAR = 1000  # from 0, or from its other bound, is where a variable without a bound may start
_LARGEST = 1e14  # that a plan may hold
_PROMISING = 0.03  # of the cost: a new set of sites that is this near is worth more work
_COLD, _WARM = 0.004, 0.03  # heats, for fitting a plan's last details and for reshaping it
_GROWTH = 0.6  # a deep run's length, as a share of all the work that its way has had
_REWARD = 4  # shares of the work that a way gains by finding the best plan so far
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
    """A way to improve a plan. The one with the least `debt` has the next turn."""

    attempt: Callable[[np.random.Generator, _Found, int], _Found | None]
    least_work: int = 0
    growth: float = 0.0
    work: int = 0
    last_record: int = 0
    debt: float = 0.0

    @property
    def next_work(self) -> int:
        return max(self.least_work, int(self.growth * self.work))

    def charge(self, work: int, now: int) -> None:
        """Work costs less debt, the more recently this way has found the best plan so far."""
        self.work += work
        self.debt += work / (1 + _REWARD * self.last_record / now)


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
        self.descent = self._least_descent = max(
            1, min(_MOST_WORK, _WORK_PER_EDGE * annealer.size) // self._unit
        )

        is_searched = patterns.is_searched[columns]
        self._decisions = np.flatnonzero(is_searched & self._is_whole)
        has_continuous = (is_searched & ~self._is_whole).any()
        self._polisher = Polisher(patterns, judge.remaining) if has_continuous else None
        self._proposals = SiteProposals(patterns, siting) if (siting := siting_in(patterns)) else None
        softer = patterns.with_maxima_searched()
        self._soft_annealer = Annealer(softer, judge.remaining) if softer else None
        self._ways, self._judged_count = self._all_ways(), 0
        self._record = _Found(np.inf, np.inf, self.low)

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
        allowed = effort * self._unit
        end, here = self._work + allowed, self._judged(self._allowed(genome))
        here = _better(here, self._reheated(rng, here, 8 * self._unit, heat=0.0))
        self._sets_record(here)
        while (began := self._work) < end and self._judge.remaining() > 0:
            way = self._next_way()
            if way.next_work > 2 * allowed and effort >= self.descent:
                break  # and ask for a longer descent
            work = min(way.next_work, max(end - began, allowed // 2) if not way.growth else 2*allowed)
            here = _better(here, way.attempt(rng, here, work))
            self._judged_count += 1  # so that even an attempt that does nothing takes some work
            if self._sets_record(here):
                way.last_record = self._work
            way.charge(self._work - began, self._work)
        self.descent = max(self._least_descent, self._next_way().next_work // self._unit)
        return here.genome

    def _next_way(self) -> _Way:
        return min(self._ways, key=lambda each: each.debt)

    @property
    def _work(self) -> int:
        parts = self._annealer, self._soft_annealer, self._polisher, self._proposals
        return sum(part.work for part in parts if part) + self._judged_count * self._unit // 2

    def _judged(self, genome: Floats) -> _Found:
        self._judged_count += 1
        objective, violation = self.evaluate(genome[None])
        return _Found(violation[0], self._program.sign * objective[0], genome)

    def _sets_record(self, found: _Found) -> bool:
        if found.violation or found.cost + 1e-6 * abs(found.cost) >= self._record.cost:
            return False
        self._record = found
        return True

    def _all_ways(self) -> list[_Way]:
        whole = self.descent * self._unit
        ways = [
            _Way(partial(self._reheated, heat=0.005, kicks=2), max(whole // 100, 8 * self._unit)),
            _Way(partial(self._reheated, heat=0.015), whole // 4),
            _Way(partial(self._deepened, heat=_WARM, leaves=True), whole, _GROWTH),
        ]
        if self._annealer.has_sites:
            ways.insert(0, _Way(self._relaxed, whole))
            ways.append(_Way(partial(self._deepened, heat=_COLD, moves_sites=False), whole, _GROWTH))
        if self._soft_annealer:
            ways.append(_Way(self._softened, whole, _GROWTH))
        if self._proposals:
            ways.insert(0, _Way(self._resited, whole))
        if self._polisher:
            ways += [_Way(partial(self._dived, share=share)) for share in (0.03, 0.15, 0.5)]
        return ways

    def _reheated(
        self,
        rng: np.random.Generator,
        here: _Found,
        work: int,
        *,
        heat: float,
        kicks: int = 0,
        **how: bool,
    ) -> _Found | None:
        kicks, heat = int(rng.integers(kicks)) + 1 if kicks else 0, heat * rng.uniform(0.3, 1.5)
        cost, genome = self._annealer.annealed(rng, here.genome, work, heat, kicks=kicks, **how)
        if self._polisher is None:
            return self._judged(genome) if cost <= here.to_beat else None
        if not kicks and heat and np.array_equal(genome, here.genome):
            return None
        polished = self._polisher.polished(genome, here.to_beat)
        return _better(self._judged(genome), None if polished is None else self._judged(polished))

    def _deepened(
        self, rng: np.random.Generator, here: _Found, work: int, **how: Any
    ) -> _Found | None:
        start = _better(here, self._record)
        found = self._reheated(rng, here._replace(genome=start.genome), work, **how)
        return None if found is None or found.rank == start.rank else found

    def _softened(self, rng: np.random.Generator, here: _Found, work: int) -> _Found | None:
        assert self._soft_annealer
        genome = _better(here, self._record).genome
        # The first run measures the moves, from which the second takes its temperatures.
        _, genome = self._soft_annealer.annealed(rng, genome, work // 50, 0.0)
        heat = _WARM * rng.uniform(0.3, 1.5)
        _, genome = self._soft_annealer.annealed(rng, genome, work, heat, leaves=True)
        return self._reheated(rng, self._judged(genome), work // 50, heat=0.0)

    def _resited(self, rng: np.random.Generator, here: _Found, work: int) -> _Found | None:
        assert self._proposals
        best = _better(here, self._record)
        if best.violation or (genome := self._proposals.proposed(best.genome, work)) is None:
            return None
        fit = partial(self._reheated, rng, heat=_COLD, moves_sites=False)
        found = fit(self._judged(genome), work // 4)
        if found is None or found.cost > best.cost + _PROMISING / 3 * abs(best.cost):
            return found
        return _better(found, fit(found, work))

    def _relaxed(self, rng: np.random.Generator, here: _Found, work: int) -> _Found | None:
        leniency = 10 ** rng.uniform(-1.1, -0.3)
        _, genome = self._annealer.annealed(rng, here.genome, work, 0.02, leniency=leniency, leaves=True)
        found = self._judged(genome)
        if found.cost > here.to_beat + _PROMISING * abs(here.cost):
            return None
        return _better(found, self._reheated(rng, found, work // 2, heat=0.015))

    def _dived(self, rng: np.random.Generator, here: _Found, _: int, *, share: float) -> _Found | None:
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
