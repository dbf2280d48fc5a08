"""Disjunctions, logical constraints and SOS, as linear rows with binary variables.

Pyomo's own transformations do the work, with big-Ms from the variables' bounds. The rows then take
the name of the rule that they came from, so that a violation or an exported file names that rule.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.contrib.fbbt.fbbt import fbbt
from pyomo.core.expr import RangedExpression, RelationalExpression
from pyomo.core.expr.visitor import identify_variables
from pyomo.gdp import Disjunct, Disjunction

from evplan.algebra.components import Piece, add_generated, free_name, index_parts, mark, stands_for
from evplan.algebra.expressions import NESTED, is_pyomo, nodes_of
from evplan.algebra.rows import Reader
from evplan.core import ModelFile

_KINDS = (pyo.LogicalConstraint, pyo.SOSConstraint, Disjunction)
_AS_DISJUNCTION = (
    "A LogicalConstraint takes only Boolean variables. "
    "For 'if x >= 3 then y <= 1', write Disjunction(expr=[[x <= 2], [y <= 1]], xor=False)."
)


def has_logic(m: Any) -> bool:
    """Whether `linearise` would change the model."""
    return bool(m.collect_ctypes() & {*_KINDS, pyo.BooleanVar}) or any(
        True for _ in _open_ranges(m)
    )


def linearise(file: ModelFile, m: Any) -> None:
    """Replace each such rule of the model, in place."""
    _split_ranges(m)
    for boolean in m.component_data_objects(pyo.BooleanVar, descend_into=NESTED):
        if boolean.fixed and (binary := boolean.get_associated_binary()) is not None:
            binary.fix(int(boolean.value))
    if rules := list(m.component_data_objects(_KINDS, active=True)):
        _ensure_bounds(file, m, rules)
        names = ", ".join(dict.fromkeys(rule.parent_component().name for rule in rules))
        with file.blamed(names):
            _rename(rules, _transform(file, m, rules))
    if (each := next(m.component_data_objects(Disjunct, active=True), None)) is not None:
        name = each.parent_component().local_name
        raise file.fault(name, f"{each.name} is in no Disjunction, so it would bind nothing.")


def _open_ranges(m: Any) -> Iterator[Any]:
    """The rows such as `0 <= load <= peak`, with a variable at an end. Solvers take none."""
    for row in m.component_data_objects(pyo.Constraint, active=True, descend_into=NESTED):
        if isinstance(row.expr, RangedExpression):
            low, _, high = row.expr.args
            if any(is_pyomo(end) and not end.is_fixed() for end in (low, high)):
                yield row


def _split_ranges(m: Any) -> None:
    lower_halves = ComponentMap()
    for row in list(_open_ranges(m)):
        (low, body, high), rule, block = row.expr.args, row.parent_component(), row.parent_block()
        if rule not in lower_halves:
            lower_halves[rule] = stands_for(pyo.Constraint(pyo.Any, doc=rule.doc), rule.name)
            block.add_component(free_name(block, f"{rule.local_name}_low"), lower_halves[rule])
        lower_halves[rule][(*index_parts(row.index()), Piece(0))] = low, body, None
        row.set_value((None, body, high))


def _transform(file: ModelFile, m: Any, rules: list[Any]) -> list[Any]:
    """Make every rule linear. Returns a block for each, with the rows that are not a Disjunct's."""
    before = ComponentSet(m.component_objects(descend_into=NESTED))
    inner = [
        (rule, disjunct)
        for disjunct in m.component_data_objects(Disjunct, active=True, descend_into=NESTED)
        for rule in disjunct.component_data_objects(pyo.LogicalConstraint, active=True)
    ]
    top = add_generated(m, "evplan_logic", pyo.Block(), "logic")
    top.binaries, top.homes = pyo.VarList(within=pyo.Binary), pyo.Block(range(len(rules)))
    for boolean in m.component_data_objects(pyo.BooleanVar, descend_into=NESTED):
        if boolean.get_associated_binary() is None:
            boolean.associate_binary_var(top.binaries.add())
    for rule, home in zip(rules, top.homes.values(), strict=True):
        if rule.ctype is pyo.LogicalConstraint:
            _add_logical(file, rule, home)
        elif rule.ctype is pyo.SOSConstraint:
            _add_sos(rule, home)
    for rule, disjunct in inner:
        _add_logical(file, rule, add_generated(disjunct, "evplan_logic", pyo.Block(), "logic"))
    for each in m.component_objects(pyo.LogicalConstraint, descend_into=NESTED):
        each.deactivate()  # or gdp.bigm would transform every member, even a deactivated one
    indicators = [
        disjunct.binary_indicator_var
        for disjunct in m.component_data_objects(Disjunct, descend_into=NESTED)
    ]
    pyo.TransformationFactory("gdp.bigm").apply_to(m)
    added = [each for each in m.component_objects(descend_into=NESTED) if each not in before]
    for each in (*indicators, *added):
        mark(each, "logic")
    return list(top.homes.values())


def _add_logical(file: ModelFile, rule: Any, home: Any) -> None:
    """Each is transformed alone. Given several, Pyomo defines a shared part such as `~open` once,
    even if that is inside a Disjunct that is not chosen."""
    if any(isinstance(node, RelationalExpression) for node in nodes_of([rule.expr]).values()):
        name = rule.parent_component().local_name
        raise file.fault(name, f"{name} has a comparison in it. {_AS_DISJUNCTION}")
    home.rule = pyo.LogicalConstraint(expr=rule.expr)
    rule.deactivate()
    pyo.TransformationFactory("contrib.logical_to_disjunctive").apply_to(home)


def _variables_in(rule: Any) -> Iterator[Any]:
    if rule.ctype is pyo.SOSConstraint:
        yield from rule.get_variables()
    for disjunct in rule.disjuncts if rule.ctype is Disjunction else ():
        for row in disjunct.component_data_objects(pyo.Constraint, True, descend_into=NESTED):
            yield from identify_variables(row.expr, include_fixed=False)


def _ensure_bounds(file: ModelFile, m: Any, rules: list[Any]) -> None:
    """Where a variable has no bounds of its own, take those that the other rows imply."""
    suffixes = m.component_objects(pyo.Suffix, active=True, descend_into=NESTED)
    if any(each.local_name == "BigM" for each in suffixes):  # which serve disjunctions alone
        rules = [rule for rule in rules if rule.ctype is pyo.SOSConstraint]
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
        for row in disjunct.component_data_objects(pyo.Constraint, True, descend_into=NESTED):
            if weight := Reader().terms(row.body).weights.get(id(var)):
                low, high = var.bounds if weight > 0 else reversed(var.bounds)
                if (row.has_ub() and high is None) or (row.has_lb() and low is None):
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


def _rows_in(home: Any) -> Iterator[Any]:
    """A count, such as `atmost`, has become a disjunction, whose rows are elsewhere."""
    yield from home.component_data_objects(pyo.Constraint)
    for disjunction in home.component_data_objects(Disjunction):
        yield from _rows_of(disjunction) if disjunction.algebraic_constraint is not None else ()


def _rename(rules: list[Any], homes: list[Any]) -> None:
    """Put a Constraint with the linear rows in the place of each rule."""
    relations = ComponentMap()
    for rule, home in zip(rules, homes, strict=True):
        rows = _rows_in(home)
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
