"""The M/M/s/K queue of a charging station (equations 9 and 10)."""

import numpy as np
from numpy.typing import ArrayLike

from evplan.core import Floats


def mmsk(
    arrivals_per_hour: Floats, service_hours: float, piles: ArrayLike, waiting_places: ArrayLike
) -> tuple[Floats, Floats]:
    """The mean wait in hours of those let in, and the share turned away.

    Adds one place to the system at a time, which needs no factorial, cannot overflow, and has no
    special case at a utilisation of 1.
    """
    offered = arrivals_per_hour * service_hours
    places = np.add(piles, waiting_places)
    full, waiting = np.ones_like(offered), np.zeros_like(offered)
    room = np.zeros_like(offered)  # 1 - full, kept apart so that overload loses no digits
    for n in range(1, int(np.max(places, initial=0)) + 1):
        grows = n <= places
        up, down = offered * full, np.minimum(n, piles)
        full = np.where(grows, up / (up + down), full)
        room = np.where(grows, down / (up + down), room)
        waiting = np.where(grows, waiting * room + (n - down) * full, waiting)
    let_in = arrivals_per_hour * room
    return np.divide(waiting, let_in, out=np.zeros_like(waiting), where=let_in > 0), full
