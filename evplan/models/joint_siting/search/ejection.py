"""Tabu search that sends zones to a given set of stations. Importing this module imports numba.

Where stations are full, a zone can move only if it ejects another. So a move is a chain of one or
two zones, and the search may overload a station, at a penalty that grows until the overload is gone
(after Yagiura, Ibaraki and Glover, 2004).
"""

import numpy as np

from evplan.core import Floats, Ints
from evplan.models.compiling import compiled

_RISE, _FALL = 1.2, 0.4  # of the penalties, at an overloaded station and after a valid plan
_TENURE = 5


@compiled("f8(f8[:,::1], f8[:,::1], i8, f8)")
def _held(stations: Floats, queues: Floats, j: int, load: float) -> float:
    """What a load costs at station `j`, in its queue and in the penalty for overload."""
    room = stations[0, j]
    cost = (stations[1, j] + stations[2, j]) * max(load - room, 0.0)
    if queues.shape[1] > 2:
        at = (queues.shape[1] - 1) * min(max(load, 0.0) / room, 1 - 1e-9)
        cost += queues[j, int(at)] + (queues[j, int(at) + 1] - queues[j, int(at)]) * (at - int(at))
    return cost


@compiled("f8(i8[::1], i8[:,::1], f8[:,::1], f8[:,::1], f8[:,::1], f8[:,::1], i8, i8)")
def reassign(
    best: Ints,
    pairs: Ints,
    cost: Floats,
    demand: Floats,
    stations: Floats,
    queues: Floats,
    rounds: int,
    seed: int,
) -> float:
    """Set `best[zone]`, which is the start, to the best stations found. Returns their cost.

    Only the `pairs` [pair, (zone, station)] are tried. `cost` and `demand` are [zone, station].
    The rows of `stations` are the capacity, the price of room, and the penalty on top of it.
    The cost is 1e200 if no assignment was found that fits.
    """
    np.random.seed(seed)
    (zones, count), now, lowest = cost.shape, best.copy(), 1e200
    load, held, tabu = np.zeros(count), np.zeros(count), np.zeros(zones, np.int64)
    leaving, sizes = np.empty((count, len(pairs)), np.int64), np.zeros(count, np.int64)
    change, arrival = np.empty(len(pairs)), np.empty(len(pairs))
    for turn in range(rounds):
        total, fits = 0.0, True
        load[:], sizes[:] = 0.0, 0
        for i in range(zones):
            load[now[i]] += demand[i, now[i]]
            total += cost[i, now[i]]
        for j in range(count):
            if load[j] > stations[0, j]:
                fits, stations[2, j] = False, min(_RISE * stations[2, j], 1e100)
        for j in range(count):
            stations[2, j] = max(stations[2, j] * (_FALL if fits else 1.0), 1e-100)
            held[j] = _held(stations, queues, j, load[j])
            total += held[j]
        if fits and total < lowest:
            lowest = total
            for i in range(zones):
                best[i] = now[i]

        for p in range(len(pairs)):
            i, j = pairs[p, 0], pairs[p, 1]
            if j != now[i] and tabu[i] <= turn:
                leaving[now[i], sizes[now[i]]], change[p] = p, cost[i, j] - cost[i, now[i]]
                arrival[p] = _held(stations, queues, j, load[j] + demand[i, j]) - held[j]
                sizes[now[i]] += 1
        least, one, two = 1e200, -1, -1
        for source in range(count):
            for p in leaving[source, : sizes[source]]:
                i, j = pairs[p, 0], pairs[p, 1]
                left, grown = load[source] - demand[i, source], load[j] + demand[i, j]
                relief = _held(stations, queues, source, left)
                first = change[p] + relief - held[source]
                if first + arrival[p] < least:
                    least, one, two = first + arrival[p], p, -1
                for q in leaving[j, : sizes[j]]:
                    k, onward = pairs[q, 0], pairs[q, 1]
                    chain = first + change[q] - held[j] + (onward != source) * arrival[q]
                    if chain >= least:
                        continue
                    chain += _held(stations, queues, j, grown - demand[k, j])
                    if onward == source:
                        chain += _held(stations, queues, source, left + demand[k, source]) - relief
                    if chain < least:
                        least, one, two = chain, p, q
        for p in (one, two):
            if p >= 0:
                now[pairs[p, 0]] = pairs[p, 1]
                tabu[pairs[p, 0]] = turn + 2 + np.random.randint(_TENURE)
    return lowest
