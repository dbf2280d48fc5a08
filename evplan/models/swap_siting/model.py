"""The model part of swap-siting: its schema, formulation and plan."""

from collections import Counter
from functools import cached_property

from evplan.core import Plan, PlanValues, Sense, field_of_plan, validated
from evplan.models import Model, PlanSpace
from evplan.models.swap_siting.arrays.income import Income
from evplan.models.swap_siting.arrays.raster import Raster
from evplan.models.swap_siting.instance import RasterPlan, SwapSitingInstance


class SwapSitingModel(Model):
    schema = SwapSitingInstance
    sense: Sense = "max"
    formulation = "evplan.models.swap_siting.formulation"
    plan_variables = ("open",)
    data: SwapSitingInstance

    def __init__(self, data: SwapSitingInstance) -> None:
        self.data = data
        self.raster, self.income = Raster(data), Income(data)

    def size(self) -> int:
        raster = self.raster
        in_reach = raster.reached[raster.buildable].sum()
        too_close = raster.buildable.sum() * min(raster.spacing**2 * 1.6, raster.buildable.sum())
        return int(
            in_reach * (1 if self.data.demand_model == "paper" else 4)
            + too_close
            + 20 * len(raster.points)
        )

    @cached_property
    def space(self) -> PlanSpace:
        cells = list(map(tuple, (self.raster.points + self.raster.origin).tolist()))
        return PlanSpace({"open": cells}, self.raster.buildable * 1.0, {"cells": cells})

    def to_plan(self, values: PlanValues) -> Plan:
        return {"stations": [{"col": col, "row": row} for col, row in sorted(values["open"])]}

    def to_values(self, plan: Plan) -> PlanValues:
        points = validated(RasterPlan, plan, field_of_plan).stations
        return {"open": dict(Counter((point.col, point.row) for point in points))}
