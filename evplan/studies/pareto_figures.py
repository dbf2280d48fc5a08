"""A front's figure: a staircase for two objectives, and each pair in colour for three."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from evplan.models.toolkit.drawing import BLUE, PALE, RED, short

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_NUMBERED = 20
_BETTER = {"min": "less is better", "max": "more is better"}


def draw_front(
    senses: Mapping[str, str],
    labels: Sequence[str],
    knee: int | None,
    table: pd.DataFrame,
    figure: Figure,
) -> None:
    """Proven points are filled, the others are hollow, and the knee has a ring."""
    names = list(senses)
    titles = {
        n: f"{short(label)} ({_BETTER[senses[n]]})" for n, label in zip(names, labels, strict=True)
    }
    if len(names) == 2:
        figure.set_size_inches(9, 4.6)
        axes, (x, y) = figure.subplots(), names
        where: Any = "post" if senses[x] == "min" else "pre"
        axes.step(table[x], table[y], where=where, color=PALE, zorder=1)
        _points(axes, table, x, y, None, knee)
        axes.set(xlabel=titles[x], ylabel=titles[y])
    else:
        figure.set_size_inches(9, 4.2)
        for axes, turn in zip(figure.subplots(1, 3), range(3), strict=True):
            x, y, z = names[turn:] + names[:turn]
            colours = _points(axes, table, x, y, z, knee)
            figure.colorbar(
                colours, ax=axes, location="top", label=short(labels[turn - 1])
            ).locator = _few()
            axes.set(xlabel=titles[x], ylabel=titles[y])
            axes.xaxis.set_major_locator(_few())
    _key(figure, table["proven"], knee)


def _few() -> Any:
    from matplotlib.ticker import MaxNLocator

    return MaxNLocator(3)


def _points(
    axes: Axes, table: pd.DataFrame, x: str, y: str, z: str | None, knee: int | None
) -> Any:
    """Draw the points, in the colour of `z` if there is one. Returns the scale of those colours."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import to_rgba_array

    scale, size = ScalarMappable(cmap="viridis"), 36 if len(table) <= 60 else 14
    edges: Any = scale.to_rgba(table[z].to_numpy()) if z else to_rgba_array([BLUE] * len(table))
    faces = edges.copy()
    faces[~table["proven"].to_numpy(bool)] = 1.0
    axes.scatter(table[x], table[y], size, faces, edgecolors=edges, linewidths=0.9, zorder=2)
    if knee is not None:
        axes.scatter(table[x][knee], table[y][knee], 190, "none", edgecolors=RED, lw=1.5, zorder=3)
    for number, *at in table[["point", x, y]].to_numpy() if len(table) <= _MOST_NUMBERED else ():
        axes.annotate(f"{number:.0f}", tuple(at), (7, 6), textcoords="offset points", size=8.5)
    axes.margins(0.08)
    return scale


def _key(figure: Figure, proven: pd.Series[bool], knee: int | None) -> None:
    from matplotlib.lines import Line2D

    marks = {}
    if proven.any():
        marks["proven"] = Line2D([], [], ls="", marker="o", color=BLUE)
    if not proven.all():
        marks["not proven"] = Line2D([], [], ls="", marker="o", color=BLUE, mfc="white")
    if knee is not None:
        marks[f"knee, point {knee + 1}"] = Line2D(
            [], [], ls="", marker="o", ms=12, color=RED, mfc="none"
        )
    figure.legend(marks.values(), marks, loc="outside lower center", ncols=3)
