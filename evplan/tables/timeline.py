"""Arrivals and periods put in time order, whatever the order of their rows."""

import re
import statistics
from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import numpy as np

from evplan.core import Floats, InputError
from evplan.tables.sheet import Sheet
from evplan.tables.spellings import DAY, clock_of, start_and_end
from evplan.tables.times import moments

AGAIN = " again"  # marks the periods of an hour that a clock change repeats

_NUMBERED = re.compile(r"(\D*)(\d{1,9})(?:\.0)?")


def clock_label(minute: float) -> str:
    return f"{int(minute) // 60:02}:{int(minute) % 60:02}"


def minute_of(label: object) -> float:
    """NaN unless the label is a clock time."""
    return clock_of(start_and_end(str(label).removesuffix(AGAIN))[0]).minute


def clock_step(labels: Iterable[object]) -> float | None:
    """The usual minutes from one period to the next, if their ids are clock times."""
    steps = [(after - before) % DAY for before, after in pairwise(map(minute_of, labels))]
    return statistics.mode(steps) if len(steps) > 2 and not np.isnan(steps).any() else None


def arrival_minutes(sheet: Sheet, index: int) -> list[Any] | None:
    """Minutes since the first day's midnight, or None if the column holds no times."""
    cells = sheet.columns[index]
    if not any(re.search(r"\d[:/]\d|\d[-.]\d+[-.]\d\d(\d\d)?$", str(cell)) for cell in cells):
        return None
    times = moments(sheet, [index])
    dated = ~np.isnan(times.day)
    for position in np.flatnonzero(np.isnan(times.minute) | (dated != dated.any())).tolist():
        if cells[position] is not None:
            like = "2025-03-14 08:30" if dated.any() else "08:30"
            raise InputError(
                f"{sheet.place(position, sheet.header[index])}: {cells[position]!r:.60} is not a "
                f"time like the others in its column. Write it as {like}."
            )
    if dated.any():
        first = np.nanargmin(times.instant)
        minutes = times.instant - times.instant[first] + times.minute[first]
    else:
        minutes = times.minute + DAY * (times.minute < _day_start(sheet, index, times.minute))
    return [None if np.isnan(minute) else round(minute, 6) for minute in minutes.tolist()]


def _day_start(sheet: Sheet, index: int, minutes: Floats) -> float:
    if sheet.layout.day_starts:
        return minute_of(sheet.layout.day_starts)
    given = minutes[~np.isnan(minutes)]
    ordered = np.sort(given)
    gaps = np.diff(ordered, prepend=ordered[-1] - DAY)
    if (longest := int(gaps.argmax())) == 0 or ordered[-1] >= DAY:
        return 0
    place, setting = sheet.place(None, sheet.header[index]), sheet.layout.setting("day_starts")
    start = clock_label(ordered[longest])
    if gaps[longest] >= DAY / 2:
        sheet.notes.append(
            f"{place} was read as running from {start} across midnight. "
            f'For one calendar day, set {setting} to "00:00".'
        )
        return float(ordered[longest])
    if _is_rotated(given.tolist()):
        raise InputError(
            f"{place}: the times may be one calendar day, or run across midnight. "
            f'Set {setting} to "00:00" or to "{clock_label(given[0])}", or add dates.'
        )
    if gaps[longest] >= DAY / 6:
        sheet.notes.append(
            f"{place} was read as one calendar day. "
            f'If it runs across midnight, set {setting} to "{start}".'
        )
    return 0


def in_time_order(sheet: Sheet, index: int) -> Sheet:
    """Sorted by a column of numbered or timed ids. A day may start at any hour: 22, 23, 0, 1."""
    ids = [str(cell) for cell in sheet.columns[index]]
    numbered = [parts for text in ids if (parts := _NUMBERED.fullmatch(text))]
    if len(numbered) == len(ids) and len({parts[1] for parts in numbered}) == 1:
        keys, cyclic = [float(parts[2]) for parts in numbered], True
    elif not np.isnan(minutes := [minute_of(text) for text in ids]).any():
        repeated = [text.endswith(AGAIN) for text in ids]
        hour_ends = max((m for m, again in zip(minutes, repeated, strict=True) if again), default=0)
        pairs = zip(minutes, repeated, strict=True)
        keys, cyclic = [hour_ends + (m + 1) / 1e4 if again else m for m, again in pairs], True
    elif all(":" in text for text in ids):
        keys, cyclic = moments(sheet, [index]).instant.tolist(), False
    else:
        return sheet
    if np.isnan(keys).any() or keys == sorted(keys) or (cyclic and _is_rotated(keys)):
        return sheet
    sheet.notes.append(f"{sheet.place(None, sheet.header[index])}: the rows were sorted by it.")
    return sheet.take(np.argsort(keys, kind="stable").tolist())


def _is_rotated(values: list[float]) -> bool:
    drops = sum(after < before for before, after in pairwise(values))
    return drops == 1 and values[-1] < values[0]
