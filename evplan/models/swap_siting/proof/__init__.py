"""Bounds on a swap-siting profit that need no dense model, and limits for the diagnosis.
`lagrangian.py` is quick; `branching.py` (the paper's model) and `regions.py` are tighter.
"""

import math
from collections.abc import Callable, Iterator

from evplan.core import excess
from evplan.models import Proof, RelaxableLimit
from evplan.models.swap_siting.model import SwapSitingModel
from evplan.models.swap_siting.proof.lagrangian import most_coverage, most_profits

__all__ = ["SwapSitingProof"]


class SwapSitingProof(Proof):
    """Bounds for rasters of any size. The cuts are the formulation's own."""

    max_variables_per_second = 200
    start_effort = 2
    model: SwapSitingModel

    def __init__(self, model: SwapSitingModel) -> None:
        super().__init__(model)
        self._remaining: Callable[[], float] = lambda: math.inf
        self._steps, self._highest = most_profits(model.raster, model.income), math.inf

    def set_deadline(self, remaining: Callable[[], float]) -> None:
        self._remaining = remaining

    def quick_bound(self) -> float | None:
        return None if self.infeasibility_reason() else self._most_profit()

    def _most_profit(self) -> float:
        """Tighten the Lagrangian bound while there is time, from where the last call left off."""
        for bound in self._steps:
            self._highest = bound
            if self._remaining() <= 0:
                break
        return self._highest

    def infeasibility_reason(self) -> str | None:
        most, data = most_coverage(self.model.raster), self.data
        if excess(data.min_coverage, most):
            return (
                f"min_coverage: {data.stations} stations reach at most {most:.1%} of the cells, "
                f"and {data.min_coverage:.1%} is asked."
            )
        return None

    def bounds(self, best: float) -> Iterator[float]:
        if self.data.demand_model == "paper":  # these import HiGHS and scipy
            from evplan.models.swap_siting.proof.branching import bounds
        else:
            from evplan.models.swap_siting.proof.regions import bounds

        highest = self._most_profit()
        if self._remaining() <= 0:
            return iter([highest])
        return bounds(self.model.raster, self.model.income, best, highest)

    def relaxable_limits(self) -> list[RelaxableLimit]:
        coverage, spacing = "min_coverage", "min_spacing_km"  # each names its key and rows too
        return [
            RelaxableLimit(coverage, coverage, coverage, direction=-1),
            RelaxableLimit(spacing, spacing, spacing, direction=-1, proportional=False),
        ]
