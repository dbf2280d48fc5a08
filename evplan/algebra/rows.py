"""The one reader of Pyomo's rows and expressions, which turns them into numbers.

    reader = Reader()
    low, body, high = reader.row(m.limit)   # for 2 * x + y**2 + 1 <= 7
    body.constant, body.linear              # 1.0, [(2.0, x)]
    body.remainder                          # y**2, or None if the body is linear

It refuses nothing. Each caller decides what a remainder or a NaN means, and how to say so.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.core import SortComponents
from pyomo.repn.linear import LinearRepnVisitor
from pyomo.repn.quadratic import QuadraticRepnVisitor
from pyomo.repn.util import InvalidNumber, OrderedVarRecorder


@dataclass(slots=True, eq=False)
class Terms:
    """An expression, as a constant plus a linear part plus a nonlinear remainder.

    Params and fixed variables are in the numbers. A number that has no value is NaN.
    """

    constant: float
    weights: dict[int, float]
    """Each coefficient that is not 0, by the `id` of its variable."""
    remainder: Any
    """The rest, as a Pyomo expression. None if there is no rest."""
    variables: Mapping[int, Any]
    """The variable that has each `id`, among others."""

    @property
    def linear(self) -> list[tuple[float, Any]]:
        """The linear part, as pairs of a coefficient and a variable."""
        return [(float(weight), self.variables[key]) for key, weight in self.weights.items()]

    @property
    def is_finite(self) -> bool:
        """Whether the constant and the coefficients are neither NaN nor infinite."""
        return math.isfinite(self.constant) and all(map(math.isfinite, self.weights.values()))


class Row(NamedTuple):
    """`low <= body <= high`. A side that is open is infinite."""

    low: float
    body: Terms
    high: float


class Reader:
    """Reads one model, which must not change meanwhile, as a named Expression is read only once.

    `position` numbers the variables as they are met. With `whole_components`, the first member of
    an indexed Var brings all the others in their own order, which suits the columns of a matrix.
    """

    def __init__(self, *, whole_components: bool = False) -> None:
        self.variables: dict[int, Any] = {}
        self.position: dict[int, int] = {}
        kind = OrderedVarRecorder if whole_components else _OneAtATime
        self._recorder = kind(self.variables, self.position, SortComponents.UNSORTED)
        self._visitor = LinearRepnVisitor({}, var_recorder=self._recorder)

    def terms(self, expression: Any) -> Terms:
        """Read an expression, a variable or a number."""
        found = self._visitor.walk_expression(expression)
        weights = found.linear
        if InvalidNumber in map(type, weights.values()):
            weights = {key: _number(weight) for key, weight in weights.items()}
        return Terms(_number(found.constant), weights, found.nonlinear, self.variables)

    def row(self, constraint: Any) -> Row:
        """Read one member of a Constraint."""
        low, body, high = constraint.to_bounded_expression()
        return Row(
            -math.inf if low is None else pyo.value(low),
            self.terms(body),
            math.inf if high is None else pyo.value(high),
        )

    def products(self, expression: Any) -> tuple[Terms, list[tuple[float, Any, Any]]]:
        """Read an expression with its products of two variables multiplied out.

        Those come apart, each as a coefficient and its two variables, and not in the remainder.
        """
        found = QuadraticRepnVisitor({}, var_recorder=self._recorder).walk_expression(expression)
        weights = {key: _number(weight) for key, weight in found.linear.items()}
        products = [
            (_number(weight), self.variables[first], self.variables[second])
            for (first, second), weight in (found.quadratic or {}).items()
        ]
        return Terms(_number(found.constant), weights, found.nonlinear, self.variables), products


class _OneAtATime(OrderedVarRecorder):
    """So that reading one row takes no longer for a Var that has a million other members."""

    def add(self, var: Any) -> None:
        self.var_order[id(var)] = len(self.var_order)
        self.var_map[id(var)] = var


def _number(value: Any) -> float:
    """Pyomo wraps a NaN, or a fixed variable with no value, in an object of its own."""
    return math.nan if isinstance(value, InvalidNumber) else float(value)
