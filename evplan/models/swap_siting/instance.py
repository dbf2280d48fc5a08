"""The keys and tables of an instance, the form of a plan, and a check of the cells' size."""

import math
from collections.abc import Iterable, Iterator
from typing import Annotated, ClassVar, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from evplan.core import (
    Amount,
    Count,
    Currency,
    Floats,
    InputError,
    Plan,
    Positive,
    Share,
    Strict,
    Whole,
    field_of_plan,
    validated,
)
from evplan.core.phrases import listed
from evplan.instances import Instance
from evplan.instances.assumptions import disagreements
from evplan.models.toolkit.geography import ROADS, road_faults
from evplan.models.toolkit.site_map import axes_of
from evplan.models.toolkit.sizes import MOST_CELLS, size_warnings
from evplan.tables import Fault, Table
from evplan.tables.coordinates import DEGREES, KM, Plane

_MOST_RASTER = 16_000_000  # cells in the region's bounding box
_MOST_RADIUS = 2000  # cells


class Cell(Strict):
    col: Whole
    """The cell's column, counting eastwards."""
    row: Whole
    """The cell's row, counting northwards."""
    traffic: Amount
    """Traffic in the cell, in any unit."""
    land_price: Amount
    """The price of a square metre."""
    buildable: bool = True
    """Whether a station may stand here: 1 or 0. Blank is 1."""


class Year(Strict):
    year: Whole
    """The year."""
    vehicles: Amount
    """Swap vehicles in that year."""


class WeekHour(Strict):
    hour: Whole
    """The hour of the week."""
    weight: Amount
    """Its share of the week's swaps, in any unit."""


