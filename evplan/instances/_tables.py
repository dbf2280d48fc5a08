"""A file or DataFrame, checked against its table's schema."""

import os
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import ValidationError

from evplan._errors import InputError, nearest, refuse
from evplan.instances._csv import read_csv
from evplan.instances._schema import Table
from evplan.instances._validation import explain

_NUMBER = re.compile(
    r"[+-]?((0|[1-9][0-9]{0,14})(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?"
)  # not 007


@dataclass(frozen=True)
class Sheet:
    """A table's cells as they were given, with what a message needs to point at one."""

    source: str
    header: list[str]
    labels: list[str]
    rows: list[list[Any]]

    def place(self, position: int | None, column: str) -> str:
        row = "" if position is None else f", {self.labels[position]}"
        return f"{self.source}{row}, column '{column}'"


def open_sheet(key: str, given: Any, place: str) -> Sheet:
    """The cells of the table that `key` was set to at `place`. A blank cell is None."""
    if isinstance(given, pd.DataFrame):
        return _from_frame(key, given)
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"{place}: {given!r:.60} is not a table. Give the path of a CSV file.")
    if not os.path.isfile(given):  # noqa: PTH113 (never raises, whatever the text)
        raise InputError(f"{place}: there is no file {given}. Give the path of a CSV file.")
    return _from_file(Path(given))


def _from_frame(key: str, frame: pd.DataFrame) -> Sheet:
    labels = [f"index {label}" for label in frame.index]
    if named := [name for name in frame.index.names if name and name not in frame.columns]:
        frame = frame.reset_index(named)
    blank = frame.isna().to_numpy()
    cells = frame.to_numpy(dtype=object, copy=True)
    cells[blank] = None
    rows = [[None if isinstance(c, str) and not c.strip() else c for c in row] for row in cells]
    return Sheet(f"the {key} table", [str(name) for name in frame.columns], labels, rows)


def _from_file(path: Path) -> Sheet:
    lines = read_csv(path)
    if not lines:
        return Sheet(str(path), [], [], [])
    (first, header), *body = lines
    if len(header) == 1 and any(mark in header[0] for mark in ";\t|"):
        raise InputError(
            f"{path}, row {first}: the columns are not separated by commas. "
            "Save the file with commas between cells and points in decimals."
        )
    while not header[-1]:
        header.pop()
    rows = [
        [cell or None for cell in cells] + [None] * (len(header) - len(cells)) for _, cells in body
    ]
    return Sheet(str(path), header, [f"row {number}" for number, _ in body], rows)


def read_table(sheet: Sheet, table: Table) -> tuple[pd.DataFrame, list[str]]:
    """The validated table and any notes on it. Columns outside the schema are kept."""
    fields = table.row.model_fields
    header = [plain if (plain := _plain(name)) in fields else name for name in sheet.header]
    _check_shape(sheet, header, table)

    known = [(index, name) for index, name in enumerate(header) if name in fields]
    records, faults = [], []
    for position, cells in enumerate(sheet.rows):
        values = {name: cells[index] for index, name in known if cells[index] is not None}
        try:
            records.append(table.row.model_validate(values).__dict__)
        except ValidationError as error:
            faults += [
                f"{sheet.place(position, str(e['loc'][0]))}: {explain(e, table.row)}"
                for e in error.errors()
            ]
    refuse(faults)
    refuse(_repeats(sheet, records, table.key))

    frame = pd.DataFrame(records)
    for name in fields:
        if frame[name].isna().all():
            frame[name] = float("nan")
    notes = []
    absent = [name for name in fields if name not in header]
    for index, name in enumerate(header):
        if name and name not in fields:
            frame[name] = numbers_or_text([cells[index] for cells in sheet.rows])
            if meant := nearest(_plain(name), absent, cutoff=0.75):
                notes.append(f"{sheet.place(None, name)} is not used. Did you mean '{meant}'?")
    return frame, notes


def numbers_or_text(cells: list[Any]) -> list[Any]:
    """A column outside any schema is numbers if every cell is one, written as a number would be."""
    texts = [cell for cell in cells if isinstance(cell, str)]
    if not all(_NUMBER.fullmatch(text) for text in texts):
        return cells
    whole = all(text.lstrip("+-").isdigit() for text in texts)
    return [(int if whole else float)(cell) if isinstance(cell, str) else cell for cell in cells]


def _plain(name: str) -> str:
    return "_".join(name.lower().split())


def _check_shape(sheet: Sheet, header: list[str], table: Table) -> None:
    fields = table.row.model_fields
    needed = [name for name, field in fields.items() if field.is_required()]
    if not sheet.rows:
        raise InputError(
            f"{sheet.source}: the table is empty. "
            f"Give at least one row under the header {','.join(needed)}."
        )
    faults = [
        f"{sheet.place(None, name)}: appears {times} times in the header. Keep one."
        for name, times in Counter(header).items()
        if name and times > 1
    ]
    for name in needed:
        if name not in header:
            typed = nearest(name, (other for other in header if other not in fields))
            cure = f"Rename '{typed}', or add it" if typed else "Add it to the header"
            faults.append(
                f"{sheet.place(None, name)}: missing. {cure}. ({fields[name].description})"
            )
    refuse(faults)
    refuse(
        [
            f"{sheet.source}, {label}: has more cells than the header. "
            "Write decimals with a point, and put text that holds a comma in quotes."
            for label, cells in zip(sheet.labels, sheet.rows, strict=True)
            if any(cell is not None for cell in cells[len(header) :])
        ]
    )


def _repeats(sheet: Sheet, records: list[dict[str, Any]], key: tuple[str, ...]) -> list[str]:
    first: dict[tuple[Any, ...], int] = {}
    faults = []
    for position, record in enumerate(records):
        if (seen := first.setdefault(tuple(record[name] for name in key), position)) != position:
            given = [name for name in key if record[name] is not None]
            what = ", ".join(f"{name} '{record[name]}'" for name in given)
            faults.append(
                f"{sheet.place(position, given[-1])}: {what} is repeated from "
                f"{sheet.labels[seen]}. Remove one, or give each its own id."
            )
    return faults
