"""The instance as arrays, which the scorer, the search and the proof share."""

from collections import Counter
from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from evplan.core import (
    ROUNDING,
    Bools,
    Floats,
    Ints,
    Plan,
    PlanValues,
    Violation,
    excess,
    field_of_plan,
    position,
    validated,
)
from evplan.models import annuity
from evplan.models.joint_siting.instance import JointSitingInstance, SitingPlan
from evplan.models.toolkit.geography import distance_matrix, rows_by_id

# --------------------------------------------------------------------------------------------------
# The M/M/s/K queue of a charging station (equations 9 and 10).


def mmsk(
    arrivals_per_hour: Floats, service_hours: float, piles: ArrayLike, waiting_places: ArrayLike
) -> tuple[Floats, Floats]:
    """The mean wait in hours of those let in, and the share turned away.

    Adds one place to the system at a time, which needs no factorial, cannot overflow, and has no
    special case at a utilisation of 1.
    """
    offered = arrivals_per_hour * service_hours
    places = np.add(piles, waiting_places)
    full, waiting = np.ones_like(offered), np.zeros_like(offered)
    room = np.zeros_like(offered)  # 1 - full, kept apart so that overload loses no digits
    for n in range(1, int(np.max(places, initial=0)) + 1):
        grows = n <= places
        up, down = offered * full, np.minimum(n, piles)
        full = np.where(grows, up / (up + down), full)
        room = np.where(grows, down / (up + down), room)
        waiting = np.where(grows, waiting * room + (n - down) * full, waiting)
    let_in = arrivals_per_hour * room
    return np.divide(waiting, let_in, out=np.zeros_like(waiting), where=let_in > 0), full


# --------------------------------------------------------------------------------------------------
# The city: distances, demand, and the stations that could be built.


CHARGE, SWAP = 0, 1
KINDS = {"charge": CHARGE, "swap": SWAP}
NONE = -1
"""No site, or no level. Arrays by level end in an empty station, so NONE can index them."""


