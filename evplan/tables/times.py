"""Dates and clock times as people write them."""

import datetime as dt
import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from evplan.core import Floats, InputError
from evplan.tables.sheet import Sheet

DAY = 1440  # minutes
NO_YEAR = 4  # a leap year that no file means

_CLOCK_START = re.compile(r"\d{1,2}:\d\d")
_CLOCK = re.compile(
    r"(\d{1,2}):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))? ?(?:([ap])\.?m\.?)?"
    r" ?(?:(z|utc|gmt)?(?:([+-])(\d\d):?(\d\d)?)?| ?\(?[a-z]{3,4}\)?)(?: [-\u2013] .*)?",
    re.IGNORECASE,
)
_YEAR_FIRST = re.compile(r"(\d{4})(?:[-/.年]|(?=\d{4}$))(\d{1,2})[-/.月]?(\d{1,2})日?")
_YEAR_LAST = re.compile(r"(\d{1,2})([-/.])(\d{1,2})(?:\2(\d{4}|\d\d))?")
_NAMED = ("%d-%b-%Y", "%d-%b-%y", "%d %b %Y", "%d %B %Y", "%b %d, %Y", "%B %d, %Y")


@dataclass(frozen=True)
class Moments:
    """For each row. A cell that is not a time has NaN for its minute."""

    day: Floats  # as `date.toordinal`; NaN for a clock time alone
    minute: Floats  # of the day, on the clock as written
    offset: Floats  # minutes ahead of UTC; NaN if not written

    @property
    def instant(self) -> Floats:
        return np.nan_to_num(self.day) * DAY + self.minute - np.nan_to_num(self.offset)


def moments(sheet: Sheet, indexes: Sequence[int]) -> Moments:
    """From one column; from a date and a time; or from (year,) month, day and hour."""
    dates: dict[str, int] = {}
    clocks: dict[str, int] = {}
    date_codes, clock_codes = [], []
    for cells in zip(*(sheet.columns[index] for index in indexes), strict=True):
        date, clock = _split(cells)
        date_codes.append(dates.setdefault(date, len(dates)))
        clock_codes.append(clocks.setdefault(clock, len(clocks)))

    def place(text: str) -> str:
        return sheet.place(date_codes.index(dates[text]), sheet.header[indexes[0]])

    order = sheet.layout.dates or _order(list(dates))
    for text in dates if order is None else ():
        if (parts := _YEAR_LAST.fullmatch(text)) and int(parts[1]) != int(parts[3]):
            raise InputError(
                f"{place(text)}: {text} is ambiguous: the day or the month may come first. "
                f"Set {sheet.layout.setting('dates')} to day-first or month-first."
            )
    day = np.array([_day(text, order) for text in dates])[date_codes]
    minute, offset = np.array([clock_of(text) for text in clocks]).reshape(-1, 2)[clock_codes].T
    dated = np.array(list(map(bool, dates)), bool)[date_codes]
    minute[dated & np.isnan(day)] = np.nan
    if not dated.any() or pd.Series(offset).nunique() > 8:  # 10:00-11:00 is a span, not an offset
        offset[:] = np.nan
    return Moments(day, minute, offset)


def clock_of(text: str) -> tuple[float, float]:
    """Minutes since midnight, and ahead of UTC."""
    if not (parts := _CLOCK.fullmatch(text)):
        return math.nan, math.nan
    hour, minute, second, half, utc, sign, hours, minutes = parts.groups()
    if int(hour) > (12 if half else 47):
        return math.nan, math.nan
    hour = int(hour) % 12 + 12 * (half.lower() == "p") if half else int(hour)
    offset = 0 if utc else math.nan
    if sign:
        offset = (int(hours) * 60 + int(minutes or 0)) * (1 if sign == "+" else -1)
    return hour * 60 + int(minute) + float((second or "0").replace(",", ".")) / 60, offset


def _split(cells: tuple[Any, ...]) -> tuple[str, str]:
    """The text of the date, and of the clock time."""
    if len(cells) == 1:
        text = str(cells[0])
        if found := _CLOCK_START.search(text):
            return text[: found.start()].rstrip("T ,"), text[found.start() :]
        return (text, "0:00") if len(text) > 5 or "/" in text else ("", "")
    *date, clock = (str(cell).removesuffix(".0") for cell in cells)
    clock = f"{clock}:00" if clock.isdigit() else clock
    if len(date) == 1:
        return _split((date[0],))[0] or "?", clock
    return "-".join([f"{NO_YEAR:04}", *date][-3:]), clock


def _order(dates: list[str]) -> str | None:
    """The one order that the dates allow, if there is one."""
    found = [parts for text in dates if (parts := _YEAR_LAST.fullmatch(text))]
    day_first = any(int(p[1]) > 12 or (p[2] == "." and p[4] and int(p[3]) <= 12) for p in found)
    month_first = any(int(p[3]) > 12 for p in found)
    if day_first == month_first:
        return None
    return "day-first" if day_first else "month-first"


def _day(text: str, order: str | None) -> float:
    with suppress(ValueError):
        if parts := _YEAR_FIRST.fullmatch(text):
            return dt.date(*map(int, parts.groups())).toordinal()
        if parts := _YEAR_LAST.fullmatch(text):
            day, month = (parts[3], parts[1]) if order == "month-first" else (parts[1], parts[3])
            year = int(parts[4] or NO_YEAR) + 2000 * (len(parts[4] or "") == 2)
            return dt.date(year, int(month), int(day)).toordinal()
    for form in _NAMED if text[-2:].isdigit() else ():
        with suppress(ValueError):
            return dt.datetime.strptime(text, form).toordinal()
    return math.nan
