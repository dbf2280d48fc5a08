"""The KKT reduction: a linear follower, written as a Pyomo block, becomes rows of its leader.

Pyomo's `core.kkt` derives the multipliers and stationarity. What is left is complementarity, which
a MILP can hold only with bounds on the multipliers. Those must be proven, never guessed: too small
a big-M cuts off the optimum in silence. A pair without them is left open, to be branched on.
"""

import math
import operator
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Literal

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.common.numeric_types import RegisterIntegerType
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr, fbbt
from pyomo.core.expr.visitor import identify_variables
from pyomo.repn import generate_standard_repn

from evplan.core import InputError, suggest

Form = Literal["strong-duality", "complementarity"]
FORMS = ("strong-duality", "complementarity")

_MOST_UNARY = 32  # a wider integer is written in binary digits, which is smaller but weaker

# `core.kkt` multiplies by the objective's sense, which otherwise prints a warning.
RegisterIntegerType(type(pyo.minimize))


@dataclass(frozen=True, eq=False)
class Reduction:
    """A follower that has been replaced by its optimality conditions."""

    form: Form
    open_pairs: list[tuple[Any, Any]]
    """(multiplier, slack) variables, of which one must be 0. With any, this is a relaxation."""
    _follower: Any = field(repr=False)
    _objective: Any = field(repr=False)
    _rows: list[Any] = field(repr=False)
    _bounds: Any = field(repr=False)
    """The follower's variables, with their bounds as they were written."""
    _state: list[Any] = field(repr=False)

    def _edited(self) -> str | None:
        """An edit after the reduction would bind the leader, and never reach the follower."""
        now = _state_of(self._follower, self._objective)
        if len(now) == len(self._state) and all(map(operator.is_, now, self._state)):
            return None
        return (
            f"{self._follower.name} was changed after reduce_follower, so its optimality "
            "conditions are out of date. Make the change before that call."
        )


def _state_of(follower: Any, objective: Any) -> list[Any]:
    rows = follower.component_data_objects(pyo.Constraint, active=True)
    return [objective.expr, *(row.expr for row in rows if row.parent_block() is not follower.kkt)]


@dataclass(frozen=True)
class _Condition:
    """One term of the Lagrangian: `multiplier * body`, with `body <= 0` or `body == 0`."""

    multiplier: Any
    body: Any
    equality: bool


def reduce_follower(
    follower: Any,
    *,
    form: Form | None = None,
    multiplier_bounds: Mapping[Any, float | tuple[float, float]] | None = None,
) -> Reduction:
    """Replace a follower block's objective by its KKT conditions, in place.

    The follower chooses the variables that are declared on the block. Any other variable in its
    rows is the leader's. Ties go to the leader.

    `multiplier_bounds` maps the follower's rows to proven bounds on their shadow prices: a largest
    magnitude or, for an equality, a (low, high) pair. For every choice of the leader, some optimal
    dual solution must keep them all. `form` is by default strong duality where that is linear.
    """
    if form is not None and form not in FORMS:
        raise InputError(f"form: '{form}' is not known. {suggest(str(form), FORMS)}")
    objective, rows, own, leaders = _parts(follower)
    written = ComponentMap((var, var.bounds) for var in own)
    obstacle = _against_strong_duality(objective, rows, own, ComponentSet(multiplier_bounds or ()))
    if form == "strong-duality" and obstacle:
        raise InputError(f"Strong duality is not linear here: {obstacle}. Use complementarity.")
    form = form or ("complementarity" if obstacle else "strong-duality")

    transformation = pyo.TransformationFactory("core.kkt")
    # `core.kkt` multiplies by the sense, an enum, which would stay in the rows unless it is 1.
    objective.deactivate()
    follower.kkt_objective = pyo.Objective(expr=int(objective.sense) * objective.expr)
    transformation.apply_to(follower, parameterize_wrt=list(leaders))
    follower.del_component("kkt_objective")
    kkt = follower.kkt
    kkt.complements.deactivate()  # HiGHS has no such rows
    kkt.switch, kkt.product = pyo.VarList(within=pyo.Binary), pyo.VarList()
    kkt.slack, kkt.linearised = pyo.VarList(within=pyo.NonNegativeReals), pyo.ConstraintList()

    def multiplier_of(component: Any) -> Any:
        return transformation.get_multiplier_from_object(follower, component)

    _bound_multipliers(multiplier_bounds or {}, rows, multiplier_of, int(objective.sense))
    conditions = list(_conditions(rows, own, multiplier_of))
    if form == "strong-duality":
        _add_strong_duality(kkt, objective, conditions, own)
        pairs = []
    else:
        _bound_reduced_costs(kkt, own, multiplier_of)
        pairs = _add_complementarity(kkt, rows, conditions)
    state = _state_of(follower, objective)
    follower._reduction = Reduction(form, pairs, follower, objective, rows, written, state)
    return follower._reduction


