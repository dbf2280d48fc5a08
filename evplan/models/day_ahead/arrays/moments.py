"""Each period's cost for every number of batteries on charge, summed up by its cumulants."""

from __future__ import annotations

from statistics import NormalDist
from typing import TYPE_CHECKING

import numpy as np

from evplan.core import Floats, Ints

if TYPE_CHECKING:
    from evplan.models.day_ahead.arrays.day import Day

_MOST_CELLS = 2_000_000  # periods times counts of batteries
_MOST_WORK = 200_000_000  # counts within PV's range, times the states of PV
_LEAST_PERIODS = 4  # that share the variance, for the day's cost to be roughly normal
_MOST_SKEW, _MOST_KURTOSIS = 2.0, 6.0  # past these the expansion stops rising with the confidence


def can_tabulate(day: Day) -> bool:
    """Whether tables by period and count of batteries are small enough to make."""
    counts, states = day.data.chargers + 1, day.pv_high - day.pv_low + 1.0
    reach = states + day.pv_low - day.load_low.clip(0)
    within = np.minimum(counts, reach * min(day.step / day.data.charger_kw, 1) + 2)
    return bool(len(day.periods) * counts <= _MOST_CELLS and within @ states <= _MOST_WORK)


def is_nearly_normal(day: Day) -> bool:
    """Whether `Moments` suits the day: enough periods share the variance, and the tables fit."""
    variance = (day.steepest * day.pv_sd) ** 2
    if not variance.any() or not can_tabulate(day):
        return False
    shares = variance / variance.sum()
    return bool(shares @ shares <= 1 / _LEAST_PERIODS)


class Moments:
    """The first four cumulants of each period's cost. Those of a day are their sums."""

    def __init__(self, day: Day) -> None:
        self._z = NormalDist().inv_cdf(day.data.beta)
        loads = day.loads()
        self.cumulants: Floats = np.empty((*loads.shape, 4))
        """[period, batteries on charge, order]"""
        for t, pv in enumerate(day.pv):
            costs, row, certain = day.period_costs(t, loads[t])
            mean = costs @ pv.probabilities
            off = costs - mean[:, None]
            square = off * off
            second, third, fourth = np.array([square, square * off, square**2]) @ pv.probabilities
            self.cumulants[t] = np.array([mean, second, third, fourth - 3 * second**2]).T[row]
            self.cumulants[t, :, 0] += certain

    def totals(self, on_charge: Ints) -> Floats:
        """The day's cumulants, as [..., order]. More batteries than chargers cost no more."""
        periods, counts, _ = self.cumulants.shape
        return self.cumulants[np.arange(periods), on_charge.clip(0, counts - 1)].sum(axis=-2)

    def quantile(self, totals: Floats) -> Floats:
        """The Cornish-Fisher estimate of the cost quantile. It is neither exact nor a bound."""
        mean, variance, third, fourth = np.moveaxis(totals, -1, 0)
        z, divisor = self._z, np.maximum(variance, 1e-100)
        skew = np.clip(third / divisor**1.5, -_MOST_SKEW, _MOST_SKEW)
        kurtosis = np.clip(fourth / divisor**2, -2, _MOST_KURTOSIS)
        shape = (z**2 - 1) * skew / 6 + (z**3 - 3 * z) * kurtosis / 24
        return mean + np.sqrt(variance) * (z + shape - (2 * z**3 - 5 * z) * skew**2 / 36)

    def linearised(self, totals: Floats) -> Floats:
        """[period, batteries on charge]: costs whose sum follows the estimate near these totals."""
        sd = max(np.sqrt(totals[1]), 0.1 * np.sqrt(self.cumulants[..., 1].max())) or 1.0
        totals, steps = np.array([0, sd**2, *totals[2:]]), 1e-4 * sd ** np.arange(1, 5)
        slopes = (self.quantile(totals + np.diag(steps)) - self.quantile(totals)) / steps
        return self.cumulants @ np.append(1, slopes[1:])
