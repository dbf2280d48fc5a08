"""The kinds of figure that several papers have."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from evplan.api import Result
from evplan.core import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def convergence(
    runs: Mapping[str, Sequence[Result]], exact: Result | None, label: str, figure: "Figure"
) -> None:
    """Each method's median best plan against evaluations, and the best plan that `exact` found."""
    from evplan.report.figures import thousands

    figure.set_size_inches(8, 4)
    axes = figure.subplots()
    for name, results in runs.items():
        spent = np.linspace(0, max(each.evaluations for each in results), 201)[1:]
        median = np.median([_best_after(each, spent) for each in results], axis=0)
        axes.plot(spent, np.where(np.isfinite(median), median, np.nan), label=name)
    if exact is not None and exact.objective is not None:
        word = "optimum" if exact.status == "optimal" else "best known plan"
        axes.axhline(exact.objective, color="black", linestyle=":", label=word)
    axes.set(xlabel="evaluations", ylabel=label)
    axes.xaxis.set_major_formatter("{x:,.0f}")
    thousands(axes)
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))


def _best_after(result: Result, spent: Floats) -> Floats:
    trace = result.trace.dropna(subset="objective")
    worst = np.inf if result.sense == "min" else -np.inf
    reached = np.searchsorted(trace["evaluations"], spent, side="right")
    return np.r_[worst, trace["objective"]][reached]
