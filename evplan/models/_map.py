"""A map of zones, sites and the trips between them."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from evplan.models._score import Floats
from evplan.models._style import GREY, PALE

_MOST_LABELS = 20


def draw_map(
    axes: Axes,
    *,
    zones: Floats,
    weights: Floats,
    sites: Floats,
    trips: Sequence[tuple[int, int]],
    stations: Mapping[int, str],
    colour: str,
    widths: Floats | float = 0.8,
) -> None:
    """`weights`, from 0 to 1, size the zones. `trips` and `stations` name rows of points."""
    lines = [(zones[zone], sites[site]) for zone, site in trips]
    axes.add_collection(LineCollection(lines, colors=colour, linewidths=widths, alpha=0.6))
    if not np.array_equal(zones, sites):
        axes.scatter(
            sites[:, 0], sites[:, 1], s=22, marker="s", fc="white", ec="black", lw=0.7, zorder=2.5
        )
    size = 3 + min(130, 4000 / len(zones)) * weights
    axes.scatter(zones[:, 0], zones[:, 1], s=size, color=PALE, ec=GREY, lw=0.5, zorder=2)
    built, few = sites[list(stations)], len(stations) <= _MOST_LABELS
    axes.scatter(
        built[:, 0],
        built[:, 1],
        s=70 if few else 30,
        marker="s",
        color=colour,
        ec="white",
        zorder=3,
    )
    box = {"facecolor": "white", "alpha": 0.8, "edgecolor": "none", "pad": 1}
    for at, name in zip(built, stations.values() if few else (), strict=False):
        axes.annotate(name, at, (0, 8), textcoords="offset points", ha="center", size=8.5, bbox=box)
    # A square frame, or a city along one road would be drawn as a sliver.
    points = np.vstack([zones, sites])
    middle, half = (points.min(0) + points.max(0)) / 2, 0.58 * (np.ptp(points, axis=0).max() or 1)
    axes.set(xlim=(middle[0] - half, middle[0] + half), ylim=(middle[1] - half, middle[1] + half))
    axes.set(xlabel="km east", aspect="equal")
