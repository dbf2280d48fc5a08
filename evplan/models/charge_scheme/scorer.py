"""The judge of charge-scheme plans, one at a time or a population at once."""

from collections.abc import Iterator

import numpy as np

from evplan.core import (
    Floats,
    Ints,
    Plan,
    Score,
    Violation,
    excess,
    field_of_plan,
    position,
    validated,
)
from evplan.models import Scorer
from evplan.models.charge_scheme.arrays.station import Station
from evplan.models.charge_scheme.instance import ChargePlan
from evplan.models.charge_scheme.model import ChargeSchemeModel

UNSET = -1


class Usage:
    """What plans do to the station. `choice[plan, order]` is a row of the chargers table."""

    def __init__(self, scorer: "ArrayScorer", choice: Ints) -> None:
        station, data = scorer.station, scorer.station.data
        self.on_charge = scorer.on_charge(choice)
        self.stock = data.batteries - self.on_charge.sum(axis=1)
        self.power_kw: Floats = station.power_kw @ self.on_charge
        self.energy_kwh: Floats = station.energy_kwh[scorer.rows, choice].sum(axis=1)
        self.lowest_stock: Floats = self.stock.min(axis=1).clip(max=station.best_stock)
        self.mean_damage: Floats = station.damage[choice].mean(axis=1)
        self.objective: Floats = self.lowest_stock + (1 - self.mean_damage)

        # By constraint name; the first axis is the plan.
        self.excesses = {"stock": np.maximum(-self.stock, 0.0)}
        if scorer.counted:
            self.excesses["charger_count"] = np.maximum(self.on_charge - station.count[:, None], 0)
        if data.max_power_kw is not None:
            self.excesses["max_power_kw"] = excess(self.power_kw, data.max_power_kw)
        if data.max_energy_kwh is not None:
            self.excesses["max_energy_kwh"] = excess(self.energy_kwh, data.max_energy_kwh)


class ArrayScorer:
    def __init__(self, station: Station) -> None:
        self.station = station
        self.rows = np.arange(len(station.orders))
        self.counted = bool(np.isfinite(station.count).any())
        self.start, self.stop = station.spans(station.arrivals)
        self._inherited = station.inherited(station.arrivals).astype(float)

    def on_charge(self, choice: Ints) -> Floats:
        """Batteries on charge just after each arrival, as [plan, charger, arrival]."""
        shape = (len(choice), len(self.station.chargers), len(self.station.arrivals) + 1)
        cell = (np.arange(shape[0])[:, None] * shape[1] + choice) * shape[2]
        size = shape[0] * shape[1] * shape[2]
        change = np.bincount((cell + self.start).ravel(), minlength=size)
        change -= np.bincount((cell + self.stop[self.rows, choice]).ravel(), minlength=size)
        return change.reshape(shape)[:, :, :-1].cumsum(axis=2) + self._inherited

    def choice(self, plan: Plan) -> Ints:
        """Each order's charger, or UNSET."""
        choice = np.full(len(self.rows), UNSET)
        for order, charger in validated(ChargePlan, plan, field_of_plan).chargers.items():
            row = position(self.station.orders, order, "order", "chargers")
            choice[row] = position(self.station.chargers, charger, "charger", f"chargers.{order}")
        return choice

    def score(self, plan: Plan) -> Score:
        choice = self.choice(plan)
        if unset := [order for order, row in self.station.orders.items() if choice[row] == UNSET]:
            return Score(violations=[Violation("one_charger", f"order {o}", 1.0) for o in unset])
        usage = Usage(self, choice[None])
        stock, damage = float(usage.lowest_stock[0]), float(usage.mean_damage[0])
        return Score(
            objective=float(usage.objective[0]),
            terms={"lowest_stock": stock, "damage_avoided": 1 - damage},
            measures={
                "mean_damage": damage,
                "peak_power_kw": float(usage.power_kw.max()),
                "energy_kwh": float(usage.energy_kwh[0]),
            },
            violations=list(self._violations(usage)),
        )

    def _violations(self, usage: Usage) -> Iterator[Violation]:
        for name, (over,) in usage.excesses.items():
            if over.ndim == 0 and over:
                yield Violation(name, "all orders", float(over))
            elif over.ndim == 1:
                yield from self._worst_moments(name, "", over)
            elif over.ndim == 2:
                for charger, row in self.station.chargers.items():
                    yield from self._worst_moments(name, f"charger {charger}, ", over[row])

    def _worst_moments(self, name: str, prefix: str, over: Floats) -> Iterator[Violation]:
        """One violation for each unbroken stretch of arrivals over a limit, at its worst."""
        edges = np.flatnonzero(np.diff(over > 0, prepend=False, append=False))
        for first, end in edges.reshape(-1, 2):
            worst = first + over[first:end].argmax()
            where = f"{prefix}minute {self.station.arrivals[worst]:.10g}"
            yield Violation(name, where, float(over[worst]))


class ChargeSchemeScorer(Scorer):
    model: ChargeSchemeModel

    def score(self, plan: Plan) -> Score:
        return self.model.scorer.score(plan)