class City:
    """Arrays indexed by kind, zone, site and level (a row of the levels table).

    Loads and capacities are in vehicles, and costs are yearly unless they are build costs.
    """

    def __init__(self, data: JointSitingInstance, km: Floats | None = None) -> None:
        zones, levels = data.zones, data.levels
        self.data = data
        self.site_table = zones.assign(site=zones["zone"]) if data.sites is None else data.sites
        self.zones = rows_by_id(zones["zone"])
        self.sites = rows_by_id(self.site_table["site"])
        self.vehicles: Floats = zones[["charge_vehicles", "swap_vehicles"]].to_numpy(float).T
        self.km = distance_matrix(zones, self.site_table, data.distances) if km is None else km
        """[zone, site]; infinite where the pair is forbidden."""
        self.charge_hours = data.charge_min / 60
        self.visits_per_day = data.visits_per_year / 365
        """The visits that one vehicle makes in a day."""

        def by_level(column: str) -> Floats:
            return np.append(levels[column].fillna(0).to_numpy(float), 0.0)

        self.level_ids: list[str] = list(levels["level"])
        self.level_kind = levels["kind"].map(KINDS).to_numpy(int)
        self.capacity = by_level("visits_per_day") / self.visits_per_day
        self.piles = by_level("piles") * np.append(self.level_kind == CHARGE, False)
        self.waiting_places = by_level("waiting_places")
        repayment = annuity(data.discount_rate, data.life_years)
        self.yearly = repayment * (1 + data.operating_share)
        """The yearly cost of each unit of build cost (equations 1 to 4)."""
        self.diversion_cost = data.visits_per_year * data.diversion_weight * data.time_value
        """The penalty on a diverted vehicle for each hour that a visit takes (equation 14)."""
        only_at = levels["site"].map(self.sites).fillna(NONE).to_numpy(int)
        here = (only_at == NONE) | (only_at == np.arange(len(self.sites))[:, None])
        self.offered: Bools = np.stack(
            [here & (self.level_kind == kind) for kind in KINDS.values()]
        )
        """[kind, site, level]."""

        self.existing: Bools = np.zeros_like(self.offered)
        """[kind, site, level]: the stations that stand today."""
        for site, kind, level in self.existing_stations():
            k, j = KINDS[kind], self.sites[site]
            self.existing[k, j, self.level_row(j, k, level)] = True
        self.required: Bools = np.asarray(self.existing.any(axis=2))
        """[kind, site]: every plan has a station here."""
        price, factor = by_level("build_cost"), self.site_table["cost_factor"].to_numpy(float)
        paid = self.existing @ price[:-1]
        dearer = self.required[..., None] & (price[:-1] > paid[..., None])
        empty = ~self.existing.any(axis=2 if data.shared_sites else (0, 2), keepdims=True)
        self.keeps_existing: Bools = self.existing | dearer | empty
        """[kind, site, level]: the site is empty, or this is its station or a dearer level."""
        sunk = factor * paid
        self.build_cost: Floats = np.outer(factor, price)
        """[site, level]: what is still to pay, after an existing station's sunk cost."""
        self.build_cost[:, :-1] = (self.build_cost[:, :-1] - sunk[self.level_kind].T).clip(0)
        self.upkeep: Floats = repayment * data.operating_share * sunk
        """[kind, site]: the yearly cost of running what stands today."""

    def existing_stations(self) -> list[tuple[str, str, str]]:
        """The (site, kind, level) of each station that stands today."""
        table = self.data.existing
        rows = [] if table is None else table[["site", "kind", "level"]].to_numpy().tolist()
        return [(site, kind, level) for site, kind, level in rows]

    def km_too_far(self, km: Floats) -> Floats:
        """By how much each drive passes `max_km`. A forbidden pair counts as 0."""
        if self.data.max_km is None:
            return np.zeros(km.shape)
        return excess(np.where(np.isfinite(km), km, 0.0), self.data.max_km)

    @cached_property
    def usable(self) -> Bools:
        """[kind, zone, site]: the zone needs that kind, may use the site, and it can be built."""
        needs, buildable = self.vehicles > 0, np.asarray(self.offered.any(axis=2))
        return np.asarray(needs[:, :, None] & np.isfinite(self.km) & buildable[:, None, :])

    @cached_property
    def usable_km(self) -> Floats:
        """[kind, site, zone]: infinite where not `usable`. The decoder takes whole rows."""
        return np.ascontiguousarray(np.where(self.usable, self.km, np.inf).swapaxes(1, 2))

    @cached_property
    def nearest_first(self) -> Ints:
        """[site, rank]: the zones, in order of their distance."""
        return np.ascontiguousarray(self.km.T).argsort(axis=1, kind="stable")

    def only(self, offered: Bools, usable: Bools) -> "City":
        """The same city with fewer stations and links."""
        city = copy(self)
        city.offered = offered
        city.usable = self.usable & usable & np.asarray(offered.any(axis=2))[:, None]
        for name in ("most_diverted", "usable_km"):  # cached, and they depend on the links
            vars(city).pop(name, None)
        return city

    def within_limits(self) -> "City":
        """The same city without the stations and links that `existing` and `max_km` rule out."""
        if self.data.existing is None and self.data.max_km is None:
            return self
        return self.only(self.offered & self.keeps_existing, self.km_too_far(self.km) == 0)

    def most_load(self, capacity: ArrayLike) -> Floats:
        """The load that proofs must allow a station. A limit below 1 may be passed by `ROUNDING`,
        which is much to a tiny station, and is all of a tiny zone.
        """
        fits = np.greater(capacity, 0) | ((self.vehicles > 0) & (self.vehicles <= ROUNDING)).any()
        return np.asarray(np.add(capacity, ROUNDING * (fits & np.less(capacity, 1))))

    def largest_capacity(self) -> Floats:
        """[kind, site]: the capacity of the largest level on offer."""
        return np.asarray(np.where(self.offered, self.capacity[:-1], 0).max(axis=2))

    def visit_costs(self, kind: int, km: Floats) -> dict[str, Floats]:
        """A vehicle's yearly costs of using a station `km` away, queues apart (11, 12, 17, 18)."""
        data = self.data
        price = data.charge_price if kind == CHARGE else data.swap_price
        hours = self.charge_hours if kind == CHARGE else 0.0
        costs = {
            "driving_time": km / data.speed_kmh * data.time_value,
            "charging_time": np.full_like(km, hours * data.time_value),
            "energy": (km * data.kwh_per_km + data.kwh_per_visit) * price,
        }
        return {name: cost * data.visits_per_year for name, cost in costs.items()}

    @cached_property
    def vehicle_cost(self) -> Floats:
        """[kind, zone, site]: the sum of `visit_costs`, meaningless where not `usable`."""
        km = np.where(np.isfinite(self.km), self.km, 0.0)
        return np.stack([sum(self.visit_costs(kind, km).values()) for kind in KINDS.values()])

    def queue(self, level: Ints, load: Floats) -> tuple[Floats, Floats]:
        """The wait in hours and the share turned away, at stations of these levels and loads."""
        wait, lost = np.zeros(load.shape), np.zeros(load.shape)
        queued = self.piles[level] > 0
        wait[queued], lost[queued] = mmsk(
            load[queued] * self.visits_per_day / self.data.open_hours,
            self.charge_hours,
            self.piles[level[queued]],
            self.waiting_places[level[queued]],
        )
        return wait, lost

    def queue_cost(self, level: Ints, load: Floats) -> Floats:
        """The yearly cost of waiting and of being turned away, at the same stations."""
        (wait, lost), data = self.queue(level, load), self.data
        return load * data.visits_per_year * (wait * data.time_value + lost * data.lost_visit_cost)

    def diverted_share(self, charge_km: ArrayLike, swap_km: ArrayLike, wait: ArrayLike) -> Floats:
        """The share of a zone's swap vehicles that charge instead (equations 5 to 8)."""
        to_swap = np.divide(swap_km, self.data.speed_kmh)
        to_charge = np.divide(charge_km, self.data.speed_kmh) + np.add(wait, self.charge_hours)
        with np.errstate(over="ignore"):
            return np.asarray(np.clip(to_swap / np.maximum(to_charge, 1e-300) - 1, 0, 1))

    @cached_property
    def most_diverted(self) -> Floats:
        """[kind, zone, site]: the largest share that can divert when the zone uses this station."""
        nearest_charge = np.where(self.usable[CHARGE], self.km, np.inf).min(axis=1, keepdims=True)
        swap_km = np.where(self.usable[SWAP], self.km, 0.0)
        to = self.diverted_share(self.km, swap_km.max(axis=1, keepdims=True), 0.0)
        away = self.diverted_share(nearest_charge, swap_km, 0.0)
        return np.stack([to, away]) * self.usable

    @cached_property
    def unavoidable_cost(self) -> float:
        """The energy and charging time that vehicles would need at no distance and with no queue,
        and the upkeep of the existing stations.

        A swap vehicle that might divert counts at whichever kind of station is cheaper.
        """
        each = [sum(self.visit_costs(kind, np.zeros(1)).values()) for kind in KINDS.values()]
        diverted = self.most_diverted[SWAP].max(axis=1)
        swapping = (1 - diverted) * each[SWAP] + diverted * np.minimum(each[SWAP], each[CHARGE])
        visits = self.vehicles[CHARGE] * each[CHARGE] + self.vehicles[SWAP] * swapping
        return float(visits.sum() + self.upkeep.sum())

    def never_diverted(self, kind: int) -> Floats:
        """[zone]: the vehicles that use this kind of station under every plan."""
        staying = 1 - self.most_diverted[SWAP].max(axis=1) if kind == SWAP else 1
        return np.asarray(self.vehicles[kind] * staying)

    def least_load(self, kind: int) -> float:
        """The fewest vehicles that can use this kind of station."""
        return float(self.never_diverted(kind).sum())

    def stations(self) -> dict[tuple[str, str, str], tuple[int, int, int]]:
        """Each (site, kind, level) on offer, with its position in `offered`."""
        kinds, sites = list(KINDS), list(self.sites)
        return {
            (sites[j], kinds[k], self.level_ids[row]): (k, j, row)
            for k, j, row in np.argwhere(self.offered).tolist()
        }

    def station_columns(self) -> dict[str, dict[tuple[str, str, str], float]]:
        """Each numeric column of the levels table, by (site, kind, level). A blank is 0."""
        rows = {key: row for key, (_, _, row) in self.stations().items()}
        table = self.data.levels[["build_cost", "visits_per_day", "piles", "waiting_places"]]
        columns = table.astype(float).fillna(0).to_dict("list").items()
        return {str(name): {key: each[n] for key, n in rows.items()} for name, each in columns}

    def distances(self) -> dict[tuple[str, str], float]:
        """The km of each (zone, site) that is not forbidden."""
        zones, sites, allowed = list(self.zones), list(self.sites), np.isfinite(self.km)
        pairs = ((zones[i], sites[j]) for i, j in np.argwhere(allowed).tolist())
        return dict(zip(pairs, self.km[allowed].tolist(), strict=True))

    def links(self, among: Bools | None = None) -> dict[tuple[str, str, str], tuple[int, int, int]]:
        """Each (zone, kind, site) in the mask `among`, or in `usable`, with its position there."""
        kinds, zones, sites = list(KINDS), list(self.zones), list(self.sites)
        at = np.argwhere(self.usable if among is None else among).tolist()
        return {(zones[i], kinds[k], sites[j]): (k, i, j) for k, i, j in at}

    def diverting_links(self) -> dict[tuple[str, str, str], float]:
        """Each link on which vehicles might divert, with the largest share that can."""
        some = self.most_diverted > 0
        return dict(zip(self.links(some), self.most_diverted[some].tolist(), strict=True))

    def level_row(self, site: int, kind: int, level: str) -> int:
        """The row of the level with this id that is offered at the site, or NONE."""
        rows = np.flatnonzero(self.offered[kind, site])
        return next((int(row) for row in rows if self.level_ids[row] == level), NONE)


# --------------------------------------------------------------------------------------------------
# Plans as arrays, and the constraints that a plan must keep to have a cost at all.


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
    shared = city.data.shared_sites
    places = (f"{each.site}, {each.kind}" if shared else each.site for each in given.stations)
    for name, times in Counter(places).items():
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
