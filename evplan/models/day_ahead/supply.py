"""The station's batteries: the grid connection, the swaps, the stock, and a plan's replay."""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate
from typing import Any, Self

import numpy as np

from evplan.algebra.lp import WarmLp
from evplan.core import Floats, Ints, SolverError, allowance, excess
from evplan.models import ProbabilisticSequence as Sequence
from evplan.models.day_ahead.instance import DayAheadInstance

# --------------------------------------------------------------------------------------------------
# The grid connection: what the station draws, the limit on that, and the demand charge.


@dataclass(frozen=True)
class Meter:
    """A period's *draw* is its load less its firm PV, so it is certain. Arrays are by period."""

    idle_kw: Floats
    """The draw with no battery on charge: the base load less the firm PV."""
    charger_kw: float
    limit_kw: float | None = None
    price: float = 0.0
    """The demand charge, for each kW of draw above `billed_kw`."""
    billed_kw: float = 0.0

    @classmethod
    def of(cls, data: DayAheadInstance, firm_pv_kw: Floats) -> Self:
        idle_kw = data.column("base_kw") - firm_pv_kw
        charge = data.demand_charge or 0.0, data.peak_so_far_kw or 0.0
        return cls(idle_kw, data.charger_kw, data.grid_limit_kw, *charge)

    def draw_kw(self, on_charge: Ints) -> Floats:
        return on_charge * self.charger_kw + self.idle_kw

    def excess_kw(self, on_charge: Ints) -> Floats:
        """How far each period's draw is over the limit."""
        if self.limit_kw is None:
            return np.zeros(np.shape(on_charge))
        return excess(self.draw_kw(on_charge), self.limit_kw)

    @cached_property
    def most_on_charge(self) -> Floats:
        """How many batteries the limit lets charge. It is negative if the base load breaks it."""
        if self.limit_kw is None:
            return np.full(len(self.idle_kw), np.inf)
        most = np.floor((self.limit_kw + allowance(self.limit_kw) - self.idle_kw) / self.charger_kw)
        # The division may round the other way from the scorer's own test.
        most -= self.excess_kw(most) > 0
        return np.asarray(most + (self.excess_kw(most + 1) == 0))

    def charge(self, peak_kw: Floats | float) -> Floats:
        """The demand charge of a day whose highest draw is this."""
        return self.price * np.maximum(np.subtract(peak_kw, self.billed_kw), 0)

    def demand_cost(self, on_charge: Ints) -> Floats:
        """The demand charge of each plan in `on_charge[..., period]`."""
        return self.charge(self.draw_kw(on_charge).max(axis=-1))


# --------------------------------------------------------------------------------------------------
# Swap demand: the batteries to hand out, and the swaps that go unmet all the same.


def demand(data: DayAheadInstance) -> list[Sequence]:
    """Each period's swaps (equation 18)."""
    means = data.periods["swaps"]
    if data.demand_distribution == "poisson":
        return [Sequence.poisson(mean) for mean in means]
    return [Sequence.normal(mean, mean * (data.demand_error or 0)) for mean in means]


def handouts(data: DayAheadInstance) -> Ints:
    """The batteries that must be full for each period (equation 24)."""
    if data.service == "period":
        return np.array([swaps.quantile(data.alpha) for swaps in demand(data)], dtype=int)
    running = [total.quantile(data.alpha) for total in accumulate(demand(data))]
    return np.diff(running, prepend=0).astype(int)


def unmet_swaps(data: DayAheadInstance, planned: Ints) -> Floats:
    """Each period's expected unmet swaps, with spare hand-outs kept (equations 31 to 37)."""
    left, unmet = Sequence.certain(0), []
    for swaps, count in zip(demand(data), planned.tolist(), strict=True):
        available = left + Sequence.certain(count)
        unmet.append((swaps - available).mean())
        left = available - swaps
    return np.array(unmet)


# --------------------------------------------------------------------------------------------------
# The battery stock: how many charges a plan must start, and how many it can.


