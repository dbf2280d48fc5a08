"""An export's rows and columns, and an account of the rows that an importer drops."""

import datetime as dt
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evplan.core import Bools, Floats, InputError, suggest
from evplan.importers.schedules import leads_a_tariff
from evplan.importers.times import Marks, Times, date_label, read_times
from evplan.tables.formats import from_log
from evplan.tables.header import (
    UNIT_HEADERS,
    by_position,
    fits,
    is_unnamed,
    looks_like_time,
    plain,
    position_named,
)
from evplan.tables.numbers import numbers
from evplan.tables.schema import Layout
from evplan.tables.sheet import SHEET_COLUMN, Sheet
from evplan.tables.spellings import NO_YEAR, clock_of, date_and_clock
from evplan.tables.units import agreed_unit, factor, is_unit_of, unit_in, unit_named, units_of

# --------------------------------------------------------------------------------------------------
# Which column of an export an option means, and which columns are the hours of a day.


_DEFAULT_VALUES = ("price", "pv", "swaps")
_HOUR = "hour or period"  # the header of the times that stood across the top
_HOUR_HEADER = re.compile(
    r"(\D*?)(\d\d?(?::\d\d){0,2} ?[-\u2013] ?\d\d?(?::\d\d){0,2}|\d\d?(?::\d\d){1,2}(?: ?[ap]m)?"
    r"|\d\d? ?[ap]m|\d{1,4}(?:[abx]\b|\*)?)(\D*)",
    re.IGNORECASE,
)
_HOUR_WORDS = re.compile(
    r"(?<![a-z])(h|hh|he|hr|hour|ending|p|sp|period|interval|slot|stunde|heure|h?ora|uur|时)"
    r"(?![a-z/])",
    re.IGNORECASE,
)


def column_index(sheet: Sheet, name: str, option: str) -> int:
    """The position of a column, found by its name, its start or its number, or as the only one."""
    header = sheet.header
    fitting = [i for i, each in enumerate(header) if fits(name, each)]
    exact = [i for i in fitting if plain(header[i]) == plain(name)]
    found = exact or [i for i in fitting if not is_unnamed(header[i])] or fitting
    if len(found) == 1:
        return found[0]
    if not found and len(unnamed := _unnamed(sheet, name, option)) == 1:
        return unnamed[0]
    # JSON's fields have no order, and a bare number may be a header that is missing.
    positions = range(len(header) if sheet.row_noun == "row" and option[0] == "-" else 0)
    if not found and (index := position_named(name)) is not None and index in positions:
        return index
    if not found and (index := position_named(f"column {name}")) is not None and index in positions:
        raise InputError(
            f"{sheet.place(None, name)}: missing. To take '{header[index]}' by its position, give "
            f"{option} '{by_position(index)}'."
        )
    if positions and (len(exact) > 1 or len({header[i] for i in found}) < len(found)):
        choices = " or ".join(f"{option} '{by_position(index)}'" for index in found[:10])
        raise InputError(
            f"{sheet.place(None, name)}: fits several columns, and a name is repeated. "
            f"Choose one by its position, with {choices}."
        )
    fault = "fits several columns" if found else "missing"
    hint = suggest(name, [header[i] for i in found] or header)
    raise InputError(f"{sheet.place(None, name)}: {fault}. Name the column with {option}. {hint}")


def _unnamed(sheet: Sheet, name: str, option: str) -> list[int]:
    """The columns with no name that could stand in for an option that was left at its default."""
    unnamed = [i for i, each in enumerate(sheet.header) if is_unnamed(each) or each == "0"]
    times = [i for i in unnamed if _holds_times(sheet, i)]
    if (option, name) == ("--time", "time"):
        return times
    if option != "--value" or name not in _DEFAULT_VALUES:
        return []
    others = [
        i
        for i, each in enumerate(sheet.header)
        if i not in times
        and not fits("time", each)
        and plain(each) not in (*UNIT_HEADERS, SHEET_COLUMN)
    ]
    return others if set(others) <= set(unnamed) else []


