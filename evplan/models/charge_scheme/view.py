"""Stock, power and a charger timeline."""

from __future__ import annotations

import heapq
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from evplan.core import Floats, Ints, Plan, Score, excess, same_moment
from evplan.core.phrases import listed
from evplan.models import Baseline, View
from evplan.models.charge_scheme.arrays import Station, Usage, or_inf
from evplan.models.charge_scheme.instance import ChargeSchemeInstance
from evplan.models.charge_scheme.model import ChargeSchemeModel
from evplan.models.toolkit.drawing import BLUE, GREY, SERIES, clock_axis, legend, short, time_of_day
from evplan.tables.spellings import DAY

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_EARLIEST_OPENING = 180  # a first arrival before 03:00 suggests minutes since opening
_MOST_LABELS = 40
_MOST_TYPES = 6
_MOST_SHAPES = 3000  # past this, pixels are smaller than vectors


class ChargeSchemeView(View):
    """A table of the orders, and a figure of the day."""

    question = "Which charger for each returned battery?"
    objective_name = "score"
    objective_meaning = (
        "It is the lowest stock of full batteries, plus the share of battery damage avoided."
    )
    shows_objective = False
    table_names = ("orders",)
    model: ChargeSchemeModel

    def tables(self, plan: Plan) -> dict[str, pd.DataFrame]:
        station, choice = self.model.station, self.model.station.choice(plan)
        orders = {
            "order": list(station.orders),
            "charger": np.array(list(station.chargers), dtype=object)[choice],
            "arrival_min": station.arrival_min,
            "soc": self.data.orders["soc"],
            "finish_min": station.finish_min[station.rows, choice],
            "energy_kwh": station.energy_kwh[station.rows, choice],
            "stock_after": Usage(station, choice[None]).stock[0, station.start].astype(int),
        }
        if "orders" in self.data._clocked:
            orders["arrival_time"] = list(map(time_of_day, orders["arrival_min"]))
            orders["finish_time"] = list(map(time_of_day, orders["finish_min"]))
        return {"orders": pd.DataFrame(orders)}

    def summary(self, plan: Plan, score: Score) -> str:
        station, peak_kw = self.model.station, score.measures["peak_power_kw"]
        used = np.bincount(station.choice(plan), minlength=len(station.chargers))
        shares = [f"{used[row]:,} on {name}" for name, row in station.chargers.items() if used[row]]
        return (
            f"Charge the returned batteries: {listed(shares, _MOST_TYPES)}. "
            f"Stock never falls below {score.terms['lowest_stock']:,.0f} of "
            f"{self.data.batteries:,} batteries, with a mean damage of "
            f"{score.measures['mean_damage']:.4f} and a peak of {peak_kw:,.0f} kW."
        )

    def baseline(self) -> Baseline:
        """Every battery on the quickest type of charger that an idle station could run."""
        station = self.model.station
        unusable = (station.count < 1) | (
            excess(station.power_kw, or_inf(self.data.max_power_kw)) > 0
        )
        quickest = list(station.chargers)[np.lexsort((station.full_charge_min, unusable))[0]]
        return Baseline("all-fast", {"chargers": dict.fromkeys(station.orders, quickest)})

    def contrast(self, plan: Plan, baseline: Plan) -> str:
        station = self.model.station
        both = Usage(station, np.array([station.choice(plan), station.choice(baseline)]))
        stock, damage, peak_kw = both.lowest_stock, both.mean_damage, both.power_kw.max(axis=1)
        return (
            f"With every battery on the quickest charger, the mean damage would be "
            f"{damage[1]:.4f} (here {damage[0]:.4f}), the lowest stock {stock[1]:,.0f} (here "
            f"{stock[0]:,.0f}), and the peak {peak_kw[1]:,.0f} kW (here {peak_kw[0]:,.0f} kW)."
        )

    def draw(self, plan: Plan, figure: Figure) -> None:
        station, choice = self.model.station, self.model.station.choice(plan)
        finish = station.finish_min[station.rows, choice]
        minutes = np.unique([station.arrivals[0] - 1e-3, *station.arrivals, *finish])
        on_charge = Usage(station, choice[None]).on_charge_at(minutes, *station.spans(minutes))[0]
        colours = [SERIES[row % len(SERIES)] for row in station.chargers.values()]
        figure.set_size_inches(9, 8)
        stock, power, timeline = figure.subplots(3, sharex=True, height_ratios=[1, 1, 2])
        _stock(stock, minutes, self.data.batteries - on_charge.sum(axis=0))
        _power(power, station, minutes, on_charge, colours)
        _timeline(timeline, station, choice, finish, colours)
        arrival_axis(timeline, self.data)


