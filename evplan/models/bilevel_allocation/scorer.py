"""The judge of bi-level plans: the drivers choose afresh, and the grid is solved in AC.

It solves the drivers' linear program for each plan, starting from the previous plan's basis. With
over 20,000 possible trips, it starts from each zone's best few, and adds others as their reduced
costs call for. It solves the AC power flow of all hours at once, by backward and forward sweeps.
Its voltages agree with those of the library power-grid-model to within 1e-8 pu.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from evplan.core import Floats, Ints, Plan, Score, Violation, excess
from evplan.models import Scorer
from evplan.models.bilevel_allocation.feeder import Flow
from evplan.models.bilevel_allocation.model import BilevelAllocationModel
from evplan.models.toolkit.finance import appraised
from evplan.models.toolkit.geography import drive_measures, spread_measures


@dataclass
class Quantities:
    """The named quantities of plans given as `sets[plan, site]`, each computed on first use."""

    model: BilevelAllocationModel
    sets: Floats

    @cached_property
    def yearly_cost(self) -> Floats:
        return self.model.market.site_costs(self.sets).sum(axis=1)

    @cached_property
    def installed_kw(self) -> Floats:
        return self.model.data.set_kw * self.sets

    @cached_property
    def used_kw(self) -> Floats:
        return np.reshape([each.sum(axis=0) for each in self._flows_kw()], self.sets.shape)

    @cached_property
    def total_satisfaction(self) -> Floats:
        return np.array(
            [(each * self.model.market.satisfaction).sum() for each in self._flows_kw()]
        )

    def _flows_kw(self) -> Iterator[Floats]:
        return (self.model.drivers.flows(sets)[0] for sets in self.sets.astype(np.int64))


class BilevelAllocationScorer(Scorer):
    """The investor's yearly income, with the drivers at their optimum."""

    model: BilevelAllocationModel

    def terms(self, sets: Ints, flows_kw: Floats) -> dict[str, float]:
        """The parts of the income, with these flows (equations 6 and 7)."""
        market = self.model.market
        return {
            "sales": float(flows_kw.sum(axis=0) @ market.sales),
            "drivers_time": -float((flows_kw * market.time_cost).sum()),
            **{name: -float(cost.sum()) for name, cost in market.costs(sets).items()},
        }

    def score(self, plan: Plan) -> Score:
        market, sets = self.model.market, self.model.sets_of(plan)
        flows_kw, unmet_kw = self.model.drivers.flows(sets)
        flow, terms = self.model.grid.flow(sets[None] * 1.0), self.terms(sets, flows_kw)
        yearly = float(market.site_costs(sets).sum())
        violations = [
            Violation("max_sets", f"site {site}", float(sets[j] - market.max_sets[j]))
            for site, j in market.sites.items()
            if sets[j] > market.max_sets[j]
        ]
        if over := float(excess(yearly, market.budget)):
            violations.append(Violation("annual_budget", "all sites", over))
        violations += self._grid_violations(sets, flow)
        if unmet_kw.any():  # then the drivers' problem has no answer, and the plan no income
            unmet = Violation("demand", "all zones", float(unmet_kw.sum()))
            return Score(violations=[unmet, *violations])
        measures = {
            "stations": int(np.count_nonzero(sets)),
            "sets": int(sets.sum()),
            "yearly_cost": yearly,
            "satisfaction": float((flows_kw * market.satisfaction).sum()),
            "mean_trip_min": float((flows_kw * market.minutes).sum() / (flows_kw.sum() or 1.0)),
            **drive_measures(market.km, flows_kw),
            **spread_measures(self.data.zones, market.km, flows_kw),
        }
        upfront, life = float(np.sum(market.upfront_costs(sets))), self.data.life_years
        cash = [terms["sales"] + terms["drivers_time"] + terms["operation"]] * math.ceil(
            min(life, 1000)
        )
        measures |= appraised(upfront, cash, sum(terms.values()), self.data.discount_rate, life)
        if flow.converged.all():
            measures["lowest_voltage_pu"] = float(flow.voltage_pu.min())
            measures["peak_losses_kw"] = float(flow.losses_kw.max())
        return Score(sum(terms.values()), terms, measures, violations)

    def quantities(self, plans: Sequence[Plan]) -> Quantities:
        sets = np.array([self.model.sets_of(plan) for plan in plans], dtype=float)
        return Quantities(self.model, sets.reshape(-1, len(self.data.sites)))

    def notes(self, plan: Plan | None, objective: float | None) -> list[str]:
        if self.model.grid.only_draws:
            return []
        return [
            "Some bus has a negative load, so a tangent to the AC power flow is used only where it "
            "is proven valid. The proof of the best plan may be slower."
        ]

    def _grid_violations(self, sets: Ints, flow: Flow) -> Iterator[Violation]:
        """Each bus or branch once, at its worst hour."""
        grid, hours = self.model.grid, [f"hour {hour}" for hour in self.data.hours["hour"]]
        buses = [f"bus {bus}" for bus in grid.feeder.buses]
        branches = [f"branch {name}" for name in grid.feeder.branches]
        places = {"power_flow": hours, "branch_capacity": branches}
        for name, excesses in grid.excesses(sets[None] * 1.0, flow).items():
            for place, over in zip(places.get(name, buses), excesses[..., 0], strict=True):
                if over.any():
                    where = f"{place}, {hours[over.argmax()]}" if over.ndim else place
                    yield Violation(name, where, float(over.max()))
