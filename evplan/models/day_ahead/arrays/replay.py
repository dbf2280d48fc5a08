"""What happens to a plan when the swaps are not those that it counted on.

A plan expects as many batteries back as it hands out. When fewer drivers come, fewer batteries come
back, and a planned start waits until a battery and a charger are free. A driver who finds no full
battery leaves.
"""

from dataclasses import dataclass

import numpy as np

from evplan.core import Floats, Ints
from evplan.models.day_ahead.arrays.supply import Supply
from evplan.models.day_ahead.arrays.swaps import demand

_MOST_DAYS, _FEWEST_DAYS = 10_000, 200
_WORK = 5_000_000  # days times periods times the periods of a charge


@dataclass(frozen=True)
class Replay:
    """A plan on some days. The arrays are [period, day]."""

    on_charge: Floats
    unmet: Floats
    """The swaps for which no battery was full."""

    @property
    def mean_unmet(self) -> float:
        """The swaps that go unmet in a whole day, on average."""
        return float(self.unmet.sum(axis=0).mean())

    @property
    def service(self) -> Floats:
        """For each period, the share of the days on which all of its swaps were met."""
        return np.asarray((self.unmet < 1e-9).mean(axis=1))


def replay(supply: Supply, starts: Ints, swaps: Floats) -> Replay:
    """Follow a plan through days with these `swaps[period, day]`."""
    data, k, days = supply.data, supply.charge_periods, swaps.shape[1]
    on_charge = np.repeat(supply.inherited[:, None] * 1.0, days, axis=1)
    finishing = -np.diff(on_charge, axis=0, append=0)
    full, waiting = np.full(days, float(data.full_at_start)), np.zeros(days)
    empty, unmet = data.batteries - full - on_charge[0], np.zeros_like(on_charge)
    for t in range(supply.periods):
        if t <= supply.last_start:
            waiting += starts[t]
            free = (supply.most_on_charge[t : t + k, None] - on_charge[t : t + k]).min(axis=0)
            started = np.minimum(np.minimum(waiting, free), np.floor(empty + 1e-9)).clip(0)
            on_charge[t : t + k] += started
            finishing[t + k - 1] += started
            waiting, empty = waiting - started, empty - started
        served = np.minimum(swaps[t], full)
        unmet[t], empty, full = swaps[t] - served, empty + served, full - served + finishing[t]
    return Replay(on_charge, unmet)


def replay_sampled(supply: Supply, starts: Ints) -> Replay:
    """Follow a plan through days drawn from the instance's demand. The draws never change."""
    days = np.clip(_WORK // (supply.periods * supply.charge_periods), _FEWEST_DAYS, _MOST_DAYS)
    rng, even = np.random.default_rng(0), (np.arange(days) + 0.5) / days
    swaps = [  # a Latin hypercube: each period has its values in their exact shares
        rng.permutation(each.values[each.probabilities.cumsum()[:-1].searchsorted(even)])
        for each in demand(supply.data)
    ]
    return replay(supply, starts, np.array(swaps))
