"""A whole Pyomo model, linear or not, as an expression graph with rows and an objective.

program = read_program(m)
values = program.evaluate(plans)        # plans[variable, plan], for a whole population
program.objectives(values), program.excesses(values)
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain
from typing import Any

import numpy as np
import pyomo.core.expr as pe
import pyomo.environ as pyo
from pyomo.core.expr.numvalue import NonNumericValue
from pyomo.repn.util import InvalidNumber

from evplan.algebra.components import name_of, value_range, where_of
from evplan.algebra.expressions import Products, has_args, is_pyomo
from evplan.algebra.functions import FUNCTIONS
from evplan.algebra.graph import (
    Evaluator,
    Graph,
    Operation,
    PythonFunction,
    Sum,
    Variable,
    Weights,
    combined,
    matrix_of,
)
from evplan.algebra.rows import Reader, Terms
from evplan.core import NOISE, Bools, Floats, InputError, Ints, Violation, allowance
from evplan.core.tolerance import CONTINUOUS

_BLANK = "Look for a blank cell."


class Unreadable(InputError):
    """A row or an objective that cannot be read. `name` is its component's, as a file has it."""

    def __init__(self, name: str, fault: str) -> None:
        super().__init__(f"{name} {fault}")
        self.name = name

    def __reduce__(self) -> Any:
        return InputError, self.args


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise `sign * objective`, where `low <= rows <= high`, over the graph's variables."""

    graph: Graph
    variables: dict[int, Any]
    """The Pyomo variable of each column that is one."""
    constraints: list[Any]
    """The Pyomo constraint of each row."""
    rows: list[Sum]
    low: Floats
    high: Floats
    objective: Sum
    sign: int
    objective_name: str
    written_nonlinear: set[int]
    """The ids of the constraints that Pyomo takes for nonlinear, even if their terms cancel."""

    @property
    def is_linear(self) -> bool:
        return len(self.variables) == len(self.graph.nodes)

    @cached_property
    def columns(self) -> Ints:
        """The columns of the variables."""
        return np.fromiter(self.variables, np.int64)

    @cached_property
    def evaluator(self) -> Evaluator:
        return Evaluator(self.graph)

    @cached_property
    def matrix(self) -> Any:
        """[row, column], as a sparse array. The rows' constants are in `low` and `high`."""
        return matrix_of([row.weights for row in self.rows], len(self.graph.nodes))

    @cached_property
    def by_column(self) -> Any:
        """The same matrix, for finding the rows of a column."""
        return self.matrix.tocsc()

    @cached_property
    def costs(self) -> Any:
        """The objective's weights, as one such row."""
        return matrix_of([self.objective.weights], len(self.graph.nodes))

    @cached_property
    def is_discrete(self) -> Bools:
        """By column, whether its value follows from integer variables alone."""
        graph, found = self.graph, list[bool]()
        for column, node in enumerate(graph.nodes):
            if isinstance(node, Variable):
                found.append(node.integer)
            else:
                found.append(all(map(found.__getitem__, graph.inputs(column))))
        return np.array(found, dtype=bool)

    @cached_property
    def nonlinear_variables(self) -> set[int]:
        """The columns of the variables that stand in some nonlinear term."""
        return self._inputs & self.variables.keys()

    @cached_property
    def _inputs(self) -> set[int]:
        return set(chain.from_iterable(map(self.graph.inputs, range(len(self.graph.nodes)))))

    @cached_property
    def cost_products(self) -> Ints:
        """[3, k]: the products that only the objective uses, and the two factors of each."""
        nodes: list[Any] = self.graph.nodes
        used = self._inputs.union(self.matrix.indices.tolist())
        own = (c for c in self.objective.weights.keys() - used if isinstance(nodes[c], Operation))
        found = [(c, *nodes[c].args) for c in sorted(own) if nodes[c].name == "times"]
        return np.array(found, dtype=np.int64).reshape(-1, 3).T

    @cached_property
    def per_unit(self) -> Floats:
        """By row, a factor that puts the rows' violations on one scale."""
        return np.array(
            [1 / (max(map(abs, row.weights.values()), default=1) or 1) for row in self.rows]
        )

    @cached_property
    def finest_steps(self) -> Floats:
        """The size of each row's smallest coefficient, or infinity if it has none."""
        entries, steps = self.matrix.tocoo(), np.full(len(self.rows), np.inf)
        np.minimum.at(steps, entries.row, np.where(entries.data, abs(entries.data), np.inf))
        return steps

    def only(self, rows: Sequence[int]) -> "Program":
        """The same with only some of its rows."""
        kept = list(rows)
        return replace(
            self,
            constraints=[self.constraints[row] for row in kept],
            rows=[self.rows[row] for row in kept],
            low=self.low[kept],
            high=self.high[kept],
        )

    def evaluate(self, given: Floats) -> Floats:
        """[column, plan], from `given[variable, plan]`."""
        return self.evaluator.values(self.columns, given)

    def loaded(self) -> Floats:
        """[column, 1], at the values that the Pyomo variables have now."""
        return self.evaluate(np.array([[var.value or 0.0] for var in self.variables.values()]))

    def objectives(self, values: Floats) -> Floats:
        """Each plan's objective, which is NaN if it has no value."""
        found = (self.costs @ values)[0] + self.objective.constant
        return np.where(np.isfinite(found), found, np.nan)

    def excesses(self, values: Floats, tolerance: float = CONTINUOUS) -> Floats:
        """[row, plan]: how far each row is outside its limits. It is 1 if the row has no value.

        A row of integers is held as strictly as any limit. One with continuous variables may also
        be off by `tolerance`, as a share of the size of their terms or of 1.
        """
        activity, (below, above, sizes, is_loose) = self.matrix @ values, self._allowances
        shares = np.where(self.is_discrete, NOISE, tolerance)[:, None]
        give = np.maximum(sizes @ (shares * np.abs(values)), tolerance * is_loose)
        over, under = activity - self.high[:, None], self.low[:, None] - activity
        found = np.where(over > above + give, over, np.where(under > below + give, under, 0.0))
        return np.where(np.isfinite(activity), found, 1.0)

    @cached_property
    def _allowances(self) -> tuple[Floats, Floats, Any, Bools]:
        sizes, steps = abs(self.matrix), self.finest_steps
        limits = (np.where(np.isfinite(each), each, 0) for each in (self.low, self.high))
        below, above = (allowance(each, steps)[:, None] for each in limits)
        return below, above, sizes, (sizes @ ~self.is_discrete > 0)[:, None]

    def violations(self, values: Floats) -> list[Violation]:
        """What one plan, `values[column, 0]`, breaks."""
        over, activity = self.excesses(values)[:, 0], (self.matrix @ values)[:, 0]
        found = []
        for row in np.flatnonzero(over):
            constraint = self.constraints[row]
            where = where_of(constraint)
            if not np.isfinite(activity[row]):
                where += ", where it has no value"
            found.append(Violation(name_of(constraint), where, float(over[row])))
        if np.isnan(self.objectives(values)[0]):
            found.append(Violation(self.objective_name, "the plan, where it has no value", 1.0))
        return found

    def failed_calls(self) -> list[str]:
        """A note for each Python function that has raised an error so far."""
        calls = (node for node in self.graph.nodes if isinstance(node, Operation))
        errors = {node.data.name: node.data.first_error for node in calls if node.name == "call"}
        return [
            f"{each}. A plan for which it does so is not valid." for each in errors.values() if each
        ]


