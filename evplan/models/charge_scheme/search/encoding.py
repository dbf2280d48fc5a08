"""A gene for each order: its charger, from the quickest (0) to the slowest. It imports numba."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from evplan.core import ROUNDING, Floats, Ints, Plan, excess
from evplan.models import Encoding, Rules
from evplan.models.charge_scheme.arrays.station import Station, Usage
from evplan.models.compiling import compiled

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
        self._use, most = map(np.array, zip(*self._limits(), strict=True))
        self._room = most[:, None] - self._use @ station.inherited(peaks)
        self._amounts = np.dstack(np.broadcast_arrays(station.damage, station.energy_kwh)).copy()

    def _limits(self) -> Iterator[tuple[Floats, float]]:
        """For each limit, stock first: what one charge of each type takes, and the capacity."""
        station, kw = self._station, self._units["max_power_kw"]
        data = station.data
        yield np.ones(len(station.count)), float(data.batteries)
        if data.max_power_kw is not None:
            yield station.power_kw / kw, data.max_power_kw / kw
        for row in np.flatnonzero(np.isfinite(station.count)):
            yield np.eye(len(station.count))[row], station.count[row]

    def evaluate(self, genomes: Floats) -> tuple[Floats, Floats]:
        usage, broken = self._assess(choice := self._choice(genomes))
        objective = usage.lowest_stock + (1 - usage.mean_damage)
        if self.rules is None:
            return objective, broken
        return self.apply_rules(objective, broken, self._columns + choice, quantities=usage)

    def _assess(self, choice: Ints) -> tuple[Usage, Floats]:
        """The plans' usage, with what the compiled loop found filled in, and their violation."""
        station, usage = self._station, _CompiledUsage(self._station, choice)
        stock, broken, damage, usage.energy_kwh = _totals(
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
        """Every order on the quickest charger, as far as the limits allow."""
        genomes = self.low[None].copy()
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


@compiled("f8[:, :](i8[:, :], i8[::1], i8[:, ::1], f8[:, :, ::1], f8[:, ::1], f8[:, ::1])")
def _totals(
    choice: Ints, start: Ints, stop: Ints, amounts: Floats, use: Floats, room: Floats
) -> Floats:
    """Four rows, by plan: the lowest stock, the excess over all limits, the damage and the energy.

    A charge takes `use[limit, charger]` of `room[limit, moment]`, from `start[order]` until
    `stop[order, charger]`. `amounts[order, charger]` holds its damage and its energy.
    """
    found, (limits, moments) = np.empty((4, len(choice))), room.shape
    change = np.empty(moments + 1)
    for plan in range(len(choice)):
        chosen, damage, kwh, over = choice[plan], 0.0, 0.0, 0.0
        for order in range(len(chosen)):
            damage += amounts[order, chosen[order], 0]
            kwh += amounts[order, chosen[order], 1]
        for limit in range(limits):
            change[:] = 0.0
            for order in range(len(chosen)):
                change[start[order]] += use[limit, chosen[order]]
                change[stop[order, chosen[order]]] -= use[limit, chosen[order]]
            taken, least = 0.0, 1e300
            for moment in range(moments):
                taken += change[moment]
                left = room[limit, moment] - taken
                least = min(least, left)
                over -= left if left < -ROUNDING * max(taken, 1.0) else 0.0
            if limit == 0:
                found[0, plan] = least
        found[1, plan], found[2, plan], found[3, plan] = over, damage, kwh
    return found


class _CompiledUsage(Usage):
    @cached_property
    def power_kw(self) -> Floats:
        station = self.station
        inherited = station.power_kw @ station.inherited(station.arrivals)
        return _power(self.choice, station.start, station.stop, station.power_kw, inherited)


@compiled("f8[:, :](i8[:, :], i8[::1], i8[:, ::1], Array(f8, 1, 'A', readonly=True), f8[::1])")
def _power(choice: Ints, start: Ints, stop: Ints, kw: Floats, inherited: Floats) -> Floats:
    found, change = np.empty(choice.shape), np.empty(len(inherited) + 1)
    for plan, chosen in enumerate(choice):
        change[:] = 0.0
        for order, charger in enumerate(chosen):
            change[start[order]] += kw[charger]
            change[stop[order, charger]] -= kw[charger]
        running = change.cumsum()
        for order, moment in enumerate(start):
            found[plan, order] = running[moment] + inherited[moment]
    return found
