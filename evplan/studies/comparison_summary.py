"""A Comparison, made from its rows alone so that a saved one can be drawn again."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from math import comb, inf
from typing import Any

import pandas as pd

from evplan.core import OPTIMAL_GAP
from evplan.report import Study, records
from evplan.studies import statistics

_IN_JSON = ("runs", "tests", "ranks", "friedman", "profile")
_FEW_INSTANCES = 10  # up to here, chi-squared is a rough fit to Friedman's statistic


@dataclass(frozen=True, kw_only=True, eq=False)
class Comparison(Study):
    """Methods side by side. `table` has a row for each instance and method.

    `tests` compares each pair of methods on each instance. Across instances, `ranks` has each
    method's mean rank, `friedman` the test of those ranks, and `profile` the performance profile.
    """

    runs: pd.DataFrame = field(repr=False)
    traces: pd.DataFrame = field(repr=False)
    tests: pd.DataFrame = field(repr=False)
    ranks: pd.DataFrame = field(repr=False)
    friedman: pd.DataFrame = field(repr=False)
    profile: pd.DataFrame = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        """The comparison as `study.json` holds it, with every run and statistic."""
        return super().to_dict() | {name: records(getattr(self, name)) for name in _IN_JSON}

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"study": self.table} | {name: getattr(self, name) for name in (*_IN_JSON, "traces")}

    def _shown(self) -> dict[str, pd.DataFrame]:
        columns = ["instance", "method", "seed", "status", "error"]
        failed = self.runs.loc[self.runs["objective"].isna(), columns]
        tables = {
            "Summary": self.table,
            "Rank tests": self.tests,
            "Mean ranks": self.ranks if self.runs["instance"].nunique() > 1 else self.ranks[:0],
            "Friedman's test": self.friedman,
            "Runs without a plan": failed,
        }
        return {title: table for title, table in tables.items() if len(table)}


def comparison_of(runs: pd.DataFrame, traces: pd.DataFrame, settings: dict[str, Any]) -> Comparison:
    """Work out every statistic and finding from the runs and their traces."""
    unit, budget = statistics.budget_of(settings)
    runs = runs.assign(primal_integral=statistics.primal_integrals(runs, traces, unit, budget))
    # A yardstick that nobody asked for would beat every heuristic, and so make them "differ".
    rivals = runs[runs["method"] != settings.get("reference")]
    tests, friedman = statistics.rank_tests(rivals), statistics.friedman_test(rivals)
    ranks, profile = statistics.mean_ranks(rivals), statistics.performance_profile(runs)
    near = f"{100 * settings['target']:g}%"
    findings = [
        f"Gaps are to the best proven bound. A success is within {near} of the best plan.",
        *_on_budgets(runs, unit, budget, settings.get("local_searches") or []),
        *_on_starts(runs),
        *_on_pairs(tests),
        *_on_seeds(runs),
        *_on_ranks(ranks, friedman, runs["instance"].nunique()),
    ]
    if missing := int(runs["objective"].isna().sum()):
        findings.append(f"{missing} of {len(runs)} runs gave no plan, and count as the worst.")
    failed = runs.dropna(subset="error").drop_duplicates("method")
    findings += [f"{run.method} failed: {run.error}" for run in failed.itertuples()]
    table = statistics.summary(runs, traces, settings["target"])
    if settings.get("measure") == "hypervolume":
        runs, table = (
            runs.assign(hypervolume=runs["objective"]),
            table.assign(hypervolume=table["median"]),
        )
        findings[:0] = _on_fronts(table)
    if settings["sizes"]:
        findings.insert(0, _change_of_lead(runs, settings["sizes"]))
    return Comparison(
        name="compare",
        title="Methods on an equal budget",
        findings=findings,
        table=table,
        parameters=settings,
        runs=runs,
        traces=traces,
        tests=tests,
        ranks=ranks,
        friedman=friedman,
        profile=profile,
        _draw=partial(_draw, runs, traces, profile, settings),
        _table_name="runs",
    )


def _on_fronts(table: pd.DataFrame) -> Iterator[str]:
    yield (
        "Each run found a front, and what is called its plan or objective here is that front's "
        "hypervolume, up to one reference point for each instance. More is better."
    )
    for instance, own in table.dropna(subset="median").groupby("instance", sort=False):
        ranked = own.sort_values("median", ascending=False, kind="stable")
        shares = ranked["median"] / (ranked["median"].max() or 1)
        order = (
            f"{name} ({share:.2%})" for name, share in zip(ranked["method"], shares, strict=True)
        )
        yield f"On {instance}, by median hypervolume as a share of the best: {', '.join(order)}."


def _on_budgets(runs: pd.DataFrame, unit: str, budget: float, local: list[str]) -> Iterator[str]:
    yield (
        f"A primal integral is from 0 (the best plan at once) to {budget:,.10g} {unit} (no plan)."
    )
    if unit == "evaluations" and (exact := statistics.exact_methods(runs)):
        yield (
            f"There is no primal integral for {', '.join(exact)}: a budget of evaluations neither "
            "measures nor limits a solver's work."
        )
    if unit == "evaluations" and local:
        yield (
            f"An evaluation of {', '.join(local)} may be a whole pass of local search, which does "
            "far more than score one plan. So compare it with other methods by time."
        )


def _on_starts(runs: pd.DataFrame) -> Iterator[str]:
    starts = statistics.heuristic_starts(runs).dropna().groupby(runs["method"], sort=False)
    helped = [f"{name} ({own.sum()} of {len(own)} runs)" for name, own in starts if own.any()]
    alone = [str(name) for name, own in starts if not own.any()]
    if helped:
        advice = (
            f"For the solver alone, see {', '.join(alone)}."
            if alone
            else "To see the solver alone, add exact[search=false] to the methods."
        )
        yield f"A heuristic gave a start, inside the budget, to {', '.join(helped)}. {advice}"


def _on_pairs(tests: pd.DataFrame) -> Iterator[str]:
    if not len(tests):
        return
    decided = tests[tests["better"] != "undecided"]
    if len(tests) == 1:
        first, second, better = tests[["first", "second", "better"]].iloc[0]
        if len(decided):
            yield f"{better} is better than {second if better == first else first}."
        else:
            yield f"These runs show no clear difference between {first} and {second}."
    yield (
        f"{len(decided)} of {len(tests)} rank tests are significant at {statistics.LEVEL:.0%}, "
        "with Holm's correction over the pairs on each instance. In the table of rank tests, the "
        "effect size 'chance first wins' is Vargha and Delaney's A."
    )


def _on_seeds(runs: pd.DataFrame) -> Iterator[str]:
    """A warning, if the rank tests could not have found a difference however large."""
    repeats = runs.groupby("method")["seed"].nunique()
    seeds = int(repeats.max())
    # Unless it is asked for, `exact` runs once whatever the seeds, and is in no pair.
    tested = repeats[repeats > 1] if seeds > 1 else repeats.drop("exact", errors="ignore")
    if not (pairs := comb(len(tested), 2)):
        return
    tied, untied = (statistics.seeds_needed(pairs, seeds, ties=ties) for ties in (True, False))
    few = "1 seed is too few" if seeds == 1 else f"{seeds} seeds are too few"
    few += f" for any difference among {len(tested)} methods to pass Holm's correction"
    if tied > seeds:
        more = f", or {untied} if no runs tie" if untied > tied else ""
        yield f"{few}. At least {tied} are needed{more}."
    elif untied > seeds:
        yield f"{few}, unless runs tie. Without ties, at least {untied} are needed."


def _on_ranks(ranks: pd.DataFrame, friedman: pd.DataFrame, instances: int) -> Iterator[str]:
    if instances > 1:
        lowest = ranks["mean_rank"].min()
        leaders = ", ".join(ranks["method"][ranks["mean_rank"] == lowest])
        yield f"The best mean rank over {instances} instances is {lowest:.3g}, for {leaders}."
    if friedman.empty:
        yield (
            "Friedman's test needs at least 2 instances and 3 methods, and this comparison has "
            f"{instances} and {len(ranks)}."
        )
        return
    p, needed = friedman["p"].iloc[0], statistics.instances_needed(len(ranks))
    verdict = "finds that the methods differ" if p < statistics.LEVEL else "finds no difference"
    caution = ""
    if instances < needed:
        caution = f" It cannot find one on {instances} instances: at least {needed} are needed."
    elif instances <= _FEW_INSTANCES:
        caution = f" With {_FEW_INSTANCES} instances or fewer, that p is only a rough guide."
    yield f"Friedman's test {verdict} (p = {p:.3g}).{caution}"


def _change_of_lead(runs: pd.DataFrame, sizes: dict[str, int]) -> str:
    """The smallest size at which a heuristic's median plan beats the exact method's, in words."""
    medians, exact = statistics.median_costs(runs), statistics.exact_methods(runs)
    if not exact:
        return "There is no exact method here, so there is no lead to change."
    solver = "exact" if "exact" in exact else exact[0]
    for instance, size in sizes.items():
        rivals = medians.drop(columns=exact).T[instance]
        best = rivals.min()  # NaN if there are none
        if best < inf and best + OPTIMAL_GAP * abs(best) < medians[solver][instance]:
            return f"The lead has changed by size {size:,}, where {rivals.idxmin()} beats {solver}."
    return f"The lead does not change at these sizes: no heuristic's median plan beats {solver}'s."


def _draw(*arguments: Any) -> None:
    from evplan.studies.comparison_figures import draw  # which imports matplotlib

    draw(*arguments)
