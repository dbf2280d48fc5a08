"""The rows that hold a solved model to the AC power flow, and to the drivers' true choice."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo

from evplan.core import Floats
from evplan.models import row
from evplan.models.bilevel_allocation.arrays.drivers import Drivers
from evplan.models.bilevel_allocation.arrays.grid import Grid
from evplan.models.bilevel_allocation.arrays.market import Market


def within(m: Any, per_set: Floats, room: float) -> Any:
    terms = zip(per_set.tolist(), m.sets.values(), strict=True)
    return sum(weight * sets for weight, sets in terms if weight) <= float(room)


def solved_sets(m: Any) -> Floats:
    return np.array([round(sets.value or 0) for sets in m.sets.values()], dtype=float)


def _changes(m: Any, *, fewer_only: bool = False) -> Any:
    """At least 1 for any plan with fewer sets somewhere or, unless `fewer_only`, more."""
    fewer = more = 0
    for site, count in zip(m.sets, solved_sets(m).astype(int).tolist(), strict=True):
        fewer += 1 - m.has[site, count] if count else 0
        more += m.has[site, count + 1] if (site, count + 1) in m.has else 0
    return fewer if fewer_only else fewer + more


def grid_cuts(m: Any, grid: Grid) -> Iterator[Any]:
    sets = solved_sets(m)
    if not any(over.any() for over in grid.excesses(sets[None], grid.flow(sets[None])).values()):
        return
    yield row(_changes(m, fewer_only=grid.only_draws) >= 1)
    if grid.only_draws:
        yield from (row(within(m, *limit)) for limit in grid.tangents(sets))


def income_cuts(m: Any, market: Market) -> Iterator[Any]:
    """Where two trips are nearly as good, HiGHS's tolerance can let the investor pick."""
    flows_kw, _ = Drivers(market).flows(solved_sets(m).astype(np.int64))
    true = float((flows_kw * market.margin).sum())
    if pyo.value(m.takings) > true + 1e-9 * abs(true):
        yield row(m.takings <= true + (market.most_takings() - true) * _changes(m))
