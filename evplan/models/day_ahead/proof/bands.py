"""A bound on the cost quantile for prices of any sign, on the lattice itself.

Give each period a cost g for each count of batteries, such that their sum follows the quantile to
first order. Any g would be valid. A plan's quantile is then its sum of g plus an *offset*: the
quantile of Z, the day's cost less that sum. The offset varies little, and mostly with the variance.

So the plans are divided into bands by their variance, and each band gets a floor under its offset:

1. Cantelli's inequality gives a first floor from the mean and the variance.
2. A plan that beats the best one has a sum of g below the best less the floor. That is a budget for
   its reduced costs in the LP that minimises the sum (`separable.py`).
3. The budget and the band confine log E exp(sZ), a sum over the periods, to a box (`knapsack.py`).
4. The boxes give a higher floor (`tail.py`), and so a smaller budget for step 2.

The demand charge is certain, so it simply joins the sum of g in the LP.
No plan is below both the best one and the least, over the bands, of the sum of g plus the floor.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise
from statistics import NormalDist

import numpy as np

from evplan.core import Floats, Ints
from evplan.models.day_ahead.arrays.day import Day
from evplan.models.day_ahead.arrays.moments import can_tabulate
from evplan.models.day_ahead.proof.cells import cells, log_transforms
from evplan.models.day_ahead.proof.knapsack import Knapsack
from evplan.models.day_ahead.proof.separable import Relaxed, SeparableProgram
from evplan.models.day_ahead.proof.tail import NEAR, Boxes, Complexes, Tail

_WORK = 1_500_000  # cells times terms of the series
_FEWEST_TERMS, _MOST_TERMS = 96, 1024
_TILTS = 1.6, 0.9, 0.45  # a lower one is less exact, but suffers less from wide boxes
_MOST_CELLS = 60_000
_MOST_STEPS = 400
_NARROWEST = 0.01  # band, in standard deviations of the day's cost
_SMALL_GAIN, _FAR_OFF = 0.003, 0.1  # in the same unit
_ROUNDING = 1e-6  # of a standard deviation, and of the cost


@dataclass
class Band:
    """The plans that beat the best one, and whose variance is from `low` to `high`."""

    low: float
    high: float
    floor: float = -np.inf
    bound: float = -np.inf


class _OutOfTimeError(Exception):
    """On a long horizon one step takes many seconds, so it is left half done."""


def band_bounds(day: Day, best: float, remaining: Callable[[], float]) -> Iterator[float]:
    """Rising bounds on the optimum, none of them above `best`, while seconds remain."""
    with suppress(_OutOfTimeError):
        yield from _band_bounds(day, best, remaining)


def _band_bounds(day: Day, best: float, remaining: Callable[[], float]) -> Iterator[float]:
    def check_time() -> None:
        if remaining() <= 0:
            raise _OutOfTimeError

    if not can_tabulate(day) or not 1e-6 < day.data.beta < 1 - 1e-6:
        return
    period, count = cells(day)
    if len(period) > _MOST_CELLS:
        return
    beta, terms = day.data.beta, min(max(_WORK // len(period), _FEWEST_TERMS), _MOST_TERMS)
    moments, tail = day.moments, Tail(beta, max(NormalDist().inv_cdf(beta), 0.8), terms)
    gentler = [Tail(beta, tilt, min(terms, 400)) for tilt in _TILTS if tilt < 0.8 * tail.tilt]
    cumulants = moments.cumulants[period, count]
    # The unit of cost must be large enough that no exponential overflows.
    widest = (day.steepest * day.step * (day.pv_high - day.load_low.clip(0))).max()
    least_sd = widest * tail.tilt / 100
    if not least_sd or np.abs(cumulants[:, 0]).max() > 1e6 * least_sd:
        return
    most_variance = moments.cumulants[..., 1].max(axis=1).sum()
    sd = max(float(np.sqrt(most_variance)), least_sd)

    def proven(bound: float) -> float:
        return min(best, float((bound - _ROUNDING) * sd - _ROUNDING * abs(best)))

    program = SeparableProgram(day.supply, period, count)
    if not (relaxed := program.relaxed(cumulants[:, 0] / sd, sd, remaining)):
        return
    yield proven(relaxed.least - tail.most_below_mean(most_variance / sd**2))
    for _ in range(2):  # g is linearised at the last LP's answer
        totals = relaxed.weights @ cumulants
        sd = max(float(np.sqrt(max(totals[1], 0))), least_sd)
        cost = moments.linearised(totals)[period, count] / sd
        if remaining() <= 0 or not (relaxed := program.relaxed(cost, sd, remaining)):
            return

    mean, variance = cumulants[:, 0] / sd - cost, cumulants[:, 1] / sd**2

    def logs(tail: Tail) -> Complexes:
        return log_transforms(day, period, count, sd, tail, check_time) + np.outer(
            tail.points, mean
        )

    knapsack = Knapsack(period, relaxed.reduced, variance, check_time)
    bands = Bands([tail, *gentler], logs, knapsack, period, relaxed, mean, variance, best / sd)
    for _ in range(_MOST_STEPS):
        improving = bands.improve_lowest()
        yield proven(bands.lowest().bound)
        if not improving:
            break
    # At a negative price the LP flatters a period by mixing far counts, and branching stops that.
    if bands.lowest().bound < best / sd and program.add_binaries(cost):
        for _ in bands.improve_all():
            yield proven(bands.lowest().bound)
        if left := [band for band in bands.bands if band.bound < best / sd]:
            low, high, floor = np.array([(band.low, band.high, band.floor) for band in left]).T
            program.add_stepped_cost(variance, low - _ROUNDING, high + _ROUNDING, floor)
            yield proven(max(program.branched(5 * _SMALL_GAIN, remaining), bands.lowest().bound))


class Bands:
    """The bands of variance. All costs are in standard deviations of a good plan's cost."""

    def __init__(
        self,
        tails: list[Tail],
        logs: Callable[[Tail], Complexes],
        knapsack: Knapsack,
        period: Ints,
        relaxed: Relaxed,
        mean: Floats,
        variance: Floats,
        best: float,
    ) -> None:
        """`mean`, `variance` and `logs(tail)[s, cell]` are those of each cell's part of Z."""
        self._tails, self._least, self._best = tails, relaxed.least, best
        self._floors = cache(lambda tail: Floors(tail, logs(tail), knapsack))
        self._negated = knapsack.most(-np.array([mean, relaxed.reduced]))
        most = np.maximum.reduceat(variance, np.unique(period, return_index=True)[1]).sum()
        edges = np.linspace(0, np.sqrt(most) * (1 + _ROUNDING), 17) ** 2
        self.bands = [Band(low, high) for low, high in pairwise(edges)]
        for band in self.bands:
            self._raise_floor(band, -np.inf, budget=relaxed.reduced.sum())

    def lowest(self) -> Band:
        return min(self.bands, key=lambda band: band.bound)

    def improve_lowest(self) -> bool:
        """Raise the lowest band's floor or, if that gains little, halve it. False if neither."""
        band = self.lowest()
        if band.bound >= self._best:
            return False
        if self._improve(band):
            return True
        low, high = np.sqrt([band.low, band.high])
        if high - low < 2 * _NARROWEST:
            return False
        middle = (low + high) ** 2 / 4
        self.bands.insert(self.bands.index(band) + 1, replace(band, low=middle))
        band.high = middle
        return True

    def improve_all(self) -> Iterator[None]:
        """Raise every floor that matters, and pause after each step."""
        for band in self.bands:
            gaining = True
            while gaining and band.bound < self._best:
                gaining = self._improve(band)
                yield

    def _improve(self, band: Band) -> bool:
        """The first tilt is the most exact. The others are for a band that is still far off."""
        before = band.floor
        for tail in self._tails if band.bound < self._best - _FAR_OFF else self._tails[:1]:
            budget = self._best - self._least - band.floor + _ROUNDING
            floor = self._floors(tail).above(band.floor, (budget, band.low, band.high))
            self._raise_floor(band, floor, budget)
            if band.floor > before + _SMALL_GAIN:
                return True
        return False

    def _raise_floor(self, band: Band, floor: float, budget: float) -> None:
        mean, reduced = -self._negated(budget, band.low, band.high)
        band.floor = max(band.floor, floor, mean - self._tails[0].most_below_mean(band.high))
        band.bound = max(band.bound, self._least + max(reduced, 0) + band.floor)


