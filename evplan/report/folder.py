"""An output folder holds one study or one result, and what it was made from is never replaced."""

import csv
import html
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from evplan.core import InputError, UserCode, file_name, read_text
from evplan.core.json_text import read_json
from evplan.edits import problem_for
from evplan.instances import Instance
from evplan.models import PROBLEMS
from evplan.tables import read_csv

_OF_EVERY_STUDY = ("study.json", "study.tex", "report.html")

# For each kind of study, its tables. Each has the key of `study.json` that repeats its rows or,
# if there is none, its first columns. That tells it from a user's file of the same name.
# A forecast's table is not listed: it is made to be an instance's input, and so it stays.
_TABLES: dict[str, dict[str, str | list[str]]] = {
    "compare": {
        "study.csv": "rows",
        **{f"{key}.csv": key for key in ("runs", "tests", "ranks", "friedman", "profile")},
        "traces.csv": ["instance", "method", "seed", "seconds", "evaluations"],
    },
    "alternatives": {"study.csv": "rows", "shared.csv": "shared", "differences.csv": "differences"},
    "sweep": {"runs.csv": "rows"},
    "backtest": {"days.csv": "days", "months.csv": "months", "meter.csv": "meter"},
    "simulation": {
        "study.csv": "rows",
        "study-orders.csv": ["policy", "order", "arrival_min"],
        "study-events.csv": ["policy", "minute", "stock"],
    },
}
_ONE_TABLE: dict[str, str | list[str]] = {"study.csv": "rows"}
_UNREADABLE = (OSError, ValueError, LookupError, TypeError, csv.Error)


def input_files(instance: Instance) -> list[Path]:
    """The files of an instance's tables, and its model file."""
    paths = [Path(settings["file"]) for settings in instance._files.values()]
    if copies := instance._copies:
        paths += [copies.source] if isinstance(copies.source, Path) else []
        paths += [path for row in copies.rows for path in input_files(row.instance)]
    return paths + code_files(instance._model)


def code_files(code: UserCode | None) -> list[Path]:
    """A model's or a method's file, and the neighbours that it imports."""
    paths = [code.path, *(each.path for each in code.neighbours)] if code else []
    return [Path(each).absolute() for each in paths]


def protect_inputs(inputs: Iterable[Path], folder: Path, names: Iterable[str]) -> None:
    """Refuse to write these files in the folder if one of them is an input, under any name."""
    sources = set(inputs)
    for name in names:
        if _is_among(folder / name, sources):
            raise InputError(
                f"{folder / name}: is an input, and the output would replace it. "
                "Write the output elsewhere, or rename the input."
            )


def _is_among(path: Path, others: Iterable[Path]) -> bool:
    for other in others:
        with suppress(OSError, ValueError):
            if path.samefile(other):
                return True
    return False


def study_files(kind: str) -> list[str]:
    """The files that a study of this name writes."""
    return [*_TABLES.get(kind, _ONE_TABLE), *_OF_EVERY_STUDY]


def protect_from_result(instance: Instance, inputs: list[Path], folder: Path) -> None:
    """Refuse a folder in which a result for this instance would replace or remove an input."""
    names = ["result.json", "report.html", "plan.geojson"]
    if any(_is_among(table, inputs) for table in folder.glob("plan-*.csv")):
        problem = problem_for(instance)
        views = [problem.view, *(each.parts.view for each in PROBLEMS.values())]
        tables = [name for view in views if view for name in view.table_names]
        tables += [*problem.model.plan_variables, "other-variables"]
        names += [*map(table_file, tables), *_earlier_result(folder)]
    protect_inputs(inputs, folder, names)


def table_file(table: str) -> str:
    """The name of the file for one of a plan's tables."""
    return file_name(f"plan-{table}.csv")


def earlier_output(folder: Path, inputs: Iterable[Path]) -> list[str]:
    """The files that an earlier study or result left in the folder, less any that is now read."""
    names, sources = [*_earlier_study(folder), *_earlier_result(folder)], set(inputs)
    return [name for name in names if not _is_among(folder / name, sources)]


def _earlier_study(folder: Path) -> list[str]:
    with suppress(*_UNREADABLE):
        saved = read_json(folder / "study.json")
        if all(key in saved for key in ("format", "title", "findings")):
            return ["study.json", *_files_of_study(folder, saved)]
    return []


def _files_of_study(folder: Path, saved: dict[str, Any]) -> Iterator[str]:
    for name, mark in _TABLES.get(saved["study"], _ONE_TABLE).items():
        if _is_as_saved(folder / name, saved, mark):
            yield name
    for number, plan in enumerate(saved.get("plans", ()), start=1):
        for name in (f"point-{number}.json", f"plan-{number}.json"):
            with suppress(*_UNREADABLE):
                if (folder / name).is_file() and read_json(folder / name)["plan"] == plan:
                    yield name
    with suppress(InputError):
        if read_text(folder / "study.tex").startswith(r"\begin{tabular}"):
            yield "study.tex"


def _is_as_saved(path: Path, saved: dict[str, Any], mark: str | list[str]) -> bool:
    with suppress(*_UNREADABLE):
        if isinstance(mark, list):  # such a table can be too large to read whole
            with path.open(encoding="utf-8-sig", newline="") as file:
                return next(csv.reader(file), [])[: len(mark)] == mark
        (header, *rows), records = read_csv(path), saved[mark]
        return len(rows) == len(records) and (not records or header == list(records[0]))
    return False


def is_saved_result(path: Path) -> bool:
    """Whether evplan wrote this JSON file, and not a user who typed a plan."""
    with suppress(*_UNREADABLE):
        return "evplan" in read_json(path)["versions"]
    return False


def _earlier_result(folder: Path) -> list[str]:
    if not is_saved_result(folder / "result.json"):
        return []
    with suppress(*_UNREADABLE):
        saved = read_json(folder / "result.json")
        if saved["plan"] is None:
            return ["result.json"]
        problem = PROBLEMS.get(saved["problem"])
        view = problem and problem.parts.view
        tables = list(view.table_names) if view else []
        if saved.get("model") or saved.get("joined"):
            tables += _tables_on_page(folder / "report.html")
        names = ["result.json", *map(table_file, tables)]
        return [*names, "plan.geojson"] if _is_map_of(folder / "plan.geojson", tables) else names
    return []


def _tables_on_page(page: Path) -> list[str]:
    """Under a model file or scenarios, only the report says which tables a result had."""
    with suppress(InputError):
        return list(map(html.unescape, re.findall("<h2>The plan: (.*)</h2>", read_text(page))))
    return []


def _is_map_of(path: Path, tables: list[str]) -> bool:
    with suppress(*_UNREADABLE):
        return read_json(path)["features"][0]["properties"]["table"] in tables
    return False