class Supply:
    """Arrays by period, from 0. `starts` may have further axes before the period's."""

    def __init__(self, data: DayAheadInstance, handouts: Ints, meter: Meter | None = None) -> None:
        self.data, self.handouts = data, handouts
        self.periods = len(handouts)
        self.meter = meter or Meter(np.zeros(self.periods), data.charger_kw)
        self.most_on_charge: Ints = self.meter.most_on_charge.clip(-1, data.chargers).astype(int)
        """What the chargers and the grid limit allow."""
        self._is_limited = bool((self.most_on_charge < data.chargers).any())
        self.charge_periods = data._charge_periods()
        self.last_start = self.periods - self.charge_periods
        self.full_at_end = data.full_at_start if data.full_at_end is None else data.full_at_end

        finishing = np.zeros(self.periods, dtype=int)
        given = (data.charging_at_start or [])[: self.periods]
        finishing[: len(given)] = given
        self.inherited: Ints = finishing[::-1].cumsum()[::-1]
        """Batteries still on charge from before the start."""
        out = handouts.cumsum()
        self.needed: Ints = out - data.full_at_start - (finishing.sum() - self.inherited)
        """The plan's charges that must be finished before each period."""
        self.needed_by_end = int(out[-1] + self.full_at_end - data.full_at_start - finishing.sum())
        self.returned: Ints = out - handouts
        """The batteries that have come back before each period."""
        self.empties: Ints = data.batteries - data.full_at_start - finishing.sum() + self.returned
        """The most charges that can have started by each period."""
        self.fewest_starts, self.most_starts = np.zeros_like(out), np.full_like(out, data.chargers)

    def with_bounds(self, fewest: Floats, most: Floats) -> "Supply":
        """A copy whose load margins also keep these bounds on each period's starts, if possible."""
        other = Supply(self.data, self.handouts, self.meter)
        other.fewest_starts, other.most_starts = fewest.astype(int), most.astype(int)
        return other

    def finished(self, starts: Ints) -> Ints:
        """The plan's charges that are finished before each period."""
        done = np.zeros_like(starts)
        done[..., self.charge_periods :] = starts.cumsum(axis=-1)[..., : self.last_start]
        return done

    def on_charge(self, starts: Ints) -> Ints:
        return self.inherited + starts.cumsum(axis=-1) - self.finished(starts)

    def excesses(self, starts: Ints) -> dict[str, Any]:
        """By constraint name, how many batteries each period is short or over; or how many kW."""
        periods, in_time = np.arange(self.periods), starts[..., : self.last_start + 1]
        short_at_end = self.needed_by_end - in_time.sum(axis=-1, keepdims=True)
        on_charge = self.on_charge(starts)
        over: dict[str, Any] = {
            "supply": self.needed - self.finished(starts),
            "empty_batteries": starts.cumsum(axis=-1) - self.empties,
            "chargers": on_charge - self.data.chargers,
            "horizon": starts * (periods > self.last_start),
            "full_at_end": short_at_end * (periods == self.periods - 1),
        }
        if self.meter.limit_kw is not None:
            over["grid_limit_kw"] = self.meter.excess_kw(on_charge)
        return {name: np.maximum(amount, 0) for name, amount in over.items()}

    @cached_property
    def least_started(self) -> Ints:
        """The fewest charges started by each period that leave the rest of the day possible."""
        k, room = self.charge_periods, self.most_on_charge - self.inherited
        least = np.append(self.needed[k:], self.needed_by_end)
        least = np.maximum.accumulate(np.maximum(least, 0))
        for t in range(self.last_start - 1, -1, -1):  # later periods can make up only so much
            least[t] = max(least[t], least[t + 1] - self.most_starts[t + 1])
            least[t] = max(least[t], least[t + 1 : t + k + 1].max() - room[t + k])
        return np.maximum.accumulate(least)

    @cached_property
    def _room(self) -> tuple[Ints, Ints]:
        """By period, the chargers and the empty batteries that later required starts leave free."""
        chargers, empties = self.most_on_charge - self.inherited, self.empties.copy()
        for t in np.flatnonzero(self.fewest_starts)[::-1]:
            chargers[max(t - self.charge_periods + 1, 0) : t] -= self.fewest_starts[t]
            empties[:t] = np.minimum(empties[:t], empties[t] - self.fewest_starts[t])
        return chargers, empties

    def within_margins(self, positions: Floats) -> Ints:
        """[plan, period]: starts at these shares of each period's load margin (equation 30)."""
        return self._in_turn(
            len(positions), lambda t, low, high: low + np.rint(positions[:, t] * (high - low))
        )

    def _in_turn(self, plans: int, choose: Callable[[int, Ints, Ints], Any]) -> Ints:
        """[plan, period]: starts whose running total is chosen within each period's margin."""
        k = self.charge_periods
        started = np.zeros((k + self.periods, plans), dtype=int)  # k periods of padding
        for t in range(self.last_start + 1):
            started[k + t] = choose(t, *self._margin(t, started.T))
        started[k + self.last_start :] = started[k + self.last_start]
        return np.diff(started[k - 1 :], axis=0).T

    def positions(self, starts: Ints) -> Floats:
        """The reverse of `within_margins`."""
        k, periods = self.charge_periods, np.arange(self.last_start + 1)
        started = np.pad(starts.cumsum(axis=1), ((0, 0), (k, 0)))
        low, high = self._margin(periods, started)
        return ((started[:, k + periods] - low) / np.maximum(high - low, 1)).clip(0, 1)

    def _margin(self, t: int | Ints, started: Ints) -> tuple[Ints, Ints]:
        """The fewest and the most charges that may have started by period t (equation 29).

        `started[:, k + t]` has each plan's running total, where a charge takes k periods.
        """
        chargers, empties = self._room
        before = started[:, t + self.charge_periods - 1]
        room = np.minimum(started[:, t] + chargers[t], empties[t])
        # A charge cannot pause, so it must also fit under the grid limit in its later periods.
        for later in range(1, self.charge_periods) if self._is_limited else ():
            room = np.minimum(room, started[:, t + later] + chargers[t + later])
        high = np.maximum(np.minimum(before + self.most_starts[t], room), before)
        low = np.maximum(before + self.fewest_starts[t], self.least_started[t])
        return np.minimum(low, high), high

    @cached_property
    def earliest(self) -> Ints:
        """Every charge started as early as it can be. If any plan is valid, so is this one."""
        return np.asarray(self.within_margins(np.ones((1, self.last_start + 1)))[0])

    @cached_property
    def spares_needed(self) -> Ints:
        """By period, how many of the batteries that began empty must have been put on charge."""
        least = np.pad(self.least_started, (0, self.charge_periods - 1), "edge")
        return np.maximum.accumulate(np.maximum(least - self.returned, 0))

    def on_arrival(self) -> Ints:
        """Each battery starts as soon as it can after its return, and a spare when it is needed.

        The starts end once the day has enough, so that no saving comes from a smaller last stock.
        """
        available = self.returned + self.spares_needed
        return self.nearest_starts(np.minimum(available, self.least_started[-1]))

    def nearest_starts(self, totals: Floats | Ints) -> Ints:
        """Valid starts, if any are, whose running total follows this one as closely as it can."""
        wanted = np.floor(totals + 0.5)
        return np.asarray(self._in_turn(1, lambda t, low, high: wanted[t].clip(low, high))[0])

    def starts_for(self, load_kw: Floats) -> Ints:
        """Whole starts for a load of the chargers, such as `cheapest` gives."""
        totals, k = load_kw / self.data.charger_kw - self.inherited, self.charge_periods
        for t in range(k, self.periods):
            totals[t] += totals[t - k]
        return self.nearest_starts(totals)

    def under(self, peak_kw: float) -> "Supply":
        """A copy in which no period may draw more than this."""
        limit_kw = peak_kw if self.meter.limit_kw is None else min(peak_kw, self.meter.limit_kw)
        return Supply(self.data, self.handouts, replace(self.meter, limit_kw=limit_kw))

    def infeasibility_reason(self) -> str | None:
        """Why no plan exists."""
        over, periods = self.excesses(self.earliest), self.data.periods["period"]
        if (over_kw := self.meter.excess_kw(self.inherited)).any():
            t = int(over_kw.argmax())
            return (
                f"grid_limit_kw: period {periods[t]} draws {over_kw[t]:,.6g} kW too much before "
                "any charge is started."
            )
        t = int(over["supply"].argmax())
        if short := over["supply"][t]:
            keys = "batteries, chargers or alpha"
            if self._is_limited:
                keys = f"grid_limit_kw, {keys}"
            return (
                f"{'full_at_start' if t < self.charge_periods else keys}: charging as early as "
                f"possible, period {periods[t]} is {short} batteries short."
            )
        if short := over["full_at_end"][-1]:
            asked = self.full_at_end
            within = " within grid_limit_kw" if self._is_limited else ""
            return f"full_at_end: at most {asked - short} can be full{within}, {asked} asked."
        return None

    @cached_property
    def lowest_peak_kw(self) -> float:
        """The least that a valid plan's highest draw can be, whatever the limit, and 0 or more."""
        kw, idle_kw = self.data.charger_kw, self.meter.idle_kw
        offsets = np.unique(np.append(idle_kw % kw, 0))  # every draw is one of these above a whole

        def limited(level: int) -> Meter:
            chargers, offset = divmod(level, len(offsets))
            return replace(self.meter, limit_kw=chargers * kw + offsets[offset])

        def is_enough(level: int) -> bool:
            return not Supply(self.data, self.handouts, limited(level)).infeasibility_reason()

        levels = (int(max(idle_kw.max(), 0) / kw) + self.data.chargers + 2) * len(offsets)
        if not (first := bisect_left(range(min(levels, 2**62)), True, key=is_enough)):
            return 0.0
        # Every valid plan breaks the limit below that one, in some period.
        return float(self.meter.draw_kw(limited(first - 1).most_on_charge.clip(-1) + 1).min())

    obstacle = infeasibility_reason  # its name in released copies of the formulation

    def cheapest(
        self,
        price: Floats,
        free_kw: Floats,
        flat: Floats | float = 0.0,
        remaining: Callable[[], float] | None = None,
    ) -> tuple[float, Floats]:
        """The least of `sum(price * max(0, load - free_kw) + flat * load)` over valid plans, and
        the load that gives it. This is the chargers' load, without the base load.

        Where the price is negative, nothing is free. Fractions of batteries are allowed, so this
        is a small LP and a lower bound. It is minus infinity if the seconds `remaining` run out.
        """
        n, k, kw = self.periods, self.charge_periods, self.data.charger_kw
        # The load paid for is in chargers, not kW, so that the solver's tolerances mean the same
        # for any size of charger.
        program = WarmLp()
        started = program.add_columns(np.pad(self.least_started, (0, k - 1)), self.empties)
        paid = program.add_columns(np.zeros(n), np.full(n, np.inf))
        chargers, free = self.most_on_charge - self.inherited, free_kw / kw - self.inherited
        busy = [self.difference(t, k) for t in range(n)]
        program.add_rows((-np.inf, chargers[t], *busy[t]) for t in range(n))
        program.add_rows(map(self.starts_row, range(n)))
        program.add_rows(
            (-np.inf, free[t], [*columns, paid[t]], [*signs, -1])
            for t, (columns, signs) in enumerate(busy)
        )
        linear = np.minimum(price, 0) + flat
        scale = np.abs([price, linear]).max() or 1.0
        program.set_costs((linear - np.pad(linear[k:], (0, k))) / scale, started)
        program.set_costs(np.maximum(price, 0) / scale, paid)
        if not is_solved(program, remaining):
            return -np.inf, kw * self.inherited.astype(float)
        cost = program.objective * scale + linear @ self.inherited
        totals = np.array(program.solution.col_value[:n])
        return float(kw * cost), kw * (totals - np.pad(totals[: n - k], (k, 0)) + self.inherited)

    @staticmethod
    def difference(t: int, lag: int) -> tuple[list[int], list[int]]:
        """The starts of the last `lag` periods, as columns and signs in an LP of running totals."""
        return ([t, t - lag], [1, -1]) if t >= lag else ([t], [1])

    def starts_row(self, t: int) -> tuple[float, float, list[int], list[int]]:
        """That LP's row for period t's starts: none are negative, and none come too late."""
        return 0, 0 if t > self.last_start else np.inf, *self.difference(t, 1)


