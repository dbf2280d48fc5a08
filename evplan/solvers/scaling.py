"""Prepare a MILP's numbers for a solver: take out the huge ones, and scale the rest.

Solvers' tolerances are absolute, so they suit neither very large nor very small numbers. The model
is scaled by powers of two, so that the answer does not depend on the currency. The variables'
bounds are tightened, using the rows and the best plan's objective. A choice with a prohibitive
cost, such as 1e15, then drops out, and a big-M shrinks to what is needed.
"""

from dataclasses import dataclass, replace

import numpy as np

from evplan.algebra.matrices import Matrices, largest_by
from evplan.core import OPTIMAL_GAP, ROUNDING, Floats

# --------------------------------------------------------------------------------------------------
# Take out of a model the huge numbers that no good plan needs.
#
# No scaling makes a cost of 1e15 and a cost of 1 both visible to the solver, and a big-M of 1e9
# lets a binary of 1e-9 pass for 0. So the rows, and the objective of the best plan, are used to
# bound the variables. Then a variable with a prohibitive cost drops out, and a big-M shrinks to
# what it needs. A model without such numbers is left as it is.


_WIDE = 1e6  # the span of coefficients at which the solver's tolerance of 1e-6 hides the smallest
_OUTSIZE = 1e3
_NEGLIGIBLE = 1e-7
_MOST_PASSES = 20


def is_wide(m: Matrices) -> bool:
    """Whether a row or the objective has numbers of very different sizes."""
    costs = np.abs(m.cost[m.cost != 0])
    return bool(
        (m.spans >= _WIDE).any() or costs.max(initial=0) >= _WIDE * costs.min(initial=1e300)
    )


def tightened(m: Matrices, best: float | None) -> Matrices:
    """A model with smaller numbers that still holds every plan as good as `best`."""
    prohibitive = np.abs(m.cost) > (np.inf if best is None else _OUTSIZE * abs(best))
    wide = (m.spans >= _WIDE)[m.row]
    if not prohibitive.any() and not wide.any():
        return m
    low, high = implied_bounds(m, best)
    outsize = wide & (np.abs(m.value) >= _OUTSIZE * m.extremes[0][m.row])
    suspect = prohibitive | (np.bincount(m.column, outsize, len(low)) > 0)
    # An implied bound on a continuous variable would slow the solver, unless it is far tighter.
    capped = prohibitive & (np.abs([low, high]).max(axis=0) * _OUTSIZE < 1)
    taken = (suspect & m.integer & (low == high)) | capped
    bounded = replace(m, low=np.where(taken, low, m.low), high=np.where(taken, high, m.high))
    return _with_smaller_big_ms(without_fixed(bounded) if taken.any() else m, low, high)


def without_fixed(m: Matrices) -> Matrices:
    """Move the terms of variables that have only one value to the right-hand sides."""
    fixed = m.low == m.high
    at, free = np.where(fixed, m.low, 0.0), ~fixed[m.column]
    terms = m.value * at[m.column]
    moved, size = m.row_sums(terms), m.row_sums(np.abs(terms))
    sides = np.array([m.floor, m.ceiling]) - moved
    # What is left of a side that cancels is noise, which scaling would blow up.
    floor, ceiling = np.where(np.abs(sides) <= 4 * np.finfo(float).eps * size, 0.0, sides)
    return replace(
        m,
        row=m.row[free],
        column=m.column[free],
        value=m.value[free],
        floor=floor,
        ceiling=ceiling,
        cost=np.where(fixed, 0.0, m.cost),
        offset=m.offset + float(m.cost @ at),
    )


def without_faint_terms(m: Matrices) -> Matrices:
    """Relax each scaled row by its integer terms that are too small for the solver to see.

    The solver may take such a term for 0, which can make a row impossible to keep. Here it takes
    whichever value helps most, and the scorer rejects a plan that needed too much help.
    """
    reach = np.abs(m.value) * np.maximum(np.abs(m.low), np.abs(m.high))[m.column]
    if not (faint := m.integer[m.column] & (reach < _NEGLIGIBLE)).any():
        return m
    ends = np.where(faint, m.value * np.array([m.low, m.high])[:, m.column], 0.0)
    return replace(
        m,
        row=m.row[~faint],
        column=m.column[~faint],
        value=m.value[~faint],
        floor=m.floor - m.row_sums(ends.max(axis=0)),
        ceiling=m.ceiling - m.row_sums(ends.min(axis=0)),
    )


