"""A follower's linear program, read from its Pyomo block as plain numbers.

The numbers are a snapshot. Reading the block again shows whether it has been edited since.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.core.expr import RangedExpression

from evplan.algebra.rows import Reader, Terms
from evplan.core import InputError

_UNDERSTOOD = (pyo.Block, pyo.Constraint, pyo.Objective, pyo.Suffix)
_PASSIVE = (pyo.Var, pyo.BooleanVar, pyo.Expression, pyo.Param, pyo.Set, pyo.RangeSet, pyo.SetOf)
_BUILDERS = (pyo.BuildAction, pyo.BuildCheck)


@dataclass(frozen=True, eq=False)
class Linear:
    """A constant plus (weight, variable) terms. Params and fixed variables are in the numbers."""

    constant: float
    terms: list[tuple[float, Any]]

    @classmethod
    def of(cls, terms: Terms, source: Any) -> "Linear":
        """What was read from `source`, which is named if that is not linear."""
        if terms.remainder is not None:
            raise InputError(f"{source.name}: each level of a bi-level model must be linear.")
        if math.isnan(terms.constant) or not all(map(math.isfinite, terms.weights.values())):
            raise InputError(f"{source.name}: has a number that is not finite.")
        return cls(terms.constant, terms.linear)

    def __neg__(self) -> "Linear":
        return Linear(-self.constant, [(-weight, var) for weight, var in self.terms])

    def expression(self) -> Any:
        return self.constant + sum(weight * var for weight, var in self.terms)

    def value(self, noise: float = 0.0) -> float:
        """The value now, or 0 if that is within the share `noise` of what it is the sum of."""
        parts = [self.constant, *(weight * var.value for weight, var in self.terms)]
        total = math.fsum(parts)
        return total if abs(total) > noise * sum(map(abs, parts)) else 0.0


@dataclass(frozen=True, eq=False)
class Condition:
    """`body <= 0` or `body == 0`. Its source is a row, or a variable that has this bound."""

    source: Any
    body: Linear
    equality: bool = False


def conditions_of(rows: Iterable[Any]) -> Iterator[Condition]:
    """One condition for each equality, and for each side of an inequality."""
    read = Reader().terms
    for row in rows:
        # Pyomo cannot put a ranged row in standard form if a side has variables.
        ranged = isinstance(row.expr, RangedExpression)
        low, body, high = row.expr.args if ranged else row.to_bounded_expression()
        if row.equality:
            yield Condition(row, Linear.of(read(high - body), row), equality=True)
            continue
        for less, more in ((low, body), (body, high)):
            if less is not None and more is not None:
                side = Linear.of(read(less - more), row)
                if side.constant > -math.inf:
                    yield Condition(row, side)


def range_of(var: Any) -> tuple[float, float]:
    """A variable's bounds, which are infinite where it has none."""
    low, high = var.bounds
    return -math.inf if low is None else low, math.inf if high is None else high


def rows_of(block: Any, but: Iterable[Any] = ()) -> list[Any]:
    """The active rows, except on the blocks `but`. Any other kind of constraint is refused."""
    for part in block.component_objects(active=True):
        if part.ctype not in (*_UNDERSTOOD, *_PASSIVE, *_BUILDERS):
            raise InputError(
                f"{part.name}: a bi-level model takes linear rows alone, "
                f"and this is a {part.ctype.__name__}."
            )
    skipped = set(map(id, but))
    rows = block.component_data_objects(pyo.Constraint, active=True)
    return [row for row in rows if id(row.parent_block()) not in skipped]


@dataclass(frozen=True, eq=False)
class Follower:
    """Minimise the sum of each variable times its cost, subject to the conditions."""

    block: Any
    objective: Any
    costs: Any
    """Maps each of the follower's variables to a `Linear`, in which the leader may set a price."""
    conditions: list[Condition]
    given: Any
    """Maps each other variable in them to its range, and to whether it is an integer."""

    @classmethod
    def read(cls, block: Any, objective: Any) -> "Follower":
        """The follower as it is written now, checked."""
        rows = list(conditions_of(rows_of(block, but=[block.component("kkt")])))
        # By where each is declared, because a block also lists those that it has a Reference to.
        own = ComponentSet(v for v in block.component_data_objects(pyo.Var) if _is_on(block, v))
        costs = _costs(objective, own)
        rows = [each for each in rows if any(var in own for _, var in each.body.terms)]
        given = ComponentMap()
        for body in (*costs.values(), *(each.body for each in rows)):
            for _, var in body.terms:
                if var in own:
                    costs.setdefault(var, Linear(0.0, []))
                elif var not in given:
                    given[var] = (*range_of(var), var.is_integer())
        return cls(block, objective, costs, [*rows, *_bounds(costs)], given)

    def is_current(self) -> bool:
        """Whether it is still what the block says. To narrow or fix the leader changes nothing."""
        for var, (low, high, integer) in self.given.items():
            least, most = (var.value, var.value) if var.fixed else range_of(var)
            if least < low or most > high or (integer and not var.is_integer()):
                return False
        fixed = [var for var in self.given if var.fixed]
        try:
            for var in fixed:
                var.unfix()
            return Follower.read(self.block, self.objective)._numbers() == self._numbers()
        except InputError:
            return False
        finally:
            for var in fixed:
                var.fix()

    def _numbers(self) -> list[Any]:
        def plain(body: Linear) -> tuple[float, dict[int, float]]:
            return body.constant, {id(var): weight for weight, var in body.terms}

        costs = {id(var): plain(cost) for var, cost in self.costs.items()}
        return [costs, *((plain(each.body), each.equality) for each in self.conditions)]


def _is_on(block: Any, part: Any) -> bool:
    while part is not None and part is not block:
        part = part.parent_block()
    return part is block


def _costs(objective: Any, own: Any) -> Any:
    """What the follower cannot change, such as a constant, is left out."""
    terms, products = Reader().products(int(objective.sense) * objective.expr)
    # A leader's price on a follower's variable is the one product that stays linear.
    if terms.remainder is not None or any(a in own and b in own for _, a, b in products):
        raise InputError(f"{objective.name}: the follower must be linear.")
    if not all(math.isfinite(weight) for weight, *_ in (*terms.linear, *products)):
        raise InputError(f"{objective.name}: has a number that is not finite.")
    costs = ComponentMap((var, Linear(weight, [])) for weight, var in terms.linear if var in own)
    for weight, a, b in products:
        var, price = (a, b) if a in own else (b, a)
        if weight and var in own:
            costs.setdefault(var, Linear(0.0, [])).terms.append((weight, price))
    return costs


def _bounds(variables: Iterable[Any]) -> Iterator[Condition]:
    for var in variables:
        if not var.is_continuous():
            raise InputError(
                f"{var.name}: the follower's variables must be continuous, as KKT conditions do "
                "not describe an integer optimum. Make it divisible, or give it to the leader."
            )
        low, high = range_of(var)
        if low > -math.inf:
            yield Condition(var, Linear(low, [(-1.0, var)]))
        if high < math.inf:
            yield Condition(var, Linear(-high, [(1.0, var)]))
