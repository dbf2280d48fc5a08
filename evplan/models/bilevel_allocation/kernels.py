"""The search's own drivers and power flow, compiled. Importing this module imports numba.

The scorer computes both independently, and has the last word on every plan that a search keeps.
"""

import numpy as np

from evplan.core import ROUNDING, Floats, Ints
from evplan.models.toolkit.compiling import compiled

FORBIDDEN = -1e100
"""The value of a trip that may not be made."""

_NONE = 1e-10  # of a set: less flow than this is a rounding error
_MOST_PATHS = 100  # for each zone, which needs about one. Compiled code cannot be interrupted
_MOST_SWEEPS = 200
_SETTLED_PU = 1e-10


@compiled("f8[:, ::1](f8[:, ::1], f8[::1], f8[::1], f8[::1])")
def transport(value: Floats, demand: Floats, room: Floats, price: Floats) -> Floats:
    """[site, zone]: the flows of most `value[zone, site]`, where demand and room sum to the same.

    Each zone goes to its best site at these prices, and what overflows moves along shortest paths
    between sites. `price` is updated, and any will do: a similar plan's leaves little to move.
    """
    zones, sites = value.shape
    flow, over = np.zeros((sites, zones)), -room
    users, count = np.empty((sites, zones), np.int64), np.zeros(sites, np.int64)
    for zone in range(zones):
        best = 0
        for site in range(1, sites):
            if value[zone, site] - price[site] > value[zone, best] - price[best]:
                best = site
        flow[best, zone], users[best, count[best]] = demand[zone], zone
        over[best] += demand[zone]
        count[best] += 1

    loss, done = np.empty(sites), np.empty(sites, np.bool_)
    came_from, moved = np.empty(sites, np.int64), np.empty(sites, np.int64)
    met = np.full(zones, -1)
    for path in range(_MOST_PATHS * (zones + sites)):
        source = site = int(over.argmax())
        if over[source] <= _NONE:
            break
        loss[:], done[:] = -FORBIDDEN / 2, False
        loss[source] = 0.0
        while over[site] >= -_NONE / sites / 2:  # Dijkstra, to the nearest site with room
            done[site] = True
            for at in range(count[site]):
                zone = users[site, at]
                if met[zone] == path:
                    continue
                met[zone] = path
                kept = loss[site] + value[zone, site] - price[site]
                for other in range(sites):
                    reached = kept - value[zone, other] + price[other]
                    if reached < loss[other] and not done[other]:
                        loss[other], came_from[other], moved[other] = reached, site, zone
            site, least = -1, -FORBIDDEN / 2
            for other in range(sites):
                if loss[other] < least and not done[other]:
                    site, least = other, loss[other]
            if site < 0:
                return flow
        for other in range(sites):
            price[other] += loss[site] - loss[other] if done[other] else 0.0

        amount, to = min(over[source], -over[site]), site
        while to != source:
            amount, to = min(amount, flow[came_from[to], moved[to]]), came_from[to]
        over[source] -= amount
        over[site] += amount
        while site != source:
            zone, left = moved[site], came_from[site]
            if flow[site, zone] == 0:
                users[site, count[site]] = zone
                count[site] += 1
            flow[site, zone] += amount
            flow[left, zone] -= amount
            if flow[left, zone] == 0:
                count[left] -= 1
                for at in range(count[left]):
                    if users[left, at] == zone:
                        users[left, at] = users[left, count[left]]
            site = left
    return flow


