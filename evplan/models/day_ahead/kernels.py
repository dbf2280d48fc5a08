"""The moves of the simulated annealing, compiled. Importing this module imports numba."""

import numpy as np

from evplan.core import Floats, Ints
from evplan.models.toolkit.compiling import compiled

_FARTHEST = 100  # periods by which a move shifts a charge


@compiled("UniTuple(i8, 2)(i8[::1], i8[::1], i8, i8)")
def _propose(starts: Ints, change: Ints, k: int, near: int) -> tuple[int, int]:
    """Add a move to `change`, and return the first and last period that it touches.

    It shifts some charges that start at `near` or next after it, often with the charges that follow
    on the same chargers. A charge that is shifted out of the day is dropped.
    """
    last, random = len(starts) - k, np.random.random
    t = near
    while t <= last and starts[t] + change[t] <= 0:
        t += 1
    if t > last:  # with none to shift, add one
        change[near] += 1
        return near, len(starts) - 1
    amount = 1 if random() < 0.5 else 1 + int(random() * (starts[t] + change[t]))
    reach = 2.0 if random() < 0.5 else 2.0 * k if random() < 0.6 else min(last, _FARTHEST)
    shift = (1 + int(random() * reach)) * (1 if random() < 0.5 else -1)
    first, end, going_on = t, t, 0.0 if random() < 0.4 else 0.8
    while True:
        change[t] -= amount
        if 0 <= t + shift <= last:
            change[t + shift] += amount
            first, end = min(first, t + shift), max(end, t, t + shift)
        else:
            end = len(starts) - 1
        if random() >= going_on:
            return first, end
        t, latest = t + k, min(t + k + 2, last)
        while t <= latest and starts[t] + change[t] < amount:
            t += 1
        if t > latest:
            return first, end


@compiled("void(i8[::1], i8[::1], f8[:, ::1], i8[::1], i8[::1], i8[::1], i8, i8, f8, f8, f8, i8)")
def anneal(
    starts: Ints,
    on_charge: Ints,
    costs: Floats,
    least: Ints,
    most: Ints,
    room: Ints,
    k: int,
    moves: int,
    adding: float,
    start_temperature: float,
    end_temperature: float,
    seed: int,
) -> None:
    """Improve a valid plan in place. Its running total of starts stays from `least` to `most`."""
    np.random.seed(seed)
    periods, random = len(starts), np.random.random
    started, change, more = starts.cumsum(), np.zeros_like(starts), np.zeros_like(starts)
    temperature, last = start_temperature, periods - k
    cooling = (end_temperature / start_temperature) ** (1 / max(moves, 1))
    for _ in range(moves):
        temperature *= cooling
        near = int(random() * (last + 1))
        if adding and random() < adding:  # often several, as the first may only use up the PV
            change[near] += 1 + int(random() * max(room[near] - on_charge[near], 0))
            first, end = near, periods - 1
        else:
            first, end = _propose(starts, change, k, near)
        if random() < 0.3:  # a second move nearby can make room for the first
            near = min(max(first + int((random() - 0.5) * 4 * k), 0), last)
            other_first, other_end = _propose(starts, change, k, near)
            first, end = min(first, other_first), max(end, other_end)
        end, total, loss, valid = min(end + k, periods), 0, 0.0, True
        for t in range(first, end):
            total += change[t]
            more[t] = total
            count = on_charge[t] + total - (more[t - k] if t - k >= first else 0)
            valid = 0 <= count <= room[t] and least[t] <= started[t] + total <= most[t]
            if not valid:
                break
            loss += costs[t, count] - costs[t, on_charge[t]]
        if valid and (loss <= 0 or loss < -temperature * np.log(random() + 1e-300)):
            for t in range(first, end):
                starts[t] += change[t]
                started[t] += more[t]
                on_charge[t] += more[t] - (more[t - k] if t - k >= first else 0)
        change[first:end] = 0
