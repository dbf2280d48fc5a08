"""All that passes between a station and a policy, and the equipment that both know."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

from evplan.core import InputError, excess, validated
from evplan.instances import Instance
from evplan.models.charge_scheme import ChargeSchemeInstance, or_inf
from evplan.models.charge_scheme import instance as schema


@dataclass(frozen=True)
class Order:
    """A battery that has come in, or is announced."""

    order: str
    arrival_min: float
    soc: float
    soh: float = 1.0


def checked_order(order: Order) -> Order:
    """Live software calls a station or a policy directly, with nothing else to check its input."""
    if not isinstance(order, Order):
        raise InputError(f"order: give an evplan.Order, not {order!r:.60}.")
    row = validated(schema.Order, vars(order), lambda field: f"order {order.order}, {field}")
    return Order(**vars(row))


def expected_from(now: float, announced: Iterable[Order]) -> list[Order]:
    """The orders as they stand at this minute: a driver who is late is expected at any moment."""
    return [
        each if each.arrival_min >= now else replace(each, arrival_min=now) for each in announced
    ]


@dataclass(frozen=True)
class Charge:
    """A battery that has been given a type of charger."""

    charger: str
    minutes_left: float
    """The charging that it still needs, not counting any wait."""
    waiting: bool = False
    """Whether it is still waiting for a charger of that type."""


@dataclass(frozen=True)
class StationState:
    """The station at an arrival, before the driver takes a battery."""

    stock: int
    """Full batteries."""
    charges: Sequence[Charge] = ()
    lowest_stock: int | None = None
    """The day's lowest so far. A policy gains nothing by defending a higher one."""
    energy_kwh: float = 0.0
    """The energy of all the charges that have started today."""


@dataclass(frozen=True)
class Decision:
    """A policy's answer: the type of charger for the battery in hand."""

    charger: str
    fallback: bool = False
    """Whether the policy's own method failed, so that its fallback rule chose."""


Policy = Callable[[StationState, Order, Sequence[Order]], Decision]
"""From the state, the battery in hand and the announced orders, to that battery's charger."""


# --------------------------------------------------------------------------------------------------
# A station's chargers and limits: an instance without its orders.


class Equipment:
    """What a policy may know of an instance. The dicts are by type of charger."""

    def __init__(self, data: Instance) -> None:
        if not isinstance(data, ChargeSchemeInstance):
            raise InputError(
                f"Only charge-scheme can be run through a day, and this is {data.problem}."
            )
        if data._model is not None:
            raise InputError(
                "A model file describes the whole day at once, so it cannot bind one decision. "
                "In Python, write a policy of your own."
            )
        self.instance = data.model_copy(update={"orders": data.orders[:0]})
        table = data.chargers.set_index("charger")
        self.power_kw, self.damage = dict(table["power_kw"]), dict(table["damage"])
        self.full_charge_min = dict(table["full_charge_min"])
        self.count = dict(table["count"].fillna(math.inf))
        self.max_power_kw = or_inf(data.max_power_kw)
        self.max_energy_kwh = or_inf(data.max_energy_kwh)
        self.usable = sorted(
            (c for c in table.index if self.is_free(c, ())), key=self.full_charge_min.__getitem__
        )
        """The types that an idle station could run, from the quickest."""
        if not self.usable:
            raise InputError(
                "No charger can run: each type has a count of 0, or draws over max_power_kw."
            )

    def minutes(self, order: Order, charger: str) -> float:
        """How long this type takes to fill the order's battery."""
        return (1 - order.soc) * order.soh * self.full_charge_min[charger]

    def is_free(self, charger: str, in_use: Iterable[str]) -> bool:
        """Whether one more of this type can start beside those in use."""
        busy = Counter(in_use) + Counter([charger])
        power = sum(self.power_kw[name] * n for name, n in busy.items())
        return busy[charger] <= self.count[charger] and not excess(power, self.max_power_kw)
