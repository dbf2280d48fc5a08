"""The tests by which a paper's claim earns a verdict. Each gives the verdict with its reason."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from math import inf
from typing import Literal, NamedTuple

import numpy as np

from evplan.api import Result
from evplan.core import Sense
from evplan.core.tolerance import OPTIMAL_GAP
from evplan.studies.statistics import LEVEL, mann_whitney, rounded

Word = Literal["held", "failed", "inconclusive", "cannot be tested"]


class Evidence(NamedTuple):
    """A verdict and its reason. The reason for `inconclusive` says what would settle the claim."""

    verdict: Word
    reason: str


def decided(holds: bool, reason: str) -> Evidence:
    """A claim that a proof or plain arithmetic settles, with no chance involved."""
    return Evidence("held" if holds else "failed", reason)


def inconclusive(reason: str) -> Evidence:
    """A claim that our runs do not settle. `reason` says why, and what would settle it."""
    return Evidence("inconclusive", reason)


def untestable(reason: str) -> Evidence:
    """A figure that cannot be compared, or a claim that could not have come out the other way."""
    return Evidence("cannot be tested", reason)


def proven_range(result: Result) -> tuple[float, float]:
    """The lowest and the highest value that the instance's optimum can have."""
    worst = inf if result.sense == "min" else -inf
    found = worst if result.objective is None else result.objective
    bound = -worst if result.bound is None else result.bound
    return min(found, bound), max(found, bound)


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
    return _tested(bool(ahead), mann_whitney(a, b), "Mann-Whitney's test", len(a), "seeds")


def sign_test(outcomes: Sequence[bool | None], unit: str = "cases") -> Evidence:
    """Whether a claim holds on most independent cases, by the sign test. None is a tie."""
    from scipy.stats import binomtest

    wins, losses = (sum(o is not None and bool(o) == way for o in outcomes) for way in (1, 0))
    p = binomtest(wins, wins + losses).pvalue if wins + losses else 1.0
    test = f"True on {wins} and false on {losses}. The sign test"
    return _tested(wins > losses, p, test, len(outcomes), unit)


def more_often(ours: int, rival: int, seeds: int) -> Evidence:
    """Whether `ours` successes in so many runs are more than `rival`, by Fisher's exact test."""
    from scipy.stats import fisher_exact

    p = fisher_exact([[ours, seeds - ours], [rival, seeds - rival]]).pvalue
    return _tested(ours > rival, p, "Fisher's exact test", seeds, "seeds")


def _tested(holds: bool, p: float, test: str, count: int, unit: str) -> Evidence:
    reason = f"{test} on {count} {unit} gives {'p < 0.001' if p < 0.001 else f'p = {p:.3f}'}."
    if p < LEVEL:
        return decided(holds, reason)
    return inconclusive(f"{reason} More {unit} would settle it, if there is a difference.")


def every(parts: Mapping[str, Evidence]) -> Evidence:
    """A claim of several parts, by label. It holds if all do, and fails if one does."""
    order = ("failed", "inconclusive", "cannot be tested", "held")
    verdict = min((each.verdict for each in parts.values()), key=order.index)
    return Evidence(verdict, " ".join(f"{label}: {each.reason}" for label, each in parts.items()))


def under_every_assumption(assumed: str, by_value: Mapping[str, Evidence]) -> Evidence:
    """One claim, tested under each value of something that the paper leaves open.

    The verdict stands only if it is the same under all of them.
    """
    first, *others = by_value.values()
    if all(each.verdict == first.verdict for each in others):
        same = f"The verdict is the same whatever {assumed} ({', '.join(by_value)})."
        return Evidence(first.verdict, f"{first.reason} {same}")
    outcomes = "; ".join(f"{label}: {each.verdict}" for label, each in by_value.items())
    return inconclusive(
        f"The verdict depends on {assumed}, which we assume ({outcomes}). "
        "The paper's own value would settle it."
    )
