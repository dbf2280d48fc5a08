"""Day-ahead scheduling behind the Problem protocol."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import pandas as pd

from evplan.instances._schema import Instance
from evplan.models._derived import derived
from evplan.models._encoding import Encoding
from evplan.models._plan import Plan, PlanValues
from evplan.models._problem import Lever, Problem, Sense
from evplan.models._rules import PlanSpace, Rules
from evplan.models._score import Floats, Repair, Score
from evplan.models.day_ahead._day import Day, unrounded_cost
from evplan.models.day_ahead._demand import unmet_swaps
from evplan.models.day_ahead._encoding import MarginGenes, PlainGenes
from evplan.models.day_ahead._generator import generate
from evplan.models.day_ahead._repairs import supply_repairs
from evplan.models.day_ahead._schema import DayAheadInstance
from evplan.models.day_ahead._scorer import read_starts, score

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class DayAhead(Problem):
    schema: ClassVar[type[Instance]] = DayAheadInstance
    question: str = "When should a swap station with PV charge its batteries?"
    sense: Sense = "min"
    objective_name: str = "promised cost"
    formulation_module: ClassVar[str] = "evplan.models.day_ahead.formulation"
    plan_variables: tuple[str, ...] = ("starts",)
    plan_tables: ClassVar[tuple[str, ...]] = ("periods",)
    encodings: tuple[str, ...] = ("margin", "plain")
    demo: ClassVar[tuple[str, str]] = ("synthetic-8-periods", "vpga")

    data: DayAheadInstance
    generate = staticmethod(generate)

    def __init__(self, data: DayAheadInstance) -> None:
        self.data = data
        self._day = derived(Day, data)

    @cached_property
    def _unmet(self) -> Floats:
        return unmet_swaps(self.data, self._day.supply.handouts)

    def score(self, plan: Plan) -> Score:
        return score(self._day, plan, float(self._unmet.sum()))

    def notes(self, plan: Plan | None, objective: float | None) -> list[str]:
        day, data, notes = self._day, self.data, []
        planned, expected = day.supply.handouts.sum(), data.periods["swaps"].sum()
        if planned < expected - 1e-9:
            cure = 'For a small station, set service = "cumulative" with poisson demand.'
            notes.append(
                f"The hand-outs sum to {planned:,}, less than the {expected:,.1f} swaps expected. "
                + (cure if data.service == "period" else "Raise alpha.")
            )
        if plan is not None and objective is not None:
            true = unrounded_cost(day, day.supply.on_charge(read_starts(day, plan)))
            if abs(objective - true) > 1e-3 * abs(true) + 1e-9:
                notes.append(
                    f"The lattice (pv_step_kw = {day.step:g}, price_step = {day.price_step:g}) "
                    f"moves the cost by more than 0.1%: without it, this plan's is {true:,.6g}. "
                    "Finer steps come closer."
                )
        return notes

    def quick_bound(self) -> float | None:
        """Pay for all of the PV where a plan at mean PV buys power, and for none elsewhere."""
        day = self._day
        if self.obstacle():
            return None
        load_kw = day.supply.cheapest(day.rate, day.pv_mean)[1]
        paid = (day.rate > 0) & (load_kw >= day.pv_mean - 1e-6)
        anchor = np.where(paid, day.pv_high, day.pv_low)
        least = day.supply.cheapest(day.rate, np.where(paid, 0, day.pv_high * day.step))[0]
        counts = np.arange(self.data.chargers + 1)
        rounding = np.abs(day.load(counts) * day.step - counts * self.data.charger_kw).max()
        bound = least + day.quantile(anchor) - (day.rate * anchor * day.step)[paid].sum()
        bound -= np.abs(day.rate).sum() * rounding
        return (
            float(max(bound, 0) if (day.rate >= 0).all() else bound) if np.isfinite(bound) else None
        )

    def obstacle(self) -> str | None:
        return self._day.supply.obstacle()

    def model_size(self) -> int:
        return 5 * len(self._day.periods)

    def encoding(self, name: str | None = None, rules: Rules | None = None) -> Encoding:
        return (PlainGenes if name == "plain" else MarginGenes)(self._day, rules)

    def to_plan(self, values: PlanValues) -> Plan:
        return {"starts": [int(values["starts"].get(period, 0)) for period in self._day.periods]}

    def to_values(self, plan: Plan) -> PlanValues:
        return {
            "starts": dict(
                zip(self._day.periods, read_starts(self._day, plan).tolist(), strict=True)
            )
        }

    def plan_space(self) -> PlanSpace:
        periods = self._day.periods
        return PlanSpace(
            {"starts": periods},
            np.full(len(periods), 1.0 * self.data.chargers),
            {"periods": periods},
        )

    def levers(self) -> list[Lever]:
        return [Lever("empty_batteries", "empty_batteries", "batteries")]

    def quick_repairs(self) -> list[Repair]:
        return list(supply_repairs(self._day.supply))

    def tables(self, plan: Plan) -> dict[str, pd.DataFrame]:
        day, supply = self._day, self._day.supply
        starts = read_starts(day, plan)
        on_charge = supply.on_charge(starts)
        table = self.data.periods[["period", "price", "pv_kw", "swaps"]].assign(
            starts=starts,
            on_charge=on_charge,
            load_kw=on_charge * self.data.charger_kw,
            expected_grid_kw=[
                day.bought(t, load).mean() for t, load in enumerate(day.load(on_charge))
            ],
            full=supply.finished(starts) - supply.needed + supply.handouts,
            handed_out=supply.handouts,
            expected_unmet=self._unmet,
        )
        return {"periods": table}

    def summary(self, score: Score) -> str:
        n = score.measures
        return (
            f"Charge {n['batteries_charged']:,} batteries. The chance of a higher cost "
            f"is {n['chance_cost_exceeded']:.1%}, and {n['expected_unmet_swaps']:,.2f} of "
            f"{n['expected_swaps']:,.0f} swaps are expected to go unmet."
        )

    def draw(self, plan: Plan, figure: Figure) -> None:
        from evplan.models.day_ahead._figure import draw

        draw(self._day, self.tables(plan)["periods"], figure)
