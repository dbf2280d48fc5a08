"""`iga` and `sga`: the improved and the conventional GA of Zhang et al. (2022), section 3."""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from evplan.core import Amount, Floats, Ints, Sense, Share
from evplan.heuristics.operators import reset_one_gene
from evplan.heuristics.population import Population, roulette
from evplan.heuristics.search import Generations, Parameters, Search, Size, note_if_given
from evplan.models import Encoding


class _RouletteParameters(Parameters):
    """What `iga` and `sga` share."""

    population: Size = 50
    """Genomes in each generation."""
    generations: Generations = 200
    """Generations in a run."""
    patience: Generations = 50
    """A run ends after this many generations without a better plan."""


class SgaParameters(_RouletteParameters):
    """The parameters of `sga`. The paper gives neither rate, so both are assumed."""

    crossover: Share = 0.8
    """The chance that two parents are crossed."""
    mutation: Share = 0.1
    """The chance that a child has one gene drawn afresh."""


class IgaParameters(_RouletteParameters):
    """The parameters of `iga`."""

    k1: Amount = 10.0
    """The steepness of equation 28. Assumed: the paper gives none."""
    elite_share: Share = 0.2
    """The share of the population that is searched for excellent gene clusters. Assumed."""
    transfer: Share = 0.0
    """The chance that a child is given an excellent cluster outright. Not in the paper."""


@dataclass(frozen=True)
class Cluster:
    """Genes that belong together, and their values."""

    positions: Ints
    genes: Floats


def fitness(population: Population, sense: Sense) -> Floats:
    """The reciprocal of cost (equation 27), scaled so that the best is 1.

    Unscaled it is about 1e-8, and equation 28 would do nothing. An invalid plan gets at most half
    of the weakest valid one's, and less the more it breaks.
    """
    violation, cost = population.violation, population.cost
    valid, value = violation == 0, np.ones(len(population))
    if valid.any():
        best = cost[valid].min()
        behind = (cost[valid] - best) / (abs(best) or 1.0)
        value[valid] = 1 / (1 + behind) if sense == "min" else np.maximum(1 - behind, 1e-9)
    if not valid.all():
        broken = np.minimum(violation[~valid], 1e300)
        value[~valid] = value.min() / 2 * broken.min() / broken
    return np.asarray(value / value.max())


def crossover_rate(scaled_fitness: Floats, k1: float) -> float:
    """Equation 28: near 1 while the population is diverse, and 1/2 once it has converged."""
    return 1 / (1 + math.exp(k1 * (scaled_fitness.mean() - scaled_fitness.max())))


def excellent_clusters(elite: Floats, labels: Ints, scaled_fitness: Floats) -> list[Cluster]:
    """The clusters that the elite, given best first, have in common (section 3.3.3, step 2).

    Clusters about the same gene with the same value are similar. Of those, the one with the
    largest product of fitness and rank weight is kept.
    """
    product = scaled_fitness * np.arange(len(elite), 0, -1)
    owners = defaultdict(list)
    for row, genome in enumerate(elite):
        for centre in np.unique(labels[row]).tolist():
            owners[centre, genome[centre]].append(row)
    clusters = []
    for (centre, _), rows in owners.items():
        if len(rows) > 1:
            row = max(rows, key=lambda row: product[row])
            positions = np.flatnonzero(labels[row] == centre)
            clusters.append(Cluster(positions, elite[row, positions]))
    return clusters


def cluster_crossover(
    rng: np.random.Generator, parents: Floats, clusters: list[Cluster], rate: float
) -> Floats:
    """Neighbouring rows exchange genes (step 3).

    An excellent cluster that either parent carries moves whole or not at all; where two overlap,
    the later one keeps the genes they share. Other genes cross freely.
    """
    pairs = len(parents) // 2
    first, second = parents[: 2 * pairs : 2], parents[1::2]
    unit = np.tile(np.arange(parents.shape[1]), (pairs, 1))  # genes of one unit move together
    for cluster in (cluster for cluster in clusters if len(cluster.positions) > 1):
        at = cluster.positions
        carried = (first[:, at] == cluster.genes).all(1) | (second[:, at] == cluster.genes).all(1)
        unit[np.ix_(carried, at)] = unit[carried][:, at[:1]]
    swap = np.take_along_axis(rng.random(first.shape) < 0.5, unit, axis=1)
    swap &= rng.random((pairs, 1)) < rate
    children = parents.copy()
    children[: 2 * pairs : 2] = np.where(swap, second, first)
    children[1::2] = np.where(swap, first, second)
    return children


def transfer(
    rng: np.random.Generator, genomes: Floats, clusters: list[Cluster], chance: float
) -> Floats:
    """Copies, some of them with one excellent cluster written in."""
    children = genomes.copy()
    if clusters:
        for row in np.flatnonzero(rng.random(len(genomes)) < chance):
            cluster = clusters[rng.integers(len(clusters))]
            children[row, cluster.positions] = cluster.genes
    return children


def _next_generation(
    search: Search, population: Population, children: Floats, mutation: float
) -> Population:
    """The best of the population, and the children, each of which may mutate."""
    mutated = search.rng.random(len(children)) < mutation
    children[mutated] = reset_one_gene(search.rng, children[mutated], search.encoding)
    return population[[population.best_row()]] + search.evaluate(children)


def _has_no_clusters(encoding: Encoding) -> bool:
    return getattr(encoding.clusters, "__func__", None) is Encoding.clusters


def iga(search: Search, parameters: IgaParameters = IgaParameters()) -> None:
    """A GA with an adaptive crossover rate, which keeps the elite's gene clusters together.

    Unlike the paper, it scales the fitness so that the best is 1, and the best always survives.
    """
    rng, encoding = search.rng, search.encoding
    if not parameters.transfer and _has_no_clusters(encoding):
        why = "No genes here belong together, so without transfer it only shifts the random draws."
        note_if_given(search, parameters, "elite_share", why)
    population = search.first_population(parameters.population)
    elite_size = max(1, round(parameters.elite_share * len(population)))
    if elite_size < 2:
        why = "A cluster needs an elite of two. Raise elite_share or population."
        note_if_given(search, parameters, "transfer", why)
    for _ in search.generations(parameters.generations, parameters.patience):
        scaled = fitness(population, search.sense)
        rate = crossover_rate(scaled, parameters.k1)
        ranked = population.best_rows(elite_size)
        elite = population.genomes[ranked]
        clusters = excellent_clusters(elite, encoding.clusters(elite), scaled[ranked])

        parents = population.genomes[roulette(scaled, len(population) - 1, rng)]
        children = cluster_crossover(rng, parents, clusters, rate)
        children = transfer(rng, children, clusters, parameters.transfer)
        population = _next_generation(search, population, children, 1 - rate)


def sga(search: Search, parameters: SgaParameters = SgaParameters()) -> None:
    """The conventional GA: `iga` with fixed rates and no gene clusters.

    The paper only names it. It keeps the rest of `iga`, so a comparison tests those two changes.
    """
    population = search.first_population(parameters.population)
    for _ in search.generations(parameters.generations, parameters.patience):
        rows = roulette(fitness(population, search.sense), len(population) - 1, search.rng)
        children = cluster_crossover(search.rng, population.genomes[rows], [], parameters.crossover)
        population = _next_generation(search, population, children, parameters.mutation)
