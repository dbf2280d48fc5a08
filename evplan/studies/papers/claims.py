"""`evplan.reproduce`, and the row that each paper's module yields."""

import sys
from collections.abc import Iterable
from importlib import import_module
from math import inf
from statistics import mean
from typing import Any, NamedTuple

import pandas as pd

from evplan.api import Result
from evplan.core import InputError, suggest
from evplan.instances import Source
from evplan.report import Study
from evplan.studies.tasks import solved

# Each paper, and the problem that it defines.
PAPERS = {
    "wu-2017": "charge-scheme",
    "zhang-2022": "joint-siting",
    "liu-2018": "bilevel-allocation",
    "liu-2019": "day-ahead",
    "wang-2019": "swap-siting",
}
_VERDICTS = {True: "held", False: "failed", None: "cannot be tested"}


class Claim(NamedTuple):
    """What a paper states, and whether it held: None if it cannot be tested."""

    source: str
    claim: str
    held: bool | None
    paper: str
    ours: str = ""
    exact: str = ""


def reproduce(paper: str, *, full: bool = False, progress: bool = False) -> Study:
    """Test a paper's claims. `full` uses its sizes and more seeds, and takes minutes."""
    names = {alias: p for p, problem in PAPERS.items() for alias in (p, problem, f"{p}-{problem}")}
    if paper not in names:
        raise InputError(f"paper: '{paper}' is not known. {suggest(str(paper), PAPERS)}")
    name, rows = names[paper], []
    module = import_module(f"evplan.studies.papers.{PAPERS[name].replace('-', '_')}")
    for claim in module.claims(full):
        row = claim._asdict()
        held = row.pop("held")
        rows.append(row | {"verdict": _VERDICTS[None if held is None else bool(held)]})
        if progress:
            print(f"{claim.source}: {rows[-1]['verdict']}", file=sys.stderr, flush=True)
    table = pd.DataFrame(rows)
    counts = ", ".join(f"{(table['verdict'] == each).sum()} {each}" for each in _VERDICTS.values())
    findings = [f"Of {len(table)} claims: {counts}.", " ".join(str(module.__doc__).split())]
    findings += ["This is the quick run, with few seeds; the full one may differ."] * (not full)
    title, given = f"The claims of {name}", {"paper": name, "full": full}
    return Study(name="reproduce", title=title, findings=findings, table=table, parameters=given)


def runs(instance: Source, method: str, seeds: int, **options: Any) -> list[Result]:
    return [solved(instance, method, seed=seed, **options) for seed in range(seeds)]


def value(result: Result) -> float:
    """The objective, or the worst possible value if there is no plan."""
    worst = inf if result.sense == "min" else -inf
    return worst if result.objective is None else result.objective


def average(results: Iterable[Result]) -> float:
    return mean(map(value, results))


def listed(values: Iterable[Any], pattern: str = ",.0f") -> str:
    return "; ".join(format(each, pattern) if abs(each) < inf else "no plan" for each in values)


def proof(result: Result, pattern: str = ",.0f") -> str:
    """The optimum, or the range that it is proven to lie in."""
    bound = value(result) if result.status == "optimal" else result.bound or 0.0
    return " to ".join(format(end, pattern) for end in sorted({value(result), bound}))


def rises(values: Iterable[float]) -> bool:
    """Whether the values never fall, and the last is above the first."""
    series = list(values)
    return series == sorted(series) and series[0] < series[-1]
