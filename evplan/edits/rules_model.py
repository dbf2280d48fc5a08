"""Running a file's `rules` on a model that notices what they set and what they read."""

from collections.abc import Callable, Container, Iterator
from contextlib import contextmanager
from numbers import Real
from typing import Any

import pandas as pd
import pyomo.environ as pyo
from pyomo.core.expr import SumExpression

from evplan.algebra.expressions import Uses, is_component, is_pyomo, items_of
from evplan.core import InputError, ModelFile
from evplan.edits.checks import ROWS, is_amount, is_like_extra_cost
from evplan.instances import Instance

_DECLARED = (pyo.Param, pyo.Var, pyo.Expression, pyo.Set)


class Changes:
    """What rules have done with the attributes of a model."""

    def __init__(
        self, plan: Container[str], is_replaceable: Callable[[str], bool] = lambda _: False
    ) -> None:
        self.plan, self.is_replaceable = plan, is_replaceable
        """The plan's variables, and whether a row of theirs may replace the one with this name."""
        self.unread: set[str] = set()
        """The names that they have set, and have not read since."""
        self.lost_a_cost = False
        """Whether they have set `extra_cost` without reading its earlier value."""


class RulesModel(pyo.ConcreteModel):
    """The `m` of `rules(m, data)`. While they run, it keeps their `Changes`."""

    _changes: Changes | None = None
    _lender: Any = None

    def __getattribute__(self, name: str) -> Any:
        if name[0] != "_" and (changes := super().__getattribute__("_changes")):
            changes.unread.discard(name)
        return super().__getattribute__(name)

    def __setattr__(self, name: str, value: Any) -> None:
        if (changes := self._changes) is None or name[0] == "_":
            super().__setattr__(name, value)
            return
        before = vars(self).get(name)
        is_another = isinstance(value, pyo.Component) and value is not before
        if is_another and name in changes.plan:
            raise InputError(f"m.{name} is a plan variable. Give yours another name.")
        if (
            is_another
            and isinstance(before, (*ROWS, pyo.Block))
            and not changes.is_replaceable(name)
        ):
            raise InputError(
                f"m.{name} is set twice, which would lose the first. Give each its own name, "
                "or make one indexed constraint."
            )
        if name == "extra_cost":
            changes.lost_a_cost |= name in changes.unread and _is_a_cost(before)
            if value is not before and _has_a_name(value):  # as `1 * m.peak` has, being m.peak
                value = SumExpression([value, 0])
        super().__setattr__(name, value)
        changes.unread.add(name)
        if self._lender is not None and isinstance(value, pyo.Component):
            vars(self._lender)[name] = vars(self)[name]


def _has_a_name(value: Any) -> bool:
    is_placed = isinstance(value, pyo.Component) and value.parent_block() is not None
    return is_placed and not value.is_indexed() and value.is_numeric_type()


def _is_a_cost(value: Any) -> bool:
    return is_pyomo(value) or (isinstance(value, Real) and value != 0)


@contextmanager
def as_rules_model(m: Any) -> Iterator[RulesModel]:
    """Lend the components of a whole model to a RulesModel, and take them back afterwards."""
    is_plain = type(m) is pyo.ConcreteModel
    kind: Any = RulesModel if is_plain else type(type(m).__name__, (RulesModel, type(m)), {})
    lent = kind.__new__(kind)
    pyo.ConcreteModel.__init__(lent, m.name)  # a modeller's own class may take other arguments
    lent.transfer_attributes_from(m)
    # A helper that `build` left behind still refers to m, so m keeps seeing every component.
    vars(m).update(lent.component_map().items())
    vars(lent)["_lender"] = m
    yield lent
    del vars(lent)["_lender"]
    for name, value in list(vars(m).items()):
        if isinstance(value, pyo.Component) and name[0] != "_" and value.parent_block() is not m:
            del vars(m)[name]
    m.transfer_attributes_from(lent)


def run_rules(file: ModelFile, m: RulesModel, data: Instance, changes: Changes) -> list[str]:
    """Call the file's `rules`, refuse what cannot be as meant, and return warnings."""
    rules = file.function("rules")
    assert rules is not None
    tables = {key: table.copy() for key, table in data if isinstance(table, pd.DataFrame)}
    before = dict(vars(m))
    changes.unread.add("extra_cost")
    m._changes = changes
    try:
        returned = rules(m, data)
    finally:
        del m._changes
    uses = Uses(m)
    if isinstance(returned, Iterator) or any(_is_lost(x, m, uses) for x in items_of(returned)):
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
        is_new = name[0] != "_" and before.get(name) is not value
        if is_new and (warning := _without_effect(file, name, value, changes, before, uses)):
            notes.append(str(file.fault(name, f"m.{name} {warning}")))
    return notes


def _is_lost(value: Any, m: Any, uses: Uses) -> bool:
    """Whether this is a row or an expression that the model does not have."""
    if is_component(value):
        return bool(value.model() is not m)
    return is_pyomo(value) and value not in uses


def _without_effect(
    file: ModelFile, name: str, value: Any, changes: Changes, before: dict[str, Any], uses: Uses
) -> str | None:
    if isinstance(value, pyo.Constraint) and not len(value):
        return "has no rows, so it binds nothing. Check its rule; ids are text, as in '3'."
    if name == "extra_cost":
        if changes.lost_a_cost:
            return "is set more than once, so only the last counts. To add up costs, use +=."
        if isinstance(value, Real) and value == 0:
            return (
                "is 0 for every plan. If it is a sum, that has no terms; ids are text, as in '3'."
            )
        return None
    if not is_amount(value) and not isinstance(value, pyo.Set):
        return None
    is_unused = name in changes.unread and value not in uses
    if isinstance(before.get(name), _DECLARED):
        warning = "is replaced, but the rows that were already built keep the old one."
        if is_unused:
            raise file.fault(name, f"m.{name} {warning} Edit it where build() declares it.")
        return warning
    if not is_unused or not is_amount(value):
        return None
    if is_like_extra_cost(name):
        raise file.fault(name, f"{name} is not used. Did you mean m.extra_cost?")
    return "is not used by any rule. Only m.extra_cost is added to the objective."
