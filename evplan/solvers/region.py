"""What is known of a front: its points, the space that is proven empty, and the boxes between.

Every objective is a cost here. No point beats the space below a *local upper bound*, so those
bounds are the boxes in which a point can still be missing (Klamroth, Lacour and Vanderpooten,
European Journal of Operational Research 245, 2015). Each solve adds a fact,

    every plan whose costs are within `limits` has  weights @ costs >= floor,

and a box is closed once some fact shows it to be empty. The front is complete when none is open.
"""

from typing import Any, NamedTuple

import moocore
import numpy as np

from evplan.core import CLOSED_GAP, OPTIMAL_GAP, Bools, Floats

_FINEST_STEP = 5 * CLOSED_GAP  # of a cost's size, that a solver can still tell from nothing
_NEAR_ZERO = 0.01  # of an objective's largest size, below which a cost counts as that large
_SAVED = "steps", "_sizes", "_weights", "_limits", "_floors"
_BEYOND = 0.1  # of each objective's range, from its worst point to the reference point


class Fact(NamedTuple):
    """What one solve has proven. The `floor` is infinite if no plan is within the `limits`."""

    weights: Floats
    limits: Floats
    floor: float


class Region:
    """`steps` has the amount of which each cost is a whole multiple, or 0 where none is known."""

    def __init__(self, count: int) -> None:
        self.steps: Floats = np.zeros(count)
        self.points: Floats = np.zeros((0, count))
        self.items: list[Any] = []
        """What the caller keeps with each point, such as its plan."""
        self.boxes: Floats = np.full((1, count), np.inf)
        """The upper corner of each open box."""
        self.lows: Floats = -self.boxes
        """The lower corner of each, as far as the facts have raised it."""
        self._sizes = np.zeros(count)
        self._weights, self._limits, self._floors = self.points, self.points, np.zeros(0)

    def resolution(self, costs: Floats) -> Floats:
        """How much better than these a cost must be to count: its step, or a millionth of it."""
        sizes = np.maximum(np.abs(np.nan_to_num(costs, posinf=0)), _NEAR_ZERO * self._sizes)
        sizes = np.where(sizes > 0, sizes, 1.0)
        return np.where(self.steps > _FINEST_STEP * sizes, self.steps, OPTIMAL_GAP * sizes)

    def below(self, corners: Floats) -> Floats:
        """The worst costs that are better than these in every objective."""
        return corners - self.resolution(corners)

    # ---- Points

    def add(self, costs: Floats, item: Any) -> bool:
        """Keep a point unless another is as good, and say whether it was kept."""
        self._sizes = np.maximum(self._sizes, np.abs(costs))
        noise = self.resolution(costs) / 4
        if (self.points <= costs + noise).all(axis=1).any():
            return False
        kept = np.flatnonzero(~(costs <= self.points + noise).all(axis=1))
        self.points = np.vstack([self.points[kept], costs])
        self.items = [*(self.items[at] for at in kept.tolist()), item]
        self._split(costs)
        return True

    def _split(self, costs: Floats) -> None:
        """Each box around the point gives way to one for each objective in which to beat it."""
        around = (costs < self.boxes).all(axis=1)
        parts, others = [], self.boxes[~around]
        for j in range(len(costs)):
            part = self.boxes[around]
            part[:, j] = costs[j]
            part = np.unique(part, axis=0)
            larger = np.vstack([part, others[others[:, j] == costs[j]]])
            parts.append(part[(part[:, None] <= larger).all(axis=2).sum(axis=1) == 1])
        new = np.vstack(parts)
        self.boxes = np.vstack([others, new])
        self.lows = np.vstack([self.lows[~around], self._lows_of(self.below(new))])
        self._close()

    def best_within(self, weights: Floats, limits: Floats) -> int | None:
        """The best point within the limits, or past them by no more than rounding error."""
        within = np.flatnonzero((self.points <= limits + self.resolution(limits) / 4).all(axis=1))
        return int(within[(self.points[within] @ weights).argmin()]) if len(within) else None

    # ---- Facts

    def learn(self, fact: Fact) -> None:
        """Add a fact, and close the boxes that it shows to be empty."""
        margin = CLOSED_GAP * abs(fact.floor) if np.isfinite(fact.floor) else 0.0
        self._weights = np.vstack([self._weights, fact.weights])
        self._limits = np.vstack([self._limits, fact.limits + self.resolution(fact.limits) / 4])
        self._floors = np.append(self._floors, fact.floor - margin)
        self.lows = np.maximum(self.lows, self._lows_of(self.below(self.boxes), slice(-1, None)))
        self._close()

    def contradicts(self, costs: Floats) -> bool:
        """Whether a valid plan with these costs is clearly where the facts allow none."""
        worse = costs + self.resolution(costs) / 2 + 2 * OPTIMAL_GAP * np.abs(costs)
        return bool(self._is_empty_up_to(worse[None])[0])

    def forget_facts(self) -> None:
        """Open every box again."""
        points, items, steps = self.points, self.items, self.steps
        self.__init__(len(steps))  # type: ignore[misc]
        self.steps = steps
        for costs, item in zip(points, items, strict=True):
            self.add(costs, item)

    def _close(self) -> None:
        is_open = ((self.lows <= self.below(self.boxes)) & (self.lows < np.inf)).all(axis=1)
        self.boxes, self.lows = self.boxes[is_open], self.lows[is_open]

    def _lows_of(self, corners: Floats, facts: slice = slice(None)) -> Floats:
        """[corner, j]: a cost j that no plan is below, if its others are within the corner's."""
        weights, limits, floors = self._weights[facts], self._limits[facts], self._floors[facts]
        lows, is_within = np.full(corners.shape, -np.inf), corners[:, None] <= limits
        with np.errstate(divide="ignore", invalid="ignore"):
            terms = np.where(weights > 0, corners[:, None] * weights, 0.0)
            for j in range(corners.shape[1]):
                left = floors - np.delete(terms, j, axis=2).sum(axis=2)
                left = np.where(floors == np.inf, np.inf, left)
                least = np.where(weights[:, j] > 0, left / weights[:, j], -np.inf)
                least = np.minimum(
                    np.where((left > 0) & (weights[:, j] == 0), np.inf, least), limits[:, j]
                )
                applies = np.delete(is_within, j, axis=2).all(axis=2)
                lows[:, j] = np.where(applies, least, -np.inf).max(axis=1, initial=-np.inf)
        return lows

    def _is_empty_up_to(self, corners: Floats) -> Bools:
        lows = self._lows_of(corners)
        return np.asarray(((lows > corners) | (lows == np.inf)).any(axis=1))

    def is_proven(self, costs: Floats) -> bool:
        """Whether no plan is as good in every objective, and better in one."""
        return not self.unproven_sides(costs).any()

    def unproven_sides(self, costs: Floats) -> Bools:
        """The objectives in which a plan might beat this point, and be as good in the others."""
        return ~self._is_empty_up_to(costs - np.diag(self.resolution(costs)))

    @property
    def ideal(self) -> Floats:
        """A value of each cost that no plan is below. It may be minus infinity."""
        return self._lows_of(np.full((1, len(self.steps)), np.inf))[0]

    def hypervolume_bound(self, reference: Floats) -> float | None:
        """The most that any front could have: all from the ideal point on, less what is empty."""
        if not np.isfinite(ideal := self.ideal).all():
            return None
        whole = float(np.prod((reference - ideal).clip(0)))
        return whole - hypervolume(-self._empty_corners(reference), -ideal)

    def to_dict(self) -> dict[str, Any]:
        """The facts, for JSON, which has no infinity."""
        return {name: vars(self)[name].astype(str).tolist() for name in _SAVED}

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> "Region":
        """A region with those facts, and no points."""
        region = cls(count := len(saved["steps"]))
        vars(region).update({name: np.array(saved[name], float) for name in _SAVED})
        region._weights, region._limits = (
            x.reshape(-1, count) for x in (region._weights, region._limits)
        )
        return region

    def _empty_corners(self, reference: Floats) -> Floats:
        """Up to the reference point, no plan is better in every objective than any of these."""
        limits = np.minimum(self._limits + 0.75 * self.resolution(self._limits), reference)
        corners = [np.zeros((0, len(reference)))]
        for j, weight in enumerate(self._weights.T):
            others = np.delete(self._weights * limits, j, axis=1).sum(axis=1)
            own = limits.copy()
            with np.errstate(divide="ignore", invalid="ignore"):
                own[:, j] = np.minimum(limits[:, j], (self._floors - others) / weight)
            corners.append(own[weight > 0])
        return np.vstack(corners)


