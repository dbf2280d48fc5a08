"""The parts of a Pyomo model, by name and index, with marks on those that evplan adds.

Pyomo takes half a second to import, and checking a plan needs none of it, so its
import waits for its use.
"""

import math
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from evplan.core import (
    whole_bounds,
)


def row(relation: Any) -> Any:
    """A relation that Pyomo can take. Over an empty sum it would be a plain True or False."""
    if isinstance(relation, bool | np.bool_):
        import pyomo.environ as pyo

        return pyo.Constraint.Skip if relation else pyo.Constraint.Infeasible
    return relation


def members_of(m: Any, name: str) -> Mapping[Any, Any]:
    """A plan variable's members, by index.

    The name `year.chargers` stands for `m.year[y].chargers[s]` in all years, with the index (y, s).
    """
    if (variable := m.component(name)) is not None:
        return variable
    found: list[tuple[tuple[Any, ...], Any]] = [((), m)]
    for part in name.split("."):
        parents = ((at, each.component(part)) for at, each in found if hasattr(each, "component"))
        found = [
            (at + index_parts(index), member)
            for at, parent in parents
            if hasattr(parent, "items")
            for index, member in parent.items()
            if getattr(member, "active", True)
        ]
    return {at if len(at) > 1 else next(iter(at), None): member for at, member in found}


def index_parts(index: Any) -> tuple[Any, ...]:
    """A Pyomo index as a tuple, which is empty for a scalar component."""
    return () if index is None else index if isinstance(index, tuple) else (index,)


def index_text(index: Any) -> str:
    """A variable's index as a key of a JSON plan."""
    return ",".join(map(str, index_parts(index)))


def find_scalar(m: Any, name: str) -> Any:
    """A model's variable, Expression or Objective, such as `peak_kw` or `load_kw[18]`, or None."""
    import pyomo.environ as pyo

    stem, bracket, index = (
        name.removesuffix("]").rpartition("[") if name[-1:] == "]" else (name, "", "")
    )
    try:
        component = m.find_component(stem)
    except (OSError, ValueError, LookupError, TypeError):  # as its parser raises on odd text
        return None
    if getattr(component, "ctype", None) not in (pyo.Var, pyo.Expression, pyo.Objective):
        return None
    if not component.is_indexed():
        return None if bracket else component
    wanted = ",".join(part.strip(" '\"") for part in index.split(","))
    return next((each for at, each in component.items() if index_text(at) == wanted), None)


def objective_of(m: Any) -> Any:
    """The active objective of a Pyomo model."""
    import pyomo.environ as pyo

    return next(m.component_data_objects(pyo.Objective, active=True))


def value_range(var: Any) -> tuple[float, float]:
    """The least and the greatest value that a Pyomo variable can take."""
    low, high = (var.value, var.value) if var.fixed else var.bounds
    low, high = -math.inf if low is None else low, math.inf if high is None else high
    if var.is_integer() and (low % 1 > 0 or high % 1 > 0):
        low, high = map(float, whole_bounds(low, high))
    return low, high


class Piece(int):
    """The last part of an index, where one rule became several rows. It is not shown to users."""


def where_of(item: Any) -> str:
    """A row's index, in words."""
    parts = index_parts(item.index())
    return ", ".join(str(part) for part in parts if not isinstance(part, Piece)) or "the plan"


# --------------------------------------------------------------------------------------------------
# Components that evplan adds to a model. Each carries a mark, so any name is free for a user's.


Role = Literal["rules", "cuts", "logic", "kkt", "slacks", "relaxation", "goal"]


def mark(component: Any, role: Role) -> Any:
    """Record on a component that evplan made it, and return it."""
    vars(component)["_evplan_role"] = role
    return component


def add_generated(block: Any, name: str, component: Any, role: Role) -> Any:
    """Put a marked component on a block, under this name or the nearest that is free."""
    block.add_component(free_name(block, name), mark(component, role))
    return component


def free_name(block: Any, name: str) -> str:
    """The name, with as many underscores after it as it takes to be unused on the block."""
    while name in vars(block) or hasattr(type(block), name):
        name += "_"
    return name


def role_of(item: Any) -> Role | None:
    """What evplan made this component for, or a block around it. None if it is the modeller's."""
    while item is not None:
        if role := vars(item.parent_component()).get("_evplan_role"):
            return role
        item = item.parent_block()
    return None


def generated_block(m: Any, role: Role) -> Any:
    """The block with this role at the top of a model, or None."""
    return next((each for each in m.component_map().values() if role_of(each) == role), None)


def relaxation_of(m: Any) -> Any:
    """The Relaxation that has made this model linear, or None."""
    block = generated_block(m, "relaxation")
    return None if block is None else vars(block)["_relaxation"]


def true_objective(m: Any) -> Any:
    """The objective's expression as it was written, even if the model has been relaxed since."""
    relaxation = relaxation_of(m)
    return objective_of(m).expr if relaxation is None else relaxation.written_objective


def stands_for(component: Any, name: str) -> Any:
    """Record the user's name for what these rows or this block restate, and return them."""
    vars(component)["_evplan_name"] = name
    return component


def named_blocks(item: Any) -> list[str]:
    """The blocks around a component that `stands_for` has named, such as a scenario's."""
    names: list[str] = []
    while (item := item.parent_block()) is not None:
        names[:0] = filter(None, [vars(item).get("_evplan_name")])
    return names


def name_of(row: Any) -> str:
    """The name by which a user knows a row."""
    component = row.parent_component()
    return vars(component).get("_evplan_name") or component.name
