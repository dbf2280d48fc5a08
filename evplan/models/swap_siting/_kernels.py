"""The search's sequential loops, compiled. Importing this module imports numba.

`points` is [plan, station, (col, row)] within the bounding box.
"""

import numpy as np

from evplan.models._compiled import compiled
from evplan.models._score import Floats, Ints


@compiled("i8[:](i8[:, :, :], i8[:], i8[:, :])")
def covered(points: Ints, half_widths: Ints, cells_before: Ints) -> Ints:
    """Cells reached, as a union of intervals in each column. `cells_before` is [col, row]."""
    radius, (cols, edges) = len(half_widths) // 2, cells_before.shape
    totals = np.zeros(len(points), np.int64)
    starts, stops = np.empty((2, cols, points.shape[1]), np.int64)
    counts = np.zeros(cols, np.int64)
    for plan in range(len(points)):
        for station in range(points.shape[1]):
            x, y = points[plan, station, 0], points[plan, station, 1]
            for col in range(max(x - radius, 0), min(x + radius + 1, cols)):
                half = half_widths[col - x + radius]
                start, at = max(y - half, 0), counts[col]
                while at and starts[col, at - 1] > start:  # keep the column's intervals sorted
                    starts[col, at], stops[col, at] = starts[col, at - 1], stops[col, at - 1]
                    at -= 1
                starts[col, at], stops[col, at] = start, min(y + half + 1, edges - 1)
                counts[col] += 1
        for col in range(cols):
            done = 0
            for at in range(counts[col]):
                if stops[col, at] > done:
                    first, done = max(starts[col, at], done), stops[col, at]
                    totals[plan] += cells_before[col, done] - cells_before[col, first]
            counts[col] = 0
    return totals


@compiled("f8[:, :](i8[:, :, :], f8[:, ::1], f8[:, ::1], f8)")
def market_shares(points: Ints, pull: Floats, traffic: Floats, outside: float) -> Floats:
    """[plan, station]. `pull` is a window about a station, and `traffic` a map."""
    (cols, rows), across, along = traffic.shape, pull.shape[0] // 2, pull.shape[1] // 2
    shares, rivals = np.zeros(points.shape[:2]), np.full(traffic.shape, outside + 1e-300)
    for plan in range(len(points)):
        for stage in range(3):  # add up the pulls, divide each cell, and clear
            for station in range(points.shape[1]):
                x, y = points[plan, station, 0], points[plan, station, 1]
                low, high = max(y - along, 0), min(y + along + 1, rows)
                for col in range(max(x - across, 0), min(x + across + 1, cols)):
                    own = pull[col - x + across, low - y + along : high - y + along]
                    total, here = rivals[col, low:high], traffic[col, low:high]
                    if stage == 0:
                        for i in range(high - low):
                            total[i] += own[i]
                    elif stage == 1:
                        won = 0.0
                        for i in range(high - low):
                            won += here[i] * own[i] / total[i]
                        shares[plan, station] += won
                    else:
                        total[:] = outside + 1e-300
    return shares


@compiled("f8[:, :](i8[:, :, :], f8)")
def crowding(points: Ints, spacing: float) -> Floats:
    """[plan, station]: how far it is inside the spacing of earlier stations, as a share."""
    short = np.zeros(points.shape[:2])
    for plan in range(len(points)):
        for a in range(points.shape[1]):
            for b in range(a):
                dx, dy = (
                    points[plan, a, 0] - points[plan, b, 0],
                    points[plan, a, 1] - points[plan, b, 1],
                )
                if dx * dx + dy * dy < spacing * spacing:
                    short[plan, a] += 1.01 - np.sqrt(dx * dx + dy * dy) / spacing
    return short
