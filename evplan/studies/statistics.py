"""Statistics of a comparison. A run without a plan counts as the worst, and is never dropped."""

from collections.abc import Mapping
from itertools import combinations, count
from statistics import median_high
from typing import Any

import numpy as np
import pandas as pd

from evplan.core import Floats

LEVEL = 0.05  # of significance, in every test
_RUN = ["instance", "method", "seed"]
_EFFECTS = {0.21: "large", 0.14: "medium", 0.06: "small", 0.0: "negligible"}  # from this |A - 0.5|


def costs(runs: pd.DataFrame) -> "pd.Series[float]":
    """Objectives signed so that lower is better, with infinity for no plan."""
    return (runs["objective"] * np.where(runs["sense"] == "max", -1, 1)).fillna(np.inf)


def rounded(values: Any) -> Floats:
    """Without the noise in the last digits, which would rank equal plans."""
    return np.array([0.0 if abs(x) < 1e-9 else float(f"{x:.10g}") for x in values])


def heuristic_starts(runs: pd.DataFrame) -> "pd.Series[bool]":
    """Whether each run had a heuristic's start. Missing for a heuristic, or if not recorded."""
    return runs.reindex(columns=["heuristic_start"])["heuristic_start"].astype("boolean")


def exact_methods(runs: pd.DataFrame) -> list[str]:
    """The labels of the methods that run a MILP solver."""
    if "heuristic_start" in runs:
        exact = runs["heuristic_start"].notna()
    else:  # saved before a label could be any text
        exact = runs["method"].isin(["exact", "auto"])
    return list(runs["method"][exact].unique())


def median_costs(runs: pd.DataFrame) -> pd.DataFrame:
    """The median cost, with a row for each instance and a column for each method."""
    by_pair = runs.assign(cost=rounded(costs(runs))).groupby(["instance", "method"], sort=False)
    return by_pair["cost"].agg(median_high).unstack()[runs["method"].unique()]


def budget_of(settings: Mapping[str, Any]) -> tuple[str, float]:
    """The column of the traces that measures a run's budget, and how much of it a run has."""
    if settings["evaluations"]:
        return "evaluations", settings["evaluations"]
    return "seconds", settings["time_limit"]


def primal_integrals(
    runs: pd.DataFrame, traces: pd.DataFrame, unit: str, budget: float
) -> "pd.Series[float]":
    """Berthold's primal integral of each run: its primal gap, integrated over the whole budget."""
    by_run, integrals = dict(list(traces.groupby(_RUN))), []
    lowest = costs(runs).groupby(runs["instance"]).transform("min")
    best = rounded(lowest * np.where(runs["sense"] == "max", -1, 1))
    for run, reference in zip(runs[_RUN].itertuples(index=False, name=None), best, strict=True):
        trace = by_run.get(run, traces[:0])
        gaps = [_primal_gap(each, reference) for each in rounded(trace["objective"].astype(float))]
        steps = np.diff([0, *trace[unit].clip(upper=budget), budget])
        integrals.append(float(steps @ [1.0, *gaps]))
    # A solver's work is not counted in evaluations, so they cannot measure its progress.
    unmeasured = runs["method"].isin(exact_methods(runs) if unit == "evaluations" else [])
    return pd.Series(integrals, runs.index).mask(unmeasured)


def _primal_gap(objective: float, best: float) -> float:
    if not np.isfinite(objective * best) or objective * best < 0:
        return 1.0
    return 0.0 if objective == best else abs(objective - best) / max(abs(objective), abs(best))


def summary(runs: pd.DataFrame, traces: pd.DataFrame, target: float) -> pd.DataFrame:
    """A row for each instance and method. A success is within `target` of the best plan found."""
    rows, by_run = [], dict(list(traces.groupby(_RUN)))
    for instance, everything in runs.groupby("instance", sort=False):
        sign, lowest = -1 if (everything["sense"] == "max").any() else 1, costs(everything).min()
        goal = lowest + (target + 1e-9) * abs(lowest)
        for method, own in everything.groupby("method", sort=False):
            cost, times = costs(own).to_numpy(), []
            for seed in own["seed"]:
                trace = by_run.get((instance, method, seed), traces[:0])
                reached = sign * trace["objective"] <= goal
                times.append(min(trace["seconds"][reached], default=np.inf))
            starts = heuristic_starts(own).dropna()
            # The worse of two middle values is finite only if most runs are.
            row = {
                "instance": instance,
                "method": method,
                "runs": len(own),
                "without_plan": int(np.isinf(cost).sum()),
                "best": sign * cost.min(),
                "median": sign * median_high(cost),
                "worst": sign * cost.max(),
                "spread": cost.std(ddof=1) if np.isfinite(cost).all() and len(cost) > 1 else np.nan,
                "median_gap_percent": 100 * median_high(own["gap"].fillna(np.inf)),
                "success_percent": 100 * float(np.isfinite(times).mean()),
                "median_time_to_target_s": median_high(times),
                "median_primal_integral": median_high(own["primal_integral"]),
                "heuristic_start": starts.any() if len(starts) else None,
            }
            rows.append(row)
    return (
        pd.DataFrame(rows).astype({"heuristic_start": "boolean"}).replace([np.inf, -np.inf], np.nan)
    )


