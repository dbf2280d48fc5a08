"""The station that a backtest simulates: its stock from day to day, its meter and its bill."""

from bisect import bisect_left
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from evplan.core import Floats, Ints, Plan
from evplan.edits import problem_for
from evplan.edits.views import EditedView
from evplan.edits.with_rules import RuledScorer
from evplan.models.day_ahead import DayAheadInstance
from evplan.models.day_ahead.arrays import Day
from evplan.models.day_ahead.supply import (
    Controller,
    Replay,
    Stock,
    Supply,
    following,
    on_arrival,
    replay,
)
from evplan.operation.backtest_days import PastDay


class Forecast:
    """One day as a controller sees it beforehand, from the instance's own opening stock."""

    def __init__(self, day: PastDay) -> None:
        self.day = day
        self.data = data = _with_edited_params(day.instance)
        arrays = Day(data)  # which is too large to keep for a year
        self.supply = arrays.supply
        self.lattice = {"pv_step_kw": arrays.step, "price_step": arrays.price_step}
        """The day's plan uses these too, so that it counts on the same firm PV."""
        self._energy_costs: dict[float, float] = {}

    @cached_property
    def is_possible(self) -> bool:
        return not self.supply.infeasibility_reason()

    def energy_cost(self, peak_kw: float) -> float:
        """An estimate of the least cost of charging under this peak."""
        if peak_kw not in self._energy_costs:
            self._energy_costs[peak_kw] = _cheapest(self.supply.under(peak_kw))[0]
        return self._energy_costs[peak_kw]


def _cheapest(supply: Supply) -> tuple[float, Floats]:
    """The cost and the load of an LP's plan, which counts on PV half a deviation below its mean."""
    data, feed_in = supply.data, supply.data._feed_in_price()
    spare_kw = data.column("pv_kw") * (1 - data.pv_error / 2) - data.column("base_kw")
    cost, load_kw = supply.cheapest(data.column("price") - feed_in, spare_kw, feed_in)
    return cost * data.period_hours, load_kw


def quick_plan(supply: Supply, peak_kw: float | None) -> Plan | None:
    """A plan that is usually close to the best, in milliseconds. It keeps to the peak if it can."""
    if supply.infeasibility_reason():
        return None
    if peak_kw is not None:
        is_too_low = supply.under(peak_kw).infeasibility_reason()
        supply = supply.under(supply.lowest_peak_kw if is_too_low else peak_kw)
    return {"starts": supply.starts_for(_cheapest(supply)[1]).tolist()}


def _with_edited_params(data: DayAheadInstance) -> Any:
    """A copy of the formulation may have changed the station, as with stronger chargers."""
    view = problem_for(data).view if data._model and data._model.get("build") else None
    return view.built_in.data if isinstance(view, EditedView) and view.built_in else data


