"""`memetic` against proven optima of cases that nothing was tuned on."""

import numpy as np
import pytest

import evplan
from evplan.edits import problem_for
from evplan.heuristics.local_search import merged_moves

SIZES = {
    "charge-scheme": 40,
    "joint-siting": 8,
    "day-ahead": 8,
    "bilevel-allocation": 4,
    "swap-siting": 40,
}


@pytest.mark.parametrize("problem", SIZES)
def test_it_comes_within_half_a_percent(problem):
    case = evplan.generate(problem, size=SIZES[problem], seed=7)
    best = evplan.solve(case, "exact", time_limit=20).objective
    found = evplan.solve(case, "memetic", evaluations=8000)
    assert found.objective == pytest.approx(best, rel=5e-3)
    assert found.evaluations <= 8000


@pytest.mark.parametrize("problem", SIZES)
def test_every_move_stays_in_bounds_and_is_scored_as_its_plan(problem):
    bound, rng = (
        problem_for(evplan.generate(problem, size=SIZES[problem])),
        np.random.default_rng(0),
    )
    encoding = bound.search.local_search_encoding()
    one, other = encoding.sample(rng, 2)
    made = [encoding.crossover(rng, one, other), encoding.descend(rng, one, 20)]
    genomes = np.vstack([*made, encoding.neighbours(rng, made[1], 30)])
    assert ((encoding.low <= genomes) & (genomes <= encoding.high)).all()
    for genome, objective, broken in zip(genomes, *encoding.evaluate(genomes), strict=True):
        score = bound.scorer.score(encoding.decode(genome))
        assert score.valid == (broken == 0)
        assert broken or objective == pytest.approx(score.objective, rel=2e-3)


def test_moves_are_merged_in_order():
    moved = np.array([[1.0, 0, 0], [2, 2, 0], [0, 0, 3]])
    assert merged_moves(np.zeros(3), moved).tolist() == [[1, 2, 0], [1, 2, 3]]