def implied_bounds(m: Matrices, best: float | None) -> tuple[Floats, Floats]:
    """Bound propagation, on each side of each row as `a @ x <= b`, and on the objective."""
    rows, priced = len(m.floor), np.flatnonzero(m.cost)
    worst = np.inf if best is None else m.sign * (best - m.offset) + OPTIMAL_GAP * abs(best)
    limit = np.concatenate([m.ceiling, -m.floor, [worst]])
    row = np.concatenate([m.row, m.row + rows, np.full(len(priced), 2 * rows)])
    real = np.isfinite(limit[row])
    column = np.concatenate([m.column, m.column, priced])[real]
    row, a = row[real], np.concatenate([m.value, -m.value, m.sign * m.cost[priced]])[real]

    def total(entries: Floats) -> Floats:
        return np.bincount(row, entries, len(limit))[row]

    low, high, caps = m.low, m.high, a > 0
    for _ in range(_MOST_PASSES):
        least = a * np.where(caps, low[column], high[column])
        endless = np.isinf(least)
        least[endless] = 0
        margin = ROUNDING * (1 + np.abs(limit[row]) + total(np.abs(least)))
        room = np.where(
            total(endless) > endless, np.inf, limit[row] - total(least) + least + margin
        )
        reach = room / np.abs(a)
        reach = np.where(m.integer[column], np.floor(reach + OPTIMAL_GAP), reach)
        above = np.maximum(low, largest_by(column[~caps], -reach[~caps], len(low)))
        below = np.minimum(high, -largest_by(column[caps], -reach[caps], len(low)))
        if (above > below).any():  # that no plan is left is for the solver to say
            break
        known = np.isinf([low, high]) & np.isfinite([above, below])
        halved, low, high = 2 * (below - above) < high - low, above, below
        if not halved.any() and not known.any():
            break
    return low, high


def _with_smaller_big_ms(m: Matrices, low: Floats, high: Floats) -> Matrices:
    """If `n` is at most 5, then `n <= 1e9 * open` allows the same plans as `n <= 10 * open`."""
    way = np.where(np.isinf(m.floor), 1, -1 * np.isinf(m.ceiling))  # 0 for an equality
    way = way * (m.spans >= _WIDE)
    a, limit = way[m.row] * m.value, np.where(way > 0, m.ceiling, -m.floor)
    tightest = np.where(a > 0, high[m.column], np.where(a < 0, low[m.column], 0.0))
    most, smallest = a * tightest, m.extremes[0]
    enough = np.maximum(2 * (m.row_sums(most) - np.where(way, limit, 0)), smallest)[m.row]
    big = m.integer[m.column] & (np.abs(a) > _OUTSIZE * enough)
    if not big.any():
        return m
    shrunk, at = np.where(big, np.sign(m.value) * enough, m.value), np.where(big, tightest, 0.0)
    before, after = m.row_sums(m.value * at), m.row_sums(shrunk * at)
    # The new row is right only on one side of `tightest`, so that becomes a bound.
    taken = np.bincount(m.column, big, len(low)) > 0
    return replace(
        m,
        value=shrunk,
        floor=m.floor - before + after,
        ceiling=m.ceiling - before + after,
        low=np.where(taken, low, m.low),
        high=np.where(taken, high, m.high),
    )


# --------------------------------------------------------------------------------------------------
# Scale a MILP so that its answer does not depend on the user's units.
#
# HiGHS's tolerances are absolute. With costs of 1e11 in a row, it has proven wrong optima and
# called feasible models infeasible. Factors are powers of two, so no coefficient is rounded, and
# whatever is already of a comfortable size is left alone.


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
