"""`import`: from an export to one table of an instance."""

import datetime as dt
import inspect
import math
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from evplan.cli.common import JsonOption, SeedOption, answer, pairs
from evplan.core import InputError, write_files

if TYPE_CHECKING:
    from pandas import DataFrame, Series

    from evplan.tables import Layout
    from evplan.tables.importers.records import Records

    _Made = tuple[Records, DataFrame | Series[float]]


def _option(metavar: str, text: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, **more)


def _reading(metavar: str, text: str) -> Any:
    return _option(metavar, text, rich_help_panel="Reading the file")


_Time = Annotated[
    list[str] | None,
    _option("COLUMN", "The time. Repeat for a date and a time, or for month, day and hour."),
]
_Day = Annotated[dt.datetime | None, _option("YYYY-MM-DD", "The day.", formats=["%Y-%m-%d"])]
_Zone = Annotated[str | None, _option("NAME", "Turn UTC into the clock of, say, Europe/Berlin.")]
_Where = Annotated[list[str] | None, _option("COLUMN=VALUE", "Keep these rows. Repeatable.")]
_Unit = Annotated[str | None, _option("NAME", "The unit, or a factor.", show_default="its header")]
_Period = Annotated[int, _option("MINUTES", "The length of a period.", min=1, max=1440)]
_Fill = Annotated[int, _option("MINUTES", "The longest gap to interpolate.", min=0)]
_Ending = Annotated[bool, typer.Option("--ending", help="Each time ends its interval.")]
_Scale = Annotated[float, _option("FACTOR", "Multiplies the result, as for a share.", min=0)]
_Value = Annotated[str, _option("COLUMN", "The values.")]
_Weight = Annotated[str | None, _option("COLUMN", "What each row counts for.", show_default="1")]
_Lon = Annotated[str, _option("COLUMN", "Longitude in degrees.")]
_Lat = Annotated[str, _option("COLUMN", "Latitude in degrees.")]
_Within = Annotated[float, _option("KM", "Drop points farther from the middle.", min=0, max=1500)]


def _importer(make: Callable[..., "_Made"]) -> Callable[..., None]:
    """Give an importer the arguments that they all share, and write what it makes."""

    def command(
        file: Annotated[Path, typer.Argument(metavar="FILE", help="A CSV, TSV or xlsx file.")],
        out: Annotated[Path, typer.Argument(metavar="OUT.csv", help="The table to write.")],
        replace: Annotated[bool, typer.Option("--replace", help="Overwrite it.")] = False,
        as_json: JsonOption = False,
        sheet: Annotated[str | None, _reading("NAME", "A workbook's sheet.")] = None,
        header_row: Annotated[int | None, _reading("N", "The row of column names.")] = None,
        encoding: Annotated[str | None, _reading("NAME", "Such as gbk.")] = None,
        decimal: Annotated[str | None, _reading("MARK", "A point or a comma.")] = None,
        dates: Annotated[str | None, _reading("ORDER", "day-first or month-first.")] = None,
        missing: Annotated[list[str] | None, _reading("TEXT", "A cell to take as blank.")] = None,
        **own: Any,
    ) -> None:
        from evplan.core import validated
        from evplan.tables import Layout

        settings = {"file": file, "sheet": sheet, "header_row": header_row, "encoding": encoding}
        marks = {"decimal": decimal, "dates": dates, "missing": missing or []}
        layout = validated(Layout, settings | marks, _flag)
        for name, value in own.items():
            if isinstance(value, float) and not math.isfinite(value):
                raise InputError(f"{_flag(name)}: {value} is not a finite number.")
        if out.suffix.lower() != ".csv" or out.resolve() == file.resolve():
            raise InputError(f"{out}: name a CSV file other than the one that is read.")
        _write(*make(layout, **own), out, replace, as_json)

    # Typer reads a command's options from its signature, so the two signatures are joined.
    shared = [*inspect.signature(command).parameters.values()][:-1]
    own = [*inspect.signature(make).parameters.values()][1:]
    joined = [p.replace(kind=p.KEYWORD_ONLY) for p in (*shared[:2], *own, *shared[2:])]
    command = wraps(make, assigned=("__name__", "__doc__"))(command)
    vars(command)["__signature__"] = inspect.Signature(joined)
    command.__annotations__ = {each.name: each.annotation for each in joined}
    return command


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _write(
    read: "Records", made: "DataFrame | Series[float]", out: Path, replace: bool, as_json: bool
) -> None:
    import pandas as pd

    from evplan.tables import to_csv
    from evplan.tables.importers.periods import with_column

    if isinstance(made, pd.Series):
        made = with_column(out, str(made.name), made, replace=replace)
    elif out.exists() and not replace:
        raise InputError(f"{out}: already exists. Add --replace to overwrite it.")
    write_files(out.parent, {out.name: to_csv(made)})
    document = {"file": str(out), "rows": len(made), "dropped": read.dropped, "notes": read.notes}
    wrote = f"Wrote {out}: {len(made):,} rows of {', '.join(made.columns)}."
    answer(as_json, document, [*read.notes, wrote])


