"""The model part of day-ahead: its schema, formulation and plan."""

from functools import cached_property

import numpy as np

from evplan.core import InputError, Ints, Plan, PlanValues, Sense, field_of_plan, validated
from evplan.models import Model, PlanSpace, derived
from evplan.models.day_ahead.arrays.day import Day
from evplan.models.day_ahead.instance import DayAheadInstance, DayPlan


class DayAheadModel(Model):
    schema = DayAheadInstance
    sense: Sense = "min"
    formulation = "evplan.models.day_ahead.formulation"
    plan_variables = ("starts",)
    data: DayAheadInstance

    def __init__(self, data: DayAheadInstance) -> None:
        self.data = data
        self.day = derived(Day, data)

    def size(self) -> int:
        return 5 * len(self.day.periods)

    @cached_property
    def space(self) -> PlanSpace:
        periods = self.day.periods
        return PlanSpace(
            {"starts": periods},
            np.full(len(periods), 1.0 * self.data.chargers),
            {"periods": periods},
        )

    def to_plan(self, values: PlanValues) -> Plan:
        return {"starts": [int(values["starts"].get(period, 0)) for period in self.day.periods]}

    def to_values(self, plan: Plan) -> PlanValues:
        return {
            "starts": dict(zip(self.day.periods, read_starts(self.day, plan).tolist(), strict=True))
        }


def read_starts(day: Day, plan: Plan) -> Ints:
    starts = validated(DayPlan, plan, field_of_plan).starts
    if len(starts) != len(day.periods):
        raise InputError(
            f"plan.starts: has {len(starts)} numbers. Give {len(day.periods)}, one a period."
        )
    return np.array(starts)
