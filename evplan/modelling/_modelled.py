"""A problem whose model file has `build`: an edited formulation, or a wholly new problem."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar

import pandas as pd
import pyomo.environ as pyo

from evplan._errors import InputError, suggest
from evplan.instances._model_file import ModelFile
from evplan.instances._schema import Instance, Strict, Whole
from evplan.instances._validation import validated
from evplan.modelling._genes import Borrowed, VariableGenes
from evplan.modelling._judge import Judge
from evplan.models._encoding import Encoding
from evplan.models._plan import Plan, PlanValues, field_of_plan
from evplan.models._problem import Formulation, Lever, Problem
from evplan.models._rules import PlanSpace, Rules
from evplan.models._score import Score
from evplan.solvers._auto import ensure_buildable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_BARS = 40


class _Values(Strict):
    variables: dict[str, dict[str, Whole]]


class Modelled(Problem):
    """Of a built-in problem it keeps the plan's layout and the decoder, and nothing that scores."""

    # Only the registry of built-in problems reads these.
    schema: ClassVar[type[Instance]] = Instance
    formulation_module: ClassVar[str] = ""
    plan_tables: ClassVar[tuple[str, ...]] = ()
    demo: ClassVar[tuple[str, str]] = ("", "")

    def __init__(self, data: Instance, file: ModelFile, known: Problem | None) -> None:
        self.data, self._file, self._known = data, file, known
        if known and known.formulation_module.rpartition(".")[0] in file.source:  # a copy of ours
            ensure_buildable(known)
        self._formulation, listed = _formulation_of(file), file.get("PLAN") or ()
        plan = (
            known.plan_variables
            if known
            else (listed,)
            if isinstance(listed, str)
            else tuple(listed)
        )
        self._judge = Judge(file, self._formulation, data, plan)
        self._borrowed = False
        self.plan_variables = self._judge.names
        self.sense = "min" if self._judge.objective.is_minimizing() else "max"
        self.objective_name = "objective"
        self.question = known.question if known else f"The best plan for {data.problem}"
        self.encodings, self.forms = (
            ((*known.encodings, "variables"), known.forms) if known else ((), ())
        )
        self.search_modules = known.search_modules if known else ()

    @staticmethod
    def generate(size: int | None, seed: int) -> tuple[dict[str, Any], str]:
        raise InputError("A model file has no generator.")

    def formulation(self) -> Formulation:
        return self._formulation

    def score(self, plan: Plan) -> Score:
        return self._judge.score(self.to_values(plan))

    def keep_time(self, remaining: Callable[[], float]) -> None:
        self._judge.remaining = remaining

    def notes(self, plan: Plan | None, objective: float | None) -> list[str]:
        notes = [
            f"Plans are scored by {self._file.path}, with the plan fixed and the rest optimised."
        ]
        if self._judge.hurried:
            notes.append(
                "Time was short for optimising the rest, so `check` may score the plan better."
            )
        if self._borrowed:
            notes.append(
                "The search used the built-in decoder, which cannot reach a plan that only a "
                "looser model allows. The parameter encoding=variables can, and so can the method "
                "exact."
            )
        return notes

    def quick_bound(self) -> None:
        return None

    def obstacle(self) -> None:
        return None

    def levers(self) -> list[Lever]:
        return []

    def model_size(self) -> int:
        return 0  # it has been built already

    def plan_space(self) -> PlanSpace:
        return self._judge.space

    def encoding(self, name: str | None = None, rules: Rules | None = None) -> Encoding:
        if self._known is None or name == "variables":
            return VariableGenes(self._judge, self.to_plan, self.to_values)
        self._borrowed = True
        steering = self._judge.rules.within(self._known.plan_space())
        return Borrowed(self._judge, self._known.encoding(name, steering), self.to_values)

    def to_plan(self, values: PlanValues) -> Plan:
        if self._known:
            return self._known.to_plan(values)
        return {
            name: {_key(index): int(n) for index, n in each.items()}
            for name, each in values.items()
        }

    def to_values(self, plan: Plan) -> PlanValues:
        if self._known:
            return self._known.to_values(plan)
        given = validated(
            _Values, {"variables": plan}, lambda at: field_of_plan(at.partition(".")[2])
        )
        values: PlanValues = {name: {} for name in self.plan_variables}
        for name, each in given.variables.items():
            if name not in values:
                raise InputError(f"plan.{name}: not a plan variable. {suggest(name, values)}")
            indices = {_key(index): index for index in self._judge.space.variables[name]}
            for key in each.keys() - indices.keys():
                raise InputError(f"plan.{name}: has no index '{key}'. {suggest(key, indices)}")
            values[name] = {indices[key]: n for key, n in each.items()}
        return values

    def tables(self, plan: Plan) -> dict[str, pd.DataFrame]:
        others = self._judge.others(self.to_values(plan))
        rest = pd.DataFrame({"variable": list(others), "value": list(others.values())})
        return self._plan_tables(plan) | ({"other-variables": rest} if others else {})

    def _plan_tables(self, plan: Plan) -> dict[str, pd.DataFrame]:
        return {
            name: pd.DataFrame({"index": [_key(i) for i in each], "value": list(each.values())})
            for name, each in self.to_values(plan).items()
        }

    def summary(self, score: Score) -> str:
        return f"The plan is the values of {' and '.join(self.plan_variables)}."

    def draw(self, plan: Plan, figure: Figure) -> None:
        from evplan.models._style import BLUE, short

        tables = self._plan_tables(plan)
        figure.set_size_inches(9, 2.8 * len(tables))
        for axes, (name, table) in zip(
            figure.subplots(len(tables), squeeze=False).flat, tables.items(), strict=True
        ):
            axes.bar(range(len(table)), table["value"], color=BLUE)
            labelled = table[:: len(table) // _MOST_BARS + 1]
            axes.set_xticks(
                labelled.index, [short(key) for key in labelled["index"]], rotation=60, ha="right"
            )
            axes.set_title(f"{name}, where it is not 0")


def _key(index: Any) -> str:
    return (
        ",".join(map(str, index))
        if isinstance(index, tuple)
        else ""
        if index is None
        else str(index)
    )


def _formulation_of(file: ModelFile) -> Formulation:
    """The file gets its own copy of the data, so that nothing it does reaches a result."""
    build, rules, approximations = map(file.function, ("build", "rules", "approximations"))

    def whole(data: Instance, *form: str) -> Any:
        assert build is not None
        model = build(own := data.model_copy(deep=True), *form)
        if rules and isinstance(model, pyo.ConcreteModel):  # here rules see the whole model
            rules(model, own)
            with file.blamed("extra_cost"):
                for objective in model.component_data_objects(pyo.Objective, active=True):
                    objective.expr = objective.expr + int(objective.sense) * getattr(
                        model, "extra_cost", 0
                    )
        return model

    if approximations is None or rules:
        return Formulation(whole, file.function("cuts"))
    return Formulation(
        whole, file.function("cuts"), lambda data: approximations(data.model_copy(deep=True))
    )
