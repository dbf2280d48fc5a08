"""The rows that close the gap between the relaxation and a plan's true cost.

- Queue costs. A station's queueing cost is a curve in its load, and the model replaces it with
  straight lines that lie below it. It starts with eight lines, and cuts add more. The lines touch
  the curve's convex envelope on a grid of 16,384 steps, and are lowered slightly so that they also
  hold between the grid points.
- Overloaded queues. Once a station turns many drivers away, the curve bends the other way and is no
  longer convex. The loads of such a level are split into at most eight ranges (bands), each with a
  binary variable and its own lines.
- Diversion. At first the model may divert any share up to the most that the distances allow. Cuts
  then pin the share to its true value. They rely on the fact that a station's wait grows when it
  serves more zones.
- Whole stations. If swap demand is just above what two stations hold, either a third is built or
  the remainder diverts. The row `whole_stations` says so, for any number of stations. Without it,
  such a city takes ten times as long to prove.
- Anything else. If the lines still miss some cost, a cut adds it for as long as the station keeps
  its level and its zones. So the gap always closes in the end.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd

from evplan.core import Bools, Floats
from evplan.models import values_of
from evplan.models.joint_siting.arrays import (
    CHARGE,
    KINDS,
    NONE,
    SWAP,
    City,
    Layout,
    layout_of,
    mmsk,
)
from evplan.models.joint_siting.instance import JointSitingInstance
from evplan.models.joint_siting.scorer import Traffic

# --------------------------------------------------------------------------------------------------
# Straight lines under a charging station's queueing cost, as a function of its load.
#
# The cost is convex until the piles saturate, and then bends the other way, where a tangent would
# cut off valid plans. So a level's loads are split into bands, each with its own convex envelope.


_STEPS = 2**14
_FLOOR_STEPS = 2**10
_MOST_BANDS = 8
_BAND_ERROR = 2e-4  # of the level's highest cost
_FIRST_LINES = 8  # with more, each round slows by more than is saved in rounds
_LINE_ERROR = 2e-4
_FLAT = 1e-7  # a slope that HiGHS would drop as noise

Line = tuple[float, float]
"""A slope and an intercept."""


@dataclass(frozen=True)
class Band:
    """A range of loads, with the convex envelope of the cost at each load of a fine grid."""

    loads: Floats
    envelope: Floats

    @property
    def low(self) -> float:
        return float(self.loads[0])

    @property
    def high(self) -> float:
        return float(self.loads[-1])

    def line_at(self, load: float) -> Line:
        """The line that touches the envelope at this load. It is under the cost in all the band."""
        i = int(np.clip(np.searchsorted(self.loads, load), 1, len(self.loads) - 1))
        rise, run = self.envelope[i] - self.envelope[i - 1], self.loads[i] - self.loads[i - 1]
        slope = float(rise / run) if rise > _FLAT * run else 0.0
        return slope, float((self.envelope - slope * self.loads).min())

    @cached_property
    def first_lines(self) -> list[Line]:
        """A few lines to start with, each placed where the others leave the most error."""
        lines: list[Line] = []
        under = np.zeros_like(self.envelope)
        while len(lines) < _FIRST_LINES:
            error = self.envelope - under
            if error.max() <= _LINE_ERROR * max(self.envelope[-1], 1.0):
                break
            slope, intercept = self.line_at(self.loads[error.argmax()])
            under = np.maximum(under, slope * self.loads + intercept)
            lines.append((slope, intercept))
        return lines


def bands(city: City, level: int) -> tuple[Band, ...]:
    """Bands that cover every load that a charging station of this level can have."""
    data = city.data
    divertible = city.vehicles[SWAP] @ city.most_diverted[CHARGE].max(axis=1)
    return _bands(
        float(min(city.most_load(city.capacity[level]), city.vehicles[CHARGE].sum() + divertible)),
        city.visits_per_day / data.open_hours,
        city.charge_hours,
        int(city.piles[level]),
        int(city.waiting_places[level]),
        data.visits_per_year * data.time_value,
        data.visits_per_year * data.lost_visit_cost,
    )


def queue_floors(city: City, top: Floats) -> Floats:
    """[level, step]: a convex function under each level's cost, at even steps of load up to `top`.

    The cost rises with the load, so within a step it is at least what it was a step before.
    """
    level = np.arange(len(top))[:, None].repeat(_FLOOR_STEPS, axis=1)
    cost = city.queue_cost(level, top[level] * np.arange(_FLOOR_STEPS) / _FLOOR_STEPS)
    rises = [_rising(each) for each in np.diff(cost, prepend=0.0)]
    return np.pad(np.cumsum(rises, axis=1), ((0, 0), (1, 0)))


@lru_cache(maxsize=256)
def _bands(
    top: float,
    hourly_visits: float,
    charge_hours: float,
    piles: int,
    waiting_places: int,
    wait_cost: float,
    loss_cost: float,
) -> tuple[Band, ...]:
    if not piles or not top:
        return (Band(np.array([0.0, top]), np.zeros(2)),)
    loads = np.linspace(0, top, _STEPS + 1)
    wait, lost = mmsk(loads * hourly_visits, charge_hours, piles, waiting_places)
    cost = _lowered(loads * (wait * wait_cost + lost * loss_cost))

    def band(first: int, last: int) -> Band:
        # The convex envelope's slopes are the closest rising sequence to the curve's own.
        rises = _rising(np.diff(cost[first : last + 1]))
        return Band(loads[first : last + 1], cost[first] + np.append(0, rises.cumsum()))

    edges = [0, _STEPS]
    while True:
        found = tuple(map(band, edges, edges[1:]))
        error = cost[1:] - np.concatenate([each.envelope[1:] for each in found])
        if len(found) == _MOST_BANDS or error.max() <= _BAND_ERROR * max(cost[-1], 1.0):
            return found
        edges = sorted([*edges, int(error.argmax()) + 1])


def _lowered(cost: Floats) -> Floats:
    """Lower each grid point by as much as the curve can sag below the chords on either side.

    Diversion makes loads fractional, so the lines must hold between the grid points too. A long
    queue's whole cost can set in within one step, and then the sag is as large as the bend.
    """
    bend = np.pad(np.maximum(np.diff(cost, 2), 0), 2, mode="edge")
    return cost - np.maximum.reduce([bend[:-2], bend[1:-1], bend[2:]])


def _rising(slopes: Floats) -> Floats:
    """Isotonic regression. scipy's takes longer to import than a small city takes to solve."""
    falls = np.flatnonzero(np.diff(slopes) < 0)
    if not len(falls):
        return slopes
    means, counts = slopes[: falls[0]].tolist(), [1] * int(falls[0])
    for mean in slopes[falls[0] :].tolist():
        count = 1
        while means and means[-1] > mean:
            before, size = means.pop(), counts.pop()
            mean, count = (before * size + mean * count) / (size + count), size + count
        means.append(mean)
        counts.append(count)
    return np.repeat(means, counts)


