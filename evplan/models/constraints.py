"""Helpers for Pyomo rows."""

from typing import Any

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
