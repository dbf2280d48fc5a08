"""Plans as arrays, and the constraints that a plan must keep to have a cost at all."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from evplan.core import Bools, Ints, Plan, PlanValues, Violation, field_of_plan, position, validated
from evplan.models.joint_siting.arrays.city import KINDS, NONE, City
from evplan.models.joint_siting.instance import SitingPlan


@dataclass(frozen=True)
class Layout:
    """A batch of plans."""

    level: Ints
    """[kind, plan, site]: the level built, or NONE."""
    site: Ints
    """[kind, plan, zone]: the site used, or NONE."""

    @classmethod
    def empty(cls, city: City) -> "Layout":
        """One plan, with nothing built."""
        return cls(*(np.full((len(KINDS), 1, len(ids)), NONE) for ids in (city.sites, city.zones)))


def read_layout(city: City, plan: Plan) -> tuple[Layout, list[Violation]]:
    """A plan as a batch of one, and the constraints on its structure that it breaks."""
    given = validated(SitingPlan, plan, field_of_plan)
    layout, broken = Layout.empty(city), []
    level_ids = dict.fromkeys(city.level_ids, 0)
    for index, station in enumerate(given.stations):
        site = position(city.sites, station.site, "site", f"stations.{index}.site")
        position(level_ids, station.level, "level", f"stations.{index}.level")
        kind = KINDS[station.kind]
        layout.level[kind, 0, site] = level = city.level_row(site, kind, station.level)
        if level == NONE:
            where = f"site {station.site}, {station.kind} level {station.level}"
            broken.append(Violation("level_offered", where, 1.0))
    for name, times in Counter(station.site for station in given.stations).items():
        if times > 1:
            broken.append(Violation("one_station", f"site {name}", times - 1.0))

    built = {(station.site, station.kind) for station in given.stations}
    uses = np.zeros(city.vehicles.shape)
    for index, row in enumerate(given.assignment):
        zone = position(city.zones, row.zone, "zone", f"assignment.{index}.zone")
        for name, kind in KINDS.items():
            if (used := getattr(row, name)) is None:
                continue
            site = position(city.sites, used, "site", f"assignment.{index}.{name}")
            layout.site[kind, 0, zone] = site
            uses[kind, zone] += 1
            where = f"zone {row.zone}, {name} at site {used}"
            if (used, name) not in built:
                broken.append(Violation("station_open", where, 1.0))
            if np.isinf(city.km[zone, site]):
                broken.append(Violation("forbidden_pair", where, 1.0))
    kinds, zones, wrong = list(KINDS), list(city.zones), abs(uses - (city.vehicles > 0))
    for zone, kind in np.argwhere(wrong.T):
        where = f"zone {zones[zone]}, {kinds[kind]}"
        broken.append(Violation("assignment", where, float(wrong[kind, zone])))
    return layout, broken


def lost_stations(city: City, layout: Layout) -> Bools:
    """[kind, plan, site]: an existing station is gone, or is at another level that is no dearer."""
    lost = np.zeros(layout.level.shape, bool)
    kind, site = np.nonzero(city.required)
    level = layout.level[kind, :, site]
    lost[kind, :, site] = (level == NONE) | ~city.keeps_existing[
        kind[:, None], site[:, None], level
    ]
    return lost


def layout_of(city: City, values: PlanValues) -> Layout:
    """The layout that the model's `open` and `serve` variables describe."""
    layout = Layout.empty(city)
    for site, kind, level in values["open"]:
        k, j = KINDS[kind], city.sites[site]
        layout.level[k, 0, j] = city.level_row(j, k, level)
    for zone, kind, site in values["serve"]:
        layout.site[KINDS[kind], 0, city.zones[zone]] = city.sites[site]
    return layout


def plan_of(city: City, layout: Layout) -> Plan:
    """The first plan of a batch, in its JSON form."""
    kinds, sites = list(KINDS), [*city.sites, None]
    level, used = layout.level[:, 0], layout.site[:, 0]
    return {
        "stations": [
            {"site": sites[j], "kind": kinds[k], "level": city.level_ids[level[k, j]]}
            for j, k in np.argwhere(level.T != NONE)
        ],
        "assignment": [
            {"zone": zone, **{kind: sites[used[k, i]] for kind, k in KINDS.items()}}
            for zone, i in city.zones.items()
        ],
    }
