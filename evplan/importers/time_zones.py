"""Which time zone an export's times are in, and how they fall where the clocks change.

If you give only `--timezone`, and the file names no zone, evplan decides in this order:

1. The times are already local if their header says so, if they are numbered from 1, or if they show
   that zone's clock changes.
2. They are in UTC if that makes them cover whole local days.
3. Otherwise they are also taken as UTC, but with a warning. Give `--file-timezone` to settle the
   matter.

If the file names a zone that is unknown or ambiguous, such as `IST`, evplan does not take the third
step. It stops, and you must give `--file-timezone`.

A day has 23 or 25 hours when the zone's real rules say so, and a repeated period is
named like `02:00 again`. The table's other columns are matched by clock time, so one that has 24
hours loses or repeats an hour. If no zone is known, a missing or doubled hour counts as a clock
change only if Europe, North America, Australia or New Zealand has one at that very hour. For
another region, give `--file-timezone`.
"""

import datetime as dt
import re
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from evplan.core import Bools, Floats, InputError
from evplan.tables.spellings import DAY
from evplan.tables.time_parsing import Moments
from evplan.tables.time_zones import (
    USUAL_ZONES,
    Clock,
    ZoneWord,
    offset_name,
    zone_in,
    zone_like,
    zone_word,
)

if TYPE_CHECKING:
    from evplan.importers.records import Records


# --------------------------------------------------------------------------------------------------
# Times without offsets, laid on a clock that may skip or repeat an hour.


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


# --------------------------------------------------------------------------------------------------
# Which clock a file's times are on: from the user, the cells, the header or the clock changes.


_LOCAL = re.compile(r"lo[ck]a+l|orts|本地|当地|(?<![a-z])lt(?![a-z])", re.IGNORECASE)
_EUROPEAN_MONEY = re.compile(r"[€£]|(?<![a-z])(eur|gbp|chf|sek|nok|dkk|pln|czk|[öø]re)(?![a-z])")
_IN_UTC = "The table is in UTC, like the file. For a local day, add --timezone."


