"""Equations 34 to 41 of Wang et al. (2019): each operator alone, and then within its method."""

from itertools import combinations

import numpy as np
import pytest

from evplan.heuristics import attractive_de
from tests.heuristics.stand_ins import Recorder, Sum, scored_by

START = np.array([[400.0], [410], [520], [790]])


def midpoints(genomes):
    return {(a + b) / 2 for a, b in combinations(np.ravel(genomes), 2)}


def points(count):
    encoding = Sum(2 * count, integer=False, high=1000)
    encoding.point_size = 2
    return encoding


def test_attractive_mutation_pulls_one_genome_to_the_midpoint_of_two_others(rng):
    genomes = np.array([[0.0], [10], [1000]])
    late = np.vstack([attractive_de.attractive_mutation(rng, genomes, 1.0) for _ in range(30)])
    assert set(late.ravel()) == {5, 500, 505}
    early = np.vstack([attractive_de.attractive_mutation(rng, np.eye(3), 0.4) for _ in range(200)])
    assert early.sum(axis=1) == pytest.approx(1)
    assert early.max() == pytest.approx(0.6, abs=0.01)


@pytest.mark.parametrize("method", ["idea", "idea-mcs"])
def test_the_pull_is_partial_at_first_and_whole_at_the_end(method):
    def children(stage):
        return set(scored_by(method, Recorder(Sum(1, False, 1000), START, stages=[stage]))[1][:, 0])

    assert not children(0) & midpoints(START)
    assert children(500) <= midpoints(START)


@pytest.mark.parametrize(("rate", "share"), [(0, 0.2), (0.5, 0.6)])
def test_binomial_crossover_takes_whole_points_and_at_least_one(rng, rate, share):
    children = attractive_de.binomial_crossover(
        rng, np.zeros((999, 10)), np.ones((999, 10)), rate, 2
    )
    assert (children[:, ::2] == children[:, 1::2]).all()
    assert children.any(axis=1).all()
    assert children.mean() == pytest.approx(share, abs=0.02)


@pytest.mark.parametrize(("crossover", "changed"), [(0, 1), (1, 5)])
def test_idea_crosses_each_parent_with_its_mutant(crossover, changed):
    start, children = scored_by("idea", Recorder(points(5)), generations=1, crossover=crossover)
    moved = (children != start).reshape(50, 5, 2)
    assert (moved.all(axis=2).sum(axis=1) == changed).all()
    assert (moved.sum(axis=(1, 2)) == 2 * changed).all()


def test_idea_sorts_the_first_population():
    encoding = Sum(9, integer=False)
    encoding.in_order = np.sort
    start, children = scored_by("idea", Recorder(encoding), generations=1, crossover=0)
    assert ((children != np.sort(start)).sum(axis=1) == 1).all()


def test_every_child_and_every_move_gets_the_boundary_treatment():
    encoding = Sum(3, integer=False)
    encoding.settle = lambda rng, genomes: np.full_like(genomes, 7)
    assert (np.array(scored_by("idea-mcs", Recorder(encoding), generations=1)[1:]) == 7).all()


@pytest.mark.parametrize(("drift", "parents"), [(-1, 1), (0, 0), (1, 0)])
def test_only_a_strictly_better_child_replaces_its_parent(drift, parents):
    search = Recorder(Sum(1, False, 1000), START, weight=0, drift=drift, stages=[0, 500])
    scored = scored_by("idea", search)
    assert len(scored) == 3  # so `idea` makes no Monte Carlo moves
    assert set(scored[2][:, 0]) <= midpoints(scored[parents])


def test_a_monte_carlo_move_is_uniform_in_a_shrinking_disc(rng):
    moved = np.hypot(
        *attractive_de.monte_carlo_move(rng, np.zeros((4000, 6)), 2.0, 2).reshape(-1, 3, 2).T
    )
    assert ((moved > 0).sum(axis=0) == 1).all()
    assert moved.max() <= 2
    assert (moved.max(axis=0) < 1).mean() == pytest.approx(0.25, abs=0.02)
    radii = [
        attractive_de.search_radius(Sum(1, False), at, attractive_de.McsParameters())
        for at in (0, 0.5, 1)
    ]
    assert radii == pytest.approx([1.5, 0.045**0.5, 0.03])


def test_on_a_raster_the_radius_always_reaches_the_next_cell():
    assert attractive_de.search_radius(Sum(2), 1, attractive_de.McsParameters()) == 1.5


@pytest.mark.parametrize(("stage", "radius"), [(0, 100), (250, 20), (500, 4)])
def test_idea_mcs_moves_one_point_of_each_child_within_the_generations_radius(stage, radius):
    search = Recorder(points(3), drift=1e6, stages=[stage])  # each move is worse, and is dropped
    _, children, *moves = scored_by("idea-mcs", search, radius_start=0.1, radius_end=0.004)
    lengths = np.linalg.norm((np.array(moves) - children).reshape(10, 50, 3, 2), axis=3)
    assert ((lengths > 0).sum(axis=2) == 1).all()
    assert 0.98 * radius < lengths.max() <= radius


@pytest.mark.parametrize("drift", [-1, 0], ids=["better", "tie"])
def test_a_move_that_is_no_worse_is_where_the_next_one_starts(drift):
    search = Recorder(points(3), weight=0, drift=drift, stages=[500])
    steps = np.diff(scored_by("idea-mcs", search)[1:], axis=0).reshape(10, 50, 3, 2)
    assert (steps.any(axis=3).sum(axis=2) == 1).all()


def test_the_end_of_the_monte_carlo_search_is_what_competes_with_the_parent():
    search = Recorder(Sum(1, False, 1000), START, weight=0, drift=-1, stages=[500, 500])
    _, _, moved, grandchildren, _ = scored_by("idea-mcs", search, searches=1)
    assert set(grandchildren[:, 0]) <= midpoints(moved)
