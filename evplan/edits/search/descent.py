"""The descent of the derived search: several operators, which share the work.

    reheat    force a few compiled moves, or none, and anneal
    deepen    anneal the best plan so far, for longer each time
    soften    anneal a new plan, for longer each time, while a peak may be passed at a cost
    resite    take the sites that a Lagrangian relaxation proposes, and fit the customers in
    relax     anneal while capacities are cheap to break, which lets the sites change, then mend
    dive      free some related integers, and round them again on a warm LP

An operator gets more of the work if it has recently found the best plan. Where continuous variables
are left to choose, the LP also polishes what annealing finds. Work is counted and not timed, so the
same seed and evaluations give the same plan.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from evplan.algebra.patterns import Patterns
from evplan.algebra.polish import Polisher
from evplan.core import Floats
from evplan.edits.search.annealer import Annealer
from evplan.edits.search.sites import SiteProposals, Siting

_WORK_OF_AN_EVALUATION = 20_000  # at least, in steps along an edge
_MOST_WORK, _WORK_PER_EDGE = 80_000_000, 20_000  # of an ordinary run
_COLD, _COOL, _WARM, _HOT = 0.004, 0.015, 0.03, 0.08  # quantiles: see `Annealer.annealed`
_GROWTH = 0.6  # a deep run's length, as a share of all the work that its operator has had
_REWARD = 4  # further shares of the work, for the operator that has just found the best plan
_PROMISING, _NEAR = 0.03, 0.01  # of the cost: a rough plan, and a fitted one, worth more work


class Genomes(Protocol):
    """What a descent needs of its encoding."""

    def evaluate(self, genomes: Floats) -> tuple[Floats, Floats]: ...
    def sample(self, rng: np.random.Generator, count: int) -> Floats: ...
    def allowed(self, genomes: Floats) -> Floats: ...
    def closeness(self, rng: np.random.Generator, start: int) -> Floats: ...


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

    def is_within(self, share: float, other: "_Found") -> bool:
        return self.cost <= other.to_beat + share * abs(other.cost)


@dataclass
class _Operator:
    """One way to improve a plan. The operator with the least `debt` has the next turn."""

    attempt: Callable[[np.random.Generator, _Found, int], _Found | None]
    least_work: int = 0
    growth: float = 0.0
    """The least length of its next attempt, as a share of its `work` so far."""
    shares: int = 1
    """Of the work, before any reward."""
    work: int = 0
    last_record: int = 0
    """The work of all operators at the time that this one last found the best plan."""
    debt: float = 0.0
    """Its work, of which less is counted after a recent record."""

    @property
    def next_work(self) -> int:
        return max(self.least_work, int(self.growth * self.work))

    def charge(self, work: int, now: int) -> None:
        self.work += work
        self.debt += work / (self.shares + _REWARD * self.last_record / now)


class Descent:
    """One serves a whole run, as it remembers the best plan and what each operator has achieved."""

    def __init__(
        self,
        genomes: Genomes,
        annealer: Annealer,
        patterns: Patterns,
        siting: Siting | None,
        remaining: Callable[[], float],
    ) -> None:
        """`remaining` gives the seconds that are left."""
        self._genomes, self._annealer, self._remaining = genomes, annealer, remaining
        self._sign, columns = patterns.program.sign, patterns.program.columns
        self._unit = max(_WORK_OF_AN_EVALUATION, 3 * annealer.size)
        self._ordinary = max(self._unit, min(_MOST_WORK, _WORK_PER_EDGE * annealer.size))

        self._is_whole, is_searched = patterns.is_whole[columns], patterns.is_searched[columns]
        self._decisions = np.flatnonzero(is_searched & self._is_whole)
        has_continuous = (is_searched & ~self._is_whole).any()
        self._polisher = Polisher(patterns, remaining) if has_continuous else None
        self._proposals = SiteProposals(siting) if siting else None
        softer = patterns.with_maxima_searched()
        self._soft_annealer = Annealer(softer, remaining) if softer else None
        self._operators, self._judged_count = self._all_operators(), 0
        self._record = _Found(np.inf, np.inf, np.zeros(len(columns)))

    def _all_operators(self) -> list[_Operator]:
        work, found = self._ordinary, list[_Operator]()
        if self._proposals:
            found.append(_Operator(self._resited, work))
        if self._annealer.has_sites:
            found.append(_Operator(self._relaxed, work))
        short = max(work // 100, 8 * self._unit)
        found.append(_Operator(partial(self._reheated, quantile=_COLD, kicks=2), short))
        found.append(_Operator(partial(self._reheated, quantile=_COOL), work // 4))
        found.append(_Operator(partial(self._reheated, quantile=_HOT, burn_in=True), work))
        if self._soft_annealer:
            found.append(_Operator(self._softened, work, _GROWTH / 2, shares=4))
        elif self._annealer.has_sites:
            deepened = partial(self._deepened, quantile=_COLD, moves_sites=False)
            found.append(_Operator(deepened, work, _GROWTH))
        else:
            deepened = partial(self._deepened, quantile=_WARM, burn_in=True)
            found.append(_Operator(deepened, work, _GROWTH))
        if self._polisher:
            found += [_Operator(partial(self._dived, share=share)) for share in (0.03, 0.15, 0.5)]
        return found

    # ---- Taking turns

    @property
    def effort(self) -> int:
        """The evaluations that the next descent is worth."""
        return max(self._ordinary, self._next_operator.next_work) // self._unit

    def improved(self, rng: np.random.Generator, genome: Floats, effort: int) -> Floats:
        """A plan that is no worse. A deep run that would not fit waits for the next descent."""
        allowed, first = effort * self._unit, self._next_operator
        end, here = self._work + allowed, self._judged(genome)
        here = _better(here, self._reheated(rng, here, 8 * self._unit, quantile=0.0))
        self._sets_record(here)
        while (began := self._work) < end and self._remaining() > 0:
            operator, room = self._next_operator, max(end - began, allowed // 2)
            if operator.growth and operator.next_work > 2 * room and operator is not first:
                break
            here = _better(here, operator.attempt(rng, here, min(operator.next_work, room)))
            self._judged_count += 1  # so that even an attempt that does nothing takes some work
            if self._sets_record(here):
                operator.last_record = self._work
            operator.charge(self._work - began, self._work)
        return here.genome

    @property
    def _next_operator(self) -> _Operator:
        return min(self._operators, key=lambda each: each.debt)

    @property
    def _work(self) -> int:
        parts = self._annealer, self._soft_annealer, self._polisher, self._proposals
        return sum(part.work for part in parts if part) + self._judged_count * self._unit // 2

    def _judged(self, genome: Floats) -> _Found:
        self._judged_count += 1
        objective, violation = self._genomes.evaluate(genome[None])
        return _Found(violation[0], self._sign * objective[0], genome)

    def _sets_record(self, found: _Found) -> bool:
        if found.violation or found.cost + 1e-6 * abs(found.cost) >= self._record.cost:
            return False
        self._record = found
        return True

    # ---- The operators

    def _reheated(
        self,
        rng: np.random.Generator,
        here: _Found,
        work: int,
        *,
        quantile: float,
        kicks: int = 0,
        **how: Any,
    ) -> _Found | None:
        kicks = int(rng.integers(kicks)) + 1 if kicks else 0
        cost, genome = self._annealer.annealed(
            rng, here.genome, work, _varied(rng, quantile), kicks=kicks, **how
        )
        if self._polisher is None:
            return self._judged(genome) if cost <= here.to_beat else None
        if not kicks and quantile and np.array_equal(genome, here.genome):
            return None
        polished = self._polisher.polished(genome, here.to_beat)
        return _better(self._judged(genome), None if polished is None else self._judged(polished))

    def _deepened(
        self, rng: np.random.Generator, here: _Found, work: int, **how: Any
    ) -> _Found | None:
        best = _better(here, self._record)
        found = self._reheated(rng, here._replace(genome=best.genome), work, **how)
        return None if found is None or found.rank == best.rank else found

    def _softened(self, rng: np.random.Generator, here: _Found, work: int) -> _Found | None:
        soft = self._soft_annealer
        assert soft
        # A plan whose peak is already low would leave the moves no room, so this starts afresh.
        # The first run measures the moves, from which the second takes its temperatures.
        start = self._genomes.sample(rng, 1)[0]
        soft.annealed(rng, start, work // 50, 0.0)
        _, genome = soft.annealed(rng, start, work, _varied(rng, _WARM))
        return self._reheated(rng, self._judged(genome), work // 50, quantile=0.0)

    def _resited(self, rng: np.random.Generator, here: _Found, work: int) -> _Found | None:
        assert self._proposals
        if self._proposals.is_done:
            self._operators = [each for each in self._operators if each.attempt != self._resited]
        best = _better(here, self._record)
        if best.violation or (genome := self._proposals.proposed(best.genome, work)) is None:
            return None
        fitted = partial(self._reheated, rng, moves_sites=False)
        found = fitted(self._judged(genome), work // 4, quantile=0.0)
        if found is None or not found.is_within(_NEAR, best):
            return found
        return _better(found, fitted(found, work, quantile=_COLD))

    def _relaxed(self, rng: np.random.Generator, here: _Found, work: int) -> _Found | None:
        leniency = 10 ** rng.uniform(-1.1, -0.3)
        _, genome = self._annealer.annealed(
            rng, here.genome, work, _COOL, leniency=leniency, burn_in=True
        )
        if not (found := self._judged(genome)).is_within(_PROMISING, here):
            return None
        return _better(found, self._reheated(rng, found, work // 2, quantile=_COOL))

    def _dived(
        self, rng: np.random.Generator, here: _Found, _: int, *, share: float
    ) -> _Found | None:
        """Free about a `share` of the integers. A model that has none starts afresh in so many."""
        assert self._polisher
        genomes, decisions = self._genomes, self._decisions
        free, start, forced = self._is_whole.copy(), here.genome, None
        if not len(decisions):
            start = np.where(rng.random(len(free)) < share, genomes.sample(rng, 1)[0], start)
        elif not here.violation:
            centre = int(rng.choice(decisions))
            count = max(int(share * len(decisions) * rng.uniform(0.5, 2)), rng.integers(1, 5))
            free[decisions[np.argsort(-genomes.closeness(rng, centre)[decisions])[count:]]] = False
            forced = centre if share < 0.1 or rng.random() < 0.5 else None
        found = self._polisher.dived(rng, start, free, forced, here.to_beat)
        return None if found is None else self._judged(genomes.allowed(found))


def _varied(rng: np.random.Generator, quantile: float) -> float:
    return quantile * rng.uniform(0.3, 1.5)


def _better(one: _Found, other: _Found | None) -> _Found:
    """A tie goes to the other, so that a descent can cross a plateau."""
    return other if other is not None and other.rank <= one.rank else one
