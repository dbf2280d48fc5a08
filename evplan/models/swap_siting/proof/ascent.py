"""Good prices for `envelopes.py`, from fractions of stations on a coarse map of blocks.

The fractions climb the relaxation's objective by multiplicative steps with momentum, and each
block's mixture is a soft minimum of its envelopes. Nothing here needs to be exact: the bound is
always worked out from the prices, on the raster itself.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from evplan.core import Floats, Ints
from evplan.models.swap_siting.arrays import Income, Raster
from evplan.models.swap_siting.proof.envelopes import (
    COVERAGE,
    SHARE,
    CoverageRange,
    Envelopes,
    Prices,
    padded_shape,
    spectrum,
)

CLOSED, FREE = -1, 0
"""A block's group. Each group from 1 up holds at least one station."""

_BLOCKS_PER_RADIUS = 8
_BLOCK_KM = 0.6  # pull falls by a factor of e in a km
_MOST_BLOCKS = 20_000
_MOMENTUM = 0.85
_STEP = 1.0
_MEMORY = 0.88  # of the running means that become the prices
_FAINTEST = -12.0  # log of a fraction, from which it can still recover
_COVERAGE_HEAT = 20  # times the share's temperature
_TINY = 1e-30


@dataclass(frozen=True)
class Relaxed:
    """Where an ascent ended, and the next may start. Arrays are by block."""

    fractions: Floats
    alone: Floats
    """What the block's best cell would win alone."""
    offset: Floats
    """That cell's value, less what the coarse map makes of it: mostly its cost."""
    share_price: float = 0.0
    coverage_price: float = 0.0
    share: float = 1.0
    """The share at which a station's income has the slope `share_price`."""
    coverage: float = 1.0
    income: float = 0.0
    """Before the coverage penalty."""


class Ascent:
    """Bounds the plans that have a range of coverage, and stations in some groups of blocks."""

    def __init__(self, raster: Raster, income: Income) -> None:
        finest = min(raster.radius / _BLOCKS_PER_RADIUS, _BLOCK_KM / raster.data.cell_km)
        side = max(round(finest), int(np.ceil(np.sqrt(np.prod(raster.shape) / _MOST_BLOCKS))))
        self.envelopes = envelopes = Envelopes(raster, income, side)
        self._raster, self._income, self._n = raster, income, raster.data.stations
        spots = np.flatnonzero(raster.buildable)
        self._spots = spots[np.argsort(envelopes.block[spots], kind="stable")]
        self._block = envelopes.block[self._spots]
        self.sited, self._firsts = np.unique(self._block, return_index=True)
        """The blocks that have a buildable cell."""

        # A block's window is the mean over some places in the block that is reached.
        halves = np.minimum(int(raster.radius / side + 0.5), np.array(envelopes.shape) - 1)
        within = ((np.arange(min(side, 4)) + 0.5) / min(side, 4) - 0.5) * side
        across, along = (side * np.arange(-n, n + 1) + within[:, None] for n in halves)
        pull = raster.pull(np.hypot(across[:, None, :, None], along[:, None]))
        self._padded = padded_shape(envelopes.shape, pull.shape[2:])
        windows = (envelopes.part(i, pull).mean(axis=(0, 1)) for i in range(len(envelopes)))
        self._spectra = np.array([spectrum(each, self._padded) for each in windows], np.float32)
        self._weights = envelopes.block_weights.astype(np.float32)
        self._intercepts = envelopes.intercepts.astype(np.float32)[:, None]

    def start(self) -> Relaxed:
        """Equal fractions everywhere."""
        alone, offset = self._leaders(-self._raster.investment[self._spots])
        return Relaxed(np.ones(len(alone)), alone, offset, share=float(alone.max()))

    def bound(
        self, start: Relaxed, groups: Ints, within: CoverageRange, steps: int, heat: float
    ) -> tuple[float, Relaxed]:
        """Climb from `start`, and bound the plans. `heat` is a share of the drivers who are won."""
        prices, end = self._climbed(start, groups, within, steps, heat)
        constant, values = self.envelopes.linear_bound(prices, within)
        values = values[self._spots]
        alone, offset = self._leaders(values)
        offset -= self._values(prices, alone, within.factor)
        end = replace(end, alone=alone, offset=offset)
        return constant + best_total(values, groups[self._block], self._n), end

    def _leaders(self, values: Floats) -> tuple[Floats, Floats]:
        """For each block's best spot: its share alone, and its value."""
        alone, top = np.zeros((2, self._weights.shape[1]))
        top[self.sited] = np.maximum.reduceat(values, self._firsts)
        leaders = self._spots[values == top[self._block]]
        alone[self.envelopes.block[leaders]] = self.envelopes.alone[leaders]
        return alone, top

    def _climbed(
        self, start: Relaxed, groups: Ints, within: CoverageRange, steps: int, heat: float
    ) -> tuple[Prices, Relaxed]:
        """The running mean of the prices, and where the fractions end."""
        n, allowed, (low, high, factor, penalty) = self._n, groups != CLOSED, within
        share, share_price, resting = start.share, start.share_price, start.coverage_price
        logs, speed, groups = np.log(start.fractions + _TINY), np.zeros(len(groups)), groups.clip(0)
        mean, step, weight = Prices(0.0, 0.0, np.zeros_like(self._weights)), _STEP, 0.0
        for _ in range(steps):
            speed[(logs < _FAINTEST) & (speed < 0)] = 0
            fractions = _fitted(np.exp(logs.clip(_FAINTEST)) * allowed, groups, n)
            mixtures, coverage, won = self._mixed(fractions, heat)
            # Stations share out what is won as equally as they can, since income is concave.
            taken = float(fractions @ np.minimum(start.alone, share))
            share = min(share * (won + _TINY) / (taken + _TINY), float(start.alone.max()))
            slope = factor * self._income.slope_at(share)
            share_price += 0.3 * (slope - share_price)
            income = float(fractions @ self._income(np.minimum(start.alone, share)))
            worth = factor * income + float(fractions @ np.abs(start.offset)) + _TINY
            # The method of multipliers, for a price that has a kink at `penalty`.
            price = min(resting + worth * (high - coverage), penalty)
            price = max(price, resting + worth * (low - coverage), 0.0)
            resting += 0.1 * (price - resting)

            prices = Prices(share_price, price, mixtures)
            gains = self._values(prices, start.alone, factor) + start.offset
            haste = (fractions + 0.01) ** -0.75  # a small fraction can safely grow faster
            gains -= _rivals_mean(gains, fractions, haste * (logs > _FAINTEST), groups)
            gains *= haste * n / (share_price * won + price * coverage + 0.05 * worth)
            if fractions @ (gains * speed) < 0:  # it has overshot
                speed, step = speed / 2, step * 0.8
            speed = (_MOMENTUM * speed + step * gains).clip(-2, 2)
            logs, step = np.log(fractions + _TINY) + speed, min(1.05 * step, _STEP)
            weight = _MEMORY * weight + 1
            mean = mean.towards(prices, 1 / weight)
        return mean, Relaxed(
            fractions, start.alone, start.offset, share_price, resting, share, coverage, income
        )

    def _mixed(self, fractions: Floats, heat: float) -> tuple[Floats, float, float]:
        """The blocks' mixtures, and the coverage and share that their lowest envelopes allow."""
        spread = fractions.astype(np.float32).reshape(self.envelopes.shape)
        mixtures = self._by_block(fft.rfft2(spread, self._padded) * self._spectra)
        mixtures += self._intercepts
        totals = []
        for kind, warmth in (COVERAGE, _COVERAGE_HEAT * heat), (SHARE, heat):
            each = mixtures[kind]
            lowest = each.min(axis=0)
            totals.append(max(float(lowest @ self._weights[kind][0]), 0.0))
            each -= lowest
            each *= -1 / max(warmth * totals[-1], _TINY)
            np.exp(each.clip(-20), out=each)
            each /= each.sum(axis=0)
        return mixtures, totals[0], totals[1]

    def _values(self, prices: Prices, alone: Floats, factor: float) -> Floats:
        """By block, what a station brings at these prices."""
        unit = prices.share + prices.coverage or 1.0  # keeps single precision in range
        weights = prices.mixtures * self._weights
        weights[COVERAGE] *= prices.coverage / unit
        weights[SHARE] *= prices.share / unit
        spectra = fft.rfft2(weights.reshape(-1, *self.envelopes.shape), self._padded)
        brought = self._by_block((spectra * self._spectra).sum(axis=0)).astype(float)
        return unit * brought + self.envelopes.remainder(alone, factor, prices.share)

    def _by_block(self, spectra: Floats) -> Floats:
        cols, rows = self.envelopes.shape
        maps = fft.irfft2(spectra, self._padded)[..., :cols, :rows]
        return np.asarray(maps.reshape(*maps.shape[:-2], -1))


