"""From a folder, a TOML file, a bundled case or a mapping to a validated instance."""

import os
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from itertools import takewhile
from pathlib import Path
from typing import Any

from evplan._errors import InputError, refuse, suggest
from evplan._files import StrPath, read_text
from evplan.instances._free import FreeInstance, free_tables, free_value, is_table
from evplan.instances._model_file import ModelFile
from evplan.instances._schema import FORMAT, Instance
from evplan.instances._tables import Sheet, open_sheet, read_table
from evplan.instances._validation import validated

Source = StrPath | Instance | Mapping[str, Any]

_HEADER = ("format", "problem")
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


def bundled_cases() -> dict[str, Path]:
    return {path.parent.name: path for path in sorted(_CASES.glob("*/instance.toml"))}


def load_instance(
    source: Source,
    overrides: Mapping[str, Any],
    schemas: Mapping[str, type[Instance]],
    model: ModelFile | None = None,
) -> Instance:
    """Validate `source` with `overrides` laid over it. An override of None removes a key."""
    draft = _open(source)
    model = model or (source._model if isinstance(source, Instance) else None)

    def place(key: str) -> str:
        return f"the override '{key}'" if key in overrides else f"{draft.origin}, key '{key}'"

    values = {
        key: value for key, value in {**draft.values, **overrides}.items() if value is not None
    }
    problem = values.pop("problem", None)
    if isinstance(problem, str) and model and model.function("build"):
        schemas = {problem: FreeInstance, **schemas}
    schema = _choose_schema(values.pop("format", None), problem, schemas, place)

    def sheet(key: str) -> Sheet:
        given = values[key]
        if isinstance(given, str | os.PathLike):
            # An override is typed in the working folder; a bare name may also mean a neighbour.
            beside = draft.folder / given
            typed = key in overrides and (os.path.lexists(given) or not os.path.lexists(beside))
            given = given if typed else beside
        return open_sheet(key, given, place(key))

    tables, notes = schema._tables(), list(draft.notes)
    sheets = {key: sheet(key) for key in tables if key in values}
    if schema is FreeInstance:
        values |= {key: free_value(values[key]) for key in overrides if key in values}
        values |= free_tables({key: sheet(key) for key in values if is_table(values[key])})
        values["problem"] = problem
    else:
        values |= dict.fromkeys(overrides.keys() - {*values, *schema.model_fields, *_HEADER})
    for key in sheets:
        values[key], found = read_table(sheets[key], tables[key])
        notes += found

    instance = validated(schema, values, place)
    instance._model = model
    refuse(
        [
            f"{sheets[f.table].place(f.position, f.column) if f.table else place(f.column)}: "
            + f.message
            for f in instance._faults()
        ]
    )
    instance._name, instance._notes = draft.name, tuple(dict.fromkeys(notes))
    changed = f"\nChanged from that source: {', '.join(overrides)}." if overrides else ""
    instance._about = draft.about and draft.about + changed
    return instance


def _choose_schema(
    version: Any, problem: Any, schemas: Mapping[str, type[Instance]], place: Callable[[str], str]
) -> type[Instance]:
    if version is None:
        raise InputError(f"{place('format')}: missing. Add the line: format = {FORMAT}")
    if str(version) != str(FORMAT):
        raise InputError(
            f"{place('format')}: this evplan reads format {FORMAT}, not {version!r}. "
            "Correct the line, or upgrade evplan."
        )
    if not isinstance(problem, str) or problem not in schemas:
        fault = "missing" if problem is None else f"{problem!r} is not known"
        raise InputError(
            f"{place('problem')}: {fault}. {suggest(str(problem), schemas)} "
            "A problem of your own needs --model."
        )
    return schemas[problem]


def _open(source: Source) -> _Draft:
    if isinstance(source, Instance):
        values = {"format": FORMAT, "problem": source.problem, **dict(source)}
        return _Draft(values, name=source._name, about=source._about, notes=source._notes)
    if isinstance(source, Mapping):
        return _Draft({"format": FORMAT, **source})
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"An instance is a path, a case's name or a dict, not a {type(source).__name__}."
        )
    path = _find(source)
    text = read_text(path)
    try:
        values = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path}: not valid TOML: {error}. Each line reads key = value, with text in quotes."
        ) from None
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
    raise InputError(
        f"{source}: no such folder, file or bundled case. {suggest(str(source), cases)}"
    )
