"""The papers' operators in DEAP's form, to register in `search.toolbox()` one at a time.

    toolbox.register("mutate", mut_attractive, crossover=0.2)

Each calls the same step as the paper's own algorithm. Those that need the whole population take it
from the toolbox, which remembers what `select` last chose from.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from evplan.core import Floats, InputError
from evplan.heuristics import attractive_de, clustered_ga, differential_evolution, dynamic_de
from evplan.heuristics.attractive_de import McsParameters
from evplan.heuristics.differential_evolution import DeParameters
from evplan.heuristics.dynamic_de import IddeParameters
from evplan.heuristics.operators import VariedSize, reset_one_gene
from evplan.heuristics.population import Population, roulette
from evplan.heuristics.search import Parameters
from evplan.heuristics.toolbox import Toolbox

_T = TypeVar("_T")


def _each_generation(toolbox: Toolbox, key: Any, make: Callable[[Population], _T]) -> _T:
    """`make(population)`, computed once between one selection and the next."""
    if toolbox.memory.get(key, (None,))[0] != toolbox.selections:
        scored = [each for each in toolbox.generation if each.fitness.valid]
        if len(scored) < 4:
            raise InputError("this operator needs a population of 4 or more, already evaluated.")
        toolbox.memory[key] = toolbox.selections, make(toolbox.as_population(scored))
    return toolbox.memory[key][1]


def _parents(toolbox: Toolbox) -> tuple[Floats, int]:
    return _each_generation(toolbox, "parents", lambda each: (each.genomes, each.best_row()))


def _row(individual: Any) -> Floats:
    return np.array([individual], dtype=float)


def _settled(toolbox: Toolbox, individual: Any, genomes: Floats) -> tuple[Any]:
    search = toolbox.search
    return (toolbox.set_genes(individual, search.encoding.settle(search.rng, genomes)[0]),)


# Wu et al. (2017). Their one-point crossover is DEAP's own `cxOnePoint`.


def mut_reset_gene(individual: Any, *, toolbox: Toolbox) -> tuple[Any]:
    """Draw one gene afresh (Algorithm 1, lines 12 to 15)."""
    genomes = reset_one_gene(toolbox.search.rng, _row(individual), toolbox.search.encoding)
    return (toolbox.set_genes(individual, genomes[0]),)


def mut_current_to_best(individual: Any, *, toolbox: Toolbox, **parameters: Any) -> tuple[Any]:
    """A step to the best genome, plus a random difference (22). It takes `de`'s parameters."""
    (genomes, best), search = _parents(toolbox), toolbox.search
    some = np.vstack([individual, genomes[[best, *search.rng.choice(len(genomes), 2, False)]]])
    moved = differential_evolution.trials(
        search.rng, some, 1, search.encoding, DeParameters(**parameters)
    )
    return (toolbox.set_genes(individual, moved[0]),)


def sel_varied_size(
    individuals: Any, k: int, *, toolbox: Toolbox, generations: int = 100
) -> list[Any]:
    """The fittest: fewer than `k` as they converge, and more as they spread (lines 21 to 35).

    The size varies after a quarter of `generations`. Use it with `eaMuPlusLambda`.
    """
    start = Parameters(population=max(k, 4), generations=generations)
    sizes = toolbox.memory.setdefault("sizes", VariedSize(start))
    pool = toolbox.as_population(individuals)
    return [individuals[row] for row in pool.best_rows(sizes.update(toolbox.selections, pool))]


# Zhang et al. (2022)


def sel_scaled_roulette(individuals: Any, k: int, *, toolbox: Toolbox) -> list[Any]:
    """The best, and a roulette on the reciprocal of cost (equation 27) for the others."""
    pool, search = toolbox.as_population(individuals), toolbox.search
    rows = roulette(clustered_ga.fitness(pool, search.sense), k - 1, search.rng)
    return [individuals[row] for row in (pool.best_row(), *rows)]


def _adaptive_rate(toolbox: Toolbox, k1: float) -> float:
    def rate(population: Population) -> float:
        return clustered_ga.crossover_rate(
            clustered_ga.fitness(population, toolbox.search.sense), k1
        )

    return _each_generation(toolbox, ("rate", k1), rate)


