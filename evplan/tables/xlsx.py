"""Which sheets of a workbook hold a table, and their cells as a reader sees them.

A workbook with the sheets `Jan`, `Feb` and `Notes` needs no option: an import reads `Jan` and `Feb`
as one table, and says that it left out `Notes`. This happens if the sheets are named for months or
years, as `Prices 2025-01` is too. For any other workbook with several sheets, you must choose.

`--sheet '2025*'` takes the visible sheets whose names fit. One that has none of the wanted columns
is left out, and named. Each sheet needs a header, and the columns that you use must have the same
names on all of them, in any order. Errors name the sheet and its own row. The table gains a column
`sheet`, which `--where` and `--time` can use.
"""

import datetime as dt
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from typing import Any

import openpyxl
from openpyxl.utils.datetime import to_excel

from evplan.core import InputError, suggest
from evplan.tables.delimited import Rows
from evplan.tables.numbers import Percent
from evplan.tables.schema import Layout
from evplan.tables.spellings import DAY, clock_of, month_named

_MOST_UNPACKED = 1_000_000_000  # bytes
_MOST_ROWS = 2**20  # as in Excel
_LITERAL = re.compile(r'"[^"]*"|\\.')
_DATE = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}")
_WORD = re.compile(r"[^\W\d_]+")
_NUMBERED_PERIOD = re.compile(
    r"^(0[1-9]|1[0-2]|(19|20)\d\d|\d\d?月)$|(?<!\d)20\d\d[-_. 年]?(0?[1-9]|1[0-2])(?!\d)"
    r"|(?<!\d)(0[1-9]|1[0-2])[-_. ]20\d\d(?!\d)"
)


@dataclass(frozen=True)
class Chosen:
    """The sheets that hold a table, and those with content that a reader should know are unused."""

    titles: list[str]
    others: list[str] = field(default_factory=list)
    hidden: list[str] = field(default_factory=list)


def choose_sheets(layout: Layout, *, joins_months: bool) -> Chosen:
    """The sheets that are named, or else the only one, or with `joins_months` each month's."""
    with _readable(layout), _book(layout, values=False) as book:
        titles = {sheet.title.casefold(): sheet.title for sheet in book.worksheets}
        if (name := (layout.sheet or layout._table or "").casefold()) in titles:
            return Chosen([titles[name]])
        used: list[str] = []
        hidden: list[str] = []
        for sheet in book.worksheets:
            sheet.reset_dimensions()
            if any(map(any, sheet.values)):
                (used if sheet.sheet_state == "visible" else hidden).append(sheet.title)
    if layout.sheet:
        named = _named(layout, layout.sheet, list(titles.values()), used)
        return Chosen(named, hidden=[title for title in hidden if title not in named])
    if len(used) < 2:
        return Chosen(used or list(titles.values())[:1])
    months = [title for title in used if is_period(title)]
    if not joins_months or len(months) < 2 or len(set(map(_without_period, months))) > 1:
        raise several_sheets(layout, used)
    return Chosen(months, [title for title in used if title not in months], hidden)


def several_sheets(layout: Layout, titles: list[str]) -> InputError:
    """The refusal of a workbook whose sheets may or may not be one table."""
    return InputError(
        f"{layout.file}: has the sheets {', '.join(titles)}. Name one with "
        f"{layout.setting('sheet')}. To read several as one table, put commas between their "
        "names, or give '*' for all."
    )


def is_period(title: str) -> bool:
    """Whether a sheet is named for a month or a year: `Jan`, `Prices 2025-01`, `01` or `2025`."""
    has_month = any(map(month_named, _WORD.findall(title)))
    return has_month or bool(_NUMBERED_PERIOD.search(title))


def _without_period(title: str) -> str:
    """What else a title says. `North Jan` and `South Jan` are not the months of one table."""
    words = _WORD.findall(title.casefold())
    return " ".join(word for word in words if not month_named(word))


def _named(layout: Layout, text: str, titles: list[str], used: list[str]) -> list[str]:
    """The sheets that a list such as `Jan,Feb` or `2025*` names. No title can hold a star."""
    found: set[str] = set()
    for name in map(str.strip, text.split(",")):
        pattern = ".*".join(map(re.escape, name.casefold().split("*")))
        among = used if "*" in name else titles
        if not (fitting := {each for each in among if re.fullmatch(pattern, each.casefold())}):
            raise InputError(f"{layout.file}: has no sheet '{name}'. {suggest(name, titles)}")
        found |= fitting
    return [title for title in titles if title in found]


