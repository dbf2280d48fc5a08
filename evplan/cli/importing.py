"""`import`: from an export to one table of an instance."""

import datetime as dt
import math
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from evplan import core, tables
from evplan.cli.common import Answer, Command, columns, joined
from evplan.cli.options import Seed, argument, flag, option, pairs
from evplan.core import InputError
from evplan.tables import importers

if TYPE_CHECKING:
    from pandas import DataFrame, Series

    _Made = tuple[importers.Records, DataFrame | Series[float]]

_TIME = "The time. Repeat for a date and a time, or for month, day and hour."
_TOTAL = "A column to share out by weight, such as charge_vehicles=5000."

_Time = Annotated[list[str] | None, option("COLUMN", _TIME)]
_Day = Annotated[dt.datetime | None, option("YYYY-MM-DD", "The day.", formats=["%Y-%m-%d"])]
_Zone = Annotated[str | None, option("NAME", "Turn UTC into the clock of, say, Europe/Berlin.")]
_Where = Annotated[list[str] | None, option("COLUMN=VALUE", "Keep these rows. Repeatable.")]
_Unit = Annotated[str | None, option("NAME", "The unit, or a factor.", show_default="its header")]
_Period = Annotated[int, option("MINUTES", "The length of a period.", min=1, max=1440)]
_Scale = Annotated[float, option("FACTOR", "Multiplies the result, as for a share.", min=0)]
_Weight = Annotated[str | None, option("COLUMN", "What each row counts for.", show_default="1")]
_Lon = Annotated[str, option("COLUMN", "Longitude in degrees.")]
_Lat = Annotated[str, option("COLUMN", "Latitude in degrees.")]
_Within = Annotated[float, option("KM", "Drop points farther from the middle.", min=0, max=1500)]


def _importer(make: Callable[..., "_Made"]) -> Command:
    """Give an importer the arguments that they all share, and write what it makes."""

    def command(
        file: Annotated[Path, argument("FILE", "A CSV, TSV or xlsx file.")],
        out: Annotated[Path, argument("OUT.csv", "The table to write.")],
        replace: Annotated[bool, flag("--replace", "Overwrite it.")] = False,
        sheet: Annotated[str | None, option("NAME", "A workbook's sheet.")] = None,
        header_row: Annotated[int | None, option("N", "The row of column names.")] = None,
        encoding: Annotated[str | None, option("NAME", "Such as gbk.")] = None,
        decimal: Annotated[str | None, option("MARK", "A point or a comma.")] = None,
        dates: Annotated[str | None, option("ORDER", "day-first or month-first.")] = None,
        missing: Annotated[list[str] | None, option("TEXT", "A cell to take as blank.")] = None,
        **own: Any,
    ) -> Answer:
        settings = {"file": file, "sheet": sheet, "header_row": header_row, "encoding": encoding}
        marks = {"decimal": decimal, "dates": dates, "missing": missing or []}
        layout = core.validated(tables.Layout, settings | marks, _option_name)
        for name, value in own.items():
            if isinstance(value, float) and not math.isfinite(value):
                raise InputError(f"{_option_name(name)}: {value} is not a finite number.")
        if out.suffix.lower() != ".csv" or out.resolve() == file.resolve():
            raise InputError(f"{out}: name a CSV file other than the one that is read.")
        return _write(*make(layout, **own), out, replace)

    return joined(make, command, hide="layout")


