"""A series of prices or of power, as the periods of one day or of several.

The unit may stand anywhere in the header, in a row or column of units, or in the cells, as in `4.2
kW`. If it is absent or unclear, the import stops, and you must give a unit or a factor with
`--unit`. `Import T1 kWh` states a unit, but `Roof 5 kW` does not, as that may be a rating.

A currency may be a code, a sign, both (`AUD$`) or a common name. Multiples such as `kEUR`, and
other parts such as mills or fils, need a factor in `--unit`. So does a word that evplan does not
know, if the price is for a kWh.

`--cumulative` and `--per-interval` say whether the values are a meter's running total, in case that
is detected wrongly. If PV output is written as negative, its sign is reversed, with a warning. Any
other PV reading below 0 becomes 0.

`--unit kW` is refused for a column that says kWh, unless each row is the energy of one hour. If the
header is wrong, give a factor such as `--unit 1`, which always yields a power.

A power whose name contains `base`, `load`, `demand`, `consum`, `grid`, `limit` or `wind` is not
treated as PV. It keeps its sign, and gaps at night are not filled with 0.
"""

import datetime as dt
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from evplan.core import Bools, Floats, InputError, Ints
from evplan.importers import checks, resample
from evplan.importers.periods import DayRange, Days
from evplan.importers.records import Records
from evplan.importers.resample import Intervals, covered, on_the_minute, step_label
from evplan.importers.schedules import Schedule, refuse_groups
from evplan.importers.times import Times, date_label, settled
from evplan.tables.spellings import DAY
from evplan.tables.time_zones import Clock
from evplan.tables.units import unit_named

Quantity = Literal["price", "pv", "load"]

_NO_READING = (-99, -999, -9999)
_SPARSE = 0.3  # prices are bands if this share of them lasts over an hour


def is_energy(series: Records, column: str, unit: str | None) -> bool:
    """Whether a column holds kWh or the like, as `unit` or else the file says, and not a power."""
    stated = series.unit(column, "--value", "energy_kwh")
    if not unit:
        return bool(stated)
    energy = bool(unit_named(unit, "energy_kwh"))
    if other := series.unit(column, "--value", "pv_kw") if energy else stated:
        kind = "an energy" if energy else "a power"
        series.warnings.append(f"The values were read as {kind}, but the file says {other}.")
    return energy


def overruled_energy(series: Records, column: str, unit: str | None) -> str | None:
    """The file's unit, if that is an energy and `unit` names a power."""
    is_power = unit and unit_named(unit, "pv_kw")
    return series.unit(column, "--value", "energy_kwh") if is_power else None


def pv_readings(
    series: Records, column: str, unit: str | None, *, energy: bool = False, solar: bool = True
) -> Floats:
    """Readings in kW, or in kWh if they are `energy`. Loggers write -99 for no reading.

    `solar` readings are turned round if production is negative, and then are never below 0.
    """
    scale = series.factor(column, "--value", "energy_kwh" if energy else "pv_kw", unit)
    (logged,) = series.numbers((column, "--value"))
    logged[np.isin(logged, _NO_READING) | ~series.kept] = np.nan
    values = logged * scale
    below, above = -values[values < 0].sum(), values[values > 0].sum()
    if not solar or not below:
        return values
    # An inverter under snow draws a little, and evenly. That is not production.
    if below > 3 * above and (energy or np.nanmin(values) < 1.5 * np.nanmax(values)):
        series.warnings.append("The readings are negative, so their sign was turned.")
        values, below, above = -values, above, below
    if below > above / 10:
        series.warnings.append("Much of the series is below 0. Is it net of a load, and not PV?")
    if count := int((values < 0).sum()):
        series.notes.append(f"Raised {count:,} readings below 0 to 0.")
    return np.maximum(values, 0)


def period_means(
    series: Records,
    times: Times,
    values: Floats,
    day: dt.date | DayRange | None,
    period_min: int,
    fill_min: int,
    ending: bool = False,
    *,
    quantity: Quantity = "load",
    energy: bool = False,
    cumulative: bool | None = None,
    default_days: DayRange | None = None,
    skip_gaps: bool = False,
    stated_energy: str | None = None,
) -> "pd.Series[float]":
    """The mean in each period of one day, or of a range of days.

    Values that are `energy` become power. They are a meter's if `cumulative`, which is detected
    by default. `default_days` are taken if there is no `day` and the file has several. With
    `skip_gaps`, a day with a gap over `fill_min` is NaN. `stated_energy` is the file's unit, if the
    user gave a power in its place, which is the same only for the energy of each hour.

    Times without dates follow the file's columns of weekdays or months, if it has any. Series of
    power or energy that `keep_where` chose together are added up.
    """
    times = (
        replace(times, marks="end", may_end=False)
        if ending
        else settled(series, times, is_price=quantity == "price")
    )
    series.drop(np.isnan(values), "no reading")
    reader = _Reader(times, values, fill_min, quantity, energy, cumulative, stated_energy)
    if times.calendar == "no dates":
        schedule = Schedule.of(series)
        if schedule.varies:
            return _scheduled(series, reader, schedule, day or default_days, period_min)
        schedule.check_days(day or default_days, is_price=quantity == "price")
        if quantity == "price" and np.isnan(times.length[series.kept]).all():
            refuse_groups(series, times.instant, values)
    return reader.means(series, day, period_min, default_days, skip_gaps)