# --------------------------------------------------------------------------------------------------
# The cuts for a solved model.


_SHARE_TOLERANCE = 1e-8
_COST_TOLERANCE = 1e-9  # of the plan's whole cost


def city_with(
    data: JointSitingInstance,
    links: Any,
    *,
    vehicles: Any,
    km: Any,
    cost_factor: Any,
    levels: dict[str, Any],
    **keys: Any,
) -> City:
    """The city that a model's Params describe, so that its cuts follow an edit to them.

    Each argument is named for the key or the column that its Param stands for.
    """
    zones = list(dict.fromkeys(zone for zone, _ in vehicles.index_set()))
    sites = list(cost_factor.index_set())
    offered = list(levels["build_cost"].index_set())
    keys = {key: param.value for key, param in keys.items()}
    keys |= dict.fromkeys(("budget", "existing", "max_km"))  # no cut needs these
    fleets = {f"{k}_vehicles": [vehicles[z, k] for z in zones] for k in KINDS}
    keys["zones"] = pd.DataFrame({"zone": zones, **fleets})
    keys["sites"] = pd.DataFrame({"site": sites, "cost_factor": values_of(cost_factor)})
    stations = pd.DataFrame(offered, columns=["site", "kind", "level"])
    stations = stations.assign(**{column: values_of(param) for column, param in levels.items()})
    # Stations that differ only in their site share a level, and so they share its cuts.
    level = stations.groupby(list(stations.columns[1:]), sort=False).ngroup()
    keys["levels"] = stations[~level.duplicated()].assign(site=None)
    city = City(data.model_copy(update=keys), np.full((len(zones), len(sites)), np.inf))
    city.offered, city.usable = np.zeros_like(city.offered), np.zeros((2, *city.km.shape), bool)
    for (s, k, _), row in zip(offered, level, strict=True):
        city.offered[KINDS[k], city.sites[s], row] = True
    for z, k, s in links:
        i, j = city.zones[z], city.sites[s]
        city.usable[KINDS[k], i, j], city.km[i, j] = True, km[z, s]
    return city


def city_of(m: Any, data: JointSitingInstance) -> City:
    """`city_with`, for a model whose Params have the names that the formulation gives them."""
    levels = {name: m.component(name) for name in ("visits_per_day", "piles", "waiting_places")}
    numbers = {key for key, value in data if isinstance(value, int | float)}
    return city_with(
        data,
        m.links,
        vehicles=m.vehicles,
        km=m.km,
        cost_factor=m.cost_factor,
        levels={"build_cost": m.level_cost, **levels},
        **{key: m.component(key) for key in numbers - {"budget", "max_km"}},
    )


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
    longest_wait = city.queue(np.arange(len(city.capacity)), city.most_load(city.capacity))[0].max()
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
                least = _share(m, city, zone, other, longest_wait)
                yield m.divert[link] >= least - 1 + m.serve[link]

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
            # The line holds at every site with this level, and the solver would try those next.
            for other, k in city.sites.items():
                if city.offered[CHARGE, k, row]:
                    key = other, level, b
                    yield m.band_cost[key] >= slope * m.band_load[key] + intercept * m.in_band[key]
        # What lines cannot reach: a concave stretch, and the penalty on diverted drivers' waits.
        true = _queue_cost(city, layout, traffic, j, load)
        reached = max(modelled, slope * load + intercept) + m.extra_queue_cost[site].value
        if loads_are_true and true > reached + tolerance:
            costs = [cost for key, cost in m.band_cost.items() if key[0] == site]
            costs.append(m.extra_queue_cost[site])
            if true > sum(cost.value for cost in costs) + tolerance:  # an empty band may hold some
                yield sum(costs) >= true * (1 - _cheaper_only_if(m, city, layout, traffic, j))


def _queue_cost(city: City, layout: Layout, traffic: Traffic, j: int, load: float) -> float:
    """Site `j`'s true queueing cost at the model's own load, which an edit may have changed."""
    at = layout.level[CHARGE, :, j], np.array([load])
    diverted = traffic.diverted[0, layout.site[CHARGE, 0] == j].sum()
    return float((city.queue_cost(*at) + diverted * city.queue(*at)[0] * city.diversion_cost)[0])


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
