"""Operators that several algorithms share. Each works on a whole matrix of genomes."""

import numpy as np

from evplan.core import Floats, Ints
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
