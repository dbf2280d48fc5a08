"""Operators that several algorithms share. Each works on a whole matrix of genomes."""

from typing import Literal

import numpy as np

from evplan.core import Floats, Ints
from evplan.heuristics.population import Population
from evplan.heuristics.search import Parameters, Search
from evplan.models import Encoding


def distinct_pairs(rng: np.random.Generator, size: int, count: int) -> tuple[Ints, Ints]:
    """`count` pairs of different rows."""
    draw = rng.random((2, count))
    first = (draw[0] * size).astype(int)
    return first, (first + 1 + (draw[1] * (size - 1)).astype(int)) % size


def reset_one_gene(rng: np.random.Generator, genomes: Floats, encoding: Encoding) -> Floats:
    """Copies with one gene each drawn afresh (Wu's Algorithm 1, lines 12 to 15)."""
    mutants = genomes.copy()
    positions = rng.integers(genomes.shape[1], size=len(genomes))
    mutants[np.arange(len(genomes)), positions] = encoding.random_genes(rng, positions)
    return mutants


# --------------------------------------------------------------------------------------------------
# The varied population of Wu et al. (2017): Algorithm 1, lines 21 to 40, shared by Algorithm 2.


_FEWEST = 2  # an operator needs two parents


class VariedParameters(Parameters):
    """What `vpga` and `vpde` share."""

    diversity: Literal["sum", "mean"] = "sum"
    """The genomes' distances from the best: summed as in the listings, or the text's average."""


def distances_from_best(pool: Population) -> Floats:
    """Each genome's absolute differences from the best one, summed over the genes (line 23)."""
    return np.abs(pool.genomes - pool.genomes[pool.best_row()]).sum(axis=1)


class VariedSize:
    """After the first quarter, shrink while the population converges and grow when it spreads."""

    def __init__(self, parameters: Parameters) -> None:
        self.size = self._initial = parameters.population
        self._quarter = parameters.generations / 4
        self._difference = np.inf
        self._averaged = isinstance(parameters, VariedParameters) and parameters.diversity == "mean"

    def varies(self, generation: float) -> bool:
        return generation > self._quarter

    def update(self, generation: float, pool: Population) -> int:
        """The next generation's size."""
        distances = distances_from_best(pool)
        difference = distances.mean() if self._averaged else distances.sum()
        if self.varies(generation):
            shrink = max(1 - (generation - self._quarter) * 0.01, 0.8)  # line 25, not equation 20
            ratio = shrink if difference <= self._difference else min(1 / shrink, 1.2)
            fewest = max(round(0.1 * self._initial), _FEWEST)
            self.size = min(max(round(ratio * self.size), fewest), 2 * self._initial)
        self._difference = difference
        return self.size


def resize(search: Search, pool: Population, size: int) -> Population:
    """Shrink to the best genome and a random draw of the others, or grow by random genomes."""
    if size == len(pool):
        return pool
    if size > len(pool):
        return pool + search.evaluate(search.encoding.sample(search.rng, size - len(pool)))
    best = pool.best_row()
    others = search.rng.permutation(len(pool))
    return pool[[best, *others[others != best][: size - 1].tolist()]]
