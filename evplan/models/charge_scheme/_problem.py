"""Charge-scheme behind the Problem protocol."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar

import numpy as np
import pandas as pd

from evplan.instances._schema import Instance
from evplan.models._encoding import Encoding
from evplan.models._plan import Plan, PlanValues
from evplan.models._problem import Lever, Problem, Sense
from evplan.models._rules import PlanSpace, Rules
from evplan.models._score import Repair, Score, excess
from evplan.models.charge_scheme._generator import generate
from evplan.models.charge_scheme._schema import ChargeSchemeInstance
from evplan.models.charge_scheme._scorer import Scorer, Usage
from evplan.models.charge_scheme._station import Station

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ChargeScheme(Problem):
    schema: ClassVar[type[Instance]] = ChargeSchemeInstance
    question: str = "Which charger for each returned battery?"
    sense: Sense = "max"
    objective_name: str = "score"
    formulation_module: ClassVar[str] = "evplan.models.charge_scheme.formulation"
    plan_variables: tuple[str, ...] = ("use",)
    plan_tables: ClassVar[tuple[str, ...]] = ("orders",)
    search_modules: tuple[str, ...] = ("evplan.models.charge_scheme._encoding",)
    free_modules: tuple[str, ...] = ("evplan.models.charge_scheme._descent",)
    size_a_second: ClassVar[int] = 3500
    demo: ClassVar[tuple[str, str]] = ("wu-2017-table-3", "vpde")

    data: ChargeSchemeInstance
    generate = staticmethod(generate)

    def __init__(self, data: ChargeSchemeInstance, station: Station | None = None) -> None:
        self.data = data
        self._station = station or Station(data)
        self._scorer = Scorer(self._station)
        # Presolve makes the running totals integers, and HiGHS cannot be stopped as it rounds them.
        self.presolve = len(self._station.orders) < 1000

    def score(self, plan: Plan) -> Score:
        return self._scorer.score(plan)

    def _all_quickest(self) -> Usage:
        """No plan keeps more in stock, at any moment, than this one."""
        quickest = self._station.full_charge_min.argmin()
        return Usage(self._scorer, np.full((1, len(self._station.orders)), quickest))

    def quick_bound(self) -> float:
        return float(self._all_quickest().lowest_stock[0] + 1 - self._station.damage.min())

    def obstacle(self) -> str | None:
        data, stock = self.data, self._all_quickest().stock[0]
        if stock.min() < 0:
            minute = self._station.arrivals[stock.argmin()]
            return (
                f"batteries: at least {data.batteries - stock.min():.0f} are needed, "
                f"{data.batteries} given; the peak is at minute {minute:.10g}."
            )
        least_kwh = self._station.energy_kwh.min(axis=1).sum()
        if data.max_energy_kwh is not None and excess(least_kwh, data.max_energy_kwh):
            return (
                f"max_energy_kwh: at least {least_kwh:.10g} are needed, "
                f"{data.max_energy_kwh:.10g} given."
            )
        return None

    def model_size(self) -> int:
        return 2 * self._station.finish_min.size

    def encoding(self, name: str | None = None, rules: Rules | None = None) -> Encoding:
        from evplan.models.charge_scheme._encoding import ChargerGenes

        return ChargerGenes(self._scorer, rules)

    def free_encoding(self) -> Encoding:
        from evplan.models.charge_scheme._descent import WeightedChargers

        return WeightedChargers(self._scorer)

    def to_plan(self, values: PlanValues) -> Plan:
        chosen = dict(values["use"].keys())
        return {
            "chargers": {order: chosen[order] for order in self._station.orders if order in chosen}
        }

    def to_values(self, plan: Plan) -> PlanValues:
        names, pairs = (
            list(self._station.chargers),
            zip(self._station.orders, self._scorer.choice(plan), strict=True),
        )
        return {"use": {(order, names[row]): 1 for order, row in pairs if row >= 0}}

    def plan_space(self) -> PlanSpace:
        orders, chargers = list(self._station.orders), list(self._station.chargers)
        pairs = [(order, charger) for order in orders for charger in chargers]
        return PlanSpace(
            {"use": pairs}, np.ones(len(pairs)), {"orders": orders, "chargers": chargers}
        )

    def levers(self) -> list[Lever]:
        return [
            Lever("stock", "stock", "batteries"),
            Lever("max_power_kw", "max_power_kw", "max_power_kw"),
            Lever("max_energy_kwh", "max_energy_kwh", "max_energy_kwh"),
            Lever("charger_count", "charger_count", cure="Raise that count in the chargers table."),
        ]

    def quick_repairs(self) -> list[Repair]:
        quickest = list(self._station.chargers)[self._station.full_charge_min.argmin()]
        broken = self.score({"chargers": dict.fromkeys(self._station.orders, quickest)}).violations
        if {each.constraint for each in broken} != {"stock"}:
            return []
        worst, given = max(broken, key=lambda each: each.excess), self.data.batteries
        return [
            Repair(
                "stock",
                worst.where,
                worst.excess,
                0,
                True,
                "batteries",
                given,
                given + int(worst.excess),
            )
        ]

    def tables(self, plan: Plan) -> dict[str, pd.DataFrame]:
        station, choice = self._station, self._scorer.choice(plan)
        stock = Usage(self._scorer, choice[None]).stock[0]
        orders = {
            "order": list(station.orders),
            "charger": np.array(list(station.chargers), dtype=object)[choice],
            "arrival_min": station.arrival_min,
            "soc": self.data.orders["soc"],
            "finish_min": station.finish_min[self._scorer.rows, choice],
            "energy_kwh": station.energy_kwh[self._scorer.rows, choice],
            "stock_after": stock[np.searchsorted(station.arrivals, station.arrival_min)].astype(
                int
            ),
        }
        return {"orders": pd.DataFrame(orders)}

    def summary(self, score: Score) -> str:
        peak_kw = score.measures["peak_power_kw"]
        return (
            f"Stock never falls below {score.terms['lowest_stock']:,.0f} of "
            f"{self.data.batteries:,} batteries, with a mean damage of "
            f"{score.measures['mean_damage']:.4f} and a peak of {peak_kw:,.0f} kW."
        )

    def draw(self, plan: Plan, figure: Figure) -> None:
        from evplan.models.charge_scheme._figure import draw

        draw(self._station, self._scorer.choice(plan), figure)
