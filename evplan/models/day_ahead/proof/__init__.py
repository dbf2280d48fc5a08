"""Bounds, cuts and the diagnosis for day-ahead."""

import numpy as np

from evplan.core import Repair
from evplan.models import Proof, RelaxableLimit
from evplan.models.day_ahead.model import DayAheadModel
from evplan.models.day_ahead.proof.repairs import supply_repairs


class DayAheadProof(Proof):
    model: DayAheadModel

    def quick_bound(self) -> float | None:
        """Pay for all of the PV where a plan at mean PV buys power, and for none elsewhere."""
        day = self.model.day
        if self.infeasibility_reason():
            return None
        load_kw = day.supply.cheapest(day.rate, day.pv_mean)[1]
        paid = (day.rate > 0) & (load_kw >= day.pv_mean - 1e-6)
        anchor = np.where(paid, day.pv_high, day.pv_low)
        least = day.supply.cheapest(day.rate, np.where(paid, 0, day.pv_high * day.step))[0]
        counts = np.arange(self.data.chargers + 1)
        rounding = np.abs(day.load(counts) * day.step - counts * self.data.charger_kw).max()
        bound = least + day.quantile(anchor) - (day.rate * anchor * day.step)[paid].sum()
        bound -= np.abs(day.rate).sum() * rounding
        return (
            float(max(bound, 0) if (day.rate >= 0).all() else bound) if np.isfinite(bound) else None
        )

    def infeasibility_reason(self) -> str | None:
        return self.model.day.supply.obstacle()

    def relaxable_limits(self) -> list[RelaxableLimit]:
        return [RelaxableLimit("empty_batteries", "empty_batteries", "batteries")]

    def quick_repairs(self) -> list[Repair]:
        return list(supply_repairs(self.model.day.supply))
