"""A sheet, checked against its table's schema."""

import re
from collections import Counter
from dataclasses import replace
from functools import cache
from typing import Any, get_args

import pandas as pd
from pydantic import BaseModel, Field, ValidationError, create_model

from evplan.core import InputError, Strict, nearest, refuse, suggest
from evplan.core.fields import explain
from evplan.tables.coordinates import place_by_wkt
from evplan.tables.formats import from_file
from evplan.tables.header import by_position, is_unnamed, plain
from evplan.tables.numbers import Percent, numbers, tidy
from evplan.tables.schema import Layout, Table
from evplan.tables.sheet import Sheet
from evplan.tables.time_labels import arrival_minutes, in_time_order
from evplan.tables.units import agreed_unit, factor, is_unit_of, unit_in, units_of

# 007 is not a number here.
_NUMBER = re.compile(r"[+-]?((0|[1-9][0-9]{0,14})(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?")
_ALIASES = {"longitude": "lon", "lng": "lon", "long": "lon", "latitude": "lat", "date": "day"}
_LATITUDE = "Latitude in degrees. Check that lon and lat are not swapped, and are not metres."
_TOTALS = ("total", "totals", "grandtotal", "sum", "summe", "合计", "总计")


def open_table(layout: Layout, table: Table) -> Sheet:
    """Read a table's file, turning a matrix into rows and leaving out a last row of totals."""
    names = [*table.row.model_fields, *layout.columns.values()]
    sheet = from_file(layout, names)
    if table.matrix and sheet.labels and _is_matrix(sheet, table):
        return _unstacked(sheet, table)
    named = {_ALIASES.get(name, name) for name in map(plain, [*sheet.header, *layout.columns])}
    if table.located and not named & {"lon", "xkm"}:
        place_by_wkt(sheet)
    first = sheet.columns[0] if sheet.labels else []
    if len(first) > 1 and plain(first[-1]).rstrip(":") in _TOTALS:
        sheet.notes.append(f"{sheet.source}, {sheet.row(-1)} was left out, as a row of totals.")
        return sheet.take(range(len(first) - 1))
    return sheet


def read_table(sheet: Sheet, table: Table) -> tuple[pd.DataFrame, Sheet]:
    """The validated table, and the sheet in its order. Columns outside the schema are kept."""
    row, found = _match_columns(sheet, table)
    if table.timed and table.key[0] in found:
        sheet = in_time_order(sheet, found[table.key[0]])
    columns = _values(sheet, row, found)
    is_blank = _blank_pairs(sheet, table, columns)
    records, faults = [], []
    for position, cells in enumerate(zip(*columns.values(), strict=True)):
        given = {name: cell for name, cell in zip(columns, cells, strict=True) if cell is not None}
        try:
            records.append(row.model_validate(sheet.layout.defaults | given).__dict__)
        except ValidationError as error:
            for each in error.errors():
                faults.append(f"{sheet.place(position, str(each['loc'][0]))}: {explain(each, row)}")
    refuse(faults)
    refuse(_repeats(sheet, records, table.key))
    if any(is_blank):
        kept = [position for position, blank in enumerate(is_blank) if not blank]
        sheet, records = sheet.take(kept), [records[position] for position in kept]

    frame = pd.DataFrame(records)
    for name in row.model_fields:
        if frame[name].isna().all():
            frame[name] = float("nan")
    absent = [name for name in row.model_fields if name not in found]
    frame = frame.drop(columns=list({*absent} & {*table.if_given} - {*sheet.layout.defaults}))
    taken = set(map(plain, row.model_fields))  # a second `soc` would clash on a later read
    for index, name in enumerate(sheet.header):
        if name and index not in found.values() and plain(name) not in taken:
            frame[name] = other_column(sheet, index)
            if meant := _meant(name, absent):
                column = sheet.place(None, name)
                sheet.notes.append(f"{column} is not used. Did you mean '{meant}'?")
    return frame, sheet


def _meant(name: str, fields: list[str]) -> str | None:
    """The field of which a column's name is a misspelling, or has the words in another order."""
    words = re.split(r"[\s_]+", name.lower())
    by_words = {"_".join(sorted(field.split("_"))): field for field in fields}
    reordered = nearest("_".join(sorted(words)), by_words, cutoff=0.85)
    return nearest("_".join(words), fields, cutoff=0.75) or by_words.get(reordered or "")


def _blank_pairs(sheet: Sheet, table: Table, columns: dict[str, list[Any]]) -> list[bool]:
    """The rows with a blank value, which means no pair, as it does in a matrix.

    They are given a value in `columns`, so that their ids are still checked.
    """
    name = list(table.row.model_fields)[-1]
    if not table.matrix or name in sheet.layout.defaults:
        return []
    is_blank = [cell is None for cell in columns[name]]
    if all(is_blank):
        raise InputError(f"{sheet.place(None, name)}: is blank in every row.")
    if any(is_blank):
        columns[name] = [0 if cell is None else cell for cell in columns[name]]
        sheet.notes.append(
            f"{sheet.place(is_blank.index(True), name)}: is blank, which means no route. "
            f"Pairs forbidden in this way: {sum(is_blank):,}."
        )
    return is_blank


