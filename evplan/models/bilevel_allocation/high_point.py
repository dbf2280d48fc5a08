"""Branch and bound on the high-point relaxation, in which the investor chooses for the drivers.

Investor and drivers both prefer short trips, so that relaxation is close. What weakens its LP is
the grid, since a branch with room for 6.9 sets takes only 6. But feeders do not affect each other,
so where one has few sites, the LP mixes whole layouts of it that pass the AC power flow (a
Dantzig-Wolfe reformulation). Other feeders keep their linear limits, with tangents to the true
ones.

Each bound is computed afresh from the LP's prices, so it does not rest on the solver's tolerances.
"""

import heapq
import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from evplan.algebra.lp import WarmLp
from evplan.core import NOISE, ROUNDING, Bools, Floats, Ints, Plan, SolverError, allowance
from evplan.models import Tree
from evplan.models.bilevel_allocation.arrays import Market
from evplan.models.bilevel_allocation.feeder import Grid
from evplan.models.bilevel_allocation.model import BilevelAllocationModel

# --------------------------------------------------------------------------------------------------
# The layouts: what each feeder, or else each site, may have.


_MOST_TRIED, _MOST_LAYOUTS = 20_000, 500  # of a feeder, before and after its linear limits
_FLOWS_AT_ONCE = 50
_MOST_HOURS = 4  # in which layouts are tested. An hour that is left out only lets more of them in


class Layouts(NamedTuple):
    """Some sites, and the `sets[layout, site]` that they may have together."""

    sites: Ints
    sets: Ints


def _linear_limits(grid: Grid) -> tuple[Floats, Floats]:
    """The rows `per_set @ sets <= room`, made a little looser than the scorer's tolerance."""
    per_set, room = grid.linear_limits()
    return per_set, room + 1e-4 * per_set.max(axis=1) + 10 * allowance(room)


def layouts_of(grid: Grid, most: Ints) -> tuple[list[Layouts], list[Layouts]]:
    """The layouts of each small feeder, and those of each single site on a larger feeder."""
    feeder_of_bus, (per_set, room) = grid.feeder.heads(), _linear_limits(grid)
    feeder_of_site = feeder_of_bus[grid.at_bus.argmax(axis=0)]
    small, single = dict[int, Layouts](), list[Layouts]()
    for feeder in np.unique(feeder_of_site).tolist():
        sites = np.flatnonzero(feeder_of_site == feeder)
        if math.prod((most[sites] + 1).tolist()) <= _MOST_TRIED:
            varied, own = most[sites] > 0, per_set[:, sites].any(axis=1)
            tried = np.indices([1, *(most[sites][varied] + 1)]).reshape(varied.sum() + 1, -1)
            sets = np.zeros((tried.shape[1], len(sites)), dtype=np.int64)
            sets[:, varied] = tried[1:].T
            sets = sets[(sets @ per_set[own][:, sites].T <= room[own]).all(axis=1)]
            if len(sets) <= _MOST_LAYOUTS:
                small[feeder] = Layouts(sites, sets)
                continue
        single += [Layouts(np.array([s]), np.arange(most[s] + 1)[:, None]) for s in sites]

    # One power flow tries a layout of every feeder.
    plans = np.zeros((max((len(each.sets) for each in small.values()), default=1), len(most)))
    for sites, sets in small.values():
        plans[: len(sets), sites] = sets
    batches = np.array_split(plans, math.ceil(len(plans) / _FLOWS_AT_ONCE))
    broken = np.hstack([_broken_buses(grid, each) for each in batches])
    for feeder, (sites, sets) in small.items():
        fails = broken[feeder_of_bus == feeder, : len(sets)].any(axis=0)
        small[feeder] = Layouts(sites, sets[~fails])
    return list(small.values()), single


def _broken_buses(grid: Grid, plans: Floats) -> Bools:
    """[bus, plan]: a branch counts at the bus that it feeds, and a collapse counts nowhere."""
    excesses, (bus, _, branch) = grid.excesses(plans, grid.flow(plans)), grid.feeder.tree.T
    broken = (excesses["min_voltage"] + excesses["max_voltage"]).sum(axis=1) > 0
    broken[bus] |= excesses["branch_capacity"][branch].any(axis=1)
    return broken


# --------------------------------------------------------------------------------------------------
# The LP.


_TRIPS = 12  # of each zone. The rest are one trip, which needs no site and earns their best margin
_PENALTY = 1000  # on the one slack that all inequalities share, in sums of all the gains
_WHOLE = 1e-6


