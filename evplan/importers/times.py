"""The one reading of time behind every importer: from times as written to instants on a clock.

A workbook stores 24:00 as a whole day, and may show it as `00:00`. Such a cell is the end of its
row's date, unless the date moves on in that very row, as when a column of times was filled down
over several days.

If the hours run from 1 to 24, hour 1 starts at 00:00. The same goes for periods
from 1 to 48, 96, 144 or 288. Hours that start at 0 are clock hours. On a day when the clocks
change, the numbers may run through to 23 or 25, or may skip or repeat one.

An hourly reading at 09:00 is normally taken to cover 09:00 to 10:00. It
covers 08:00 to 09:00 if the header says so, as `Hour Ending` and `SETTLEMENTDATE` do, or if the
times run from one step after midnight up to the next midnight. That may be midnight on the file's
clock or in `--timezone`, and you get a warning. Hourly prices from 01:00 are the exception if their
zone shows that they cover the European market's day, as in Finland: they start their hours.
`--starting`, `--middle` and `--ending` override all this.
"""

import datetime as dt
import re
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal
from zoneinfo import ZoneInfo

import numpy as np

from evplan.core import Bools, Floats, InputError
from evplan.importers.schedules import refuse_days_among_times
from evplan.importers.time_zones import ClockReader, WallTimes
from evplan.tables.header import plain
from evplan.tables.spellings import DAY, NO_YEAR
from evplan.tables.time_parsing import Moments, moments
from evplan.tables.time_zones import Clock, zone_named

if TYPE_CHECKING:
    from evplan.importers.records import Records

Marks = Literal["start", "middle", "end"]

_STARTING = re.compile(r"start|begin", re.IGNORECASE)
_ENDING = re.compile(r"(?<![sp])ending|^end|(?<!week)ende?(time|date|utc|gmt|$)|^he$|until")
_ENDING_WORD = re.compile(r"(?i:(^|[ _])(to|bis|end)($|[ _]))|[a-z]To$|^SETTLEMENTDATE$")
_MARKET_ZONE = ZoneInfo("Europe/Brussels")  # whose days Europe's day-ahead auction covers
_TAKEN_AS_ENDS = (
    "The times run from one step after midnight up to midnight, so each was taken to end its "
    "interval. If they start their intervals, add --starting."
)


@dataclass(frozen=True)
class Times:
    """When each row of an export happened. It is NaN for a row with no readable time."""

    instant: Floats
    """Minutes since the calendar's first day: in UTC, or as written if the zone is unknown."""
    length: Floats
    """The minutes that the row covers, if the file says so, as with a range. Otherwise NaN."""
    marks: Marks
    """Which point of its interval an instant is."""
    clock: Clock
    """The clock of the table that is made."""
    calendar: Literal["dates", "no years", "no dates"] = "dates"
    """Times without years or dates stay as written until they are laid on a day."""
    zone: dt.tzinfo | None = None
    """The zone of the table, if it is known."""
    file_zone: dt.tzinfo | None = None
    """The zone that times without years or dates are still to be converted from."""
    may_end: bool = False
    """Whether nothing says what the times mark, but they span whole days if they are ends."""

    @property
    def day(self) -> Floats:
        """As `date.toordinal`, on the table's clock. It is NaN if the file has no dates."""
        days = self.clock.wall(self.instant) // DAY
        return days * np.nan if self.calendar == "no dates" else days

    @property
    def minute(self) -> Floats:
        """Minutes since midnight, on the table's clock."""
        return self.clock.wall(self.instant) - np.nan_to_num(self.day) * DAY

    def label(self, instant: float) -> str:
        """An instant as a message shows it."""
        day, minute = divmod(round(float(self.clock.wall(np.array(instant)))), DAY)
        clock = f"{minute // 60:02}:{minute % 60:02}"
        return clock if self.calendar == "no dates" else f"{date_label(day)} {clock}"


def date_label(day: float) -> str:
    """An ordinal as an ISO date, without the year if the file has none."""
    date = dt.date.fromordinal(int(np.clip(day, 1, dt.date.max.toordinal())))
    return str(date).removeprefix(f"{NO_YEAR:04}-")


