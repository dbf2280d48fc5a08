"""The instance as arrays, and what plans do to the station."""

from contextlib import suppress
from functools import cached_property

import numpy as np

from evplan.core import Floats, Ints, Plan, excess, field_of_plan, position, validated
from evplan.models.charge_scheme.arrays.timeline import DAY_START, Timeline, UnderWay
from evplan.models.charge_scheme.instance import ChargePlan, ChargeSchemeInstance

UNSET = -1


def or_inf(limit: float | None) -> float:
    """A limit that is absent or blank is infinite."""
    return np.inf if limit is None or np.isnan(limit) else limit


class Station(Timeline):
    """Arrays indexed [order], [charger] or [order, charger], in the order of the tables."""

    def __init__(self, data: ChargeSchemeInstance, under_way: UnderWay = DAY_START) -> None:
        self.data, orders, chargers = data, data.orders, data.chargers
        self.best_stock = min(data.batteries, under_way.lowest_stock)
        """The highest that the day's lowest stock can still be."""
        self.orders = {order: row for row, order in enumerate(orders["order"])}
        self.chargers = {charger: row for row, charger in enumerate(chargers["charger"])}
        self.rows = np.arange(len(orders))
        self.power_kw: Floats = chargers["power_kw"].to_numpy(float)
        self.damage: Floats = chargers["damage"].to_numpy(float)
        self.count: Floats = chargers["count"].fillna(np.inf).to_numpy(float)
        self.full_charge_min: Floats = chargers["full_charge_min"].to_numpy(float)
        depth = (1 - orders["soc"].to_numpy(float)) * orders["soh"].to_numpy(float)
        minutes = np.outer(depth, self.full_charge_min)
        self.energy_kwh: Floats = minutes * self.power_kw / 60
        super().__init__(orders["arrival_min"].to_numpy(float), minutes, under_way)

    def choice(self, plan: Plan) -> Ints:
        """Each order's charger, as a row of the chargers table, or UNSET."""
        choice = np.full(len(self.rows), UNSET)
        if isinstance(plan, dict) and list(plan) == ["chargers"]:
            # A plan of known ids needs no validation, which would take most of a score's time.
            with suppress(KeyError, TypeError, AttributeError):
                given = plan["chargers"]
                types = [self.chargers[charger] for charger in given.values()]
                choice[[self.orders[order] for order in given]] = types
                return choice
        for order, charger in validated(ChargePlan, plan, field_of_plan).chargers.items():
            row = position(self.orders, order, "order", "chargers")
            choice[row] = position(self.chargers, charger, "charger", f"chargers.{order}")
        return choice

    def all_on(self, charger: int | np.integer) -> "Usage":
        """The usage of the one plan that gives every order this type."""
        return Usage(self, np.full((1, len(self.rows)), charger))


class Usage:
    """The quantities of the plans `choice[plan, order]`. Each is computed when first read."""

    def __init__(self, station: Station, choice: Ints) -> None:
        self.station, self.choice = station, choice

    def on_charge_at(self, minutes: Floats, start: Ints, stop: Ints) -> Floats:
        """Batteries on charge, as [plan, charger, minute], given the spans of those minutes."""
        shape = len(self.choice), len(self.station.chargers), len(minutes) + 1
        cell, size = (
            (np.arange(shape[0])[:, None] * shape[1] + self.choice) * shape[2],
            np.prod(shape),
        )
        change = np.bincount((cell + start).ravel(), minlength=size)
        change -= np.bincount((cell + stop[self.station.rows, self.choice]).ravel(), minlength=size)
        running = change.reshape(shape)[:, :, :-1].cumsum(axis=2)
        return running + self.station.inherited(minutes).astype(float)

    @cached_property
    def on_charge(self) -> Floats:
        """[plan, charger, arrival], just after each arrival."""
        return self.on_charge_at(self.station.arrivals, self.station.start, self.station.stop)

    @cached_property
    def stock(self) -> Floats:
        return self.station.data.batteries - self.on_charge.sum(axis=1)

    @cached_property
    def lowest_stock(self) -> Floats:
        return self.stock.min(axis=1).clip(max=self.station.best_stock)

    @cached_property
    def mean_damage(self) -> Floats:
        return self.station.damage[self.choice].mean(axis=1)

    @cached_property
    def energy_kwh(self) -> Floats:
        return self.station.energy_kwh[self.station.rows, self.choice].sum(axis=1)

    @cached_property
    def power_kw(self) -> Floats:
        """[plan, order]: the station's power just after that order's arrival."""
        return (self.station.power_kw @ self.on_charge)[:, self.station.start]

    def excesses(self) -> dict[str, Floats]:
        """By constraint, as [plan], [plan, arrival] or [plan, charger, arrival]."""
        station, data = self.station, self.station.data
        over = {"stock": np.maximum(-self.stock, 0.0)}
        if np.isfinite(station.count).any():
            over["charger_count"] = np.maximum(self.on_charge - station.count[:, None], 0)
        if data.max_power_kw is not None:
            over["max_power_kw"] = excess(station.power_kw @ self.on_charge, data.max_power_kw)
        if data.max_energy_kwh is not None:
            over["max_energy_kwh"] = excess(self.energy_kwh, data.max_energy_kwh)
        return over
