"""Bounds, cuts and the diagnosis for joint-siting."""

from collections.abc import Iterator

from evplan.models import Proof, RelaxableLimit
from evplan.models.joint_siting.model import JointSitingModel
from evplan.models.joint_siting.proof.bounds import least_cost, narrowed, obstacle, relaxed

_MOST_RELAXED = 1_000_000  # pairs, at which a step takes about a tenth of a second


class JointSitingProof(Proof):
    start_effort = 10
    model: JointSitingModel

    def quick_bound(self) -> float | None:
        return least_cost(self.model.city)

    def infeasibility_reason(self) -> str | None:
        return obstacle(self.model.city)

    def bounds(self, best: float) -> Iterator[float]:
        if self.model.city.km.size <= _MOST_RELAXED:
            yield from relaxed(self.model.city).bounds(best)

    def narrowed(self, model: JointSitingModel, best: float) -> JointSitingModel:
        if model.city.km.size > _MOST_RELAXED:
            return model
        return JointSitingModel(self.data, narrowed(model.city, best))

    def relaxable_limits(self) -> list[RelaxableLimit]:
        return [RelaxableLimit("budget", "budget", "budget")]
