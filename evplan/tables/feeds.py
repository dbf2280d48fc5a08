"""JSON and GeoJSON as tables.

`parts_of` finds every way to read a document as rows, and `choose` picks the one that is meant.
These shapes are read:

- Records, at any depth, or JSON Lines: `[{"time": ..., "area": {"NO1": 31}}]`. Its columns are
  `time` and `NO1`, whose full name is `area.NO1`.
- Lists of records inside records: `[{"area": "DE", "rows": [...]}]`. Its columns are those of the
  rows, and `area`, which `--where` can use.
- Lists side by side: `{"time": [...], "price": [...]}`. Its columns are `time` and `price`, which
  must be equally long.
- Lists of lists: `[[1749592800000, 92.5], ...]`. Its columns are named by the first list, or else
  `column 1` and so on.
- Objects keyed by time or id: `{"watts": {"2025-06-11 08:00": 900}}`. Its columns are `index` and
  `watts`.
- The output of pandas' `to_json`: any `orient` gives the frame's columns, and `index`.

If a file holds several lists, an import takes the one with the fields that you named, and an
instance takes the one that is named like its table. If that leaves a choice, evplan shows you the
lists, and you pick one by its path, as in `--sheet data.homes[0].prices`. An import joins lists
that are named for yesterday, today and tomorrow, so that `--day` can choose among them.

- A unit that is stated in the records or beside them is used, as is a CSV column named `unit`. A
  `--unit` that disagrees with it is refused, unless it is a factor.
- Times with no offset get the one in a field `utc_offset_seconds`, or that of a field `timezone` if
  it says UTC or GMT.
- A `null` is a blank cell. A key that is repeated within an object is an error.
- Error messages count the records from 1.
"""

import json
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any, Literal, TypeGuard

from evplan.core import InputError, read_text, suggest
from evplan.core.json_text import json_documents
from evplan.tables.coordinates import IN_DEGREES_CRS, centre_of_polygons
from evplan.tables.header import UNIT_HEADERS, Sought, by_position, looks_like_time, plain
from evplan.tables.schema import Layout
from evplan.tables.sheet import JSON_SUFFIXES, MOST_CELLS, Sheet
from evplan.tables.time_zones import fixed_offset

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


_DAY = re.compile("yesterday|today|tomorrow", re.IGNORECASE)
_MOST_LISTED = 8


@dataclass
class Candidate:
    """One table that the document holds."""

    parts: list[Part]
    sought: Sought

    @property
    def path(self) -> str:
        return " and ".join(dict.fromkeys(".".join(part.path) for part in self.parts))

    @cached_property
    def names(self) -> dict[Field, str]:
        """Each field goes by its last key, or by as many as tell it apart, or as were typed."""
        rows = (row for part in self.parts for row in part.rows)
        held = (field for row in rows for field, value in row.items() if not _is_table(value))
        fields = [field for field in dict.fromkeys(held) if field]
        shared = Counter(field[at:] for field in fields for at in range(len(field)))
        names = {}
        for field in fields:
            ends = [field[at:] for at in range(len(field))]
            distinct = [".".join(end) for end in ends if shared[end] == 1 or end == field]
            names[field] = next(filter(self.sought.exactly, distinct), distinct[-1])
        own = self.parts[0].path[-1:]
        if len(names) == 2 and VALUE in names and own and self.sought.fitted_by(*own):
            names[VALUE] = own[0]  # as in "prices": [[time, price], ...]
        return names

    @cached_property
    def inherited(self) -> dict[str, list[Any]]:
        """By part, what the objects around the rows say: if it is sought, or tells parts apart."""
        holders = Counter(id(each) for part in self.parts for each in part.around)
        taken, lacking = set(map(plain, self.names.values())), self._lacking()
        values: dict[int, dict[str, Any]] = {}
        for each in chain.from_iterable(part.around for part in self.parts):
            if id(each) not in values:
                differs = holders[id(each)] < len(self.parts)
                values[id(each)] = {
                    key: value
                    for key, value in each.items()
                    if is_value(value) and plain(key) not in taken
                    if differs or plain(key) in lacking
                }
        said = [
            {key: v for each in reversed(part.around) for key, v in values[id(each)].items()}
            for part in self.parts
        ]
        keys = list(dict.fromkeys(chain.from_iterable(said)))[:1000]
        return {key: [each.get(key) for each in said] for key in keys}

    def _lacking(self) -> set[str]:
        found = set().union(*map(self.sought.fitted_by, self.names.values()))
        return {plain(name) for name in self.sought.names if name not in found}

    def score(self, key: str | None) -> tuple[int, ...]:
        """The names found count first; then how directly; then how much it looks like a table."""
        own, part = self.names.values(), self.parts[0]
        direct = [name for field, name in self.names.items() if len(field) == 1]
        first = next(iter(part.rows[0].values()), None)
        is_timed = part.shape != "records" and looks_like_time(first)
        has_ids = part.shape.startswith("keyed") and not str(first)[:1].isdigit()
        found = self.sought.count_in([*own, *self.inherited]) if self.sought.count_in(own) else 0
        return (
            bool(key) and part.path[-1:] == (key,),
            part.shape == "features",
            found,
            sum(map(self.sought.exactly, own)),
            self.sought.count_in(direct),
            is_timed,
            not has_ids,
        )