def read_program(m: Any, objective: Any = None) -> Program:
    """The active rows and the objective.

    `objective` is an expression to minimise, for a model that has none. Raises Unreadable.
    """
    reader = GraphReader()
    constraints = list(m.component_data_objects(pyo.Constraint, active=True))
    read = [reader.row(each) for each in constraints]
    name, sign = "extra_cost", 1
    if objective is None:
        goal = next(m.component_data_objects(pyo.Objective, active=True))
        objective, name, sign = goal.expr, goal.local_name, int(goal.sense)
    total = reader.expression(name, objective)
    low, high = np.array([(low, high) for low, _, high in read], dtype=float).reshape(-1, 2).T
    rows = [body for _, body, _ in read]
    return Program(
        reader.graph,
        reader.variables,
        constraints,
        rows,
        low,
        high,
        total,
        sign,
        name,
        reader.nonlinear,
    )


class GraphReader:
    """Adds Pyomo expressions to a graph. It has no recursion, so any depth will do."""

    def __init__(self) -> None:
        self.graph, self._reader = Graph(), Reader()
        self.variables: dict[int, Any] = {}
        self.nonlinear: set[int] = set()
        self._columns: dict[int, int] = {}
        self._done: dict[int, tuple[Any, Any]] = {}  # with the node, so that its id stays its own
        self._functions: dict[Any, PythonFunction] = {}

    def column_of(self, var: Any) -> int:
        if (column := self._columns.get(id(var))) is None:
            column = self.graph.variable(*value_range(var), var.is_integer())
            self._columns[id(var)], self.variables[column] = column, var
        return column

    def row(self, constraint: Any) -> tuple[float, Sum, float]:
        """A constraint's limits, and its body with no constant."""
        name = constraint.parent_component().local_name
        with _blaming(name):
            low, terms, high = self._reader.row(constraint)
            if math.isnan(low) or math.isnan(high):
                raise Unreadable(name, f"has a limit that is NaN. {_BLANK}")
            if low == math.inf or high == -math.inf:
                raise Unreadable(name, "has an infinite limit, which no plan could keep.")
            if terms.remainder is not None:
                self.nonlinear.add(id(constraint))
            weights, constant = self._whole_sum(name, terms)
        return low - constant, Sum(weights), high - constant

    def expression(self, name: str, expression: Any) -> Sum:
        with _blaming(name):
            products, rest = self._plain_products(expression)
            if not products:
                return self._whole_sum(name, self._reader.terms(expression))
            total = self._whole_sum(name, self._reader.terms(pe.SumExpression([0, *rest])))
            for column, weight in total.weights.items():
                products[column] = products.get(column, 0.0) + weight
            return Sum(products, total.constant)

    def _plain_products(self, expression: Any) -> tuple[Weights, list[Any]]:
        """A sum's terms such as `3 * x * y`, and its other terms."""
        *products, rest = Products.of(expression)
        found, columns, times = Weights(), dict[int, int](), self.graph.times
        for factor, one, other in zip(*products, strict=True):
            if id(one) not in columns or id(other) not in columns:
                free = (var for var in (one, other) if not var.fixed)
                columns |= {id(var): self.column_of(var) for var in free}
            first, second = columns.get(id(one)), columns.get(id(other))
            if first is None or second is None or not 0 < abs(factor) < math.inf:
                rest.append(factor * one * other)
            else:
                column = times(first, second)
                found[column] = found.get(column, 0.0) + factor
        return found, rest

    def _whole_sum(self, name: str, terms: Terms) -> Sum:
        total = Sum({self.column_of(var): weight for weight, var in terms.linear}, terms.constant)
        try:
            if not terms.is_finite:
                raise _NotFinite
            if terms.remainder is None:
                return total
            return self._tidied(combined([(1, total), (1, self._walk(terms.remainder))]))
        except _NotFinite:
            raise Unreadable(name, f"has a coefficient that is NaN or infinite. {_BLANK}") from None

    def _walk(self, root: Any) -> Sum:
        done, waiting = self._done, [root]
        while waiting:
            node = waiting[-1]
            if not has_args(node) or id(node) in done:
                waiting.pop()
            elif unread := [a for a in node.args if has_args(a) and id(a) not in done]:
                waiting += unread
            else:
                done[id(node)] = node, self._of_node(node, list(map(self._read, node.args)))
        return self._read(root)

    def _read(self, node: Any) -> Any:
        """A leaf, or a node that has been read. Text, for a Python function, stays as it is."""
        if has_args(node):
            return self._done[id(node)][1]
        if isinstance(node, InvalidNumber):
            raise _NotFinite
        if is_pyomo(node) and node.is_variable_type():
            if node.ctype is not pyo.Var:
                raise ValueError(f"{node.name} is a Boolean. Use its binary variable here")
            if not node.fixed:
                return Sum({self.column_of(node): 1.0})
        value = node.value if isinstance(node, NonNumericValue) else node
        if isinstance(value, str):
            return value
        return _constant(pyo.value(node) if is_pyomo(node) else node)

    def _of_node(self, node: Any, args: list[Any]) -> Sum:
        if node.is_named_expression_type():
            return args[0]
        if isinstance(node, pe.SumExpression):
            return combined((1, each) for each in args)
        if isinstance(node, pe.NegationExpression):
            return combined([(-1, args[0])])
        if isinstance(node, pe.ProductExpression):
            return self._times(*args)
        if isinstance(node, pe.DivisionExpression):
            if not args[1].weights and args[1].constant:
                return combined([(1 / args[1].constant, args[0])])
            return self._apply("divide", *args)
        if isinstance(node, pe.PowExpression):
            if args[1].weights or not args[1].constant:
                return self._apply("raise", *args)
            return self._apply("power", args[0], data=args[1].constant)
        if isinstance(node, pe.UnaryFunctionExpression) and node.getname() in FUNCTIONS:
            return self._apply(node.getname(), *args)
        if isinstance(node, pe.Expr_ifExpression):
            is_test = has_args(node.args[0]) and not node.args[0].is_numeric_type()
            test = args[0] if is_test else _negated(self._equal(args[0], Sum({})))
            return self._apply("if", test, args[1], args[2])
        if isinstance(node, pe.ExternalFunctionExpression):
            return self._call(node._fcn, args)
        return self._of_comparison(node, args)

    def _of_comparison(self, node: Any, args: list[Sum]) -> Sum:
        """1 where it holds, and 0 where it does not."""
        if isinstance(node, pe.InequalityExpression):
            return self._less(args[0], args[1], node.strict)
        if isinstance(node, pe.RangedExpression):
            pairs = zip(args, args[1:], node.strict, strict=False)
            return self._times(*(self._less(*pair) for pair in pairs))
        if isinstance(node, pe.EqualityExpression):
            return self._equal(*args)
        raise ValueError(f"{node.getname()} is not supported in an expression")

    def _less(self, small: Sum, large: Sum, strict: bool) -> Sum:
        if strict:
            return _negated(self._less(large, small, strict=False))
        return self._apply("nonpositive", combined([(1, small), (-1, large)]))

    def _equal(self, one: Sum, other: Sum) -> Sum:
        return self._times(self._less(one, other, False), self._less(other, one, False))

    def _times(self, one: Sum, other: Sum) -> Sum:
        for factor, rest in ((one, other), (other, one)):
            if not factor.weights:
                return combined([(factor.constant, rest)])
        # So that 3 * x * y and x * y are one operation.
        (a, one), (b, other) = _without_factor(one), _without_factor(other)
        return combined([(a * b, self._apply("times", one, other))])

    def _call(self, external: Any, args: list[Any]) -> Sum:
        template = tuple(
            a if isinstance(a, str) else None if a.weights else a.constant for a in args
        )
        varying = [a for a, given in zip(args, template, strict=True) if given is None]
        if not varying:
            return _constant(_called(external, template))
        whole = tuple(map(self.graph.is_whole, varying))
        if (key := (id(external), template, whole)) not in self._functions:
            function = partial(_called, external, template)
            self._functions[key] = PythonFunction(external.name, function, whole)
        return self._apply("call", *varying, data=self._functions[key])

    def _apply(self, name: str, *args: Sum, data: Any = None) -> Sum:
        columns = [self.graph.column(self._tidied(each)) for each in args]
        return Sum({self.graph.operation(name, *columns, data=data): 1.0})

    def _tidied(self, total: Sum) -> Sum:
        if not all(map(math.isfinite, (total.constant, *total.weights.values()))):
            raise _NotFinite
        weights = {c: w for c, w in total.weights.items() if w or c not in self.variables}
        return Sum(weights, total.constant)


