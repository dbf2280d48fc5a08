"""The model part of joint-siting: its schema, formulation and plan."""

from collections import Counter
from functools import cached_property
from typing import Any

import numpy as np

from evplan.core import Plan, PlanValues, Sense
from evplan.models import Model, PlanSpace
from evplan.models.joint_siting.arrays.city import KINDS, City
from evplan.models.joint_siting.arrays.layout import layout_of, plan_of, read_layout
from evplan.models.joint_siting.instance import JointSitingInstance, SitingPlan


class JointSitingModel(Model):
    schema = JointSitingInstance
    sense: Sense = "min"
    formulation = "evplan.models.joint_siting.formulation"
    plan_variables = ("open", "serve")
    data: JointSitingInstance

    def __init__(self, data: JointSitingInstance, city: City | None = None) -> None:
        self.data = data
        self.city = city or City(data)

    def size(self) -> int:
        city = self.city
        return int(city.usable.sum() + np.count_nonzero(city.most_diverted) + city.offered.sum())

    @cached_property
    def space(self) -> PlanSpace:
        city, stations = self.city, self.city.stations()
        opens: list[Any] = [None] * city.offered.size
        for key, at in stations.items():
            opens[np.ravel_multi_index(at, city.offered.shape)] = key
        serves = [
            (zone, kind, site) for kind in KINDS for zone in city.zones for site in city.sites
        ]
        members: dict[str, Any] = {
            "zones": city.zones,
            "sites": city.sites,
            "kinds": KINDS,
            "stations": stations,
        }
        sets = {name: list(each) for name, each in members.items()}
        return PlanSpace(
            {"open": opens, "serve": serves}, np.append(city.offered, city.usable) * 1.0, sets
        )

    def to_plan(self, values: PlanValues) -> Plan:
        return plan_of(self.city, layout_of(self.city, values))

    def to_values(self, plan: Plan) -> PlanValues:
        read_layout(self.city, plan)  # which refuses unknown ids
        given = SitingPlan.model_validate(plan)
        used = ((row.zone, kind, getattr(row, kind)) for row in given.assignment for kind in KINDS)
        return {
            "open": dict(Counter((row.site, row.kind, row.level) for row in given.stations)),
            "serve": dict(Counter(link for link in used if link[2] is not None)),
        }

    def build(self, form: str | None = None) -> Any:
        from evplan.models.joint_siting.formulation import model_of

        return model_of(self.city)
