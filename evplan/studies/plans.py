"""A study whose rows are whole plans: a front's points, or a problem's next best plans."""

import json
from copy import copy
from dataclasses import dataclass, field
from typing import Any, Literal

import pandas as pd

from evplan.api import Result
from evplan.api.result import result_of
from evplan.api.verdict import answers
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
    """`results` has a Result for each row of `table`, in the same order."""

    results: list[Result] = field(repr=False)
    status: Literal["feasible", "infeasible", "no-plan"]
    stopped_by: str = field(repr=False)
    seconds: float = field(repr=False)
    evaluations: int = field(repr=False)
    _noun: str = field(default="plan", repr=False)

    def to_dict(self) -> dict[str, Any]:
        """The study as `study.json` holds it, with the plan of each row."""
        ending = {name: getattr(self, name) for name in ("status", "stopped_by", "seconds")}
        return super().to_dict() | ending | {"plans": [each.plan for each in self.results]}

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
        return list(range(len(self.results)))

    def _files(self) -> dict[str, str]:
        """Each plan is also a file that `check` and `--start` take."""
        plans = {
            f"{self._noun}-{row + 1}.json": {
                "problem": each.problem,
                "objective": each.objective,
                "plan": each.plan,
            }
            for row, each in enumerate(self.results)
        }
        return super()._files() | {name: json.dumps(each) + "\n" for name, each in plans.items()}

    def _plans_shown(self) -> list[dict[str, Any]]:
        from evplan.api.result_page import plan_table
        from evplan.report import svg  # loads matplotlib

        rank, shown = {row: at for at, row in enumerate(self._featured())}, []
        amounts = self.table.select_dtypes("float")
        text = pd.DataFrame({name: cells(amounts[name]) for name in amounts})
        for row, result in enumerate(self.results):
            tables = result.tables if rank[row] < _MOST_TABLES else {}
            shown.append(
                {
                    "title": f"{self._noun.capitalize()} {row + 1}",
                    "file": f"{self._noun}-{row + 1}.json",
                    "summary": " ".join(answers(result)["What to do"]) if tables else "",
                    "figures": ", ".join(
                        f"{label(str(name))} {cell}" for name, cell in text.iloc[row].items()
                    ),
                    "in_brief": "" if tables else _in_brief(result),
                    "picture": rank[row] < _MOST_FIGURES and svg(result.plot),
                    "tables": {k: plan_table(result, t, _MOST_ROWS) for k, t in tables.items()},
                    "is_open": rank[row] == 0,
                }
            )
        return shown


def _in_brief(result: Result) -> str:
    text = json.dumps(result.plan, ensure_ascii=False)
    return text if len(text) <= 4000 else f"{text[:4000]} ..."


def why_it_ended(run: Run[Problem]) -> Reason:
    """A solve may end just before the time limit, so as not to overrun it."""
    if run.remaining < 0.02 * run.limits.seconds and not run.interrupted:
        return "time-limit"
    return run.stop_reason() or "gap"


def result_for(
    run: Run[Problem],
    plan: Plan,
    score: Score,
    bound: float | None,
    variant: Variant,
    parameters: dict[str, Any],
) -> Result:
    """One plan as a Result. `bound` is on the problem's own objective, over all of its plans."""
    own = copy(run)
    own.plan, own.score, own.bound, own.trace, own.notes = plan, score, None, [], []
    own.tighten(bound)
    return result_of(own, variant, parameters, "gap" if own.would_end(bound) else "stalled")
