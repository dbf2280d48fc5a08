"""An export's rows, and an account of those that an importer drops."""

import datetime as dt
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evplan.core import Bools, Floats, InputError, suggest
from evplan.tables.importers.columns import column_index
from evplan.tables.importers.instants import Marks, Times, date_label, read_times
from evplan.tables.layout import Layout
from evplan.tables.numbers import numbers
from evplan.tables.sheet import Sheet, from_log
from evplan.tables.spellings import NO_YEAR
from evplan.tables.stated_units import agreed_unit, is_unit_of
from evplan.tables.units import factor, unit_in, unit_named, units_of

_WITH_UNIT = re.compile(r"(-?[\d.,]+) ?([^\d\s.,]{0,6}(?:/ ?[kM]Wh|Wh?))", re.IGNORECASE)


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

    def unit(self, name: str, option: str, column: str) -> str | None:
        """The unit that the file states for a column, if evplan's `column` can be given in it."""
        self._split_off_units(index := self.index(name, option))
        stated = self.sheet.stated_unit(index, np.flatnonzero(self.kept).tolist())
        if stated and is_unit_of(column, stated):
            return stated
        # Some loggers put a row of units below the header.
        below = str(self.sheet.columns[index][0]).strip("[]()")
        header = self.sheet.header[index]
        own = unit_in(header, column) or unit_in(_unnumbered(header, self.sheet.header), column)
        return own or unit_named(below, column)

    def _split_off_units(self, index: int) -> None:
        """A cell such as `4.2 kW` is a number, and a unit stated beside it."""
        cells = self.sheet.columns[index]
        if _WITH_UNIT.fullmatch(str(next(filter(None, cells[len(cells) // 2 :]), ""))):
            parts = [_WITH_UNIT.fullmatch(str(cell)) for cell in cells]
            self.sheet.units[self.sheet.header[index]] = [each and each[2] for each in parts]
            cells[:] = [each[1] if each else cell for each, cell in zip(parts, cells, strict=True)]

    def factor(self, name: str, option: str, column: str, unit: str | None) -> float:
        """The factor that converts to `column`'s unit, from `unit` or else the header's."""
        own = self.unit(name, option, column)
        header = self.sheet.header[index := self.index(name, option)]
        if stated := self.sheet.stated_unit(index, np.flatnonzero(self.kept).tolist()):
            unit = agreed_unit(column, stated, unit, self.sheet.place(None, header), "--unit")
            if unit and not any(is_unit_of(each, stated) for each in (column, "kwh")):
                self.warnings.append(f"'{header}' was read in {unit}, but it says {stated}.")
        if not (unit := unit or own):
            choices = ", ".join(units_of(column))
            if column == "pv_kw":
                choices += " for a power, kWh, Wh or MWh for an energy or a meter,"
            raise InputError(
                f"{self.sheet.place(None, header)}: its unit is not stated, or not clearly. "
                f"Set --unit as the file's source gives it: {choices} or a factor."
            )
        scale = factor(column, unit, "--unit")
        if own and scale != factor(column, own, header):
            self.warnings.append(f"'{header}' was read in {unit}, but it says {own}.")
        self.add_to_summary("Unit", unit)
        return scale

    def add_to_summary(self, label: str, text: str) -> None:
        """Add to a line of the summary, or start it."""
        self.summary[label] = f"{self.summary[label]}; {text}" if label in self.summary else text

    def measured(self, name: str, option: str, column: str, unit: str | None) -> Floats:
        """A numeric column, converted to the unit of evplan's `column`."""
        return self.factor(name, option, column, unit) * self.numbers((name, option))[0]

    def times(
        self,
        names: Sequence[str],
        zone: str | None,
        *,
        file_zone: str | None = None,
        marks: Marks | None = None,
        has_reading: Bools | None = None,
    ) -> Times:
        """The instant of each row. Rows without a time are dropped.

        `zone` is the time zone of the table, and `file_zone` that of the file. `marks` is the
        point of its interval that a time gives. A series, unlike a log of events, passes the rows
        that `has_reading`, so that a gap can show where the clocks change.
        """
        indexes = [self.index(name, "--time") for name in names]
        return read_times(self, indexes, zone, file_zone, marks, has_reading)

    def keep_day(self, times: Times, day: dt.date | None) -> float:
        """Drop the other days, and give this one's ordinal as the file counts it (NaN if none)."""
        if times.calendar == "no dates":
            return np.nan
        days = times.day[self.kept]
        if day is None and days.min() == days.max():
            return float(days[0])
        if day and times.calendar == "no years":
            self.notes.append("The file has no years, so the month and the day were matched.")
            day = day.replace(year=NO_YEAR)
        if day is None or not (days == day.toordinal()).any():
            raise self.no_such_day(days, day.toordinal() if day else None)
        self.drop(times.day != day.toordinal(), "on another day")
        return day.toordinal()

    def no_such_day(self, held: Floats, day: float | None, more: str = "") -> InputError:
        """The refusal of a day that the file lacks, or of several days when none is chosen."""
        fault = "covers several days" if day is None else f"has no row on {date_label(day)}"
        return InputError(
            f"{self.sheet.source}: {fault}; it runs from {date_label(held.min())} to "
            f"{date_label(held.max())}. Choose one with --day{more}."
        )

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


def _unnumbered(name: str, header: list[str]) -> str:
    """`Inverter 2 kW` without its number, if there are inverters 1 and 2. Alone, it is a rating."""
    number = r"\d+(?=\D*$)"
    is_numbered = all(re.sub(number, each, name) in header for each in "12")
    return re.sub(number, "", name) if is_numbered else name


def floats(cells: list[Any]) -> Floats:
    """NaN for what is not a number."""
    return np.array([_number(cell) for cell in cells])


def _number(cell: Any) -> float:
    try:
        value = float(cell)
    except (TypeError, ValueError):
        return np.nan
    return value if abs(value) <= 1e15 else np.nan
