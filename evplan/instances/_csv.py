"""CSV text to cells and back."""

import csv
import io
import re
from pathlib import Path
from typing import Any

import pandas as pd

from evplan._errors import InputError
from evplan._files import read_text

# What a spreadsheet would run as a formula, behind any apostrophes that already guard it.
_FORMULA = re.compile(r"'*(?![+-]\d+(\.\d+)?\Z)[=+\-@\t\r]")


def read_csv(path: Path) -> list[tuple[int, list[str]]]:
    """The rows that are not empty, each with the number that a spreadsheet shows beside it."""
    if path.suffix.lower() in (".xls", ".xlsx", ".ods"):
        raise InputError(f"{path}: tables are read from CSV files. Save the sheet as 'CSV UTF-8'.")
    rows, number = [], 0
    reader = csv.reader(
        io.StringIO(read_text(path), newline=""), strict=True, skipinitialspace=True
    )
    try:
        for number, cells in enumerate(reader, start=1):
            if any(cell.strip() for cell in cells):
                rows.append((number, [_unguard(cell.strip()) for cell in cells]))
    except csv.Error as error:
        raise InputError(f"{path}, row {number + 1}: {error}. Check its quotation marks.") from None
    return rows


def to_csv(frame: pd.DataFrame) -> str:
    """CSV in which a spreadsheet shows text as text."""
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(map(_cell, frame.columns))
    writer.writerows(map(_cell, row) for row in frame.itertuples(index=False))
    text = out.getvalue()
    return text if text.isascii() else "\ufeff" + text  # without the mark, Excel garbles it


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return "'" + value if _FORMULA.match(value) else value
    return "" if pd.isna(value) is True else str(value).removesuffix(".0")


def _unguard(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell
