"""What the formulation derives: cuts for a solved model, and bounds from the drivers' block."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from evplan.algebra.rows import Reader
from evplan.core import ROUNDING, Floats, InputError
from evplan.models import once_per_model, row
from evplan.models.bilevel_allocation.arrays import Drivers, Market, without_common_part
from evplan.models.bilevel_allocation.distflow import proven_tangents
from evplan.models.bilevel_allocation.feeder import Grid
from evplan.models.bilevel_allocation.instance import BilevelAllocationInstance

# --------------------------------------------------------------------------------------------------
# The rows that hold a solved model to the AC power flow, and to the drivers' true choice.


_GRID_KEYS = "set_kw efficiency power_factor simultaneous_rate base_kv substation_pu min_pu max_pu"


def grid_with(
    data: BilevelAllocationInstance,
    *,
    sites: dict[str, Any],
    hours: dict[str, Any],
    buses: dict[str, Any],
    branches: dict[str, Any],
    **keys: Any,
) -> Grid:
    """The grid that a model's Params describe, so that its cuts follow an edit to them.

    Each argument is named for the key, or the table and column, that its Param stands for.
    """

    def table(columns: dict[str, Any]) -> Any:
        ids = list(next(iter(columns.values())).index_set())
        return pd.DataFrame({name: each.extract_values() for name, each in columns.items()}).loc[
            ids
        ]

    lines = table(branches).loc[data.branch_names()]
    values = {key: param.value for key, param in keys.items()} | {
        "sites": table(sites),
        "hours": table(hours),
        "buses": table(buses).reset_index(names="bus"),
        "branches": data.branches.assign(**lines.to_dict("list")),
    }
    return Grid(data.model_copy(update=values))


def grid_of(m: Any, data: BilevelAllocationInstance) -> Grid:
    """`grid_with`, for a model whose Params have the names that the formulation gives them."""
    return once_per_model(m, _from_params, data)


def _from_params(m: Any, data: BilevelAllocationInstance) -> Grid:
    rated = {} if m.component("max_kva") is None else {"max_kva": m.max_kva}
    return grid_with(
        data,
        sites={"bus": m.bus, "max_sets": m.max_sets},
        hours={"charging_share": m.charging_share, "load_share": m.load_share},
        buses={"load_kw": m.load_kw, "load_kvar": m.load_kvar, "max_kw": m.bus_max_kw},
        branches={"r_ohm": m.r_ohm, "x_ohm": m.x_ohm, "max_kw": m.branch_max_kw, **rated},
        **{key: m.component(key) for key in _GRID_KEYS.split()},
    )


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
    tangents = grid.tangents(sets) if grid.only_draws else proven_tangents(grid, sets)
    yield from (row(within(m, *limit)) for limit in tangents)


def income_cuts(m: Any, market: Market) -> Iterator[Any]:
    """Cap the plan's takings at their true value.

    Where two trips are nearly as good, the solver's tolerance can let the investor choose.
    """
    flows_kw, _ = Drivers(market).flows(solved_sets(m).astype(np.int64))
    true = float((flows_kw * market.margin).sum())
    if pyo.value(m.takings) > true + 1e-9 * abs(true):
        yield row(m.takings <= true + (market.most_takings() - true) * _no_good(m))


# --------------------------------------------------------------------------------------------------
# What follows from the drivers' block as it is written: bounds on shadow prices, and on sets.


def factor_out_common_values(drivers: Any) -> None:
    """Where a zone's trips are nearly alike, write the value that they share as a constant.

    The `demand` rows keep the objective's value the same, and the solver then sees the differences.
    """
    weight, flows = Reader().terms(drivers.satisfaction.expr).weights, defaultdict(list)
    for (zone, _), flow in drivers.flow_kw.items():
        flows[zone].append(flow)
    for zone, own in flows.items():
        values = np.array([weight.get(id(flow), 0.0) for flow in own], dtype=float)
        common = (values - without_common_part(values)).tolist()
        if np.ptp(values) and any(common):
            shared = sum(each * flow for each, flow in zip(common, own, strict=True))
            drivers.satisfaction.expr += max(common) * drivers.demand[zone].ub - shared


def least_sets(drivers: Any) -> int:
    """The fewest sets with which the `capacity` rows can take all that the `demand` rows send."""
    terms = Reader().terms(sum(each.body - each.ub for each in drivers.capacity.values()))
    needed_kw = sum(each.ub for each in drivers.demand.values()) + terms.constant
    set_kw = -min(terms.weights.values(), default=0)
    return math.ceil(needed_kw / set_kw * (1 - ROUNDING)) if set_kw > 0 else 0


def price_bounds(drivers: Any) -> dict[Any, Any]:
    """Proven bounds on the multipliers of the `demand` and `capacity` rows, for any objective.

    The sites' prices can be lowered together until one is 0. If every zone may use every site, no
    other can then exceed its largest lead over any zone's worst site. With forbidden pairs, prices
    add up along a chain of zones, which has fewer links than there are sites.
    """
    _ensure_transportation(drivers)
    sign = -int(drivers.satisfaction.sense)
    weight = Reader().terms(drivers.satisfaction.expr).weights
    value: dict[str, dict[str, float]] = defaultdict(dict)
    for (zone, site), flow in drivers.flow_kw.items():
        value[zone][site] = sign * weight.get(id(flow), 0.0)
    sites = list(drivers.capacity)
    worst = {zone: min(values.values()) for zone, values in value.items()}

    if all(len(values) == len(sites) for values in value.values()):
        most = {s: max(values[s] - worst[z] for z, values in value.items()) for s in sites}
        least = worst
    else:
        ranges = [max(values.values()) - worst[z] for z, values in value.items()]
        most = dict.fromkeys(sites, sum(sorted(ranges, reverse=True)[: len(sites) - 1]))
        least = {z: max(v - most[s] for s, v in values.items()) for z, values in value.items()}
    return {drivers.capacity[s]: most[s] for s in sites} | {
        drivers.demand[z]: tuple(sorted((sign * least[z], sign * max(values.values()))))
        for z, values in value.items()
    }


def _ensure_transportation(drivers: Any) -> None:
    """Refuse rows for which the bounds are not proven: a wrong one could cut off the optimum."""
    flows = {id(flow) for flow in drivers.flow_kw.values() if flow.bounds == (0, None)}
    own = {id(var) for var in drivers.component_data_objects(pyo.Var)}
    seen, reader = Counter[int](), Reader()
    for each in drivers.component_data_objects(pyo.Constraint, active=True):
        every = reader.terms(each.body).weights
        weights = {var: weight for var, weight in every.items() if var in own}
        seen.update(weights.keys())
        is_capacity = each.parent_component() is drivers.capacity and not each.has_lb()
        shaped = is_capacity or (each.parent_component() is drivers.demand and each.equality)
        if weights and (not shaped or set(weights.values()) != {1}):
            seen[0] = 1
    if own != flows or set(seen.values()) != {2}:
        raise InputError(
            "price_bounds holds only for the drivers' own demand and capacity rows, and these have "
            "been changed. Prove bounds for the new rows, and give them to reduce_follower."
        )
