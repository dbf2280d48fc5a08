"""What bounds the optimum of joint-siting: counting arguments here, a Lagrangian relaxation
(`relaxation.py`) with its `tree.py`, and the formulation's cuts in `cuts.py` and `congestion.py`.
"""

from collections.abc import Iterator

import numpy as np

from evplan.core import excess
from evplan.models import Proof, RelaxableLimit, Tree
from evplan.models.joint_siting.arrays.city import KINDS, SWAP, City
from evplan.models.joint_siting.model import JointSitingModel
from evplan.models.joint_siting.proof.relaxation import narrowed_to, relaxation

__all__ = ["JointSitingProof"]

_MOST_RELAXED = 1_000_000  # pairs, at which one node of the tree takes about a third of a second


class JointSitingProof(Proof):
    """Bounds and reasons for infeasibility that need no solver."""

    start_effort = 10
    slow_imports = ("evplan.models.joint_siting.proof.tree",)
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
        if self._is_relaxed:
            yield from relaxation(self.model.city).bounds(best)

    def tree(self, seed: int, *, patient: bool) -> Tree | None:
        from evplan.models.joint_siting.proof.tree import JointSitingTree

        return JointSitingTree(self.model, seed, patient=patient) if self._is_relaxed else None

    def narrowed(self, model: JointSitingModel, best: float) -> JointSitingModel:
        """The model without the stations and links that only a plan dearer than `best` can use."""
        if not self._is_relaxed:
            return model
        return narrowed_to(model, *relaxation(model.city).worth_having(best))

    @property
    def _is_relaxed(self) -> bool:
        city = self.model.city
        return city.km.size <= _MOST_RELAXED and bool(city.usable.any())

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


def _least_build_cost(city: City) -> float:
    """For each kind, its cheapest station or all its load at the lowest price, if that is more."""
    total = 0.0
    for kind in np.flatnonzero(city.vehicles.any(axis=1)).tolist():
        site, level = np.nonzero(city.offered[kind])
        cost, capacity = city.build_cost[site, level], city.most_load(city.capacity[level])
        per_vehicle = min(cost[capacity > 0] / capacity[capacity > 0], default=0.0)
        total += max(cost.min(), per_vehicle * city.least_load(kind))
    return total
