"""`evplan.simulate`: policies side by side on the same arrivals, against hindsight.

The findings and the figure of a simulated day are here too.
"""

from __future__ import annotations

import hashlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from evplan.api import Result, provenance, solve
from evplan.api.loading import checked_options, load_alone
from evplan.core import Amount, InputError, Share, Strict, validated
from evplan.core.arguments import checking_types
from evplan.core.phrases import counted
from evplan.instances import Instance, Source
from evplan.models.charge_scheme import ChargeSchemeInstance
from evplan.models.charge_scheme.view import arrival_axis
from evplan.models.toolkit.drawing import GREY, SERIES, legend, short
from evplan.operation.policies import policy
from evplan.operation.state import Equipment, Order, Policy
from evplan.operation.station import Station
from evplan.report import Study, records
from evplan.report.folder import input_files

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class _Notice(Strict):
    notice: Share
    """The share of orders that are announced, from 0 to 1."""
    lookahead_min: Amount


@dataclass(frozen=True, kw_only=True, eq=False)
class Simulation(Study):
    """A day under one or more policies. `table` has a row for each."""

    orders: pd.DataFrame = field(repr=False)
    """For each policy and order: the decision, the two batteries, and when the charge ran."""
    events: pd.DataFrame = field(repr=False)
    """For each policy, the station after every arrival and finish."""

    def to_dict(self) -> dict[str, Any]:
        """With one policy, its figures are also at the top level."""
        return super().to_dict() | (records(self.table)[0] if len(self.table) == 1 else {})

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"study": self.table, "study-orders": self.orders, "study-events": self.events}


@checking_types
def simulate(
    instance: Source,
    policies: str | Sequence[str] | Mapping[Any, Policy] = "exact",
    *,
    notice: float = 1.0,
    lookahead_min: float = 240.0,
    seed: int = 0,
) -> Simulation:
    """Run a charge-scheme instance through its day, one arrival at a time.

    `policies` are names, or a dict of your own functions. `notice` is the share of orders that are
    announced, and a policy sees those that are due within `lookahead_min`.
    """
    data, seed = load_alone(instance, None, "A simulation"), checked_options(seed=seed).seed
    equipment = Equipment(data)
    assert isinstance(data, ChargeSchemeInstance)
    given = validated(
        _Notice, {"notice": notice, "lookahead_min": lookahead_min}, lambda name: name
    )
    if not isinstance(policies, Mapping):
        names = policies.split(",") if isinstance(policies, str) else policies
        policies = {name.strip(): policy(name.strip(), data, seed=seed) for name in names}
    if not policies:
        raise InputError("policies: give at least one.")
    days = {
        name: run_day(data, each, given.notice, given.lookahead_min, seed)
        for name, each in policies.items()
    }
    hindsight = solve(data, "exact")
    summary = pd.DataFrame(
        [{"policy": name, **_summary_row(equipment, hindsight, *day)} for name, day in days.items()]
    )
    done, events = (
        pd.concat({name: day[part] for name, day in days.items()}, names=["policy"])
        .reset_index(0)
        .reset_index(drop=True)
        for part in (0, 1)
    )
    plain_day = days.get("all-fast") or run_day(data, policy("all-fast", data), 0, 0, seed)
    plain, origin = _summary_row(equipment, hindsight, *plain_day), provenance(data)
    said = findings(summary, plain, hindsight, given.notice, given.lookahead_min)
    return Simulation(
        name="simulation",
        title="A day of rolling decisions",
        findings=list(dict.fromkeys([*said, *data._check_notes])),
        sources=origin.sentences,
        table=summary,
        parameters={"instance": origin.name, **given.model_dump(), "seed": seed},
        orders=done,
        events=events,
        _draw=partial(_draw, events, data),
        _inputs=input_files(data),
    )


