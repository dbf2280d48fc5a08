"""`de` and `vpde`: Algorithm 2 of Wu et al. (2017), with a fixed and a varied population."""

from collections.abc import Iterator
from typing import Literal

import numpy as np

from evplan.core import Amount, Floats, Share
from evplan.heuristics.operators import VariedParameters, VariedSize, distinct_pairs, resize
from evplan.heuristics.population import Population
from evplan.heuristics.search import Parameters, Search, note_if_given
from evplan.models import Encoding


class DeParameters(Parameters):
    """The parameters of `de`."""

    crossover: Share = 0.9
    """The chance that a gene moves (the paper's lambda)."""
    scale: Amount = 0.8
    """The weight of the pull to the best and of the random difference (the paper's mu)."""
    rounding: Literal["down", "nearest"] = "down"
    """How an integer gene is made whole. The paper takes the integer part, which drifts down."""


class VpdeParameters(DeParameters, VariedParameters):
    """The parameters of `vpde`."""


def trials(
    rng: np.random.Generator,
    genomes: Floats,
    best: int,
    encoding: Encoding,
    parameters: DeParameters,
) -> Floats:
    """Equation 22, clipped to the bounds and cut to its integer part (lines 8 to 19)."""
    first, second = distinct_pairs(rng, len(genomes), len(genomes))
    step = genomes[best] - genomes + genomes[first] - genomes[second]
    step *= parameters.scale * (rng.random(genomes.shape) < parameters.crossover)
    moved = np.minimum(np.maximum(genomes + step, encoding.low), encoding.high)
    if not encoding.integer:
        return moved
    return np.floor(moved + (1e-9 if parameters.rounding == "down" else 0.5))


def populations(search: Search, parameters: DeParameters, varied: bool) -> Iterator[Population]:
    """Run Algorithm 2, and yield the population after each generation."""
    if not search.encoding.integer:
        note_if_given(search, parameters, "rounding", "The genes here are not integers.")
    parents = search.first_population(parameters.population)
    sizes = VariedSize(parameters)
    count = search.schedule if varied else search.generations
    for generation in count(parameters.generations):
        moved = trials(search.rng, parents.genomes, parents.best_row(), search.encoding, parameters)
        children = search.evaluate(moved)
        parents = parents.replaced(children.beats(parents), children)
        if varied:
            parents = resize(search, parents, sizes.update(generation, parents))
        yield parents


def de(search: Search, parameters: DeParameters = DeParameters(), *, varied: bool = False) -> None:
    """DE/current-to-best/1: a trial replaces its parent if it is fitter.

    Unlike the paper, it scores a generation at once, in 100 evaluations where the paper counts 500.
    """
    for _ in populations(search, parameters, varied):
        pass


def vpde(search: Search, parameters: DeParameters = VpdeParameters()) -> None:
    """`de`, with a population that shrinks as it converges and grows as it spreads.

    It shrinks by line 28 of the listing, which differs from the paper's equation 20.
    """
    de(search, parameters, varied=True)
