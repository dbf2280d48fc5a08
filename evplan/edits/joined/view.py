"""A plan for scenarios or phases: a row for each, above the problem's own tables and figures."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from evplan.algebra.components import index_text
from evplan.core import Plan, Score
from evplan.core.phrases import counted, currency_of, in_unit, listed, money, rough_money
from evplan.core.tolerance import CONTINUOUS
from evplan.edits.joined.model import JoinedModel
from evplan.instances.copies import WEIGHT_NAMES
from evplan.models import Baseline, SiteMap, View
from evplan.models.toolkit.drawing import BLUE, GREY, ORANGE, legend, phase_colours, short
from evplan.models.toolkit.site_map import map_of_phases

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_FIGURES = 4
_MOST_LABELS = 30


class JoinedView(View):
    """Each copy is shown by its own view."""

    model: JoinedModel

    def __init__(self, model: JoinedModel) -> None:
        super().__init__(model)
        self._views = [each.view for each in model.problems]
        self._describe()

    def _describe(self) -> None:
        model, own = self.model, self._views[0]
        self.question, self._own_name = own.question, own.objective_name
        self.objective_is_money, self.uses_currency = own.objective_is_money, own.uses_currency
        self.objective_is_profit = own.objective_is_profit and model.risk.name != "regret"
        self.money_is_rough = own.money_is_rough
        self.table_names = (f"{model.kind}s", "built", *own.table_names)
        self.caveats = list(dict.fromkeys(note for each in self._views for note in each.caveats))
        self._is_money = own.objective_is_money or (own.uses_currency and currency_of(self.data))
        amounts = "objective own_best regret mean worst perfect_foresight cost_of_uncertainty"
        self.money_names = (*own.money_names, *(amounts.split() if self._is_money else ()))
        name, tail = own.objective_name, f"{100 * (1 - model.risk.level):g}%"
        self.objective_name = {
            "mean": f"mean {name}" if model.kind == "scenario" else f"weighted sum of the {name}",
            "worst": f"worst {name}",
            "cvar": f"mean {name} in the worst {tail} of cases",
            "regret": "greatest regret",
        }[model.risk.name]

    def of_plan(self, plan: Plan) -> View:
        view = copy(self)
        pairs = zip(self._views, self.model.split(plan), strict=True)
        view._views = [each.of_plan(own) for each, own in pairs]
        view._describe()
        if "regret" in (table := view._overview(plan)):
            view.further_answers = {"What uncertainty costs": view._on_uncertainty(table)}
        return view

    def _on_uncertainty(self, table: pd.DataFrame) -> str:
        def amount(value: float) -> str:
            worded = rough_money if self.money_is_rough else money
            return worded(value, currency_of(self.data)) if self._is_money else f"{value:,.6g}"

        chance, most = table["probability"], table.iloc[int(table["regret"].argmax())]
        is_proven = all(each.is_optimal for each in self.model.alone or ())
        return (
            f"If the scenario were known in advance, the mean {self._own_name} would be "
            f"{amount(chance @ table['own_best'])}{'' if is_proven else ' or better'}, so "
            f"uncertainty costs this plan {amount(chance @ table['regret'])}. Its regret, which "
            f"is what it loses against a scenario's own best plan, is at most "
            f"{amount(most['regret'])}, in '{most['scenario']}'."
        )

    def _overview(self, plan: Plan) -> pd.DataFrame:
        model = self.model
        objective = np.array([each.objective for each in model.scores_apart(plan)], float)
        columns = {model.kind: model.names, WEIGHT_NAMES[model.kind]: model.weights}
        table = pd.DataFrame(columns | {"objective": objective})
        if (own := model.own_bests(plan)) is not None:
            table["own_best"] = own
            if model.kind == "scenario":
                table["regret"] = model.own_sign * (objective - own) + 0.0
        return table

    def tables(self, plan: Plan) -> dict[str, pd.DataFrame]:
        model, parts = self.model, dict[str, list[pd.DataFrame]]()
        for name, view, own in zip(model.names, self._views, model.split(plan), strict=True):
            for title, table in view.tables(own).items():
                column = model.kind + "_" * (model.kind in table)
                parts.setdefault(title, []).append(table.assign(**{column: name})[[column, *table]])
        added = {f"{model.kind}s": self._overview(plan)}
        if model.kind == "phase":
            added["built"] = self._built(plan)
        joined = {title: pd.concat(each, ignore_index=True) for title, each in parts.items()}
        return added | {title + "_" * (title in added): table for title, table in joined.items()}

    def _built(self, plan: Plan) -> pd.DataFrame:
        """What each phase adds to the lasting variables."""
        model, rows = self.model, []
        steps = pairwise([{}, *model.values_apart(plan)])
        for phase, (before, now) in zip(model.names, steps, strict=True):
            for name in model.linked:
                for index, value in now.get(name, {}).items():
                    if (added := value - before.get(name, {}).get(index, 0)) > CONTINUOUS:
                        rows.append((phase, name, index_text(index), float(added)))
        return pd.DataFrame(rows, columns=["phase", "variable", "index", "added"])

    def summary(self, plan: Plan, score: Score) -> str:
        model, plans = self.model, self.model.split(plan)
        scores, linked = model.scores_apart(plan), listed(model.linked)
        if model.kind == "scenario":
            k = int(model.weights.argmax())
            return (
                f"{self._views[k].summary(plans[k], scores[k])} Those are the figures of the "
                f"scenario '{model.names[k]}'. "
                f"The values of {linked} are the same in every scenario."
            )
        count = self._built(plan).groupby("phase")["added"].sum()
        steps = listed([f"{count.get(name, 0):,.6g} in '{name}'" for name in model.names], 6)
        return (
            f"Build in {counted(len(plans), 'phase')}, with these additions to {linked}: {steps}. "
            f"The last phase then has this plan: {self._views[-1].summary(plans[-1], scores[-1])}"
        )

    def appraisal(self, plan: Plan, score: Score) -> str:
        """The likeliest scenario's. A phase's own would count earlier phases' stations as new."""
        model, k = self.model, int(self.model.weights.argmax())
        if model.kind == "phase":
            return ""
        said = self._views[k].appraisal(model.split(plan)[k], model.scores_apart(plan)[k])
        return said and f"In the scenario '{model.names[k]}': {said}"

    def baseline(self) -> Baseline | None:
        return self.model.copies.apart.get("baseline")

    def draw(self, plan: Plan, figure: Figure) -> None:
        if self.model.kind == "scenario":
            self._draw_scenarios(self._overview(plan), figure)
        elif (phases := self.site_map(plan)) is None:
            self._draw_built(self._built(plan), figure)
        else:
            figure.set_size_inches(9, 1.6 + min(7.5 * phases.tallness, 5.4))
            marks = phases.draw(axes := figure.subplots())
            names = [f"{each.name} ({len(each.at)})" for each in phases.stations]
            figure.legend(marks, names, loc="outside lower center", ncols=3)
            axes.set_title("What each phase builds or enlarges")

    def site_map(self, plan: Plan) -> SiteMap | None:
        """All the phases, or the likeliest scenario."""
        model, plans = self.model, self.model.split(plan)
        if model.kind == "scenario":
            return self._views[k := int(model.weights.argmax())].site_map(plans[k])
        each = zip(model.names, self._views, plans, strict=True)
        maps = {name: found for name, view, own in each if (found := view.site_map(own))}
        return map_of_phases(maps) if len(maps) == len(plans) else None

    def further_figures(self, plan: Plan) -> dict[str, Callable[[Figure], None]]:
        """The problem's own figure for each phase, or for the likeliest scenarios."""
        model, plans = self.model, self.model.split(plan)
        shown = np.argsort(-model.weights, kind="stable")[:_MOST_FIGURES]
        if model.kind == "phase":
            shown = np.linspace(0, len(plans) - 1, _MOST_FIGURES).round().astype(int)
        return {
            f"The {model.kind} '{model.names[k]}'": partial(self._views[k].draw, plans[k])
            for k in sorted(set(shown.tolist()))
        }

    def _draw_scenarios(self, table: pd.DataFrame, figure: Figure) -> None:
        figure.set_size_inches(9, 1.3 + 0.32 * min(len(table), _MOST_LABELS))
        titles = {"objective": f"This plan's {self._own_name}", "regret": "Its regret"}
        titles = {column: title for column, title in titles.items() if column in table}
        panels = figure.subplots(1, len(titles), sharey=True, squeeze=False)[0]
        unit, rows = currency_of(self.data) if self._is_money else "", np.arange(len(table))
        for axes, (column, title), colour in zip(
            panels, titles.items(), (BLUE, ORANGE), strict=False
        ):
            axes.barh(rows, table[column], color=colour)
            mean = table["probability"] @ table[column]
            axes.axvline(mean, color=GREY, linestyle="--", linewidth=1)
            axes.set(title=in_unit(title, unit), xlabel="the dashed line is the mean")
            axes.locator_params(axis="x", nbins=4)
        step, pairs = len(table) // _MOST_LABELS + 1, table[["scenario", "probability"]].to_numpy()
        labels = [f"{short(name)} ({100 * chance:.3g}%)" for name, chance in pairs]
        panels[0].set_yticks(rows[::step], labels[::step])
        panels[0].invert_yaxis()

    def _draw_built(self, table: pd.DataFrame, figure: Figure) -> None:
        """For each lasting variable, a bar for each index, in a colour for each phase."""
        names, linked = self.model.names, self.model.linked
        figure.set_size_inches(9, 3 * len(linked))
        for axes, name in zip(
            figure.subplots(len(linked), squeeze=False).flat, linked, strict=True
        ):
            own = table[table["variable"] == name]
            added = own.pivot_table("added", "index", "phase", "sum", sort=False)
            added = added.reindex(columns=names).fillna(0)
            places, below = np.arange(len(added)), added.cumsum(axis=1) - added
            bars = [
                axes.bar(places, added[phase], bottom=below[phase], color=colour)
                for phase, colour in zip(names, phase_colours(len(names)), strict=True)
            ]
            step = len(added) // _MOST_LABELS + 1
            labels = [short(index) or name for index in added.index]
            axes.set_xticks(places[::step], labels[::step], rotation=60, ha="right")
            axes.set_title(f"{name}, by the phase that adds it")
            if len(added):
                legend(axes, bars, list(map(short, names)))
