"""The keys and tables of an instance, the form of a plan, and the checks of its typical day."""

import math
from collections.abc import Iterator
from itertools import product
from typing import Annotated, ClassVar

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field

from evplan.core import (
    Amount,
    Count,
    Currency,
    Floats,
    Id,
    Number,
    Positive,
    Share,
    Strict,
    as_list,
    suggest,
)
from evplan.instances import Instance
from evplan.models.bilevel_allocation.feeder import feeder_faults
from evplan.models.toolkit.geography import (
    DISTANCES,
    ROADS,
    SPREAD,
    distance_matrix,
    distance_warnings,
    place_faults,
    road_faults,
    unknown_ids,
)
from evplan.models.toolkit.sizes import MOST_SITES, ZONES_A_SITE, pair_warnings
from evplan.tables import Fault, Table
from evplan.tables.time_labels import clock_minutes

Fraction = Annotated[Share, Field(gt=0)]


class Zone(Strict):
    zone: Id
    """The zone's id."""
    x_km: Number | None = None
    """Easting in km. Not needed with lon and lat, or with a distances table."""
    y_km: Number | None = None
    """Northing in km. Not needed with lon and lat, or with a distances table."""
    demand_kw: Amount
    """Charging demand at a charging share of 1, in kW."""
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
    bus: Id
    """The bus that would feed it."""
    line_km: Amount
    """The length of the line to that bus, in km."""
    fixed_cost: Amount
    """The cost of opening the site."""
    land_cost_per_set: Amount
    """The cost of land for each set of chargers."""
    wait_min: Amount
    """The expected wait at the site, in minutes."""
    markup: Number
    """Added to the selling price of a kWh here. It may be negative."""
    max_sets: Annotated[Count, Field(le=1000)]
    """The most sets of chargers that fit."""


class Hour(Strict):
    hour: Id
    """The row's id, such as 7 or 07:15."""
    charging_share: Amount
    """Charging demand in this hour, as a share of demand_kw."""
    load_share: Amount
    """Other load in this hour, as a share of each bus's."""
    buy_price: Number
    """What the investor pays for a kWh."""
    sell_price: Number
    """What drivers pay for a kWh."""


class Bus(Strict):
    bus: Id
    """The bus's id."""
    load_kw: Number
    """Other load at a load share of 1, in kW."""
    load_kvar: Number
    """Its reactive part, in kvar."""
    max_kw: Amount | None = None
    """The most that can be connected here, in kW. Blank is no limit."""


class Branch(Strict):
    from_bus: Id
    """One end."""
    to_bus: Id
    """The other end. The direction does not matter."""
    r_ohm: Amount
    """Resistance, in ohms."""
    x_ohm: Amount
    """Reactance, in ohms."""
    max_kw: Amount | None = None
    """The most power at its sending end, in kW. Blank is no limit."""
    max_kva: Amount | None = None
    """The most apparent power at its sending end, in kVA. Blank is no limit."""
    by_current: bool = False
    """1 if max_kva stands for a current, so that it falls with the voltage below 1 pu."""


_BRANCHES = Table(Branch, key=("from_bus", "to_bus"), if_given=("max_kva", "by_current"))