class SwapSitingInstance(Instance):
    """A city as a raster, and its fleet over the stations' life."""

    problem: ClassVar[str] = "swap-siting"

    cells: Annotated[pd.DataFrame, Table(Cell, key=("col", "row"), located=True)]
    """A table with a row for each cell of the region."""
    fleet: Annotated[pd.DataFrame, Table(Year, key=("year",))]
    """A table with a row for each year of the stations' life."""
    week: Annotated[pd.DataFrame | None, Table(WeekHour, key=("hour",))] = None
    """A table of the week's 168 hours. Optional: without it, demand is flat."""
    roads: Annotated[pd.DataFrame | None, ROADS] = None
    """A table of roads to draw on the maps. Optional. It changes no distance."""
    cell_km: Positive
    """The side of a cell, in km."""
    stations: Annotated[Count, Field(ge=1, le=1000)]
    """How many stations to build."""
    radius_km: Amount
    """How far a station reaches, in km."""
    min_spacing_km: Amount
    """The least distance between two stations, in km."""
    min_coverage: Share
    """The least share of cells that must be reached, from 0 to 1."""
    target_coverage: Share
    """The coverage below which income is scaled down, from 0 to 1."""
    demand_model: Literal["paper", "market-share"]
    """market-share for planning; paper to reproduce the paper, where neighbours do not compete."""
    regional_share: Amount
    """The share of the fleet that this operator can win in the region."""
    overrange: Share | None = None
    """For the paper's model: what a cell reached outside the region counts for, from 0 to 1."""
    outside_option: Amount | None = None
    """For market-share: the pull of not swapping, where a station in the same cell pulls with 1."""
    lanes: Annotated[Count, Field(ge=1)]
    """Swap lanes at a station."""
    swap_min: Positive
    """Minutes for one swap."""
    km_per_week: Positive
    """A vehicle's driving, in km a week."""
    season_factor: Positive
    """Multiplies consumption, for heating and cooling."""
    km_per_kwh: Positive
    """A vehicle's range on a kWh."""
    battery_kwh: Positive
    """The capacity of a battery, in kWh."""
    usable_share: Annotated[Share, Field(gt=0)]
    """The share of it that is used between swaps, up to 1."""
    swap_price: Amount
    """The price of one swap."""
    energy_price: Amount | None = None
    """What the operator pays for a kWh. Optional: without it, the profit leaves out electricity."""
    rent_per_month: Amount
    """A vehicle's battery rent."""
    weeks_per_month: Positive
    """Weeks in a month; a year has twelve times as many."""
    battery_cost: Amount
    """The cost of one battery."""
    battery_cycles: Positive
    """Swaps in a battery's life."""
    batteries_per_station: Amount
    """Spare batteries at each station."""
    equipment_cost: Amount
    """The cost of one station's equipment."""
    running_cost: Amount | None = None
    """The yearly cost of running one station. Optional: without it, the profit leaves that out."""
    land_m2: Amount
    """A station's land, in square metres."""
    discount_rate: Share
    """Yearly interest on the investment, from 0 to 1."""
    life_years: Positive | None = None
    """Years in which a station is paid off. Optional: without it, the years of the fleet table."""
    currency: Currency | None = None
    """The unit of money, such as "EUR", which reports show beside it. Nothing is converted."""

    @property
    def years_of_life(self) -> float:
        """The years in which a station is paid off."""
        return self.life_years or len(self.fleet)

    @property
    def swaps_per_week(self) -> float:
        """How often one vehicle swaps."""
        range_km = self.usable_share * self.km_per_kwh * self.battery_kwh
        return self.km_per_week * self.season_factor / range_km

    @property
    def weekly_margin(self) -> float:
        """What a served vehicle brings in a week, after wear and energy (equations 29 and 31)."""
        energy = (self.energy_price or 0) * self.usable_share * self.battery_kwh
        per_swap = self.swap_price - self.battery_cost / self.battery_cycles - energy
        return self.swaps_per_week * per_swap + self.rent_per_month / self.weeks_per_month

    def places(self) -> pd.DataFrame:
        """The cells with coordinates: their own, or else km from their col and row."""
        if axes_of(self.cells):
            return self.cells
        return self.cells.assign(
            x_km=self.cells["col"] * self.cell_km, y_km=self.cells["row"] * self.cell_km
        )

    def phase_table(self, count: int) -> tuple[pd.DataFrame, str]:
        """The fleet's years in so many phases, with stations in proportion to the fleet.

        A phase weighs what its years do once discounted. So if every station were built at the
        start, the phases' weighted profit would be this instance's yearly profit.
        """
        fleet = self.fleet.sort_values("year", ignore_index=True)
        if count > len(fleet):
            raise InputError(
                f"phases: the fleet table has {len(fleet)} years, too few for {count}."
            )
        worth = (1 + self.discount_rate) ** -np.arange(len(fleet), dtype=float)
        largest, rows = fleet["vehicles"].cummax(), []
        for years in np.array_split(np.arange(len(fleet)), count):
            grown = largest[years[-1]] / largest.max() if largest.max() else 1.0
            stations = max(math.ceil(self.stations * grown - 1e-9), 1)
            rows.append(
                {
                    "phase": " to ".join(dict.fromkeys(map(str, fleet["year"][years[[0, -1]]]))),
                    "weight": worth[years].sum() / worth.sum(),
                    "fleet": fleet.iloc[years],
                    "stations": stations,
                    "min_coverage": self.min_coverage * stations / self.stations,
                    "life_years": self.years_of_life,
                }
            )
        counts = listed([str(each["stations"]) for each in rows])
        return pd.DataFrame(rows), (
            f"The phases split the fleet table's years. It is assumed that the stations ({counts}) "
            "and min_coverage grow in step with the fleet. To choose them, give a table of phases."
        )

    def cross_checks(self) -> Iterator[Fault]:
        cells, week = self.cells, self.week
        if not cells["traffic"].any():
            yield Fault("cells", None, "traffic", "is 0 everywhere. Give some cell traffic.")
        yield from road_faults(self.roads, self.places())
        width, height = (int(np.ptp(cells[axis])) + 1 for axis in ("col", "row"))
        if width * height > _MOST_RASTER:
            span = f"the cells span {width:,} by {height:,}, past the limit of {_MOST_RASTER:,}."
            yield Fault("cells", None, "col", f"{span} Remove stray cells, or use larger ones.")
        if self.radius_km / self.cell_km > _MOST_RADIUS:
            yield Fault.of_key(
                "radius_km", f"is over {_MOST_RADIUS:,} cells. Check that cell_km is in km."
            )
        if week is not None and (len(week) != 168 or not week["weight"].any()):
            yield Fault("week", None, "weight", f"needs 168 rows, not all 0; it has {len(week)}.")
        key = "overrange" if self.demand_model == "paper" else "outside_option"
        if getattr(self, key) is None:
            yield Fault.of_key(key, f"a value is needed for the {self.demand_model} demand model.")
        if (margin := self.weekly_margin) <= 0:
            costs = "battery wear and energy" if self.energy_price else "battery wear"
            loss = f"a vehicle brings {margin:.2f} a week after {costs}, so every swap is"
            yield Fault.of_key("swap_price", f"{loss} a loss. Raise it, or rent_per_month.")
        # No two stations fit in a block whose diagonal is shorter than the spacing.
        side = max(math.ceil(self.min_spacing_km / self.cell_km / math.sqrt(2) - 1e-6), 1)
        spots = cells.loc[cells["buildable"], ["col", "row"]]
        fit = len(((spots - spots.min()) // min(side, _MOST_RASTER)).drop_duplicates())
        if fit < self.stations:
            where = f"on the buildable cells, {self.min_spacing_km:g} km apart"
            yield Fault.of_key("stations", f"{self.stations} do not fit {where}: at most {fit} do.")

    def plausibility_checks(self) -> Iterator[Fault]:
        yield from disagreements(
            "fleet", self.fleet, self, "Check that the forecast still applies."
        )
        yield from size_warnings("cells", len(self.cells), MOST_CELLS, "cells")
        yield from spacing_warnings(self.cells, self.cell_km)
        if (span := np.ptp(self.fleet["year"]) + 1) > len(self.fleet):
            fault = f"its {len(self.fleet)} rows span {span:,} years, but count as one year each."
            yield Fault("fleet", None, "year", f"{fault} Give a row for every year.")


class Point(Strict):
    col: Whole
    row: Whole


class RasterPlan(Strict):
    stations: list[Point]
    """A list of objects with a col and a row."""


def points_of(plan: Plan) -> list[tuple[int, int]]:
    """Each station's (col, row). Raises InputError if the plan is malformed."""
    return [(at.col, at.row) for at in validated(RasterPlan, plan, field_of_plan).stations]


def plan_of(points: Iterable[tuple[int, int]]) -> Plan:
    """The plan with a station at each (col, row)."""
    return {"stations": [{"col": col, "row": row} for col, row in sorted(points)]}


# --------------------------------------------------------------------------------------------------
# What a table of cells says about the size of a cell.


_TOLERANCE = 0.05


def spacing_warnings(cells: pd.DataFrame, cell_km: float) -> Iterator[Fault]:
    """Cells whose coordinates are not `cell_km` apart, or whose col and row skip numbers."""
    steps = cells[["col", "row"]].to_numpy(np.int64)
    steps = steps - steps.min(axis=0)
    if len(cells) > 8 and (stride := np.gcd.reduce(steps, axis=None)) > 1:
        fault = f"col and row go up in steps of {stride:,}, so neighbours are {stride:,} times"
        yield Fault("cells", None, "col", f"{fault} cell_km apart. Count cells as 0, 1, 2, ...")
    for columns in (DEGREES, KM):
        points = cells.reindex(columns=columns).apply(pd.to_numeric, errors="coerce").to_numpy()
        known = (np.abs(points) <= 1e15).all(axis=1)
        if known.sum() < 2:
            continue
        km = Plane.around(points[known]).km(points[known]) if columns == DEGREES else points[known]
        sides = _sides(steps[known], km)
        if (np.abs(sides / cell_km - 1) > _TOLERANCE).any():
            is_square = np.ptp(sides) <= _TOLERANCE * sides.max()
            size = " by ".join(f"{side:.3g}" for side in ([sides.mean()] if is_square else sides))
            cure = f"Set cell_km = {size}, or" if is_square else "Check those columns, or"
            yield Fault.of_key(
                "cell_km",
                f"is {cell_km:g}, but by their {' and '.join(columns)} the cells are {size} km "
                f"apart. {cure} import the points again with --cell-km {cell_km:g}.",
            )
        return


def _sides(steps: Floats, km: Floats) -> Floats:
    """The km from one column to the next, and from one row to the next, by least squares."""
    steps, km = steps - steps.mean(axis=0), km - km.mean(axis=0)
    if np.linalg.matrix_rank(steps) < 2:  # the cells are in one line
        return np.array([np.linalg.norm(km) / np.linalg.norm(steps)])
    return np.hypot(*np.linalg.lstsq(steps, km, rcond=None)[0].T)
