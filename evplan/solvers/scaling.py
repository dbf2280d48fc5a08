"""Scale a MILP so that its answer does not depend on the user's units.

HiGHS's tolerances are absolute. With costs of 1e11 in a row, it has proven wrong optima and called
feasible models infeasible. Factors are powers of two, so no coefficient is rounded, and whatever is
already of a comfortable size is left alone.
"""

from dataclasses import dataclass, replace

import numpy as np

from evplan.algebra.matrices import Matrices, largest_by
from evplan.core import Floats
from evplan.solvers.tightening import implied_bounds

_COMFORTABLE = (0, 16)  # powers of two
_STEPS = 12
_DROPPED = 1e-9
_FAINT = -16  # a power of two just above the tolerance of 1e-6
_OBJECTIVE = 6  # the power of two at which the solver's 1e-6 is well within our gap
_LARGE_COST, _LARGEST_COST = 24, 46


@dataclass(frozen=True)
class Scaling:
    """The factors between a model's units and the solver's."""

    rows: Floats
    """Multiplies each row."""
    columns: Floats
    """A variable's value is HiGHS's times this. It is 1 for integers."""
    objective: float
    """Multiplies the objective."""

    def applied(self, m: Matrices) -> Matrices:
        """The model in the solver's units."""
        return replace(
            m,
            value=m.value * self.rows[m.row] * self.columns[m.column],
            floor=m.floor * self.rows,
            ceiling=m.ceiling * self.rows,
            cost=m.cost * self.columns * self.objective,
            offset=m.offset * self.objective,
            low=m.low / self.columns,
            high=m.high / self.columns,
        )


def scaling(m: Matrices, objective: float | None = None, *, plan_fixed: bool = False) -> Scaling:
    """Factors for a model whose optimum is near `objective`, if that is known."""
    size, limits = np.log2(np.abs(m.value)), m.limits
    if plan_fixed:  # a big-M is then a right-hand side, which says nothing of a variable's size
        permits = (m.floor <= 0) & (m.ceiling >= 0)
        typical = _typical_sizes(m, size, np.where(permits, limits.clip(max=1), limits))
        if (typical < 0).any():  # nor does a small one, unless the rows keep the variable small
            reach = np.abs(implied_bounds(m, None)).max(axis=0)
            typical = np.maximum(typical, np.log2(reach.clip(_DROPPED, 1)))
    else:
        typical = _typical_sizes(m, size, limits)
    rows = _beyond(largest_by(m.row, size + typical[m.column], len(limits)), *_COMFORTABLE)
    columns, paid = _beyond(typical, *_COMFORTABLE), m.cost != 0
    # HiGHS's MIP solver can take a faint coefficient for 0, though its variable is large.
    lift = _FAINT + largest_by(m.column, rows[m.row] - size - columns[m.column], len(columns))
    columns = columns + np.minimum(np.ceil(lift), np.floor(typical - columns)).clip(0)
    if plan_fixed and (hidden := _hidden_terms(m, size + columns[m.column] - rows[m.row])):
        plain = scaling(m, objective)
        if _hidden_terms(m, np.log2(np.abs(plain.applied(m).value))) < hidden:
            return plain
    costs = np.log2(np.abs(m.cost[paid]))
    power = _objective_power(costs + typical[paid], objective) if paid.any() else 0.0
    power = min(power, _LARGEST_COST - np.ceil(costs + columns[paid]).max(initial=-np.inf))
    return Scaling(2.0**-rows, 2.0**columns, float(2.0**power))


def _hidden_terms(m: Matrices, size: Floats) -> int:
    """How many coefficients of continuous variables the solver would drop as too small."""
    return int((size[~m.integer[m.column]] < np.log2(_DROPPED)).sum())


def _objective_power(terms: Floats, objective: float | None) -> float:
    """The median term sets the scale, unless that leaves the objective itself too small to see."""
    power = -float(_beyond(np.array(np.median(terms)), 0, 12))
    if objective is None:
        return power
    wanted = _OBJECTIVE - np.log2(abs(objective)) if objective else np.inf
    return max(power, float(np.floor(min(wanted, max(_LARGE_COST - terms.max(), -terms.min())))))


def _typical_sizes(m: Matrices, size: Floats, rhs: Floats) -> Floats:
    """A continuous variable is about as large as the largest known term that it balances."""
    row, column, typical = m.row, m.column, np.where(m.integer, 0.0, -np.inf)
    with np.errstate(divide="ignore"):
        constant, most = np.log2(rhs), np.log2(np.abs([m.low, m.high]).max(axis=0))
    grows = m.value * np.where(m.high > 0, 1, -1)[column]
    is_minimum = np.isinf(np.where(grows > 0, m.ceiling[row], m.floor[row]))
    for step in range(_STEPS):
        if not (unknown := np.isinf(typical)).any():
            break
        largest = largest_by(row, size + typical[column], len(rhs))
        estimate = np.where(np.isinf(largest), constant, largest)[row] - size
        # A row with two unknowns says little: its known term may be a mere rounding error.
        alone = (np.bincount(row, unknown[column], len(rhs)) == 1)[row] & (step < _STEPS - 3)
        # A small minimum, as in `x >= 1e-6`, says even less.
        telling = ~(is_minimum & np.isinf(largest)[row] & (estimate < 0)) | (step == _STEPS - 1)
        for used in (alone & telling, telling, slice(None)):
            found = largest_by(column[used], estimate[used], len(typical))
            if not np.isinf(found[unknown]).all():
                break
        typical = np.where(unknown, np.fmin(found, most), typical)
    return np.where(np.isinf(typical), 0.0, typical)


def _beyond(powers: Floats, low: int, high: int) -> Floats:
    """By how many whole powers each is outside the range."""
    powers = np.where(np.isfinite(powers), powers, low)
    return np.rint(powers - powers.clip(low, high))
