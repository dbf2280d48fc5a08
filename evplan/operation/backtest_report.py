"""What a backtest answers with: the saving by day and by month, and what it rests on."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from evplan.core.phrases import counted, in_unit, listed, money
from evplan.models.toolkit.drawing import BLUE, GREEN, GREY, RED, legend, short
from evplan.operation.backtest_days import ALL_DAYS, PastDay
from evplan.report import Study
from evplan.report.words import records, table_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Basis = Literal["forecasts", "actuals", "hindsight"]

PARTS = {
    "energy_cost": "energy",
    "demand_cost": "demand charge",
    "feed_in_cost": "feed-in",
    "extra_cost": "your rules' extra cost",
    "stock_cost": "change in stored energy",
    "unmet_cost": "energy of drivers turned away",
}
"""The columns that add up to a day's cost, and their names in a report."""

_MONEY = ["cost", "baseline_cost", "saving"]
_PEAKS = ["peak_kw", "baseline_peak_kw"]
_UNMET = ["unmet_swaps", "baseline_unmet_swaps"]
_SHOWN = ["day", *_MONEY, *_PEAKS, *_UNMET, "status", "why"]  # a phone shows only the first four
_FORECAST_OF = {"actual_pv_kw": "pv_kw", "actual_swaps": "swaps"}
_WORD_FOR = {"actual_pv_kw": "PV", "actual_swaps": "swaps"}
_MOST_TICKS = 12
_HALF_A_CENT = 0.005


@dataclass(frozen=True, kw_only=True, eq=False)
class Backtest(Study):
    """Many days, each planned and set beside charging on arrival. `table` has a row a day."""

    months: pd.DataFrame = field(repr=False)
    cost: float
    """The planned station's bill, plus the value of the energy that it did not have to buy."""
    baseline_cost: float
    """The same for the station that charges on arrival."""
    basis: Basis
    """Whether the costs are on `forecasts`, or replayed on `actuals`. It is `hindsight` if a
    column of actuals has the very figures that the plans were made on."""
    currency: str | None = None
    meter: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    """A row for each period, with the metered load of both stations."""

    @property
    def saving(self) -> float:
        return self.baseline_cost - self.cost

    @property
    def parts(self) -> pd.DataFrame:
        """Both costs and the saving, split into energy, demand charge, feed-in and the rest."""
        return _parts(self.table)

    @property
    def perfect_saving(self) -> float | None:
        """What planning on the actuals would have saved. None if the table has no actuals."""
        return float(self.table["perfect_saving"].sum()) if "perfect_saving" in self.table else None

    @property
    def days_without_plan(self) -> list[str]:
        return list(_without_plan(self.table)["day"])

    def to_dict(self) -> dict[str, Any]:
        saved = super().to_dict()
        names = (*_MONEY, "perfect_saving", "basis", "currency", "days_without_plan")
        tables = {"days": saved.pop("rows"), "months": records(self.months)}
        tables |= {"parts": records(self.parts), "meter": records(self.meter)}
        return saved | {name: getattr(self, name) for name in names} | tables

    def _tables(self) -> dict[str, pd.DataFrame]:
        tables = {self._table_name: self.table, "months": self.months}
        return tables | {"meter": self.meter} if len(self.meter) else tables

    def _shown(self) -> dict[str, pd.DataFrame]:
        days = self.table[[name for name in _SHOWN if name in self.table]]
        tables = {"Where the saving comes from": self.parts} if len(self.parts) else {}
        tables |= {"By month": self.months, "By day": days}
        return {heading: _rounded(table) for heading, table in tables.items()}

    def __str__(self) -> str:
        months = [table_text(_rounded(self.months))] if len(self.months) else []
        return "\n".join([*self.findings, *months])


def _parts(table: pd.DataFrame) -> pd.DataFrame:
    """Those that either station has. A backtest that release 0.1 saved has none."""
    rows = []
    for column, name in PARTS.items():
        if column in table and table[[column, f"baseline_{column}"]].to_numpy().any():
            ours, theirs = table[column].sum(), table[f"baseline_{column}"].sum()
            rows.append((name, ours, theirs, theirs - ours))
    return pd.DataFrame(rows, columns=["part", *_MONEY])


def _without_plan(table: pd.DataFrame) -> pd.DataFrame:
    return table[~table["status"].isin(["optimal", "feasible"]) | table["cost"].isna()]


def backtest_of(
    table: pd.DataFrame,
    meter: pd.DataFrame,
    days: list[PastDay],
    parameters: dict[str, Any],
    sources: list[str],
    notes: list[str],
) -> Backtest:
    """The Backtest of these rows, one for each of the days."""
    first = ["day", "month", "status", *_MONEY, *_PEAKS, *_UNMET]
    table = table.reindex(columns=[*first, *table.columns.difference(first, sort=False)])
    findings = [*_findings(table, days), *_unplanned(table), *_warnings(table), *notes]
    basis: Basis = "hindsight" if _foreseen(days) else "actuals" if days[0].actual else "forecasts"
    found = _totalled(table, findings, basis, days[0].instance.currency, parameters, sources)
    return replace(found, meter=meter)


