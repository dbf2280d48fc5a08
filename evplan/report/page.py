"""report.html: one file that needs no network and runs no script."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from evplan.report.words import cells, figure, label, number, percent
from evplan.tables.display import Cells

_MOST_ROWS = 2000


def render(template: str, **values: Any) -> str:
    """Fill in one of the templates. Text is escaped, so a user's ids stay text."""
    pages = Environment(
        loader=PackageLoader("evplan.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    pages.filters |= {"figure": figure, "label": label, "number": number, "percent": percent}
    return pages.get_template(template).render(**values)


def page_table(
    frame: pd.DataFrame,
    heading: Callable[[str], str] = label,
    cells: Cells = cells,
    most_rows: int | None = None,
) -> dict[str, Any]:
    """A table as the templates take it. `heading` words a column's name, and `cells` its values."""
    shown = frame.head(most_rows or _MOST_ROWS)
    return {
        "columns": {name: pd.api.types.is_numeric_dtype(frame[name]) for name in frame},
        "headings": [heading(str(name)) for name in frame],
        "rows": list(zip(*(cells(shown[name]) for name in frame), strict=True)),
        "count": len(frame),
    }
