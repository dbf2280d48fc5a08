"""report.html: one file that needs no network and runs no script."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined, Template
from markupsafe import Markup

from evplan.report._figures import draw_convergence, plot_plan, svg
from evplan.report._words import cells, figure, label, number, percent, shortfall, verdict

if TYPE_CHECKING:
    from evplan._result import Result
    from evplan.studies._study import Study

_MOST_ROWS = 2000


def render(groups: Sequence[Sequence[Result]]) -> str:
    """A section for each group: results of one instance, of which the first is shown in full."""
    return _template("report.html").render(sections=[_section(each) for each in groups])


def render_study(study: Study) -> str:
    picture = study._draw and Markup(svg(study.plot))
    tables = {title: _table(table) for title, table in study._shown().items()}
    return _template("study.html").render(study=study, picture=picture, tables=tables)


def _template(name: str) -> Template:
    pages = Environment(
        loader=PackageLoader("evplan.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    pages.filters |= {"figure": figure, "label": label, "number": number, "percent": percent}
    return pages.get_template(name)


def _section(results: Sequence[Result]) -> dict[str, Any]:
    main = results[0]
    planned = main.plan is not None
    return {
        "main": main,
        "results": results,
        "name": main.instance._name,
        "about": main.instance._about,
        "hash": main.instance._fingerprint(),
        "keys": dict(main.instance.__repr_args__()),
        "question": main._problem().question,
        "verdict": verdict(main),
        "shortfalls": [shortfall(other, main) for other in results[1:]],
        "whole": sum(map(abs, main.terms.values())) or 1.0,
        "picture": planned and Markup(svg(partial(plot_plan, main))),
        "convergence": planned and Markup(svg(partial(draw_convergence, results))),
        "tables": {name: _table(table) for name, table in main.tables.items()},
    }


def _table(frame: pd.DataFrame) -> dict[str, Any]:
    shown = frame.head(_MOST_ROWS)
    return {
        "columns": {name: pd.api.types.is_numeric_dtype(frame[name]) for name in frame},
        "rows": list(zip(*(cells(shown[name]) for name in frame), strict=True)),
        "count": len(frame),
    }
