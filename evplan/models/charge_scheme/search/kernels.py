"""The search's own scorer, compiled. Importing this module imports numba."""

import numpy as np

from evplan.core import Floats, Ints
from evplan.models.compiling import compiled


@compiled("f8[:, :](i8[:, :], i8[::1], i8[:, ::1], f8[:, :, ::1], f8[:, ::1], f8[:, ::1])")
def usage(
    choice: Ints, start: Ints, stop: Ints, amounts: Floats, use: Floats, room: Floats
) -> Floats:
    """[(least room in the first limit, excess over all, the two sums of `amounts`), plan].

    A charge takes `use[limit, charger]` of `room[limit, moment]`, from `start[order]` until
    `stop[order, charger]`. `amounts` is [order, charger, 2].
    """
    found, (limits, moments) = np.empty((4, len(choice))), room.shape
    change = np.empty(moments + 1)
    for plan in range(len(choice)):
        chosen, first, second, over = choice[plan], 0.0, 0.0, 0.0
        for order in range(len(chosen)):
            first += amounts[order, chosen[order], 0]
            second += amounts[order, chosen[order], 1]
        for limit in range(limits):
            change[:] = 0.0
            for order in range(len(chosen)):
                change[start[order]] += use[limit, chosen[order]]
                change[stop[order, chosen[order]]] -= use[limit, chosen[order]]
            taken, least = 0.0, 1e300
            for moment in range(moments):
                taken += change[moment]
                left = room[limit, moment] - taken
                least = min(least, left)
                over -= left if left < -1e-9 * max(taken, 1.0) else 0.0
            if limit == 0:
                found[0, plan] = least
        found[1, plan], found[2, plan], found[3, plan] = over, first, second
    return found