class _Trips(NamedTuple):
    """Each zone's most profitable trips, from the best."""

    zone: Ints
    site: Ints
    """-1 for the trip that stands for all the rest."""
    demand_kw: Floats
    loss: Floats
    """Against the zone's best trip, if the whole zone makes this one."""
    best_takings: Floats
    """By zone."""


def _trips_of(market: Market, is_usable: Bools) -> _Trips:
    margin = np.where(market.allowed & is_usable, market.margin, -np.inf)[market.demand_kw > 0]
    demand_kw = market.demand_kw[market.demand_kw > 0]
    ranked = np.argsort(-margin, axis=1, kind="stable")[:, : _TRIPS + 1]
    zone, rank = np.nonzero(np.isfinite(np.take_along_axis(margin, ranked, axis=1)))
    site = ranked[zone, rank]
    takings = margin[zone, site] * demand_kw[zone]
    best = np.bincount(zone, takings * (rank == 0), len(demand_kw)).astype(float)
    site[rank == _TRIPS] = -1
    return _Trips(zone, site, demand_kw[zone], best[zone] - takings, best)


class _Relaxation:
    """Maximises the income. Its columns are shares, of layouts and of each zone's demand, and then
    each site's sets and how far it is open.

    Every inequality may be broken at a price, so that there are prices even where there is no plan.
    """

    def __init__(self, model: BilevelAllocationModel) -> None:
        self._market, data = model.market, model.data
        hours = model.grid.hardest_hours()
        hours = hours[np.unique(np.linspace(0, len(hours) - 1, _MOST_HOURS).round().astype(int))]
        hardest = data.hours.iloc[hours]
        self._grid = Grid(data.model_copy(update={"hours": hardest}))
        self._most = np.minimum(self._market.max_sets, self._grid.most_sets()).clip(0).astype(int)
        self._take_layouts(*layouts_of(self._grid, self._most))
        trips, layouts = _trips_of(self._market, self._most > 0), self._layouts
        costs = self._market.cost_table()[layouts.data, layouts.col]
        yearly = np.bincount(layouts.row, costs, len(self._group)).astype(float)
        self._add_columns(yearly, trips)
        self._add_stations(yearly)
        self._add_drivers(trips)

    def _take_layouts(self, small: list[Layouts], single: list[Layouts]) -> None:
        groups = [*small, *single]
        order = np.concatenate([each.sites for each in groups]).argsort()
        by_group = sparse.block_diag([each.sets for each in groups], format="csc")
        self._layouts = sparse.coo_array(by_group[:, order])  # [layout, site]
        self._layouts.eliminate_zeros()
        numbers = np.arange(len(groups))
        self._group = numbers.repeat([len(each.sets) for each in groups])
        self._group_of_site = numbers.repeat([len(each.sites) for each in groups])[order]
        self._on_large_feeders = np.array([each.sites[0] for each in single], dtype=np.int64)

    def _add_columns(self, yearly: Floats, trips: _Trips) -> None:
        sites = len(self._most)
        gains = np.concatenate([-yearly, -trips.loss, np.zeros(2 * sites)])
        ends = np.cumsum([len(yearly), len(trips.zone), sites])
        self._mix, self._shares, self._sets, self._open = np.split(np.arange(len(gains)), ends)
        self._unit = float(abs(gains).mean()) or 1.0
        self._gains, self._base = gains / self._unit, trips.best_takings.sum()
        self._size = abs(trips.best_takings).sum() + abs(gains).sum()
        self._high = np.ones(len(gains))
        self._high[self._sets] = self._most
        self._lp = WarmLp(maximise=True, presolve="off")
        self._lp.add_columns(0, self._high, self._gains)
        self._lp.add_columns([0], np.inf, -_PENALTY * len(gains))
        self._matrix, self._limits = sparse.csr_array((0, len(gains))), np.zeros(0)
        self._is_equality, self._row_sizes = np.zeros(0, dtype=np.bool_), np.zeros(0)

    def _add_stations(self, yearly: Floats) -> None:
        market, layouts, rows, sites = self._market, self._layouts, self._rows, len(self._most)
        groups = self._group_of_site.max() + 1
        self._add(rows(self._group, self._mix, 1, groups), 1, is_equality=True)
        for own, amounts in ((self._sets, layouts.data), (self._open, 1)):
            summed = rows(layouts.col, layouts.row, amounts, sites)
            self._add(summed - rows(np.arange(sites), own, 1, sites), 0, is_equality=True)
        self._limit_sets(-np.ones((1, sites)), np.array([-market.least_sets]))
        if len(self._on_large_feeders):
            self._limit_sets(*_linear_limits(self._grid))
        if yearly.any() and market.budget < np.inf:
            most = (market.budget + 2 * allowance(market.budget)) / yearly.max()
            self._add(rows(0 * self._group, self._mix, yearly / yearly.max(), 1), most)

    def _add_drivers(self, trips: _Trips) -> None:
        market, rows, sites, is_real = self._market, self._rows, len(self._most), trips.site >= 0
        self._add(rows(trips.zone, self._shares, 1, len(trips.best_takings)), 1, is_equality=True)
        self._trips, self._site_of_trip = self._shares[is_real], trips.site[is_real]
        self._has_link = np.zeros(len(self._trips), dtype=np.bool_)
        set_kw = min(market.data.set_kw, market.demand_kw.sum()) * (1 + ROUNDING) + 1e-7
        used = rows(self._site_of_trip, self._trips, trips.demand_kw[is_real] / set_kw, sites)
        self._add(used - rows(np.arange(sites), self._sets, 1, sites), 0)

    def solve(self, low: Ints, high: Ints) -> tuple[float, Floats]:
        """With each site's sets in this range: a bound, and the LP's solution."""
        layouts, size = self._layouts, len(self._group)
        fits = (layouts.data >= low[layouts.col]) & (layouts.data <= high[layouts.col])
        # A layout lists only its open sites, so those that must be open are counted.
        needed = np.bincount(self._group_of_site, low > 0)[self._group]
        has_all = np.bincount(layouts.row, low[layouts.col] > 0, size) == needed
        self._high[self._mix] = has_all & (np.bincount(layouts.row, ~fits, size) == 0)
        self._lp.set_bounds(np.zeros(size), self._high[self._mix])
        if (ending := self._lp.solve()) != "optimal":
            raise SolverError(f"The solver, HiGHS, failed on a relaxation: {ending}.")
        solution = self._lp.solution
        prices = np.array(solution.row_dual)
        prices = np.where(self._is_equality, prices, prices.clip(0))
        reduced = self._gains - prices @ self._matrix
        bound = prices @ self._limits + reduced.clip(0) @ self._high
        rounding = NOISE * (self._unit * abs(prices) @ self._row_sizes + self._size)
        return float(self._base + self._unit * bound + rounding), np.array(solution.col_value)

    def at_least(self, solution: Floats) -> Floats:
        """[site, n - 1]: the share of its layouts in which a site has at least n sets."""
        layouts, shares = self._layouts, np.zeros((len(self._most), self._most.max() + 1))
        np.add.at(shares, (layouts.col, layouts.data - 1), solution[layouts.row])
        return shares[:, ::-1].cumsum(axis=1)[:, ::-1]

    def cut_off(self, solution: Floats) -> bool:
        """Add rows that the solution breaks, and say whether there were any.

        First come the rows by which a trip needs an open site, and then tangents to the AC limits.
        """
        opened, sets = self._open[self._site_of_trip], solution[self._sets]
        new = np.flatnonzero((solution[self._trips] > solution[opened] + _WHOLE) & ~self._has_link)
        if count := len(new):
            self._has_link[new], every = True, np.arange(count)
            trips = self._rows(every, self._trips[new], 1, count)
            self._add(trips - self._rows(every, opened[new], 1, count), 0)
            return True
        if not (len(self._on_large_feeders) and self._grid.only_draws):
            return False
        sets[np.setdiff1d(np.arange(len(sets)), self._on_large_feeders)] = 0
        if not _broken_buses(self._grid, sets[None]).any():
            return False
        tangents = self._grid.tangents(sets, sites=self._on_large_feeders)
        deep = [t for t in tangents if t.per_set @ sets - t.room > 0.01 * abs(t.per_set).max() > 0]
        if deep and solution[-1] < _WHOLE:
            self._limit_sets(*map(np.array, zip(*deep, strict=True)))
            return True
        return False

    def _limit_sets(self, per_set: Floats, room: Floats) -> None:
        """Add those of the rows `per_set @ sets <= room` that some plan would break."""
        binds = per_set.clip(0) @ self._most > room
        scale = abs(per_set[binds]).max(axis=1, initial=0).clip(1e-300)
        at, site = np.nonzero(scaled := per_set[binds] / scale[:, None])
        self._add(
            self._rows(at, self._sets[site], scaled[at, site], len(scale)), room[binds] / scale
        )

    def _rows(self, rows: Ints, columns: Ints, values: Any, count: int) -> Any:
        entries = np.broadcast_to(values, len(rows)) * 1.0, (rows, columns)
        return sparse.csr_array(entries, (count, len(self._gains)))

    def _add(self, rows: Any, limits: Any, *, is_equality: bool = False) -> None:
        count = rows.shape[0]
        limits = np.broadcast_to(limits, count) * 1.0
        self._matrix = sparse.vstack([self._matrix, rows], format="csr")
        self._limits = np.append(self._limits, limits)
        self._is_equality = np.append(self._is_equality, np.full(count, is_equality))
        self._row_sizes = np.append(self._row_sizes, abs(limits) + abs(rows) @ self._high)
        slack = sparse.csr_array(np.full((count, 1), 0.0 if is_equality else -1.0))
        low = limits if is_equality else np.full(count, -np.inf)
        self._lp.add_matrix(low, limits, sparse.hstack([rows, slack], format="csr"))


