"""How heuristics search swap-siting: a genome is a set of points on the raster.

Each point is moved to the nearest buildable cell. For the paper's model, each cell's sums are
computed beforehand by FFT convolution, and coverage is a union of intervals in each column. On more
than 1,000 cells, `memetic` anneals: each station in turn picks among 24 cells, mostly cheap ones
nearby.
"""

from collections.abc import Callable
from functools import cached_property
from types import SimpleNamespace

import numpy as np

from evplan.core import Bools, Floats, Ints, Plan, excess
from evplan.models import Encoding, Rules, SearchSpace
from evplan.models.swap_siting.arrays import Income, Raster
from evplan.models.swap_siting.instance import plan_of, points_of
from evplan.models.swap_siting.model import SwapSitingModel
from evplan.models.toolkit.compiling import Kernels

kernels = Kernels("evplan.models.swap_siting.kernels")


class SwapSitingSearch(SearchSpace):
    """One encoding, which every heuristic uses."""

    slow_imports = (kernels.module, "scipy.ndimage")
    model: SwapSitingModel

    def encoding(self, name: str | None = None, rules: Rules | None = None) -> Encoding:
        return StationPoints(self.model.raster, self.model.income, rules)

    def first_stage_encoding(self, rules: Rules | None = None) -> Encoding:
        return self.encoding(rules=rules)


# --------------------------------------------------------------------------------------------------
# The encoding: a column and a row for each station, taken to the nearest buildable cell.


_ATTEMPTS = 40
_MOST_NEEDS = 20
_TRIED = 24  # cells for a station, in one step of the annealing
_SWEEPS = 60  # steps for each station
_MOST_WORK = 2_000_000_000  # in one descent, which cannot be interrupted: under a second
_MAX_TEMPERATURE, _MIN_TEMPERATURE = 0.03, 0.001  # as shares of what a station costs and earns


