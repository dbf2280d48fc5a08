"""Every way in which a JSON document can be read as rows."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeGuard

from evplan.tables.header import by_position

Field = tuple[str, ...]
"""The keys that lead to a value within its record."""
Row = dict[Field, Any]
Shape = Literal["records", "lists", "arrays", "keyed rows", "keyed columns", "features"]

KEY: Field = ("index",)
"""The field of an object's keys, where they are the rows' times or ids."""
VALUE: Field = (by_position(1),)

_DATA_KEY = re.compile(r"-?\d")
# Home Assistant's short history states these in an entity's first record only.
_STATED_ONCE = (("entity_id",), ("attributes", "unit_of_measurement"))


@dataclass
class Part:
    """The rows at one place. Parts with the same path and shape make one table."""

    path: tuple[str, ...]  # keys only: the items of a list share a path
    shape: Shape
    rows: list[Row]
    around: tuple[dict[str, Any], ...]  # the objects that hold the rows, the nearest first


def parts_of(
    node: Any, path: tuple[str, ...] = (), around: tuple[dict[str, Any], ...] = ()
) -> Iterator[Part]:
    """The parts at this node and below it."""
    if isinstance(node, list):
        yield from _in_list(node, path, around)
    elif isinstance(node, dict) and node:
        yield from _in_object(node, path, around)


def flattened(record: dict[str, Any], prefix: Field = ()) -> Row:
    """A record's values, with those of the objects inside it. Lists stay whole."""
    row: Row = {}
    for key, value in record.items():
        if not isinstance(value, dict) or _has_data_keys(value):
            row[*prefix, key] = value
        elif value.get("type") == "Point" and _is_array(place := value.get("coordinates")):
            row |= zip([(*prefix, key, "lon"), (*prefix, key, "lat")], place, strict=False)
        else:
            row |= flattened(value, (*prefix, key))
    return row


def is_value(node: Any) -> bool:
    return not isinstance(node, dict | list)


def _in_list(items: list[Any], path: tuple[str, ...], around: tuple[Any, ...]) -> Iterator[Part]:
    if any(isinstance(item, dict) and item.get("type") == "Feature" for item in items):
        yield Part(path, "features", [{(): item} for item in items], around)
    elif any(isinstance(item, dict) for item in items):
        # An item that is no record is a blank row, which is then dropped or refused by number.
        rows = [flattened(item) if isinstance(item, dict) else {} for item in items]
        for field in (field for field in _STATED_ONCE if field in rows[0]):
            if not any(_STATED_ONCE[0] in row for row in rows[1:-1]):
                rows = [{field: rows[0][field]} | row for row in rows]
        yield Part(path, "records", rows, around)
        for item, row in zip(items, rows, strict=True):
            if not all(map(is_value, row.values())):
                yield from parts_of(item, path, around)
    elif any(map(_is_array, items)):
        yield Part(path, "lists", _rows_of_lists(items, around[0] if around else {}), around)
    else:
        for item in items:
            yield from parts_of(item, path, around)


def _rows_of_lists(items: list[Any], parent: dict[str, Any]) -> list[Row]:
    """Rows such as [time, price], named by the `columns` beside them, by the first, or not."""
    lists = [item if isinstance(item, list) else [] for item in items]
    names = parent.get("columns")
    if not _is_array(names) or len(names) != len(lists[0]):
        is_header = all(isinstance(cell, str) and not _DATA_KEY.match(cell) for cell in lists[0])
        names = lists.pop(0) if is_header and lists[0] and len(lists) > 1 else []
    fields = _distinct([*names, *map(by_position, range(len(names), max(map(len, lists))))])
    rows = [dict(zip(fields, cells, strict=False)) for cells in lists]
    if _is_array(index := parent.get("index")) and len(index) == len(rows):  # pandas' `split`
        return [{KEY: key} | row for key, row in zip(index, rows, strict=True)]
    return rows


def _distinct(names: Sequence[Any]) -> list[Field]:
    """A repeated name gets its position, so that neither column hides the other."""
    first = {name: at for at, name in reversed(list(enumerate(map(str, names))))}
    return [
        (name,) if first[name] == at else (by_position(at), name)
        for at, name in enumerate(map(str, names))
    ]


def _in_object(
    node: dict[str, Any], path: tuple[str, ...], around: tuple[Any, ...]
) -> Iterator[Part]:
    inside = (node, *around)
    if node.get("type") == "Feature":
        yield Part(path, "features", [{(): node}], inside)
        return
    if isinstance(node.get("data"), list) and ("columns" in node or "schema" in node):  # pandas
        yield from parts_of(node["data"], (*path, "data"), inside)
        return
    if arrays := _arrays(node):
        yield Part(path, "arrays", _side_by_side(arrays), inside)
    objects = {key: value for key, value in node.items() if isinstance(value, dict) and value}
    if len(objects) == len(node):
        rows = [{KEY: key} | flattened(value) for key, value in objects.items()]
        if any(is_value(value) for row in rows for field, value in row.items() if field != KEY):
            yield Part(path, "keyed rows", rows, around)
    # Objects of values are columns if all their keys are times or numbers, or are the same ids.
    columns = {key: each for key, each in objects.items() if all(map(is_value, each.values()))}
    if len(columns) < max(len(node), 2) or len({frozenset(each) for each in columns.values()}) > 1:
        columns = {key: each for key, each in columns.items() if _has_data_keys(each)}
    if columns:
        yield Part(path, "keyed columns", _by_key(columns), inside)
    if _has_data_keys(node) and all(map(is_value, node.values())):
        yield Part(path, "keyed rows", [{KEY: k, VALUE: v} for k, v in node.items()], around)
    is_keyed = _has_data_keys(node)
    for key, value in node.items():
        if is_keyed:  # such as a list for each day
            yield from parts_of(value, path, ({KEY[0]: key}, *around))
        elif key not in columns:
            yield from parts_of(value, (*path, key), inside)


def _arrays(node: dict[str, Any]) -> dict[Field, list[Any]]:
    """An object's lists of values, and any as long in the objects and named series beside them."""
    arrays: dict[Field, list[Any]] = {(k,): v for k, v in node.items() if _is_array(v)}
    lengths = set(map(len, arrays.values()))
    for key, value in node.items() if arrays else ():
        inner = list(value.items()) if isinstance(value, dict) else []
        for series in value if isinstance(value, list) else ():
            if isinstance(series, dict) and isinstance(series.get("name"), str):
                inner.append((series["name"], series.get("data", series.get("values"))))
        names = _distinct([name for name, _ in inner])
        for name, (_, cells) in zip(names, inner, strict=True):
            if _is_array(cells) and len(cells) in lengths:
                arrays[key, *name] = cells
    return arrays


def _side_by_side(arrays: dict[Field, list[Any]]) -> list[Row]:
    rows: list[Row] = [{} for _ in range(max(map(len, arrays.values())))]
    for field, cells in arrays.items():
        for row, cell in zip(rows, cells, strict=False):
            row[field] = cell
    return rows


def _by_key(columns: dict[str, dict[str, Any]]) -> list[Row]:
    rows: dict[str, Row] = {}
    for name, cells in columns.items():
        for key, cell in cells.items():
            rows.setdefault(key, {KEY: key})[name,] = cell
    return list(rows.values())


def _is_array(node: Any) -> TypeGuard[list[Any]]:
    return isinstance(node, list) and bool(node) and all(map(is_value, node))


def _has_data_keys(node: dict[str, Any]) -> bool:
    """Whether the keys are times or numbers, and so not the names of fields."""
    return bool(node) and all(map(_DATA_KEY.match, node))
