"""The model part of bilevel-allocation: its schema, formulation and plan."""

from functools import cached_property
from typing import Any

from evplan.core import Plan, PlanValues, Sense
from evplan.models import Model, PlanSpace
from evplan.models.bilevel_allocation.instance import BilevelAllocationInstance


class BilevelAllocationModel(Model):
    schema = BilevelAllocationInstance
    sense: Sense = "max"
    formulation = "evplan.models.bilevel_allocation.formulation"
    plan_variables = ("sets",)
    forms = ("strong-duality", "complementarity")
    data: BilevelAllocationInstance

    @cached_property
    def scorer(self) -> Any:
        from evplan.models.bilevel_allocation.scorer import ArrayScorer

        return ArrayScorer(self.data)

    def size(self) -> int:
        market = self.scorer.market
        return int(4 * market.allowed.sum() + 2 * market.max_sets.sum())

    @cached_property
    def space(self) -> PlanSpace:
        market = self.scorer.market
        sets = {"sites": list(market.sites), "zones": list(market.zones)}
        return PlanSpace({"sets": sets["sites"]}, market.max_sets * 1.0, sets)

    def to_plan(self, values: PlanValues) -> Plan:
        return {"sets": {site: int(count) for site, count in values["sets"].items()}}

    def to_values(self, plan: Plan) -> PlanValues:
        return {"sets": self.scorer.plan(self.scorer.sets(plan))["sets"]}