def arrival_axis(axes: Axes, data: ChargeSchemeInstance) -> None:
    """Label an axis of minutes with clock times, if the arrivals are or may be times of day."""
    first, last = data.orders["arrival_min"].min(), data.orders["arrival_min"].max()
    if "orders" in data._clocked:
        clock_axis(axes)
    elif 0 <= first < DAY and (first >= _EARLIEST_OPENING or last - first > DAY / 2):
        clock_axis(axes, with_minutes=True)  # plain minutes may count from any moment
    else:
        axes.set_xlabel("minute")


def _stock(axes: Axes, minutes: Floats, stock: Floats) -> None:
    (line,) = axes.step(minutes, stock, where="post", color=BLUE)
    lowest = axes.axhline(stock.min(), color=GREY, linestyle=":")
    legend(axes, [line, lowest], ["in stock", f"lowest: {stock.min():,.0f}"])
    axes.set(title="Stock", ylabel="full batteries", ylim=(0, 1.08 * stock.max() or 1))
    axes.locator_params("y", nbins=5, integer=True)


def _power(
    axes: Axes, station: Station, minutes: Floats, on_charge: Floats, colours: list[str]
) -> None:
    kw = on_charge * station.power_kw[:, None]
    many = len(minutes) > _MOST_SHAPES
    axes.stackplot(minutes, kw, step="post", colors=colours, linewidth=0, rasterized=many)
    limit, peak = station.data.max_power_kw, kw.sum(axis=0).max()
    if limit is not None and limit <= 3 * peak:  # a far limit would flatten the picture
        line = axes.axhline(limit, color="black", linestyle="--")
        legend(axes, [line], [f"limit: {limit:,.0f} kW"])
    axes.set(title="Power, by type of charger", ylabel="kW")


def _timeline(
    axes: Axes, station: Station, choice: Ints, finish: Floats, colours: list[str]
) -> None:
    from matplotlib.collections import PolyCollection
    from matplotlib.patches import Patch

    arrival, lane, first = station.arrival_min, np.zeros(len(choice)), 0
    for charger in station.chargers.values():
        mine = np.flatnonzero(choice == charger)
        lanes = _lanes(arrival[mine], finish[mine])
        lane[mine] = first + lanes + 1
        first += lanes.max(initial=-1) + 1
    top, bottom = lane - 0.42, lane + 0.42
    corners = [(arrival, top), (finish, top), (finish, bottom), (arrival, bottom)]
    bars = PolyCollection(
        list(np.transpose(corners, (2, 0, 1))),
        facecolors=[colours[row] for row in choice],
        edgecolors="white",
        linewidths=0.8 if first <= _MOST_LABELS else 0,
        rasterized=len(choice) > _MOST_SHAPES,
    )
    axes.add_collection(bars)
    if len(choice) <= _MOST_LABELS:
        for order, row in station.orders.items():
            x, y = (arrival[row] + finish[row]) / 2, lane[row]
            axes.text(x, y, short(order), ha="center", va="center", color="white", size=8)
    used = np.bincount(choice, minlength=len(colours))
    labels = [f"{short(name)}: {used[row]:,}" for name, row in station.chargers.items()]
    legend(axes, [Patch(color=colour) for colour in colours], labels)
    axes.set(title="Chargers, with a bar for each order", ylabel="charger")
    axes.set_ylim(first + 0.6, 0.4)
    axes.locator_params("y", integer=True, min_n_ticks=1)


def _lanes(arrival: Floats, finish: Floats) -> Ints:
    """Give each battery a charger that is free, adding one only when none is."""
    lanes = np.zeros(len(arrival), dtype=int)
    busy: list[tuple[float, int]] = []
    for row in arrival.argsort(kind="stable"):
        free = busy and busy[0][0] <= same_moment(arrival[row])
        lanes[row] = heapq.heappop(busy)[1] if free else len(busy)
        heapq.heappush(busy, (finish[row], lanes[row]))
    return lanes
