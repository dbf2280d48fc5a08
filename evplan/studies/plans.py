"""A study whose rows are whole plans: a front's points, or a problem's next best plans."""

import json
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import pandas as pd

from evplan.api import Result
from evplan.api.result import result_of
from evplan.core import Plan, Reason, Run, Score
from evplan.edits.assembly import file_notes
from evplan.models import Problem
from evplan.report import Study, cells, label
from evplan.solvers import Variant

_MOST_FIGURES, _MOST_TABLES = 8, 60  # plans of the page that have them
_MOST_ROWS = 200  # of each such table
_CUT_SHORT = {
    "time-limit": "The time limit was reached.",
    "interrupt": "The work was interrupted.",
    "solver-error": "The solver failed.",
}


@dataclass(frozen=True, kw_only=True, eq=False)
class Plans(Study):
    """A Study with a plan for each row of its `table`."""

    status: Literal["feasible", "infeasible", "no-plan"]
    stopped_by: str = field(repr=False)
    seconds: float = field(repr=False)
    evaluations: int = field(repr=False)
    _rows: Sequence[tuple[Plan, Score]] = field(repr=False)
    _result_of: Callable[[Plan, Score], Result] = field(repr=False)
    _noun: str = field(default="plan", repr=False)

    @cached_property
    def results(self) -> list[Result]:
        """A Result for each row. Hundreds take a while, so they are made when first asked for."""
        return [self._result_of(*row) for row in self._rows]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"results": self.results, "_result_of": None}

    def _result(self, row: int) -> Result:
        return self.results[row] if "results" in vars(self) else self._result_of(*self._rows[row])

    def to_dict(self) -> dict[str, Any]:
        """The study as `study.json` holds it, with the plan of each row."""
        ending = {name: getattr(self, name) for name in ("status", "stopped_by", "seconds")}
        return super().to_dict() | ending | {"plans": [plan for plan, _ in self._rows]}

    def without_a_plan(self) -> str:
        if self.status == "infeasible":
            return "No valid plan exists. This is proven: the limits cannot all be kept."
        return f"No valid plan was found, though one may exist. {self.why_cut_short()}".rstrip()

    def why_cut_short(self) -> str:
        return _CUT_SHORT.get(self.stopped_by, "")

    def shared_notes(self, run: Run[Problem]) -> list[str]:
        """The warnings that are about the whole study, and not about one plan."""
        problem = run.problem
        return list(
            dict.fromkeys([*run.notes, *problem.scorer.notes(None, None), *file_notes(problem)])
        )

    def _featured(self) -> list[int]:
        """The rows, in the order in which they deserve room on the page."""
        return list(range(len(self._rows)))

    def _files(self) -> dict[str, str]:
        """Each plan is also a file that `check` and `--start` take."""
        plans = {
            f"{self._noun}-{row}.json": {"objective": score.objective, "plan": plan}
            for row, (plan, score) in enumerate(self._rows, start=1)
        }
        return super()._files() | {name: json.dumps(each) + "\n" for name, each in plans.items()}

    def _plans_shown(self) -> list[dict[str, Any]]:
        from evplan.api.result_page import plan_table
        from evplan.report import svg  # loads matplotlib

        rank, shown = {row: at for at, row in enumerate(self._featured())}, []
        amounts = self.table.select_dtypes("float")
        text = pd.DataFrame({name: cells(amounts[name]) for name in amounts})
        for row, (plan, _) in enumerate(self._rows):
            figures = (f"{label(str(name))} {cell}" for name, cell in text.iloc[row].items())
            own: dict[str, Any] = {
                "title": f"{self._noun.capitalize()} {row + 1}",
                "file": f"{self._noun}-{row + 1}.json",
                "figures": ", ".join(figures),
                "is_open": rank[row] == 0,
            }
            shown.append(own | {"summary": _in_brief(plan), "picture": "", "tables": {}})
            if rank[row] < _MOST_TABLES:
                result = self._result(row)
                tables = {k: plan_table(result, t, _MOST_ROWS) for k, t in result.tables.items()}
                picture = rank[row] < _MOST_FIGURES and svg(result.plot)
                summary = result._view.summary(plan, self._rows[row][1])
                shown[-1] |= {"summary": summary, "picture": picture, "tables": tables}
        return shown


def _in_brief(plan: Plan) -> str:
    text = json.dumps(plan, ensure_ascii=False)
    return text if len(text) <= 4000 else f"{text[:4000]} ..."


def why_it_ended(run: Run[Problem], *, is_done: bool) -> Reason:
    """A search keeps some time back for the scorer, and so ends before the time limit does."""
    if is_done:
        return "gap"
    if run.limits.evaluations is not None and run.evaluations >= run.limits.evaluations:
        return run.stop_reason() or "evaluations"
    return run.stop_reason() or ("time-limit" if run.remaining < run.seconds / 2 else "stalled")


def result_for(
    run: Run[Problem],
    seconds: float,
    bound: float | None,
    variant: Variant,
    parameters: dict[str, Any],
    plan: Plan,
    score: Score,
) -> Result:
    """One plan as a Result. `bound` is on the problem's own objective, over all of its plans."""
    own = copy(run)
    own.charge(seconds - own.seconds)
    own.plan, own.score, own.bound, own.trace, own.notes = plan, score, None, [], []
    own.tighten(bound)
    return result_of(own, variant, parameters, "gap" if own.would_end(bound) else "stalled")
