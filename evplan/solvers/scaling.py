"""Scale a MILP so that its answer does not depend on the user's units.

HiGHS's tolerances are absolute. With costs of 1e11 in a row, it has proven wrong optima and called
feasible models infeasible. Factors are powers of two, so no coefficient is rounded, and whatever is
already of a comfortable size is left alone.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from evplan.core import Bools, Floats

_COMFORTABLE = (0, 16)  # powers of two
_STEPS = 12


@dataclass(frozen=True)
class Scaling:
    rows: Floats
    """Multiplies each row."""
    columns: Floats
    """A variable's value is HiGHS's times this. It is 1 for integers."""
    objective: float
    """Multiplies the objective."""


def scaling(matrix: Any, rhs: Floats, cost: Floats, integer: Bools, limits: Floats) -> Scaling:
    entries = matrix.tocoo()
    keep = entries.data != 0
    row, column, size = entries.row[keep], entries.col[keep], np.log2(np.abs(entries.data[keep]))

    typical = _typical_sizes(row, column, size, rhs, integer, limits)
    priced = np.log2(np.abs(cost[cost != 0])) + typical[cost != 0]
    # The median, so that one prohibitive cost does not push the others below the tolerances.
    middle = np.median(priced) if len(priced) else 0.0
    return Scaling(
        rows=2.0 ** -_beyond(_largest(row, size + typical[column], len(rhs)), *_COMFORTABLE),
        columns=2.0 ** _beyond(typical, *_COMFORTABLE),
        objective=float(2.0 ** -_beyond(np.array(middle), 0, 12)),
    )


def _typical_sizes(
    row: Any, column: Any, size: Floats, rhs: Floats, integer: Bools, limits: Floats
) -> Floats:
    """A continuous variable is about as large as the largest known term that it balances."""
    typical = np.where(integer, 0.0, -np.inf)
    with np.errstate(divide="ignore"):
        constant, most = np.log2(np.abs(rhs)), np.log2(np.abs(limits).max(axis=1))
    for step in range(_STEPS):
        unknown = np.isinf(typical)
        largest = _largest(row, size + typical[column], len(rhs))
        largest = np.where(np.isinf(largest), constant, largest)
        # A row with two unknowns says little: its known term may be a mere rounding error.
        alone = (np.bincount(row, unknown[column], len(rhs)) == 1)[row]
        found = _largest(column[alone], (largest[row] - size)[alone], len(typical))
        if np.isinf(found[unknown]).all() or step >= _STEPS - 3:
            found = _largest(column, largest[row] - size, len(typical))
        typical = np.where(unknown, np.fmin(found, most), typical)
    return np.where(np.isinf(typical), 0.0, typical)


def _largest(group: Any, values: Floats, groups: int) -> Floats:
    largest = np.full(groups, -np.inf)
    np.maximum.at(largest, group, values)
    return largest


def _beyond(powers: Floats, low: int, high: int) -> Floats:
    """By how many whole powers each is outside the range."""
    powers = np.where(np.isfinite(powers), powers, low)
    return np.rint(powers - powers.clip(low, high))
