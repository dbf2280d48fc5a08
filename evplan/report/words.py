"""Numbers and tables as text, for the terminal and the page alike."""

from __future__ import annotations

import math
import re
from typing import Any

import pandas as pd

from evplan.core import OPTIMAL_GAP
from evplan.core.phrases import counted

_UNITS = {"km": "km", "kw": "kW", "kwh": "kWh", "min": "min", "pu": "pu", "s": "s", "percent": "%"}
_WORDS = {"pv": "PV", "p95": "95th-percentile", "soc": "state of charge"}
_HEADINGS = {
    "share_of_fleet": "share of the regional fleet",
    "demand_coverage": "coverage of demand",
    "payback_years": "payback (years)",
}
_AS_THEY_ARE = ("year", "value", "limit")  # the last two mix units, such as kW and per unit
_SHARES = re.compile(r"(share|chance)_.*|soc|(demand_)?coverage|headroom_used|replayed_service")
_LATEX = str.maketrans(
    {
        **{sign: "\\" + sign for sign in "&%$#_{}"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "`": r"\textasciigrave{}",
    }
)


def number(value: float | None, beside: float = 0.0) -> str:
    """Two decimals if it, or the total that it stands `beside`, is large; otherwise four."""
    if value is None or math.isnan(value):
        return "none"
    return f"{value:,.2f}" if max(abs(value), abs(beside)) >= 1000 else f"{value:.4f}"


def figure(value: float) -> str:
    """Any other number, to about four digits."""
    return f"{value:,.0f}" if abs(value) >= 999.95 else f"{value:.4g}"


def cells(column: pd.Series[Any]) -> list[str]:
    """A column's text, with the decimals that its largest number needs, or a far smaller one's."""
    if isinstance(column.dtype, pd.BooleanDtype):
        return ["" if pd.isna(value) else "yes" if value else "no" for value in column]
    if not pd.api.types.is_numeric_dtype(column):
        return ["" if pd.isna(value) else str(value) for value in column]
    whole, largest = (column.dropna() % 1 == 0).all(), column.abs().max()
    comma = "" if column.name == "year" else ","

    def text(value: float) -> str:
        size = abs(value) if largest >= 1e5 and value else largest
        return f"{value:{comma}.{0 if whole or size >= 1e4 else 2 if size >= 100 else 4}f}"

    return ["" if pd.isna(value) else text(value) for value in column]


def plain_cells(column: pd.Series[Any], is_money: bool = False) -> list[str]:
    """As `cells`, for a reader who is no analyst: shares in per cent, and no idle decimals."""
    if not pd.api.types.is_float_dtype(column) or not (size := column.abs().dropna()).any():
        return cells(column)
    if column.name in ("lon", "lat"):
        return ["" if pd.isna(value) else f"{value:.5f}" for value in column]
    if all(is_share(str(column.name), each) for each in (column.min(), column.max())):
        return ["" if pd.isna(value) else f"{value:.1%}" for value in column]
    if not math.isfinite(size.max()) or size.max() >= 1e4 or column.name in _AS_THEY_ARE:
        return cells(column)
    most = max(2 - math.floor(math.log10(size.max())), 1)
    if is_money:
        most = most + 2 if size.max() < 10 else max(most, 2)
    most = min(most, 6)
    fewest = next(n for n in range(most + 1) if (size.round(n) == size.round(most)).all())
    decimals = max(fewest, 2) if is_money and fewest else fewest
    return ["" if pd.isna(x) else f"{round(x, decimals) + 0.0:,.{decimals}f}" for x in column]


def is_share(name: str, value: float = 0) -> bool:
    """Whether a column or a measure of this name, with this value, reads best in per cent."""
    return name == "share_of_fleet" or (bool(_SHARES.fullmatch(name)) and 0 <= value <= 1)


def as_typed(value: Any) -> str:
    """A key's value with all its digits, or a table's size."""
    if isinstance(value, pd.DataFrame):
        return counted(len(value), "row")
    if isinstance(value, list):
        return ", ".join(map(str, value))
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return f"{value:,.15g}" if is_number else str(value)


def _as_text(table: pd.DataFrame) -> pd.DataFrame:
    """The cells under their headings, of which two may read the same."""
    text = pd.DataFrame({name: cells(table[name]) for name in table})
    return text.rename(columns=lambda name: label(str(name)))


def table_text(table: pd.DataFrame) -> str:
    """For a terminal. A table with few rows and many columns is turned on its side."""
    text = _as_text(table)
    if "claim" in table:  # sentences, which no row of a terminal would hold
        rows = (
            [f"  {name}: {cell}" for name, cell in row.items() if cell]
            for _, row in text.iterrows()
        )
        return "\n\n".join("\n".join(row) for row in rows) + "\n"
    if len(table) <= 5 < len(table.columns):
        return text.T.to_string(header=False)
    return text.to_string(index=False)


def table_latex(table: pd.DataFrame) -> str:
    """A booktabs table."""
    text = _as_text(table).map(_latex).rename(columns=_latex)
    align = "".join("r" if pd.api.types.is_numeric_dtype(table[name]) else "l" for name in table)
    return text.to_latex(index=False, escape=False, column_format=align)


def _latex(text: str) -> str:
    """Text that LaTeX prints as it is, on one line."""
    text = re.sub(r"[\x00-\x1f\x7f]+", " ", text).translate(_LATEX)
    text = re.sub(r"(-(?=-)|'(?=')|,(?=,))", r"\1{}", text)  # or the pair becomes one sign
    # The end of the row before would take a bracket or a star for its own argument.
    return "{}" + text if text.lstrip().startswith(("[", "*")) else text


def percent(gap: float | None) -> str:
    """A gap, rounded up so that it stays a guarantee."""
    if gap is None:
        return "unknown"
    if gap <= OPTIMAL_GAP:
        return "0%"
    decimals = max(0, 1 - math.floor(math.log10(100 * gap)))
    return f"{math.ceil(100 * gap * 10**decimals - 1e-9) / 10**decimals:,.{decimals}f}%"


def label(name: str) -> str:
    """A column's or term's name as a heading: energy_kwh is energy (kWh)."""
    if name in _HEADINGS:
        return _HEADINGS[name]
    words, _, last = name.rpartition("_")
    text = f"{words} ({_UNITS[last]})" if words and last in _UNITS else name
    return " ".join(_WORDS.get(word, word) for word in text.replace("_", " ").split())


def records(table: pd.DataFrame) -> list[dict[Any, Any]]:
    """Rows for JSON, with null for what is missing."""
    return table.astype(object).where(table.notna(), None).to_dict("records")
