"""The functions of one argument that a model may use, and arithmetic on ranges of numbers.

To support another function, add it to `FUNCTIONS` with its derivatives, and to `_function` in
`edits/search/propagation.py`.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

Range = tuple[float, float]
"""The least and the greatest value. Either may be infinite."""

ANY: Range = (-math.inf, math.inf)
_NOT_NEGATIVE: Range = (0.0, math.inf)
_LARGEST = 1e50  # which stands for infinity, as no value is infinite itself


class Function(NamedTuple):
    """A function with its first two derivatives, each of which takes an array."""

    value: Callable[[Any], Any]
    slope: Callable[[Any], Any] | None = None
    """None if the function has a corner or a jump."""
    bend: Callable[[Any], Any] | None = None
    domain: Range = ANY
    turns: tuple[float, ...] = (0.0,)
    """The points between which the function and both derivatives are monotone."""
    period: float = 0.0
    """If it is not 0, the turns repeat at this distance."""
    poles: tuple[float, ...] = ()
    """The turns at which it has no value."""

    def enclosure(self, part: Callable[[Any], Any], low: float, high: float) -> Range:
        """The range of `part`, the function or a derivative, where the function has a value."""
        low, high = max(low, self.domain[0]), min(high, self.domain[1])
        margin = 1e-12 * max(abs(low), abs(high)) if self.period else 0  # no float is pi / 2
        if low > high or self._within(self.poles, low - margin, high + margin):
            return ANY
        if self.period and high - low > 2 * self.period:
            low, high = 0.0, 2 * self.period
        ends = [low or 0.0, high or -0.0]  # at a pole, the sign of 0 says from which side
        with np.errstate(all="ignore"):
            found = part(np.array([*ends, *self._within(self.turns, low, high)]))
        found = np.broadcast_to(found, np.shape(found) or 1)
        return ANY if np.isnan(found).any() else (float(found.min()), float(found.max()))

    def has_values(self, low: float, high: float) -> bool:
        """Whether it has a finite value throughout this range."""
        inside = self.domain[0] <= low and high <= self.domain[1]
        low, high = max(low, -_LARGEST), min(high, _LARGEST)
        return inside and all(map(math.isfinite, self.enclosure(self.value, low, high)))

    def _within(self, points: tuple[float, ...], low: float, high: float) -> list[float]:
        """Those that are strictly inside the range. Of a long range, those of three periods."""
        if self.period:
            first = math.floor(low / self.period) if math.isfinite(low) else None
            if first is None:
                first = math.floor(min(high, 0) / self.period) - 2
            points = tuple(p + self.period * (first + k) for p in points for k in range(3))
        return [point for point in points if low < point < high]


@cache
def power(p: float) -> Function:
    """x to a constant power."""

    def times(factor: float, exponent: float) -> Callable[[Any], Any]:
        return lambda x: factor * np.power(x, exponent) if factor else np.zeros(np.shape(x))

    return Function(
        lambda x: np.power(x, p),
        times(p, p - 1),
        times(p * (p - 1), p - 2),
        domain=ANY if p % 1 == 0 else _NOT_NEGATIVE,
        poles=(0.0,) if p < 0 else (),
    )


_QUARTERS = (0.0, math.pi / 2)
_LN_10 = math.log(10)


def _either_side(x: float) -> tuple[float, ...]:
    return -x, 0.0, x


FUNCTIONS = {
    "exp": Function(np.exp, np.exp, np.exp),
    "log": Function(np.log, lambda x: 1 / x, lambda x: -1 / x**2, _NOT_NEGATIVE),
    "log10": Function(
        np.log10, lambda x: 1 / (_LN_10 * x), lambda x: -1 / (_LN_10 * x**2), _NOT_NEGATIVE
    ),
    "sqrt": power(0.5)._replace(value=np.sqrt),
    "sin": Function(np.sin, np.cos, lambda x: -np.sin(x), turns=_QUARTERS, period=math.pi),
    "cos": Function(
        np.cos, lambda x: -np.sin(x), lambda x: -np.cos(x), turns=_QUARTERS, period=math.pi
    ),
    "tan": Function(
        np.tan,
        lambda x: 1 / np.cos(x) ** 2,
        lambda x: 2 * np.tan(x) / np.cos(x) ** 2,
        period=math.pi,
        poles=(math.pi / 2,),
    ),
    "asin": Function(
        np.arcsin, lambda x: (1 - x**2) ** -0.5, lambda x: x * (1 - x**2) ** -1.5, (-1.0, 1.0)
    ),
    "acos": Function(
        np.arccos, lambda x: -((1 - x**2) ** -0.5), lambda x: -x * (1 - x**2) ** -1.5, (-1.0, 1.0)
    ),
    "atan": Function(
        np.arctan,
        lambda x: 1 / (1 + x**2),
        lambda x: -2 * x / (1 + x**2) ** 2,
        turns=_either_side(3**-0.5),
    ),
    "sinh": Function(np.sinh, np.cosh, np.sinh),
    "cosh": Function(np.cosh, np.sinh, np.cosh),
    "tanh": Function(
        np.tanh,
        lambda x: np.cosh(x) ** -2,
        lambda x: -2 * np.tanh(x) / np.cosh(x) ** 2,
        turns=_either_side(math.atanh(3**-0.5)),
    ),
    "asinh": Function(
        np.arcsinh,
        lambda x: (1 + x**2) ** -0.5,
        lambda x: -x * (1 + x**2) ** -1.5,
        turns=_either_side(2**-0.5),
    ),
    "acosh": Function(
        np.arccosh, lambda x: (x**2 - 1) ** -0.5, lambda x: -x * (x**2 - 1) ** -1.5, (1.0, math.inf)
    ),
    "atanh": Function(
        np.arctanh, lambda x: 1 / (1 - x**2), lambda x: 2 * x / (1 - x**2) ** 2, (-1.0, 1.0)
    ),
    "abs": Function(np.abs),
    "floor": Function(np.floor),
    "ceil": Function(np.ceil),
    # 1 where a comparison `x <= 0` holds, and 0 where it does not.
    "nonpositive": Function(lambda x: np.where(np.isnan(x), np.nan, x <= 0)),
}


def added(*ranges: Range) -> Range:
    """The range of a sum."""
    low = high = 0.0
    for least, most in ranges:  # `sum` rounds otherwise, from Python 3.12
        low, high = low + least, high + most
    return -math.inf if math.isnan(low) else low, math.inf if math.isnan(high) else high


def scaled(factor: float, of: Range) -> Range:
    """The range of a multiple."""
    return multiplied((factor, factor), of)


def multiplied(first: Range, second: Range) -> Range:
    """The range of a product. A value is never infinite itself, so 0 times any is 0."""
    corners = [a * b if a and b else 0.0 for a in first for b in second]
    return min(corners), max(corners)


def inverted(of: Range) -> Range:
    """The range of 1 / x."""
    low, high = of
    if low < 0 < high or low == high == 0:
        return ANY
    return 1 / high if high else -math.inf, 1 / low if low else math.inf


def squared(of: Range) -> Range:
    """The range of x times the same x."""
    low, high = multiplied(of, of)
    return max(low, 0.0), high
