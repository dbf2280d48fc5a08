"""From Pyomo rows over plan variables to a matrix."""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.repn import generate_standard_repn
from scipy import sparse

from evplan.core import InputError, ModelFile, suggest
from evplan.instances import Instance
from evplan.models import PlanSpace, Rules
from evplan.models.constraints import where_of

_WAY_FORWARD = "copy the whole formulation with `evplan init CASE DIR --model`, and edit that"


class _PlanOnly(pyo.ConcreteModel):
    """A model with the plan variables alone, which is quick to make at any size."""

    def __getattr__(self, name: str) -> Any:
        try:
            return super().__getattr__(name)  # decorators, such as @m.Constraint
        except AttributeError:
            if name.startswith("_"):
                raise
        known = [each.name for each in self.component_objects((pyo.Var, pyo.Set))]
        raise _Missing(
            f"m.{name} is not there for rules, which see only the plan. {suggest(name, known)} "
            f"To use other variables, {_WAY_FORWARD}."
        )


class _Missing(InputError, AttributeError):
    """Pyomo probes with `hasattr`, so this must be an AttributeError too."""


def compile_rules(file: ModelFile, space: PlanSpace, data: Instance) -> Rules:
    """Run the file's `rules` once."""
    m, columns, first = _PlanOnly(), ComponentMap(), 0
    for name, members in space.sets.items():
        m.add_component(name, pyo.Set(initialize=members))
    for name, indices in space.variables.items():
        real = {index: first + i for i, index in enumerate(indices) if index is not None}
        m.add_component(name, variable := pyo.Var(list(real), within=pyo.NonNegativeIntegers))
        columns.update(zip(variable.values(), real.values(), strict=True))
        first += len(indices)
    if rules := file.function("rules"):
        rules(m, data.model_copy(deep=True))

    def refuse(component: Any, fault: str) -> InputError:
        name = component if isinstance(component, str) else component.parent_component().local_name
        return InputError(f"{file.place(file.line_of(name))}: {name} {fault}.")

    for objective in m.component_objects(pyo.Objective):
        raise refuse(objective, "is an objective. In rules, add to the objective with m.extra_cost")
    for var in (var for var in columns if var.fixed or var.bounds != (0, None)):
        raise refuse(
            var, "is fixed or bounded directly. Write that as a constraint, so that it has a name"
        )

    def linear(component: Any, expression: Any) -> Any:
        terms = generate_standard_repn(expression, quadratic=False)
        if not terms.is_linear():
            raise refuse(
                component,
                f"is not linear. Linearise it; for the variables that takes, {_WAY_FORWARD}",
            )
        for var in (var for var in terms.linear_vars if var not in columns):
            raise refuse(
                component,
                f"uses {var.name}, which is not a plan variable. For that, {_WAY_FORWARD}",
            )
        if not np.isfinite([terms.constant, *terms.linear_coefs]).all():
            raise refuse(
                component, "has a coefficient that is NaN or infinite. Look for a blank cell"
            )
        return terms

    rows = [
        (row, linear(row, row.body))
        for row in m.component_data_objects(pyo.Constraint, active=True)
    ]
    with file.blamed("extra_cost"):
        cost = linear("extra_cost", getattr(m, "extra_cost", 0))
        return rules_of(space, columns, rows, cost)


def rules_of(space: PlanSpace, columns: Any, rows: list[tuple[Any, Any]], cost: Any) -> Rules:
    """`rows` pairs each constraint with its linear terms, and `columns` places the variables."""
    at = [columns[var] for _, terms in rows for var in terms.linear_vars]
    weights = [float(weight) for _, terms in rows for weight in terms.linear_coefs]
    starts = np.cumsum([0, *(len(terms.linear_vars) for _, terms in rows)])
    matrix = sparse.csr_array((weights, at, starts), (len(rows), len(space.upper)), dtype=float)
    limits = np.array([(row.lb, row.ub) for row, _ in rows], dtype=float).reshape(-1, 2)
    limits = np.where(np.isnan(limits), [-np.inf, np.inf], limits)
    low, high = limits.T - np.array([terms.constant for _, terms in rows], dtype=float)
    costs = np.zeros(len(space.upper))
    costs[[columns[var] for var in cost.linear_vars]] = cost.linear_coefs
    names = [(row.parent_component().name, where_of(row)) for row, _ in rows]
    return Rules(space, matrix, low, high, names, costs, float(cost.constant))


def add_rules(m: Any, rules: Rules) -> None:
    """Put the rules on a whole model, under `m.rules`, and the extra cost in its objective."""
    variables = {name: m.component(name) for name in rules.space.variables}

    def total(columns: Any, weights: Any) -> Any:
        keys = (rules.space.keys[column] for column in columns)
        terms = zip(weights.tolist(), keys, strict=True)
        # A plan variable that the model leaves out is one that is always 0.
        return sum(
            w * variables[name][index] for w, (name, index) in terms if index in variables[name]
        )

    m.rules = block = pyo.Block()
    block.zero = pyo.Var(bounds=(0, 0))  # keeps a row with no other variable a row
    by_name: dict[str, dict[str, Any]] = {}
    for i, (name, where) in enumerate(rules.names):
        span = slice(*rules.matrix.indptr[i : i + 2])
        body = total(rules.matrix.indices[span], rules.matrix.data[span]) + block.zero
        low, high = (float(x) if np.isfinite(x) else None for x in (rules.low[i], rules.high[i]))
        by_name.setdefault(name, {})[where] = (low, body, high)
    for name, rows in by_name.items():
        block.add_component(f"rule_{name}", pyo.Constraint(list(rows), rule=rows))
    priced = np.flatnonzero(rules.cost)
    for objective in m.component_data_objects(pyo.Objective, active=True):
        extra = total(priced, rules.cost[priced]) + rules.fixed_cost
        objective.expr = objective.expr + int(objective.sense) * extra
