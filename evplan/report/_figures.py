"""Figures of results, and their SVG."""

from __future__ import annotations

import io
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter

from evplan._errors import InputError
from evplan.models._style import BLUE, GREEN, GREY, ORANGE, RED, STYLE, legend

if TYPE_CHECKING:
    from evplan._result import Result

# Text stays text, so the browser's fonts draw it in any script. The salt makes ids repeatable.
_SVG = {"svg.fonttype": "none", "svg.hashsalt": "evplan"}


def plot_plan(result: Result, figure: Figure | None) -> Figure:
    if result.plan is None:
        raise InputError(f"There is no plan to draw: the status is {result.status}.")
    return styled(partial(result._problem().draw, result.plan), figure)


def styled(draw: Callable[[Figure], None], figure: Figure | None) -> Figure:
    """Draw in the house style, on `figure` or on a new pyplot figure."""
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure(layout="constrained")
    with matplotlib.rc_context(STYLE):
        draw(figure)
    return figure


def thousands(axes: Axes) -> None:
    """Whole numbers with separators up the side, unless the ticks need decimals to differ."""
    low, high = axes.get_ylim()
    if high - low > 20:
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))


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
    axes.set(xlabel="seconds", ylabel=results[0]._problem().objective_name, xlim=(0, None))
    thousands(axes)
    legend(axes, handles, labels)


def svg(draw: Callable[[Figure], object]) -> str:
    """An <svg> element. Matplotlib escapes the text in it."""
    out = io.StringIO()
    with matplotlib.rc_context(STYLE | _SVG), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # the browser will have it
        figure = Figure(layout="constrained")
        draw(figure)
        nothing = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        figure.savefig(out, format="svg", dpi=160, metadata=nothing)
    text = out.getvalue()
    return text[text.index("<svg") :]
