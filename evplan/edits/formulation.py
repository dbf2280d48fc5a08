"""A problem whose model file has `build`: an edited formulation, or a wholly new problem."""

from collections.abc import Callable
from typing import Any

import pyomo.environ as pyo

from evplan.core import ModelFile, Plan, PlanValues
from evplan.edits import ModelScorer
from evplan.edits.checks import checked_plan_variables
from evplan.edits.genes import GenericSearch
from evplan.edits.model_scorer import WithOtherVariables
from evplan.instances import Instance
from evplan.models import Model, Problem
from evplan.models.parts import SolverAlone
from evplan.solvers import ensure_buildable


class FileModel(Model):
    """The file's formulation. An edit of a built-in problem keeps that problem's form of plan."""

    def __init__(self, file: ModelFile, data: Instance, original: Model | None) -> None:
        self.data, self._file, self._original = data, file, original
        listed = file.get("PLAN") or ()
        listed = (listed,) if isinstance(listed, str) else tuple(listed)
        self.forms = original.forms if original else ()
        wanted = original.plan_variables if original else listed
        self.plan_variables = checked_plan_variables(file, self.built, wanted)

    def function(self, name: str) -> Callable[..., Any] | None:
        if name == "approximations" and self._file.get("rules"):  # they would lack the rules
            return None
        return self._file.function(name)

    def build(self, form: str | None = None) -> Any:
        """The file gets its own copy of the data, so that nothing it does reaches a result."""
        build, rules, data = (
            *map(self.function, ("build", "rules")),
            self.data.model_copy(deep=True),
        )
        assert build is not None
        m = build(data, *[form] * bool(form))
        if rules and isinstance(m, pyo.ConcreteModel):  # here rules see the whole model
            rules(m, data)
            with self._file.blamed("extra_cost"):
                for objective in m.component_data_objects(pyo.Objective, active=True):
                    objective.expr += int(objective.sense) * getattr(m, "extra_cost", 0)
        return m

    def to_plan(self, values: PlanValues) -> Plan:
        return (self._original or self.space).to_plan(values)

    def to_values(self, plan: Plan) -> PlanValues:
        return (self._original or self.space).to_values(plan)


def from_formulation(file: ModelFile, data: Instance, original: Problem | None) -> Problem:
    """The file is the one judge. `original` is the built-in problem that it edits, if any."""
    if original and original.model.formulation.rpartition(".")[0] in file.source:  # a copy of ours
        ensure_buildable(original)
    model = FileModel(file, data, original.model if original else None)
    proof = SolverAlone(model)
    scorer = ModelScorer(model, proof)
    view = WithOtherVariables(scorer)
    view.question = original.view.question if original else f"The best plan for {data.problem}"
    return Problem(model, scorer, GenericSearch(scorer, scorer, original), proof, view)
