"""The lines of a comparison's and a sweep's figures."""

from itertools import cycle, product
from typing import Any

from evplan.models.drawing import SERIES


def line_styles(names: Any) -> dict[Any, dict[str, Any]]:
    """A colour and a dash pattern for each name. `exact` is always solid black."""
    looks = cycle(product(("-", "--", ":"), SERIES[:6]))
    styles = {
        name: {"color": colour, "linestyle": line}
        for name, (line, colour) in zip(dict.fromkeys(names), looks, strict=False)
    }
    return styles | ({"exact": {"color": "black", "linestyle": "-"}} if "exact" in styles else {})


def plot_with_failures(axes: Any, x: Any, y: Any, height: float, **style: Any) -> None:
    """Plot y against x. A run without a plan gets a cross, at this share of the axes' height."""
    axes.plot(x, y, marker="o", markersize=4, **style)
    failed, frame = x[y.isna()], axes.get_xaxis_transform()
    axes.scatter(failed, [height] * len(failed), marker="x", color=style["color"], transform=frame)
