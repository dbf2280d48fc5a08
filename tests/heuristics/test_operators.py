"""Each operator alone, against the papers' listings."""

import math
import random
from itertools import permutations

import numpy as np
import pytest

from evplan.heuristics import (
    HEURISTICS,
    Fitness,
    Parameters,
    Population,
    attractive_de,
    clustered_ga,
    differential_evolution,
    dynamic_de,
    genetic,
    particle_swarm,
)
from evplan.heuristics.operators import distinct_pairs, reset_one_gene
from evplan.heuristics.population import roulette
from evplan.heuristics.varied_population import VariedSize, resize
from evplan.models import Encoding


class Sum(Encoding):
    """Minimise the sum of the genes, each from 0 to 3."""

    batch = 1000

    def __init__(self, genes, integer=True):
        self.low, self.high, self.integer = np.zeros(genes), np.full(genes, 3.0), integer

    def evaluate(self, genomes):
        return genomes.sum(axis=1), np.zeros(len(genomes))

    decode = encode = None


class Recorder:
    """Stands in for the driver, and keeps every matrix that it is asked to score."""

    sense = "min"

    def __init__(self, encoding):
        self.encoding, self.rng, self.scored = encoding, np.random.default_rng(0), []

    def first_population(self, size):
        return self.evaluate(self.encoding.sample(self.rng, size))

    def generations(self, planned, patience=None):
        return range(1, planned + 1)

    schedule = generations

    def descend(self, genome):
        return None

    def evaluate(self, genomes):
        self.scored.append(genomes.copy())
        return population(genomes.sum(axis=1), genomes=genomes)


def population(costs, violations=None, genomes=None):
    pairs = zip(violations or [0] * len(costs), costs, strict=True)
    genomes = np.array(costs, dtype=float)[:, None] if genomes is None else genomes
    return Population(genomes, [Fitness(pair) for pair in pairs])


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_valid_beats_invalid_then_less_broken_then_cheaper():
    assert population([1, 2, 9, 5], [2, 1, 0, 0]).best_rows(4) == [3, 2, 1, 0]


def test_a_rival_replaces_only_when_strictly_better():
    old, new = population([2, 2, 2]), population([1, 2, 3], genomes=np.full((3, 1), 7.0))
    assert old.replaced(new.beats(old), new).genomes.ravel().tolist() == [7, 2, 2]


def test_roulette_is_proportional_and_spares_the_global_generator(rng):
    state = random.getstate()
    shares = np.bincount(roulette(np.array([1.0, 3.0, 6.0]), 5000, rng)) / 5000
    assert shares == pytest.approx([0.1, 0.3, 0.6], abs=0.02)
    assert random.getstate() == state


def test_pairs_are_distinct_and_cover_every_order(rng):
    assert set(zip(*distinct_pairs(rng, 3, 200), strict=True)) == set(permutations(range(3), 2))


def test_mutation_redraws_one_gene_over_its_whole_range(rng):
    parents = np.full((400, 5), -1.0)
    mutants = reset_one_gene(rng, parents, Sum(5))
    assert ((mutants != parents).sum(axis=1) == 1).all()
    assert (mutants != parents).any(axis=0).all()
    assert set(mutants.max(axis=1)) == {0, 1, 2, 3}


def test_one_point_crossover_gives_complementary_children(rng):
    parents = np.arange(50.0)[:, None].repeat(6, axis=1)
    first, second = np.split(genetic.one_point_crossover(rng, parents), 2)
    assert ((np.diff(first) != 0).sum(axis=1) == 1).all()
    assert (first[:, 0] == second[:, -1]).all()
    assert (np.diff(first + second) == 0).all()


def test_de_follows_equation_22(rng):
    genomes = np.array([[1.0], [1.2], [2.0]])
    parameters = differential_evolution.DeParameters(crossover=1, scale=0.5)
    box = Sum(1, integer=False)
    seen = {
        round(differential_evolution.trials(rng, genomes, 2, box, parameters)[0, 0], 9)
        for _ in range(200)
    }
    assert seen == {
        round(1 + 0.5 * (2 - 1) + 0.5 * (a - b), 9) for a, b in permutations([1, 1.2, 2], 2)
    }


@pytest.mark.parametrize(("rounding", "expected"), [("down", {0, 3}), ("nearest", {1, 3})])
def test_de_clips_and_takes_the_integer_part(rng, rounding, expected):
    # Row 1 moves from 3 by 0.4 * (0 - 3) + 0.4 * (+3 or -3): to 3 or to 0.6.
    parameters = differential_evolution.DeParameters(crossover=1, scale=0.4, rounding=rounding)
    genomes = np.array([[0.0], [3.0]])
    moved = np.hstack(
        [differential_evolution.trials(rng, genomes, 0, Sum(1), parameters) for _ in range(50)]
    )
    assert set(moved[1]) == expected
    assert moved.min() == 0


