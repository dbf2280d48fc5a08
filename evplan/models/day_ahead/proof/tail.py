"""A lower bound on the chance that a sum of independent costs passes a value.

Let Z be the sum, in units near its standard deviation, and c the value. Take a small normal noise
N, a margin d, and Y = Z + N - c - d. Then P(Z > c) >= P(Y > 0) - P(N > d).

For any tilt θ > 0 and length L, let s_k = θ + 2πik / L. The Fourier transform of
exp(θy) P(Y > y) is E exp(sY) / s, so Poisson's summation formula gives

    sum over k of E exp(s_k Y) / (s_k L) = sum over j of exp(θjL) P(Y > jL).

The term j = 0 is P(Y > 0). The others add at most (1 + E exp(2θY)) / (exp(θL) - 1): use P <= 1 for
j < 0, and Chernoff's bound for j > 0. The noise makes the left side's terms fall off like a normal
density, which bounds those that are left out. Nothing here assumes a shape for any cost.

Each log E exp(s_k Z) is a sum over the periods. `Tail` needs only to know a box that holds it.
"""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from evplan.core import Bools, Floats

Complexes = NDArray[np.complex128]

NEAR = 24  # terms whose phase is followed; of the others only the size is known
_LAST = 3.5  # the last frequency, times the noise's standard deviation
_WIDE = 4.0  # the diagonal of a box on which a tangent is of no use
_SIDE = np.linspace(0, 1, 13)
_ROUNDING = 1e-9  # far above the error of these sums, and the scorer's own allowance


@dataclass(frozen=True)
class Boxes:
    """What is known of log E exp(sZ) for a set of plans."""

    low: Complexes
    high: Complexes
    """The corners of a box for each of the near terms."""
    far: Floats
    """The largest real part for each further term."""
    doubled: float
    """The largest value at s = 2θ."""


class Tail:
    """The series for one confidence `beta`, with so many terms. The most exact tilt is about the
    normal law's beta quantile."""

    def __init__(self, beta: float, tilt: float, terms: int) -> None:
        self._beta, self.risk, self.tilt = beta, 1 - beta, tilt
        self.cap = max(NormalDist().inv_cdf(beta), 0) + 2
        """How far above its mean one period's cost need be followed."""
        self._length = (11 - math.log(self.risk)) / self.tilt
        self.s: Complexes = self.tilt + 2j * np.pi / self._length * np.arange(terms)
        self.points: Complexes = np.append(self.s, 2 * tilt)
        """Every s at which log E exp(sZ) is needed."""
        self._noise, self._missed = _LAST / self.s[-1].imag, 0.01 * min(beta, self.risk)
        self._margin = -self._noise * NormalDist().inv_cdf(self._missed)
        twice = np.where(np.arange(terms), 2, 1)  # the terms k and -k are conjugates
        self._weights = twice * np.exp(self._log_noise(self.s)) / (self.s * self._length)

    def shortened(self, terms: int) -> "Tail":
        return Tail(self._beta, self.tilt, terms)

    def _log_noise(self, s: Complexes) -> Complexes:
        return (s * self._noise) ** 2 / 2 - s * self._margin

    def most_below_mean(self, variance: float) -> float:
        """How far the quantile can be below the mean, by Cantelli's inequality."""
        return math.sqrt(variance * (self.risk + _ROUNDING) / (1 - self.risk - _ROUNDING))

    def terms(self, logs: Complexes, values: Floats) -> Complexes:
        """[value, k]: the near terms, whose real parts sum to about P(Z > value)."""
        return self._weights[:NEAR] * np.exp(logs - values[:, None] * self.s[:NEAR])

    def slopes(self, boxes: Boxes, values: Floats) -> Complexes:
        """The terms' derivatives at the boxes' centres, near the quantile. Any would be valid."""
        narrow = np.abs(boxes.high - boxes.low) < _WIDE
        terms = self.terms((boxes.low + boxes.high) / 2, values) * narrow
        enough = np.flatnonzero(terms.real.sum(axis=1) > self.risk)
        return terms[enough[-1]] if len(enough) else np.zeros(NEAR, complex)

    def is_passed(self, boxes: Boxes, slopes: Complexes, linear: float, values: Floats) -> Bools:
        """For each value, whether P(Z > value) is surely above 1 - beta.

        `linear` is at most Re(slopes @ logs) for every plan. What is left of each term is harmonic
        in its log, so it is least on the edge of its box. The edge is sampled, and between samples
        a function dips by at most its second derivative times an eighth of the spacing squared.
        """
        low, size = boxes.low, boxes.high - boxes.low
        across, up = np.outer(_SIDE, size.real), 1j * np.outer(_SIDE, size.imag)
        edge = low + np.vstack([across, across + up[-1], up, up + across[-1]])
        factors = self.terms(np.zeros(NEAR, complex), values)
        sampled = ((factors[:, None] * np.exp(edge)).real - (slopes * edge).real).min(axis=1)
        largest = np.abs(factors) * np.exp(boxes.high.real)
        near = sampled - largest * (_SIDE[1] * np.maximum(size.real, size.imag)) ** 2 / 8
        near = np.where(slopes == 0, np.maximum(near, -largest), near)

        far = np.abs(self._weights[NEAR:]) @ np.exp(boxes.far[: len(self.s) - NEAR])
        far += largest[0, 0] / np.exp(-self.tilt * values[0]) * self._left_out()
        doubled = boxes.doubled + self._log_noise(2 * self.s[:1]).real - 2 * self.tilt * values
        aliased = (1 + np.exp(doubled)) / math.expm1(self.tilt * self._length)
        chance = linear + near.sum(axis=1) - far * np.exp(-self.tilt * values) - aliased
        rounding = _ROUNDING * (1 + largest.sum(axis=1) + abs(linear))
        return chance - self._missed - rounding > self.risk

    def _left_out(self) -> float:
        """The terms past the last, as a share of the first: an integral bounds their sum."""
        return self.tilt * self._length / np.pi * math.exp(-(_LAST**2) / 2) / _LAST**2
