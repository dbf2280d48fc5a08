"""A modeller's Pyomo model, checked part by part. What is not understood is refused by name."""

import logging
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Real
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import ExpressionType, MonomialTermExpression, SumExpression
from pyomo.gdp import Disjunct, Disjunction

from evplan.algebra.components import value_range
from evplan.algebra.expressions import (
    NESTED,
    Uses,
    addends,
    is_component,
    is_pyomo,
    items_of,
    nodes_of,
)
from evplan.core import ModelFile, nearest
from evplan.models import reductions_of

ROWS = (pyo.Constraint, pyo.LogicalConstraint, pyo.SOSConstraint, Disjunction, Disjunct)
_DATA = (pyo.Set, pyo.RangeSet, pyo.SetOf, pyo.Param, pyo.BuildAction, pyo.BuildCheck, pyo.Suffix)
_OTHERS = (pyo.Var, pyo.BooleanVar, pyo.Expression, pyo.Objective, pyo.Block, pyo.ExternalFunction)
_MOST_WARNINGS = 5


@contextmanager
def warnings_kept(file: ModelFile, notes: list[str]) -> Iterator[None]:
    """Pass on Pyomo's warnings, such as of a row that replaces another, with the file's line."""
    by_place: dict[str, str] = {}

    def keep(record: logging.LogRecord) -> bool:
        if record.levelno != logging.WARNING:
            return True
        lines = (each.lineno for each in traceback.extract_stack() if each.filename == file.path)
        words = " ".join(record.getMessage().split())
        by_place.setdefault(file.place([None, *lines][-1]), words)
        return False

    log = logging.getLogger("pyomo.core")
    log.addFilter(keep)
    try:
        yield
    finally:
        log.removeFilter(keep)
    notes += [f"{place}: Pyomo warns: {words}" for place, words in by_place.items()][
        :_MOST_WARNINGS
    ]


def checked_model(file: ModelFile, m: Any) -> Any:
    """What `build` returned, if it is a model."""
    if not isinstance(m, pyo.ConcreteModel):
        raise file.fault("build", "build(data) must return a pyomo ConcreteModel.")
    return m


