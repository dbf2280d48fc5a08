"""The sequential loops of `site_tree.py`, compiled. Importing this module imports numba."""

from typing import Any

import numpy as np

from evplan.core import Bools, Floats, Ints
from evplan.models.toolkit.compiling import compiled

# --------------------------------------------------------------------------------------------------
# The knapsack of stations that hold all the demand at least cost.
#
# The stations of group g, a kind at a site, are `first[g]` to `first[g + 1]`. A choice takes one of
# each group, or none at the cost `empty[g]`. What may not be chosen costs `BARRED`.


BARRED = 1e200

_MOST_STATES = 4000
_MOST_HALVINGS = 200


@compiled("f8(i8[::1], f8[::1], f8[::1], f8[::1], f8, i8[::1])")
def _choose(
    first: Ints, value: Floats, room: Floats, empty: Floats, multiplier: float, chosen: Ints
) -> float:
    """Each group's best choice, or -1 for none, at this `multiplier` on room. Returns the room."""
    total = 0.0
    for g in range(len(empty)):
        least, chosen[g] = empty[g], -1
        for n in range(first[g], first[g + 1]):
            if value[n] < BARRED and value[n] - multiplier * room[n] < least:
                least, chosen[g] = value[n] - multiplier * room[n], n
        total += room[chosen[g]] if chosen[g] >= 0 else 0.0
    return total


@compiled("f8(i8[::1], f8[::1], f8[::1], f8[::1], f8, i8[::1])")
def _least_multiplier(
    first: Ints, value: Floats, room: Floats, empty: Floats, need: float, chosen: Ints
) -> float:
    """About the lowest multiplier on room at which the choices meet the need. They are left so."""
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
    multiplier: float,
    surplus: float,
    chosen: Ints,
    empty_regret: Floats,
    nearest: Floats,
) -> float:
    """Change `chosen` to the least sum of regrets and of its surplus room times `multiplier`.

    It keeps the partial choices that no other beats in both room and cost (Nemhauser and Ullmann),
    and takes the groups by their `nearest` regret. Returns that sum, or less if it had to give up.
    """
    spare, lost = np.empty(_MOST_STATES), np.empty(_MOST_STATES)
    links = np.empty((6, _MOST_STATES), np.int64)
    parent, group, pick, before, front, merged = (
        links[0], links[1], links[2], links[3], links[4], links[5],
    )  # fmt: skip
    spare[0], lost[0], front[0] = surplus, 0.0, 0
    states, size, best, least, proven = 1, 1, 0, multiplier * surplus, BARRED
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
                cost = lost[state] + multiplier * spare[state]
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
    multiplier = _least_multiplier(first, value, room, empty, need, chosen)
    if multiplier >= BARRED:
        return BARRED, BARRED
    linear, surplus, nearest = multiplier * need * (1 - 1e-13), -need, np.empty(len(empty))
    for g in range(len(empty)):
        n = chosen[g]
        least = value[n] - multiplier * room[n] if n >= 0 else empty[g]
        if least >= BARRED:
            return BARRED, BARRED
        linear, surplus = linear + least, surplus + (room[n] if n >= 0 else 0.0)
        empty_regret[g] = empty[g] - least
        nearest[g] = empty_regret[g] if n >= 0 else BARRED
        for other in range(first[g], first[g + 1]):
            regret[other] = value[other] - multiplier * room[other] - least
            nearest[g] = nearest[g] if other == n else min(nearest[g], regret[other])
    if multiplier == 0:
        return linear, linear
    more = _exchange(
        first, room, regret, multiplier, max(surplus, 0.0), chosen, empty_regret, nearest
    )
    return linear + more * (1 - 1e-13), linear


# --------------------------------------------------------------------------------------------------
# The subgradient steps that raise the bound of a `FacilityLocation`.
#
# At given prices for the zones, each station fills itself like a knapsack, and `cover` chooses the
# stations of each kind. A site that two kinds both want has a multiplier of its own.


