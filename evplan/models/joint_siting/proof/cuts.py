"""The rows that close the gap between the relaxation and a plan's true cost."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from evplan.core import Bools
from evplan.models.joint_siting.arrays.city import CHARGE, NONE, SWAP, City
from evplan.models.joint_siting.arrays.layout import Layout, layout_of
from evplan.models.joint_siting.proof.congestion import bands
from evplan.models.joint_siting.scorer import Traffic

_SHARE_TOLERANCE = 1e-8
_COST_TOLERANCE = 1e-9  # of the plan's whole cost


def solved_traffic(m: Any, city: City) -> tuple[Layout, Traffic]:
    """The solved model's plan, and what truly happens under it."""
    values = {
        name: {index: 1.0 for index, var in m.component(name).items() if (var.value or 0) > 0.5}
        for name in ("open", "serve")
    }
    layout = layout_of(city, values)
    return layout, Traffic(city, layout)


class _Changes:
    """Counts of the ways in which a plan differs from the solved one at a charging station."""

    def __init__(self, m: Any, city: City, layout: Layout, j: int) -> None:
        site, zones = list(city.sites)[j], np.array(list(city.zones), dtype=object)
        self.served: Bools = layout.site[CHARGE, 0] == j
        others = city.usable[CHARGE, :, j] & ~self.served
        self.level = 1 - m.open[site, "charge", city.level_ids[layout.level[CHARGE, 0, j]]]
        self.left = sum(1 - m.serve[zone, "charge", site] for zone in zones[self.served])
        self.joined = sum(m.serve[zone, "charge", site] for zone in zones[others])


def diversion_cuts(m: Any, city: City, layout: Layout, traffic: Traffic) -> Iterator[Any]:
    """Pin each zone's diverted share, which falls as the wait at its charging station grows."""
    sites = list(city.sites)
    longest_wait = city.queue(np.arange(len(city.capacity)), city.capacity)[0].max()
    for zone, i in city.zones.items():
        j = layout.site[CHARGE, 0, i]
        if j == NONE or not city.most_diverted[CHARGE, i, j]:
            continue
        error = m.divert[zone, "charge", sites[j]].value - traffic.diverted_share[0, i]
        if abs(error) <= _SHARE_TOLERANCE:
            continue

        # Whichever charging station the zone uses, its wait is between none and the longest.
        for other in np.flatnonzero(city.most_diverted[CHARGE, i]).tolist():
            link = zone, "charge", sites[other]
            if error > 0:
                yield m.divert[link] <= _share(m, city, zone, other, 0.0)
            else:
                yield (
                    m.divert[link] >= _share(m, city, zone, other, longest_wait) - 1 + m.serve[link]
                )

        # At this one, the wait is no shorter unless a zone leaves, and no longer unless one joins.
        link, changes = (zone, "charge", sites[j]), _Changes(m, city, layout, j)
        wait = traffic.own_wait[0, j]
        share = _share(m, city, zone, j, wait)
        swap_km = city.km[i, city.usable[SWAP, i]]
        now = city.diverted_share(city.km[i, j], swap_km, wait)
        then = city.diverted_share(city.km[i, j], swap_km, 0.0 if error > 0 else longest_wait)
        reach = float(np.abs(now - then).max())
        if error > 0:
            yield m.divert[link] <= share + reach * (changes.level + changes.left)
        else:
            slack = reach * (changes.level + changes.joined) + 1 - m.serve[link]
            yield m.divert[link] >= share - slack


def _share(m: Any, city: City, zone: str, j: int, wait: float) -> Any:
    """The share that would divert to site `j` at this wait, by the zone's swap station."""
    i = city.zones[zone]
    return sum(
        float(city.diverted_share(city.km[i, j], city.km[i, k], wait)) * m.serve[zone, "swap", site]
        for site, k in city.sites.items()
        if city.usable[SWAP, i, k]
    )


def queue_cuts(
    m: Any, city: City, layout: Layout, traffic: Traffic, *, loads_are_true: bool
) -> Iterator[Any]:
    """Raise each charging station's queueing cost to the true one."""
    tolerance = _COST_TOLERANCE * max(traffic.objective[0], 1.0)
    for site in m.queue_sites:
        j = city.sites[site]
        row = layout.level[CHARGE, 0, j]
        if row == NONE:
            continue
        level, pieces = city.level_ids[row], bands(city, row)
        b = max(range(len(pieces)), key=lambda b: m.in_band[site, level, b].value)
        load, modelled = m.band_load[site, level, b].value, m.band_cost[site, level, b].value
        slope, intercept = pieces[b].line_at(load)
        if slope * load + intercept > modelled + tolerance:
            # The line holds wherever the level is offered, and a near tie would try those next.
            for other, k in city.sites.items():
                if city.offered[CHARGE, k, row]:
                    key = other, level, b
                    yield m.band_cost[key] >= slope * m.band_load[key] + intercept * m.in_band[key]
        # What lines cannot reach: a concave stretch, and the penalty on diverted drivers' waits.
        true = _queue_cost(city, layout, traffic, j, load)
        reached = max(modelled, slope * load + intercept) + m.extra_queue_cost[site].value
        if loads_are_true and true > reached + tolerance:
            total = sum(cost for key, cost in m.band_cost.items() if key[0] == site)
            changes = _cheaper_only_if(m, city, layout, traffic, j)
            yield total + m.extra_queue_cost[site] >= true * (1 - changes)


def _queue_cost(city: City, layout: Layout, traffic: Traffic, j: int, load: float) -> float:
    """At the model's own load, which an edited formulation may have changed."""
    data, ((wait,), (lost,)) = city.data, city.queue(layout.level[CHARGE, :, j], np.array([load]))
    a_visit = wait * data.time_value + lost * data.lost_visit_cost
    diverted = traffic.diverted[0, layout.site[CHARGE, 0] == j].sum()
    visits = load * data.visits_per_year
    return float(visits * a_visit + diverted * wait * city.diversion_cost)


def _cheaper_only_if(m: Any, city: City, layout: Layout, traffic: Traffic, j: int) -> Any:
    """At least 1 for any plan whose queue at site `j` costs less than in the solved plan."""
    changes = _Changes(m, city, layout, j)
    count = changes.level + changes.left
    diverting = changes.served & (traffic.diverted[0] > 0)
    if diverting.any():  # then a zone that joins can put drivers off diverting
        sites = list(city.sites)
        count += changes.joined + sum(
            1 - m.serve[zone, "swap", sites[layout.site[SWAP, 0, i]]]
            for zone, i in city.zones.items()
            if diverting[i]
        )
    return count
