"""How heuristics search day-ahead.

It has a fast cost quantile for populations, the paper's two encodings, and a local search.

A tariff of 0.3, 0.5 and 1.2 has a coarse step, but an exchange's finely graded prices can give a
lattice of millions of states. Scoring a plan is then slow, so the search ranks plans by an
estimate, and only its best ones are scored exactly. The measure depends on the day.

- A lattice of up to 8,192 states: the true quantile.
- A larger one, with the variance spread over at least four periods: the Cornish-Fisher estimate,
  which corrects a normal quantile for the cost's skewness and kurtosis. `memetic` also anneals on
  it, unless there is a model file. Where a price is negative, its moves also add charges that no
  swap needs.
- Any other lattice: the quantile on a coarser lattice, of 512 states.
"""

from abc import abstractmethod
from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from evplan.core import Floats, Ints, Plan
from evplan.models import Encoding, Rules, SearchSpace
from evplan.models.day_ahead.arrays import Day, Quantities, binned, is_nearly_normal
from evplan.models.day_ahead.model import DayAheadModel
from evplan.models.toolkit.compiling import Kernels
from evplan.models.toolkit.sequence import TIE

kernels = Kernels("evplan.models.day_ahead.kernels")

# --------------------------------------------------------------------------------------------------
# The cost quantile of a whole population, from cached Fourier transforms.


_EXACT_STATES = 8192  # up to here the search scores on the true lattice
_COARSE_STATES = 512
_MOST_CACHED = 8_000_000  # numbers, in each cache


def uses_moments(day: Day) -> bool:
    """Whether the search estimates the quantile from moments, as the lattice is too large."""
    return is_nearly_normal(day) and day.span > _EXACT_STATES


