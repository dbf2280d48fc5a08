"""Swap demand: the batteries to hand out, and the swaps that go unmet all the same."""

from itertools import accumulate

import numpy as np

from evplan.core import Floats, Ints
from evplan.models import ProbabilisticSequence as Sequence
from evplan.models.day_ahead.instance import DayAheadInstance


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
