"""Tangents under the convex terms of a reformulation, for all the terms at once.

The tangent to f at a point p is `a + g * u`, where g = f'(p) and a = f(p) - g * p. Two kinds of
term get stronger rows:

- If a binary `on` switches the term off, the intercept a is multiplied by `on`. This is the
  perspective cut of Frangioni and Gentile (Mathematical Programming 106, 2006).
- If u is a sum of binaries with weights w >= 0, a weight above p counts as f(w) - a in place of
  g * w. Let h be the tangent up to p, and f beyond. h - a is convex and 0 at 0, so its value at a
  sum is at least the sum of its values.
"""

from collections.abc import Iterator

import numpy as np

from evplan.algebra.curvature import copy_as_function
from evplan.algebra.graph import Evaluator, Graph, Sum, Variable, combined, matrix_of
from evplan.algebra.reformulation import Reformulation, Switch, Term
from evplan.core import Floats

_GRID = 65  # points of each range, from which the first tangents are chosen
_FIRST, _FEWEST, _MOST = 3000, 4, 24  # first tangents: in all, and for each term
_STEEPEST = 1e6  # times a term's mean slope. A solver loses valid plans on steeper rows
_INWARDS = np.array([0, 1e-12, 1e-9, 1e-6, 1e-4, 1e-2, 1])  # from a point that has no tangent
_NEWTON_STEPS = 6
_FAINT = 1e-9  # of a row's largest coefficient
_ALWAYS = Switch(Sum({}, 1.0), 0.0)