def choose(document: Any, layout: Layout, sought: Sought) -> Candidate | None:
    """The table at the layout's `sheet`, or else the one with the sought fields."""
    grouped = defaultdict(list)
    starts = _followed(document, layout)
    for node, path, around in starts:
        for part in parts_of(node, path, around):
            grouped[part.path, part.shape].append(part)
    candidates = [Candidate(parts, sought) for parts in grouped.values()]
    if layout.sheet:
        candidates = [c for c in candidates if c.parts[0].path == starts[0][1]] or candidates
    if not candidates:
        node, path, around = starts[0]
        if not isinstance(node, dict) or [] in (row := flattened(node)).values() or not row:
            return None
        return Candidate([Part(path, "records", [row], around)], sought)
    scores = [each.score(None if layout.sheet else layout._table) for each in candidates]
    top = max(scores)
    best = [each for each, score in zip(candidates, scores, strict=True) if score == top]
    if len(best) == 1:
        return best[0]
    kinds = {(_DAY.sub("", each.path), each.parts[0].shape) for each in best}
    if len(kinds) == 1 and not sought.whole:  # an import then chooses among the days
        return Candidate([part for each in best for part in each.parts], sought)
    raise _several(best, layout)


def _followed(document: Any, layout: Layout) -> list[tuple[Any, tuple[str, ...], tuple[Any, ...]]]:
    """The nodes at a path such as `data.homes[0].today`, each with the objects around it."""
    nodes: list[tuple[Any, tuple[str, ...], tuple[Any, ...]]] = [(document, (), ())]
    steps = re.findall(r"[^.\[\]]+", layout.sheet or "")
    if isinstance(document, dict) and layout.sheet in document:
        steps = [layout.sheet]
    elif len(steps) == 1:  # the last key alone will do, if only one table has it
        paths = {part.path for part in parts_of(document) if part.path[-1:] == (steps[0],)}
        steps = list(paths.pop()) if len(paths) == 1 else steps
    for step in steps:
        found = []
        keys: dict[str, Any] = {}
        for node, path, around in nodes:  # which grows, as a list stands for its items
            if isinstance(node, dict):
                keys |= node
                found += [(node[step], (*path, step), (node, *around))] if step in node else []
            elif isinstance(node, list) and re.fullmatch("[0-9]{1,9}", step):
                found += [(item, (*path, step), around) for item in node[int(step) :][:1]]
            elif isinstance(node, list):
                nodes += [(item, path, around) for item in node]
        if not (nodes := found):
            raise InputError(
                f"{layout.file}: has no '{step}' on the path '{layout.sheet}' of "
                f"{layout.setting('sheet')}. {suggest(step, keys)}"
            )
    return nodes