@_importer
def orders(
    layout: "Layout",
    time: _Time = None,
    day: _Day = None,
    soc: Annotated[str | None, _option("COLUMN", "State of charge on arrival.")] = None,
    energy: Annotated[str | None, _option("COLUMN", "Energy taken, in place of --soc.")] = None,
    battery_kwh: Annotated[float | None, _option("KWH", "For --energy.", min=1e-3)] = None,
    id_column: Annotated[str | None, _option("COLUMN", "The session's id.", "--id")] = None,
    unit: _Unit = None,
    where: _Where = None,
    timezone: _Zone = None,
) -> "_Made":
    """A session log, as one day's orders for charge-scheme."""
    from evplan.tables.importers import sessions as importer
    from evplan.tables.importers.records import Records

    if bool(energy) != bool(battery_kwh) or (energy and soc):
        raise InputError("Give --soc, or else both --energy and --battery-kwh.")
    time, conditions, soc = time or ["time"], pairs("--where", where, once=True), soc or "soc"
    log = Records.open(layout, *time, energy or soc, id_column, *conditions)
    times = log.times(time, timezone)
    log.keep_where(conditions)
    if energy and battery_kwh:
        charge = importer.soc_from_energy(log, energy, unit, battery_kwh)
    else:
        charge = importer.soc_as_logged(log, soc, unit)
    return log, importer.orders(log, times, day and day.date(), charge, id_column)


@_importer
def swaps(
    layout: "Layout",
    time: _Time = None,
    period_min: _Period = 60,
    weight: _Weight = None,
    scale: _Scale = 1,
    where: _Where = None,
    timezone: _Zone = None,
) -> "_Made":
    """A session log, as the mean swaps in each period for day-ahead."""
    from evplan.tables.importers.records import Records
    from evplan.tables.importers.sessions import mean_swaps

    time, conditions = time or ["time"], pairs("--where", where, once=True)
    log = Records.open(layout, *time, weight, *conditions)
    means = mean_swaps(log, log.times(time, timezone), conditions, weight, period_min)
    return log, (means * scale).round(6).rename("swaps")


def _series(column: str, header: str, text: str) -> Callable[..., None]:
    def make(
        layout: "Layout",
        time: _Time = None,
        value: _Value = header,
        day: _Day = None,
        unit: _Unit = None,
        scale: _Scale = 1,
        period_min: _Period = 60,
        fill_min: _Fill = 60,
        ending: _Ending = False,
        where: _Where = None,
        timezone: _Zone = None,
    ) -> "_Made":
        from evplan.tables.importers.records import Records
        from evplan.tables.importers.series import day_of, pv_readings

        time, conditions = time or ["time"], pairs("--where", where, once=True)
        series = Records.open(layout, *time, value, *conditions)
        times = series.times(time, timezone)
        series.keep_where(conditions)
        if column == "pv_kw":
            values = pv_readings(series, value, unit)
        else:
            values = series.measured(value, "--value", column, unit)
        options = {"period_min": period_min, "fill_min": fill_min}
        means = day_of(series, times, values * scale, day and day.date(), ending=ending, **options)
        return series, means.rename(column)

    make.__doc__ = text
    return _importer(make)


