"""What an import or a forecast assumed, which its table carries in a column named `assumed`.

A cell holds phrases between semicolons, such as `forecast; battery_kwh = 61`. A column goes
wherever its table does: into a spreadsheet, a DataFrame or a saved instance.
"""

import re
from collections.abc import Iterator
from typing import Any

import pandas as pd

from evplan.tables import Fault

COLUMN, FORECAST = "assumed", "forecast"
_VALUE = re.compile(r"(\w+) = (\d+(?:\.\d+)?(?:e[+-]?\d+)?)")
_ALIKE = 1.25  # values that differ by a smaller factor agree, which allows for charging losses


def assumptions_of(table: pd.DataFrame) -> list[str]:
    """Each phrase once."""
    cells = list(table[COLUMN].dropna().astype(str).unique()) if COLUMN in table else []
    phrases = (phrase.strip() for cell in cells for phrase in cell.split(";"))
    return list(dict.fromkeys(filter(None, phrases)))


def disagreements(name: str, table: pd.DataFrame, instance: Any, cure: str) -> Iterator[Fault]:
    """Where a table was made with another value of one of the instance's keys."""
    for match in filter(None, map(_VALUE.fullmatch, assumptions_of(table))):
        key, assumed, own = match[1], float(match[2]), getattr(instance, match[1], None)
        if isinstance(own, int | float) and max(own, assumed) > _ALIKE * min(own, assumed):
            fault = f"the table was made for {key} = {assumed:g}, but the instance has {own:.4g}."
            yield Fault(name, None, COLUMN, f"{fault} {cure}")
