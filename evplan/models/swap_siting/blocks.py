"""Bounds for the paper's model that see overlap, from blocks of cells."""

import heapq
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from evplan.algebra.lp import WarmLp
from evplan.core import Floats, Ints, SolverError
from evplan.models.swap_siting.arrays import Income, Raster, coverage_range

# --------------------------------------------------------------------------------------------------
# Column generation over the blocks.
#
# An LP places fractions of stations among some candidate cells, and counts what they cover of each
# block only until it is full. A convolution of its duals gives every cell's reduced cost, and so
# the next candidates and a Lagrangian bound, which is valid whatever the duals are. Spacing is left
# out.


_BLOCKS_PER_RADIUS = 4
_MOST_BLOCKS = 600
_NEW_CANDIDATES = 40
_MOST_ROUNDS = 30
_SHORTFALL_COST = 20.0
_COVERAGE, _ACCESS, _BLOCKS = range(3)  # rows


class Master:
    """The restricted master LP. Its variables are each block's coverage, and the candidates."""

    def __init__(self, raster: Raster, income: Income) -> None:
        n, cells = raster.data.stations, len(raster.points)
        self._raster, self._income = raster, income
        self._unit = float(n * income(np.array(1 / n)) + raster.yearly_cost.max()) or 1.0
        self._access = raster.access / raster.access.max()

        side = max(raster.radius / _BLOCKS_PER_RADIUS, np.sqrt(cells / _MOST_BLOCKS), 1)
        self._block = np.unique(raster.points // side @ (1, 2**26), return_inverse=True)[1]
        self._areas = np.bincount(self._block) / cells
        self._disc = (raster.distances <= raster.radius) / cells
        head = np.zeros((_BLOCKS, len(self._areas)))
        head[_COVERAGE] = -1
        self._matrix = sparse.vstack([head, sparse.eye_array(len(self._areas))]).tocsc()
        self._limits, self._cells = np.zeros(self._matrix.shape[0]), np.zeros(0, dtype=np.int64)

        self._lp, free = WarmLp(presolve="off"), np.full(len(self._limits), np.inf)
        self._lp.add_empty_rows(np.append(-free, n), np.append(free, n))
        self._add(self._matrix, self._areas)
        self._add(-sparse.eye_array(2), np.full(2, np.inf))  # shortfalls keep it feasible
        self._add_candidates(np.flatnonzero(raster.buildable)[:n])

    def bounds(
        self, coverage: tuple[float, float], access: tuple[float, float], slack: float
    ) -> Iterator[float]:
        """For the plans within these ranges, until a bound is within `slack` of the LP's value."""
        raster, n, lp, limits = self._raster, self._raster.data.stations, self._lp, self._limits
        factor = float(raster.coverage_factor(coverage[1]))
        profit = (factor * self._income(raster.claim / access[0]) - raster.yearly_cost) / self._unit
        limits[_COVERAGE], limits[_ACCESS] = -coverage[0], access[1] / raster.access.max()
        lp.set_limits(limits - np.inf, limits)
        for _ in range(_MOST_ROUNDS):
            cost = np.concatenate([0 * self._areas, [_SHORTFALL_COST] * 2, -profit[self._cells]])
            lp.set_costs(cost)
            try:
                if lp.solve() != "optimal":
                    return
            except SolverError:  # the bounds so far hold, and the search goes on
                return
            duals = -np.array(lp.solution.row_dual)
            price = duals[:-1].clip(0)
            value = np.where(raster.buildable, profit + self._value(price), -np.inf)
            bound = price @ limits + (-price @ self._matrix).clip(0) @ self._areas
            bound += np.partition(value, -n)[-n:].sum()
            yield float(bound + 1e-8 * (1 + abs(bound))) * self._unit
            value[self._cells] = -np.inf
            if bound + lp.objective <= slack * abs(bound) or value.max() <= duals[-1]:
                return
            np.maximum.at(top := np.full(self._block.max() + 1, -np.inf), self._block, value)
            leaders = np.flatnonzero((value == top[self._block]) & (value > duals[-1]))
            leaders = leaders[np.unique(self._block[leaders], return_index=True)[1]]
            self._add_candidates(leaders[np.argsort(-value[leaders])[:_NEW_CANDIDATES]])

    def _value(self, price: Floats) -> Floats:
        """By cell, what a station there is worth to the rows."""
        value = -price[_ACCESS] * self._access
        if price[_BLOCKS:].any():
            value += self._raster.around(price[_BLOCKS:][self._block], self._disc)
        return np.asarray(value)

    def _add_candidates(self, cells: Ints) -> None:
        columns = np.zeros((len(self._limits) + 1, len(cells)))
        columns[_ACCESS], columns[-1] = self._access[cells], 1  # the last row counts stations
        for column, cell in enumerate(cells):
            near, places = self._raster.window_about(cell)
            covered = np.bincount(self._block[near], self._disc[places], len(self._areas))
            columns[_BLOCKS:-1, column] = -covered
        self._add(columns, np.ones(len(cells)))
        self._cells = np.append(self._cells, cells)

    def _add(self, columns: Floats, most: Floats) -> None:
        self._lp.add_columns(0, most, entries=sparse.csc_array(columns))


# --------------------------------------------------------------------------------------------------
# Branching on the products in the paper's model: income times coverage, and claims over access.


_NARROWEST = 0.002


class _Box(NamedTuple):
    """Ranges of a plan's coverage, counted up to the target, and of its stations' total access."""

    coverage: tuple[float, float]
    access: tuple[float, float]

    @property
    def widths(self) -> list[float]:
        """The share by which each range may overstate income."""
        return [1 - low / high if high else 0.0 for low, high in self]

    def halves(self) -> list["_Box"]:
        wider = int(np.argmax(self.widths))
        low, high = self[wider]
        halves = (low, (low + high) / 2), ((low + high) / 2, high)
        return [self._replace(**{self._fields[wider]: half}) for half in halves]


def bounds(raster: Raster, income: Income, best: float, highest: float) -> Iterator[float]:
    """Split the box with the highest bound, until that one is narrow or no better than `best`.

    `highest` is a bound to start from.
    """
    data, master = raster.data, Master(raster, income)
    access = np.sort(raster.access[raster.buildable])
    sums = access[: data.stations].sum(), access[-data.stations :].sum()
    whole = _Box(coverage_range(raster), sums)
    todo = [whole]
    boxes: list[tuple[float, _Box]] = []
    while todo:
        for box in todo:
            lowest = highest
            for bound in master.bounds(*box, slack=max(*box.widths, _NARROWEST) / 4):
                yield highest
                if (lowest := min(lowest, bound)) <= best:
                    break
            heapq.heappush(boxes, (-lowest, box))
        highest, box = -boxes[0][0], heapq.heappop(boxes)[1]
        yield max(highest, best)
        todo = box.halves() if highest > best and max(box.widths) > _NARROWEST else []
