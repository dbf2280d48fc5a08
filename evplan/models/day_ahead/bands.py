"""A bound on the cost quantile for prices of any sign, on the lattice itself.

`band_bounds`, in the last section, is the way in. The sections before it are its tools.

1. Each period gets a cost for each number of batteries on charge, chosen so that the sum over the
   periods follows the quantile to first order. An LP minimises that sum.
2. A plan's true quantile differs from its sum by an offset, which depends mostly on the variance of
   the plan's cost. The plans that could beat the best one are therefore divided into bands of
   similar variance.
3. A Fourier series, with every error term bounded, gives a lower bound on the offset in each band.
4. At a negative price, the LP understates a period's cost by mixing loads that lie far apart. A
   small MILP then branches on those loads.

The bound is the lowest total of sum and offset in any band. It falls short by a share of the cost's
standard deviation, so the gap in percent is larger on a day whose cost is near zero.

On a full day, this bound is computed before the cuts, in up to 60% of the remaining time. A day is
full if periods times chargers exceed 100, and the variance is spread over at least four periods.
The bound ignores your rules, and is not used with an edited formulation.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from evplan.algebra.lp import LpRow, WarmLp
from evplan.core import Bools, Floats, Ints, SolverError
from evplan.models.day_ahead.arrays import Day, can_tabulate
from evplan.models.day_ahead.supply import Supply, is_solved

# --------------------------------------------------------------------------------------------------
# A lower bound on the chance that a sum of independent costs passes a value.
#
# Let Z be the sum, in units near its standard deviation, and c the value. Take a small normal noise
# N, a margin d, and Y = Z + N - c - d. Then P(Z > c) >= P(Y > 0) - P(N > d).
#
# For any tilt θ > 0 and length L, let s_k = θ + 2πik / L. The Fourier transform of
# exp(θy) P(Y > y) is E exp(sY) / s, so Poisson's summation formula gives
#
#     sum over k of E exp(s_k Y) / (s_k L) = sum over j of exp(θjL) P(Y > jL).
#
# The term j = 0 is P(Y > 0). The others add at most (1 + E exp(2θY)) / (exp(θL) - 1): use P <= 1
# for j < 0, and Chernoff's bound for j > 0. The noise makes the left side's terms fall off like a
# normal density, which bounds those that are left out. Nothing here assumes a shape for any cost.
#
# Each log E exp(s_k Z) is a sum over the periods. `Tail` needs only to know a box that holds it.


Complexes = NDArray[np.complex128]

NEAR = 24  # terms whose phase is followed; of the others only the size is known
_LAST = 3.5  # the last frequency, times the noise's standard deviation
_WIDE = 4.0  # the diagonal of a box on which a tangent is of no use
_SIDE = np.linspace(0, 1, 13)
_SUM_ERROR = 1e-9  # far above the error of these sums, and the scorer's own allowance


@dataclass(frozen=True)
class Boxes:
    """What is known of log E exp(sZ) for a set of plans."""

    low: Complexes
    high: Complexes
    """The corners of a box for each of the near terms."""
    far: Floats
    """The largest real part for each further term."""
    doubled: float
    """The largest value at s = 2θ."""


class Tail:
    """The series for one confidence `beta`, with so many terms. The most exact tilt is about the
    normal law's beta quantile."""

    def __init__(self, beta: float, tilt: float, terms: int) -> None:
        self._beta, self.risk, self.tilt = beta, 1 - beta, tilt
        self.cap = max(NormalDist().inv_cdf(beta), 0) + 2
        """How far above its mean one period's cost need be followed."""
        self._length = (11 - math.log(self.risk)) / self.tilt
        self.s: Complexes = self.tilt + 2j * np.pi / self._length * np.arange(terms)
        self.points: Complexes = np.append(self.s, 2 * tilt)
        """Every s at which log E exp(sZ) is needed."""
        self._noise, self._missed = _LAST / self.s[-1].imag, 0.01 * min(beta, self.risk)
        self._margin = -self._noise * NormalDist().inv_cdf(self._missed)
        twice = np.where(np.arange(terms), 2, 1)  # the terms k and -k are conjugates
        self._weights = twice * np.exp(self._log_noise(self.s)) / (self.s * self._length)

    def shortened(self, terms: int) -> "Tail":
        return Tail(self._beta, self.tilt, terms)

    def _log_noise(self, s: Complexes) -> Complexes:
        return (s * self._noise) ** 2 / 2 - s * self._margin

    def most_below_mean(self, variance: float) -> float:
        """How far the quantile can be below the mean, by Cantelli's inequality."""
        return math.sqrt(variance * (self.risk + _SUM_ERROR) / (1 - self.risk - _SUM_ERROR))

    def terms(self, logs: Complexes, values: Floats) -> Complexes:
        """[value, k]: the near terms, whose real parts sum to about P(Z > value)."""
        return self._weights[:NEAR] * np.exp(logs - values[:, None] * self.s[:NEAR])

    def slopes(self, boxes: Boxes, values: Floats) -> Complexes:
        """The terms' derivatives at the boxes' centres, near the quantile. Any would be valid."""
        narrow = np.abs(boxes.high - boxes.low) < _WIDE
        terms = self.terms((boxes.low + boxes.high) / 2, values) * narrow
        enough = np.flatnonzero(terms.real.sum(axis=1) > self.risk)
        return terms[enough[-1]] if len(enough) else np.zeros(NEAR, complex)

    def is_passed(self, boxes: Boxes, slopes: Complexes, linear: float, values: Floats) -> Bools:
        """For each value, whether P(Z > value) is surely above 1 - beta.

        `linear` is at most Re(slopes @ logs) for every plan. What is left of each term is harmonic
        in its log, so it is least on the edge of its box. The edge is sampled, and between samples
        a function dips by at most its second derivative times an eighth of the spacing squared.
        """
        low, size = boxes.low, boxes.high - boxes.low
        across, up = np.outer(_SIDE, size.real), 1j * np.outer(_SIDE, size.imag)
        edge = low + np.vstack([across, across + up[-1], up, up + across[-1]])
        factors = self.terms(np.zeros(NEAR, complex), values)
        sampled = ((factors[:, None] * np.exp(edge)).real - (slopes * edge).real).min(axis=1)
        largest = np.abs(factors) * np.exp(boxes.high.real)
        near = sampled - largest * (_SIDE[1] * np.maximum(size.real, size.imag)) ** 2 / 8
        near = np.where(slopes == 0, np.maximum(near, -largest), near)

        far = np.abs(self._weights[NEAR:]) @ np.exp(boxes.far[: len(self.s) - NEAR])
        far += largest[0, 0] / np.exp(-self.tilt * values[0]) * self._left_out()
        doubled = boxes.doubled + self._log_noise(2 * self.s[:1]).real - 2 * self.tilt * values
        aliased = (1 + np.exp(doubled)) / math.expm1(self.tilt * self._length)
        chance = linear + near.sum(axis=1) - far * np.exp(-self.tilt * values) - aliased
        rounding = _SUM_ERROR * (1 + largest.sum(axis=1) + abs(linear))
        return chance - self._missed - rounding > self.risk

    def _left_out(self) -> float:
        """The terms past the last, as a share of the first: an integral bounds their sum."""
        return self.tilt * self._length / np.pi * math.exp(-(_LAST**2) / 2) / _LAST**2


