"""The judge of bi-level plans: the drivers choose afresh, and the grid is solved in AC."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from evplan.core import (
    Floats,
    Ints,
    Plan,
    Score,
    Violation,
    excess,
    field_of_plan,
    position,
    validated,
)
from evplan.models import Scorer
from evplan.models.bilevel_allocation.arrays.drivers import Drivers
from evplan.models.bilevel_allocation.arrays.feeder import Flow
from evplan.models.bilevel_allocation.arrays.grid import Grid
from evplan.models.bilevel_allocation.arrays.market import Market
from evplan.models.bilevel_allocation.instance import AllocationPlan, BilevelAllocationInstance
from evplan.models.bilevel_allocation.model import BilevelAllocationModel


class ArrayScorer:
    def __init__(self, data: BilevelAllocationInstance) -> None:
        self.data, self.market, self.grid = data, Market(data), Grid(data)
        self.budget = np.inf if data.annual_budget is None else data.annual_budget

    @cached_property
    def drivers(self) -> Drivers:
        return Drivers(self.market)

    def sets(self, plan: Plan) -> Ints:
        sets = np.zeros(len(self.market.sites), dtype=np.int64)
        for site, count in validated(AllocationPlan, plan, field_of_plan).sets.items():
            sets[position(self.market.sites, site, "site", "sets")] = count
        return sets

    def plan(self, sets: Ints) -> Plan:
        return {"sets": {site: int(sets[j]) for site, j in self.market.sites.items() if sets[j]}}

    def terms(self, sets: Ints, flows_kw: Floats) -> dict[str, float]:
        """Equations 6 and 7."""
        market = self.market
        return {
            "sales": float(flows_kw.sum(axis=0) @ market.sales),
            "drivers_time": -float((flows_kw * market.time_cost).sum()),
            **{name: -float(cost.sum()) for name, cost in market.costs(sets).items()},
        }

    def score(self, plan: Plan) -> Score:
        market, sets = self.market, self.sets(plan)
        flows_kw, unmet_kw = self.drivers.flows(sets)
        flow, terms = self.grid.flow(sets[None] * 1.0), self.terms(sets, flows_kw)
        yearly = float(np.sum(list(market.costs(sets).values())))
        violations = [
            Violation("max_sets", f"site {site}", float(sets[j] - market.max_sets[j]))
            for site, j in market.sites.items()
            if sets[j] > market.max_sets[j]
        ]
        if over := float(excess(yearly, self.budget)):
            violations.append(Violation("annual_budget", "all sites", over))
        violations += self._grid_violations(sets, flow)
        if unmet_kw.any():  # then the drivers' problem has no answer, and the plan no income
            return Score(
                violations=[Violation("demand", "all zones", float(unmet_kw.sum())), *violations]
            )
        measures = {
            "stations": int(np.count_nonzero(sets)),
            "sets": int(sets.sum()),
            "yearly_cost": yearly,
            "satisfaction": float((flows_kw * market.satisfaction).sum()),
            "mean_trip_min": float((flows_kw * market.minutes).sum() / (flows_kw.sum() or 1.0)),
        }
        if flow.converged.all():
            measures["lowest_voltage_pu"] = float(flow.voltage_pu.min())
            measures["peak_losses_kw"] = float(flow.losses_kw.max())
        return Score(sum(terms.values()), terms, measures, violations)

    def _grid_violations(self, sets: Ints, flow: Flow) -> Iterator[Violation]:
        """Each bus or branch once, at its worst hour."""
        feeder, hours = self.grid.feeder, [f"hour {hour}" for hour in self.data.hours["hour"]]
        buses = [f"bus {bus}" for bus in feeder.buses]
        places = {"power_flow": hours, "branch_capacity": [f"branch {b}" for b in feeder.branches]}
        for name, excesses in self.grid.excesses(sets[None] * 1.0, flow).items():
            for place, over in zip(places.get(name, buses), excesses[..., 0], strict=True):
                if over.any():
                    where = f"{place}, {hours[over.argmax()]}" if over.ndim else place
                    yield Violation(name, where, float(over.max()))


class BilevelAllocationScorer(Scorer):
    model: BilevelAllocationModel

    def score(self, plan: Plan) -> Score:
        return self.model.scorer.score(plan)

    def notes(self, plan: Plan | None, objective: float | None) -> list[str]:
        if self.model.scorer.grid.only_draws:
            return []
        return [
            "Some bus has a negative load, so tangents to the AC power flow may not be valid. None "
            "are used: plans that break the grid are cut off one at a time, which is slower."
        ]
