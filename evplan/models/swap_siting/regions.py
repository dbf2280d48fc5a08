"""Bounds under market share: linear envelopes, their prices, and a branch and bound on regions.

1. Stations with a total pull of x win `x / (x + outside_option)` of a cell's drivers. That function
   is concave, so each of its tangents lies above it. A tangent is a constant plus a separate part
   for each station, and is called an envelope. Each block of cells uses its own mixture of up to 16
   envelopes.
2. With one Lagrange multiplier on the total share and another on coverage, each cell gets a value
   that does not depend on the other stations. FFTs give these values for all cells at once. Picking
   the best `stations` cells then gives a bound, whatever the multipliers and mixtures, and a
   gradient method improves both.
3. Branching divides the plans by their coverage, or by whether a region has a station.
"""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count
from typing import NamedTuple

import numpy as np
from scipy import fft

from evplan.core import Bools, Floats, Ints
from evplan.models.swap_siting.arrays import Income, Raster, coverage_range
from evplan.models.toolkit.convolution import fast_length, rounding_error

# --------------------------------------------------------------------------------------------------
# A bound under market share that is linear in the open cells, for any prices and mixtures.
#
# Stations with a total pull x on a cell win g(x) = x / (x + u) of its drivers, where u is the
# outside option. Take the tangent that touches g at a level w in [0, 1]. Its intercept is w^2. Let
# h follow that tangent up to where it touches, and g from there, less the intercept. Then h is
# concave, 0 at 0 and at least g - w^2, so it is subadditive, and for pulls F of the open stations
#
#     g(sum F)  <=  w^2 + h(sum F)  <=  w^2 + sum h(F).
#
# Call the right side an envelope. Whether a cell is covered has two envelopes: 1, and the number of
# stations that reach it. Each cell may take its own mixture of envelopes, which is again an
# envelope.
#
# Now take a plan whose coverage c, counted up to the target, is in [low, high], and whose profit is
# at least `best`. Let f be the coverage factor at `high`, and s each station's share.
#
# 1. Its income A is at least A0 = (best + the least investment) / f. So the factor times A is at
#    most f A - k (high - c), where k = A0 / target_coverage.
# 2. For a price p >= 0, a station's f income(s) is at most p s + r, where r is the most that
#    f income - p s can be for a share up to what the station would win alone.
# 3. For a price q >= 0, -k (high - c) is at most q times the coverage, plus the larger of its
#    differences from q c at c = low and at c = high, as it is linear between them.
# 4. The sum of the shares, and the coverage, are at most their envelopes summed over the cells.
#
# What is left is a constant and a value for each open cell. Spacing is left out. The values come
# from FFTs, and the most that rounding can have taken from them is added.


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
        cheapest = np.sort(raster.yearly_cost[raster.buildable])[: data.stations].sum()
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
        values = self.remainder(self.alone, within.factor, prices.share) - raster.yearly_cost
        if np.ndim(summed):
            values += fft.irfft2(summed, self._padded)[tuple(raster.points.T)]
        values += prices.coverage * self._errors[0] + prices.share * self._errors[1]

        low, high, _, penalty = within
        intercepts = float(self.intercepts @ (weights * self.block_weights).sum(axis=1))
        ends = max(-prices.coverage * high, -prices.coverage * low - penalty * (high - low))
        values += _ROUNDING * (self.income(self.alone) + raster.yearly_cost + np.abs(values))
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


# --------------------------------------------------------------------------------------------------
# Good prices for `Envelopes`, from fractions of stations on a coarse map of blocks.
#
# The fractions climb the relaxation's objective by multiplicative steps with momentum, and each
# block's mixture is a soft minimum of its envelopes. Nothing here needs to be exact: the bound is
# always worked out from the prices, on the raster itself.


CLOSED, FREE = -1, 0
"""A block's group. Each group from 1 up holds at least one station."""

