"""From a CSV file, a workbook or a JSON file to a sheet. Every file of rows is opened here."""

import re
import statistics
from collections.abc import Collection
from itertools import chain, compress, islice
from typing import Any

from evplan.core import InputError
from evplan.core.files import chunks, encoding_of, reading
from evplan.tables.delimited import Rows, csv_rows, unguard
from evplan.tables.feeds import fill_from_json, is_json
from evplan.tables.header import UNIT_HEADERS, Sought, by_position, find_header, plain, width
from evplan.tables.schema import Layout
from evplan.tables.sheet import MOST_CELLS, SHEET_COLUMN, Sheet

_MOST_BYTES = 2_000_000_000
_MOST_ROWS = 2_000_000
_MOST_LOG_ROWS = 20_000_000
_HEAD = 200  # rows in which the header is sought
_LEGACY = {"gb18030": "GBK", "cp1252": "Windows-1252"}


def from_file(layout: Layout, sought: Collection[str] = ()) -> Sheet:
    """Every column. The header is the row that holds the most of the `sought` names."""
    return _read(layout, Sought(sought, whole=True))


def from_log(layout: Layout, sought: Collection[str], *, keeps_all: bool = False) -> Sheet:
    """Only the columns whose names start with one of `sought`, so that long files fit in memory."""
    return _read(layout, Sought(sought, whole=False, keeps_all=keeps_all))


def _read(layout: Layout, sought: Sought) -> Sheet:
    path = layout.file
    sheet = Sheet(f"{path}, sheet '{layout.sheet}'" if layout.sheet else str(path), layout)
    with reading(path, _MOST_BYTES):
        if path.suffix.lower() in (".xls", ".ods", ".numbers", ".xlsb"):
            raise InputError(f"{path}: this format is not read. Save the sheet as xlsx or CSV.")
        if path.suffix.lower() in (".xlsx", ".xlsm"):
            _fill_from_workbook(sheet, sought)
        elif is_json(path):
            fill_from_json(sheet, sought)
        else:
            _fill_from_rows(sheet, _text_rows(sheet, sought), sought)
    if missing := set(map(_without_zeros, layout.missing)):
        for cells in sheet.columns:
            blanks = {c for c in set(cells) if _without_zeros(c) in missing}
            cells[:] = [None if cell in blanks else cell for cell in cells]
    return sheet


def _fill_from_workbook(sheet: Sheet, sought: Sought) -> None:
    from evplan.tables import xlsx  # openpyxl is slow to import

    layout = sheet.layout
    chosen = xlsx.choose_sheets(layout, joins_months=not sought.whole)
    if len(chosen.titles) == 1:
        if "*" in (layout.sheet or ""):
            sheet.source = f"{layout.file}, sheet '{chosen.titles[0]}'"
        _fill_from_rows(sheet, xlsx.xlsx_rows(layout, chosen.titles[0]), sought)
        return
    sheet.source, parts, cells = str(layout.file), {}, 0
    for title in (*chosen.titles, *chosen.others):
        parts[title] = part = Sheet(f"{layout.file}, sheet '{title}'", layout)
        _fill_from_rows(part, xlsx.xlsx_rows(layout, title), sought)
        if (cells := cells + sum(map(len, part.columns))) > MOST_CELLS:
            raise InputError(f"{sheet.source}: is past the limit of {MOST_CELLS:,} cells.")
    used = {title: _used_names(part, sought) for title, part in parts.items()}
    first = max(chosen.titles, key=lambda title: len(used[title]))
    if any(set(parts[title].header) == set(parts[first].header) for title in chosen.others):
        raise xlsx.several_sheets(layout, list(parts))  # a thirteenth sheet of the same table
    left_out = [*chosen.others, *(f"{title} (hidden)" for title in chosen.hidden)]
    for title in chosen.titles:
        if not parts[title].labels:
            left_out.append(f"{title} (no rows)")
        elif used[first] and not used[title] and not xlsx.is_period(title):
            left_out.append(f"{title} (other columns)")
        elif used[title].keys() == used[first].keys():
            _append(sheet, title, parts[title])
        else:
            key = min(used[title].keys() ^ used[first].keys(), key=lambda k: k not in used[first])
            has, lacks = (first, title) if key in used[first] else (title, first)
            raise InputError(
                f"{parts[lacks].place(None, used[has][key])}: missing, though sheet '{has}' has "
                f"it. Give the sheets the same header, or set {layout.setting('sheet')}."
            )
    if not sought.whole and SHEET_COLUMN not in map(plain, sheet.header):
        sheet.header.append(SHEET_COLUMN)
        sheet.columns.append([title for title in sheet.joined for _ in parts[title].labels])
    _note_units(sheet, sought)
    sheet.notes.append(f"{sheet.source}: read the sheets {', '.join(sheet.joined)} as one table.")
    if left_out:
        sheet.notes.append(f"{sheet.source}: left out the sheets {', '.join(left_out)}.")


def _keys(header: list[str]) -> list[tuple[str, int]]:
    """What matches the columns of two sheets: each name, and how often it has come before."""
    names = ["".join(name.casefold().split()) for name in header]
    return [(name, names[:at].count(name)) for at, name in enumerate(names)]


