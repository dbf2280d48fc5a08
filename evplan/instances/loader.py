"""From a folder, a TOML file, a bundled case or a mapping to a validated instance."""

import os
import tomllib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import takewhile
from pathlib import Path
from typing import Any

import pandas as pd

from evplan.core import InputError, ModelFile, StrPath, read_text, refuse, suggest, validated
from evplan.instances.extra import read_extra
from evplan.instances.free import FreeInstance, free_tables, free_value, is_table, numbers_like_ids
from evplan.instances.instance import FORMAT, Instance
from evplan.instances.table_files import TableFiles, with_settings
from evplan.tables import Fault, Sheet, from_frame, read_table
from evplan.tables.coordinates import add_km
from evplan.tables.plausibility import coordinate_doubts, coordinate_faults

Source = StrPath | Instance | Mapping[str, Any]  # a folder, file or case's name; or the keys

CHANGED = "Changed from that source: "  # begins a line that overrides add to the opening comment

_HEADER = ("format", "problem", "extra")
_NUMBERED = ("col", "row", "year")  # the keys of built-in tables that are not text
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
    doubts = [*coordinate_doubts(instance._given()), *instance.doubts()]
    every_sheet = sheets | free_sheets | extra_sheets
    instance._check_notes = (*map(located, doubts), *_model_notes(instance, draft, every_sheet))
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
        cure += " Write paths with / in place of \\." * ("\\" in text)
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