_MOMENTUM = 0.6  # which damps the zigzag between two sets of stations
_MEMORY = 0.9  # of the average of the stations chosen

# cost and load [group, zone]; first, kind and site [group]; room, fixed cost and queue [station];
# queue costs [queue, step]; need [kind]; and the size of each price's steps.
_SITING = (
    "Tuple((f8[:,::1], f8[:,::1], i8[::1], i8[::1], i8[::1], f8[::1], f8[::1], i8[::1], f8[:,::1],"
    " f8[::1], f8[::1]))"
)


@compiled("(f8[::1], i8[::1], i8)")
def _sort(gain: Floats, zone: Ints, count: int) -> None:
    """Shell's sort, from the largest gain. The lists are short, and it allocates nothing."""
    stride = 1
    while stride < count // 6:
        stride = 3 * stride + 1
    while stride:
        for start in range(stride, count):
            at, own, which = start, gain[start], zone[start]
            while at >= stride and gain[at - stride] < own:
                gain[at], zone[at], at = gain[at - stride], zone[at - stride], at - stride
            gain[at], zone[at] = own, which
        stride //= 3


@compiled("UniTuple(f8, 3)(f8[::1], i8[::1], i8, f8[::1], f8, f8[::1])")
def _fill(
    gain: Floats, zone: Ints, count: int, load: Floats, room: float, queue: Floats
) -> tuple[float, float, float]:
    """Take zones while they fit and their `gain` for each unit of load pays for the longer queue.

    Returns the net cost, the zones taken with the last one's share, and the price of more room.
    """
    steps, held, total = len(queue) - 1, 0.0, 0.0
    width, taken, price = room / steps, float(count), 0.0
    for at in range(count):
        size, top = load[zone[at]], room
        step = int(min((held + size) / width, steps - 1))
        if queue[step + 1] - queue[step] > gain[at] * width:
            low = 0
            while low < step:
                middle = (low + step) // 2
                steep = queue[middle + 1] - queue[middle] > gain[at] * width
                low, step = (low, middle) if steep else (middle + 1, step)
            top = step * width
        part = max(min(size, top - held), 0.0)
        held, total = held + part, total - part * gain[at]
        if part < size:
            taken, price = at + part / size, gain[at]
            break
    step = int(min(max(held / width - 1e-9, 0), steps - 1))
    slope = (queue[step + 1] - queue[step]) / width
    return total + queue[step] + slope * (held - step * width), taken, max(price, slope)


