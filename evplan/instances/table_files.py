"""Which file holds a table, and with which settings, once the overrides are laid over them."""

import os
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from evplan.core import InputError, validated
from evplan.tables import Layout, Sheet, Table, from_file, open_table
from evplan.tables.sheet import plain


@dataclass
class TableFiles:
    folder: Path
    before: Mapping[str, Any]  # the instance's keys
    typed: Mapping[str, Any]  # the overrides
    opened: dict[str, Any] = field(default_factory=dict)  # the settings that were used

    def open(self, key: str, given: Any, table: Table | None, place: str) -> Sheet:
        """Read a table. A new file drops the old one's settings if none of its columns match."""
        sheet = self._read(key, given, table, place)
        is_new = isinstance(self.typed.get(key), str | os.PathLike)
        if is_new and _is_another_export(sheet, self.before.get(key)):
            own = {name: value for name, value in self.typed.items() if name.split(".")[0] == key}
            return self._read(key, with_settings({}, own)[key], table, place)
        return sheet

    def _read(self, key: str, given: Any, table: Table | None, place: str) -> Sheet:
        moved = key in self.typed or f"{key}.file" in self.typed
        layout = _layout(key, given, self.folder, moved, place)
        self.opened[key] = layout.model_dump() | {"file": layout.file.absolute()}
        return open_table(layout, table) if table else from_file(layout)


def with_settings(values: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """The overrides, with `orders.sheet` folded into `orders`. A new file keeps the settings."""
    whole = {key: value for key, value in overrides.items() if "." not in key}
    for key, value in whole.items():
        if isinstance(value, str | os.PathLike) and isinstance(old := values.get(key), dict):
            whole[key] = {**old, "file": value}
    for dotted in (key for key in overrides if "." in key):
        key, *path = dotted.split(".", 2)
        table = whole.get(key, values.get(key, {}))
        if not isinstance(table, dict | str | os.PathLike):
            raise InputError(f"the override '{dotted}': '{key}' is not a table in a file.")
        inner: Any = deepcopy(table) if isinstance(table, dict) else {"file": table}
        whole[key] = inner
        if len(path) == 2:
            if not isinstance(inner.get(path[0]), dict):
                inner[path[0]] = {}
            inner = inner[path[0]]
        inner[path[-1]] = overrides[dotted]
        if overrides[dotted] is None:
            del inner[path[-1]]
    return whole


def _layout(key: str, given: Any, folder: Path, typed: bool, place: str) -> Layout:
    if not isinstance(given, dict | str | os.PathLike):
        raise InputError(f"{place}: {given!r:.60} is not a table. Give a CSV, xlsx or JSON file.")
    settings = given if isinstance(given, dict) else {"file": given}
    layout = validated(Layout, settings, lambda name: f"{place}, setting '{name}'")
    # An override is typed in the working folder; failing that, it is beside instance.toml.
    names = layout.file, Path(str(layout.file).replace("\\", "/"))
    paths = [base / name for base in ([Path()] * typed + [folder]) for name in names]
    if (file := next(filter(os.path.isfile, paths), None)) is None:
        raise InputError(f"{place}: there is no file {paths[0]}. Give a CSV, xlsx or JSON file.")
    layout = layout.model_copy(update={"file": file})
    layout._table = key
    return layout


def _is_another_export(sheet: Sheet, old: Any) -> bool:
    """Whether the `old` settings rename columns, and this sheet has none of them."""
    columns = old.get("columns") if isinstance(old, dict) else None
    if not isinstance(columns, dict):
        return False
    renamed = {plain(header) for name, header in columns.items() if plain(header) != plain(name)}
    return bool(renamed) and renamed.isdisjoint(map(plain, sheet.header))
