"""A session log as a day's orders."""

import datetime as dt

import numpy as np
import pandas as pd

from evplan.core import Floats, InputError, Ints
from evplan.tables.importers.instants import Times
from evplan.tables.importers.records import Records, floats
from evplan.tables.numbers import Percent
from evplan.tables.spellings import DAY

_OUTSIDE = "a state of charge outside 0 to 100%"


def soc_as_logged(log: Records, column: str, unit: str | None) -> Floats:
    """The state of charge from 0 to 1. A column with a median above 1 is read as per cent."""
    (cells,) = log.cells((column, "--soc"))
    values = floats(cells)
    known = values[~np.isnan(values)]
    if not unit and not (len(known) and np.median(known) > 1):
        log.add_to_summary("Unit", "a share of 1")
        return values
    is_share = [isinstance(cell, Percent) for cell in cells]
    return values * np.where(is_share, 1, log.factor(column, "--soc", "soc", unit or "%"))


def soc_from_energy(log: Records, column: str, unit: str | None, battery_kwh: float) -> Floats:
    """The state of charge on arrival, assuming that each session filled the battery."""
    kwh = log.measured(column, "--energy", "energy_kwh", unit)
    log.notes.append(f"Assumed that each session filled a battery of {battery_kwh:g} kWh.")
    return np.where(kwh > 0, 1 - kwh / battery_kwh, np.nan)


def orders(
    log: Records, times: Times, day: dt.date | None, soc: Floats, id_column: str | None
) -> pd.DataFrame:
    """One day's sessions as an orders table, in order of arrival."""
    require_clock_times(log, times)
    log.keep_day(times, day)
    log.drop(np.isnan(soc), "no state of charge, or no energy")
    log.drop((soc < 0) | (soc > 1), _OUTSIDE)
    if id_column:
        ids = pd.Series(log.texts(id_column, "--id")).where(log.kept)
        log.drop(ids.isna().to_numpy(), "no id")
        log.drop(ids.duplicated().to_numpy(), "the id of an earlier row")
    rows = np.flatnonzero(log.kept)
    rows = rows[np.lexsort((soc[rows], times.instant[rows]))]
    since_first = times.instant[rows] - times.instant[rows[0]]
    order = ids.to_numpy()[rows] if id_column else np.arange(1, len(rows) + 1)
    arrival_min = (times.minute[rows[0]] + since_first).round(3)
    _describe(log, times, rows, soc[rows])
    return pd.DataFrame({"order": order, "arrival_min": arrival_min, "soc": soc[rows].round(6)})


def require_clock_times(log: Records, times: Times, *, can_convert: bool = False) -> None:
    """Refuse a log that would pile up at midnight, or whose zone cannot be converted."""
    if times.file_zone and not can_convert:
        raise InputError(f"--timezone: {log.sheet.source} needs dates with years to be converted.")
    if times.calendar == "no dates" and len(log.sheet.joined) > 1:
        raise InputError(
            f"{log.sheet.source}: its times have no dates, so its sheets would pile up on one day. "
            "Name the dates with another --time, or one sheet with --sheet."
        )
    is_midnight = (times.minute[log.kept] == 0) | (times.instant[log.kept] % DAY == 0)
    if times.calendar != "no dates" and len(is_midnight) > 1 and is_midnight.all():
        raise InputError(
            f"{log.sheet.source}: has dates, but no time of day. If the time has a column of its "
            "own, name that with a second --time."
        )


def _describe(log: Records, times: Times, rows: Ints, soc: Floats) -> None:
    first, last = (times.label(times.instant[row]) for row in (rows[0], rows[-1]))
    log.summary["Span"] = f"{first} to {last}"
    log.summary["Range"] = f"a state of charge of {soc.min():.1%} to {soc.max():.1%}"
    log.summary["Total"] = f"{len(rows):,} orders"
    if np.median(soc) > 0.9:
        log.warnings.append(
            "Most batteries arrive over 90% full. Check the column, its unit and --battery-kwh."
        )
    elif soc.max() < 0.02:
        log.warnings.append("Every battery arrives under 2% full. Check the column and its unit.")
    if (outside := log.dropped.get(_OUTSIDE, 0)) > len(rows) / 4:
        log.warnings.append(f"{outside:,} rows have {_OUTSIDE}. Check the unit and --battery-kwh.")
