"""A bound under market share that is linear in the open cells, for any prices and mixtures.

Stations with a total pull x on a cell win g(x) = x / (x + u) of its drivers, where u is the outside
option. Take the tangent that touches g at a level w in [0, 1]. Its intercept is w^2. Let h follow
that tangent up to where it touches, and g from there, less the intercept. Then h is concave, 0 at
0 and at least g - w^2, so it is subadditive, and for pulls F of the open stations

    g(sum F)  <=  w^2 + h(sum F)  <=  w^2 + sum h(F).

Call the right side an envelope. Whether a cell is covered has two envelopes: 1, and the number of
stations that reach it. Each cell may take its own mixture of envelopes, which is again an envelope.

Now take a plan whose coverage c, counted up to the target, is in [low, high], and whose profit is
at least `best`. Let f be the coverage factor at `high`, and s each station's share.

1. Its income A is at least A0 = (best + the least investment) / f. So the factor times A is at
   most f A - k (high - c), where k = A0 / target_coverage.
2. For a price p >= 0, a station's f income(s) is at most p s + r, where r is the most that
   f income - p s can be for a share up to what the station would win alone.
3. For a price q >= 0, -k (high - c) is at most q times the coverage, plus the larger of its
   differences from q c at c = low and at c = high, as it is linear between them.
4. The sum of the shares, and the coverage, are at most their envelopes summed over the cells.

What is left is a constant and a value for each open cell. Spacing is left out. The values come
from FFTs, and the most that rounding can have taken from them is added.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from evplan.core import Floats, Ints
from evplan.models.convolution import fast_length, rounding_error
from evplan.models.swap_siting.arrays import Income, Raster

COVERAGE, SHARE = slice(2), slice(2, None)  # which envelopes are whose
_MOST_LEVELS = 16
_MOST_ENTRIES = 16_000_000  # levels times cells, so that memory and the time of a bound hold
_ROUNDING = 1e-11  # of the terms of a sum


class CoverageRange(NamedTuple):
    """Plans whose coverage is from `low` to `high`, with f and k of step 1."""

    low: float
    high: float
    factor: float
    penalty: float

    @classmethod
    def of(cls, raster: Raster, low: float, high: float, best: float) -> "CoverageRange":
        """`high` may pass the target only if it equals `low`."""
        factor, data = float(raster.coverage_factor(high)), raster.data
        cheapest = np.sort(raster.investment[raster.buildable])[: data.stations].sum()
        least = max(best + cheapest - _ROUNDING * (abs(best) + cheapest), 0.0) / factor
        return cls(low, high, factor, least / data.target_coverage if low < high else 0.0)


class Prices(NamedTuple):
    """The Lagrange multipliers. Any that are not negative give a bound."""

    share: float
    coverage: float
    mixtures: Floats
    """[envelope, block]: weights, which are scaled to sum to 1 for the share and the coverage."""

    def towards(self, other: "Prices", part: float) -> "Prices":
        """These prices, moved a part of the way to the others."""
        return Prices(
            self.share + part * (other.share - self.share),
            self.coverage + part * (other.coverage - self.coverage),
            self.mixtures + part * (other.mixtures - self.mixtures),
        )


class Envelopes:
    """The envelopes of a raster. All the cells of a square block take the same mixture."""

    def __init__(self, raster: Raster, income: Income, side: int) -> None:
        self.raster, self.income, self.side = raster, income, side
        self.shape = tuple(-(-length // side) for length in raster.shape)
        """Of the map of blocks."""
        self.block: Ints = np.ravel_multi_index(tuple(raster.points.T // side), self.shape)
        """Each cell's block."""
        self.alone = raster.share_alone + rounding_error(raster.traffic, raster.won_alone)
        self._padded = padded_shape(raster.shape, raster.distances.shape)
        self._levels = _levels(raster, int(np.prod(self._padded)))
        self.intercepts = np.concatenate([[1, 0], self._levels**2])
        self._weights = [np.full(len(raster.points), 1 / len(raster.points)), raster.traffic]
        self.block_weights = np.array(
            [np.bincount(self.block, each, np.prod(self.shape)) for each in self._weights]
        ).repeat([2, len(self._levels)], axis=0)
        """[envelope, block]: its share of the cells, or of the traffic."""
        self._maps = [raster.as_map(each) for each in self._weights]
        pull = raster.pull(raster.distances)
        self._spectra = [spectrum(self.part(i, pull), self._padded) for i in range(len(self))]
        # No mixture's window passes these two, nor its weights those of the cells.
        self._errors = list(
            map(rounding_error, self._weights, [1.0 * (pull > 0), raster.won_alone])
        )

    def __len__(self) -> int:
        return len(self.intercepts)

    def part(self, envelope: int, pull: Floats) -> Floats:
        """What a station with this pull adds to an envelope: h, for those of the share."""
        if envelope < 2:
            return envelope * 1.0 * (pull > 0)
        level, outside = self._levels[envelope - 2], self.raster.data.outside_option or 0.0
        part = np.divide(pull, pull + outside, out=0 * pull, where=pull > 0) - level**2 * (pull > 0)
        on_tangent = pull * (1 - level) < level * outside
        return np.divide((1 - level) ** 2 * pull, outside, out=part, where=on_tangent)

    def remainder(self, alone: Floats, factor: float, price: float) -> Floats:
        """r of step 2, for stations that would win these shares alone."""
        share = np.minimum(alone, self.income.share_wanted(price / factor))
        return factor * self.income(share) - price * share

    def linear_bound(self, prices: Prices, within: CoverageRange) -> tuple[float, Floats]:
        """A constant, and a value for each cell, whose sum over a plan is at least its profit."""
        raster, side = self.raster, self.side
        weights = prices.mixtures.astype(float)
        weights[COVERAGE] *= prices.coverage / weights[COVERAGE].sum(axis=0)
        weights[SHARE] *= prices.share / weights[SHARE].sum(axis=0)
        summed, (cols, rows) = 0, raster.shape
        for i in np.flatnonzero(weights[1:].any(axis=1)) + 1:  # the first has only its intercept
            spread = weights[i].reshape(self.shape).repeat(side, axis=1).repeat(side, axis=0)
            spread = spread[:cols, :rows] * self._maps[int(i >= 2)]
            summed += fft.rfft2(spread, self._padded) * self._spectra[i]
        values = self.remainder(self.alone, within.factor, prices.share) - raster.investment
        if np.ndim(summed):
            values += fft.irfft2(summed, self._padded)[tuple(raster.points.T)]
        values += prices.coverage * self._errors[0] + prices.share * self._errors[1]

        low, high, _, penalty = within
        intercepts = float(self.intercepts @ (weights * self.block_weights).sum(axis=1))
        ends = max(-prices.coverage * high, -prices.coverage * low - penalty * (high - low))
        values += _ROUNDING * (self.income(self.alone) + raster.investment + np.abs(values))
        return intercepts + ends + _ROUNDING * (intercepts + abs(ends)), values


