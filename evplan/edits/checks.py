"""A modeller's Pyomo model, checked part by part. What is not understood is refused by name."""

import logging
import re
from collections.abc import Callable, Container, Iterator
from contextlib import contextmanager
from numbers import Real
from typing import Any

import pandas as pd
import pyomo.environ as pyo
from pyomo.core.expr import ExpressionType, SumExpression
from pyomo.gdp import Disjunct, Disjunction

from evplan.core import InputError, ModelFile, nearest
from evplan.edits.slips import is_read
from evplan.instances import Instance
from evplan.models import reductions_of

_DATA = (pyo.Set, pyo.RangeSet, pyo.SetOf, pyo.Param, pyo.BuildAction, pyo.BuildCheck, pyo.Suffix)
_ROWS = (pyo.Constraint, pyo.LogicalConstraint, pyo.SOSConstraint, Disjunction, Disjunct)
_OTHERS = (pyo.Var, pyo.BooleanVar, pyo.Expression, pyo.Objective, pyo.Block)
_REPLACED = re.compile(r"Implicitly replacing the Component attribute (\S+) \(type=(.*?)\) on")


class RulesModel(pyo.ConcreteModel):
    """A model on which `m.extra_cost = price * m.peak` works even at a price of 1.

    That product is the variable itself, and Pyomo lets no component have a second name.
    """

    def __setattr__(self, name: str, value: Any) -> None:
        is_ours = isinstance(value, pyo.Component) and value.parent_block() is not None
        if name == "extra_cost" and is_ours and not value.is_indexed() and value.is_numeric_type():
            value = SumExpression([value, 0])
        super().__setattr__(name, value)


def run_rules(file: ModelFile, m: Any, data: Instance, ours: Container[str] = ()) -> list[str]:
    """Call the file's `rules`, and return warnings. It may replace the constraints in `ours`."""
    if (rules := file.function("rules")) is None:
        return []
    before, tables = dict(vars(m)), {k: v.copy() for k, v in data if isinstance(v, pd.DataFrame)}
    if type(m) is pyo.ConcreteModel:
        m.__class__ = RulesModel
    with no_row_replaced(ours):
        returned = rules(m, data)
    if returned is not m and (isinstance(returned, Iterator) or _holds(returned, _is_pyomo)):
        raise file.fault(
            "yield" if isinstance(returned, Iterator) else "return",
            "what rules() returns or yields is not used. Put each row on the model, as in "
            "m.name = pyo.Constraint(expr=...).",
        )
    notes = [
        f"{file.path}: rules() changes data.{key}, which changes only what rules() itself reads."
        for key, table in tables.items()
        if not table.equals(getattr(data, key).reindex(columns=table.columns))
    ]
    for name, value in vars(m).items():
        is_theirs = name[0] != "_" and before.get(name) is not value and file.line_of(name)
        if is_theirs and (warning := _without_effect(file, name, value, before.get(name))):
            notes.append(str(file.fault(name, f"m.{name} {warning}")))
    return notes


def _without_effect(file: ModelFile, name: str, value: Any, replaced: Any) -> str | None:
    if isinstance(replaced, pyo.Param | pyo.Var | pyo.Expression | pyo.Set):
        warning = "is replaced, but the rows that were already built keep the old one."
        if not is_read(file, name):
            raise file.fault(name, f"m.{name} {warning} Edit it where build() declares it.")
        return warning
    if isinstance(value, pyo.Constraint) and not len(value):
        return "has no rows, so it binds nothing. Check its rule; ids are text, as in '3'."
    if name != "extra_cost" and _is_amount(value) and not is_read(file, name):
        return "is not used by any rule. Only m.extra_cost is added to the objective."
    return None


@contextmanager
def no_row_replaced(ours: Container[str]) -> Iterator[None]:
    """Pyomo only warns when a constraint takes the name of another, which is then lost."""

    def watch(record: logging.LogRecord) -> bool:
        if (found := _REPLACED.match(record.getMessage())) is None:
            return True
        if found[1] not in ours and re.search("Constraint|Disjunction|Block", found[2]):
            raise InputError(
                f"m.{found[1]} is set twice, which would lose the first. Give each its own name, "
                "or make one indexed constraint."
            )
        return True

    log = logging.getLogger("pyomo.core")
    log.addFilter(watch)
    try:
        yield
    finally:
        log.removeFilter(watch)


