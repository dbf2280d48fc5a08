"""The times in a sheet's columns, as they are written. Zones are applied by the importers."""

import datetime as dt
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from evplan.core import Floats, InputError
from evplan.tables import spellings
from evplan.tables.header import plain
from evplan.tables.sheet import Sheet
from evplan.tables.spellings import (
    DAY,
    NO_YEAR,
    YEAR_LAST,
    ZONE_BEFORE_OFFSET,
    date_and_clock,
    month_of,
)

# --------------------------------------------------------------------------------------------------
# From the columns that hold a time to one text for each row, whatever numbers they use.


_NUMBER = re.compile(r"(?:/Date\()?(\d{1,19}(?:[.,]\d+)?(?:e\+?\d\d?)?)(?:\)/)?", re.IGNORECASE)
_COMPACT = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d([0-2]\d([0-5]\d){0,2})?")
# 7, H07, HE 7, and the second pass of an hour: 3B, 02X, 2*. OMIE's H7Q2 is a quarter hour.
_COUNT = re.compile(r"(?:he?|hour|p)? ?(\d{1,4})(?:\.00?)? ?(?:[abx*]|q([1-4]))?", re.IGNORECASE)
_COUNTED = re.compile(
    r"hour|hr|^he$|period|interval|slot|stunde|heure|ora|uur|time|zeit|时|時", re.IGNORECASE
)
_DOTTED = re.compile(r"[0-2]?\d\.[0-5]\d")
_ZONE = re.compile(
    r"[A-Z]{2,5}|[A-Za-z]+/[A-Za-z_/-]+(\+?\d\d?)?|(UTC|GMT)?[+-]\d\d?:\d\d"
    rf"|{ZONE_BEFORE_OFFSET} ?[+-]\d\d:?\d\d"
)
_DATE_PARTS = ("year|yr|jahr|年", "month|monat|mo$|月", "day|tag|dy|日")
_SERIAL_ZERO = dt.datetime(1899, 12, 30)


def stamps(sheet: Sheet, indexes: Sequence[int]) -> tuple[list[str], Floats | None]:
    """Each row's time as one text. Hours or periods that are numbered come apart, as numbers.

    The columns are a whole time; or a date, or (year,) month and day, followed by a clock time, or
    by an hour and its minute or quarter. A second time ends a range, and a zone may come last.
    """
    headers = [plain(sheet.header[index]) for index in indexes]
    columns = [_texts(sheet.columns[index]) for index in indexes]
    suffixes = columns.pop() if len(columns) > 1 and _mostly(_ZONE, columns[-1]) else None
    dates, clocks = _dates(columns, headers)
    if len(clocks) > 2:
        raise InputError(
            f"{sheet.source}: --time names too many columns. Give the date, or the year, month and "
            "day, and then the clock time, or the hour and the minute."
        )
    numbers = None
    if clocks and all(_mostly(_COUNT, column) for column in clocks):
        clocks, numbers = _counted(clocks, headers[len(columns) - 1], is_alone=dates is None)
    if len(clocks) == 2:
        clocks = [[f"{start} - {end}" for start, end in zip(*clocks, strict=True)]]
    texts = _joined(dates, clocks[0]) if dates and clocks else dates or clocks[0]
    if suffixes:
        texts = [f"{text} {suffix}" for text, suffix in zip(texts, suffixes, strict=True)]
    return texts, numbers