def numbers_or_text(cells: list[Any]) -> list[Any]:
    """A column outside any schema is numbers if every cell is one, written as a number would be."""
    texts = [cell for cell in cells if isinstance(cell, str)]
    if not all(_NUMBER.fullmatch(text) for text in texts):
        return cells
    whole = all(text.lstrip("+-").isdigit() for text in texts)
    return [(int if whole else float)(cell) if isinstance(cell, str) else cell for cell in cells]


def refuse_overlong(sheet: Sheet) -> None:
    fault = "has more cells than the header"
    cure = "Put a cell that holds the separator, such as a decimal comma, in quotes."
    rows = [sheet.row(position) for position in sheet.overlong if position < len(sheet.labels)]
    refuse([f"{sheet.source}, {row}: {fault}. {cure}" for row in rows])


def other_column(sheet: Sheet, index: int) -> list[Any]:
    """A column outside the schema: as numbers if it has only those, and otherwise as it is."""
    cells = sheet.columns[index]
    try:
        values = numbers_or_text(numbers(sheet, [index])[index])
    except InputError as error:  # no reason to refuse a column that may never be used
        sheet.notes.append(f"{error} The column was kept as text.")
        return cells
    return cells if any(isinstance(value, str) for value in values) else values


@cache
def _with_degrees(row: type[Strict]) -> type[BaseModel]:
    return create_model(
        row.__name__,
        __base__=row,
        lon=(float | None, Field(None, ge=-180, le=180, description="Longitude in degrees.")),
        lat=(float | None, Field(None, ge=-90, le=90, description=_LATITUDE)),
    )


def _match_columns(sheet: Sheet, table: Table) -> tuple[type[BaseModel], dict[str, int]]:
    """The schema of a row, and where each of its fields is in the sheet."""
    layout = sheet.layout
    row = _with_degrees(table.row) if table.located else table.row
    fields = row.model_fields
    needed = [name for name, field in fields.items() if field.is_required()]
    if not sheet.labels:
        raise InputError(
            f"{sheet.source}: the table is empty. "
            f"Give at least one row under the header {','.join(needed)}."
        )
    faults = [
        f"{layout.setting(part)}: '{name}' is not a column of this table. {suggest(name, fields)}"
        for part in ("columns", "units", "defaults")
        for name in getattr(layout, part)
        if name not in fields
    ]
    heads, found = [plain(name or by_position(i)) for i, name in enumerate(sheet.header)], {}
    for name, field in fields.items():
        typed, column = layout.columns.get(name, name), sheet.place(None, name)
        at = [i for i, head in enumerate(heads) if head == plain(typed)]
        if name not in layout.columns:
            at = at or [i for i, head in enumerate(heads) if _ALIASES.get(head) == name]
            if not at and table.key == (name,) and name in needed and _has_index(sheet):
                at = [0]
                sheet.notes.append(f"{column}: the first column has no name, and was taken for it.")
        if len(at) > 1:
            faults.append(f"{column}: appears {len(at)} times in the header. Keep one.")
        if at:
            found[name] = at[0]
        elif name in layout.columns:
            faults.append(f"{column}: missing. {suggest(typed, sheet.header)}")
        elif name in needed and name not in layout.defaults:
            like = nearest(name, (each for each in sheet.header if each not in fields))
            cure = f"Rename '{like}', or add it" if like else "Add it to the header"
            cure = "Add a header" if sheet.header[0] == by_position(0) else cure
            if layout._table:  # only an instance's tables have this setting
                cure += f", or give the file's name for it in {layout.setting('columns')}.{name}"
            faults.append(f"{column}: missing. {cure}. ({field.description})")
    faults += [
        f"{sheet.place(None, name)}: appears {times} times in the header. Keep one."
        for name, times in Counter(sheet.header).items()
        if name and times > 1 and sheet.header.index(name) not in found.values()
    ]
    refuse(faults)
    refuse_overlong(sheet)
    return (row if {"lon", "lat"} & found.keys() else table.row), found


def _has_index(sheet: Sheet) -> bool:
    """Whether the first column is as pandas saves its index, or holds a JSON object's keys."""
    first = sheet.header[0]
    return is_unnamed(first) and first != by_position(0) and not sheet.is_frame


