"""The importers of session logs and time series."""

import datetime as dt
from typing import TYPE_CHECKING, Annotated

from evplan import tables
from evplan.cli.common import Command
from evplan.cli.importing.shared import Unit, Weight, Where, conditions_of, importer
from evplan.cli.options import flag, option
from evplan.core import InputError
from evplan.tables import importers

if TYPE_CHECKING:
    from evplan.cli.importing.shared import Made

_TIME = "The time. Repeat for a date and a time, or for month, day and hour."

_Time = Annotated[list[str] | None, option("COLUMN", _TIME)]
_Day = Annotated[dt.datetime | None, option("YYYY-MM-DD", "The day.", formats=["%Y-%m-%d"])]
_Zone = Annotated[str | None, option("NAME", "Turn UTC into the clock of, say, Europe/Berlin.")]
_Period = Annotated[int, option("MINUTES", "The length of a period.", min=1, max=1440)]
_Scale = Annotated[float, option("FACTOR", "Multiplies the result, as for a share.", min=0)]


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
) -> "Made":
    """A session log, as one day's orders for charge-scheme."""
    if bool(energy) != bool(battery_kwh) or (energy and soc):
        raise InputError("Give --soc, or else both --energy and --battery-kwh.")
    time, conditions, soc = time or ["time"], conditions_of(where), soc or "soc"
    log = importers.Records.open(layout, *time, energy or soc, id_column, *conditions)
    times = log.times(time, timezone)
    log.keep_where(conditions)
    if energy and battery_kwh:
        charge = importers.soc_from_energy(log, energy, unit, battery_kwh)
    else:
        charge = importers.soc_as_logged(log, soc, unit)
    return log, importers.orders(log, times, day and day.date(), charge, id_column)


@importer
def swaps(
    layout: "tables.Layout",
    time: _Time = None,
    period_min: _Period = 60,
    weight: Weight = None,
    scale: _Scale = 1,
    where: Where = None,
    timezone: _Zone = None,
) -> "Made":
    """A session log, as the mean swaps in each period for day-ahead."""
    time, conditions = time or ["time"], conditions_of(where)
    log = importers.Records.open(layout, *time, weight, *conditions)
    means = importers.mean_swaps(log, log.times(time, timezone), conditions, weight, period_min)
    return log, (means * scale).round(6).rename("swaps")


def _series(column: str, header: str, text: str) -> Command:
    def make(
        layout: "tables.Layout",
        time: _Time = None,
        value: Annotated[str, option("COLUMN", "The values.")] = header,
        day: _Day = None,
        unit: Unit = None,
        scale: _Scale = 1,
        period_min: _Period = 60,
        fill_min: Annotated[int, option("MINUTES", "The longest gap to interpolate.", min=0)] = 60,
        ending: Annotated[bool, flag("--ending", "Each time ends its interval.")] = False,
        where: Where = None,
        timezone: _Zone = None,
    ) -> "Made":
        time, conditions = time or ["time"], conditions_of(where)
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
    return importer(make)


prices = _series("price", "price", "A price series, as one day's periods for day-ahead.")
pv = _series("pv_kw", "pv", "A PV series, as one day's periods for day-ahead.")
