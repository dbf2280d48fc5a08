"""What follows from the drivers' block as it is written: bounds on shadow prices, and on sets."""

import math
from collections import Counter, defaultdict
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from evplan.core import ROUNDING, InputError
from evplan.models.bilevel_allocation.arrays.market import without_common_part


def factor_out_common_values(drivers: Any) -> None:
    """Where a zone's trips are nearly alike, write the value that they share as a constant.

    The `demand` rows keep the objective's value the same, and the solver then sees the differences.
    """
    weight, flows = _weights(drivers.satisfaction.expr), defaultdict(list)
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
    terms = generate_standard_repn(sum(row.body - row.ub for row in drivers.capacity.values()))
    needed_kw = sum(row.ub for row in drivers.demand.values()) + terms.constant
    set_kw = -min(terms.linear_coefs, default=0)
    return math.ceil(needed_kw / set_kw * (1 - ROUNDING)) if set_kw > 0 else 0


def price_bounds(drivers: Any) -> dict[Any, Any]:
    """Proven bounds on the multipliers of the `demand` and `capacity` rows, for any objective.

    The sites' prices can be lowered together until one is 0. If every zone may use every site, no
    other can then exceed its largest lead over any zone's worst site. With forbidden pairs, prices
    add up along a chain of zones, which has fewer links than there are sites.
    """
    _ensure_transportation(drivers)
    sign = -int(drivers.satisfaction.sense)
    weight = _weights(drivers.satisfaction.expr)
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


def _weights(expression: Any) -> dict[int, float]:
    """A linear expression's coefficients, by the id of each variable."""
    terms = generate_standard_repn(expression)
    return dict(zip(map(id, terms.linear_vars), terms.linear_coefs, strict=True))


def _ensure_transportation(drivers: Any) -> None:
    """Refuse rows for which the bounds are not proven: a wrong one could cut off the optimum."""
    flows = {id(flow) for flow in drivers.flow_kw.values() if flow.bounds == (0, None)}
    own = {id(var) for var in drivers.component_data_objects(pyo.Var)}
    seen: Counter[int] = Counter()
    for row in drivers.component_data_objects(pyo.Constraint, active=True):
        weights = {var: weight for var, weight in _weights(row.body).items() if var in own}
        seen.update(weights.keys())
        is_capacity = row.parent_component() is drivers.capacity and not row.has_lb()
        shaped = is_capacity or (row.parent_component() is drivers.demand and row.equality)
        if weights and (not shaped or set(weights.values()) != {1}):
            seen[0] = 1
    if own != flows or set(seen.values()) != {2}:
        raise InputError(
            "price_bounds holds only for the drivers' own demand and capacity rows, and these have "
            "been changed. Prove bounds for the new rows, and give them to reduce_follower."
        )
