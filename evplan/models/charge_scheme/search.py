"""How heuristics search charge-scheme: the paper's encoding, and a local search for `memetic`.

Each gene is one order's charger, with the chargers numbered from the quickest. Under a tight limit,
almost no random genome is valid, so the first population is repaired. A few orders at a time move
to the charger that adds least to the broken limits, without regard to the score.

`memetic` adds a local search that moves one order at a time. It minimises damage for a target
stock, with a penalty on each limit that rises for as long as the limit is broken.
"""

from functools import cached_property

import numpy as np

from evplan.core import Floats, Ints, Plan, excess
from evplan.models import Encoding, Rules, SearchSpace
from evplan.models.charge_scheme.arrays import Station, Usage
from evplan.models.charge_scheme.coarse_lp import CoarseLp
from evplan.models.charge_scheme.model import ChargeSchemeModel
from evplan.models.toolkit.compiling import Kernels

kernels = Kernels("evplan.models.charge_scheme.kernels")


class ChargeSchemeSearch(SearchSpace):
    """A gene for each order, which names its charger."""

    slow_imports = (kernels.module,)
    local_search_imports = (kernels.module,)
    model: ChargeSchemeModel

    def encoding(self, name: str | None = None, rules: Rules | None = None) -> Encoding:

        return ChargerGenes(self.model.station, rules)

    def local_search_encoding(self) -> Encoding:

        return BreakoutSearch(self.model.station)


# --------------------------------------------------------------------------------------------------
# A gene for each order: its charger, from the quickest (0) to the slowest.


_BATCH_CELLS = 200_000  # plans times orders times chargers
_REPAIR_ROUNDS = 60
_REPAIR_SHARE = 0.1  # of the orders, in each round


