"""A population: one matrix of genomes, with a DEAP individual as the handle of each row.

Variation and evaluation work on the whole matrix. DEAP's fitness, selection and hall of fame work
on the handles. A stock DEAP loop, which clones and scores one individual at a time, is many times
slower.
"""

import random
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np
from deap import base, tools

from evplan.core import Bools, Floats, Ints


class Fitness(base.Fitness):
    """Violation, then cost. Any valid plan beats any invalid one, so no penalty needs a weight."""

    weights = (-1.0, -1.0)

    def __init__(self, values: tuple[float, float] = (np.inf, np.inf)) -> None:
        self.wvalues = -values[0], -values[1]  # DEAP's own checks take as long as scoring a plan


class _Slice(base.Fitness):
    """The width of an individual's slice of the roulette wheel."""

    weights = (1.0,)


@dataclass(slots=True)
class Individual:
    row: int
    fitness: Any


@dataclass(frozen=True)
class Population:
    """Genomes, one in each row, and their fitness. Index it by rows, and join two with `+`."""

    genomes: Floats
    fitness: list[Fitness]

    def __len__(self) -> int:
        return len(self.fitness)

    def __getitem__(self, rows: Sequence[int] | Ints) -> "Population":
        return Population(self.genomes[rows], [self.fitness[row] for row in rows])

    def __add__(self, other: "Population") -> "Population":
        return Population(np.vstack([self.genomes, other.genomes]), self.fitness + other.fitness)

    @property
    def violation(self) -> Floats:
        """How badly each plan breaks the constraints: 0 if it is valid."""
        return -np.array([each.wvalues[0] for each in self.fitness])

    @property
    def cost(self) -> Floats:
        """Each plan's objective, negated if it is maximised, so that lower is better."""
        return -np.array([each.wvalues[1] for each in self.fitness])

    def best_row(self) -> int:
        """The row of the fittest genome."""
        return max(range(len(self)), key=lambda row: self.fitness[row].wvalues)

    def best_rows(self, count: int) -> list[int]:
        """The rows of the fittest, best first."""
        handles = map(Individual, range(len(self)), map(attrgetter("wvalues"), self.fitness))
        return [each.row for each in tools.selBest(handles, count)]

    def beats(self, rivals: "Population") -> Bools:
        """Row by row, whether this population is strictly the fitter."""
        return np.array([a > b for a, b in zip(self.fitness, rivals.fitness, strict=True)])

    def replaced(self, rows: Bools, rivals: "Population") -> "Population":
        """This population, with the marked rows taken from its rivals."""
        pairs = zip(rows.tolist(), rivals.fitness, self.fitness, strict=True)
        fitness = [new if take else old for take, new, old in pairs]
        return Population(np.where(rows[:, None], rivals.genomes, self.genomes), fitness)


def roulette(widths: Floats, count: int, rng: np.random.Generator) -> list[int]:
    """Rows drawn with replacement, each in proportion to its width."""
    handles = [Individual(row, _Slice((width,))) for row, width in enumerate(widths.tolist())]
    with global_random(int(rng.integers(2**63))):
        return [each.row for each in tools.selRoulette(handles, count)]


# --------------------------------------------------------------------------------------------------
# DEAP draws from Python's global generators, which belong to the user. We only borrow them.


GLOBAL_RANDOM = threading.RLock()
"""Held by whichever thread has seeded the global generators."""


@contextmanager
def global_random(seed: int) -> Iterator[None]:
    """Seed `random` and `numpy.random`, and afterwards put back their states."""
    with GLOBAL_RANDOM, _other_threads_diverted():
        states = random.getstate(), np.random.get_state()
        random.seed(seed)
        np.random.seed(seed % 2**32)
        try:
            yield
        finally:
            random.setstate(states[0])
            np.random.set_state(states[1])


@contextmanager
def _other_threads_diverted() -> Iterator[None]:
    """A Dask worker's other threads draw from `random` too, which would shift our sequence."""
    if threading.current_thread() is threading.main_thread():
        yield
        return
    owner, spare = threading.get_ident(), random.Random()
    originals = {name: getattr(random, name) for name in random.__all__ if hasattr(spare, name)}

    def draw(name: str, *args: Any, **kwargs: Any) -> Any:
        ours = threading.get_ident() == owner
        return (originals[name] if ours else getattr(spare, name))(*args, **kwargs)

    vars(random).update({name: partial(draw, name) for name in originals})
    try:
        yield
    finally:
        vars(random).update(originals)
