"""The judge of joint-siting plans, one at a time or a population at once."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from evplan.core import Floats, Ints, Plan, Score, Violation, excess
from evplan.models import Scorer
from evplan.models.joint_siting.arrays import (
    CHARGE,
    KINDS,
    NONE,
    SWAP,
    City,
    Layout,
    lost_stations,
    read_layout,
)
from evplan.models.joint_siting.model import JointSitingModel
from evplan.models.toolkit.geography import drive_measures, spread_measures


def totals(site: Ints, amount: Floats, sites: int) -> Floats:
    """[plan, site]: the sum of `amount` over the zones that `site[plan, zone]` sends there."""
    cell = np.arange(len(site))[:, None] * sites + site
    served = site != NONE
    weights = np.broadcast_to(amount, site.shape)[served]
    sums = np.bincount(cell[served], weights, minlength=len(site) * sites)
    return sums.reshape(-1, sites).astype(float)


class Traffic:
    """Who goes where under a batch of plans, and what it costs. It holds their quantities."""

    def __init__(self, city: City, layout: Layout) -> None:
        data, level, site = city.data, layout.level, layout.site
        sites = len(city.sites)
        km = city.km[np.arange(len(city.zones)), site]
        self.km: Floats = np.where((site != NONE) & (km < np.inf), km, 0.0)
        """[kind, plan, zone]."""

        def at_charging_station(values: Floats) -> Floats:
            return np.take_along_axis(values, site[CHARGE], axis=1)

        own_load = totals(site[CHARGE], city.vehicles[CHARGE], sites)
        self.own_wait, self.lost = city.queue(level[CHARGE], own_load)
        share = city.diverted_share(
            self.km[CHARGE], self.km[SWAP], at_charging_station(self.own_wait)
        )
        self.diverted_share: Floats = share * (site[CHARGE] != NONE)
        """[plan, zone]."""
        self.diverted: Floats = self.diverted_share * city.vehicles[SWAP]
        users = np.stack(
            [city.vehicles[CHARGE] + self.diverted, city.vehicles[SWAP] - self.diverted]
        )
        self.users: Floats = users
        """[kind, plan, zone]: the vehicles that drive to each kind of station."""
        self.load: Floats = np.stack([totals(site[k], users[k], sites) for k in KINDS.values()])
        """[kind, plan, site], in vehicles."""
        self.wait = self.own_wait
        if self.diverted.any():
            self.wait, self.lost = city.queue(level[CHARGE], self.load[CHARGE])

        self.build_cost: Floats = city.build_cost[np.arange(sites), level].sum(axis=(0, 2))
        self.terms = {"stations": city.yearly * self.build_cost + city.upkeep.sum()}
        for kind in KINDS.values():
            for name, cost in city.visit_costs(kind, self.km[kind]).items():
                self.terms[name] = self.terms.get(name, 0.0) + (users[kind] * cost).sum(axis=1)
        visits = self.load[CHARGE] * data.visits_per_year
        delay = (self.diverted * (at_charging_station(self.wait) + city.charge_hours)).sum(axis=1)
        self.terms |= {
            "waiting_time": (visits * self.wait).sum(axis=1) * data.time_value,
            "lost_visits": (visits * self.lost).sum(axis=1) * data.lost_visit_cost,
            "diversion": delay * city.diversion_cost,
        }
        self.objective: Floats = np.sum(list(self.terms.values()), axis=0)

        self.overload = excess(self.load, city.capacity[level])
        self.overspend = excess(self.build_cost, np.inf if data.budget is None else data.budget)

    @cached_property
    def station_load(self) -> Floats:
        """[plan, (site, kind)]."""
        return self.load.transpose(1, 2, 0).reshape(len(self.objective), -1)

    @cached_property
    def drive_km(self) -> Floats:
        """[plan, (zone, kind)]."""
        return self.km.transpose(1, 2, 0).reshape(len(self.objective), -1)


class JointSitingScorer(Scorer):
    """Scores a plan with the true queues and diversion."""

    model: JointSitingModel

    def score(self, plan: Plan) -> Score:
        city = self.model.city
        layout, broken = read_layout(city, plan)
        if broken:
            return Score(violations=broken)
        traffic, kinds, sites = Traffic(city, layout), list(KINDS), list(city.sites)
        for kind, site in np.argwhere(traffic.overload[:, 0]):
            visits = float(traffic.overload[kind, 0, site] * city.visits_per_day)
            broken.append(Violation("capacity", f"site {sites[site]}, {kinds[kind]}", visits))
        if traffic.overspend[0]:
            broken.append(Violation("budget", "all stations", float(traffic.overspend[0])))
        zones, too_far = list(city.zones), city.km_too_far(traffic.km[:, 0])
        for kind, zone in np.argwhere(too_far):
            where = f"zone {zones[zone]}, {kinds[kind]}"
            broken.append(Violation("max_km", where, float(too_far[kind, zone])))
        for kind, site in np.argwhere(lost_stations(city, layout)[:, 0]):
            broken.append(Violation("existing", f"site {sites[site]}, {kinds[kind]}", 1.0))
        built = (layout.level != NONE).sum(axis=(1, 2))
        return Score(
            objective=float(traffic.objective[0]),
            terms={name: float(cost[0]) for name, cost in traffic.terms.items()},
            measures={
                "charging_stations": int(built[CHARGE]),
                "swap_stations": int(built[SWAP]),
                "build_cost": float(traffic.build_cost[0]),
                **drive_measures(traffic.km, traffic.users),
                **spread_measures(city.data.zones, traffic.km.T, traffic.users.T),
                "vehicles": float(city.vehicles.sum()),
                "diverted_vehicles": float(traffic.diverted.sum()),
                "unavoidable_cost": city.unavoidable_cost,
            },
            violations=broken,
        )

    def quantities(self, plans: Sequence[Plan]) -> Traffic:
        layouts = [read_layout(self.model.city, plan)[0] for plan in plans]
        level, site = np.hstack([x.level for x in layouts]), np.hstack([x.site for x in layouts])
        return Traffic(self.model.city, Layout(level, site))