def _holds_times(sheet: Sheet, index: int) -> bool:
    cells = list(islice(filter(None, sheet.columns[index]), 50))
    return sum(map(looks_like_time, cells)) > len(cells) / 2


def hours_down(sheet: Sheet, columns: dict[int, str], value: str) -> Sheet:
    """A row for each cell of `hours_across`. The last two columns are its time and its value."""
    before, _, after = _around_hour(sheet.header[next(iter(columns))])
    labels, is_ending = list(columns.values()), re.search(r"\bhe\b|end", before + after, re.I)
    if clock_of(labels[-1]).minute == 0:  # as the last column, midnight ends the day
        labels[-1] = "24:00"
    # What the headers say beside the hour, such as a unit, now describes the values.
    said = " ".join(_HOUR_WORDS.sub("", f"{before} {after}".replace("_", " ")).split())
    value = said if fits(value, said) else f"{value} {said}".strip()
    others = [i for i in range(len(sheet.header)) if i not in columns]
    rows, count = range(len(sheet.labels)), len(columns)
    header = [sheet.header[i] for i in others] + [f"{_HOUR} ending" if is_ending else _HOUR, value]
    cells = [[cell for cell in sheet.columns[i] for _ in columns] for i in others]
    cells += [labels * len(rows), [sheet.columns[i][row] for row in rows for i in columns]]
    units = next((i for i, name in enumerate(header) if plain(name) in UNIT_HEADERS), None)
    first, last = sheet.header[min(columns)], sheet.header[max(columns)]
    return replace(
        sheet,
        header=header,
        columns=cells,
        labels=[f"{label} under '{sheet.header[i]}'" for label in sheet.labels for i in columns],
        overlong=[row * count + at for row in sheet.overlong for at in range(count)],
        notes=[*sheet.notes, f"The columns '{first}' to '{last}' were each read as a row."],
        units={} if units is None else {value: cells[units]},
        joined={title: start * count for title, start in sheet.joined.items()},
    )


def hours_across(sheet: Sheet, time: Sequence[str], value: str) -> dict[int, str]:
    """The columns that are the times of a day, with each one's time, if `value` names no other."""
    runs: dict[tuple[str, str], dict[int, str]] = {}
    for index, name in enumerate(sheet.header):
        before, label, after = _around_hour(name)
        if label and not is_unnamed(name):
            runs.setdefault((plain(before), plain(after)), {})[index] = label
    fitting = {i for i, name in enumerate(sheet.header) if fits(value, name)}
    found = [run for run in runs.values() if _is_a_day(list(run.values()))]
    if fitting:
        found = [run for run in found if fitting >= run.keys()]
    else:  # `Meter 1` to `Meter 24` are no hours
        found = [run for run in found if _names_a_time(sheet.header[min(run)])]
    if not found or not (fitting or value in _DEFAULT_VALUES):
        return {}
    cells = [cell for name in time for cell in sheet.columns[column_index(sheet, name, "--time")]]
    if len({date_and_clock(str(cell))[1] for cell in cells[:200]} - {""}) > 2:
        return {}  # the rows have times of day themselves
    if len(found) > 1:
        runs_named = " and ".join(f"'{sheet.header[min(run)]}'" for run in found)
        raise InputError(
            f"{sheet.source}: has several days' worth of columns, from {runs_named}. Name one set "
            "by the start of its headers, or keep one set in the file."
        )
    return found[0]


def _around_hour(header: str) -> tuple[str, str, str]:
    """A header such as `Hour 7 (kW)`, as the text before its time, that time, and the rest."""
    parts = _HOUR_HEADER.fullmatch(header)
    if not parts:
        return header, "", ""
    return parts[1], re.sub(r"^(\d+) ?(?=[AaPp][Mm])", r"\1:00 ", parts[2]), parts[3]


