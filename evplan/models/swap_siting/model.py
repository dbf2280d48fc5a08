"""The model part of swap-siting: its schema, formulation and plan."""

from collections import Counter
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from evplan.core import Plan, PlanValues, Sense
from evplan.models import Model, PlanSpace, Quantity
from evplan.models.swap_siting.arrays import Income, Raster
from evplan.models.swap_siting.instance import SwapSitingInstance, plan_of, points_of
from evplan.models.toolkit.parameters import edited_keys, edited_table, param_values

_PARAM_OF_KEY = {
    "stations": "station_count",
    "min_spacing_km": "spacing_km",
    "min_coverage": "least_coverage",
    "lanes": "lane_count",
    "batteries_per_station": "spares",
}
_COSTS = ("energy_price", "running_cost")  # whose Params are 0 where the keys are not given


class SwapSitingModel(Model):
    """A plan opens stations in some cells. The other parts share `raster` and `income`."""

    schema = SwapSitingInstance
    sense: Sense = "max"
    formulation = "evplan.models.swap_siting.formulation"
    plan_variables = first_stage = lasting = ("open",)
    data: SwapSitingInstance

    def __init__(self, data: SwapSitingInstance) -> None:
        self.data = data
        self.raster, self.income = Raster(data), Income(data)

    def size(self) -> int:
        raster, spots = self.raster, self.raster.buildable.sum()
        per_pair = 1 if self.data.demand_model == "paper" else 4
        in_reach = per_pair * raster.reached[raster.buildable].sum()
        return int(in_reach + spots * min(raster.spacing**2 * 1.6, spots) + 20 * len(raster.points))

    def optional_inputs(self) -> list[str]:
        return [key for key in ("life_years", *_COSTS) if getattr(self.data, key)]

    def edited_inputs(self, m: Any) -> dict[str, Any]:
        data, param = self.data, partial(param_values, m)
        cells = {name: param(name) for name in ("traffic", "land_price")}
        points = zip(data.cells["col"], data.cells["row"], strict=True)
        edits = edited_keys(m, data, **_PARAM_OF_KEY) | edited_table(data, "cells", points, **cells)
        if edits.get("life_years") == data.years_of_life:
            del edits["life_years"]
        edits = {k: v for k, v in edits.items() if k not in _COSTS or v or getattr(data, k)}
        edits |= edited_table(data, "fleet", data.fleet["year"], vehicles=param("vehicles"))
        given = [1] * 168 if data.week is None else list(data.week["weight"])
        if (weights := param("weight")) and list(weights.values()) != given:
            edits["week"] = pd.DataFrame(list(weights.items()), columns=["hour", "weight"])
        return edits

    @cached_property
    def space(self) -> PlanSpace:
        raster, n = self.raster, self.data.stations
        costs = np.sort(raster.investment[raster.buildable])
        quantities = {
            "coverage": Quantity([None], 0.0, 1.0),
            "investment": Quantity([None], float(costs[:n].sum()), float(costs[-n:].sum())),
        }
        cells = raster.names
        return PlanSpace({"open": cells}, raster.buildable * 1.0, {"cells": cells}, quantities)

    def to_plan(self, values: PlanValues) -> Plan:
        return plan_of(values["open"])

    def to_values(self, plan: Plan) -> PlanValues:
        return {"open": dict(Counter(points_of(plan)))}