def xlsx_rows(layout: Layout, title: str) -> Rows:
    with _readable(layout):
        yield from _rows(layout, title)


@contextmanager
def _readable(layout: Layout) -> Iterator[None]:
    try:
        with zipfile.ZipFile(layout.file) as archive:
            unpacked = sum(entry.file_size for entry in archive.infolist())
        if unpacked > _MOST_UNPACKED:
            raise InputError(
                f"{layout.file}: unpacks to {unpacked / 1e6:,.0f} MB, past the limit of "
                f"{_MOST_UNPACKED / 1e6:,.0f} MB. Give only the part that is needed."
            )
        yield
    except (InputError, OSError):
        raise
    except Exception:  # a damaged file can fail anywhere in zipfile, the XML parser or openpyxl
        raise InputError(
            f"{layout.file}: is damaged, has a password, or is not an xlsx workbook. "
            "Open it and save it again as xlsx or CSV."
        ) from None


def _rows(layout: Layout, title: str) -> Rows:
    # openpyxl gives a formula or its saved value, never both, so formulas need a second reader.
    saved = enumerate(_cells(layout, title, values=True), start=1)
    above: list[Any] = []
    for number, cells in enumerate(_cells(layout, title, values=False), start=1):
        if number > _MOST_ROWS:
            raise InputError(f"{layout.file}: is past the limit of {_MOST_ROWS:,} rows.")
        if any(cell.data_type == "f" for cell in cells):
            formulas, cells = cells, next(row for at, row in saved if at == number)
            for formula, cell in zip(formulas, cells, strict=True):
                if formula.data_type == "f" and cell.value is None and cell.data_type == "n":
                    raise InputError(
                        f"{layout.file}, sheet '{title}', cell {formula.coordinate}: the formula "
                        "has no saved value. Open the workbook in a spreadsheet and save it again."
                    )
        row = [_shown(cell) for cell in cells]
        for at, cell in enumerate(cells):
            if elapsed := _past_midnight(cell):
                # An instance's times count from its first midnight, an export's from their date.
                time = elapsed if layout._table else _of_day(elapsed, at, row, above)
                row[at] = _clock(time).removesuffix(":00")
        if any(map(str.strip, map(str, row))):
            above = row.copy()
            yield number, row


def _past_midnight(cell: Any) -> dt.timedelta | None:
    """A clock time of 24:00 or more, which openpyxl takes for a date at the calendar's start."""
    if not isinstance(cell.value, dt.datetime) or cell.value.year > 1904:
        return None
    style = re.sub(r"\[.*?\]", "", _LITERAL.sub("", cell.number_format)).lower()
    if "d" in style or "y" in style:
        return None
    days = to_excel(cell.value, cell.parent.parent.epoch)  # type: ignore[no-untyped-call]
    return dt.timedelta(days=days)


def _of_day(elapsed: dt.timedelta, at: int, row: list[Any], above: list[Any]) -> dt.timedelta:
    """The time on the row's date. Midnight ends that day, unless the date has moved on with it."""
    if seconds := round(elapsed.total_seconds()) % 86_400:
        return dt.timedelta(seconds=seconds)
    follows_evening = at < len(above) and DAY / 2 <= clock_of(str(above[at])).minute < DAY
    has_new_date = any(
        column != at and cell != before and _DATE.fullmatch(str(cell))
        for column, (cell, before) in enumerate(zip(row, above, strict=False))
    )
    return dt.timedelta(days=0 if follows_evening and has_new_date else 1)


def _clock(elapsed: dt.timedelta) -> str:
    minutes, seconds = divmod(round(elapsed.total_seconds()), 60)
    return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"


@contextmanager
def _book(layout: Layout, *, values: bool) -> Iterator[Any]:
    with layout.file.open("rb") as file:
        with warnings.catch_warnings(action="ignore"):  # about styles, which do not matter here
            book = openpyxl.load_workbook(file, read_only=True, data_only=values)
        with closing(book):
            yield book


def _cells(layout: Layout, title: str, *, values: bool) -> Iterator[Any]:
    with _book(layout, values=values) as book:
        sheet = book[title]
        sheet.reset_dimensions()  # some writers state them wrongly
        yield from sheet.iter_rows()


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
            return _clock(value)
        case dt.time():
            return value.isoformat("auto" if value.second else "minutes")
        case dt.datetime():
            return str(value).removesuffix(" 00:00:00")
    return str(value)