class Tangents:
    """Each row that it gives is a Sum that is at least 0 for every valid plan."""

    def __init__(self, reformulation: Reformulation) -> None:
        self._terms = terms = reformulation.terms
        graph, functions, width = reformulation.graph, Graph(), len(reformulation.graph.nodes)
        self._inputs = [functions.variable(*term.within) for term in terms]
        self._outputs = [
            copy_as_function(graph, term.node, term.core, functions, at)
            for term, at in zip(terms, self._inputs, strict=True)
        ]
        self._evaluator = Evaluator(functions)
        self._sign = np.array([term.sign for term in terms], dtype=float)[:, None]
        self._low, self._high = np.array([term.within for term in terms], dtype=float).T
        self._value, self._argument = np.array([(t.value, t.argument) for t in terms]).T
        self._grid = np.linspace(self._low, self._high, _GRID).T
        self._on_grid = values, _ = self._at(self._grid)
        self._size = np.nanmax(values, axis=1) - np.nanmin(values, axis=1)
        self._steepest = _STEEPEST * self._size / np.maximum(self._high - self._low, 1e-300)

        off = np.array([(term.switch or _ALWAYS).off for term in terms])
        at_off = self._at(off[:, None])[0][:, 0]
        switches = [
            term.switch if term.switch and np.isfinite(value) else _ALWAYS
            for term, value in zip(terms, at_off, strict=True)
        ]
        self._switches, self._off = (
            [each.on for each in switches],
            np.array([s.off for s in switches]),
        )
        self._at_off = np.nan_to_num(at_off)
        self._on = matrix_of([each.weights for each in self._switches], width)
        self._on_constant = np.array([each.constant for each in self._switches])

        cores = [
            t.core if not s.off and _is_of_binaries(graph, t) else {}
            for t, s in zip(terms, switches, strict=True)
        ]
        self._items = items = matrix_of(cores, width)
        counts = np.diff(items.indptr)
        self._owner = np.arange(len(terms)).repeat(counts)
        place = self._owner, np.arange(items.nnz) - items.indptr[self._owner]
        padded = np.zeros((len(terms), max(counts.max(), 1)))
        padded[place] = items.data
        alone = self._at(padded)[0][place]
        self._alone = np.where(items.data <= self._high[self._owner], alone, np.nan)
        """Each binary's f(w). It is NaN where f is not known to be convex."""
        self._touched: set[tuple[int, float]] = set()

    def _at(self, points: Floats) -> tuple[Floats, Floats]:
        """[term, k]: the value and the slope of each convex function, `sign * f`."""
        values = self._evaluator.values(self._inputs, points)
        slopes = self._evaluator.slopes(values, self._inputs, np.ones_like(points))
        slopes = np.where(np.isfinite(slopes), slopes, np.nan)
        return self._sign * values[self._outputs], self._sign * slopes[self._outputs]

    def first(self) -> list[Sum]:
        """Tangents to begin with, each placed where the others leave the most error."""
        (values, slopes), grid, rows = self._on_grid, self._grid, list[Sum]()
        every, usable = np.arange(len(grid)), np.abs(slopes) <= self._steepest[:, None]
        under = np.full_like(values, -1e300)
        for _ in range(np.clip(_FIRST // len(grid), _FEWEST, _MOST)):
            error = np.where(usable & ~np.isnan(values), values - under, -np.inf)
            at = every, error.argmax(axis=1)
            line = values[at][:, None] + slopes[at][:, None] * (grid - grid[at][:, None])
            wanted = np.flatnonzero(error[at] > 1e-5 * self._size).tolist()
            under[wanted] = np.maximum(under, line)[wanted]
            rows += [self._plain(k, grid[at][k], values[at][k], slopes[at][k]) for k in wanted]
        return rows

    def broken_by(self, solution: Floats, tolerance: float = 1e-9) -> Iterator[Sum]:
        """The strongest tangent to each term that `solution[column]` breaks by the tolerance."""
        on = self._on @ solution + self._on_constant
        rest = solution[self._argument] - (1 - on) * self._off
        wanted = np.where(on > 1e-9, rest / np.maximum(on, 1e-9), self._high)
        point, value, slope = self._usable(self._for_binaries(wanted, on, solution))
        intercept, items = value - slope * point, self._items
        is_large = (items.data > point[self._owner]) & ~np.isnan(self._alone)
        gains = np.where(
            is_large, self._alone - intercept[self._owner] - slope[self._owner] * items.data, 0
        )
        gained = np.bincount(self._owner, gains * solution[items.indices], len(on))
        floor = (1 - on) * self._at_off + on * intercept + slope * rest + gained
        short = floor - self._sign[:, 0] * solution[self._value]
        scale = np.maximum(np.abs(floor), np.minimum(self._size, 1) / 100)
        for k in np.flatnonzero(short > tolerance * scale).tolist():
            if (key := (k, float(point[k]))) not in self._touched:
                self._touched.add(key)
                row = self._plain(k, point[k], value[k], slope[k])
                own = slice(*items.indptr[k : k + 2])
                enough = gains[own] > _FAINT * gains[own].max(initial=0)  # to drop one is safe
                more = zip(items.indices[own][enough].tolist(), -gains[own][enough], strict=True)
                yield combined([(1, row), (1, Sum(dict(more)))])

    def forget(self) -> None:
        """Let a tangent be given again, as it must be if its row has been dropped."""
        self._touched.clear()

    def _for_binaries(self, point: Floats, on: Floats, solution: Floats) -> Floats:
        """The best point p for a sum of binaries solves `sum(min(w, p) * x) = on * p`."""
        weights, used, count = self._items.data, solution[self._items.indices], len(point)
        for _ in range(_NEWTON_STEPS if len(weights) else 0):
            is_large = weights > point[self._owner]
            large = np.bincount(self._owner, used * is_large, count)
            small = np.bincount(self._owner, used * weights * ~is_large, count)
            moves = (large > 0) & (on - large > 1e-9)
            point = np.where(moves, small / np.maximum(on - large, 1e-9), point)
        return point

    def _usable(self, wanted: Floats) -> tuple[Floats, Floats, Floats]:
        """The nearest points at which there is a tangent that a solver can take."""
        wanted, middle = wanted.clip(self._low, self._high), (self._low + self._high) / 2
        points = wanted[:, None] + _INWARDS * (middle - wanted)[:, None]
        values, slopes = self._at(points)
        usable = (np.abs(slopes) <= self._steepest[:, None]) & ~np.isnan(values)
        at = np.arange(len(points)), usable.argmax(axis=1)
        return points[at], np.where(usable[at], values[at], np.nan), slopes[at]

    def _plain(self, k: int, point: float, value: float, slope: float) -> Sum:
        term, on = self._terms[k], self._switches[k]
        while_off = self._at_off[k] - slope * self._off[k] if on.weights else 0.0
        own = Sum({term.value: float(term.sign), term.argument: -slope}, -while_off)
        return combined([(1, own), (while_off - (value - slope * point), on)])


def _is_of_binaries(graph: Graph, term: Term) -> bool:
    nodes = (graph.nodes[column] for column in term.core)
    are_binary = (
        isinstance(n, Variable) and n.integer and 0 <= n.low <= n.high <= 1 for n in nodes
    )
    return min(term.core.values()) > 0 and all(are_binary)
