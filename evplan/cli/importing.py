"""`evplan import`: from an export to one table of an instance."""

import datetime as dt
import json
import math
import re
from collections.abc import Callable
from contextlib import suppress
from inspect import signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import evplan
from evplan import core
from evplan.cli.common import Answer, Command, Seed, argument, columns, flag, joined, option, pairs
from evplan.core import InputError
from evplan.core.files import locked

if TYPE_CHECKING:
    from pandas import DataFrame, Series

    Made = (
        tuple[evplan.importers.Records, DataFrame | Series[float]]
        | tuple[evplan.importers.Records, DataFrame, dict[Path, DataFrame]]  # with further tables
    )


# --------------------------------------------------------------------------------------------------
# What every importer shares: the file's layout, the table written and the closing summary.


_WHERE = "Keep these rows: a value, a list A,B, a prefix 10* or a range 1..5. Repeatable."
_SHEET = "A sheet, several as A,B or *, or a path in JSON."

Where = Annotated[list[str] | None, option("COLUMN=VALUE", _WHERE)]
Unit = Annotated[str | None, option("NAME", "The unit, or a factor.", show_default="its header")]
Weight = Annotated[str | None, option("COLUMN", "What each row counts for.", show_default="1")]


def importer(make: Callable[..., "Made"], hide: str = "") -> Command:
    """Give an importer the arguments that they all share, and write what it makes."""

    def command(
        file: Annotated[Path, argument("FILE", "A CSV, xlsx, JSON or GeoJSON file.")],
        out: Annotated[Path, argument("OUT.csv", "The table to write.")],
        replace: Annotated[bool, flag("--replace", "Overwrite it.")] = False,
        sheet: Annotated[str | None, option("NAME", _SHEET)] = None,
        header_row: Annotated[int | None, option("N", "The row of names, or 0.")] = None,
        encoding: Annotated[str | None, option("NAME", "Such as gbk.")] = None,
        decimal: Annotated[str | None, option("MARK", "A point or a comma.")] = None,
        dates: Annotated[str | None, option("ORDER", "day-first or month-first.")] = None,
        missing: Annotated[list[str] | None, option("TEXT", "A cell to take as blank.")] = None,
        **own: Any,
    ) -> Answer:
        settings = {"file": file, "sheet": sheet, "header_row": header_row, "encoding": encoding}
        marks = {"decimal": decimal, "dates": dates, "missing": missing or []}
        layout = core.validated(evplan.tables.Layout, settings | marks, _option_name)
        for name, value in own.items():
            if isinstance(value, float) and not math.isfinite(value):
                raise InputError(f"{_option_name(name)}: {value} is not a finite number.")
        read = [file, *(x for name, x in own.items() if isinstance(x, Path) and name != "drawn")]
        if out.suffix.lower() != ".csv" or out.resolve() in [each.resolve() for each in read]:
            raise InputError(f"{out}: name a CSV file other than the one that is read.")
        if drawn := own.get("drawn"):
            is_taken = drawn.resolve() in [each.resolve() for each in (*read, out)]
            if (
                is_taken
                or drawn.suffix.lower() != ".csv"
                or drawn.resolve().parent != out.resolve().parent
            ):
                raise InputError(f"--map {drawn}: name another CSV file, in the folder of {out}.")
        if "table" in signature(make).parameters:  # to see the days that it has already
            own["table"] = out
        return _write(out, replace, *make(layout, **own))

    return joined(make, command, hide=f"layout table {hide}")


