"""The cells of a workbook's sheet, as its reader sees them."""

import datetime as dt
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from typing import Any

import openpyxl

from evplan.core import InputError, suggest
from evplan.tables.delimited import Rows
from evplan.tables.layout import Layout
from evplan.tables.numbers import Percent

_MOST_UNPACKED = 1_000_000_000  # bytes
_MOST_ROWS = 2**20  # as in Excel
_LITERAL = re.compile(r'"[^"]*"|\\.')


def xlsx_rows(layout: Layout) -> Rows:
    try:
        with zipfile.ZipFile(layout.file) as archive:
            unpacked = sum(entry.file_size for entry in archive.infolist())
        if unpacked > _MOST_UNPACKED:
            raise InputError(
                f"{layout.file}: unpacks to {unpacked / 1e6:,.0f} MB, past the limit of "
                f"{_MOST_UNPACKED / 1e6:,.0f} MB. Give only the part that is needed."
            )
        yield from _rows(layout)
    except (InputError, OSError):
        raise
    except Exception:  # a damaged file can fail anywhere in zipfile, the XML parser or openpyxl
        raise InputError(
            f"{layout.file}: is damaged, has a password, or is not an xlsx workbook. "
            "Open it and save it again as xlsx or CSV."
        ) from None


def _rows(layout: Layout) -> Rows:
    # openpyxl gives a formula or its saved value, never both, so formulas need a second reader.
    saved = enumerate(_cells(layout, values=True), start=1)
    for number, cells in enumerate(_cells(layout, values=False), start=1):
        if number > _MOST_ROWS:
            raise InputError(f"{layout.file}: is past the limit of {_MOST_ROWS:,} rows.")
        if any(cell.data_type == "f" for cell in cells):
            formulas, cells = cells, next(row for at, row in saved if at == number)
            for formula, cell in zip(formulas, cells, strict=True):
                if formula.data_type == "f" and cell.value is None and cell.data_type == "n":
                    raise InputError(
                        f"{layout.file}, cell {formula.coordinate}: the formula has no saved "
                        "value. Open the workbook in a spreadsheet and save it again."
                    )
        if any(map(str.strip, map(str, row := [_shown(cell) for cell in cells]))):
            yield number, row


def _cells(layout: Layout, *, values: bool) -> Iterator[Any]:
    with layout.file.open("rb") as file:
        with warnings.catch_warnings(action="ignore"):  # about styles, which do not matter here
            book = openpyxl.load_workbook(file, read_only=True, data_only=values)
        with closing(book):
            sheet = _chosen(layout, book.worksheets)
            sheet.reset_dimensions()  # some writers state them wrongly
            yield from sheet.iter_rows()


def _chosen(layout: Layout, sheets: list[Any]) -> Any:
    named = {sheet.title.casefold(): sheet for sheet in sheets}
    if (name := (layout.sheet or layout._table or "").casefold()) in named:
        return named[name]
    if layout.sheet:
        hint = suggest(layout.sheet, (sheet.title for sheet in sheets))
        raise InputError(f"{layout.file}: has no sheet '{layout.sheet}'. {hint}")
    used = [s for s in sheets if s.sheet_state == "visible" and any(map(any, s.values))]
    if len(used) > 1:
        raise InputError(
            f"{layout.file}: has the sheets {', '.join(sheet.title for sheet in used)}. "
            f"Name one with {layout.setting('sheet')}."
        )
    return (used or sheets)[0]


def _shown(cell: Any) -> Any:
    value = cell.value
    match value:
        case None:
            return ""
        case bool():
            return str(value).lower()
        case int() | float():
            style = cell.number_format
            if len(style) > 1 and set(style) == {"0"} and value == int(value):
                return str(int(value)).zfill(len(style))  # 007
            return Percent(value) if "%" in _LITERAL.sub("", style) else value
        case dt.timedelta():
            minutes, seconds = divmod(round(value.total_seconds()), 60)
            return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
        case dt.time():
            return value.isoformat("auto" if value.second else "minutes")
        case dt.datetime():
            return str(value).removesuffix(" 00:00:00")
    return str(value)
