import numpy as np
import pytest
from scipy.optimize import isotonic_regression
from scipy.signal import convolve

from evplan.models.joint_siting.cuts import _rising
from evplan.models.toolkit.convolution import convolved, fast_length


@pytest.mark.parametrize(("a", "b"), [((1,), (1,)), ((50,), (7,)), ((5, 9), (11, 3))])
def test_a_convolution_is_the_direct_sum(a, b):
    rng = np.random.default_rng(0)
    a, b = rng.random(a), rng.random(b)
    assert convolved(a, b) == pytest.approx(convolve(a, b, method="direct"))


def test_a_fast_length_is_near():
    assert all(n <= fast_length(n) <= n * 7 / 6 for n in range(1, 3000))


@pytest.mark.parametrize("trend", [0, 0.1, 2])
def test_rising_slopes_are_the_isotonic_regression(trend):
    slopes = np.random.default_rng(0).random(200) + trend * np.arange(200)
    assert _rising(slopes) == pytest.approx(isotonic_regression(slopes).x)
