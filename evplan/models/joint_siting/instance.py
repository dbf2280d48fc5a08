"""The input and the plan."""

from collections.abc import Iterator
from typing import Annotated, ClassVar, Literal

import pandas as pd
from pydantic import Field

from evplan.core import Amount, Count, Currency, Id, Number, Positive, Share, Strict, suggest
from evplan.instances import Instance
from evplan.models.toolkit.geography import (
    DISTANCES,
    ROADS,
    SPREAD,
    distance_warnings,
    place_faults,
    road_faults,
    unknown_sites,
)
from evplan.models.toolkit.sizes import MOST_ZONES, pair_warnings
from evplan.tables import Fault, Table

Kind = Literal["charge", "swap"]


class Zone(Strict):
    zone: Id
    """The zone's id."""
    x_km: Number | None = None
    """Easting in km. Not needed with lon and lat, or with a distances table."""
    y_km: Number | None = None
    """Northing in km. Not needed with lon and lat, or with a distances table."""
    charge_vehicles: Amount
    """Vehicles that can only charge."""
    swap_vehicles: Amount
    """Vehicles that can swap."""
    cost_factor: Amount = 1.0
    """Multiplies the build cost here, when the zones are also the sites. Blank is 1."""
    spread_km: Amount | None = None
    """The mean distance from the zone's points to its centre, in km. Only reports use it."""
    farthest_km: Amount | None = None
    """The longest such distance, in km. Only reports use it."""


class Site(Strict):
    site: Id
    """The site's id."""
    x_km: Number | None = None
    """Easting in km. Not needed with lon and lat, or with a distances table."""
    y_km: Number | None = None
    """Northing in km. Not needed with lon and lat, or with a distances table."""
    cost_factor: Amount = 1.0
    """Multiplies the build cost here. Blank is 1."""


class Level(Strict):
    kind: Kind
    """charge or swap."""
    level: Id
    """The level's id."""
    build_cost: Amount
    """The cost of building one station."""
    visits_per_day: Amount
    """The most visits that the station can take in a day."""
    piles: Annotated[Count, Field(ge=1, le=2000)] | None = None
    """Charging piles, for the queue. Blank is no queue."""
    waiting_places: Annotated[Count, Field(le=2000)] | None = None
    """Places to wait for a pile. Blank is no queue."""
    site: Id | None = None
    """The only site where this level is offered. Blank is every site."""


class ExistingStation(Strict):
    site: Id
    """The site where the station stands."""
    kind: Kind
    """charge or swap."""
    level: Id
    """Its level today, from the levels table."""


_EXISTING = Table(ExistingStation, key=("site", "kind"))


