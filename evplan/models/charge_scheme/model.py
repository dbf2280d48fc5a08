"""The model part of charge-scheme: its schema, formulation and plan."""

from functools import cached_property
from typing import Any

import numpy as np

from evplan.core import Plan, PlanValues, Sense
from evplan.models import Model, PlanSpace
from evplan.models.charge_scheme.arrays.station import Station
from evplan.models.charge_scheme.instance import ChargeSchemeInstance


class ChargeSchemeModel(Model):
    schema = ChargeSchemeInstance
    sense: Sense = "max"
    formulation = "evplan.models.charge_scheme.formulation"
    plan_variables = ("use",)
    data: ChargeSchemeInstance

    def __init__(self, data: ChargeSchemeInstance, station: Station | None = None) -> None:
        self.data, self.station = data, station or Station(data)

    @cached_property
    def scorer(self) -> Any:
        from evplan.models.charge_scheme.scorer import ArrayScorer

        return ArrayScorer(self.station)

    def size(self) -> int:
        return 2 * self.station.finish_min.size

    @cached_property
    def space(self) -> PlanSpace:
        orders, chargers = list(self.station.orders), list(self.station.chargers)
        pairs = [(order, charger) for order in orders for charger in chargers]
        return PlanSpace(
            {"use": pairs}, np.ones(len(pairs)), {"orders": orders, "chargers": chargers}
        )

    def to_plan(self, values: PlanValues) -> Plan:
        chosen = dict(values["use"].keys())
        return {
            "chargers": {order: chosen[order] for order in self.station.orders if order in chosen}
        }

    def to_values(self, plan: Plan) -> PlanValues:
        names, pairs = (
            list(self.station.chargers),
            zip(self.station.orders, self.scorer.choice(plan), strict=True),
        )
        return {"use": {(order, names[row]): 1 for order, row in pairs if row >= 0}}
