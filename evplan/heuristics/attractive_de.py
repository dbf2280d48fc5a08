"""`idea` and `idea-mcs`: the improved DE of Wang et al. (2019), equations 34 to 41.

A genome is a set of points. Where the encoding has no points, each gene counts as one.
"""

from typing import Annotated

import numpy as np
from pydantic import Field

from evplan.core import Count, Floats, Share
from evplan.heuristics.population import Population
from evplan.heuristics.search import Generations, Parameters, Search, Size, note_if_given
from evplan.models import Encoding


class IdeaParameters(Parameters):
    """The paper gives none of its settings, so all these are assumed."""

    population: Size = 50
    """Genomes in each generation."""
    generations: Generations = 500
    """Generations in a run."""
    crossover: Share = 0.1
    """The chance that a point is the mutant's (CR). One always is."""


class McsParameters(IdeaParameters):
    """The parameters that make `idea` add a Monte Carlo search, as `idea-mcs`."""

    searches: Annotated[Count, Field(ge=1)] = 10
    """Monte Carlo moves tried on each child."""
    radius_start: Annotated[Share, Field(gt=0)] = 0.5
    """The first generation's search radius, as a share of the widest range."""
    radius_end: Annotated[Share, Field(gt=0)] = 0.01
    """The last generation's. On a raster it is never less than a cell and a half."""


def attractive_mutation(rng: np.random.Generator, genomes: Floats, progress: float) -> Floats:
    """Equations 34 and 35: two random genomes draw a third towards their midpoint."""
    size = len(genomes)
    picks = rng.integers([size, size - 1, size - 2], size=(size, 3))
    picks[:, 1] += picks[:, 1] >= picks[:, 0]
    for taken in np.sort(picks[:, :2], axis=1).T:
        picks[:, 2] += picks[:, 2] >= taken
    first, second, third = genomes[picks.T]
    pull = rng.uniform(progress, 1, (size, 1))
    return (1 - pull) * first + pull * (second + third) / 2


def binomial_crossover(
    rng: np.random.Generator, parents: Floats, mutants: Floats, rate: float, point_size: int
) -> Floats:
    """Equation 36, on whole points."""
    size, points = len(parents), parents.shape[1] // point_size
    taken = rng.random((size, points)) < rate
    taken[np.arange(size), rng.integers(points, size=size)] = True
    return np.where(taken.repeat(point_size, axis=1), mutants, parents)


def monte_carlo_move(
    rng: np.random.Generator, genomes: Floats, radius: float, point_size: int
) -> Floats:
    """Equation 37: one point of each genome goes to a uniform spot in a disc about itself."""
    size = len(genomes)
    direction = rng.normal(size=(size, point_size))
    length = radius * rng.random((size, 1)) ** (1 / point_size)
    points = genomes.reshape(size, -1, point_size).copy()
    chosen = rng.integers(points.shape[1], size=size)
    step = length * direction / np.linalg.norm(direction, axis=1, keepdims=True)
    points[np.arange(size), chosen] += step
    return points.reshape(size, -1)


def search_radius(encoding: Encoding, progress: float, parameters: McsParameters) -> float:
    """It shrinks by the same factor in each generation. The paper does not say how."""
    share = parameters.radius_start * (parameters.radius_end / parameters.radius_start) ** progress
    return max(share * _widest_range(encoding), _least_radius(encoding))


def _widest_range(encoding: Encoding) -> float:
    return float((encoding.high - encoding.low).max())


def _least_radius(encoding: Encoding) -> float:
    return 1.5 if encoding.integer or encoding.point_size > 1 else 0.0


def _note_idle_radii(search: Search, parameters: McsParameters) -> None:
    widest, least = _widest_range(search.encoding), _least_radius(search.encoding)
    if max(parameters.radius_start, parameters.radius_end) * widest <= least:
        why = f"The genes' widest range is {widest:g}, so the radius stays at its least, {least:g}."
        for name in ("radius_start", "radius_end"):
            note_if_given(search, parameters, name, why)


def monte_carlo_search(search: Search, start: Population, radius: float, moves: int) -> Population:
    """Try so many moves on each genome, and keep each that is no worse (equation 40)."""
    encoding, rng, best = search.encoding, search.rng, start
    for _ in range(moves):
        moved = monte_carlo_move(rng, best.genomes, radius, encoding.point_size)
        tried = search.evaluate(encoding.settle(rng, moved))
        best = tried.replaced(best.beats(tried), best)
    return best


def idea(search: Search, parameters: IdeaParameters = IdeaParameters()) -> None:
    """DE with attractive mutation. Given `McsParameters`, each child also gets a local search.

    Unlike the paper, it sorts every child and treats spacing as a constraint. The radius is ours.
    """
    encoding, rng, size = search.encoding, search.rng, search.encoding.point_size
    if isinstance(parameters, McsParameters):
        _note_idle_radii(search, parameters)
    if len(encoding.low) == size:
        note_if_given(search, parameters, "crossover", "A genome here is a single point.")
    parents = search.first_population(parameters.population)
    parents.genomes[:] = encoding.in_order(parents.genomes)
    for generation in search.schedule(parameters.generations, hurry=False):
        progress = generation / parameters.generations
        mutants = attractive_mutation(rng, parents.genomes, progress)
        crossed = binomial_crossover(rng, parents.genomes, mutants, parameters.crossover, size)
        children = search.evaluate(encoding.settle(rng, crossed))
        if isinstance(parameters, McsParameters):
            radius = search_radius(encoding, progress, parameters)
            children = monte_carlo_search(search, children, radius, parameters.searches)
        parents = parents.replaced(children.beats(parents), children)  # equation 41
