"""What bounds the optimum of joint-siting: counting arguments and a Lagrangian relaxation here,
and the formulation's cuts in `cuts.py` and `congestion.py`.
"""

from collections.abc import Iterator

import numpy as np

from evplan.core import excess
from evplan.models import FacilityLocation, Proof, RelaxableLimit
from evplan.models.joint_siting.arrays.city import CHARGE, KINDS, SWAP, City
from evplan.models.joint_siting.model import JointSitingModel

__all__ = ["JointSitingProof"]

_MOST_RELAXED = 1_000_000  # pairs, at which a subgradient step takes about a tenth of a second


class JointSitingProof(Proof):
    """Bounds and reasons for infeasibility that need no solver."""

    start_effort = 10
    model: JointSitingModel

    def quick_bound(self) -> float | None:
        """Every vehicle at its cheapest station, no queue, and capacity at its lowest price."""
        if self.infeasibility_reason():
            return None
        city = self.model.city
        cheapest = np.where(city.usable, city.vehicle_cost, np.inf).min(axis=2)
        diverting = city.most_diverted[SWAP].any(axis=1)
        cheapest[SWAP, diverting] = cheapest[:, diverting].min(axis=0)
        needed, stations = city.vehicles > 0, city.yearly * _least_build_cost(city)
        return float(cheapest[needed] @ city.vehicles[needed] + stations)

    def bounds(self, best: float) -> Iterator[float]:
        if self.model.city.km.size <= _MOST_RELAXED:
            yield from _relaxation(self.model.city).bounds(best)

    def narrowed(self, model: JointSitingModel, best: float) -> JointSitingModel:
        """The model without the stations and links that only a plan dearer than `best` can use."""
        if model.city.km.size > _MOST_RELAXED:
            return model
        offered = model.city.offered.copy()
        offered[model.city.offered], pairs = _relaxation(model.city).worth_having(best)
        city = model.city.only(offered, pairs.swapaxes(1, 2))
        city.km = np.where(city.usable.any(axis=0), city.km, np.inf)  # keeps the Param small too
        return JointSitingModel(self.data, city)

    def infeasibility_reason(self) -> str | None:
        city, zones = self.model.city, list(self.model.city.zones)
        for name, kind in KINDS.items():
            vehicles = city.vehicles[kind]
            if vehicles.any() and not city.offered[kind].any():
                return f"levels: there are {name} vehicles, and no {name} level."
            for i in np.flatnonzero((vehicles > 0) & ~city.usable[kind].any(axis=1)):
                return f"distances: zone {zones[i]} may use no site that offers a {name} station."
            room = np.where(city.usable[kind], city.largest_capacity()[kind], 0).max(axis=1)
            for i in np.flatnonzero(excess(city.never_diverted(kind), room)):
                brought, taken = vehicles[i] * city.visits_per_day, room[i] * city.visits_per_day
                return (
                    f"visits_per_day: zone {zones[i]} brings {brought:.6g} {name} visits a day, "
                    f"and the largest station that it may use takes {taken:.6g}."
                )
        least, budget = _least_build_cost(city), self.data.budget
        if budget is not None and excess(least, budget):
            return f"budget: at least {least:,.0f} is needed, {budget:,.0f} given."
        return None

    def relaxable_limits(self) -> list[RelaxableLimit]:
        return [RelaxableLimit("budget", "budget", "budget")]


def _relaxation(city: City) -> FacilityLocation:
    """Facility location without queues or budget, at the least costs and loads diversion allows."""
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
        capacity=city.most_load(city.capacity[level]),
        fixed_cost=city.yearly * city.build_cost[site, level],
    )


def _least_build_cost(city: City) -> float:
    """For each kind, its cheapest station or all its load at the lowest price, if that is more."""
    total = 0.0
    for kind in np.flatnonzero(city.vehicles.any(axis=1)).tolist():
        site, level = np.nonzero(city.offered[kind])
        cost, capacity = city.build_cost[site, level], city.most_load(city.capacity[level])
        per_vehicle = min(cost[capacity > 0] / capacity[capacity > 0], default=0.0)
        total += max(cost.min(), per_vehicle * city.least_load(kind))
    return total
