"""The instance of a problem that only a model file knows: any keys, and any tables."""

from typing import Any, ClassVar

import pandas as pd
from pydantic import ConfigDict

from evplan._errors import InputError
from evplan.instances._schema import Instance
from evplan.instances._tables import Sheet, numbers_or_text


class FreeInstance(Instance):
    model_config: ClassVar[ConfigDict] = {**Instance.model_config, "extra": "allow"}

    problem: str  # type: ignore[misc]
    """The problem's name."""


def is_table(value: Any) -> bool:
    return isinstance(value, pd.DataFrame) or str(value).lower().endswith(".csv")


def free_value(value: Any) -> Any:
    """`--set` gives text, where the TOML file would have given a number."""
    return numbers_or_text([value])[0] if isinstance(value, str) else value


def free_tables(sheets: dict[str, Sheet]) -> dict[str, pd.DataFrame]:
    """A table's first column is its id. Ids are text, in whichever table they appear."""
    for sheet in (sheet for sheet in sheets.values() if not sheet.rows):
        raise InputError(f"{sheet.source}: the table is empty. Give a header and at least one row.")
    ids = {sheet.header[0] for sheet in sheets.values()}
    tables = {}
    for key, sheet in sheets.items():
        columns = {
            name: [row[i] for row in sheet.rows] for i, name in enumerate(sheet.header) if name
        }
        tables[key] = pd.DataFrame(
            {
                n: [str(c) for c in cells] if n in ids else numbers_or_text(cells)
                for n, cells in columns.items()
            }
        )
    return tables
