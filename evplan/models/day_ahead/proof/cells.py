"""A *cell* is a period with a count of batteries on charge. A plan takes one in each period."""

from collections.abc import Callable

import numpy as np

from evplan.core import Ints
from evplan.models.day_ahead.arrays.day import Day
from evplan.models.day_ahead.proof.tail import NEAR, Complexes, Tail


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
