"""What the studies of bi-level allocation share: solving a variant of its model under AC limits."""

from __future__ import annotations

import time
from typing import TYPE_CHECKING, Any

import numpy as np
import pyomo.environ as pyo

from evplan.core import Floats, InputError
from evplan.models.bilevel_allocation.proof.cuts import grid_cuts, solved_sets
from evplan.models.bilevel_allocation.scorer import ArrayScorer
from evplan.solvers import Milp

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def solve_under_ac(m: Any, scorer: ArrayScorer, deadline: float) -> str:
    """`optimal`, with the answer left in the model; `infeasible`; or `unfinished`."""
    if m.component("ac_limits") is None:
        m.ac_limits = pyo.ConstraintList()
    while (left := deadline - time.perf_counter()) > 0:
        milp = Milp(m)
        outcome = milp.solve(seconds=left, gap=1e-8)
        if outcome.status == "infeasible":
            outcome = milp.solve(seconds=left, gap=1e-8, presolve=False)
        if outcome.status != "optimal" or outcome.solution is None:
            return "infeasible" if outcome.status == "infeasible" else "unfinished"
        milp.load(outcome.solution)
        if not (rows := list(grid_cuts(m, scorer.grid))):
            return "optimal"
        for row in rows:
            m.ac_limits.add(row)
    return "unfinished"


def bilevel_optimum(m: Any, scorer: ArrayScorer, deadline: float) -> dict[str, Any]:
    """The `outcome` that a study starts from, and cannot do without."""
    if (status := solve_under_ac(m, scorer, deadline)) != "optimal":
        advice = "" if status == "infeasible" else " Allow more time."
        raise InputError(
            f"The study needs the bi-level optimum, and the model is {status}.{advice}"
        )
    return outcome(m, scorer, drivers_choose=True)


def outcome(m: Any, scorer: ArrayScorer, *, drivers_choose: bool) -> dict[str, Any]:
    """The solved model's sets, with their income and satisfaction."""
    market, sets = scorer.market, solved_sets(m).astype(np.int64)
    flows_kw: Floats = np.zeros(market.allowed.shape)
    if drivers_choose:
        flows_kw = scorer.drivers.flows(sets)[0]
    else:
        for (zone, site), flow in m.drivers.flow_kw.items():
            flows_kw[market.zones[zone], market.sites[site]] = flow.value
    return {
        "income": sum(scorer.terms(sets, flows_kw).values()),
        "satisfaction": float((flows_kw * market.satisfaction).sum()),
        "sets": ", ".join(f"{site}: {n}" for site, n in scorer.plan(sets)["sets"].items()),
    }


def trade_off(axes: Axes) -> None:
    from evplan.report import thousands

    axes.set(xlabel="drivers' satisfaction", ylabel="yearly income")
    axes.margins(0.12)
    thousands(axes)
