"""Which nodes are functions of one sum, and whether such a function is convex or concave.

In `load / (1 - load)`, both arguments follow from the sum `load`, which is called the *core*. The
sign of the second derivative is then proven by arithmetic on ranges. In doubt, there is no sign.

The rules of composition are followed through nested terms, and a convex quadratic form is written
as a sum of squares.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from evplan.algebra.functions import (
    FUNCTIONS,
    Function,
    Range,
    added,
    multiplied,
    power,
    scaled,
    squared,
)
from evplan.algebra.graph import Graph, Operation, Sum, Variable, Weights, combined
from evplan.algebra.ranges import is_same

_MOST_NODES = 40  # in one function of a core
_MOST_PIECES = 100  # of a range, that are looked at before giving up
_MOST_IN_A_FORM = 1500  # variables, whose eigenvalues take a second
_ZERO: Range = (0.0, 0.0)
_X_LOG_X = Function(
    lambda x: np.where(x > 0, x * np.log(x), 0.0),
    lambda x: np.log(x) + 1,
    lambda x: 1 / x,
    domain=(0.0, np.inf),
    turns=(1 / np.e,),
)


def factor_between(weights: Weights, core: Weights) -> float | None:
    """The number by which `core` is multiplied to give `weights`, if there is one."""
    if weights.keys() != core.keys() or not core or not all(core.values()):
        return None
    first = next(iter(core))
    factor = weights[first] / core[first]
    return factor if all(is_same(weights[c], factor * w) for c, w in core.items()) else None


class Cores:
    """Finds the deepest sum of which each node is a function."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._found: list[tuple[Weights, int]] = []  # with the number of nodes above the core

    def of(self, column: int) -> Weights | None:
        """An operation's core, or None if its arguments do not share one."""
        while len(self._found) <= column:
            self._found.append(self._find(len(self._found)))
        core = self._found[column][0]
        return None if column in core else core

    def _find(self, column: int) -> tuple[Weights, int]:
        graph, node = self._graph, self._graph.nodes[column]
        own = graph.as_sum(column).weights, 0
        if isinstance(node, Variable):
            return own
        if isinstance(node, Sum):
            linear = {c: w for c, w in node.weights.items() if isinstance(graph.nodes[c], Variable)}
            parts = [(linear, 0), *(self._found[c] for c in graph.operations_in(node))]
        else:
            parts = [self._found[each] for each in node.args]
        parts = [(core, size) for core, size in parts if core]
        size = 1 + sum(size for _, size in parts)
        if not parts or size > _MOST_NODES:
            return own
        core = parts[0][0]
        is_shared = all(each is core or factor_between(each, core) for each, _ in parts)
        return (core, size) if is_shared and all(core.values()) else own


def copy_as_function(graph: Graph, column: int, core: Weights, into: Graph, at: int) -> int:
    """Copy a node into another graph, as a function of the variable `at` in place of its core."""

    def copied(column: int) -> Sum:
        total, node = graph.as_sum(column), graph.nodes[column]
        if factor := factor_between(total.weights, core):
            return Sum({at: factor}, total.constant)
        if isinstance(node, Operation):
            args = (into.column(copied(each)) for each in node.args)
            return Sum({into.operation(node.name, *args, data=node.data): 1.0})
        operations = graph.operations_in(total)
        linear = {c: w for c, w in total.weights.items() if c not in operations}
        first = Sum({at: factor_between(linear, core) or 0.0} if linear else {}, total.constant)
        return combined([(1, first), *((total.weights[c], copied(c)) for c in operations)])

    return into.column(copied(column))


class Shape(NamedTuple):
    """The ranges of a function's value and of its first two derivatives."""

    value: Range
    slope: Range
    bend: Range


def shape_of(
    graph: Graph, column: int, at: int, ranges: Mapping[int, Range] | Sequence[Range]
) -> Shape | None:
    """A node as a function of the variable `at`, where each variable is within its range.

    None if it is not smooth.
    """
    shapes: dict[int, Shape] = {}
    for each in graph.below([column]):
        node = graph.nodes[each]
        if isinstance(node, Variable):
            shapes[each] = Shape(ranges[each], (1.0, 1.0) if each == at else _ZERO, _ZERO)
        elif isinstance(node, Sum):
            shapes[each] = _of_sum(node, shapes)
        elif (found := _of_operation(graph, node, shapes)) is None:
            return None
        else:
            shapes[each] = found
    return shapes[column]


def _of_sum(total: Sum, shapes: dict[int, Shape]) -> Shape:
    terms = [[scaled(w, part) for part in shapes[c]] for c, w in total.weights.items()]
    constant = [(total.constant, total.constant), _ZERO, _ZERO]
    return Shape(*(added(*parts) for parts in zip(constant, *terms, strict=True)))


def _of_operation(graph: Graph, node: Operation, shapes: dict[int, Shape]) -> Shape | None:
    args = [shapes[each] for each in node.args]
    if function := node.function:
        return _composed(function, args[0])
    if node.name == "times":
        return _entropy(graph, node, shapes) or _product(*args)
    if node.name == "raise" and not graph.as_sum(node.args[0]).weights and args[0].value[0] > 0:
        rate = float(np.log(args[0].value[0]))
        return _composed(FUNCTIONS["exp"], _of_sum(Sum({0: rate}), {0: args[1]}))
    if node.name != "divide" or (inverse := _composed(power(-1.0), args[1])) is None:
        return None
    top, bottom = map(graph.as_sum, node.args)
    if (factor := factor_between(top.weights, bottom.weights)) is None:
        return _product(args[0], inverse)
    # (a x + b) / (x + d) is a + (b - a d) / (x + d), in which x stands only once.
    return _of_sum(Sum({0: top.constant - factor * bottom.constant}, factor), {0: inverse})


