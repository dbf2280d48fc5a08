"""One decision as a small charge-scheme problem: the battery in hand, and those announced."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from evplan.edits import assemble
from evplan.models import Problem
from evplan.models.charge_scheme import PARTS, UnderWay, or_inf
from evplan.models.charge_scheme.model import ChargeSchemeModel
from evplan.operation.equipment import Equipment
from evplan.operation.state import Order, StationState


def window_problem(equipment: Equipment, state: StationState, orders: Sequence[Order]) -> Problem:
    """The problem of charging these orders, beside the charges under way. The first is in hand."""
    limit_kwh = equipment.instance.max_energy_kwh
    keys = {
        "orders": pd.DataFrame([vars(order) for order in orders]),
        "batteries": state.stock + len(state.charges),
        "max_energy_kwh": None if limit_kwh is None else max(limit_kwh - state.energy_kwh, 0),
    }
    now, types = orders[0].arrival_min, list(equipment.power_kw)
    under_way = UnderWay(
        charger=np.array([types.index(each.charger) for each in state.charges], dtype=int),
        finish_min=now + np.array([each.minutes_left for each in state.charges]),
        lowest_stock=or_inf(state.lowest_stock),
    )
    return assemble(PARTS, ChargeSchemeModel(equipment.instance.model_copy(update=keys), under_way))
