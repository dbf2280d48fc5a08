"""The figures of Liu et al. (2019), drawn from our runs. Periods are hours."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from evplan.api import Result
from evplan.core import Floats
from evplan.models import ProbabilisticSequence
from evplan.models.day_ahead.arrays import Day
from evplan.models.toolkit.drawing import BLUE, GREY, PALE, RED, legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_HOURS = {"xlabel": "hour", "xlim": (0, 24), "xticks": range(0, 25, 3)}


def sequences(panels: Mapping[str, Sequence[ProbabilisticSequence]], figure: "Figure") -> None:
    """A panel for each quantity, with its distribution in each hour."""
    figure.set_size_inches(9, 3.4)
    for axes, label in zip(figure.subplots(1, len(panels)), panels, strict=True):
        _distributions(axes, panels[label], label)


def hourly_costs(costs: Sequence[ProbabilisticSequence], figure: "Figure") -> None:
    """The distribution of each hour's cost, and beneath it the same around its mean."""
    figure.set_size_inches(9, 5.5)
    whole, centred = figure.subplots(2)
    _distributions(whole, costs, "cost")
    _distributions(centred, costs, "cost less its mean", centre=True)


def _distributions(
    axes: "Axes", by_hour: Sequence[ProbabilisticSequence], label: str, centre: bool = False
) -> None:
    """A mark for each value that is likely enough to see, darker where it is likelier."""
    from matplotlib.colors import LogNorm

    least, marks = 1e-3, []
    for hour, each in enumerate(by_hour):
        values = each.values - centre * each.mean()
        marks += [(hour, *pair) for pair in zip(values, each.probabilities, strict=True)]
    hours, values, chances = np.array([mark for mark in marks if mark[2] >= least]).T
    lines = axes.hlines(values, hours + 0.1, hours + 0.9, linewidth=2.5, cmap="viridis_r")
    lines.set(color=None, array=chances, norm=LogNorm(least, 1))
    axes.figure.colorbar(lines, ax=axes, label="probability", format="{x:g}")
    axes.set(ylabel=label, **_HOURS)


def confidence(
    by_alpha: Mapping[float, Result], by_beta: Mapping[float, Result], figure: "Figure"
) -> None:
    """The promised cost and its penalty, against each confidence level."""
    figure.set_size_inches(9, 5)
    columns = (
        ("alpha", by_alpha, "unmet_swaps_penalty"),
        ("beta", by_beta, "underestimate_penalty"),
    )
    grid = figure.subplots(2, 2, sharex="col")
    for (cost, risk), (name, results, penalty) in zip(grid.T, columns, strict=True):
        cost.plot(list(results), [each.objective for each in results.values()], "o-", color=BLUE)
        cost.set_ylabel("promised cost")
        penalties = [each.measures[penalty] for each in results.values()]
        risk.plot(list(results), penalties, "o-", color=RED)
        risk.set(xlabel=name, xticks=list(results), ylabel=penalty.replace("_", " "))


def charging_plans(day: Day, loads_kw: Mapping[float, Floats], figure: "Figure") -> None:
    """The price, the load at each beta against PV, and how it differs from the first beta's."""
    figure.set_size_inches(9, 6)
    price, load, change = figure.subplots(3, sharex=True, height_ratios=[1, 4, 2])
    price.stairs(day.data.periods["price"], baseline=None, color=GREY)
    price.set_ylabel("price")
    handles = [load.stairs(day.pv_mean, fill=True, color=PALE)]
    first = min(loads_kw)
    for n, kw in enumerate(loads_kw.values()):
        # Plans often coincide, so each is drawn thinner than the one beneath it.
        style: Any = {"baseline": None, "linewidth": 1.2 * (len(loads_kw) - n), "color": f"C{n}"}
        handles.append(load.stairs(kw, **style))
        change.stairs(kw - loads_kw[first], **style)
    legend(load, handles, ["PV forecast", *(f"beta = {beta:g}" for beta in loads_kw)])
    load.set_ylabel("charging load, kW")
    change.set(ylabel=f"kW above beta = {first:g}", **_HOURS)
