"""The importers of session logs and time series."""

import datetime as dt
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from evplan import importers, tables
from evplan.cli.common import Command
from evplan.cli.importing.shared import Unit, Weight, Where, conditions_of, importer
from evplan.cli.options import flag, option
from evplan.core import InputError

if TYPE_CHECKING:
    from evplan.cli.importing.shared import Made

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
    layout: "tables.Layout",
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
    log = importers.Records.open(layout, *time, energy or soc, id_column, *conditions)
    times = log.times(time, timezone, file_zone=file_timezone)
    log.keep_where(conditions)
    if energy and battery_kwh:
        charge = importers.soc_from_energy(log, energy, unit, battery_kwh)
    else:
        charge = importers.soc_as_logged(log, soc, unit)
    table = importers.orders(log, times, day and day.date(), charge, id_column)
    importers.finish_summary(log, _headers(log, time, energy or soc, id_column))
    return log, table


@importer
def swaps(
    layout: "tables.Layout",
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
    log = importers.Records.open(layout, *time, weight, *conditions)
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
        days = importers.days_in(table)
        if not days:
            raise InputError(
                f"--as actual_swaps: {table} has no days yet, and a mean day is not what happened. "
                "Give the days with --day FIRST..LAST, or import the prices first."
            )
    counts = importers.mean_swaps(
        log, times, conditions, weight, period_min, day=days, cumulative=cumulative
    )
    counts = (counts * scale).round(6)
    importers.describe_values(log, counts, "swaps", period_min)
    importers.finish_summary(log, _headers(log, time, weight))
    return log, counts.rename(_column_name(name))


def _series(column: str, header: str, text: str) -> Command:
    def make(
        layout: "tables.Layout",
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
        series = importers.Records.open(layout, *time, value, *conditions)
        series, time, value = series.by_hour(time, value) or (series, time, value)
        series.keep_where(conditions)
        quantity: Any = (
            "price" if column == "price" else "load" if _NOT_SOLAR.search(name) else "pv"
        )
        energy = quantity != "price" and importers.is_energy(series, value, unit)
        if cumulative is not None and not energy:
            raise InputError("--cumulative and --per-interval need values in kWh, Wh or MWh.")
        if quantity == "price":
            values = series.measured(value, "--value", column, unit)
        else:
            values = importers.pv_readings(
                series, value, unit, energy=energy, solar=quantity == "pv"
            )
        marks, has_reading = _marks(starting, middle, ending), ~np.isnan(values)
        times = series.times(
            time, timezone, file_zone=file_timezone, marks=marks, has_reading=has_reading
        )
        its_days = None if day else importers.days_in(table)
        means = importers.period_means(
            series, times, values * scale, days, period_min, fill_min, quantity=quantity,
            energy=energy, cumulative=cumulative, default_days=its_days, skip_gaps=skip_gaps,
            stated_energy=importers.overruled_energy(series, value, unit),
        )  # fmt: skip
        headers = _headers(series, time, value)
        money = f"{headers[-1]} {unit}"
        importers.describe_values(series, means.dropna(), quantity, period_min, money)
        importers.finish_summary(series, headers)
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


def _headers(file: "importers.Records", time: list[str], *others: str | None) -> list[str]:
    named = [(name, "--time") for name in time] + [(name, "--value") for name in others if name]
    return [file.sheet.header[file.index(*each)] for each in named]
