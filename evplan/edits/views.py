"""How plans are shown when a model file is their judge.

The inputs of the tables, the figure and the baseline are read back from the model's Params. The
solved model is also compared with the built-in formulas, at the plan that is shown. What the report
has then depends on what the model has:

- The built-in quantities and objective, perhaps with further terms and constraints: all the usual
  tables, the figure and the summary.
- The same quantities, but another objective: its objective's name, and no computed column of money
  that the model lacks. Day-ahead and swap-siting lose their figure and summary, which show the
  built-in objective.
- Other quantities, as when batteries also feed the meter: only those columns that are inputs or
  that the model has under the same name, such as `load_kw`. The figure is a bar chart of the plan.
- A `Param` value that no instance could have: the plan's variables, and no baseline.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from evplan.algebra.components import objective_of, true_objective
from evplan.algebra.expressions import addends, nodes_of
from evplan.core import OPTIMAL_GAP, InputError, Plan, Score
from evplan.core.phrases import listed
from evplan.edits.model_scorer import ModelScorer
from evplan.instances import load_instance
from evplan.models import Baseline, Problem, SiteMap, View

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def with_variables(
    tables: dict[str, pd.DataFrame], values: Mapping[str, float]
) -> dict[str, pd.DataFrame]:
    """The tables, with these variables added to the one named `other-variables`."""
    if not values:
        return tables
    table = pd.DataFrame({"variable": list(values), "value": list(values.values())})
    both = pd.concat([tables.get("other-variables"), table], ignore_index=True)
    return tables | {"other-variables": both}


class ModelView(View):
    """The plan's variables and the others, by name."""

    def __init__(self, scorer: ModelScorer) -> None:
        super().__init__(scorer.model)
        self._scorer = scorer
        self.question = f"The best plan for {self.data.problem}"
        if (name := objective_of(self.model.built).local_name) != "obj":
            self.objective_name = name.replace("_", " ")

    def tables(self, plan: Plan) -> dict[str, pd.DataFrame]:
        others = self._scorer.others(self.model.to_values(plan))
        return with_variables(super().tables(plan), others)


class EditedView(ModelView):
    """An edit of a built-in problem, shown as that problem is wherever the two agree.

    The built-in formulas take their inputs from the edited model's Params. Whether they then say
    what the model says depends on the plan, so each plan has a view of its own.
    """

    def __init__(self, scorer: ModelScorer, original: Problem) -> None:
        super().__init__(scorer)
        self._original, self.question = original, original.view.question
        self.money_names, self.table_names = original.view.money_names, original.view.table_names
        self._latest: tuple[Plan, View] | None = None

    @cached_property
    def edits(self) -> dict[str, Any]:
        """The keys and tables that the model's Params have changed."""
        return self._original.model.edited_inputs(self.model.built)

    @cached_property
    def built_in(self) -> Problem | None:
        """The built-in problem with those inputs. None if it would not take them."""
        if not self.edits:
            return self._original
        plain = self._original
        try:
            data = load_instance(self.data, self.edits, lambda *_: plain.model.schema)
            data._clocked = self.data._clocked
            model = type(plain.model)(data)
            others = plain.scorer, plain.search, plain.proof, plain.view
            return Problem(model, *(type(part)(model) for part in others))  # type: ignore[arg-type]
        except InputError:
            return None

    def of_plan(self, plan: Plan) -> View:
        if self._latest is None or self._latest[0] != plan:
            self._latest = plan, _PlanView(self._scorer, self, plan)
        return self._latest[1]

    def baseline(self) -> Baseline | None:
        return self.built_in.view.baseline() if self.built_in else None

    def tables(self, plan: Plan) -> dict[str, pd.DataFrame]:
        return self.of_plan(plan).tables(plan)

    def summary(self, plan: Plan, score: Score) -> str:
        return self.of_plan(plan).summary(plan, score)

    def contrast(self, plan: Plan, baseline: Plan) -> str:
        return self.of_plan(plan).contrast(plan, baseline)

    def draw(self, plan: Plan, figure: Figure) -> None:
        self.of_plan(plan).draw(plan, figure)


