"""The instance as arrays: when each battery would be on charge, on each type of charger."""

from dataclasses import dataclass

import numpy as np

from evplan.core import Floats, Ints
from evplan.models.charge_scheme.instance import ChargeSchemeInstance

SAME_MINUTE = 1e-9
"""A battery that finishes this close after an arrival is full for it."""


@dataclass(frozen=True)
class UnderWay:
    """What a day has already settled, for planning the rest of it."""

    charger: Ints
    finish_min: Floats
    """Of each battery that is on charge."""
    lowest_stock: float


_FRESH = UnderWay(np.zeros(0, dtype=np.int64), np.zeros(0), np.inf)


class Station:
    """Arrays indexed [order], [charger] or [order, charger], in the order of the tables."""

    def __init__(self, data: ChargeSchemeInstance, under_way: UnderWay = _FRESH) -> None:
        orders, chargers = data.orders, data.chargers
        self.data, self._under_way = data, under_way
        self.best_stock = min(data.batteries, under_way.lowest_stock)
        """The highest that the day's lowest stock can still be."""
        self.orders = {order: row for row, order in enumerate(orders["order"])}
        self.chargers = {charger: row for row, charger in enumerate(chargers["charger"])}
        self.power_kw: Floats = chargers["power_kw"].to_numpy(float)
        self.damage: Floats = chargers["damage"].to_numpy(float)
        self.count: Floats = chargers["count"].fillna(np.inf).to_numpy(float)
        self.full_charge_min: Floats = chargers["full_charge_min"].to_numpy(float)
        self.arrival_min: Floats = orders["arrival_min"].to_numpy(float)

        depth = ((1 - orders["soc"]) * orders["soh"]).to_numpy(float)
        minutes = np.outer(depth, self.full_charge_min)
        self.finish_min: Floats = self.arrival_min[:, None] + minutes
        self.energy_kwh: Floats = minutes * self.power_kw / 60
        self.arrivals: Floats = np.unique(self.arrival_min)
        """Only an arrival adds a battery on charge, so limits need checking only then."""

    def spans(self, minutes: Floats) -> tuple[Ints, Ints]:
        """Of the sorted `minutes`, a battery is on charge from `start[order]` up to, but not at,
        `stop[order, charger]`."""
        start = np.searchsorted(minutes, self.arrival_min)
        stop = np.searchsorted(minutes + SAME_MINUTE, self.finish_min)
        return start, np.maximum(stop, start[:, None])

    def inherited(self, minutes: Floats) -> Ints:
        """[charger, minute]: batteries still on charge from before the first order."""
        earlier, types = self._under_way, np.arange(len(self.chargers))[:, None]
        return (1 * (earlier.charger == types)) @ (
            earlier.finish_min[:, None] > minutes + SAME_MINUTE
        )

    def peaks(self) -> Floats:
        """The arrivals that can be a peak: the last, and any with a possible finish by the next."""
        earlier = np.searchsorted(self.arrivals + SAME_MINUTE, self._under_way.finish_min)
        stop = np.append(self.spans(self.arrivals)[1], earlier)
        return self.arrivals[np.union1d(stop[stop > 0] - 1, [len(self.arrivals) - 1])]