def run_day(
    data: Instance, choose: Policy, notice: float, lookahead_min: float, seed: int
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """One policy's tables of orders and of events, without the hindsight optimum."""
    station = Station(data, choose, lookahead_min=lookahead_min)
    assert isinstance(data, ChargeSchemeInstance)
    table = data.orders[["order", "arrival_min", "soc", "soh"]].sort_values(
        "arrival_min", kind="stable"
    )
    orders = [Order(*row) for row in table.itertuples(index=False)]
    for order in orders:
        if is_announced(order.order, notice, seed):
            station.announce(order)
    for order in orders:
        station.arrive(order)
    station.advance(math.inf)
    return station.orders, station.events


def is_announced(order: str, notice: float, seed: int) -> bool:
    """A draw with chance `notice`, from the order's own id so that no other order can change it."""
    digest = hashlib.sha256(f"{seed}:{order}".encode()).digest()
    return int.from_bytes(digest[:6]) / 2**48 < notice


def _summary_row(
    equipment: Equipment, hindsight: Result, orders: pd.DataFrame, events: pd.DataFrame
) -> dict[str, Any]:
    served = orders[orders["served"]]
    stock = int(events["stock"].min())
    damage = float(served["charger"].map(equipment.damage).astype(float).mean())
    score = stock + 1 - damage
    return {
        "lowest_stock": stock,
        "mean_damage": damage,
        "unserved": len(orders) - len(served),
        "energy_kwh": float(served["energy_kwh"].sum()),
        "peak_power_kw": float(events["power_kw"].max()),
        "regret": hindsight.objective - score
        if hindsight.objective is not None and hindsight.status == "optimal"
        else None,
        "waited": int((served["start_min"] != served["arrival_min"]).sum()),
        "fallbacks": int(served["fallback"].sum()),
        "slowest_decision_s": float(served["decision_seconds"].max()),
    }


def _draw(
    events: pd.DataFrame, data: ChargeSchemeInstance, _: pd.DataFrame, figure: Figure
) -> None:

    draw(events, data, figure)


# --------------------------------------------------------------------------------------------------
# A simulated day in a manager's sentences: which policy, what it saves, and how sure that is.


def findings(
    summary: pd.DataFrame,
    all_fast: Mapping[str, Any],
    hindsight: Result,
    notice: float,
    lookahead_min: float,
) -> list[str]:
    """`summary` has a row for each policy, and `all_fast` is such a row for the plain one."""
    rows: list[Any] = summary.to_dict("records")
    best = min(rows, key=_rank)
    name = best["policy"]
    opening = f"Of the {len(rows)} policies tried, {name} does best" if rows[1:] else ""
    sentences = [f"{opening or f'The policy {name} was tried'}: {_outcome(best)}."]
    if name != "all-fast":
        better = ", and does better" if _rank(all_fast) < _rank(best) else ""
        sentences.append(
            "The plain alternative, all-fast, puts every battery on the quickest charger"
            f"{better}: {_outcome(all_fast)}."
        )
    sentences.append(
        f"This is one simulated day, with {notice:.0%} of the orders announced up to "
        f"{lookahead_min:,g} minutes ahead. Other days will differ."
    )
    return [*sentences, *_against_hindsight(summary, hindsight)]


def _rank(row: Mapping[str, Any]) -> tuple[float, float]:
    """The fewest drivers turned away, and then the problem's own score."""
    return row["unserved"], row["mean_damage"] - row["lowest_stock"]


def _outcome(row: Mapping[str, Any]) -> str:
    unserved = counted(row["unserved"], "driver")
    served = f"it turns away {unserved}" if row["unserved"] else "it serves every driver"
    return (
        f"{served}, with a lowest stock of {row['lowest_stock']:,}, a mean battery damage of "
        f"{row['mean_damage']:.4f} and a peak of {row['peak_power_kw']:,.0f} kW"
    )


def _against_hindsight(summary: pd.DataFrame, hindsight: Result) -> list[str]:
    if hindsight.status != "optimal":
        why = (
            "no plan starts every charge on arrival"
            if hindsight.status == "infeasible"
            else "it was not proven"
        )
        return [f"There is no hindsight optimum to give a regret: {why}.", *hindsight.notes]
    sentences = [
        f"With hindsight, the lowest stock is {hindsight.terms['lowest_stock']:,.0f} and the mean "
        f"damage {hindsight.measures['mean_damage']:.4f}. A policy's regret is how far its score "
        "falls short of that."
    ]
    if (summary["waited"] + summary["unserved"]).any():
        sentences.append(
            "Hindsight lets no battery wait and no driver go, so read a regret beside those counts."
        )
    return sentences


# --------------------------------------------------------------------------------------------------
# Stock, power and each policy's mix of chargers through the day.


# The policies' colours, apart from the chargers'.
_LINES = ("#000000", "#cc79a7", "#56b4e9", "#8c6d31", "#7570b3", "#66a61e")


def draw(events: pd.DataFrame, data: ChargeSchemeInstance, figure: Figure) -> None:
    """Draw a simulation's `events` table on an empty figure."""
    days = dict(list(events.groupby("policy", sort=False)))
    figure.set_size_inches(9, 4.4 + 1.3 * len(days))
    stock, power, *mixes = figure.subplots(
        2 + len(days), sharex=True, height_ratios=[2, 2, *[1.2] * len(days)]
    )
    types = [name for name in events if str(name).startswith("on_")]
    colours = [SERIES[i % len(SERIES)] for i in range(len(types))]
    for i, ((name, day), mix) in enumerate(zip(days.items(), mixes, strict=True)):
        for axes, column in ((stock, "stock"), (power, "power_kw")):
            colour = _LINES[i % len(_LINES)]
            axes.step(day["minute"], day[column], where="post", color=colour, linewidth=1.1)
        layers = [day[each] for each in types]
        if events["waiting"].any():
            layers.append(day["waiting"])
        areas = mix.stackplot(
            day["minute"],
            layers,
            step="post",
            colors=[*colours, GREY],
            linewidth=0,
            rasterized=True,
        )
        mix.set(title=f"Chargers in use: {short(str(name))}", ylabel="batteries")
    legend(stock, list(stock.lines), [short(str(name)) for name in days])
    legend(mixes[0], areas, [*(short(str(name)[3:]) for name in types), "waiting"][: len(areas)])
    if (limit_kw := data.max_power_kw) is not None:
        line = power.axhline(limit_kw, color=GREY, linestyle="--")
        legend(power, [line], [f"limit: {limit_kw:,.0f} kW"])
    stock.set(title="Stock", ylabel="full batteries", ylim=(0, None))
    power.set(title="Power", ylabel="kW")
    arrival_axis(mixes[-1], data)
