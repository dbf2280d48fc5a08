"""What a feed says beside its rows: their units, their clock, and whether more pages follow."""

import re
from collections.abc import Iterator
from typing import Any

from evplan.tables.clocks import fixed_offset
from evplan.tables.feeds.shapes import Field, Part
from evplan.tables.header import UNIT_HEADERS, plain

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
