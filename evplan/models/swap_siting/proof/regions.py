"""Branch and bound under market share: a region of the raster has a station, or it has none.

A node's two children hold all of its plans, and `envelopes.py` bounds those that are at least as
good as the best known. So the optimum is at most that plan's profit or the highest node's bound.
"""

import heapq
from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import numpy as np

from evplan.core import Bools, Ints
from evplan.models.swap_siting.arrays import Income, Raster
from evplan.models.swap_siting.proof.ascent import CLOSED, FREE, Ascent, Relaxed
from evplan.models.swap_siting.proof.envelopes import CoverageRange
from evplan.models.swap_siting.proof.lagrangian import coverage_range

_ROOT_HEATS = (0.01, 0.005, 0.003, 0.002, 0.002)
_HEAT = 0.0015
_STEPS = 30
_RADII = (0.5, 0.35, 0.2, 0.1, 0.0)  # of a region, as shares of a station's reach
_CENTRES = 40
_MOST_KEPT = 4_000_000  # blocks in the nodes that wait: about 130 MB


class _Node(NamedTuple):
    """Some of the plans, and the relaxed solution from which to bound them."""

    groups: Ints
    within: CoverageRange
    relaxed: Relaxed


def bounds(raster: Raster, income: Income, best: float, highest: float) -> Iterator[float]:
    """Split the node with the highest bound, until it is no better than `best` or has no split.

    `highest` is a bound to start from.
    """
    ascent = Ascent(raster, income)
    relaxed, within = ascent.start(), CoverageRange.of(raster, *coverage_range(raster), best)
    groups = np.full(len(relaxed.fractions), CLOSED)
    groups[ascent.sited] = FREE
    for heat in _ROOT_HEATS:
        yield max(highest, best)
        bound, relaxed = ascent.bound(relaxed, groups, within, _STEPS, heat)
        highest = min(highest, bound)
    order = count()
    waiting = [(-highest, next(order), _Node(groups, within, relaxed))]
    while True:
        highest, node = -waiting[0][0], heapq.heappop(waiting)[2]
        yield max(highest, best)
        if highest <= best or len(waiting) * len(groups) > _MOST_KEPT:
            return
        children = _by_coverage(raster, node, highest, best) or _by_region(ascent, node)
        if not children:
            return
        for child in children:
            bound, relaxed = ascent.bound(node.relaxed, child.groups, child.within, _STEPS, _HEAT)
            solved = child._replace(relaxed=relaxed)
            bound = min(highest, bound)  # in this order, a NaN leaves the parent's bound
            heapq.heappush(waiting, (-bound, next(order), solved))
            yield highest


def _by_coverage(raster: Raster, node: _Node, bound: float, best: float) -> list[_Node]:
    """Two ranges of coverage, if the understated penalty is a good part of the gap."""
    low, high, _, penalty = node.within
    coverage = max(node.relaxed.coverage, low)
    if high - coverage < 1e-4:
        return []
    understated = (node.relaxed.income / raster.data.target_coverage - penalty) * (high - coverage)
    if understated <= 0.1 * (bound - best):
        return []
    middle = (coverage + high) / 2
    ranges = (low, middle), (middle, high)
    return [node._replace(within=CoverageRange.of(raster, *each, best)) for each in ranges]


def _by_region(ascent: Ascent, node: _Node) -> list[_Node]:
    """The plans without a station in some region, and those with one."""
    region = _undecided_region(ascent, node)
    if region is None:
        return []
    groups, group = node.groups, node.groups[region][0]
    without, holding = np.where(region, CLOSED, groups), groups.copy()
    # A station in the region is also the one that the region's group needs.
    holding[groups == group] = FREE
    holding[region] = group or groups.max() + 1
    return [node._replace(groups=without), node._replace(groups=holding)]


def _undecided_region(ascent: Ascent, node: _Node) -> Bools | None:
    """A disc of blocks within one group that holds about half a station, the larger the better."""
    envelopes, fractions, groups = ascent.envelopes, node.relaxed.fractions, node.groups
    centres = np.argsort(-fractions)[: 4 * envelopes.raster.data.stations][:_CENTRES]
    centres = centres[groups[centres] != CLOSED]
    cols, rows = np.divmod(np.arange(len(groups)), envelopes.shape[1])
    squares = (cols - cols[centres, None]) ** 2 + (rows - rows[centres, None]) ** 2
    alike, top, chosen = groups == groups[centres, None], 0.0, None
    stakes = node.relaxed.alone[centres] ** 2 + 1e-12
    for radius in _RADII:
        regions = alike & (squares <= (radius * envelopes.raster.radius / envelopes.side) ** 2)
        held = regions @ fractions
        doubt = (held * (1 - held) - 0.01) * stakes * np.sqrt(radius + 0.02)
        if doubt.max() > top:
            top, chosen = doubt.max(), regions[doubt.argmax()]
    return chosen
