"""What can be proven without a solver."""

import numpy as np

from evplan.core import excess
from evplan.models import FacilityLocation
from evplan.models.joint_siting.arrays.city import CHARGE, KINDS, SWAP, City


def least_cost(city: City) -> float | None:
    """Every vehicle at its cheapest station, no queue, and capacity at its lowest price."""
    if obstacle(city):
        return None
    cheapest = np.where(city.usable, city.vehicle_cost, np.inf).min(axis=2)
    diverting = city.most_diverted[SWAP].any(axis=1)
    cheapest[SWAP, diverting] = cheapest[:, diverting].min(axis=0)
    needed = city.vehicles > 0
    return float(cheapest[needed] @ city.vehicles[needed] + city.yearly * _least_build_cost(city))


def relaxed(city: City) -> FacilityLocation:
    """With no queue and no budget, and each zone's least cost and load however many divert."""
    each, away = city.vehicle_cost.copy(), city.most_diverted[SWAP]
    charging = np.where(city.usable[CHARGE], each[CHARGE], np.inf).min(axis=1, keepdims=True)
    saving = each[SWAP] - charging - city.charge_hours * city.diversion_cost
    each[SWAP] -= away * np.maximum(saving, 0)
    vehicles = city.vehicles[..., None]
    load = vehicles * np.stack([np.ones_like(away), 1 - away])
    kind, site, level = np.nonzero(city.offered)
    return FacilityLocation(
        cost=np.where(city.usable, vehicles * each, np.inf).swapaxes(1, 2).copy(),
        load=np.maximum(load.swapaxes(1, 2), 1e-12).copy(),
        kind=kind,
        site=site,
        capacity=city.capacity[level],
        fixed_cost=city.yearly * city.build_cost[site, level],
    )


def narrowed(city: City, best_cost: float) -> City:
    """Without the stations and pairs that only a dearer plan can have."""
    offered = city.offered.copy()
    offered[city.offered], pairs = relaxed(city).worth_having(best_cost)
    return city.only(offered, pairs.swapaxes(1, 2))


def _least_build_cost(city: City) -> float:
    total = 0.0
    for kind in KINDS.values():
        if city.vehicles[kind].any():
            site, level = np.nonzero(city.offered[kind])
            cost, capacity = city.build_cost[site, level], city.capacity[level]
            a_vehicle = min(cost[capacity > 0] / capacity[capacity > 0], default=0.0)
            total += max(cost.min(), a_vehicle * city.least_load(kind))
    return total


def obstacle(city: City) -> str | None:
    """Why no plan is valid, where counting shows it."""
    zones = list(city.zones)
    for name, kind in KINDS.items():
        vehicles = city.vehicles[kind]
        if vehicles.any() and not city.offered[kind].any():
            return f"levels: there are {name} vehicles, and no {name} level."
        for i in np.flatnonzero((vehicles > 0) & ~city.usable[kind].any(axis=1)):
            return f"distances: zone {zones[i]} may use no site that offers a {name} station."
        largest = np.where(city.offered[kind], city.capacity[:-1], 0).max(axis=1)
        room = np.where(city.usable[kind], largest, 0).max(axis=1)
        staying = 1 if kind == CHARGE else 1 - city.most_diverted[SWAP].max(axis=1)
        for i in np.flatnonzero(excess(vehicles * staying, room)):
            return (
                f"visits_per_day: zone {zones[i]} brings {vehicles[i] * city.visits_per_day:.6g} "
                f"{name} visits a day, and the largest station that it may use takes "
                f"{room[i] * city.visits_per_day:.6g}."
            )
    least, budget = _least_build_cost(city), city.data.budget
    if budget is not None and excess(least, budget):
        return f"budget: at least {least:,.0f} is needed, {budget:,.0f} given."
    return None