def is_solved(program: WarmLp, remaining: Callable[[], float] | None) -> bool:
    """Whether an LP is solved while seconds are `remaining`. A solve can do without its bound."""
    try:
        return program.solve(stop=(lambda: remaining() <= 0) if remaining else None) == "optimal"
    except SolverError:
        return False


# --------------------------------------------------------------------------------------------------
# What happens at a station when the swaps are not those that a plan counted on.
#
# A plan expects as many batteries back as it hands out. When fewer drivers come, fewer batteries
# come back, and a planned start waits until a battery and a charger are free. A driver who finds no
# full battery leaves.


_MOST_DAYS, _FEWEST_DAYS = 10_000, 200
_WORK = 5_000_000  # days times periods times the periods of a charge
_WHOLE = 1e-9  # swaps may be fractions, such as forecast means, whose sums are rounded

Controller = Callable[[int, Floats, Floats], Floats]
"""How many charges it would start now. It is given the period, the charges started so far today,
and the batteries that are full or on charge."""


def following(starts: Ints) -> Controller:
    """Start what the plan says, and make up any start that had to wait."""
    totals = starts.cumsum()
    return lambda t, started, _: totals[t] - started


def on_arrival(in_use: Floats) -> Controller:
    """Charge each battery that comes back, which keeps `in_use[period]` full or on charge."""
    return lambda t, _, ready: in_use[t] - ready


