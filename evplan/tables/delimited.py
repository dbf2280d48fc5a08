"""CSV text to cells and back."""

import csv
import io
import re
from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import pandas as pd

from evplan.core import InputError, read_text

# Each row comes with the number that a spreadsheet shows beside it.
Rows = Iterator[tuple[int, list[Any]]]

_LONGEST_CELL = 20_000_000  # characters; a district's outline is far past Python's own limit

# What a spreadsheet would run as a formula, behind any apostrophes that already guard it.
_FORMULA = re.compile(r"'*(?![+-]\d+(\.\d+)?\Z)[=+\-@\t\r]")
_NUMBER = re.compile(r"[+-]([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")  # such as -4e-05


def csv_rows(path: Path, encoding: str, delimiter: str, *, strict: bool = True) -> Rows:
    """The rows that are not empty. Their cells are raw: `unguard` those that are kept."""
    number = 0
    csv.field_size_limit(max(csv.field_size_limit(), _LONGEST_CELL))
    with path.open(encoding=encoding, newline="") as file:
        reader = csv.reader(file, delimiter=delimiter, strict=strict, skipinitialspace=True)
        try:
            for number, cells in enumerate(reader, start=1):
                if any(map(str.strip, cells)):
                    yield number, cells
        except csv.Error as error:
            if strict:
                fault = f"{path}, row {number + 1}: {error}. Check its quotation marks."
                raise InputError(fault) from None


def read_csv(path: Path) -> list[list[str]]:
    """The cells of a file that `to_csv` wrote."""
    rows = csv.reader(io.StringIO(read_text(path), newline=""))
    return [[unguard(cell) for cell in cells] for cells in rows if cells]


def to_csv(frame: pd.DataFrame) -> str:
    """CSV in which a spreadsheet shows text as text."""
    lines: list[str] = []
    # The writer quotes a line break only if it is one of the characters that end its own lines.
    writer = csv.writer(SimpleNamespace(write=lines.append), lineterminator="\r\n")
    writer.writerow(map(_cell, frame.columns))
    writer.writerows(map(_cell, row) for row in frame.itertuples(index=False))
    text = "".join(line.removesuffix("\r\n") + "\n" for line in lines)
    return text if text.isascii() else "\ufeff" + text  # without the mark, Excel garbles it


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return "'" + value if _FORMULA.match(value) and not _NUMBER.fullmatch(value) else value
    return "" if pd.isna(value) is True else str(value).removesuffix(".0")


def unguard(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell
