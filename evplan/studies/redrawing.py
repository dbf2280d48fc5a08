"""`evplan.redraw`: a saved comparison, sweep or backtest, rebuilt from its rows."""

from pathlib import Path

import pandas as pd

from evplan.core import InputError, StrPath, write_files
from evplan.core.arguments import checking_types
from evplan.core.json_text import read_json
from evplan.operation.backtest_report import saved_backtest
from evplan.report import Study
from evplan.studies.comparison_summary import comparison_of
from evplan.studies.sweeping import sweep_of
from evplan.tables import read_csv

_TEXT_OF_SWEEP = ("status", "error")  # any other name may be that of a key, a term or a measure
_TEXT_OF_COMPARISON = ("instance", "method", "status", "stopped_by", "sense", "error")
_TRUTH = {"true": True, "false": False, "": None}


@checking_types
def redraw(folder: StrPath) -> Study:
    """Read a saved comparison, sweep or backtest, and draw its report again from the rows."""
    path = Path(folder) / "study.json"
    saved = read_json(path)
    try:
        if saved["study"] == "compare":
            runs = _rows(path.with_name("runs.csv"), _TEXT_OF_COMPARISON)
            traces = _rows(path.with_name("traces.csv"), _TEXT_OF_COMPARISON)
            study: Study = comparison_of(_with_truth(runs), traces, saved["parameters"])
        elif saved["study"] == "sweep":
            runs = _rows(path.with_name("runs.csv"), _TEXT_OF_SWEEP)
            study = sweep_of(runs, saved["parameters"], saved.get("sources", ()))
        elif saved["study"] == "backtest":
            study = saved_backtest(saved)
        else:
            cure = "Run this study again."
            raise InputError(f"{path}: only a comparison, a sweep or a backtest is redrawn. {cure}")
        write_files(path.parent, study._files())  # drawing is the first use of some columns
    except InputError:
        raise
    except (LookupError, TypeError, ValueError) as error:
        fault = f"{folder}: its files are not as a study saved them ({error!r})."
        raise InputError(fault) from None
    return study


def _with_truth(runs: pd.DataFrame) -> pd.DataFrame:
    """Read `heuristic_start` as booleans. An older comparison lacks it, and is left without."""
    if "heuristic_start" in runs:
        words = ["" if pd.isna(cell) else str(cell).lower() for cell in runs["heuristic_start"]]
        runs["heuristic_start"] = pd.array([_TRUTH[word] for word in words], dtype="boolean")
    return runs


def _rows(path: Path, text: tuple[str, ...]) -> pd.DataFrame:
    header, *rows = read_csv(path)
    cells = [[cell or None for cell in row] for row in rows]
    table = pd.DataFrame(cells, columns=header, dtype=object)
    for name in (name for name in header if name not in text):
        numbers = pd.to_numeric(table[name], errors="coerce")
        if numbers.count() == table[name].count():
            table[name] = numbers
    return table
