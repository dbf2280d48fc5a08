"""The KKT reduction: a linear follower, written as a Pyomo block, becomes rows of its leader.

Each of the follower's conditions gets a multiplier, and each of its variables a stationarity row.
What is left is complementarity, which a MILP can hold only with bounds on the multipliers. Those
must be proven, never guessed: too small a big-M cuts off the optimum in silence. A pair without
them is left open, to be branched on.
"""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import accumulate, combinations
from numbers import Real
from typing import Any, Literal

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core import Constraint

from evplan._released import formerly
from evplan.algebra.components import mark
from evplan.core import Floats, InputError, suggest
from evplan.core.arguments import checking_types
from evplan.models.toolkit.follower import Condition, Follower, Linear, range_of, rows_of

Form = Literal["strong-duality", "complementarity"]
FORMS = ("strong-duality", "complementarity")

_MOST_UNARY = 32  # a wider integer is written in binary digits, which is smaller but weaker

_Priced = list[tuple[Any, Condition]]  # each condition, after its multiplier


Ranges = dict[Any, tuple[float, float]]


@formerly(doubt="distrust_reason")
@dataclass(frozen=True, eq=False)
class Reduction:
    """A follower, or an indexed block of them, replaced by its optimality conditions."""

    form: Form
    open_pairs: list[tuple[Any, Any]]
    """(multiplier, slack) variables, of which one must be 0. With any, this is a relaxation."""
    followers: list[Follower] = field(repr=False)
    """Each as it was when it was reduced."""
    unsafe_rows: list[Any] = field(repr=False)
    """The rows whose multiplier bounds are too generous for a solver's tolerances."""

    def fault(self) -> str | None:
        """Why the model cannot go to a MILP solver as it is, or None if it can."""
        for each in self.followers:
            if not (each.block.kkt.active and each.is_current()):
                return (
                    f"{each.block.name} was changed after reduce_follower, so its optimality "
                    "conditions are out of date. Make the change before that call."
                )
        if self.open_pairs:
            return (
                "some multipliers have no bounds, so the model is only a relaxation. "
                "Give multiplier_bounds, or solve it in Python with evplan.solve_bilevel."
            )
        return None

    def distrust_reason(self) -> str | None:
        """Why a MILP solver's bound on the model cannot be trusted, or None if it can."""
        if not self.unsafe_rows:
            return None
        return (
            f"The multiplier bound of {self.unsafe_rows[0].name} is so far above the follower's "
            "costs that the solver could prove a wrong optimum, so no bound is given. Tighten it, "
            "or solve the model in Python with evplan.solve_bilevel."
        )


def reductions_of(model: Any) -> list[Reduction]:
    """The reduction of each active follower in a model, or in a clone of it."""
    found = map(_reduction_of, model.block_data_objects(active=True))
    return [each for each in found if each]


def _reduction_of(block: Any) -> Reduction | None:
    return getattr(block.component("kkt"), "reduction", None)


@checking_types
def reduce_follower(
    follower: Any,
    *,
    form: Form | None = None,
    multiplier_bounds: Mapping[Any, Any] | None = None,
) -> Reduction:
    """Replace a follower block's objective by its KKT conditions, in a new block `kkt` on it.

    The follower chooses the variables that are declared on the block. Any other variable in its
    rows is given to it. Ties go to the leader. Each member of an indexed block is a follower.
    A second call replaces the conditions of the first.

    `multiplier_bounds` maps the follower's rows, or whole indexed constraints, to proven bounds on
    their shadow prices: a largest magnitude or, for an equality, a (low, high) pair. For every
    choice of the leader, some optimal dual solution must keep them all. `form` is by default strong
    duality where that is linear.
    """
    if form is not None and form not in FORMS:
        raise InputError(f"form: '{form}' is not known. {suggest(str(form), FORMS)}")
    if not hasattr(follower, "block_data_objects") and not isinstance(follower, pyo.Block):
        raise InputError(f"reduce_follower takes a Pyomo Block, not {type(follower).__name__}.")
    blocks = [b for b in follower.values() if b.active] if follower.is_indexed() else [follower]
    followers = [read_follower(block) for block in blocks]
    ranges = checked_ranges(multiplier_bounds or {}, [r for b in blocks for r in rows_of(b)])
    obstacle = next((why for f in followers if (why := _against_strong_duality(f, ranges))), None)
    if form == "strong-duality" and obstacle:
        raise InputError(f"Strong duality is not linear here: {obstacle}. Use complementarity.")
    form = form or ("complementarity" if obstacle else "strong-duality")

    pairs, unsafe = [], []
    for each in followers:
        each.objective.deactivate()
        each.block.del_component("kkt")
        each.block.kkt = kkt = mark(pyo.Block(), "kkt")
        kkt.reduction = add_optimality_conditions(kkt, each, form, ranges)
        pairs += kkt.reduction.open_pairs
        unsafe += kkt.reduction.unsafe_rows
    return Reduction(form, pairs, followers, unsafe)


