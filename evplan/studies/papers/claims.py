"""`evplan.reproduce`, and what each paper's module yields: claims and figures."""

import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from importlib import import_module
from math import inf
from statistics import mean
from typing import TYPE_CHECKING, Any, NamedTuple, get_args

import numpy as np
import pandas as pd

from evplan.api import Result
from evplan.api.tasks import solved
from evplan.core import Floats, InputError, suggest
from evplan.core.arguments import checking_types
from evplan.instances import Source
from evplan.report import Study
from evplan.solvers import Variant
from evplan.studies.papers.evidence import Evidence, Word, inconclusive

if TYPE_CHECKING:
    from matplotlib.figure import Figure


# Each paper, and the problem that it defines.
PAPERS = {
    "wu-2017": "charge-scheme",
    "zhang-2022": "joint-siting",
    "liu-2018": "bilevel-allocation",
    "liu-2019": "day-ahead",
    "wang-2019": "swap-siting",
}
NO_TIME_LIMIT = 1e6  # seconds: a verdict must not depend on the machine's speed
_FIRST_SEED = 2000
_NEEDS_FULL = inconclusive("The quick run is too small to judge this. Run it with --full.")


class Claim(NamedTuple):
    """What a paper states, our evidence on it, and the figures side by side."""

    source: str
    claim: str
    evidence: Evidence
    paper: str
    ours: str = ""
    exact: str = ""
    quick: bool = False
    """Whether the quick run tests it just as the full one does. If not, it gives no verdict."""


class Exhibit(NamedTuple):
    """One of the paper's figures, drawn from our runs."""

    caption: str
    draw: Callable[["Figure"], None]


@checking_types
def reproduce(paper: str, *, full: bool = False, progress: bool = False) -> Study:
    """Test a paper's claims. `full` uses its sizes and budgets, and takes up to an hour."""
    names = {alias: p for p, problem in PAPERS.items() for alias in (p, problem, f"{p}-{problem}")}
    if paper not in names:
        raise InputError(f"paper: '{paper}' is not known. {suggest(str(paper), PAPERS)}")
    name, rows, figures = names[paper], [], {}
    module = import_module(f"evplan.studies.papers.{PAPERS[name].replace('-', '_')}")
    for found in module.claims(full):
        if isinstance(found, Exhibit):
            figures[found.caption] = found.draw
            continue
        rows.append(_row(found, full))
        if progress:
            print(f"{found.source}: {rows[-1]['verdict']}", file=sys.stderr, flush=True)
    table = pd.DataFrame(rows)
    counts = ", ".join(f"{(table['verdict'] == word).sum()} {word}" for word in get_args(Word))
    findings = [f"Of {len(table)} claims: {counts}.", " ".join(str(module.__doc__).split())]
    if full:
        findings.append(
            "A reason gives the median effect, its 95% interval, and what the claim needs: half of "
            "the size that the paper states, or else a small margin."
        )
    else:
        findings.append(
            "This is the quick run. It judges only the claims that it tests as the full run does, "
            "and its figures come from smaller budgets."
        )
    return Study(
        name="reproduce",
        title=f"The claims of {name}",
        findings=findings,
        table=table,
        parameters={"paper": name, "full": full},
        figures=figures,
    )


def _row(claim: Claim, full: bool) -> dict[str, str]:
    earned = full or claim.quick or claim.evidence.verdict == "cannot be tested"
    shown = {key: getattr(claim, key) for key in ("source", "claim", "paper", "ours", "exact")}
    return shown | (claim.evidence if earned else _NEEDS_FULL)._asdict()


def solve_without_time_limit(instance: Source, method: str, **options: Any) -> Result:
    """A solve that no clock ends. Give a heuristic `evaluations`, or `generations` in `params`."""
    ends = options.get("evaluations") or "generations" in f"{method} {options.get('params')}"
    if not ends and not Variant.of(method).method.uses_model:
        raise ValueError(f"{method} would never end. Give it evaluations or generations.")
    return solved(instance, method, time_limit=NO_TIME_LIMIT, **options)


def sample_seeds(count: int) -> range:
    """The seeds of a sample. Methods and tests were worked out on lower ones."""
    return range(_FIRST_SEED, _FIRST_SEED + count)


def runs(instance: Source, method: str, seeds: int, **options: Any) -> list[Result]:
    """So many runs that no clock ends, each with its own seed."""
    return [
        solve_without_time_limit(instance, method, seed=seed, **options)
        for seed in sample_seeds(seeds)
    ]


def value(result: Result) -> float:
    """The objective, or the worst possible value if there is no plan."""
    worst = inf if result.sense == "min" else -inf
    return worst if result.objective is None else result.objective


def average(results: Iterable[Result]) -> float:
    return mean(map(value, results))


def listed(values: Iterable[Any], pattern: str = ",.0f") -> str:
    return "; ".join(format(each, pattern) if abs(each) < inf else "none" for each in values)


def values(results: Iterable[Result]) -> Floats:
    return np.array([*map(value, results)])


def proven_range(result: Result) -> tuple[float, float]:
    """The lowest and the highest value that the instance's optimum can have."""
    best = -inf if result.sense == "min" else inf
    found, bound = value(result), best if result.bound is None else result.bound
    return min(found, bound), max(found, bound)


def proof(result: Result, pattern: str = ",.0f") -> str:
    """The optimum, or the range that it is proven to lie in."""
    ends = [value(result)] if result.status == "optimal" else proven_range(result)
    return " to ".join(dict.fromkeys(format(end, pattern) for end in ends))


def evaluations_to_reach(result: Result, target: float) -> float:
    """The evaluations after which a run had a plan as good as `target`, or infinity."""
    sign = 1 if result.sense == "min" else -1
    reached = sign * result.trace["objective"] <= sign * target
    return float(min(result.trace["evaluations"][reached], default=inf))


# --------------------------------------------------------------------------------------------------
# The convergence figure that several papers have.


def convergence(
    runs: Mapping[str, Sequence[Result]], exact: Result | None, label: str, figure: "Figure"
) -> None:
    """Each method's median best plan against evaluations, and the best plan that any found."""
    from evplan.report.figures import thousands  # loads matplotlib

    figure.set_size_inches(8, 4)
    axes = figure.subplots()
    for name, results in runs.items():
        spent = np.linspace(0, max(each.evaluations for each in results), 201)[1:]
        median = np.median([_best_after(each, spent) for each in results], axis=0)
        axes.plot(spent, np.where(np.isfinite(median), median, np.nan), label=name)
    if exact is not None and exact.objective is not None:
        word = "optimum" if exact.status == "optimal" else "best known plan"
        found = [value(exact), *(value(each) for results in runs.values() for each in results)]
        axes.axhline(
            min(found) if exact.sense == "min" else max(found),
            color="black",
            linestyle=":",
            label=word,
        )
    axes.set(xlabel="evaluations", ylabel=label)
    thousands(axes)
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))


def _best_after(result: Result, spent: Floats) -> Floats:
    trace = result.trace.dropna(subset="objective")
    worst = np.inf if result.sense == "min" else -np.inf
    reached = np.searchsorted(trace["evaluations"], spent, side="right")
    return np.r_[worst, trace["objective"]][reached]