def _option_name(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def conditions_of(where: list[str] | None) -> dict[str, list[str | None]]:
    conditions: dict[str, list[str | None]] = {}
    for text in where or []:
        for name, value in pairs("--where", [text]).items():
            conditions.setdefault(name, []).append(value)
    return conditions


def _write(
    out: Path,
    replace: bool,
    read: "evplan.importers.Records",
    made: "DataFrame | Series[float]",
    further: "dict[Path, DataFrame] | None" = None,
) -> Answer:
    import pandas as pd

    with locked(out.parent):
        if isinstance(made, pd.Series):
            made = evplan.importers.with_column(
                out, str(made.name), made, replace=replace, warnings=read.warnings
            ).dropna(subset=[made.name])  # the days that --skip-gaps leaves out
        elif not replace and (taken := [each for each in (out, *(further or ())) if each.exists()]):
            raise InputError(f"{taken[0]}: already exists. Add --replace to overwrite it.")
        tables = {out: made} | (further or {})
        core.write_files(out.parent, {p.name: evplan.tables.to_csv(t) for p, t in tables.items()})
    document = {"file": str(out), "rows": len(made), "dropped": read.dropped, "notes": read.notes}
    wrote = [f"Wrote {p}: {len(t):,} rows of {', '.join(t.columns)}." for p, t in tables.items()]
    document |= {"summary": read.summary, "warnings": read.warnings}
    checks = [*columns(list(read.summary.items())), *(f"warning: {w}" for w in read.warnings)]
    return Answer(document, [*read.notes, *wrote, *checks])


# --------------------------------------------------------------------------------------------------
# The importers of session logs and time series.


_TIME = "The time. Repeat for a date and a time, or for month, day and hour."
_DAYS = "The day, or FIRST..LAST for a table with a day column."
_FILE_ZONE = "The zone that the file's times are in, such as UTC or Europe/Berlin."
_TOTAL = "Whether the values are a running total, as of a meter."
# Under these names a power is not PV: it may be negative, and is not 0 at night.
_NOT_SOLAR = re.compile(r"base|load|demand|consum|grid|limit|wind")

_Time = Annotated[list[str] | None, option("COLUMN", _TIME)]
_Day = Annotated[dt.datetime | None, option("YYYY-MM-DD", "The day.", formats=["%Y-%m-%d"])]
_Days = Annotated[str | None, option("YYYY-MM-DD", _DAYS)]
_Zone = Annotated[str | None, option("NAME", "The table's zone, such as Europe/Berlin.")]
_FileZone = Annotated[str | None, option("NAME", _FILE_ZONE)]
_Period = Annotated[int, option("MINUTES", "The length of a period.", min=1, max=1440)]
_Scale = Annotated[float, option("FACTOR", "Multiplies the result, as for a share.", min=0)]
_Starting = Annotated[bool, flag("--starting", "Each time starts its interval.")]
_Middle = Annotated[bool, flag("--middle", "Each time is the middle of its interval.")]
_Ending = Annotated[bool, flag("--ending", "Each time ends its interval.")]
_Cumulative = Annotated[bool | None, flag("--cumulative/--per-interval", _TOTAL)]
_As = Annotated[str, option("NAME", "The column to write.", "--as")]


@importer
def orders(
    layout: "evplan.tables.Layout",
    time: _Time = None,
    day: _Day = None,
    soc: Annotated[str | None, option("COLUMN", "State of charge on arrival.")] = None,
    energy: Annotated[str | None, option("COLUMN", "Energy taken, in place of --soc.")] = None,
    battery_kwh: Annotated[float | None, option("KWH", "For --energy.", min=1e-3)] = None,
    id_column: Annotated[str | None, option("COLUMN", "The session's id.", "--id")] = None,
    unit: Unit = None,
    where: Where = None,
    timezone: _Zone = None,
    file_timezone: _FileZone = None,
) -> "Made":
    """A session log, as one day's orders for charge-scheme."""
    if bool(energy) != bool(battery_kwh) or (energy and soc):
        raise InputError("Give --soc, or else both --energy and --battery-kwh.")
    time, conditions, soc = time or ["time"], conditions_of(where), soc or "soc"
    log = evplan.importers.Records.open(layout, *time, energy or soc, id_column, *conditions)
    times = log.times(time, timezone, file_zone=file_timezone)
    log.keep_where(conditions)
    if energy and battery_kwh:
        charge = evplan.importers.soc_from_energy(log, energy, unit, battery_kwh)
    else:
        charge = evplan.importers.soc_as_logged(log, soc, unit)
    table = evplan.importers.orders(log, times, day and day.date(), charge, id_column)
    evplan.importers.finish_summary(log, _headers(log, time, energy or soc, id_column))
    return log, table


@importer
def swaps(
    layout: "evplan.tables.Layout",
    table: Path,
    time: _Time = None,
    day: _Days = None,
    period_min: _Period = 60,
    weight: Weight = None,
    cumulative: _Cumulative = None,
    scale: _Scale = 1,
    starting: _Starting = False,
    middle: _Middle = False,
    ending: _Ending = False,
    where: Where = None,
    timezone: _Zone = None,
    file_timezone: _FileZone = None,
    name: _As = "swaps",
) -> "Made":
    """A session log, as the swaps in each period for day-ahead: the mean day, or given days."""
    time, conditions, marks = (
        time or ["time"],
        conditions_of(where),
        _marks(starting, middle, ending),
    )
    log = evplan.importers.Records.open(layout, *time, weight, *conditions)
    if (weight or len(time) == 1) and (tall := log.by_hour(time, weight or "swaps")):
        log, time, weight = tall
    if not weight and (cumulative is not None or marks):
        raise InputError(
            "--cumulative, --per-interval, --starting, --middle and --ending describe a column of "
            "counts. Name it with --weight."
        )
    times = log.times(time, timezone, file_zone=file_timezone, marks=marks)
    days = _days(day)
    if not days and name == "actual_swaps":  # what happened is no mean
        days = evplan.importers.days_in(table)
        if not days:
            raise InputError(
                f"--as actual_swaps: {table} has no days yet, and a mean day is not what happened. "
                "Give the days with --day FIRST..LAST, or import the prices first."
            )
    counts = evplan.importers.mean_swaps(
        log, times, conditions, weight, period_min, day=days, cumulative=cumulative
    )
    counts = (counts * scale).round(6)
    evplan.importers.describe_values(log, counts, "swaps", period_min)
    evplan.importers.finish_summary(log, _headers(log, time, weight))
    return log, counts.rename(_column_name(name))


def _series(column: str, header: str, text: str) -> Command:
    def make(
        layout: "evplan.tables.Layout",
        table: Path,
        time: _Time = None,
        value: Annotated[str, option("COLUMN", "The values.")] = header,
        day: _Days = None,
        unit: Unit = None,
        cumulative: _Cumulative = None,
        scale: _Scale = 1,
        period_min: _Period = 60,
        fill_min: Annotated[int, option("MINUTES", "The longest gap to fill.", min=0)] = 60,
        skip_gaps: Annotated[bool, flag("--skip-gaps", "Leave out days with longer gaps.")] = False,
        starting: _Starting = False,
        middle: _Middle = False,
        ending: _Ending = False,
        where: Where = None,
        timezone: _Zone = None,
        file_timezone: _FileZone = None,
        name: _As = column,
    ) -> "Made":
        import numpy as np

        time, conditions, days = time or ["time"], conditions_of(where), _days(day)
        series = evplan.importers.Records.open(layout, *time, value, *conditions)
        series, time, value = series.by_hour(time, value) or (series, time, value)
        series.keep_where(conditions)
        quantity: Any = (
            "price" if column == "price" else "load" if _NOT_SOLAR.search(name) else "pv"
        )
        energy = quantity != "price" and evplan.importers.is_energy(series, value, unit)
        if cumulative is not None and not energy:
            raise InputError("--cumulative and --per-interval need values in kWh, Wh or MWh.")
        if quantity == "price":
            values = series.measured(value, "--value", column, unit)
        else:
            values = evplan.importers.pv_readings(
                series, value, unit, energy=energy, solar=quantity == "pv"
            )
        marks, has_reading = _marks(starting, middle, ending), ~np.isnan(values)
        times = series.times(
            time, timezone, file_zone=file_timezone, marks=marks, has_reading=has_reading
        )
        its_days = None if day else evplan.importers.days_in(table)
        means = evplan.importers.period_means(
            series, times, values * scale, days, period_min, fill_min, quantity=quantity,
            energy=energy, cumulative=cumulative, default_days=its_days, skip_gaps=skip_gaps,
            stated_energy=evplan.importers.overruled_energy(series, value, unit),
        )  # fmt: skip
        headers = _headers(series, time, value)
        money = f"{headers[-1]} {unit}"
        evplan.importers.describe_values(series, means.dropna(), quantity, period_min, money)
        evplan.importers.finish_summary(series, headers)
        return series, means.rename(_column_name(name))

    make.__doc__ = text
    return importer(make, hide="cumulative" if column == "price" else "")


prices = _series("price", "price", "A price series, as periods for day-ahead.")
pv = _series("pv_kw", "pv", "A series of PV or other power, as periods for day-ahead.")


def _days(text: str | None) -> dt.date | tuple[dt.date, dt.date] | None:
    if text is None:
        return None
    first, is_range, last = text.partition("..")
    try:
        start, end = (
            dt.datetime.strptime(each, "%Y-%m-%d").date()
            for each in (first, last if is_range else first)
        )
    except ValueError:
        raise InputError(f"--day {text}: write 2025-06-11, or 2025-06-01..2025-06-30.") from None
    return (start, end) if is_range else start


def _marks(starting: bool, middle: bool, ending: bool) -> Any:
    flags = {"start": starting, "middle": middle, "end": ending}
    if sum(flags.values()) > 1:
        raise InputError("Give only one of --starting, --middle and --ending.")
    return next((marks for marks, is_given in flags.items() if is_given), None)


def _column_name(name: str) -> str:
    if not name.isidentifier() or name.lower() in ("day", "period"):
        raise InputError(f"--as {name}: give a name such as base_kw, other than day and period.")
    return name


def _headers(file: "evplan.importers.Records", time: list[str], *others: str | None) -> list[str]:
    named = [(name, "--time") for name in time] + [(name, "--value") for name in others if name]
    return [file.sheet.header[file.index(*each)] for each in named]


# --------------------------------------------------------------------------------------------------
# The importers of points and roads.


_POINT_TOTAL = "A column to share out by weight, such as charge_vehicles=5000."

_XY_UNIT = "Of the coordinates: degrees, km, m, mi, ft or a factor."
_SNAP = "Refuse a place that is farther from every node."
_SHAPES = "Points or polygons as well-known text."
_FOUND = "by its header"

_Lon = Annotated[str | None, option("COLUMN", "Longitude in degrees.", show_default=_FOUND)]
_Lat = Annotated[str | None, option("COLUMN", "Latitude in degrees.", show_default=_FOUND)]
_X = Annotated[str | None, option("COLUMN", "Easting on a plane.", "--x", show_default=_FOUND)]
_Y = Annotated[str | None, option("COLUMN", "Northing on a plane.", "--y", show_default=_FOUND)]
_Geometry = Annotated[str | None, option("COLUMN", _SHAPES, show_default="by its cells")]
_XyUnit = Annotated[str | None, option("NAME", _XY_UNIT, show_default="their header")]
_Tail = Annotated[
    str | None, option("COLUMN", "A link's first node.", "--from", show_default=_FOUND)
]
_Head = Annotated[str | None, option("COLUMN", "Its second node.", "--to", show_default=_FOUND)]
_Direction = Annotated[str | None, option("COLUMN", "Marks one-way links.", show_default=_FOUND)]
_Snap = Annotated[float | None, option("KM", _SNAP, min=0, show_default="10 for most, 50 for all")]
_Count = Annotated[
    int | None, option("N", "How many zones.", "--zones", min=1, max=5000, show_default="20")
]
_Within = Annotated[float, option("KM", "Drop points farther from the middle.", min=0, max=1500)]


@importer
def zones(
    layout: "evplan.tables.Layout",
    count: _Count = None,
    nodes: Annotated[Path | None, option("FILE", "For a trip table: the nodes' places.")] = None,
    total: Annotated[list[str] | None, option("NAME=AMOUNT", _POINT_TOTAL)] = None,
    lon: _Lon = None,
    lat: _Lat = None,
    x: _X = None,
    y: _Y = None,
    geometry: _Geometry = None,
    unit: _XyUnit = None,
    weight: Weight = None,
    within_km: _Within = 200,
    where: Where = None,
    seed: Seed = 0,
) -> "Made":
    """Points, or a TNTP trip table, as zones for joint-siting or bilevel-allocation."""
    from evplan.importers.places import is_trip_table  # loads pandas

    totals = {name: _total(name, amount) for name, amount in pairs("--total", total).items()}
    if is_trip_table(layout.file):
        for_points: dict[str, Any] = {
            "zones": count,
            "lon": lon,
            "lat": lat,
            "x": x,
            "y": y,
            "geometry": geometry,
            "weight": weight,
            "where": where,
            "seed": seed,
            "within-km": within_km != 200,
        }
        if given := [name for name, value in for_points.items() if value]:
            raise InputError(f"--{given[0]}: is for points, and a trip table has its own zones.")
        return evplan.importers.zones_from_trips(layout, nodes, totals, unit)
    if nodes:
        raise InputError(f"--nodes: is for a TNTP trip table, which {layout.file} is not.")
    points = evplan.importers.read_points(
        layout, lon, lat, weight, within_km, conditions_of(where), x=x, y=y, unit=unit,
        geometry=geometry,
    )  # fmt: skip
    if seed < 0:
        points.file.warnings.append(f"--seed {seed} was taken as {-seed}: seeds are 0 or more.")
    return points.file, evplan.importers.zones(points, count or 20, totals, abs(seed))


def _total(name: str, amount: str | None) -> float:
    if name in ("zone", "lon", "lat", "x_km", "y_km", "spread_km", "farthest_km"):
        raise InputError(f"--total {name}: the table has that column already. Give another name.")
    with suppress(ValueError):
        if 0 <= (number := float(str(amount))) <= 1e15:
            return number
    raise InputError(f"--total {name}: {amount or ''!r} is not a number from 0 to 1e15.")


@importer
def cells(
    layout: "evplan.tables.Layout",
    cell_km: Annotated[float, option("KM", "The side of a cell.", min=1e-3)],
    land_price: Annotated[float | None, option("PRICE", "Of a square metre.", min=0)] = None,
    lon: _Lon = None,
    lat: _Lat = None,
    x: _X = None,
    y: _Y = None,
    geometry: _Geometry = None,
    unit: _XyUnit = None,
    weight: Weight = None,
    within_km: _Within = 200,
    where: Where = None,
) -> "Made":
    """Points, as raster cells for swap-siting."""
    points = evplan.importers.read_points(
        layout, lon, lat, weight, within_km, conditions_of(where), x=x, y=y, unit=unit,
        geometry=geometry,
    )  # fmt: skip
    points.file.notes.append(f"The instance needs cell_km = {cell_km:g}.")
    return points.file, evplan.importers.cells(points, cell_km, land_price)


@importer
def sites(
    layout: "evplan.tables.Layout",
    buses: Annotated[Path, option("FILE", "The feeder's buses, with coordinates.")],
    skip_bus: Annotated[
        list[str] | None, option("BUS", "One that feeds no site. Repeatable.")
    ] = None,
    lon: _Lon = None,
    lat: _Lat = None,
    x: _X = None,
    y: _Y = None,
    geometry: _Geometry = None,
    unit: _XyUnit = None,
    within_km: _Within = 200,
    where: Where = None,
) -> "Made":
    """Candidate sites, each with its nearest bus and its line, for bilevel-allocation."""
    points = evplan.importers.read_points(
        layout, lon, lat, None, within_km, conditions_of(where), x=x, y=y, unit=unit,
        geometry=geometry,
    )  # fmt: skip
    return points.file, evplan.importers.sites_with_buses(points, buses, skip_bus or (), unit)


@importer
def existing(
    layout: "evplan.tables.Layout",
    sites: Annotated[Path, option("FILE", "The sites, or the zones if they are the sites.")],
    levels: Annotated[Path, option("FILE", "The levels table.")],
    piles: Annotated[
        str | None, option("COLUMN", "The piles at a point.", show_default="1")
    ] = None,
    snap_km: Annotated[float, option("KM", "Drop points farther from every site.", min=0)] = 10,
    lon: _Lon = None,
    lat: _Lat = None,
    x: _X = None,
    y: _Y = None,
    geometry: _Geometry = None,
    unit: _XyUnit = None,
    within_km: _Within = 200,
    where: Where = None,
) -> "Made":
    """A register of charging points, as the existing stations of joint-siting."""
    points = evplan.importers.read_points(
        layout, lon, lat, piles, within_km, conditions_of(where), x=x, y=y, unit=unit,
        geometry=geometry,
    )  # fmt: skip
    return points.file, evplan.importers.existing_stations(points, sites, levels, snap_km, unit)


@importer
def roads(
    layout: "evplan.tables.Layout",
    tail: _Tail = None,
    head: _Head = None,
    length: Annotated[str, option("COLUMN", "Its length.")] = "length",
    unit: Unit = None,
    one_way: Annotated[bool, flag("--one-way", "Every row is one direction.")] = False,
    two_way: Annotated[bool, flag("--two-way", "Every link runs both ways.")] = False,
    direction: _Direction = None,
    zones: Annotated[Path | None, option("FILE", "The zones.", show_default="each node")] = None,
    sites: Annotated[Path | None, option("FILE", "The sites.", show_default="the zones")] = None,
    nodes: Annotated[Path | None, option("FILE", "Each node's coordinates.")] = None,
    xy_unit: _XyUnit = None,
    snap_km: _Snap = None,
    drawn: Annotated[Path | None, option("OUT.csv", "Also write the roads table.", "--map")] = None,
) -> "Made":
    """A table of road links, or a TNTP network, as shortest distances for siting."""
    network, ends = evplan.importers.open_network(layout, (tail, head), length, direction)
    file, one_way = network.links, one_way or (network.is_directed and not two_way)
    links = evplan.importers.read_links(
        file, ends, length, unit, one_way=one_way, two_way=two_way, direction=direction
    )
    if drawn and not nodes:
        raise InputError("--map needs --nodes.")
    table = evplan.importers.distances(
        network, links, zones, sites, nodes, xy_unit=xy_unit, snap_km=snap_km
    )
    if drawn and nodes:
        return file, table, {drawn: evplan.importers.road_map(network, links, nodes, xy_unit)}
    return file, table


# --------------------------------------------------------------------------------------------------
# `import feeder`: two tables and the keys that go with them.


_WITHOUT = "Leave out generators, shunts, taps, or a pandapower table. Repeatable."
_SUBSTATION = "Keep only what this slack bus feeds. Repeatable."
_BASE_KV = "The voltage to which ohms are referred."


def feeder(
    file: Annotated[Path, argument("FILE", "A MATPOWER case, or pandapower's JSON.")],
    folder: Annotated[Path, argument("DIR", "Where to write buses.csv and branches.csv.")],
    replace: Annotated[bool, flag("--replace", "Overwrite them.")] = False,
    without: Annotated[list[str] | None, option("KIND", _WITHOUT)] = None,
    substation: Annotated[list[str] | None, option("BUS", _SUBSTATION)] = None,
    base_kv: Annotated[float | None, option("KV", _BASE_KV, show_default="most buses'")] = None,
) -> Answer:
    """A radial network, as buses and branches for bilevel-allocation."""
    read = evplan.importers.read_feeder(
        file, without=without or (), substations=substation or (), base_kv=base_kv
    )
    summary, warnings = _checks(read, file)
    files = {
        "buses.csv": evplan.tables.to_csv(read.buses),
        "branches.csv": evplan.tables.to_csv(read.branches),
    }
    paths = [str(folder / name) for name in files]
    with locked(folder):
        for path in paths:
            if Path(path).exists() and not replace:
                raise InputError(f"{path}: already exists. Add --replace to overwrite it.")
        core.write_files(folder, files)
    keys = {"buses": "buses.csv", "branches": "branches.csv"} | read.keys
    document = {"files": paths, "keys": keys, "dropped": read.left_out}
    lines = [
        f"Wrote {' and '.join(paths)}. Set these keys in the instance.toml beside them:",
        *(f"  {key} = {json.dumps(value)}" for key, value in keys.items()),
        *columns(list(summary.items())),
        *(f"warning: {warning}" for warning in warnings),
    ]
    return Answer(document | {"summary": summary, "warnings": warnings}, lines)


def _checks(read: "evplan.importers.FeederTables", file: Path) -> tuple[dict[str, str], list[str]]:
    """The summary and the warnings. A power flow shows a wrong unit as nothing else does."""
    from evplan.importers.feeders.radial import peak_flow  # loads pandas

    flow = peak_flow(read)
    kw, kvar = read.buses["load_kw"].sum(), read.buses["load_kvar"].sum()
    if flow is None:
        raise InputError(
            f"{file}: its power flow does not converge, with {kw:,.0f} kW of load at "
            f"{read.keys['base_kv']:g} kV. Check the units: loads must be in MW, and MATPOWER's "
            "impedances per unit, unless lines of the case convert them."
        )
    voltage, losses = flow.voltage_pu, flow.losses_kw
    weakest = read.buses["bus"].iloc[voltage.argmin()]
    summary = {
        "Network": f"{len(read.buses):,} buses and {len(read.branches):,} branches",
        "Load": f"{kw:,.1f} kW and {kvar:,.1f} kvar",
        "Losses": f"{losses:,.2f} kW at that load",
        "Voltage": f"{voltage.min():.4f} pu at bus {weakest}, to {voltage.max():.4f} pu",
    }
    if read.left_out:
        summary["Left out"] = "; ".join(f"{n:,} {why}" for why, n in read.left_out.items())
    warnings = list(read.warnings)
    if voltage.min() < (lowest := read.keys.get("min_pu", 0.85)):
        warnings.append(f"Bus {weakest} is below {lowest:g} pu before any station is built.")
    if not kw:
        warnings.append("The network has no load.")
    return summary, warnings


COMMANDS = {
    "orders": orders,
    "swaps": swaps,
    "prices": prices,
    "pv": pv,
    "zones": zones,
    "cells": cells,
    "sites": sites,
    "existing": existing,
    "roads": roads,
    "feeder": feeder,
}
