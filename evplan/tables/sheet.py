"""From a file or a DataFrame to named columns of cells. Every table comes in this way."""

import re
import statistics
import unicodedata
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from pathlib import Path
from typing import Any

import pandas as pd

from evplan.core import InputError
from evplan.core.charsets import chunks, encoding_of
from evplan.core.files import reading
from evplan.tables.delimited import Rows, csv_rows, unguard
from evplan.tables.layout import Layout

_MOST_BYTES = 2_000_000_000
_MOST_ROWS = 2_000_000
_MOST_LOG_ROWS = 20_000_000
_MOST_CELLS = 60_000_000
_HEAD = 200  # rows in which the header is sought
_SPACING = re.compile(r"[\s_\-.()\[\]%]")
_LEGACY = {"gb18030": "GBK", "cp1252": "Windows-1252"}

_Head = list[tuple[int, list[Any]]]


@dataclass
class Sheet:
    """A table's cells, None where blank, with what a message needs to point at one."""

    source: str
    layout: Layout
    header: list[str] = field(default_factory=list)
    columns: list[list[Any]] = field(default_factory=list)
    labels: list[Any] = field(default_factory=list)  # each row's number, or its index
    overlong: list[int] = field(default_factory=list)  # rows with more cells than the header
    notes: list[str] = field(default_factory=list)
    points_may_group: bool = False  # whether the point in 1.234 may separate thousands
    is_frame: bool = False

    def row(self, position: int) -> str:
        """A row as a message names it, such as `row 7`."""
        return f"{'index' if self.is_frame else 'row'} {self.labels[position]}"

    def place(self, position: int | None, column: str) -> str:
        """The file, row and column of a cell, for a message. Without a position, of a column."""
        row = "" if position is None else f", {self.row(position)}"
        return f"{self.source}{row}, column '{self.layout.columns.get(column, column)}'"

    def take(self, positions: Sequence[int]) -> "Sheet":
        """A sheet of only these rows, in this order."""
        labels, *columns = ([each[p] for p in positions] for each in (self.labels, *self.columns))
        return replace(self, labels=labels, columns=columns)


def plain(name: object) -> str:
    """A header without its case and spacing."""
    return _SPACING.sub("", unicodedata.normalize("NFKC", str(name)).casefold())


def from_frame(key: str, frame: pd.DataFrame) -> Sheet:
    """A DataFrame as a sheet. `key` names the table in messages."""
    labels = list(frame.index)
    if named := [name for name in frame.index.names if name and name not in frame.columns]:
        frame = frame.reset_index(named)
    cells = frame.to_numpy(dtype=object, copy=True)
    cells[frame.isna().to_numpy()] = None
    columns = [
        [None if isinstance(c, str) and not c.strip() else c for c in col] for col in cells.T
    ]
    layout = Layout(file=Path())
    layout._table = key
    header = [str(name) for name in frame.columns]
    return Sheet(f"the {key} table", layout, header, columns, labels, is_frame=True)


def from_file(layout: Layout, sought: Collection[str] = ()) -> Sheet:
    """Every column. The header is the row that holds the most of the `sought` names."""
    names = set(map(plain, sought))
    return _read(layout, lambda cell: plain(cell) in names, keep_all=True)


def from_log(layout: Layout, sought: Collection[str]) -> Sheet:
    """Only the columns whose names start with one of `sought`, so that long files fit in memory."""
    names = tuple(filter(None, map(plain, sought)))
    return _read(layout, lambda cell: plain(cell).startswith(names), keep_all=False)


def _read(layout: Layout, is_sought: Callable[[Any], bool], *, keep_all: bool) -> Sheet:
    path = layout.file
    sheet = Sheet(f"{path}, sheet '{layout.sheet}'" if layout.sheet else str(path), layout)
    with reading(path, _MOST_BYTES):
        if path.suffix.lower() in (".xls", ".ods", ".numbers", ".xlsb"):
            raise InputError(f"{path}: this format is not read. Save the sheet as xlsx or CSV.")
        if path.suffix.lower() in (".xlsx", ".xlsm"):
            from evplan.tables.xlsx import xlsx_rows

            rows = xlsx_rows(layout)
        else:
            rows = _text_rows(sheet, is_sought, _MOST_ROWS if keep_all else _MOST_LOG_ROWS)
        if layout.header_row:
            rows = (row for row in rows if row[0] >= (layout.header_row or 0))
        if head := list(islice(rows, _HEAD)):
            at = 0 if layout.header_row else _header_position(head, is_sought)
            names = head[at][1]
            sheet.header = [unguard(str(name).strip()) for name in names[: _width(names)]]
            kept = [keep_all or is_sought(name) for name in sheet.header]
            _fill(sheet, chain(head[at + 1 :], rows), kept)
    return sheet


def _text_rows(sheet: Sheet, is_sought: Callable[[Any], bool], most: int) -> Rows:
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
        found = max((sum(map(is_sought, cells)) for cells in head), default=0)
        return found, widths.count(statistics.mode(widths)) if widths else 0

    scores = {each: score(each) for each in ";\t,|"}  # commas lose a tie: they may be decimal marks
    first = max(scores, key=scores.__getitem__)
    delimiter = first if scores[first][1] else ","
    sheet.points_may_group = delimiter != ","
    return csv_rows(path, encoding, delimiter)


def _header_position(head: _Head, is_sought: Callable[[Any], bool]) -> int:
    scores = [(sum(map(is_sought, cells)), _width(cells)) for _, cells in head]
    if max(scores)[0]:
        return scores.index(max(scores))
    usual = max(statistics.multimode(width for _, width in scores))
    wide = next(at for at, (_, width) in enumerate(scores) if width >= usual)
    # A header above rows that are too long is still the header; a title is far narrower.
    return next(at for at in range(wide + 1) if scores[at][1] > usual / 2)


def _fill(sheet: Sheet, rows: Rows, kept: list[bool]) -> None:
    width = len(kept)
    sheet.columns = [[] for _ in kept]
    targets = [(index, cells.append) for index, cells in enumerate(sheet.columns) if kept[index]]
    most = _MOST_CELLS // max(len(targets), 1)
    for position, (number, cells) in enumerate(rows):
        if position >= most:
            raise InputError(f"{sheet.source}: is past the limit of {_MOST_CELLS:,} cells.")
        if len(cells) < width:
            cells += [""] * (width - len(cells))
        elif len(cells) > width and _width(cells) > width:
            sheet.overlong.append(position)
        sheet.labels.append(number)
        for index, append in targets:
            append(_stripped(cells[index]))
    if missing := set(map(_without_zeros, sheet.layout.missing)):
        for cells in sheet.columns:
            blanks = {c for c in set(cells) if _without_zeros(c) in missing}
            cells[:] = [None if cell in blanks else cell for cell in cells]


def _without_zeros(cell: Any) -> str:
    """-99.0 is the same marker as -99."""
    return re.sub(r"[.,]0+$", "", str(cell))


def _stripped(cell: Any) -> Any:
    return unguard(cell.strip()) or None if isinstance(cell, str) else cell


def _width(cells: list[Any]) -> int:
    return next((n for n in range(len(cells), 0, -1) if _stripped(cells[n - 1]) is not None), 0)
