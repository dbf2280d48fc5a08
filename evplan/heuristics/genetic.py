"""`ga` and `vpga`: Algorithm 1 of Wu et al. (2017), with a fixed and a varied population."""

from typing import Literal

import numpy as np

from evplan.core import Floats
from evplan.heuristics.operators import (
    VariedParameters,
    VariedSize,
    distinct_pairs,
    reset_one_gene,
    resize,
)
from evplan.heuristics.population import Population
from evplan.heuristics.search import Parameters, Search


class VpgaParameters(VariedParameters):
    """The parameters of `vpga`."""

    survivors: Literal["random", "ranked"] = "random"
    """Once the size varies, keep the best and a random draw (line 36), or the best by rank."""


def one_point_crossover(rng: np.random.Generator, genomes: Floats) -> Floats:
    """For each row, two children of two random parents (lines 6 to 11)."""
    size, genes = genomes.shape
    first, second = (genomes[rows] for rows in distinct_pairs(rng, size, size))
    head = np.arange(genes) < rng.integers(1, max(genes, 2), (size, 1))
    return np.vstack([np.where(head, first, second), np.where(head, second, first)])


def _pool(search: Search, parents: Population) -> Population:
    """The children, then the parents (lines 6 to 18). In that order a child wins a tie."""
    crossed = one_point_crossover(search.rng, parents.genomes)
    mutants = reset_one_gene(search.rng, parents.genomes, search.encoding)
    return search.evaluate(np.vstack([crossed, mutants])) + parents


def ga(search: Search, parameters: Parameters = Parameters()) -> None:
    """A genetic algorithm: one-point crossover, one-gene mutation, and the fittest survive.

    The paper leaves open who survives at a fixed size, and its text has half as many mutants.
    """
    parents = search.first_population(parameters.population)
    for _ in search.generations(parameters.generations):
        pool = _pool(search, parents)
        parents = pool[pool.best_rows(len(parents))]


def vpga(search: Search, parameters: VpgaParameters = VpgaParameters()) -> None:
    """`ga`, with a population that shrinks as it converges and grows as it spreads.

    It shrinks by line 25 of the listing, which differs from the paper's equation 20.
    """
    parents = search.first_population(parameters.population)
    sizes = VariedSize(parameters)
    for generation in search.schedule(parameters.generations, hurry=False):
        pool = _pool(search, parents)
        size = sizes.update(generation, pool)
        drawn = sizes.varies(generation) and parameters.survivors == "random"
        parents = resize(search, pool, size) if drawn else pool[pool.best_rows(size)]
