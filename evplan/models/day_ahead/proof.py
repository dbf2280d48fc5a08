"""The Proof part of day-ahead: a bound from one small LP, and repairs for an impossible day.

`bands.py` has a second bound, and `cuts.py` has the formulation's cuts.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from evplan.core import NOISE, Repair
from evplan.models import Proof, RelaxableLimit
from evplan.models.day_ahead.arrays import Day, is_nearly_normal
from evplan.models.day_ahead.bands import band_bounds
from evplan.models.day_ahead.model import DayAheadModel
from evplan.models.day_ahead.search import uses_moments
from evplan.models.day_ahead.supply import Supply

_SMALL = 100  # periods times chargers, up to which the cuts soon prove the optimum
_START_EFFORT = 20  # about a dozen descents


class DayAheadProof(Proof):
    """The cuts and approximations are the formulation's. The rest needs no Pyomo model."""

    model: DayAheadModel

    def __init__(self, model: DayAheadModel) -> None:
        super().__init__(model)
        large = len(model.day.periods) * self.data.chargers > _SMALL
        self.bounds_first = large and is_nearly_normal(model.day)
        self.start_effort = _START_EFFORT if large and uses_moments(model.day) else 0
        self._remaining: Callable[[], float] = lambda: math.inf

    def set_deadline(self, remaining: Callable[[], float]) -> None:
        self._remaining = remaining

    def bounds(self, best: float) -> Iterator[float]:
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


# --------------------------------------------------------------------------------------------------
# The smallest changes that make an impossible day possible, found by bisection.


_CONSTRAINTS = {
    "grid_limit_kw": "grid_limit_kw",
    "chargers": "chargers",
    "batteries": "empty_batteries",
    "full_at_start": "supply",
    "full_at_end": "full_at_end",
}


def supply_repairs(supply: Supply) -> Iterator[Repair]:
    """Each key that is enough alone or, if none is, the fewest that are enough together."""
    data, handed_out = supply.data, int(supply.handouts.sum())
    given = {key: getattr(data, key) for key in _CONSTRAINTS} | {"full_at_end": supply.full_at_end}
    on_charge, plenty = int(supply.inherited[0]), 2 * handed_out + data.batteries
    loosest: dict[str, Any] = dict.fromkeys(given, plenty) | {
        "full_at_end": 0,
        "grid_limit_kw": None,
    }
    if data.grid_limit_kw is None:
        del given["grid_limit_kw"]

    def changed(changes: dict[str, Any]) -> Supply:
        meter = replace(supply.meter, limit_kw=changes.get("grid_limit_kw", data.grid_limit_kw))
        return Supply(data.model_copy(update=changes), supply.handouts, meter)

    def works(changes: dict[str, Any]) -> bool:
        other = changed(changes)
        fits = other.data.full_at_start + on_charge <= other.data.batteries
        return fits and not other.infeasibility_reason()

    def nearest_working(key: str, changes: dict[str, Any]) -> float:
        if key == "grid_limit_kw":
            return max(float(f"{changed(changes).lowest_peak_kw:.12g}"), given[key])
        step = -1 if key == "full_at_end" else 1
        values = range(given[key], changes[key] + step, step)
        return values[bisect_left(values, True, key=lambda value: works(changes | {key: value}))]

    if not supply.infeasibility_reason():
        return
    option = 0
    for count in range(1, len(given) + 1):
        for keys in combinations(given, count):
            changes = {key: loosest[key] for key in keys}
            if "full_at_start" in keys:  # no more than there are, nor than the day hands out
                most = changes.get("batteries", data.batteries) - on_charge
                changes["full_at_start"] = min(most, data.full_at_start + handed_out)
            if not works(changes):
                continue
            for key in reversed(keys):
                changes[key] = nearest_working(key, changes)
            for key, needed in changes.items():
                name, was, alone = _CONSTRAINTS[key], given[key], count == 1
                yield Repair(
                    name, "all periods", abs(needed - was), option, alone, key, was, needed
                )
            option += 1
            if count > 1:
                break
        if option:
            return
