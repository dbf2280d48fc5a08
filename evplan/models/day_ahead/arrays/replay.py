"""What happens at a station when the swaps are not those that a plan counted on.

A plan expects as many batteries back as it hands out. When fewer drivers come, fewer batteries come
back, and a planned start waits until a battery and a charger are free. A driver who finds no full
battery leaves.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from evplan.core import Floats, Ints
from evplan.models.day_ahead.arrays.supply import Supply
from evplan.models.day_ahead.arrays.swaps import demand
from evplan.models.day_ahead.instance import DayAheadInstance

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
