"""A model file as the one judge: fix the plan variables, and run the exact loop on the rest."""

import math
import re
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core.expr import NegationExpression, SumExpression

from evplan import solvers
from evplan.core import Plan, PlanValues, Score, Violation, excess
from evplan.edits.rows import PlanRules, linear_terms, row_of, row_terms, terms_of
from evplan.models import Model, PlanSpace, Proof, Scorer, reductions_of
from evplan.models.space import objective_of
from evplan.solvers import Cuts, Elastic, Milp

_HURRIED = "Time was short for optimising the rest, so `check` may score the plan better."
_MOST_ROUNDS = 200
_PLANS_A_MODEL = 20  # plans that needed cuts, before their leftovers are cleared by a rebuild


class ModelScorer(Scorer):
    """The Scorer of a problem that has none of its own."""

    uses_model = True

    def __init__(self, model: Model, proof: Proof) -> None:
        super().__init__(model)
        self._file, self._proof, self.names = model.data._model, proof, model.plan_variables
        self.space = PlanSpace.of(model.built, self.names)
        self._split_rows()
        self._milp: Milp | None = None
        self._uses = 0
        self._best: tuple[float, PlanValues | None, dict[str, float]] = math.inf, None, {}
        """The best plan's cost, values and other variables, so that its report needs no solve."""
        self._remaining: Callable[[], float] = lambda: math.inf
        self.warnings = [
            f"Plans are scored by {self._file.path}, with the plan fixed and the rest optimised."
        ]

    def set_deadline(self, remaining: Callable[[], float]) -> None:
        self._remaining = remaining

    def notes(self, plan: Plan | None, objective: float | None) -> list[str]:
        return [*dict.fromkeys(self.warnings), *[_HURRIED] * self.hurried]

    def _split_rows(self) -> None:
        """Rows over the plan alone are checked as a matrix. Only the others need a solver."""
        m, self._objective = self.model.built, objective_of(self.model.built)
        variables = (var for name in self.names for var in m.component(name).values())
        columns = ComponentMap((var, column) for column, var in enumerate(variables))

        def of_plan(terms: Any) -> Any:
            return terms if all(var in columns for var in terms.linear_vars) else None

        file, cure = self._file, "Bound it with rows from cuts(m, data)."
        active = m.component_data_objects(pyo.Constraint, active=True)
        every = [(row, of_plan(row_terms(file, row, cure))) for row in active]
        rows = [row_of(row, terms, columns.get) for row, terms in every if terms is not None]
        cost = of_plan(linear_terms(file, self._objective.local_name, self._objective.expr, cure))
        self.is_plain = len(rows) == len(every) and cost is not None and not self._proof.has_cuts
        """Whether the matrix is the whole model."""
        priced = (terms_of(cost, columns.get), float(cost.constant)) if self.is_plain else ({}, 0.0)
        self.rules = PlanRules(self.space, rows, *priced)

    def score(self, plan: Plan) -> Score:
        values = self.model.to_values(plan)
        vector = self.space.vector(values)
        given = [
            (name, index) for name, each in values.items() for index, value in each.items() if value
        ]
        outside = excess(vector, self.space.upper) + excess(self.space.lower, vector)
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
            objective = float(self.rules.cost @ vector + self.rules.fixed_cost)
            return Score(objective, {self._objective.local_name: objective})
        if (m := self._solved(values)) is None:
            unnamed = [Violation("model", "the plan", 1.0)]
            return Score(violations=self._faults(values) or unnamed)
        objective = float(pyo.value(objective_of(m)))
        if (cost := int(self._objective.sense) * objective) < self._best[0]:
            self._best = cost, values, self._others_in(m)
        measures = {each.name: float(each()) for each in _named_parts(objective_of(m).expr)}
        return Score(objective, {self._objective.local_name: objective}, measures)

    def _solved(self, values: PlanValues) -> Any:
        """The model, with the plan and the best values of the rest loaded. None if it has none."""
        if self._milp is None or self._uses > _PLANS_A_MODEL:
            self._milp, self._uses = Milp(self.model.build()), 0
        milp, model = self._milp, self._milp.model
        fixed = {name: values.get(name, {}) for name in self.names}
        cuts = Cuts(model, self._proof)
        for _ in range(_MOST_ROUNDS):
            outcome = milp.solve(seconds=self._seconds(), strict=True, fixed=fixed)
            if outcome.status not in ("optimal", "stopped"):
                outcome = milp.solve(seconds=self._seconds(), presolve=False, fixed=fixed)
            self.hurried |= outcome.status == "stopped"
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
            if not self._followers_agree(model):
                return None
            if not cuts.add():
                return model
            self._uses += milp is self._milp
            milp = Milp(model)
        raise self._file.fault(
            "cuts", f"with a plan fixed, cuts() still gave new rows after {_MOST_ROUNDS} rounds."
        )

    def _followers_agree(self, model: Any) -> bool:
        """A follower off its optimum can only flatter a plan, so worse plans go unchecked."""
        cost = int(self._objective.sense) * pyo.value(objective_of(model))
        if cost > self._best[0] or not reductions_of(model):
            return True
        return solvers.settle_followers(model, self.names, self._seconds())

    def _seconds(self) -> float:
        return max(self._remaining() / 3, 0.5)

    def others(self, values: PlanValues) -> dict[str, float]:
        """The modeller's other variables, where they are not 0 under this plan."""
        if values == self._best[1]:
            return self._best[2]
        m = None if self.is_plain else self._solved(values)
        return {} if m is None else self._others_in(m)

    def _others_in(self, m: Any) -> dict[str, float]:
        return {
            var.name: var.value
            for var in m.component_data_objects(pyo.Var)
            if abs(var.value or 0) > 1e-9
            and var.parent_component().name not in self.names
            and not re.search(r"\b(kkt|evplan_logic|evplan_cuts)\b", var.name)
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


def _named_parts(expression: Any) -> Iterator[Any]:
    """The named expressions that an objective adds up, such as its cost terms."""
    if isinstance(expression, pyo.Expression):
        yield expression
    elif isinstance(expression, SumExpression | NegationExpression):
        for each in expression.args:
            yield from _named_parts(each)


def _text(index: Any) -> str:
    return ", ".join(map(str, index)) if isinstance(index, tuple) else str(index)
