"""The range of every node of a graph, tightened by the rows. No valid plan is outside it.

Ranges pass forwards from the variables' bounds, and backwards from the rows' limits and from the
domains of functions. This is known as feasibility-based bound tightening.
"""

import math
from collections.abc import Container
from typing import Any

import numpy as np
from scipy import sparse

from evplan.algebra.functions import ANY, FUNCTIONS, Range, added, inverted, multiplied, scaled
from evplan.algebra.graph import Graph, Operation, Sum, Variable, matrix_of
from evplan.algebra.program import Program
from evplan.core import ROUNDING, Floats

_MOST_ROUNDS = 8
_WORTHWHILE = 1e-3  # of a range's width, or of its size: a smaller gain is not taken
_NEARLY_WHOLE = 1e-6
_HUGE = 1e15  # an implied bound beyond this is no use to a solver


def range_of(graph: Graph, column: int, known: list[Range]) -> Range:
    """A node's range, from the ranges of the columns before it."""
    node = graph.nodes[column]
    if isinstance(node, Variable):
        return node.low, node.high
    if isinstance(node, Sum):
        return range_of_sum(node, known)
    args = [known[each] for each in node.args]
    if function := node.function:
        return function.enclosure(function.value, *args[0])
    match node.name:
        case "times":
            return multiplied(*args)
        case "divide":
            return multiplied(args[0], inverted(args[1]))
        case "raise" if args[0][0] > 0:
            log, exp = FUNCTIONS["log"], FUNCTIONS["exp"]
            return exp.enclosure(
                exp.value, *multiplied(args[1], log.enclosure(log.value, *args[0]))
            )
        case "if":
            return min(args[1][0], args[2][0]), max(args[1][1], args[2][1])
    return ANY


def range_of_sum(total: Sum, known: list[Range]) -> Range:
    """Added up in the Evaluator's order, as the rounding can decide which side of a jump it is."""
    terms = (scaled(weight, known[column]) for column, weight in total.weights.items())
    return added(*terms, (total.constant, total.constant))


def always_has_a_value(graph: Graph, column: int, known: list[Range]) -> bool:
    """Whether a node has a value wherever its variables are within their ranges."""
    for node in (graph.nodes[each] for each in graph.below([column])):
        if not isinstance(node, Operation):
            continue
        args = [known[each] for each in node.args]
        if function := node.function:
            is_sure = function.has_values(*args[0])
        elif node.name == "divide":
            is_sure = not args[1][0] <= 0 <= args[1][1]
        else:
            is_sure = node.name in ("times", "if") or (node.name == "raise" and args[0][0] > 0)
        if not is_sure:
            return False
    return True


def plain_ranges(graph: Graph, skipped: Container[int] = ()) -> list[Range]:
    """The range of each column but the `skipped` ones, from the variables' bounds alone."""
    ranges = list[Range]()
    for column in range(len(graph.nodes)):
        ranges.append(ANY if column in skipped else range_of(graph, column, ranges))
    return ranges


def ranges_of(program: Program) -> list[Range]:
    """The range of each column. If they show that no plan is valid, they are left untightened."""
    # Nothing limits these, and a quadratic objective has too many to take one at a time.
    products, first, second = program.cost_products
    skipped = set(products.tolist())
    plain = plain_ranges(program.graph, skipped)
    tightener = _Tightener(program, plain, skipped)
    for _ in range(_MOST_ROUNDS):
        before = tightener.low.copy(), tightener.high.copy()
        tightener.by_rows()
        tightener.by_operations()
        if (tightener.low > tightener.high).any():
            return plain_ranges(program.graph)
        if np.array_equal(before, (tightener.low, tightener.high)):
            break
    ends = np.array([tightener.low, tightener.high])
    with np.errstate(invalid="ignore", over="ignore"):
        corners = (ends[:, None, first] * ends[:, second]).reshape(4, -1)
    corners[np.isnan(corners)] = 0  # 0 times any value
    tightener.low[products], tightener.high[products] = corners.min(axis=0), corners.max(axis=0)
    return tightener.ranges()