def _several(best: list[Candidate], layout: Layout) -> InputError:
    if len({each.path for each in best}) == 1:
        return InputError(
            f"{layout.file}: is ambiguous: the outer keys or the inner ones may name the columns. "
            "Save it as a list of records, as pandas does with orient='records'."
        )
    listed = [
        f"'{each.path or '.'}' ({', '.join([n for f, n in each.names.items() if f != KEY][:5])})"
        for each in best[:_MOST_LISTED]
    ]
    if len(best) > _MOST_LISTED:
        listed.append("...")
    return InputError(
        f"{layout.file}: has several lists that could be the table: {', '.join(listed)}. "
        f"Name one with {layout.setting('sheet')}."
    )


def _is_table(value: Any) -> bool:
    """Whether a field holds rows of its own, and so is no cell."""
    if isinstance(value, list):
        return not value or not all(map(is_value, value))
    return isinstance(value, dict)


# --------------------------------------------------------------------------------------------------
# GeoJSON features as records: their properties, with `lon` and `lat` from their geometry.


_PLACES = ({"lon", "lat"}, {"longitude", "latitude"}, {"xkm", "ykm"})
_REPROJECT = "Export it in WGS 84 (EPSG:4326), as `ogr2ogr -t_srs EPSG:4326` does."


class _NoPlace(Exception):
    """Why a geometry gives no lon and lat."""


def as_records(part: Part, source: str, sought: Sought, notes: list[str]) -> Part:
    """A geometry that is no place is refused, unless the table can do without places."""
    features = [row[()] if isinstance(row[()], dict) else {} for row in part.rows]
    rows = list(map(_properties, features))
    given = {plain(field[-1]) for row in rows for field in row}
    wanted = set(map(plain, sought.names))
    needs_places = any(pair & wanted for pair in _PLACES) and not any(p <= given for p in _PLACES)
    places: list[Row] = []
    try:
        _check_crs(part)
        for feature in features:
            where = f", feature {len(places) + 1}"
            places.append(_place(feature.get("geometry"), where))
    except _NoPlace as fault:
        if needs_places:
            raise InputError(f"{source}{fault}") from None
        notes.append(f"The geometry is not used. {source}{fault}")
        return Part(part.path, "features", rows, ())
    kinds = Counter(each["geometry"]["type"] for each, p in zip(features, places, strict=True) if p)
    if areas := kinds["Polygon"] + kinds["MultiPolygon"]:
        notes.append(f"{source}: {areas:,} polygons were each placed at their centroid.")
    if any(places):
        rows = [_without_places(row) | place for row, place in zip(rows, places, strict=True)]
    return Part(part.path, "features", rows, ())


def _properties(feature: dict[str, Any]) -> Row:
    properties = feature.get("properties")
    row = flattened(properties, ("properties",)) if isinstance(properties, dict) else {}
    if "id" in feature:
        row.setdefault(("properties", "id"), feature["id"])
    return row


def _without_places(row: Row) -> Row:
    """The geometry says where a feature is, though a property may be called `Lon` too."""
    return {
        ((f"properties.{field[-1]}",) if plain(field[-1]) in ("lon", "lat") else field): value
        for field, value in row.items()
    }


def _check_crs(part: Part) -> None:
    for crs in (holder["crs"] for holder in part.around if holder.get("crs")):
        stated = crs.get("properties") if isinstance(crs, dict) else None
        name = stated.get("name", stated.get("code")) if isinstance(stated, dict) else crs
        if not IN_DEGREES_CRS.search(str(name)):
            raise _NoPlace(f": its crs is {name!s:.60}, not longitude and latitude. {_REPROJECT}")


