"""One decision as a small charge-scheme problem: the battery in hand, and those announced."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from evplan.models.charge_scheme.arrays.station import Station, UnderWay
from evplan.models.charge_scheme.model import ChargeSchemeModel
from evplan.operation.equipment import Equipment
from evplan.operation.state import Order, StationState


class Window(ChargeSchemeModel):
    def __init__(self, equipment: Equipment, state: StationState, orders: Sequence[Order]) -> None:
        limit_kwh = equipment.blank.max_energy_kwh
        keys = {
            "orders": pd.DataFrame([vars(order) for order in orders]),
            "batteries": state.stock + len(state.charges),
            "max_energy_kwh": None if limit_kwh is None else max(limit_kwh - state.energy_kwh, 0),
        }
        data, types = equipment.blank.model_copy(update=keys), list(equipment.power_kw)
        under_way = UnderWay(
            charger=np.array([types.index(each.charger) for each in state.charges], dtype=int),
            finish_min=orders[0].arrival_min
            + np.array([each.minutes_left for each in state.charges]),
            lowest_stock=np.inf if state.lowest_stock is None else state.lowest_stock,
        )
        super().__init__(data, Station(data, under_way))

    def build(self, form: str | None = None) -> Any:
        from evplan.models.charge_scheme.formulation import model_of

        return model_of(self.station)
