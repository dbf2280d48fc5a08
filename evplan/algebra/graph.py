"""The expression graph: a model's arithmetic, with each subexpression once, for many plans at once.

A *column* is a position in the graph's list of nodes. A node is a Variable, a Sum of earlier
columns, or an Operation on them. The Evaluator fills in an array [column, plan].
"""

import math
from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from graphlib import TopologicalSorter
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from evplan.algebra.functions import FUNCTIONS, Function, power
from evplan.core import Floats, Ints

Weights = dict[int, float]
"""The coefficient of each column."""

_MOST_REMEMBERED = 100_000  # values of one Python function


class Variable(NamedTuple):
    low: float
    high: float
    integer: bool


class Sum(NamedTuple):
    """A constant plus multiples of variables and operations, but never of another Sum.

    An operation may have the weight 0. It still has to have a value.
    """

    weights: Weights
    constant: float = 0.0


class Operation(NamedTuple):
    """One of the `FUNCTIONS`, or one of these:

    times, divide   of two columns
    power           of a column, to the constant `data`
    raise           a column to the power of another
    if              a condition that is 0 or 1, the value if it is 1, and the value if it is 0
    call            of `data`, a PythonFunction
    """

    name: str
    args: tuple[int, ...]
    data: Any = None

    @property
    def function(self) -> Function | None:
        """The function, if this is one of a single argument."""
        return power(self.data) if self.name == "power" else FUNCTIONS.get(self.name)


Node = Variable | Sum | Operation


class PythonFunction:
    """A function of a user's, of numbers. Where it raises or gives no number, its value is NaN."""

    def __init__(self, name: str, function: Callable[..., Any], whole: Sequence[bool]) -> None:
        """The arguments that are `whole` are passed as ints, so that `range` takes them."""
        self.name, self._function, self._whole = name, function, whole
        self._seen: dict[tuple[float, ...], float] = {}
        self.first_error: str | None = None

    def __call__(self, *arrays: Floats) -> Floats:
        if len(self._seen) > _MOST_REMEMBERED:
            self._seen.clear()
        points = np.column_stack([each.ravel() for each in arrays])
        distinct, which = np.unique(points, axis=0, return_inverse=True)
        values = np.array([self.at(tuple(point)) for point in distinct.tolist()])
        return values[which.ravel()].reshape(arrays[0].shape)

    def at(self, point: tuple[float, ...]) -> float:
        """Its value at one point."""
        if not all(map(math.isfinite, point)):
            return math.nan
        if point not in self._seen:
            pairs = zip(point, self._whole, strict=True)
            arguments = [int(x) if whole and x % 1 == 0 else x for x, whole in pairs]
            try:
                self._seen[point] = float(self._function(*arguments))
            except Exception as error:
                called = f"{self.name}({', '.join(f'{x:.6g}' for x in arguments)})"
                self.first_error = self.first_error or f"{called} raised {error!r}"
                self._seen[point] = math.nan
        return self._seen[point]


