"""From the columns that hold a time to one text for each row, whatever numbers they use."""

import datetime as dt
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from evplan.core import Floats, InputError
from evplan.tables.sheet import Sheet, plain
from evplan.tables.spellings import NO_YEAR, ZONE_BEFORE_OFFSET, date_and_clock, month_of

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
    return f"{'20' * (len(year) == 2)}{year}-{month_of(month) if month.isalpha() else month}-{day}"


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
