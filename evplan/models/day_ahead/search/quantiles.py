"""The cost quantile of a whole population, from cached Fourier transforms."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from evplan.core import Floats, Ints
from evplan.models.day_ahead.arrays.day import Day, binned
from evplan.models.day_ahead.arrays.moments import is_nearly_normal
from evplan.models.sequence import TIE

_EXACT_STATES = 8192  # up to here the search scores on the true lattice
_COARSE_STATES = 512
_MOST_CACHED = 8_000_000  # numbers, in each cache


def uses_moments(day: Day) -> bool:
    """Whether the search estimates the quantile from moments, as the lattice is too large."""
    return is_nearly_normal(day) and day.span > _EXACT_STATES


class CostQuantiles:
    """The transform of a run of periods is the product of those of its halves, and each is cached.
    So a plan that differs from an earlier one in a few periods needs only a few products."""

    def __init__(self, day: Day) -> None:
        self._day, self._random = day, day.uncertain
        span, periods = day.span, len(self._random)  # a transform of fewer states would wrap round
        self.exact = span <= _EXACT_STATES
        self._size = 2 ** int(np.ceil(np.log2(span))) if self.exact else _COARSE_STATES
        self._grain = 1.0 if self.exact else float(span / (self._size - 32))
        self._stretch = lru_cache(_MOST_CACHED // max(self._size, 256))(self._transform)
        self._within_pv = lru_cache(_MOST_CACHED // (4 * periods + 64))(self._quantile)
        self.batch = max(1, 20_000_000 // (self._size * (1 + periods)))

    def __call__(self, load: Ints) -> Floats:
        """The quantile for each row of loads. Load outside PV's range only shifts the cost."""
        day, random = self._day, self._random
        certain = day.certain_units(load).sum(axis=1)
        inside = np.clip(load[:, random], day.load_low[random], day.pv_high[random]).tolist()
        found = np.array([self._within_pv(tuple(row)) if row else 0.0 for row in inside])
        return (found * self._grain + certain) * day.unit

    def _quantile(self, loads: tuple[int, ...]) -> float:
        (spectrum, mean), size, beta = self._transform(0, loads), self._size, self._day.data.beta
        first, masses = round(mean) - size // 2, np.fft.irfft(spectrum, size)
        masses = np.concatenate([masses[first % size :], masses[: first % size]])
        below = masses.cumsum()
        state = int((below >= beta - TIE).argmax())
        # Interpolate between coarse states, so that small gains still show.
        part = 0.0 if self.exact else 0.5 - (below[state] - beta) / max(masses[state], 1e-12)
        return first + state + part

    def _transform(self, at: int, loads: tuple[int, ...]) -> tuple[NDArray[np.complex128], float]:
        """The cost's transform and mean, for the random periods from position `at` on."""
        if half := len(loads) // 2:
            early, late = self._stretch(at, loads[:half]), self._stretch(at + half, loads[half:])
            return early[0] * late[0], early[1] + late[1]
        t = int(self._random[at])
        cost = binned(
            self._day.units(t, loads[0]) * 1.0, self._day.pv[t].probabilities, self._grain
        )
        wrapped = np.bincount(cost._states % self._size, cost.probabilities, self._size)
        return np.fft.rfft(wrapped), cost.mean() / self._grain