class Graph:
    """Nodes in an order in which each comes after its arguments."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.whole: list[bool] = []
        """By column, whether every value is a whole number."""
        self._known: dict[Any, int] = {}

    def copy(self) -> "Graph":
        """A graph to which nodes can be added without changing this one."""
        other = Graph()
        other.nodes, other.whole, other._known = [*self.nodes], [*self.whole], {**self._known}
        return other

    def variable(self, low: float, high: float, integer: bool = False) -> int:
        """The column of a new variable."""
        return self._added(Variable(low, high, integer), integer)

    def column(self, total: Sum) -> int:
        """The column that holds this sum, which is new only if the graph had none."""
        if not total.constant and list(total.weights.values()) == [1]:
            return next(iter(total.weights))
        key = total.constant, *sorted(total.weights.items())
        if key not in self._known:
            self._known[key] = self._added(total, self.is_whole(total))
        return self._known[key]

    def operation(self, name: str, *args: int, data: Any = None) -> int:
        """The column that holds this operation, which is new only if the graph had none."""
        if name == "times":
            return self.times(*args)
        if (node := Operation(name, args, data)) not in self._known:
            keeps_whole = name in ("abs", "if") or (name == "power" and data in range(99))
            is_whole = name in ("floor", "ceil", "nonpositive") or (
                keeps_whole and all(self.whole[each] for each in args)
            )
            self._known[node] = self._added(node, is_whole)
        return self._known[node]

    def times(self, one: int, other: int) -> int:
        """The same for a product."""
        if one == other:
            return self.operation("power", one, data=2.0)
        key = "times", (one, other) if one < other else (other, one)
        if (column := self._known.get(key)) is None:
            is_whole = self.whole[one] and self.whole[other]
            column = self._known[key] = self._added(Operation(*key), is_whole)
        return column

    def _added(self, node: Node, whole: bool) -> int:
        self.nodes.append(node)
        self.whole.append(whole)
        return len(self.nodes) - 1

    def is_whole(self, total: Sum) -> bool:
        terms = total.weights.items()
        return total.constant % 1 == 0 and all(self.whole[c] and w % 1 == 0 for c, w in terms)

    def as_sum(self, column: int) -> Sum:
        node = self.nodes[column]
        return node if isinstance(node, Sum) else Sum({column: 1.0})

    def inputs(self, column: int) -> Iterable[int]:
        """The columns from which this one is computed."""
        node = self.nodes[column]
        if isinstance(node, Variable):
            return ()
        return node.weights if isinstance(node, Sum) else node.args

    def below(
        self, columns: Iterable[int], *, stop_at: Container[int] = (), into_branches: bool = True
    ) -> list[int]:
        """These columns and all that they are computed from, in order."""
        seen, waiting = set[int](), list(columns)
        while waiting:
            if (column := waiting.pop()) in seen:
                continue
            seen.add(column)
            node = self.nodes[column]
            if isinstance(node, Operation) and node.name == "if" and not into_branches:
                waiting.append(node.args[0])
            elif column not in stop_at:
                waiting += self.inputs(column)
        return sorted(seen)

    def part_below(self, column: int) -> tuple["Graph", dict[int, int]]:
        """A graph of just what this column needs, and the new place of each of those columns."""
        part, place = Graph(), dict[int, int]()
        for each in self.below([column]):
            node = self.nodes[each]
            if isinstance(node, Sum):
                node = Sum({place[c]: w for c, w in node.weights.items()}, node.constant)
            elif isinstance(node, Operation):
                node = node._replace(args=tuple(place[c] for c in node.args))
            place[each] = part._added(node, self.whole[each])
        return part, place

    def variables_below(self, columns: Iterable[int]) -> list[int]:
        return [c for c in self.below(columns) if isinstance(self.nodes[c], Variable)]

    def operations_in(self, total: Sum) -> list[int]:
        return [c for c in total.weights if isinstance(self.nodes[c], Operation)]


def combined(parts: Iterable[tuple[float, Sum]]) -> Sum:
    """The sum of some sums, each times a factor."""
    weights: Weights = {}
    constant = 0.0
    for factor, part in parts:
        constant += factor * part.constant
        for column, weight in part.weights.items():
            weights[column] = weights.get(column, 0.0) + factor * weight
    return Sum(weights, constant)


def matrix_of(rows: Sequence[Mapping[int, float]], width: int) -> Any:
    """A sparse matrix. It keeps a weight of 0, through which a NaN still passes."""
    starts = np.cumsum([0, *map(len, rows)])
    columns = np.fromiter(chain.from_iterable(rows), np.int64, starts[-1])
    weights = np.fromiter(chain.from_iterable(row.values() for row in rows), float, starts[-1])
    return sparse.csr_array((weights, columns, starts), (len(rows), width))


# --------------------------------------------------------------------------------------------------
# Evaluation. Nodes of one kind that do not wait for each other are computed in one array operation.


class _Sums:
    def __init__(self, columns: list[int], sums: list[Sum], width: int) -> None:
        self.columns = np.array(columns)
        self._matrix = matrix_of([each.weights for each in sums], width)
        self._constants = np.array([each.constant for each in sums])[:, None]

    def values(self, values: Floats) -> Floats:
        return self._matrix @ values + self._constants

    def slopes(self, values: Floats, slopes: Floats) -> Floats:
        return self._matrix @ slopes


class _Operations:
    def __init__(self, columns: list[int], nodes: list[Operation]) -> None:
        self.columns, self._first = np.array(columns), nodes[0]
        self.args: Ints = np.array([each.args for each in nodes]).T

    def values(self, values: Floats) -> Floats:
        return self._of(*values[self.args])

    def _of(self, *args: Floats) -> Floats:
        if function := self._first.function:
            return function.value(args[0])
        match self._first.name:
            case "times":
                return args[0] * args[1]
            case "divide":
                return args[0] / args[1]
            case "raise":  # numpy would make 1 of NaN to the power 0
                return np.power(*args) + 0 * args[0] + 0 * args[1]
            case "if":
                return np.where(args[0] > 0, args[1], args[2]) + 0 * args[0]
        return self._first.data(*args)

    def slopes(self, values: Floats, slopes: Floats) -> Floats:
        partials, moves = self.partials(values), slopes[self.args]
        is_idle = (moves == 0) | ((partials == 0) & (self._first.name == "if"))
        return np.where(is_idle, 0.0, partials * moves).sum(axis=0)

    def partials(self, values: Floats) -> Floats:
        """[argument, node, plan]."""
        args = values[self.args]
        return np.array(
            np.broadcast_arrays(args[0], *self._partials(args, values[self.columns]))[1:]
        )

    def _partials(self, args: Floats, value: Floats) -> list[Any]:
        if function := self._first.function:
            if function.slope is None:
                return [np.sign(args[0]) if self._first.name == "abs" else 0.0]
            return [function.slope(args[0])]
        match self._first.name:
            case "times":
                return [args[1], args[0]]
            case "divide":
                return [1 / args[1], -value / args[1]]
            case "if":
                return [0.0, args[0] > 0, args[0] <= 0]
            case "raise":
                return [args[1] * np.power(args[0], args[1] - 1), value * np.log(args[0])]
        steps = 1e-6 * np.maximum(np.abs(args), 1)  # a Python function has only differences
        nudges = np.eye(len(args))[:, :, None, None] * steps
        return [
            (self._of(*args + nudge) - self._of(*args - nudge)) / (2 * step)
            for nudge, step in zip(nudges, steps, strict=True)
        ]


class Evaluator:
    """Computes every node of a graph. A value that does not exist, such as log 0, is NaN.

    The variables that are `defined` are computed too, each from its Sum.
    """

    def __init__(self, graph: Graph, defined: Mapping[int, Sum] = {}) -> None:
        self.width = len(graph.nodes)
        nodes = {c: defined.get(c, node) for c, node in enumerate(graph.nodes)}
        inputs = {
            c: node.weights if isinstance(node, Sum) else node.args
            for c, node in nodes.items()
            if not isinstance(node, Variable)
        }
        depth = [0] * self.width
        groups: dict[Any, list[int]] = defaultdict(list)
        for column in TopologicalSorter(inputs).static_order() if defined else inputs:
            if column in inputs:
                depth[column] = 1 + max(map(depth.__getitem__, inputs[column]), default=0)
                node = nodes[column]
                kind = (node.name, node.data) if isinstance(node, Operation) else None
                groups[depth[column], kind].append(column)
        self._steps: list[_Sums | _Operations] = []
        for (_, kind), columns in sorted(groups.items(), key=lambda group: group[0][0]):
            members: list[Any] = [nodes[column] for column in columns]
            step = _Operations(columns, members) if kind else _Sums(columns, members, self.width)
            self._steps.append(step)

    def values(self, columns: Any, given: Floats) -> Floats:
        """[column, plan], from `given[k, plan]` for the variable in `columns[k]`. Others are 0."""
        values = np.zeros((self.width, given.shape[1]))
        values[columns] = given
        with np.errstate(all="ignore"):
            for step in self._steps:
                found = step.values(values)
                values[step.columns] = np.where(np.isfinite(found), found, np.nan)
        return values

    def slopes(self, values: Floats, columns: Any, moves: Floats) -> Floats:
        """[column, plan]: the derivative of those `values`, as the variables change by `moves`."""
        slopes = np.zeros((self.width, moves.shape[1]))
        slopes[columns] = moves
        with np.errstate(all="ignore"):
            for step in self._steps:
                slopes[step.columns] = step.slopes(values, slopes)
        return slopes

    @property
    def arguments(self) -> Ints:
        """[k, 2]: an operation's column and one of its arguments', for every such pair."""
        steps = (step for step in self._steps if isinstance(step, _Operations))
        pairs = [np.dstack(np.broadcast_arrays(s.columns, s.args)).reshape(-1, 2) for s in steps]
        return np.vstack([np.zeros((0, 2), np.int64), *pairs])

    def partials(self, values: Floats) -> Floats:
        """[k, plan]: the derivative of the operation by the argument, for each of `arguments`."""
        steps = (step for step in self._steps if isinstance(step, _Operations))
        with np.errstate(all="ignore"):
            return np.vstack([step.partials(values).reshape(-1, values.shape[1]) for step in steps])
