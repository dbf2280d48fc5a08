"""Convolution by numpy's FFT. scipy's takes longer to import than a small solve takes."""

import numpy as np

from evplan.core import Floats


def convolved(a: Floats, b: Floats) -> Floats:
    """The full convolution of two arrays that have as many dimensions."""
    sizes = [m + n - 1 for m, n in zip(a.shape, b.shape, strict=True)]
    padded, axes = [fast_length(size) for size in sizes], range(a.ndim)
    product = np.fft.rfftn(a, padded, axes) * np.fft.rfftn(b, padded, axes)
    return np.fft.irfftn(product, padded, axes)[tuple(map(slice, sizes))]


def fast_length(size: int) -> int:
    """A length of at least `size`, and at most a sixth more, whose transform is quick."""
    return min(odd << (-(-size // odd) - 1).bit_length() for odd in (1, 3, 5, 9, 15, 25, 27, 45))


def rounding_error(a: Floats, b: Floats) -> float:
    """More than the error in any entry of a convolution by FFT, in double precision.

    A transform of N points is off by a few times log2(N) roundings, relative to its 2-norm. By
    Cauchy-Schwarz, an entry is then off by that share of the product of the arrays' 2-norms, once
    for each of the three transforms. That is under 1e-13 for any N that fits in memory.
    """
    return 1e-12 * float(np.sqrt(np.square(a).sum() * np.square(b).sum()))
