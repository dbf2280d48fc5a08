"""What every problem's picture shares."""

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.font_manager import fontManager

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED = "#0072b2", "#e69f00", "#009e73", "#d55e00"
SERIES = (RED, ORANGE, GREEN, BLUE, "#cc79a7", "#56b4e9", "#f0e442", "#000000")
GREY, PALE = "#6b7280", "#d9dde3"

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

_LONGEST_LABEL = 24


def short(text: str) -> str:
    """A user's id, as a label that cannot crowd out the picture."""
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 1] + "…"


def legend(axes: Axes, handles: Sequence[Any], labels: Sequence[str]) -> None:
    """A legend to the right of the axes, where it hides nothing."""
    axes.legend(handles, labels, loc="upper left", bbox_to_anchor=(1.0, 1.0))
