"""Load against price and PV, stock against demand, and the cost's distribution."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from evplan.core import Floats, Plan, Score
from evplan.core.phrases import in_unit, listed, money
from evplan.models import Baseline, View
from evplan.models import ProbabilisticSequence as Sequence
from evplan.models.day_ahead.arrays import Day, Quantities
from evplan.models.day_ahead.instance import STATION_COLUMNS
from evplan.models.day_ahead.model import DayAheadModel
from evplan.models.day_ahead.supply import unmet_swaps
from evplan.models.toolkit.drawing import BLUE, GREEN, GREY, ORANGE, RED, legend, period_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_BARS = 80
_MOST_NAMED = 6


class DayAheadView(View):
    """One table, with a row for each period, and one figure with four panels."""

    question = "When should a swap station with PV charge its batteries?"
    objective_name = "promised cost"
    objective_meaning = "It is the expected cost, plus a margin for error in the forecast of PV."
    objective_is_money = True
    money_names = (
        "price", "feed_in_price", "expected_underestimate", "unmet_swaps_penalty",
        "underestimate_penalty",
    )  # fmt: skip
    table_names = ("periods",)
    model: DayAheadModel

    def __init__(self, model: DayAheadModel) -> None:
        super().__init__(model)
        if self.data.demand_charge:
            self.objective_meaning += " It includes the demand charge on a new peak."

    def tables(self, plan: Plan) -> dict[str, pd.DataFrame]:
        day, handouts = self.model.day, self.model.day.supply.handouts
        starts = day.starts(plan)
        quantities = Quantities(day, starts)
        loads, data = list(enumerate(day.load(quantities.on_charge))), self.data
        optional = [name for name in STATION_COLUMNS if name in data.periods]
        table = data.periods[["period", "price", "pv_kw", "swaps", *optional]].assign(
            starts=starts,
            on_charge=quantities.on_charge,
            load_kw=quantities.load_kw,
            expected_grid_kw=[day.bought(t, load).mean() for t, load in loads],
        )
        if day.feed_ticks.any() or np.isfinite(day.most_export).any():
            table["expected_export_kw"] = [day.sold(t, load).mean() for t, load in loads]
        if data.grid_limit_kw is not None or data.demand_charge is not None:
            table["draw_kw"] = day.meter.draw_kw(quantities.on_charge)
        table = table.assign(
            full=quantities.full,
            handed_out=handouts,
            expected_unmet=unmet_swaps(data, handouts),
            replayed_service=self.model.replayed(plan).service,
        )
        return {"periods": table}

    def baseline(self) -> Baseline:
        starts = self.model.day.supply.on_arrival()
        return Baseline("charging on arrival", {"starts": starts.tolist()})

    def summary(self, plan: Plan, score: Score) -> str:
        n, replayed = score.measures, self.model.replayed(plan)
        service, unmet = replayed.service.min(), replayed.mean_unmet
        peak = f", and draw at most {n['peak_draw_kw']:,.0f} kW" if "peak_draw_kw" in n else ""
        return (
            f"Charge {n['batteries_charged']:,} batteries{self._when(plan)}{peak}. "
            f"Replayed on sampled days, the worst period has all its swaps met on {service:.1%} of "
            f"them, and {unmet:,.2f} of {n['expected_swaps']:,.0f} swaps go unmet on average. "
            f"{_papers_unmet(n['expected_unmet_swaps'], unmet)}"
            f"The chance that the day costs more than promised is {n['chance_cost_exceeded']:.1%}."
        )

    def _when(self, plan: Plan) -> str:
        """The periods in which most charges start, for a headline."""
        starts, periods = self.model.day.starts(plan), self.model.day.periods
        order = np.argsort(-starts, kind="stable")
        most = np.sort(order[: starts[order].cumsum().searchsorted(starts.sum() / 2, "right") + 1])
        if not starts.any() or len(most) > _MOST_NAMED:
            return " at the times that the plan gives" if starts.any() else ""
        names = listed([periods[t] for t in most])
        noun = "periods" if len(most) > 1 else "period"
        return f", starting most of them in {noun} {names}"

    def draw(self, plan: Plan, figure: Figure) -> None:
        day, table = self.model.day, self.tables(plan)["periods"]
        figure.set_size_inches(9, 9)
        price, load, stock, cost = figure.subplots(4, height_ratios=[0.8, 2, 1.6, 1.6])
        hours = np.arange(len(table) + 1) * float(day.data.period_hours)
        ticks, currency = period_ticks(list(table["period"]), hours), self.data.currency
        for axes in (price, load, stock):
            axes.set_xlim(0, hours[-1])
            axes.locator_params(axis="x", nbins=12, steps=[1, 2, 2.4, 3, 6, 10])
            if ticks:
                axes.set_xticks(*ticks)
        stock.set_xlabel("time of day" if ticks else "hours from the start")
        cost.set_xlabel(in_unit("cost", currency))

        price.stairs(table["price"], hours, baseline=None, color="black")
        if day.data.column("feed_in_price").any():
            price.stairs(table["feed_in_price"], hours, baseline=None, color=GREEN)
            legend(price, list(price.patches), ["imports", "exports"])
        price.axhline(0, color=GREY, linewidth=0.6)
        price.set(title="Price", ylabel=f"{currency or ''} a kWh".lstrip())
        _load(load, day, table, hours)
        _stock(stock, table, hours)
        _cost(cost, day.cost(day.load(table["on_charge"].to_numpy())), day.data.beta)


def _papers_unmet(expected: float, replayed: float) -> str:
    """The report lists both figures, so it says why they differ."""
    if f"{expected:.2f}" == f"{replayed:.2f}":
        return ""
    return (
        f"The paper's estimate, the expected unmet swaps, is {expected:,.2f}, as it counts only "
        "the batteries that are set aside and not the whole stock. "
    )


def _load(axes: Axes, day: Day, table: pd.DataFrame, hours: Floats) -> None:
    low, high = ([pv.quantile(share) for pv in day.pv] for share in (0.05, 0.95))
    on_arrival = Quantities(day, day.supply.on_arrival()).load_kw
    area = partial(axes.stairs, edges=hours, fill=True)
    line = partial(axes.stairs, edges=hours, baseline=None)
    drawn = {"charging load": area(table["load_kw"], baseline=day.base_kw, color=BLUE, alpha=0.75)}
    if day.base_kw.any():
        drawn["other load"] = area(day.base_kw, color=GREY, alpha=0.35)
    drawn["if charged on arrival"] = line(on_arrival, color="black", linestyle=":")
    if day.pv_mean.any():
        drawn["PV, 5% to 95%"] = area(high, baseline=low, color=ORANGE, alpha=0.55)
        drawn["PV forecast"] = line(table["pv_kw"], color=ORANGE, linewidth=1.3)
    if (limit := day.meter.limit_kw) is not None and limit < 2 * day.most_load * day.step:
        drawn["grid limit plus firm PV"] = line(limit + day.firm_pv_kw, color=RED, linestyle="--")
    legend(axes, list(drawn.values()), list(drawn))
    axes.set(title="Load and PV", ylabel="kW")


def _stock(axes: Axes, table: pd.DataFrame, hours: Floats) -> None:
    handles = [
        axes.stairs(table["full"], hours, baseline=None, color=GREEN, linewidth=1.6),
        axes.stairs(table["handed_out"], hours, fill=True, color=GREY, alpha=0.35),
        axes.stairs(table["swaps"], hours, baseline=None, color=RED),
    ]
    legend(axes, handles, ["full batteries", "handed out", "swaps forecast"])
    axes.set(title="Stock and demand", ylabel="batteries")
    axes.locator_params(axis="y", nbins=5, integer=True)


def _cost(axes: Axes, cost: Sequence, beta: float) -> None:
    promised = cost.quantile(beta)
    low, high = min(cost.quantile(1e-4), promised), max(cost.quantile(1 - 1e-4), promised)
    # Bars hold equally many of the costs that can occur, and the promised cost ends one.
    possible = np.flatnonzero(cost.probabilities > 1e-12)
    grain = max(int(np.gcd.reduce(np.diff(possible))), 1) * cost.step
    width = grain * max(np.ceil((high - low) / grain / _MOST_BARS), 1)
    shown = (low <= cost.values) & (cost.values <= high)
    bar = np.ceil((cost.values[shown] - promised) / width - 1e-9).astype(int)
    mass = np.bincount(bar - bar.min(), cost.probabilities[shown])
    ends = np.arange(bar.min(), bar.max() + 1)
    middle = promised + ends * width - (width - grain) / 2
    axes.bar(middle, mass, width, color=[RED if end > 0 else BLUE for end in ends], alpha=0.75)
    handles = [
        axes.axvline(cost.mean(), color=GREY, linestyle=":"),
        axes.axvline(promised, color="black", linestyle="--"),
    ]
    legend(axes, handles, [f"mean: {money(cost.mean())}", f"{100 * beta:g}%: {money(promised)}"])
    axes.set(title="The distribution of the cost of energy", ylabel="probability")