def read_follower(block: Any) -> Follower:
    """The follower that a block describes now, whether or not it has been reduced."""
    earlier = _reduction_of(block)
    if hasattr(block, "kkt") and not earlier:
        raise InputError(f"{block.name}.kkt: reduce_follower needs that name. Choose another.")
    if any(each is not earlier for each in reductions_of(block)):
        raise InputError(f"{block.name}: has a follower of its own. Only two levels are solved.")
    objectives = list(block.component_data_objects(pyo.Objective, active=True))
    if earlier and not objectives and earlier.followers[0].objective.parent_block() is not None:
        objectives = [earlier.followers[0].objective]
    if len(objectives) != 1:
        raise InputError(f"{block.name}: needs one active objective, and has {len(objectives)}.")
    follower = Follower.read(block, objectives[0])
    held = {id(var) for each in follower.conditions for _, var in each.body.terms}
    for var, cost in follower.costs.items():
        if id(var) not in held and not cost.terms:
            raise InputError(
                f"{var.name}: no row or bound holds it, so the follower is unbounded. Bound it."
            )
    return follower


def add_optimality_conditions(
    kkt: Any, follower: Follower, form: Form, ranges: Ranges | None
) -> Reduction:
    """Write them on an empty block. If `ranges` is None, all pairs are left open."""
    kkt.gamma = pyo.VarList(doc="multipliers of equalities")
    kkt.alpha = pyo.VarList(within=pyo.NonNegativeReals, doc="multipliers of inequalities")
    kkt.stationarity_conditions = pyo.ConstraintList()
    kkt.switch, kkt.product = pyo.VarList(within=pyo.Binary), pyo.VarList()
    kkt.slack, kkt.linearised = pyo.VarList(within=pyo.NonNegativeReals), pyo.ConstraintList()

    priced = [((kkt.gamma if c.equality else kkt.alpha).add(), c) for c in follower.conditions]
    gradients = _gradients(follower, priced)
    for gradient in gradients.values():
        kkt.stationarity_conditions.add(gradient.expression() == 0)
    safe, unsafe = tightened(follower, ranges or {})
    _bound_multipliers(priced, safe, int(follower.objective.sense))
    if form == "strong-duality":
        _add_strong_duality(kkt, follower, priced)
        return Reduction(form, [], [follower], unsafe)
    if ranges is not None:
        _bound_reduced_costs(priced, gradients)
    return Reduction(form, _add_complementarity(kkt, priced), [follower], unsafe)


def _gradients(follower: Follower, priced: _Priced) -> Any:
    """The Lagrangian's derivative by each of the follower's variables."""
    gradients = ComponentMap((v, Linear(c.constant, [*c.terms])) for v, c in follower.costs.items())
    for multiplier, each in reversed(priced):
        for weight, var in each.body.terms:
            if var in gradients:
                gradients[var].terms.append((weight, multiplier))
    return gradients


def _bound_multipliers(priced: _Priced, ranges: Ranges, sense: int) -> None:
    for multiplier, each in priced:
        if each.source.ctype is pyo.Constraint and each.source in ranges:
            low, high = ranges[each.source]
            if each.equality:
                multiplier.bounds = sorted((sense * low, sense * high))
            else:
                multiplier.setub(max(-low, high))


def _against_strong_duality(follower: Follower, ranges: Ranges) -> str | None:
    if any(cost.terms for cost in follower.costs.values()):
        return "the leader sets a price in the follower's objective"
    for each in follower.conditions:
        for var in (var for _, var in each.body.terms if var in follower.given):
            if not var.is_integer() or None in var.bounds:
                return f"{var.name} reaches the follower, and is not a bounded integer"
            if each.source not in ranges:
                return f"the multiplier of {each.source.name} has no proven bound"
    return None