def _names_a_time(header: str) -> bool:
    before, label, _ = _around_hour(header)
    is_unit = unit_in(before, "kw") or unit_in(before, "kwh") or unit_in(before, "price")
    return ":" in label or not before or bool(is_unit or _HOUR_WORDS.search(before))


def _is_a_day(labels: list[str]) -> bool:
    """Clock times, or the numbers of a day's periods. Those of a month's days are not."""
    if all(":" in label for label in labels):
        return len(labels) >= 4
    numbers = sorted({int(re.split(r"\D", label)[0]) for label in labels})
    if all(len(label) == 4 and label.isdigit() for label in labels):  # 0030 for 00:30
        return len(numbers) >= 24 and numbers[0] <= 100
    is_run = numbers[0] <= 1 and numbers[-1] - numbers[0] == len(numbers) - 1
    return is_run and len(numbers) in (24, 25, 48, 50, 96, 100, 144, 288)


# --------------------------------------------------------------------------------------------------
# The rows that are kept, and their cells as text or numbers.


Conditions = Mapping[str, str | Sequence[str | None] | None]
"""For each column, the value or the values of the rows to keep. None stands for a blank."""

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
        self.assumed: list[str] = []
        """What the table should carry with it, such as `battery_kwh = 40`."""
        self.kept: Bools = np.ones(len(sheet.labels), bool)
        self.dropped: dict[str, int] = {}
        self.series_of: NDArray[Any] | None = None
        """If `keep_where` kept several values of a column, the one that each row has."""
        self.in_use: set[int] = set()
        """The positions of the columns that were read as times or as amounts."""
        self._names: list[str] | None = None  # of the columns read, unless all were
        if sheet.joined:
            self.summary["Sheets"] = ", ".join(sheet.joined)
        overlong = np.zeros_like(self.kept)
        overlong[sheet.overlong] = True
        self.drop(overlong, "more cells than the header")

    @classmethod
    def open(cls, layout: Layout, *names: str | None) -> "Records":
        """Read only the columns whose headers start with these names."""
        sought = [name for name in names if name]
        file = cls(from_log(layout, sought))
        file._names = sought
        return file

    def read_other_columns(self) -> None:
        """Read the columns that `open` passed over, for when their content matters."""
        if self._names is not None and not all(self.sheet.columns):
            whole = from_log(self.sheet.layout, self._names, keeps_all=True)
            for cells, read in zip(self.sheet.columns, whole.columns, strict=True):
                if not cells:
                    cells += read
        self._names = None

    def by_hour(self, time: Sequence[str], value: str) -> tuple["Records", list[str], str] | None:
        """If each row is a day with its hours across the top, the same with a row for each hour.

        The names of its columns of times and of values come with it. Call this first of all.
        """
        if not (columns := hours_across(self.sheet, time, value)):
            return None
        self.read_other_columns()
        dates = [self.sheet.header[self.index(name, "--time")] for name in time]
        tall = hours_down(self.sheet, columns, value)
        return Records(tall), [*dates, tall.header[-2]], tall.header[-1]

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
        header, tops = self.sheet.header[index], list(self.sheet.joined.values()) or [0]
        below = [
            unit_named(str(self.sheet.columns[index][at]).strip("[]()"), column) for at in tops
        ]
        for row, unit in zip(tops, below, strict=True):
            if unit and below[0] and unit != below[0]:
                raise InputError(
                    f"{self.sheet.place(row, header)}: is in {unit}, but {self.sheet.row(0)} is in "
                    f"{below[0]}. Choose the sheets of one unit with --sheet."
                )
        own = unit_in(header, column) or unit_in(_unnumbered(header, self.sheet.header), column)
        return own or below[0]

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
        self.in_use.add(self.index(name, option))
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
        if has_reading is not None and leads_a_tariff(self.sheet, indexes):
            del indexes[0]  # `Schedule` reads it
        self.in_use.update(indexes)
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

    def keep_where(self, conditions: Conditions) -> None:
        """Keep only the rows in which each named column has one of the given values.

        A value that no row has is read as a list (`HT,NT`), a prefix (`10*`) or a range of
        numbers (`52.3..52.7`). A value that still matches no row is an error.
        """
        several = []
        for name, given in conditions.items():
            values = (
                [given]
                if isinstance(given, str) or not isinstance(given, Iterable)
                else list(given)
            )
            cells, matches = self.texts(name, "--where"), np.zeros_like(self.kept)
            for value in values:
                matches |= self._matches(name, cells, value)
            self.drop(~matches, f"{name} is not " + " or ".join(f"'{v or ''}'" for v in values))
            if len(set(cells[matches])) > 1:
                several.append(cells)
        if several:
            labels = (", ".join(map(str, row)) for row in zip(*several, strict=True))
            self.series_of = np.array(list(labels), object)

    def _matches(self, name: str, cells: NDArray[Any], value: str | None) -> Bools:
        if (found := cells == (value if value is None else str(value))).any():
            return found
        value = "" if value is None else str(value)  # a caller may give a number
        fault = f"no row has '{value}'"
        if all(items := [item.strip() for item in value.split(",")]) and len(items) > 1:
            return np.any([self._matches(name, cells, item) for item in items], axis=0)
        if value.endswith("*"):
            found = np.array([cell is not None and cell.startswith(value[:-1]) for cell in cells])
            fault = f"no row starts with '{value[:-1]}'"
        elif ".." in value:
            return self._within(name, value)
        if not found.any():
            hint = suggest(value, dict.fromkeys(filter(None, cells[:10_000])))
            raise InputError(f"{self.sheet.place(None, name)}: {fault}. {hint}")
        return found

    def _within(self, name: str, text: str) -> Bools:
        """The rows whose number lies in a range, ends included. An end may be left open."""
        first, _, last = text.partition("..")
        low, high = _number(first) if first else -np.inf, _number(last) if last else np.inf
        place = self.sheet.place(None, name)
        if not low <= high:
            raise InputError(
                f"{place}: no row has '{text}', and it is no range of numbers. Write a range as "
                "52.3..52.7, with the lower number first."
            )
        (values,) = self.numbers((name, "--where"))
        if np.isnan(values).all():
            raise InputError(f"{place}: holds no numbers, so no row lies in {text}.")
        if not (found := (values >= low) & (values <= high)).any():
            raise InputError(
                f"{place}: no row lies in {text}. Its numbers run from {np.nanmin(values):.10g} "
                f"to {np.nanmax(values):.10g}."
            )
        return found

    @contextmanager
    def only(self, rows: Bools, label: str) -> Iterator["Records"]:
        """These rows alone, to read as a series. What is said about them starts with `label`."""
        part = copy(self)
        part.kept, part.notes, part.warnings = self.kept & rows, [], []
        part.summary, part.dropped = {}, {}
        try:
            yield part
        except InputError as error:
            raise InputError(f"{error}\nThis concerns the rows for {label}.") from None
        for ours, its in ((self.notes, part.notes), (self.warnings, part.warnings)):
            ours += [f"For {label}: {line}" for line in its if not any(line in o for o in ours)]
        for why, count in part.dropped.items():
            self.dropped[why] = self.dropped.get(why, 0) + count
        for key, text in part.summary.items():
            if text not in self.summary.get(key, ""):
                self.add_to_summary(key, text)

    def drop(self, rows: Bools, why: str) -> None:
        """Drop the marked rows and note why. It is an error if no row is left."""
        if not (rows := rows & self.kept).any():
            return
        count, first = int(rows.sum()), self.sheet.row(int(rows.argmax()))
        self.kept &= ~rows
        self.dropped[why] = count
        noun = "rows" if count > 1 else "row"
        self.notes.append(f"Dropped {count:,} {noun}, first {first}: {why}.")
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