_BLOCKS_PER_RADIUS = 8
_BLOCK_KM = 0.6  # pull falls by a factor of e in a km
_MOST_BLOCKS = 20_000
_MOMENTUM = 0.85
_STEP = 1.0
_MEMORY = 0.88  # of the running means that become the prices
_FAINTEST = -12.0  # log of a fraction, from which it can still recover
_COVERAGE_TEMPERATURE = 20  # times the share's temperature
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
        alone, offset = self._leaders(-self._raster.yearly_cost[self._spots])
        return Relaxed(np.ones(len(alone)), alone, offset, share=float(alone.max()))

    def bound(
        self, start: Relaxed, groups: Ints, within: CoverageRange, steps: int, temperature: float
    ) -> tuple[float, Relaxed]:
        """Climb from `start`, and bound the plans. `temperature` is a share of the drivers won."""
        prices, end = self._climbed(start, groups, within, steps, temperature)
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
        self, start: Relaxed, groups: Ints, within: CoverageRange, steps: int, temperature: float
    ) -> tuple[Prices, Relaxed]:
        """The running mean of the prices, and where the fractions end."""
        n, allowed, (low, high, factor, penalty) = self._n, groups != CLOSED, within
        share, share_price, resting = start.share, start.share_price, start.coverage_price
        logs, speed, groups = np.log(start.fractions + _TINY), np.zeros(len(groups)), groups.clip(0)
        mean, step, weight = Prices(0.0, 0.0, np.zeros_like(self._weights)), _STEP, 0.0
        for _ in range(steps):
            speed[(logs < _FAINTEST) & (speed < 0)] = 0
            fractions = _fitted(np.exp(logs.clip(_FAINTEST)) * allowed, groups, n)
            mixtures, coverage, won = self._mixed(fractions, temperature)
            # Stations share out what is won as equally as they can, since income is concave.
            taken = float(fractions @ np.minimum(start.alone, share))
            share = min(share * (won + _TINY) / (taken + _TINY), float(start.alone.max()))
            slope = factor * self._income.slope_at(share)
            share_price += 0.3 * (slope - share_price)
            income = float(fractions @ self._income(np.minimum(start.alone, share)))
            value = factor * income + float(fractions @ np.abs(start.offset)) + _TINY
            # The method of multipliers, for a price that has a kink at `penalty`.
            price = min(resting + value * (high - coverage), penalty)
            price = max(price, resting + value * (low - coverage), 0.0)
            resting += 0.1 * (price - resting)

            prices = Prices(share_price, price, mixtures)
            gains = self._values(prices, start.alone, factor) + start.offset
            haste = (fractions + 0.01) ** -0.75  # a small fraction can safely grow faster
            gains -= _rivals_mean(gains, fractions, haste * (logs > _FAINTEST), groups)
            gains *= haste * n / (share_price * won + price * coverage + 0.05 * value)
            if fractions @ (gains * speed) < 0:  # it has overshot
                speed, step = speed / 2, step * 0.8
            speed = (_MOMENTUM * speed + step * gains).clip(-2, 2)
            logs, step = np.log(fractions + _TINY) + speed, min(1.05 * step, _STEP)
            weight = _MEMORY * weight + 1
            mean = mean.towards(prices, 1 / weight)
        return mean, Relaxed(
            fractions, start.alone, start.offset, share_price, resting, share, coverage, income
        )

    def _mixed(self, fractions: Floats, temperature: float) -> tuple[Floats, float, float]:
        """The blocks' mixtures, and the coverage and share that their lowest envelopes allow."""
        spread = fractions.astype(np.float32).reshape(self.envelopes.shape)
        mixtures = self._by_block(fft.rfft2(spread, self._padded) * self._spectra)
        mixtures += self._intercepts
        totals = []
        for kind, relative in (COVERAGE, _COVERAGE_TEMPERATURE), (SHARE, 1):
            each = mixtures[kind]
            lowest = each.min(axis=0)
            totals.append(max(float(lowest @ self._weights[kind][0]), 0.0))
            each -= lowest
            each *= -1 / max(relative * temperature * totals[-1], _TINY)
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


# --------------------------------------------------------------------------------------------------
# Branch and bound under market share: a region of the raster has a station, or it has none.
#
# A node's two children hold all of its plans, and `Envelopes` bounds those that are at least as
# good as the best known. So the optimum is at most that plan's profit or the highest node's bound.


