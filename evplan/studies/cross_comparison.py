"""The cross-comparison of Wang et al. (2019): each scenario's plan, scored under the others."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field

from evplan.api.joining import each_under_the_others
from evplan.core import Floats, InputError, Strict, as_list
from evplan.models.swap_siting import SwapSitingInstance
from evplan.models.toolkit.drawing import SERIES, legend, short
from evplan.report import Study
from evplan.studies.fleet import SCENARIOS, scaled_like

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Parameters(Strict):
    fleets: Annotated[list[str], BeforeValidator(as_list), Field(min_length=2)] | None = None
    """Fleet tables to compare. By default the forecast's three, scaled to the instance's fleet."""


def weighted_profits(profit: Floats) -> tuple[Floats, Floats]:
    """Equations 43 (inverted) and 44, for `profit[plan, scenario]`: weights, and sums."""
    own = np.abs(profit.diagonal())
    weights = own[0] / own if own.all() else np.ones(len(own))
    return weights, profit @ weights


def _scenarios(data: SwapSitingInstance, parameters: Parameters) -> dict[str, Any]:
    if parameters.fleets:
        return {str(Path(f).with_suffix("")): f for f in parameters.fleets}
    return {name: scaled_like(data.fleet, name) for name in SCENARIOS}


def run(data: SwapSitingInstance, parameters: Parameters, time_limit: float, seed: int) -> Study:
    scenarios = _scenarios(data, parameters)
    fleets = pd.DataFrame([{"scenario": name, "fleet": each} for name, each in scenarios.items()])
    try:
        profit, are_optimal = each_under_the_others(data, fleets, time_limit, seed)
    except InputError as error:
        raise InputError(f"There is no plan to compare. {error}") from None
    weights, sums = weighted_profits(profit)
    table = pd.DataFrame(profit, columns=[f"profit_if_{name}" for name in scenarios])
    table.insert(0, "planned_for", list(scenarios))
    table = table.assign(
        weight=weights, weighted_sum=sums, status=np.where(are_optimal, "optimal", "feasible")
    )

    best = table["planned_for"][np.isclose(sums, sums.max(), 1e-9)]
    findings = [f"The best weighted sum is that of the plan for: {', '.join(best)}."]
    if (profit.max(axis=0) - profit.diagonal() > 1e-9 * np.abs(profit).max()).any():
        findings.append(
            "A plan lost in its own scenario, so the searches had not converged. Allow more time."
        )
    if not parameters.fleets:
        findings.append(
            "The fleets are the forecast's, scaled so that the normal one sums to the instance's."
        )
    title = "Each scenario's plan under the others"
    return Study(name="cross-comparison", title=title, findings=findings, table=table, _draw=_draw)


def _draw(table: pd.DataFrame, figure: "Figure") -> None:
    names = [short(name) for name in table["planned_for"]]
    profit = table.filter(like="profit_if_").to_numpy()
    figure.set_size_inches(9, 3.4)
    axes, at, width = figure.subplots(), np.arange(len(names)), 0.8 / len(names)
    bars = [
        axes.bar(at - 0.4 + (i + 0.5) * width, regret, width, color=SERIES[i % len(SERIES)])
        for i, regret in enumerate(profit.max(axis=0) - profit)
    ]
    for each in bars:
        axes.bar_label(each, fmt="{:,.0f}", size=8)
    legend(axes, bars, [f"planned for {name}" for name in names])
    axes.set(title="Yearly profit lost against the best of these plans", xlabel="what happens")
    axes.set_xticks(at, names)
    axes.set_ylim(0, max(axes.get_ylim()[1] * 1.05, 10))
