"""The exact front of income against satisfaction, with drivers choosing.

Each solve gives the best income above a floor on satisfaction, which is a point of the front and
proves that there is no other between the floor and that point. The widest unexplored range of
satisfaction goes next, so a front that is cut short is still evenly covered.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

from evplan.core import Strict
from evplan.models.bilevel_allocation import BilevelAllocationInstance
from evplan.models.bilevel_allocation.formulation import build
from evplan.models.toolkit.drawing import BLUE
from evplan.report import Study
from evplan.studies.allocation import VariantSolver, label_trade_off

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Parameters(Strict):
    """It has none."""


def run(
    data: BilevelAllocationInstance, parameters: Parameters, time_limit: float, seed: int
) -> Study:
    """Find the front's points, until it is complete or time is up."""
    solver = VariantSolver(data, time_limit)
    market, step, m = solver.model.market, solver.step, build(data)
    points = [solver.bilevel_optimum(m)]
    highest = float(market.demand_kw @ market.satisfaction.max(axis=1))
    # Unexplored ranges: (low, high, whether the half just above it held no point).
    ranges = [(points[0]["satisfaction"] + step, highest + step, False)]

    while ranges:
        ranges.sort(key=lambda each: each[1] - each[0])
        low, high, was_empty = ranges[-1]
        floor = low if was_empty else (low + high) / 2
        status, found = solver.satisfying(m, floor)
        if status == "unfinished":
            break
        reached = max(found["satisfaction"], floor) if found else high
        points += [found] if found else []
        parts = [(low, floor, reached >= high), (reached + step, high, False)]
        ranges[-1:] = [part for part in parts if part[0] < part[1]]

    table = _undominated(points, step)
    first, last = table.iloc[0], table.iloc[-1]
    price = first["income"] - last["income"]
    findings = [
        f"Time ran out with {len(table)} points of the front proven. There may be more."
        if ranges
        else f"The front has {len(table)} points, and is proven complete.",
        f"Along it, satisfaction rises from {first['satisfaction']:,.0f} to "
        f"{last['satisfaction']:,.0f}, and income falls by {price:,.0f}.",
    ]
    title = "Income against drivers' satisfaction"
    return Study(name="front", title=title, findings=findings, table=table, _draw=_draw)


def _undominated(points: list[dict[str, Any]], step: float) -> pd.DataFrame:
    table = pd.DataFrame(points).sort_values(["income", "satisfaction"], ascending=False)
    better = (
        table["satisfaction"]
        > table["satisfaction"].cummax().shift(fill_value=-float("inf")) + step / 2
    )
    return table[better].reset_index(drop=True)


def _draw(table: pd.DataFrame, figure: Figure) -> None:
    figure.set_size_inches(9, 4.2)
    axes = figure.subplots()
    axes.step(table["satisfaction"], table["income"], "o-", where="pre", color=BLUE, linewidth=0.8)
    label_trade_off(axes)
