"""The comparison of Liu et al. (2019), section VI.C: chance constraints against scenarios.

The scenario method plans for a few typical days, promises their expected cost, and takes its
hand-outs from them. Those need not be the instance's, so its schedule is not a plan.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field
from scipy.cluster.vq import kmeans, vq

from evplan.api import Result
from evplan.api.tasks import solved
from evplan.core import Count, Floats, InputError, Ints, Strict
from evplan.models import derived
from evplan.models.day_ahead import DayAheadInstance, add_separable_cost
from evplan.models.day_ahead.arrays import Day
from evplan.models.day_ahead.formulation import station
from evplan.models.day_ahead.scorer import risk
from evplan.models.day_ahead.supply import Supply, demand, unmet_swaps
from evplan.models.toolkit.drawing import BLUE, ORANGE
from evplan.report import Study
from evplan.solvers import Milp

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Parameters(Strict):
    scenarios: Annotated[Count, Field(ge=1, le=100)] = 10
    """Typical days. Assumed: the paper gives no number."""
    samples: Annotated[Count, Field(ge=100, le=20_000)] = 1000
    """Random days that k-means reduces to them. Assumed."""
    handouts: Literal["busiest", "mean", "instance"] = "busiest"
    """A period's hand-outs: the scenarios' most swaps, their mean, or the instance's. Assumed."""


def typical_days(day: Day, parameters: Parameters, seed: int) -> tuple[Floats, Floats, Floats]:
    """Each scenario's probability, and its PV and swaps by period."""
    rng = np.random.default_rng(seed)
    quantities = [*day.pv, *demand(day.data)]
    draws = [rng.choice(q.values, parameters.samples, p=q.probabilities) for q in quantities]
    days = np.column_stack(draws)
    spread = np.where(days.std(axis=0) > 1e-9, days.std(axis=0), 1)  # kW must not outweigh swaps
    centres = kmeans(days / spread, parameters.scenarios, iter=3, seed=rng)[0]
    weights = np.bincount(vq(days / spread, centres)[0], minlength=len(centres)) / len(days)
    pv, swaps = np.split(centres * spread, 2, axis=1)
    return weights, pv, swaps


def by_chance_constraints(result: Result) -> dict[str, Any]:
    """The assessment of a solve's plan, as a row of the study's table."""
    if result.plan is None or result.objective is None:
        said = ["There is no plan to compare with.", str(result), *result.notes]
        raise InputError(" ".join(said))
    day = derived(Day, result.instance)
    return _judged("chance constraints", day, day.supply, day.starts(result.plan), result.objective)


def by_scenarios(
    day: Day, parameters: Parameters, seconds: float, seed: int
) -> tuple[dict[str, Any] | None, list[str]]:
    """The same row for the scenario method, if it gives a schedule, and any warnings."""
    data = day.data
    weights, pv, swaps = typical_days(day, parameters, seed)
    rules = {"busiest": swaps.max(axis=0), "mean": weights @ swaps, "instance": day.supply.handouts}
    supply = Supply(data, np.rint(rules[parameters.handouts]).astype(int), day.meter)
    least = -day.most_export[:, None] * day.step
    shorts = (np.maximum(day.loads() * day.step - each[:, None], least) for each in pv)
    costs: Any = sum(
        weight * short * np.where(short > 0, day.rate[:, None], day.feed_rate[:, None])
        for weight, short in zip(weights, shorts, strict=True)
    )
    model = station(_with_certain_swaps(day, supply.handouts))
    add_separable_cost(model, day, costs, exact=True)
    milp = Milp(model)
    outcome = milp.solve(seconds=seconds, gap=1e-6)
    if outcome.solution is None:
        reason = supply.infeasibility_reason() or "Allow more time."
        return None, [f"The scenarios gave no schedule. {reason}"]
    chosen = milp.read(outcome.solution, ["starts"])["starts"]
    starts = np.array([chosen.get(period, 0) for period in day.periods], dtype=int)
    on_charge = supply.on_charge(starts)
    expected = costs[np.arange(len(starts)), on_charge].sum() + day.meter.demand_cost(on_charge)
    row = _judged(f"{len(weights)} scenarios", day, supply, starts, float(expected))
    unproven = "The scenario model was not solved to a proof in the time given."
    return row, [] if outcome.status == "optimal" else [unproven]


def run(data: DayAheadInstance, parameters: Parameters, time_limit: float, seed: int) -> Study:
    ours = by_chance_constraints(solved(data, "exact", time_limit=time_limit / 2, seed=seed))
    theirs, warnings = by_scenarios(derived(Day, data), parameters, time_limit / 2, seed)
    rows = [ours, theirs] if theirs else [ours]
    findings = [
        f"With {row['method']}, the promised cost is passed with a chance of "
        f"{row['chance_cost_exceeded']:.1%}, and {row['expected_unmet_swaps']:,.2f} swaps are "
        "expected to go unmet."
        for row in rows
    ] + warnings
    if not (data.unmet_penalty or data.underestimate_penalty):
        findings.append(
            "Set unmet_penalty and underestimate_penalty to put a price on these risks."
        )
    return Study(
        name="scenarios",
        title="Chance constraints against k-means scenarios",
        findings=findings,
        table=pd.DataFrame(rows),
        _draw=_draw,
    )


def _with_certain_swaps(day: Day, swaps: Ints) -> DayAheadInstance:
    """The instance, on the same lattice, with hand-outs of exactly these swaps."""
    certain = {"demand_distribution": "normal", "demand_error": 0.0}
    lattice = {"pv_step_kw": day.step, "price_step": day.price_step}
    periods = day.data.periods.assign(swaps=swaps.astype(float))
    return day.data.model_copy(update={"periods": periods, **certain, **lattice})


def _judged(method: str, day: Day, supply: Supply, starts: Ints, promised: float) -> dict[str, Any]:
    on_charge, unmet = supply.on_charge(starts), unmet_swaps(day.data, supply.handouts).sum()
    cost, charge = day.cost(day.load(on_charge)), float(day.meter.demand_cost(on_charge))
    risks = risk(day.data, cost, promised - charge, float(unmet))
    return {
        "method": method,
        "handed_out": int(supply.handouts.sum()),
        "promised_cost": promised,
        "expected_cost": cost.mean() + charge,
        "cost_at_beta": cost.quantile(day.data.beta) + charge,
        **risks,
        "total": promised + risks["unmet_swaps_penalty"] + risks["underestimate_penalty"],
    }


def _draw(table: pd.DataFrame, figure: Figure) -> None:
    titles = {
        "promised_cost": "Promised cost",
        "cost_at_beta": "Cost at confidence beta",
        "expected_underestimate": "Expected underestimate",
        "expected_unmet_swaps": "Expected unmet swaps",
    }
    figure.set_size_inches(9, 3.2)
    for axes, column in zip(figure.subplots(2, 2, sharey=True).flat, titles, strict=True):
        bars = axes.barh(table["method"], table[column], color=[BLUE, ORANGE])
        axes.bar_label(bars, fmt="{:,.2f}", padding=3)
        axes.set(title=titles[column], ylim=(1.6, -0.6))
        axes.margins(x=0.2)
        axes.locator_params(axis="x", nbins=5)
