"""`annealing`: simulated annealing (Kirkpatrick, Gelatt and Vecchi, 1983).

One plan moves through the encoding's neighbours. It takes every better one, and a worse one with a
chance that falls with the temperature. The last temperature is a thousandth of the first. It never
moves to a plan that breaks more. With a budget, each run is as long as all before it. It scores
whole genomes, so it is much slower than the annealing inside `memetic`'s descents.
"""

import numpy as np

from evplan.core import Share
from evplan.heuristics.population import Population
from evplan.heuristics.search import Generations, Parameters, Search, Size

_DRAWN = 24  # random genomes, of which the best is the start
_PROBES = 64  # neighbours, whose costs set the first temperature
_NARROWEST, _WIDEST = 4, 64  # neighbours scored at once
_COOLING = 1e-3  # the last temperature, as a share of the first


class AnnealingParameters(Parameters):
    """The parameters of `annealing`."""

    population: Size = 100
    """Neighbours that are scored at each temperature, at least."""
    generations: Generations = 100
    """Temperatures in a run."""
    uphill_share: Share = 0.2
    """The share of the start's uphill moves that cost less than the first temperature."""


def annealing(search: Search, parameters: AnnealingParameters = AnnealingParameters()) -> None:
    """Accept every better neighbour, and a worse one with a chance that falls as the run cools.

    Given a budget, each run is as long as all before it, and the last has cooled when that ends.
    """
    steps, began = parameters.generations, search.progress
    moves = max(parameters.population, search.evaluations // steps)
    drawn = search.first_population(_DRAWN)
    here = drawn[[drawn.best_row()]]
    hot, width = _first_temperature(search, here, parameters.uphill_share), _NARROWEST
    for step in range(steps):
        spent = (search.progress - began) / (1 - began or 1) if search.has_budget else 0.0
        temperature, until = hot * _COOLING ** max(step / steps, spent), search.evaluations + moves
        while search.evaluations < until:
            tried = search.evaluate(search.encoding.neighbours(search.rng, here.genomes[0], width))
            allowed = here.cost + temperature * search.rng.exponential(size=width)
            is_new = (tried.genomes != here.genomes).any(axis=1)
            is_accepted = (tried.violation == here.violation) & (tried.cost <= allowed) & is_new
            accepted = np.flatnonzero(is_accepted | (tried.violation < here.violation))
            here = tried[accepted[:1]] if len(accepted) else here
            # Scoring is quicker in batches, but all after the first accepted move is wasted.
            width = max(width // 2, _NARROWEST) if len(accepted) > 1 else min(width + 1, _WIDEST)


def _first_temperature(search: Search, here: Population, uphill_share: float) -> float:
    tried = search.evaluate(search.encoding.neighbours(search.rng, here.genomes[0], _PROBES))
    rises = np.abs(tried.cost - here.cost)[tried.violation <= here.violation]
    rises = rises[np.isfinite(rises) & (rises > 0)]
    return float(np.quantile(rises, uphill_share)) if len(rises) else 0.0
