"""Bounds, cuts and the diagnosis for swap-siting."""

from collections.abc import Iterator

from evplan.core import excess
from evplan.models import Proof, RelaxableLimit
from evplan.models.swap_siting.model import SwapSitingModel
from evplan.models.swap_siting.proof.bounds import most_coverage, most_profit


class SwapSitingProof(Proof):
    max_variables_per_second = 200
    start_effort = 2
    model: SwapSitingModel

    def quick_bound(self) -> float | None:
        return (
            None
            if self.infeasibility_reason()
            else most_profit(self.model.raster, self.model.income)
        )

    def infeasibility_reason(self) -> str | None:
        most, data = most_coverage(self.model.raster), self.data
        if excess(data.min_coverage, most):
            return (
                f"min_coverage: {data.stations} stations reach at most {most:.1%} of the cells, "
                f"and {data.min_coverage:.1%} is asked."
            )
        return None

    def bounds(self, best: float) -> Iterator[float]:
        from evplan.models.swap_siting.proof.branching import bounds  # which imports HiGHS

        return bounds(self.model.raster, self.model.income, best)

    def relaxable_limits(self) -> list[RelaxableLimit]:
        return [
            RelaxableLimit("min_coverage", "min_coverage", "min_coverage", direction=-1),
            RelaxableLimit(
                "min_spacing_km",
                "min_spacing_km",
                "min_spacing_km",
                direction=-1,
                proportional=False,
            ),
        ]
