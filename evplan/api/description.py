"""A Pyomo model's components, as a table."""

import inspect
from typing import Any

import pandas as pd
import pyomo.environ as pyo

from evplan.algebra.components import role_of

_KINDS = {
    pyo.Set: "set",
    pyo.RangeSet: "set",
    pyo.Param: "parameter",
    pyo.Var: "variable",
    pyo.Expression: "expression",
    pyo.Objective: "objective",
    pyo.Constraint: "constraint",
}


def components_of(m: Any) -> pd.DataFrame:
    """Each component's kind, name, size and meaning, by kind and then in the file's order."""
    rows = [
        {"kind": _kind(each), "name": _name(each), "size": len(each), "meaning": _meaning(each)}
        for each in m.component_objects()
        if each.ctype is not pyo.Block and role_of(each) not in ("kkt", "logic")
    ]
    order = [*_KINDS.values(), *(row["kind"] for row in rows)]
    return pd.DataFrame(sorted(rows, key=lambda row: order.index(row["kind"])))


def _kind(component: Any) -> str:
    return _KINDS.get(component.ctype, component.ctype.__name__.lower())


def _name(component: Any) -> str:
    """Such as `use[orders, chargers]`. An index that is not one of the model's sets is `...`."""
    if not component.is_indexed():
        return component.name
    sets = component.index_set().subsets()
    names = [s.local_name if s.parent_block() is not None and _is_named(s) else "..." for s in sets]
    return f"{component.name}[{', '.join(names)}]"


def _is_named(members: Any) -> bool:
    return members.parent_block().component(members.local_name) is members


def _meaning(component: Any) -> str:
    """The first paragraph of its `doc`, or of the docstring of its rule."""
    rule = getattr(getattr(component, "_rule", None), "_fcn", None)
    text = component.doc or (inspect.getdoc(rule) if inspect.isfunction(rule) else None) or ""
    return " ".join(text.partition("\n\n")[0].split())
