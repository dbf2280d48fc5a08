"""The grid connection: what the station draws, the limit on that, and the demand charge."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from evplan.core import Floats, Ints, allowance, excess
from evplan.models.day_ahead.instance import DayAheadInstance


@dataclass(frozen=True)
class Meter:
    """A period's *draw* is its load less its firm PV, so it is certain. Arrays are by period."""

    idle_kw: Floats
    """The draw with no battery on charge: the base load less the firm PV."""
    charger_kw: float
    limit_kw: float | None = None
    price: float = 0.0
    """The demand charge, for each kW of draw above `billed_kw`."""
    billed_kw: float = 0.0

    @classmethod
    def of(cls, data: DayAheadInstance, firm_pv_kw: Floats) -> Self:
        idle_kw = data.column("base_kw") - firm_pv_kw
        charge = data.demand_charge or 0.0, data.peak_so_far_kw or 0.0
        return cls(idle_kw, data.charger_kw, data.grid_limit_kw, *charge)

    def draw_kw(self, on_charge: Ints) -> Floats:
        return on_charge * self.charger_kw + self.idle_kw

    def excess_kw(self, on_charge: Ints) -> Floats:
        """How far each period's draw is over the limit."""
        if self.limit_kw is None:
            return np.zeros(np.shape(on_charge))
        return excess(self.draw_kw(on_charge), self.limit_kw)

    @cached_property
    def most_on_charge(self) -> Floats:
        """How many batteries the limit lets charge. It is negative if the base load breaks it."""
        if self.limit_kw is None:
            return np.full(len(self.idle_kw), np.inf)
        most = np.floor((self.limit_kw + allowance(self.limit_kw) - self.idle_kw) / self.charger_kw)
        # The division may round the other way from the scorer's own test.
        most -= self.excess_kw(most) > 0
        return np.asarray(most + (self.excess_kw(most + 1) == 0))

    def charge(self, peak_kw: Floats | float) -> Floats:
        """The demand charge of a day whose highest draw is this."""
        return self.price * np.maximum(np.subtract(peak_kw, self.billed_kw), 0)

    def demand_cost(self, on_charge: Ints) -> Floats:
        """The demand charge of each plan in `on_charge[..., period]`."""
        return self.charge(self.draw_kw(on_charge).max(axis=-1))
