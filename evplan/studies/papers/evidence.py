"""The tests by which a paper's claim earns a verdict. Each gives the verdict with its reason.

Nearly every claim says that some effect is large enough, such as one method's lead over another.
It is measured once on each of a fixed number of independent cases, and `at_least` judges it.
"""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from evplan.core import Floats
from evplan.studies.statistics import LEVEL

Word = Literal["held", "failed", "inconclusive", "cannot be tested"]

MARGIN = 0.01
"""Where the paper gives no size, two figures within this share count as about the same."""
METHOD_MARGIN = 0.001
"""The same for the objectives that two methods reach, which are always close."""


class Evidence(NamedTuple):
    """A verdict and its reason."""

    verdict: Word
    reason: str


def decided(holds: bool, reason: str) -> Evidence:
    """A claim that a proof or plain arithmetic settles, with no chance involved."""
    return Evidence("held" if holds else "failed", reason)


def inconclusive(reason: str) -> Evidence:
    """A claim that our runs do not settle."""
    return Evidence("inconclusive", reason)


def untestable(reason: str) -> Evidence:
    """A claim that needs something which the paper leaves out."""
    return Evidence("cannot be tested", reason)


def by_construction(why: str) -> Evidence:
    """A claim that follows from the model, so that no run could contradict it."""
    return untestable(f"True by construction: {why}")


def gain(new: ArrayLike, old: ArrayLike) -> Floats:
    """How far `new` is above `old`, as a share of `old`."""
    after, before = np.asarray(new, float), np.asarray(old, float)
    with np.errstate(divide="ignore", invalid="ignore"):
        share = (after - before) / abs(before)
    share = np.where(np.isinf(before), -np.sign(before), share)  # a run without a plan
    return np.where(after == before, 0.0, share)


def half_of(stated: ArrayLike) -> float:
    """The least effect that bears out the size which a paper states, as our cases are not its."""
    return float(np.asarray(stated)) / 2


def at_least(effects: ArrayLike, least: float, unit: str, pattern: str = "+.2%") -> Evidence:
    """Whether the median effect is above `least`. It is NaN on a case that the claim is not about.

    The claim holds if the median's 95% interval lies above `least`, and fails if it lies below.
    So it also fails where the two sides are about the same.
    """
    known = _known(effects)
    return _median_test(known, known > least, f"needs {least:{pattern}}", unit, pattern)


def at_most(effects: ArrayLike, most: float, unit: str, pattern: str = ".2%") -> Evidence:
    """The reverse of `at_least`, for a claim that two things are about the same."""
    known = _known(effects)
    return _median_test(known, known <= most, f"allows {most:{pattern}}", unit, pattern)


def _known(effects: ArrayLike) -> Floats:
    values = np.asarray(effects, float) + 0.0  # so that no -0 is printed
    return np.sort(values[~np.isnan(values)])


def _median_test(ordered: Floats, passes: Any, limit: str, unit: str, pattern: str) -> Evidence:
    from scipy.stats import binom

    count = len(ordered)
    # The sign test rejects just the medians outside this interval, whatever the distribution.
    outside = int((2 * binom.cdf(np.arange(count), count, 0.5) < LEVEL).sum()) - 1
    if outside < 0:
        return inconclusive(f"{count} {unit} are too few for a test.")
    median, low, high = (
        format(each, pattern)
        for each in (np.median(ordered), ordered[outside], ordered[-1 - outside])
    )
    reason = f"Median {median} ({low} to {high}, {count} {unit}); {limit}."
    return Evidence(sign_test(passes.tolist()).verdict, reason)


def sign_test(outcomes: Sequence[bool | None], unit: str = "cases") -> Evidence:
    """Whether a claim holds on most independent cases, by the sign test. None is a tie."""
    from scipy.stats import binomtest

    wins, losses = (sum(o is not None and bool(o) == way for o in outcomes) for way in (1, 0))
    p = binomtest(wins, wins + losses).pvalue if wins + losses else 1.0
    reason = f"True on {wins} and false on {losses} of {len(outcomes)} {unit} (p = {p:.3g})."
    return decided(wins > losses, reason) if p < LEVEL else inconclusive(reason)


def every(parts: Mapping[str, Evidence]) -> Evidence:
    """A claim of several parts, by label. It holds if all do, and fails if one does.

    The reason is that of the first part that decides it.
    """
    order = ("failed", "inconclusive", "cannot be tested", "held")
    label = min(parts, key=lambda each: order.index(parts[each].verdict))
    verdict, reason = parts[label]
    return Evidence(verdict, f"{label}: {reason}" if len(parts) > 1 else reason)


def under_every_assumption(
    assumed: str | Sequence[str], by_value: Mapping[Any, Evidence]
) -> Evidence:
    """One claim, tested under each reading of what the paper leaves open.

    With several things `assumed`, each key is a tuple of their values. A verdict stands only if it
    is the same under all readings. The reason starts with that of the first.
    """
    names = [assumed] if isinstance(assumed, str) else assumed
    verdicts = {
        (key if isinstance(key, tuple) else (key,)): each.verdict for key, each in by_value.items()
    }
    first = next(iter(by_value.values()))
    if len(set(verdicts.values())) == 1:
        return first
    splits = [
        f"{name} ({_by_value(verdicts, place)})"
        for place, name in enumerate(names)
        if _matters(verdicts, place)
    ]
    return inconclusive(f"{first.reason} It depends on {', and on '.join(splits)}.")


def _matters(verdicts: Mapping[tuple[Any, ...], Word], place: int) -> bool:
    """Whether a verdict changes with this one value, while the others stay."""
    others = [key[:place] + key[place + 1 :] for key in verdicts]
    return len(set(zip(others, verdicts.values(), strict=True))) > len(set(others))


def _by_value(verdicts: Mapping[tuple[Any, ...], Word], place: int) -> str:
    words: dict[Any, set[str]] = {}
    for key, verdict in verdicts.items():
        words.setdefault(key[place], set()).add(verdict)
    return "; ".join(f"{value}: {' or '.join(sorted(each))}" for value, each in words.items())
