"""What the algorithms share. Each paper's own operators have a file of their own."""

from itertools import permutations

import numpy as np
import pytest

from evplan.heuristics import HEURISTICS
from evplan.heuristics.operators import distinct_pairs
from tests.heuristics.stand_ins import Recorder, Sum, population


def test_valid_beats_invalid_then_less_broken_then_cheaper():
    assert population([1, 2, 9, 5], [2, 1, 0, 0]).best_rows(4) == [3, 2, 1, 0]


def test_a_rival_replaces_only_when_strictly_better():
    old, new = population([2, 2, 2]), population([1, 2, 3], genomes=np.full((3, 1), 7.0))
    assert old.replaced(new.beats(old), new).genomes.ravel().tolist() == [7, 2, 2]


def test_pairs_are_distinct_and_cover_every_order(rng):
    assert set(zip(*distinct_pairs(rng, 3, 200), strict=True)) == set(permutations(range(3), 2))


@pytest.mark.parametrize("integer", [True, False])
@pytest.mark.parametrize("name", [name for name in HEURISTICS if name != "lns"])  # needs a solver
def test_each_algorithm_far_outdoes_random_draws(name, integer):
    search, heuristic = Recorder(Sum(20, integer)), HEURISTICS[name]
    heuristic.algorithm(search, heuristic.parameters())
    genomes = np.vstack(search.scored)
    best = 18 if name == "idea" else 8  # which only ever averages genomes
    assert genomes.sum(axis=1).min() < best  # random draws have a mean of 30 and a deviation of 5
    assert (genomes == genomes.round()).all() == integer
