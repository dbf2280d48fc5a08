"""Straight lines under a charging station's queueing cost, as a function of its load.

The cost is convex until the piles saturate, and then bends the other way, where a tangent would cut
off valid plans. So a level's loads are split into bands, each with its own convex envelope.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from evplan.core import Floats
from evplan.models.joint_siting.arrays.city import CHARGE, SWAP, City
from evplan.models.joint_siting.arrays.queue import mmsk

_STEPS = 2**14
_FLOOR_STEPS = 2**10
_MOST_BANDS = 8
_BAND_ERROR = 2e-4  # of the level's highest cost
_FIRST_LINES = 8  # with more, each round slows by more than is saved in rounds
_LINE_ERROR = 2e-4
_FLAT = 1e-7  # a slope that HiGHS would drop as noise

Line = tuple[float, float]
"""A slope and an intercept."""


@dataclass(frozen=True)
class Band:
    """A range of loads, with the convex envelope of the cost at each load of a fine grid."""

    loads: Floats
    envelope: Floats

    @property
    def low(self) -> float:
        return float(self.loads[0])

    @property
    def high(self) -> float:
        return float(self.loads[-1])

    def line_at(self, load: float) -> Line:
        """The line that touches the envelope at this load. It is under the cost in all the band."""
        i = int(np.clip(np.searchsorted(self.loads, load), 1, len(self.loads) - 1))
        rise, run = self.envelope[i] - self.envelope[i - 1], self.loads[i] - self.loads[i - 1]
        slope = float(rise / run) if rise > _FLAT * run else 0.0
        return slope, float((self.envelope - slope * self.loads).min())

    @cached_property
    def first_lines(self) -> list[Line]:
        """A few lines to start with, each placed where the others leave the most error."""
        lines: list[Line] = []
        under = np.zeros_like(self.envelope)
        while len(lines) < _FIRST_LINES:
            error = self.envelope - under
            if error.max() <= _LINE_ERROR * max(self.envelope[-1], 1.0):
                break
            slope, intercept = self.line_at(self.loads[error.argmax()])
            under = np.maximum(under, slope * self.loads + intercept)
            lines.append((slope, intercept))
        return lines


def bands(city: City, level: int) -> tuple[Band, ...]:
    """Bands that cover every load that a charging station of this level can have."""
    data = city.data
    divertible = city.vehicles[SWAP] @ city.most_diverted[CHARGE].max(axis=1)
    return _bands(
        float(min(city.most_load(city.capacity[level]), city.vehicles[CHARGE].sum() + divertible)),
        city.visits_per_day / data.open_hours,
        city.charge_hours,
        int(city.piles[level]),
        int(city.waiting_places[level]),
        data.visits_per_year * data.time_value,
        data.visits_per_year * data.lost_visit_cost,
    )


def queue_floors(city: City, top: Floats) -> Floats:
    """[level, step]: a convex function under each level's cost, at even steps of load up to `top`.

    The cost rises with the load, so within a step it is at least what it was a step before.
    """
    level = np.arange(len(top))[:, None].repeat(_FLOOR_STEPS, axis=1)
    cost = city.queue_cost(level, top[level] * np.arange(_FLOOR_STEPS) / _FLOOR_STEPS)
    rises = [_rising(each) for each in np.diff(cost, prepend=0.0)]
    return np.pad(np.cumsum(rises, axis=1), ((0, 0), (1, 0)))


@lru_cache(maxsize=256)
def _bands(
    top: float,
    hourly_visits: float,
    charge_hours: float,
    piles: int,
    waiting_places: int,
    wait_cost: float,
    loss_cost: float,
) -> tuple[Band, ...]:
    if not piles or not top:
        return (Band(np.array([0.0, top]), np.zeros(2)),)
    loads = np.linspace(0, top, _STEPS + 1)
    wait, lost = mmsk(loads * hourly_visits, charge_hours, piles, waiting_places)
    cost = _lowered(loads * (wait * wait_cost + lost * loss_cost))

    def band(first: int, last: int) -> Band:
        # The convex envelope's slopes are the closest rising sequence to the curve's own.
        rises = _rising(np.diff(cost[first : last + 1]))
        return Band(loads[first : last + 1], cost[first] + np.append(0, rises.cumsum()))

    edges = [0, _STEPS]
    while True:
        found = tuple(map(band, edges, edges[1:]))
        error = cost[1:] - np.concatenate([each.envelope[1:] for each in found])
        if len(found) == _MOST_BANDS or error.max() <= _BAND_ERROR * max(cost[-1], 1.0):
            return found
        edges = sorted([*edges, int(error.argmax()) + 1])


def _lowered(cost: Floats) -> Floats:
    """Lower each grid point by as much as the curve can sag below the chords on either side.

    Diversion makes loads fractional, so the lines must hold between the grid points too. A long
    queue's whole cost can set in within one step, and then the sag is as large as the bend.
    """
    bend = np.pad(np.maximum(np.diff(cost, 2), 0), 2, mode="edge")
    return cost - np.maximum.reduce([bend[:-2], bend[1:-1], bend[2:]])


def _rising(slopes: Floats) -> Floats:
    """Isotonic regression. scipy's takes longer to import than a small city takes to solve."""
    falls = np.flatnonzero(np.diff(slopes) < 0)
    if not len(falls):
        return slopes
    means, counts = slopes[: falls[0]].tolist(), [1] * int(falls[0])
    for mean in slopes[falls[0] :].tolist():
        count = 1
        while means and means[-1] > mean:
            before, size = means.pop(), counts.pop()
            mean, count = (before * size + mean * count) / (size + count), size + count
        means.append(mean)
        counts.append(count)
    return np.repeat(means, counts)
