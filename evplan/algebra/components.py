"""Names for the parts of a Pyomo model: a row's index in words, and marks on what evplan adds."""

from typing import Any, Literal

import numpy as np
import pyomo.environ as pyo

from evplan.models.space import index_parts


def row(relation: Any) -> Any:
    """A relation that Pyomo can take. Over an empty sum it would be a plain True or False."""
    if isinstance(relation, bool | np.bool_):
        return pyo.Constraint.Skip if relation else pyo.Constraint.Infeasible
    return relation


class Piece(int):
    """The last part of an index, where one rule became several rows. It is not shown to users."""


def where_of(item: Any) -> str:
    """A row's index, in words."""
    parts = index_parts(item.index())
    return ", ".join(str(part) for part in parts if not isinstance(part, Piece)) or "the plan"


# --------------------------------------------------------------------------------------------------
# Components that evplan adds to a model. Each carries a mark, so any name is free for a user's.


Role = Literal["rules", "cuts", "logic", "kkt", "slacks"]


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


def stands_for(component: Any, name: str) -> Any:
    """Record the modeller's name for the rule that these rows restate, and return them."""
    vars(component)["_evplan_name"] = name
    return component


def name_of(row: Any) -> str:
    """The name by which a user knows a row."""
    component = row.parent_component()
    return vars(component).get("_evplan_name") or component.name
