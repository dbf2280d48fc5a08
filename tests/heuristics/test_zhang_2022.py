"""Section 3 of Zhang et al. (2022): each operator alone, and then within `iga` and `sga`."""

import math
import random

import numpy as np
import pytest

import evplan
from evplan.heuristics import (
    clustered_ga,
)
from evplan.heuristics.population import roulette
from tests.heuristics.stand_ins import Recorder, Sum, population, scored_by


def children_of(method, kinds, labels=range(12), **parameters):
    """One generation's children, over 20 runs. Each parent has one value in all its 12 genes.

    Those values are 10 or more, and a mutated gene is at most 3.
    """
    encoding, rng = Sum(12), np.random.default_rng(0)
    encoding.clusters = lambda genomes: np.tile(labels, (len(genomes), 1))
    start = np.array(kinds)[:, None].repeat(12, axis=1)
    searches = (Recorder(encoding, start, rng=rng) for _ in range(20))
    return np.vstack([scored_by(method, each, generations=1, **parameters)[1] for each in searches])


def is_mixed(genes, one, other):
    return (genes == one).any(axis=1) & (genes == other).any(axis=1)


def test_iga_fitness_is_the_scaled_reciprocal():
    scaled = clustered_ga.fitness(population([4e7, 8e7, 1, 1], [0, 0, 1, 2]), "min")
    assert scaled == pytest.approx([1, 0.5, 0.25, 0.125])
    assert clustered_ga.fitness(population([-10, -5]), "max") == pytest.approx([1, 0.5])


def test_roulette_is_proportional_and_spares_the_global_generator(rng):
    state = random.getstate()
    shares = np.bincount(roulette(np.array([1.0, 3.0, 6.0]), 5000, rng)) / 5000
    assert shares == pytest.approx([0.1, 0.3, 0.6], abs=0.02)
    assert random.getstate() == state


@pytest.mark.parametrize("method", ["iga", "sga"])
def test_parents_are_drawn_in_proportion_to_the_reciprocal_of_cost(method):
    genes = children_of(method, [10, 30] * 25)
    assert (genes[genes > 3] == 10).mean() == pytest.approx(0.75, abs=0.04)


def test_equation_28():
    assert clustered_ga.crossover_rate(np.array([1.0, 1.0]), 10) == 0.5
    assert clustered_ga.crossover_rate(np.array([1.0, 0.6]), 10) == pytest.approx(
        1 / (1 + math.exp(-2))
    )


@pytest.mark.parametrize(
    ("method", "parameters", "crossover", "mutation"),
    [
        ("iga", {"k1": 3}, 0.731, 0.269),  # the mean fitness is 2/3, so 1 / (1 + exp(-3 / 3))
        ("iga", {"k1": 9}, 0.953, 0.047),
        ("iga", {"k1": 0}, 0.5, 0.5),
        ("sga", {}, 0.8, 0.1),
        ("sga", {"crossover": 0.3, "mutation": 0.4}, 0.3, 0.4),
    ],
)
def test_children_are_crossed_and_mutated_at_their_rates(method, parameters, crossover, mutation):
    children = children_of(method, [10, 30] * 25, **parameters)
    unlike_parents = 2 * 0.75 * 0.25
    assert is_mixed(children, 10, 30).mean() == pytest.approx(crossover * unlike_parents, abs=0.05)
    assert (children <= 3).any(axis=1).mean() == pytest.approx(mutation, abs=0.04)


@pytest.mark.parametrize(("method", "mutation"), [("iga", 0.5), ("sga", 0.1)])
def test_only_iga_mutates_more_once_the_population_has_converged(method, mutation):
    children = children_of(method, [10] * 50)
    assert (children <= 3).any(axis=1).mean() == pytest.approx(mutation, abs=0.04)


def test_an_excellent_cluster_is_shared_and_comes_from_its_best_owner():
    elite = np.array([[1.0, 0, 0, -1], [1, 0, 0, 1], [0, 1, 0, 0]])
    labels = np.array([[0, 0, 0, 3], [0, 0, 3, 3], [1, 1, 1, 1]])
    (cluster,) = clustered_ga.excellent_clusters(elite, labels, np.array([1, 0.9, 0.8]))
    assert (cluster.positions.tolist(), cluster.genes.tolist()) == ([0, 1, 2], [1, 0, 0])


def test_similar_clusters_are_judged_by_fitness_times_rank_weight():
    elite, labels = np.array([[1.0, 0], [1, 2]]), np.zeros((2, 2), dtype=int)
    (cluster,) = clustered_ga.excellent_clusters(elite, labels, np.array([0.6, 1]))
    assert cluster.genes.tolist() == [1, 0]  # 0.6 * 2 is more than 1 * 1


def test_crossover_never_splits_an_excellent_cluster(rng):
    parents = np.tile([[1.0] * 6, [0.0] * 6], (200, 1))
    cluster = clustered_ga.Cluster(np.arange(3), np.ones(3))
    children = clustered_ga.cluster_crossover(rng, parents, [cluster], 1.0)
    assert set(children[:, :3].sum(axis=1)) == {0, 3}
    assert set(children[:, 3:].sum(axis=1)) == {0, 1, 2, 3}
    assert (children[::2] + children[1::2] == 1).all()
    assert (clustered_ga.cluster_crossover(rng, parents, [cluster], 0.0) == parents).all()


def test_only_iga_keeps_clusters_whole_and_only_those_of_the_elite():
    kinds, labels = [11, 12] * 20 + [10] * 10, [0] * 6 + [6, 7, 8, 9, 10, 11]  # the elite are 10s
    inside, outside = np.hsplit(children_of("iga", kinds, labels), 2)
    assert not is_mixed(inside, 10, 11).any()
    assert is_mixed(inside, 11, 12).any()
    assert is_mixed(outside, 10, 11).any()
    assert is_mixed(children_of("sga", kinds, labels)[:, :6], 10, 11).any()


def test_transfer_writes_a_whole_cluster_into_some_children(rng):
    cluster = clustered_ga.Cluster(np.array([0, 2]), np.array([1.0, 2.0]))
    children = clustered_ga.transfer(rng, np.zeros((1000, 3)), [cluster], 0.3)
    assert {tuple(row) for row in children} == {(0, 0, 0), (1, 0, 2)}
    assert children[:, 0].mean() == pytest.approx(0.3, abs=0.05)


@pytest.mark.parametrize(("parameters", "share"), [({}, 1 / 3), ({"transfer": 0.5}, 2 / 3)])
def test_iga_transfers_clusters_only_when_asked(parameters, share):
    # The 10s are a fifth of the parents and twice as fit, so they have a third of the wheel.
    genes = children_of("iga", [10] * 10 + [20] * 40, [0] * 12, **parameters)
    assert (genes[genes > 3] == 10).mean() == pytest.approx(share, abs=0.04)


@pytest.mark.parametrize(("method", "parameters"), [("iga", {"k1": 99}), ("sga", {"mutation": 0})])
def test_the_best_survives_a_generation_of_worse_children(method, parameters):
    search = Recorder(Sum(1), [[12], [11], [10], [13], [14], [15]], drift=1e12)
    assert set(scored_by(method, search, generations=2, **parameters)[2].ravel()) == {10}


@pytest.mark.parametrize("method", ["iga", "sga"])
def test_a_run_ends_after_so_many_generations_without_a_better_plan(method):
    result = evplan.solve("wu-2017-table-3", method, params={"patience": 3})
    improved_at = result.trace.dropna().drop_duplicates("objective")["evaluations"].iloc[-1]
    assert result.evaluations == improved_at + 3 * 49
