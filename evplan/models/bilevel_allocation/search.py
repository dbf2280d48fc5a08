"""How heuristics search bilevel-allocation: a gene for each site, and moves to nearby sites.

To score plans quickly, the search solves the drivers' problem by successive shortest paths,
starting from the previous plan's shadow prices. It runs the power flow only in the hours that can
be the worst, and remembers the plans that it has seen.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from evplan.core import Bools, Floats, Plan, excess
from evplan.models import Encoding, Rules, SearchSpace
from evplan.models.bilevel_allocation.arrays import Market
from evplan.models.bilevel_allocation.model import BilevelAllocationModel
from evplan.models.bilevel_allocation.scorer import Quantities
from evplan.models.toolkit.compiling import Kernels

kernels = Kernels("evplan.models.bilevel_allocation.kernels")


class BilevelAllocationSearch(SearchSpace):
    """One encoding serves every heuristic."""

    slow_imports = (kernels.module,)

    def encoding(self, name: str | None = None, rules: Rules | None = None) -> Encoding:
        return SetGenes(self.model, rules)

    def first_stage_encoding(self, rules: Rules | None = None) -> Encoding:
        return self.encoding(rules=rules)


# --------------------------------------------------------------------------------------------------
# A gene for each site: its sets of chargers.


_MOST_REMEMBERED = 300_000  # plans
_BATCH_CELLS = 1_000_000  # plans times zones times sites
_STEEPNESS = 8  # of a grid limit's price in `cheap_genome`, as the limit fills
_TIE_BREAK = 1e-10  # the weight of the investor's margin, beside the range of satisfaction


@dataclass
class _CompiledQuantities(Quantities):
    """Solves the drivers' problem by the kernel if a rule reads `used_kw`, and keeps the answer."""

    valid: Bools
    drivers: tuple[Floats, ...]
    solved: Floats | None = None

    @cached_property
    def used_kw(self) -> Floats:
        self.solved = solved = kernels.takings(self.sets * self.valid[:, None], *self.drivers)
        return solved[:, 2:] * self.model.data.set_kw