def ensure_understood(file: ModelFile, m: Any) -> None:
    """Refuse every component, domain and stray relation that would otherwise be ignored."""
    for block in m.block_data_objects(active=True, descend_into=(pyo.Block, Disjunct)):
        for part in block.component_objects(active=True, descend_into=False):
            if fault := _fault_of(part):
                raise file.fault(part.local_name, f"{part.name} {fault}")
        for name, value in vars(block).items():
            if name[0] != "_" and (fault := _stray(file, m, block, name, value)):
                raise file.fault(name, fault)


def _stray(file: ModelFile, m: Any, block: Any, name: str, value: Any) -> str | None:
    """What is wrong with an attribute that was meant as a row or as the extra cost."""
    if name == "extra_cost":
        lost = block is not m and name not in vars(m) and not m.component_map(pyo.Objective)
        return f"{block.name}.extra_cost is not used. Add it to m.extra_cost." if lost else None
    if _holds(value, _is_loose_row):
        return f"{name} holds constraints that are not on the model. Use a pyo.ConstraintList."
    if is_read(file, name):
        return None
    if not isinstance(value, pyo.Component) and _holds(value, _is_relation):
        return f"{name} is a relation, not a constraint. Write m.{name} = pyo.Constraint(expr=...)."
    if nearest(name.lower(), ["extra_cost"], 0.84) and _is_amount(value):
        return f"{name} is not used. Did you mean m.extra_cost?"
    return None


def extra_cost_of(file: ModelFile, m: Any) -> Any:
    """The model's `extra_cost`, or 0."""
    cost = vars(m).get("extra_cost", 0)
    if isinstance(cost, pyo.Objective):
        raise file.fault("extra_cost", "extra_cost is an Objective. Write m.extra_cost = a + b.")
    if not (isinstance(cost, Real) or (_is_pyomo(cost) and cost.is_numeric_type())):
        raise file.fault("extra_cost", "extra_cost must be one sum or number.")
    return cost


def _fault_of(part: Any) -> str | None:
    if part.ctype not in (*_DATA, *_ROWS, *_OTHERS):
        return f"is a {part.ctype.__name__}, which is not supported. Write it with a Disjunction."
    if part.ctype is pyo.Suffix and len(part) and part.local_name != "BigM":
        return "is a Suffix, whose values would not reach the solver. Remove it."
    domains = {id(v.domain): v.domain for v in part.values()} if part.ctype is pyo.Var else {}
    for low, _, step in (each.get_interval() for each in domains.values()):
        if step != 0 and (step != 1 or (low or 0) % 1):
            return (
                "has a domain that is not an interval of numbers or of whole numbers. "
                "Choose among its values with binary variables."
            )
    return None


def _is_amount(value: Any) -> bool:
    if isinstance(value, pyo.Component):
        return isinstance(value, pyo.Var | pyo.Param | pyo.Expression)
    return isinstance(value, Real) or _is_pyomo(value)


def _is_loose_row(value: Any) -> bool:
    return isinstance(value, _ROWS) and value.parent_block() is None


def _holds(value: Any, test: Callable[[Any], bool]) -> bool:
    if isinstance(value, dict | list | tuple | set):
        return any(_holds(v, test) for v in (value.values() if isinstance(value, dict) else value))
    return test(value)


def _is_pyomo(value: Any) -> bool:
    return hasattr(type(value), "is_expression_type")


def _is_relation(value: Any) -> bool:
    kinds = ExpressionType.RELATIONAL, ExpressionType.LOGICAL
    return _is_pyomo(value) and any(value.is_expression_type(kind) for kind in kinds)


def checked_model(file: ModelFile, m: Any) -> Any:
    """What `build` returned, if it is a model."""
    if not isinstance(m, pyo.ConcreteModel):
        raise file.fault("build", "build(data) must return a pyomo ConcreteModel.")
    return m


def checked_plan_variables(file: ModelFile, m: Any, plan: tuple[str, ...]) -> tuple[str, ...]:
    """Refuse a model that cannot be solved as written. By default the plan is every integer."""
    objectives = list(m.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        raise file.fault(
            "build", f"the model needs one active objective, and has {len(objectives)}."
        )
    for reduction in reductions_of(m):
        if fault := reduction.fault():
            raise file.fault("reduce_follower", fault)
    whole = [
        var.local_name
        for var in m.component_objects(pyo.Var, descend_into=False)
        if len(var) and all(each.is_integer() for each in var.values())
    ]
    for name in (name for name in plan if name not in whole):
        raise file.fault(name, f"the plan needs an integer or binary variable m.{name}.")
    if not whole:
        raise file.fault("build", "the model has no integer variable to make a plan of.")
    return plan or tuple(whole)
