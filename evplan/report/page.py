"""report.html: one file that needs no network. Only a map runs a script."""

from __future__ import annotations

import base64
import hashlib
from collections.abc import Callable
from importlib.resources import files
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from evplan.report.words import cells, figure, label, number, percent
from evplan.tables.display import Cells

_MOST_ROWS = 2000


def render(template: str, *, has_maps: bool = False, **values: Any) -> str:
    """Fill in one of the templates. Text is escaped, so a user's ids stay text."""
    pages = Environment(
        loader=PackageLoader("evplan.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    pages.filters |= {"figure": figure, "label": label, "number": number, "percent": percent}
    return pages.get_template(template).render(maps=_map_code() if has_maps else None, **values)


def _map_code() -> dict[str, str]:
    """The script and the style of a map, and the hash by which the page allows the script."""
    folder = files("evplan.report") / "templates"
    script, style = (
        "\n".join(
            (folder / f"{name}.{kind}").read_text("utf-8") for name in ("leaflet/leaflet", "map")
        )
        for kind in ("js", "css")
    )
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return {"script": Markup(script), "style": Markup(style), "hash": Markup(digest)}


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