def _place(geometry: Any, where: str) -> Row:
    if geometry is None or (isinstance(geometry, dict) and geometry.get("coordinates") == []):
        return {}
    kind = geometry.get("type") if isinstance(geometry, dict) else None
    try:
        match kind, kind and geometry.get("coordinates"):
            case ("Point", point) | ("MultiPoint", [point]):
                lon, lat = map(float, point[:2] if isinstance(point, list) else ())
            case "Polygon", rings:
                lon, lat = centre_of_polygons([rings])
            case "MultiPolygon", polygons:
                lon, lat = centre_of_polygons(polygons)
            case _:
                raise _NoPlace(
                    f"{where}: its geometry is a {kind!s:.30}, which is not one place. "
                    "Give points or polygons."
                )
    except (ArithmeticError, LookupError, TypeError, ValueError):
        raise _NoPlace(f"{where}: its coordinates do not make a {kind}.") from None
    if not (abs(lon) <= 180 and abs(lat) <= 90):
        raise _NoPlace(
            f"{where}: {lon:.10g}, {lat:.10g} is not a longitude and a latitude in degrees. "
            f"They may be swapped, or projected in metres. {_REPROJECT}"
        )
    return {("lon",): lon, ("lat",): lat}


# --------------------------------------------------------------------------------------------------
# What a feed says beside its rows: their units, their clock, and whether more pages follow.


_NO_OFFSET = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d+)?)?")
_NOTES = ("meta", "metadata", "meta_data", "info")


def unit_field(field: Field, fields: list[Field]) -> Field | None:
    """The field of the same record that gives this one's unit."""
    own = {plain(field[-1]) + unit for unit in UNIT_HEADERS}
    for names in (own, UNIT_HEADERS):
        for holder in (field[:-1], (*field[:-1], "attributes"), ()):
            for each in fields:
                if each[:-1] == holder and plain(each[-1]) in names and each != field:
                    return each
    return None


def unit_around(part: Part, name: str) -> str | None:
    """The unit that the objects around the rows give for this column, or else for all."""
    said = _places_for_a_unit(part, name)
    return next((unit for unit in said if isinstance(unit, str) and unit.strip()), None)


def _places_for_a_unit(part: Part, name: str) -> Iterator[Any]:
    holders = list(_holders(part))
    for holder in holders:
        yield _at(holder, f"{''.join(part.path[-1:])}_units", name)  # Open-Meteo
        yield _at(holder, "meta", *part.path, "variables", name, "units")  # PVGIS
        yield _at(holder, "units", name)
        yield from (holder.get(name + suffix) for suffix in ("_unit", "_units", "Unit", "Units"))
    for holder in holders:
        for key in ("unit_of_measurement", "unit", "units", "Unit", "uom", "unitOfMeasure"):
            yield holder.get(key)


def with_stated_offset(part: Part, cells: list[Any]) -> list[Any]:
    """Times with no offset get the one that the feed states, lest they pass for local times."""
    for holder in _holders(part):
        seconds, zone = holder.get("utc_offset_seconds"), holder.get("timezone")
        if seconds is None and isinstance(zone, str):
            seconds = fixed_offset(zone)
        if isinstance(seconds, int) and abs(seconds) < 86_400:
            hours, minutes = divmod(abs(seconds) // 60, 60)
            offset = f"{'-' if seconds < 0 else '+'}{hours:02}:{minutes:02}"
            bare = (isinstance(cell, str) and _NO_OFFSET.fullmatch(cell) for cell in cells)
            return [c + offset if is_bare else c for c, is_bare in zip(cells, bare, strict=True)]
    return cells


def has_next_page(part: Part) -> bool:
    return any(str(holder.get("next")).startswith("http") for holder in part.around)


def _holders(part: Part) -> Iterator[dict[str, Any]]:
    for holder in part.around:
        yield holder
        yield from (holder[key] for key in _NOTES if isinstance(holder.get(key), dict))


def _at(node: Any, *keys: str) -> Any:
    for key in keys:
        node = node.get(key) if isinstance(node, dict) else None
    return node


# --------------------------------------------------------------------------------------------------
# A JSON file's table, as the columns of a sheet.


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
        parts = [as_records(p, sheet.source, sought, sheet.notes) for p in table.parts]
        table = Candidate(parts, sought)
    elif table.path:
        sheet.source += f", at '{table.path}'"
    if has_next_page(table.parts[-1]):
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
            cells += with_stated_offset(part, given)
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
    own = unit_field(field, fields)

    def of_part(part: Part) -> list[str | None]:
        around = unit_around(part, field[-1])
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
