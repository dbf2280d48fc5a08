"""Algorithms 1 to 3 of Wu et al. (2017): each operator alone, and then within its method."""

from itertools import permutations
from types import SimpleNamespace

import numpy as np
import pytest

from evplan.heuristics import Parameters, differential_evolution, genetic, particle_swarm
from evplan.heuristics.operators import VariedParameters, VariedSize, reset_one_gene, resize
from tests.heuristics.stand_ins import Recorder, Sum, population, scored_by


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


@pytest.mark.parametrize("method", ["ga", "vpga"])
def test_a_ga_makes_two_crossed_children_and_one_mutant_for_each_parent(method):
    start = np.array([[10] * 6, [20] * 6, [30] * 6, [40] * 6])  # no gene drawn afresh is above 3
    _, children = scored_by(method, Recorder(Sum(6), start), population=4, generations=1)
    crossed, mutants = children[:8], children[8:]
    assert (np.diff(crossed) != 0).sum(axis=1).tolist() == [1] * 8
    assert crossed.min() >= 10
    assert (mutants != start).sum(axis=1).tolist() == [1] * 4


def ranks_of_survivors(method, stage=1, drift=0, **parameters):
    """Where the second generation's parents ranked in the pool. Their mutants give them away."""
    search = Recorder(Sum(30, integer=False), drift=drift, stages=[stage, stage])
    start, children, later = scored_by(method, search, population=20, generations=2, **parameters)
    pool = np.vstack([children, start])
    pool = pool[np.argsort(pool.sum(axis=1) + drift * (np.arange(80) < 60), kind="stable")]
    mutants = later[2 * len(later) // 3 :]
    return [(pool != each).sum(axis=1).argmin() for each in mutants]


@pytest.mark.parametrize("drift", [0, 1000], ids=["children-compete", "parents-compete"])
def test_the_fittest_of_parents_and_children_survive_in_ga(drift):
    assert ranks_of_survivors("ga", drift=drift) == list(range(20))


def test_vpga_ranks_in_its_first_quarter_and_then_keeps_the_best_and_a_random_draw():
    assert ranks_of_survivors("vpga", stage=0.5) == list(range(20))
    best, *others = ranks_of_survivors("vpga", stage=2)
    assert best == 0
    assert np.mean(others) == pytest.approx(40, abs=12)
    assert ranks_of_survivors("vpga", stage=2, survivors="ranked") == list(range(20))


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


@pytest.mark.parametrize("weight", [1, -1, 0], ids=["low-wins", "high-wins", "ties"])
@pytest.mark.parametrize("method", ["de", "vpde"])
def test_de_steps_towards_the_best_and_keeps_only_a_fitter_trial(method, weight):
    parents = np.array([51.0, 43.0, 67.0, 55.7])
    search = Recorder(Sum(1, False, high=200), parents[:, None], weight, stages=[1] * 4)
    scored = scored_by(method, search, population=4, generations=4, crossover=1, scale=0.5)
    assert len(scored) == 5
    for trials in np.array(scored)[1:, :, 0]:
        best = parents[np.argmin(weight * parents)]
        differences = [round(a - b, 6) for a, b in permutations(parents, 2)]
        for difference in (trials - parents) / 0.5 - (best - parents):
            assert round(difference, 6) in differences
        parents = np.where(weight * trials < weight * parents, trials, parents)


def test_the_size_holds_for_a_quarter_then_follows_the_difference():
    sizes = VariedSize(Parameters())
    assert [sizes.update(g, population([0, 50 - g])) for g in (1, 25)] == [100, 100]
    assert sizes.update(35, population([0, 5])) == 90  # alpha is 0.9
    assert sizes.update(35, population([0, 6])) == 100  # beta is its inverse
    assert sizes.update(90, population([0, 7])) == 120  # and at most 1.2
    assert sizes.update(90, population([0, 7])) == 96  # alpha is at least 0.8
    assert [sizes.update(90, population([0, 8 + n])) for n in range(9)][-1] == 200
    assert [sizes.update(90, population([0, 0])) for _ in range(30)][-1] == 10


def test_the_difference_is_measured_from_the_best_genome():
    sizes = VariedSize(Parameters())
    sizes.update(1, population([4, 0, 4]))  # 4 + 0 + 4 from the best, but 4 from the first
    assert sizes.update(35, population([6, 1, 2])) == 90  # 5 + 0 + 1, but 9 from the first


@pytest.mark.parametrize(("diversity", "size"), [("sum", 90), ("mean", 111)])
def test_a_smaller_population_can_have_a_lower_sum_and_a_higher_average(diversity, size):
    sizes = VariedSize(VariedParameters(diversity=diversity))
    sizes.update(1, population([0, 2, 2, 2]))
    assert sizes.update(35, population([0, 4])) == size


def test_resizing_keeps_the_best_or_adds_new_genomes():
    search, pool = Recorder(Sum(1)), population([5, 4, 1, 7, 9])
    draws = [resize(search, pool, 3).genomes.ravel().tolist() for _ in range(40)]
    assert all(draw[0] == 1 and len(set(draw)) == 3 for draw in draws)
    assert {cost for draw in draws for cost in draw} == {1, 4, 5, 7, 9}
    assert resize(search, pool, 8).genomes.ravel().tolist()[:5] == [5, 4, 1, 7, 9]
    assert [len(each) for each in search.scored] == [3]


@pytest.mark.parametrize(
    ("fixed", "varied", "children_each"), [("ga", "vpga", 3), ("de", "vpde", 1)]
)
def test_a_converged_population_shrinks_after_generation_25(fixed, varied, children_each):
    def sizes(method):
        scored = scored_by(method, Recorder(Sum(1, high=0)))  # there is only one genome
        return [len(each) / children_each for each in scored[1:]]

    assert sizes(fixed) == [100] * 100
    shrinking = sizes(varied)
    assert shrinking[:30] == [100] * 26 + [99, 97, 94, 90]  # times 0.99, 0.98, 0.97 and 0.96
    assert shrinking[-1] == 10


def test_a_spreading_population_grows_by_a_fifth():
    mutants_win = Recorder(Sum(9, False), np.zeros((100, 9)), weight=-1, stages=[1, 90, 90])
    assert [len(each) for each in scored_by("vpga", mutants_win)] == [100, 300, 300, 360]
    trials_win = Recorder(Sum(9, False), drift=-1000, stages=[1, 90, 90])
    trials_win.start = trials_win.rng.uniform(1.49, 1.51, (100, 9))
    sizes = [len(each) for each in scored_by("vpde", trials_win, scale=2)]
    assert sizes[:5] == [100, 100, 100, 20, 120]  # 20 newcomers are scored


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


@pytest.mark.parametrize(
    ("method", "c", "first", "second"),
    [
        ("pso", 2, 3, [2, 1]),  # w is 1
        ("pso-in", 2, 2.65, [1.61, 1.46]),  # w is 0.65, and then 0.4
        ("pso-co", 2.25, 2.5, [1.75, 1.25]),  # w is 2 / |2 - 4.5 - 1.5| = 0.5
    ],
)
def test_two_steps_of_a_swarm(method, c, first, second):
    # Each velocity starts at 1 and c * r is 1, so v becomes w * v + (own - x) + (best - x).
    # The best is at 2, so all land on 2 + w1. That is the own best of all but the one from 2.
    # That one goes on to 2 - w1 + w1 * w2, and the one from 4 to 2 + w2 * (w1 - 2).
    fixed = SimpleNamespace(
        random=lambda shape: np.full(shape, 1 / c), uniform=lambda low, high, shape: np.ones(shape)
    )
    search = Recorder(Sum(1, False, high=100), [[8], [2], [4], [6]], rng=fixed)
    flight = np.array(scored_by(method, search, population=4, generations=2, c1=c, c2=c))[:, :, 0]
    assert flight[1] == pytest.approx([first] * 4)
    assert flight[2, 1:3] == pytest.approx(second)


def test_particles_keep_the_speed_limit_and_the_box():
    search = Recorder(Sum(4, integer=False))
    particle_swarm.pso(search, particle_swarm.PsoParameters(speed_limit=0.1, generations=30))
    flight = np.array(search.scored)
    assert np.abs(np.diff(flight, axis=0)).max() == pytest.approx(0.3)
    assert 0 <= flight.min() <= flight.max() <= 3
