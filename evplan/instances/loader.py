"""From a folder, a TOML file, a bundled case or a mapping to a validated instance.

`checked_size` and `case_keys`, at the end, are for the problems' generators.
"""

import json
import os
import re
import tomllib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, field
from itertools import takewhile
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd
import tomli_w

from evplan.core import (
    InputError,
    ModelFile,
    Number,
    Strict,
    StrPath,
    as_id,
    nearest,
    read_text,
    refuse,
    suggest,
    validated,
)
from evplan.instances.instance import FORMAT, Extra, FreeInstance, Instance
from evplan.tables import (
    Fault,
    Layout,
    Sheet,
    Table,
    from_file,
    from_frame,
    open_table,
    read_table,
)
from evplan.tables.coordinates import add_km, coordinate_faults, coordinate_warnings
from evplan.tables.header import plain
from evplan.tables.numbers import numbers
from evplan.tables.reader import numbers_or_text, refuse_overlong
from evplan.tables.sheet import JSON_SUFFIXES

# --------------------------------------------------------------------------------------------------
# Keys and tables that no schema declares.


def is_table(value: Any) -> bool:
    if isinstance(value, dict):
        return "file" in value
    suffixes = (".csv", ".tsv", ".xlsx", *JSON_SUFFIXES)
    return isinstance(value, pd.DataFrame) or str(value).lower().endswith(suffixes)


def free_value(value: Any) -> Any:
    """`--set` gives text, where the TOML file would have given a number."""
    return numbers_or_text([value])[0] if isinstance(value, str) else value


def typed_value(value: Any) -> Any:
    """Text from the command line as a number, true, false or a list, if it reads as one."""
    if isinstance(value, str) and value.lower() in ("true", "false"):
        return value.lower() == "true"
    if isinstance(value, str) and value.startswith("["):
        with suppress(tomllib.TOMLDecodeError):
            return tomllib.loads(f"value = {value}")["value"]
    return free_value(value)


def free_tables(sheets: dict[str, Sheet], ids: Iterable[str] = ()) -> dict[str, pd.DataFrame]:
    """The sheets as tables. A first column, and any of that name or in `ids`, is text."""
    for sheet in sheets.values():
        if not sheet.labels:
            raise InputError(
                f"{sheet.source}: the table is empty. Give a header and a row or more."
            )
        refuse_overlong(sheet)
        for part in ("columns", "units", "defaults"):
            if getattr(sheet.layout, part):
                raise InputError(
                    f"{sheet.layout.setting(part)}: a table of your own has no fixed columns. "
                    "Rename and convert them in the model file."
                )
    names = {*ids, *(sheet.header[0] for sheet in sheets.values())}
    return {key: _frame(sheet, names) for key, sheet in sheets.items()}


def numbers_like_ids(
    tables: Mapping[str, pd.DataFrame], sheets: Mapping[str, Sheet], schemas: Mapping[str, Table]
) -> Iterator[str]:
    """Warn of each column of a user's own whose numbers could all be the ids of some table.

    Ids are text, so such a column matches none of them. Only the user knows whether it should.
    """
    ids = {key: _numeric_ids(table, schemas.get(key)) for key, table in tables.items()}
    for key, table in tables.items():
        declared = schemas[key].row.model_fields if key in schemas else {}
        for column in table.select_dtypes("number").columns.difference(list(declared), sort=False):
            values = set(table[column].dropna())
            if home := next((name for name in ids if _are_among(values, ids[name])), None):
                yield (
                    f"{sheets[key].place(None, str(column))} was read as numbers, which could be "
                    f"ids of {home}. If they are, convert them in the model file, as in "
                    "str(int(value)): ids are text. If they are amounts, ignore this."
                )


def _numeric_ids(table: pd.DataFrame, schema: Table | None) -> set[float]:
    """The table's ids that read as numbers."""
    ids = table[list(schema.key) if schema else table.columns[:1]].select_dtypes(exclude="number")
    texts = pd.Series(pd.unique(ids.to_numpy(dtype=object).ravel()))
    return set(pd.to_numeric(texts, errors="coerce").dropna())


def _are_among(values: set[float], ids: set[float]) -> bool:
    """A 0 or a -1 among several ids is taken to stand for none."""
    found, others = values & ids, values - ids
    return bool(found) and (not others or (len(found) > 1 and others in ({0}, {-1})))