# --------------------------------------------------------------------------------------------------
# Hypervolume: the size of the space that a front beats, up to a reference point.


def reference_point(points: Floats) -> Floats:
    """A little beyond the worst point in each objective, so that the ends of a front count."""
    worst, span = points.max(axis=0), np.ptp(points, axis=0)
    return np.asarray(worst + _BEYOND * np.where(span > 0, span, np.maximum(np.abs(worst), 1)))


def hypervolume(points: Floats, reference: Floats) -> float:
    """Of these points."""
    return float(moocore.hypervolume(points, ref=reference)) if len(points) else 0.0


def spread_out(points: Floats, count: int, preferred: Bools) -> list[int]:
    """So many points: the best in each objective, and then each as far as can be from the rest."""
    scaled = (points - points.min(axis=0)) / np.ptp(points, axis=0).clip(1e-300)
    chosen = list(dict.fromkeys((scaled + 1e-9 * ~preferred[:, None]).argmin(axis=0).tolist()))
    apart = np.linalg.norm(scaled[:, None] - scaled[chosen], axis=2).min(axis=1)
    while len(chosen) < min(count, len(points)):
        chosen.append(at := int(np.where(apart > 0, apart + 2 * preferred, -1).argmax()))
        apart = np.minimum(apart, np.linalg.norm(scaled - scaled[at], axis=1))
    return chosen[:count]


def knee(points: Floats) -> int | None:
    """The point with the least sum of costs, each scaled from 0 to 1, unless that is an end."""
    scaled = (points - points.min(axis=0)) / np.ptp(points, axis=0).clip(1e-300)
    best = int(scaled.sum(axis=1).argmin())
    is_an_end = scaled[best].sum() >= scaled[scaled.argmin(axis=0)].sum(axis=1).min() - 1e-9
    return None if is_an_end else best
