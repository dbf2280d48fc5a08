"""The rows that hold a solved model to the AC power flow, and to the drivers' true choice."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from evplan.core import Floats
from evplan.models import once_per_model, row
from evplan.models.bilevel_allocation.arrays.drivers import Drivers
from evplan.models.bilevel_allocation.arrays.grid import Grid
from evplan.models.bilevel_allocation.arrays.market import Market
from evplan.models.bilevel_allocation.instance import BilevelAllocationInstance

_GRID_KEYS = "set_kw efficiency power_factor simultaneous_rate base_kv substation_pu min_pu max_pu"


def grid_of(m: Any, data: BilevelAllocationInstance) -> Grid:
    """The grid that the model's Params describe. Only the feeder's layout comes from `data`."""
    return once_per_model(m, _grid_from_params, data)


def _grid_from_params(m: Any, data: BilevelAllocationInstance) -> Grid:
    def table(**columns: Any) -> Any:
        return pd.DataFrame({name: param.extract_values() for name, param in columns.items()})

    buses = table(load_kw=m.load_kw, load_kvar=m.load_kvar, max_kw=m.bus_max_kw)
    branches = table(r_ohm=m.r_ohm, x_ohm=m.x_ohm, max_kw=m.branch_max_kw).loc[data.branch_names()]
    values = {key: m.component(key).value for key in _GRID_KEYS.split()} | {
        "sites": table(bus=m.bus, max_sets=m.max_sets).loc[list(m.sites)],
        "hours": table(charging_share=m.charging_share, load_share=m.load_share),
        "buses": buses.reset_index(names="bus"),
        "branches": data.branches.assign(**branches.to_dict("list")),
    }
    return Grid(data.model_copy(update=values))


def within(m: Any, per_set: Floats, room: float) -> Any:
    """The row `sum(per_set * m.sets) <= room`."""
    terms = zip(per_set.tolist(), m.sets.values(), strict=True)
    return sum(weight * sets for weight, sets in terms if weight) <= float(room)


def solved_sets(m: Any) -> Floats:
    """The solved model's sets, by site."""
    return np.array([round(sets.value or 0) for sets in m.sets.values()], dtype=float)


def _no_good(m: Any, *, fewer_only: bool = False) -> Any:
    """At least 1 for any plan with fewer sets somewhere or, unless `fewer_only`, more."""
    fewer = more = 0
    for site, count in zip(m.sets, solved_sets(m).astype(int).tolist(), strict=True):
        fewer += 1 - m.has[site, count] if count else 0
        more += m.has[site, count + 1] if (site, count + 1) in m.has else 0
    return fewer if fewer_only else fewer + more


def grid_cuts(m: Any, grid: Grid) -> Iterator[Any]:
    """If the solved plan fails the AC power flow, a no-good cut and tangents to its limits."""
    sets = solved_sets(m)
    excesses = grid.excesses(sets[None], grid.flow(sets[None]))
    del excesses["bus_capacity"]  # its rows are exact, and a modeller may have removed them
    if not any(over.any() for over in excesses.values()):
        return
    yield row(_no_good(m, fewer_only=grid.only_draws) >= 1)
    if grid.only_draws:
        yield from (row(within(m, *limit)) for limit in grid.tangents(sets))


def income_cuts(m: Any, market: Market) -> Iterator[Any]:
    """Cap the plan's takings at their true value.

    Where two trips are nearly as good, the solver's tolerance can let the investor choose.
    """
    flows_kw, _ = Drivers(market).flows(solved_sets(m).astype(np.int64))
    true = float((flows_kw * market.margin).sum())
    if pyo.value(m.takings) > true + 1e-9 * abs(true):
        yield row(m.takings <= true + (market.most_takings() - true) * _no_good(m))