def best_total(values: Floats, groups: Ints, count: int) -> float:
    """The highest sum of `count` values that has one from each group, and none that is closed."""
    values, groups = values[groups != CLOSED], groups[groups != CLOSED]
    total, wanted = 0.0, int(groups.max(initial=0))
    if not wanted <= count <= len(values):
        return -np.inf
    for group in range(1, wanted + 1):
        if not len(members := np.flatnonzero(groups == group)):
            return -np.inf
        leader = members[values[members].argmax()]
        total, values[leader] = total + values[leader], -np.inf
    rest = count - wanted
    return float(total + (np.partition(values, -rest)[-rest:].sum() if rest else 0.0))


def _fitted(fractions: Floats, groups: Ints, count: int) -> Floats:
    """The fractions, scaled so that they sum to `count`, and to at least 1 in each group."""
    sums = np.bincount(groups, fractions) + _TINY
    lifted = np.zeros(len(sums), bool)
    while True:
        scale = (count - lifted.sum()) / sums[~lifted].sum()
        short = ~lifted & (scale * sums < 1)
        if not short[1:].any():
            return np.asarray(fractions * np.where(lifted, 1 / sums, scale)[groups])
        lifted[1:] |= short[1:]


def _rivals_mean(gains: Floats, fractions: Floats, haste: Floats, groups: Ints) -> Floats:
    """By block, the mean gain of the blocks that it competes with for its fraction."""
    sums, totals = (np.bincount(groups, fractions * haste * each) for each in (1, gains))
    means, loose = totals / (sums + _TINY), np.bincount(groups, fractions) > 1 + 1e-9
    loose[FREE] = True
    common = totals[loose].sum() / (sums[loose].sum() + _TINY)
    return np.asarray(np.where(loose, common, np.minimum(means, common))[groups])