@dataclass(frozen=True)
class _Reader:
    """The arguments of `period_means` that hold for every part of a file."""

    times: Times
    values: Floats
    fill_min: int
    quantity: Quantity
    energy: bool
    cumulative: bool | None
    stated_energy: str | None

    def means(
        self,
        series: Records,
        day: dt.date | DayRange | None,
        period_min: int,
        default_days: DayRange | None = None,
        skip_gaps: bool = False,
    ) -> "pd.Series[float]":
        """The sum of the series that --where chose. Prices are never added up."""
        periods = day, period_min, default_days, skip_gaps
        if series.series_of is None or self.quantity == "price":
            return _means(series, self, *periods)
        rows, wall = np.flatnonzero(series.kept), self.times.clock.wall(self.times.instant)
        may_be_totals = self.energy and self.cumulative is not False
        parts = resample.split(
            series.series_of, rows, self.times.instant, self.values, may_be_totals=may_be_totals
        )
        if not parts:
            return _means(series, replace(self, values=self._handovers_added(series)), *periods)
        reader = self
        if may_be_totals and resample.are_running_totals(wall, self.values, list(parts.values())):
            reader = replace(self, cumulative=True)
        means = []
        for label in parts:
            with series.only(series.series_of == label, f"'{label}'") as part:
                means.append(_means(part, reader, *periods))
            if not means[-1].index.equals(means[0].index):
                raise InputError(
                    f"{series.sheet.source}: the rows for '{label}' cover other days than those "
                    f"for '{next(iter(parts))}'. Choose days that both have with --day."
                )
        series.notes.append(f"Added up {len(parts):,} series: {'; '.join(list(parts)[:10])}.")
        return pd.Series(np.sum(means, axis=0).round(8), means[0].index)

    def _handovers_added(self, series: Records) -> Floats:
        """Registers that take turns each have a row for the interval in which they change over."""
        rows = np.flatnonzero(series.kept)
        frame = pd.DataFrame({"label": series.series_of, "value": self.values}).iloc[rows]
        by_time = frame.groupby(self.times.instant[rows])
        count = by_time["value"].transform("size")
        is_shared = (count > 1) & (by_time["label"].transform("nunique") == count)
        if not is_shared.any() or self.cumulative:
            return self.values
        values = self.values.copy()
        values[rows[is_shared]] = by_time["value"].transform("sum")[is_shared]
        added = rows[is_shared & (by_time.cumcount() > 0)]
        series.drop(np.isin(np.arange(len(values)), added), "added to a row of the same time")
        return values


