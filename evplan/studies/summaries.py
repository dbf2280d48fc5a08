"""A comparison or a sweep, made from its rows alone, so that saved rows can be drawn again."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from evplan.core import InputError, StrPath
from evplan.core.plan import read_json
from evplan.report import Study, records
from evplan.studies.statistics import costs, rank_tests, summary
from evplan.tables import read_csv

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TEXT = ("instance", "method", "status", "stopped_by", "sense", "error")


@dataclass(frozen=True, kw_only=True, eq=False)
class Comparison(Study):
    """Methods side by side. `table` has a row for each instance and method."""

    runs: pd.DataFrame = field(repr=False)
    traces: pd.DataFrame = field(repr=False)
    tests: pd.DataFrame = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"runs": records(self.runs), "tests": records(self.tests)}

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"study": self.table, "tests": self.tests, "runs": self.runs, "traces": self.traces}

    def _shown(self) -> dict[str, pd.DataFrame]:
        failed = self.runs[self.runs["objective"].isna()][
            ["instance", "method", "seed", "status", "error"]
        ]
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
        _draw=partial(_draw_comparison, runs, traces, settings),
        _table_name="runs",
    )


def _crossover(runs: pd.DataFrame, sizes: dict[str, int]) -> str:
    for instance, size in sizes.items():
        own = runs[runs["instance"] == instance]
        medians = costs(own).groupby(own["method"]).quantile(0.5, interpolation="higher")
        rivals = medians.drop(["exact", "auto"], errors="ignore").dropna()
        if (
            len(rivals)
            and not rivals.min() + 1e-6 * abs(rivals.min()) >= medians["exact"]
            and rivals.min() < float("inf")
        ):
            return f"The crossover is by size {size:,}, where {rivals.idxmin()} beats exact."
    return "There is no crossover at these sizes: no heuristic's median plan beats exact's."


def sweep_of(table: pd.DataFrame, settings: dict[str, Any]) -> Study:
    counts = ", ".join(f"{n} {status}" for status, n in table["status"].value_counts().items())
    shown = table.dropna(axis="columns", how="all")
    return Study(
        name="sweep",
        title=f"A sweep over {' and '.join(settings['over'])}",
        findings=[f"Of {len(table)} runs: {counts}."],
        table=table[
            [name for name in table if name in shown or name in ("objective", "bound", "gap")]
        ],
        parameters=settings,
        _draw=partial(_draw_sweep, settings["over"]),
        _table_name="runs",
    )


def redraw(folder: StrPath) -> Study:
    """Read a saved comparison or sweep, and draw its report again from the rows."""
    path = Path(folder) / "study.json"
    saved = read_json(path)
    try:
        if saved["study"] == "compare":
            rows = [_rows(path.with_name(f"{name}.csv")) for name in ("runs", "traces")]
            study: Study = comparison_of(rows[0], rows[1], saved["parameters"])
        elif saved["study"] == "sweep":
            study = sweep_of(_rows(path.with_name("runs.csv")), saved["parameters"])
        else:
            raise InputError(
                f"{path}: only a comparison or a sweep is redrawn. Run this study again."
            )
        study.save(folder)  # drawing is the first use of some columns
    except InputError:
        raise
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(
            f"{folder}: its files are not as a study saved them ({error!r})."
        ) from None
    return study


def _rows(path: Path) -> pd.DataFrame:
    header, *rows = read_csv(path)
    table = pd.DataFrame(
        [[cell or None for cell in row] for row in rows], columns=header, dtype=object
    )
    for name in (name for name in header if name not in _TEXT):
        numbers = pd.to_numeric(table[name], errors="coerce")
        if numbers.count() == table[name].count():
            table[name] = numbers
    return table


def _draw_comparison(
    runs: pd.DataFrame,
    traces: pd.DataFrame,
    settings: dict[str, Any],
    table: pd.DataFrame,
    figure: Figure,
) -> None:
    from evplan.studies import figures

    if settings["sizes"]:
        figures.crossover(runs, table, settings["sizes"], figure)
    else:
        figures.anytime(
            runs, traces, "evaluations" if settings["evaluations"] else "seconds", figure
        )


def _draw_sweep(keys: list[str], table: pd.DataFrame, figure: Figure) -> None:
    from evplan.studies import figures

    figures.sweep(table, keys, figure)
