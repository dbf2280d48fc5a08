"""A comparison's figure: anytime curves, or gap and time against size."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from evplan.models.drawing import GREY, legend, short
from evplan.report import thousands
from evplan.studies.lines import line_styles, plot_with_failures

_MOST_PANELS = 12


def draw(
    runs: pd.DataFrame, traces: pd.DataFrame, settings: Any, summary: pd.DataFrame, figure: Figure
) -> None:
    if settings["sizes"]:
        _by_size(runs, summary, settings["sizes"], figure)
    else:
        _anytime(runs, traces, "evaluations" if settings["evaluations"] else "seconds", figure)


def _anytime(runs: pd.DataFrame, traces: pd.DataFrame, budget: str, figure: Figure) -> None:
    """For each instance, each method's median best plan as the budget is spent, with its range."""
    instances, styles = runs["instance"].unique()[:_MOST_PANELS], line_styles(runs["method"])
    figure.set_size_inches(9, 3.2 * len(instances))
    panels = figure.subplots(len(instances), squeeze=False).flat
    for axes, instance in zip(panels, instances, strict=True):
        own = runs[runs["instance"] == instance]
        found = traces[(traces["instance"] == instance) & traces["objective"].notna()]
        axes.set(title=short(instance), xlabel=budget, ylabel="best plan: median and range")
        if found.empty:
            continue
        sign, spent = -1 if own["sense"].iloc[0] == "max" else 1, found[budget].clip(lower=1e-4)
        if budget == "evaluations" and (found["method"] != "exact").any():
            spent = spent[found["method"] != "exact"]
        grid = np.geomspace(spent.min(), spent.max() * 1.05, 150)
        handles, labels = [], []
        for method, seeds in own.groupby("method", sort=False)["seed"]:
            curves = np.full((len(seeds), len(grid)), np.inf)
            for curve, seed in zip(curves, seeds, strict=True):
                trace = found[(found["method"] == method) & (found["seed"] == seed)]
                values = np.append(np.inf, sign * trace["objective"])
                curve[:] = values[np.searchsorted(trace[budget], grid * (1 + 1e-9), side="right")]
            if method == "exact" and budget == "evaluations":  # HiGHS's work is not in evaluations
                curves[:] = sign * own[own["method"] == method][["objective"]].to_numpy()
            ranked = np.sort(curves, axis=0)[[0, len(seeds) // 2, -1]]
            best, median, worst = sign * np.where(np.isinf(ranked), np.nan, ranked)
            handles += axes.step(grid, median, where="post", **styles[method])
            colour = styles[method]["color"]
            axes.fill_between(grid, best, worst, step="post", color=colour, alpha=0.12, linewidth=0)
            labels.append(str(method))
        if own["bound"].notna().any():
            handles.append(axes.axhline(own["bound"].max(), color=GREY, linestyle=":", linewidth=2))
            labels.append("proven bound")
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,g}"))
        axes.xaxis.set_minor_formatter(NullFormatter())
        thousands(axes)
        legend(axes, handles, labels)


def _by_size(
    runs: pd.DataFrame, summary: pd.DataFrame, sizes: dict[str, int], figure: Figure
) -> None:
    figure.set_size_inches(9, 6)
    gaps, times = figure.subplots(2, sharex=True)
    styles = line_styles(runs["method"])
    for method, own in summary.groupby("method", sort=False):
        size = own["instance"].map(sizes)
        plot_with_failures(gaps, size, own["median_gap_percent"], 0.96, **styles[method])
        seconds = runs[runs["method"] == method].groupby("instance", sort=False)["seconds"].median()
        times.plot(size, seconds, marker="o", markersize=4, **styles[method])
    legend(gaps, list(gaps.lines), list(styles))
    gaps.set(title="Median gap to the proven bound (x: no plan)", ylabel="%", xscale="log")
    times.set(title="Median time", xlabel="size", ylabel="seconds", ylim=(0, None))
    times.set_xticks(list(sizes.values()), [f"{size:,}" for size in sizes.values()])
    times.minorticks_off()
