"""What bounds the optimum of joint-siting: counting arguments here, a Lagrangian relaxation
(`relaxation.py`) with its `tree.py`, and the formulation's cuts in `cuts.py` and `congestion.py`.
`reasons.py` explains a city that has no plan.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from evplan.core import ROUNDING, Repair, excess
from evplan.models import Proof, RelaxableLimit, Tree
from evplan.models.joint_siting.arrays.city import SWAP, City
from evplan.models.joint_siting.model import JointSitingModel
from evplan.models.joint_siting.proof.reasons import max_km_repairs, unserved_zone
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
        return self._reason

    @cached_property
    def _reason(self) -> str | None:
        allowed, budget = self.model.allowed, self.data.budget
        if reason := unserved_zone(self.model):
            return reason
        if budget is not None and excess(least := _least_build_cost(allowed), budget):
            return f"budget: at least {least:,.0f} is needed, {budget:,.0f} given."
        return None

    def quick_repairs(self) -> list[Repair]:
        return max_km_repairs(self.model)

    def relaxable_limits(self) -> list[RelaxableLimit]:
        cure = "Take it out of the existing table, so that it may be replaced."
        optional = {
            "max_km": RelaxableLimit("max_km", "max_km", "max_km"),
            "existing": RelaxableLimit("existing", "existing", cure=cure),
        }
        given = [limit for key, limit in optional.items() if key in self.model.optional_inputs()]
        return [RelaxableLimit("budget", "budget", "budget"), *given]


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
