"""`idde`, `dde-rand` and `dde-best`: the dynamic DE of Liu et al. (2018), equations 26 to 32.

It is dynamic in that a trial replaces its target at once, so that later trials of the same
generation can use it. Genomes are therefore scored one at a time.
"""

import math
from collections.abc import Iterable

import numpy as np

from evplan.core import Amount, Floats, Share
from evplan.heuristics.search import Parameters, Search, Size, note_if_given


class DdeParameters(Parameters):
    """The paper's settings are in an appendix that could not be had, so all these are assumed."""

    population: Size = 50
    """Genomes in each generation (NP)."""
    scale_rand: Amount = 0.5
    """The weight of the difference under DE/rand/1/bin."""
    scale_best: Amount = 0.7
    """The weight of the difference under DE/best/1/bin."""
    crossover_rand: Share = 0.9
    """The chance that a gene is the mutant's, under DE/rand/1/bin."""
    crossover_best: Share = 0.7
    """The same under DE/best/1/bin."""


class IddeParameters(DdeParameters):
    """The parameters of `idde`."""

    p_max: Share = 0.9
    """The chance of DE/rand/1/bin at the start."""
    p_min: Share = 0.1
    """The same at the end."""


def threshold(generation: float, parameters: IddeParameters) -> float:
    """The chance of DE/rand/1/bin in a generation (equation 29)."""
    left = max(1 - generation / parameters.generations, 0)
    return (parameters.p_max - parameters.p_min) * math.sin(left * math.pi / 2) + parameters.p_min


def trial(
    rng: np.random.Generator,
    genomes: Floats,
    target: int,
    best: int | None,
    parameters: DdeParameters,
) -> Floats:
    """Equations 30 and 31. The mutant is built on row `best`, or else on a random row."""
    others = rng.permutation(len(genomes) - 1)[:3]
    a, b, c = genomes[others + (others >= target)]
    if best is None:
        mutant, rate = a + parameters.scale_rand * (b - c), parameters.crossover_rand
    else:
        mutant, rate = genomes[best] + parameters.scale_best * (b - c), parameters.crossover_best
    return np.where(rng.random(len(mutant)) <= rate, mutant, genomes[target])


def _evolve(search: Search, parameters: DdeParameters, chances_of_rand: Iterable[float]) -> None:
    encoding, rng = search.encoding, search.rng
    population = search.first_population(parameters.population)
    genomes, fitness, best = population.genomes, population.fitness, population.best_row()
    for chance in chances_of_rand:
        for target in range(len(genomes)):
            base = None if rng.random() < chance else best
            genome = trial(rng, genomes, target, base, parameters).clip(encoding.low, encoding.high)
            rounded = genome.round() if encoding.integer else genome
            (scored,) = search.evaluate(rounded[None]).fitness
            if scored >= fitness[target]:  # equation 32
                genomes[target], fitness[target] = genome, scored
                best = target if scored > fitness[best] else best


def idde(search: Search, parameters: IddeParameters = IddeParameters()) -> None:
    """Dynamic DE that shifts from DE/rand/1/bin to DE/best/1/bin as the run goes on.

    Unlike the paper, all three solve the drivers' problem for each genome, with no KKT conditions.
    """
    if parameters.p_max == parameters.p_min and parameters.p_max in (0, 1):
        idle, used = ("best", "rand") if parameters.p_max else ("rand", "best")
        for name in ("scale", "crossover"):
            why = f"With p_max and p_min at {parameters.p_max:g}, idde uses {name}_{used}."
            note_if_given(search, parameters, f"{name}_{idle}", why)
    schedule = search.schedule(parameters.generations, hurry=False)
    _evolve(search, parameters, (threshold(generation, parameters) for generation in schedule))


def dde_rand(search: Search, parameters: DdeParameters = DdeParameters()) -> None:
    """Dynamic DE/rand/1/bin: each mutant is built on a random genome."""
    for name in ("scale", "crossover"):
        note_if_given(search, parameters, f"{name}_best", f"dde-rand uses {name}_rand.")
    _evolve(search, parameters, (1.0 for _ in search.generations(parameters.generations)))


def dde_best(search: Search, parameters: DdeParameters = DdeParameters()) -> None:
    """Dynamic DE/best/1/bin: each mutant is built on the best genome."""
    for name in ("scale", "crossover"):
        note_if_given(search, parameters, f"{name}_rand", f"dde-best uses {name}_best.")
    _evolve(search, parameters, (0.0 for _ in search.generations(parameters.generations)))
