"""The days and periods of the table in which prices, PV and swaps meet.

A new column must cover all the days of its table, which are those taken if no `--day` is given. A
single day, such as a tariff or the mean swaps, is repeated on every day. Dates with no year, as
from PVWatts, are matched by month and day, and 28 February stands in for a missing 29th. So are
dates of another year, with a warning, and the table keeps the dates of `price`.

If a file of PV or swaps lacks a month that you ask for, that month is taken from the file's nearest
year, with a warning. Prices are never borrowed in this way.

Imports that run at the same time take turns to rewrite the table, so that no column is lost.
"""

import datetime as dt
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from evplan.core import Floats, InputError
from evplan.core.files import locked
from evplan.importers.records import Records
from evplan.importers.times import Times, date_label
from evplan.tables.formats import from_file
from evplan.tables.header import plain
from evplan.tables.numbers import numbers
from evplan.tables.reader import refuse_overlong
from evplan.tables.schema import Layout
from evplan.tables.spellings import DAY, NO_YEAR
from evplan.tables.time_labels import AGAIN, clock_label, in_time_order, minute_of
from evplan.tables.time_parsing import moments
from evplan.tables.time_zones import Clock

# --------------------------------------------------------------------------------------------------
# The days that a table is to have: their minutes, their periods, and where the file has them.


MOST_DAYS = 7400
_OR_SEVERAL = ", or several with --day FIRST..LAST"

DayRange = tuple[dt.date, dt.date]