def cx_adaptive(first: Any, second: Any, *, mate: Any, toolbox: Toolbox, k1: float = 10.0) -> Any:
    """Apply `mate` at the adaptive rate of equation 28. Give the algorithm a `cxpb` of 1."""
    chosen = toolbox.search.rng.random() < _adaptive_rate(toolbox, k1)
    return mate(first, second) if chosen else (first, second)


def mut_adaptive(individual: Any, *, mutate: Any, toolbox: Toolbox, k1: float = 10.0) -> Any:
    """Apply `mutate` at 1 minus that rate. Give the algorithm a `mutpb` of 1."""
    chosen = toolbox.search.rng.random() >= _adaptive_rate(toolbox, k1)
    return mutate(individual) if chosen else (individual,)


def _clusters(toolbox: Toolbox, elite_share: float) -> list[clustered_ga.Cluster]:
    def find(population: Population) -> list[clustered_ga.Cluster]:
        ranked = population.best_rows(max(1, round(elite_share * len(population))))
        elite, scaled = population.genomes[ranked], clustered_ga.fitness(population, search.sense)
        return clustered_ga.excellent_clusters(
            elite, search.encoding.clusters(elite), scaled[ranked]
        )

    search = toolbox.search
    return _each_generation(toolbox, ("clusters", elite_share), find)


def cx_gene_clusters(first: Any, second: Any, *, toolbox: Toolbox, elite_share: float = 0.2) -> Any:
    """Uniform crossover in which the elite's gene clusters move whole (section 3.3.3)."""
    parents, clusters = np.array([first, second], dtype=float), _clusters(toolbox, elite_share)
    a, b = clustered_ga.cluster_crossover(toolbox.search.rng, parents, clusters, 1.0)
    return toolbox.set_genes(first, a), toolbox.set_genes(second, b)


def mut_cluster_transfer(individual: Any, *, toolbox: Toolbox, elite_share: float = 0.2) -> Any:
    """Write one of the elite's gene clusters into the genome."""
    clusters = _clusters(toolbox, elite_share)
    genomes = clustered_ga.transfer(toolbox.search.rng, _row(individual), clusters, 1.0)
    return (toolbox.set_genes(individual, genomes[0]),)


# Liu et al. (2018)


def mut_dynamic_de(individual: Any, *, toolbox: Toolbox, **parameters: Any) -> tuple[Any]:
    """DE/rand/1/bin early, and DE/best/1/bin late (29 to 31). It takes `idde`'s parameters."""
    (genomes, best), search, given = _parents(toolbox), toolbox.search, IddeParameters(**parameters)
    chance = dynamic_de.threshold(search.progress * given.generations, given)
    base = None if search.rng.random() < chance else best + 1
    trial = dynamic_de.trial(search.rng, np.vstack([individual, genomes]), 0, base, given)
    return _settled(toolbox, individual, trial[None])


# Wang et al. (2019)


def mut_attractive(individual: Any, *, toolbox: Toolbox, crossover: float = 0.1) -> tuple[Any]:
    """Take some points from a genome that two others have drawn towards them (34 to 36)."""
    (genomes, _), search = _parents(toolbox), toolbox.search
    rng, encoding = search.rng, search.encoding
    three = encoding.in_order(genomes[rng.choice(len(genomes), 3, replace=False)])
    mutant = attractive_de.attractive_mutation(rng, three, search.progress)[:1]
    own = encoding.in_order(_row(individual))
    crossed = attractive_de.binomial_crossover(rng, own, mutant, crossover, encoding.point_size)
    return _settled(toolbox, individual, crossed)


def mut_monte_carlo(individual: Any, *, toolbox: Toolbox, **parameters: Any) -> tuple[Any]:
    """A local search by random moves (37 to 40). It takes the parameters of `idea-mcs`."""
    search, given = toolbox.search, McsParameters(**parameters)
    radius = attractive_de.search_radius(search.encoding, search.progress, given)
    start = search.evaluate(_row(individual))
    best = attractive_de.monte_carlo_search(search, start, radius, given.searches)
    return (toolbox.set_genes(individual, best.genomes[0]),)
