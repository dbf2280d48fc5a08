"""How far a built-in problem's formulas still describe an edited model, judged at one plan."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from evplan.algebra.expressions import addends, nodes_of
from evplan.core import OPTIMAL_GAP, Plan, Score
from evplan.models import Problem
from evplan.models.space import objective_of

_TOLERANCE = 10 * OPTIMAL_GAP


@dataclass(frozen=True)
class Agreement:
    """What the two say alike."""

    objective: bool
    """Whether the model's objective is the built-in one, perhaps with more terms."""
    differing: list[str]
    """The quantities that the model gives other values, or cannot be shown to give the same."""


def agreement(m: Any, built_in: Problem, plan: Plan, score: Score) -> Agreement:
    """Compare `m`, which is solved for the plan, with the built-in `score` and quantities."""
    objective = objective_of(m).is_minimizing() == (built_in.sense == "min") and _has_part(m, score)
    arrays, differing = built_in.scorer.quantities([plan]), []
    for name, quantity in built_in.model.space.quantities.items():
        component = m.component(name)
        if not isinstance(component, pyo.Var | pyo.Expression):
            if not objective:  # then nothing else speaks for it
                differing.append(name)
            continue
        pairs = zip(quantity.indices, np.ravel(getattr(arrays, name)).tolist(), strict=True)
        given = [(component[index], value) for index, value in pairs if index in component]
        other = [(each, x) for each, x in given if not _is_close(pyo.value(each, False), x)]
        if other and not (isinstance(component, pyo.Var) and _admits(m, other)):
            differing.append(name)
    return Agreement(objective, differing)


def _is_close(found: float | None, wanted: float) -> bool:
    return found is not None and abs(found - wanted) <= _TOLERANCE * max(abs(wanted), 1)


def _has_part(m: Any, score: Score) -> bool:
    """Whether a run of the objective's terms adds up to the built-in objective."""
    assert score.objective is not None
    terms = addends(objective_of(m).expr, inside_names=True)
    totals = np.cumsum([0, *(sign * (pyo.value(term, False) or 0) for sign, term in terms)])
    slack = _TOLERANCE * max(abs(score.objective), 1)
    ordered, wanted = np.sort(totals), totals + score.objective
    found = ordered.searchsorted(wanted + slack, "right") - ordered.searchsorted(wanted - slack)
    return bool((found > (abs(score.objective) <= slack)).any())  # an empty run does not count


def _admits(m: Any, values: list[tuple[Any, float]]) -> bool:
    """Whether variables that the objective leaves loose could as well take these values."""
    before, objective = [(var, var.value) for var, _ in values], pyo.value(objective_of(m))
    moved = {id(var) for var, _ in values}
    try:
        for var, value in values:
            var.set_value(value, skip_validation=True)
        rows = m.component_data_objects(pyo.Constraint, active=True)
        touched = (row for row in rows if not moved.isdisjoint(nodes_of([row.body])))
        return _is_close(pyo.value(objective_of(m)), objective) and all(map(_holds, touched))
    finally:
        for var, value in before:
            var.set_value(value, skip_validation=True)


def _holds(row: Any) -> bool:
    if (body := pyo.value(row.body, False)) is None:
        return False
    nearest = np.clip(body, -np.inf if row.lb is None else row.lb, row.ub)
    return _is_close(body, float(nearest))
