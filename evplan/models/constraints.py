"""Helpers for Pyomo rows."""

from typing import Any

import numpy as np
import pyomo.environ as pyo


def row(relation: Any) -> Any:
    """A relation that Pyomo can take. Over an empty sum it would be a plain True or False."""
    if isinstance(relation, bool | np.bool_):
        return pyo.Constraint.Skip if relation else pyo.Constraint.Infeasible
    return relation


def where_of(item: Any) -> str:
    """A row's index, in words."""
    index = item.index()
    parts = () if index is None else index if isinstance(index, tuple) else (index,)
    return ", ".join(map(str, parts)) or "the plan"
