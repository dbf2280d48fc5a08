"""Joint siting: where to build charging and swap stations, and how large.

Zhang, Yan, Zhang and Zhang, CMES, 2022. Equation numbers are the paper's.

Queues and diversion are nonlinear, so `build` is a relaxation: it never overstates a plan's cost.
`cuts` tightens it around each plan found, until the model's cost is the true one. Loads are in
vehicles, and costs are yearly.
"""

from collections import defaultdict
from typing import Any

import numpy as np
import pyomo.environ as pyo

from evplan.models._rows import row
from evplan.models.joint_siting._city import CHARGE, KINDS, SWAP, City
from evplan.models.joint_siting._congestion import bands
from evplan.models.joint_siting._cuts import diversion_cuts, queue_cuts, solved_traffic
from evplan.models.joint_siting._schema import JointSitingInstance


def build(data: JointSitingInstance) -> pyo.ConcreteModel:
    """The MILP relaxation of one instance."""
    return model_of(City(data))


def model_of(city: City) -> pyo.ConcreteModel:
    """`exact` comes in here, with a city cleared of what no good plan can use."""
    data = city.data
    zone, site = city.zones, city.sites  # id -> row of the arrays
    stations, links = city.stations(), city.links()  # index -> position in the arrays
    vehicles = city.vehicles.tolist()  # Pyomo is slow with numpy's numbers
    levels_at, zones_near, sites_near = defaultdict(list), defaultdict(list), defaultdict(list)
    for s, k, level in stations:
        levels_at[s, k].append(level)
    for z, k, s in links:
        zones_near[s, k].append(z)
        sites_near[z, k].append(s)

    m = pyo.ConcreteModel("joint-siting")
    m._city = city  # so that `cuts` uses the very same

    m.zones = pyo.Set(initialize=list(zone))
    m.sites = pyo.Set(initialize=list(site))
    m.kinds = pyo.Set(initialize=list(KINDS))
    m.stations = pyo.Set(dimen=3, initialize=list(stations), doc="(site, kind, level) on offer")
    m.links = pyo.Set(dimen=3, initialize=list(links), doc="(zone, kind, site) that may be used")
    m.diverting = pyo.Set(
        dimen=3,
        initialize=[link for link, at in links.items() if city.most_diverted[at] > 0],
        doc="the links on which some drivers might charge instead of swapping",
    )

    m.open = pyo.Var(m.stations, within=pyo.Binary, doc="1 if built (24, 25)")
    m.serve = pyo.Var(m.links, within=pyo.Binary, doc="1 if the zone uses the station (26)")
    m.divert = pyo.Var(
        m.diverting,
        within=pyo.NonNegativeReals,
        doc="the share of a zone's swap vehicles that leaves (swap) or joins (charge) a station",
    )

    def users(z: str, k: str, s: str) -> Any:
        """The zone's vehicles at one station (5, 6)."""
        own = vehicles[KINDS[k]][zone[z]] * m.serve[z, k, s]
        if (z, k, s) not in m.divert:
            return own
        diverted = vehicles[SWAP][zone[z]] * m.divert[z, k, s]
        return own + diverted if k == "charge" else own - diverted

    def built(s: str, k: str) -> Any:
        """1 if the site has a station of this kind."""
        return sum(m.open[s, k, level] for level in levels_at[s, k])

    def room(s: str, k: str) -> Any:
        """The capacity built at a site, which need never be more than the whole fleet."""
        capacity = np.minimum(city.capacity, city.vehicles.sum())
        return sum(capacity[stations[s, k, lv][2]] * m.open[s, k, lv] for lv in levels_at[s, k])

    @m.Expression(m.sites, m.kinds)
    def station_load(m: Any, s: str, k: str) -> Any:
        """The vehicles that use a station."""
        return sum(users(z, k, s) for z in zones_near[s, k])

    m.build_cost = pyo.Expression(
        expr=sum(city.build_cost[j, n] * m.open[key] for key, (_, j, n) in stations.items())
    )

    @m.Constraint(m.sites)
    def one_station(m: Any, s: str) -> Any:
        """A site holds at most one station (20)."""
        return row(built(s, "charge") + built(s, "swap") <= 1)

    @m.Constraint(m.zones, m.kinds)
    def assignment(m: Any, z: str, k: str) -> Any:
        """A zone uses one station of each kind that it needs."""
        needed = int(vehicles[KINDS[k]][zone[z]] > 0)
        return row(sum(m.serve[z, k, s] for s in sites_near[z, k]) == needed)

    @m.Constraint(m.links)
    def station_open(m: Any, z: str, k: str, s: str) -> Any:
        """A zone can use only a station that is built (21, 22)."""
        return m.serve[z, k, s] <= built(s, k)

    @m.Constraint(m.sites, m.kinds)
    def capacity(m: Any, s: str, k: str) -> Any:
        """A station takes no more than its level allows (Table 1)."""
        return m.station_load[s, k] <= room(s, k) if zones_near[s, k] else pyo.Constraint.Skip

    @m.Constraint(m.kinds)
    def total_capacity(m: Any, k: str) -> Any:
        """Implied by the rows above, but a knapsack from which the solver draws strong cuts."""
        least = city.least_load(KINDS[k]) * (1 - 1e-9)
        return row(sum(room(s, k) for s in m.sites) >= least)

    if data.budget is not None and stations:
        m.budget = pyo.Constraint(expr=m.build_cost <= data.budget, doc="What may be spent (23).")

    # Diversion, relaxed: any share up to the most that distances allow (7, 8).

    @m.Constraint(m.diverting)
    def most_diverted(m: Any, z: str, k: str, s: str) -> Any:
        """Drivers divert only from and to their zone's own stations."""
        return m.divert[z, k, s] <= city.most_diverted[links[z, k, s]] * m.serve[z, k, s]

    def diverted(z: str, k: str) -> Any:
        return sum(m.divert[z, k, s] for s in sites_near[z, k] if (z, k, s) in m.divert)

    @m.Constraint(m.zones)
    def diversion_balance(m: Any, z: str) -> Any:
        """Those who do not swap, charge."""
        return row(diverted(z, "charge") == diverted(z, "swap"))

    _add_queues(m, city)

    @m.Objective(sense=pyo.minimize)
    def objective(m: Any) -> Any:
        """Stations, visits, the penalty for charging instead of swapping, and queues (15 to 19)."""
        visits = sum(city.vehicle_cost.item(at) * users(*link) for link, at in links.items())
        delay = sum(vehicles[SWAP][i] * diverted(z, "charge") for z, i in zone.items())
        penalty = city.diversion_cost * city.charge_hours * delay
        queues = sum(m.band_cost.values()) + sum(m.extra_queue_cost.values())
        return city.yearly * m.build_cost + visits + penalty + queues

    return m


