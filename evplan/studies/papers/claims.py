"""`evplan.reproduce`, and the row that each paper's module yields."""

import sys
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from importlib import import_module
from statistics import mean
from typing import Any

import pandas as pd

from evplan.api import Result
from evplan.core import InputError, suggest
from evplan.instances import Source
from evplan.report import Study
from evplan.studies.tasks import solved

PAPERS = {
    "wu-2017": "charge-scheme",
    "zhang-2022": "joint-siting",
    "liu-2018": "bilevel-allocation",
    "liu-2019": "day-ahead",
    "wang-2019": "swap-siting",
}
_VERDICTS = {True: "held", False: "failed", None: "cannot be tested"}


@dataclass(frozen=True)
class Claim:
    source: str
    claim: str
    held: bool | None
    paper: str
    ours: str = ""
    exact: str = ""


def reproduce(paper: str, *, full: bool = False, progress: bool = False) -> Study:
    """Test a paper's claims. `full` uses its sizes and more seeds, and takes minutes."""
    names = {
        alias: name
        for name, problem in PAPERS.items()
        for alias in (name, problem, f"{name}-{problem}")
    }
    if paper not in names:
        raise InputError(f"paper: '{paper}' is not known. {suggest(str(paper), PAPERS)}")
    name, rows = names[paper], []
    module = import_module(f"evplan.studies.papers.{PAPERS[name].replace('-', '_')}")
    for claim in module.claims(full):
        row = asdict(claim)
        held = row.pop("held")
        rows.append(row | {"verdict": _VERDICTS[None if held is None else bool(held)]})
        if progress:
            print(f"{claim.source}: {rows[-1]['verdict']}", file=sys.stderr, flush=True)
    table = pd.DataFrame(rows)
    counts = ", ".join(
        f"{(table['verdict'] == verdict).sum()} {verdict}" for verdict in _VERDICTS.values()
    )
    findings = [f"Of {len(table)} claims: {counts}.", " ".join(str(module.__doc__).split())]
    findings += ["This is the quick run, with few seeds; the full one may differ."] * (not full)
    return Study(
        name="reproduce",
        title=f"The claims of {name}",
        findings=findings,
        table=table,
        parameters={"paper": name, "full": full},
    )


def runs(instance: Source, method: str, seeds: int, **options: Any) -> list[Result]:
    return [solved(instance, method, seed=seed, **options) for seed in range(seeds)]


def value(result: Result) -> float:
    """No plan is the worst of all."""
    worst = float("inf") if result.sense == "min" else -float("inf")
    return worst if result.objective is None else result.objective


def average(results: Iterable[Result]) -> float:
    return mean(map(value, results))


def listed(values: Iterable[Any], pattern: str = ",.0f") -> str:
    return "; ".join(
        format(each, pattern) if abs(each) < float("inf") else "no plan" for each in values
    )


def proof(result: Result, pattern: str = ",.0f") -> str:
    """The optimum, or the range that it is proven to lie in."""
    ends = sorted(
        {value(result), value(result) if result.status == "optimal" else result.bound or 0.0}
    )
    return " to ".join(format(each, pattern) for each in ends)


def rises(values: Iterable[float]) -> bool:
    """Never down, and up at least once."""
    series = list(values)
    return series == sorted(series) and series[0] < series[-1]
