"""The Model part of day-ahead, and the way back from a Pyomo model's Params to arrays."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from evplan.core import Plan, PlanValues, Sense
from evplan.instances import load_instance
from evplan.models import Model, PlanSpace, Quantity, derived, once_per_model, values_of
from evplan.models.day_ahead.arrays.day import Day
from evplan.models.day_ahead.arrays.replay import Replay, replay_sampled
from evplan.models.day_ahead.instance import STATION_COLUMNS, STATION_KEYS, DayAheadInstance


class DayAheadModel(Model):
    """A plan is the number of batteries put on charge in each period."""

    schema = DayAheadInstance
    sense: Sense = "min"
    formulation = "evplan.models.day_ahead.formulation"
    plan_variables = ("starts",)
    data: DayAheadInstance

    def __init__(self, data: DayAheadInstance) -> None:
        self.data, self.day = data, derived(Day, data)
        self._replayed: tuple[list[int], Replay] | None = None

    def replayed(self, plan: Plan) -> Replay:
        """The plan on sampled days. The latest is kept, as a result asks for it several times."""
        starts = self.day.starts(plan)
        if self._replayed is None or self._replayed[0] != starts.tolist():
            self._replayed = starts.tolist(), replay_sampled(self.day.supply, starts)
        return self._replayed[1]

    def size(self) -> int:
        return 5 * len(self.day.periods)

    def optional_inputs(self) -> list[str]:
        keys = (key for key in STATION_KEYS if getattr(self.data, key) is not None)
        return [*keys, *(name for name in STATION_COLUMNS if self.data.column(name).any())]

    @cached_property
    def space(self) -> PlanSpace:
        periods, chargers = self.day.periods, float(self.data.chargers)
        most_kw = chargers * self.data.charger_kw + float(self.day.base_kw.max())
        quantities = {
            "on_charge": Quantity(periods, 0, chargers),
            "load_kw": Quantity(periods, 0, most_kw),
            "full": Quantity(periods, 0, self.data.batteries),
        }
        upper = np.full(len(periods), chargers)
        return PlanSpace({"starts": periods}, upper, {"periods": periods}, quantities)

    def to_plan(self, values: PlanValues) -> Plan:
        return {"starts": [int(values["starts"].get(period, 0)) for period in self.day.periods]}

    def to_values(self, plan: Plan) -> PlanValues:
        return {"starts": dict(zip(self.day.periods, self.day.starts(plan).tolist(), strict=True))}


def day_of(m: Any, data: DayAheadInstance) -> Day:
    """The hand-outs, lattice and distributions that follow from the Params of the model `m`."""
    return once_per_model(m, _from_params, data)


def _from_params(m: Any, data: DayAheadInstance) -> Day:
    from pyomo.environ import Param

    given = (p for p in m.component_objects(Param) if p.name in type(data).model_fields)
    keys = {p.name: p.value for p in given if not p.is_indexed()}
    keys["chargers"] = m.charger_count.value
    if m.component("connection_kw") is not None:
        keys["grid_limit_kw"] = m.connection_kw.value
    keys["charging_at_start"] = np.trim_zeros(values_of(m.charging_at_start), "b").tolist() or None
    if data.full_at_end is not None or m.wanted_at_end.value != m.full_at_start.value:
        keys["full_at_end"] = m.wanted_at_end.value
    # Only what was edited is laid over the instance, so an unedited model shares the scorer's Day.
    edits = {key: value for key, value in keys.items() if value != getattr(data, key)}
    columns = (m.component(name) for name in ("price", "pv_kw", "swaps", *STATION_COLUMNS))
    table = {each.name: values_of(each) for each in columns if isinstance(each, Param)}
    if not all(np.array_equal(column, data.column(name)) for name, column in table.items()):
        edits["periods"] = pd.DataFrame({"period": list(m.periods), **table})
    return derived(Day, load_instance(data, edits, lambda *_: type(data)) if edits else data)
