"""A problem whose model file has `build`: an edited formulation, or a wholly new problem."""

import inspect
import re
from collections.abc import Callable
from functools import cached_property
from importlib import import_module
from typing import Any

import pyomo.environ as pyo

from evplan.core import InputError, ModelFile, Plan, PlanValues
from evplan.edits import ModelScorer
from evplan.edits.checks import (
    checked_model,
    checked_plan_variables,
    ensure_understood,
    extra_cost_of,
    no_row_replaced,
    run_rules,
)
from evplan.edits.genes import GenericSearch
from evplan.edits.logic import linearise
from evplan.edits.slips import is_read
from evplan.edits.views import ModelView
from evplan.instances import Instance
from evplan.models import Model, Problem
from evplan.models.parts import SolverAlone
from evplan.solvers import ensure_buildable

_SHOWN = (
    "The tables and the figure show this plan by the built-in formulas and the instance's values. "
    "The table other-variables has the edited model's own."
)


class FileModel(Model):
    """The file's formulation. An edit of a built-in problem keeps that problem's form of plan."""

    def __init__(self, file: ModelFile, data: Instance, original: Model | None) -> None:
        self.data, self._file, self._original = data, file, original
        listed = file.get("PLAN") or ()
        listed = (listed,) if isinstance(listed, str) else tuple(listed)
        wanted = original.plan_variables if original else listed
        if listed and set(listed) != set(wanted):
            fault = (
                f"the plan of {data.problem} is {' and '.join(wanted)}, so PLAN cannot change it."
            )
            raise file.fault("PLAN", f"{fault} Remove PLAN, or give the problem a name of its own.")
        self.forms = original.forms if original else ()
        self.plan_variables = checked_plan_variables(file, self.built, wanted)

    def function(self, name: str) -> Callable[..., Any] | None:
        if name == "approximations" and self._file.get("rules"):  # they would lack the rules
            return None
        return self._file.function(name)

    def build(self, form: str | None = None) -> Any:
        """The file gets its own copy of the data, so that nothing it does reaches a result."""
        file, build, data = self._file, self.function("build"), self.data.model_copy(deep=True)
        assert build is not None
        with no_row_replaced(self._built_in_names):
            m = checked_model(file, build(data, *[form] * bool(form)))
        self.notes = run_rules(file, m, data, self._built_in_names)  # which see the whole model
        ensure_understood(file, m)
        if file.get("rules") or not is_read(file, "extra_cost"):  # or the objective has it already
            for objective in m.component_data_objects(pyo.Objective, active=True):
                if objective.local_name != "extra_cost" and "extra_cost" in vars(m):
                    objective.expr = objective.expr + int(objective.sense) * extra_cost_of(file, m)
        linearise(file, m)
        return m

    @cached_property
    def _built_in_names(self) -> set[str]:
        """A file may replace a constraint of the built-in formulation on purpose."""
        text = (
            inspect.getsource(import_module(self._original.formulation)) if self._original else ""
        )
        return set(re.findall(r"(?:def |m\.)(\w+)", text))

    def to_plan(self, values: PlanValues) -> Plan:
        return (self._original or self.space).to_plan(values)

    def to_values(self, plan: Plan) -> PlanValues:
        return (self._original or self.space).to_values(plan)


def with_checks(file: ModelFile, model: Model) -> Model:
    """A Model of the file's own, whose every Pyomo model is checked and made linear."""
    build = model.build

    def checked(form: str | None = None) -> Any:
        with no_row_replaced(()):
            m = checked_model(file, build(form))
        ensure_understood(file, m)
        if "extra_cost" in vars(m) and not is_read(file, "extra_cost"):
            raise file.fault(
                "extra_cost", "extra_cost is for rules. Here, put it in the objective."
            )
        linearise(file, m)
        checked_plan_variables(file, m, model.plan_variables)
        return m

    if not getattr(model, "plan_variables", ()):
        raise file.fault("PARTS", f"{type(model).__name__} must name its plan_variables.")
    vars(model)["build"] = checked
    return model


def from_formulation(file: ModelFile, data: Instance, original: Problem | None) -> Problem:
    """The file is the one judge. `original` is the built-in problem that it edits, if any."""
    given = original.model.optional_inputs() if original and file.source.strip() else []
    unnamed = ", ".join(name for name in given if not re.search(rf"\b{name}\b", file.source))
    if original and original.model.formulation.rpartition(".")[0] in file.source:  # a copy of ours
        ensure_buildable(original, "Write your edit as rules(m, data), which work at any size.")
        if unnamed:
            raise InputError(
                f"{file.path}: this copy of the formulation does not read {unnamed}. Make your "
                "edits in a new copy, from evplan init --model, or leave that out of the instance."
            )
    model = FileModel(file, data, original.model if original else None)
    proof = SolverAlone(model)
    scorer = ModelScorer(model, proof)
    scorer.warnings += [_SHOWN] * bool(original) + model.notes
    scorer.warnings += [f"{file.path} does not name {unnamed}."] * bool(unnamed)
    search = GenericSearch(scorer, scorer, original)
    return Problem(model, scorer, search, proof, ModelView(scorer, original))
