"""A bound that sees overlap, at any size: column generation over blocks of cells.

An LP places fractions of stations among some candidate cells, and counts what they bring to each
block only until it is full. A convolution of its duals gives every cell's reduced cost, and so the
next candidates and a Lagrangian bound, which is valid whatever the duals are. Spacing is left out.
"""

from collections.abc import Iterator
from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse

from evplan.core import Floats, Ints, SolverError
from evplan.models.lp import checked, new_highs, run_highs
from evplan.models.swap_siting.arrays.income import Income
from evplan.models.swap_siting.arrays.raster import Raster

_BLOCKS_PER_RADIUS = 4
_MOST_BLOCKS = 600
_NEW_CANDIDATES = 40
_MOST_ROUNDS = 30
_INCOME_PIECES = 12
_STEEPEST = 1e9  # a piece of income that the LP can take. Without one, a bound is only looser
_SHORTFALL_COST = 20.0
_COVERAGE, _ACCESS, _INCOME, _PIECES = range(4)  # rows


class _BlockRows(NamedTuple):
    """A row for each block: a variable is at most `constant`, plus the cells' `weights` times the
    `window` about each station."""

    variables: Ints
    constant: Floats
    weights: Floats
    window: Floats


class Master:
    """The restricted master LP. Its variables are each block's coverage and share of the fleet
    won, the income, and the candidates. Income and shares are used only under market share."""

    def __init__(self, raster: Raster, income: Income) -> None:
        data, n, cells = raster.data, raster.data.stations, len(raster.points)
        self._raster, self._income, self._paper = raster, income, data.demand_model == "paper"
        self._unit = float(n * income(np.array(1 / n)) + raster.investment.max()) or 1.0
        self._access = raster.access / raster.access.max()
        self._alone = 0 * self._access if self._paper else income(raster.share_alone) / self._unit

        side = max(raster.radius / _BLOCKS_PER_RADIUS, np.sqrt(cells / _MOST_BLOCKS), 1)
        self._block = np.unique(raster.points // side @ (1, 2**26), return_inverse=True)[1]
        area, traffic = np.bincount(self._block) / cells, np.bincount(self._block, raster.traffic)
        covered, won = np.arange(2 * len(area)).reshape(2, -1)
        most_won = traffic * n / (n + (data.outside_option or 0))
        self._most = np.concatenate([area, most_won, [n * self._alone.max()]])
        disc = 1.0 * (raster.distances <= raster.radius)
        self._block_rows = [_BlockRows(covered, 0 * area, np.full(cells, 1 / cells), disc)]
        lines = []
        if not self._paper:
            for constant, window in _tangents(raster):
                self._block_rows.append(_BlockRows(won, constant * traffic, raster.traffic, window))
            # Income is concave, so equal shares earn the most.
            lines = income.lines_at(np.linspace(0, 1 / n, _INCOME_PIECES))
            lines = [line for line in lines if line[0] <= _STEEPEST * self._unit]

        head = np.zeros((_PIECES + len(lines), len(self._most)))
        self._limits = np.concatenate(
            [np.zeros(len(head)), *(f.constant for f in self._block_rows)]
        )
        head[_COVERAGE, covered], head[_INCOME:, -1] = -1, 1
        for row, (slope, intercept) in enumerate(lines, _PIECES):
            head[row, won], self._limits[row] = -slope / self._unit, n * intercept / self._unit
        each = sparse.eye_array(len(self._most), format="csr")
        self._matrix = sparse.vstack([head, *(each[f.variables] for f in self._block_rows)]).tocsc()
        self._first_block_row, self._cells = len(head), np.zeros(0, dtype=np.int64)

        self._lp = new_highs(presolve="off")
        for _ in self._limits:
            self._lp.addRow(-np.inf, np.inf, 0, [], [])
        self._lp.addRow(n, n, 0, [], [])
        self._add(self._matrix, self._most)
        self._add(-sparse.eye_array(2), np.full(2, np.inf))  # shortfalls keep it feasible
        self._add_candidates(np.flatnonzero(raster.buildable)[:n])

    def bounds(
        self, coverage: tuple[float, float], access: tuple[float, float], slack: float
    ) -> Iterator[float]:
        """For the plans within these ranges, until a bound is within `slack` of the LP's value."""
        raster, n, lp, limits = self._raster, self._raster.data.stations, self._lp, self._limits
        factor = float(raster.coverage_factor(coverage[1]))
        earned = self._income(raster.claim / access[0]) if self._paper else 0.0
        worth = (factor * earned - raster.investment) / self._unit
        own = np.append(np.zeros(len(self._most) - 1), factor)
        limits[_COVERAGE], limits[_ACCESS] = -coverage[0], access[1] / raster.access.max()
        rows = np.arange(len(limits), dtype=np.int32)
        lp.changeRowsBounds(len(rows), rows, limits - np.inf, limits)
        for _ in range(_MOST_ROUNDS):
            cost = np.concatenate([-own, [_SHORTFALL_COST] * 2, -worth[self._cells]])
            lp.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)
            try:
                run_highs(lp)
            except SolverError:  # the bounds so far hold, and the search goes on
                return
            if lp.getModelStatus() != highspy.HighsModelStatus.kOptimal:
                return
            duals = -np.array(lp.getSolution().row_dual)
            price = duals[:-1].clip(0)
            value = np.where(raster.buildable, worth + self._value(price), -np.inf)
            bound = price @ limits + (own - price @ self._matrix).clip(0) @ self._most
            bound += np.partition(value, -n)[-n:].sum()
            yield float(bound + 1e-8 * (1 + abs(bound))) * self._unit
            value[self._cells] = -np.inf
            if bound + lp.getObjectiveValue() <= slack * abs(bound) or value.max() <= duals[-1]:
                return
            np.maximum.at(top := np.full(self._block.max() + 1, -np.inf), self._block, value)
            leaders = np.flatnonzero((value == top[self._block]) & (value > duals[-1]))
            leaders = leaders[np.unique(self._block[leaders], return_index=True)[1]]
            self._add_candidates(leaders[np.argsort(-value[leaders])[:_NEW_CANDIDATES]])

    def _value(self, price: Floats) -> Floats:
        """By cell, what a station there is worth to the rows."""
        value = price[_INCOME] * self._alone - price[_ACCESS] * self._access
        by_rows = price[self._first_block_row :].reshape(len(self._block_rows), -1)
        for rows, by_block in zip(self._block_rows, by_rows, strict=True):
            if by_block.any():
                value += self._raster.around(by_block[self._block] * rows.weights, rows.window)
        return np.asarray(value)

    def _add_candidates(self, cells: Ints) -> None:
        columns = np.zeros((len(self._limits) + 1, len(cells)))
        columns[_ACCESS], columns[_INCOME] = self._access[cells], -self._alone[cells]
        columns[-1] = 1  # the count of stations
        for column, cell in enumerate(cells):
            near, places = self._raster.window_about(cell)
            brought = [
                np.bincount(self._block[near], f.weights[near] * f.window[places], len(f.constant))
                for f in self._block_rows
            ]
            columns[self._first_block_row : -1, column] = -np.concatenate(brought)
        self._add(columns, np.ones(len(cells)))
        self._cells = np.append(self._cells, cells)

    def _add(self, columns: Floats, most: Floats) -> None:
        held = sparse.csc_array(columns)
        entries = held.nnz, held.indptr[:-1], held.indices, held.data
        zeros = np.zeros(len(most))
        checked(self._lp.addCols(len(most), zeros, zeros, most, *entries), "the candidates")


def _tangents(raster: Raster) -> Iterator[tuple[float, Floats]]:
    """Of a cell's drivers, the stations win at most a constant plus a part for each station.

    They win g(R) = R / (R + outside) of their total pull R. Follow a tangent until it touches, and
    g from there. Less its intercept, that is concave and starts at 0, so it is subadditive.
    """
    pull, outside = raster.pull(raster.distances), raster.data.outside_option or 0.0
    yield 0.0, raster.won_alone
    for touch in (0.3 * outside, outside) if outside else ():
        slope, intercept = outside / (touch + outside) ** 2, (touch / (touch + outside)) ** 2
        yield intercept, np.where(pull < touch, slope * pull, raster.won_alone - intercept)
