"""The knapsack of stations that hold all the demand at least cost. It imports numba.

The stations of group g, a kind at a site, are `first[g]` to `first[g + 1]`. A choice takes one of
each group, or none at the cost `empty[g]`. What may not be chosen costs `BARRED`.
"""

import numpy as np

from evplan.core import Floats, Ints
from evplan.models.compiling import compiled

BARRED = 1e200

_MOST_STATES = 4000
_MOST_HALVINGS = 200


@compiled("f8(i8[::1], f8[::1], f8[::1], f8[::1], f8, i8[::1])")
def _choose(
    first: Ints, value: Floats, room: Floats, empty: Floats, worth: float, chosen: Ints
) -> float:
    """Each group's best choice, or -1 for none, if capacity has this `worth`. Returns the room."""
    total = 0.0
    for g in range(len(empty)):
        least, chosen[g] = empty[g], -1
        for n in range(first[g], first[g + 1]):
            if value[n] < BARRED and value[n] - worth * room[n] < least:
                least, chosen[g] = value[n] - worth * room[n], n
        total += room[chosen[g]] if chosen[g] >= 0 else 0.0
    return total


@compiled("f8(i8[::1], f8[::1], f8[::1], f8[::1], f8, i8[::1])")
def _worth(
    first: Ints, value: Floats, room: Floats, empty: Floats, need: float, chosen: Ints
) -> float:
    """About the lowest worth of capacity at which the choices meet the need. They are left so."""
    if _choose(first, value, room, empty, 0.0, chosen) >= need:
        return 0.0
    cost, held = 1e-30, need
    for n in range(first[0], first[-1]):
        if value[n] < BARRED:
            cost, held = cost + abs(value[n]), held + room[n]
    low, high = 0.0, cost / held
    while _choose(first, value, room, empty, high, chosen) < need:
        low, high = high, 4 * high
        if high > 1e100:
            return BARRED
    for _ in range(_MOST_HALVINGS):
        if high - low < 1e-3 * high:
            break
        middle = (low + high) / 2
        enough = _choose(first, value, room, empty, middle, chosen) >= need
        low, high = (low, middle) if enough else (middle, high)
    _choose(first, value, room, empty, high, chosen)
    return high


@compiled("f8(i8[::1], f8[::1], f8[::1], f8, f8, i8[::1], f8[::1], f8[::1])")
def _exchange(
    first: Ints,
    room: Floats,
    regret: Floats,
    worth: float,
    surplus: float,
    chosen: Ints,
    empty_regret: Floats,
    nearest: Floats,
) -> float:
    """Change `chosen` to the least sum of regrets and of the worth of its surplus room.

    It keeps the partial choices that no other beats in both room and cost (Nemhauser and Ullmann),
    and takes the groups by their `nearest` regret. Returns that sum, or less if it had to give up.
    """
    spare, lost = np.empty(_MOST_STATES), np.empty(_MOST_STATES)
    links = np.empty((6, _MOST_STATES), np.int64)
    parent, group, pick, before, front, merged = (
        links[0], links[1], links[2], links[3], links[4], links[5],
    )  # fmt: skip
    spare[0], lost[0], front[0] = surplus, 0.0, 0
    states, size, best, least, proven = 1, 1, 0, worth * surplus, BARRED
    for _ in range(len(nearest)):
        g = nearest.argmin()
        if nearest[g] >= least or size == 0:
            break
        if states + size * (first[g + 1] - first[g]) >= _MOST_STATES:
            proven = nearest[g]
            break
        old = 0
        for at in range(size):
            if lost[front[at]] + nearest[g] < least:
                before[old] = front[old] = front[at]
                old += 1
        size, nearest[g] = old, BARRED
        for n in range(first[g], first[g + 1]):
            # The chosen station's turn goes to having none.
            more = empty_regret[g] if n == chosen[g] else regret[n]
            if more >= least:
                continue
            gained = room[n] * (n != chosen[g]) - (room[chosen[g]] if chosen[g] >= 0 else 0.0)
            a, b, count, cheapest = 0, 0, 0, BARRED
            while a < size or b < old:  # from the most room to the least
                if b == old or (a < size and spare[front[a]] >= spare[before[b]] + gained):
                    state, a = front[a], a + 1
                else:
                    state, source, b = states, before[b], b + 1
                    spare[state], lost[state] = spare[source] + gained, lost[source] + more
                    parent[state], group[state] = source, g
                    pick[state] = -1 if n == chosen[g] else n
                cost = lost[state] + worth * spare[state]
                if cost < cheapest and lost[state] < least:
                    merged[count], count, cheapest = state, count + 1, cost
                    states += state == states
                    if spare[state] >= 0 and cost < least:
                        best, least = state, cost
            front, merged, size = merged, front, count
    while best > 0:
        chosen[group[best]], best = pick[best], parent[best]
    return min(least, proven)


@compiled("UniTuple(f8, 2)(i8[::1], f8[::1], f8[::1], f8[::1], f8, i8[::1], f8[::1], f8[::1])")
def cover(
    first: Ints,
    value: Floats,
    room: Floats,
    empty: Floats,
    need: float,
    chosen: Ints,
    regret: Floats,
    empty_regret: Floats,
) -> tuple[float, float]:
    """Set `chosen` to the cheapest choice whose room meets the need, and return two bounds on it.

    The first is its cost, unless the knapsack is very hard. The second is the linear relaxation's,
    to which any choice adds at least its `regret`, by station, and its `empty_regret`, by group.
    """
    worth = _worth(first, value, room, empty, need, chosen)
    if worth >= BARRED:
        return BARRED, BARRED
    linear, surplus, nearest = worth * need * (1 - 1e-13), -need, np.empty(len(empty))
    for g in range(len(empty)):
        n = chosen[g]
        least = value[n] - worth * room[n] if n >= 0 else empty[g]
        if least >= BARRED:
            return BARRED, BARRED
        linear, surplus = linear + least, surplus + (room[n] if n >= 0 else 0.0)
        empty_regret[g] = empty[g] - least
        nearest[g] = empty_regret[g] if n >= 0 else BARRED
        for other in range(first[g], first[g + 1]):
            regret[other] = value[other] - worth * room[other] - least
            nearest[g] = nearest[g] if other == n else min(nearest[g], regret[other])
    if worth == 0:
        return linear, linear
    more = _exchange(first, room, regret, worth, max(surplus, 0.0), chosen, empty_regret, nearest)
    return linear + more * (1 - 1e-13), linear
