"""The search's sequential loops, compiled. Importing this module imports numba."""

import numpy as np

from evplan.core import ROUNDING, Floats, Ints
from evplan.models.toolkit.compiling import compiled


@compiled("f8[:, :](i8[:, :], i8[::1], i8[:, ::1], f8[:, :, ::1], f8[:, ::1], f8[:, ::1])")
def totals(
    choice: Ints, start: Ints, stop: Ints, amounts: Floats, use: Floats, room: Floats
) -> Floats:
    """Four rows, by plan: the lowest stock, the excess over all limits, the damage and the energy.

    A charge takes `use[limit, charger]` of `room[limit, moment]`, from `start[order]` until
    `stop[order, charger]`. `amounts[order, charger]` holds its damage and its energy.
    """
    found, (limits, moments) = np.empty((4, len(choice))), room.shape
    change = np.empty(moments + 1)
    for plan in range(len(choice)):
        chosen, damage, kwh, over = choice[plan], 0.0, 0.0, 0.0
        for order in range(len(chosen)):
            damage += amounts[order, chosen[order], 0]
            kwh += amounts[order, chosen[order], 1]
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
                over -= left if left < -ROUNDING * max(taken, 1.0) else 0.0
            if limit == 0:
                found[0, plan] = least
        found[1, plan], found[2, plan], found[3, plan] = over, damage, kwh
    return found


@compiled("f8[:, :](i8[:, :], i8[::1], i8[:, ::1], Array(f8, 1, 'A', readonly=True), f8[::1])")
def power(choice: Ints, start: Ints, stop: Ints, kw: Floats, inherited: Floats) -> Floats:
    found, change = np.empty(choice.shape), np.empty(len(inherited) + 1)
    for plan, chosen in enumerate(choice):
        change[:] = 0.0
        for order, charger in enumerate(chosen):
            change[start[order]] += kw[charger]
            change[stop[order, charger]] -= kw[charger]
        running = change.cumsum()
        for order, moment in enumerate(start):
            found[plan, order] = running[moment] + inherited[moment]
    return found


@compiled("(i8[:], i8[:], i8[:,:], f8[:], f8[:,:], f8[:,:], f8[:,:], f8, f8[:], i8, i8, i8)")
def sweep(
    choice: Ints,
    start: Ints,
    stop: Ints,
    damage: Floats,
    use: Floats,
    room: Floats,
    energy: Floats,
    energy_room: float,
    weights: Floats,
    sweeps: int,
    moves: int,
    seed: int,
) -> None:
    """Move one order at a time. `choice` ends as the best plan met, by violation, then damage."""
    np.random.seed(seed)
    limits, moments = room.shape
    now, best_over, best_wear = choice.copy(), 1e300, 1e300
    for order, charger in enumerate(now):
        energy_room -= energy[order, charger]
        for r in range(limits):
            for t in range(start[order], stop[order, charger]):
                room[r, t] -= use[r, charger]
    rise = 1.15 ** max(1.0, 100 / sweeps)
    for sweep in range(sweeps):
        for _ in range(moves):
            order = np.random.randint(len(now))
            held = now[order]
            energy_room += energy[order, held]
            for r in range(limits):
                for t in range(start[order], stop[order, held]):
                    room[r, t] += use[r, held]
            least = 1e300
            for charger in range(len(damage)):
                over = energy[order, charger] - max(energy_room, 0.0)
                cost = damage[charger] + 1e-3 * np.random.random() + weights[-1] * max(over, 0.0)
                for r in range(limits):
                    for t in range(start[order], stop[order, charger]):
                        over = use[r, charger] - max(room[r, t], 0.0)
                        cost += weights[r * moments + t] * max(over, 0.0)
                if cost < least:
                    least, held = cost, charger
            now[order] = held
            energy_room -= energy[order, held]
            for r in range(limits):
                for t in range(start[order], stop[order, held]):
                    room[r, t] -= use[r, held]
        over, wear = 0.0, 0.0
        # Weights that keep falling would keep some limit broken, so late on they only rise.
        fall = rise**-0.2 if 2 * sweep < sweeps or best_over == 0 else 1.0
        for at in range(len(weights)):
            left = energy_room if at == room.size else room[at // moments, at % moments]
            over += -left if left < -ROUNDING else 0.0
            weight = weights[at] * (rise if left < -ROUNDING else fall)
            weights[at] = min(max(weight, 0.1 / moments), 1e3)
        for charger in now:
            wear += damage[charger]
        if over < best_over or (over == best_over and wear < best_wear):
            best_over, best_wear = over, wear
            for order, charger in enumerate(now):
                choice[order] = charger
