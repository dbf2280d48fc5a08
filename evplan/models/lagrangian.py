"""Lagrangian relaxation of the assignment constraints, for the siting problems."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from evplan.core import ROUNDING, Bools, Floats, Ints

_PATIENCE = 15  # steps without a better bound, before they are halved
_SMALLEST_STEP = 1e-3
_MOMENTUM = 0.7  # which damps the zigzag between two sets of stations
_QUICK_STEPS = 80


@dataclass(frozen=True)
class FacilityLocation:
    """Capacitated facility location, with divisible zones and at most one station on a site."""

    cost: Floats
    """[kind, site, zone]: of serving the whole zone. Infinite where the site may not."""
    load: Floats
    """[kind, site, zone]. It must be above 0, so 1e-12 stands for none."""
    kind: Ints
    site: Ints
    capacity: Floats
    fixed_cost: Floats
    """These four are by station on offer."""

    def bounds(self, best_cost: float) -> Iterator[float]:
        """The Lagrangian bound at each subgradient step. `best_cost` steers the steps."""
        return (each.bound for each in self._steps(best_cost))

    def worth_having(self, best_cost: float) -> tuple[Bools, Bools]:
        """The stations, and the pairs as [kind, site, zone], that a plan can have if it serves each
        zone from one site and costs no more than `best_cost`."""
        priced = max(islice(self._steps(best_cost), _QUICK_STEPS), key=lambda each: each.bound)
        at = self.kind, self.site
        spare = best_cost + 1e-7 * abs(best_cost) - priced.bound - priced.regrets()
        whole_zone = priced.reduced[at] + priced.room_prices()[:, None] * self.load[at]
        pairs = np.zeros(self.cost.shape, dtype=bool)
        np.logical_or.at(pairs, at, np.maximum(whole_zone, 0) <= spare[:, None])
        return spare >= 0, pairs

    def _steps(self, best_cost: float) -> Iterator["_Priced"]:
        """Subgradient steps, towards the cost of the best plan known."""
        needs = np.isfinite(self.cost).any(axis=1)
        price = np.where(needs, self.cost.min(axis=1), 0.0)
        step, highest, idle, heading = 1.0, -np.inf, 0, np.zeros(price.shape)
        while step > _SMALLEST_STEP:
            yield (priced := _Priced(self, price))
            highest, idle = max(highest, priced.bound), 0 if priced.bound > highest else idle + 1
            if idle >= _PATIENCE:
                step, idle = step / 2, 0
            heading = (short := needs - priced.served()) + _MOMENTUM * heading
            if not short.any() or not heading.any() or priced.bound >= best_cost:
                return
            price = price + step * (best_cost - priced.bound) / (heading**2).sum() * heading


class _Priced:
    """At given prices, each site takes its best station or none, and fills it like a knapsack."""

    def __init__(self, siting: FacilityLocation, price: Floats) -> None:
        self._siting, at = siting, (siting.kind, siting.site)
        self.reduced = siting.cost - price[:, None]
        gain = np.maximum(-self.reduced, 0)
        order = (-gain / siting.load).argsort(axis=2)
        order = order[..., : max((gain > 0).sum(axis=2).max(), 1)]
        gain, load = (np.take_along_axis(each, order, axis=2) for each in (gain, siting.load))
        room = siting.capacity[:, None] * (1 + ROUNDING) + 1e-7 - (load.cumsum(axis=2) - load)[at]
        self._order, self._gain, self._load = order, gain[at], load[at]
        self._taken = (room / self._load).clip(0, 1) * (self._gain > 0)
        self._value = siting.fixed_cost - (self._taken * self._gain).sum(axis=1)
        ranked = self._value.argsort(kind="stable")
        built = ranked[np.unique(siting.site[ranked], return_index=True)[1]]
        self._built = built[self._value[built] < 0]
        self.bound = float(price.sum() + self._value[self._built].sum())

    def served(self) -> Floats:
        """[kind, zone]."""
        kind, site = self._siting.kind[self._built], self._siting.site[self._built]
        served = np.zeros(self.reduced[:, 0].shape)
        np.add.at(served, (kind[:, None], self._order[kind, site]), self._taken[self._built])
        return served

    def regrets(self) -> Floats:
        """By station, what building it adds to the bound."""
        site, least = self._siting.site, np.zeros(self.reduced.shape[1])
        least[site[self._built]] = self._value[self._built]
        return self._value - least[site]

    def room_prices(self) -> Floats:
        """By station, what one more unit of capacity would gain."""
        return np.asarray((self._gain / self._load * (self._taken < 1)).max(axis=1))
