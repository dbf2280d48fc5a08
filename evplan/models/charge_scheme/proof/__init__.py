"""Bounds, cuts and the diagnosis for charge-scheme."""

import numpy as np

from evplan.core import Repair, excess
from evplan.models import Proof, RelaxableLimit
from evplan.models.charge_scheme.model import ChargeSchemeModel
from evplan.models.charge_scheme.scorer import Usage


class ChargeSchemeProof(Proof):
    max_variables_per_second = 3500
    model: ChargeSchemeModel

    def __init__(self, model: ChargeSchemeModel) -> None:
        super().__init__(model)
        # Presolve makes the running totals integers, and HiGHS cannot be stopped as it rounds them.
        self.presolve = len(model.station.orders) < 1000

    def _all_quickest(self) -> Usage:
        """No plan keeps more in stock, at any moment, than this one."""
        quickest = self.model.station.full_charge_min.argmin()
        return Usage(self.model.scorer, np.full((1, len(self.model.station.orders)), quickest))

    def quick_bound(self) -> float:
        return float(self._all_quickest().lowest_stock[0] + 1 - self.model.station.damage.min())

    def infeasibility_reason(self) -> str | None:
        data, stock = self.data, self._all_quickest().stock[0]
        if stock.min() < 0:
            minute = self.model.station.arrivals[stock.argmin()]
            return (
                f"batteries: at least {data.batteries - stock.min():.0f} are needed, "
                f"{data.batteries} given; the peak is at minute {minute:.10g}."
            )
        least_kwh = self.model.station.energy_kwh.min(axis=1).sum()
        if data.max_energy_kwh is not None and excess(least_kwh, data.max_energy_kwh):
            return (
                f"max_energy_kwh: at least {least_kwh:.10g} are needed, "
                f"{data.max_energy_kwh:.10g} given."
            )
        return None

    def relaxable_limits(self) -> list[RelaxableLimit]:
        return [
            RelaxableLimit("stock", "stock", "batteries"),
            RelaxableLimit("max_power_kw", "max_power_kw", "max_power_kw"),
            RelaxableLimit("max_energy_kwh", "max_energy_kwh", "max_energy_kwh"),
            RelaxableLimit(
                "charger_count", "charger_count", cure="Raise that count in the chargers table."
            ),
        ]

    def quick_repairs(self) -> list[Repair]:
        quickest = list(self.model.station.chargers)[self.model.station.full_charge_min.argmin()]
        broken = self.model.scorer.score(
            {"chargers": dict.fromkeys(self.model.station.orders, quickest)}
        ).violations
        if {each.constraint for each in broken} != {"stock"}:
            return []
        worst, given = max(broken, key=lambda each: each.excess), self.data.batteries
        return [
            Repair(
                "stock",
                worst.where,
                worst.excess,
                0,
                True,
                "batteries",
                given,
                given + int(worst.excess),
            )
        ]
