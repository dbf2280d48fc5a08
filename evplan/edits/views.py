"""How plans are shown when a model file is their judge."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import pandas as pd

from evplan.core import Plan, Score
from evplan.edits.model_scorer import ModelScorer
from evplan.models import Baseline, Problem, View
from evplan.models.space import objective_of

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
    """Variables by name. An edit of a built-in problem keeps that problem's tables and figure."""

    def __init__(self, scorer: ModelScorer, original: Problem | None = None) -> None:
        super().__init__(scorer.model)
        self._scorer, self._original = scorer, original
        self.question = f"The best plan for {self.data.problem}"
        if (name := objective_of(self.model.built).local_name) != "obj":
            self.objective_name = name.replace("_", " ")
        if original:
            view = original.view
            self.question, self.objective_name = view.question, view.objective_name
            self.objective_is_money, self.money_names = view.objective_is_money, view.money_names

    def _built_in(self, plan: Plan) -> tuple[View, Score] | None:
        """A much looser model may have plans that the built-in formulas cannot even value."""
        score = self._original and self._original.scorer.score(plan)
        if self._original is None or not score or score.objective is None:
            return None
        return self._original.view, score

    def tables(self, plan: Plan) -> dict[str, pd.DataFrame]:
        tables = known[0].tables(plan) if (known := self._built_in(plan)) else {}
        others = self._scorer.others(self.model.to_values(plan))
        return with_variables(super().tables(plan) | tables, others)

    def summary(self, plan: Plan, score: Score) -> str:
        known = self._built_in(plan)
        return known[0].summary(plan, known[1]) if known else super().summary(plan, score)

    def baseline(self) -> Baseline | None:
        return self._original.view.baseline() if self._original else None

    def contrast(self, plan: Plan, baseline: Plan) -> str:
        known = self._built_in(plan)
        return known[0].contrast(plan, baseline) if known else ""

    def draw(self, plan: Plan, figure: Figure) -> None:
        if known := self._built_in(plan):
            known[0].draw(plan, figure)
        else:
            super().draw(plan, figure)