class Floors:
    """Steps 3 and 4, for one tilt."""

    def __init__(self, tail: Tail, logs: Complexes, knapsack: Knapsack) -> None:
        # More noise costs a wider margin, but it spares the far terms, which may be loosely known.
        self._tails = [tail, *(tail.shortened(terms) for terms in (_FEWEST_TERMS, NEAR))]
        self._knapsack, self._logs = knapsack, logs[:NEAR]
        parts = np.vstack([self._logs.real, self._logs.imag])
        self._near = knapsack.most(np.vstack([parts, -parts, logs[-1].real]))
        self._far = knapsack.most(logs[NEAR:-1].real, coarse=True)

    def above(self, floor: float, plans: tuple[float, float, float]) -> float:
        """A floor no lower than this one, for the plans within a budget and a band."""
        near = self._near(*plans)
        right, top, left, bottom = near[:-1].reshape(4, NEAR)
        low = np.minimum(-left, right) + 1j * np.minimum(-bottom, top)  # they cross if no plan fits
        boxes = Boxes(low, right + 1j * top, self._far(*plans), near[-1])
        with np.errstate(over="ignore", invalid="ignore"):  # these only fail the comparisons
            for tail in self._tails:
                if (found := self._highest_passed(tail, boxes, plans, floor)) > floor + _SMALL_GAIN:
                    break
                floor = found
        return found

    def _highest_passed(
        self, tail: Tail, boxes: Boxes, plans: tuple[float, float, float], floor: float
    ) -> float:
        slopes, step = tail.slopes(boxes, floor + 0.04 * np.arange(-25, 150)), 0.125
        linear = -self._knapsack.most(-(slopes @ self._logs).real[None])(*plans)[0]
        for count in (40, 8, 8):
            values = floor + step * np.arange(count)
            passed = tail.is_passed(boxes, slopes, linear, values)
            floor, step = values[passed].max(initial=floor), step / 8
        return float(floor)
