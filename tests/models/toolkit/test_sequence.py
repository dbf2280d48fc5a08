import itertools
import math
from collections import Counter

import numpy as np
import pytest

from evplan import ProbabilisticSequence as Sequence
from tests.oracles.day_ahead import normal


def masses(sequence):
    pairs = zip(sequence.values.round(9), sequence.probabilities, strict=True)
    return {value: p for value, p in pairs if p > 1e-12}


@pytest.mark.parametrize(("mean", "sd"), [(10, 1), (3, 4), (0.2, 0.02), (7.4, 0), (0, 0)])
def test_discretising_gives_each_state_half_a_step_and_the_ends_the_tails(mean, sd):
    expected = {i * 0.5: p for i, p in normal(mean, sd, 0.5).items() if p > 1e-12}
    assert masses(Sequence.normal(mean, sd, 0.5)) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("mean", [0, 0.3, 400])
def test_poisson_has_its_mean_and_variance(mean):
    count = Sequence.poisson(mean)
    assert (count.mean(), count._sd()) == pytest.approx((mean, math.sqrt(mean)))


@pytest.mark.parametrize(
    ("operation", "rule"),
    [
        (Sequence.__add__, lambda x, y: x + y),
        (Sequence.__sub__, lambda x, y: max(x - y, 0)),
        (Sequence.__mul__, lambda x, y: x * y),
    ],
)
@pytest.mark.parametrize("seed", range(5))
def test_the_three_operations_match_every_pair_of_states(operation, rule, seed):
    rng = np.random.default_rng(seed)
    a, b = (Sequence(rng.dirichlet(np.ones(n)), int(rng.integers(-4, 6)), 0.5) for n in (5, 3))
    expected = Counter()
    for (x, p), (y, q) in itertools.product(masses(a).items(), masses(b).items()):
        expected[rule(x, y)] += p * q
    assert masses(operation(a, b)) == pytest.approx(expected)


def test_long_sums_agree_with_the_closed_form():
    total = Sequence.poisson(30_000) + Sequence.poisson(50_000)
    assert total.probabilities.sum() == pytest.approx(1, abs=1e-12)
    for confidence in (0.001, 0.5, 0.999):
        assert total.quantile(confidence) == Sequence.poisson(80_000).quantile(confidence)


def test_the_quantile_is_the_first_value_that_reaches_the_confidence():
    sequence = Sequence(np.array([0.1, 0.7, 0.2]), first=-1, step=2)
    assert [sequence.quantile(c) for c in (0.1, 0.11, 0.8, 0.81, 1)] == [-2, 0, 0, 2, 2]
    with pytest.raises(ValueError, match="steps"):
        sequence + Sequence.certain(1)


@pytest.mark.parametrize("factor", [1, -3, 8, -37, 250])
@pytest.mark.parametrize("sizes", [(1, 5), (700, 1), (9000, 150), (40, 70)])
def test_adding_a_multiple_is_a_product_and_a_sum(factor, sizes):
    rng = np.random.default_rng(0)
    a, b = (Sequence(rng.dirichlet(np.ones(size)), first=-4) for size in sizes)
    found, expected = a._plus_multiple(b, factor), a + b * Sequence.certain(factor)
    assert found.first == expected.first
    np.testing.assert_allclose(found.probabilities, expected.probabilities, atol=1e-15)