def _scheduled(
    series: Records,
    reader: _Reader,
    schedule: Schedule,
    day: dt.date | DayRange | None,
    period_min: int,
) -> "pd.Series[float]":
    """Each day gets the course of the rows that apply on it."""
    times = reader.times
    if day is None:
        raise schedule.needs_day()
    days = Days.chosen(series, times, np.zeros(1), day, any_year=False)
    wall = days.wall
    if times.zone and times.file_zone:  # the days of the rows are those of the file's clock
        instants = Clock.of_zone(times.zone, wall // DAY).instant(wall)
        wall = Clock.of_zone(times.file_zone, wall // DAY).wall(instants)
    reader = replace(reader, times=replace(times, file_zone=None))
    dates, date_of_minute = np.unique(wall // DAY, return_inverse=True)
    courses: dict[bytes, Floats] = {}
    by_date = []
    for date in (dt.date.fromordinal(int(each)) for each in dates):
        rows = schedule.rows_on(date)
        if np.isnan(times.length[rows]).all() and times.instant[rows].min() > 0:
            schedule.rows_on(date - dt.timedelta(1))  # else a price may run on from days before
        if rows.tobytes() not in courses:
            with series.only(rows, f"{date:%A} {date}") as part:
                courses[rows.tobytes()] = reader.means(part, None, 1).to_numpy()
        by_date.append(courses[rows.tobytes()])
    series.summary["Span"] = (
        f"{date_label(days.wall[0] // DAY)} to {date_label(days.wall[-1] // DAY)}"
    )
    series.summary["Step"] = f"each day as its own rows say; periods of {period_min} minutes"
    series.summary["Rates"] = f"by {schedule.columns}; kinds of day: {len(courses):,}"
    return days.means(np.array(by_date)[date_of_minute, (wall % DAY).astype(int)], period_min)


def _means(
    series: Records,
    reader: _Reader,
    day: dt.date | DayRange | None,
    period_min: int,
    default_days: DayRange | None,
    skip_gaps: bool,
) -> "pd.Series[float]":
    """The periods of one series."""
    times, values, fill_min, quantity = (
        reader.times,
        reader.values,
        reader.fill_min,
        reader.quantity,
    )
    energy, cumulative = reader.energy, reader.cumulative
    rows, instants, clashes = _distinct(series, times, values)
    start, end = covered(times, instants, times.length[rows], period_min)
    known = Intervals(start, end, values[rows])
    if reader.stated_energy:
        _check_as_power(series, times.clock.wall(instants), known, reader.stated_energy)
    if cumulative is None:
        # Under snow a meter hardly rises, but no PV stays so far above 0.
        is_high = quantity == "pv" and known.value.min() > 10 * np.ptp(known.value) > 0
        wall = times.clock.wall(instants)
        cumulative = energy and bool(is_high or resample.is_running_total(wall, known.value))
        starts_low = 0 < known.value[0] < np.ptp(known.value)
        if cumulative and starts_low and wall[0] % DAY == 0 and np.ptp(wall) < DAY:
            series.warnings.append(
                "The values only rise, so they were read as a meter's running total. If each is "
                "the energy of its own interval, add --per-interval."
            )
    if cumulative:
        known = _from_meter(series, times, known, rows, fill_min)
    elif energy:
        series.add_to_summary("Unit", "the energy of each interval")
        known = replace(known, value=known.value * 60 / (end - start))
    has_ranges = not np.isnan(times.length[rows]).all()
    known = _checked_steps(series, times, known, quantity, may_be_bands=not has_ranges)

    held = _days_held(times, known)
    day = day or (default_days if len(held) > 1 else None)
    days = Days.chosen(series, times, held, day, any_year=quantity != "price")
    used = _overlaps(days, start, end)
    _refuse_clashes(series, times, clashes, rows[used])
    known = _without_overlaps(series, times, known, days)
    by_minute = known.by_minute(days.source)
    if quantity == "pv":
        sleeps = not (abs(times.minute[rows] - 90) < 60).any()
        by_minute = resample.dark_at_night(series, days, by_minute, known.value.max(), sleeps)
    is_skipped = np.zeros(len(by_minute), bool)
    if skip_gaps:
        by_minute, is_skipped = resample.skipped(series, days, by_minute, fill_min)
    if quantity == "price":
        by_minute = resample.held(series, days, by_minute, known, fill_min)
    else:
        by_minute = resample.interpolated(series, days, by_minute, fill_min, solar=quantity == "pv")

    is_used = np.isin(np.arange(len(values)), rows[used])
    why = "past the end of the day" if times.calendar == "no dates" else "on another day"
    if is_used.any():
        series.drop(~is_used & ~np.isin(np.arange(len(values)), list(clashes)), why)
    steps = known.take(_overlaps(days, known.start, known.end))
    checks.describe_span(series, times, steps, days, period_min, is_meter=cumulative)
    if quantity == "pv":
        checks.check_sunshine(series, days, np.where(is_skipped, 0, by_minute))
    return days.means(np.where(is_skipped, np.nan, by_minute), period_min)


def _check_as_power(series: Records, wall: Floats, known: Intervals, stated: str) -> None:
    is_hourly = np.mean(abs(known.end - known.start - 60) <= 1) > 0.95
    if not is_hourly or resample.is_running_total(wall, known.value):
        raise InputError(
            f"{series.sheet.source}: its values are in {stated}, but --unit names a power. Leave "
            "--unit out. If they really are a power, give the factor to kW, such as --unit 1."
        )


def _distinct(series: Records, times: Times, values: Floats) -> tuple[Ints, Floats, dict[int, int]]:
    """A row for each instant, in order; and each row with another value, with its first row."""
    rows = np.flatnonzero(series.kept)
    instants = times.instant[rows]
    if times.calendar == "no dates" and times.marks == "end" and instants.max() < DAY:
        instants = np.where(instants == 0, DAY, instants)
    readings = pd.DataFrame({"instant": on_the_minute(instants), "value": values[rows]}, rows)
    copies = readings.duplicated()
    series.drop(np.isin(np.arange(len(values)), rows[copies]), "a copy of a row")
    readings = readings[~copies].sort_values("instant", kind="stable")
    is_first = ~readings["instant"].duplicated().to_numpy()
    rows = readings.index.to_numpy()
    firsts = rows[is_first][is_first.cumsum() - 1]
    clashes = dict(zip(rows[~is_first].tolist(), firsts[~is_first].tolist(), strict=True))
    return rows[is_first], readings["instant"].to_numpy()[is_first], clashes


def _refuse_clashes(series: Records, times: Times, clashes: dict[int, int], used: Ints) -> None:
    in_use = set(used.tolist())
    found = [row for row, first in clashes.items() if first in in_use]
    if not found:
        series.drop(np.isin(np.arange(len(series.kept)), list(clashes)), "a second value, unused")
        return
    advice = "Choose one series with --where, or name the date and the hour with a --time each."
    if len(found) < len(used) / 12 and not times.clock.name:
        advice = "If the clocks went back then, name the time zone with --file-timezone."
    raise InputError(
        f"{series.sheet.source}, {series.sheet.row(min(found))}: an earlier row has the same time "
        f"and another value. {advice}"
    )


def _from_meter(
    series: Records, times: Times, known: Intervals, rows: Ints, fill_min: int
) -> Intervals:
    # A meter is read at its time. In a row that names an interval, it is read at the end.
    instants = np.where(times.length[rows] > 0, known.end, on_the_minute(times.instant[rows]))
    longest = max(fill_min, 1.5 * float(np.max(known.end - known.start)))
    per_minute, mended = resample.rates(instants, known.value, longest)
    if not len(per_minute.start):
        raise InputError(f"{series.sheet.source}: a meter needs two readings or more.")
    series.add_to_summary("Unit", f"a meter's running total{mended}")
    return replace(per_minute, value=per_minute.value * 60)


def _checked_steps(
    series: Records, times: Times, known: Intervals, quantity: Quantity, *, may_be_bands: bool
) -> Intervals:
    """A tariff lists only its changes. A power that is read as seldom has no shape."""
    is_undated = times.calendar == "no dates"
    if is_undated:
        if not (within := known.start < DAY).any():
            raise InputError(f"{series.sheet.source}: every time is past the end of the day.")
        known = known.take(within & (known.end > 0) if within[known.end > 0].any() else within)
    distances = np.diff(known.start)
    is_sparse = not len(distances) or np.mean(distances > 61) >= _SPARSE
    if quantity != "price" and np.median(known.end - known.start) > (
        360 if quantity == "pv" else DAY
    ):
        raise InputError(
            f"{series.sheet.source}: its readings last {step_label(known.end - known.start)}, too "
            "long to show a day's course. Export it by the hour or finer, or, if the hour has a "
            "column of its own, name that with a second --time."
        )
    known = known.every_day() if is_undated else known
    if quantity != "price" or not is_sparse or not may_be_bands or times.marks == "middle":
        return known
    series.notes.append("Read the prices as a tariff's bands: each holds until the next.")
    if len(distances) and distances.max() > DAY > np.median(distances):
        after = times.label(known.start[distances.argmax()])
        series.warnings.append(f"No price follows that of {after} for over a day. It was held.")
    if times.marks == "end":
        first = times.clock.instant(times.clock.wall(known.end[:1] - 1) // DAY * DAY)
        return replace(known, start=np.append(first, known.end[:-1]))
    last = times.clock.instant((times.clock.wall(known.start[-1:]) // DAY + 1) * DAY)
    return replace(known, end=np.append(known.start[1:], last))


def _days_held(times: Times, known: Intervals) -> Floats:
    """The days on which an interval has its middle, and those that a long one spans."""
    if times.calendar == "no dates":
        return np.zeros(1)
    long = known.take(known.end - known.start > DAY)
    inside = [np.arange(start, end, DAY) for start, end in zip(long.start, long.end, strict=True)]
    instants = np.concatenate([(known.start + known.end) / 2 - 1e-3, *inside])
    return np.unique(times.clock.wall(instants) // DAY)


def _overlaps(days: Days, start: Floats, end: Floats) -> Bools:
    minutes = np.sort(days.source)
    return np.searchsorted(minutes, end) > np.searchsorted(minutes, start - 1, "right")


def _without_overlaps(series: Records, times: Times, known: Intervals, days: Days) -> Intervals:
    """Ranges that overlap are two series, or a tariff with exceptions."""
    following = np.append(known.start[1:], np.inf)
    is_wrong = (known.end > following + 1) & _overlaps(days, known.start, known.end)
    if is_wrong.any() and not np.isnan(times.length[series.kept]).all():
        raise InputError(
            f"{series.sheet.source}: two rows cover {times.label(following[is_wrong.argmax()])}. "
            "Choose one series with --where."
        )
    return replace(known, end=np.minimum(known.end, following))
