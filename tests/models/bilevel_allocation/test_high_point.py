import itertools

import numpy as np
import pytest

import evplan
from evplan.edits import problem_for
from evplan.models.bilevel_allocation import high_point
from tests.oracles import bilevel_allocation as oracle


def grown(problem):
    """The tree's bounds, and the best of its plans."""
    tree, best, bounds = problem.proof.tree(0, run_to_end=True), -1e15, []
    while not tree.is_done:
        if (plan := tree.grow(best)) and (score := problem.scorer.score(plan)).valid:
            best = max(best, score.objective)
        bounds.append(tree.bound)
    return bounds, best


@pytest.mark.slow(keep="-[12]]")
@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("limit", ["_MOST_NODES", "_MOST_LAYOUTS", "_TRIPS"])
def test_every_bound_holds(seed, limit, monkeypatch):
    if limit != "_MOST_NODES":  # as in a large city: no feeder is listed, or trips are left out
        monkeypatch.setattr(high_point, limit, 1)
    best = oracle.optimum(case := oracle.random_case(seed))
    bounds, found = grown(problem_for(evplan.load(case)))
    if best is None:
        assert found == -1e15
    else:
        assert min(bounds) >= best - 1e-9 * abs(best)


def test_layouts_are_just_those_that_the_scorer_allows():
    problem = problem_for(evplan.generate("bilevel-allocation", size=4, seed=1))
    grid, most = problem.model.grid, problem.model.market.max_sets
    small, single = high_point.layouts_of(grid, most)
    assert not single and len(small) > 1
    removed_by_losses = 0
    for sites, sets in small:
        plans = np.zeros((np.prod(most[sites] + 1), len(most)))
        plans[:, sites] = list(itertools.product(*(range(n + 1) for n in most[sites])))
        excesses = grid.excesses(plans, grid.flow(plans)).values()
        broken = sum(each.reshape(-1, len(plans)).sum(axis=0) for each in excesses)
        assert plans[broken == 0][:, sites].tolist() == sets.tolist()
        per_set, room = grid.linear_limits()
        removed_by_losses += (plans @ per_set.T <= room).all(axis=1).sum() - len(sets)
    assert removed_by_losses


@pytest.mark.parametrize(
    ("case", "optimum", "within"),
    [("ieee-33-bus", 1_656_804.74, 0.01), ("synthetic-10-sites", 13_432_035.12, 0.0002)],
)
def test_it_finds_the_proven_optimum_and_a_bound_near_it(case, optimum, within):
    bounds, found = grown(problem_for(evplan.load(case)))
    assert found == pytest.approx(optimum)
    assert found <= bounds[-1] <= optimum * (1 + within)
