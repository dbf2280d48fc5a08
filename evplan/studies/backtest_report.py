"""What a backtest answers with: the saving by day and by month, and what it rests on."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from evplan.models.phrases import counted, in_unit, listed, money
from evplan.report import Study
from evplan.report.words import records, table_text
from evplan.studies.backtest_days import ALL_DAYS, PastDay

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Basis = Literal["forecasts", "actuals", "hindsight"]

_MONEY = ["cost", "baseline_cost", "saving"]
_PEAKS = ["peak_kw", "baseline_peak_kw"]
_UNMET = ["unmet_swaps", "baseline_unmet_swaps"]
_SHOWN = ["day", *_MONEY, *_PEAKS, *_UNMET, "status", "why"]  # a phone shows only the first four
_FORECAST_OF = {"actual_pv_kw": "pv_kw", "actual_swaps": "swaps"}
_WORD_FOR = {"actual_pv_kw": "PV", "actual_swaps": "swaps"}
_MOST_TICKS = 12


@dataclass(frozen=True, kw_only=True, eq=False)
class Backtest(Study):
    """Many days, each planned and set beside charging on arrival. `table` has a row a day."""

    months: pd.DataFrame = field(repr=False)
    cost: float
    """The total over the days that have a plan."""
    baseline_cost: float
    """What charging on arrival costs on the same days."""
    basis: Basis
    """Whether the costs are on `forecasts`, or replayed on `actuals`. It is `hindsight` if a
    column of actuals has the very figures that the plans were made on."""
    currency: str | None = None

    @property
    def saving(self) -> float:
        return self.baseline_cost - self.cost

    def to_dict(self) -> dict[str, Any]:
        saved = super().to_dict()
        totals = {name: getattr(self, name) for name in (*_MONEY, "basis", "currency")}
        without = list(self.table["day"][self.table["cost"].isna()])
        days = {"days": saved.pop("rows"), "days_without_plan": without}
        return saved | totals | days | {"months": records(self.months)}

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {self._table_name: self.table, "months": self.months}

    def _shown(self) -> dict[str, pd.DataFrame]:
        days = self.table[[name for name in _SHOWN if name in self.table]]
        return {"By month": _rounded(self.months), "By day": _rounded(days)}

    def __str__(self) -> str:
        months = [table_text(_rounded(self.months))] if len(self.months) else []
        return "\n".join([*self.findings, *months])


def backtest_of(
    table: pd.DataFrame,
    days: list[PastDay],
    parameters: dict[str, Any],
    sources: list[str],
    notes: list[str],
) -> Backtest:
    """The Backtest of these rows, one for each of the days."""
    first = ["day", "month", "status", *_MONEY, *_PEAKS]
    table = table.reindex(columns=[*first, *table.columns.difference(first, sort=False)])
    planned = table[table["cost"].notna()]
    findings = [*_findings(planned, days), *_left_out(table), *_warnings(planned), *notes]
    basis: Basis = "hindsight" if _foreseen(days) else "actuals" if days[0].actual else "forecasts"
    return _totalled(table, findings, basis, days[0].instance.currency, parameters, sources)


def saved_backtest(saved: dict[str, Any]) -> Backtest:
    """The reverse of `Backtest.to_dict`. The findings took the instance, so they are kept."""
    table = pd.DataFrame(saved["days"]).astype(dict.fromkeys([*_MONEY, *_PEAKS], float))
    basis, currency, sources = saved["basis"], saved.get("currency"), saved.get("sources", [])
    return _totalled(table, saved["findings"], basis, currency, saved["parameters"], sources)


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


def _findings(planned: pd.DataFrame, days: list[PastDay]) -> Iterator[str]:
    if planned.empty:
        yield "No day has a plan to set beside charging on arrival, so there is no saving to give."
        return
    data, total = days[0].instance, planned.sum(numeric_only=True)
    amount = partial(money, currency=data.currency)
    saving, baseline = total["saving"], total["baseline_cost"]
    share = f", or {abs(saving) / baseline:.1%}" if baseline > abs(saving) else ""
    yield (
        f"Over {counted(len(planned), 'day')}, planning {'saves' if saving >= 0 else 'loses'} "
        f"{amount(abs(saving))}{share}. The plans cost {amount(total['cost'])}, and charging on "
        f"arrival costs {amount(baseline)}."
    )
    yield _what_it_rests_on(days[0], _foreseen(days))
    if "unmet_swaps" in total:
        yield (
            f"The plans left {total['unmet_swaps']:,.0f} swaps unmet, and charging on arrival "
            f"{total['baseline_unmet_swaps']:,.0f}. No cost is counted for them."
        )
    ours, theirs = total["charged_kwh"], total["baseline_charged_kwh"]
    if abs(ours - theirs) > 0.01 * theirs:
        yield (
            f"The plans charged {ours:,.0f} kWh and charging on arrival {theirs:,.0f} kWh, so the "
            "two do not leave the same stock. Every day starts with the instance's stock."
        )
    if data.grid_limit_kw is not None and (
        over := (planned["peak_kw"] > data.grid_limit_kw + 1e-6).sum()
    ):
        yield f"PV fell so short on {counted(over, 'day')} that the plan passed grid_limit_kw."
    if broken := (~planned["baseline_valid"].astype(bool)).sum():
        yield f"Charging on arrival breaks your rules on {counted(broken, 'day')}."
    if planned["room_left"].notna().all():
        room = total["room_left"]
        yield (
            "Each day's plan is proven to be the best for its forecasts."
            if (planned["status"] == "optimal").all()
            else f"It is proven that better plans could take at most {amount(room)} off the "
            "days' promised costs."
        )


def _what_it_rests_on(day: PastDay, foreseen: list[str]) -> str:
    if not day.actual:
        return (
            "The saving rests on forecasts: each day was planned and costed on the same PV and "
            f"swaps, at the cost that is not exceeded with {day.instance.beta:.0%} confidence. If "
            "those columns record what happened, that is hindsight, and you would save less."
        )
    real = listed([_WORD_FOR[name] for name in foreseen or day.actual])
    rest = [word for name, word in _WORD_FOR.items() if name not in day.actual]
    assumed = f" It takes the {rest[0]} to be as forecast." if rest else ""
    if foreseen:
        return f"The saving rests on hindsight: each day was planned on its actual {real}.{assumed}"
    return (
        "The saving rests on what happened: each day was planned on forecasts, and both ways of "
        f"charging were then replayed on the actual {real}.{assumed}"
    )


def _left_out(table: pd.DataFrame) -> Iterator[str]:
    if len(rows := table[table["cost"].isna()]):
        first = rows.iloc[0]
        lacking = "baseline" if first["status"] in ("optimal", "feasible") else "plan"
        others = f" Also left out: {listed(list(rows['day'][1:]), 10)}." if len(rows) > 1 else ""
        yield (
            f"Left out of both totals is {first['day']}, which has no {lacking}: "
            f"{first['why']}{others}"
        )


def _warnings(planned: pd.DataFrame) -> Iterator[str]:
    if len(planned) and len(rows := planned[planned["warnings"].notna()]):
        yield (
            f"The plans of {counted(len(rows), 'day')} came with warnings, which days.csv lists. "
            f"On {rows['day'].iloc[0]}: {rows['warnings'].iloc[0]}"
        )


def _rounded(table: pd.DataFrame) -> pd.DataFrame:
    return table.round(dict.fromkeys(_MONEY, 2) | dict.fromkeys(_PEAKS, 0))


def _draw(currency: str | None, table: pd.DataFrame, figure: Figure) -> None:
    from evplan.models.drawing import BLUE, GREEN, GREY, RED, legend, short
    from evplan.report import thousands

    months = table.groupby("month", sort=False)[_MONEY].sum()
    figure.set_size_inches(9, 6.5)
    by_day, by_month = figure.subplots(2, height_ratios=[3, 2])
    at, saving = np.arange(len(table)), table["saving"]
    by_day.bar(at, saving.fillna(0), 0.85, color=np.where(saving < 0, RED, GREEN))
    by_day.plot(at[saving.isna()], np.zeros(saving.isna().sum()), "x", color=RED)
    by_day.axhline(0, color=GREY, linewidth=0.6)
    ticks = at[:: -(-len(at) // _MOST_TICKS)]
    by_day.set_xticks(ticks, map(short, table["day"].iloc[ticks]), rotation=30, ha="right")
    title = "The saving by day" + " (x: left out)" * bool(saving.isna().any())
    by_day.set(title=title, ylabel=in_unit("saving", currency))
    by_day.use_sticky_edges = False  # or a mark at 0 would be cut in half

    at = np.arange(len(months))
    bars = [
        by_month.bar(at - 0.2, months["baseline_cost"], 0.4, color=GREY),
        by_month.bar(at + 0.2, months["cost"], 0.4, color=BLUE),
    ]
    legend(by_month, bars, ["charging on arrival", "planned"])
    ticks = at[:: -(-len(at) // _MOST_TICKS)]
    by_month.set_xticks(ticks, months.index[ticks], rotation=30 * (len(at) > 6))
    margin = max(6 - len(at), 0) / 2 + 0.6
    title = "The cost" + " by month" * (months.index[0] != ALL_DAYS)
    by_month.set(title=title, ylabel=in_unit("cost", currency), xlim=(-margin, at[-1] + margin))
    for axes in (by_day, by_month):
        thousands(axes)
