"""The search's and the tree's sequential loops, compiled. Importing this module imports numba."""

import numpy as np

from evplan.core import Floats, Ints
from evplan.models.toolkit.compiling import compiled

# --------------------------------------------------------------------------------------------------
# Ruin and recreate for one kind of station, scored a zone at a time.
#
# A `menu` is [site, option, (capacity, yearly cost, level)]. `queues` is [level, step]: the yearly
# cost of the queue at even steps from no load to the level's capacity. `penalty` is the cost of
# each vehicle above capacity.


NEVER = 1e200
"""The cost of a pair that may not be used."""

_MOST_RUINED = 30
_MATES = 4  # a zone may trade with this many stations' worth of nearby zones
_SKIP = 0.02  # the chance that a site is overlooked, as in Christiaens and Vanden Berghe (2020)


@compiled("Tuple((f8, i8))(f8[:,:,::1], f8[:,::1], f8, i8, f8)")
def station(menu: Floats, queues: Floats, penalty: float, j: int, load: float) -> tuple[float, int]:
    """The cost and the level of the best station for a load at site `j`."""
    least, level, steps = NEVER, -1, queues.shape[1] - 2
    if load < 1e-9:
        return 0.0, level
    for option in range(menu.shape[1]):
        capacity, cost, row = menu[j, option, 0], menu[j, option, 1], menu[j, option, 2]
        if row < 0 or cost >= least:
            break
        at = steps * min(load / capacity, 1.0)
        below, above = queues[int(row), int(at)], queues[int(row), int(at) + 1]
        cost += below + (above - below) * (at - int(at))
        if load > capacity * (1 + 1e-10):
            cost += penalty * (load - capacity + 0.01 * capacity)
        if cost < least:
            least, level = cost, int(row)
    return least, level


@compiled("i8[:](f8[:,:,::1], f8[:,::1], f8, i8[:], f8[:])")
def levels(menu: Floats, queues: Floats, penalty: float, sites: Ints, loads: Floats) -> Ints:
    """The level of the best station for each site and load."""
    found = np.empty(len(sites), np.int64)
    for at in range(len(sites)):
        found[at] = station(menu, queues, penalty, sites[at], loads[at])[1]
    return found


@compiled("(i8[::1], i8[::1], f8[:,::1], f8[:,::1])")
def _by_urgency(gone: Ints, sites: Ints, cost: Floats, demand: Floats) -> None:
    """Sort zones by size, or by regret (second-best cost less the best) relative to their size."""
    urgency, power = np.empty(len(gone)), np.random.uniform(-0.6, 1.0)
    for at in range(len(gone)):
        zone, first, second = gone[at], NEVER, NEVER
        for site in sites:
            first, second = min(first, cost[zone, site]), min(second, max(first, cost[zone, site]))
        size = demand[zone, 0]
        own = size if power < -0.2 else (second - first) / size**power
        while at and own > urgency[at - 1]:
            gone[at], urgency[at], at = gone[at - 1], urgency[at - 1], at - 1
        gone[at], urgency[at] = zone, own


@compiled("(f8[:,:,::1], f8[:,::1], f8, i8[::1], f8[:,::1], f8[:,::1], i8[::1], f8[:,::1], i8)")
def _trade(
    menu: Floats,
    queues: Floats,
    penalty: float,
    now: Ints,
    cost: Floats,
    demand: Floats,
    mates: Ints,
    stations: Floats,
    zone: int,
) -> None:
    """The zone swaps sites with the best of `mates`, if that pays. Full stations need this."""
    here, load, built = now[zone], stations[0], stations[1]
    least, partner, at_here, at_there = 0.0, -1, 0.0, 0.0
    for mate in mates:
        there, more = now[mate], demand[mate, here] - demand[zone, here]
        change = cost[zone, there] + cost[mate, here] - cost[zone, here] - cost[mate, there]
        saving = built[here] - menu[here, 0, 1] if more < 0 else 0.0  # at most
        if there == here or change - saving >= least:
            continue
        grown = load[there] + demand[zone, there] - demand[mate, there]
        theirs = station(menu, queues, penalty, there, grown)[0]
        change += theirs - built[there]
        if change - saving >= least:
            continue
        ours = station(menu, queues, penalty, here, load[here] + more)[0]
        if change + ours - built[here] < least:
            least, partner, at_here, at_there = change + ours - built[here], mate, ours, theirs
    if partner >= 0:
        there = now[partner]
        load[here] += demand[partner, here] - demand[zone, here]
        load[there] += demand[zone, there] - demand[partner, there]
        now[zone], now[partner], built[here], built[there] = there, here, at_here, at_there


