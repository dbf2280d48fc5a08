"""Tests that an earlier release offered in `evidence` and `claims`. No claim of ours uses them."""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from math import inf

import numpy as np

from evplan.api import Result
from evplan.core import Sense
from evplan.core.tolerance import OPTIMAL_GAP
from evplan.studies.papers.claims import proven_range
from evplan.studies.papers.evidence import Evidence, decided, inconclusive
from evplan.studies.statistics import LEVEL, mann_whitney, rounded


def rises(values: Iterable[float]) -> bool:
    """Whether the values never fall, and the last is above the first."""
    series = list(values)
    return series == sorted(series) and series[0] < series[-1]


def optima_rise(results: Sequence[Result]) -> Evidence:
    """Whether each optimum is above the one before, as far as plans and bounds prove."""
    steps = list(pairwise(map(proven_range, results)))
    if all(_below(high, low) for (_, high), (low, _) in steps):
        return decided(True, "Each optimum is proven to lie above the one before.")
    if any(not _below(low, high) for (low, _), (_, high) in steps):
        return decided(False, "An optimum is proven not to lie above the one before.")
    return inconclusive("The proven ranges overlap. Smaller gaps would settle it.")


def _below(a: float, b: float) -> bool:
    return a < b and (b - a == inf or b - a > OPTIMAL_GAP * max(abs(a), abs(b)))


def beats(ours: Sequence[float], rival: Sequence[float], sense: Sense) -> Evidence:
    """Whether one method's runs are better than another's, by Mann-Whitney's test over seeds."""
    a, b = (rounded(each) * (1 if sense == "max" else -1) for each in (ours, rival))
    ahead = np.greater.outer(a, b).sum() > np.less.outer(a, b).sum()
    return _tested(bool(ahead), mann_whitney(a, b), f"Mann-Whitney's test on {len(a)} seeds")


def more_often(ours: int, rival: int, seeds: int) -> Evidence:
    """Whether `ours` successes in so many runs are more than `rival`, by Fisher's exact test."""
    from scipy.stats import fisher_exact

    p = fisher_exact([[ours, seeds - ours], [rival, seeds - rival]]).pvalue
    return _tested(ours > rival, p, f"Fisher's exact test on {seeds} seeds")


def _tested(holds: bool, p: float, test: str) -> Evidence:
    reason = f"{test} gives p = {p:.3g}."
    return decided(holds, reason) if p < LEVEL else inconclusive(reason)