def _used_names(part: Sheet, sought: Sought) -> dict[tuple[str, int], str]:
    """The headers that are sought, by their keys. Every sheet of a table must have the same."""
    return {
        key: name
        for at, (key, name) in enumerate(zip(_keys(part.header), part.header, strict=True))
        if sought.fitted_by(name) or at in sought.positions
    }


def _append(sheet: Sheet, title: str, part: Sheet) -> None:
    """Add the rows of one of a workbook's sheets. A column that a sheet lacks is blank there."""
    sheet.joined[title] = start = len(sheet.labels)
    sheet.labels += [f"{label} of sheet '{title}'" for label in part.labels]
    sheet.overlong += [start + position for position in part.overlong]
    sheet.notes += part.notes
    columns = dict(zip(_keys(sheet.header), sheet.columns, strict=True))
    for key, name, cells in zip(_keys(part.header), part.header, part.columns, strict=True):
        if key not in columns:
            columns[key] = []
            sheet.header.append(name)
            sheet.columns.append(columns[key])
        if cells:  # else the column is not kept
            columns[key] += [None] * (start - len(columns[key])) + cells
    for cells in filter(None, sheet.columns):
        cells += [None] * (len(sheet.labels) - len(cells))


def _fill_from_rows(sheet: Sheet, rows: Rows, sought: Sought) -> None:
    header_row = sheet.layout.header_row
    if header_row:
        rows = (row for row in rows if row[0] >= header_row)
    if not (head := list(islice(rows, _HEAD))):
        return
    at, has_header = 0, bool(header_row)
    if header_row is None:
        at, has_header = find_header([cells for _, cells in head], sought)
    if has_header:
        names, at = head[at][1], at + 1
        sheet.header = [unguard(str(name).strip()) for name in names[: width(names)]]
    else:
        sheet.header = list(map(by_position, range(max(width(cells) for _, cells in head[at:]))))
        sheet.notes.append(
            f"{sheet.source} was read with no header, so its columns are called 'column 1' and "
            f"so on. If a row names them, give its number as {sheet.layout.setting('header_row')}."
        )
    if not sought.whole:
        sheet.header = [name or by_position(index) for index, name in enumerate(sheet.header)]
    kept = [sought.keeps(name) or at in sought.positions for at, name in enumerate(sheet.header)]
    _fill(sheet, chain(head[at:], rows), kept)
    _note_units(sheet, sought)


def _note_units(sheet: Sheet, sought: Sought) -> None:
    """In an export, a column named `unit` gives the unit of each column that was kept."""
    units = [index for index, name in enumerate(sheet.header) if plain(name) in UNIT_HEADERS]
    if len(units) == 1 and not sought.whole:
        sheet.units = dict.fromkeys(compress(sheet.header, sheet.columns), sheet.columns[units[0]])


def _text_rows(sheet: Sheet, sought: Sought) -> Rows:
    most = _MOST_ROWS if sought.whole else _MOST_LOG_ROWS
    path, lines = sheet.layout.file, 0
    for chunk in chunks(path):
        if (lines := lines + max(chunk.count(b"\n"), chunk.count(b"\r"))) > most:
            raise InputError(
                f"{path}: is past the limit of {most:,} rows. Give only the part that is needed."
            )
    encoding = encoding_of(path, sheet.layout.encoding)
    if encoding in _LEGACY and not sheet.layout.encoding:
        sheet.notes.append(
            f"{path} was read as {_LEGACY[encoding]}. "
            f"If names look wrong, set {sheet.layout.setting('encoding')}."
        )

    def score(delimiter: str) -> tuple[int, int]:
        rows = csv_rows(path, encoding, delimiter, strict=False)
        head = [cells for _, cells in islice(rows, _HEAD)]
        widths = [len(cells) for cells in head if len(cells) > 1]
        found = max(map(sought.count_in, head), default=0)
        return found, widths.count(statistics.mode(widths)) if widths else 0

    scores = {each: score(each) for each in ";\t,|"}  # commas lose a tie: they may be decimal marks
    first = max(scores, key=scores.__getitem__)
    delimiter = first if scores[first][1] else ","
    sheet.points_may_group = delimiter != ","
    return csv_rows(path, encoding, delimiter)


def _fill(sheet: Sheet, rows: Rows, kept: list[bool]) -> None:
    count = len(kept)
    sheet.columns = [[] for _ in kept]
    targets = [(index, cells.append) for index, cells in enumerate(sheet.columns) if kept[index]]
    most = MOST_CELLS // max(len(targets), 1)
    for position, (number, cells) in enumerate(rows):
        if position >= most:
            raise InputError(f"{sheet.source}: is past the limit of {MOST_CELLS:,} cells.")
        if len(cells) < count:
            cells += [""] * (count - len(cells))
        elif len(cells) > count and width(cells) > count:
            sheet.overlong.append(position)
        sheet.labels.append(number)
        for index, append in targets:
            append(_stripped(cells[index]))


def _without_zeros(cell: Any) -> str:
    """-99.0 is the same marker as -99."""
    return re.sub(r"[.,]0+$", "", str(cell))


def _stripped(cell: Any) -> Any:
    return unguard(cell.strip()) or None if isinstance(cell, str) else cell
