"""Objectives that are a sum over periods, which a MILP minimises directly."""

from collections.abc import Iterator
from statistics import NormalDist
from typing import Any

import numpy as np
import pyomo.environ as pyo

from evplan.core import Floats
from evplan.models.day_ahead.arrays.day import Day
from evplan.models.day_ahead.proof.hinges import hinge_cost

_MOST_BREAKS = 40  # in a period; a negative price pays a binary for each, so it gets fewer
_MOST_BINARIES = 6


def add_separable_cost(m: Any, day: Day, costs: Floats, *, exact: bool = False) -> None:
    """Minimise the sum of `costs[period, batteries on charge]`, smoothed unless `exact`."""
    states, first = np.unique(day.load(np.arange(costs.shape[1])), return_index=True)
    total = 0
    for t, cost in enumerate(costs[:, first]):
        slopes = np.diff(cost) / np.diff(states)
        bend = np.abs(np.diff(slopes, prepend=slopes[:1]))
        keep = np.flatnonzero(bend > 1e-9 * np.abs(slopes).max(initial=0))
        most = _MOST_BREAKS if day.rate[t] > 0 else _MOST_BINARIES
        if len(keep) > most and not exact:  # spread the breaks evenly over the change of slope
            keep = np.searchsorted(bend.cumsum(), bend.sum() * np.linspace(0.005, 0.995, most))
        keep = np.union1d(keep, [0, len(states) - 1])
        rates = np.diff(np.diff(cost[keep]) / np.diff(states[keep]) / day.step, prepend=0)
        total += hinge_cost(
            m, day, t, dict(zip(states[keep].tolist(), rates.tolist(), strict=False))
        )
    m.objective = pyo.Objective(expr=total, sense=pyo.minimize)


def risk_averse_costs(day: Day) -> Iterator[Floats]:
    """Each period's certainty equivalent, `log E exp(theta * cost) / theta`, at two aversions.

    A cost near its quantile is, to first order, one whose periods are each tilted in this way.
    """
    spread = np.linalg.norm(day.rate * day.pv_sd)
    z = NormalDist().inv_cdf(day.data.beta) or 1e-3
    load_kw = day.load(np.arange(day.data.chargers + 1)) * day.step
    for aversion in (1.0, 1.6) if spread else (1.0,):
        theta = aversion * z / spread if spread else 1.0
        costs = np.empty((len(day.pv), len(load_kw)))
        for t, pv in enumerate(day.pv):
            inside, which = np.unique(
                load_kw.clip(pv.values[0], pv.values[-1]), return_inverse=True
            )
            tilted = [
                np.log(
                    np.exp(theta * day.rate[t] * np.maximum(kw - pv.values, 0)) @ pv.probabilities
                )
                for kw in inside
            ]
            costs[t] = np.array(tilted)[which] / theta + day.rate[t] * (
                load_kw - pv.values[-1]
            ).clip(0)
        yield costs
