"""A real gene for each period in which a charge can start (section IV)."""

from abc import abstractmethod

import numpy as np

from evplan.core import Floats, Ints, Plan
from evplan.models import Encoding, Rules
from evplan.models.day_ahead.arrays.day import Day, Quantities
from evplan.models.day_ahead.search.quantiles import CostQuantiles, uses_moments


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
