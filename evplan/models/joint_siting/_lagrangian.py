"""Bounds for cities too large for HiGHS, by pricing the rule that each zone has one station."""

from collections.abc import Iterator

import numpy as np

from evplan.models._score import Floats
from evplan.models.joint_siting._city import CHARGE, SWAP, City

_PATIENCE = 8  # steps without a better bound, before they are halved
_SMALLEST_STEP = 1e-3


def bounds(city: City, best_cost: float) -> Iterator[float]:
    """Subgradient steps. Queues and the budget are left out, so each value is a bound."""
    cost, load = _least_cost_and_load(city)
    needs = city.vehicles > 0
    price = np.where(needs, cost.min(axis=1), 0.0)
    step, highest, idle = 1.0, -np.inf, 0
    while step > _SMALLEST_STEP:
        value, served = _best_stations(city, cost - price[:, None], load)
        yield (bound := value + price.sum())
        highest, idle = max(highest, bound), 0 if bound > highest else idle + 1
        if idle >= _PATIENCE:
            step, idle = step / 2, 0
        if not (short := needs - served).any():
            return
        price += step * max(best_cost - bound, 0) / (short**2).sum() * short


def _least_cost_and_load(city: City) -> tuple[Floats, Floats]:
    """[kind, site, zone], however many of the zone's swap vehicles divert."""
    each, away = city.vehicle_cost.copy(), city.most_diverted[SWAP]
    charging = np.where(city.usable[CHARGE], each[CHARGE], np.inf).min(axis=1, keepdims=True)
    saving = each[SWAP] - charging - city.charge_hours * city.diversion_cost
    each[SWAP] -= away * np.maximum(saving, 0)
    vehicles = city.vehicles[..., None]
    cost = np.where(city.usable, vehicles * each, np.inf)
    load = vehicles * np.stack([np.ones_like(away), 1 - away])
    return cost.swapaxes(1, 2).copy(), np.maximum(load.swapaxes(1, 2), 1e-12).copy()


def _best_stations(city: City, reduced: Floats, load: Floats) -> tuple[float, Floats]:
    """Each site alone takes its best station, or none, and fills it as a fractional knapsack."""
    gain = np.minimum(reduced, 0)
    order = (gain / load).argsort(axis=2)[..., : max((gain < 0).sum(axis=2).max(), 1)]
    gain, load = (np.take_along_axis(each, order, axis=2) for each in (gain, load))
    before = load.cumsum(axis=2) - load
    kind, site, level = np.nonzero(city.offered)
    room = city.capacity[level, None] * (1 + 1e-9) - before[kind, site]
    taken = (room / load[kind, site]).clip(0, 1) * (gain[kind, site] < 0)
    value = city.yearly * city.build_cost[site, level] + (taken * gain[kind, site]).sum(axis=1)
    ranked = value.argsort(kind="stable")
    built = ranked[np.unique(site[ranked], return_index=True)[1]]
    built = built[value[built] < 0]
    served = np.zeros(city.vehicles.shape)
    np.add.at(served, (kind[built, None], order[kind[built], site[built]]), taken[built])
    return float(value[built].sum()), served
