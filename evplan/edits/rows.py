"""Pyomo rows as plain numbers."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn
from scipy import sparse

from evplan.algebra.components import name_of, where_of
from evplan.core import ModelFile
from evplan.models import PlanSpace, Rules

Terms = dict[int, float]
"""The coefficient of each column."""


@dataclass(frozen=True)
class Row:
    """`low <= terms <= high`, with the name and the index of the rule that it came from."""

    name: tuple[str, str]
    terms: Terms
    low: float
    high: float


def linear_terms(file: ModelFile, name: str, expression: Any, cure: str) -> Any:
    """Pyomo's representation of an expression, which must be linear and finite."""
    try:
        terms = generate_standard_repn(expression, quadratic=False)
    except (ValueError, ArithmeticError) as error:  # such as a Param without a value
        raise file.fault(name, f"{name}: {error}") from None
    if not terms.is_linear():
        raise file.fault(name, f"{name} is not linear. {cure}")
    if not all(map(math.isfinite, [terms.constant, *terms.linear_coefs])):
        fault = "has a coefficient that is NaN or infinite. Look for a blank cell."
        raise file.fault(name, f"{name} {fault}")
    return terms


def row_terms(file: ModelFile, row: Any, cure: str) -> Any:
    """The `linear_terms` of a row's body. Its limits must be numbers too."""
    name, (low, body, high) = row.parent_component().local_name, row.to_bounded_expression()
    low = -math.inf if low is None else pyo.value(low)
    high = math.inf if high is None else pyo.value(high)
    if math.isnan(low) or math.isnan(high):
        raise file.fault(name, f"{name} has a limit that is NaN. Look for a blank cell.")
    if low == math.inf or high == -math.inf:
        raise file.fault(name, f"{name} has an infinite limit, which no plan could keep.")
    return linear_terms(file, name, body, cure)


def terms_of(terms: Any, column_of: Callable[[Any], int]) -> Terms:
    """`column_of` places each variable."""
    pairs = zip(terms.linear_vars, terms.linear_coefs, strict=True)
    return {column_of(var): float(weight) for var, weight in pairs if weight}


def row_of(row: Any, terms: Any, column_of: Callable[[Any], int]) -> Row:
    """A Pyomo row, given its `row_terms`."""
    low = -math.inf if row.lb is None else row.lb - terms.constant
    high = math.inf if row.ub is None else row.ub - terms.constant
    return Row((name_of(row), where_of(row)), terms_of(terms, column_of), low, high)


def matrix_of(rows: Sequence[Terms], width: int) -> Any:
    """A sparse matrix."""
    columns = [column for terms in rows for column in terms]
    weights = [weight for terms in rows for weight in terms.values()]
    starts = np.cumsum([0, *map(len, rows)])
    return sparse.csr_array((weights, columns, starts), (len(rows), width), dtype=float)


class PlanRules(Rules):
    """Rules from rows over the plan variables alone."""

    def __init__(self, space: PlanSpace, rows: list[Row], cost: Terms, fixed_cost: float) -> None:
        width = len(space.upper)
        low, high = np.array([(row.low, row.high) for row in rows], dtype=float).reshape(-1, 2).T
        matrix, costs = matrix_of([row.terms for row in rows], width), matrix_of([cost], width)
        names = [row.name for row in rows]
        super().__init__(space, matrix, (low, high), names, costs.toarray()[0], fixed_cost)
