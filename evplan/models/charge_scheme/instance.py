"""The input and the plan."""

from collections.abc import Iterator
from typing import Annotated, ClassVar

import pandas as pd
from pydantic import Field

from evplan.core import Amount, Count, Id, Number, Positive, Share, Strict
from evplan.instances import Instance
from evplan.instances.assumptions import disagreements
from evplan.models.toolkit.sizes import MOST_ORDERS, size_warnings
from evplan.tables import Fault, Table


class Order(Strict):
    order: Id
    """The order's id."""
    arrival_min: Number
    """When the battery comes in, in minutes from any fixed moment."""
    soc: Share
    """State of charge on arrival, from 0 to 1."""
    soh: Annotated[Share, Field(gt=0)] = 1.0
    """State of health: the share of its rated capacity that the battery keeps. Blank is 1."""


class Charger(Strict):
    charger: Id
    """The charger type's id."""
    power_kw: Positive
    """The power that one charger draws, in kW."""
    full_charge_min: Positive
    """Minutes to charge a healthy battery from empty."""
    damage: Share
    """Wear from one charge, from 0 to 1."""
    count: Count | None = None
    """How many of this type the station has. Blank is no limit."""


class ChargeSchemeInstance(Instance):
    """A swap station and the batteries that will come in."""

    problem: ClassVar[str] = "charge-scheme"

    orders: Annotated[pd.DataFrame, Table(Order, key=("order",))]
    """A table with a row for each battery that comes in."""
    chargers: Annotated[pd.DataFrame, Table(Charger, key=("charger",))]
    """A table with a row for each type of charger."""
    batteries: Count
    """Full batteries at the start."""
    max_power_kw: Amount | None = None
    """The most power that the station may draw at once, in kW. Optional."""
    max_energy_kwh: Amount | None = None
    """The most energy for all the orders (power times charging time), in kWh. Optional."""

    @property
    def battery_kwh(self) -> float:
        """The battery that the chargers imply: the median of what each draws in a full charge."""
        return float((self.chargers["power_kw"] * self.chargers["full_charge_min"]).median() / 60)

    def plausibility_checks(self) -> Iterator[Fault]:
        yield from size_warnings("orders", len(self.orders), MOST_ORDERS, "orders")
        cure = (
            "That is the chargers' power_kw times full_charge_min, so energy and charging times "
            "are out of scale with the log. Change full_charge_min, or import again."
        )
        yield from disagreements("orders", self.orders, self, cure)


class ChargePlan(Strict):
    chargers: dict[Id, Id]
    """An object that gives each order's charger."""
