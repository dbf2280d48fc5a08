"""Summaries of a comparison. A run without a plan counts as the worst, and is never dropped."""

from itertools import combinations
from statistics import median_high

import numpy as np
import pandas as pd

from evplan.core import Floats


def costs(runs: pd.DataFrame) -> "pd.Series[float]":
    """Objectives signed so that lower is better, with infinity for no plan."""
    return (runs["objective"] * np.where(runs["sense"] == "max", -1, 1)).fillna(np.inf)


def summary(runs: pd.DataFrame, traces: pd.DataFrame, target: float) -> pd.DataFrame:
    """A row for each instance and method. A success is within `target` of the best plan found."""
    rows, by_run = [], dict(list(traces.groupby(["instance", "method", "seed"])))
    for instance, everything in runs.groupby("instance", sort=False):
        sign, lowest = -1 if (everything["sense"] == "max").any() else 1, costs(everything).min()
        goal = lowest + (target + 1e-9) * abs(lowest)
        for method, own in everything.groupby("method", sort=False):
            cost, times = costs(own).to_numpy(), []
            for seed in own["seed"]:
                trace = by_run.get((instance, method, seed), traces[:0])
                reached = sign * trace["objective"] <= goal
                times.append(min(trace["seconds"][reached], default=np.inf))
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
            }
            rows.append(row)
    return pd.DataFrame(rows).replace([np.inf, -np.inf], np.nan)


def rank_tests(runs: pd.DataFrame) -> pd.DataFrame:
    """Mann-Whitney for each pair of methods on each instance, with Holm's correction over all."""
    from scipy.stats import mannwhitneyu

    rows = []
    for instance, everything in runs.groupby("instance", sort=False):
        by_method = everything.groupby("method", sort=False)
        samples = {method: costs(own).to_numpy() for method, own in by_method if len(own) > 1}
        for (first, a), (second, b) in combinations(samples.items(), 2):
            # Rounded, or noise in the last digit would rank equal plans.
            a, b = (np.array([float(f"{x:.10g}") for x in each]) for each in (a, b))
            wins = float(np.mean(a[:, None] < b) + np.mean(a[:, None] == b) / 2)
            p = float(mannwhitneyu(a, b).pvalue) if len({*a, *b}) > 1 else 1.0
            rows.append((instance, first, second, wins, p))
    table = pd.DataFrame(rows, columns=["instance", "first", "second", "chance_first_wins", "p"])
    table["p_holm"] = holm(table["p"].to_numpy(float))
    winner = table["first"].where(table["chance_first_wins"] > 0.5, table["second"])
    return table.assign(better=winner.where(table["p_holm"] < 0.05, "undecided"))


def holm(p: Floats) -> Floats:
    order, adjusted = np.argsort(p), np.empty(len(p))
    adjusted[order] = np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1)).clip(max=1)
    return adjusted
