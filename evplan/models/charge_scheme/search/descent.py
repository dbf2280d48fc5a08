"""Local search that scores one order's change at a time. Importing this module imports numba."""

import numpy as np

from evplan.core import ROUNDING, Floats, Ints
from evplan.models.charge_scheme.arrays.station import Station
from evplan.models.charge_scheme.search.encoding import ChargerGenes
from evplan.models.compiling import compiled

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
        _sweep(choice, *spans, self._damage, *limits, self._weights, effort, self._moves, seed)
        return choice.astype(float)


@compiled("(i8[:], i8[:], i8[:,:], f8[:], f8[:,:], f8[:,:], f8[:,:], f8, f8[:], i8, i8, i8)")
def _sweep(
    choice: Ints,
    start: Ints,
    stop: Ints,
    damage: Floats,
    use: Floats,
    room: Floats,
    energy: Floats,
    energy_room: float,
    weights: Floats,
    sweeps: int,
    moves: int,
    seed: int,
) -> None:
    """Move one order at a time. `choice` ends as the best plan met, by violation, then damage."""
    np.random.seed(seed)
    limits, moments = room.shape
    now, best_over, best_wear = choice.copy(), 1e300, 1e300
    for order, charger in enumerate(now):
        energy_room -= energy[order, charger]
        for r in range(limits):
            for t in range(start[order], stop[order, charger]):
                room[r, t] -= use[r, charger]
    rise = 1.15 ** max(1.0, 100 / sweeps)
    for sweep in range(sweeps):
        for _ in range(moves):
            order = np.random.randint(len(now))
            held = now[order]
            energy_room += energy[order, held]
            for r in range(limits):
                for t in range(start[order], stop[order, held]):
                    room[r, t] += use[r, held]
            least = 1e300
            for charger in range(len(damage)):
                over = energy[order, charger] - max(energy_room, 0.0)
                cost = damage[charger] + 1e-3 * np.random.random() + weights[-1] * max(over, 0.0)
                for r in range(limits):
                    for t in range(start[order], stop[order, charger]):
                        over = use[r, charger] - max(room[r, t], 0.0)
                        cost += weights[r * moments + t] * max(over, 0.0)
                if cost < least:
                    least, held = cost, charger
            now[order] = held
            energy_room -= energy[order, held]
            for r in range(limits):
                for t in range(start[order], stop[order, held]):
                    room[r, t] -= use[r, held]
        over, wear = 0.0, 0.0
        # Weights that keep falling would keep some limit broken, so late on they only rise.
        fall = rise**-0.2 if 2 * sweep < sweeps or best_over == 0 else 1.0
        for at in range(len(weights)):
            left = energy_room if at == room.size else room[at // moments, at % moments]
            over += -left if left < -ROUNDING else 0.0
            weight = weights[at] * (rise if left < -ROUNDING else fall)
            weights[at] = min(max(weight, 0.1 / moments), 1e3)
        for charger in now:
            wear += damage[charger]
        if over < best_over or (over == best_over and wear < best_wear):
            best_over, best_wear = over, wear
            for order, charger in enumerate(now):
                choice[order] = charger
