"""A model file as the one judge: fix the plan variables, and run the exact loop on the rest."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap

from evplan import solvers
from evplan.algebra.components import members_of, objective_of, role_of
from evplan.algebra.expressions import addends
from evplan.algebra.rows import Terms
from evplan.core import ROUNDING, Floats, Plan, PlanValues, Score, SolverError, Violation, excess
from evplan.edits.rows import LinearReader, PlanRules, RuleRow, weights_of
from evplan.models import Model, PlanSpace, Proof, Scorer, reductions_of
from evplan.solvers import Cuts, Elastic, Milp
from evplan.solvers.cuts import EndlessCuts

_TIMED_OUT = "Time was short for optimising the rest, so `check` may score the plan better."
_MOST_ROUNDS = 200
_PLANS_A_MODEL = 20  # plans that needed cuts, before their leftovers are cleared by a rebuild


@dataclass(frozen=True)
class _Best:
    """The best plan, with the values of its model's variables, so that a report needs no solve."""

    cost: float
    values: PlanValues
    model: Any
    point: list[tuple[Any, float]]


class ModelScorer(Scorer):
    """The Scorer of a problem that has none of its own."""

    uses_model = True

    def __init__(self, model: Model, proof: Proof, solver: str = "highs") -> None:
        super().__init__(model)
        self._solver = solver
        self._file, self._proof, self.names = model.data._model, proof, model.plan_variables
        self.space = PlanSpace.of(model.built, self.names)
        self._split_rows()
        self._milp: Milp | None = None
        self._uses = 0
        self._best: _Best | None = None
        self._remaining: Callable[[], float] = lambda: math.inf
        self.warnings = [
            f"Plans are scored by {self._file.path}, with the plan fixed and the rest optimised."
        ]

    def set_deadline(self, remaining: Callable[[], float]) -> None:
        self._remaining = remaining

    def notes(self, plan: Plan | None, objective: float | None) -> list[str]:
        notes = list(dict.fromkeys(self.warnings))
        return [*notes, _TIMED_OUT] if self.timed_out else notes

    def _split_rows(self) -> None:
        """Rows over the plan alone are checked as a matrix. Only the others need a solver."""
        m, self._objective = self.model.built, objective_of(self.model.built)
        variables = (var for name in self.names for var in members_of(m, name).values())
        columns = ComponentMap((var, column) for column, var in enumerate(variables))

        def is_of_plan(terms: Terms) -> bool:
            variables = [var for _, var in terms.linear]
            self._ensure_own(m, variables)
            return all(var in columns for var in variables)

        reader = LinearReader(self._file, "Bound it with rows from cuts(m, data).")
        every = list(m.component_data_objects(pyo.Constraint, active=True))
        read = ((each, reader.row(each)) for each in every)
        rows = [RuleRow.of(each, row, columns.get) for each, row in read if is_of_plan(row.body)]
        cost = reader.terms(self._objective.local_name, self._objective.expr)
        self.is_plain = is_of_plan(cost) and len(rows) == len(every) and not self._proof.has_cuts
        """Whether the matrix is the whole model."""
        priced = (weights_of(cost, columns.get), cost.constant) if self.is_plain else ({}, 0.0)
        self.rules = PlanRules(self.space, rows, *priced)

    def _ensure_own(self, m: Any, variables: list[Any]) -> None:
        for var in variables:
            if isinstance(home := var.model(), pyo.ConcreteModel) and home is not m:
                name = var.parent_component().local_name
                fault = f"{var.name} belongs to another model. Use the variables of m alone."
                raise self._file.fault(name, fault)

    def score(self, plan: Plan) -> Score:
        values = self.model.to_values(plan)
        vector = self.space.vector(values)
        given = [
            (name, index) for name, each in values.items() for index, value in each.items() if value
        ]
        outside = excess(vector, self.space.upper) + excess(self.space.lower, vector)
        outside += np.abs(vector - vector.round()) * self.space.whole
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
            *self.rules.violations(vector, self.rounding(vector)),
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
        cost = int(self._objective.sense) * objective
        if self._best is None or cost < self._best.cost:
            point = [(var, var.value) for var in m.component_data_objects(pyo.Var)]
            self._best = _Best(cost, values, m, point)
        parts = (each for _, each in addends(objective_of(m).expr, inside_names=False))
        measures = {each.name: float(each()) for each in parts if isinstance(each, pyo.Expression)}
        return Score(objective, {self._objective.local_name: objective}, measures)

    def rounding(self, vectors: Floats) -> Floats | float:
        """By row, the error to forgive in a plan's continuous values, as a solver rounds them."""
        if np.all(self.space.whole):
            return 0.0
        return ROUNDING * np.abs(vectors * ~np.asarray(self.space.whole)) @ abs(self.rules.matrix).T

    def solution(self, values: PlanValues) -> Any:
        """A model that holds the plan and the best values of the rest. None if it has none."""
        if self.is_plain:
            return self._with_plan(self.model.build(), values)
        if self._best is None or values != self._best.values:
            return self._solved(values)
        for var, value in self._best.point:
            var.set_value(value, skip_validation=True)
        return self._best.model

    def _with_plan(self, m: Any, values: PlanValues) -> Any:
        for name in self.names:
            given = values.get(name, {})
            for index, var in members_of(m, name).items():
                var.set_value(given.get(index, 0), skip_validation=True)
        return m

    def _solved(self, values: PlanValues) -> Any:
        """The model, with the plan and the best values of the rest loaded. None if it has none."""
        if self._milp is None or self._uses > _PLANS_A_MODEL:
            self._milp, self._uses = Milp(self.model.build(), solver=self._solver), 0
        model = self._milp.model
        rounds = Cuts(model, self._proof).rounds(self._milp, _MOST_ROUNDS)
        try:
            for done, milp in enumerate(rounds):
                if done == 1:
                    self._uses += 1
                if not self._solve_rest(milp, values):
                    return None
        except EndlessCuts:
            fault = f"with a plan fixed, cuts() still gave new rows after {_MOST_ROUNDS} rounds."
            raise self._file.fault("cuts", fault) from None
        return model

    def _solve_rest(self, milp: Milp, values: PlanValues) -> bool:
        """Load the plan and the best values of the rest. False if the rest has no valid values."""
        model, fixed = milp.model, {name: values.get(name, {}) for name in self.names}
        outcome = milp.solve(seconds=self._seconds(), strict=True, fixed=fixed)
        if outcome.status not in ("optimal", "stopped"):
            outcome = milp.solve(seconds=self._seconds(), presolve=False, fixed=fixed)
        self.timed_out |= outcome.status == "stopped"
        if outcome.status == "failed":
            raise SolverError(f"The solver, {self._solver}, failed as it scored a plan.")
        if outcome.status == "unbounded":
            raise self._file.fault(
                "build", "with a plan fixed, the model is unbounded. Bound its variables."
            )
        if outcome.solution is None:
            return False
        milp.load(outcome.solution)
        self._with_plan(model, values)  # a plan variable that no row uses has no column
        if not reductions_of(model):
            return True
        return solvers.settle_followers(model, self.names, self._seconds())

    def _seconds(self) -> float:
        return max(self._remaining() / 3, 0.5)

    def others(self, values: PlanValues) -> dict[str, float]:
        """The modeller's other variables, where they are not 0 under this plan."""
        if self.is_plain or (m := self.solution(values)) is None:
            return {}
        plan = {id(var) for name in self.names for var in members_of(m, name).values()}
        return {
            var.name: var.value
            for var in m.component_data_objects(pyo.Var)
            if abs(var.value or 0) > 1e-9 and id(var) not in plan and not role_of(var)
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
        return Elastic.of_every_row(self.model.build(), self._solver)


def _text(index: Any) -> str:
    return ", ".join(map(str, index)) if isinstance(index, tuple) else str(index)
