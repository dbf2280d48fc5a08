"""Times without offsets, laid on a clock that may skip or repeat an hour."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from evplan.core import Bools, Floats, InputError
from evplan.tables.clocks import Clock
from evplan.tables.spellings import DAY
from evplan.tables.times import Moments

if TYPE_CHECKING:
    from evplan.tables.importers.records import Records

_JUST_BEFORE = 1e-3  # minutes
_PERIOD_MINUTES = (60, 30, 15, 10, 5)


@dataclass(frozen=True)
class WallTimes:
    """What the file's clock showed in each row."""

    written: Moments
    wall: Floats
    length: Floats
    is_series: bool  # a reading for each step, and not a log of events
    is_ending: bool
    # For numbered periods: the minutes that those of the row's day add up to. The second leaves
    # out rows with no reading, since some files pad every day to the same count.
    day_lengths: tuple[Floats, Floats] | None = None
    counts_from_one: bool = False
    series_of: NDArray[Any] | None = None  # as in `Records`

    @classmethod
    def of(
        cls, file: "Records", written: Moments, is_ending: bool, has_reading: Bools | None
    ) -> "WallTimes":
        """Turn numbered hours or periods, if there are any, into times."""
        is_series = has_reading is not None
        if written.number is None:
            return cls(
                written,
                written.wall,
                written.length,
                is_series,
                is_ending,
                series_of=file.series_of,
            )
        day = np.nan_to_num(written.day)
        number = _extra_hour_in_place(np.where(file.kept, written.number, np.nan), day)
        low, high = float(np.nanmin(number)), float(np.nanmax(number))
        from_one = low >= 1 and (is_ending or high >= 24 or (is_series and (low, high) == (1, 23)))
        count = _daily_most(number, day) + (not from_one)
        step = _period_minutes(file, count)
        wall = written.wall + (number - from_one) * step
        if from_one:
            file.notes.append("The periods are numbered from 1, so number 1 starts at 00:00.")
        elif low >= 1:
            file.warnings.append(
                f"The hours run from {low:g} to {high:g}, and hour {low:g} was taken to start at "
                f"{low:02g}:00. If it ends then, add --ending."
            )
        if not from_one and (low >= 1 or is_ending or not is_series):
            return cls(written, wall, step, is_series, is_ending, series_of=file.series_of)
        read = number if has_reading is None else np.where(has_reading, number, np.nan)
        day_lengths = count * step, (_daily_most(read, day) + (not from_one)) * step
        return cls(written, wall, step, is_series, False, day_lengths, from_one, file.series_of)

    def undated(self, file: "Records") -> Floats:
        """The times of a file that has no years, and so no clock changes."""
        lengths = self.day_lengths[1] if self.day_lengths and self.counts_from_one else DAY
        if (odd := file.kept & (abs(lengths - DAY) == 60)).any():
            raise InputError(
                f"{file.sheet.source}, {file.sheet.row(int(odd.argmax()))}: its day has 23 or 25 "
                "hours, as when the clocks change. Name a column of whole dates with --time too."
            )
        return self.wall

    def on(self, clock: Clock, rows: Bools) -> Floats:
        """The instant of each of these rows. It is NaN if the clock never showed that time."""
        instants = self._on(clock, rows, 0)
        if self.is_ending and len(clock.changes):
            # The hour that ends as the clocks go forward is written 02:00 by some, 03:00 by others.
            other = self._on(clock, rows, _JUST_BEFORE)
            if self._misfit(clock, other, rows) < self._misfit(clock, instants, rows):
                return other
        return instants

    def misfit(self, clock: Clock, rows: Bools) -> float:
        """How many gaps, doubles and impossible times these rows would have on this clock."""
        return self._misfit(clock, self.on(clock, rows), rows)

    def _on(self, clock: Clock, rows: Bools, lead: float) -> Floats:
        wall = self.wall[rows]
        first, last = clock.passes(wall - lead)
        is_repeated, is_second = last > first, np.zeros(len(wall), bool)
        labels = np.zeros(len(wall)) if self.series_of is None else self.series_of[rows]
        # Series side by side each pass a repeated hour twice. Those that take turns do so together.
        if self.series_of is not None and pd.Index(wall[~is_repeated]).is_unique:
            labels = np.zeros(len(wall))
        for label in set(labels[is_repeated]):
            own = labels == label
            is_second[own] = self._is_second_pass(wall[own], is_repeated[own])
        instants = np.where(is_second, last, first) + lead
        if self.day_lengths:
            day = self.written.day[rows]
            minutes, since_midnight = clock.day_minutes(day), wall - day * DAY
            # Some markets count straight through a day of 23 or 25 hours. Others follow the clock.
            counted = np.any([each[rows] == minutes for each in self.day_lengths], axis=0)
            instants[(since_midnight >= DAY) & self.counts_from_one] = np.nan
            instants[counted] = (clock.instant(day * DAY) + since_midnight)[counted]
        elif not self.is_series:
            instants = np.where(np.isnan(instants), clock.instant(wall), instants)
        return instants.round(4)

    def _is_second_pass(self, wall: Floats, is_repeated: Bools) -> Bools:
        """In a repeated hour, the order of the rows tells the two passes apart."""
        second = np.zeros(len(wall), bool)
        if not is_repeated.any():
            return second
        steps = np.diff(wall)
        direction = -1 if (steps < 0).sum() > 2 * (steps > 0).sum() else 1
        positions = np.flatnonzero(is_repeated)[::direction]
        for _, group in pd.Series(wall[positions], positions).groupby(
            (wall[positions] + 60) // DAY
        ):
            back = np.flatnonzero(np.diff(group) < 0)
            if len(back) == 1 and (self.is_series or (steps * direction >= 0).mean() > 0.9):
                second[group.index[back[0] + 1 :]] = True
            elif self.is_series:
                second[group.index] = group.groupby(group).cumcount() % 2 == 1
        return second

    def _misfit(self, clock: Clock, instants: Floats, rows: Bools) -> float:
        faults = float(np.isnan(instants).sum())
        if self.day_lengths:
            is_odd = abs(self.day_lengths[1][rows] - DAY) == 60
            faults += (is_odd & (clock.day_minutes(self.written.day[rows]) == DAY)).sum() / 24
        ordered = np.sort(instants[~np.isnan(instants)]).round()
        gaps = np.diff(ordered)
        if not self.is_series or not gaps.any() or (step := float(np.median(gaps[gaps > 0]))) > 60:
            return faults
        is_hole = gaps > max(1.5 * step, 59) + (step < 60)
        is_hole &= (gaps > np.roll(gaps, 1)) | (gaps > np.roll(gaps, -1))
        # Many files keep only one of the two passes, so a hole there says little.
        is_lost_pass = np.diff(clock.offset(ordered - 1)) + np.diff(clock.offset(ordered)) < 0
        return float(
            faults + (gaps == 0).sum() + is_hole.sum() - (is_hole & is_lost_pass).sum() / 2
        )