class _PlanView(ModelView):
    """What can be shown of one plan of an edited model."""

    def __init__(self, scorer: ModelScorer, whole: EditedView, plan: Plan) -> None:
        super().__init__(scorer)
        self._whole, self.question, self.money_names = whole, whole.question, whole.money_names
        self._built_in, self._score, self._agreed = whole.built_in, Score(), None
        if self._built_in is not None:
            self._agreed = self._compare(self._built_in, plan)
        self.uses_currency = self._agreed is not None and self._agreed.objective
        if self._built_in is not None and self.uses_currency:
            view = self._built_in.view
            self.objective_name, self.money_is_rough = view.objective_name, view.money_is_rough
            self.objective_is_money = view.objective_is_money
            self.objective_is_profit = view.objective_is_profit
        self.caveats = self._what_is_left_out()

    def _plain(self, plan: Plan) -> Plan:
        return self.model.built_in_plan(plan)

    def _compare(self, built_in: Problem, plan: Plan) -> Agreement | None:
        """A much looser model may have plans that the built-in formulas cannot even value."""
        try:
            self._score = built_in.scorer.score(self._plain(plan))
        except InputError:
            return None
        m = self._scorer.solution(self.model.to_values(plan))
        if m is None or self._score.objective is None:
            return None
        return agreement(m, built_in, self._plain(plan), self._score)

    @property
    def _narrator(self) -> View | None:
        """The built-in view, if its figure and its summary hold for this plan."""
        if self._built_in is None or self._agreed is None or self._agreed.differing:
            return None
        view = self._built_in.view
        return view if self._agreed.objective or not view.shows_objective else None

    def _what_is_left_out(self) -> list[str]:
        problem, edited, agreed = self.data.problem, listed(list(self._whole.edits)), self._agreed
        if self._built_in is None:
            return [
                f"The model's Params give {edited} values that {problem} does not take, so its "
                "tables, figure and baseline are left out."
            ]
        notes = [f"The plan is shown with the model's own {edited}."] if edited else []
        if agreed is None:
            cause = "cannot value this plan, so their tables and figure are left out"
        elif agreed.differing:
            cause = (
                f"do not give the model's {listed(agreed.differing)}, so their figure and the "
                "columns that the model does not have are left out"
            )
        elif not agreed.objective:
            parts = "columns of money" if self._narrator else "figure and columns of money"
            cause = f"do not give the model's objective, so any {parts} are left out"
        else:
            return notes
        return [*notes, f"The built-in formulas of {problem} {cause}."]

    def tables(self, plan: Plan) -> dict[str, pd.DataFrame]:
        own, agreed = super().tables(plan), self._agreed
        if self._built_in is None or agreed is None:
            return own
        tables = self._built_in.view.tables(self._plain(plan))
        if agreed.differing or not agreed.objective:
            m = self._scorer.solution(self.model.to_values(plan))
            tables = {name: self._checked(table, m, agreed) for name, table in tables.items()}
        return own | {name: table for name, table in tables.items() if len(table.columns)}

    def _checked(self, table: pd.DataFrame, m: Any, agreed: Agreement) -> pd.DataFrame:
        """A table with the model's own values, and without the columns that are in doubt."""
        assert self._built_in is not None
        given = self._built_in.data._given().values()
        inputs = {name for each in given if isinstance(each, pd.DataFrame) for name in each}
        own = {name: values for name in table if (values := _column_in(m, str(name), table))}
        if agreed.differing and not own:  # even its rows may be the formulas' choice
            return table[[]]
        unverified = (
            list(table.select_dtypes(["number", "bool"])) if agreed.differing else self.money_names
        )
        left_out = [name for name in unverified if name not in inputs and name not in own]
        checked = table.assign(**{str(name): values for name, values in own.items()})
        return checked.drop(columns=left_out, errors="ignore")

    def summary(self, plan: Plan, score: Score) -> str:
        view = self._narrator
        return (
            view.summary(self._plain(plan), self._score) if view else super().summary(plan, score)
        )

    def baseline(self) -> Baseline | None:
        return self._whole.baseline()

    def contrast(self, plan: Plan, baseline: Plan) -> str:
        view = self._narrator
        return view.contrast(self._plain(plan), baseline) if view else ""

    def appraisal(self, plan: Plan, score: Score) -> str:
        view = self._appraiser(score)
        return view.appraisal(self._plain(plan), self._score) if view else ""

    def break_even(self, plan: Plan, score: Score) -> str:
        view = self._appraiser(score)
        return view.break_even(self._plain(plan), self._score) if view else ""

    def _appraiser(self, score: Score) -> View | None:
        """The built-in view, if the model has added nothing to its objective."""
        return self._narrator if _is_close(self._score.objective, score.objective or 0) else None

    def site_map(self, plan: Plan) -> SiteMap | None:
        view = self._narrator
        return view.site_map(self._plain(plan)) if view and self.uses_currency else None

    def draw(self, plan: Plan, figure: Figure) -> None:
        if view := self._narrator:
            view.draw(self._plain(plan), figure)
        else:
            super().draw(plan, figure)


def _column_in(m: Any, name: str, table: pd.DataFrame) -> list[float] | None:
    """The model's values under a column's name, if the table's first columns index them."""
    component = m.component(name)
    if not isinstance(component, pyo.Var | pyo.Expression) or not component.is_indexed():
        return None
    width = component.index_set().dimen
    if not isinstance(width, int) or width > len(table.columns):
        return None
    rows = table.set_index(list(table.columns[:width])).index
    if not all(row in component for row in rows):
        return None
    values = [pyo.value(component[row], exception=False) for row in rows]
    return None if None in values else values


# --------------------------------------------------------------------------------------------------
# How far a built-in problem's formulas still describe an edited model, judged at one plan.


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
    terms = addends(true_objective(m), inside_names=True)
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