def peak_worth_paying(days: list[Forecast], paid_kw: float) -> float:
    """The peak at which the demand charge plus the energy of a month's remaining days is least.

    The last day's own plan weighs that exactly, so it gets only the peak that is paid for.
    """
    possible, meter = [day for day in days if day.is_possible], days[0].supply.meter
    if len(days) == 1 or not possible:
        return paid_kw
    least = max(paid_kw, *(day.supply.lowest_peak_kw for day in possible))
    most = max(day.supply.meter.draw_kw(day.supply.most_on_charge).max() for day in possible)
    # A higher peak is of use once it fits one more charger, in as many periods as it can.
    kw, idle_kw = meter.charger_kw, np.concatenate([day.supply.meter.idle_kw for day in possible])
    offsets, counts = np.unique(idle_kw % kw, return_counts=True)
    offset = offsets[counts.argmax()]
    steps = offset + kw * np.arange((least - offset) // kw + 1, (most - offset) // kw + 2)

    def cost(peak_kw: float) -> float:
        return meter.price * peak_kw + sum(day.energy_cost(peak_kw) for day in possible)

    def is_enough(step: int) -> bool:
        return cost(steps[step + 1]) >= cost(steps[step])  # the cost is convex in the step

    best = bisect_left(range(len(steps) - 1), True, key=is_enough)
    return float(min([least, *steps[best : best + 1]], key=cost))


class Station:
    """One side of a backtest. Each day starts with the stock and the charges that the last left."""

    def __init__(self, days: list[Forecast]) -> None:
        self._days, data = days, days[0].data
        self._stock = Stock.at_start(data)
        self._in_use = float(data.batteries - self._stock.empty[0])  # the others are spares
        self._billed_kw = self.drawn_kw = data.peak_so_far_kw or 0.0
        """The month's highest draw as a plan counts it: at full power, and with firm PV."""
        self.rows: list[dict[str, Any]] = []
        self.meter: list[pd.DataFrame] = []

    @property
    def today(self) -> Forecast:
        return self._days[len(self.rows)]

    def rest_of_month(self) -> list[Forecast]:
        month = self.today.day.month
        return [each for each in self._days[len(self.rows) :] if each.day.month == month]

    def opening(self) -> dict[str, Any]:
        """Today's opening stock, as keys of an instance."""
        finishing = np.trim_zeros(self._stock.finishing[:, 0].astype(int).tolist(), "b")
        full = int(self._stock.full[0] + 1e-9)
        return {"full_at_start": full, "charging_at_start": finishing or None}

    def supply(self, full_at_end: int) -> Supply:
        """Today's supply, from the stock that there really is."""
        data = self.today.data.model_copy(update=self.opening() | {"full_at_end": full_at_end})
        return Supply(data, self.today.supply.handouts, self.today.supply.meter)

    def follow(self, starts: Ints, peak_kw: float | None) -> None:
        """Run today by a plan. A start that had to wait sets no peak above the plan's or this."""
        supply = self.supply(0)
        planned = supply.on_charge(starts)
        if peak_kw is not None:
            supply = supply.under(max(peak_kw, supply.meter.draw_kw(planned).max()))
        self._run(following(starts), np.maximum(supply.most_on_charge, planned))

    def charge_on_arrival(self) -> None:
        """Run today without a plan. Spares join only if the forecast swaps need them."""
        supply = self.supply(0)
        ready = supply.data.full_at_start + supply.inherited[0]
        needed = np.where(supply.spares_needed > 0, ready + supply.spares_needed, 0)
        in_use = np.maximum(self._in_use, needed)
        self._in_use = float(in_use[-1])
        self._run(on_arrival(in_use), supply.most_on_charge)

    def _run(self, controller: Controller, room: Ints) -> None:
        today, k = self.today, self.today.supply.charge_periods
        tomorrow = self._days[min(len(self.rows) + 1, len(self._days) - 1)]
        room = np.append(room, tomorrow.supply.most_on_charge[: k - 1])
        day = replay(controller, self._stock, today.day.swaps(today.data)[:, None], room, k)
        meter = _metered(today, day, self._stock)
        row = self._bill(meter) | self._under_the_rules(meter)
        row |= {"opening_kwh": _stored_kwh(today.data, self._stock)}
        row |= {"closing_kwh": _stored_kwh(today.data, day.stock)}

        self._stock = day.stock
        self._billed_kw = max(self._billed_kw, row["peak_kw"])
        draw_kw = today.supply.meter.draw_kw(day.on_charge[:, 0].astype(int))
        self.drawn_kw = max(self.drawn_kw, float(draw_kw.max()))
        if tomorrow.day.month != today.day.month:
            self._billed_kw = self.drawn_kw = 0.0
        self.rows.append(row)
        self.meter.append(meter)

    def _bill(self, meter: pd.DataFrame) -> dict[str, Any]:
        data, peak_kw = self.today.data, float(meter["grid_kw"].max())
        kwh = meter["grid_kw"].to_numpy() * data.period_hours
        return {
            "energy_cost": float(data.column("price") @ kwh.clip(0)),
            "feed_in_cost": float(data.column("feed_in_price") @ kwh.clip(max=0)) + 0.0,
            "demand_cost": (data.demand_charge or 0.0) * max(peak_kw - self._billed_kw, 0),
            "peak_kw": peak_kw,
            "charged_kwh": float(meter["charging_kw"].sum() * data.period_hours),
            "unmet_swaps": float(meter["unmet_swaps"].sum()),
        }

    def _under_the_rules(self, meter: pd.DataFrame) -> dict[str, Any]:
        """What the modeller's rules make of the charges that really started."""
        day, file = self.today.day, self.today.day.instance._model
        if file and file.get("rules") and not file.get("build"):
            served = day.swaps(day.instance) - meter["unmet_swaps"].to_numpy()
            data = day.foreseen(served).instance.model_copy(update=self.opening())
            if isinstance(scorer := problem_for(data).scorer, RuledScorer):
                with file.blamed():
                    cost, broken, _ = scorer.judge({"starts": meter["starts"].tolist()})
                return {"extra_cost": cost, "valid": not broken}
        return {"extra_cost": 0.0, "valid": True}


def _metered(today: Forecast, day: Replay, opening: Stock) -> pd.DataFrame:
    """A row for each period, with its mean power. `full` is the stock at the period's end."""
    data, unmet, finishing = today.data, day.unmet[:, 0], day.finishing[:, 0]
    charging_kw = data.charger_kw * (day.on_charge[:, 0] - _idle_share(data) * finishing)
    short_kw = charging_kw + data.column("base_kw") - today.day.pv_kw(data)
    return pd.DataFrame(
        {
            "starts": day.started[:, 0].astype(int),
            "charging_kw": charging_kw,
            "grid_kw": np.maximum(short_kw, -data._most_export_kw()) + 0.0,
            "unmet_swaps": unmet,
            "full": opening.full[0] + (finishing - today.day.swaps(data) + unmet).cumsum(),
        }
    )


def _idle_share(data: DayAheadInstance) -> float:
    """The share of a charge's last period in which the battery is already full."""
    periods = data._charge_kwh() / (data.charger_kw * data.period_hours)
    return data._charge_periods() - periods


def _stored_kwh(data: DayAheadInstance, stock: Stock) -> float:
    """The energy in all the batteries, above the charge with which they come back."""
    finishing = stock.finishing[:, 0]
    periods_left: Floats = np.arange(1, len(finishing) + 1) - _idle_share(data)
    to_come_kwh = finishing @ periods_left * data.charger_kw * data.period_hours
    return float((stock.full[0] + finishing.sum()) * data._charge_kwh() - to_come_kwh)
