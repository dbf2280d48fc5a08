"""A sheet: named columns of cells, from a file or a DataFrame. Every table comes in as one."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from evplan.core import InputError
from evplan.tables.header import plain
from evplan.tables.schema import Layout

JSON_SUFFIXES = (".json", ".geojson", ".jsonl", ".ndjson")
MOST_CELLS = 60_000_000
SHEET_COLUMN = "sheet"  # added to an export of several sheets, with each row's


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
    row_noun: str = "row"
    units: dict[str, list[Any]] = field(default_factory=dict)  # by header, as stated for each row
    has_clock_times: bool = False  # whether its arrivals were read as times of day
    joined: dict[str, int] = field(default_factory=dict)  # a workbook's sheets, by their first row

    def row(self, position: int) -> str:
        """A row as a message names it, such as `row 7`."""
        return f"{'index' if self.is_frame else self.row_noun} {self.labels[position]}"

    def place(self, position: int | None, column: str) -> str:
        """The file, row and column of a cell, for a message. Without a position, of a column."""
        row = "" if position is None else f", {self.row(position)}"
        return f"{self.source}{row}, column '{self.layout.columns.get(column, column)}'"

    def take(self, positions: Sequence[int]) -> "Sheet":
        """A sheet of only these rows, in this order."""
        labels, *columns = ([each[p] for p in positions] for each in (self.labels, *self.columns))
        units = {name: [each[p] for p in positions] for name, each in self.units.items()}
        return replace(self, labels=labels, columns=columns, units=units)

    def stated_unit(self, index: int, rows: Iterable[int] | None = None) -> str | None:
        """The unit that the file gives beside a column's values, in these rows or in all."""
        if not (units := self.units.get(self.header[index])):
            return None
        first: dict[str, int] = {}
        for row in range(len(units)) if rows is None else rows:
            if units[row] and self.columns[index][row] is not None:
                first.setdefault(str(units[row]), row)
        if len(set(map(plain, first))) > 1:
            one, other = next(iter(first)), next(reversed(first))
            raise InputError(
                f"{self.place(first[other], self.header[index])}: is in {other}, but "
                f"{self.row(first[one])} is in {one}. Keep the rows of one unit"
                f"{'' if self.layout._table else ', as with --where'}."
            )
        return next(iter(first), None)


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