@dataclass
class ClockReader:
    """Places a file's times, and says in its summary which zone it took and why."""

    file: "Records"
    walls: WallTimes
    headers: list[str]
    wanted: dt.tzinfo | None  # the table's zone, as the user gave it
    given: dt.tzinfo | None  # the file's

    def read(self) -> tuple[Floats, Clock, dt.tzinfo | None]:
        """Each row's instant, and the clock and zone of the table."""
        kept, offset = self.file.kept, self._offsets()
        instant, zone = self.walls.wall - offset, self.given
        has_offset = kept & ~np.isnan(offset)
        if zone:
            clock, why = self._clock(zone), "from --file-timezone"
        elif has_offset.sum() == kept.sum():
            clock, why = Clock.of_offsets(instant[kept], offset[kept]), "as written"
        elif found := self._stated_zone():
            zone, why = found
            clock = self._clock(zone)
        elif has_offset.any():
            self._refuse_unread_zone(kept & ~has_offset)
            clock = Clock.of_offsets(instant[has_offset], offset[has_offset])
            why = "as written in some rows"
        else:
            zone, clock, why = self._unstated()
        if (rest := kept & ~has_offset).any():
            instant[rest] = self.walls.on(clock, kept)[rest[kept]]
            self._drop_impossible(rest & np.isnan(instant), clock)

        self.file.summary["Zone"] = f"{clock.name}, {why}" if clock.name else why
        if self.wanted:
            if str(self.wanted) != clock.name:
                self.file.summary["Zone"] += f"; converted to {self.wanted}"
            return instant, self._clock(self.wanted), self.wanted
        if clock.name == "UTC" and not self.given:
            self.file.warnings.append(_IN_UTC)
        if np.diff(clock.changes).min(initial=np.inf) < 20 * DAY:
            return self._in_several_zones(clock), Clock(), None
        return instant, clock, zone

    def zone_of_undated(self) -> dt.tzinfo | None:
        """The zone to convert from, for times that have no year to look its rules up in."""
        offsets = np.unique(self._written_offsets()[self.file.kept])
        zone, word = self.given, self._word()
        if not zone and len(offsets) == 1 and abs(offsets[0]) < DAY:
            zone = dt.timezone(dt.timedelta(minutes=offsets[0]))
        zone = zone or (word.zone if word else None)
        converts = zone and self.wanted and str(zone) != str(self.wanted)
        self.file.summary["Zone"] = (
            f"{zone}; converted to {self.wanted}" if converts else "the file's clock, not moved"
        )
        return zone if converts else None

    def _clock(self, zone: dt.tzinfo) -> Clock:
        return Clock.of_zone(zone, self.walls.written.day[self.file.kept])

    def _written_offsets(self) -> Floats:
        """Words count as offsets only if they differ, as EDT and EST. One word names a zone."""
        written = self.walls.written
        offset, words = written.offset.copy(), set(written.zone[self.file.kept].unique())
        for text in words if len(words) > 1 else ():
            if (word := zone_word(text, self.wanted)) and word.season != "both":
                offset[written.zone == text] = word.offset
        return offset

    def _offsets(self) -> Floats:
        """The offsets that hold, once --file-timezone has had its say."""
        offset = self._written_offsets()
        rows = self.file.kept & ~np.isnan(offset)
        if not self.given or not rows.any():
            return offset
        expected = self._clock(self.given).offset(self.walls.wall - offset)
        if not (differs := rows & (expected != offset)).any():
            return offset
        if offset[rows].any():
            row = int(differs.argmax())
            place = self.file.sheet.place(row, self.headers[-1])
            raise InputError(
                f"{place}: is in {offset_name(offset[row])}, "
                f"but --file-timezone says {self.given}. To convert to that zone, use --timezone."
            )
        self.file.warnings.append(  # many programs put a Z after any time
            f"The times are marked as UTC, but were read as {self.given}, as --file-timezone says. "
            "If they are in UTC, use --timezone in its place."
        )
        return offset * np.nan

    def _word(self) -> ZoneWord | None:
        words = set(self.walls.written.zone[self.file.kept].unique()) - {""}
        in_cells = zone_word(words.pop(), self.wanted) if len(words) == 1 else None
        return in_cells or zone_in(self.headers, self.wanted)

    def _stated_zone(self) -> tuple[dt.tzinfo, str] | None:
        if not (word := self._word()):
            return None
        clock, kept, why = self._clock(word.zone), self.file.kept, "as the file says"
        offsets = clock.offset(clock.instant(self.walls.wall[kept]))
        if word.season == "both" or (offsets == word.offset).all():
            return word.zone, why
        # EST in July may mean winter time all year, or loosely whatever New York's clocks show.
        if advantage := self._advantage(clock):
            fixed = dt.timezone(dt.timedelta(minutes=word.offset))
            return word.zone if advantage > 0 else fixed, why
        if str(word.zone).startswith("Europe/"):  # where the loose meaning is the usual one
            return word.zone, why
        if self.wanted:
            raise InputError(
                f"{self.file.sheet.place(None, self.headers[-1])}: names {word.season} time on "
                f"days that have none. Add --file-timezone {offset_name(word.offset)} if its clock "
                f"never changes, or --file-timezone {word.zone} if it follows that time zone."
            )
        return None

    def _unstated(self) -> tuple[dt.tzinfo | None, Clock, str]:
        """The file names no zone. `--timezone` converts from UTC, unless the times look local."""
        if not self.wanted:
            return None, *self._clock_with_the_same_changes()
        clock, walls = self._clock(self.wanted), self.walls.wall[self.file.kept]
        if _LOCAL.search(" ".join(self.headers)) or self.walls.counts_from_one:
            return self.wanted, clock, "as the times are local"
        if self._advantage(clock) > 0:
            return self.wanted, clock, "as the times follow its clock changes"
        if not (are_local_days := self._are_local_days_in_utc(clock)):
            self._refuse_unread_zone(self.file.kept)
        if are_local_days or not clock.offset(walls).any():
            return dt.UTC, self._clock(dt.UTC), "as the times fit it"
        self.file.warnings.append(
            f"{self.file.sheet.place(None, self.headers[-1])} names no time zone, so its times "
            f"were taken as UTC and moved to {self.wanted}. If they are local already, give "
            f"--file-timezone {self.wanted} in place of --timezone."
        )
        return dt.UTC, self._clock(dt.UTC), "assumed"

    def _refuse_unread_zone(self, rows: Bools) -> None:
        """Times that name a zone, such as IST, are not moved as if they named none."""
        name = zone_like(self.headers, self.walls.written.zone[rows].unique())
        if name and self.wanted:
            raise InputError(
                f"{self.file.sheet.place(None, self.headers[-1])}: it is not clear which time zone "
                f"'{name}' is, so the times cannot be converted to {self.wanted}. Name the file's "
                "zone with --file-timezone, such as Asia/Kolkata or UTC+1."
            )

    def _are_local_days_in_utc(self, clock: Clock) -> bool:
        """Such as a series from 22:00 up to 22:00, for Berlin in summer."""
        walls = np.unique(self.walls.wall[self.file.kept])
        if not self.walls.is_series or len(walls) < 23:
            return False
        ends = np.array([walls[0], 2 * walls[-1] - walls[-2]])
        return not (clock.wall(ends) % DAY).any() and bool((ends % DAY).any())

    def _advantage(self, clock: Clock) -> float:
        """How much better the times fit this clock than one that never changes."""
        rows = self._near(clock.changes)
        if not rows.any() or not (self.walls.is_series or self.walls.counts_from_one):
            return 0
        return self.walls.misfit(Clock(), rows) - self.walls.misfit(clock, rows)

    def _near(self, changes: Floats) -> Bools:
        days = np.add.outer(changes // DAY, [-1, 0, 1])
        return self.file.kept & np.isin(self.walls.written.day, days)

    def _clock_with_the_same_changes(self) -> tuple[Clock, str]:
        """An hour that is absent or doubled is a clock change only if a real zone has one then."""
        unknown = Clock(), "not stated, so the times were kept as written"
        if not (self.walls.is_series or self.walls.counts_from_one):
            return unknown
        in_europe = _EUROPEAN_MONEY.search(" ".join(self.file.sheet.header).lower())
        zones = [zone for zone in USUAL_ZONES if not in_europe or zone.startswith("Europe/")]
        clocks = [self._clock(ZoneInfo(zone)) for zone in zones]
        advantages = [self._advantage(clock) for clock in clocks]
        if max(advantages) <= 0:
            return unknown
        best = clocks[int(np.argmax(advantages))]
        why = f"not stated; kept as written, with clock changes like those of {best.name}"
        return Clock("", best.offsets, best.changes), why

    def _drop_impossible(self, rows: Bools, clock: Clock) -> None:
        if not rows.any():
            return
        place = self.file.sheet.place(int(rows.argmax()), self.headers[-1])
        if self.walls.counts_from_one and (self.walls.wall % DAY < 60)[rows].any():
            raise InputError(
                f"{place}: its day has 25 hours, but the clocks do not go back on it in "
                f"{clock.name or 'any usual zone'}. Name the time zone with --file-timezone."
            )
        self.file.drop(rows, "in the hour that the clock skips")
        self.file.warnings.append(
            f"{place} is in an hour that the clock skips. If the file's clock never changes, give "
            "it a fixed offset, as in --file-timezone UTC+1."
        )

    def _in_several_zones(self, clock: Clock) -> Floats:
        fault = f"{self.file.sheet.place(None, self.headers[-1])}: mixes {clock.name}"
        if self.walls.is_series:
            raise InputError(f"{fault}. Name the zone of the table with --timezone.")
        self.file.warnings.append(f"{fault}. Each row kept its clock; --timezone gives them one.")
        return self.walls.wall