def test_de_moves_each_gene_with_probability_lambda(rng):
    genomes = rng.uniform(1, 2, (100, 100))
    moved = differential_evolution.trials(
        rng, genomes, 0, Sum(100, integer=False), differential_evolution.DeParameters()
    )
    assert (moved != genomes).mean() == pytest.approx(0.9, abs=0.01)


def test_the_size_holds_for_a_quarter_then_follows_the_difference():
    sizes = VariedSize(Parameters())
    assert [sizes.update(g, population([0, 50 - g])) for g in (1, 25)] == [100, 100]
    assert sizes.update(35, population([0, 5])) == 90  # alpha is 0.9
    assert sizes.update(35, population([0, 6])) == 100  # beta is its inverse
    assert sizes.update(90, population([0, 7])) == 120  # and at most 1.2
    assert sizes.update(90, population([0, 7])) == 96  # alpha is at least 0.8
    assert [sizes.update(90, population([0, 8 + n])) for n in range(9)][-1] == 200
    assert [sizes.update(90, population([0, 0])) for _ in range(30)][-1] == 10


def test_resizing_keeps_the_best_or_adds_new_genomes():
    search, pool = Recorder(Sum(1)), population([5, 4, 1, 7, 9])
    draws = [resize(search, pool, 3).genomes.ravel().tolist() for _ in range(40)]
    assert all(draw[0] == 1 and len(set(draw)) == 3 for draw in draws)
    assert {cost for draw in draws for cost in draw} == {1, 4, 5, 7, 9}
    assert resize(search, pool, 8).genomes.ravel().tolist()[:5] == [5, 4, 1, 7, 9]
    assert [len(each) for each in search.scored] == [3]


def test_inertia_falls_linearly_and_then_holds():
    weights = [
        particle_swarm.inertia(g, particle_swarm.InertiaParameters()) for g in (0, 50, 100, 300)
    ]
    assert weights == pytest.approx([0.9, 0.65, 0.4, 0.4])


def test_the_constriction_factor_is_clercs():
    assert particle_swarm.constriction(particle_swarm.ConstrictionParameters()) == pytest.approx(
        0.72984, abs=1e-5
    )
    assert particle_swarm.constriction(particle_swarm.ConstrictionParameters(c1=2, c2=2)) == 1


def test_the_pull_averages_half_of_each_coefficient(rng):
    here = np.zeros((100, 100))
    change = particle_swarm.pull(
        rng, here, here + 1, here[0] - 10, particle_swarm.PsoParameters(c1=4, c2=1)
    )
    assert change.mean() == pytest.approx(2 * 1 + 0.5 * -10, abs=0.1)


def test_particles_keep_the_speed_limit_and_the_box():
    search = Recorder(Sum(4, integer=False))
    particle_swarm.pso(search, particle_swarm.PsoParameters(speed_limit=0.1, generations=30))
    flight = np.array(search.scored)
    assert np.abs(np.diff(flight, axis=0)).max() == pytest.approx(0.3)
    assert 0 <= flight.min() <= flight.max() <= 3


def test_iga_fitness_is_the_scaled_reciprocal():
    scaled = clustered_ga.fitness(population([4e7, 8e7, 1, 1], [0, 0, 1, 2]), "min")
    assert scaled == pytest.approx([1, 0.5, 0.25, 0.125])
    assert clustered_ga.fitness(population([-10, -5]), "max") == pytest.approx([1, 0.5])


def test_equation_28():
    assert clustered_ga.crossover_rate(np.array([1.0, 1.0]), 10) == 0.5
    assert clustered_ga.crossover_rate(np.array([1.0, 0.6]), 10) == pytest.approx(
        1 / (1 + math.exp(-2))
    )


def test_an_excellent_cluster_is_shared_and_comes_from_its_best_owner():
    elite = np.array([[1.0, 0, 0, -1], [1, 0, 0, 1], [0, 1, 0, 0]])
    labels = np.array([[0, 0, 0, 3], [0, 0, 3, 3], [1, 1, 1, 1]])
    (cluster,) = clustered_ga.excellent_clusters(elite, labels, np.array([1, 0.9, 0.8]))
    assert (cluster.positions.tolist(), cluster.genes.tolist()) == ([0, 1, 2], [1, 0, 0])


