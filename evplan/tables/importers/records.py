"""An export's rows, and an account of those that an importer drops."""

import datetime as dt
from collections.abc import Mapping, Sequence
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from evplan.core import Bools, Floats, InputError, suggest
from evplan.tables.importers.columns import column_index
from evplan.tables.layout import Layout
from evplan.tables.numbers import numbers
from evplan.tables.sheet import Sheet, from_log, plain
from evplan.tables.stated_units import agreed_unit
from evplan.tables.times import DAY, NO_YEAR, Moments, moments
from evplan.tables.units import factor, unit_in, units_of

_EPOCH = dt.date(1970, 1, 1).toordinal()


class Records:
    """The rows of an export. `kept` marks those still in use, and `notes` explain the rest."""

    def __init__(self, sheet: Sheet) -> None:
        if not sheet.labels:
            raise InputError(f"{sheet.source}: the table is empty. Give a header and some rows.")
        self.sheet = sheet
        self.notes = [f"Read {len(sheet.labels):,} rows of {sheet.source}.", *sheet.notes]
        self.summary: dict[str, str] = {}
        """What a person would check, by label, such as `Span`. An import ends with it."""
        self.warnings: list[str] = []
        """Values that are possible but implausible."""
        self.kept: Bools = np.ones(len(sheet.labels), bool)
        self.dropped: dict[str, int] = {}
        overlong = np.zeros_like(self.kept)
        overlong[sheet.overlong] = True
        self.drop(overlong, "more cells than the header")

    @classmethod
    def open(cls, layout: Layout, *names: str | None) -> "Records":
        """Read only the columns whose headers start with these names."""
        return cls(from_log(layout, [name for name in names if name]))

    def index(self, name: str, option: str) -> int:
        """The position of a column, found by its name or by the start of its name."""
        return column_index(self.sheet, name, option)

    def texts(self, name: str, option: str) -> NDArray[Any]:
        """A column as text. `option` is the flag that an error tells the user to set."""
        cells = self.sheet.columns[self.index(name, option)]
        return np.array([None if cell is None else str(cell) for cell in cells], dtype=object)

    def cells(self, *named: tuple[str, str]) -> list[list[Any]]:
        """These (column, option) pairs, with each number in its plain form."""
        indexes = [self.index(*each) for each in named]
        columns = numbers(self.sheet, indexes)
        return [columns[i] for i in indexes]

    def numbers(self, *named: tuple[str, str]) -> list[Floats]:
        """These (column, option) pairs as floats, with NaN for what is not a number."""
        return [floats(cells) for cells in self.cells(*named)]

    def factor(self, name: str, option: str, column: str, unit: str | None) -> float:
        """The factor that converts to `column`'s unit, from `unit` or else the header's."""
        header = self.sheet.header[index := self.index(name, option)]
        if stated := self.sheet.stated_unit(index, np.flatnonzero(self.kept).tolist()):
            unit = agreed_unit(column, stated, unit, self.sheet.place(None, header), "--unit")
        if not (unit := unit or unit_in(header, column)):
            raise InputError(
                f"{self.sheet.place(None, header)}: its unit is not stated. "
                f"Set --unit to {', '.join(units_of(column))} or a factor."
            )
        self.notes.append(f"Read '{header}' in {unit}.")
        return factor(column, unit, "--unit")

    def measured(self, name: str, option: str, column: str, unit: str | None) -> Floats:
        """A numeric column, converted to the unit of evplan's `column`."""
        return self.factor(name, option, column, unit) * self.numbers((name, option))[0]

    def times(self, names: Sequence[str], zone: str | None) -> Moments:
        """Rows without a time are dropped. With `zone`, the clock is that of the time zone."""
        if len(names) > 4:
            raise InputError("--time: give at most a year, a month, a day and an hour.")
        indexes = [self.index(name, "--time") for name in names]
        if plain(self.sheet.header[indexes[0]]).startswith("hour") and len(names) == 1:
            cells = self.sheet.columns[indexes[0]]
            cells[:] = [f"{cell}:00" if str(cell).isdigit() else cell for cell in cells]
        times = moments(self.sheet, indexes)
        dated = ~np.isnan(times.day)
        self.drop(np.isnan(times.minute) | (dated != dated.any()), "no readable time")
        if zone:
            return _in_zone(times, zone)
        if (times.offset[self.kept] == 0).all():
            self.notes.append("Kept the times as written, in UTC. --timezone makes them local.")
        if not dated.any():
            return times
        late, minute = np.divmod(times.minute, DAY)  # 24:00
        return Moments(times.day + late, minute, times.offset)

    def keep_day(self, times: Moments, day: dt.date | None) -> float:
        """Drop the other days, and give this one's ordinal as the file counts it (NaN if none)."""
        days = times.day[self.kept]
        if np.isnan(days).all():
            return np.nan
        first, last = (dt.date.fromordinal(int(each)) for each in (days.min(), days.max()))
        if day is None and first == last:
            return first.toordinal()
        if day and first.year == NO_YEAR:
            self.notes.append("The file has no years, so the month and the day were matched.")
            day = day.replace(year=NO_YEAR)
        if day is None or not (days == day.toordinal()).any():
            span = f"from {first} to {last}".replace(f"{NO_YEAR:04}-", "")
            fault = f"has no row on {day}" if day else "covers several days"
            source = self.sheet.source
            raise InputError(f"{source}: {fault}; it runs {span}. Choose one with --day.")
        self.drop(times.day != day.toordinal(), "on another day")
        return day.toordinal()

    def keep_where(self, conditions: Mapping[str, str]) -> None:
        """Keep only the rows in which each named column has the given value."""
        for name, value in conditions.items():
            cells = self.texts(name, "--where")
            if not (same := cells == value).any():
                hint = suggest(str(value), dict.fromkeys(filter(None, cells[:10_000])))
                raise InputError(f"{self.sheet.place(None, name)}: no row has '{value}'. {hint}")
            self.drop(~same, f"{name} is not '{value}'")

    def drop(self, rows: Bools, why: str) -> None:
        """Drop the marked rows and note why. It is an error if no row is left."""
        if not (rows := rows & self.kept).any():
            return
        count, first = int(rows.sum()), self.sheet.row(int(rows.argmax()))
        self.kept &= ~rows
        self.dropped[why] = count
        self.notes.append(f"Dropped {count:,} row{'s' * (count > 1)}, first {first}: {why}.")
        if not self.kept.any():
            raise InputError("\n".join([f"{self.sheet.source}: no row is left.", *self.notes]))


def floats(cells: list[Any]) -> Floats:
    """NaN for what is not a number."""
    return np.array([_number(cell) for cell in cells])


def _number(cell: Any) -> float:
    try:
        value = float(cell)
    except (TypeError, ValueError):
        return np.nan
    return value if abs(value) <= 1e15 else np.nan


def _in_zone(times: Moments, name: str) -> Moments:
    try:
        zone = ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(f"--timezone {name}: not known. Give one like Europe/Berlin.") from None
    seconds = (times.instant - _EPOCH * DAY) * 60
    known = (seconds >= 0) & (seconds < 9e9)
    if not known.any():
        raise InputError("--timezone: the file's times need dates, with years from 1970.")
    utc = pd.to_datetime(np.where(known, seconds, 0).round().astype(int), unit="s")
    ahead = utc.tz_localize("UTC").tz_convert(zone).tz_localize(None) - utc
    offset = ahead.total_seconds().to_numpy() / 60
    day, minute = np.divmod(times.instant + offset, DAY)
    return Moments(day, minute, offset)
