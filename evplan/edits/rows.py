"""A model file's rows, read and laid out in columns, so that a population is scored at once."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from evplan.algebra.components import name_of, where_of
from evplan.algebra.graph import Weights, matrix_of
from evplan.algebra.program import Program, Unreadable, read_program
from evplan.core import ModelFile
from evplan.models import PlanSpace, Rules, once_per_model


@contextmanager
def naming_the_line(file: ModelFile) -> Iterator[None]:
    """A row that cannot be read is refused with its place in the file."""
    try:
        yield
    except Unreadable as error:
        raise file.fault(error.name, str(error)) from None


def program_of(file: ModelFile, m: Any) -> Program:
    """The Program of a model that the file has built, and that nothing changes."""
    with naming_the_line(file):
        return once_per_model(m, read_program)


@dataclass(frozen=True)
class RuleRow:
    """`low <= terms <= high`, with the name and the index of the rule that it came from."""

    name: tuple[str, str]
    terms: Weights
    low: float
    high: float

    @classmethod
    def of(cls, program: Program, row: int, place: Mapping[int, int]) -> "RuleRow":
        """A program's row. `place` has the new position of each of its columns."""
        constraint, weights = program.constraints[row], program.rows[row].weights
        terms = {place[column]: weight for column, weight in weights.items()}
        limits = float(program.low[row]), float(program.high[row])
        return cls((name_of(constraint), where_of(constraint)), terms, *limits)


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
