"""`nsga2`: the NSGA-II of Deb, Pratap, Agarwal and Meyarivan (2002), with DEAP's selection.

It works on a problem's usual encoding, and keeps every plan that no other has beaten. The paper's
variation is for real numbers alone, so this has its own, in which plans mate with their neighbours
on the front.
"""

from collections.abc import Callable
from functools import cache
from itertools import repeat
from typing import Any

import moocore
import numpy as np
from deap import base, tools

from evplan.core import Floats, Ints, Plan, Share
from evplan.heuristics.population import Individual
from evplan.heuristics.search import Parameters, Search
from evplan.models import Encoding

_MOVED = 0.2  # of the children, which are the encoding's own neighbours of a parent
_MOVES_A_PARENT = 5
_SHIFTED = 0.4  # of the others, which take the difference of two near plans, as in DE
_NEARNESS = 0.1  # the chance that a mate is the nearest plan, and so on
_MOST_KEPT = 2000

Costs = Callable[[Floats], tuple[Floats, Floats]]
"""From genomes to their `costs[plan, objective]` and their violations."""


class Nsga2Parameters(Parameters):
    """The parameters of `nsga2`. The defaults are those of its paper."""

    crossover: Share = 0.9
    """The chance that a child has two parents."""


class FrontGenes(Encoding):
    """An encoding whose plans have several costs. It keeps the genomes that none has beaten."""

    slow_scorer = True

    def __init__(self, own: Encoding, costs_of: Costs, sign: int, count: int) -> None:
        self._own, self._costs_of, self._sign = own, costs_of, sign
        self.low, self.high, self.integer = own.low, own.high, own.integer
        self.batch, self.point_size = own.batch, own.point_size
        for name in ("sample", "repair", "settle", "in_order", "neighbours", "random_genes"):
            setattr(self, name, getattr(own, name))
        self.genomes, self.costs = np.zeros((0, len(own.low))), np.zeros((0, count))
        self.found_at: Floats = np.zeros((0, 2))
        """The seconds and the evaluations, as `now` gave them, at which each was found."""
        self.now: Callable[[], tuple[float, int]] = lambda: (0.0, 0)
        self._latest: list[Floats] = []

    def evaluate(self, genomes: Floats) -> tuple[Floats, Floats]:
        """A Search follows one objective, so it is given the first."""
        costs, broken = self._costs_of(genomes)
        broken = np.where(np.isfinite(costs).all(axis=1), broken, np.inf)
        self._latest.append(costs := np.nan_to_num(costs))
        both = np.vstack([self.costs, costs[broken == 0]])
        if len(both) > len(self.costs):
            kept = np.flatnonzero(moocore.is_nondominated(both))
            kept = kept[_least_crowded(both[kept])] if len(kept) > 1.2 * _MOST_KEPT else kept
            if kept.max() >= len(self.costs):
                self.genomes = np.vstack([self.genomes, genomes[broken == 0]])[kept]
                moments = np.tile(self.now(), (len(both) - len(self.costs), 1))
                self.costs, self.found_at = both[kept], np.vstack([self.found_at, moments])[kept]
        return self._sign * costs[:, 0], broken

    def latest_costs(self) -> Floats:
        """The costs of all that has been evaluated since this was last asked."""
        latest, self._latest = self._latest, []
        return np.vstack(latest)

    def decode(self, genome: Floats) -> Plan:
        return self._own.decode(genome)

    def encode(self, plan: Plan) -> Floats:
        return self._own.encode(plan)


def nsga2(search: Search, parameters: Nsga2Parameters = Nsga2Parameters()) -> None:
    """Select by rank among the fronts, and then by crowding. A valid plan beats an invalid one."""
    encoding, size = search.encoding, parameters.population
    assert isinstance(encoding, FrontGenes)
    earlier, pool = encoding.genomes, search.first_population(size)
    if len(earlier):
        pool += search.evaluate(earlier)
    genomes, broken, costs = pool.genomes, pool.violation, encoding.latest_costs()[-len(pool) :]
    is_endless = search.has_budget and "generations" not in parameters.model_fields_set
    for _ in repeat(None) if is_endless else range(parameters.generations):
        kept = _survivors(costs, broken, size)
        children = search.evaluate(
            _children(search, genomes[kept], costs[kept], parameters.crossover)
        )
        genomes = np.vstack([children.genomes, genomes[kept]])
        broken = np.append(children.violation, broken[kept])
        costs = np.vstack([encoding.latest_costs(), costs[kept]])


def _survivors(costs: Floats, broken: Floats, count: int) -> Ints:
    """Rows, the best first. Plans with the same costs count once, or they would fill the front."""
    valid = np.flatnonzero(broken == 0)
    distinct = valid[np.unique(costs[valid], axis=0, return_index=True)[1]]
    chosen = distinct[_selected(costs[distinct], count)]
    rest = np.setdiff1d(np.arange(len(costs)), chosen)
    return np.append(chosen, rest[np.argsort(broken[rest], kind="stable")])[:count]


def _selected(costs: Floats, count: int) -> Ints:
    kind = _fitness(costs.shape[1])
    handles = [Individual(row, kind(tuple(each))) for row, each in enumerate(costs.tolist())]
    if len(handles) < 2:
        return np.arange(len(handles))
    return np.array([each.row for each in tools.selNSGA2(handles, count, nd="log")])


def _least_crowded(costs: Floats) -> Ints:
    return np.sort(_selected(costs, _MOST_KEPT))


@cache
def _fitness(count: int) -> Any:
    return type("Costs", (base.Fitness,), {"weights": (-1.0,) * count})


def _children(search: Search, parents: Floats, costs: Floats, crossover: float) -> Floats:
    """Crossed and mutated plans, moves between near plans, and the encoding's own neighbours."""
    rng, encoding, size = search.rng, search.encoding, len(parents)
    origins = rng.integers(size, size=int(_MOVED * size) // _MOVES_A_PARENT)
    moved = [encoding.neighbours(rng, parents[row], _MOVES_A_PARENT) for row in origins]
    count, parents = size - len(moved) * _MOVES_A_PARENT, encoding.in_order(parents)

    scaled = costs / np.ptp(costs, axis=0).clip(1e-300)
    nearest = np.abs(scaled[:, None] - scaled).sum(axis=2).argsort(axis=1)
    first = rng.integers(size, size=count)
    ranks = np.minimum(rng.geometric(_NEARNESS, (2, count)), size - 1)
    second, third = parents[nearest[first, ranks]]
    children = _crossed(rng, encoding, parents[first], second, crossover)
    is_shifted = rng.random(count) < _SHIFTED
    children[is_shifted] = (parents[first] + second - third)[is_shifted]
    children = children.clip(encoding.low, encoding.high)
    rate = np.where(is_shifted, 0.25, 1)[:, None] * (1 + encoding.integer) / children.shape[1]
    rows, at = np.nonzero(rng.random(children.shape) < rate)
    reach = 1.0 if encoding.integer else rng.random(len(at)) ** 3
    children[rows, at] += reach * (encoding.random_genes(rng, at) - children[rows, at])
    return encoding.settle(rng, np.vstack([children, *moved]))


def _crossed(
    rng: np.random.Generator, encoding: Encoding, first: Floats, second: Floats, chance: float
) -> Floats:
    count, genes = first.shape
    points = rng.random((count, genes // encoding.point_size)) < 0.5
    taken = points.repeat(encoding.point_size, axis=1) & (rng.random((count, 1)) < chance)
    return np.where(taken, second, first)