def _frame(sheet: Sheet, ids: set[str]) -> pd.DataFrame:
    values = numbers(sheet, (i for i, name in enumerate(sheet.header) if name not in ids))
    columns: dict[str, list[Any]] = {}
    for index, (name, cells) in enumerate(zip(sheet.header, sheet.columns, strict=True)):
        if name in ids:
            columns[name] = [None if cell is None else str(as_id(cell)) for cell in cells]
        elif name:
            read = numbers_or_text(values[index])
            columns[name] = cells if any(isinstance(value, str) for value in read) else read
    return pd.DataFrame(columns)


# --------------------------------------------------------------------------------------------------
# Which file holds a table, and with which settings, once the overrides are laid over them.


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
    bases = [Path(), folder] if typed else [folder]
    paths = [base / name for base in bases for name in names]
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


# --------------------------------------------------------------------------------------------------
# A modeller's own keys and tables, under `[extra]` in `instance.toml`.


_PREFIX = "extra."


def read_extra(
    given: Any,
    overrides: Mapping[str, Any],
    folder: Path,
    ids: set[str],
    place: str,
    *,
    is_typed: bool,
) -> tuple[Extra, dict[str, Sheet], dict[str, Any]]:
    """The section with its `extra.NAME` overrides laid over it, and its tables' sheets and files.

    In its tables, the first column and those named in `ids` are text. If the whole section
    `is_typed` as an override, its files are looked for in the working folder first.
    """
    if not isinstance(given, Mapping):
        raise InputError(f"{place}: must be a section, such as [extra] followed by its keys.")
    typed = {k.removeprefix(_PREFIX): v for k, v in overrides.items() if k.startswith(_PREFIX)}
    changed = with_settings(given, typed)
    for name in changed.keys() - given.keys():
        if (meant := nearest(name, given.keys() - changed.keys(), 0.85)) and not name[-1].isdigit():
            raise InputError(
                f"the override 'extra.{name}': not known. Did you mean 'extra.{meant}'?"
            )
    changed = {name: _as_typed(name, value, given.get(name)) for name, value in changed.items()}
    values = {name: value for name, value in {**given, **changed}.items() if value is not None}
    files, sheets = TableFiles(folder, given, typed | (dict(given) if is_typed else {})), {}
    for name, value in values.items():
        where = f"the override 'extra.{name}'" if name in changed else f"{place}, '{name}'"
        if hasattr(Extra, name):
            raise InputError(f"{where}: that name is reserved. Choose another.")
        if isinstance(value, pd.DataFrame):
            sheets[name] = from_frame(_PREFIX + name, value)
        elif is_table(value):
            sheets[name] = files.open(name, value, None, where)
        else:
            values[name] = _storable(value, where)
    extra = Extra(values | free_tables(sheets, ids))
    return extra, _by_full_name(sheets), _by_full_name(files.opened)


def _by_full_name(values: Mapping[str, Any]) -> dict[str, Any]:
    return {_PREFIX + name: value for name, value in values.items()}


def _as_typed(name: str, value: Any, before: Any) -> Any:
    """An override's text, as the kind of value that it replaces."""
    read = value if isinstance(before, str) else typed_value(value)
    if isinstance(read, str) and isinstance(before, int | float | list):
        raise InputError(f"the override 'extra.{name}': {value!r} is not a value like {before!r}.")
    return read


def _storable(value: Any, where: str) -> Any:
    value = value.tolist() if isinstance(value, np.generic | np.ndarray) else value
    try:
        tomli_w.dumps({"value": value})
        json.dumps(value, allow_nan=False, default=str)
    except (TypeError, ValueError):
        kinds = "a finite number, text, true or false, a list of those, or a table"
        raise InputError(f"{where}: {value!r:.60} must be {kinds}.") from None
    return value


# --------------------------------------------------------------------------------------------------
# The instance's own keys and tables.


@runtime_checkable
class PyomoModel(Protocol):
    """A ConcreteModel or an AbstractModel, as it is known without importing Pyomo."""

    def create_instance(self) -> Any: ...


Source = StrPath | Instance | PyomoModel | Mapping[str, Any]
"""A folder, a file or a case's name; a model; or an instance's keys."""

CHANGED = "Changed from that source: "  # begins a line that overrides add to the opening comment

_HEADER = ("format", "problem", "extra")
_NUMBERED = ("col", "row", "year")  # the keys of built-in tables that are not text
_SCALE = re.compile(r"((?:extra\.)?[^.]+)\.scale\.(.+)")
_CASES = Path(__file__).parent / "cases"


@dataclass
class _Draft:
    """An instance's keys before validation."""

    values: dict[str, Any]
    origin: str = "the instance"
    folder: Path = field(default_factory=Path)
    name: str = "instance"
    about: str = ""
    notes: tuple[str, ...] = ()
    files: dict[str, Any] = field(default_factory=dict)  # the settings of tables already read
    clocked: frozenset[str] = frozenset()