def _add_queues(m: pyo.ConcreteModel, city: City) -> None:
    """The cost of waiting and of being turned away, bounded from below by lines (9, 10, 13).

    Each level's loads are split into bands, in which the cost is close to convex. A level that
    cannot be overloaded has one band.
    """
    band_of, bands_at, bands_in = {}, defaultdict(list), defaultdict(list)
    for (s, _, level), (kind, _, n) in city.stations().items():
        if kind == CHARGE and city.piles.any():
            for b, band in enumerate(bands(city, n)):
                band_of[s, level, b] = band
                bands_at[s].append((s, level, b))
                bands_in[s, level].append(b)

    m.bands = pyo.Set(dimen=3, initialize=list(band_of), doc="(site, level, band)")
    m.queue_sites = pyo.Set(initialize=list(bands_at))

    m.in_band = pyo.Var(m.bands, within=pyo.Binary, doc="1 if the station's load is in this band")
    m.band_load = pyo.Var(m.bands, within=pyo.NonNegativeReals, doc="the load if so, else 0")
    m.band_cost = pyo.Var(m.bands, within=pyo.NonNegativeReals, doc="the cost if so, else 0")
    m.extra_queue_cost = pyo.Var(m.queue_sites, within=pyo.NonNegativeReals, doc="left to cuts")

    @m.Constraint(list(bands_in))
    def one_band(m: Any, s: str, level: str) -> Any:
        """A built station is in one of its level's bands."""
        return sum(m.in_band[s, level, b] for b in bands_in[s, level]) == m.open[s, "charge", level]

    @m.Constraint(m.queue_sites)
    def load_in_band(m: Any, s: str) -> Any:
        """That band carries the station's load."""
        return sum(m.band_load[key] for key in bands_at[s]) == m.station_load[s, "charge"]

    @m.Constraint(m.bands)
    def band_top(m: Any, *key: Any) -> Any:
        """The load is at most the band's highest..."""
        return m.band_load[key] <= band_of[key].high * m.in_band[key]

    @m.Constraint([key for key, band in band_of.items() if band.low > 0])
    def band_bottom(m: Any, *key: Any) -> Any:
        """...and at least its lowest."""
        return m.band_load[key] >= band_of[key].low * m.in_band[key]

    @m.Constraint(
        [(*key, n) for key, band in band_of.items() for n in range(len(band.first_lines))]
    )
    def congestion(m: Any, s: str, level: str, b: int, n: int) -> Any:
        """The cost lies above each line, which the band's binary switches off."""
        key = s, level, b
        slope, intercept = band_of[key].first_lines[n]
        return m.band_cost[key] >= slope * m.band_load[key] + intercept * m.in_band[key]


def cuts(m: pyo.ConcreteModel, data: JointSitingInstance) -> list[Any]:
    """Rows that the solved model breaks and that every plan, at its true cost, keeps."""
    layout, traffic = solved_traffic(m, m._city)
    diversion = list(diversion_cuts(m, m._city, layout, traffic))
    return [*diversion, *queue_cuts(m, m._city, layout, traffic, loads_are_true=not diversion)]