_ROOT_TEMPERATURES = (0.01, 0.005, 0.003, 0.002, 0.002)
_TEMPERATURE = 0.0015
_STEPS = 30
_RADII = (0.5, 0.35, 0.2, 0.1, 0.0)  # of a region, as shares of a station's reach
_CENTRES = 40
_MOST_KEPT = 4_000_000  # blocks in the nodes that wait: about 130 MB


class _Node(NamedTuple):
    """Some of the plans, and the relaxed solution from which to bound them."""

    groups: Ints
    within: CoverageRange
    relaxed: Relaxed


def bounds(raster: Raster, income: Income, best: float, highest: float) -> Iterator[float]:
    """Split the node with the highest bound, until it is no better than `best` or has no split.

    `highest` is a bound to start from.
    """
    ascent = Ascent(raster, income)
    relaxed, within = ascent.start(), CoverageRange.of(raster, *coverage_range(raster), best)
    groups = np.full(len(relaxed.fractions), CLOSED)
    groups[ascent.sited] = FREE
    for temperature in _ROOT_TEMPERATURES:
        yield max(highest, best)
        bound, relaxed = ascent.bound(relaxed, groups, within, _STEPS, temperature)
        highest = min(highest, bound)
    order = count()
    waiting = [(-highest, next(order), _Node(groups, within, relaxed))]
    while True:
        highest, node = -waiting[0][0], heapq.heappop(waiting)[2]
        yield max(highest, best)
        if highest <= best or len(waiting) * len(groups) > _MOST_KEPT:
            return
        children = _by_coverage(raster, node, highest, best) or _by_region(ascent, node)
        if not children:
            return
        for child in children:
            bound, relaxed = ascent.bound(
                node.relaxed, child.groups, child.within, _STEPS, _TEMPERATURE
            )
            solved = child._replace(relaxed=relaxed)
            bound = min(highest, bound)  # in this order, a NaN leaves the parent's bound
            heapq.heappush(waiting, (-bound, next(order), solved))
            yield highest


def _by_coverage(raster: Raster, node: _Node, bound: float, best: float) -> list[_Node]:
    """Two ranges of coverage, if the understated penalty is a good part of the gap."""
    low, high, _, penalty = node.within
    coverage = max(node.relaxed.coverage, low)
    if high - coverage < 1e-4:
        return []
    understated = (node.relaxed.income / raster.data.target_coverage - penalty) * (high - coverage)
    if understated <= 0.1 * (bound - best):
        return []
    middle = (coverage + high) / 2
    ranges = (low, middle), (middle, high)
    return [node._replace(within=CoverageRange.of(raster, *each, best)) for each in ranges]


def _by_region(ascent: Ascent, node: _Node) -> list[_Node]:
    """The plans without a station in some region, and those with one."""
    region = _undecided_region(ascent, node)
    if region is None:
        return []
    groups, group = node.groups, node.groups[region][0]
    without, holding = np.where(region, CLOSED, groups), groups.copy()
    # A station in the region is also the one that the region's group needs.
    holding[groups == group] = FREE
    holding[region] = group or groups.max() + 1
    return [node._replace(groups=without), node._replace(groups=holding)]


def _undecided_region(ascent: Ascent, node: _Node) -> Bools | None:
    """A disc of blocks within one group that holds about half a station, the larger the better."""
    envelopes, fractions, groups = ascent.envelopes, node.relaxed.fractions, node.groups
    centres = np.argsort(-fractions)[: 4 * envelopes.raster.data.stations][:_CENTRES]
    centres = centres[groups[centres] != CLOSED]
    cols, rows = np.divmod(np.arange(len(groups)), envelopes.shape[1])
    squares = (cols - cols[centres, None]) ** 2 + (rows - rows[centres, None]) ** 2
    alike, top, chosen = groups == groups[centres, None], 0.0, None
    stakes = node.relaxed.alone[centres] ** 2 + 1e-12
    for radius in _RADII:
        regions = alike & (squares <= (radius * envelopes.raster.radius / envelopes.side) ** 2)
        held = regions @ fractions
        fractionality = (held * (1 - held) - 0.01) * stakes * np.sqrt(radius + 0.02)
        if fractionality.max() > top:
            top, chosen = fractionality.max(), regions[fractionality.argmax()]
    return chosen