@compiled("(f8[:,:,::1], f8[:,::1], f8, i8[:], f8[:,::1], f8[:,::1], i8[:,::1], f8, i8, i8)")
def recreate(
    menu: Floats,
    queues: Floats,
    penalty: float,
    best: Ints,
    cost: Floats,
    demand: Floats,
    nearest: Ints,
    start_temperature: float,
    rounds: int,
    seed: int,
) -> None:
    """Improve `best[zone]`, a site, in place. `nearest[site]` lists the zones, nearest first."""
    np.random.seed(seed)
    zones, sites = cost.shape
    now, was, gone = best.copy(), best.copy(), np.empty(zones, np.int64)
    stations, usable = np.zeros((2, sites)), np.empty(sites, np.int64)
    load, built = stations[0], stations[1]
    lowest = present = NEVER
    for turn in range(rounds):
        # Two nearby sites are tried at a random size, of which one may be none.
        focus = now[np.random.randint(zones)]
        other = np.random.randint(sites)
        near = nearest[focus, int(zones * np.random.random() ** 3)]
        for _ in range(np.random.randint(1 + sites // 3)):
            rival = np.random.randint(sites)
            if cost[near, rival] < cost[near, other]:
                other = rival
        draw = np.random.random()
        focus_room = -1.0 if draw < 0.5 else 0.0
        if draw > 0.85:
            focus_room = menu[focus, np.random.randint(menu.shape[1]), 0]
        other_room = -1.0
        if other != focus and np.random.random() < 0.6:
            other_room = menu[other, np.random.randint(menu.shape[1]), 0]

        # Ruin.
        for zone in range(zones):
            was[zone] = now[zone]
            if cost[zone, now[zone]] >= NEVER or (focus_room >= 0 and now[zone] == focus):
                now[zone] = -1
        for site in (focus, other):
            for rank in range(np.random.randint(min(zones, _MOST_RUINED) + 1)):
                if np.random.random() < 0.8:
                    now[nearest[site, rank]] = -1
        count = 0
        load[:] = 0.0
        for zone in range(zones):
            built[was[zone]] = -1.0
            if now[zone] >= 0:
                load[now[zone]] += demand[zone, now[zone]]
            else:
                at = np.random.randint(count + 1)
                gone[count] = gone[at]
                gone[at], count = zone, count + 1
        kept = 0
        for site in range(sites):
            if built[site] < 0 or site == other or turn < 3:
                usable[kept], kept = site, kept + 1
            built[site] = station(menu, queues, penalty, site, load[site])[0]

        # Recreate.
        if np.random.random() < 0.8:
            _by_urgency(gone[:count], usable[:kept], cost, demand)
        for zone in gone[:count]:
            least, chosen = NEVER, was[zone]
            for site in usable[:kept]:
                added = cost[zone, site]
                if added >= least or np.random.random() < _SKIP:
                    continue
                grown = load[site] + demand[zone, site]
                room = focus_room if site == focus else other_room if site == other else -1.0
                if room < 0:
                    added += station(menu, queues, penalty, site, grown)[0] - built[site]
                elif grown > room:
                    added += NEVER / 2
                if added < least:
                    least, chosen = added, site
            now[zone] = chosen
            load[chosen] += demand[zone, chosen]
            built[chosen] = station(menu, queues, penalty, chosen, load[chosen])[0]
        for zone in gone[:count]:
            mates = nearest[now[zone], : _MATES * zones // kept]
            _trade(menu, queues, penalty, now, cost, demand, mates, stations, zone)

        total = 0.0
        for site in usable[:kept]:
            total += built[site]
        for zone in range(zones):
            total += cost[zone, now[zone]]
        temperature = start_temperature * 0.01 ** (turn / rounds)
        accepted = turn == 0 or total < present - temperature * np.log(np.random.random() + 1e-12)
        present = total if accepted else present
        for zone in range(zones):
            now[zone] = now[zone] if accepted else was[zone]
            best[zone] = now[zone] if accepted and total < lowest else best[zone]
        lowest = min(lowest, present)


# --------------------------------------------------------------------------------------------------
# Tabu search that sends zones to a given set of stations.
#
# Where stations are full, a zone can move only if it ejects another. So a move is a chain of one or
# two zones, and the search may overload a station, at a penalty that grows until the overload is
# gone (after Yagiura, Ibaraki and Glover, 2004).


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
