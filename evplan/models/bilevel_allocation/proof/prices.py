"""Proven bounds on the drivers' shadow prices, from whatever their objective is."""

from collections import Counter, defaultdict
from typing import Any

import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from evplan.core import InputError


def price_bounds(drivers: Any) -> dict[Any, Any]:
    """For a transportation problem: a `demand` row for each zone, a `capacity` row for each site.

    The sites' prices can be lowered together until one is 0. If every zone may use every site, no
    other can then exceed its largest lead over any zone's worst site. With forbidden pairs, prices
    add up along a chain of zones, which has fewer links than there are sites.
    """
    _ensure_transportation(drivers)
    terms = generate_standard_repn(drivers.satisfaction.expr)
    sign = -int(drivers.satisfaction.sense)
    weight = {
        id(var): sign * w for var, w in zip(terms.linear_vars, terms.linear_coefs, strict=True)
    }
    value: dict[str, dict[str, float]] = defaultdict(dict)
    for (zone, site), flow in drivers.flow_kw.items():
        value[zone][site] = weight.get(id(flow), 0.0)
    sites = list(drivers.capacity)
    worst = {zone: min(values.values()) for zone, values in value.items()}

    if all(len(values) == len(sites) for values in value.values()):
        most = {s: max(values[s] - worst[z] for z, values in value.items()) for s in sites}
        least = worst
    else:
        ranges = sorted(
            (max(values.values()) - worst[z] for z, values in value.items()), reverse=True
        )
        most = dict.fromkeys(sites, sum(ranges[: len(sites) - 1]))
        least = {z: max(v - most[s] for s, v in values.items()) for z, values in value.items()}
    return {
        **{drivers.capacity[s]: most[s] for s in sites},
        **{
            drivers.demand[z]: tuple(sorted((sign * least[z], sign * max(values.values()))))
            for z, values in value.items()
        },
    }


def _ensure_transportation(drivers: Any) -> None:
    """An edit to the drivers' rows would void the proof, and a wrong bound fails in silence."""
    flows = {id(flow) for flow in drivers.flow_kw.values() if flow.bounds == (0, None)}
    own = {id(var) for var in drivers.component_data_objects(pyo.Var)}
    seen: Counter[int] = Counter()
    for row in drivers.component_data_objects(pyo.Constraint, active=True):
        terms, family = generate_standard_repn(row.body), row.parent_component()
        weights = {
            id(v): w
            for v, w in zip(terms.linear_vars, terms.linear_coefs, strict=True)
            if id(v) in own
        }
        seen.update(weights.keys())
        shaped = (
            row.equality
            if family is drivers.demand
            else family is drivers.capacity and not row.has_lb()
        )
        if weights and (not shaped or set(weights.values()) != {1}):
            seen[0] = 1
    if own != flows or set(seen.values()) != {2}:
        raise InputError(
            "price_bounds holds only for the drivers' own demand and capacity rows, and these have "
            "been changed. Prove bounds for the new rows, and give them to reduce_follower."
        )
