"""A JSON file's table, as the columns of a sheet."""

import json
import re
from collections import Counter
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

from evplan.core import InputError, read_text
from evplan.core.json_text import json_documents
from evplan.tables.feeds import beside, geojson
from evplan.tables.feeds.choice import Candidate, choose
from evplan.tables.feeds.shapes import KEY, Field, Part
from evplan.tables.header import Sought
from evplan.tables.sheet import JSON_SUFFIXES, MOST_CELLS, Sheet

_START = re.compile(rb'(\xef\xbb\xbf|\xff\xfe|\xfe\xff|\x1e)?\s*(\{\s*"|\[\s*[\[{]\s*["\[{\d])')


def is_json(path: Path) -> bool:
    """By its suffix or by how it starts, as a download often has no suffix or a wrong one."""
    with path.open("rb") as file:
        start = file.read(1024).replace(b"\0", b"")
    return path.suffix.lower() in JSON_SUFFIXES or bool(_START.match(start))


def fill_from_json(sheet: Sheet, sought: Sought) -> None:
    """Give an empty sheet the table of its file. If whole names are sought, every column."""
    layout = sheet.layout
    if layout.header_row is not None:
        raise InputError(f"{layout.setting('header_row')}: {layout.file} is JSON. Leave it out.")
    documents = json_documents(read_text(layout.file, layout.encoding), str(layout.file))
    table = choose(documents if len(documents) > 1 else documents[0], layout, sought)
    if table is None:
        return
    sheet.source, sheet.row_noun = str(layout.file), "record"
    if table.parts[0].shape == "features":
        sheet.row_noun = "feature"
        parts = [geojson.as_records(p, sheet.source, sought, sheet.notes) for p in table.parts]
        table = Candidate(parts, sought)
    elif table.path:
        sheet.source += f", at '{table.path}'"
    if beside.has_next_page(table.parts[-1]):
        sheet.notes.append(f"{layout.file} is one page of a feed: its 'next' names another.")
    used = [field for field, name in table.names.items() if sought.fitted_by(name)]
    parts = [_rows_in_use(part, used or list(table.names), sheet.source) for part in table.parts]
    if not table.names:
        raise InputError(f"{sheet.source}: no {sheet.row_noun} holds a value.")
    _fill(sheet, table, parts)
    for field in used:
        if any(units := _units(field, list(table.names), parts)):
            sheet.units[table.names[field]] = units


def _fill(sheet: Sheet, table: Candidate, parts: list[Part]) -> None:
    sought = table.sought
    sheet.header = [*table.names.values(), *table.inherited]
    sheet.labels = list(range(1, sum(len(part.rows) for part in parts) + 1))
    kept = [sought.keeps(name) for name in sheet.header]
    if sum(kept) * len(sheet.labels) > MOST_CELLS:
        raise InputError(f"{sheet.source}: is past the limit of {MOST_CELLS:,} cells.")
    keys: list[Field | str] = [*table.names, *table.inherited]
    for key, keep in zip(keys, kept, strict=True):
        cells: list[Any] = []
        for number, part in enumerate(parts if keep else ()):
            if isinstance(key, str):
                given = [_cell(table.inherited[key][number])] * len(part.rows)
            else:
                given = [_cell(row.get(key)) for row in part.rows]
            cells += beside.with_stated_offset(part, given)
        sheet.columns.append(cells)


def _rows_in_use(part: Part, used: list[Field], source: str) -> Part:
    """Where columns are stored apart, those that are not used must not add rows."""
    if part.shape not in ("arrays", "keyed columns"):
        return part
    wanted = set(used) - {KEY} or {KEY}
    lengths = Counter(field for row in part.rows for field in row if field in wanted)
    if part.shape == "arrays" and len(set(lengths.values())) > 1:
        sizes = ", ".join(f"'{'.'.join(field)}' has {n:,}" for field, n in lengths.most_common(8))
        raise InputError(f"{source}: its lists differ in length, so they make no table: {sizes}.")
    return replace(part, rows=[row for row in part.rows if not wanted.isdisjoint(row)])


def _units(field: Field, fields: list[Field], parts: list[Part]) -> list[str | None]:
    """The unit that is stated for each row."""
    own = beside.unit_field(field, fields)

    def of_part(part: Part) -> list[str | None]:
        around = beside.unit_around(part, field[-1])
        stated = (row.get(own) if own else None for row in part.rows)
        return [unit if isinstance(unit, str) and unit else around for unit in stated]

    return list(chain.from_iterable(map(of_part, parts)))


def _cell(value: Any) -> Any:
    """A value as a workbook would give it: a number, text, or None."""
    match value:
        case None:
            return None
        case str():
            return value.strip().encode("utf-8", "replace").decode() or None
        case bool():
            return str(value).lower()
        case int() | float() if abs(value) < 2**53:
            return int(value) if value == int(value) else value
    return json.dumps(value)  # NaN and huge numbers too, which are then refused as text is