@dataclass(frozen=True)
class Stock:
    """A station's batteries between two periods. The last axis has one entry for each day."""

    full: Floats
    empty: Floats
    finishing: Floats
    """[period, day]: those on charge, by the period from now with which they finish."""

    @classmethod
    def at_start(cls, data: DayAheadInstance, days: int = 1) -> Self:
        finishing = np.outer(np.trim_zeros(data.charging_at_start or [], "b"), np.ones(days))
        full = np.full(days, float(data.full_at_start))
        return cls(full, data.batteries - full - finishing.sum(axis=0), finishing)


@dataclass(frozen=True)
class Replay:
    """What happened on some days. The arrays are [period, day]."""

    started: Floats
    on_charge: Floats
    finishing: Floats
    unmet: Floats
    """The swaps for which no battery was full."""
    stock: Stock
    """What the days end with."""

    @property
    def mean_unmet(self) -> float:
        """The swaps that go unmet in a whole day, on average."""
        return float(self.unmet.sum(axis=0).mean())

    @property
    def service(self) -> Floats:
        """For each period, the share of the days on which all of its swaps were met."""
        return np.asarray((self.unmet < _WHOLE).mean(axis=1))


def replay(
    controller: Controller, stock: Stock, swaps: Floats, room: Ints, charge_periods: int
) -> Replay:
    """Run a station through days with these `swaps[period, day]`.

    `room` is the most batteries that may be on charge in each period. It may go on past the day's
    end, and no charge starts that would outlast it.
    """
    (periods, days), k = swaps.shape, charge_periods
    finishing = np.zeros((max(periods + k - 1, len(stock.finishing)), days))
    finishing[: len(stock.finishing)] = stock.finishing
    on_charge = finishing[::-1].cumsum(axis=0)[::-1].copy()
    full, empty, so_far = stock.full, stock.empty, np.zeros(days)
    started, unmet = np.zeros(swaps.shape), np.zeros(swaps.shape)
    for t in range(periods):
        if t + k <= len(room):
            free = (room[t : t + k, None] - on_charge[t : t + k]).min(axis=0)
            wanted = np.minimum(controller(t, so_far, full + on_charge[t]), empty)
            started[t] = np.minimum(np.floor(wanted + _WHOLE), free).clip(0)
            on_charge[t : t + k] += started[t]
            finishing[t + k - 1] += started[t]
        served = np.minimum(swaps[t], full)
        unmet[t], so_far = swaps[t] - served, so_far + started[t]
        full, empty = full - served + finishing[t], empty + served - started[t]
    left = Stock(full, empty, finishing[periods:])
    return Replay(started, on_charge[:periods], finishing[:periods], unmet, left)


def replay_sampled(supply: Supply, starts: Ints) -> Replay:
    """Follow a plan through days drawn from the instance's demand. The draws never change."""
    days = np.clip(_WORK // (supply.periods * supply.charge_periods), _FEWEST_DAYS, _MOST_DAYS)
    rng, even = np.random.default_rng(0), (np.arange(days) + 0.5) / days
    swaps = [  # a Latin hypercube: each period has its values in their exact shares
        rng.permutation(each.values[each.probabilities.cumsum()[:-1].searchsorted(even)])
        for each in demand(supply.data)
    ]
    stock, room = Stock.at_start(supply.data, days), supply.most_on_charge
    return replay(following(starts), stock, np.array(swaps), room, supply.charge_periods)
