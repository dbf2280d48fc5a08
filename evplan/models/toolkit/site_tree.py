"""Lagrangian relaxation of the assignment constraints, for the siting problems.

Each kind's stations must also hold all of its demand, which matters where capacity is tight
(Cornuéjols, Sridharan and Thizy, 1991). `SiteTree` branches on this relaxation.

When stations are nearly full, the cost depends mostly on which ones are built, and a general solver
is slow to find that out. The tree has four steps.

- Bound: a Lagrangian relaxation replaces the assignment constraints with a price for serving each
  zone. Each station takes the zones that pay at those prices, allowing for a lower bound on its
  queue's cost. A knapsack then picks the cheapest stations that hold all the demand, the existing
  ones among them. A zone may be split between stations here, and the budget is left out.
- Branch: the tree decides whether a site has a station of a kind, and then its level. It explores
  the node with the lowest bound first.
- Search: for each set of stations that might beat the best plan, a tabu search assigns whole zones.
  A zone may push another out of a full station, and an overload is allowed for a while, at a rising
  penalty. The scorer judges the result.
- Narrow: stations and pairs of zone and site that only a worse plan could use are removed, so the
  solver gets a much smaller model.

The solver takes over when no node is left, when more than 40 sets of stations might still win, or
when the tree's bound rises too slowly to finish. The tree measures its effort in steps and not in
seconds, so a run with `--evaluations` is repeatable.
"""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import count

import numpy as np

from evplan.core import ROUNDING, Bools, Floats, Ints
from evplan.models.toolkit.compiling import Kernels

kernels = Kernels("evplan.models.toolkit.site_kernels")


@dataclass(frozen=True)
class FacilityLocation:
    """Capacitated facility location, with divisible zones and at most one station on a site."""

    cost: Floats
    """[kind, site, zone]: of serving the whole zone. Infinite where the site may not."""
    load: Floats
    """[kind, site, zone]. It must be above 0, so 1e-12 stands for none."""
    kind: Ints
    site: Ints
    capacity: Floats
    fixed_cost: Floats
    """These four are by station on offer."""
    queue: Ints | None = None
    """By station, its row in `queue_costs`. None if there are no queues."""
    queue_costs: Floats | None = None
    """[row, step]: a convex cost that rises from 0, at even steps from no load to the capacity."""
    required: Bools | None = None
    """[kind, site]: where every plan has a station. None if the choice is free."""
    shared: bool = False
    """Whether a site may have a station of each kind."""

    def tree(self) -> "SiteTree":
        """A branch and bound on the stations, not yet begun. This imports numba."""

        return SiteTree(self)

    def bounds(self, best_cost: float) -> Iterator[float]:
        """The Lagrangian bound after each few subgradient steps. `best_cost` steers the steps."""
        tree = self.tree()
        while tree.at_root:
            tree.grow(best_cost)
            yield tree.bound

    def worth_having(self, best_cost: float) -> tuple[Bools, Bools]:
        """The stations, and the pairs as [kind, site, zone], that a plan can have if it serves each
        zone from one site and costs no more than `best_cost`."""
        tree = self.tree()
        while tree.at_root:
            tree.grow(best_cost)
        return tree.worth_having(best_cost)


# --------------------------------------------------------------------------------------------------
# Branch and bound on the stations of a `FacilityLocation`.
#
# A leaf is a set of stations. Its zones stay divisible, so the tree alone may leave a gap: it names
# the sets that are worth a search, and rules out most of the model for a solver. The branching
# follows the average of the subgradient steps, as in Görtz and Klose (2012).


_ROOT = 40, 10  # subgradient steps at a time, and those without a gain that halve the step
_NODE = 30, 4
_SET = 60, 4
_PRICED = 0.1, 20, 5  # the first step too
_FIRST_PRICED_TURNS = 10
_SMALLEST_STEP = 2e-3
_MOST_ROOT_TURNS = 100
_CALL_WORK = 60_000  # Python's share of a node
_MOST_BYTES = 200_000_000


@dataclass(order=True)
class _Node:
    bound: float
    number: int
    allowed: Bools = field(compare=False)
    """By station."""
    required: Bools = field(compare=False)
    """By group, which is a kind at a site."""
    price: Floats = field(compare=False)


@dataclass(frozen=True)
class StationSet:
    """Stations that hold all the demand, and that might do so for less than the best plan."""

    stations: Ints
    bound: float
    room_price: Floats
    """For each of them, what one more unit of capacity would gain."""


