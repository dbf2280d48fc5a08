"""A time series as the periods of one day."""

import datetime as dt

import numpy as np
import pandas as pd

from evplan.core import Floats, InputError
from evplan.tables.importers.periods import Day
from evplan.tables.importers.records import Records
from evplan.tables.timeline import clock_label
from evplan.tables.times import DAY, NO_YEAR, Moments

_NO_READING = (-99, -999, -9999)
_CHANGE_MONTHS = (3, 4, 9, 10, 11)
_SUNDAY = 6


def pv_readings(series: Records, column: str, unit: str | None) -> Floats:
    """PV output in kW. Loggers write -99 for no reading, and a little below 0 at night."""
    (logged,) = series.numbers((column, "--value"))
    logged[np.isin(logged, _NO_READING)] = np.nan
    kw = logged * series.factor(column, "--value", "pv_kw", unit)
    if below := int((kw < 0).sum()):
        series.notes.append(f"Raised {below:,} readings below 0 to 0.")
    return np.maximum(kw, 0)


def period_means(
    series: Records,
    times: Moments,
    values: Floats,
    day: dt.date | None,
    period_min: int,
    fill_min: int,
    ending: bool,
) -> "pd.Series[float]":
    """One day's mean in each period. Each reading lasts for the series' most common time step."""
    gaps = np.diff(np.unique(times.instant[series.kept].round(3)))
    step = float(pd.Series(gaps).mode().min()) if len(gaps) else period_min
    clock_times = times.minute[series.kept]
    if ending or (clock_times.min(), clock_times.max()) == (step, DAY):  # hours 1 to 24
        series.notes.append("Took each time as the end of its interval.")
        early, minute = np.divmod(times.minute - step, DAY)
        times = Moments(times.day + early, minute, times.offset)
    chosen = series.keep_day(times, day)
    series.drop(np.isnan(values), "no reading")
    series.drop(times.minute >= DAY, "past the end of the day")

    rows = np.flatnonzero(series.kept)
    if (np.diff(times.minute[rows]) <= 0).all():  # newest first
        rows = rows[::-1]
    rows = rows[np.argsort(times.instant[rows], kind="stable")]
    readings = pd.DataFrame({"minute": times.minute[rows], "value": values[rows]}, rows)
    clock = _clock_change(readings, times.offset[rows], chosen, step)
    if clock != Day():
        hour = clock.skipped if clock.repeated is None else clock.repeated
        change = "skips" if clock.repeated is None else "repeats"
        length = f"so the day has {len(clock.clock()) // 60} hours"
        series.notes.append(f"The clock {change} the hour from {hour:02}:00, {length}.")
    readings["minute"] += _shift(readings["minute"], clock)
    _drop_repeats(series, readings)

    by_minute = np.full(len(clock.clock()), np.nan)
    means = readings.groupby(readings["minute"].astype(int))["value"].mean()
    for start, value in zip(means.index, means, strict=True):
        by_minute[start : start + max(round(step), 1)] = value
    if step != period_min:
        series.notes.append(f"Resampled steps of {step:g} minutes to periods of {period_min}.")
    return clock.means(_filled(series, by_minute, clock, fill_min), period_min)


def _clock_change(readings: pd.DataFrame, offsets: Floats, day: float, step: float) -> Day:
    """Detect a daylight-saving change: a night hour missing or doubled, on a plausible date."""
    date = None if np.isnan(day) else dt.date.fromordinal(int(day))
    if step > 60 or date is None or date.year == NO_YEAR:
        return Day()
    likely = date.weekday() == _SUNDAY and date.month in _CHANGE_MONTHS
    if not (likely if np.isnan(offsets).all() else np.ptp(offsets) == 60):
        return Day()
    hours = readings["minute"] // 60
    absent = sorted(set(range(24)) - set(hours))
    doubled = sorted(set(hours[readings["minute"].duplicated()]))
    if len(doubled) == 1 and doubled[0] <= 3:
        return Day(repeated=int(doubled[0]))
    night = [hour for hour in absent if hour <= 3]
    return Day(skipped=night[0]) if len(night) == 1 else Day()


def _shift(minutes: "pd.Series[float]", clock: Day) -> "pd.Series[int]":
    """What to add to each clock time to get the minutes elapsed since midnight."""
    hours = minutes // 60
    if clock.repeated is not None:
        return 60 * ((hours > clock.repeated) | ((hours == clock.repeated) & minutes.duplicated()))
    return -60 * (hours > (24 if clock.skipped is None else clock.skipped))


def _drop_repeats(series: Records, readings: pd.DataFrame) -> None:
    copies = readings.duplicated()
    for row in readings.index[readings["minute"].duplicated() & ~copies]:
        raise InputError(
            f"{series.sheet.source}, {series.sheet.row(row)}: an earlier row has the same time and "
            "another value. Choose one series with --where, or name the date and the hour with a "
            "--time each."
        )
    series.drop(np.isin(np.arange(len(series.kept)), readings.index[copies]), "a copy of a row")


def _filled(series: Records, by_minute: Floats, clock: Day, fill_min: int) -> Floats:
    blank = np.isnan(by_minute)
    for start, end in np.flatnonzero(np.diff(blank, prepend=False, append=False)).reshape(-1, 2):
        gap = f"{end - start} minutes from {clock_label(clock.clock()[start])}"
        if end - start > fill_min:
            raise InputError(
                f"{series.sheet.source}: has no reading for {gap}. Choose another day, or "
                f"interpolate it with --fill-min {end - start}."
            )
        series.notes.append(f"Interpolated the {gap}, which had no reading.")
    return np.interp(np.arange(len(blank)), np.flatnonzero(~blank), by_minute[~blank])
