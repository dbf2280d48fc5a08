"""Ruin and recreate for one kind of station, scored a zone at a time. It imports numba.

A `menu` is [site, option, (capacity, yearly cost, level)]. `queues` is [level, step]: the yearly
cost of the queue at even steps from no load to the level's capacity.
"""

import numpy as np

from evplan.models._compiled import compiled
from evplan.models._score import Floats, Ints

NEVER = 1e200
"""The cost of a pair that may not be used."""

_MOST_RUINED = 30
_SKIP = 0.02  # the chance that a site is overlooked, as in Christiaens and Vanden Berghe (2020)


@compiled("Tuple((f8, i8))(f8[:,:,::1], f8[:,::1], f8, i8, f8)")
def station(menu: Floats, queues: Floats, fine: float, site: int, load: float) -> tuple[float, int]:
    """The cost and the level of the best station for a load. `fine` prices a vehicle too many."""
    least, level, steps = NEVER, -1, queues.shape[1] - 2
    if load < 1e-9:
        return 0.0, level
    for option in range(menu.shape[1]):
        capacity, cost, row = menu[site, option, 0], menu[site, option, 1], menu[site, option, 2]
        if row < 0 or cost >= least:
            break
        at = steps * min(load / capacity, 1.0)
        below, above = queues[int(row), int(at)], queues[int(row), int(at) + 1]
        cost += below + (above - below) * (at - int(at))
        if load > capacity * (1 + 1e-10):
            cost += fine * (load - capacity + 0.01 * capacity)
        if cost < least:
            least, level = cost, int(row)
    return least, level


@compiled("i8[:](f8[:,:,::1], f8[:,::1], f8, i8[:], f8[:])")
def levels(menu: Floats, queues: Floats, fine: float, sites: Ints, loads: Floats) -> Ints:
    found = np.empty(len(sites), np.int64)
    for at in range(len(sites)):
        found[at] = station(menu, queues, fine, sites[at], loads[at])[1]
    return found


@compiled("(f8[:,:,::1], f8[:,::1], f8, i8[:], f8[:,::1], f8[:,::1], i8[:,::1], f8, i8, i8)")
def recreate(
    menu: Floats,
    queues: Floats,
    fine: float,
    best: Ints,
    cost: Floats,
    demand: Floats,
    nearest: Ints,
    heat: float,
    rounds: int,
    seed: int,
) -> None:
    """Anneal `best[zone]`, a site. `nearest[site]` lists the zones from the nearest."""
    np.random.seed(seed)
    zones, sites = cost.shape
    now, load, built = best.copy(), np.zeros(sites), np.zeros(sites)
    gone, was, usable = np.empty(zones, np.int64), best.copy(), np.empty(sites, np.int64)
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
            if now[zone] >= 0:
                load[now[zone]] += demand[zone, now[zone]]
            else:
                at = np.random.randint(count + 1)
                gone[count] = gone[at]
                gone[at], count = zone, count + 1
        if np.random.random() < 0.5:  # the large first
            for at in range(1, count):
                while at and demand[gone[at], focus] > demand[gone[at - 1], focus]:
                    gone[at], gone[at - 1], at = gone[at - 1], gone[at], at - 1
        for zone in range(zones):
            built[was[zone]] = -1.0
        kept = 0
        for site in range(sites):
            if built[site] < 0 or site == other or turn < 3:
                usable[kept], kept = site, kept + 1
            built[site] = station(menu, queues, fine, site, load[site])[0]

        for zone in gone[:count]:
            least, chosen = NEVER, was[zone]
            for site in usable[:kept]:
                added = cost[zone, site]
                if added >= least or np.random.random() < _SKIP:
                    continue
                grown = load[site] + demand[zone, site]
                room = focus_room if site == focus else other_room if site == other else -1.0
                if room < 0:
                    added += station(menu, queues, fine, site, grown)[0] - built[site]
                elif grown > room:
                    added += NEVER / 2
                if added < least:
                    least, chosen = added, site
            now[zone] = chosen
            load[chosen] += demand[zone, chosen]
            built[chosen] = station(menu, queues, fine, chosen, load[chosen])[0]

        total = 0.0
        for site in usable[:kept]:
            total += built[site]
        for zone in range(zones):
            total += cost[zone, now[zone]]
        cooled = heat * 0.01 ** (turn / rounds)
        accepted = turn == 0 or total < present - cooled * np.log(np.random.random() + 1e-12)
        present = total if accepted else present
        for zone in range(zones):
            now[zone] = now[zone] if accepted else was[zone]
            best[zone] = now[zone] if accepted and total < lowest else best[zone]
        lowest = min(lowest, present)