@dataclass(frozen=True)
class Days:
    """Every minute of some days, in order."""

    wall: Floats  # what the table's clock shows, as minutes since the calendar's first day
    source: Floats  # the instant of the file that fills it
    has_dates: bool = False  # whether the table gets a `day` column

    @classmethod
    def on(cls, clock: Clock, days: Floats, *, has_dates: bool = False) -> "Days":
        """These ordinals, each filled from the same day of the file."""
        starts, lengths = clock.instant(days * DAY), clock.day_minutes(days)
        instants = np.concatenate([s + np.arange(n) for s, n in zip(starts, lengths, strict=True)])
        return cls(clock.wall(instants), instants, has_dates)

    @classmethod
    def chosen(
        cls,
        file: Records,
        times: Times,
        held: Floats,
        day: dt.date | DayRange | None,
        *,
        any_year: bool,
    ) -> "Days":
        """The days asked for, or the file's only one. `held` has the days that the file covers."""
        if day is None:
            if times.file_zone:
                raise InputError(
                    f"{file.sheet.source}: has no years, so its offset from {times.zone} is not "
                    "known. Give the date with --day."
                )
            if held.min() < held.max():
                raise file.no_such_day(held, None, _OR_SEVERAL)
            return cls.on(times.clock, held[:1])._noted(file)
        is_range = isinstance(day, tuple)
        first, last = (each.toordinal() for each in (day if isinstance(day, tuple) else (day, day)))
        if not 0 <= last - first < MOST_DAYS or first < 366 * 1900:
            raise InputError(f"--day: give 1 to {MOST_DAYS:,} days after 1900, the earlier first.")
        asked = np.arange(first, last + 1.0)
        clock = Clock.of_zone(times.zone, asked) if times.zone else times.clock
        days = cls.on(clock, asked, has_dates=is_range)._noted(file)
        wall = days.wall
        if times.file_zone:
            wall = Clock.of_zone(times.file_zone, asked).wall(days.source)
        needed, position = np.unique(wall // DAY, return_inverse=True)
        taken = _in_file(file, times, held, needed, any_year=any_year and is_range)
        if (taken == needed).all():
            return days
        moved = times.clock.instant(taken[position] * DAY + wall % DAY)
        is_own = (taken == needed)[position]
        return cls(days.wall, np.where(is_own, days.source, moved), is_range)

    def label(self, position: int) -> str:
        """A minute, as a message names it."""
        day, minute = divmod(self.wall[position], DAY)
        return clock_label(minute) + (f" on {date_label(day)}" if self.has_dates else "")

    def means(self, by_minute: Floats, period_min: int) -> "pd.Series[float]":
        """The mean in each period, by its label, and by its day if the table has dates."""
        days, lengths = np.unique(self.wall // DAY, return_counts=True)
        if DAY % period_min or (lengths % period_min).any():
            raise InputError(
                f"--period-min {period_min}: does not divide a day of "
                f"{lengths[(lengths % period_min).argmax()] / 60:g} hours. Give 15, 30 or 60."
            )
        starts = self.wall[::period_min]
        labels = np.array([clock_label(minute) for minute in range(DAY)], object)
        labels = labels[(starts % DAY).astype(int)]
        labels[pd.Index(starts).duplicated()] += AGAIN
        index = pd.Index(labels, name="period")
        if self.has_dates:
            dates = np.repeat(list(map(date_label, days)), lengths // period_min)
            index = pd.MultiIndex.from_arrays([dates, labels], names=["day", "period"])
        return pd.Series(by_minute.reshape(-1, period_min).mean(axis=1).round(8) + 0.0, index)

    def _noted(self, file: Records) -> "Days":
        jumps = np.diff(self.wall, prepend=self.wall[0] // DAY * DAY - 1) - 1
        for at in np.flatnonzero(jumps):
            verb, start = ("skips", -jumps[at]) if jumps[at] > 0 else ("repeats", 0)
            day, minute = divmod(self.wall[at] + start, DAY)
            file.notes.append(
                f"The clock {verb} the hour from {clock_label(minute)}, so "
                f"{date_label(day)} has {24 - jumps[at] / 60:g} hours."
            )
        return self


def _in_file(
    file: Records, times: Times, held: Floats, needed: Floats, *, any_year: bool
) -> Floats:
    """The file's day for each day that is needed."""
    if times.calendar == "no dates":
        return needed * 0
    years: dict[int, list[int]] = {}
    for year, month in {_date(day).timetuple()[:2] for day in held}:
        years.setdefault(month, []).append(year)
    present, taken, borrowed = set(held.tolist()), [], set()
    for date in map(_date, needed):
        year = NO_YEAR if times.calendar == "no years" else date.year
        if any_year and year not in (others := years.get(date.month, [year])):
            borrowed.add(year := min(others, key=lambda other: (abs(other - date.year), other)))
        day = (dt.date(year, date.month, 1) + dt.timedelta(date.day - 1)).toordinal()
        is_leap_day = (date.month, date.day) == (2, 29) and year != date.year
        if is_leap_day and (day not in present or _date(day).month == 3):
            file.notes.append(f"The file has no 29 February, so {date} got its 28 February.")
            day -= 1
        if not held.min() <= day <= held.max():
            raise file.no_such_day(held, date.toordinal(), _OR_SEVERAL)
        taken.append(day)
    if times.calendar == "no years":
        file.notes.append("The file has no years, so the month and the day were matched.")
    elif borrowed:
        file.warnings.append(
            "The file lacks months that were asked for, so the same dates of "
            f"{', '.join(map(str, sorted(borrowed)))} were taken. Their weekdays differ."
        )
    return np.array(taken, float)


def _date(day: float) -> dt.date:
    return dt.date.fromordinal(max(int(day), 1))


# --------------------------------------------------------------------------------------------------
# The table of periods, for one day or for several.


_KEYS = ("day", "period")
_VALUES = ("price", "pv_kw", "swaps")

_Periods = dict[str, int]  # of one day: each label's row


def days_in(path: Path) -> DayRange | None:
    """The first and last day of the table at `path`, if there is one and it has days."""
    if not path.exists():
        return None
    with locked(path.parent):  # on Windows, another import cannot replace a file that is being read
        table = _read(path)
    if "day" not in table or table.empty:
        return None
    return dt.date.fromisoformat(table["day"].min()), dt.date.fromisoformat(table["day"].max())


def with_column(
    path: Path,
    name: str,
    values: "pd.Series[float]",
    *,
    replace: bool,
    warnings: list[str] | None = None,
) -> pd.DataFrame:
    """The periods table at `path`, if there is one, with this column in it.

    `values` are indexed by period, or by day and period. A side with no days is repeated on each
    day of the other. `warnings` gets a line for each way in which the two did not simply match.
    """
    new = values.rename_axis(_KEYS[-values.index.nlevels :]).rename(name).reset_index()
    if not path.exists():
        return new
    old = _read(path)
    if name in old and not replace:
        raise InputError(f"{path}: already has a column '{name}'. Add --replace to overwrite it.")
    if set(old.columns) <= {*_KEYS, name} and ("day" in new or "day" not in old):
        return new
    told = [] if warnings is None else warnings
    old_days, new_days = _by_day(old), _by_day(new)
    rows = []
    for day, old_day, new_day in _paired_days(path, old_days, new_days, name == "price", told):
        ours, theirs = old_days[old_day], new_days[new_day]
        # The day with the clock change sets the periods; the other follows it on the clock.
        if old_day == new_day:
            new_leads = _is_whole(ours) or (name == "price" and name in old)
        else:
            new_leads = day == new_day
        rows += [(day, *each) for each in _aligned(path, ours, theirs, new_leads)]
    days, labels, old_rows, new_rows = map(list, zip(*rows, strict=True))
    table = old.iloc[old_rows].reset_index(drop=True).drop(columns="day", errors="ignore")
    table["period"], table[name] = labels, new[name].to_numpy()[new_rows]
    if any(days):
        table.insert(0, "day", days)
    return table


def _by_day(table: pd.DataFrame) -> dict[str, _Periods]:
    """A table without days has one, with an empty name."""
    days: dict[str, _Periods] = {}
    dates = table["day"] if "day" in table else [""] * len(table)
    for row, (day, label) in enumerate(zip(dates, table["period"], strict=True)):
        days.setdefault(day, {})[str(label)] = row
    return days or {"": {}}


def _paired_days(
    path: Path, old: dict[str, _Periods], new: dict[str, _Periods], is_price: bool, told: list[str]
) -> list[tuple[str, str, str]]:
    """Each day of the result, with the day of the table and of the column that fill it."""
    if "" in old or "" in new:
        if len(dated := new if "" in old else old) > 1:
            whose = "The table's other columns have" if "" in old else "This column has"
            told.append(f"{whose} one day, which was repeated on each of the {len(dated):,} days.")
        return [(ours or theirs, ours, theirs) for ours in old for theirs in new]
    pairs = [(day, day, day) for day in old]
    if not old.keys() <= new.keys():
        by_date = {day[5:]: day for day in new}
        if "02-28" in by_date:
            by_date.setdefault("02-29", by_date["02-28"])
        if old.keys() & new.keys() or any(day[5:] not in by_date for day in old):
            raise InputError(
                f"{path}: runs from {min(old)} to {max(old)}, and this column from {min(new)} to "
                f"{max(new)}. Give --day the table's dates, or write to a new file."
            )
        # Prices belong to their dates, so those are kept whichever column came first.
        matches = {by_date[day[5:]] if is_price else day: day for day in reversed(old)}
        pairs = [(day, ours, by_date[ours[5:]]) for day, ours in sorted(matches.items())]
        told.append(
            f"The table's days are of {min(old)[:4]} and this column's of {min(new)[:4]}. They "
            f"were matched by month and day, and dated {pairs[0][0][:4]}. Their weekdays differ."
        )
    if unused := len(new.keys() - {theirs for _, _, theirs in pairs}):
        told.append(f"Days that the table does not have were left out: {unused:,}.")
    return pairs


def _minutes(periods: _Periods) -> list[float]:
    """When each period starts. Those with other ids than clock times divide the day evenly."""
    minutes = [minute_of(label) for label in periods]
    if np.isnan(minutes).any():
        return [at * DAY / len(minutes) for at in range(len(minutes))]
    return minutes


def _step(periods: _Periods) -> float:
    return float(np.diff(np.unique([*_minutes(periods), DAY])).min(initial=DAY))


def _is_whole(periods: _Periods) -> bool:
    """Whether the day has 24 hours."""
    return len(periods) in (24, 48, 96) or len(periods) * _step(periods) == DAY


def _aligned(
    path: Path, old: _Periods, new: _Periods, new_leads: bool
) -> list[tuple[str, int, int]]:
    """Each period's label, with its row in the table and in the column."""
    if len(old) == len(new) and (old.keys() == new.keys() or np.isnan(minute_of(next(iter(old))))):
        return list(zip(old, old.values(), new.values(), strict=True))
    step = _step(new)
    if _step(old) != step or abs(len(old) * step - DAY) > 60:
        raise InputError(
            f"{path}: has {len(old)} periods in a day, and this column has {len(new)}. "
            "Give the same --period-min and --day to each import, or write to a new file."
        )
    lead, other = (new, old) if new_leads else (old, new)
    starts = dict(zip(_minutes(other)[::-1], reversed(other.values()), strict=True))
    rows = []
    for (label, row), minute in zip(lead.items(), _minutes(lead), strict=True):
        # A period that the other day skips gets the one before it.
        match = starts[
            minute
            if minute in starts
            else max((m for m in starts if m < minute), default=min(starts))
        ]
        match = other.get(label, match) if label.endswith(AGAIN) else match
        rows.append((label, match, row) if new_leads else (label, row, match))
    return rows


def _read(path: Path) -> pd.DataFrame:
    sheet = from_file(Layout(file=path), [*_KEYS, *_VALUES])
    refuse_overlong(sheet)
    known = {plain(name): name for name in (*_KEYS, *_VALUES)}
    header = [known.get(plain(name), name) for name in sheet.header]
    if "period" not in header or len(set(header)) < len(header):
        raise InputError(f"{path}: is not a table of periods. Write to a new file.")
    if "day" not in header:
        sheet = in_time_order(sheet, header.index("period"))
    values = numbers(sheet, (i for i, name in enumerate(header) if name not in _KEYS))
    table = pd.DataFrame({name: values.get(i, sheet.columns[i]) for i, name in enumerate(header)})
    if "day" in header and len(table):
        days = moments(sheet, [header.index("day")]).day
        if not (is_date := days > 366 * 1900).all():
            place = sheet.place(int(is_date.argmin()), "day")
            raise InputError(f"{place}: is not a date. Write it as 2025-03-14.")
        table["day"] = pd.Series(days).map({day: date_label(day) for day in np.unique(days)})
    elif len(table) and minute_of(table["period"][0]) > 0:
        raise InputError(f"{path}: its periods do not start at 00:00. Write to a new file.")
    if table.duplicated([key for key in _KEYS if key in header]).any():
        raise InputError(f"{path}: has a period twice. Write to a new file.")
    return table