def test_crossover_never_splits_an_excellent_cluster(rng):
    parents = np.tile([[1.0] * 6, [0.0] * 6], (200, 1))
    cluster = clustered_ga.Cluster(np.arange(3), np.ones(3))
    children = clustered_ga.cluster_crossover(rng, parents, [cluster], 1.0)
    assert set(children[:, :3].sum(axis=1)) == {0, 3}
    assert set(children[:, 3:].sum(axis=1)) == {0, 1, 2, 3}
    assert (children[::2] + children[1::2] == 1).all()
    assert (clustered_ga.cluster_crossover(rng, parents, [cluster], 0.0) == parents).all()


def test_transfer_writes_a_whole_cluster_into_some_children(rng):
    cluster = clustered_ga.Cluster(np.array([0, 2]), np.array([1.0, 2.0]))
    children = clustered_ga.transfer(rng, np.zeros((1000, 3)), [cluster], 0.3)
    assert {tuple(row) for row in children} == {(0, 0, 0), (1, 0, 2)}
    assert children[:, 0].mean() == pytest.approx(0.3, abs=0.05)


def test_equation_29():
    chances = [dynamic_de.threshold(g, dynamic_de.IddeParameters()) for g in (0, 50, 100, 200)]
    assert chances == pytest.approx([0.9, 0.1 + 0.8 * math.sqrt(0.5), 0.1, 0.1])


def test_a_dde_mutant_uses_three_other_rows_or_the_best(rng):
    genomes = np.array([[1000.0], [1], [10], [100]])
    parameters = dynamic_de.DdeParameters(crossover_rand=1, crossover_best=1, scale_best=2)
    rand, best = (
        {dynamic_de.trial(rng, genomes, 0, b, parameters)[0] for _ in range(99)} for b in (None, 0)
    )
    assert rand == {a + 0.5 * (b - c) for a, b, c in permutations([1, 10, 100])}
    assert best == {1000 + 2 * (b - c) for b, c in permutations([1, 10, 100], 2)}


def test_dde_crossover_takes_each_gene_with_its_strategys_rate(rng):
    genomes, parameters = rng.random((4, 5000)), dynamic_de.DdeParameters()
    taken = [
        (dynamic_de.trial(rng, genomes, 0, b, parameters) != genomes[0]).mean() for b in (None, 1)
    ]
    assert taken == pytest.approx([0.9, 0.7], abs=0.02)


def test_dde_uses_a_better_trial_within_its_own_generation(monkeypatch):
    bases = []

    def next_is_best(rng, genomes, target, best, parameters):
        bases.append(best)
        return np.array([0.01 / (target + 1)])

    monkeypatch.setattr(dynamic_de, "trial", next_is_best)
    dynamic_de.dde_best(
        Recorder(Sum(1, integer=False)), dynamic_de.DdeParameters(population=4, generations=1)
    )
    assert bases[1:] == [0, 1, 2]


def test_attractive_mutation_pulls_one_genome_to_the_midpoint_of_two_others(rng):
    genomes = np.array([[0.0], [10], [1000]])
    late = np.vstack([attractive_de.attractive_mutation(rng, genomes, 1.0) for _ in range(30)])
    assert set(late.ravel()) == {5, 500, 505}
    early = np.vstack([attractive_de.attractive_mutation(rng, np.eye(3), 0.4) for _ in range(200)])
    assert early.sum(axis=1) == pytest.approx(1)
    assert early.max() == pytest.approx(0.6, abs=0.01)


@pytest.mark.parametrize(("rate", "share"), [(0, 0.2), (0.5, 0.6)])
def test_binomial_crossover_takes_whole_points_and_at_least_one(rng, rate, share):
    children = attractive_de.binomial_crossover(
        rng, np.zeros((999, 10)), np.ones((999, 10)), rate, 2
    )
    assert (children[:, ::2] == children[:, 1::2]).all()
    assert children.any(axis=1).all()
    assert children.mean() == pytest.approx(share, abs=0.02)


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


@pytest.mark.parametrize("integer", [True, False])
@pytest.mark.parametrize("name", HEURISTICS)
def test_each_algorithm_far_outdoes_random_draws(name, integer):
    search, heuristic = Recorder(Sum(20, integer)), HEURISTICS[name]
    heuristic.algorithm(search, heuristic.parameters())
    genomes = np.vstack(search.scored)
    best = 18 if name == "idea" else 8  # which only ever averages genomes
    assert genomes.sum(axis=1).min() < best  # random draws have a mean of 30 and a deviation of 5
    assert (genomes == genomes.round()).all() == integer
