"""Labels on a map that keep clear of each other. Importing this module imports Matplotlib."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.transforms import Bbox

_MARK = 4.5  # points from the middle of a station's mark to its edge
_GAPS = (1, 10, 22, 36)  # points between the mark and its label, from the best
_WAYS = np.array([(0, 1), (1, 0), (-1, 0), (0, -1), (1, 1), (-1, 1), (1, -1), (-1, -1)])


class Labels(Artist):
    """Places the labels whenever the figure is drawn, as only then is the map's size known.

    Each takes the nearest free spot, with a line to it if that is far. One with no spot is hidden.
    """

    zorder = 4.5  # so that it is drawn just before its labels

    def __init__(self, axes: Axes, texts: Mapping[tuple[float, ...], str]) -> None:
        super().__init__()
        self._points = np.array(list(texts)).reshape(-1, 2)
        style: Any = {
            "bbox": {"facecolor": "white", "alpha": 0.8, "edgecolor": "none", "pad": 0.6},
            "arrowprops": {"arrowstyle": "-", "linewidth": 0.5, "shrinkA": 0, "shrinkB": 3},
            "textcoords": "offset points",
            "ha": "center",
            "va": "center",
            "size": 8,
            "zorder": 5,
            "in_layout": False,
        }
        self._labels = [
            axes.annotate(text, (x, y), (0, 0), **style) for (x, y), text in texts.items() if text
        ]
        self.set_in_layout(False)
        axes.add_artist(self)

    def draw(self, renderer: Any) -> None:
        axes: Any = self.axes
        point = renderer.points_to_pixels(1)
        marks = axes.transData.transform(self._points)
        taken = [Bbox([at - _MARK * point, at + _MARK * point]) for at in marks]
        for label in self._labels:
            at, font = axes.transData.transform(label.xy), label.get_fontproperties()
            width = renderer.get_text_width_height_descent(label.get_text(), font, False)[0]
            half = np.array([width / 2 + point, (font.get_size_in_points() / 2 + 1) * point])
            label.set_visible(False)
            for gap, way in ((gap, way) for gap in _GAPS for way in _WAYS):
                offset = way * (half + (_MARK + gap / np.hypot(*way)) * point)
                box = Bbox([at + offset - half, at + offset + half])
                is_inside = axes.bbox.contains(*box.min) and axes.bbox.contains(*box.max)
                if is_inside and not box.count_overlaps(taken):
                    taken.append(box)
                    label.xyann = tuple(offset / point)
                    label.set_visible(True)
                    assert label.arrow_patch is not None
                    label.arrow_patch.set_visible(gap > _GAPS[0])
                    break
