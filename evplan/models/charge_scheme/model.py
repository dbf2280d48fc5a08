"""The model part of charge-scheme: its schema, formulation and plan."""

from functools import cached_property, partial
from typing import Any

import numpy as np

from evplan.core import Plan, PlanValues, Sense
from evplan.models import Model, PlanSpace, Quantity
from evplan.models.charge_scheme.arrays import DAY_START, UNSET, Station, UnderWay
from evplan.models.charge_scheme.instance import ChargeSchemeInstance
from evplan.models.toolkit.parameters import edited_keys, edited_table, param_values


class ChargeSchemeModel(Model):
    """A whole day or, with charges under way, the rest of one."""

    schema = ChargeSchemeInstance
    sense: Sense = "max"
    formulation = "evplan.models.charge_scheme.formulation"
    plan_variables = ("use",)

    def __init__(self, data: ChargeSchemeInstance, under_way: UnderWay = DAY_START) -> None:
        self.data, self.station = data, Station(data, under_way)

    def build(self, form: str | None = None) -> Any:
        from evplan.models.charge_scheme.formulation import model_of  # loads pyomo.environ

        return model_of(self.station)

    def size(self) -> int:
        return 2 * self.station.finish_min.size

    def edited_inputs(self, m: Any) -> dict[str, Any]:
        data, param = self.data, partial(param_values, m)
        orders = {name: param(name) for name in ("arrival_min", "soc", "soh")}
        chargers = {name: param(name) for name in ("full_charge_min", "damage")}
        chargers |= {"power_kw": param("charger_kw"), "count": param("installed")}
        return (
            edited_keys(m, data, max_power_kw="power_limit_kw", max_energy_kwh="energy_limit_kwh")
            | edited_table(data, "orders", data.orders["order"], **orders)
            | edited_table(data, "chargers", data.chargers["charger"], **chargers)
        )

    @cached_property
    def space(self) -> PlanSpace:
        station, kwh = self.station, self.station.energy_kwh
        orders, chargers = list(station.orders), list(station.chargers)
        busiest = station.all_on(station.full_charge_min.argmax()).on_charge[0].sum(axis=0)
        quantities = {
            "lowest_stock": Quantity([None], 0, station.best_stock),
            "mean_damage": Quantity([None], station.damage.min(), station.damage.max()),
            "energy_kwh": Quantity([None], kwh.min(axis=1).sum(), kwh.max(axis=1).sum()),
            "power_kw": Quantity(orders, 0, station.power_kw.max() * busiest[station.start]),
        }
        pairs = [(order, charger) for order in orders for charger in chargers]
        sets = {"orders": orders, "chargers": chargers}
        return PlanSpace({"use": pairs}, np.ones(len(pairs)), sets, quantities)

    def to_plan(self, values: PlanValues) -> Plan:
        chosen = dict(values["use"].keys())
        return {"chargers": {o: chosen[o] for o in self.station.orders if o in chosen}}

    def to_values(self, plan: Plan) -> PlanValues:
        names = list(self.station.chargers)
        pairs = zip(self.station.orders, self.station.choice(plan), strict=True)
        return {"use": {(order, names[row]): 1 for order, row in pairs if row != UNSET}}