class StationPoints(Encoding):
    """The genes are col, row, col, row, ..., counted from the corner of the bounding box."""

    integer = False
    point_size = 2

    def __init__(self, raster: Raster, income: Income, rules: Rules | None) -> None:
        data = raster.data
        self.use_rules(rules, -1)
        allowed = raster.buildable if rules is None else raster.buildable & (rules.most > 0)
        allowed = allowed if allowed.any() else raster.buildable
        self._raster, self._income, self._spots = raster, income, np.flatnonzero(allowed)
        self.low = np.full(2 * data.stations, -0.49)
        self.high = np.tile(raster.shape, data.stations) - 0.51
        self._nearest = self._nearest_of(allowed)
        self._needs: list[tuple[Bools, Ints]] = []
        """For each small area that the rules require a station in: its cells, and the nearest."""
        groups = sorted(rules.needs, key=len) if rules else []
        for group in groups[: min(data.stations, _MOST_NEEDS)]:
            area = allowed & np.isin(np.arange(len(allowed)), group)
            if 0 < area.sum() < len(allowed) / (2 * data.stations):
                self._needs.append((area, self._nearest_of(area)[tuple(raster.points.T)]))
        self._cells_before = np.pad((raster.cell_at >= 0).cumsum(axis=1), ((0, 0), (1, 0)))
        self._spacing = max(raster.spacing, 0.5)  # which also keeps two stations out of one cell
        self._pull, self._traffic = raster.pull(raster.distances), raster.as_map(raster.traffic)
        self.slow_scorer = len(raster.points) > 1000
        work = len(raster.half_widths) if data.demand_model == "paper" else self._pull.size
        self.batch = max(1, 20_000_000 // (data.stations * (work + data.stations)))
        # A step of the annealing costs about as much as 3 windows a cell tried, and 3 a station.
        step = 3 * (_TRIED + data.stations) * work + 5 * _TRIED * data.stations**2
        step += 3 * self._traffic.size + 4 * _TRIED * data.stations * raster.shape[0]
        sweeps = min(_MOST_WORK // (step * data.stations), _SWEEPS)
        if self.slow_scorer and sweeps >= 5 and not self._needs:
            self.descent = sweeps * data.stations * _TRIED

    def _cells(self, genomes: Floats) -> Ints:
        at = np.rint(np.clip(genomes, self.low, self.high)).astype(np.int64)
        cells = self._nearest[at[:, ::2], at[:, 1::2]]
        for slot, (area, nearest) in enumerate(self._needs):
            # The station in this slot moves there, or trades slots with one that is there already.
            rows, inside = np.arange(len(cells)), area[cells[:, slot:]]
            there = slot + inside.argmax(axis=1)
            cells[rows, there], cells[:, slot] = cells[:, slot].copy(), cells[rows, there]
            cells[:, slot] = nearest[cells[:, slot]]
        return cells

    def _nearest_of(self, allowed: Bools) -> Ints:
        """The map of each place's nearest allowed cell."""
        from scipy.ndimage import distance_transform_edt

        outside = self._raster.as_map(allowed) == 0
        return self._raster.cell_at[tuple(distance_transform_edt(outside, return_indices=True)[1])]

    def _coverage(self, points: Ints) -> Floats:
        raster = self._raster
        return kernels.covered(points, raster.half_widths, self._cells_before) / len(raster.points)

    def evaluate(self, genomes: Floats) -> tuple[Floats, Floats]:
        cells = np.sort(self._cells(genomes), axis=1)  # so that equal plans score exactly alike
        return self._scores(cells, kernels.market_shares)

    def _scores(self, cells: Ints, market_shares: Callable[..., Floats]) -> tuple[Floats, Floats]:
        raster, data = self._raster, self._raster.data
        points = raster.points[cells]
        if data.demand_model == "paper":
            shares = raster.claim[cells] / raster.access[cells].sum(axis=1, keepdims=True)
        else:
            outside = data.outside_option or 0.0
            shares = market_shares(points, self._pull, self._traffic, outside)
        coverage, cost = self._coverage(points), raster.yearly_cost[cells].sum(axis=1)
        earned = raster.coverage_factor(coverage) * self._income(shares).sum(axis=1)
        broken = kernels.crowding(points, self._spacing).sum(axis=1)
        broken += excess(data.min_coverage, coverage)
        if not self.rules:
            return earned - cost, broken
        investment = raster.investment[cells].sum(axis=1)
        quantities = SimpleNamespace(coverage=coverage, investment=investment)
        return self.apply_rules(earned - cost, broken, cells, quantities=quantities)

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        cells = rng.choice(self._spots, (count, self._raster.data.stations))
        return self._raster.points[cells].reshape(count, -1).astype(float)

    def repair(self, rng: np.random.Generator, genomes: Floats) -> None:
        """Redraw stations that are too close, and others where coverage is short and so rises."""
        raster, least = self._raster, self._raster.data.min_coverage
        points = raster.points[self._cells(genomes)]
        for _ in range(_ATTEMPTS):
            crowded, coverage = kernels.crowding(points, self._spacing) > 0, self._coverage(points)
            if not (crowded.any() or (coverage < least).any()):
                break
            moved = crowded | (coverage < least)[:, None] & (rng.random(crowded.shape) < 0.2)
            fresh = self.sample(rng, len(points)).reshape(points.shape).astype(np.int64)
            trial = np.where(moved[..., None], fresh, points)
            keep = crowded.any(axis=1) | (self._coverage(trial) > coverage)
            points[keep] = trial[keep]
        genomes[:] = points.reshape(genomes.shape)

    def neighbours(self, rng: np.random.Generator, genome: Floats, count: int) -> Floats:
        """One station steps, by anything from a cell to the region's width, or starts afresh."""
        points = self._raster.points[self._cells(genome[None])].repeat(count, axis=0) * 1.0
        rows, station = np.arange(count), rng.integers(points.shape[1], size=count)
        length, angle = max(self._raster.shape) ** rng.random(count) ** 2, rng.random(count)
        step = (length * np.exp(2j * np.pi * angle)).view(float).reshape(count, 2)
        fresh = self._raster.points[rng.choice(self._spots, count)]
        jumps = rng.random((count, 1)) < 0.2
        points[rows, station] = np.where(jumps, fresh, points[rows, station] + step)
        return points.reshape(count, -1).clip(self.low, self.high)

    def descend(self, rng: np.random.Generator, genome: Floats, effort: int) -> Floats:
        """Simulated annealing. Each station in turn picks among some cells, mostly near its own."""
        raster, cells = self._raster, self._cells(genome[None])[0]
        steps, cost = effort // _TRIED, raster.yearly_cost[cells].sum()
        (profit,), (broken,) = self._scores(cells[None], kernels.market_shares)
        best, station_value = (-broken, profit, cells), (abs(profit) + cost) / len(cells)
        highest = _MAX_TEMPERATURE * (_MIN_TEMPERATURE / _MAX_TEMPERATURE) ** rng.random() ** 2
        temperatures = station_value * np.geomspace(highest, _MIN_TEMPERATURE, steps)
        lengths = max(raster.radius, 2) / 12 * 12 ** rng.random((steps, _TRIED)) ** 2
        moves = lengths[..., None] * rng.normal(size=(steps, _TRIED, 2))
        moves[:, -2:] *= max(raster.shape) / lengths[:, -2:, None] / 3  # two go anywhere
        widths = rng.integers(len(self._cheapest), size=(steps, _TRIED))
        luck = temperatures[:, None] * rng.gumbel(size=(steps, _TRIED))
        corner, turn = np.array(raster.shape) - 1, np.roll(np.arange(len(cells)), -1)
        for move, width, noise in zip(moves.round().astype(np.int64), widths, luck, strict=True):
            tried = cells[None, turn].repeat(_TRIED, axis=0)
            cols, rows = (raster.points[cells[0]] + move).clip(0, corner).T
            tried[1:, -1] = self._cheapest[width, cols, rows][1:]  # the first stays where it is
            profits, broken = self._scores(tried, kernels.market_shares_of_moves)
            chosen = np.lexsort((-profits - noise, broken))[0]
            cells = tried[chosen]
            if (-broken[chosen], profits[chosen]) > best[:2]:
                best = -broken[chosen], profits[chosen], cells
        return raster.points[best[2]].ravel().astype(float)

    @cached_property
    def _cheapest(self) -> Ints:
        """[width, col, row]: the cheapest allowed cell in squares of a few widths about a place.

        Land prices vary from cell to cell far more than income does, so good plans use such cells.
        """
        from scipy.ndimage import minimum_filter

        by_cost = np.argsort(self._raster.yearly_cost, kind="stable")
        ranks = np.argsort(by_cost)[self._nearest]
        halves = np.rint(self._raster.radius * np.array([0, 0.03, 0.06, 0.1])).astype(int)
        return np.array([by_cost[minimum_filter(ranks, 2 * half + 1)] for half in halves])

    def settle(self, rng: np.random.Generator, genomes: Floats) -> Floats:
        """Move points into the region, scatter duplicates nearby, and sort (section IV.B)."""
        raster, cells = self._raster, np.sort(self._cells(genomes), axis=1)
        for attempt in range(1, _ATTEMPTS):
            plan, station = np.nonzero(cells[:, 1:] == cells[:, :-1])
            if not len(plan):
                break
            step = rng.integers(-attempt, attempt + 1, (len(plan), 2))
            near = raster.points[cells[plan, station]] + step
            cells[plan, station] = self._nearest[tuple(near.clip(0, np.array(raster.shape) - 1).T)]
            cells.sort(axis=1)
        return self.in_order(raster.points[cells].reshape(genomes.shape).astype(float))

    def in_order(self, genomes: Floats) -> Floats:
        points = np.ascontiguousarray(genomes).view(complex)  # which sort by col, then by row
        return np.sort(points, axis=1)[:, ::-1].copy().view(float)

    def keeping(self, earlier: Floats, later: Floats) -> Floats:
        """Each earlier station takes the place of the nearest later one."""
        built, points = (np.ascontiguousarray(each).view(complex) for each in (earlier, later))
        points, rows = points.copy(), np.arange(len(later))
        is_taken = np.zeros(points.shape, bool)
        for station in built.T:
            nearest = np.where(is_taken, np.inf, np.abs(points - station[:, None])).argmin(axis=1)
            points[rows, nearest], is_taken[rows, nearest] = station, True
        return points.view(float)

    def decode(self, genome: Floats) -> Plan:
        points = self._raster.points[self._cells(genome[None])[0]] + self._raster.origin
        return plan_of(points.tolist())

    def encode(self, plan: Plan) -> Floats:
        cells = self._raster.cells_at(points_of(plan))
        cells = np.append(cells[cells >= 0], self._spots)[: self._raster.data.stations]
        return self._raster.points[cells].ravel().astype(float)
