"""The bounds that a modeller gives for a follower's multipliers, checked and tightened.

A bound far above the true multipliers is valid, but as a big-M it defeats the solver's tolerances.
"""

import math
from collections.abc import Mapping
from contextlib import suppress
from itertools import combinations
from numbers import Real
from typing import Any

import numpy as np
from pyomo.core import Constraint

from evplan.core import Floats, InputError
from evplan.models.follower import Follower, Linear

Ranges = dict[Any, tuple[float, float]]

_LOOSE = 100  # times the size that a multiplier needs
_UNSAFE = 10_000
_MOST_BASES = 5_000


def checked_ranges(given: Mapping[Any, Any], rows: list[Any]) -> Ranges:
    """Each row's bound as a (low, high) pair. An indexed constraint stands for all its rows."""
    known, ranges = set(map(id, rows)), {}
    indexed = [each for each in given if isinstance(each, Constraint) and each.is_indexed()]
    by_row = [(row, given[each]) for each in indexed for row in each.values() if row.active]
    by_row += [(row, bound) for row, bound in given.items() if row not in indexed]
    for row, bound in by_row:
        if id(row) not in known:
            name = getattr(row, "name", row)
            raise InputError(f"multiplier_bounds: {name} is not an active row of the follower.")
        match bound:
            case (low, high) if -math.inf < low <= high < math.inf:
                ranges[row] = float(low), float(high)
            case Real() if 0 <= float(bound) < math.inf:
                ranges[row] = -float(bound), float(bound)
            case _:
                raise InputError(
                    f"multiplier_bounds: {row.name} needs a finite range, not {bound}."
                )
    return ranges


def tightened(follower: Follower, ranges: Ranges) -> tuple[Ranges, list[Any]]:
    """Bounds that are safe as big-Ms if such can be proven, and the rows whose bounds are not."""
    weights = {
        each.source: {id(var): w for w, var in each.body.terms if var in follower.costs}
        for each in follower.conditions
        if each.source.ctype is Constraint
    }
    dearest = {id(var): _largest(cost, follower.given) for var, cost in follower.costs.items()}
    most = max(dearest.values(), default=0)
    sizes = {row: max(-low, high) for row, (low, high) in ranges.items() if row in weights}
    # A multiplier times a weight is a cost, so the costs show about how large it needs to be.
    as_cost = {row: size * min(map(abs, weights[row].values())) for row, size in sizes.items()}
    if max(as_cost.values(), default=0) <= _LOOSE * most:
        return ranges, []
    if math.comb(len(weights) + len(dearest), len(dearest)) > _MOST_BASES:
        return ranges, [row for row in sizes if as_cost[row] > _UNSAFE * most > 0]
    matrix = np.array([[each.get(var, 0.0) for var in dearest] for each in weights.values()])
    proven = dict(zip(weights, _at_vertices(matrix, np.array([*dearest.values()])), strict=True))
    if all(size <= _LOOSE * proven[row] for row, size in sizes.items()):
        return ranges, []
    # All are replaced, because no one dual solution need keep a mix of two sets of bounds.
    return {row: (-float(proven[row]), float(proven[row])) for row in sizes}, []


def _largest(cost: Linear, given: Any) -> float:
    prices = (abs(weight) * max(-given[var][0], given[var][1]) for weight, var in cost.terms)
    return abs(cost.constant) + sum(prices)


def _at_vertices(matrix: Floats, dearest: Floats) -> Floats:
    """A bound on each row's multiplier in every basic dual solution, one of which is optimal."""
    (height, width), most = matrix.shape, np.zeros(len(matrix))
    for size in range(1, min(height, width) + 1):
        for rows in map(list, combinations(range(height), size)):
            for columns in map(list, combinations(range(width), size)):
                with suppress(np.linalg.LinAlgError):
                    inverse = np.linalg.inv(matrix[np.ix_(rows, columns)])
                    most[rows] = np.maximum(most[rows], dearest[columns] @ np.abs(inverse))
    return 2 * most  # room for rounding