class SetGenes(Encoding):
    """Scores and repairs genomes with the compiled kernels, and remembers the plans it has seen."""

    integer = True

    def __init__(self, model: BilevelAllocationModel, rules: Rules | None) -> None:
        data, market, grid = model.data, model.market, model.grid
        self._model, self._cost = model, market.cost_table()
        self.low, self.high = np.zeros(len(market.sites)), market.max_sets.astype(float)
        self.use_rules(rules, -1)
        if rules:
            self.low, self.high = np.minimum(rules.least, rules.most), rules.most
        self.batch = max(1, _BATCH_CELLS // max(market.allowed.size, grid.feeder.base_kva.size))
        self.slow_scorer = market.allowed.size > 2000
        self._moves = NearbyMoves(market, self.low, self.high)
        self._seen: dict[bytes, tuple[float, float]] = {}

        zones = market.demand_kw > 0
        margin = market.margin[zones] * data.set_kw
        value = market.relative_satisfaction[zones]
        value = value + _TIE_BREAK * margin / (np.abs(margin).max(initial=0) or 1.0)
        value = np.pad(np.where(market.allowed[zones], value, kernels.FORBIDDEN), (0, 1))
        value[:-1, -1] = -len(market.sites) - 2.0  # unmet demand costs more than any detours
        demand = np.append(market.demand_kw[zones] / data.set_kw, 0)
        self._drivers = value, np.pad(margin, (0, 1)), demand, np.zeros(len(market.sites) + 1)
        hours, feeder = grid.hardest_hours(), grid.feeder
        ratings = feeder.branch_limit_kw, feeder.branch_limit_kva, feeder.by_current
        self._network = (
            feeder.base_kva[:, hours],
            grid.set_kva * grid.share[hours],
            feeder.tree,
            feeder.impedance,
            np.column_stack(ratings).clip(max=1e100),
            np.array([data.min_pu, data.substation_pu, data.max_pu]),
        )

    def evaluate(self, genomes: Floats) -> tuple[Floats, Floats]:
        if len(self._seen) > _MOST_REMEMBERED:
            self._seen.clear()
        keys = genomes.astype(np.int16, order="C").view(f"V{2 * len(self.low)}").ravel().tolist()
        if new := [row for row, key in enumerate(keys) if key not in self._seen]:
            self._seen.update(zip([keys[i] for i in new], self._score(genomes[new]), strict=True))
        objective, broken = np.array(list(map(self._seen.__getitem__, keys))).T
        return objective, broken

    def _score(self, genomes: Floats) -> list[tuple[float, float]]:
        yearly, short = self._yearly_cost(genomes), self._model.market.least_sets - genomes.sum(1)
        broken = self._overload(genomes, yearly) + np.maximum(short, 0)
        income, solved = -yearly, None
        if self.rules:
            quantities = _CompiledQuantities(self._model, genomes, broken == 0, self._drivers)
            columns = np.broadcast_to(np.arange(genomes.shape[1]), genomes.shape)
            income, broken = self.apply_rules(income, broken, columns, genomes, quantities)
            solved = quantities.solved
        valid = broken == 0  # only these need the drivers' problem
        found = kernels.takings(genomes[valid], *self._drivers) if solved is None else solved[valid]
        income[valid] += found[:, 0]
        broken[valid] = found[:, 1]
        return list(zip(income.tolist(), broken.tolist(), strict=True))

    def _yearly_cost(self, genomes: Floats) -> Floats:
        return self._cost[genomes.astype(int), np.arange(genomes.shape[1])].sum(axis=1)

    def _overload(self, genomes: Floats, yearly: Floats) -> Floats:
        """How far the budget and the grid's limits are exceeded, roughly in sets."""
        grid, set_kw = self._model.grid, self._model.data.set_kw
        broken = excess(yearly, self._model.market.budget) / (self._cost.mean() or 1.0)
        at_bus = genomes @ grid.at_bus.T
        pu, kw, collapsed = kernels.overloads(at_bus, *self._network)
        kw += excess(set_kw * at_bus, grid.bus_room_kw).sum(axis=1)
        return broken + pu / 0.005 + kw / set_kw + 1000 * collapsed

    def cheap_genome(self, rng: np.random.Generator) -> Floats:
        """Just enough sets, each where the grid has most to spare. Random ones overload a city."""
        per_set, room = self._model.grid.linear_limits()
        shares = sparse.csr_array((per_set / np.maximum(room, 1e-9)[:, None]).clip(0, 2))
        genome, rises = self.low.copy(), (_STEEPNESS * shares.T).expm1()
        for _ in range(self._model.market.least_sets - int(genome.sum())):
            strain = rises @ np.exp(_STEEPNESS * np.minimum(shares @ genome, 2))
            genome[np.where(genome < self.high, strain, np.inf).argmin()] += 1
        return np.minimum(genome, self.high)

    def repair(self, rng: np.random.Generator, genomes: Floats) -> None:
        """Remove sets from plans that exceed the grid or the budget; add them where too few."""
        overloaded = self._overload(genomes, self._yearly_cost(genomes)) > 0
        for genome, over in zip(genomes, overloaded, strict=True):
            change = int(self._model.market.least_sets - genome.sum())
            if change > 0 or (over and change < 0):
                pool = (self.high - genome if change > 0 else genome - self.low).astype(int)
                drawn = rng.multivariate_hypergeometric(pool, min(abs(change), pool.sum()))
                genome += np.sign(change) * drawn

    def neighbours(self, rng: np.random.Generator, genome: Floats, count: int) -> Floats:
        """Mostly transfers between nearby sites, and some of the general moves."""
        moved = super().neighbours(rng, genome, count)
        if len(genome) > 1 and genome.any():
            chosen = rng.random(count) < 0.85
            moved[chosen] = self._moves.transfers(rng, genome, int(chosen.sum()))
        return moved

    def crossover(self, rng: np.random.Generator, first: Floats, second: Floats) -> Floats:
        return self._moves.crossover(rng, first, second)

    def decode(self, genome: Floats) -> Plan:
        return self._model.plan_of(genome)

    def encode(self, plan: Plan) -> Floats:
        return np.clip(self._model.sets_of(plan), self.low, self.high)


# --------------------------------------------------------------------------------------------------
# The local search's moves, which pass sets between sites that the same drivers like.


class NearbyMoves:
    """Moves on genomes that hold each site's sets, between `low` and `high`."""

    def __init__(self, market: Market, low: Floats, high: Floats) -> None:
        self.low, self.high = low, high
        # Two sites are near each other if their trip times rise and fall with the same zones.
        minutes = np.where(market.allowed, market.minutes, 2 * market.minutes.max())
        minutes = minutes[market.demand_kw > 0]
        minutes -= minutes.sum(axis=0) / max(len(minutes), 1)
        products = minutes.T @ minutes
        apart = products.diagonal() - 2 * products  # squared distances, less a constant in each row
        np.fill_diagonal(apart, -np.inf)
        self._nearest = apart.argsort(axis=1, kind="stable")

    def transfers(self, rng: np.random.Generator, genome: Floats, count: int) -> Floats:
        """Copies of a genome. In each, one site gives sets to, or takes sets from, up to three
        others. Nearer sites are likelier, and so are those that are already open."""
        moved, rows, gives = np.tile(genome, (count, 1)), np.arange(count), rng.random(count) < 0.7
        station = rng.choice(np.flatnonzero(genome), count)
        centre = np.where(gives, station, rng.integers(len(genome), size=count))
        amount = np.where(rng.random(count) < 0.5, self.high.max(), 1 + rng.poisson(0.4, count))
        near = self._nearest[centre, 1:]
        for turn in range(3):
            spare, room = moved - self.low, self.high - moved
            able = np.where(gives[:, None], room, spare) > 0
            able &= (moved > 0) | (rng.random((count, 1)) < (0.2 if turn else 0.6))
            rank = np.take_along_axis(able, near, axis=1).cumsum(axis=1)
            wanted = np.minimum(rng.geometric(0.35, count), rank[:, -1])
            other = near[rows, (rank >= wanted[:, None]).argmax(axis=1)]
            giver, taker = np.where(gives, [centre, other], [other, centre])
            passed = np.minimum(amount, np.minimum(spare[rows, giver], room[rows, taker]))
            moved[rows, giver] -= passed
            moved[rows, taker] += passed
            amount -= passed
        return moved

    def crossover(self, rng: np.random.Generator, first: Floats, second: Floats) -> Floats:
        """The first parent, with the second's sets in a district where both have equally many."""
        around = self._nearest[rng.integers(len(first))]
        surplus = (second - first)[around].cumsum()
        even = np.flatnonzero((surplus == 0) & (second != first)[around])
        inside, child = around[: 1 + rng.choice(even if len(even) else len(first))], first.copy()
        child[inside] = second[inside]
        return child