def _composed(function: Function, inner: Shape) -> Shape | None:
    low, high = inner.value
    if function.slope is None or function.bend is None:
        return None
    if function.poles and not np.isfinite(function.enclosure(function.value, low, high)).any():
        return None  # a pole inside the range, across which a derivative's sign says nothing
    # The domain must be one stretch, as it is if the argument is monotone or stays inside it.
    is_inside = function.domain[0] <= low and high <= function.domain[1]
    if not is_inside and inner.slope[0] < 0 < inner.slope[1]:
        return None
    parts = function.value, function.slope, function.bend
    value, slope, bend = (function.enclosure(part, low, high) for part in parts)
    bends = multiplied(bend, squared(inner.slope)), multiplied(slope, inner.bend)
    return Shape(value, multiplied(slope, inner.slope), added(*bends))


def _product(a: Shape, b: Shape) -> Shape:
    slope = added(multiplied(a.slope, b.value), multiplied(a.value, b.slope))
    cross = scaled(2, multiplied(a.slope, b.slope))
    bend = added(multiplied(a.bend, b.value), cross, multiplied(a.value, b.bend))
    return Shape(multiplied(a.value, b.value), slope, bend)


def _entropy(graph: Graph, node: Operation, shapes: dict[int, Shape]) -> Shape | None:
    """x log x, whose two factors hide each other's signs near 0."""
    for factor, other in (node.args, node.args[::-1]):
        log = graph.nodes[other]
        if isinstance(log, Operation) and log.name == "log":
            outer, inner = graph.as_sum(factor), graph.as_sum(log.args[0])
            times = factor_between(outer.weights, inner.weights)
            if times and outer.constant == times * inner.constant:
                found = _composed(_X_LOG_X, shapes[log.args[0]])
                return found and _of_sum(Sum({0: times}), {0: found})
    return None


class Curve(NamedTuple):
    """What is proven of a function of one variable, throughout a range."""

    bend: int
    """1 if it is convex, and -1 if it is concave."""
    direction: int
    """1 if it never falls, -1 if it never rises, and otherwise 0."""


def curve_of(graph: Graph, column: int, at: int, within: Range) -> Curve | None:
    """The curvature of a function of the variable `at`. None if it has none, or in doubt."""
    whole = shape_of(graph, column, at, {at: within})
    if whole is None:
        return None
    # A range overstates less on a short piece. A pole between two pieces would go unseen.
    can_split = bool(np.isfinite(whole).all())
    waiting, signs, slopes = [within], set[int](), list[float]()
    for _ in range(_MOST_PIECES):
        low, high = piece = waiting.pop()
        if (shape := shape_of(graph, column, at, {at: piece})) is None:
            return None
        if shape.bend[0] < 0 < shape.bend[1]:
            if not can_split:
                return None
            waiting += (low, (low + high) / 2), ((low + high) / 2, high)
            continue
        signs.add(int(np.sign(shape.bend[0] or shape.bend[1])))
        slopes += shape.slope
        if signs >= {-1, 1}:
            return None
        if not waiting:
            direction = 1 if min(slopes) >= 0 else -1 if max(slopes) <= 0 else 0
            return Curve(-1 if -1 in signs else 1, direction)
    return None


def as_squares(
    products: list[tuple[float, Sum, Sum]],
) -> tuple[list[tuple[float, Sum]], Sum] | None:
    """A sum of products of linear sums, as positive multiples of squares and a linear rest.

    None unless the quadratic form is convex.
    """
    columns = list(dict.fromkeys(c for _, *pair in products for each in pair for c in each.weights))
    if sum(len(a.weights) * len(b.weights) for _, a, b in products) > _MOST_IN_A_FORM**2:
        return None
    place = {column: k for k, column in enumerate(columns)}
    entries = [
        (place[i], place[j], weight * u * v / 2)
        for weight, a, b in products
        for i, u in a.weights.items()
        for j, v in b.weights.items()
    ]
    first, second, values = zip(*entries, strict=True)
    half = coo_array((values, (first, second)), (len(columns),) * 2).tocsr()
    form, squares = half + half.T, []
    count, group = connected_components(form)
    for members in (np.flatnonzero(group == each) for each in range(count)):
        if len(members) > _MOST_IN_A_FORM:
            return None
        block = form[members][:, members].toarray()
        # With a unit diagonal, a small variable's curvature is not lost beside a large one's.
        if (np.diag(block) <= 0).any():
            if block.any():
                return None
            continue
        unit = np.sqrt(np.diag(block))
        sizes, axes = np.linalg.eigh(block / unit / unit[:, None])
        noise = 1e-14 * len(members) * sizes[-1]
        if sizes[0] < -noise:
            return None
        for size, axis in zip(sizes.tolist(), axes.T, strict=True):
            weights = {columns[k]: w for k, w in zip(members, axis * unit, strict=True) if w}
            squares += [(size, Sum(weights))] if size > noise else []
    rest = combined(
        part
        for w, a, b in products
        for part in ((w * a.constant, b), (w * b.constant, Sum(a.weights)))
    )
    return squares, rest
