"""Anytime curves, the crossover, and a sweep."""

from itertools import cycle, product
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from evplan.models.drawing import GREY, SERIES, legend, short
from evplan.report import thousands

_MOST_PANELS = 12


def _styles(names: Any) -> dict[str, dict[str, str]]:
    looks = cycle(product(("-", "--", ":"), SERIES[:6]))
    styles = {
        name: {"color": colour, "linestyle": line}
        for name, (line, colour) in zip(dict.fromkeys(names), looks, strict=False)
    }
    return styles | ({"exact": {"color": "black", "linestyle": "-"}} if "exact" in styles else {})


def anytime(runs: pd.DataFrame, traces: pd.DataFrame, budget: str, figure: Figure) -> None:
    """For each instance, each method's median best plan as the budget is spent, with its range."""
    instances, styles = (
        list(dict.fromkeys(runs["instance"]))[:_MOST_PANELS],
        _styles(runs["method"]),
    )
    figure.set_size_inches(9, 3.2 * len(instances))
    for axes, instance in zip(
        figure.subplots(len(instances), squeeze=False).flat, instances, strict=True
    ):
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
            style: Any = styles[str(method)]
            handles += axes.step(grid, median, where="post", **style)
            axes.fill_between(
                grid, best, worst, step="post", color=style["color"], alpha=0.12, linewidth=0
            )
            labels.append(str(method))
        if own["bound"].notna().any():
            handles.append(axes.axhline(own["bound"].max(), color=GREY, linestyle=":", linewidth=2))
            labels.append("proven bound")
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,g}"))
        axes.xaxis.set_minor_formatter(NullFormatter())
        thousands(axes)
        legend(axes, handles, labels)


def crossover(
    runs: pd.DataFrame, summary: pd.DataFrame, sizes: dict[str, int], figure: Figure
) -> None:
    figure.set_size_inches(9, 6)
    gaps, times = figure.subplots(2, sharex=True)
    styles: Any = _styles(runs["method"])
    for method, own in summary.groupby("method", sort=False):
        size, gap = own["instance"].map(sizes), own["median_gap_percent"]
        gaps.plot(size, gap, marker="o", markersize=4, **styles[method])
        top = gaps.get_xaxis_transform()
        gaps.scatter(
            size[gap.isna()],
            [0.96] * gap.isna().sum(),
            marker="x",
            color=styles[method]["color"],
            transform=top,
        )
        seconds = runs[runs["method"] == method].groupby("instance", sort=False)["seconds"].median()
        times.plot(size, seconds, marker="o", markersize=4, **styles[method])
    legend(gaps, list(gaps.lines), list(styles))
    gaps.set(title="Median gap to the proven bound (x: no plan)", ylabel="%", xscale="log")
    times.set(title="Median time", xlabel="size", ylabel="seconds", ylim=(0, None))
    times.set_xticks(list(sizes.values()), [f"{size:,}" for size in sizes.values()])
    times.minorticks_off()


def sweep(table: pd.DataFrame, keys: list[str], figure: Figure) -> None:
    figure.set_size_inches(9, 4)
    axes, across = figure.subplots(), table[keys[0]]
    if not pd.api.types.is_numeric_dtype(across):
        codes, names = pd.factorize(across)
        axes.set_xticks(range(len(names)), [short(str(name)) for name in names])
        across = pd.Series(codes)
    lines = (
        table[keys[1]].map(lambda v: short(f"{keys[1]} = {v}"))
        if keys[1:]
        else pd.Series("objective", table.index)
    )
    styles: Any = _styles(lines)
    for name, rows in table.assign(_x=across).sort_values("_x").groupby(lines, sort=False):
        x, objective = rows["_x"], rows["objective"].astype(float)
        axes.plot(x, objective, marker="o", markersize=4, label=name, **styles[name])
        axes.fill_between(
            x,
            objective,
            rows["bound"].astype(float),
            color=styles[name]["color"],
            alpha=0.15,
            linewidth=0,
        )
        none = x[objective.isna()]
        axes.scatter(
            none,
            [0.03] * len(none),
            marker="x",
            color=styles[name]["color"],
            transform=axes.get_xaxis_transform(),
        )
    if keys[1:]:
        legend(axes, list(axes.lines), [str(line.get_label()) for line in axes.lines])
    axes.set(
        title="The objective, shaded to its bound (x: no plan)", xlabel=keys[0], ylabel="objective"
    )
    thousands(axes)
