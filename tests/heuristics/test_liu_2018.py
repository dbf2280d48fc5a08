"""Equations 26 to 32 of Liu et al. (2018): each operator alone, and then within its method."""

import math
from itertools import permutations

import numpy as np
import pytest

from evplan.heuristics import (
    dynamic_de,
)
from tests.heuristics.stand_ins import Recorder, Sum, scored_by

START = [5100, 5001, 5010, 6000]
RAND = {a + 0.5 * (b - c) for a, b, c in permutations(START, 3)}
BEST = {5001 + 2 * (b - c) for b, c in permutations(START, 2)}


def trials_of(method, generations, high=9000, **search):
    recorder = Recorder(Sum(1, False, high), np.array(START)[:, None], **search)
    parameters = {"crossover_rand": 1, "crossover_best": 1, "scale_best": 2}
    return np.vstack(scored_by(method, recorder, generations=generations, **parameters)[1:]).ravel()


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


@pytest.mark.parametrize(
    ("method", "stage", "share"),
    [
        ("dde-rand", None, 1),
        ("dde-best", None, 0),
        ("idde", 0, 0.9),
        ("idde", 50, 0.666),  # 0.8 * sin(pi / 4) + 0.1
        ("idde", 100, 0.1),
    ],
)
def test_each_method_chooses_its_strategy_and_drops_a_worse_trial(method, stage, share):
    trials = trials_of(method, 100, drift=1e6, stages=[stage] * 100)
    assert not RAND & BEST
    assert set(trials) <= RAND | BEST  # so the population is still the first one
    assert np.isin(trials, list(RAND)).mean() == pytest.approx(share, abs=0.05)


def test_a_trial_that_ties_replaces_its_target():
    assert not set(trials_of("dde-rand", 5, weight=0)) <= RAND


def test_a_trial_is_clipped_to_the_bounds():
    assert trials_of("dde-best", 20, high=6000, drift=1e6).max() == 6000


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