class _NotFinite(Exception):
    pass


@contextmanager
def _blaming(name: str) -> Iterator[None]:
    try:
        yield
    except Unreadable:
        raise
    except (ValueError, ArithmeticError) as error:  # such as a Param without a value
        raise Unreadable(name, f"cannot be read: {str(error).rstrip('.')}.") from None


def _constant(value: Any) -> Sum:
    try:
        return Sum({}, float(value))
    except (ValueError, TypeError):  # Pyomo's own wrapper of a NaN, or None
        raise _NotFinite from None


def _negated(test: Sum) -> Sum:
    return combined([(-1, test), (1, Sum({}, 1.0))])


def _without_factor(total: Sum) -> tuple[float, Sum]:
    if total.constant or len(total.weights) > 1 or not all(total.weights.values()):
        return 1.0, total
    ((column, weight),) = total.weights.items()
    return weight, Sum({column: 1.0})


def _called(external: Any, template: tuple[Any, ...], *varying: float) -> Any:
    """Pyomo keeps a function's id as its last argument, which must stay an int."""
    rest = iter(varying)
    given = (next(rest) if each is None else _plain(each) for each in template)
    return external.evaluate(list(given))


def _plain(given: Any) -> Any:
    return int(given) if isinstance(given, float) and given % 1 == 0 else given
