"""The days that a table is to have: their minutes, their periods, and where the file has them."""

import datetime as dt
from dataclasses import dataclass

import numpy as np
import pandas as pd

from evplan.core import Floats, InputError
from evplan.tables.clocks import Clock
from evplan.tables.importers.instants import Times, date_label
from evplan.tables.importers.records import Records
from evplan.tables.spellings import DAY, NO_YEAR
from evplan.tables.timeline import AGAIN, clock_label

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