class CostQuantiles:
    """The transform of a run of periods is the product of those of its halves, and each is cached.
    So a plan that differs from an earlier one in a few periods needs only a few products."""

    def __init__(self, day: Day) -> None:
        self._day, self._random = day, day.uncertain
        span, periods = day.span, len(self._random)  # a transform of fewer states would wrap round
        self.exact = span <= _EXACT_STATES
        self._size = 2 ** int(np.ceil(np.log2(span))) if self.exact else _COARSE_STATES
        self._grain = 1.0 if self.exact else float(span / (self._size - 32))
        self._stretch = lru_cache(_MOST_CACHED // max(self._size, 256))(self._transform)
        self._within_pv = lru_cache(_MOST_CACHED // (4 * periods + 64))(self._quantile)
        self.batch = max(1, 20_000_000 // (self._size * (1 + periods)))

    def __call__(self, load: Ints) -> Floats:
        """The quantile for each row of loads. Load outside PV's range only shifts the cost."""
        day, random = self._day, self._random
        certain = day.certain_units(load).sum(axis=1)
        inside = np.clip(load[:, random], day.load_low[random], day.pv_high[random]).tolist()
        found = np.array([self._within_pv(tuple(row)) if row else 0.0 for row in inside])
        return (found * self._grain + certain) * day.unit

    def _quantile(self, loads: tuple[int, ...]) -> float:
        (spectrum, mean), size, beta = self._transform(0, loads), self._size, self._day.data.beta
        first, masses = round(mean) - size // 2, np.fft.irfft(spectrum, size)
        masses = np.concatenate([masses[first % size :], masses[: first % size]])
        below = masses.cumsum()
        state = int((below >= beta - TIE).argmax())
        # Interpolate between coarse states, so that small gains still show.
        part = 0.0 if self.exact else 0.5 - (below[state] - beta) / max(masses[state], 1e-12)
        return first + state + part

    def _transform(self, at: int, loads: tuple[int, ...]) -> tuple[NDArray[np.complex128], float]:
        """The cost's transform and mean, for the random periods from position `at` on."""
        if half := len(loads) // 2:
            early, late = self._stretch(at, loads[:half]), self._stretch(at + half, loads[half:])
            return early[0] * late[0], early[1] + late[1]
        t = int(self._random[at])
        cost = binned(
            self._day.units(t, loads[0]) * 1.0, self._day.pv[t].probabilities, self._grain
        )
        wrapped = np.bincount(cost._states % self._size, cost.probabilities, self._size)
        return np.fft.rfft(wrapped), cost.mean() / self._grain


# --------------------------------------------------------------------------------------------------
# A real gene for each period in which a charge can start (section IV).


class _StartGenes(Encoding):
    integer = False

    def __init__(self, day: Day, rules: Rules | None) -> None:
        self._day, self._quantiles = day, None if uses_moments(day) else CostQuantiles(day)
        self._supply = day.supply.with_bounds(rules.least, rules.most) if rules else day.supply
        self.use_rules(rules, 1)
        self.low = np.zeros(day.supply.last_start + 1)
        self.high = self.low + 1
        self.batch = self._quantiles.batch if self._quantiles else 1 + 200_000 // len(self.low)
        self.exact = bool(self._quantiles and self._quantiles.exact)
        self.slow_scorer = not self.exact

    @abstractmethod
    def _starts(self, genomes: Floats) -> Ints:
        """The plans of these genomes, as [plan, period]."""

    def evaluate(self, genomes: Floats) -> tuple[Floats, Floats]:
        starts = self._starts(genomes)
        broken = np.sum(list(self._supply.excesses(starts).values()), axis=(0, 2), dtype=float)
        quantities = Quantities(self._day, starts)
        if self._quantiles:
            cost = self._quantiles(self._day.load(quantities.on_charge))
        else:
            cost = self._day.moments.quantile(self._day.moments.totals(quantities.on_charge))
        if self._day.meter.price:
            cost = cost + self._day.meter.demand_cost(quantities.on_charge)
        if not self.rules:
            return cost, broken
        columns = np.broadcast_to(np.arange(starts.shape[1]), starts.shape)
        return self.apply_rules(cost, broken, columns, starts * 1.0, quantities=quantities)

    def decode(self, genome: Floats) -> Plan:
        return {"starts": self._starts(genome[None])[0].tolist()}


class MarginGenes(_StartGenes):
    """A gene is a position within the period's load margin, so every genome is a valid plan."""

    def _starts(self, genomes: Floats) -> Ints:
        return self._supply.within_margins(genomes)

    def encode(self, plan: Plan) -> Floats:
        return self._supply.positions(self._day.starts(plan)[None])[0]

    def cheap_genome(self, rng: np.random.Generator) -> Floats:
        """Charging on arrival."""
        return np.asarray(self._supply.positions(self._supply.on_arrival()[None])[0])

    def neighbours(self, rng: np.random.Generator, genome: Floats, count: int) -> Floats:
        """Start some charges earlier or later, at times with the next ones on those chargers."""
        starts, periods = self._starts(genome[None]), np.arange(len(genome))
        started = starts.cumsum(axis=1).repeat(count, axis=0)
        first = rng.integers(len(genome), size=(count, 1))
        length = (len(genome) + 1) ** rng.random((count, 1)) ** 2 // 1
        since, k = periods - first, self._supply.charge_periods
        chained = (since % k < length) & (since < k * rng.integers(2, 6, (count, 1)))
        moved = (since >= 0) & np.where(rng.random((count, 1)) < 0.3, chained, since < length)
        amount = (self._day.data.chargers / 2 + 1) ** rng.random((count, 1)) ** 2 // 1
        started[:, periods] += moved * amount.astype(int) * rng.choice([-1, 1], (count, 1))
        started = np.maximum.accumulate(started.clip(0), axis=1)
        return self._supply.positions(np.diff(started, axis=1, prepend=0))


class PlainGenes(_StartGenes):
    """A gene is the share of all the chargers that start a charge. Most genomes are invalid."""

    def _starts(self, genomes: Floats) -> Ints:
        starts = np.rint(genomes * self._supply.most_starts[: len(self.low)]).astype(int)
        return np.pad(starts, ((0, 0), (0, self._supply.charge_periods - 1)))

    def encode(self, plan: Plan) -> Floats:
        starts = self._day.starts(plan)[: len(self.low)]
        return (starts / max(self._day.data.chargers, 1)).clip(0, 1)


# --------------------------------------------------------------------------------------------------
# `memetic`'s local search: simulated annealing on a cost that is a sum over the periods.


_MOVES_AN_EVALUATION = 500
_MOVES_A_PERIOD = 4000  # in one descent
_WORK = 15_000_000  # moves times the periods that each touches, so that the time limit holds
_STAGES = 3  # of cooling, before each of which the estimate is linearised again
# As shares of one charger's cost for a period. The start is drawn from its range.
_START_TEMPERATURES, _END_TEMPERATURE = (0.02, 0.6), 0.002
_PEAKS = 3  # among which a descent shares its effort, where one is not enough
_ADDING = 0.5  # divided by the periods, which such a move touches: the share that add charges


class AnnealedGenes(MarginGenes):
    """Margin genes, with a descent that prices each move by the periods that it changes."""

    def __init__(self, day: Day) -> None:
        super().__init__(day, None)
        touched = 10 + day.supply.charge_periods + len(day.periods) // 200
        moves = min(_MOVES_A_PERIOD * len(day.periods), _WORK // touched)
        self.descent = moves // _MOVES_AN_EVALUATION
        self._scale = float(day.steepest.mean()) * day.data.charger_kw
        # Only at a negative price can a charge that no swap needs pay for itself.
        pays = min(day.rate.min(), day.feed_rate.min()) < 0
        self._adding = _ADDING / len(day.periods) if pays else 0.0
        # The cost is then not convex in the peak, so small steps of the peak can miss the best one.
        self._peaks = _PEAKS if pays and day.meter.price else 1

    def descend(self, rng: np.random.Generator, genome: Floats, effort: int) -> Floats:
        supply, moments = self._supply, self._day.moments
        starts = self._starts(genome[None])[0].astype(np.int64)
        if any(over.any() for over in supply.excesses(starts).values()):
            return genome
        moves = effort * _MOVES_AN_EVALUATION // self._peaks
        ends = np.array([self._annealed(rng, starts, moves) for _ in range(self._peaks)])
        on_charge = supply.on_charge(ends)
        costs = moments.quantile(moments.totals(on_charge)) + supply.meter.demand_cost(on_charge)
        return supply.positions(ends)[costs.argmin()]

    def _annealed(self, rng: np.random.Generator, starts: Ints, moves: int) -> Ints:
        """A copy of a valid plan, after so many moves."""
        supply, moments, starts = self._supply, self._day.moments, starts.copy()
        least = np.pad(supply.least_started, (0, supply.charge_periods - 1)).astype(np.int64)
        room = supply.most_on_charge.astype(np.int64)
        highest = np.exp(rng.uniform(*np.log(_START_TEMPERATURES)))
        temperatures = self._scale * np.geomspace(highest, _END_TEMPERATURE, _STAGES + 1)
        draw_costs = self._draw_costs(rng, supply.on_charge(starts))
        for stage in pairwise(temperatures):
            on_charge = supply.on_charge(starts).astype(np.int64)
            costs = moments.linearised(moments.totals(on_charge)) + draw_costs
            limits = least, supply.empties.astype(np.int64), room, supply.charge_periods
            each, seed = moves // _STAGES, rng.integers(2**31)
            kernels.anneal(starts, on_charge, costs, *limits, each, self._adding, *stage, seed)
        return starts

    def _draw_costs(self, rng: np.random.Generator, on_charge: Ints) -> Floats | float:
        """[period, batteries on charge]: a stand-in for the demand charge, which is no such sum.

        Each descent aims at a peak of its own, and pays the charge in every period that passes it.
        """
        meter = self._day.meter
        if not meter.price:
            return 0.0
        least, peak = self._supply.lowest_peak_kw, meter.draw_kw(on_charge).max()
        near = peak + meter.charger_kw * rng.uniform(-1, 1)
        lower = least + (peak - least) * rng.random() ** 2
        aim = max(near if rng.random() < 0.6 else lower, least, meter.billed_kw)
        draws = meter.draw_kw(np.arange(self._day.data.chargers + 1)[:, None]).T
        return np.ascontiguousarray(meter.price * np.maximum(draws - aim, 0))


# --------------------------------------------------------------------------------------------------
# The Search part, which chooses among these encodings.


class DayAheadSearch(SearchSpace):
    """The paper's load-margin encoding, and the plain one that it is compared with."""

    encodings = ("margin", "plain")
    model: DayAheadModel

    def __init__(self, model: DayAheadModel) -> None:
        super().__init__(model)
        if uses_moments(model.day):
            self.local_search_imports = (kernels.module,)

    def local_search_encoding(self) -> Encoding:
        if not self.local_search_imports:
            return self.encoding()

        return AnnealedGenes(self.model.day)

    def encoding(self, name: str | None = None, rules: Rules | None = None) -> Encoding:
        return (PlainGenes if name == "plain" else MarginGenes)(self.model.day, rules)
