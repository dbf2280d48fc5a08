"""The market as arrays, and the drivers' problem on it.

The scorer, the search and the proof share them. `feeder.py` has the grid.
"""

from typing import Any

import numpy as np
from scipy import sparse

from evplan.algebra.lp import WarmLp
from evplan.core import NOISE, ROUNDING, Bools, Floats, InputError, Ints, SolverError
from evplan.models import annuity
from evplan.models.bilevel_allocation.instance import BilevelAllocationInstance
from evplan.models.toolkit.geography import distance_matrix, rows_by_id

# --------------------------------------------------------------------------------------------------
# The instance's money and satisfaction as arrays.


TIE = 1e-9
"""Trips are equally good if they differ by no more than this share of the range of satisfaction."""
_TOLD_APART = 10 * TIE
_ALIKE = 1e-4
_A_SECOND = 1 / 60


def without_common_part(values: Floats) -> Floats:
    """The values of one zone's trips, less the best of them if they are all nearly the same.

    The zone's choice stays the same, and a solver can tell 0 from -1e-9 but not 10 from 10 - 1e-9.
    """
    best = values.max()
    if np.ptp(values) >= _ALIKE * abs(best):
        return values
    return np.where(best - values > NOISE * abs(best), values - best, 0.0)


class Market:
    """Arrays by zone and site. Money is yearly, and rates are for each kW of flow."""

    def __init__(self, data: BilevelAllocationInstance) -> None:
        sites, hours = data.sites, data.hours
        self.data = data
        self.budget = np.inf if data.annual_budget is None else data.annual_budget
        self._site_columns = sites[["fixed_cost", "land_cost_per_set", "line_km"]].to_numpy().T
        self.zones, self.sites = rows_by_id(data.zones["zone"]), rows_by_id(sites["site"])
        self.demand_kw: Floats = data.zones["demand_kw"].to_numpy(float)
        self.max_sets: Ints = sites["max_sets"].to_numpy(np.int64)
        self.least_sets = int(np.ceil(self.demand_kw.sum() / data.set_kw * (1 - ROUNDING)))
        km = distance_matrix(data.zones, sites, data.distances)
        self.allowed: Bools = np.isfinite(km) & (self.demand_kw > 0)[:, None]
        self.km: Floats = np.where(self.allowed, km, 0.0)
        drive_min = self.km / data.speed_kmh * 60
        self.minutes = drive_min + sites["wait_min"].to_numpy()

        saved = data.tolerance_min - self.minutes
        gain, loss = np.abs(saved) ** data.gain_exponent, np.abs(saved) ** data.loss_exponent
        self.satisfaction: Floats = np.where(saved >= 0, gain, -data.loss_aversion * loss)
        """Prospect theory's value of a trip (equation 14)."""
        value = self.satisfaction.copy()
        for i in np.flatnonzero(self.allowed.any(axis=1)):
            value[i, self.allowed[i]] = without_common_part(value[i, self.allowed[i]])
        usable = value[self.allowed] if self.allowed.any() else np.zeros(1)
        self.relative_satisfaction = (value - usable.max()) / (np.ptp(usable) or 1.0)
        """Satisfaction scaled to lie between -1 and 0. The drivers' best flows stay the same."""
        self._ensure_told_apart(value, float(np.ptp(usable)), float(drive_min.max()))

        yearly = 365 * data.row_hours()
        kwh = yearly * hours["charging_share"].sum()
        paid = data.bought_per_kwh() * hours["buy_price"]
        spread = yearly * hours["charging_share"] @ (hours["sell_price"] - paid)
        self.sales: Floats = spread + kwh * sites["markup"].to_numpy(float)
        self.time_cost: Floats = kwh / data.kwh_per_visit * self.minutes / 60 * data.time_value
        self.margin: Floats = self.sales - self.time_cost
        """What the investor keeps of each kW that a zone sends to a site."""

    def _ensure_told_apart(self, value: Floats, span: float, longest_drive: float) -> None:
        """Refuse a range of satisfaction so wide that a real preference would count as a tie."""
        gains = self.satisfaction[self.allowed & (self.satisfaction >= 0)]
        if len(gains) and 0 < np.ptp(gains) < _TOLD_APART * span:
            raise InputError(
                "loss_aversion: the worst trip's satisfaction, "
                f"{self.satisfaction[self.allowed].min():.3g}, is too large "
                "for the others to be told apart. Lower it, or leave such trips out of distances."
            )
        order = np.where(self.allowed, self.minutes, np.nan).argsort(axis=1)
        later, worse = (
            np.abs(np.diff(np.take_along_axis(np.where(self.allowed, each, np.nan), order, axis=1)))
            for each in (self.minutes, value)
        )
        real = min(_A_SECOND, longest_drive / 1000)  # closer trips occur by chance in any city
        near_ties = np.argwhere((later > real) & (worse > 0) & (worse <= TIE * span))
        if len(near_ties):
            i, k = near_ties[0]
            first, second = (list(self.sites)[j] for j in order[i, k : k + 2])
            raise InputError(
                f"sites: zone {list(self.zones)[i]} prefers {first} to {second} by "
                f"{worse[i, k]:.3g}, which is too little to tell from a tie when satisfaction "
                f"spans {span:.3g}. Check wait_min, distances and loss_aversion for extreme values."
            )

    def most_takings(self) -> float:
        """An upper bound on takings, which sends every zone to its most profitable site."""
        best = np.where(self.allowed, self.margin, self.margin.min()).max(axis=1)
        return float(self.demand_kw @ best)

    def upfront_costs(self, sets: Floats | Ints) -> tuple[Floats, Floats]:
        """What each site's station and its line cost to build, with these sets."""
        data, opened, (fixed, land, line_km) = self.data, sets > 0, self._site_columns
        built = opened * fixed + (land + data.set_cost + data.set_cost_quadratic * sets) * sets
        return built, opened * line_km * data.line_cost_per_km

    def costs(self, sets: Floats | Ints) -> dict[str, Floats]:
        """What each site costs a year with these sets, whose last axis is the site (7)."""
        data, (built, line) = self.data, self.upfront_costs(sets)
        return {
            "stations": annuity(data.discount_rate, data.life_years) * built,
            "operation": data.operating_cost_per_set * sets.astype(float),
            "lines": annuity(data.discount_rate, data.line_life_years) * line,
        }

    def site_costs(self, sets: Floats | Ints) -> Floats:
        """The sum of `costs`."""
        return np.sum(list(self.costs(sets).values()), axis=0)

    def cost_table(self) -> Floats:
        """[sets, site]: `site_costs` for every number of sets."""
        counts = np.arange(self.max_sets.max() + 1)[:, None] + np.zeros(len(self.sites))
        return self.site_costs(counts)


