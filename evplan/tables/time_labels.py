"""What the labels of a table's rows say about time: their order, and how long each row lasts.

Periods are sorted if their ids are numbers or times, though a day may start at any hour (22, 23, 0,
1). Periods with other ids keep the file's order.
"""

import re
import statistics
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from evplan.core import Bools, Floats, InputError
from evplan.tables.header import plain
from evplan.tables.schema import Fault
from evplan.tables.sheet import Sheet
from evplan.tables.spellings import DAY, clock_of, start_and_end
from evplan.tables.time_parsing import moments

# --------------------------------------------------------------------------------------------------
# Arrivals and periods put in time order, whatever the order of their rows.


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


# --------------------------------------------------------------------------------------------------
# The length of a period, checked against ids that are clock times.


_DAY = 24 * 60
_CLOCK = re.compile(r"(?<![\d:])\d\d?:\d\d(:\d\d)?( ?[ap]m\b)?", re.IGNORECASE)


def clock_minutes(ids: Iterable[str]) -> Floats | None:
    """Minutes since midnight, if every id has a clock time: alone, after a date, or in a range."""
    minutes = np.array([minute_of(at[0]) if (at := _CLOCK.search(i)) else np.nan for i in ids])
    return None if np.isnan(minutes).any() else minutes % _DAY


def clock_faults(ids: "pd.Series[str]", period_hours: float) -> Iterator[Fault]:
    """Periods whose clock times are not `period_hours` apart."""
    if (minutes := clock_minutes(ids)) is None:
        return
    steps = np.diff(minutes) % _DAY
    wrong = ~_is_step(steps, period_hours * 60)
    if len(steps) and wrong.all():
        usual = statistics.mode(steps.tolist()) or _DAY
        cure = f"Set it to {usual / 60:g}."
        yield Fault.of_key("period_hours", f"the periods are {usual:g} minutes apart. {cure}")
        return
    # The clocks change at most once in months.
    changes = np.flatnonzero(_clock_changes(minutes, period_hours))
    wrong[changes[np.diff(changes, prepend=-np.inf) * period_hours > 24 * 28]] = False
    for at in np.flatnonzero(wrong & ~_skips(steps, period_hours))[:1].tolist():
        fault = f"{ids[at + 1]} is {steps[at]:g} minutes after {ids[at]}, but period_hours is"
        cure = "Give a row for every period, all of one length."
        yield Fault("periods", at + 1, "period", f"{fault} {period_hours:g}. {cure}")


def clock_warnings(periods: pd.DataFrame, period_hours: float) -> Iterator[Fault]:
    """Periods that are skipped, several days, and periods that seem to be of one day."""
    ids, hours = periods["period"], len(periods) * period_hours
    minutes = clock_minutes(ids)
    if minutes is not None:
        steps, is_night = np.diff(minutes), _clock_changes(minutes, period_hours)
        forward = is_night & _is_step(steps, period_hours * 60 + 60)
        for at in np.flatnonzero(forward)[:1].tolist():
            fault = f"{ids[at + 1]} follows {ids[at]}, which was taken as the clocks going forward."
            yield Fault("periods", at + 1, "period", f"{fault} If they do not, add the hour.")
        for at in np.flatnonzero(_skips(steps, period_hours) & ~is_night)[:1].tolist():
            fault = f"{ids[at + 1]} follows {ids[at]}, and the time between them is not planned."
            yield Fault("periods", at + 1, "period", f"{fault} If it should be, add its rows.")
    days = [str(name) for name in periods if plain(name) in ("day", "date")]
    if days and (count := periods[days[0]].nunique()) > 1:
        fault = f"has {count:,} days, which are planned as one horizon of {hours:,g} hours."
        yield Fault("periods", None, days[0], f"{fault} For one day's plan, keep only its rows.")
    elif not days and minutes is None and len(periods) == 96 and period_hours == 1:
        fault = "is 1, so the 96 periods are four days. If they are quarter hours, set it to 0.25."
        yield Fault.of_key("period_hours", fault)


def _is_step(steps: Floats, minutes: float) -> Bools:
    """Whether each step is this long on a clock's face, to the minute."""
    return np.abs((steps - minutes + _DAY / 2) % _DAY - _DAY / 2) <= 1


def _skips(steps: Floats, period_hours: float) -> Bools:
    """The steps that leave out whole periods, as when a station closes. A run is another length."""
    usual = period_hours * 60
    wrong = np.pad(~_is_step(steps, usual), 1)
    periods = (steps % _DAY / usual).round()
    is_whole = (periods > 1) & (np.abs(steps % _DAY - periods * usual) <= 1)
    return is_whole & wrong[1:-1] & ~wrong[:-2] & ~wrong[2:]


def _clock_changes(minutes: Floats, period_hours: float) -> Bools:
    """The steps that gain or lose an hour between 23:00 and 04:00, when clocks are changed."""
    steps, usual = np.diff(minutes), period_hours * 60
    at_night = (minutes[:-1] + 60) % _DAY < 5 * 60
    return at_night & (_is_step(steps, usual + 60) | _is_step(steps, usual - 60))
