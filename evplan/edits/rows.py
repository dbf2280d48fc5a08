"""A model file's rows, checked and laid out in columns, so that a population is scored at once."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from evplan.algebra.components import name_of, where_of
from evplan.algebra.rows import Reader, Row, Terms
from evplan.core import ModelFile
from evplan.models import PlanSpace, Rules

Weights = dict[int, float]
"""The coefficient of each column."""


@dataclass(frozen=True)
class RuleRow:
    """`low <= terms <= high`, with the name and the index of the rule that it came from."""

    name: tuple[str, str]
    terms: Weights
    low: float
    high: float

    @classmethod
    def of(cls, constraint: Any, row: Row, column_of: Callable[[Any], int]) -> "RuleRow":
        """A constraint that has been read as `row`."""
        low, body, high = row
        name = name_of(constraint), where_of(constraint)
        return cls(name, weights_of(body, column_of), low - body.constant, high - body.constant)


class LinearReader:
    """Reads a model file's rows, and refuses by name one that is not linear and finite."""

    def __init__(self, file: ModelFile, cure: str) -> None:
        self._file, self._cure, self._reader = file, cure, Reader()

    def terms(self, name: str, expression: Any) -> Terms:
        with self._blaming(name):
            terms = self._reader.terms(expression)
        self._ensure_linear(name, terms)
        return terms

    def row(self, constraint: Any) -> Row:
        name = constraint.parent_component().local_name
        with self._blaming(name):
            row = self._reader.row(constraint)
        if math.isnan(row.low) or math.isnan(row.high):
            raise self._file.fault(name, f"{name} has a limit that is NaN. Look for a blank cell.")
        if row.low == math.inf or row.high == -math.inf:
            raise self._file.fault(name, f"{name} has an infinite limit, which no plan could keep.")
        self._ensure_linear(name, row.body)
        return row

    @contextmanager
    def _blaming(self, name: str) -> Iterator[None]:
        try:
            yield
        except (ValueError, ArithmeticError) as error:  # such as a Param without a value
            raise self._file.fault(name, f"{name}: {error}") from None

    def _ensure_linear(self, name: str, terms: Terms) -> None:
        if terms.remainder is not None:
            raise self._file.fault(name, f"{name} is not linear. {self._cure}")
        if not terms.is_finite:
            fault = "has a coefficient that is NaN or infinite. Look for a blank cell."
            raise self._file.fault(name, f"{name} {fault}")


def weights_of(terms: Terms, column_of: Callable[[Any], int]) -> Weights:
    """`column_of` places each variable."""
    return {column_of(var): weight for weight, var in terms.linear}


def matrix_of(rows: Sequence[Weights], width: int) -> Any:
    """A sparse matrix."""
    columns = [column for terms in rows for column in terms]
    weights = [weight for terms in rows for weight in terms.values()]
    starts = np.cumsum([0, *map(len, rows)])
    return sparse.csr_array((weights, columns, starts), (len(rows), width), dtype=float)


class PlanRules(Rules):
    """Rules from rows over the plan variables alone."""

    def __init__(
        self, space: PlanSpace, rows: list[RuleRow], cost: Weights, fixed_cost: float
    ) -> None:
        width = len(space.upper)
        low, high = np.array([(row.low, row.high) for row in rows], dtype=float).reshape(-1, 2).T
        matrix, costs = matrix_of([row.terms for row in rows], width), matrix_of([cost], width)
        names = [row.name for row in rows]
        super().__init__(space, matrix, (low, high), names, costs.toarray()[0], fixed_cost)
