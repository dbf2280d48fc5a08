"""The instance of a problem that only a model file knows: any keys, and any tables."""

import re
import tomllib
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, ClassVar

import pandas as pd
from pydantic import ConfigDict

from evplan.core import InputError, as_id
from evplan.instances.instance import Instance
from evplan.tables import Sheet
from evplan.tables.numbers import numbers
from evplan.tables.reader import numbers_or_text, refuse_overlong
from evplan.tables.sheet import JSON_SUFFIXES

_LINK_WORDS = (
    "id", "from", "to", "origin", "destination", "source", "target", "tail", "head", "start", "end",
    "home", "parent", "i", "j", "u", "v",
)  # fmt: skip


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


def free_tables(
    sheets: dict[str, Sheet], ids: Iterable[str] = ()
) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """The tables, and any warnings. A first column, and any of that name or in `ids`, is text."""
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
    tables = {key: _frame(sheet, names) for key, sheet in sheets.items()}
    return tables, [
        f"{sheets[key].place(None, str(column))} was read as numbers, though each is an id in "
        f"{home}. Ids are text: if these are ids, use .astype(str) on them in the model file."
        for key, table in tables.items()
        for column in table.select_dtypes("number")
        if (home := _table_referred_to(table[column], tables, key))
    ]


def _table_referred_to(
    column: "pd.Series[Any]", tables: dict[str, pd.DataFrame], own: str
) -> str | None:
    """The table whose ids a column holds. Small counts look like ids, so its name must agree."""
    values = {as_id(value) for value in column.dropna()}
    words = set(re.findall(r"[^\W\d_]+", str(column.name).lower()))
    for key, table in tables.items():
        names = {key.lower(), str(table.columns[0]).lower(), *_LINK_WORDS}
        if key != own and values and words & names and values <= set(table.iloc[:, 0]):
            return key
    return None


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
