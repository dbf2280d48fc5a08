"""The model part of bilevel-allocation: its schema, formulation and plan."""

from functools import cached_property, partial
from typing import Any

import numpy as np

from evplan.core import Floats, Ints, Plan, PlanValues, Sense, field_of_plan, position, validated
from evplan.models import Model, PlanSpace, Quantity
from evplan.models.bilevel_allocation.arrays import Drivers, Market
from evplan.models.bilevel_allocation.feeder import Grid
from evplan.models.bilevel_allocation.instance import AllocationPlan, BilevelAllocationInstance
from evplan.models.toolkit.parameters import edited_keys, edited_table, param_values

_PARAM_OF_KEY = {
    "set_cost_quadratic": "quadratic_cost",
    "operating_cost_per_set": "operating_cost",
    "line_cost_per_km": "line_cost",
    "annual_budget": "yearly_budget",
}
_SITE_PARAMS = ("bus", "line_km", "fixed_cost", "wait_min", "markup", "max_sets")
_HOUR_PARAMS = ("charging_share", "load_share", "buy_price", "sell_price")


class BilevelAllocationModel(Model):
    """A plan is the sets of chargers at each site. The other parts share this one's arrays."""

    schema = BilevelAllocationInstance
    sense: Sense = "max"
    formulation = "evplan.models.bilevel_allocation.formulation"
    plan_variables = first_stage = lasting = ("sets",)
    forms = ("strong-duality", "complementarity")

    def __init__(self, data: BilevelAllocationInstance) -> None:
        self.data, self.market, self.grid = data, Market(data), Grid(data)

    @cached_property
    def drivers(self) -> Drivers:
        """The drivers' problem. It needs HiGHS, so it is made on first use."""
        return Drivers(self.market)

    def size(self) -> int:
        return int(4 * self.market.allowed.sum() + 2 * self.market.max_sets.sum())

    def optional_inputs(self) -> list[str]:
        return ["buy_losses"] if self.data.buy_losses else []

    def assumed_inputs(self) -> list[str]:
        return ["period_hours"] if self.data.row_hours() != 1 else []

    def edited_inputs(self, m: Any) -> dict[str, Any]:
        data, param = self.data, partial(param_values, m)
        edits = edited_keys(m, data, **_PARAM_OF_KEY)
        if edits.get("period_hours") == data.row_hours():
            del edits["period_hours"]
        if not (edits.get("buy_losses") or data.buy_losses):
            edits.pop("buy_losses", None)
        sites = {name: param(name) for name in _SITE_PARAMS}
        hours = {name: param(name) for name in _HOUR_PARAMS}
        buses = {name: param(name) for name in ("load_kw", "load_kvar")}
        branches = {name: param(name) for name in ("r_ohm", "x_ohm")}
        sites["land_cost_per_set"] = param("land_cost")
        buses["max_kw"], branches["max_kw"] = param("bus_max_kw"), param("branch_max_kw")
        branches["max_kva"] = param("max_kva")
        return (
            edits
            | edited_table(data, "zones", data.zones["zone"], demand_kw=param("demand_kw"))
            | edited_table(data, "sites", data.sites["site"], **sites)
            | edited_table(data, "hours", data.hours["hour"], **hours)
            | edited_table(data, "buses", data.buses["bus"], **buses)
            | edited_table(data, "branches", data.branch_names(), **branches)
        )

    @cached_property
    def space(self) -> PlanSpace:
        market, sites = self.market, list(self.market.sites)
        most_kw = market.max_sets * float(self.data.set_kw)
        values = np.abs(np.where(market.allowed, market.satisfaction, 0)).max(axis=1)
        most_value = float(market.demand_kw @ values)
        quantities = {
            "total_satisfaction": Quantity([None], -most_value, most_value),
            "yearly_cost": Quantity([None], 0, float(market.site_costs(market.max_sets).sum())),
            "installed_kw": Quantity(sites, 0, most_kw),
            "used_kw": Quantity(sites, 0, np.minimum(most_kw, market.demand_kw @ market.allowed)),
        }
        sets = {"sites": sites, "zones": list(market.zones)}
        return PlanSpace({"sets": sites}, market.max_sets * 1.0, sets, quantities)

    def to_plan(self, values: PlanValues) -> Plan:
        return {"sets": {site: int(count) for site, count in values["sets"].items()}}

    def to_values(self, plan: Plan) -> PlanValues:
        return {"sets": self.plan_of(self.sets_of(plan))["sets"]}

    def sets_of(self, plan: Plan) -> Ints:
        """A plan as an array by site. Raises InputError if the plan is malformed."""
        sets = np.zeros(len(self.market.sites), dtype=np.int64)
        for site, count in validated(AllocationPlan, plan, field_of_plan).sets.items():
            sets[position(self.market.sites, site, "site", "sets")] = count
        return sets

    def plan_of(self, sets: Floats | Ints) -> Plan:
        """The reverse of `sets_of`."""
        return {"sets": {site: int(sets[j]) for site, j in self.market.sites.items() if sets[j]}}
