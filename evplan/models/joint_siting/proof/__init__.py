"""What bounds the optimum of joint-siting: counting arguments here, a Lagrangian relaxation
(`relaxation.py`) with its `tree.py`, and the formulation's cuts in `cuts.py` and `congestion.py`.
"""

from collections.abc import Iterator

import numpy as np

from evplan.core import ROUNDING, excess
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
        city = self.model.allowed
        cheapest = np.where(city.usable, city.vehicle_cost, np.inf).min(axis=2)
        diverting = city.most_diverted[SWAP].any(axis=1)
        cheapest[SWAP, diverting] = cheapest[:, diverting].min(axis=0)
        needed = city.vehicles > 0
        stations = city.yearly * _least_build_cost(city) + city.upkeep.sum()
        return float(cheapest[needed] @ city.vehicles[needed] + stations)

    def bounds(self, best: float) -> Iterator[float]:
        if self._is_relaxed:
            yield from relaxation(self.model.allowed).bounds(best)

    def tree(self, seed: int, *, patient: bool) -> Tree | None:
        from evplan.models.joint_siting.proof.tree import JointSitingTree

        return JointSitingTree(self.model, seed, patient=patient) if self._is_relaxed else None

    def narrowed(self, model: JointSitingModel, best: float) -> JointSitingModel:
        """The model without the stations and links that only a plan dearer than `best` can use."""
        if not self._is_relaxed:
            return model
        return narrowed_to(model, *relaxation(model.allowed).worth_having(best))

    @property
    def _is_relaxed(self) -> bool:
        city = self.model.allowed
        return city.km.size <= _MOST_RELAXED and bool(city.usable.any())

    def infeasibility_reason(self) -> str | None:
        city, allowed, budget = self.model.city, self.model.allowed, self.data.budget
        if reason := _no_site(city) or _no_site_within_limits(city) or _no_room(allowed):
            return reason
        if budget is not None and excess(least := _least_build_cost(allowed), budget):
            return f"budget: at least {least:,.0f} is needed, {budget:,.0f} given."
        return None

    def relaxable_limits(self) -> list[RelaxableLimit]:
        cure = "Take it out of the existing table, so that it may be replaced."
        optional = {
            "max_km": RelaxableLimit("max_km", "max_km", "max_km"),
            "existing": RelaxableLimit("existing", "existing", cure=cure),
        }
        given = [limit for key, limit in optional.items() if key in self.model.optional_inputs()]
        return [RelaxableLimit("budget", "budget", "budget"), *given]


def _no_site(city: City) -> str | None:
    zones = list(city.zones)
    for name, kind in KINDS.items():
        vehicles = city.vehicles[kind]
        if vehicles.any() and not city.offered[kind].any():
            return f"levels: there are {name} vehicles, and no {name} level."
        for i in np.flatnonzero((vehicles > 0) & ~city.usable[kind].any(axis=1)):
            return f"distances: zone {zones[i]} may use no site that offers a {name} station."
    return None


def _no_site_within_limits(city: City) -> str | None:
    """The zone whose nearest site is farthest, once existing stations have taken theirs."""
    free = (city.offered & city.keeps_existing).any(axis=2, keepdims=True).swapaxes(1, 2)
    nearest = np.where(city.usable & free, city.km, np.inf).min(axis=2)
    nearest[city.vehicles == 0] = 0
    kind, i = np.unravel_index(nearest.argmax(), nearest.shape)
    name, zone, km = list(KINDS)[kind], list(city.zones)[i], nearest[kind, i]
    if km == np.inf:
        return (
            f"existing: zone {zone} needs a {name} station, and every site where it could use "
            "one holds a station of the other kind."
        )
    if city.km_too_far(nearest).any():
        return (
            f"max_km: zone {zone} is {km:.6g} km from the nearest site that can have a {name} "
            f"station, and {city.data.max_km:g} km is allowed."
        )
    return None


def _no_room(city: City) -> str | None:
    zones = list(city.zones)
    for name, kind in KINDS.items():
        room = np.where(city.usable[kind], city.largest_capacity()[kind], 0).max(axis=1)
        for i in np.flatnonzero(excess(city.never_diverted(kind), room)):
            brought, taken = (x[i] * city.visits_per_day for x in (city.vehicles[kind], room))
            return (
                f"visits_per_day: zone {zones[i]} brings {brought:.6g} {name} visits a day, "
                f"and the largest station that it may use takes {taken:.6g}."
            )
    return None


def _least_build_cost(city: City) -> float:
    """For each kind, its cheapest station or, if that is more, the load that existing stations
    cannot hold at the lowest price of added capacity."""
    total, holds = 0.0, city.most_load(city.capacity[:-1])
    for kind in np.flatnonzero(city.vehicles.any(axis=1)).tolist():
        site, level = np.nonzero(city.offered[kind])
        today = city.existing[kind] @ holds
        cost, added = city.build_cost[site, level], holds[level] - today[site]
        per_vehicle = min(cost[added > 0] / added[added > 0], default=0.0)
        unmet = city.least_load(kind) - today.sum() * (1 + ROUNDING)
        total += max(cost.min(), per_vehicle * unmet)
    return total