def padded_shape(shape: tuple[int, ...], window: tuple[int, ...]) -> tuple[int, ...]:
    """A shape in which a window about any place of the map does not wrap round onto the map."""
    return tuple(fast_length(max(m + n // 2, n)) for m, n in zip(shape, window, strict=True))


def spectrum(window: Floats, padded: tuple[int, ...]) -> Floats:
    """The transform of a window about the origin. It is real, as the window is symmetric."""
    spread = np.pad(window, [(0, m - n) for m, n in zip(padded, window.shape, strict=True)])
    return np.array(fft.rfft2(np.roll(spread, [-(n // 2) for n in window.shape], (0, 1))).real)


def _levels(raster: Raster, entries: int) -> Floats:
    """0, and levels from the weakest pull to the strongest total that is likely.

    Equal steps in sqrt(1 - level) leave equal gaps between g and its tangents.
    """
    data, pull = raster.data, raster.pull(raster.distances)
    weakest = pull[pull > 0].min()
    ends = np.array([weakest, data.stations * max(min(8 * raster.access.max(), 1), weakest)])
    roots = np.sqrt(1 - ends / (ends + (data.outside_option or 0)))
    count = np.clip(_MOST_ENTRIES // entries, 4, _MOST_LEVELS) - 1
    return np.unique(np.append(0, 1 - np.linspace(roots[0], roots[1], count) ** 2))
