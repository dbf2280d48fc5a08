"""What a notebook shows of an instance, a result or a study: a heading, sentences and tables.

It is here, below `report`, because an instance needs it too. The HTML lands in someone else's page,
so it has no style sheet, script, id or colour: it takes the notebook's theme, light or dark.
"""

from collections.abc import Callable, Iterable, Mapping
from html import escape
from typing import Any

import pandas as pd

_MOST_ROWS = 20
_MOST_COLUMNS = 20
_LONGEST_TEXT = 600
_FLOWING = "display: flex; flex-wrap: wrap; gap: 0 2em; margin: 0.5em 0; font-family: monospace"
_NO_MATHS = "tex2jax_ignore mathjax_ignore"  # or a notebook would typeset the id $x$

Cells = Callable[["pd.Series[Any]"], list[str]]


def _as_given(column: "pd.Series[Any]") -> list[str]:
    text = column.map(lambda value: f"{value:.10g}" if isinstance(value, float) else str(value))
    return text.mask(column.isna(), "").tolist()


def notebook_html(
    title: str,
    sentences: Iterable[str],
    table: pd.DataFrame | None = None,
    *,
    folded: Mapping[str, pd.DataFrame],
    keys: Mapping[str, Any] | None = None,
    heading: Callable[[str], str] = str,
    cells: Cells = _as_given,
) -> str:
    """HTML for `_repr_html_`. `table` is in view, and each of `folded` opens on a click.

    `keys` are listed with their values. `heading` words a column's name, and `cells` its values.
    All text is escaped.
    """
    parts = [f"<strong>{_text(title)}</strong>"]
    parts += [
        f'<div style="margin: 0.2em 0; max-width: 60em">{_text(each)}</div>'
        for each in sentences
        if each
    ]
    if keys:
        pairs = (f"<span>{_text(f'{key} = {value}')}</span>" for key, value in keys.items())
        parts.append(f'<div style="{_FLOWING}">{" ".join(pairs)}</div>')
    if table is not None:
        parts.append(_table(table, heading, cells))
    for name, each in folded.items():
        noun = "row" if len(each) == 1 else "rows"
        summary = f"{_text(name)} ({len(each):,} {noun})"
        parts.append(
            f'<details><summary style="cursor: pointer">{summary}</summary>'
            f"{_table(each, heading, cells)}</details>"
        )
    return f'<div class="{_NO_MATHS}">{"".join(parts)}</div>'


def _table(table: pd.DataFrame, heading: Callable[[str], str], cells: Cells) -> str:
    shown, columns = table.iloc[:_MOST_ROWS, :_MOST_COLUMNS], []
    for name, column in shown.items():
        is_number = pd.api.types.is_numeric_dtype(column)
        style = f'style="text-align: {"right" if is_number else "left"}"'
        head = f"<th {style}>{_text(heading(str(name)))}</th>"
        columns.append([head, *(f"<td {style}>{_text(cell)}</td>" for cell in cells(column))])
    rows = [f"<tr>{''.join(row)}</tr>" for row in zip(*columns, strict=True)]
    cuts = [
        f'<div style="opacity: 0.75">The first {few} of {count:,} {what}.</div>'
        for few, count, what in zip(shown.shape, table.shape, ("rows", "columns"), strict=True)
        if few < count
    ]
    return (
        '<div style="overflow-x: auto"><table style="margin: 0.5em 0">'
        f"<thead>{''.join(rows[:1])}</thead><tbody>{''.join(rows[1:])}</tbody>"
        f"</table></div>{''.join(cuts)}"
    )


def _text(text: str) -> str:
    return escape(text if len(text) <= _LONGEST_TEXT else text[: _LONGEST_TEXT - 1] + "…")
