"""A station's income as a function of its share of the fleet (equations 26 and 31 to 33)."""

import numpy as np

from evplan.core import Floats
from evplan.models import annuity
from evplan.models.swap_siting.instance import SwapSitingInstance


class Income:
    """Concave and piecewise linear: each hour of each year earns until its lanes are full."""

    def __init__(self, data: SwapSitingInstance) -> None:
        self.fleet = data.fleet.sort_values("year", ignore_index=True)
        weights = np.ones(168) if data.week is None else data.week["weight"].to_numpy(float)
        swaps = data.swaps_per_week * data.regional_share * self.fleet["vehicles"].to_numpy()
        self.demand: Floats = np.outer(swaps, weights / weights.sum())
        """[year, hour]: swaps at a share of 1."""
        self.lane_limit = data.lanes * 60 / data.swap_min
        self.per_weekly_swap = 12 * data.weeks_per_month * data.weekly_margin / data.swaps_per_week
        """A year's income from one swap a week."""
        years = np.arange(1, len(self.fleet) + 1)
        rate = data.discount_rate
        self.year_weights: Floats = annuity(rate, len(years)) / (1 + rate) ** years

        busy = self.demand > 0
        rates = (self.per_weekly_swap * self.year_weights[:, None] * self.demand)[busy]
        full_at, which = np.unique(self.lane_limit / self.demand[busy], return_inverse=True)
        self.shares: Floats = np.append(0, full_at)
        self.slopes: Floats = np.append(np.bincount(which, rates)[::-1].cumsum()[::-1], 0.0)
        self.values: Floats = np.append(0, (self.slopes[:-1] * np.diff(self.shares)).cumsum())
        """Each piece starts at one of `shares`, with that slope and value."""

    def __call__(self, share: Floats) -> Floats:
        return np.interp(share, self.shares, self.values)

    def slope_at(self, share: float) -> float:
        """What a little more share would bring, for each unit."""
        return float(self.slopes[self.shares.searchsorted(share, side="right") - 1])

    def share_wanted(self, price: float) -> float:
        """The share that earns the most, if each unit of it costs this price."""
        return float(self.shares[np.argmax(self.slopes <= price)])

    def line_at(self, share: float) -> tuple[float, float]:
        """The slope and intercept of the piece that holds this share."""
        return self.lines_at(np.array([share]))[0]

    def lines_at(self, shares: Floats) -> list[tuple[float, float]]:
        """The same for several shares, with each piece once and the flattest first."""
        i = np.maximum(self.shares.searchsorted(shares, side="right") - 1, 0)
        intercepts = self.values[i] - self.slopes[i] * self.shares[i]
        return sorted(set(zip(self.slopes[i].tolist(), intercepts.tolist(), strict=True)))

    def served(self, share: Floats) -> Floats:
        """[station, year]: swaps in a week, counted hour by hour."""
        return np.minimum(share[:, None, None] * self.demand, self.lane_limit).sum(axis=2)