class JointSitingInstance(Instance):
    """A city's demand, its candidate sites and the stations on offer."""

    problem: ClassVar[str] = "joint-siting"

    zones: Annotated[pd.DataFrame, Table(Zone, key=("zone",), located=True, if_given=SPREAD)]
    """A table with a row for each zone of demand."""
    sites: Annotated[pd.DataFrame | None, Table(Site, key=("site",), located=True)] = None
    """A table of candidate sites. Optional: without it, every zone is a site."""
    distances: Annotated[pd.DataFrame | None, DISTANCES] = None
    """A table of drives, in place of straight lines. Optional. A missing pair is forbidden."""
    roads: Annotated[pd.DataFrame | None, ROADS] = None
    """A table of roads to draw on the maps. Optional. It changes no distance."""
    levels: Annotated[pd.DataFrame, Table(Level, key=("kind", "level", "site"))]
    """A table with a row for each size of station."""
    existing: Annotated[pd.DataFrame | None, _EXISTING] = None
    """A table of stations that stand already. Optional. Each is kept or enlarged."""
    max_km: Amount | None = None
    """The longest drive from a zone to its station, in km. Optional."""
    shared_sites: bool | None = None
    """true lets one site hold both a charging and a swap station. Optional: false."""
    discount_rate: Share
    """Yearly interest on the investment, from 0 to 1."""
    life_years: Positive
    """Years over which a station is paid off."""
    operating_share: Amount
    """Yearly operating cost, as a share of the yearly payment on the build cost."""
    budget: Amount | None = None
    """The most that all the stations may cost to build. Optional."""
    speed_kmh: Positive
    """Driving speed, in km/h."""
    time_value: Amount
    """The cost of an hour of a driver's time."""
    visits_per_year: Positive
    """Visits that one vehicle makes in a year."""
    kwh_per_km: Amount
    """Energy used in driving to a station, in kWh a km."""
    kwh_per_visit: Amount
    """Energy taken on a visit, in kWh."""
    charge_price: Amount
    """The price of a kWh at a charging station."""
    swap_price: Amount
    """The price of a kWh at a swap station."""
    charge_min: Amount
    """The mean length of a charge, in minutes."""
    open_hours: Annotated[Positive, Field(le=24)]
    """Hours of the day over which visits arrive."""
    lost_visit_cost: Amount
    """The penalty for each driver whom a full station turns away."""
    diversion_weight: Amount
    """Multiplies the time that swap drivers lose when they charge instead, as a penalty."""
    currency: Currency | None = None
    """The unit of money, such as "EUR", which reports show beside it. Nothing is converted."""

    def cross_checks(self) -> Iterator[Fault]:
        places = {"zones": self.zones} | ({} if self.sites is None else {"sites": self.sites})
        yield from place_faults(places, self.distances)
        yield from road_faults(self.roads, *places.values())
        yield from unknown_sites("levels", self.levels["site"], places)
        yield from _conflicting_levels(self.levels)
        if self.existing is not None:
            strangers = list(unknown_sites("existing", self.existing["site"], places))
            yield from strangers or _levels_not_offered(self.existing, self.levels)
            twice = self.existing["site"].duplicated() & (not self.shared_sites)
            for row in twice[twice].index:
                fault = f"site {self.existing['site'][row]} already has a station of the other kind"
                yield Fault(
                    "existing", row, "site", f"{fault}. Set shared_sites = true, or keep one."
                )

    def plausibility_checks(self) -> Iterator[Fault]:
        sites = self.zones if self.sites is None else self.sites
        yield from pair_warnings(len(self.zones), len(sites), MOST_ZONES**2)
        # In a facility-location benchmark a km stands for a cost, and time has no value.
        if self.time_value or self.zones["x_km"].notna().all():
            yield from distance_warnings(self.zones, self.sites, self.distances)


def _conflicting_levels(levels: pd.DataFrame) -> Iterator[Fault]:
    given = levels.notna()
    everywhere = {tuple(row) for row in levels.loc[~given["site"], ["kind", "level"]].to_numpy()}
    for row, (kind, level) in enumerate(levels[["kind", "level"]].to_numpy()):
        piles, places, site = (given[name][row] for name in ("piles", "waiting_places", "site"))
        if kind == "charge" and piles != places:
            cure = "a queue needs piles and waiting_places (which may be 0). Give both or neither."
            yield Fault("levels", row, "waiting_places" if piles else "piles", cure)
        if site and (kind, level) in everywhere:
            cure = f"{kind} level '{level}' is offered at every site. Give this one its own id."
            yield Fault("levels", row, "level", cure)


def _levels_not_offered(existing: pd.DataFrame, levels: pd.DataFrame) -> Iterator[Fault]:
    for row, (site, kind, level) in enumerate(existing[["site", "kind", "level"]].to_numpy()):
        of_kind = levels[levels["kind"] == kind]
        here = of_kind.loc[of_kind["site"].isna() | (of_kind["site"] == site), "level"].tolist()
        if not here:
            fault = f"the levels table offers no {kind} station at site {site}. Add its level."
            yield Fault("existing", row, "kind", fault)
        elif level not in here:
            fault = f"the levels table offers no {kind} level '{level}' at site {site}."
            yield Fault("existing", row, "level", f"{fault} {suggest(level, here)}")


class Station(Strict):
    site: Id
    kind: Kind
    level: Id


class Assignment(Strict):
    zone: Id
    charge: Id | None = None
    swap: Id | None = None


class SitingPlan(Strict):
    """A plan in its JSON form."""

    stations: list[Station]
    """A list of objects with a site, a kind and a level."""
    assignment: list[Assignment]
    """A list of objects with a zone and its charge and swap sites."""
