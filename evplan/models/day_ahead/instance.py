"""The keys and the table of a day-ahead instance, and the form of its plan."""

import math
from collections.abc import Iterator
from typing import Annotated, ClassVar, Literal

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
)
from evplan.instances import Instance
from evplan.models.toolkit.sizes import MOST_PERIODS, size_warnings
from evplan.tables import Fault, Table
from evplan.tables.time_labels import clock_faults, clock_warnings

_MOST_ROWS = 10_000  # of the periods table
STATION_COLUMNS = ("base_kw", "feed_in_price")
STATION_KEYS = ("grid_limit_kw", "export_limit_kw", "curtail", "demand_charge", "peak_so_far_kw")

Confidence = Annotated[Number, Field(gt=0, lt=1)]
Batteries = Annotated[Count, Field(le=100_000)]


class Period(Strict):
    period: Id
    """The period's id. Rows are in time order, unless the ids are numbers or times."""
    price: Number
    """The price of a kWh from the grid. It may be negative."""
    pv_kw: Amount
    """The forecast mean of PV output, in kW. It is 0 for a station without PV."""
    swaps: Annotated[Amount, Field(le=100_000)]
    """The forecast mean of swaps in the period."""
    base_kw: Amount = 0.0
    """Other load behind the same meter, in kW. 0 if blank."""
    feed_in_price: Number = 0.0
    """What is paid for a kWh that is exported. 0 if blank."""


_PERIODS = Table(Period, key=("period",), timed=True, if_given=STATION_COLUMNS)


class DayAheadInstance(Instance):
    """A swap station with PV, and its forecasts."""

    problem: ClassVar[str] = "day-ahead"

    periods: Annotated[pd.DataFrame, _PERIODS]
    """A table with a row for each period."""
    period_hours: Positive
    """The length of a period, in hours."""
    batteries: Batteries
    """All the station's batteries. Those not full or on charge at the start are empty."""
    full_at_start: Batteries
    """Full batteries at the start."""
    full_at_end: Batteries | None = None
    """The fewest full batteries at the end. Optional: as many as at the start."""
    charging_at_start: Annotated[list[Batteries], BeforeValidator(as_list)] | None = None
    """Batteries on charge that finish after period 1, 2, ..., such as [2, 0, 1]. Optional."""
    chargers: Batteries
    """How many batteries can be on charge at once."""
    charger_kw: Positive
    """The power of one charger, in kW."""
    battery_kwh: Positive
    """The capacity of a battery, in kWh."""
    soc_arrival: Share
    """State of charge of a returned battery, from 0 to 1."""
    soc_full: Share
    """State of charge at which a battery counts as full, from 0 to 1."""
    alpha: Confidence
    """The confidence that the swaps are met, between 0 and 1."""
    beta: Confidence
    """The confidence that the cost is not exceeded, between 0 and 1."""
    pv_error: Share
    """The standard deviation of PV output, as a share of its mean."""
    demand_error: Share | None = None
    """The standard deviation of swaps, as a share of their mean. Not used for poisson demand."""
    demand_distribution: Literal["normal", "poisson"] = "normal"
    """normal, or poisson for a small station."""
    service: Literal["period", "cumulative"] = "period"
    """Whether alpha holds for each period's swaps, or for their running total (small stations)."""
    grid_limit_kw: Amount | None = None
    """The most that the station may draw from the grid, in kW. Optional."""
    export_limit_kw: Amount | None = None
    """The most that the station may export, in kW. PV beyond it earns nothing. Optional."""
    curtail: bool | None = None
    """Whether exports stop while the feed-in price is negative. Optional: false."""
    demand_charge: Amount | None = None
    """The price of each kW by which the highest draw passes peak_so_far_kw. Optional."""
    peak_so_far_kw: Amount | None = None
    """The highest draw that is already billed, in kW. Optional: 0."""
    pv_step_kw: Positive | None = None
    """The lattice step of power, in kW. Optional: chosen to keep the cost within 0.1%."""
    price_step: Positive | None = None
    """The lattice step of prices. Optional: chosen to keep the cost within 0.1%."""
    unmet_penalty: Amount = 0.0
    """The penalty for each unmet swap, in the risk assessment alone."""
    underestimate_penalty: Amount = 0.0
    """The penalty for each unit of cost above the promised cost, in the risk assessment alone."""
    currency: Currency | None = None
    """The unit of money, such as "EUR", which reports show beside it. Nothing is converted."""

    def column(self, name: str) -> Floats:
        """A column of `periods` as numbers. An optional one that is absent is 0."""
        periods = self.periods
        return periods[name].to_numpy(float) if name in periods else np.zeros(len(periods))

    def _most_export_kw(self) -> Floats:
        """By period, the most that is exported. Any further PV is curtailed."""
        limit = np.inf if self.export_limit_kw is None else self.export_limit_kw
        return np.where(bool(self.curtail) & (self.column("feed_in_price") < 0), 0.0, limit)

    def _feed_in_price(self) -> Floats:
        """By period, the feed-in price, or 0 where nothing is exported."""
        return np.where(self._most_export_kw() > 0, self.column("feed_in_price"), 0.0)

    def _charge_kwh(self) -> float:
        return self.battery_kwh * (self.soc_full - self.soc_arrival)

    def _charge_periods(self) -> int:
        hours = self._charge_kwh() / self.charger_kw
        return max(math.ceil(min(hours / self.period_hours, 1e15) - 1e-9), 1)

    def cross_checks(self) -> Iterator[Fault]:
        fault, horizon, charging = Fault.of_key, len(self.periods), self.charging_at_start or []
        if horizon > _MOST_ROWS:
            yield fault("periods", f"{horizon:,} rows is past the limit of {_MOST_ROWS:,}.")
        yield from clock_faults(self.periods["period"], self.period_hours)
        for key in ("full_at_start", "full_at_end"):
            if (full := getattr(self, key) or 0) > self.batteries:
                yield fault(key, f"{full} is more than the {self.batteries} batteries.")
        if self.soc_full <= self.soc_arrival:
            yield fault("soc_full", f"must be more than soc_arrival, {self.soc_arrival:g}.")
        elif self._charge_periods() > horizon:
            yield fault(
                "charger_kw",
                f"a charge takes {self._charge_periods():,} periods, longer than the horizon of "
                f"{horizon}. Give more periods, or check charger_kw, battery_kwh and period_hours.",
            )
        room = min(self.chargers, max(self.batteries - self.full_at_start, 0))
        if sum(charging) > room:
            yield fault(
                "charging_at_start",
                f"{sum(charging)} are on charge, but the chargers and the batteries that are not "
                f"full allow {room}.",
            )
        if any(charging[horizon:]):
            yield fault("charging_at_start", f"every charge must end within {horizon} periods.")
        if self.demand_distribution == "normal" and self.demand_error is None:
            yield fault("demand_error", "a value is needed for normal demand, such as 0.1.")

    def plausibility_checks(self) -> Iterator[Fault]:
        yield from size_warnings("periods", len(self.periods), MOST_PERIODS, "periods")
        yield from clock_warnings(self.periods, self.period_hours)


class DayPlan(Strict):
    starts: list[Count]
    """A list of the batteries put on charge in each period."""