@compiled(f"UniTuple(f8, 3)({_SITING}, b1[::1], f8[::1], f8[::1], i8[::1], i8[::1], f8[:,::1])")
def _priced(
    siting: Any,
    allowed: Bools,
    empty: Floats,
    price: Floats,
    chosen: Ints,
    lists: Ints,
    out: Floats,
) -> tuple[float, float, float]:
    """The bound at these prices, the one to which regrets add, and the work that it took.

    `out` gets the regrets by station and by empty group, the price of room, and the subgradient.
    """
    cost, load, first, kind, site, room, fixed, queue, queues, need, scale = siting
    groups, zones = cost.shape
    sites_from = len(need) * zones  # in `price`, the sites' multipliers follow the zones'
    value, taken, gain = np.empty(len(room)), np.empty(len(room)), np.empty(zones)
    regret, empty_regret, room_price, short = out[0], out[1], out[2], out[3]
    work = 1000.0 + 30 * len(room)
    for g in range(groups):
        count, total, is_sorted, zone = -1, 0.0, False, lists[g * zones : (g + 1) * zones]
        for n in range(first[g], first[g + 1]):
            value[n] = BARRED
            if not allowed[n]:
                continue
            if count < 0:
                count, own, costs = 0, price[kind[g] * zones :], cost[g]
                for i in range(zones):
                    zone[count] = i
                    count += costs[i] < own[i]
                for at in range(count):
                    i = zone[at]
                    gain[at], total = (own[i] - costs[i]) / load[g, i], total + load[g, i]
                work += zones + 30 * count
            if not is_sorted and (total > room[n] or queues[queue[n], -1] > 0):
                _sort(gain, zone, count)
                is_sorted = True
            net, taken[n], room_price[n] = _fill(
                gain, zone, count, load[g], room[n], queues[queue[n]]
            )
            value[n] = fixed[n] + price[sites_from + site[g]] + net

    paid, size = 0.0, 0.0
    for at in range(len(price)):
        sign = 1.0 if at < sites_from else -1.0
        paid, size, short[at] = (
            paid + sign * price[at],
            size + abs(price[at]),
            sign * (scale[at] > 0),
        )
    bound = linear = paid - 1e-14 * size  # for the rounding in sums that cancel
    low = 0
    for k in range(len(need)):
        high = low + (kind == k).sum()
        whole, part = cover(
            first[low : high + 1], value, room, empty[low:high], need[k],
            chosen[low:high], regret, empty_regret[low:high],
        )  # fmt: skip
        if whole >= BARRED:
            return BARRED, BARRED, work
        bound, linear, low = bound + whole, linear + part, high
    for g in range(groups):
        if chosen[g] >= 0:
            short[sites_from + site[g]] += 1
            for at in range(int(np.ceil(taken[chosen[g]]))):
                short[kind[g] * zones + lists[g * zones + at]] -= min(taken[chosen[g]] - at, 1.0)
    return bound, linear, work


@compiled(
    f"UniTuple(f8, 4)({_SITING}, b1[::1], f8[::1], f8[::1], i8[::1], f8[:,::1], f8, f8, i8, i8)"
)
def ascend(
    siting: Any,
    allowed: Bools,
    empty: Floats,
    best: Floats,
    chosen: Ints,
    out: Floats,
    cutoff: float,
    step: float,
    steps: int,
    patience: int,
) -> tuple[float, float, float, float]:
    """Raise the bound from the prices `best`, in place, until it passes `cutoff`.

    The `step` is halved after `patience` steps without a better bound. Returns what `_priced` does
    at the best prices, and the last step. `out[4]` gets how often each station was chosen.
    """
    scale, sites_from = siting[10], len(siting[9]) * siting[0].shape[1]
    lists, heading = np.empty(siting[0].size, np.int64), np.zeros(len(best))
    price, short, share = best.copy(), out[3], out[4]
    highest, target, idle, work, weight = -BARRED, cutoff, 0, 0.0, 0.0
    for turn in range(steps):
        bound, linear, spent = _priced(siting, allowed, empty, price, chosen, lists, out)
        work, idle, weight = work + spent, idle + 1, _MEMORY * weight + 1
        if bound > highest:
            highest, idle = bound, 0
            for at in range(len(price)):
                best[at] = price[at]
        if bound > cutoff:
            return bound, linear, work, step
        for n in range(len(allowed)):
            share[n] *= 1 - 1 / weight
        for n in chosen:
            if n >= 0:
                share[n] += 1 / weight
        if idle >= patience:
            step, idle = step / 2, 0
        if not turn:  # beyond the cutoff, or the steps would shrink before they reach it
            target = cutoff + 0.3 * (cutoff - bound)
        length, broken = 0.0, False
        for at in range(len(price)):
            slack = at >= sites_from and price[at] <= 0 and short[at] <= 0
            heading[at] = 0.0 if slack else short[at] + _MOMENTUM * heading[at]
            length += scale[at] * heading[at] ** 2
            broken |= not slack and abs(short[at]) > 1e-9
        if not broken or length < 1e-18:
            step = 0.0
            break
        for at in range(len(price)):
            price[at] += step * (target - bound) / length * scale[at] * heading[at]
            price[at] = price[at] if at < sites_from else max(price[at], 0.0)
    bound, linear, spent = _priced(siting, allowed, empty, best, chosen, lists, out)
    return bound, linear, work + spent, step