# --------------------------------------------------------------------------------------------------
# A *cell* is a period with a count of batteries on charge. A plan takes one in each period.


def cells(day: Day) -> tuple[Ints, Ints]:
    """The periods and counts to consider. Outside PV's range, a count whose load is half way
    between its neighbours' has a cost that is too, so it is a mix of them and is left out."""
    loads, most = day.loads(), day.supply.most_on_charge[:, None]
    outside = (loads[:, 2:] <= day.load_low[:, None]) | (loads[:, :-2] >= day.pv_high[:, None])
    keep, counts = np.ones(loads.shape, dtype=bool), np.arange(loads.shape[1])
    keep[:, 1:-1] = ~outside | (np.diff(loads, 2) != 0)
    keep = (keep & (counts < most)) | (counts == most.clip(0))
    period, count = np.nonzero(keep)
    return period, count


def log_transforms(
    day: Day, period: Ints, count: Ints, sd: float, tail: Tail, check_time: Callable[[], None]
) -> Complexes:
    """[s, cell]: log E exp(s * (cost - mean) / sd), with a last row for twice the tilt.

    A cost far above its mean is capped first. That can only lower the quantile, and it keeps rare
    shortfalls of PV from ruling the exponentials.
    """
    s = tail.s
    logs = np.zeros((len(s) + 1, len(period)), complex)
    for t in day.uncertain.tolist():
        check_time()
        columns, chances = np.flatnonzero(period == t), day.pv[t].probabilities
        costs, row, _ = day.period_costs(t, day.load(count[columns], t))
        values, which = np.unique(costs / sd, return_inverse=True)
        means = costs @ chances / sd
        which = np.minimum(
            which.reshape(costs.shape), values.searchsorted(means + tail.cap)[:, None]
        )
        masses = np.zeros((len(values), len(costs)))
        np.add.at(masses, (which, np.arange(len(costs))[:, None]), chances)
        powers = np.empty((len(s) + 1, len(values)), complex)
        powers[0], powers[1:] = np.exp(s[0] * values), np.exp((s[1] - s[0]) * values)
        powers = powers.cumprod(axis=0)
        powers[-1] = powers[0] ** 2
        centring = np.exp(-np.outer(tail.points, means))
        transform = powers @ masses * centring
        size = np.log(np.maximum(np.abs(transform), 1e-30))
        logs[:, columns] = size[:, row]
        logs[:NEAR, columns] += 1j * np.unwrap(np.angle(transform[:NEAR]), axis=0)[:, row]
    return logs


