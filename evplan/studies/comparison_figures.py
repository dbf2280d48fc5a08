"""The figures of a comparison, and the lines that a sweep's figure shares with them."""

from collections import Counter
from textwrap import wrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from evplan.models.toolkit.drawing import GREY, SERIES, legend
from evplan.report import thousands
from evplan.studies.statistics import budget_of, exact_methods

_COLOURS = SERIES[:6]  # yellow is too faint for a line, and black is for `exact`
_DASHES = ("-", "--", ":")
_LABEL_WIDTH = 36
_LONGEST_LABEL = 100


def line_styles(names: Any) -> dict[Any, dict[str, Any]]:
    """A colour and a dash pattern for each name, no two alike. `exact` is always solid black."""
    styles: dict[Any, dict[str, Any]] = {}
    for place, name in enumerate(dict.fromkeys(names)):
        turn, colour = divmod(place, len(_COLOURS))
        dots = turn - len(_DASHES) + 1  # after the plain patterns, a dash and ever more dots
        line = (0, (4, 1, *(1, 1) * dots)) if dots > 0 else _DASHES[turn]
        styles[name] = {"color": _COLOURS[colour], "linestyle": line}
    return styles | ({"exact": {"color": "black", "linestyle": "-"}} if "exact" in styles else {})


def line_labels(names: Any, width: int = _LABEL_WIDTH) -> dict[Any, str]:
    """A label for each name, wrapped to `width`, no two alike. A very long one loses its middle."""
    labels, times, half = {}, Counter[str](), _LONGEST_LABEL // 2
    for name in dict.fromkeys(names):
        text = "".join(letter if letter.isprintable() else " " for letter in str(name))
        if len(text) > _LONGEST_LABEL:
            text = f"{text[:half]}…{text[-half:]}"
        # Wrap after a comma where there is one, so that a parameter stays in one piece.
        text = "\n".join(wrap(text.replace(",", ", "), width))
        text = text.replace(", ", ",")
        times[text] += 1
        labels[name] = text if times[text] == 1 else f"{text} ({times[text]})"
    return labels


def plot_with_failures(axes: Any, x: Any, y: Any, height: float, **style: Any) -> None:
    """Plot y against x. A run without a plan gets a cross, at this share of the axes' height."""
    axes.plot(x, y, marker="o", markersize=4, **style)
    failed, frame = x[y.isna()], axes.get_xaxis_transform()
    axes.scatter(failed, [height] * len(failed), marker="x", color=style["color"], transform=frame)


# --------------------------------------------------------------------------------------------------
# A comparison's figure: anytime curves or gap and time by size, and a performance profile.


_MOST_PANELS = 12
_TITLE_WIDTH = 60
_NEAR = 1e-3  # a profile's axis is linear up to this far from the best plan, then logarithmic


def draw(
    runs: pd.DataFrame,
    traces: pd.DataFrame,
    profile: pd.DataFrame,
    settings: Any,
    summary: pd.DataFrame,
    figure: Figure,
) -> None:
    """Draw the panels one above another, each tall enough for its legend."""
    titles = line_labels(runs["instance"].unique()[:_MOST_PANELS], _TITLE_WIDTH)
    has_profile = len(titles) > 1
    count = (2 if settings["sizes"] else len(titles)) + has_profile
    lines = sum(label.count("\n") + 1 for label in line_labels(runs["method"]).values())
    figure.set_size_inches(9, count * max(3.2, 0.9 + 0.21 * lines))
    panels = list(figure.subplots(count, squeeze=False).flat)
    if has_profile:
        _profile(profile, panels.pop(0))
    if settings["sizes"]:
        _by_size(runs, summary, settings["sizes"], *panels)
        return
    (unit, _), measure = budget_of(settings), settings.get("measure", "best plan")
    for axes, (instance, title) in zip(panels, titles.items(), strict=True):
        axes.set(title=title, xlabel=unit, ylabel=f"{measure}: median and range")
        _anytime(runs, traces, instance, unit, axes)


