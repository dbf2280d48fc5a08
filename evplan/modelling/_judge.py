"""A model file as the one judge: fix the plan variables, and run the exact loop on the rest."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.repn import generate_standard_repn

from evplan._errors import InputError
from evplan.instances._model_file import ModelFile
from evplan.modelling._compile import rules_of
from evplan.models._plan import PlanValues
from evplan.models._problem import Formulation
from evplan.models._rules import PlanSpace, Rules
from evplan.models._score import Score, Violation, excess
from evplan.solvers._elastic import Elastic
from evplan.solvers._highs import Milp

_MOST_ROUNDS = 200
_PLANS_A_MODEL = 20  # plans that needed cuts, before their leftovers are cleared by a rebuild


class Judge:
    def __init__(
        self, file: ModelFile, formulation: Formulation, data: Any, plan: tuple[str, ...]
    ) -> None:
        self._file, self._formulation, self._data = file, formulation, data
        self.model = formulation.build(data)
        self.objective = self._checked_objective()
        self.names = self._plan_variables(plan)
        variables = [var for name in self.names for var in self.model.component(name).values()]
        self.least = np.array([-np.inf if v.lb is None else v.lb for v in variables], dtype=float)
        upper = np.array([np.inf if v.ub is None else v.ub for v in variables], dtype=float)
        for i in (i for i, var in enumerate(variables) if var.fixed):
            self.least[i] = upper[i] = variables[i].value
        self.space = PlanSpace(
            {name: list(self.model.component(name)) for name in self.names}, upper
        )
        self._split_rows(ComponentMap((var, i) for i, var in enumerate(variables)))
        self._milp: Milp | None = None
        self._uses = 0
        self.remaining: Callable[[], float] = lambda: math.inf
        self.hurried = False
        """Whether a plan has had to be scored by a completion that was not proven the best."""

    def _fault(self, name: str, fault: str) -> InputError:
        return InputError(f"{self._file.place(self._file.line_of(name))}: {fault}")

    def _checked_objective(self) -> Any:
        if not isinstance(self.model, pyo.ConcreteModel):
            raise self._fault("build", "build(data) must return a pyomo ConcreteModel.")
        objectives = list(self.model.component_data_objects(pyo.Objective, active=True))
        if len(objectives) != 1:
            raise self._fault(
                "build", f"the model needs one active objective, and has {len(objectives)}."
            )
        for each in self.model.component_objects(pyo.SOSConstraint, active=True):
            raise self._fault(each.local_name, "HiGHS has no SOS rows. Write it with binaries.")
        for block in self.model.block_data_objects():
            if (reduction := getattr(block, "_reduction", None)) is None:
                continue
            if edited := reduction._edited():
                raise self._fault("reduce_follower", edited)
            if reduction.open_pairs:
                raise self._fault(
                    "reduce_follower",
                    "some multipliers have no bounds, so the model is only a relaxation. "
                    "Give multiplier_bounds, or solve it in Python with evplan.solve_bilevel.",
                )
        return objectives[0]

    def _plan_variables(self, plan: tuple[str, ...]) -> tuple[str, ...]:
        whole = [
            var.name
            for var in self.model.component_objects(pyo.Var, descend_into=False)
            if len(var) and all(each.is_integer() for each in var.values())
        ]
        for name in (name for name in plan if name not in whole):
            raise self._fault(name, f"the plan needs an integer or binary variable m.{name}.")
        if not whole:
            raise self._fault("build", "the model has no integer variable to make a plan of.")
        return plan or tuple(whole)

    def _split_rows(self, columns: Any) -> None:
        """Rows over the plan alone are checked as a matrix. Only the others need a solver."""

        def linear(part: Any, expression: Any) -> Any:
            if not (terms := generate_standard_repn(expression, quadratic=False)).is_linear():
                name = part.parent_component().local_name
                raise self._fault(
                    name, f"{name} is not linear. Bound it with rows from cuts(m, data)."
                )
            return terms

        def plan_only(terms: Any) -> bool:
            return all(var in columns for var in terms.linear_vars)

        rows = self.model.component_data_objects(pyo.Constraint, active=True)
        with self._file.blamed("build()"):
            every = [(row, linear(row, row.body)) for row in rows]
            cost, own = (
                linear(self.objective, self.objective.expr),
                [r for r in every if plan_only(r[1])],
            )
            self.is_plain = (
                len(own) == len(every) and plan_only(cost) and not self._formulation.cuts
            )
            """Whether the matrix is the whole model."""
            self.rules: Rules = rules_of(
                self.space, columns, own, cost if self.is_plain else generate_standard_repn(0)
            )

    def score(self, values: PlanValues) -> Score:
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
        return Score(objective, {self.objective.local_name: objective or 0.0})

    def _solved(self, values: PlanValues) -> float | None:
        if self._milp is None or self._uses > _PLANS_A_MODEL:
            self._milp, self._uses = Milp(self._formulation.build(self._data)), 0
        milp, model, known = self._milp, self._milp.model, set[str]()
        fixed = {name: values.get(name, {}) for name in self.names}
        model.del_component("cut")
        model.cut = pyo.ConstraintList()
        for _ in range(_MOST_ROUNDS):
            outcome = milp.solve(seconds=self._seconds(), strict=True, fixed=fixed)
            if outcome.status not in ("optimal", "stopped"):
                outcome = milp.solve(seconds=self._seconds(), presolve=False, fixed=fixed)
            self.hurried |= outcome.status == "stopped"
            if outcome.status in ("unbounded", "failed"):
                raise self._fault(
                    "build", "with a plan fixed, the model is unbounded. Bound its variables."
                )
            if outcome.solution is None:
                return None
            milp.load(outcome.solution)
            for name, given in fixed.items():  # a plan variable that no row uses has no column
                for index, var in model.component(name).items():
                    var.set_value(given.get(index, 0), skip_validation=True)
            if not self._formulation.add_cuts(model, self._data, known):
                return float(
                    pyo.value(next(model.component_data_objects(pyo.Objective, active=True)))
                )
            self._uses += milp is self._milp
            milp = Milp(model)
        raise self._fault(
            "cuts", f"with a plan fixed, cuts() still gave new rows after {_MOST_ROUNDS} rounds."
        )

    def _seconds(self) -> float:
        return max(self.remaining() / 3, 0.5)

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
        return Elastic.of_every_row(self._formulation.build(self._data))


def _text(index: Any) -> str:
    return ", ".join(map(str, index)) if isinstance(index, tuple) else str(index)
