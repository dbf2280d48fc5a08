"""Upper bounds on sums over the periods, for the plans within a budget and a band of variance."""

from collections.abc import Callable

import numpy as np

from evplan.core import Floats, Ints

_FINE = np.append(0, 2.0 ** np.arange(-5, 5)), np.array([0.03, 0.1, 0.25, 0.5, 1, 2, 4, 10])
_COARSE = np.array([0, 0.1, 0.3, 1, 3]), np.array([0.3, 1, 3])
_BATCH = 50_000  # numbers that are worked on at once

Most = Callable[[float, float, float], Floats]


class Knapsack:
    """A plan takes one cell in each period. Its reduced costs sum to at most a budget, and its
    variances to between `low` and `high`. So for any `a >= 0` and any `b`, its sum of f is at most

        a * budget + max(b * low, b * high) + sum by period of max(f - a * reduced - b * variance)

    The last term is tabulated for a grid of multipliers, which then serves every band and budget.
    """

    def __init__(
        self, period: Ints, reduced: Floats, variance: Floats, check_time: Callable[[], None]
    ) -> None:
        self._reduced, self._variance, self._check_time = reduced, variance, check_time
        _, self._first, self._period = np.unique(period, return_index=True, return_inverse=True)
        likely = np.exp(-2 * reduced) + 1e-12  # the cells for which the grid should be best
        self._weights = likely / np.add.reduceat(likely, self._first)[self._period]

    def most(self, f: Floats, *, coarse: bool = False) -> Most:
        """For each row of `f[row, cell]`, its most as a function of `budget`, `low` and `high`."""
        variance, values = self._centred(self._variance), self._centred(f)
        spread = max(float(variance**2 @ self._weights), 1e-12)
        slope = values @ (self._weights * variance) / spread
        size = np.sqrt((values - slope[:, None] * variance) ** 2 @ self._weights)
        size += 0.1 * np.abs(slope) * np.sqrt(spread)
        prices, tilts = _COARSE if coarse else _FINE
        a = size[:, None] * prices
        b = slope[:, None] + size[:, None] / np.sqrt(spread) * np.r_[0, tilts, -tilts]
        b = np.pad(b, ((0, 0), (0, 1)))
        table = np.empty((len(f), a.shape[1], b.shape[1]))
        together = max(_BATCH // f.size, 1)
        for i, price in enumerate(a.T):
            self._check_time()
            priced = (f - price[:, None] * self._reduced)[:, None]
            for j in range(0, b.shape[1], together):
                net = priced - b[:, j : j + together, None] * self._variance
                table[:, i, j : j + together] = np.maximum.reduceat(net, self._first, 2).sum(2)

        def within(budget: float, low: float, high: float) -> Floats:
            band = np.maximum(b * low, b * high)
            return (table + a[:, :, None] * budget + band[:, None]).min(axis=(1, 2))

        return within

    def _centred(self, f: Floats) -> Floats:
        return f - np.add.reduceat(f * self._weights, self._first, axis=-1)[..., self._period]
