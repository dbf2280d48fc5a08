"""Readings as intervals of time: how long each lasts, and their mean in each minute."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from evplan.core import Bools, Floats, Ints
from evplan.tables.importers.instants import Times
from evplan.tables.spellings import DAY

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