def rank_tests(runs: pd.DataFrame) -> pd.DataFrame:
    """Mann-Whitney's test and Vargha and Delaney's A, for each pair of methods on each instance.

    Holm's family is one instance's pairs, so that adding an instance changes no other's verdicts.
    `p_holm_all` corrects over all instances at once.
    """
    rows = []
    for instance, everything in runs.groupby("instance", sort=False):
        by_method = everything.groupby("method", sort=False)
        samples = {method: rounded(costs(own)) for method, own in by_method if len(own) > 1}
        for (first, a), (second, b) in combinations(samples.items(), 2):
            wins = float(np.mean(a[:, None] < b) + np.mean(a[:, None] == b) / 2)
            rows.append((instance, first, second, wins, mann_whitney(a, b)))
    table = pd.DataFrame(rows, columns=["instance", "first", "second", "chance_first_wins", "p"])
    table["p_holm"] = table.groupby("instance")["p"].transform(lambda p: holm(p.to_numpy(float)))
    winner = table["first"].where(table["chance_first_wins"] > 0.5, table["second"])
    return table.assign(
        better=winner.where(table["p_holm"] < LEVEL, "undecided"),
        effect=table["chance_first_wins"].map(magnitude),
        p_holm_all=holm(table["p"].to_numpy(float)),
    )


def mann_whitney(a: Floats, b: Floats) -> float:
    """The two-sided p-value of the rank test."""
    from scipy.stats import mannwhitneyu

    return float(mannwhitneyu(a, b).pvalue) if len({*a, *b}) > 1 else 1.0


def magnitude(a: float) -> str:
    """The usual word for an effect size A: small from 0.56, medium from 0.64, large from 0.71."""
    return next(word for least, word in _EFFECTS.items() if round(abs(a - 0.5), 9) >= least)


def holm(p: Floats) -> Floats:
    """The p-values of one family of tests, adjusted by Holm's step-down method."""
    order, adjusted = np.argsort(p), np.empty(len(p))
    adjusted[order] = np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1)).clip(max=1)
    return adjusted


def smallest_p(seeds: int, *, ties: bool) -> float:
    """The rank test's p when each run of one method beats each run of the other.

    With `ties`, a method's runs may also equal one another. That narrows the normal approximation
    which scipy then uses, and is narrowest when they all do.
    """
    apart = np.arange(seeds, dtype=float)
    samples = [apart, np.zeros(seeds)] if ties else [apart]
    return min(mann_whitney(sample, sample + seeds) for sample in samples)


def seeds_needed(pairs: int, at_least: int, *, ties: bool) -> int:
    """The fewest seeds with which any of so many pairs can pass Holm's correction."""
    return next(n for n in count(at_least) if pairs * smallest_p(n, ties=ties) < LEVEL)


def mean_ranks(runs: pd.DataFrame) -> pd.DataFrame:
    """Each method's rank by median plan, averaged over the instances. The best comes first."""
    ranks = median_costs(runs).rank(axis="columns").mean().sort_values(kind="stable")
    return pd.DataFrame({"mean_rank": ranks.to_numpy(), "method": ranks.index})


def friedman_test(runs: pd.DataFrame) -> pd.DataFrame:
    """Friedman's test of those ranks, in one row. It has none under 2 instances or 3 methods."""
    ranks, rows = median_costs(runs).rank(axis="columns").to_numpy(), []
    instances, methods = ranks.shape
    if instances >= 2 and methods >= 3:
        from scipy.stats import friedmanchisquare

        statistic, p = friedmanchisquare(*ranks.T) if np.ptp(ranks) else (0.0, 1.0)
        rows.append((instances, methods, float(statistic), float(p)))
    return pd.DataFrame(rows, columns=["instances", "methods", "chi_squared", "p"])


def instances_needed(methods: int) -> int:
    """The fewest instances on which Friedman's test is significant, if all give the same order."""
    from scipy.stats import chi2

    return next(n for n in count(2) if chi2.sf(n * (methods - 1), methods - 1) < LEVEL)


def performance_profile(runs: pd.DataFrame) -> pd.DataFrame:
    """Dolan and Moré's profile: the share of each method's runs within a ratio of the best plan.

    The ratio is 1 + |objective - best| / |best|, which is theirs for positive costs, and also
    serves for profits and negative values. If the best is 0, the worst plan gives the scale.
    """
    cost = pd.Series(rounded(costs(runs)), runs.index).replace(np.inf, np.nan)
    best, worst = (cost.groupby(runs["instance"]).transform(end) for end in ("min", "max"))
    scale = best.abs().mask(best == 0, worst).replace(0, 1)
    rows = []
    for method, ratios in (1 + (cost - best) / scale).groupby(runs["method"], sort=False):
        for step in sorted({1.0, *ratios.dropna()}):
            rows.append((method, step, 100 * (ratios <= step).mean()))
    return pd.DataFrame(rows, columns=["method", "ratio", "runs_percent"])
