"""The drivers' problem for the scorer: a transportation LP, solved again from its last basis."""

from typing import Any

import highspy
import numpy as np
from scipy import sparse

from evplan.core import Bools, Floats, Ints, SolverError
from evplan.models.bilevel_allocation.arrays.market import TIE, Market
from evplan.models.lp import checked, new_highs, run_highs


class Drivers:
    """Where the drivers go, for any plan. Inside, both flows and values are scaled."""

    def __init__(self, market: Market) -> None:
        self._market = market
        zones, sites = market.allowed.shape
        zone, site = np.nonzero(market.allowed)
        value = market.relative_satisfaction[market.allowed]
        # A last column for each zone is unmet demand, which costs more than any chain of detours.
        self._zone = np.append(zone, np.arange(zones))
        self._site = np.append(site, np.full(zones, sites))
        self._value = np.append(value, np.full(zones, value.min(initial=0) - sites - 1.0))
        self._margin = np.append(market.margin[market.allowed], np.zeros(zones))
        # Where one set is far more than the whole demand, a small zone would be lost in its unit.
        self._unit_kw = min(market.data.set_kw, market.demand_kw.sum() or np.inf)
        self._demand = market.demand_kw / self._unit_kw
        self._site_rows = np.arange(zones, zones + sites, dtype=np.int32)
        self._for_drivers, self._for_investor = self._lp(self._value), None

    def flows(self, sets: Ints) -> tuple[Floats, Floats]:
        """The kW from each zone to each site, and each zone's unmet kW. Ties go to the investor."""
        zones, room = len(self._demand), sets * min(self._market.data.set_kw / self._unit_kw, 2)
        solution = self._solved(self._for_drivers, np.full(len(room), -np.inf), room)
        flow, site_price = np.array(solution.col_value), np.abs(solution.row_dual[zones:])
        # The drivers' optima use only columns of no reduced cost, and fill each site with a price.
        tied = (np.abs(solution.col_dual) <= TIE) & np.append(sets > 0, True)[self._site]
        if self._has_cycle(tied, (site_price <= TIE) & (sets > 0)):
            highs = self._for_investor = self._for_investor or self._lp(0 * flow)
            every = np.arange(len(flow), dtype=np.int32)
            usable = tied | (flow > 0)
            highs.changeColsBounds(len(flow), every, 0 * flow, np.where(usable, np.inf, 0))
            highs.changeColsCost(len(flow), every, self._relative_margin(usable))
            flow = np.array(self._solved(highs, room * (site_price > TIE), room).col_value)
        kw = np.zeros((zones, len(sets) + 1))
        kw[self._zone, self._site] = np.where(flow > 1e-9, flow, 0) * self._unit_kw
        return kw[:, :-1], kw[:, -1]

    def _relative_margin(self, usable: Bools) -> Floats:
        """Each margin less its zone's best, from -1 to 0, or a huge price would hide the rest."""
        best = np.full(len(self._demand), -np.inf)
        np.maximum.at(best, self._zone[usable], self._margin[usable])
        less = np.where(usable, self._margin - best[self._zone], 0.0)
        return np.asarray(less / (-less.min() or 1.0))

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

    def _solved(self, highs: Any, least: Floats, most: Floats) -> Any:
        highs.changeRowsBounds(len(most), self._site_rows, least, most)
        run_highs(highs)
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            ended = highs.modelStatusToString(highs.getModelStatus())
            raise SolverError(f"The solver, HiGHS, failed on the drivers' problem: {ended}.")
        return highs.getSolution()

    def _lp(self, value: Floats) -> Any:
        zones, sites, columns = len(self._demand), len(self._site_rows), np.arange(len(value))
        at = np.append(self._zone, zones + self._site), np.append(columns, columns)
        matrix = sparse.csc_array((np.ones(2 * len(value)), at))[: zones + sites]
        lp = highspy.HighsLp()
        lp.num_row_, lp.num_col_ = matrix.shape
        lp.sense_, lp.col_cost_ = highspy.ObjSense.kMaximize, value
        lp.col_lower_, lp.col_upper_ = 0 * value, np.full(len(value), np.inf)
        lp.row_lower_ = lp.row_upper_ = np.append(self._demand, np.zeros(sites))
        lp.a_matrix_.start_, lp.a_matrix_.index_ = matrix.indptr, matrix.indices
        lp.a_matrix_.value_ = matrix.data
        highs = new_highs(
            presolve="off", primal_feasibility_tolerance=1e-10, dual_feasibility_tolerance=1e-10
        )
        checked(highs.passModel(lp), "the drivers' problem")
        return highs