def _parts(follower: Any) -> tuple[Any, list[Any], Any, Any]:
    """The objective, the rows, and each level's variables, all checked."""
    objectives = list(follower.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        raise InputError(f"{follower.name}: needs one active objective, and has {len(objectives)}.")
    rows = list(follower.component_data_objects(pyo.Constraint, active=True))
    declared = ComponentSet(follower.component_data_objects(pyo.Var))
    own, leaders = ComponentSet(), ComponentSet()
    for part in (*objectives, *rows):
        for var in identify_variables(part.expr, include_fixed=True):
            (own if var in declared and not var.fixed else leaders).add(var)
    for var in own:
        if not var.is_continuous():
            raise InputError(
                f"{var.name}: the follower's variables must be continuous, as KKT conditions do "
                "not describe an integer optimum. Make it divisible, or give it to the leader."
            )
    for part in (*objectives, *rows):
        bodies = [part.expr] if part is objectives[0] else part.to_bounded_expression()
        for terms in (generate_standard_repn(body) for body in bodies if body is not None):
            # A leader's price on a follower's variable is the one product that stays linear.
            prices = all((a in own) != (b in own) for a, b in terms.quadratic_vars)
            if terms.is_nonlinear() and not (
                part is objectives[0] and terms.is_quadratic() and prices
            ):
                raise InputError(f"{part.name}: the follower must be linear.")
    return objectives[0], rows, own, leaders


def _bound_multipliers(given: Mapping[Any, Any], rows: list[Any], of: Any, sense: int) -> None:
    known = ComponentSet(rows)
    for row, bound in given.items():
        if row not in known:
            name = getattr(row, "name", row)
            raise InputError(
                f"multiplier_bounds: {name} is not a single active row of the follower."
            )
        low, high = bound if isinstance(bound, tuple) else (-bound, bound)
        if not -math.inf < low <= high < math.inf:
            raise InputError(f"multiplier_bounds: {row.name} needs a finite range, not {bound}.")
        if row.equality:
            of(row).bounds = sorted((sense * float(low), sense * float(high)))
        else:
            for multiplier in (each for each in of(row) if each is not None):
                multiplier.setub(float(max(-low, high)))


def _conditions(rows: list[Any], own: Any, of: Any) -> Iterator[_Condition]:
    for item in (*rows, *own):
        is_row = item.ctype is pyo.Constraint
        low, body, high = item.to_bounded_expression() if is_row else (item.lb, item, item.ub)
        if is_row and item.equality:
            yield _Condition(of(item), high - body, True)
            continue
        below, above = of(item)
        if below is not None:
            yield _Condition(below, low - body, False)
        if above is not None:
            yield _Condition(above, body - high, False)


def _leaders_terms(body: Any, own: Any) -> tuple[float, list[tuple[float, Any]]]:
    terms = generate_standard_repn(body, quadratic=False)
    pairs = zip(terms.linear_coefs, terms.linear_vars, strict=True)
    return terms.constant, [(weight, var) for weight, var in pairs if var not in own]


def _against_strong_duality(objective: Any, rows: list[Any], own: Any, bounded: Any) -> str | None:
    if generate_standard_repn(objective.expr).is_nonlinear():
        return "the leader sets a price in the follower's objective"
    for each in rows:
        for var in (v for v in identify_variables(each.expr, include_fixed=False) if v not in own):
            if not var.is_integer() or None in var.bounds:
                return f"{var.name} reaches the follower, and is not a bounded integer"
            if each not in bounded:
                return f"the multiplier of {each.name} has no proven bound"
    return None


def _add_strong_duality(kkt: Any, objective: Any, conditions: list[_Condition], own: Any) -> None:
    """The follower's value is no worse than the dual's. That one row is all of complementarity."""
    digits, dual = ComponentMap(), 0
    for each in conditions:
        constant, leaders = _leaders_terms(each.body, own)
        dual += constant * each.multiplier
        for weight, var in leaders:
            if var not in digits:
                digits[var] = _digits(kkt, var)
            products = (n * _product(kkt, each.multiplier, digit) for n, digit in digits[var])
            dual += weight * (math.ceil(var.lb) * each.multiplier + sum(products))
    terms = generate_standard_repn(objective.expr)
    pairs = zip(terms.linear_coefs, terms.linear_vars, strict=True)
    primal = sum(int(objective.sense) * weight * var for weight, var in pairs if var in own)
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


def _bound_reduced_costs(kkt: Any, own: Any, of: Any) -> None:
    """A variable bound's multiplier is what stationarity leaves, so the rows' bounds bound it."""
    on_bounds = ComponentSet(each for var in own for each in of(var) if each is not None)
    for row in kkt.stationarity_conditions.values():
        terms = generate_standard_repn(row.body - row.upper)
        pairs = list(zip(terms.linear_coefs, terms.linear_vars, strict=True))
        rest = terms.constant + sum(weight * var for weight, var in pairs if var not in on_bounds)
        low, high = compute_bounds_on_expr(rest)
        for weight, var in pairs:  # of a variable's two, one can always be taken as 0
            if var in on_bounds and (most := low if weight > 0 else high) is not None:
                var.setub(max(-most / weight, 0))


def _add_complementarity(kkt: Any, rows: list[Any], conditions: list[_Condition]) -> list[Any]:
    """A binary for each pair says which of the two is 0. Returns the pairs without bounds."""
    for row in rows:  # implied bounds on the variables give bounds on the slacks
        with suppress(InfeasibleConstraintException):
            fbbt(row)
    pairs = []
    for each in (each for each in conditions if not each.equality):
        lowest, most = compute_bounds_on_expr(each.body)[0], each.multiplier.ub
        if lowest is None or most is None:
            slack = kkt.slack.add()
            kkt.linearised.add(slack == -each.body)
            pairs.append((each.multiplier, slack))
        elif most > 0 > lowest:
            binding = kkt.switch.add()
            kkt.linearised.add(each.multiplier <= most * binding)
            kkt.linearised.add(each.body >= lowest * (1 - binding))
    return pairs
