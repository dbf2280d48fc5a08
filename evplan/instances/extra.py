"""A modeller's own keys and tables, under `[extra]` in `instance.toml`."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

from evplan.core import InputError, nearest
from evplan.instances.free import free_tables, is_table, typed_value
from evplan.instances.instance import Extra
from evplan.instances.table_files import TableFiles, with_settings
from evplan.tables import Sheet, from_frame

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
