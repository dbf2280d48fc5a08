"""A gene for each site: its sets of chargers."""

import numpy as np

from evplan.models._encoding import Encoding
from evplan.models._plan import Plan
from evplan.models._rules import Rules
from evplan.models._score import Floats, excess
from evplan.models.bilevel_allocation._scorer import Scorer

_MOST_REMEMBERED = 300_000
_BATCH_CELLS = 100_000  # plans times zones times sites


class SetGenes(Encoding):
    integer = True

    def __init__(self, scorer: Scorer, rules: Rules | None) -> None:
        market = scorer.market
        self._scorer, self._cost = scorer, market.cost_table()
        self.low, self.high = np.zeros(len(market.sites)), market.max_sets.astype(float)
        self._take(rules, -1)
        if rules:
            self.low, self.high = np.minimum(rules.least, rules.most), rules.most
        self.batch = max(
            1, _BATCH_CELLS // max(market.allowed.size, scorer.grid.feeder.base_kva.size)
        )
        self._seen: dict[bytes, tuple[float, float]] = {}

    def evaluate(self, genomes: Floats) -> tuple[Floats, Floats]:
        if len(self._seen) > _MOST_REMEMBERED:
            self._seen.clear()
        keys = [row.tobytes() for row in genomes.astype(np.int16)]
        if new := {key: row for row, key in enumerate(keys) if key not in self._seen}:
            self._seen.update(zip(new, self._score(genomes[list(new.values())]), strict=True))
        objective, broken = np.array([self._seen[key] for key in keys]).T
        return objective, broken

    def _score(self, genomes: Floats) -> list[tuple[float, float]]:
        scorer, market = self._scorer, self._scorer.market
        broken = self._too_much(genomes) + np.maximum(market.least_sets - genomes.sum(axis=1), 0)
        income = -self._yearly(genomes)
        if self.rules:
            columns = np.broadcast_to(np.arange(genomes.shape[1]), genomes.shape)
            income, broken = self._ruled(income, broken, columns, genomes)
        for row in np.flatnonzero(broken == 0):  # only these need the drivers' problem
            flows_kw, unmet_kw = scorer.drivers.flows(genomes[row].astype(np.int64))
            income[row] += (flows_kw * market.margin).sum()
            broken[row] = unmet_kw.sum() / scorer.data.set_kw
        return list(zip(income.tolist(), broken.tolist(), strict=True))

    def _yearly(self, genomes: Floats) -> Floats:
        return self._cost[genomes.astype(int), np.arange(genomes.shape[1])].sum(axis=1)

    def _too_much(self, genomes: Floats) -> Floats:
        """How far the budget and the grid are overdrawn, roughly in sets."""
        scorer, grid = self._scorer, self._scorer.grid
        broken = excess(self._yearly(genomes), scorer.budget) / (self._cost.mean() or 1.0)
        for name, over in grid.excesses(genomes, grid.flow(genomes)).items():
            unit = {"min_voltage": 0.005, "max_voltage": 0.005, "power_flow": 1e-3}
            worst = over.max(axis=1) if over.ndim == 3 else over
            broken += worst.sum(axis=0) / unit.get(name, scorer.data.set_kw)
        return broken

    def repair(self, rng: np.random.Generator, genomes: Floats) -> None:
        """Thin out plans that overdraw the grid or the budget, and top up those short of demand."""
        least = self._scorer.market.least_sets
        for genome, overdrawn in zip(genomes, self._too_much(genomes) > 0, strict=True):
            change = int(least - genome.sum())
            if change > 0 or (overdrawn and change < 0):
                pool = (self.high - genome if change > 0 else genome - self.low).astype(int)
                drawn = rng.multivariate_hypergeometric(pool, min(abs(change), pool.sum()))
                genome += np.sign(change) * drawn

    def decode(self, genome: Floats) -> Plan:
        return self._scorer.plan(genome.astype(np.int64))

    def encode(self, plan: Plan) -> Floats:
        return np.clip(self._scorer.sets(plan), self.low, self.high)