class SiteTree:
    """Takes the node with the lowest bound first. It never reads a clock."""

    def __init__(self, siting: FacilityLocation) -> None:
        self._siting, sites = siting, siting.cost.shape[1]
        self._order = order = np.lexsort((siting.site, siting.kind))
        places, first, self._group = np.unique(
            (siting.kind * sites + siting.site)[order], return_index=True, return_inverse=True
        )
        self._kind, self._site = kind, site = np.divmod(places, sites)
        # Stations compete for a plot, which is a whole site unless the kinds may share it.
        self._plot: Ints = np.arange(len(site)) if siting.shared else site
        plots = len(site) if siting.shared else sites
        usable = np.isfinite(siting.cost)
        needs = usable.any(axis=1)
        least = np.where(needs, np.where(usable, siting.load, np.inf).min(axis=1), 0.0)
        self._room = siting.capacity[order] * (1 + ROUNDING) + 1e-7
        self._cost, self._load = (
            siting.cost[kind, site].clip(max=kernels.BARRED),
            siting.load[kind, site],
        )
        # A large zone's price has further to go.
        typical = least.sum(axis=1, keepdims=True) / needs.sum(axis=1, keepdims=True).clip(1)
        scale = needs * (least / typical.clip(1e-300)).clip(0.3, 3)
        self._arrays = (
            *map(np.ascontiguousarray, (self._cost, self._load)),
            *(np.append(first, len(order)), kind, self._plot),
            *(self._room, siting.fixed_cost[order] * 1.0),
            0 * order if siting.queue is None else siting.queue[order],
            np.zeros((1, 2)) if siting.queue_costs is None else siting.queue_costs,
            least.sum(axis=1) * (1 - 1e-12),
            np.append(scale, np.ones(plots)),
        )
        price = np.append(np.where(needs, siting.cost.min(axis=1), 0.0), np.zeros(plots))
        self._chosen, self._out = 0 * kind, np.zeros((5, max(len(price), len(order))))
        self._numbers, self._step, self._turns = count(1), 1.0, 0
        required = np.zeros(len(kind), bool)
        if siting.required is not None:
            required = siting.required[kind, site]
        self._open = [_Node(-np.inf, 0, np.ones(len(order), bool), required, price)]
        self._leaves: list[_Node] = []
        self._seen: set[bytes] = set()
        self._most_nodes = _MOST_BYTES // (price.nbytes + 3 * len(order) + 500)
        self._best = np.inf
        self.work = 0.0
        """The effort so far, in steps of about a nanosecond."""

    @property
    def is_done(self) -> bool:
        """Whether no node is left that could hold a better plan, or no memory for more."""
        full = len(self._open) + len(self._leaves) > self._most_nodes
        return full or not self._open or self._open[0].bound > _cutoff(self._best)

    @property
    def at_root(self) -> bool:
        """Whether it has yet to branch."""
        return not self.is_done and not self._open[0].number

    @property
    def bound(self) -> float:
        """No plan costs less."""
        return min([self._best, *(nodes[0].bound for nodes in (self._open, self._leaves) if nodes)])

    @property
    def frontier(self) -> float:
        """No plan costs less, among the sets of stations that the tree has yet to reach."""
        return min(self._best, self._open[0].bound) if self._open else self._best

    @property
    def leaves(self) -> int:
        """How many sets of stations it has reached that might beat the best plan."""
        return sum(leaf.bound <= self._best for leaf in self._leaves)

    def grow(self, best: float, *, propose: bool = False) -> StationSet | None:
        """Work on one node, given the best plan's cost. It may `propose` the stations it chose."""
        self._best = best = min(best, self._best)
        if self.is_done:
            return None
        node, cutoff = heapq.heappop(self._open), _cutoff(best)
        if node.number:
            linear, _ = self._ascend(node, 1.0, *_NODE)
        else:
            linear, self._step = self._ascend(node, self._step, *_ROOT)
            self._turns += 1
        if node.bound > cutoff:
            return None
        built = np.zeros(len(self._order), bool)
        built[self._chosen[self._chosen >= 0]] = True
        node.allowed = node.allowed & (self._out[0, : len(built)] <= cutoff - linear)
        node.required = node.required | (self._out[1, : len(self._kind)] > cutoff - linear)
        if not node.number and self._step > _SMALLEST_STEP and self._turns < _MOST_ROOT_TURNS:
            heapq.heappush(self._open, node)
        else:
            self._branch(node)
        return self._promising(built, node.price) if propose else None

    def priced_bound(self, prices: Floats, target: float) -> tuple[float, Floats]:
        """The root's bound if each station cost its price more, and how often each was chosen.

        Each call goes on from the last one's multipliers. The tree must not be grown as well.
        """
        root = self._open[0]
        self._arrays[6][:] = (self._siting.fixed_cost + prices)[self._order]
        root.bound, self._best = -np.inf, target
        for _ in range(1 if self._turns else _FIRST_PRICED_TURNS):
            self._ascend(root, *_PRICED)
        self._turns += 1
        chosen = np.zeros(len(self._order))
        chosen[self._order] = self._out[4, : len(chosen)]
        return root.bound, chosen

    def _promising(self, built: Bools, price: Floats) -> StationSet | None:
        """These stations, unless they were chosen before or cannot beat the best plan."""
        if (key := np.packbits(built).tobytes()) in self._seen:
            return None
        self._seen.add(key)
        required = np.bincount(self._group, built) > 0
        if np.bincount(self._plot, required).max(initial=0) > 1:
            return None
        self._ascend(node := _Node(-np.inf, 0, built, required, price), 1.0, *_SET)
        if node.bound >= self._best:
            return None
        return StationSet(self._order[built], node.bound, self._out[2, : len(built)][built])

    def worth_having(self, best: float) -> tuple[Bools, Bools]:
        """The stations, and the pairs as [kind, site, zone], in the nodes that are left."""
        kinds, _, zones = self._siting.cost.shape
        kept, pairs = np.zeros(len(self._order), bool), np.zeros(self._siting.cost.shape, bool)
        for node in (n for n in self._open + self._leaves if n.bound <= _cutoff(best)):
            alone = _Node(-np.inf, 0, node.allowed, node.required, node.price)
            linear, _ = self._ascend(alone, 0.0, 0, 0)
            regret, room_price = self._out[[0, 2], : len(kept)]
            spare = _cutoff(best) - np.maximum(alone.bound, linear + regret)
            at = np.flatnonzero(node.allowed & (spare >= 0))
            group = self._group[at]
            price = node.price[: kinds * zones].reshape(kinds, zones)[self._kind[group]]
            added = self._cost[group] - price + room_price[at, None] * self._load[group]
            for g, fits in zip(group.tolist(), added <= spare[at, None], strict=True):
                pairs[self._kind[g], self._site[g]] |= fits
            kept[self._order[at]] = True
        return kept, pairs

    def _ascend(self, node: _Node, step: float, steps: int, patience: int) -> tuple[float, float]:
        node.price = node.price.copy()  # which it shares with its sibling
        bound, linear, work, step = kernels.ascend(
            self._arrays, node.allowed, node.required * kernels.BARRED, node.price, self._chosen,
            self._out, _cutoff(self._best), step, steps, patience,
        )  # fmt: skip
        node.bound, self.work = max(node.bound, bound), self.work + work + _CALL_WORK
        return linear, step

    def _branch(self, node: _Node) -> None:
        """On the site, or else the level, about which the steps were most in doubt."""
        group, allowed, required = self._group, node.allowed, node.required
        taken = np.bincount(self._plot, required)[self._plot] > required  # by another kind
        allowed = allowed & ~taken[group]
        share = self._out[4, : len(allowed)] * allowed
        is_free, is_level = ~required[group], np.bincount(group, allowed)[group] > 1
        share = np.where(is_free, np.bincount(group, share)[group], share)
        fractionality = (np.minimum(share, 1 - share) + 0.01 * share + 1e-9) * np.sqrt(self._room)
        if not (undecided := allowed & (is_free | is_level)).any():
            heapq.heappush(self._leaves, node)
            return
        n = int(np.where(undecided, fractionality, -np.inf).argmax())
        here, alone = group == group[n], np.arange(len(group)) == n
        children = [(allowed & ~alone, required), (allowed & (alone | ~here), required)]
        if is_free[n]:
            with_it = required | (np.arange(len(required)) == group[n])
            children = [(allowed & ~here, required), (allowed, with_it)]
        for child in children:
            heapq.heappush(self._open, _Node(node.bound, next(self._numbers), *child, node.price))


def _cutoff(best: float) -> float:
    """A node is dropped only above this, so that plans as good as the best stay in the tree."""
    return best + 1e-7 * abs(best) + ROUNDING
