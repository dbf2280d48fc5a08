"""Probabilistic sequences (Liu et al., 2019, section III)."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from evplan.core import Floats
from evplan.models.toolkit.convolution import convolved

_NEGLIGIBLE = 1e-14  # a tail of this mass is dropped, which keeps long sums short
TIE = 1e-11  # a cumulative probability this close to a confidence reaches it
_DIRECT_WORK = 200_000  # multiplications, past which a convolution is quicker by FFT
_LEAST_STRIDE, _MOST_TAPS = 8, 1500  # between which `_plus_multiple` is quicker by matrices
_BLOCK = 64  # rows of the result in each of its products


@dataclass(frozen=True, eq=False)
class ProbabilisticSequence:
    """A random quantity on a lattice: `(first + i) * step` has probability `probabilities[i]`.

    The operators are the paper's three, for independent quantities: `a + b` (equation 7),
    `a - b`, which stops at zero (equation 9), and `a * b` (equation 20).
    """

    probabilities: Floats
    first: int = 0
    step: float = 1.0

    @classmethod
    def certain(cls, value: float, step: float = 1.0) -> Self:
        """The value, rounded to the lattice."""
        return cls(np.ones(1), round(value / step), step)

    @classmethod
    def normal(cls, mean: float, sd: float, step: float = 1.0) -> Self:
        """States 0 to `ceil((mean + 5 sd) / step)`. Each takes the mass within half a step, and
        the two ends take the tails (equation 16)."""
        if not sd:
            return cls.certain(max(mean, 0), step)
        last = max(math.ceil((mean + 5 * sd) / step - 1e-9), 0)
        first = min(max(math.floor((mean - 9 * sd) / step), 0), last)
        below = normal_cdf(((np.arange(first, last) + 0.5) * step - mean) / sd)
        return cls(np.diff(below, prepend=0, append=1), first, step)._trimmed()

    @classmethod
    def poisson(cls, mean: float) -> Self:
        """A count with this mean."""
        reach = 9 * math.sqrt(mean) + 20
        first = max(int(mean - reach), 0)
        masses = np.append(1, mean / np.arange(first + 1, int(mean + reach) + 1)).cumprod()
        return cls(masses / masses.sum(), first)._trimmed()

    @property
    def values(self) -> Floats:
        """The value of each state."""
        return self._states * self.step

    def mean(self) -> float:
        return float(self.values @ self.probabilities)

    def quantile(self, confidence: float) -> float:
        """The smallest value whose cumulative probability reaches `confidence` (24, 25)."""
        index = np.searchsorted(self.probabilities.cumsum(), confidence - TIE)
        return (self.first + min(int(index), len(self.probabilities) - 1)) * self.step

    def __add__(self, other: Self) -> Self:
        if not math.isclose(self.step, other.step):
            raise ValueError(f"the steps {self.step:g} and {other.step:g} differ")
        total = _convolve(self.probabilities, other.probabilities)
        return type(self)(total, self.first + other.first, self.step)._trimmed()

    def __sub__(self, other: Self) -> Self:
        signed = self + type(self)(other.probabilities[::-1], -other._last, other.step)
        states = np.maximum(signed._states, 0)
        floored = np.bincount(states - states[0], signed.probabilities)
        return type(self)(floored.astype(float), int(states[0]), self.step)

    def __mul__(self, other: Self) -> Self:
        states = np.outer(self._states, other._states).ravel()
        masses = np.outer(self.probabilities, other.probabilities).ravel()
        product = np.bincount(states - states.min(), masses).astype(float)
        return type(self)(product, int(states.min()), self.step * other.step)

    def _plus_multiple(self, other: Self, factor: int) -> Self:
        """The sum with `factor` of this sequence's steps for each step of the other's.

        Only states that are `factor` apart mix. So each such chain is a row of a matrix, and the
        convolution is a few products with a small banded matrix, where a long FFT is far slower.
        """
        stride, taps = abs(factor), other.probabilities[:: 1 if factor > 0 else -1]
        first = self.first + factor * (other.first if factor > 0 else other._last)
        size = len(self.probabilities) + stride * (len(taps) - 1)
        if stride < _LEAST_STRIDE or len(taps) > _MOST_TAPS:
            spread = np.zeros(stride * (len(taps) - 1) + 1)
            spread[::stride] = taps
            return type(self)(_convolve(self.probabilities, spread), first, self.step)._trimmed()
        rows = np.pad(self.probabilities, (0, -len(self.probabilities) % stride))
        rows = rows.reshape(-1, stride)
        band = sliding_window_view(np.pad(taps[::-1], _BLOCK - 1), len(taps) + _BLOCK - 1)
        band = band[::-1].copy()
        total = np.zeros((len(rows) + len(taps) - 1, stride))
        for at in range(0, len(total), _BLOCK):
            low, high = max(at - len(taps) + 1, 0), min(at + _BLOCK, len(rows))
            part, skipped = total[at : at + _BLOCK], low - (at - len(taps) + 1)
            np.matmul(band[: len(part), skipped : skipped + high - low], rows[low:high], out=part)
        return type(self)(total.ravel()[:size], first, self.step)._trimmed()

    @classmethod
    def _merged(cls, cases: list[Self]) -> Self:
        """A quantity from its masses in cases that exclude each other."""
        if len(cases) == 1:
            return cases[0]
        first = min(case.first for case in cases)
        masses = np.zeros(max(case._last for case in cases) - first + 1)
        for case in cases:
            masses[case.first - first :][: len(case.probabilities)] += case.probabilities
        return cls(masses, first, cases[0].step)._trimmed()

    @property
    def _last(self) -> int:
        return self.first + len(self.probabilities) - 1

    @property
    def _states(self) -> np.ndarray:
        return np.arange(self.first, self._last + 1)

    def _sd(self) -> float:
        return math.sqrt((self.values - self.mean()) ** 2 @ self.probabilities)

    def _trimmed(self) -> Self:
        masses = self.probabilities
        head, tail = _negligible(masses), _negligible(masses[::-1])
        return type(self)(masses[head : len(masses) - tail], self.first + head, self.step)


def normal_cdf(x: Floats) -> Floats:
    """The standard normal law, for a vector. scipy takes longer to import than a small solve."""
    return np.fromiter(map(math.erfc, (x * -math.sqrt(0.5)).tolist()), float, len(x)) / 2


def _negligible(masses: Floats) -> int:
    """How many of the first states can be dropped. Only as many are summed as that takes."""
    count = 4096
    while count < len(masses) and masses[:count].sum() < 2 * _NEGLIGIBLE:
        count *= 2
    return int(np.searchsorted(masses[:count].cumsum(), _NEGLIGIBLE))


def _convolve(a: Floats, b: Floats) -> Floats:
    if len(a) * len(b) <= _DIRECT_WORK or min(len(a), len(b)) < 32:
        return np.convolve(a, b)
    total = convolved(a, b)
    total[total < 1e-15 * total.max()] = 0  # the transform's own noise
    return total