# --------------------------------------------------------------------------------------------------
# The drivers' problem for the scorer: a transportation LP, solved again from its last basis.
#
# In a large city nearly all trips are too long to be made. The LP then starts without them, and
# takes a trip in once its reduced cost shows that drivers might make it (column generation).


_MOST_TRIPS = 20_000  # up to which the LP holds them all from the start
_NEAREST, _NEW_TRIPS = 8, 2  # for each zone: before a plan's first solve, and after each solve
_RESOLVED = 1e-7  # of the largest difference in margin
_MOST_SCALES = 3


class Drivers:
    """Where the drivers go, for any plan. Inside, both flows and values are scaled."""

    def __init__(self, market: Market) -> None:
        self._market = market
        zones, sites = market.allowed.shape
        value, is_large = market.relative_satisfaction, market.allowed.sum() > _MOST_TRIPS
        self._held: Bools = np.zeros_like(market.allowed) if is_large else market.allowed.copy()
        """[zone, site]: the trips that have a column."""
        zone, site = np.nonzero(self._held)
        # A last column for each zone is unmet demand, which costs more than any chain of detours.
        self._zone = np.append(zone, np.arange(zones))
        self._site = np.append(site, np.full(zones, sites))
        unmet = np.full(zones, value[market.allowed].min(initial=0) - sites - 1.0)
        self._margin = np.append(market.margin[self._held], np.zeros(zones))
        # Where one set is far more than the whole demand, a small zone would be lost in its unit.
        self._unit_kw = min(market.data.set_kw, market.demand_kw.sum() or np.inf)
        self._demand = market.demand_kw / self._unit_kw
        self._site_rows = np.arange(zones, zones + sites, dtype=np.int32)
        self._for_drivers = self._lp(np.append(value[self._held], unmet))
        self._for_investor: WarmLp | None = None
        if is_large:  # let HiGHS choose the primal simplex, which suits new columns
            self._for_drivers.set_options(simplex_strategy=0)

    def flows(self, sets: Ints) -> tuple[Floats, Floats]:
        """The kW from each zone to each site, and each zone's unmet kW. Ties go to the investor."""
        zones, room = len(self._demand), sets * min(self._market.data.set_kw / self._unit_kw, 2)
        solution = self._drivers_optimum(room)
        flow, site_price = np.array(solution.col_value), np.abs(solution.row_dual[zones:])
        # The drivers' optima use only columns of no reduced cost, and fill each site with a price.
        tied = (np.abs(solution.col_dual) <= TIE) & np.append(sets > 0, True)[self._site]
        if self._has_cycle(tied, (site_price <= TIE) & (sets > 0)):
            flow = self._investors_choice(tied | (flow > 0), site_price > TIE, room)
        kw = np.zeros((zones, len(sets) + 1))
        kw[self._zone, self._site] = np.where(flow > 1e-9, flow, 0) * self._unit_kw
        return kw[:, :-1], kw[:, -1]

    def _drivers_optimum(self, room: Floats) -> Any:
        """A solution beside which every trip without a column is worse, and not merely tied."""
        value, least = self._market.relative_satisfaction, np.full(len(room), -np.inf)
        possible = self._market.allowed & (room > 0)
        if (possible & ~self._held).any():
            self._hold(_best_of_each_zone(value, possible, _NEAREST) & ~self._held)
        while True:
            solution = self._solved(self._for_drivers, least, room)
            if not (absent := possible & ~self._held).any():
                return solution
            zone_price, site_price = np.split(np.array(solution.row_dual), [len(value)])
            gain = value - zone_price[:, None] - site_price
            if not (wanted := absent & (gain >= -TIE)).any():
                return solution
            # Each round takes more, so that there are few even if all trips are tied.
            count = max(_NEW_TRIPS, int(self._held.sum()) // (2 * len(value)))
            self._hold(_best_of_each_zone(gain, wanted, count))

    def _hold(self, trips: Bools) -> None:
        """Give these trips their columns."""
        market, (zone, site) = self._market, np.nonzero(trips)
        if not len(zone):
            return
        value = market.relative_satisfaction[trips]
        self._for_drivers.add_columns(0, np.inf, value, self._entries(zone, site))
        self._zone, self._site = np.append(self._zone, zone), np.append(self._site, site)
        self._margin = np.append(self._margin, market.margin[trips])
        self._held |= trips
        self._for_investor = None

    def _investors_choice(self, usable: Bools, filled: Bools, room: Floats) -> Floats:
        """The flows of most margin, over the `usable` columns and with the `filled` sites full.

        A huge markup hides the small ones from the solver. So what it has settled is then held,
        and the rest is solved again at a scale of its own.
        """
        margin = self._margin
        lp = self._for_investor = self._for_investor or self._lp(0 * margin)
        for _ in range(_MOST_SCALES):
            margin = self._less_the_best(margin, usable)
            scale = -margin.min() or 1.0
            lp.set_bounds(0 * margin, np.where(usable, np.inf, 0))
            lp.set_costs(margin / scale)
            solution = self._solved(lp, room * filled, room)
            if not ((margin < 0) & (margin > -_RESOLVED * scale)).any():
                break
            price = np.array(solution.row_dual[len(self._demand) :])
            filled = filled | (np.abs(price) > _RESOLVED)
            usable = usable & (np.abs(solution.col_dual) <= _RESOLVED)
            margin = margin - scale * np.append(price * filled, 0)[self._site]
        return np.array(solution.col_value)

    def _less_the_best(self, margin: Floats, usable: Bools) -> Floats:
        """Each margin less its zone's best, or a huge price would hide the rest."""
        best = np.full(len(self._demand), -np.inf)
        np.maximum.at(best, self._zone[usable], margin[usable])
        return np.where(usable, margin - best[self._zone], 0.0)

    def _has_cycle(self, tied: Any, spare: Any) -> bool:
        """Whether flow could move among the tied columns, so that the optimum is not unique."""
        choices = np.bincount(self._zone[tied], minlength=len(self._demand))
        last = len(spare)  # all the sites with spare room count as this one node
        group = np.where(np.append(spare, True), last, np.arange(last + 1))
        for zone in np.flatnonzero(choices > 1):
            joined = group[self._site[tied & (self._zone == zone)]]
            if len(set(joined.tolist())) < len(joined):
                return True
            group[np.isin(group, joined)] = joined[0]
        return False

    def _solved(self, lp: WarmLp, least: Floats, most: Floats) -> Any:
        lp.set_limits(least, most, self._site_rows)
        if (ending := lp.solve()) != "optimal":
            raise SolverError(f"The solver, HiGHS, failed on the drivers' problem: {ending}.")
        return lp.solution

    def _lp(self, value: Floats) -> WarmLp:
        lp = WarmLp(
            maximise=True,
            presolve="off",
            primal_feasibility_tolerance=1e-10,
            dual_feasibility_tolerance=1e-10,
        )
        limits = np.append(self._demand, np.zeros(len(self._site_rows)))
        lp.add_empty_rows(limits, limits)
        lp.add_columns(0, np.inf, value, self._entries(self._zone, self._site))
        return lp

    def _entries(self, zone: Ints, site: Ints) -> Any:
        """Each trip counts in its zone's row and in its site's. Unmet demand has no site's row."""
        zones, sites, columns = len(self._demand), len(self._site_rows), np.arange(len(zone))
        at = np.append(zone, zones + site), np.append(columns, columns)
        entries = sparse.csc_array((np.ones(2 * len(zone)), at), (zones + sites + 1, len(zone)))
        return entries[:-1]


def _best_of_each_zone(value: Floats, among: Bools, count: int) -> Bools:
    """[zone, site]: up to `count` of these trips from each zone, those of the highest value."""
    count, best = min(count, among.shape[1]), np.zeros_like(among)
    sites = np.where(among, -value, np.inf).argpartition(count - 1, axis=1)[:, :count]
    np.put_along_axis(best, sites, True, axis=1)
    return best & among
