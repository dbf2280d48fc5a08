"""Components that evplan adds to a model. Each carries a mark, so any name is free for a user's."""

from typing import Any, Literal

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
