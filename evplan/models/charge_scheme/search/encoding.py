"""A gene for each order: its charger, from the quickest (0) to the slowest. It imports numba."""

from collections.abc import Iterator

import numpy as np

from evplan.core import Floats, Ints, Plan, excess
from evplan.models import Encoding, Rules
from evplan.models.charge_scheme.scorer import ArrayScorer, Usage
from evplan.models.charge_scheme.search import kernels

_BATCH_CELLS = 200_000  # plans times orders times chargers
_REPAIR_ROUNDS = 60
_REPAIR_SHARE = 0.1  # of the orders, in each round


class ChargerGenes(Encoding):
    integer = True

    def __init__(self, scorer: ArrayScorer, rules: Rules | None) -> None:
        station = scorer.station
        self._scorer = scorer
        # DE and PSO do arithmetic on genes, so neighbouring values must be similar chargers.
        self._by_speed = np.argsort(station.full_charge_min, kind="stable")
        if station.count.any():
            self._by_speed = self._by_speed[station.count[self._by_speed] > 0]
        self.low = np.zeros(len(station.orders))
        self.high = self.low + len(self._by_speed) - 1
        self.batch = max(1, _BATCH_CELLS // station.finish_min.size)
        self.slow_scorer = len(station.orders) > 200
        self.use_rules(rules, -1)
        self._columns = scorer.rows * len(station.chargers)
        self._steered = None if rules is None else self._nearest_allowed(rules)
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
        """What each type of charger takes, and how much there is: of the stock first."""
        station, kw = self._scorer.station, self._units["max_power_kw"]
        data = station.data
        yield np.ones(len(station.count)), float(data.batteries)
        if data.max_power_kw is not None:
            yield station.power_kw / kw, data.max_power_kw / kw
        for row in np.flatnonzero(np.isfinite(station.count)):
            yield np.eye(len(station.count))[row], station.count[row]

    def evaluate(self, genomes: Floats) -> tuple[Floats, Floats]:
        scored = self._assess(choice := self._choice(genomes))
        return self.apply_rules(*scored, self._columns + choice) if self.rules else scored

    def _assess(self, choice: Ints) -> tuple[Floats, Floats]:
        station = self._scorer.station
        stock, broken, damage, kwh = kernels.usage(
            choice, self._start, self._stop, self._amounts, self._use, self._room
        )
        if (most_kwh := station.data.max_energy_kwh) is not None:
            broken += excess(kwh, most_kwh) / self._units["max_energy_kwh"]
        return np.minimum(stock, station.best_stock) + (1 - damage / choice.shape[1]), broken

    def _choice(self, genomes: Floats) -> Ints:
        if self._steered is None:
            return self._by_speed[genomes.astype(int)]
        return self._steered.take(self._columns + genomes.astype(int))

    def _nearest_allowed(self, rules: Rules) -> Ints:
        """By order and gene, laid flat: the charger nearest in speed that the rules leave."""
        shape = self._scorer.station.finish_min.shape
        allowed, required = rules.most.reshape(shape) > 0, rules.least.reshape(shape) > 0
        allowed = np.where(required.any(axis=1, keepdims=True), required, allowed)[
            :, self._by_speed
        ]
        apart = np.abs(np.arange(shape[1])[:, None] - np.arange(len(self._by_speed)))
        return self._by_speed[(apart + shape[1] * ~allowed[:, None]).argmin(axis=2)].ravel()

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
            rows, usage = rows[invalid], Usage(self._scorer, choice[invalid])
            prices[rows] += self._blame(usage)[:, self._scorer.rows[:, None], chargers]
            row, order = np.nonzero(rng.random(genomes[rows].shape) < _REPAIR_SHARE)
            row = rows[row]
            offers, held = prices[row, order], genomes[row, order].astype(int)
            cheaper = offers.min(axis=1) < prices[row, order, held]
            genomes[row, order] = np.where(cheaper, offers.argmin(axis=1), held)

    def _blame(self, usage: Usage) -> Floats:
        """[plan, order, charger]: how much that choice would add to the limits now broken."""
        scorer, station = self._scorer, self._scorer.station
        over = {name: x / self._units.get(name, 1.0) ** 2 for name, x in usage.excesses.items()}
        price = over["stock"][:, None] + over.get("charger_count", np.zeros_like(usage.on_charge))
        if "max_power_kw" in over:
            price += over["max_power_kw"][:, None] * station.power_kw[:, None]
        until = np.pad(price.cumsum(axis=2), ((0, 0), (0, 0), (1, 0)))
        chargers = np.arange(len(station.chargers))
        blame = until[:, chargers, scorer.stop] - until[:, chargers, scorer.start[:, None]]
        if "max_energy_kwh" in over:
            blame += over["max_energy_kwh"][:, None, None] * station.energy_kwh
        return np.asarray(blame)

    def decode(self, genome: Floats) -> Plan:
        station = self._scorer.station
        names = list(station.chargers)
        chosen = (names[row] for row in self._choice(genome))
        return {"chargers": dict(zip(station.orders, chosen, strict=True))}

    def encode(self, plan: Plan) -> Floats:
        matches = self._scorer.choice(plan)[:, None] == self._by_speed
        return np.asarray(matches.argmax(axis=1), dtype=float)