def saved_backtest(saved: dict[str, Any]) -> Backtest:
    """The reverse of `Backtest.to_dict`. The findings took the instance, so they are kept."""
    table = pd.DataFrame(saved["days"]).astype(dict.fromkeys([*_MONEY, *_PEAKS], float))
    basis, currency, sources = saved["basis"], saved.get("currency"), saved.get("sources", [])
    found = _totalled(table, saved["findings"], basis, currency, saved["parameters"], sources)
    return replace(found, meter=pd.DataFrame(saved.get("meter")))


def _totalled(
    table: pd.DataFrame,
    findings: list[str],
    basis: Basis,
    currency: str | None,
    parameters: dict[str, Any],
    sources: list[str],
) -> Backtest:
    planned = table[table["cost"].notna()]
    sums = dict.fromkeys(_MONEY, "sum") | dict.fromkeys(_PEAKS, "max")
    months = planned.groupby("month", sort=False).agg({"day": "count"} | sums).reset_index()
    return Backtest(
        name="backtest",
        title="What planning saves against charging on arrival",
        findings=findings,
        table=table,
        months=months.rename(columns={"day": "days"}),
        cost=float(planned["cost"].sum()),
        baseline_cost=float(planned["baseline_cost"].sum()),
        basis=basis,
        currency=currency,
        parameters=parameters,
        sources=sources,
        _draw=partial(_draw, currency) if len(planned) else None,
        _table_name="days",
    )


def _foreseen(days: list[PastDay]) -> list[str]:
    """The columns of actuals that only repeat their forecasts."""
    same = [
        name
        for name in days[0].actual
        if all((day.actual[name] == day.instance.column(_FORECAST_OF[name])).all() for day in days)
    ]
    if len(same) == len(days[0].actual):
        return same
    # A station without panels needs no hindsight to know its PV.
    return [name for name in same if any(day.actual[name].any() for day in days)]


def _findings(table: pd.DataFrame, days: list[PastDay]) -> Iterator[str]:
    if len(_without_plan(table)) == len(table):
        yield "No day has a plan to set beside charging on arrival, so there is no saving to give."
        return
    data, total = days[0].instance, table.sum(numeric_only=True)
    amount = partial(money, currency=data.currency)
    ours, theirs = (f"{total[name]:,.1f}".removesuffix(".0") for name in _UNMET)
    serves_fewer = ours != theirs and total["unmet_swaps"] > total["baseline_unmet_swaps"]
    if serves_fewer:
        yield (
            f"The plans turned away more drivers than charging on arrival did, {ours} against "
            f"{theirs}, and what comes from serving fewer drivers is no saving. The figures below "
            "charge the plans for those drivers' energy, but not for the lost custom."
        )
    yield _saving(total, len(table), amount)
    yield from _sources(_parts(table), total, amount, table["stock_price"].iloc[0])
    if not serves_fewer:
        yield f"The plans turned away {ours} of the drivers, and charging on arrival {theirs}."
    yield _what_it_rests_on(days[0], _foreseen(days))
    if "perfect_saving" in total:
        more = total["perfect_saving"] - total["saving"]
        yield (
            f"Perfect forecasts would have added {amount(more)} to the saving."
            if more >= _HALF_A_CENT
            else "Perfect forecasts would have added nothing to the saving."
        )
    if data.grid_limit_kw is not None:
        over = [int((table[name] > data.grid_limit_kw + 1e-6).sum()) for name in _PEAKS]
        if any(over):
            yield (
                f"The meter passed grid_limit_kw on {counted(over[0], 'day')} with the plans, and "
                f"on {over[1]} with charging on arrival. Both count on PV, which may fall short."
            )
    if broken := (~table["baseline_valid"].astype(bool)).sum():
        yield f"Charging on arrival breaks your rules on {counted(broken, 'day')}."
    planned = table.drop(_without_plan(table).index)
    if planned["room_left"].notna().all():
        yield (
            "Each plan is proven to be the best for its own day's forecasts and stock."
            if (planned["status"] == "optimal").all()
            else "It is proven that better plans for the same days and stocks could take at most "
            f"{amount(total['room_left'])} off their promised costs."
        )


def _saving(total: pd.Series[float], days: int, amount: Callable[[float], str]) -> str:
    saving, baseline = total["saving"], total["baseline_cost"]
    share = f", or {abs(saving) / baseline:.1%}" if baseline > abs(saving) else ""
    return (
        f"Over {counted(days, 'day')}, planning {'saves' if saving >= 0 else 'loses'} "
        f"{amount(abs(saving))}{share}. The plans cost {amount(total['cost'])}, and charging on "
        f"arrival costs {amount(baseline)}."
    )


