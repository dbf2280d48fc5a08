"""The exact front of income against satisfaction, with drivers choosing: `evplan.front`, in the
words of bilevel-allocation.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from evplan.core import InputError, Strict
from evplan.models.bilevel_allocation import BilevelAllocationInstance
from evplan.models.toolkit.drawing import BLUE
from evplan.report import Study
from evplan.studies.allocation import label_trade_off, sets_as_text
from evplan.studies.pareto import front

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Parameters(Strict):
    """It has none."""


def run(
    data: BilevelAllocationInstance, parameters: Parameters, time_limit: float, seed: int
) -> Study:
    """Find the front's points, until it is complete or time is up."""
    objectives = ["objective", "max:total_satisfaction"]
    found = front(data, objectives, "exact", time_limit=time_limit, seed=seed)
    table = pd.DataFrame(
        {
            "income": found.table["objective"],
            "satisfaction": found.table["total_satisfaction"],
            "sets": [sets_as_text(each.plan or {}) for each in found.results],
        }
    )
    table = table[found.table["proven"]].iloc[::-1].reset_index(drop=True)
    if table.empty:
        state = "infeasible." if found.status == "infeasible" else "unfinished. Allow more time."
        raise InputError(f"The study needs the bi-level optimum, and the model is {state}")
    first, last = table.iloc[0], table.iloc[-1]
    price = first["income"] - last["income"]
    findings = [
        f"Time ran out with {len(table)} points of the front proven. There may be more."
        if not found.complete
        else f"The front has {len(table)} points, and is proven complete.",
        f"Along it, satisfaction rises from {first['satisfaction']:,.0f} to "
        f"{last['satisfaction']:,.0f}, and income falls by {price:,.0f}.",
    ]
    title = "Income against drivers' satisfaction"
    return Study(name="front", title=title, findings=findings, table=table, _draw=_draw)


def _draw(table: pd.DataFrame, figure: Figure) -> None:
    figure.set_size_inches(9, 4.2)
    axes = figure.subplots()
    axes.step(table["satisfaction"], table["income"], "o-", where="pre", color=BLUE, linewidth=0.8)
    label_trade_off(axes)
