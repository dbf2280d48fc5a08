"""A model file as the one judge: fix the plan variables, and run the exact loop on the rest."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.repn import generate_standard_repn

from evplan.core import Plan, PlanValues, Score, Violation, excess
from evplan.edits.checks import checked_plan_variables
from evplan.edits.rule_compiler import rules_of
from evplan.models import Model, PlanSpace, Proof, Rules, Scorer, View
from evplan.models.space import objective_of
from evplan.solvers import Elastic, Milp
from evplan.solvers.cuts import add_cuts

_HURRIED = "Time was short for optimising the rest, so `check` may score the plan better."
_MOST_ROUNDS = 200
_PLANS_A_MODEL = 20  # plans that needed cuts, before their leftovers are cleared by a rebuild


class ModelScorer(Scorer):
    """The Scorer of a problem that has none of its own."""

    def __init__(self, model: Model, proof: Proof) -> None:
        super().__init__(model)
        self._file, self._proof = model.data._model, proof
        self.names = checked_plan_variables(self._file, model.built, model.plan_variables)
        self.space, self._objective = (
            PlanSpace.of(model.built, self.names),
            objective_of(model.built),
        )
        variables = [var for name in self.names for var in model.built.component(name).values()]
        least = [v.value if v.fixed else -np.inf if v.lb is None else v.lb for v in variables]
        self.least = np.array(least, dtype=float)
        self._split_rows(ComponentMap((var, i) for i, var in enumerate(variables)))
        self._milp: Milp | None = None
        self._uses = 0
        self._remaining: Callable[[], float] = lambda: math.inf
        self.warnings = [
            f"Plans are scored by {self._file.path}, with the plan fixed and the rest optimised."
        ]

    def set_deadline(self, remaining: Callable[[], float]) -> None:
        self._remaining = remaining

    def notes(self, plan: Plan | None, objective: float | None) -> list[str]:
        return list(dict.fromkeys(self.warnings))

    def _split_rows(self, columns: Any) -> None:
        """Rows over the plan alone are checked as a matrix. Only the others need a solver."""

        def linear(part: Any, expression: Any) -> Any:
            if not (terms := generate_standard_repn(expression, quadratic=False)).is_linear():
                name = part.parent_component().local_name
                raise self._file.fault(
                    name, f"{name} is not linear. Bound it with rows from cuts(m, data)."
                )
            return terms

        def plan_only(terms: Any) -> bool:
            return all(var in columns for var in terms.linear_vars)

        rows = self.model.built.component_data_objects(pyo.Constraint, active=True)
        with self._file.blamed("build()"):
            every = [(row, linear(row, row.body)) for row in rows]
            cost, own = (
                linear(self._objective, self._objective.expr),
                [r for r in every if plan_only(r[1])],
            )
            self.is_plain = len(own) == len(every) and plan_only(cost) and not self._proof.has_cuts
            """Whether the matrix is the whole model."""
            self.rules: Rules = rules_of(
                self.space, columns, own, cost if self.is_plain else generate_standard_repn(0)
            )

    def score(self, plan: Plan) -> Score:
        values = self.model.to_values(plan)
        vector = self.space.vector(values)
        given = [
            (name, index) for name, each in values.items() for index, value in each.items() if value
        ]
        outside = excess(vector, self.space.upper) + excess(self.least, vector)
        violations = [
            *(
                Violation(n, _text(i), float(values[n][i]))
                for n, i in given
                if (n, i) not in self.space.columns
            ),
            *(
                Violation(self.space.keys[c][0], _text(self.space.keys[c][1]), float(outside[c]))
                for c in np.flatnonzero(outside)
            ),
            *self.rules.violations(vector),
        ]
        if violations:
            return Score(violations=violations)
        if self.is_plain:
            objective: float | None = float(self.rules.cost @ vector + self.rules.fixed_cost)
        elif (objective := self._solved(values)) is None:
            unnamed = [Violation("model", "the plan", 1.0)]
            return Score(violations=self._faults(values) or unnamed)
        return Score(objective, {self._objective.local_name: objective or 0.0})

    def _solved(self, values: PlanValues) -> float | None:
        if self._milp is None or self._uses > _PLANS_A_MODEL:
            self._milp, self._uses = Milp(self.model.build()), 0
        milp, model, known = self._milp, self._milp.model, set[str]()
        fixed = {name: values.get(name, {}) for name in self.names}
        model.del_component("cut")
        model.cut = pyo.ConstraintList()
        for _ in range(_MOST_ROUNDS):
            outcome = milp.solve(seconds=self._seconds(), strict=True, fixed=fixed)
            if outcome.status not in ("optimal", "stopped"):
                outcome = milp.solve(seconds=self._seconds(), presolve=False, fixed=fixed)
            self.warnings += [_HURRIED] * (outcome.status == "stopped")
            if outcome.status in ("unbounded", "failed"):
                raise self._file.fault(
                    "build", "with a plan fixed, the model is unbounded. Bound its variables."
                )
            if outcome.solution is None:
                return None
            milp.load(outcome.solution)
            for name, given in fixed.items():  # a plan variable that no row uses has no column
                for index, var in model.component(name).items():
                    var.set_value(given.get(index, 0), skip_validation=True)
            if not add_cuts(model, self._proof, known):
                return float(pyo.value(objective_of(model)))
            self._uses += milp is self._milp
            milp = Milp(model)
        raise self._file.fault(
            "cuts", f"with a plan fixed, cuts() still gave new rows after {_MOST_ROUNDS} rounds."
        )

    def _seconds(self) -> float:
        return max(self._remaining() / 3, 0.5)

    def others(self, values: PlanValues) -> dict[str, float]:
        """The modeller's other variables, where they are not 0 under this plan."""
        if self.is_plain or self._solved(values) is None or self._milp is None:
            return {}
        return {
            var.name: var.value
            for var in self._milp.model.component_data_objects(pyo.Var)
            if abs(var.value or 0) > 1e-9
            and var.parent_component().name not in self.names
            and var.parent_block().local_name != "kkt"
        }

    def _faults(self, values: PlanValues) -> list[Violation]:
        """The rows that must give way. Equalities mostly define things, so they are blamed last."""
        fixed = {name: values.get(name, {}) for name in self.names}
        for equalities in (False, True):
            elastic = self._elastic
            outcome = elastic.milp.solve(
                seconds=min(self._seconds(), 60),
                fixed=fixed,
                zeros=[] if equalities else elastic.of_definitions,
            )
            if outcome.solution is not None:
                elastic.milp.load(outcome.solution)
                # With no row at fault in the model as built, it was a cut that the plan broke.
                return elastic.violations() or [Violation("cuts", "the plan", 1.0)]
        return []

    @cached_property
    def _elastic(self) -> Elastic:
        return Elastic.of_every_row(self.model.build())


def _text(index: Any) -> str:
    return ", ".join(map(str, index)) if isinstance(index, tuple) else str(index)


class WithOtherVariables(View):
    """The View of a problem that has none of its own: all the variables, listed by name."""

    def __init__(self, scorer: ModelScorer) -> None:
        super().__init__(scorer.model)
        self._scorer = scorer

    def tables(self, plan: Plan) -> dict[str, pd.DataFrame]:
        others = self._scorer.others(self.model.to_values(plan))
        rest = pd.DataFrame({"variable": list(others), "value": list(others.values())})
        return super().tables(plan) | ({"other-variables": rest} if others else {})