def bundled_cases() -> dict[str, Path]:
    """The path of each bundled case's `instance.toml`, by the case's name."""
    return {path.parent.name: path for path in sorted(_CASES.glob("*/instance.toml"))}


def load_instance(
    source: Source,
    overrides: Mapping[str, Any],
    schema_of: Callable[[Any, str], type[Instance]],
    model: ModelFile | None = None,
) -> Instance:
    """Validate `source` with `overrides` laid over it. An override of None removes a key.

    `schema_of(problem, place)` gives the schema for the `problem` key, which was set at `place`.
    """
    if factors := {key: value for key, value in overrides.items() if _SCALE.fullmatch(key)}:
        others = {key: value for key, value in overrides.items() if key not in factors}
        return _scaled(load_instance(source, others, schema_of, model), factors, schema_of)
    draft = _open(source)

    def place(key: str) -> str:
        return f"the override '{key}'" if key in overrides else f"{draft.origin}, key '{key}'"

    of_extra = {key: value for key, value in overrides.items() if key.startswith("extra.")}
    overrides = {key: value for key, value in overrides.items() if key not in of_extra}
    files = TableFiles(draft.folder, draft.values | draft.files, overrides)
    overrides = with_settings(files.before, overrides)
    values = {key: v for key, v in {**draft.values, **overrides}.items() if v is not None}
    problem = values.pop("problem", None)
    _check_format(values.pop("format", None), place("format"))
    schema = schema_of(problem, place("problem"))

    def sheet(key: str) -> Sheet:
        if isinstance(given := values[key], pd.DataFrame):
            return from_frame(key, given)
        if isinstance(given, Sheet):  # some rows of a file, which messages then name
            return given
        return files.open(key, given, tables.get(key), place(key))

    tables, notes = schema._tables(), list(draft.notes)
    sheets = {key: sheet(key) for key in tables if key in values}
    is_section = schema is not FreeInstance or isinstance(values.get("extra", {}), Mapping)
    given = values.pop("extra", {}) if is_section else {}
    ids = {name for table in tables.values() for name in table.key if name not in _NUMBERED}
    extra, extra_sheets, extra_files = read_extra(
        given, of_extra, draft.folder, ids, place("extra"), is_typed="extra" in overrides
    )
    free_sheets = {}
    if schema is FreeInstance:
        values |= {key: free_value(values[key]) for key in overrides if key in values}
        free_sheets = {key: sheet(key) for key in values if is_table(values[key])}
        values |= free_tables(free_sheets) | {"problem": problem}
    else:
        values |= dict.fromkeys(overrides.keys() - {*values, *schema.model_fields, *_HEADER})
    for key in sheets:
        values[key], sheets[key] = read_table(sheets[key], tables[key])
        notes += sheets[key].notes

    def located(fault: Fault) -> str:
        if fault.table in sheets:
            return f"{sheets[fault.table].place(fault.position, fault.column)}: {fault.message}"
        row = "" if fault.position is None else f", index {fault.position}"
        in_own_table = f"the {fault.table} table{row}, column '{fault.column}'"
        return f"{in_own_table if fault.table else place(fault.column)}: {fault.message}"

    frames = {key: values[key] for key in sheets}
    if "distances" not in frames:
        refuse([located(fault) for fault in coordinate_faults(frames)])
    add_km(frames)
    instance = validated(schema, values, place)
    instance._model, instance._extra = model, extra
    refuse([located(fault) for fault in instance.cross_checks()])
    warnings = [*coordinate_warnings(instance._given()), *instance.plausibility_checks()]
    every_sheet = sheets | free_sheets | extra_sheets
    instance._check_notes = (*map(located, warnings), *_model_notes(instance, draft, every_sheet))
    instance._name, instance._notes = draft.name, (*dict.fromkeys(notes), *instance._check_notes)
    instance._folder = draft.folder.absolute()
    instance._files = {k: v for k, v in draft.files.items() if k not in overrides} | files.opened
    instance._files |= extra_files
    instance._clocked = draft.clocked.difference(overrides).union(
        key for key in sheets if sheets[key].has_clock_times
    )
    keys = [*overrides, *of_extra]
    changed = f"\n{CHANGED}{', '.join(keys)}." if keys else ""
    instance._about = draft.about and draft.about + changed
    return instance


class _Factor(Strict):
    factor: Number