def _mostly(pattern: re.Pattern[str], texts: list[str]) -> bool:
    """A few rows may be totals or units."""
    sample = list(filter(None, texts[:: len(texts) // 200 + 1]))
    return sum(bool(pattern.fullmatch(text)) for text in sample) > len(sample) / 2


def _texts(cells: list[Any]) -> list[str]:
    """A column as text, with epoch times and a spreadsheet's serial numbers spelled out."""
    texts = ["" if cell is None else str(cell).strip('="') for cell in cells]  # SMA writes ="08:15"
    if not _mostly(_NUMBER, texts):
        return texts
    distinct = {t: m[1].replace(",", ".") for t in set(texts) if (m := _NUMBER.fullmatch(t))}
    whole = {text: number.removesuffix(".0") for text, number in distinct.items()}
    if all(map(_COMPACT.fullmatch, whole.values())):  # 20250611 or 202506110800
        return [whole.get(text, text) for text in texts]
    values = {text: float(number) for text, number in distinct.items()}
    middle, most = float(np.median(list(values.values()))), max(values.values())
    if middle >= 3e8:
        spelled = {text: _from_epoch(value) for text, value in values.items()}
    elif 20_000 < middle < 80_000:
        spelled = {text: _from_serial(value) for text, value in values.items()}
    elif most <= 1 and any(value % 1 for value in values.values()):  # a share of the day
        spelled = {text: _clock(round(value * 86_400) / 60) for text, value in values.items()}
    elif {"30"} <= {text[-2:] for text in values} and all(map(_DOTTED.fullmatch, values)):
        spelled = {text: text.replace(".", ":") for text in values}  # 08.30, but not 8.50 hours
    elif most <= 24 and any(value % 1 == 0.5 for value in values.values()):
        spelled = {text: _clock(round(value * 60)) for text, value in values.items()}
    else:
        return texts
    return [spelled.get(text, text) for text in texts]


def _from_epoch(value: float) -> str:
    while value > 1e11:  # milliseconds, microseconds or nanoseconds
        value /= 1000
    if not 3e8 <= value < 5e9:
        return "?"
    return dt.datetime.fromtimestamp(round(value), dt.UTC).isoformat()


def _from_serial(value: float) -> str:
    if not 20_000 < value < 80_000:
        return "?"
    time = _SERIAL_ZERO + dt.timedelta(seconds=round(value * 86_400))
    return str(time).removesuffix(" 00:00:00")


def _clock(minute: float) -> str:
    if not minute >= 0:
        return "?"
    return f"{int(minute // 60)}:{int(minute % 60):02}:{round(minute % 1 * 60):02}"


def _dates(
    columns: list[list[str]], headers: list[str]
) -> tuple[list[str] | None, list[list[str]]]:
    """The dates, if the first columns hold any, and the columns after them."""
    first = next(filter(None, columns[0][len(columns[0]) // 2 :] + columns[0][:200]), "")
    if len(columns) >= 3 and (_mostly(_COUNT, columns[0]) or (first.isalpha() and month_of(first))):
        ranks = [
            next((rank for rank, name in enumerate(_DATE_PARTS) if re.match(name, header)), 3)
            for header in headers
        ]
        has_year = len(first) == 4 and first.isdigit()
        count = 3 if has_year or 0 in ranks or (len(columns) > 3 and ranks[0] == 3) else 2
        order = np.argsort(ranks[:count]) if 3 not in ranks[:count] else range(count)
        parts = zip(*(columns[at] for at in order), strict=True)
        return [_date(*each) for each in parts], columns[count:]
    if _mostly(_COUNT, columns[0]) or (len(columns) > 1 and not date_and_clock(first)[0]):
        return None, columns
    return columns[0], columns[1:]


def _date(*parts: str) -> str:
    year, month, day = (each.removesuffix(".0") for each in (f"{NO_YEAR:04}", *parts)[-3:])
    if len(year) == 2:
        year = f"20{year}"
    return f"{year}-{month_of(month) if month.isalpha() else month}-{day}"


def _counted(
    columns: list[list[str]], header: str, *, is_alone: bool
) -> tuple[list[list[str]], Floats | None]:
    """Clock times from whole numbers; or midnight, and the numbers of hours or periods."""
    first, *second = map(_counts, columns)
    if second:
        minutes = (
            re.match("mi|分", header) or np.nanmin(second[0]) == 0 or np.nanmax(second[0]) > 25
        )
        follows_on = (
            np.mean(second[0][:-1] % 24 == first[1:] % 24) > 0.6 if len(first) > 1 else False
        )
        if follows_on or re.search("to$|end|bis|until", header):  # from one hour to another
            return [[_clock(hour * 60) for hour in each] for each in (first, *second)], None
        hours = first - (np.nanmin(first) >= 1 and np.nanmax(first) >= (24 if minutes else 23))
        if minutes:
            return [list(map(_clock, hours * 60 + second[0]))], None
        parts = np.nanmax(second[0])  # of an hour, numbered from 1
        if np.nanmax(hours) < 24:
            return [list(map(_clock, (hours + (second[0] - 1) / parts) * 60))], None
        first = hours * parts + second[0]
    elif is_alone and (not _COUNTED.search(header) or "min" in header):
        return columns, None
    elif np.nanmax(first) > 300 and not (first % 100 >= 60).any():  # 1430 for 14:30
        return [list(map(_clock, first // 100 * 60 + first % 100))], None
    return [["0:00" if number <= 300 else "?" for number in first.tolist()]], first


def _counts(texts: list[str]) -> Floats:
    def count(text: str) -> float:
        if not (parts := _COUNT.fullmatch(text)):
            return np.nan
        return (int(parts[1]) - 1) * 4 + int(parts[2]) if parts[2] else int(parts[1])

    codes, distinct = pd.factorize(pd.Series(texts, dtype=object))
    return np.array(list(map(count, distinct)), float)[codes]


def _joined(dates: list[str], clocks: list[str]) -> list[str]:
    """Each date with its clock time. Two whole times are the ends of a range."""
    left, right = ({text: date_and_clock(text) for text in set(each)} for each in (dates, clocks))
    pairs = zip(dates, clocks, strict=True)
    if len({clock for _, clock in left.values()}) > 1 and any(all(r) for r in right.values()):
        return [f"{start}{'' if left[start][1] else ' 0:00'} - {end}" for start, end in pairs]
    return [f"{left[date][0] or '?'} {right[clock][1] or '?'}" for date, clock in pairs]


# --------------------------------------------------------------------------------------------------
# From those texts to dates and times.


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
