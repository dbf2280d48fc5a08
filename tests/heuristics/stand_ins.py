"""A problem and a driver so plain that an algorithm's every step can be checked on paper."""

from types import SimpleNamespace

import numpy as np

from evplan.heuristics import HEURISTICS, Fitness, Population
from evplan.models import Encoding


class Sum(Encoding):
    """Minimise the sum of the genes, each from 0 to `high`."""

    batch = 1000

    def __init__(self, genes, integer=True, high=3.0):
        self.low, self.high, self.integer = np.zeros(genes), np.full(genes, float(high)), integer

    def evaluate(self, genomes):
        return genomes.sum(axis=1), np.zeros(len(genomes))

    def decode(self, genome):
        return {}

    encode = None


class Recorder:
    """Stands in for the driver, and keeps every matrix that it is asked to score.

    A genome costs `weight` times its sum, plus `drift` for each earlier matrix. So a large drift
    makes every child worse than its parents, and a weight of 0 makes them tie. `start` is the first
    population, and `stages` are the generations that a schedule counts.
    """

    sense = "min"
    progress, has_budget = 0.0, False
    _run = SimpleNamespace(note=lambda text: None)

    def __init__(self, encoding, start=None, weight=1, drift=0, stages=None, rng=None):
        self.encoding, self.rng, self.scored = encoding, rng or np.random.default_rng(0), []
        self.start, self.weight, self.drift, self.stages = start, weight, drift, stages

    @property
    def evaluations(self):
        return sum(map(len, self.scored))

    def first_population(self, size):
        drawn = self.encoding.sample(self.rng, size) if self.start is None else self.start
        return self.evaluate(np.array(drawn, dtype=float))

    def generations(self, planned, patience=None):
        return range(1, planned + 1)

    def schedule(self, planned, hurry=True):
        return self.stages or self.generations(planned)

    def descend(self, genome):
        return None

    def evaluate(self, genomes):
        costs = self.weight * genomes.sum(axis=1) + self.drift * len(self.scored)
        self.scored.append(genomes.copy())
        return population(costs, genomes=genomes)


def scored_by(method, search, **parameters):
    """Every matrix that the method of this name scores, from the first population on."""
    heuristic = HEURISTICS[method]
    heuristic.algorithm(search, heuristic.parameters(**parameters))
    return search.scored


def population(costs, violations=None, genomes=None):
    pairs = zip(violations or [0] * len(costs), costs, strict=True)
    genomes = np.array(costs, dtype=float)[:, None] if genomes is None else genomes
    return Population(genomes, [Fitness(pair) for pair in pairs])
