"""The report of one result, or of several side by side."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from evplan.api.sources import Provenance, provenance
from evplan.api.verdict import amount, answers, shortfall, why_it_stopped
from evplan.core.phrases import currency_of, in_unit, money, rough_money
from evplan.models.toolkit.drawing import BLUE, GREEN, GREY, ORANGE, RED, legend
from evplan.report import label, page_table, render, svg
from evplan.report.maps import map_data
from evplan.report.words import as_typed, figure, is_share, plain_cells

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from evplan.api.result import Result
    from evplan.instances import Instance


def result_page(groups: Sequence[Sequence[Result]]) -> str:
    """A section for each group: results of one instance, of which the first is shown in full."""
    sections = [_section(each) for each in groups]
    return render("report.html", sections=sections, has_maps=any(s["map"] for s in sections))


def _section(results: Sequence[Result]) -> dict[str, Any]:
    main = results[0]
    planned, view, sources = main.plan is not None, main._view, provenance(main.instance)
    other = main.baseline if main.baseline and main.baseline.objective is not None else None
    further = {} if main.plan is None else view.further_figures(main.plan)
    site_map = None if main.plan is None else view.site_map(main.plan)
    return {
        "main": main,
        "map": site_map and map_data(site_map, partial(plan_table, main)),
        "results": results,
        "sources": sources,
        "question": view.question,
        "objective_name": view.objective_name,
        "answers": answers(main),
        "amount": partial(amount, main),
        "measure": partial(_measure, main),
        "other": other,
        "terms": {**main.terms, **(other.terms if other else {})},
        "whole": sum(map(abs, main.terms.values())) or 1.0,
        "picture": planned and svg(main.plot),
        "figures": {caption: svg(draw) for caption, draw in further.items()},
        "tables": {name: plan_table(main, table) for name, table in main.tables.items()},
        "inputs": _inputs(main.instance, sources),
        "stop": why_it_stopped(main),
        "shortfalls": list(filter(None, (shortfall(each, main) for each in results[1:]))),
        "convergence": planned and svg(partial(draw_convergence, results)),
        "hash": main.instance._fingerprint(),
    }


def _measure(result: Result, name: str, value: float | None) -> str:
    if value is None:
        return ""
    if name in result._view.money_names:
        return (rough_money if result._view.money_is_rough else money)(
            value, currency_of(result.instance)
        )
    return f"{value:.1%}" if is_share(name, value) else figure(value)


def plan_table(result: Result, table: pd.DataFrame, most_rows: int | None = None) -> dict[str, Any]:
    """One of a result's tables, as the templates take it."""
    names, currency = result._view.money_names, currency_of(result.instance)
    return page_table(
        table,
        heading=lambda name: in_unit(label(name), currency * (name in names)),
        cells=lambda column: plain_cells(column, is_money=column.name in names),
        most_rows=most_rows,
    )


def _inputs(instance: Instance, sources: Provenance) -> list[tuple[str, str, str, str]]:
    """Each table and key: its name, its value, its source, and what it means."""
    meanings = {key: field.description for key, field in type(instance).model_fields.items()}
    source = dict.fromkeys(sources.assumed, "example") | dict.fromkeys(
        sources.forecasts, "forecast"
    )
    return [
        (key, as_typed(value), source.get(key, "yours"), meanings.get(key) or "")
        for key, value in instance._given().items()
        if key != "problem"
    ]


def draw_convergence(results: Sequence[Result], figure: Figure) -> None:
    """The best plan and the bound over time, for results of one instance."""
    figure.set_size_inches(9, 3)
    axes = figure.subplots()
    handles, labels = [], []
    for result, colour in zip(results, (BLUE, ORANGE, GREEN, RED), strict=False):
        trace, who = result.trace, f"{result.method}: " if len(results) > 1 else ""
        seconds, best, bound = trace["seconds"], trace["objective"], trace["bound"]
        if best.notna().any():
            handles += axes.step(
                seconds, best, "o-", where="post", color=colour, markevery=[-1], ms=4
            )
            labels.append(f"{who}best plan")
        if bound.notna().any():
            shade = colour if who else GREY
            handles += axes.step(seconds, bound, "--", where="post", color=shade, linewidth=1)
            labels.append(f"{who}bound")
        if not who:
            axes.fill_between(
                seconds, best, bound, step="post", color=colour, alpha=0.1, linewidth=0
            )
    view = results[0]._view
    name = in_unit(
        view.objective_name, currency_of(results[0].instance) if view.uses_currency else ""
    )
    axes.set(xlabel="seconds", ylabel=name, xlim=(0, None))
    legend(axes, handles, labels)
