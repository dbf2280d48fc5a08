"""A modeller's rules as a matrix over the plan variables, checked for a population at a time."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from evplan.core import ROUNDING, Floats, Ints, Violation, allowance, excess
from evplan.models.space import PlanSpace

_MOST_DENSE = 4_000_000  # entries; a dense table is the quicker for a few rules


def finest_steps(matrix: Any) -> Floats:
    """The size of each row's smallest coefficient, or infinity if it has none."""
    entries, steps = matrix.tocoo(), np.full(matrix.shape[0], np.inf)
    np.minimum.at(steps, entries.row, np.where(entries.data, np.abs(entries.data), np.inf))
    return steps


class Rules:
    """`low <= matrix @ plan <= high`, and an extra cost. `names` has each row's rule and index."""

    def __init__(
        self,
        space: PlanSpace,
        matrix: Any,
        limits: tuple[Floats, Floats],
        names: list[tuple[str, str]],
        cost: Floats,
        fixed_cost: float = 0.0,
    ) -> None:
        self.space, self.matrix, self.names = space, matrix.tocsr(), names
        self.matrix.eliminate_zeros()
        (self.low, self.high), self.cost, self.fixed_cost = limits, cost, fixed_cost
        self.least: Floats = np.zeros(len(space.upper)) + space.lower
        self.most: Floats = space.upper.astype(float)
        """By column, the bounds that single rows imply. Encodings steer by them."""
        self.needs: list[Ints] = []
        """Groups of columns, in each of which one must be above 0."""
        self._steps = finest_steps(self.matrix)
        self._prepare()

    def within(self, space: PlanSpace) -> "Rules":
        """The same rows on another layout of the variables, whose other columns are held at 0."""
        from scipy import sparse

        to = np.array([space.columns.get(key, -1) for key in self.space.keys])
        shared, shape = np.flatnonzero(to >= 0), (len(to), len(space.upper))
        move = sparse.csr_array((np.ones(len(shared)), (shared, to[shared])), shape)
        upper = np.minimum(space.upper, self.space.upper.clip(max=1e15) @ move)
        narrowed = PlanSpace(space.variables, upper)
        return Rules(narrowed, self.matrix @ move, (self.low, self.high), self.names, 0 * upper)

    def excesses(self, activity: Floats, forgiven: Floats | float = 0.0) -> Floats:
        """How far each row's activity is outside its limits, beyond an error that is `forgiven`."""
        above = excess(activity - forgiven, self.high, self._steps)
        return above + excess(self.low, activity + forgiven, self._steps)

    def violations(self, vector: Floats, forgiven: Floats | float = 0.0) -> Iterator[Violation]:
        """The rows that one plan breaks."""
        over = self.excesses(self.matrix @ vector, forgiven)
        for row in np.flatnonzero(over):
            yield Violation(*self.names[row], float(over[row]))

    def assess(
        self, columns: Ints, values: Floats | None = None, quantities: Any = None
    ) -> tuple[Floats, Floats]:
        """Each plan's extra cost and violation. The arguments are those of `apply_rules`."""
        plans, width = columns.shape
        if isinstance(self._table, np.ndarray):
            weights = (
                np.ones((plans, 1, width)) if values is None else values[:, None].astype(float)
            )
            activity = (weights @ self._table.take(columns, axis=0))[:, 0]
        else:
            weights = np.ones(columns.size) if values is None else values.ravel()
            parts = weights, columns.ravel(), np.arange(plans + 1) * width
            activity = (
                type(self._table)(parts, (plans, self._table.shape[0])) @ self._table
            ).toarray()
        over = np.maximum(activity[:, 1:] - self._ceiling, 0)
        return activity[:, 0] + self.fixed_cost, over @ self._per_unit

    def _prepare(self) -> None:
        """Each side of a row as `a @ plan <= b`. Rows that only forbid are merged into one."""
        from scipy import sparse

        bounds = np.append(self.high, -self.low)
        forgiven = allowance(bounds, np.tile(self._steps, 2))
        sides = sparse.vstack([self.matrix, -self.matrix]).tocsr()
        forbidden, kept, lowest = np.zeros(len(self.most)), [], self.least.clip(min=-1e15)
        for side in np.flatnonzero(np.isfinite(bounds)).tolist():
            span = slice(*sides.indptr[side : side + 2])
            at, weights, limit = sides.indices[span], sides.data[span], bounds[side]
            lower, upper = lowest[at], self.space.upper[at].clip(max=1e15)
            if weights @ np.where(weights > 0, upper, lower) <= limit:  # no plan can break it
                continue
            room = limit - weights @ np.where(weights > 0, lower, upper)  # with the most helpful
            reach = np.floor((room + forgiven[side]) / np.abs(weights)).clip(0)
            np.minimum.at(self.most, at[weights > 0], (lower + reach)[weights > 0])
            np.maximum.at(self.least, at[weights < 0], (upper - reach)[weights < 0])
            if limit < -forgiven[side] and not lower.any():
                self.needs.append(at[weights < 0])
            if limit == 0 and (weights > ROUNDING).all() and not lowest.any():
                forbidden[at] = 1
            else:
                kept.append(side)
        rows = sparse.vstack(
            [sparse.csr_array(np.stack([self.cost, forbidden])), sides[kept]]
        ).tocsr()
        self._ceiling = np.append(ROUNDING, (bounds + forgiven)[kept])
        largest = abs(rows[1:]).max(axis=1).toarray().ravel()
        self._per_unit = 1 / np.where(largest > 0, largest, 1)
        small = rows.shape[0] <= 64 and rows.shape[0] * rows.shape[1] <= _MOST_DENSE
        self._table: Any = rows.T.toarray(order="C") if small else rows.T.tocsr()