@compiled("f8[:, :](f8[:, :], f8[:, ::1], f8[:, ::1], f8[::1], f8[::1])")
def takings(sets: Floats, value: Floats, margin: Floats, demand: Floats, price: Floats) -> Floats:
    """A row for each plan: the margin earned, the demand unmet, then each site's use, in sets.

    The last site takes the demand that is unmet, and the last zone the room that is spare.
    """
    found, (zones, sites) = np.zeros((len(sets), value.shape[1] + 2)), value.shape
    wanted, used, room = demand.copy(), np.empty(sites, np.int64), np.empty(sites)
    for plan in range(len(sets)):
        count, wanted[-1] = 1, 0.0
        used[0], room[0] = sites - 1, wanted.sum()
        for site in range(sites - 1):
            if sets[plan, site]:
                used[count], room[count], count = site, sets[plan, site], count + 1
                wanted[-1] += sets[plan, site]
        values, prices = np.empty((zones, count)), np.empty(count)
        for at in range(count):
            prices[at] = price[used[at]]
            for zone in range(zones):
                values[zone, at] = value[zone, used[at]]
        flow = transport(values, wanted, room[:count], prices)
        for at in range(count):
            for zone in range(zones - 1):
                found[plan, 0] += flow[at, zone] * margin[zone, used[at]]
                found[plan, 1] += flow[at, zone] if at == 0 and flow[at, zone] > 1e-9 else 0.0
            found[plan, 2 + used[at]] = room[at] - flow[at, zones - 1]
        for at in range(count if found[plan, 1] == 0 else 0):
            price[used[at]] = prices[at] - prices[0]
    return found[:, :-1]


@compiled("f8[:, :](f8[:, :], c16[:, :], c16[:], i8[:, :], c16[:], f8[:, :], f8[:])")
def overloads(
    sets: Floats,
    base_kva: Floats,
    set_kva: Floats,
    tree: Ints,
    impedance: Floats,
    ratings: Floats,
    limits_pu: Floats,
) -> Floats:
    """[(pu outside the limits, power over them, hours that collapse), plan], by backward and
    forward sweeps. Each bus and branch counts in its worst hour.

    `sets` is [plan, bus], `base_kva` [bus, hour] and `set_kva` [hour]. `tree` lists (bus, parent,
    branch) outwards, and `limits_pu` holds the lowest, the substations' and the highest voltage.
    `ratings` is [branch, (max_kw, max_kva, by_current)].
    """
    found, (buses, hours) = np.zeros((3, len(sets))), base_kva.shape
    voltage, current = np.empty(buses, np.complex128), np.empty(buses, np.complex128)
    worst = np.empty((2, buses))
    for plan in range(len(sets)):
        worst[:] = 0.0
        for hour in range(hours):
            voltage[:], moved = limits_pu[1], 1.0
            for _ in range(_MOST_SWEEPS):
                for i in range(buses):
                    load, at = base_kva[i, hour] + sets[plan, i] * set_kva[hour], voltage[i]
                    current[i] = np.conj(load) * at * (1 / (at.real**2 + at.imag**2))
                for row in range(len(tree) - 1, -1, -1):
                    current[tree[row, 1]] += current[tree[row, 0]]
                moved = 0.0
                for row in range(len(tree)):
                    bus = tree[row, 0]
                    after = voltage[tree[row, 1]] - impedance[tree[row, 2]] * current[bus]
                    step, voltage[bus] = after - voltage[bus], after
                    moved = max(moved, abs(step.real) + abs(step.imag))
                if moved <= _SETTLED_PU or moved > 10:
                    break
            if moved > _SETTLED_PU:
                found[2, plan] += 1
                continue
            for row in range(len(tree)):
                bus, branch, sending = tree[row, 0], tree[row, 2], voltage[tree[row, 1]]
                pu = np.sqrt(voltage[bus].real ** 2 + voltage[bus].imag ** 2)
                sent = sending * np.conj(current[bus])
                outside = max(limits_pu[0] - pu, pu - limits_pu[2])
                if outside > ROUNDING:
                    worst[0, bus] = max(worst[0, bus], outside)
                for column in range(2 if ratings[branch, 1] < 1e100 else 1):
                    carried, most = abs(sent) if column else abs(sent.real), ratings[branch, column]
                    if column and ratings[branch, 2]:
                        carried /= min(abs(sending), 1.0)
                    if carried - most > ROUNDING * max(most, 1):
                        worst[1, bus] = max(worst[1, bus], carried - most)
        found[0, plan], found[1, plan] = worst[0].sum(), worst[1].sum()
    return found