def _sources(
    parts: pd.DataFrame, total: pd.Series[float], amount: Callable[[float], str], stock_price: float
) -> Iterator[str]:
    shown = parts[parts["saving"].abs() >= _HALF_A_CENT]
    if len(shown):
        each = [f"{amount(x)} on {name}" for name, x in shown[["part", "saving"]].to_numpy()]
        yield f"The saving is made up of {listed(each, len(each))}."
    if max(abs(total["stock_cost"]), abs(total["baseline_stock_cost"])) >= _HALF_A_CENT:
        ours, theirs = (
            total[f"{side}closing_kwh"] - total[f"{side}opening_kwh"] for side in ("", "baseline_")
        )
        yield (
            f"The energy in store changed by {ours:+,.0f} kWh with the plans, and by "
            f"{theirs:+,.0f} kWh without. The costs count that at {stock_price:.4g} a kWh."
        )


def _what_it_rests_on(day: PastDay, foreseen: list[str]) -> str:
    if not day.actual:
        return (
            "The saving rests on forecasts: both stations met exactly the PV and the swaps that "
            "were forecast. Real days differ from their forecasts, so expect to save less."
        )
    real = listed([_WORD_FOR[name] for name in foreseen or day.actual])
    rest = [word for name, word in _WORD_FOR.items() if name not in day.actual]
    assumed = f" It takes the {rest[0]} to be as forecast." if rest else ""
    if foreseen:
        return f"The saving rests on hindsight: each day was planned on its actual {real}.{assumed}"
    return (
        "The saving rests on what happened: each day was planned on forecasts, and both stations "
        f"then met the actual {real}.{assumed}"
    )


def _unplanned(table: pd.DataFrame) -> Iterator[str]:
    if len(rows := _without_plan(table)):
        first = rows.iloc[0]
        others = f" The same goes for {listed(list(rows['day'][1:]), 10)}." if len(rows) > 1 else ""
        yield (
            f"Both stations charged on arrival on {first['day']}, which has no plan: "
            f"{first['why']}{others}"
        )


def _warnings(table: pd.DataFrame) -> Iterator[str]:
    if "warnings" in table and len(rows := table[table["warnings"].notna()]):
        yield (
            f"The plans of {counted(len(rows), 'day')} came with warnings, which days.csv lists. "
            f"On {rows['day'].iloc[0]}: {rows['warnings'].iloc[0]}"
        )


def _rounded(table: pd.DataFrame) -> pd.DataFrame:
    return table.round(
        dict.fromkeys(_MONEY, 2) | dict.fromkeys(_PEAKS, 0) | dict.fromkeys(_UNMET, 1)
    )


def _draw(currency: str | None, table: pd.DataFrame, figure: Figure) -> None:
    from evplan.report import thousands  # loads matplotlib

    months = table.groupby("month", sort=False)[_MONEY].sum()
    figure.set_size_inches(9, 6.5)
    by_day, by_month = figure.subplots(2, height_ratios=[3, 2])
    at, saving = np.arange(len(table)), table["saving"]
    by_day.bar(at, saving.fillna(0), 0.85, color=np.where(saving < 0, RED, GREEN))
    unplanned = table.index.isin(_without_plan(table).index)
    by_day.plot(at[unplanned], np.zeros(unplanned.sum()), "x", color=RED)
    by_day.axhline(0, color=GREY, linewidth=0.6)
    ticks = at[:: -(-len(at) // _MOST_TICKS)]
    by_day.set_xticks(ticks, map(short, table["day"].iloc[ticks]), rotation=30, ha="right")
    title = "The saving by day (x: no plan)" if unplanned.any() else "The saving by day"
    by_day.set(title=title, ylabel=in_unit("saving", currency))
    by_day.use_sticky_edges = False  # or a mark at 0 would be cut in half

    at = np.arange(len(months))
    bars = [
        by_month.bar(at - 0.2, months["baseline_cost"], 0.4, color=GREY),
        by_month.bar(at + 0.2, months["cost"], 0.4, color=BLUE),
    ]
    legend(by_month, bars, ["charging on arrival", "planned"])
    ticks = at[:: -(-len(at) // _MOST_TICKS)]
    by_month.set_xticks(ticks, months.index[ticks], rotation=30 if len(at) > 6 else 0)
    margin = max(6 - len(at), 0) / 2 + 0.6
    title = "The cost" if months.index[0] == ALL_DAYS else "The cost by month"
    by_month.set(title=title, ylabel=in_unit("cost", currency), xlim=(-margin, at[-1] + margin))
    for axes in (by_day, by_month):
        thousands(axes)