# --------------------------------------------------------------------------------------------------
# Upper bounds on sums over the periods, for the plans within a budget and a band of variance.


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


# --------------------------------------------------------------------------------------------------
# The least sum of one cost for each period's count of batteries, by an LP or a small MILP.


_MOST_BINARIES = 8  # in a period
_WORTH_A_BINARY = 0.005  # of the cost's standard deviation
_TOLERANCE = 1e-3  # in the same unit, and far above the solver's own


@dataclass(frozen=True)
class Relaxed:
    """The LP's answer. Any valid plan costs at least `least` plus its cells' `reduced` costs."""

    least: float
    reduced: Floats
    weights: Floats


class SeparableProgram:
    """The valid plans, relaxed so that each period takes a mix of its cells.

    The columns are the running totals of starts, and then the cells' weights. Costs should be of
    the order of 1.
    """

    def __init__(self, supply: Supply, period: Ints, count: Ints) -> None:
        self._supply, self._period, self._count = supply, period, count
        n, k = supply.periods, supply.charge_periods
        self._first = np.searchsorted(period, np.arange(n + 1))
        self._least = np.pad(supply.least_started, (0, k - 1)).astype(float)
        self._most = np.minimum(supply.empties, supply.data.chargers * n).astype(float)
        self._program = program = WarmLp()
        program.add_columns(self._least, self._most)
        self._cells = program.add_columns(np.zeros(len(period)), np.ones(len(period)))
        rows: list[LpRow] = []
        for t, inherited in enumerate(supply.inherited):
            cells, (totals, signs) = np.arange(*self._first[t : t + 2]), supply.difference(t, k)
            rows += [
                supply.starts_row(t),
                (inherited, inherited, [*n + cells, *totals], [*count[cells], *np.negative(signs)]),
                (1, 1, n + cells, np.ones(len(cells))),
            ]
        program.add_rows(rows)
        if supply.meter.price:
            self._add_peak()

    def _add_peak(self) -> None:
        """A column for the draw above the billed peak, counted in chargers."""
        meter, supply = self._supply.meter, self._supply
        self._above = (
            self._count + ((meter.idle_kw - meter.billed_kw) / meter.charger_kw)[self._period]
        )
        self._least_peak = max(supply.lowest_peak_kw - meter.billed_kw, 0) / meter.charger_kw
        self._peak = self._program.add_columns([self._least_peak], [np.inf])
        self._program.add_rows(
            (-np.inf, 0, [*self._cells[first:end], *self._peak], [*self._above[first:end], -1])
            for first, end in pairwise(self._first)
        )

    def relaxed(self, cost: Floats, unit: float, remaining: Callable[[], float]) -> Relaxed | None:
        """Solve the LP, for costs that count in this `unit` of money.

        The bound comes from its duals, so it owes nothing to tolerances.
        """
        supply, k = self._supply, self._supply.charge_periods
        self._program.set_costs(cost, self._cells)
        if peak_price := supply.meter.price * supply.meter.charger_kw / unit:
            self._program.set_costs(np.array([peak_price]), self._peak)
        if not is_solved(self._program, remaining):
            return None
        solution = self._program.solution
        of_plan, of_peak = np.split(np.array(solution.row_dual), [3 * supply.periods])
        rising, busy, _ = of_plan.reshape(-1, 3).T
        rising[: supply.last_start + 1] = rising[: supply.last_start + 1].clip(0)
        of_totals = np.diff(rising, append=0) + busy - np.pad(busy[k:], (0, k))
        reduced = cost - busy[self._period] * self._count
        unshared = 0.0
        if peak_price:  # any shares of its price among the periods give a bound
            shares = (-of_peak).clip(0)
            shares *= peak_price / max(shares.sum(), peak_price)
            reduced += shares[self._period] * self._above
            unshared = (peak_price - shares.sum()) * self._least_peak
        lowest = np.minimum.reduceat(reduced, self._first[:-1])
        ends = np.minimum(of_totals * self._least, of_totals * self._most)
        least = busy @ supply.inherited + ends.sum() + lowest.sum() + unshared
        weights = np.array(solution.col_value)[self._cells]
        return Relaxed(float(least), reduced - lowest[self._period], weights)

    def add_binaries(self, cost: Floats) -> bool:
        """Where a period's cost is concave, keep its mix between two neighbouring breakpoints.

        A binary is 0 if the count is below its breakpoint and 1 if above, which every plan allows.
        """
        rows: list[LpRow] = []
        for first, end in pairwise(self._first):
            count, columns = self._count[first:end], self._cells[first:end]
            breaks = [0, len(count) - 1]
            for _ in range(_MOST_BINARIES):
                above = cost[first:end] - np.interp(count, count[breaks], cost[first:end][breaks])
                if above[at := int(above.argmax())] < _WORTH_A_BINARY:
                    break
                breaks = sorted([*breaks, at])
                passed = self._program.add_columns([0], [1], integer=True)
                for part, low, high in ((columns[at:], 0, np.inf), (columns[at + 1 :], -np.inf, 0)):
                    rows.append((low, high, [*part, *passed], [1] * len(part) + [-1]))
        if rows:
            self._program.add_rows(rows)
        return bool(rows)

    def add_stepped_cost(self, amount: Floats, low: Floats, high: Floats, cost: Floats) -> None:
        """Add `cost[j]` for one j whose range, `low[j]` to `high[j]`, holds the cells' amounts."""
        program, steps = self._program, len(cost)
        reached = program.add_columns(np.eye(1, steps)[0], np.ones(steps), integer=True)
        program.set_costs(np.diff(cost, prepend=0), reached)
        rows: list[LpRow] = [(0, np.inf, pair, [1, -1]) for pair in pairwise(reached)]
        for ends, least, most in ((low, 0, np.inf), (high, -np.inf, 0)):
            values = [*amount, *-np.diff(ends, prepend=0)]
            rows.append((least, most, [*self._cells, *reached], values))
        program.add_rows(rows)

    def branched(self, gap: float, remaining: Callable[[], float]) -> float:
        """The MILP's bound, once it is within `gap` of its optimum or no seconds remain."""
        if (seconds := remaining()) <= 0:
            return -np.inf
        # Presolve is the likeliest source of a wrong bound, and gains little here.
        self._program.set_options(mip_abs_gap=gap, mip_rel_gap=0.0, presolve="off")
        with suppress(SolverError):
            if self._program.solve(seconds, lambda: remaining() <= 0) in ("optimal", "stopped"):
                return self._program.mip_bound - _TOLERANCE
        return -np.inf


# --------------------------------------------------------------------------------------------------
# The bound itself, from bands of variance.
#
# Give each period a cost g for each count of batteries, such that their sum follows the quantile to
# first order. Any g would be valid. A plan's quantile is then its sum of g plus an *offset*: the
# quantile of Z, the day's cost less that sum. The offset varies little, and mostly with the
# variance.
#
# So the plans are divided into bands by their variance, and each band gets a floor under its
# offset:
#
# 1. Cantelli's inequality gives a first floor from the mean and the variance.
# 2. A plan that beats the best one has a sum of g below the best less the floor. That is a budget
#    for its reduced costs in the LP that minimises the sum (`SeparableProgram`).
# 3. The budget and the band confine log E exp(sZ), a sum over the periods, to a box (`Knapsack`).
# 4. The boxes give a higher floor (`Tail`), and so a smaller budget for step 2.
#
# The demand charge is certain, so it simply joins the sum of g in the LP.
# No plan is below both the best one and the least, over the bands, of the sum of g plus the floor.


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
