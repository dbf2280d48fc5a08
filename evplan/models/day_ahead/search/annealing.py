"""`memetic`'s local search: simulated annealing on a cost that is a sum over the periods."""

from itertools import pairwise

import numpy as np

from evplan.core import Floats, Ints
from evplan.models.compiling import compiled
from evplan.models.day_ahead.arrays.day import Day
from evplan.models.day_ahead.search.encoding import MarginGenes

_MOVES_AN_EVALUATION = 500
_MOVES_A_PERIOD = 4000  # in one descent
_WORK = 15_000_000  # moves times the periods that each touches, so that the time limit holds
_STAGES = 3  # of cooling, before each of which the estimate is linearised again
_HOT, _COLD = (0.02, 0.6), 0.002  # temperatures, as shares of one charger's cost for a period
_PEAKS = 3  # among which a descent shares its effort, where one is not enough
_FARTHEST = 100  # periods by which a move shifts a charge
_ADDING = 0.5  # divided by the periods, which such a move touches: the share that add charges


class AnnealedGenes(MarginGenes):
    """Margin genes, with a descent that prices each move by the periods that it changes."""

    def __init__(self, day: Day) -> None:
        super().__init__(day, None)
        touched = 10 + day.supply.charge_periods + len(day.periods) // 200
        moves = min(_MOVES_A_PERIOD * len(day.periods), _WORK // touched)
        self.descent = moves // _MOVES_AN_EVALUATION
        self._scale = float(day.steepest.mean()) * day.data.charger_kw
        # Only at a negative price can a charge that no swap needs pay for itself.
        pays = min(day.rate.min(), day.feed_rate.min()) < 0
        self._adding = _ADDING / len(day.periods) if pays else 0.0
        # The cost is then not convex in the peak, so small steps of the peak can miss the best one.
        self._peaks = _PEAKS if pays and day.meter.price else 1

    def descend(self, rng: np.random.Generator, genome: Floats, effort: int) -> Floats:
        supply, moments = self._supply, self._day.moments
        starts = self._starts(genome[None])[0].astype(np.int64)
        if any(over.any() for over in supply.excesses(starts).values()):
            return genome
        moves = effort * _MOVES_AN_EVALUATION // self._peaks
        ends = np.array([self._annealed(rng, starts, moves) for _ in range(self._peaks)])
        on_charge = supply.on_charge(ends)
        costs = moments.quantile(moments.totals(on_charge)) + supply.meter.demand_cost(on_charge)
        return supply.positions(ends)[costs.argmin()]

    def _annealed(self, rng: np.random.Generator, starts: Ints, moves: int) -> Ints:
        """A copy of a valid plan, after so many moves."""
        supply, moments, starts = self._supply, self._day.moments, starts.copy()
        least = np.pad(supply.least_started, (0, supply.charge_periods - 1)).astype(np.int64)
        room = supply.most_on_charge.astype(np.int64)
        hottest = np.exp(rng.uniform(*np.log(_HOT)))
        heats = self._scale * np.geomspace(hottest, _COLD, _STAGES + 1)
        draw_costs = self._draw_costs(rng, supply.on_charge(starts))
        for hot, cold in pairwise(heats):
            on_charge = supply.on_charge(starts).astype(np.int64)
            costs = moments.linearised(moments.totals(on_charge)) + draw_costs
            limits = least, supply.empties.astype(np.int64), room, supply.charge_periods
            each, seed = moves // _STAGES, rng.integers(2**31)
            _anneal(starts, on_charge, costs, *limits, each, self._adding, hot, cold, seed)
        return starts

    def _draw_costs(self, rng: np.random.Generator, on_charge: Ints) -> Floats | float:
        """[period, batteries on charge]: a stand-in for the demand charge, which is no such sum.

        Each descent aims at a peak of its own, and pays the charge in every period that passes it.
        """
        meter = self._day.meter
        if not meter.price:
            return 0.0
        least, peak = self._supply.lowest_peak_kw, meter.draw_kw(on_charge).max()
        near = peak + meter.charger_kw * rng.uniform(-1, 1)
        lower = least + (peak - least) * rng.random() ** 2
        aim = max(near if rng.random() < 0.6 else lower, least, meter.billed_kw)
        draws = meter.draw_kw(np.arange(self._day.data.chargers + 1)[:, None]).T
        return np.ascontiguousarray(meter.price * np.maximum(draws - aim, 0))


@compiled("UniTuple(i8, 2)(i8[::1], i8[::1], i8, i8)")
def _propose(starts: Ints, change: Ints, k: int, near: int) -> tuple[int, int]:
    """Add a move to `change`, and return the first and last period that it touches.

    It shifts some charges that start at `near` or next after it, often with the charges that follow
    on the same chargers. A charge that is shifted out of the day is dropped.
    """
    last, random = len(starts) - k, np.random.random
    t = near
    while t <= last and starts[t] + change[t] <= 0:
        t += 1
    if t > last:  # with none to shift, add one
        change[near] += 1
        return near, len(starts) - 1
    amount = 1 if random() < 0.5 else 1 + int(random() * (starts[t] + change[t]))
    reach = 2.0 if random() < 0.5 else 2.0 * k if random() < 0.6 else min(last, _FARTHEST)
    shift = (1 + int(random() * reach)) * (1 if random() < 0.5 else -1)
    first, end, going_on = t, t, 0.0 if random() < 0.4 else 0.8
    while True:
        change[t] -= amount
        if 0 <= t + shift <= last:
            change[t + shift] += amount
            first, end = min(first, t + shift), max(end, t, t + shift)
        else:
            end = len(starts) - 1
        if random() >= going_on:
            return first, end
        t, latest = t + k, min(t + k + 2, last)
        while t <= latest and starts[t] + change[t] < amount:
            t += 1
        if t > latest:
            return first, end


@compiled("void(i8[::1], i8[::1], f8[:, ::1], i8[::1], i8[::1], i8[::1], i8, i8, f8, f8, f8, i8)")
def _anneal(
    starts: Ints,
    on_charge: Ints,
    costs: Floats,
    least: Ints,
    most: Ints,
    room: Ints,
    k: int,
    moves: int,
    adding: float,
    hot: float,
    cold: float,
    seed: int,
) -> None:
    """Improve a valid plan in place. Its running total of starts stays from `least` to `most`."""
    np.random.seed(seed)
    periods, random = len(starts), np.random.random
    started, change, more = starts.cumsum(), np.zeros_like(starts), np.zeros_like(starts)
    heat, cooling, last = hot, (cold / hot) ** (1 / max(moves, 1)), periods - k
    for _ in range(moves):
        heat *= cooling
        near = int(random() * (last + 1))
        if adding and random() < adding:  # often several, as the first may only use up the PV
            change[near] += 1 + int(random() * max(room[near] - on_charge[near], 0))
            first, end = near, periods - 1
        else:
            first, end = _propose(starts, change, k, near)
        if random() < 0.3:  # a second move nearby can make room for the first
            near = min(max(first + int((random() - 0.5) * 4 * k), 0), last)
            other_first, other_end = _propose(starts, change, k, near)
            first, end = min(first, other_first), max(end, other_end)
        end, total, loss, valid = min(end + k, periods), 0, 0.0, True
        for t in range(first, end):
            total += change[t]
            more[t] = total
            count = on_charge[t] + total - (more[t - k] if t - k >= first else 0)
            valid = 0 <= count <= room[t] and least[t] <= started[t] + total <= most[t]
            if not valid:
                break
            loss += costs[t, count] - costs[t, on_charge[t]]
        if valid and (loss <= 0 or loss < -heat * np.log(random() + 1e-300)):
            for t in range(first, end):
                starts[t] += change[t]
                started[t] += more[t]
                on_charge[t] += more[t] - (more[t - k] if t - k >= first else 0)
        change[first:end] = 0
