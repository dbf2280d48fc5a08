"""Readings at any times, as a value for every minute: intervals, running totals and gaps.

A reading lasts until the next one, but no longer than the step of the rows around it, which may
change within a file. The rest is a gap, which is filled as follows:

- Prices: the last price holds, with a warning. A price is never interpolated. If the file's first
  price comes after midnight, it also fills the gap before it, with a warning. If your feed leaves
  out repeated prices, raise `--fill-min`.
- A tariff that lists only its changes: it has no gaps. Each price holds until the next, and across
  midnight if there are no dates.
- PV: a gap at night becomes 0, however long it is. Other gaps are interpolated.
- Any other power: it is interpolated.

For PV, a gap counts as night if it lies between 15:00 and 10:00, with little power on either side.
If the logger records nothing in the small hours, a gap between 18:00 and 07:00 counts whatever the
power. In both cases, part of the gap must fall between 22:00 and 03:00.

Registers or meters that run side by side are each read on their own before they are added, so each
may be a running total, and a gap in one is still a gap. They may also take turns, with rows only
for their own hours.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from evplan.core import Bools, Floats, InputError, Ints
from evplan.importers.periods import Days
from evplan.importers.records import Records
from evplan.importers.times import Times, date_label
from evplan.tables.spellings import DAY

# --------------------------------------------------------------------------------------------------
# Readings as intervals of time: how long each lasts, and their mean in each minute.


_SHARE_BEFORE = {"start": 0, "middle": 0.5, "end": 1}
_RUN = 4  # this many equal distances in a row are a step, and not missing rows


@dataclass(frozen=True)
class Intervals:
    """Values that each hold from a start to an end, in order of time."""

    start: Floats
    end: Floats
    value: Floats

    def take(self, which: Bools | Ints) -> "Intervals":
        return Intervals(self.start[which], self.end[which], self.value[which])

    def every_day(self) -> "Intervals":
        """Times without dates, also on the days before and after, so that they cross midnight."""
        shifts = np.repeat([-DAY, 0, DAY], len(self.start))
        start, end, value = (np.tile(each, 3) for each in (self.start, self.end, self.value))
        return Intervals(start + shifts, end + shifts, value)

    def by_minute(self, minutes: Floats) -> Floats:
        """The mean in the minute from each of these instants, or NaN where nothing holds."""
        wanted, back = np.unique(minutes, return_inverse=True)
        if not len(self.start):
            return minutes * np.nan
        edges = np.unique(np.concatenate([wanted, wanted + 1, self.start, self.end]))
        middles, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
        minute = np.searchsorted(wanted, middles) - 1
        reading = np.searchsorted(self.start, middles) - 1
        counts = (minute >= 0) & (middles < wanted[minute] + 1)
        counts &= (reading >= 0) & (middles < self.end[reading])
        minute, widths = minute[counts], widths[counts]
        total = np.bincount(minute, widths * self.value[reading[counts]], len(wanted))
        covered = np.bincount(minute, widths, len(wanted))
        return (total / np.where(covered > 0, covered, np.nan))[back]


def on_the_minute(instants: Floats) -> Floats:
    """Loggers are a few seconds early or late, which is no part of a slow series."""
    gaps = np.diff(np.unique(instants))
    is_slow = len(gaps) and np.median(gaps) >= 4
    rounded = instants.round()
    is_safe = is_slow and len(np.unique(rounded)) == len(gaps) + 1
    return rounded if is_safe else instants


def covered(times: Times, instants: Floats, lengths: Floats, alone: float) -> tuple[Floats, Floats]:
    """The start and end of what each of these sorted, distinct instants stands for."""
    is_end = times.marks == "end"
    steps = _steps(-instants[::-1], alone)[::-1] if is_end else _steps(instants, alone)
    is_stated = lengths > 0
    if is_stated.any():
        # A range is on the wall clock, so across a clock change 01:45 - 03:00 is a quarter hour.
        offset, following = times.clock.offset, np.append(np.diff(instants), np.inf)
        lengths = lengths - (offset(instants + lengths) - offset(instants)) * (lengths > 120)
        is_steady = offset(instants - 120) == offset(instants + 120)
        steps = np.where(
            is_stated, np.where(is_steady, lengths, np.fmin(lengths, following)), steps
        )
    start = instants - steps * _SHARE_BEFORE[times.marks]
    return start, start + steps


def _steps(instants: Floats, alone: float) -> Floats:
    """How long each reading lasts: until the next, unless that is farther than the step there.

    The step is that of the evenly spaced rows nearby, so it may change within a file.
    """
    if len(instants) < 2:
        return np.full(len(instants), alone)
    gaps = np.diff(instants)
    nominal = pd.Series(gaps.round(3))
    modes = nominal.mode()
    is_regular = (nominal == modes.min()).mean() >= 0.3
    usual = modes.min() if is_regular else nominal.median()
    run = nominal.groupby((nominal != nominal.shift()).cumsum()).transform("size")
    regular = nominal.where((run >= _RUN) & (nominal <= max(usual, 60)))
    before, after = regular.ffill(), regular.bfill()
    step = before.fillna(after).fillna(usual).to_numpy()
    # The last reading of one step may be the first of another.
    step = np.where(nominal == after, nominal, step)
    return np.append(np.where(gaps <= 1.5 * step, gaps, step), step[-1])


def step_label(minutes: Floats) -> str:
    """Such as `15 minutes`, or `15 to 60 minutes`."""
    low, high = (f"{round(each, 1):,g}" for each in (minutes.min(), minutes.max()))
    return f"{low} minutes" if low == high else f"{low} to {high} minutes"


# --------------------------------------------------------------------------------------------------
# Running totals, such as a meter's kWh or a counter of swaps, as the rate between readings.


_RESET = 0.2  # a fall to less than this share is a new start from 0
_SLIP = 0.01  # a fall by less than this share is a late or rounded reading


def is_running_total(wall: Floats, values: Floats) -> bool:
    """Whether the values only rise, but for rare slips and for new starts during the night."""
    wall, values = _without_dropouts(wall, values)
    change = np.diff(values)
    hour = wall % DAY / 60
    is_overnight = (np.diff(wall // DAY) > 0) | (hour[:-1] >= 22) | (hour[1:] <= 8)
    is_reset = (values[1:] < _RESET * values[:-1]) & is_overnight
    rises, falls = (change > 0).sum(), ((change < 0) & ~is_reset).sum()
    # Far from 0, even a short series may have a slip.
    slips = rises / 50 + (rises >= 10 and values.min() > np.ptp(values))
    return bool(rises >= 3 * max(is_reset.sum(), 1) and falls <= slips)


def are_running_totals(wall: Floats, values: Floats, parts: list[Ints]) -> bool:
    """Whether each part's rows are a meter's. A register that is not in use stands still."""
    moving = [rows for rows in parts if np.ptp(values[rows]) > 0]
    is_total = [is_running_total(wall[rows], values[rows]) for rows in moving]
    only_rises = [bool((np.diff(values[rows]) >= 0).all()) for rows in moving]
    return any(is_total) and bool(np.logical_or(is_total, only_rises).all())


def split(
    labels: NDArray[Any], rows: Ints, instants: Floats, values: Floats, *, may_be_totals: bool
) -> dict[str, Ints]:
    """The rows of each label, in order of time, if the labels mark meters that run side by side.

    It is empty if they take turns in one series, as do `measured` and `estimated`.
    """
    rows = rows[np.argsort(instants[rows], kind="stable")]
    parts = {str(label): each.to_numpy() for label, each in pd.Series(rows).groupby(labels[rows])}
    if not 1 < len(parts) <= len(rows) / 3:
        return {}
    frame = pd.DataFrame({"label": labels[rows], "minute": instants[rows].round()})
    is_shared = frame.groupby("minute")["label"].transform("nunique") > 1
    coincide = is_shared.groupby(frame["label"]).mean().max() > 0.5
    alternate = np.mean(labels[rows][1:] != labels[rows][:-1]) > 0.9  # read a little apart
    if coincide or alternate:
        return parts
    if not may_be_totals or is_running_total(instants[rows], values[rows]):
        return {}
    return parts if are_running_totals(instants, values, list(parts.values())) else {}


def rates(instants: Floats, values: Floats, longest: float) -> tuple[Intervals, str]:
    """The rise a minute, and what was mended. A rise over more than `longest` is a gap."""
    count = len(values)
    instants, values = _without_dropouts(instants, values)
    starts_anew = np.append(False, values[1:] < (1 - _SLIP) * values[:-1])
    highest = pd.Series(values).groupby(starts_anew.cumsum()).cummax().to_numpy()
    rise, minutes = np.diff(highest), np.diff(instants)
    is_reset = values[1:] < _RESET * values[:-1]
    rise = np.where(starts_anew[1:], np.where(is_reset, values[1:], np.nan), rise)
    is_known = ~np.isnan(rise) & ((minutes <= longest) | ((rise == 0) & (minutes < DAY)))
    mended = {
        "new starts": starts_anew.sum(),
        "small falls ignored": (highest > values).sum(),
        "false zeros ignored": count - len(values),
    }
    told = "".join(f"; {what}: {n:,}" for what, n in mended.items() if n)
    return Intervals(instants[:-1], instants[1:], rise / minutes).take(is_known), told


def _without_dropouts(instants: Floats, values: Floats) -> tuple[Floats, Floats]:
    """A meter that is offline may show 0, and then go on from where it was."""
    shown = pd.Series(values).where(values != 0)
    before, after = shown.ffill(), shown.bfill()
    # A daily total also goes on after zeros, but from far less than it had reached.
    is_true = ~((values == 0) & (after >= before) & (before > 0.5 * values.max())).to_numpy()
    is_true &= (values != 0) | ~(shown.min() > 0.9 * values.max())
    return instants[is_true], values[is_true]


# --------------------------------------------------------------------------------------------------
# The minutes that a series has no reading for: filled where that is safe, and else refused.


_DUSK, _DAWN = 15 * 60, 10 * 60  # a winter's night in the north
_FAINT = 0.4  # the share of the peak that the last reading before a night may have
_LONGEST_ADVISED = 180  # minutes over which a straight line is a fair guess


def held(file: Records, days: Days, prices: Floats, known: Intervals, fill_min: int) -> Floats:
    """A price holds until the next one. Only a late first price is taken back to midnight."""
    filled = []
    for start, end in _gaps(prices):
        price, minutes = prices[start - 1], end - start
        if start == 0:
            earlier = np.flatnonzero(known.end <= days.source[0])[-1:]
            price = known.value[earlier].sum()
            minutes += int((days.source[0] - known.end[earlier]).sum()) if len(earlier) else DAY
        if start == 0 and minutes > DAY and end <= min(fill_min, len(prices) - 1):
            prices[:end] = prices[end]
            file.warnings.append(
                f"The first price was also used for {_tell(file, days, [(0, end)], 'taken back')}. "
                "Check the time zone, and add --ending if each time ends its interval."
            )
            continue
        if minutes > fill_min or (start == 0 and not len(earlier)):
            advice = "Choose other days, or check the time zone and --ending."
            if days.source[start] >= known.end[-1]:
                advice = f"The file ends there, and a price is held only up to --fill-min. {advice}"
            elif minutes < DAY:
                advice = (
                    "If the file leaves out a price that repeats the last, hold that one with "
                    f"--fill-min {minutes}. If prices are missing, choose other days."
                )
            raise _refusal(file, days, start, end, advice)
        prices[start:end] = price
        filled.append((start, end))
    if filled:
        file.warnings.append(f"The last price was held for {_tell(file, days, filled, 'held')}.")
    return prices


def skipped(file: Records, days: Days, values: Floats, fill_min: int) -> tuple[Floats, Bools]:
    """The values with 0 in each gap too long to fill, and the minutes of the days that have one."""
    is_long = np.zeros(len(values), bool)
    for start, end in _gaps(values):
        is_long[start:end] = end - start > fill_min
    broken = np.unique(days.wall[is_long] // DAY)
    if (is_broken := np.isin(days.wall // DAY, broken)).all():
        raise InputError(f"{file.sheet.source}: every day has a gap of over {fill_min} minutes.")
    if len(broken):
        dates = ", ".join(map(date_label, broken[:10]))
        if len(broken) > 10:
            dates += ", ..."
        file.warnings.append(f"Days left out of the table for a gap: {len(broken):,} ({dates}).")
    return np.where(is_long, 0, values), is_broken


def dark_at_night(file: Records, days: Days, kw: Floats, peak: float, sleeps: bool) -> Floats:
    """An inverter logs nothing at night. A gap with much power beside it is an outage instead."""
    nights = []
    for start, end in _gaps(kw):
        clock = days.wall[start:end] % DAY
        beside = [*kw[max(start - 1, 0) : start], *kw[end : end + 1]]
        is_night = ((clock >= _DUSK) | (clock < _DAWN)).all()
        is_night &= ((clock >= 22 * 60) | (clock < 3 * 60)).any()
        is_faint = max(beside, default=0) <= peak * (_FAINT if sleeps else 0.05)
        is_surely_dark = sleeps and ((clock >= 18 * 60) | (clock < 7 * 60)).all()
        if is_night and (is_faint or is_surely_dark):
            nights.append((start, end))
    for start, end in nights:
        kw[start:end] = 0
    if nights:
        file.notes.append(f"Took the night as 0 for {_tell(file, days, nights, '0 at night')}.")
    return kw


def interpolated(file: Records, days: Days, kw: Floats, fill_min: int, *, solar: bool) -> Floats:
    """Bridge short gaps in a power with a straight line."""
    for start, end in (gaps := list(_gaps(kw))):
        if end - start > fill_min or end - start == len(kw):
            advice = "It is too bright then to be night. " if solar else ""
            advice += "Choose other days, or check the time zone."
            if start > 0 and end < len(kw) and end - start <= _LONGEST_ADVISED:
                advice = f"Choose other days, or interpolate it with --fill-min {end - start}."
            raise _refusal(file, days, start, end, advice)
    if not gaps:
        return kw
    file.notes.append(f"Interpolated {_tell(file, days, gaps, 'interpolated')}.")
    known = np.flatnonzero(~np.isnan(kw))
    return np.interp(np.arange(len(kw)), known, kw[known])


def _gaps(by_minute: Floats) -> Iterator[tuple[int, int]]:
    edges = np.flatnonzero(np.diff(np.isnan(by_minute), prepend=False, append=False)).tolist()
    return zip(edges[::2], edges[1::2], strict=True)


def _refusal(file: Records, days: Days, start: int, end: int, advice: str) -> InputError:
    gap = f"{end - start:,} minutes from {days.label(start)}"
    if days.wall[-1] // DAY > days.wall[0] // DAY:
        advice += " --skip-gaps leaves such days out."
    blanks = [note for note in file.notes if note.endswith((": no reading.", " readable time."))]
    return InputError(
        "\n".join([f"{file.sheet.source}: has no reading for {gap}. {advice}", *blanks])
    )


def _tell(file: Records, days: Days, gaps: list[tuple[int, int]], how: str) -> str:
    """Count the gaps in the summary, and describe them for a note."""
    minutes = sum(end - start for start, end in gaps)
    file.add_to_summary("Filled", f"{minutes:,} minutes {how}")
    several = f" in {len(gaps):,} gaps, the first" if len(gaps) > 1 else ""
    return f"{minutes:,} minutes with no reading{several} from {days.label(gaps[0][0])}"