# --------------------------------------------------------------------------------------------------
# The tree.


_FEW_NODES, _MOST_NODES = 100, 20_000


@dataclass(order=True)
class _Node:
    cost: float
    """Its bound, negated."""
    low: Ints = field(compare=False)
    high: Ints = field(compare=False)


class _Branching:
    """Dives from the node with the best bound until the sets are whole, which makes a leaf."""

    def __init__(self, lp: _Relaxation, root: _Node) -> None:
        self._lp, self._open, self.nodes = lp, list[_Node](), 0
        self._here: _Node | None = root
        self.leaf = -np.inf
        """The best bound of a leaf. It stays, as the drivers may earn the investor less there."""

    @property
    def frontier(self) -> float:
        """The best bound of the nodes that are still open."""
        nodes = filter(None, [self._here, *self._open[:1]])
        return max((-node.cost for node in nodes), default=-np.inf)

    def grow(self, best: float) -> Floats | None:
        """Solve one LP. Unless that adds cuts or ends the node, returns its `at_least`."""
        self._here = node = self._here or heapq.heappop(self._open)
        bound, solution = self._lp.solve(node.low, node.high)
        node.cost, self.nodes = max(node.cost, -bound), self.nodes + 1
        if -node.cost > best and self._lp.cut_off(solution):
            return None
        self._here = None
        if -node.cost <= best:
            return None
        self._branch(node, at_least := self._lp.at_least(solution))
        return at_least

    def _branch(self, node: _Node, at_least: Floats) -> None:
        """Mostly on whether a site is open, and then on its sets."""
        if not (fractionality := _fractionality(at_least)).any():
            self.leaf = max(self.leaf, -node.cost)
            return
        fractionality[:, 0] *= 10
        site, count = np.unravel_index(fractionality.argmax(), fractionality.shape)
        fewer, more = (_Node(node.cost, node.low.copy(), node.high.copy()) for _ in range(2))
        fewer.high[site], more.low[site] = count, count + 1
        self._here, other = (more, fewer) if at_least[site, count] >= 0.5 else (fewer, more)
        heapq.heappush(self._open, other)


