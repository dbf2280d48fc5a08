"""A helper for formulations."""

from typing import Any

import numpy as np
import pyomo.environ as pyo


def row(relation: Any) -> Any:
    """Over an empty sum a relation is a plain True or False, which Pyomo does not take."""
    if isinstance(relation, bool | np.bool_):
        return pyo.Constraint.Skip if relation else pyo.Constraint.Infeasible
    return relation
