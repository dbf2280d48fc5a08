"""The lines of a comparison's and a sweep's figures."""

from collections import Counter
from textwrap import wrap
from typing import Any

from evplan.models.toolkit.drawing import SERIES

_COLOURS = SERIES[:6]  # yellow is too faint for a line, and black is for `exact`
_DASHES = ("-", "--", ":")
_LABEL_WIDTH = 36
_LONGEST_LABEL = 100


def line_styles(names: Any) -> dict[Any, dict[str, Any]]:
    """A colour and a dash pattern for each name, no two alike. `exact` is always solid black."""
    styles: dict[Any, dict[str, Any]] = {}
    for place, name in enumerate(dict.fromkeys(names)):
        turn, colour = divmod(place, len(_COLOURS))
        dots = turn - len(_DASHES) + 1  # after the plain patterns, a dash and ever more dots
        line = (0, (4, 1, *(1, 1) * dots)) if dots > 0 else _DASHES[turn]
        styles[name] = {"color": _COLOURS[colour], "linestyle": line}
    return styles | ({"exact": {"color": "black", "linestyle": "-"}} if "exact" in styles else {})


def line_labels(names: Any, width: int = _LABEL_WIDTH) -> dict[Any, str]:
    """A label for each name, wrapped to `width`, no two alike. A very long one loses its middle."""
    labels, times, half = {}, Counter[str](), _LONGEST_LABEL // 2
    for name in dict.fromkeys(names):
        text = "".join(letter if letter.isprintable() else " " for letter in str(name))
        if len(text) > _LONGEST_LABEL:
            text = f"{text[:half]}…{text[-half:]}"
        # Wrap after a comma where there is one, so that a parameter stays in one piece.
        text = "\n".join(wrap(text.replace(",", ", "), width))
        text = text.replace(", ", ",")
        times[text] += 1
        labels[name] = text if times[text] == 1 else f"{text} ({times[text]})"
    return labels


def plot_with_failures(axes: Any, x: Any, y: Any, height: float, **style: Any) -> None:
    """Plot y against x. A run without a plan gets a cross, at this share of the axes' height."""
    axes.plot(x, y, marker="o", markersize=4, **style)
    failed, frame = x[y.isna()], axes.get_xaxis_transform()
    axes.scatter(failed, [height] * len(failed), marker="x", color=style["color"], transform=frame)
