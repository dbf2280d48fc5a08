"""A linear Pyomo model as arrays, with its limits as generous as the scorer's."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from evplan.core import OPTIMAL_GAP, ROUNDING, Bools, Floats, InputError, Ints, allowance

_LARGEST = 1e15  # HiGHS refuses a larger coefficient
_MOST_PARTS = 12  # into which the smallest cost may be divided to find a common step
_ON_A_STEP = 1e-11


@dataclass(frozen=True)
class Matrices:
    """Minimise `sign * (cost @ x + offset)`, where `floor <= A @ x <= ceiling`, `low <= x <= high`.

    Entry k of A is `value[k]`, in `row[k]` and `column[k]`. Entries are in order of column.
    """

    row: Ints
    column: Ints
    value: Floats
    floor: Floats
    ceiling: Floats
    cost: Floats
    offset: float
    sign: int
    low: Floats
    high: Floats
    integer: Bools

    def holding(self, held: dict[int, float]) -> "Matrices":
        """The model with some columns fixed at the given values."""
        low, high = self.low.copy(), self.high.copy()
        low[list(held)] = high[list(held)] = list(held.values())
        return replace(self, low=low, high=high)

    def rows(self) -> Iterator[tuple[float, list[tuple[int, float]], float]]:
        """Each row's floor, its columns with their coefficients, and its ceiling."""
        order = np.argsort(self.row, kind="stable")
        entries = list(zip(self.column[order].tolist(), self.value[order].tolist(), strict=True))
        starts = self.row[order].searchsorted(np.arange(len(self.floor) + 1))
        for i, floor in enumerate(self.floor.tolist()):
            yield floor, entries[starts[i] : starts[i + 1]], float(self.ceiling[i])

    def row_sums(self, entries: Any) -> Floats:
        """The sum in each row of a number for each entry."""
        return np.bincount(self.row, entries, len(self.floor)).astype(float)

    def keeps_rows(self, solution: Floats, tolerance: float) -> bool:
        """Whether a solution keeps every row, to within this share of the size of its terms."""
        terms = self.value * solution[self.column]
        total, give = self.row_sums(terms), tolerance * self.row_sums(np.abs(terms))
        return bool(((self.floor - give <= total) & (total <= self.ceiling + give)).all())

    @cached_property
    def extremes(self) -> tuple[Floats, Floats]:
        """The smallest and the largest size of a coefficient in each row."""
        size, rows = np.abs(self.value), len(self.floor)
        return -largest_by(self.row, -size, rows), largest_by(self.row, size, rows)

    @cached_property
    def cost_step(self) -> float | None:
        """The amount of which every solution's cost is a whole multiple, if one is plain to see."""
        sizes = np.unique(np.abs(self.cost[self.cost != 0]))
        if not len(sizes) or self.cost[~self.integer].any():
            return None
        for step in sizes[0] / np.arange(1, _MOST_PARTS + 1):
            if (np.abs(sizes / step - (sizes / step).round()) < _ON_A_STEP).all():
                return float(step)
        return None

    def rounded(self, bound: float) -> float:
        """A bound, tightened to the next objective that a solution can have."""
        if (step := self.cost_step) is None:
            return bound
        # The solver's bound may itself be a little too tight, which must not cost a whole step.
        margin = 1e-3 + OPTIMAL_GAP * max(abs(bound), abs(self.offset)) / step
        steps = np.ceil(self.sign * (bound - self.offset) / step - margin)
        return float(self.sign * max(self.sign * bound, self.sign * self.offset + steps * step))

    @property
    def spans(self) -> Floats:
        """Each row's largest coefficient over its smallest."""
        smallest, largest = self.extremes
        with np.errstate(over="ignore"):
            return largest.clip(0) / smallest

    @property
    def limits(self) -> Floats:
        """The size of each row's right-hand side."""
        sides = np.abs([self.floor, self.ceiling])
        return np.asarray(np.where(np.isinf(sides), 0.0, sides).max(axis=0))


def largest_by(group: Ints, values: Floats, groups: int) -> Floats:
    """The largest of the values in each group, or -inf."""
    largest = np.full(groups, -np.inf)
    np.maximum.at(largest, group, values)
    return largest


def ensure_within(*coefficients: Floats, largest: float = _LARGEST) -> None:
    """Refuse numbers that a solver cannot take."""
    if not all((np.abs(part) < largest).all() for part in coefficients):
        raise InputError(
            "The model has a coefficient that is not finite, or too large beside the others for "
            "the solver. Check the units of the largest inputs."
        )


def widened(
    m: Matrices, written: Bools, stated: Floats, tolerance: float, *, scored: bool
) -> Matrices:
    """Widen each row by its allowance, where the solver's own `tolerance` does not cover that.

    The `written` rows are judged as they stand. The others stand for limits that a scorer checks in
    its own code, and such a limit may be a coefficient, as in `load <= capacity * open`. Unless the
    model is `scored`, rows with continuous variables are judged by the solver, and are left alone.
    `stated` has the size of each rule's limit before a quantity's constant was moved into it.
    """
    smallest, largest = m.extremes
    free = m.low[m.column] < m.high[m.column]
    mixed = m.row_sums(free & ~m.integer[m.column]) > 0
    whole = ~mixed & (m.row_sums(m.value % 1 != 0) == 0) & (m.limits % 1 == 0)
    # A row of small numbers will be scaled up, and the solver may divide a limit by any one term.
    covered = tolerance * np.where(mixed & (m.limits == 0), largest, smallest).clip(0, 1)

    def needed(give: Floats, row: Any) -> Floats:
        give = np.where(whole[row], np.floor(give), give)
        return np.where(give > covered[row], give, 0.0)

    # An equality over continuous variables defines one of them, and is no limit.
    limit = ~mixed | (scored & (m.floor < m.ceiling))
    as_written = allowance(np.fmax(m.limits, stated), smallest)
    give = limit * needed(np.where(written, as_written, allowance(m.limits)), slice(None))

    loosens = np.where(np.isinf(m.floor), -1, np.isinf(m.ceiling))[m.row] * m.value > 0
    capacity = loosens & ~written[m.row] & (m.integer & (m.low >= 0))[m.column]
    more = capacity * needed(ROUNDING * np.abs(m.value), m.row) * np.sign(m.value)
    return replace(m, value=m.value + more, floor=m.floor - give, ceiling=m.ceiling + give)