def checked_objective(file: ModelFile, m: Any) -> Any:
    """The model's one objective."""
    objectives = list(m.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        fault = f"the model needs one active objective, and has {len(objectives)}."
        cure = " For the trade-off between them, use evplan front." if objectives else ""
        raise file.fault("build", fault + cure)
    return objectives[0]


def ensure_understood(file: ModelFile, m: Any) -> list[str]:
    """Refuse each component, domain and stray relation that would be ignored. Returns warnings."""
    uses, notes = Uses(m), []
    for block in m.block_data_objects(active=True, descend_into=NESTED):
        for part in block.component_objects(active=True, descend_into=False):
            if fault := _fault_of(part):
                raise file.fault(part.local_name, f"{part.name} {fault}")
            if warning := _warning_of(part):
                notes.append(str(file.fault(part.local_name, warning)))
        for name, value in vars(block).items():
            if name[0] == "_":
                continue
            if stray := _stray(m, block, name, value, uses):
                # An objective may hold the cost in another form, and `cuts` may give a relation.
                is_cost = name == "extra_cost"
                if not (m.component_map(pyo.Objective) if is_cost else file.get("cuts")):
                    raise file.fault(name, stray)
                notes.append(str(file.fault(name, stray)))
            if is_like_extra_cost(name) and is_amount(value) and value not in uses:
                warning = f"{name} is not added to the objective. Did you mean m.extra_cost?"
                notes.append(str(file.fault(name, warning)))
    for each in _constants_without_a_value(m):
        if each in uses or each.ctype is pyo.BooleanVar:
            name = each.parent_component().local_name
            raise file.fault(name, f"{each.name} is used as a constant, but has no value.")
    for reduction in reductions_of(m):
        if fault := reduction.fault():
            raise file.fault("reduce_follower", fault)
    return notes


def _stray(m: Any, block: Any, name: str, value: Any, uses: Uses) -> str | None:
    """What is wrong with an attribute that was meant as a row or as the extra cost."""
    if name == "extra_cost":
        if block is m or _is_used(value, uses) or (is_constant(value) and name in vars(m)):
            return None
        return f"{block.name}.extra_cost is not used. Add it to m.extra_cost."
    if isinstance(value, pyo.Component):
        return None
    held = list(items_of(value))
    if any(isinstance(each, ROWS) and each.parent_block() is None for each in held):
        return f"{name} holds constraints that are not on the model. Use a pyo.ConstraintList."
    relations = [each for each in held if _is_relation(each)]
    if relations and not any(each in uses for each in relations):
        return f"{name} is a relation, not a constraint. Write m.{name} = pyo.Constraint(expr=...)."
    return None


def _is_used(cost: Any, uses: Uses) -> bool:
    """Adding a sum to another spreads its terms."""
    terms = [term for _, term in addends(cost, inside_names=False) if not is_constant(term)]
    return cost in uses or (bool(terms) and all(term in uses for term in terms))


def _constants_without_a_value(m: Any) -> Iterator[Any]:
    """Mutable Params and fixed variables, which Pyomo lets a row use before they have one."""
    for part in m.component_objects((pyo.Param, pyo.Var, pyo.BooleanVar), descend_into=NESTED):
        if part.ctype is not pyo.Param:
            yield from (var for var in part.values() if var.fixed and var.value is None)
        elif part.mutable:
            members = part._data.values() if part.is_indexed() else [part]
            yield from (each for each in members if each(exception=False) is None)


def _fault_of(part: Any) -> str | None:
    if part.ctype not in (*_DATA, *ROWS, *_OTHERS):
        return f"is a {part.ctype.__name__}, which is not supported. Write it with a Disjunction."
    if part.ctype is pyo.Suffix:
        is_ignored = len(part) and part.local_name != "BigM" and not part.import_enabled()
        return (
            "is a Suffix, whose values would not reach the solver. Remove it."
            if is_ignored
            else None
        )
    if part.ctype is not pyo.Var:
        return None
    domains = {id(var.domain): var.domain for var in part.values()}
    for low, _, step in (each.get_interval() for each in domains.values()):
        if step != 0 and (step != 1 or (low or 0) % 1):
            return (
                "has a domain that is not an interval of numbers or of whole numbers. "
                "Choose among its values with binary variables."
            )
    if not all(map(_has_numbers_as_bounds, part.values())):
        return (
            "has a bound that is NaN, or infinite on the wrong side. Look for a blank cell, or "
            "for a Param without a value."
        )
    return None


def _has_numbers_as_bounds(var: Any) -> bool:
    try:
        return bool(var.bounds)
    except ValueError:
        return False


def _warning_of(part: Any) -> str | None:
    if part.ctype is pyo.Suffix and part.import_enabled():
        return f"{part.name} is not filled. Only `evplan.solve(model)` fills a Suffix, named dual."
    if part.ctype is pyo.Var and (var := without_a_value(part)) is not None:
        return f"no value is within {var.name}'s bounds, so no plan is valid."
    return None


def without_a_value(variable: Any) -> Any:
    """A member of a variable whose bounds leave it no value, or None."""
    for var in variable.values():
        if var.fixed and var.value is None:
            continue
        low, high = value_range(var)
        if low > high:
            return var
    return None


def is_amount(value: Any) -> bool:
    """Whether this could be meant as a cost."""
    if isinstance(value, pyo.Component):
        return isinstance(value, pyo.Var | pyo.Param | pyo.Expression)
    return isinstance(value, Real) or (is_pyomo(value) and not _is_relation(value))


def is_like_extra_cost(name: str) -> bool:
    """Whether this name may be a misspelling of `extra_cost`."""
    return name != "extra_cost" and bool(nearest(name.lower(), ["extra_cost"], 0.84))


def _is_relation(value: Any) -> bool:
    kinds = ExpressionType.RELATIONAL, ExpressionType.LOGICAL
    return is_pyomo(value) and any(value.is_expression_type(kind) for kind in kinds)


# --------------------------------------------------------------------------------------------------
# `m.extra_cost`, which counts once, whether or not the objective already has it.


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
