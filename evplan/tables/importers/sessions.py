"""A session log as a day's orders, or as the mean swaps in each period."""

import datetime as dt

import numpy as np
import pandas as pd

from evplan.core import Floats
from evplan.tables.importers.periods import Day
from evplan.tables.importers.records import Records, floats
from evplan.tables.numbers import Percent
from evplan.tables.times import DAY, Moments


def soc_as_logged(log: Records, column: str, unit: str | None) -> Floats:
    """The state of charge from 0 to 1. A column with a median above 1 is read as per cent."""
    (cells,) = log.cells((column, "--soc"))
    values = floats(cells)
    known = values[~np.isnan(values)]
    if not unit and not (len(known) and np.median(known) > 1):
        return values
    is_share = [isinstance(cell, Percent) for cell in cells]
    return values * np.where(is_share, 1, log.factor(column, "--soc", "soc", unit or "%"))


def soc_from_energy(log: Records, column: str, unit: str | None, battery_kwh: float) -> Floats:
    """The state of charge on arrival, assuming that each session filled the battery."""
    kwh = log.measured(column, "--energy", "energy_kwh", unit)
    log.notes.append(f"Assumed that each session filled a battery of {battery_kwh:g} kWh.")
    return np.where(kwh > 0, 1 - kwh / battery_kwh, np.nan)


def orders(
    log: Records, times: Moments, day: dt.date | None, soc: Floats, id_column: str | None
) -> pd.DataFrame:
    """One day's sessions as an orders table, in order of arrival."""
    log.keep_day(times, day)
    log.drop(np.isnan(soc), "no state of charge, or no energy")
    log.drop((soc < 0) | (soc > 1), "a state of charge outside 0 to 100%")
    if id_column:
        ids = pd.Series(log.texts(id_column, "--id")).where(log.kept)
        log.drop(ids.isna().to_numpy(), "no id")
        log.drop(ids.duplicated().to_numpy(), "the id of an earlier row")
    rows = np.flatnonzero(log.kept)
    rows = rows[np.lexsort((soc[rows], times.instant[rows]))]
    since_first = times.instant[rows] - times.instant[rows[0]]
    order = ids.to_numpy()[rows] if id_column else np.arange(1, len(rows) + 1)
    arrival_min = (times.minute[rows[0]] + since_first).round(3)
    return pd.DataFrame({"order": order, "arrival_min": arrival_min, "soc": soc[rows].round(6)})


def mean_swaps(
    log: Records, times: Moments, where: dict[str, str], weight: str | None, period_min: int
) -> "pd.Series[float]":
    """The sessions in each period, averaged over the days of the log."""
    # A day with no session anywhere is an outage of the log; at one station it is a quiet day.
    days = np.unique(np.nan_to_num(times.day[log.kept]))
    log.keep_where(where)
    counts = log.numbers((weight, "--weight"))[0] if weight else np.ones(len(log.kept))
    log.drop(~(counts >= 0), "no count")
    log.notes.append(f"Took the mean over the days on which the log has a row: {len(days):,}.")
    by_minute = np.bincount(times.minute[log.kept].astype(int) % DAY, counts[log.kept], DAY)
    return Day().means(by_minute * period_min / len(days), period_min)