def _add_strong_duality(kkt: Any, follower: Follower, priced: _Priced) -> None:
    """The follower's value is no worse than the dual's. That one row is all of complementarity."""
    digits, dual = ComponentMap(), 0
    for multiplier, each in priced:
        dual += each.body.constant * multiplier
        for weight, var in each.body.terms:
            if var in follower.given:
                if var not in digits:
                    digits[var] = _digits(kkt, var)
                products = (n * _product(kkt, multiplier, digit) for n, digit in digits[var])
                dual += weight * (math.ceil(var.lb) * multiplier + sum(products))
    primal = sum(cost.constant * var for var, cost in follower.costs.items())
    if (relation := primal <= dual) is not True:
        kkt.strong_duality = pyo.Constraint(expr=relation)


def _digits(kkt: Any, var: Any) -> list[tuple[int, Any]]:
    """An integer, less its lower bound, as a weighted sum of binaries."""
    low, width = math.ceil(var.lb), math.floor(var.ub) - math.ceil(var.lb)
    if (low, width) == (0, 1):
        return [(1, var)]
    unary = width <= _MOST_UNARY
    weights = [1] * width if unary else [2**n for n in range(width.bit_length())]
    digits = [(weight, kkt.switch.add()) for weight in weights]
    kkt.linearised.add(var == low + sum(weight * digit for weight, digit in digits))
    for n in range(1, width if unary else 0):
        kkt.linearised.add(digits[n][1] <= digits[n - 1][1])
    return digits


def _product(kkt: Any, multiplier: Any, binary: Any) -> Any:
    (low, high), product = multiplier.bounds, kkt.product.add()
    for row in (
        product >= low * binary,
        product <= high * binary,
        product >= multiplier - high * (1 - binary),
        product <= multiplier - low * (1 - binary),
    ):
        kkt.linearised.add(row)
    return product


def _bound_reduced_costs(priced: _Priced, gradients: Any) -> None:
    """A variable bound's multiplier is what stationarity leaves, so the rows' bounds bound it."""
    on_bounds = ComponentMap(pair for pair in priced if pair[1].source.ctype is pyo.Var)
    for multiplier, each in on_bounds.items():
        gradient, side = gradients[each.source], each.body.terms[0][0]
        # Of a variable's two multipliers, one can always be taken as 0.
        rest = Linear(gradient.constant, [t for t in gradient.terms if t[1] not in on_bounds])
        if (least := sum(_least_parts(rest if side > 0 else -rest, {}))) > -math.inf:
            multiplier.setub(max(-least, 0))


def _add_complementarity(kkt: Any, priced: _Priced) -> list[tuple[Any, Any]]:
    """A binary for each pair says which of the two is 0. Returns the pairs without bounds."""
    implied, pairs = _implied_ranges([each for _, each in priced]), []
    for multiplier, each in (pair for pair in priced if not pair[1].equality):
        lowest, most = sum(_least_parts(each.body, implied)), multiplier.ub
        if lowest == -math.inf or most is None:
            slack = kkt.slack.add()
            kkt.linearised.add(slack == -each.body.expression())
            pairs.append((multiplier, slack))
        elif most > 0 > lowest:
            binding = kkt.switch.add()
            kkt.linearised.add(multiplier <= most * binding)
            kkt.linearised.add(each.body.expression() >= lowest * (1 - binding))
    return pairs


def _implied_ranges(conditions: list[Condition]) -> dict[int, tuple[float, float]]:
    """What the rows imply for each variable, by its id. The model's own bounds are left alone."""
    implied: dict[int, tuple[float, float]] = {}
    for each in (each for each in conditions if each.source.ctype is pyo.Constraint):
        for body in (each.body, -each.body) if each.equality else (each.body,):
            # The other terms are summed from both ends, as a difference would lose small ones.
            parts = _least_parts(body, implied)
            before, after = [*accumulate(parts)], [*accumulate(reversed(parts), initial=0.0)][::-1]
            for n, (weight, var) in enumerate(body.terms):
                low, high = implied.get(id(var)) or range_of(var)
                limit = -(before[n] + after[n + 2]) / weight
                implied[id(var)] = (
                    (low, min(high, limit)) if weight > 0 else (max(low, limit), high)
                )
    return implied


def _least_parts(body: Linear, implied: dict[int, tuple[float, float]]) -> list[float]:
    """The constant, and then the least value of each term."""
    ends = ((weight, implied.get(id(var)) or range_of(var)) for weight, var in body.terms)
    return [body.constant, *(w * (low if w > 0 else high) for w, (low, high) in ends)]


# --------------------------------------------------------------------------------------------------
# The bounds that a modeller gives for a follower's multipliers, checked and tightened.
#
# A bound far above the true multipliers is valid, but as a big-M it defeats the solver's
# tolerances.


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