class BilevelAllocationInstance(Instance):
    """An investor's candidate sites, the drivers' demand, and the feeder."""

    problem: ClassVar[str] = "bilevel-allocation"

    zones: Annotated[pd.DataFrame, Table(Zone, key=("zone",), located=True, if_given=SPREAD)]
    """A table with a row for each zone of demand."""
    sites: Annotated[pd.DataFrame, Table(Site, key=("site",), located=True)]
    """A table with a row for each candidate site."""
    distances: Annotated[pd.DataFrame | None, DISTANCES] = None
    """A table of drives, in place of straight lines. Optional. A missing pair is forbidden."""
    roads: Annotated[pd.DataFrame | None, ROADS] = None
    """A table of roads to draw on the maps. Optional. It changes no distance."""
    hours: Annotated[pd.DataFrame, Table(Hour, key=("hour",))]
    """A table with a row for each hour, or each part of an hour, of a typical day."""
    period_hours: Annotated[Positive, Field(le=24)] | None = None
    """The length of such a row, in hours. Optional: what ids such as 07:15 show, or else 1."""
    buses: Annotated[pd.DataFrame, Table(Bus, key=("bus",), located=True)]
    """A table with a row for each bus. With coordinates, the maps show the feeder."""
    branches: Annotated[pd.DataFrame, _BRANCHES]
    """A table with a row for each branch. They must form one tree for each substation."""
    substations: Annotated[list[Id], BeforeValidator(as_list), Field(min_length=1)]
    """The buses that feed the grid, such as ["1", "2"]."""
    base_kv: Positive
    """The nominal line-to-line voltage, in kV."""
    substation_pu: Positive
    """The voltage at the substations, per unit."""
    min_pu: Amount
    """The lowest voltage allowed, per unit."""
    max_pu: Positive
    """The highest voltage allowed, per unit."""
    simultaneous_rate: Share
    """The share of a bus's peak load that coincides with charging, from 0 to 1."""
    set_kw: Positive
    """The output of one set of chargers, in kW."""
    efficiency: Fraction
    """A set's output over what it draws, up to 1."""
    buy_losses: bool | None = None
    """true if the investor also buys the energy that the sets lose. Optional: false."""
    power_factor: Fraction
    """A set's lagging power factor, up to 1."""
    set_cost: Amount
    """The cost of one set."""
    set_cost_quadratic: Amount
    """A further cost for the square of a site's sets."""
    operating_cost_per_set: Amount
    """The yearly cost of running one set."""
    line_cost_per_km: Amount
    """The cost of a km of line."""
    discount_rate: Share
    """Yearly interest on the investment, from 0 to 1."""
    life_years: Positive
    """Years over which a station is paid off."""
    line_life_years: Positive
    """Years over which a line is paid off."""
    annual_budget: Amount | None = None
    """The most that stations and lines may cost a year. Optional."""
    currency: Currency | None = None
    """The unit of money, such as "EUR", which reports show beside it. Nothing is converted."""
    speed_kmh: Positive
    """Driving speed, in km/h."""
    time_value: Amount
    """What an hour of a driver's time costs the investor."""
    kwh_per_visit: Positive
    """Energy taken on a visit, in kWh."""
    tolerance_min: Amount
    """The drive and wait that a driver accepts, in minutes."""
    gain_exponent: Share
    """Prospect theory's exponent for time saved, from 0 to 1."""
    loss_exponent: Share
    """Prospect theory's exponent for time lost, from 0 to 1."""
    loss_aversion: Amount
    """How many times more a loss weighs than a gain."""

    def row_hours(self) -> float:
        """How long a row of the hours table lasts."""
        return self.period_hours or stated_hours(self.hours["hour"]) or 1.0

    def bought_per_kwh(self) -> float:
        """The kWh that the investor buys for each one sold."""
        return 1 / self.efficiency if self.buy_losses else 1.0

    def branch_ratings(self, column: str) -> Floats:
        """By branch, `max_kw` or `max_kva`, which is infinite where there is no limit."""
        return self.branches.reindex(columns=[column])[column].fillna(math.inf).to_numpy(float)

    def trip_km(self) -> dict[tuple[str, str], float]:
        """The drive for each (zone, site) that is not forbidden."""
        km = distance_matrix(self.zones, self.sites, self.distances).ravel().tolist()
        trips = product(self.zones["zone"], self.sites["site"])
        return {trip: far for trip, far in zip(trips, km, strict=True) if far < math.inf}

    def branch_names(self) -> "pd.Series[str]":
        """Such as "1 to 2", in the order of the table."""
        return self.branches["from_bus"] + " to " + self.branches["to_bus"]

    def cross_checks(self) -> Iterator[Fault]:
        buses = list(self.buses["bus"])
        yield from place_faults({"zones": self.zones, "sites": self.sites}, self.distances)
        yield from road_faults(self.roads, self.zones, self.sites)
        yield from day_faults(self.hours["hour"], self.row_hours(), self.period_hours)
        strangers = [
            *unknown_ids("sites", self.sites["bus"], buses, "buses"),
            *unknown_ids("branches", self.branches["from_bus"], buses, "buses"),
            *unknown_ids("branches", self.branches["to_bus"], buses, "buses"),
        ]
        for bus in (bus for bus in self.substations if bus not in buses):
            fault = f"bus '{bus}' is not in the buses table. {suggest(bus, buses)}"
            strangers.append(Fault.of_key("substations", fault))
        yield from strangers or feeder_faults(self)

    def plausibility_checks(self) -> Iterator[Fault]:
        yield from pair_warnings(len(self.zones), len(self.sites), ZONES_A_SITE * MOST_SITES**2)
        yield from distance_warnings(self.zones, self.sites, self.distances)
        yield from day_warnings(len(self.hours), self.row_hours())


