"""What proves a day-ahead plan: cuts under the cost quantile, a bound from one small LP,
a close bound by bands of variance (`bands.py`), and the repairs of an impossible day.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from evplan.core import NOISE, Repair
from evplan.models import Proof, RelaxableLimit
from evplan.models.day_ahead.arrays.day import Day
from evplan.models.day_ahead.arrays.moments import is_nearly_normal
from evplan.models.day_ahead.model import DayAheadModel
from evplan.models.day_ahead.proof.repairs import supply_repairs
from evplan.models.day_ahead.search.quantiles import uses_moments

__all__ = ["DayAheadProof"]

_SMALL = 100  # periods times chargers, up to which the cuts soon prove the optimum
_START_EFFORT = 20  # about a dozen descents


class DayAheadProof(Proof):
    """The cuts and approximations are the formulation's. The rest needs no Pyomo model."""

    model: DayAheadModel

    def __init__(self, model: DayAheadModel) -> None:
        super().__init__(model)
        large = len(model.day.periods) * self.data.chargers > _SMALL
        self.bounds_first = large and is_nearly_normal(model.day)
        self.start_effort = _START_EFFORT * (large and uses_moments(model.day))
        self._remaining: Callable[[], float] = lambda: math.inf

    def set_deadline(self, remaining: Callable[[], float]) -> None:
        self._remaining = remaining

    def bounds(self, best: float) -> Iterator[float]:
        from evplan.models.day_ahead.proof.bands import band_bounds

        return filter(math.isfinite, band_bounds(self.model.day, best, self._remaining))

    def quick_bound(self) -> float | None:
        """One cut, minimised by an LP. It uses all the PV where a plan for mean PV buys power."""
        day = self.model.day
        if self.infeasibility_reason():
            return None
        if day.export_limited.any():
            day = _without_export_limit(day)
        rate, feed, base, step = day.net_rate, day.feed_rate, day.base_kw, day.step
        load_kw = base + day.supply.cheapest(rate, day.pv_mean - base, feed, self._remaining)[1]
        paid = (rate > 0) & (load_kw >= day.pv_mean - 1e-7 * self.data.charger_kw)
        anchor = np.where(paid, day.pv_high, day.pv_low)
        free_kw = np.where(paid, 0, day.pv_high * step) - base
        if not np.isfinite(least := day.supply.cheapest(rate, free_kw, feed, self._remaining)[0]):
            return None
        least += float((np.minimum(rate, 0) + feed) @ base)
        bound = least + day.quantile(anchor) - (rate * paid + feed) @ (anchor * step)
        bound -= (np.abs(rate) + np.abs(feed)) @ day.most_rounding_kw()
        if not np.isfinite(bound):
            return None
        floor = 0 if (day.rate >= 0).all() and (feed <= 0).all() else -np.inf
        if floor < 0:  # costs of both signs may cancel, and leave only their rounding
            bound -= NOISE * day.steepest @ (np.maximum(day.most_load, day.pv_high) * step)
        charge = day.meter.charge(day.supply.lowest_peak_kw) if day.meter.price else 0
        return float(max(bound, floor) + charge)

    def infeasibility_reason(self) -> str | None:
        return self.model.day.supply.infeasibility_reason()

    def relaxable_limits(self) -> list[RelaxableLimit]:
        limits = [RelaxableLimit("empty_batteries", "empty_batteries", "batteries")]
        grid = RelaxableLimit("grid_limit_kw", "grid_limit_kw", "grid_limit_kw")
        return limits if self.data.grid_limit_kw is None else [*limits, grid]

    def quick_repairs(self) -> list[Repair]:
        return list(supply_repairs(self.model.day.supply))


def _without_export_limit(day: Day) -> Day:
    """A day on the same lattice that never costs more: all spare PV is sold, but not at a loss."""
    lattice = {"pv_step_kw": day.step, "price_step": day.price_step}
    return Day(day.data.model_copy(update=lattice | {"export_limit_kw": None, "curtail": True}))