def _daily_most(number: Floats, day: Floats) -> Floats:
    return pd.Series(number).groupby(day).transform("max").to_numpy()


def _extra_hour_in_place(number: Floats, day: Floats) -> Floats:
    """Hours that run 1, 2, 25, 3 repeat hour 2."""
    rows = np.flatnonzero(~np.isnan(number))
    before, here, after = number[rows[:-2]], number[rows[1:-1]], number[rows[2:]]
    is_extra = (here == 25) & (before <= 3) & (after == before + 1) & (np.nanmax(number) == 25)
    is_extra &= day[rows[:-2]] == day[rows[2:]]
    number[rows[1:-1][is_extra]] = before[is_extra]
    return number


def _period_minutes(file: "Records", count: Floats) -> Floats:
    """From how many periods each day has. A part of a day is like the whole days beside it."""
    step = np.full(len(count), np.nan)
    for minutes in _PERIOD_MINUTES:
        step[np.isin(count * minutes, (DAY - 60, DAY, DAY + 60))] = minutes
    if np.nanmax(count) <= 25:
        return np.full(len(count), 60.0)
    step = pd.Series(step).ffill().bfill().to_numpy()
    if (odd := file.kept & ~(count * step <= DAY + 60)).any():
        row = int(odd.argmax())
        raise InputError(
            f"{file.sheet.source}, {file.sheet.row(row)}: the periods of its day are numbered up "
            f"to {count[row]:g}, which does not show how long each is. A day has 24, 48, 96, 144 "
            "or 288. Name a column of clock times with --time."
        )
    return step
