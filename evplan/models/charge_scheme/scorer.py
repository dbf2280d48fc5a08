"""The judge of charge-scheme plans."""

from collections.abc import Iterator, Sequence

import numpy as np

from evplan.core import Floats, Plan, Score, Violation
from evplan.models import Scorer
from evplan.models.charge_scheme.arrays import UNSET, Usage
from evplan.models.charge_scheme.model import ChargeSchemeModel
from evplan.models.toolkit.drawing import time_of_day


class ChargeSchemeScorer(Scorer):
    """Counts the batteries on charge at every arrival, and checks each limit there."""

    model: ChargeSchemeModel

    def quantities(self, plans: Sequence[Plan]) -> Usage:
        return Usage(self.model.station, np.array([self.model.station.choice(p) for p in plans]))

    def score(self, plan: Plan) -> Score:
        usage, orders = self.quantities([plan]), self.model.station.orders
        if unset := [
            o for o, c in zip(orders, usage.choice[0].tolist(), strict=True) if c == UNSET
        ]:
            return Score(violations=[Violation("one_charger", f"order {o}", 1.0) for o in unset])
        stock, damage = float(usage.lowest_stock[0]), float(usage.mean_damage[0])
        return Score(
            objective=stock + (1 - damage),
            terms={"lowest_stock": stock, "damage_avoided": 1 - damage},
            measures={
                "mean_damage": damage,
                "peak_power_kw": float(usage.power_kw.max()),
                "energy_kwh": float(usage.energy_kwh[0]),
            },
            violations=list(self._violations(usage)),
        )

    def _violations(self, usage: Usage) -> Iterator[Violation]:
        for name, (over,) in usage.excesses().items():
            if over.ndim == 0 and over:
                yield Violation(name, "all orders", float(over))
            elif over.ndim == 1:
                yield from self._worst_moments(name, "", over)
            elif over.ndim == 2:
                for charger, row in self.model.station.chargers.items():
                    yield from self._worst_moments(name, f"charger {charger}, ", over[row])

    def _worst_moments(self, name: str, prefix: str, over: Floats) -> Iterator[Violation]:
        """One violation for each unbroken stretch of arrivals over a limit, at its worst."""
        edges = np.flatnonzero(np.diff(over > 0, prepend=False, append=False))
        for first, end in edges.reshape(-1, 2):
            worst = first + over[first:end].argmax()
            minute = self.model.station.arrivals[worst]
            clock = f"{time_of_day(minute)}, " if "orders" in self.data._clocked else ""
            where = f"{prefix}{clock}minute {minute:.10g}"
            yield Violation(name, where, float(over[worst]))
