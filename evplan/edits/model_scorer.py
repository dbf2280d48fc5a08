"""A model as the one judge: it takes the plan, and its other variables take their best values."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.environ as pyo

from evplan import solvers
from evplan.algebra.components import (
    index_parts,
    members_of,
    objective_of,
    relaxation_of,
    role_of,
    true_objective,
)
from evplan.algebra.expressions import addends
from evplan.algebra.lp import Unbounded
from evplan.algebra.patterns import Patterns
from evplan.algebra.program import Program
from evplan.algebra.structure import LinearRest
from evplan.core import (
    ROUNDING,
    Floats,
    Plan,
    PlanValues,
    Score,
    SolverError,
    Violation,
    excess,
    whole_bounds,
)
from evplan.core.errors import NoSolver, UnboundedModel
from evplan.edits.rows import PlanRules, RuleRow, program_of
from evplan.models import Model, PlanSpace, Proof, Scorer, reductions_of
from evplan.solvers import Cuts, Elastic, Milp
from evplan.solvers.cuts import EndlessCuts

_TIMED_OUT = "Time was short for optimising the rest, so `check` may score the plan better."
_MOST_ROUNDS = 200
_MANY_VARIABLES = 1000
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
        self.warnings: list[str] = []
        if not self._file.is_an_instance:
            how = "with the plan fixed and the rest optimised"
            self.warnings.append(f"Plans are scored by {self._file.path}, {how}.")

    def set_deadline(self, remaining: Callable[[], float]) -> None:
        self._remaining = remaining

    def remaining(self) -> float:
        """The seconds that the run has left."""
        return self._remaining()

    def notes(self, plan: Plan | None, objective: float | None) -> list[str]:
        notes = list(dict.fromkeys([*self.warnings, *self.program.failed_calls()]))
        return [*notes, _TIMED_OUT] if self.timed_out else notes

    def _split_rows(self) -> None:
        """Rows over the plan alone are checked as a matrix. Only the others may need a solver."""
        m, self._objective = self.model.built, objective_of(self.model.built)
        self.program = program = program_of(self._file, m)
        self._ensure_own(m, list(program.variables.values()))
        plan = (var for name in self.names for var in members_of(m, name).values())
        position = {id(var): at for at, var in enumerate(plan)}
        self.places = {
            c: position[id(v)] for c, v in program.variables.items() if id(v) in position
        }
        """The position in the plan space of each of the program's columns that has one."""
        linear = [
            r for r, row in enumerate(program.rows) if row.weights.keys() <= self.places.keys()
        ]
        self._rest = [column for column in program.variables if column not in self.places]
        self.is_whole_program = (
            not (self._proof.has_cuts or reductions_of(m))
            and program.nonlinear_variables <= self.places.keys()
        )
        """Whether the program says all, and what is not in the plan is linear."""
        self.is_plain = self.is_whole_program and program.is_linear and not self._rest
        """Whether the matrix is the whole model."""
        if not program.is_linear:  # whose continuous rows are held to a solver's tolerance
            linear = [r for r in linear if all(program.is_discrete[list(program.rows[r].weights)])]
        weights, constant = program.objective if self.is_plain else ({}, 0.0)
        rows = [RuleRow.of(program, row, self.places) for row in linear]
        cost = {self.places[column]: weight for column, weight in weights.items()}
        self.rules = PlanRules(self.space, rows, cost, constant)

    @property
    def is_computed(self) -> bool:
        """Whether this is a nonlinear model whose plans are scored by its expression graph."""
        return self.is_whole_program and not self.program.is_linear

    @cached_property
    def patterns(self) -> Patterns:
        return Patterns(self.program)

    def plan_of(self, variables: Floats) -> Plan:
        """The plan that has these values of the program's variables. Any others rest near 0."""
        vector, in_plan = self.resting.copy(), np.isin(self.program.columns, list(self.places))
        vector[list(self.places.values())] = variables[in_plan]
        return self.model.to_plan(self.space.values(vector))

    def variables_of(self, plan: Plan) -> Floats:
        """The reverse of `plan_of`, where the rest is linear and takes its best values."""
        vector = self.space.vector(self.model.to_values(plan))
        return self._computed(vector)[self.program.columns, 0]

    @cached_property
    def ranges(self) -> Floats:
        """[2, position]: the least and the greatest value of each variable of the plan."""
        space = self.space
        lower, upper, whole = np.broadcast_arrays(space.lower, space.upper, space.whole)
        return np.where(whole, whole_bounds(lower, upper), (lower, upper))

    @cached_property
    def resting(self) -> Floats:
        return np.clip(0, *self.ranges)

    @property
    def is_slow(self) -> bool:
        """Whether a search should not ask for the score of every plan that improves."""
        return not self.is_plain or len(self.space.keys) > _MANY_VARIABLES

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
        if self.is_computed:
            return self._verdict(self.program, self._computed(vector))
        if (m := self._solved(values)) is None:
            unnamed = [Violation("model", "the plan", 1.0)]
            return Score(violations=self._faults(values) or unnamed)
        if relaxation := relaxation_of(m):  # the true rows and objective have the last word
            score = self._verdict(relaxation.program, relaxation.program.loaded())
            if score.objective is None or not score.valid:
                return score
            objective = score.objective
        else:
            objective = float(pyo.value(objective_of(m)))
        cost = int(self._objective.sense) * objective
        if self._best is None or cost < self._best.cost:
            point = [(var, var.value) for var in m.component_data_objects(pyo.Var)]
            self._best = _Best(cost, values, m, point)
        return Score(objective, {self._objective.local_name: objective}, _named_terms(m))

    def _verdict(self, program: Program, values: Floats) -> Score:
        if violations := program.violations(values):
            return Score(violations=violations)
        objective = float(program.objectives(values)[0])
        return Score(objective, {self._objective.local_name: objective})

    def _computed(self, vector: Floats) -> Floats:
        """The value of each of the program's columns under a plan."""
        given = vector[list(self.places.values())][:, None]
        values = self.program.evaluator.values(list(self.places), given)
        with self.refusing_the_unbounded():
            self._linear_rest.complete(values)
        return values

    @cached_property
    def _linear_rest(self) -> LinearRest:
        return LinearRest(self.program, self._rest)

    @contextmanager
    def refusing_the_unbounded(self) -> Iterator[None]:
        try:
            yield
        except Unbounded:
            raise self._unbounded() from None

    def _unbounded(self) -> UnboundedModel:
        fault = "with a plan fixed, the model is unbounded. Bound its variables."
        return UnboundedModel(str(self._file.fault("build", fault)))

    def assessment(self, plan: Plan) -> dict[str, float]:
        return _named_terms(self.solution(self.model.to_values(plan))) if self.is_computed else {}

    def rounding(self, vectors: Floats) -> Floats | float:
        """By row, the error to forgive in a plan's continuous values, as a solver rounds them."""
        if np.all(self.space.whole):
            return 0.0
        return ROUNDING * np.abs(vectors * ~np.asarray(self.space.whole)) @ abs(self.rules.matrix).T

    def solution(self, values: PlanValues) -> Any:
        """A model that holds the plan and the best values of the rest. None if it has none."""
        if self.is_plain:
            return self._with_plan(self.model.built, values)
        if self.is_computed:
            found = self._computed(self.space.vector(values))[self._rest, 0]
            for column, value in zip(self._rest, found.tolist(), strict=True):
                self.program.variables[column].set_value(value, skip_validation=True)
            return self._with_plan(self.model.built, values)
        if self._best is None or values != self._best.values:
            return self._solved(values)
        for var, value in self._best.point:
            var.set_value(value, skip_validation=True)
        return self._best.model

    def _with_plan(self, m: Any, values: PlanValues) -> Any:
        for name in self.names:
            given = values.get(name, {})
            for index, var in members_of(m, name).items():
                if not var.fixed:
                    var.set_value(given.get(index, 0), skip_validation=True)
        return m

    def _solved(self, values: PlanValues) -> Any:
        """The model, with the plan and the best values of the rest loaded. None if it has none."""
        if self._milp is None or self._uses > _PLANS_A_MODEL:
            try:
                self._milp, self._uses = Milp(self.model.build(), solver=self._solver), 0
            except NoSolver as why:
                cure = (
                    "Put the variables that it depends on in PLAN, or write it in rules(m, data)."
                )
                raise self._file.fault("build", f"{why} {cure}") from None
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
            raise self._unbounded()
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


def _named_terms(m: Any) -> dict[str, float]:
    """The values of the named expressions that the objective adds up."""
    found = {}
    for _, term in addends(true_objective(m), inside_names=False):
        if isinstance(term, pyo.Expression):
            with suppress(ArithmeticError, ValueError):  # Pyomo takes both branches of an Expr_if
                found[term.name] = float(term())
    return found


def _text(index: Any) -> str:
    return "the plan" if index is None else ", ".join(map(str, index_parts(index)))
