"""Scale a MILP so that its answer does not depend on the user's units.

HiGHS's tolerances are absolute. With costs of 1e11 in a row, it has proven wrong optima and called
feasible models infeasible. Factors are powers of two, so no coefficient is rounded, and whatever is
already of a comfortable size is left alone.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from evplan.models._score import Bools, Floats

_COMFORTABLE = (0, 16)  # powers of two


@dataclass(frozen=True)
class Scaling:
    rows: Floats
    """Multiplies each row."""
    columns: Floats
    """A variable's value is HiGHS's times this. It is 1 for integers."""
    objective: float
    """Multiplies the objective."""


def scaling(matrix: Any, rhs: Floats, cost: Floats, integer: Bools) -> Scaling:
    entries = matrix.tocoo()
    keep = entries.data != 0
    row, column, size = entries.row[keep], entries.col[keep], np.log2(np.abs(entries.data[keep]))

    # A continuous variable is about as large as the largest known term that it balances.
    typical = np.where(integer, 0.0, -np.inf)
    for _ in range(3):
        largest = _largest(row, size + typical[column], len(rhs))
        if not np.isfinite(typical).any():  # in an LP only the right-hand sides have a known size
            largest = np.log2(np.abs(rhs), out=largest, where=rhs != 0)
        found = _largest(column, largest[row] - size, len(cost))
        typical = np.where(np.isfinite(typical), typical, found)
    typical[~np.isfinite(typical)] = 0

    priced = np.log2(np.abs(cost[cost != 0])) + typical[cost != 0]
    # The median, so that one prohibitive cost does not push the others below the tolerances.
    middle = np.median(priced) if len(priced) else 0.0
    return Scaling(
        rows=2.0 ** -_beyond(_largest(row, size + typical[column], len(rhs)), *_COMFORTABLE),
        columns=2.0 ** _beyond(typical, *_COMFORTABLE),
        objective=float(2.0 ** -_beyond(np.array(middle), -12, 20)),
    )


def _largest(group: Any, values: Floats, groups: int) -> Floats:
    largest = np.full(groups, -np.inf)
    np.maximum.at(largest, group, values)
    return largest


def _beyond(powers: Floats, low: int, high: int) -> Floats:
    """By how many whole powers each is outside the range."""
    powers = np.where(np.isfinite(powers), powers, low)
    return np.rint(powers - powers.clip(low, high))
