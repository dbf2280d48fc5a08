"""`pso`, `pso-in` and `pso-co`: Algorithm 3 of Wu et al. (2017).

The three differ only in the share of its velocity that a particle keeps.
"""

import math
from collections.abc import Iterable
from typing import Annotated

import numpy as np
from pydantic import Field

from evplan.core import Amount, Floats, Positive
from evplan.heuristics.population import Population
from evplan.heuristics.search import Parameters, Search


class PsoParameters(Parameters):
    """The parameters of `pso`."""

    c1: Amount = 2.0
    """The pull to a particle's own best."""
    c2: Amount = 2.0
    """The pull to the swarm's best."""
    speed_limit: Positive = 0.5
    """The longest step, as a share of a gene's range. Assumed: the paper gives none."""


class InertiaParameters(PsoParameters):
    """The parameters of `pso_in`."""

    inertia_start: Amount = 0.9
    """The first generation's inertia: 0.9 in the paper's text, 0.8 in its listing."""
    inertia_end: Amount = 0.4
    """The last generation's inertia."""


class ConstrictionParameters(PsoParameters):
    """The parameters of `pso_co`."""

    c1: Annotated[Amount, Field(ge=2)] = 2.05
    """The pull to a particle's own best. At the paper's 2, nothing is constricted."""
    c2: Annotated[Amount, Field(ge=2)] = 2.05
    """The pull to the swarm's best."""


def inertia(generation: float, parameters: InertiaParameters) -> float:
    """The inertia weight of a generation (line 12)."""
    left = max(1 - generation / parameters.generations, 0)
    return (parameters.inertia_start - parameters.inertia_end) * left + parameters.inertia_end


def constriction(parameters: ConstrictionParameters) -> float:
    """The constriction factor (line 16)."""
    phi = parameters.c1 + parameters.c2
    return 2 / abs(2 - phi - math.sqrt(phi**2 - 4 * phi))


def pull(
    rng: np.random.Generator, position: Floats, own: Floats, best: Floats, parameters: PsoParameters
) -> Floats:
    """The change of velocity, towards each particle's own best and the swarm's (line 10)."""
    r1, r2 = rng.random((2, *position.shape))
    return parameters.c1 * r1 * (own - position) + parameters.c2 * r2 * (best - position)


def _swarm(search: Search, parameters: PsoParameters, shares_kept: Iterable[float]) -> None:
    encoding, rng = search.encoding, search.rng
    memory = search.first_population(parameters.population)
    position = memory.genomes
    limit = parameters.speed_limit * (encoding.high - encoding.low)
    velocity = rng.uniform(-limit, limit, position.shape)
    for kept in shares_kept:
        own = memory.genomes
        change = pull(rng, position, own, own[memory.best_row()], parameters)
        velocity = np.clip(kept * velocity + change, -limit, limit)
        position = np.clip(position + velocity, encoding.low, encoding.high)
        scored = search.evaluate(position.round() if encoding.integer else position)
        memory = memory.replaced(scored.beats(memory), Population(position, scored.fitness))


def pso(search: Search, parameters: PsoParameters = PsoParameters()) -> None:
    """Particle swarm optimisation in which a particle keeps all its velocity.

    Unlike the paper, it scores a generation at once, and keeps the particles within the bounds.
    """
    _swarm(search, parameters, (1.0 for _ in search.generations(parameters.generations)))


def pso_in(search: Search, parameters: InertiaParameters = InertiaParameters()) -> None:
    """`pso` with an inertia weight that falls linearly from 0.9. The paper's listing has 0.8."""
    schedule = search.schedule(parameters.generations, hurry=False)
    _swarm(search, parameters, (inertia(generation, parameters) for generation in schedule))


def pso_co(search: Search, parameters: ConstrictionParameters = ConstrictionParameters()) -> None:
    """`pso` with a constant constriction factor. c1 and c2 are 2.05, where the paper has 2."""
    factor = constriction(parameters)
    _swarm(search, parameters, (factor for _ in search.generations(parameters.generations)))
