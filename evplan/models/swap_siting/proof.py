"""Bounds on a swap-siting profit that need no dense model, and limits for the diagnosis.

The bound here is quick. Those of `blocks.py` (the paper's model) and `regions.py` are tighter.

Only one sum ties the stations' incomes together: their total access in the `paper` model, and their
total share in `market-share`. The quick bound is a Lagrangian relaxation of that sum. It ignores
the spacing and the overlap between stations, so it is loose on a full-sized city. It is tightened
in steps, so that on a very large raster it can stop on time.
"""

import heapq
import math
from collections.abc import Callable, Iterator

import numpy as np

from evplan.core import Floats, excess
from evplan.models import Proof, RelaxableLimit
from evplan.models.swap_siting.arrays import Income, Raster, most_coverage
from evplan.models.swap_siting.model import SwapSitingModel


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
            from evplan.models.swap_siting.blocks import bounds
        else:
            from evplan.models.swap_siting.regions import bounds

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


# --------------------------------------------------------------------------------------------------
# A quick bound at any size, by Lagrangian relaxation.
#
# Spacing is dropped, and so is overlap in the coverage. What then ties the stations together is one
# sum: of access in the paper's model, and of shares in the market-share model. With a multiplier on
# that sum, each cell has a value of its own, and the best `stations` cells give the bound.


_SPLITS = 40
_PRICE_STEPS = 12


def most_profits(raster: Raster, income: Income) -> Iterator[float]:
    """Profits that no valid plan exceeds, one after each step. The last is the tightest."""
    spots, n = raster.buildable, raster.data.stations
    factor = float(raster.coverage_factor(most_coverage(raster)))
    cost = raster.yearly_cost[spots]
    if raster.data.demand_model == "market-share":
        alone, whole = raster.share_alone[spots], n / (n + (raster.data.outside_option or 0))

        def priced(price: float) -> tuple[float, float]:
            share = np.minimum(alone, income.share_wanted(price / factor))
            value = factor * income(share) - price * share - cost
            best = _best(value, n)
            bound = _rounded_up(value[best].sum() + price * whole, cost[best].sum())
            return bound, whole - share[best].sum()

        yield _lowest(priced, factor * income.slopes[0])
        return

    claim, access = raster.claim[spots], raster.access[spots]

    def within(low: float, high: float) -> tuple[float, float, float]:
        """The bound for a total access from `low` to `high`, negated for the heap."""
        gain = factor * income(claim / low) - cost

        def priced(price: float) -> tuple[float, float]:
            best = _best(gain - price * access, n)
            spare = high - access[best].sum()
            return _rounded_up(gain[best].sum() + price * spare, cost[best].sum()), spare

        return -_lowest(priced, float(np.ptp(gain) / (np.ptp(access) + 1e-3 * low / n))), low, high

    ranked = np.sort(access)
    ranges = [within(ranked[:n].sum(), ranked[-n:].sum())]
    for _ in range(_SPLITS):
        yield -ranges[0][0]
        _, low, high = heapq.heappop(ranges)
        heapq.heappush(ranges, within(low, (low + high) / 2))
        heapq.heappush(ranges, within((low + high) / 2, high))
    yield -ranges[0][0]


def _rounded_up(profit: float, cost: float) -> float:
    """Past the rounding error in a profit of either sign, which is income less this cost."""
    return profit + 1e-12 * (abs(profit) + cost)


def _best(values: Floats, count: int) -> np.ndarray:
    return np.argpartition(-values, count - 1)[:count]


def _lowest(priced: Callable[[float], tuple[float, float]], highest: float) -> float:
    """The lowest bound, by bisection. `priced` gives a multiplier's bound and subgradient."""
    low, high, (lowest, slope) = 0.0, highest, priced(0.0)
    for _ in range(_PRICE_STEPS if slope < 0 else 0):
        price = (low + high) / 2 if low else high / 4
        bound, slope = priced(price)
        lowest, (low, high) = min(lowest, bound), (price, high) if slope < 0 else (low, price)
    return float(lowest)