def _profile(profile: pd.DataFrame, axes: Axes) -> None:
    styles = line_styles(profile["method"])
    end = max(2 * (profile["ratio"].max() - 1), 10 * _NEAR)
    for method, own in profile.groupby("method", sort=False):
        excess, share = [*own["ratio"] - 1, end], [*own["runs_percent"], own["runs_percent"].max()]
        axes.step(excess, share, where="post", **styles[method])
    axes.set_xscale("symlog", linthresh=_NEAR, linscale=0.5)
    axes.xaxis.set_major_formatter(lambda excess, _: f"{1 + excess:,.10g}")
    axes.set(title="Performance profile over all instances", xlim=(0, end), ylim=(-3, 103))
    axes.set(xlabel="ratio to the best plan", ylabel="% of runs within the ratio")
    legend(axes, list(axes.lines), list(line_labels(styles).values()))


def _anytime(
    runs: pd.DataFrame, traces: pd.DataFrame, instance: str, unit: str, axes: Axes
) -> None:
    """Each method's median best plan on one instance as the budget is spent, with its range."""
    styles, names = line_styles(runs["method"]), line_labels(runs["method"])
    own = runs[runs["instance"] == instance]
    found = traces[(traces["instance"] == instance) & traces["objective"].notna()]
    if found.empty:
        return
    # A solver's work is not in evaluations, so only its last plan is drawn, as a level line.
    level = exact_methods(runs) if unit == "evaluations" else []
    sign, spent = -1 if own["sense"].iloc[0] == "max" else 1, found[unit].clip(lower=1e-4)
    if (measured := ~found["method"].isin(level)).any():
        spent = spent[measured]
    grid = np.geomspace(spent.min(), spent.max() * 1.05, 150)
    handles, labels = [], []
    shade = min(0.12, 0.4 / len(styles))  # or many ranges together would hide the lines
    for method, seeds in own.groupby("method", sort=False)["seed"]:
        curves = np.full((len(seeds), len(grid)), np.inf)
        for curve, seed in zip(curves, seeds, strict=True):
            trace = found[(found["method"] == method) & (found["seed"] == seed)]
            values = np.append(np.inf, sign * trace["objective"])
            curve[:] = values[np.searchsorted(trace[unit], grid * (1 + 1e-9), side="right")]
        if method in level:
            curves[:] = sign * own[own["method"] == method][["objective"]].to_numpy()
        ranked = np.sort(curves, axis=0)[[0, len(seeds) // 2, -1]]
        best, median, worst = sign * np.where(np.isinf(ranked), np.nan, ranked)
        handles += axes.step(grid, median, where="post", **styles[method])
        colour = styles[method]["color"]
        axes.fill_between(grid, best, worst, step="post", color=colour, alpha=shade, linewidth=0)
        labels.append(names[method])
    if own["bound"].notna().any():
        handles.append(axes.axhline(own["bound"].max(), color=GREY, linestyle=":", linewidth=2))
        labels.append("proven bound")
    axes.set_xscale("log")
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    thousands(axes)
    legend(axes, handles, labels)


def _by_size(
    runs: pd.DataFrame, summary: pd.DataFrame, sizes: dict[str, int], gaps: Axes, times: Axes
) -> None:
    times.sharex(gaps)
    styles = line_styles(runs["method"])
    for method, own in summary.groupby("method", sort=False):
        size = own["instance"].map(sizes)
        plot_with_failures(gaps, size, own["median_gap_percent"], 0.96, **styles[method])
        seconds = runs[runs["method"] == method].groupby("instance", sort=False)["seconds"].median()
        times.plot(size, seconds, marker="o", markersize=4, **styles[method])
    legend(gaps, list(gaps.lines), list(line_labels(styles).values()))
    gaps.set(title="Median gap to the proven bound (x: no plan)", ylabel="%", xscale="log")
    times.set(title="Median time", xlabel="size", ylabel="seconds", ylim=(0, None))
    times.set_xticks(list(sizes.values()), [f"{size:,}" for size in sizes.values()])
    times.minorticks_off()
