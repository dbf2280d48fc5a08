"""The Model part of day-ahead, and the way back from a Pyomo model's Params to arrays."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from evplan.core import Plan, PlanValues, Sense
from evplan.instances import load_instance
from evplan.models import Model, PlanSpace, Quantity, derived, once_per_model, values_of
from evplan.models.day_ahead.arrays import Day
from evplan.models.day_ahead.instance import STATION_COLUMNS, STATION_KEYS, DayAheadInstance
from evplan.models.day_ahead.supply import Replay, replay_sampled
from evplan.models.toolkit.parameters import changed_keys, param_values, params_of_keys

_PARAM_OF_KEY = {
    "chargers": "charger_count",
    "grid_limit_kw": "connection_kw",
    "full_at_end": "wanted_at_end",
}


class DayAheadModel(Model):
    """A plan is the number of batteries put on charge in each period."""

    schema = DayAheadInstance
    sense: Sense = "min"
    formulation = "evplan.models.day_ahead.formulation"
    plan_variables = first_stage = ("starts",)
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
        given = {key: getattr(self.data, key) for key in STATION_KEYS}
        keys = (key for key, value in given.items() if value is not None and value is not False)
        return [*keys, *(name for name in STATION_COLUMNS if self.data.column(name).any())]

    def edited_inputs(self, m: Any) -> dict[str, Any]:
        return _edited_inputs(m, self.data)

    @cached_property
    def space(self) -> PlanSpace:
        periods, chargers = self.day.periods, float(self.data.chargers)
        most_kw = chargers * self.data.charger_kw + float(self.day.base_kw.max())
        quantities = {
            "on_charge": Quantity(periods, 0, chargers, whole=True),
            "load_kw": Quantity(periods, 0, most_kw),
            "full": Quantity(periods, 0, self.data.batteries, whole=True),
        }
        upper = np.full(len(periods), chargers)
        return PlanSpace({"starts": periods}, upper, {"periods": periods}, quantities)

    def to_plan(self, values: PlanValues) -> Plan:
        return {"starts": [int(values["starts"].get(period, 0)) for period in self.day.periods]}

    def to_values(self, plan: Plan) -> PlanValues:
        return {"starts": dict(zip(self.day.periods, self.day.starts(plan).tolist(), strict=True))}


def day_with(data: DayAheadInstance, *, periods: dict[str, Any], **keys: Any) -> Day:
    """The hand-outs, lattice and distributions that follow from a model's Params.

    Each argument is named for the key, or the column of `periods`, that its Param stands for.
    """
    return _day(data, _edits(data, periods, keys))


def day_of(m: Any, data: DayAheadInstance) -> Day:
    """`day_with`, for a model whose Params have the names that the formulation gives them."""
    return once_per_model(m, _from_params, data)


def _from_params(m: Any, data: DayAheadInstance) -> Day:
    return _day(data, _edited_inputs(m, data))


def _day(data: DayAheadInstance, edits: dict[str, Any]) -> Day:
    # Only what was edited is laid over the instance, so an unedited model shares the scorer's Day.
    return derived(Day, load_instance(data, edits, lambda *_: type(data)) if edits else data)


def _edited_inputs(m: Any, data: DayAheadInstance) -> dict[str, Any]:
    keys = params_of_keys(m, data, **_PARAM_OF_KEY)
    if "charging_at_start" not in keys:  # an early copy, or a formulation of a user's own
        return _edits(data, {}, keys)
    names = ("price", "pv_kw", "swaps", *STATION_COLUMNS)
    return _edits(data, {name: m.component(name) for name in names if param_values(m, name)}, keys)


def _edits(data: DayAheadInstance, periods: dict[str, Any], keys: dict[str, Any]) -> dict[str, Any]:
    """The keys, and the table of periods, in which these Params differ from the instance."""
    edits = changed_keys(data, keys)
    at_start = edits.get("full_at_start", data.full_at_start)
    if data.full_at_end is None and edits.get("full_at_end") == at_start:  # which is the default
        del edits["full_at_end"]
    if "charging_at_start" in keys and keys["charging_at_start"].is_indexed():
        finishing = np.trim_zeros(values_of(keys["charging_at_start"]), "b").tolist() or None
        if finishing != data.charging_at_start:
            edits["charging_at_start"] = finishing
    table = {name: values_of(param) for name, param in periods.items()}
    if not all(np.array_equal(column, data.column(name)) for name, column in table.items()):
        used = {name: each for name, each in table.items() if name in data.periods or each.any()}
        ids = list(next(iter(periods.values())).index_set())
        edits["periods"] = pd.DataFrame({"period": ids, **used})
    return edits
