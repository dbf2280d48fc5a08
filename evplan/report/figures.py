"""The style of every figure, and figures as SVG."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Callable
from typing import Any

import matplotlib
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager
from matplotlib.ticker import ScalarFormatter

from evplan.models.toolkit.drawing import GREY

# Matplotlib's own font has no Chinese, so it falls back on whichever of these is installed.
_CHINESE = (
    "Noto Sans CJK SC",
    "Noto Sans CJK JP",
    "PingFang SC",
    "Microsoft YaHei",
    "WenQuanYi Micro Hei",
)

STYLE: Any = {
    "font.family": [
        "sans-serif",
        *(name for name in _CHINESE if name in fontManager.get_font_names()),
    ],
    "axes.edgecolor": GREY,
    "axes.formatter.limits": (-6, 12),
    "axes.formatter.useoffset": False,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10.5,
    "axes.titleweight": "bold",
    "font.size": 9.5,
    "legend.frameon": False,
    "text.parse_math": False,  # an id such as $x$ stays text
}

# Text stays text, so the browser's fonts draw it in any script. The salt makes ids repeatable.
_SVG = {"svg.fonttype": "none", "svg.hashsalt": "evplan"}


def styled(draw: Callable[[Figure], None], figure: Figure | None) -> Figure:
    """Draw in the house style, on `figure` or on a new pyplot figure."""
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure(layout="constrained")
    with matplotlib.rc_context(STYLE):
        draw(figure)
        _separate_thousands(figure)
    return figure


class _Separated(ScalarFormatter):
    """Matplotlib's own choice of decimals, with separators in the whole part."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return re.sub(r"(?<![.\d])\d{4,}", lambda n: f"{int(n[0]):,}", super().__call__(x, pos))


def _separate_thousands(figure: Figure) -> None:
    """On every axis of plain numbers, unless they are years."""
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            is_plain = type(axis.get_major_formatter()) is ScalarFormatter
            if is_plain and axis.get_label_text() != "year":
                axis.set_major_formatter(_Separated())


def thousands(axes: Axes) -> None:
    """Numbers with separators up the side, and with the decimals that the ticks need."""
    formatter = _Separated(useOffset=False)
    formatter.set_scientific(False)
    axes.yaxis.set_major_formatter(formatter)


def svg(draw: Callable[[Figure], object]) -> Markup:
    """An <svg> element. Matplotlib escapes the text in it."""
    out = io.StringIO()
    with matplotlib.rc_context(STYLE | _SVG), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # the browser will have it
        figure = Figure(layout="constrained")
        draw(figure)
        _separate_thousands(figure)
        nothing = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        figure.savefig(out, format="svg", dpi=160, metadata=nothing)
    text = out.getvalue()
    return Markup(text[text.index("<svg") :])
