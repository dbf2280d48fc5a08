"""Piecewise-linear costs of the load, written as sums of hinges, `max(0, load - threshold)`."""

from collections.abc import Iterator, Mapping
from statistics import NormalDist
from typing import Any

import numpy as np

from evplan.core import Floats
from evplan.models.day_ahead.arrays.day import Day

_MOST_BREAKS = 40  # in a period; at a negative price each needs a binary, so there are fewer
_MOST_BINARIES = 6


def priced_kw(m: Any) -> Any:
    """The model's load on the lattice, which copies from the first release call `load_kw`."""
    return getattr(m, "priced_kw", m.load_kw)


def kw_above(m: Any, day: Day, period: str, steps: int, *, exact: bool = False) -> Any:
    """The period's load above a threshold of so many lattice steps, in kW.

    This adds `m.above_kw` and its rows in `m.hinge`. A positive cost holds that variable down to
    its true value. With a negative cost it must be `exact`, which takes a binary.
    """
    load, key, kw = priced_kw(m)[period], (period, int(steps)), int(steps) * day.step
    most, least = m.most_kw.value, getattr(m.load_kw[period], "lb", None)
    least = -most if least is None else min(least, 0)  # below 0 where an edit sends power back
    if kw <= least or kw >= most:
        return load - kw if kw <= least else 0
    if key not in m.above_kw:
        m.hinge.add(m.above_kw[key] >= load - kw)
    if exact and key not in m.is_above:
        m.hinge.add(m.above_kw[key] <= (most - kw) * m.is_above[key])
        m.hinge.add(m.above_kw[key] <= load - least - (kw - least) * m.is_above[key])
    return m.above_kw[key]


def hinge_cost(m: Any, day: Day, t: int, hinges: Mapping[int, float]) -> Any:
    """A cost of period t's load. `hinges` has the price of each kW above each threshold."""
    p = day.periods[t]
    return sum(r * kw_above(m, day, p, steps, exact=r < 0) for steps, r in hinges.items() if r)


def add_separable_cost(m: Any, day: Day, costs: Floats, *, exact: bool = False) -> None:
    """Minimise the demand charge plus `costs[period, on charge]`, smoothed unless `exact`."""
    import pyomo.environ as pyo

    total = getattr(m, "demand_cost", 0)
    for t, by_count in enumerate(costs):
        states, first = np.unique(day.load(np.arange(len(by_count)), t), return_index=True)
        cost = by_count[first]
        slopes = np.diff(cost) / np.diff(states)
        bend = np.abs(np.diff(slopes, prepend=slopes[:1]))
        keep = np.flatnonzero(bend > 1e-9 * np.abs(slopes).max(initial=0))
        most = _MOST_BREAKS if day.net_rate[t] > 0 else _MOST_BINARIES
        if len(keep) > most and not exact:  # spread the breaks evenly over the change of slope
            keep = np.searchsorted(bend.cumsum(), bend.sum() * np.linspace(0.005, 0.995, most))
        keep = np.union1d(keep, [0, len(states) - 1])
        rates = np.diff(np.diff(cost[keep]) / np.diff(states[keep]) / day.step, prepend=0)
        total += hinge_cost(m, day, t, dict(zip(states[keep], rates.tolist(), strict=False)))
    m.objective = pyo.Objective(expr=total, sense=pyo.minimize)


def risk_averse_costs(day: Day) -> Iterator[Floats]:
    """Each period's certainty equivalent, `log E exp(theta * cost) / theta`, at two aversions.

    To first order, the plan that minimises their sum also minimises the day's cost quantile.
    """
    spread = np.linalg.norm(day.steepest * day.pv_sd)
    z = NormalDist().inv_cdf(day.data.beta) or 1e-3
    loads = day.loads()
    for aversion in (1.0, 1.6) if spread else (1.0,):
        theta = aversion * z / spread if spread else 1.0
        costs = np.empty(loads.shape)
        for t, pv in enumerate(day.pv):
            within = loads[t].clip(day.load_low[t], day.pv_high[t])
            inside, which = np.unique(within, return_inverse=True)
            powers = (theta * day.unit * day.units(t, load) for load in inside)
            means = np.array([_log_mean_exp(each, pv.probabilities) for each in powers])
            costs[t] = means[which] / theta + day.unit * day.certain_units(loads[t], t)
        yield costs


def _log_mean_exp(powers: Floats, probabilities: Floats) -> float:
    """`log E exp(power)`. A lattice far coarser than the PV's error makes the powers huge."""
    powers = np.where(probabilities > 0, powers, -np.inf)
    largest = powers.max()
    return float(largest + np.log(np.exp(powers - largest) @ probabilities))
