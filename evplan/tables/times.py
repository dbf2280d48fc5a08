"""The times in a sheet's columns, as they are written. Zones are applied by the importers."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from evplan.core import Floats, InputError
from evplan.tables import spellings
from evplan.tables.sheet import Sheet
from evplan.tables.spellings import DAY, YEAR_LAST
from evplan.tables.time_columns import stamps

__all__ = ["DAY", "Moments", "moments"]

_RANGE_OR_OFFSET = re.compile(r"(\d\d?:\d\d) ?-(\d\d?:\d\d)")


@dataclass(frozen=True)
class Moments:
    """For each row. A cell that is not a time has NaN for its minute."""

    day: Floats  # as `date.toordinal`; NaN for a clock time alone
    minute: Floats  # of the day, on the clock as written
    offset: Floats  # minutes ahead of UTC; NaN if not written
    zone: "pd.Categorical[Any]"  # a word such as EDT, if one stands in place of the offset
    length: Floats  # the minutes of a range such as 10:00 - 11:00; NaN for a single time
    number: Floats | None = None  # of the hour or period, if they are numbered; the minute is 0

    @property
    def wall(self) -> Floats:
        """Minutes since the calendar's first day, on the clock as written."""
        return np.nan_to_num(self.day) * DAY + self.minute

    @property
    def instant(self) -> Floats:
        return self.wall - np.nan_to_num(self.offset)


def moments(sheet: Sheet, indexes: Sequence[int]) -> Moments:
    """Read the time that these columns give together."""
    texts, numbers = stamps(sheet, indexes)
    (dates, date_codes), (clocks, clock_codes) = _parts(texts)
    order = _order(sheet, indexes[0], dates, date_codes)
    day = _days(dates, order)[date_codes]
    dated = np.array(list(map(bool, dates)), bool)[date_codes]

    starts, ends = _ranges(clocks, is_dated=bool(dated.any()))
    minutes, offsets, zones = zip(*(spellings.clock_of(c or "0:00") for c in starts), strict=True)
    minute, offset = np.array([minutes, offsets], float)[:, clock_codes]
    has_clock = np.array(list(map(bool, clocks)), bool)[clock_codes]
    minute[np.where(dated, np.isnan(day), ~has_clock)] = np.nan
    length = np.full(len(texts), np.nan)
    if any(ends):
        end_day, end_minute, end_offset, duration = _ends(ends, order)[:, clock_codes]
        length = (end_day - day) * DAY + end_minute - minute - np.nan_to_num(end_offset - offset)
        length = np.where(np.isnan(length), DAY - (minute - end_minute) % DAY, length)
        length += (end_minute % 5 >= 4) * (1 - end_minute % 1)  # 10:00 - 10:59 is an hour
        length = np.where(np.isnan(duration), length, duration).round(3)
    return Moments(day, minute, offset, pd.Categorical(zones)[clock_codes], length, numbers)


def _parts(texts: list[str]) -> list[tuple[list[str], list[int]]]:
    """The distinct dates with each row's place among them, and the same for the clock times."""
    dates: dict[str, int] = {}
    clocks: dict[str, int] = {}
    date_codes, clock_codes = [], []
    for date, clock in map(spellings.date_and_clock, texts):
        date_codes.append(dates.setdefault(date, len(dates)))
        clock_codes.append(clocks.setdefault(clock, len(clocks)))
    return [(list(map(spellings.bare_date, dates)), date_codes), (list(clocks), clock_codes)]


def _days(dates: list[str], order: str | None) -> Floats:
    return np.array([spellings.day_of(text, order) for text in dates], float)


def _ranges(clocks: list[str], *, is_dated: bool) -> tuple[list[str], list[str]]:
    """The starts and ends. Only the whole column tells whether 10:00-11:00 has an offset."""
    tight = [_RANGE_OR_OFFSET.fullmatch(clock) for clock in clocks]
    tails = {parts[2].zfill(5) for parts in tight if parts}
    are_ranges = not is_dated or len(tails) > 8 or max(tails, default="") > "12:00"
    pairs = [
        (parts[1], parts[2]) if parts and are_ranges else spellings.start_and_end(clock)
        for clock, parts in zip(clocks, tight, strict=True)
    ]
    return [start for start, _ in pairs], [end for _, end in pairs]


def _ends(ends: list[str], order: str | None) -> Floats:
    """Rows of each end's day, minute and offset, and of its duration if it is written as one."""
    (dates, date_codes), (clocks, clock_codes) = _parts(ends)
    times = np.array([spellings.clock_of(clock or "0:00")[:2] for clock in clocks], float)
    minute, offset = times[clock_codes].T
    minute[[not end for end in ends]] = np.nan
    durations = list(map(spellings.duration_of, ends))
    return np.array([_days(dates, order)[date_codes], minute, offset, durations], float)


def _order(sheet: Sheet, index: int, dates: list[str], codes: list[int]) -> str | None:
    """Whether the day or the month comes first: as set, or the one order that the dates allow."""
    if sheet.layout.dates:
        return sheet.layout.dates
    found = {at: parts for at, text in enumerate(dates) if (parts := YEAR_LAST.fullmatch(text))}
    day_first = any(
        int(p[1]) > 12 or (p[2] == "." and p[0].count(".") == 2 and int(p[3]) <= 12)
        for p in found.values()
    )
    if day_first != any(int(p[3]) > 12 for p in found.values()):
        return "day-first" if day_first else "month-first"
    for at, parts in found.items():
        if int(parts[1]) != int(parts[3]):
            raise InputError(
                f"{sheet.place(codes.index(at), sheet.header[index])}: {parts[0]} is ambiguous: "
                "the day or the month may come first. "
                f"Set {sheet.layout.setting('dates')} to day-first or month-first."
            )
    return None