class ChargerGenes(Encoding):
    """The paper's encoding, with a repair for the first population."""

    integer = True

    def __init__(self, station: Station, rules: Rules | None) -> None:
        self._station = station
        # DE and PSO do arithmetic on genes, so neighbouring values must be similar chargers.
        self._by_speed = np.argsort(station.full_charge_min, kind="stable")
        if station.count.any():
            self._by_speed = self._by_speed[station.count[self._by_speed] > 0]
        self.low = np.zeros(len(station.orders))
        self.high = self.low + len(self._by_speed) - 1
        self.batch = max(1, _BATCH_CELLS // station.finish_min.size)
        self.slow_scorer = len(station.orders) > 200
        self.use_rules(rules, -1)
        self._columns = station.rows * len(station.chargers)
        self._allowed = None if rules is None else self._nearest_allowed(rules)
        # Excesses are added up in batteries, so that no limit drowns out the others.
        self._units = {
            "max_power_kw": station.power_kw.mean(),
            "max_energy_kwh": station.energy_kwh.mean() or 1.0,
        }
        peaks = station.peaks()
        self._start, self._stop = station.spans(peaks)
        self._use, most = station.limits()
        if station.data.max_power_kw is not None:
            self._use[1] /= self._units["max_power_kw"]
            most[1] /= self._units["max_power_kw"]
        self._room = most[:, None] - self._use @ station.inherited(peaks)
        self._amounts = np.dstack(np.broadcast_arrays(station.damage, station.energy_kwh)).copy()

    def evaluate(self, genomes: Floats) -> tuple[Floats, Floats]:
        usage, broken = self._assess(choice := self._choice(genomes))
        objective = usage.lowest_stock + (1 - usage.mean_damage)
        if self.rules is None:
            return objective, broken
        return self.apply_rules(objective, broken, self._columns + choice, quantities=usage)

    def _assess(self, choice: Ints) -> tuple[Usage, Floats]:
        """The plans' usage, with what the compiled loop found filled in, and their violation."""
        station, usage = self._station, _CompiledUsage(self._station, choice)
        stock, broken, damage, usage.energy_kwh = kernels.totals(
            choice, self._start, self._stop, self._amounts, self._use, self._room
        )
        usage.lowest_stock = np.minimum(stock, station.best_stock)
        usage.mean_damage = damage / choice.shape[1]
        if (most_kwh := station.data.max_energy_kwh) is not None:
            broken += excess(usage.energy_kwh, most_kwh) / self._units["max_energy_kwh"]
        return usage, broken

    def _choice(self, genomes: Floats) -> Ints:
        if self._allowed is None:
            return self._by_speed[genomes.astype(int)]
        return self._allowed.take(self._columns + genomes.astype(int))

    def _nearest_allowed(self, rules: Rules) -> Ints:
        """[order, gene], flattened: the charger nearest in speed that the rules allow."""
        shape = self._station.finish_min.shape
        allowed, required = rules.most.reshape(shape) > 0, rules.least.reshape(shape) > 0
        has_required = required.any(axis=1, keepdims=True)
        allowed = np.where(has_required, required, allowed)[:, self._by_speed]
        apart = np.abs(np.arange(shape[1])[:, None] - np.arange(len(self._by_speed)))
        return self._by_speed[(apart + shape[1] * ~allowed[:, None]).argmin(axis=2)].ravel()

    def cheap_genome(self, rng: np.random.Generator) -> Floats:
        """Every order on the quickest charger, or if that breaks a limit, a coarse LP's plan."""
        genomes, lp = self.low[None].copy(), CoarseLp(self._station)
        while self._assess(self._choice(genomes))[1][0] and not lp.is_done:
            if (plan := lp.grow(-np.inf)) is not None:
                genomes[0] = self.encode(plan)
        self.repair(rng, genomes)
        return np.asarray(genomes[0])

    def repair(self, rng: np.random.Generator, genomes: Floats) -> None:
        """Change a few orders at a time, until each genome keeps the limits.

        Under a tight limit almost no uniform draw is valid, and DE and PSO converge before they
        find one that is. The repair looks at the limits alone, never at the objective.
        """
        prices = np.zeros((*genomes.shape, len(self._by_speed)))
        rows = np.arange(len(genomes))
        chargers = self._choice(np.arange(len(self._by_speed))[:, None] + self.low).T
        for _ in range(_REPAIR_ROUNDS):
            choice = self._choice(genomes[rows])
            invalid = self._assess(choice)[1] > 0
            if not invalid.any():
                break
            rows, usage = rows[invalid], Usage(self._station, choice[invalid])
            prices[rows] += self._penalties(usage)[:, self._station.rows[:, None], chargers]
            row, order = np.nonzero(rng.random(genomes[rows].shape) < _REPAIR_SHARE)
            row = rows[row]
            offers, held = prices[row, order], genomes[row, order].astype(int)
            cheaper = offers.min(axis=1) < prices[row, order, held]
            genomes[row, order] = np.where(cheaper, offers.argmin(axis=1), held)

    def _penalties(self, usage: Usage) -> Floats:
        """[plan, order, charger]: how much that choice would add to the limits now broken."""
        station = self._station
        over = {name: x / self._units.get(name, 1.0) ** 2 for name, x in usage.excesses().items()}
        price = over["stock"][:, None] + over.get("charger_count", np.zeros_like(usage.on_charge))
        if "max_power_kw" in over:
            price += over["max_power_kw"][:, None] * station.power_kw[:, None]
        until = np.pad(price.cumsum(axis=2), ((0, 0), (0, 0), (1, 0)))
        chargers = np.arange(len(station.chargers))
        added = until[:, chargers, station.stop] - until[:, chargers, station.start[:, None]]
        if "max_energy_kwh" in over:
            added += over["max_energy_kwh"][:, None, None] * station.energy_kwh
        return np.asarray(added)

    def decode(self, genome: Floats) -> Plan:
        names = list(self._station.chargers)
        chosen = (names[row] for row in self._choice(genome))
        return {"chargers": dict(zip(self._station.orders, chosen, strict=True))}

    def encode(self, plan: Plan) -> Floats:
        matches = self._station.choice(plan)[:, None] == self._by_speed
        return np.asarray(matches.argmax(axis=1), dtype=float)


class _CompiledUsage(Usage):
    @cached_property
    def power_kw(self) -> Floats:
        station = self.station
        inherited = station.power_kw @ station.inherited(station.arrivals)
        return kernels.power(self.choice, station.start, station.stop, station.power_kw, inherited)


# --------------------------------------------------------------------------------------------------
# Local search that scores one order's change at a time.


_WORK = 1e8  # inner steps in one descent, so that the time limit holds
_SWEEPS = 200


class BreakoutSearch(ChargerGenes):
    """Minimises damage for a target stock, by Morris's breakout method: each limit has a penalty
    weight at each moment, which rises while the limit is broken there."""

    def __init__(self, station: Station) -> None:
        super().__init__(station, None)
        data, types = station.data, self._by_speed
        self._use_by_speed, self._stop_by_speed = self._use[:, types], self._stop[:, types]
        unit = self._units["max_energy_kwh"]
        self._energy = station.energy_kwh[:, types] / unit
        self._most_energy = 1e300 if data.max_energy_kwh is None else data.max_energy_kwh / unit
        self._damage = station.damage[types] / (np.ptp(station.damage) or 1.0)
        self._weights = np.full(self._room.size + 1, 1 / self._room.shape[1])
        self._stock_bound = float(station.all_on(types[0]).lowest_stock[0])
        self._best_stock = -1.0
        lengths = self._stop_by_speed - self._start[:, None]
        steps = lengths.sum() * len(self._use) + self._stop.size
        self.descent = int(np.clip(_WORK / steps, 2, _SWEEPS))
        self._moves = int(len(self.low) * min(_WORK / steps, 1))  # in a sweep

    def evaluate(self, genomes: Floats) -> tuple[Floats, Floats]:
        objective, broken = super().evaluate(genomes)
        self._best_stock = np.floor(objective[broken == 0] - 1e-9).max(initial=self._best_stock)
        return objective, broken

    def descend(self, rng: np.random.Generator, genome: Floats, effort: int) -> Floats:
        stock = max(self._best_stock, 0)
        if stock < self._stock_bound and self._best_stock >= 0 and rng.random() < 0.5:
            stock += np.ceil((self._stock_bound - stock) * (1 - rng.random()) ** 3)
        room = self._room.copy()
        room[0] -= stock
        choice = genome.astype(np.int64)
        spans = self._start, self._stop_by_speed
        limits = self._use_by_speed, room, self._energy, self._most_energy
        seed = rng.integers(2**31)
        kernels.sweep(
            choice, *spans, self._damage, *limits, self._weights, effort, self._moves, seed
        )
        return choice.astype(float)
