"""Proven bounds on the drivers' shadow prices, from whatever their objective is."""

from collections import defaultdict
from typing import Any

from pyomo.repn import generate_standard_repn


def price_bounds(drivers: Any) -> dict[Any, float | tuple[float, float]]:
    """For a transportation problem: a `demand` row for each zone, a `capacity` row for each site.

    The sites' prices can be lowered together until one is 0. If every zone may use every site, no
    other can then exceed its largest lead over any zone's worst site. With forbidden pairs, prices
    add up along a chain of zones, which has fewer links than there are sites.
    """
    terms = generate_standard_repn(drivers.satisfaction.expr)
    weight = {id(var): w for var, w in zip(terms.linear_vars, terms.linear_coefs, strict=True)}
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
        **{drivers.demand[z]: (least[z], max(values.values())) for z, values in value.items()},
    }