def _scaled(
    instance: Instance, factors: Mapping[str, Any], schema_of: Callable[[Any, str], type[Instance]]
) -> Instance:
    """The instance with columns multiplied, by overrides such as `zones.scale.demand_kw=1.3`."""
    tables = {k: v.copy() for k, v in instance._given().items() if isinstance(v, pd.DataFrame)}
    changed, given = {}, {key: value for key, value in factors.items() if value is not None}
    for override, value in given.items():
        place, (key, column) = f"the override '{override}'", override.split(".scale.", 1)
        factor = validated(_Factor, {"factor": value}, lambda _, at=place: at).factor  # type: ignore[misc]
        if key not in tables:
            raise InputError(f"{place}: there is no table '{key}'. {suggest(key, tables)}")
        amounts = tables[key].select_dtypes("number").dropna(axis="columns", how="all")
        if column not in amounts:
            hint = suggest(column, map(str, amounts))
            raise InputError(f"{place}: {key} has no column of numbers '{column}'. {hint}")
        # Or 1.1 times 100 would not be a whole number.
        products = [float(f"{each * factor:.14g}") for each in amounts[column].astype(float)]
        tables[key][column] = products
        changed[key] = tables[key]
    try:
        scaled = load_instance(instance, changed, schema_of, instance._model)
    except InputError as error:
        raise InputError(f"With {', '.join(given)}, {error}") from None
    scaled._files, scaled._clocked = instance._files, instance._clocked
    return scaled


def _model_notes(instance: Instance, draft: _Draft, sheets: dict[str, Sheet]) -> Iterator[str]:
    """Warnings about what was written for a model file, and may have no effect."""
    if instance._model:
        tables = {key: table for key, table in instance._given().items() if key in sheets}
        yield from numbers_like_ids(tables, sheets, instance._tables())
        return
    if draft.name != "instance" and (beside := draft.folder / "model.py").is_file():
        yield f"{beside} is not used, as an instance never runs code. To use it: --model {beside}"
    if names := ", ".join(f"extra.{name}" for name in instance._extra):
        yield f"Without --model, nothing uses {names}."


def _check_format(version: Any, place: str) -> None:
    if version is None:
        raise InputError(f"{place}: missing. Add the line: format = {FORMAT}")
    if str(version) != str(FORMAT):
        raise InputError(
            f"{place}: this evplan reads format {FORMAT}, not {version!r}. "
            "Correct the line, or upgrade evplan."
        )


def _open(source: Source) -> _Draft:
    if isinstance(source, Instance):
        values = {
            "format": FORMAT,
            "problem": source.problem,
            "extra": source._extra,
            **dict(source),
        }
        return _Draft(
            values,
            folder=source._folder,
            name=source._name,
            about=source._about,
            notes=tuple(note for note in source._notes if note not in source._check_notes),
            files=source._files,
            clocked=source._clocked,
        )
    if isinstance(source, Mapping):
        return _Draft({"format": FORMAT, **source})
    if not isinstance(source, str | os.PathLike):
        kind = type(source).__name__
        raise InputError(f"An instance is a path, a case's name or a dict, not a {kind}.")
    path = _find(source)
    text = read_text(path)
    try:
        values = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        cure = "Each line reads key = value, with text in quotes."
        if "\\" in text:
            cure += " Write paths with / in place of \\."
        raise InputError(f"{path}: not valid TOML: {error}. {cure}") from None
    comment = takewhile(lambda line: line.startswith("#"), text.splitlines())
    about = "\n".join(line.lstrip("#").strip() for line in comment)
    name = path.resolve().parent.name if path.stem == "instance" else path.stem
    return _Draft(values, str(path), path.parent, name, about)


def _find(source: StrPath) -> Path:
    path, cases = Path(source), bundled_cases()
    for candidate in (path / "instance.toml", path):
        if os.path.isfile(candidate):  # noqa: PTH113 (never raises, whatever the text)
            return candidate
    if str(source) in cases:
        return cases[str(source)]
    if os.path.lexists(path):
        raise InputError(f"{path}: holds no instance.toml. `evplan init CASE DIR` writes one.")
    hint = suggest(str(source), cases)
    raise InputError(f"{source}: no such folder, file or bundled case. {hint}")


def checked_size(size: int | None, unit: str, *, default: int, least: int, most: int) -> int:
    """The size that a generator was asked for, or its default. One out of range is refused."""
    if size is not None and not least <= size <= most:
        raise InputError(f"size: give {least} to {most:,} {unit}, not {size:,}.")
    return default if size is None else size


def case_keys(name: str, schema: type[Instance]) -> dict[str, Any]:
    """A bundled case's keys, for those that a generator does not draw."""
    return dict(load_instance(name, {}, lambda *_: schema))
