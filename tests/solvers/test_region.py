"""The boxes, the proofs and the hypervolume of a front, against counting on a grid."""

import itertools

import numpy as np
import pytest

from evplan.solvers.region import Fact, Region, hypervolume, knee, spread_out
from tests.oracles.risk import unbeaten

SIDE = 7


@pytest.mark.parametrize("count", [2, 3])
@pytest.mark.parametrize("seed", range(15))
def test_a_region_claims_exactly_what_its_facts_show(count, seed):
    rng, region = np.random.default_rng(seed), Region(count)
    region.steps, reference = np.ones(count), np.full(count, float(SIDE))
    plans = rng.integers(SIDE, size=(12, count)) * 1.0
    grid = np.array(list(itertools.product(range(SIDE), repeat=count)))
    is_empty, true_front = np.zeros(len(grid), bool), unbeaten(plans.tolist())
    for turn in range(40):
        weights = np.eye(count)[turn % count] + (turn >= count) * rng.integers(2, size=count) / 64
        limits = np.where(
            (turn < count) | (weights == 0) & (rng.random(count) < 0.3),
            np.inf,
            rng.integers(SIDE, size=count),
        )
        within = plans[(plans <= limits).all(axis=1)]
        floor = (within @ weights).min(initial=np.inf) - (rng.random() < 0.3)
        region.learn(Fact(weights, limits, floor))
        is_empty |= (grid <= limits).all(axis=1) & (grid @ weights < floor)
        region.add(plans[turn % len(plans)], None)

        is_beaten = (region.points <= grid[:, None]).all(axis=2).any(axis=1)
        is_in_a_box = (grid[:, None] < region.boxes).all(axis=2).any(axis=1)
        assert is_in_a_box[~is_beaten & ~is_empty].all() and not is_in_a_box[is_beaten].any()
        assert not any(map(region.contradicts, plans))
        assert all(tuple(each) in true_front for each in region.points if region.is_proven(each))
        assert hypervolume(region.points, reference) == is_beaten.sum()
        if (most := region.hypervolume_bound(reference)) is not None:
            assert most >= hypervolume(plans, reference) - 1e-6
    assert sorted(map(tuple, region.points)) == true_front and most is not None


def test_a_plan_where_none_can_be_is_a_contradiction():
    region = Region(2)
    region.learn(Fact(np.array([1.0, 0]), np.array([np.inf, 5]), 10))
    assert region.contradicts(np.array([9.0, 4])) and not region.contradicts(np.array([9.0, 6]))


def test_the_knee_and_a_spread():
    bent = np.array([[0, 10], [1, 9.5], [2, 1], [6, 0.5], [10, 0]])
    assert knee(bent) == 2 and knee(np.array([[0, 10], [9, 9], [10, 0]])) is None
    assert spread_out(bent, 3, np.ones(5, bool)) == [0, 4, 2]
    assert spread_out(bent, 3, np.arange(5) != 2) == [0, 4, 3]
