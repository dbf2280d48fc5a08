"""A modeller's rules as a matrix over the plan variables, checked for a population at a time."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from evplan.core import Floats, Ints, Violation, excess
from evplan.models.space import PlanSpace

_MOST_DENSE = 4_000_000  # entries; a dense table is the quicker for a few rules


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

    def violations(self, vector: Floats) -> Iterator[Violation]:
        """The rows that one plan breaks."""
        activity = self.matrix @ vector
        over = excess(activity, self.high) + excess(self.low, activity)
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
        sides = sparse.vstack([self.matrix, -self.matrix]).tocsr()
        forbidden, kept, lowest = np.zeros(len(self.most)), [], self.least.clip(min=-1e15)
        for side in np.flatnonzero(np.isfinite(bounds)).tolist():
            span = slice(*sides.indptr[side : side + 2])
            at, weights, limit = sides.indices[span], sides.data[span], bounds[side]
            lower, upper = lowest[at], self.space.upper[at].clip(max=1e15)
            if weights @ np.where(weights > 0, upper, lower) <= limit:  # no plan can break it
                continue
            room = limit - weights @ np.where(weights > 0, lower, upper)  # with the most helpful
            reach = np.floor(room / np.abs(weights) + 1e-9).clip(0)
            np.minimum.at(self.most, at[weights > 0], (lower + reach)[weights > 0])
            np.maximum.at(self.least, at[weights < 0], (upper - reach)[weights < 0])
            if limit < 0 and not lower.any():
                self.needs.append(at[weights < 0])
            if limit == 0 and (weights > 0).all() and not lowest.any():
                forbidden[at] = 1
            else:
                kept.append(side)
        rows = sparse.vstack(
            [sparse.csr_array(np.stack([self.cost, forbidden])), sides[kept]]
        ).tocsr()
        ceiling = np.append(0, bounds[kept])
        self._ceiling = ceiling + 1e-9 * np.maximum(np.abs(ceiling), 1)
        largest = abs(rows[1:]).max(axis=1).toarray().ravel()
        self._per_unit = 1 / np.where(largest > 0, largest, 1)
        small = rows.shape[0] <= 64 and rows.shape[0] * rows.shape[1] <= _MOST_DENSE
        self._table: Any = rows.T.toarray(order="C") if small else rows.T.tocsr()