class AllocationPlan(Strict):
    sets: dict[Id, Count]
    """An object that gives the sets at each site. A site that is absent has none."""


# --------------------------------------------------------------------------------------------------
# How long a row of the `hours` table lasts.


_LONGEST_DAY = 25  # hours, when the clocks go back
_FEW = 4  # so few rows are chosen hours, such as the peaks, and no attempt at a whole day


def stated_hours(ids: "pd.Series[str]") -> float | None:
    """The length of a row, if ids such as 00:15 or 0.25 show it."""
    if (starts := _starts(ids)) is None or len(gaps := np.diff(np.unique(starts))) == 0:
        return None
    is_whole_day = len(ids) >= _FEW and np.allclose(gaps, 24 / len(ids))
    if is_whole_day:
        return 24 / len(ids)
    return float(gaps.min()) if gaps.min() < 0.999 or len(ids) > _LONGEST_DAY else None


def _starts(ids: "pd.Series[str]") -> Floats | None:
    """Hours since midnight. Ids such as 1, 2, 3 only count the rows."""
    if (minutes := clock_minutes(ids)) is not None:
        return minutes / 60
    hours = pd.to_numeric(ids.str.replace(",", "."), errors="coerce").to_numpy(float)
    if not ((hours >= 0) & (hours <= 24)).all():
        return None
    in_twelfths = np.allclose(hours * 12, (hours * 12).round(), atol=0.1)  # 0.15 is no quarter past
    return (hours * 12).round() / 12 if in_twelfths and (hours % 1).any() else None


def day_faults(
    ids: "pd.Series[str]", row_hours: float, period_hours: float | None
) -> Iterator[Fault]:
    """Rows that are not `row_hours` long. `period_hours` is the instance's key, if it is set."""
    stated, starts = stated_hours(ids), _starts(ids)
    if stated and period_hours and abs(stated - row_hours) > 1e-3:
        apart = f"the rows of the hours table are {stated * 60:g} minutes apart"
        yield Fault.of_key("period_hours", f"{apart}. Set it to {stated:g}, or leave it out.")
    elif starts is not None and row_hours < 1:
        order = np.argsort(starts, kind="stable")
        gaps = np.diff(starts[order], append=starts.min() + 24)
        # One long gap is the part of the day that is left out.
        if len(uneven := np.flatnonzero(gaps > row_hours + 1e-3)) > 1:
            fault = f"the next row is {gaps[uneven[0]] * 60:g} minutes later"
            cure = f"others are {row_hours * 60:g} apart. Give rows of one length."
            yield Fault("hours", int(order[uneven[0]]), "hour", f"{fault}, but {cure}")


def day_warnings(count: int, row_hours: float) -> Iterator[Fault]:
    """A day that is too short or too long changes the year's sales by as much."""
    if count * row_hours > _LONGEST_DAY + 1e-3:
        fault = f"{count:,} rows of {row_hours * 60:g} minutes are more than 24 hours"
        cure = "If they are several typical days, weight charging_share by their parts of the year"
        if row_hours == 1 and 1440 / count in (1, 5, 10, 15, 20, 30):
            cure += f"; or if each row is {1440 / count:g} minutes, set period_hours = "
            cure += f"{24 / count:g}"
        yield Fault("hours", None, "hour", f"{fault}, and each is counted 365 times. {cure}.")
    elif count > _FEW and abs(count * row_hours - 24) > 0.01:
        fault = f"{count} rows of {row_hours * 60:g} minutes make a day of {count * row_hours:g}"
        cure = "Give rows for 24 hours, or set period_hours to the length of a row."
        yield Fault("hours", None, "hour", f"{fault} hours, which is counted 365 times. {cure}")
