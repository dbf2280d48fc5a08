"""The comparisons of Liu et al. (2018), section V.C: one planner who also directs the drivers."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from evplan.core import Number, Strict
from evplan.models.bilevel_allocation import BilevelAllocationInstance
from evplan.models.bilevel_allocation.formulation import build
from evplan.models.toolkit.drawing import BLUE, GREEN, ORANGE, legend
from evplan.report import Study
from evplan.studies.allocation import VariantSolver, label_trade_off

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Parameters(Strict):
    satisfaction_floor: Number | None = None
    """The least satisfaction when income is maximised. By default the bi-level optimum's."""
    income_floor: Number | None = None
    """The least income when satisfaction is maximised. By default the bi-level optimum's."""


def run(
    data: BilevelAllocationInstance, parameters: Parameters, time_limit: float, seed: int
) -> Study:
    """Maximise each level's objective in turn, with a floor on the other's."""
    solver = VariantSolver(data, time_limit)
    best = solver.bilevel_optimum(build(data))
    rows = [{"model": "bi-level", "status": "optimal", "floor": None, **best}]

    for goal, kept in (("income", "satisfaction"), ("satisfaction", "income")):
        floor = getattr(parameters, f"{kept}_floor")
        floor = best[kept] if floor is None else floor
        status, found = solver.directed(kept, floor)
        rows.append({"model": f"best {goal}", "status": status, "floor": floor, **found})

    findings = [
        f"Directing the drivers for the {each['model']} gives an income of {each['income']:,.0f} "
        f"and a satisfaction of {each['satisfaction']:,.0f}."
        for each in rows[1:]
        if "income" in each
    ]
    return Study(
        name="single-level",
        title="Bi-level allocation against a planner who directs the drivers",
        findings=[
            f"With drivers choosing, the best income is {best['income']:,.0f}, at a satisfaction "
            f"of {best['satisfaction']:,.0f}.",
            *findings,
            "The single-level answers are not plans: free drivers would not keep to their flows.",
        ],
        table=pd.DataFrame(rows),
        _draw=_draw,
    )


def _draw(table: pd.DataFrame, figure: Figure) -> None:
    figure.set_size_inches(9, 3.8)
    axes = figure.subplots()
    styles = zip(table.itertuples(), (BLUE, ORANGE, GREEN), "osD", (160, 60, 30), strict=True)
    marks = [
        axes.scatter([each.satisfaction], [each.income], color=colour, marker=marker, s=size)  # type: ignore[arg-type]
        for each, colour, marker, size in styles
    ]
    # Answers that differ only by the solver's tolerance must look the same.
    first = table.loc[table["income"].notna(), ["satisfaction", "income"]].to_numpy(float)[:1]
    axes.update_datalim([*(0.99 * first), *(1.01 * first)])
    axes.autoscale_view()
    legend(axes, marks, list(table["model"]))
    label_trade_off(axes)
