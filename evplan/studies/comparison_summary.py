"""A Comparison, made from its rows alone so that a saved one can be drawn again."""

from dataclasses import dataclass, field
from functools import partial
from math import inf
from typing import Any

import pandas as pd

from evplan.report import Study, records
from evplan.studies.statistics import costs, rank_tests, summary


@dataclass(frozen=True, kw_only=True, eq=False)
class Comparison(Study):
    """Methods side by side. `table` has a row for each instance and method."""

    runs: pd.DataFrame = field(repr=False)
    traces: pd.DataFrame = field(repr=False)
    tests: pd.DataFrame = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        """The comparison as `study.json` holds it, with every run and rank test."""
        return super().to_dict() | {"runs": records(self.runs), "tests": records(self.tests)}

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"study": self.table, "tests": self.tests, "runs": self.runs, "traces": self.traces}

    def _shown(self) -> dict[str, pd.DataFrame]:
        columns = ["instance", "method", "seed", "status", "error"]
        failed = self.runs.loc[self.runs["objective"].isna(), columns]
        tables = {"Summary": self.table, "Rank tests": self.tests, "Runs without a plan": failed}
        return {title: table for title, table in tables.items() if len(table)}


def comparison_of(runs: pd.DataFrame, traces: pd.DataFrame, settings: dict[str, Any]) -> Comparison:
    table, tests = summary(runs, traces, settings["target"]), rank_tests(runs)
    decided = int((tests["better"] != "undecided").sum())
    near = f"{100 * settings['target']:g}%"
    findings = [f"Gaps are to the best proven bound. A success is within {near} of the best plan."]
    if len(tests):
        findings.append(f"{decided} of {len(tests)} rank tests are significant at 5%, by Holm.")
    if missing := int(runs["objective"].isna().sum()):
        findings.append(f"{missing} of {len(runs)} runs gave no plan, and count as the worst.")
    if settings["sizes"]:
        findings.insert(0, _crossover(runs, settings["sizes"]))
    return Comparison(
        name="compare",
        title="Methods on an equal budget",
        findings=findings,
        table=table,
        parameters=settings,
        runs=runs,
        traces=traces,
        tests=tests,
        _draw=partial(_draw, runs, traces, settings),
        _table_name="runs",
    )


def _crossover(runs: pd.DataFrame, sizes: dict[str, int]) -> str:
    """The smallest size at which a heuristic's median plan beats that of `exact`, in words."""
    for instance, size in sizes.items():
        own = runs[runs["instance"] == instance]
        medians = costs(own).groupby(own["method"]).quantile(0.5, interpolation="higher")
        rivals = medians.drop(["exact", "auto"], errors="ignore").dropna()
        best = rivals.min()  # NaN if there are none
        if best < inf and not best + 1e-6 * abs(best) >= medians["exact"]:
            return f"The crossover is by size {size:,}, where {rivals.idxmin()} beats exact."
    return "There is no crossover at these sizes: no heuristic's median plan beats exact's."


def _draw(*arguments: Any) -> None:
    from evplan.studies.comparison_figures import draw  # which imports matplotlib

    draw(*arguments)