def _option_name(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _conditions(where: list[str] | None) -> dict[str, str]:
    return pairs("--where", where, once=True)


def _write(
    read: "importers.Records", made: "DataFrame | Series[float]", out: Path, replace: bool
) -> Answer:
    import pandas as pd

    if isinstance(made, pd.Series):
        made = importers.with_column(out, str(made.name), made, replace=replace)
    elif out.exists() and not replace:
        raise InputError(f"{out}: already exists. Add --replace to overwrite it.")
    core.write_files(out.parent, {out.name: tables.to_csv(made)})
    document = {"file": str(out), "rows": len(made), "dropped": read.dropped, "notes": read.notes}
    wrote = f"Wrote {out}: {len(made):,} rows of {', '.join(made.columns)}."
    document |= {"summary": read.summary, "warnings": read.warnings}
    checks = [*columns(list(read.summary.items())), *(f"warning: {w}" for w in read.warnings)]
    return Answer(document, [*read.notes, wrote, *checks])


@_importer
def orders(
    layout: "tables.Layout",
    time: _Time = None,
    day: _Day = None,
    soc: Annotated[str | None, option("COLUMN", "State of charge on arrival.")] = None,
    energy: Annotated[str | None, option("COLUMN", "Energy taken, in place of --soc.")] = None,
    battery_kwh: Annotated[float | None, option("KWH", "For --energy.", min=1e-3)] = None,
    id_column: Annotated[str | None, option("COLUMN", "The session's id.", "--id")] = None,
    unit: _Unit = None,
    where: _Where = None,
    timezone: _Zone = None,
) -> "_Made":
    """A session log, as one day's orders for charge-scheme."""
    if bool(energy) != bool(battery_kwh) or (energy and soc):
        raise InputError("Give --soc, or else both --energy and --battery-kwh.")
    time, conditions, soc = time or ["time"], _conditions(where), soc or "soc"
    log = importers.Records.open(layout, *time, energy or soc, id_column, *conditions)
    times = log.times(time, timezone)
    log.keep_where(conditions)
    if energy and battery_kwh:
        charge = importers.soc_from_energy(log, energy, unit, battery_kwh)
    else:
        charge = importers.soc_as_logged(log, soc, unit)
    return log, importers.orders(log, times, day and day.date(), charge, id_column)


@_importer
def swaps(
    layout: "tables.Layout",
    time: _Time = None,
    period_min: _Period = 60,
    weight: _Weight = None,
    scale: _Scale = 1,
    where: _Where = None,
    timezone: _Zone = None,
) -> "_Made":
    """A session log, as the mean swaps in each period for day-ahead."""
    time, conditions = time or ["time"], _conditions(where)
    log = importers.Records.open(layout, *time, weight, *conditions)
    means = importers.mean_swaps(log, log.times(time, timezone), conditions, weight, period_min)
    return log, (means * scale).round(6).rename("swaps")


def _series(column: str, header: str, text: str) -> Command:
    def make(
        layout: "tables.Layout",
        time: _Time = None,
        value: Annotated[str, option("COLUMN", "The values.")] = header,
        day: _Day = None,
        unit: _Unit = None,
        scale: _Scale = 1,
        period_min: _Period = 60,
        fill_min: Annotated[int, option("MINUTES", "The longest gap to interpolate.", min=0)] = 60,
        ending: Annotated[bool, flag("--ending", "Each time ends its interval.")] = False,
        where: _Where = None,
        timezone: _Zone = None,
    ) -> "_Made":
        time, conditions = time or ["time"], _conditions(where)
        series = importers.Records.open(layout, *time, value, *conditions)
        times = series.times(time, timezone)
        series.keep_where(conditions)
        if column == "pv_kw":
            values = importers.pv_readings(series, value, unit)
        else:
            values = series.measured(value, "--value", column, unit)
        values, date = values * scale, day and day.date()
        means = importers.period_means(series, times, values, date, period_min, fill_min, ending)
        return series, means.rename(column)

    make.__doc__ = text
    return _importer(make)


prices = _series("price", "price", "A price series, as one day's periods for day-ahead.")
pv = _series("pv_kw", "pv", "A PV series, as one day's periods for day-ahead.")


@_importer
def zones(
    layout: "tables.Layout",
    count: Annotated[int, option("N", "How many zones.", "--zones", min=1, max=5000)] = 20,
    total: Annotated[list[str] | None, option("NAME=AMOUNT", _TOTAL)] = None,
    lon: _Lon = "lon",
    lat: _Lat = "lat",
    weight: _Weight = None,
    within_km: _Within = 200,
    where: _Where = None,
    seed: Seed = 0,
) -> "_Made":
    """Points, as zones for joint-siting or bilevel-allocation."""
    totals = {name: _total(name, amount) for name, amount in pairs("--total", total).items()}
    points = importers.read_points(layout, lon, lat, weight, within_km, _conditions(where))
    return points.file, importers.zones(points, count, totals, abs(seed))


def _total(name: str, amount: str | None) -> float:
    if name in ("zone", "lon", "lat"):
        raise InputError(f"--total {name}: the table has that column already. Give another name.")
    with suppress(ValueError):
        if 0 <= (number := float(str(amount))) <= 1e15:
            return number
    raise InputError(f"--total {name}: {amount or ''!r} is not a number from 0 to 1e15.")


@_importer
def cells(
    layout: "tables.Layout",
    cell_km: Annotated[float, option("KM", "The side of a cell.", min=1e-3)],
    land_price: Annotated[float | None, option("PRICE", "Of a square metre.", min=0)] = None,
    lon: _Lon = "lon",
    lat: _Lat = "lat",
    weight: _Weight = None,
    within_km: _Within = 200,
    where: _Where = None,
) -> "_Made":
    """Points, as raster cells for swap-siting."""
    points = importers.read_points(layout, lon, lat, weight, within_km, _conditions(where))
    points.file.notes.append(f"The instance needs cell_km = {cell_km:g}.")
    return points.file, importers.cells(points, cell_km, land_price)


@_importer
def roads(
    layout: "tables.Layout",
    tail: Annotated[str, option("COLUMN", "A link's first node.", "--from")] = "from",
    head: Annotated[str, option("COLUMN", "Its second node.", "--to")] = "to",
    length: Annotated[str, option("COLUMN", "Its length.")] = "length",
    unit: _Unit = None,
    one_way: Annotated[bool, flag("--one-way", "As TNTP links are.")] = False,
    zones: Annotated[Path | None, option("FILE", "The zones.", show_default="each node")] = None,
    sites: Annotated[Path | None, option("FILE", "The sites.", show_default="the zones")] = None,
    nodes: Annotated[Path | None, option("FILE", "Each node's lon and lat.")] = None,
) -> "_Made":
    """A table of road links, or a TNTP network, as shortest distances for siting."""

    if tntp := layout.file.suffix.lower() == ".tntp":
        network = importers.read_tntp(layout)
    else:
        network = importers.Network(importers.Records.open(layout, tail, head, length))
    file = network.links
    links = importers.read_links(file, (tail, head), length, unit, one_way=one_way or tntp)
    return file, importers.distances(network, links, zones, sites, nodes)
