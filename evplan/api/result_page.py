"""The report of one result, or of several side by side."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from evplan.api.verdict import shortfall, verdict
from evplan.models.drawing import BLUE, GREEN, GREY, ORANGE, RED, legend
from evplan.report import page_table, render, svg, thousands

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from evplan.api.result import Result


def result_page(groups: Sequence[Sequence[Result]]) -> str:
    """A section for each group: results of one instance, of which the first is shown in full."""
    return render("report.html", sections=[_section(each) for each in groups])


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
        "question": main._problem().view.question,
        "verdict": verdict(main),
        "shortfalls": [shortfall(other, main) for other in results[1:]],
        "whole": sum(map(abs, main.terms.values())) or 1.0,
        "picture": planned and svg(main.plot),
        "convergence": planned and svg(partial(draw_convergence, results)),
        "tables": {name: page_table(table) for name, table in main.tables.items()},
    }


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
    axes.set(xlabel="seconds", ylabel=results[0]._problem().view.objective_name, xlim=(0, None))
    thousands(axes)
    legend(axes, handles, labels)