def read_times(
    file: "Records",
    indexes: list[int],
    zone: str | None,
    file_zone: str | None,
    marks: Marks | None,
    has_reading: Bools | None,
) -> Times:
    """See `Records.times`."""
    wanted = zone_named(zone, "--timezone") if zone else None
    given = zone_named(file_zone, "--file-timezone") if file_zone else None
    headers = [file.sheet.header[index] for index in indexes]
    written = _readable(file, indexes)
    is_series = has_reading is not None
    if marks in ("middle", "end") and not np.isnan(written.length[file.kept]).all():
        raise InputError(
            f"{file.sheet.place(None, headers[-1])}: its times are ranges, which say what they "
            f"cover. Leave out {'--ending' if marks == 'end' else '--middle'}."
        )
    marks = marks or _marks(file, written, headers[-1], is_series)
    is_open, timed = marks is None, file.kept.copy()
    marks = marks or "start"
    walls = WallTimes.of(file, written, marks == "end", has_reading)
    if walls.counts_from_one:  # then the intervals are known, and each instant is a start
        marks = "start"
    if has_reading is not None:
        file.drop(~has_reading, "no reading")

    reader = ClockReader(file, walls, headers, wanted, given)
    first_day = np.nan_to_num(written.day[file.kept]).min()
    if first_day < 366 * NO_YEAR:
        source = reader.zone_of_undated()
        calendar: Literal["no years", "no dates"] = "no years" if first_day else "no dates"
        times = Times(
            walls.undated(file), walls.length, marks, Clock(), calendar, wanted or given, source
        )
    else:
        instant, clock, table_zone = reader.read()
        times = Times(instant, walls.length, marks, clock, zone=table_zone)
    if not is_open:
        return times
    # The days of an export are those of its own clock, or of the place that it was made for.
    shown = {_whole_days(each[timed]) for each in (written.wall, times.clock.wall(times.instant))}
    return replace(times, may_end=shown - {None} == {"end"})


def settled(file: "Records", times: Times, *, is_price: bool) -> Times:
    """Decide whether times in a stated zone, which span whole days as ends, are ends."""
    if not times.may_end:
        return times
    market = Clock.of_zone(_MARKET_ZONE, times.day[file.kept]).wall(times.instant[file.kept])
    if is_price and times.calendar == "dates" and _whole_days(market) == "start":
        file.warnings.append(
            "The times run from 01:00 up to midnight, as the European market's day does in Finland "
            "or Greece, so each was taken to start its hour. If they end their hours, add --ending."
        )
        return replace(times, may_end=False)
    file.warnings.append(_TAKEN_AS_ENDS)
    return replace(times, marks="end", may_end=False)


def _readable(file: "Records", indexes: list[int]) -> Moments:
    """Drop the rows without a time. Those that lack the date or year of most rows are such."""
    written = moments(file.sheet, indexes)
    detail = np.digitize(np.nan_to_num(written.day), [1, 366 * NO_YEAR, 366 * 1900, 366 * 2200])
    readable = ~np.isnan(written.minute) & (detail % 3 != 2) & (detail < 4)
    if not (readable & file.kept).any():
        row = int(file.kept.argmax())
        cells = " ".join(str(file.sheet.columns[index][row] or "") for index in indexes)
        raise InputError(
            f"{file.sheet.place(row, file.sheet.header[indexes[0]])}: {cells!r:.60} is no readable "
            "time, and no other row has one. Name the column with --time, once for each of a date "
            "and a clock time, or write times as 2025-03-14 08:30."
        )
    readable &= detail == np.bincount(detail[readable & file.kept]).argmax()
    if np.isnan(written.day[readable & file.kept]).all():
        refuse_days_among_times(file.sheet, indexes, file.kept & ~readable)
    before = file.kept.sum()
    file.drop(~readable, "no readable time")
    if (lost := before - file.kept.sum()) > max(before / 10, 3):
        file.warnings.append(f"{lost:,} of {before:,} rows have no readable time.")
    return replace(written, minute=np.where(readable, written.minute, np.nan))


def _marks(file: "Records", written: Moments, header: str, is_series: bool) -> Marks | None:
    """What the file shows its times to mark. It is None if that may depend on their zone."""
    if not np.isnan(written.length[file.kept]).all():
        return "start"
    says_end = _ENDING.search(plain(header)) or _ENDING_WORD.search(header)
    if says_end and not _STARTING.search(header):
        return "end"
    if not is_series or written.number is not None:
        return "start"
    minutes = written.minute[file.kept]
    if minutes.min() > 0 and minutes.max() == DAY:  # up to 24:00
        return "end"
    if not np.isnan(written.offset[file.kept]).all() or re.search("UTC|GMT", header.upper()):
        return "start" if _STARTING.search(header) else None
    if _whole_days(written.wall[file.kept]) == "end":
        file.warnings.append(_TAKEN_AS_ENDS)
        return "end"
    return "start" if _STARTING.search(header) else None


def _whole_days(walls: Floats) -> Marks | None:
    """What these clock times must mark for their intervals to run from midnight to midnight."""
    walls = np.unique(walls.round())  # loggers are a few seconds late
    if len(walls) < 23:
        return None
    if (walls[0] % DAY, walls[-1] % DAY) == (walls[1] - walls[0], 0):
        return "end"
    if (walls[0] % DAY, (2 * walls[-1] - walls[-2]) % DAY) == (0, 0):
        return "start"
    return None