prices = _series("price", "price", "A price series, as one day's periods for day-ahead.")
pv = _series("pv_kw", "pv", "A PV series, as one day's periods for day-ahead.")


@_importer
def zones(
    layout: "Layout",
    count: Annotated[int, _option("N", "How many zones.", "--zones", min=1, max=5000)] = 20,
    total: Annotated[
        list[str] | None,
        _option("NAME=AMOUNT", "A column to share out by weight, such as charge_vehicles=5000."),
    ] = None,
    lon: _Lon = "lon",
    lat: _Lat = "lat",
    weight: _Weight = None,
    within_km: _Within = 200,
    where: _Where = None,
    seed: SeedOption = 0,
) -> "_Made":
    """Points, as zones for joint-siting or bilevel-allocation."""
    from evplan.tables.importers import points as importer

    totals = {name: _total(name, amount) for name, amount in pairs("--total", total).items()}
    points = importer.read_points(
        layout, lon, lat, weight, within_km, pairs("--where", where, once=True)
    )
    return points.file, importer.zones(points, count, totals, abs(seed))


def _total(name: str, amount: str | None) -> float:
    if name in ("zone", "lon", "lat"):
        raise InputError(f"--total {name}: the table has that column already. Give another name.")
    with suppress(ValueError):
        if 0 <= (number := float(str(amount))) <= 1e15:
            return number
    raise InputError(f"--total {name}: {amount or ''!r} is not a number from 0 to 1e15.")


@_importer
def cells(
    layout: "Layout",
    cell_km: Annotated[float, _option("KM", "The side of a cell.", min=1e-3)],
    land_price: Annotated[float | None, _option("PRICE", "Of a square metre.", min=0)] = None,
    lon: _Lon = "lon",
    lat: _Lat = "lat",
    weight: _Weight = None,
    within_km: _Within = 200,
    where: _Where = None,
) -> "_Made":
    """Points, as raster cells for swap-siting."""
    from evplan.tables.importers import points as importer

    points = importer.read_points(
        layout, lon, lat, weight, within_km, pairs("--where", where, once=True)
    )
    points.file.notes.append(f"The instance needs cell_km = {cell_km:g}.")
    return points.file, importer.cells(points, cell_km, land_price)


@_importer
def roads(
    layout: "Layout",
    tail: Annotated[str, _option("COLUMN", "A link's first node.", "--from")] = "from",
    head: Annotated[str, _option("COLUMN", "Its second node.", "--to")] = "to",
    length: Annotated[str, _option("COLUMN", "Its length.")] = "length",
    unit: _Unit = None,
    one_way: Annotated[bool, typer.Option("--one-way", help="As TNTP links are.")] = False,
    zones: Annotated[Path | None, _option("FILE", "The zones.", show_default="each node")] = None,
    sites: Annotated[Path | None, _option("FILE", "The sites.", show_default="the zones")] = None,
    nodes: Annotated[Path | None, _option("FILE", "Each node's lon and lat.")] = None,
) -> "_Made":
    """A table of road links, or a TNTP network, as shortest distances for siting."""
    import pandas as pd

    from evplan.tables.importers import roads as importer
    from evplan.tables.importers.records import Records

    if tntp := layout.file.suffix.lower() == ".tntp":
        network = importer.read_tntp(layout)
    else:
        network = importer.Network(Records.open(layout, tail, head, length))
    file = network.links
    links = importer.read_links(file, (tail, head), length, unit, one_way=one_way or tntp)
    every = network.zones or list(dict.fromkeys([*links["tail"], *links["head"]]))
    starts = importer.places(zones, "zone", nodes, file.notes) if zones else pd.Series(every, every)
    ends = importer.places(sites, "site", nodes, file.notes) if sites else starts
    return file, importer.distances(network, links, starts, ends)
