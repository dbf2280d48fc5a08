"""`evplan.simulate`: policies side by side on the same arrivals, against hindsight."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from evplan.api import Result, load, provenance, solve
from evplan.api.solving import checked_options
from evplan.core import Amount, InputError, Share, Strict, validated
from evplan.core.arguments import checking_types
from evplan.instances import Instance, Source
from evplan.models.charge_scheme import ChargeSchemeInstance
from evplan.operation.equipment import Equipment
from evplan.operation.findings import findings
from evplan.operation.policies import policy
from evplan.operation.state import Order, Policy
from evplan.operation.station import Simulator, is_announced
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
    data, seed = load(instance), checked_options(seed=seed).seed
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
    return Simulation(
        name="simulation",
        title="A day of rolling decisions",
        findings=findings(summary, plain, hindsight, given.notice, given.lookahead_min),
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
    equipment = Equipment(data)
    assert isinstance(data, ChargeSchemeInstance)
    table = data.orders[["order", "arrival_min", "soc", "soh"]].sort_values(
        "arrival_min", kind="stable"
    )
    orders = [Order(*row) for row in table.itertuples(index=False)]
    announced = {each.order for each in orders if is_announced(each.order, notice, seed)}
    return Simulator(equipment, data.batteries).run(orders, announced, lookahead_min, choose)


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
    from evplan.operation.figure import draw

    draw(events, data, figure)
