"""scipy's `wofz` in numpy, since importing scipy takes longer than a small solve."""

import numpy as np
from numpy.typing import NDArray

_TERMS = 40  # which give about 14 digits
_WIDTH = np.sqrt(_TERMS / np.sqrt(2))


def faddeeva(z: NDArray[np.complex128]) -> NDArray[np.complex128]:
    """`exp(-z**2) * erfc(-iz)`, by Weideman's rational series for the upper half plane."""
    angles = np.pi * np.arange(1 - 2 * _TERMS, 2 * _TERMS) / (2 * _TERMS)
    t = _WIDTH * np.tan(angles / 2)
    waves = np.cos(np.outer(np.arange(_TERMS, 0, -1), angles))
    coefficients = waves @ (np.exp(-(t**2)) * (_WIDTH**2 + t**2)) / (4 * _TERMS)

    below = z.imag < 0
    divisor = _WIDTH - 1j * np.where(below, -z, z)
    series = np.polyval(coefficients, 2 * _WIDTH / divisor - 1)
    above = (2 * series / divisor + 1 / np.sqrt(np.pi)) / divisor
    above[below] = 2 * np.exp(-(z[below] ** 2)) - above[below]
    return above
