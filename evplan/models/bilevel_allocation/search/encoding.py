"""A gene for each site: its sets of chargers. Importing this module imports numba."""

import numpy as np
from scipy.spatial.distance import cdist

from evplan.core import Floats, Plan, excess
from evplan.models import Encoding, Rules
from evplan.models.bilevel_allocation.scorer import ArrayScorer
from evplan.models.bilevel_allocation.search import kernels

_MOST_REMEMBERED = 300_000
_BATCH_CELLS = 2_000_000  # plans times zones times sites
_TIE_BREAK = 1e-10  # the weight of the investor's margin, beside the range of satisfaction


class SetGenes(Encoding):
    integer = True

    def __init__(self, scorer: ArrayScorer, rules: Rules | None) -> None:
        market = scorer.market
        self._scorer, self._cost = scorer, market.cost_table()
        self.low, self.high = np.zeros(len(market.sites)), market.max_sets.astype(float)
        self.use_rules(rules, -1)
        if rules:
            self.low, self.high = np.minimum(rules.least, rules.most), rules.most
        self.batch = max(
            1, _BATCH_CELLS // max(market.allowed.size, scorer.grid.feeder.base_kva.size)
        )
        self.slow_scorer = market.allowed.size > 2000
        self._seen: dict[bytes, tuple[float, float]] = {}

        zones = market.demand_kw > 0
        allowed, margin = market.allowed[zones], market.margin[zones] * scorer.data.set_kw
        value = market.relative_satisfaction[zones]
        value = value + _TIE_BREAK * margin / (np.abs(margin).max(initial=0) or 1.0)
        self._value = np.pad(np.where(allowed, value, kernels.FORBIDDEN), (0, 1))
        self._value[:-1, -1] = -len(market.sites) - 2.0  # dearer than any chain of detours
        self._margin = np.pad(margin, (0, 1))
        self._demand = np.append(market.demand_kw[zones] / scorer.data.set_kw, 0)
        self._price = np.zeros(len(market.sites) + 1)
        data, grid, hours = scorer.data, scorer.grid, scorer.grid.hardest_hours()
        self._network = (
            grid.feeder.base_kva[:, hours],
            grid.set_kva * grid.share[hours],
            grid.feeder.tree,
            grid.feeder.impedance,
            grid.feeder.branch_limit_kw.clip(max=1e100),
            np.array([data.min_pu, data.substation_pu, data.max_pu]),
        )
        # Two sites are near if the same drivers like them.
        minutes = np.where(allowed, market.minutes[zones], 2 * market.minutes.max())
        apart = cdist(*[(minutes - minutes.mean(axis=0)).T] * 2)
        self._nearest = (apart - np.eye(len(apart))).argsort(axis=1, kind="stable")

    def evaluate(self, genomes: Floats) -> tuple[Floats, Floats]:
        if len(self._seen) > _MOST_REMEMBERED:
            self._seen.clear()
        keys = genomes.astype(np.int16, order="C").view(f"V{2 * len(self.low)}").ravel().tolist()
        if new := {key: row for row, key in enumerate(keys) if key not in self._seen}:
            self._seen.update(zip(new, self._score(genomes[list(new.values())]), strict=True))
        objective, broken = np.array(list(map(self._seen.__getitem__, keys))).T
        return objective, broken

    def _score(self, genomes: Floats) -> list[tuple[float, float]]:
        yearly, least = self._yearly(genomes), self._scorer.market.least_sets
        broken = self._too_much(genomes, yearly) + np.maximum(least - genomes.sum(axis=1), 0)
        income = -yearly
        if self.rules:
            columns = np.broadcast_to(np.arange(genomes.shape[1]), genomes.shape)
            income, broken = self.apply_rules(income, broken, columns, genomes)
        valid = broken == 0  # only these need the drivers' problem
        earned, broken[valid] = kernels.takings(
            genomes[valid], self._value, self._margin, self._demand, self._price
        )
        income[valid] += earned
        return list(zip(income.tolist(), broken.tolist(), strict=True))

    def _yearly(self, genomes: Floats) -> Floats:
        return self._cost[genomes.astype(int), np.arange(genomes.shape[1])].sum(axis=1)

    def _too_much(self, genomes: Floats, yearly: Floats) -> Floats:
        """How far the budget and the grid are overdrawn, roughly in sets."""
        scorer, grid = self._scorer, self._scorer.grid
        broken = excess(yearly, scorer.budget) / (self._cost.mean() or 1.0)
        data, at_bus = scorer.data, genomes @ grid.at_bus.T
        pu, kw, collapsed = kernels.overloads(at_bus, *self._network)
        kw += excess(data.set_kw * at_bus, grid.bus_room_kw).sum(axis=1)
        return broken + pu / 0.005 + kw / data.set_kw + 1000 * collapsed

    def neighbours(self, rng: np.random.Generator, genome: Floats, count: int) -> Floats:
        """A station gives one, some or all of its sets away, to sites that are likelier the
        nearer. Or a site takes sets from such stations."""
        moved, rows, sites = super().neighbours(rng, genome, count), np.arange(count), len(genome)
        if sites < 2 or not genome.any():
            return moved
        rows = rows[rng.random(count) < 0.85]
        moved[rows], gives = genome, rng.random(len(rows)) < 0.7
        centre = np.where(
            gives,
            rng.choice(np.flatnonzero(genome), len(rows)),
            rng.integers(sites, size=len(rows)),
        )
        amount = np.where(
            rng.random(len(rows)) < 0.5, self.high.max(), 1 + rng.poisson(0.4, len(rows))
        )
        near = self._nearest[centre, 1:]
        for turn in range(3):
            free = self.high - moved[rows]
            able = np.where(gives[:, None], free, moved[rows] - self.low) > 0
            able &= (moved[rows] > 0) | (rng.random((len(rows), 1)) < (0.2 if turn else 0.6))
            rank = np.take_along_axis(able, near, axis=1).cumsum(axis=1)
            wanted = np.minimum(rng.geometric(0.35, len(rows)), rank[:, -1])
            other = near[np.arange(len(rows)), (rank >= wanted[:, None]).argmax(axis=1)]
            giver, taker = np.where(gives, [centre, other], [other, centre])
            spare, room = (moved - self.low)[rows, giver], (self.high - moved)[rows, taker]
            passed = np.minimum(amount, np.minimum(spare, room))
            moved[rows, giver] -= passed
            moved[rows, taker] += passed
            amount -= passed
        return moved

    def crossover(self, rng: np.random.Generator, first: Floats, second: Floats) -> Floats:
        """The second parent's sets around a random site, as many as the first has there."""
        around = self._nearest[rng.integers(len(first))]
        surplus = (second - first)[around].cumsum()
        even = np.flatnonzero((surplus == 0) & (second != first)[around])
        inside, child = around[: 1 + rng.choice(even if len(even) else len(first))], first.copy()
        child[inside] = second[inside]
        return child

    def repair(self, rng: np.random.Generator, genomes: Floats) -> None:
        """Thin out plans that overdraw the grid or the budget, and top up those short of demand."""
        least = self._scorer.market.least_sets
        too_much = self._too_much(genomes, self._yearly(genomes))
        for genome, overdrawn in zip(genomes, too_much > 0, strict=True):
            change = int(least - genome.sum())
            if change > 0 or (overdrawn and change < 0):
                pool = (self.high - genome if change > 0 else genome - self.low).astype(int)
                drawn = rng.multivariate_hypergeometric(pool, min(abs(change), pool.sum()))
                genome += np.sign(change) * drawn

    def decode(self, genome: Floats) -> Plan:
        return self._scorer.plan(genome.astype(np.int64))

    def encode(self, plan: Plan) -> Floats:
        return np.clip(self._scorer.sets(plan), self.low, self.high)
