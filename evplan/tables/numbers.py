"""Numbers as people write them: 1.234,5 and 1 234.5 and 31.3%."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Any

from evplan.core import InputError
from evplan.tables.sheet import Sheet

_SIGNS = str.maketrans("\u2212\u2019", "-'")
_CURRENCY = " $€£¥"
_PLAIN = re.compile(r"-?[0-9]+(\.([0-9]{1,2}|[0-9]{4,}))?")  # the same wherever it is read
_ACCOUNTING = re.compile(
    r"^(?:\([$€£¥]?([\d.,]+)\)|([\d.,]+)-)$"
)  # (12.50) and 12.50- are negative
_FORMS = {
    mark: re.compile(
        rf"[+-]?(?:[1-9]\d{{0,2}}(?P<group>[{other} '])\d{{3}}(?:(?P=group)\d{{3}})*"
        rf"(?:[{mark}]\d*)?|(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?)",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}


class Percent(float):
    """A share that was shown with a per cent sign, so that no unit scales it again."""


def tidy(value: float) -> float:
    """Round away floating-point noise, so that 31.3 / 100 is 0.313."""
    return float(f"{value:.15g}")


def numbers(sheet: Sheet, indexes: Iterable[int]) -> dict[int, list[Any]]:
    """These columns with each number in the plain form. Other cells are left as they are.

    `1,234` is settled by the rest of its column, or else by the other columns.
    """
    found = {index: _survey(sheet.columns[index]) for index in indexes}
    anywhere = set().union(*(marks for _, marks in found.values()))
    columns = {}
    for index, (readings, marks) in found.items():
        marks = {sheet.layout.decimal} if sheet.layout.decimal else marks or anywhere
        values = {}
        for text, reading in readings.items():
            usable = {value for mark, value in reading.items() if mark in marks}
            if not sheet.layout.decimal and not usable:
                presumed = "." in text and not sheet.points_may_group and len(reading) > 1
                usable = {reading["."]} if presumed else set(reading.values())
            if len(usable) > 1:
                raise _ambiguous(sheet, index, text, reading)
            values[text] = usable.pop() if usable else text
        cells = sheet.columns[index]
        columns[index] = [values.get(c, c) if isinstance(c, str) else c for c in cells]
        if sheet.layout.decimal:
            _refuse_other_mark(sheet, index)
    return columns


def _survey(cells: list[Any]) -> tuple[dict[str, dict[str, Any]], set[str]]:
    """The readings of each cell that is not plain, and the decimal marks that cells prove."""
    readings = {}
    marks: set[str] = set()
    for text in dict.fromkeys(cell for cell in cells if isinstance(cell, str)):
        if _PLAIN.fullmatch(text):
            marks.update("." if "." in text else "")
        elif reading := _readings(text):
            readings[text] = reading
            marks.update(reading if len(reading) == 1 else "")
    return readings, marks


def _readings(text: str) -> dict[str, Any]:
    """What the text means under each decimal mark that it allows."""
    bare = unicodedata.normalize("NFKC", text).translate(_SIGNS).strip(_CURRENCY)
    bare = _ACCOUNTING.sub(r"-\1\2", bare)
    percent, bare = bare.endswith("%"), bare.removesuffix("%").rstrip()
    readings = {}
    for mark, form in _FORMS.items():
        if (match := form.fullmatch(bare)) and not (percent and match["group"]):
            digits = bare.replace(match["group"] or " ", "").replace(",", ".")
            readings[mark] = Percent(tidy(float(digits) / 100)) if percent else digits
    return readings


def _refuse_other_mark(sheet: Sheet, index: int) -> None:
    cells, mark = sheet.columns[index], sheet.layout.decimal
    for text in dict.fromkeys(cell for cell in cells if isinstance(cell, str)):
        if (reading := _readings(text)) and mark not in reading:
            raise InputError(
                f"{sheet.place(cells.index(text), sheet.header[index])}: {text} does not have the "
                f'decimal mark "{mark}" of {sheet.layout.setting("decimal")}. Correct one of them.'
            )


def _ambiguous(sheet: Sheet, index: int, text: str, reading: dict[str, Any]) -> InputError:
    return InputError(
        f"{sheet.place(sheet.columns[index].index(text), sheet.header[index])}: {text} is "
        f"ambiguous: {reading['.']} with a decimal point, {reading[',']} with a decimal comma. "
        f'Set {sheet.layout.setting("decimal")} to "." or ",".'
    )