def _values(sheet: Sheet, row: type[BaseModel], found: dict[str, int]) -> dict[str, list[Any]]:
    """Each field's cells, with numbers in their plain form and in the field's unit."""
    columns = {name: sheet.columns[index] for name, index in found.items()}
    numeric = {n: i for n, i in found.items() if _is_number(row.model_fields[n].annotation)}
    if "arrival_min" in numeric and (minutes := arrival_minutes(sheet, numeric["arrival_min"])):
        columns["arrival_min"], sheet.has_clock_times = minutes, True
        del numeric["arrival_min"]
    plain_numbers = numbers(sheet, numeric.values())
    for name, index in numeric.items():
        cells, is_share = plain_numbers[index], "%" in units_of(name)
        if not is_share:  # 5% of a km is a mistake
            cells = [f"{tidy(c * 100):g}%" if isinstance(c, Percent) else c for c in cells]
        headed = "%" if is_share and "%" in sheet.header[index] else None
        if not is_share and name in sheet.layout.columns:  # such as km = "Distance (m)"
            headed = unit_in(sheet.header[index], name)
        unit = sheet.layout.units.get(name, headed)
        if stated := _stated_unit(sheet, index, name, row):
            setting = f"{sheet.layout.setting('units')}.{name}"
            unit = agreed_unit(name, stated, unit, sheet.place(None, name), setting)
            sheet.notes.append(f"{sheet.place(None, name)} was read in {unit}.")
        if unit:
            scale = factor(name, unit, f"{sheet.layout.setting('units')}.{name}")
            given, cells = cells, [_scaled(cell, scale) for cell in cells]
            if unit == "%" and given != cells and all(c <= 0.01 for c in cells if type(c) is float):
                sheet.notes.append(f"{sheet.place(None, name)} was read as 1% or less throughout.")
        elif name == "arrival_min" and not sheet.is_frame and _are_day_serials(cells):
            raise InputError(
                f"{sheet.place(None, name)}: is ambiguous: minutes, or a spreadsheet's count of "
                f"days. Set {sheet.layout.setting('units')}.{name} to min or days."
            )
        columns[name] = cells
    said = {sheet.stated_unit(index) for index in numeric.values()} - {None}
    for unused in said - {_stated_unit(sheet, index, name, row) for name, index in numeric.items()}:
        sheet.notes.append(
            f"{sheet.source} states the unit {unused}, which was not applied to any column. "
            f"If one needs converting, set {sheet.layout.setting('units')}."
        )
    return columns


def _stated_unit(sheet: Sheet, index: int, name: str, row: type[BaseModel]) -> str | None:
    """A feed's one `unit` is not that of every column: /MWh is the price's, and not the PV's."""
    stated = sheet.stated_unit(index)
    if stated == "%":
        limits = row.model_fields[name].metadata
        return stated if any(getattr(limit, "le", None) == 1 for limit in limits) else None
    return stated if stated and is_unit_of(name, stated) else None


def _are_day_serials(cells: list[Any]) -> bool:
    """A date or a time that lost its format: 45730.99, or 0.354 for 08:30."""
    days = pd.to_numeric(pd.Series(cells, dtype=object), errors="coerce")
    dates = days.between(36_526, 73_050).all() and days.max() - days.min() < 31
    times = len(days) > 3 and days.between(0, 1, "left").all() and days.nunique() > 3
    return bool((dates or times) and (days % 1).any())


def _is_number(annotation: Any) -> bool:
    return annotation in (int, float) or any(map(_is_number, get_args(annotation)))


def _scaled(cell: Any, scale: float) -> Any:
    try:
        return cell if isinstance(cell, Percent) else tidy(float(cell) * scale)
    except (TypeError, ValueError):
        return cell  # validation names it


def _is_matrix(sheet: Sheet, table: Table) -> bool:
    if sheet.layout.columns or set(map(plain, sheet.header[1:])) & set(table.row.model_fields):
        return False
    if sheet.header[0] == by_position(0):  # there is no header to name the sites
        return False
    return len(sheet.header) != 3 or len(set(sheet.columns[0])) == len(sheet.labels)


def _unstacked(sheet: Sheet, table: Table) -> Sheet:
    refuse_overlong(sheet)
    values = numbers(sheet, range(1, len(sheet.header)))
    cells = [
        (f"{label} under '{sheet.header[index]}'", side, sheet.header[index], column[position])
        for position, (label, side) in enumerate(zip(sheet.labels, sheet.columns[0], strict=True))
        for index, column in values.items()
        if column[position] is not None
    ]
    labels, *columns = ([cell[part] for cell in cells] for part in range(4))
    layout = sheet.layout.model_copy(update={"decimal": "."})  # the numbers are plain by now
    header = list(table.row.model_fields)
    return replace(sheet, layout=layout, header=header, columns=columns, labels=labels)


def _repeats(sheet: Sheet, records: list[dict[str, Any]], key: tuple[str, ...]) -> list[str]:
    first: dict[tuple[Any, ...], int] = {}
    faults = []
    for position, record in enumerate(records):
        if (seen := first.setdefault(tuple(record[name] for name in key), position)) != position:
            _refuse_several_days(sheet, seen, position)
            given = [name for name in key if record[name] is not None]
            what = ", ".join(f"{name} '{record[name]}'" for name in given)
            faults.append(
                f"{sheet.place(position, given[-1])}: {what} is repeated from "
                f"{sheet.row(seen)}. Remove one, or give each its own id."
            )
    return faults


def _refuse_several_days(sheet: Sheet, first: int, second: int) -> None:
    """Name the cause if two rows have the same id because they are of different days."""
    for name, cells in zip(sheet.header, sheet.columns, strict=True):
        if plain(name) in ("day", "date") and cells[first] != cells[second]:
            raise InputError(
                f"{sheet.place(None, name)}: has several days, such as {cells[first]} and "
                f"{cells[second]}, and their ids repeat. Keep one day's rows, or give each row "
                "its own id."
            )
