"""The instance of a problem that only a model file knows: any keys, and any tables."""

import tomllib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any, ClassVar

import pandas as pd
from pydantic import ConfigDict

from evplan.core import InputError, as_id
from evplan.instances.instance import Instance
from evplan.tables import Sheet, Table
from evplan.tables.numbers import numbers
from evplan.tables.reader import numbers_or_text, refuse_overlong
from evplan.tables.sheet import JSON_SUFFIXES


class FreeInstance(Instance):
    """An instance with no schema: each key is an attribute, and each table a DataFrame."""

    model_config: ClassVar[ConfigDict] = {**Instance.model_config, "extra": "allow"}

    problem: str  # type: ignore[misc]
    """The problem's name."""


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
