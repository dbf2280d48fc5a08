"""evplan's own algorithm: a small steady-state population of local optima.

Each generation makes one child: a member changed by up to three random moves, a cross of two
members, or a new random plan.

The child is then improved in two steps. First comes the problem's own descent, a compiled local
search, if it has one. Then comes hill climbing, which scores 32 neighbouring plans at once, and
also tries all the improving moves together.
"""

from typing import ClassVar

import numpy as np

from evplan.core import Floats, Share
from evplan.heuristics.population import Population
from evplan.heuristics.search import Generations, Parameters, Search, Size

_DRAWN = 24  # random genomes, of which the best are improved first
_NEWCOMER_EVERY = 4  # generations, so that a short run intensifies before it diversifies
_WIDTH = 32  # neighbours scored at once
_MOST_KICKS = 3
_UNKICKED = 0.7  # of the children, where the descent has kicks of its own


class MemeticParameters(Parameters):
    """The parameters of `memetic`."""

    local_search: ClassVar[bool] = True

    population: Size = 6
    """Local optima that are kept."""
    generations: Generations = 60
    """Children in a run."""
    crossover: Share = 0.3
    """The chance that a child has two parents, and is not a perturbed copy of one."""


def memetic(search: Search, parameters: MemeticParameters = MemeticParameters()) -> None:
    """Cross or perturb local optima, improve each child by local search, and keep the best."""
    rng, encoding, size = search.rng, search.encoding, parameters.population
    drawn = search.first_population(max(size, _DRAWN))
    waiting = drawn.best_rows(size)
    members = improved(search, drawn[[waiting.pop(0)]])
    for generation in search.generations(parameters.generations):
        # Members are sorted, so the lower of two draws wins a tournament.
        first, second = members.genomes[rng.integers(len(members), size=(2, 2)).min(axis=1)]
        if waiting and generation % _NEWCOMER_EVERY == 0:
            child = drawn.genomes[waiting.pop(0)]
        elif rng.random() < parameters.crossover and (first != second).any():
            child = encoding.crossover(rng, first, second)
        else:
            child = first
            is_left_alone = encoding.descends_fully and rng.random() < _UNKICKED
            for _ in range(0 if is_left_alone else rng.integers(_MOST_KICKS) + 1):
                child = encoding.neighbours(rng, child, 1)[0]
        found = improved(search, search.evaluate(child[None]))
        if found.fitness[0] not in members.fitness:
            members += found
            members = members[members.best_rows(size)]


def improved(search: Search, one: Population) -> Population:
    """A local optimum near one genome: by the encoding's descent, and by climbing."""
    patience = int(np.clip(16 * len(search.encoding.low), 2 * _WIDTH, 1000))
    if (descended := search.descend(one.genomes[0])) is not None:
        one = descended if descended.fitness[0] >= one.fitness[0] else one
        patience = 0 if search.encoding.descends_fully else _WIDTH
    return hill_climb(search, one, patience)


def hill_climb(search: Search, one: Population, patience: int) -> Population:
    """Move to the best of some neighbours, until `patience` in a row are no better."""
    failures = 0
    while failures < patience:
        here = one.genomes[0]
        tried = search.evaluate(search.encoding.neighbours(search.rng, here, _WIDTH))
        better = [row for row in tried.best_rows(8) if tried.fitness[row] > one.fitness[0]]
        failures = 0 if better else failures + _WIDTH
        if len(better) > 1:
            tried += search.evaluate(merged_moves(here, tried.genomes[better]))
        if tried.fitness[best := tried.best_row()] >= one.fitness[0]:  # ties too, to cross plateaus
            one = tried[[best]]
    return one


def merged_moves(here: Floats, moved: Floats) -> Floats:
    """The first two moves at once, the first three, and so on. The earlier move keeps a gene."""
    genomes = moved.copy()
    for row in range(1, len(moved)):
        genomes[row] = np.where(genomes[row - 1] != here, genomes[row - 1], moved[row])
    return genomes[1:]