def _fractionality(shares: Floats) -> Floats:
    fractionality = np.minimum(shares, 1 - shares)
    return np.where(fractionality > _WHOLE, fractionality, 0.0)


class HighPointTree(Tree):
    """After its root, it first looks for plans among the roundings of that LP's solution (RENS)."""

    def __init__(self, model: BilevelAllocationModel, *, run_to_end: bool) -> None:
        self._model, self._run_to_end, self._best = model, run_to_end, -np.inf
        self._lp, most = _Relaxation(model), model.market.max_sets
        self._whole = _Branching(self._lp, _Node(-np.inf, 0 * most, most))
        self._roundings: _Branching | None = None
        self._most_nodes = _MOST_NODES if run_to_end else _FEW_NODES

    @property
    def bound(self) -> float:
        return max(self._best, self._whole.leaf, self._whole.frontier)

    @property
    def is_done(self) -> bool:
        """Past the best leaf it can only find plans, which a solver that follows does better."""
        enough = self._best if self._run_to_end else max(self._best, self._whole.leaf)
        return self._whole.frontier <= enough or self._whole.nodes >= self._most_nodes

    def narrowed(self, best: float) -> BilevelAllocationModel:
        return self._model

    def grow(self, best: float) -> Plan | None:
        self._best, part = max(best, self._best), self._roundings
        if self.is_done:
            return None
        if not part or part.frontier <= max(self._best, part.leaf) or part.nodes >= _FEW_NODES:
            part = self._whole
        try:
            at_least = part.grow(self._best)
        except SolverError:  # HiGHS refuses huge coefficients, and this LP is only a help
            self._most_nodes = 0
            return None
        if at_least is None:
            return None
        low, high = ((at_least > share).sum(axis=1) for share in (1 - _WHOLE, _WHOLE))
        self._roundings = self._roundings or _Branching(self._lp, _Node(-self.bound, low, high))
        return (
            None
            if _fractionality(at_least).any()
            else self._model.plan_of(at_least.round().sum(axis=1))
        )
