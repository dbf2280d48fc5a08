"""Disjunctions, logical constraints and SOS, as linear rows with binary variables.

Pyomo's own transformations do the work, with big-Ms from the variables' bounds. The rows then take
the name of the rule that they came from, so that a violation or an exported file names that rule.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.contrib.fbbt.fbbt import fbbt
from pyomo.core.expr import RelationalExpression
from pyomo.core.expr.visitor import identify_variables
from pyomo.gdp import Disjunct, Disjunction
from pyomo.repn import generate_standard_repn

from evplan.core import ModelFile
from evplan.models.constraints import Piece
from evplan.models.space import index_parts

_NESTED = (pyo.Block, Disjunct)
_AS_DISJUNCTION = (
    "A LogicalConstraint takes only Boolean variables. "
    "For 'if x >= 3 then y <= 1', write Disjunction(expr=[[x <= 2], [y <= 1]], xor=False)."
)


def linearise(file: ModelFile, m: Any) -> None:
    """Replace each such rule of the model, in place."""
    for boolean in m.component_data_objects(pyo.BooleanVar, descend_into=_NESTED):
        if boolean.fixed and (binary := boolean.get_associated_binary()) is not None:
            binary.fix(int(boolean.value))
    kinds = pyo.LogicalConstraint, pyo.SOSConstraint, Disjunction
    if rules := list(m.component_data_objects(kinds, active=True)):
        _ensure_bounds(file, m, rules)
        m.evplan_logic = pyo.Block(range(len(rules)))
        homes = list(m.evplan_logic.values())
        for rule, home in zip(rules, homes, strict=True):
            if rule.ctype is pyo.LogicalConstraint:
                if _has_relation(rule.expr):
                    name, cure = rule.parent_component().local_name, _AS_DISJUNCTION
                    raise file.fault(name, f"{name} has a comparison in it. {cure}")
                home.rule = pyo.LogicalConstraint(expr=rule.expr)
                rule.deactivate()
            elif rule.ctype is pyo.SOSConstraint:
                _add_sos(rule, home)
        with file.blamed(", ".join(dict.fromkeys(r.parent_component().name for r in rules))):
            pyo.TransformationFactory("contrib.logical_to_disjunctive").apply_to(m)
            pyo.TransformationFactory("gdp.bigm").apply_to(m)
        _rename(rules, homes)
    for each in m.component_data_objects(Disjunct, active=True):
        name = each.parent_component().local_name
        raise file.fault(name, f"{each.name} is in no Disjunction, so it would bind nothing.")


def _has_relation(expression: Any) -> bool:
    parts = getattr(expression, "args", ())
    return isinstance(expression, RelationalExpression) or any(map(_has_relation, parts))


def _variables_in(rule: Any) -> Iterator[Any]:
    if rule.ctype is pyo.SOSConstraint:
        yield from rule.get_variables()
    for disjunct in rule.disjuncts if rule.ctype is Disjunction else ():
        for row in disjunct.component_data_objects(pyo.Constraint, True, descend_into=_NESTED):
            yield from identify_variables(row.expr, include_fixed=False)


def _ensure_bounds(file: ModelFile, m: Any, rules: list[Any]) -> None:
    """Where a variable has no bounds of its own, take those that the other rows imply."""
    if any(m.component_objects(pyo.Suffix, descend_into=_NESTED)):  # the modeller's own big-Ms
        return
    unbounded = ComponentMap((v, r) for r in rules for v in _variables_in(r) if None in v.bounds)
    if not unbounded:
        return
    written = ComponentMap((var, var.bounds) for var in m.component_data_objects(pyo.Var))
    with suppress(InfeasibleConstraintException):
        fbbt(m)
    for var in (var for var in written if var not in unbounded):
        var.bounds = written[var]
    for var, rule in unbounded.items():
        if None in var.bounds and (rule.ctype is pyo.SOSConstraint or _needs_both(var, rule)):
            name = rule.parent_component().local_name
            raise file.fault(name, f"{name} needs bounds on {var.name}, for its big-M. Give both.")


def _needs_both(var: Any, rule: Any) -> bool:
    """Whether a row of the disjunction can be broken without limit on the variable's open side."""
    for disjunct in rule.disjuncts:
        for row in disjunct.component_data_objects(pyo.Constraint, True, descend_into=_NESTED):
            terms = generate_standard_repn(row.body)
            for weight, each in zip(terms.linear_coefs, terms.linear_vars, strict=True):
                low, high = var.bounds[:: 1 if weight > 0 else -1]
                if each is var and (
                    (row.has_ub() and high is None) or (row.has_lb() and low is None)
                ):
                    return True
    return False


def _add_sos(rule: Any, home: Any) -> None:
    """At most `level` members may be nonzero, and those must be neighbours by weight."""
    members = [var for var, _ in sorted(rule.get_items(), key=lambda item: item[1])]
    starts = range(max(len(members) - rule.level + 1, 1))
    home.first = pyo.Var(starts, within=pyo.Binary)
    home.rows = pyo.ConstraintList()
    home.rows.add(sum(home.first.values()) <= 1)
    for i, var in enumerate(members):
        chosen = sum(home.first[k] for k in starts[max(i - rule.level + 1, 0) : i + 1])
        low, high = (var.value, var.value) if var.fixed else var.bounds
        if high > 0:
            home.rows.add(var <= high * chosen)
        if low < 0:
            home.rows.add(var >= low * chosen)
    rule.deactivate()


def _rows_of(disjunction: Any) -> Iterator[Any]:
    yield disjunction.algebraic_constraint
    for disjunct in (
        each for each in disjunction.disjuncts if each.transformation_block is not None
    ):
        yield from disjunct.transformation_block.component_data_objects(pyo.Constraint)
        for inner in disjunct.component_data_objects(Disjunction):
            yield from _rows_of(inner) if inner.algebraic_constraint is not None else ()


def _rename(rules: list[Any], homes: list[Any]) -> None:
    """Put a Constraint with the linear rows in the place of each rule."""
    relations = ComponentMap()
    for rule, home in zip(rules, homes, strict=True):
        rows = home.component_data_objects(pyo.Constraint)
        index, own = index_parts(rule.index()), relations.setdefault(rule.parent_component(), {})
        for row in _rows_of(rule) if rule.ctype is Disjunction else list(rows):
            if row.active:
                own[(*index, Piece(len(own)))] = row.expr
                row.deactivate()
    for component, own in relations.items():
        block, name, meaning = component.parent_block(), component.local_name, component.doc
        block.del_component(component)
        block.add_component(name, pyo.Constraint(pyo.Any, doc=meaning))
        for index, relation in own.items():
            block.component(name)[index] = relation
