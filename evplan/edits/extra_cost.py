"""`m.extra_cost`, which counts once, whether or not the objective already has it."""

from numbers import Real
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import MonomialTermExpression, SumExpression

from evplan.algebra.expressions import addends, is_component, is_pyomo, nodes_of
from evplan.core import ModelFile


def extra_cost_of(file: ModelFile, m: Any) -> Any:
    """The model's `extra_cost`, or 0."""
    cost = vars(m).get("extra_cost", 0)
    if isinstance(cost, pyo.Objective):
        raise file.fault("extra_cost", "extra_cost is an Objective. Write m.extra_cost = a + b.")
    if not (isinstance(cost, Real) or (is_pyomo(cost) and cost.is_numeric_type())):
        raise file.fault("extra_cost", "extra_cost must be one sum or number.")
    return cost


def is_constant(cost: Any) -> bool:
    """Whether no plan can change this cost."""
    return not (is_pyomo(cost) and cost.is_potentially_variable())


def uncounted_cost(file: ModelFile, m: Any, objective: Any) -> Any:
    """A whole model's `extra_cost`, or None if it has none that the objective lacks."""
    cost = vars(m).get("extra_cost")
    if cost is None or cost is objective.parent_component():
        return None
    if isinstance(cost, pyo.Component) and cost.is_indexed():
        nodes = nodes_of([objective.expr])
        if isinstance(cost, pyo.Param) or any(id(each) in nodes for each in cost.values()):
            return None  # the modeller's own data or terms, which happen to have this name
    return None if _is_counted(extra_cost_of(file, m), objective) else cost


def _is_counted(cost: Any, objective: Any) -> bool:
    nodes = nodes_of([objective.expr])
    if is_constant(cost):  # Pyomo copies a number into an expression, so only its value is there
        numbers = {abs(each) for each in nodes.values() if isinstance(each, Real)}
        return (is_pyomo(cost) and id(cost) in nodes) or abs(pyo.value(cost)) in numbers
    is_named = is_component(cost) and cost.parent_component().local_name == "extra_cost"
    if id(cost) in nodes and (is_named or not is_component(cost)):
        return True
    # Adding a sum spreads its terms, and subtracting a single term makes a negated copy of it.
    sense, expression = int(objective.sense), objective.expr
    found = [*addends(expression, inside_names=False), *addends(expression, inside_names=True)]
    added = {id(term) for sign, term in found if sign == sense}
    negated = {_monomial(term, -1) for sign, term in found if sign == -sense} - {None}
    terms = cost.args if isinstance(cost, SumExpression) else [cost]
    return all(
        is_constant(term) or id(term) in added or _monomial(term, 1) in negated for term in terms
    )


def _monomial(term: Any, sign: int) -> tuple[float, int] | None:
    """The coefficient, times `sign`, and the variable of a term such as `3 * x`."""
    if isinstance(term, MonomialTermExpression):
        return sign * pyo.value(term.args[0]), id(term.args[1])
    return (sign, id(term)) if is_pyomo(term) and term.is_variable_type() else None
