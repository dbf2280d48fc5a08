"""The search's sequential loops, compiled. Importing this module imports numba.

`points` is [plan, station, (col, row)] within the bounding box.
"""

import numpy as np

from evplan.core import Floats, Ints
from evplan.models.toolkit.compiling import compiled


@compiled("i8[:](i8[:, :, :], i8[::1], i8[:, ::1])")
def covered(points: Ints, half_widths: Ints, cells_before: Ints) -> Ints:
    """Cells reached, as a union of intervals in each column. `cells_before` is [col, row].

    Take the stations by row. If a later one's interval starts lower, it holds the earlier one,
    which may as well start there too. So the starts rise, and no column needs sorting.
    """
    radius, (cols, edges), stations = len(half_widths) // 2, cells_before.shape, points.shape[1]
    totals, by_row = np.zeros(len(points), np.int64), np.empty((stations, 2), np.int64)
    starts, edge = np.empty((stations, cols), np.int64), np.empty(cols, np.int64)
    for plan in range(len(points)):
        for station in range(stations):
            at, x, y = station, points[plan, station, 0], points[plan, station, 1]
            while at and by_row[at - 1, 1] > y:
                by_row[at, 0], by_row[at, 1], at = by_row[at - 1, 0], by_row[at - 1, 1], at - 1
            by_row[at, 0], by_row[at, 1] = x, y
        edge[:] = edges
        for station in range(stations - 1, -1, -1):
            x, y = by_row[station, 0], by_row[station, 1]
            left, right = max(x - radius, 0), min(x + radius + 1, cols)
            half, low, start = half_widths[left - x + radius :], edge[left:], starts[station]
            for i in range(right - left):
                start[i] = low[i] = min(low[i], y - half[i])
        edge[:], total = 0, 0
        for station in range(stations):
            x, y = by_row[station, 0], by_row[station, 1]
            left, right = max(x - radius, 0), min(x + radius + 1, cols)
            half, done, start = half_widths[left - x + radius :], edge[left:], starts[station]
            before = cells_before[left:]
            for i in range(right - left):
                first = max(start[i], done[i])
                done[i] = max(min(y + half[i] + 1, edges - 1), first)
                total += before[i, np.uint64(done[i])] - before[i, np.uint64(first)]
        totals[plan] = total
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


@compiled("f8[:, :](i8[:, :, :], f8[:, ::1], f8[:, ::1], f8)")
def market_shares_of_moves(points: Ints, pull: Floats, traffic: Floats, outside: float) -> Floats:
    """`market_shares` for plans that differ only in their last station, and several times quicker.

    The other stations' shares are found once. The last one changes them only within its window.
    """
    (cols, rows), across, along = traffic.shape, pull.shape[0] // 2, pull.shape[1] // 2
    last, shares = points.shape[1] - 1, np.zeros(points.shape[:2])
    rivals = np.full(traffic.shape, outside + 1e-300)
    for station in range(last):
        x, y = points[0, station, 0], points[0, station, 1]
        low, high = max(y - along, 0), min(y + along + 1, rows)
        for col in range(max(x - across, 0), min(x + across + 1, cols)):
            own, total = pull[col - x + across, low - y + along :], rivals[col, low:]
            for i in range(high - low):
                total[i] += own[i]
    per_pull, lost = traffic / rivals, np.empty(rows)
    for station in range(last):
        x, y, won = points[0, station, 0], points[0, station, 1], 0.0
        low, high = max(y - along, 0), min(y + along + 1, rows)
        for col in range(max(x - across, 0), min(x + across + 1, cols)):
            own, before = pull[col - x + across, low - y + along :], per_pull[col, low:]
            for i in range(high - low):
                won += own[i] * before[i]
        shares[:, station] = won
    for plan in range(len(points)):
        x, y = points[plan, last, 0], points[plan, last, 1]
        low, high = max(y - along, 0), min(y + along + 1, rows)
        for col in range(max(x - across, 0), min(x + across + 1, cols)):
            own, total = pull[col - x + across, low - y + along :], rivals[col, low:]
            before, change, won = per_pull[col, low:], lost[low:], 0.0
            for i in range(high - low):
                taken = own[i] / (total[i] + own[i])
                change[i] = before[i] * taken
                won += change[i] * total[i]
            shares[plan, last] += won
            for station in range(last):
                dx, at = col - points[0, station, 0], points[0, station, 1]
                first, end = max(low, at - along), min(high, at + along + 1)
                if abs(dx) <= across and first < end:
                    own, change, won = pull[dx + across, first - at + along :], lost[first:], 0.0
                    for i in range(end - first):
                        won += own[i] * change[i]
                    shares[plan, station] -= won
    return shares


@compiled("f8[:, :](i8[:, :, :], f8)")
def crowding(points: Ints, spacing: float) -> Floats:
    """[plan, station]: how far it is inside the spacing of earlier stations, as a share."""
    short = np.zeros(points.shape[:2])
    for plan in range(len(points)):
        for a in range(points.shape[1]):
            for b in range(a):
                dx = points[plan, a, 0] - points[plan, b, 0]
                dy = points[plan, a, 1] - points[plan, b, 1]
                if dx * dx + dy * dy < spacing * spacing:
                    short[plan, a] += 1.01 - np.sqrt(dx * dx + dy * dy) / spacing
    return short