class _Tightener:
    def __init__(self, program: Program, ranges: list[Range], skipped: set[int]) -> None:
        self._graph = graph = program.graph
        self.low, self.high = np.array(ranges, dtype=float).reshape(-1, 2).T.copy()
        self._whole = np.array(graph.whole, dtype=bool)
        self._computed = sorted(set(range(len(graph.nodes))) - program.variables.keys() - skipped)
        # What stands only in a branch of an `if` need not have a value, so it limits nothing.
        tops = {c for each in (*program.rows, program.objective) for c in each.weights} - skipped
        needed = graph.below(
            tops.union(program.cost_products[1:].ravel().tolist()), into_branches=False
        )
        nodes: list[tuple[int, Any]] = [(c, graph.nodes[c]) for c in needed]
        self._operations = [(c, node) for c, node in nodes if isinstance(node, Operation)]
        sums = [(c, node) for c, node in nodes if isinstance(node, Sum)]
        definitions = matrix_of([node.weights | {c: -1.0} for c, node in sums], len(graph.nodes))
        constants = [-node.constant for _, node in sums]
        entries = sparse.vstack([program.matrix, definitions]).tocoo()
        kept = entries.data != 0
        self._row, self._column = entries.row[kept], entries.col[kept]
        self._weight = entries.data[kept]
        self._floor = np.append(program.low, constants)
        self._ceiling = np.append(program.high, constants)
        for column, node in sums:
            self._narrow(column, *limits_from_rows(program, node, ranges))

    def ranges(self) -> list[Range]:
        return list(zip(self.low.tolist(), self.high.tolist(), strict=True))

    def by_rows(self) -> None:
        """Each term is at most its row's limit, less the least that the others can be."""
        row, column = self._row, self._column
        for weight, limit in ((self._weight, self._ceiling), (-self._weight, -self._floor)):
            least = weight * np.where(weight > 0, self.low[column], self.high[column])
            is_open = ~np.isfinite(least)
            least[is_open] = 0
            total, size, opens = (
                np.bincount(row, each, len(limit))[row] for each in (least, abs(least), is_open)
            )
            room = limit[row] - (total - least)
            room += ROUNDING * (size + abs(limit[row]))
            most = np.where(opens > is_open, np.inf, room) / weight
            low, high = np.full_like(self.low, -np.inf), np.full_like(self.low, np.inf)
            np.minimum.at(high, column[weight > 0], most[weight > 0])
            np.maximum.at(low, column[weight < 0], most[weight < 0])
            self._take(slice(None), low, high)

    def by_operations(self) -> None:
        known = self.ranges()
        for column, node in reversed(self._operations):
            for arg, allowed in zip(node.args, _allowed_args(node, column, known), strict=False):
                known[arg] = max(known[arg][0], allowed[0]), min(known[arg][1], allowed[1])
        for column in self._computed:
            low, high = range_of(self._graph, column, known)
            known[column] = max(known[column][0], low), min(known[column][1], high)
        self._take(slice(None), *np.array(known, dtype=float).reshape(-1, 2).T)

    def _narrow(self, column: int, low: float, high: float) -> None:
        self._take(slice(column, column + 1), np.array([low]), np.array([high]))

    def _take(self, at: slice, low: Floats, high: Floats) -> None:
        old_low, old_high, whole = self.low[at], self.high[at], self._whole[at]
        low = np.where(whole, np.ceil(low - _NEARLY_WHOLE), low)
        high = np.where(whole, np.floor(high + _NEARLY_WHOLE), high)
        with np.errstate(invalid="ignore"):
            width = np.nan_to_num(old_high - old_low, nan=0.0, posinf=0.0)
            rises = (low - old_low > _WORTHWHILE * width) | ((low == 0) & (old_low < 0))
            falls = (old_high - high > _WORTHWHILE * width) | ((high == 0) & (old_high > 0))
        self.low[at] = np.where(rises & (abs(low) < _HUGE), low, old_low)
        self.high[at] = np.where(falls & (abs(high) < _HUGE), high, old_high)


def _allowed_args(node: Operation, column: int, known: list[Range]) -> list[Range]:
    """Ranges for an operation's first arguments, given that it has a value in its own range."""
    value, args = _widened(known[column]), [known[each] for each in node.args]
    if node.name == "times":
        return [_quotient(value, args[1]), _quotient(value, args[0])]
    if node.name == "divide":
        return [multiplied(value, args[1]), _quotient(args[0], value)]
    if (function := node.function) is None:
        return []
    if node.name in ("exp", "log"):
        inverse = FUNCTIONS["log" if node.name == "exp" else "exp"]
        return [inverse.enclosure(inverse.value, *value)]
    exponent = {"abs": 1.0, "sqrt": 0.5, "power": node.data}.get(node.name, 0)
    if exponent <= 0:
        return [function.domain]
    with np.errstate(over="ignore"):
        most = float(np.power(max(map(abs, value)), 1 / exponent))
    return [(max(-most, function.domain[0]), most)]


def _quotient(product: Range, factor: Range) -> Range:
    return ANY if factor[0] <= 0 <= factor[1] else _widened(multiplied(product, inverted(factor)))


def _widened(of: Range) -> Range:
    return of[0] - ROUNDING * abs(of[0]), of[1] + ROUNDING * abs(of[1])


def rows_holding(program: Program, weights: dict[int, float]) -> list[tuple[float, Sum, int]]:
    """Each row that holds a multiple of this sum: that factor, the row's other terms, and the row.

    Tightening the variables alone would miss that `load <= 0.95 * open` bounds the sum `load`.
    """
    if not (weights := {column: weight for column, weight in weights.items() if weight}):
        return []
    by_column, found = program.by_column, []
    first = min(weights, key=lambda c: by_column.indptr[c + 1] - by_column.indptr[c])
    for row in by_column.indices[slice(*by_column.indptr[first : first + 2])].tolist():
        own = program.rows[row].weights
        factor = own[first] / weights[first]
        if factor and all(is_same(own.get(c, 0.0), factor * w) for c, w in weights.items()):
            found.append((factor, Sum({c: w for c, w in own.items() if c not in weights}), row))
    return found


def is_same(one: float, other: float) -> bool:
    """Whether two coefficients differ by no more than their rounding errors."""
    return math.isclose(one, other, rel_tol=1e-14)


def limits_from_rows(program: Program, total: Sum, known: list[Range]) -> Range:
    """The range that those rows leave to a sum."""
    low, high = ANY
    for factor, rest, row in rows_holding(program, total.weights) if len(total.weights) > 1 else ():
        others = scaled(-1, range_of_sum(rest, known))
        allowed = scaled(1 / factor, added((program.low[row], program.high[row]), others))
        low, high = max(low, allowed[0]), min(high, allowed[1])
    return added(_widened((low, high)), (total.constant, total.constant))
