"""What the studies of bi-level allocation share: solving a variant of its model under AC limits."""

from __future__ import annotations

import time
from typing import TYPE_CHECKING, Any

import numpy as np
import pyomo.environ as pyo

from evplan.core import InputError, Plan
from evplan.models import row
from evplan.models.bilevel_allocation import (
    BilevelAllocationInstance,
    BilevelAllocationModel,
    BilevelAllocationScorer,
)
from evplan.models.bilevel_allocation.cuts import solved_sets
from evplan.models.bilevel_allocation.formulation import both_levels, build
from evplan.models.parts import SolverAlone
from evplan.solvers import Milp
from evplan.solvers.cuts import Cuts, EndlessCuts

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_RESOLUTION = 1e-5  # of the largest satisfaction possible; closer plans count as equal
_MOST_ROUNDS = 10_000  # each may exclude just one plan, so the time limit usually comes first


class VariantSolver:
    """Solves variants of one instance's Pyomo model, all within one time limit."""

    def __init__(self, data: BilevelAllocationInstance, time_limit: float) -> None:
        self._deadline = time.perf_counter() + time_limit
        self._cuts: dict[Any, Cuts] = {}
        self.model = BilevelAllocationModel(data)
        market = self.model.market
        most = float(market.demand_kw @ abs(market.satisfaction).max(axis=1))
        self.step = _RESOLUTION * most or 1.0
        """The least difference in satisfaction that counts."""

    def solve(self, m: Any) -> str:
        """Solve and cut until the AC power flow holds, and leave the answer in the model.

        Returns `optimal`, `infeasible` or `unfinished`.
        """
        if m not in self._cuts:  # they stay valid when a floor moves
            self._cuts[m] = Cuts(m, SolverAlone(self.model))
        try:
            for milp in self._cuts[m].rounds(Milp(m), _MOST_ROUNDS):
                if (left := self._deadline - time.perf_counter()) <= 0:
                    return "unfinished"
                outcome = milp.solve(seconds=left, gap=1e-8)
                if outcome.status == "infeasible":
                    outcome = milp.solve(seconds=left, gap=1e-8, presolve=False)
                if outcome.status != "optimal" or outcome.solution is None:
                    return "infeasible" if outcome.status == "infeasible" else "unfinished"
                milp.load(outcome.solution)
        except EndlessCuts:
            return "unfinished"
        return "optimal"

    def bilevel_optimum(self, m: Any) -> dict[str, Any]:
        """The `outcome` that a study starts from. Raises InputError if it is not found."""
        if (status := self.solve(m)) != "optimal":
            fault = f"The study needs the bi-level optimum, and the model is {status}."
            raise InputError(fault if status == "infeasible" else f"{fault} Allow more time.")
        return self.outcome(m, drivers_choose=True)

    def satisfying(self, m: Any, floor: float) -> tuple[str, dict[str, Any]]:
        """The status and `outcome` of the bi-level model `m`, with a floor on satisfaction."""
        m.del_component("floor")
        m.floor = pyo.Constraint(expr=row(m.drivers.satisfaction.expr >= floor))
        status = self.solve(m)
        return status, self.outcome(m, drivers_choose=True) if status == "optimal" else {}

    def most_satisfying(self, floor: float) -> tuple[str, dict[str, Any]]:
        """The same for the plan that drivers like best, of those with at least this income."""
        m = build(self.model.data)
        m.income.deactivate()
        m.floor = pyo.Constraint(expr=row(m.income.expr >= floor))
        m.liked = pyo.Objective(expr=m.drivers.satisfaction.expr, sense=pyo.maximize)
        status = self.solve(m)
        return status, self.outcome(m, drivers_choose=True) if status == "optimal" else {}

    def directed(self, kept: str, floor: float | None) -> tuple[str, dict[str, Any]]:
        """The same for a planner who also sets the flows.

        `kept` is "income" or "satisfaction". It has the floor, and the other is maximised.
        """
        m = both_levels(self.model.data)
        objective = m.income if kept == "income" else m.drivers.satisfaction
        objective.deactivate()
        if floor is not None:
            m.floor = pyo.Constraint(expr=row(objective.expr >= floor - 1e-9 * abs(floor)))
        status = self.solve(m)
        return status, self.outcome(m, drivers_choose=False) if status == "optimal" else {}

    def outcome(self, m: Any, *, drivers_choose: bool) -> dict[str, Any]:
        """The solved model's sets, with their income and satisfaction."""
        model, market, sets = self.model, self.model.market, solved_sets(m).astype(np.int64)
        if drivers_choose:
            flows_kw = model.drivers.flows(sets)[0]
        else:
            flows_kw = np.zeros(market.allowed.shape)
            for (zone, site), flow in m.drivers.flow_kw.items():
                flows_kw[market.zones[zone], market.sites[site]] = flow.value
        return {
            "income": sum(BilevelAllocationScorer(model).terms(sets, flows_kw).values()),
            "satisfaction": float((flows_kw * market.satisfaction).sum()),
            "sets": sets_as_text(model.plan_of(sets)),
        }


def sets_as_text(plan: Plan) -> str:
    """Such as `3: 2, 7: 1`."""
    return ", ".join(f"{site}: {n}" for site, n in plan["sets"].items())


def label_trade_off(axes: Axes) -> None:
    """Label a plot of income against satisfaction."""
    from evplan.report import thousands  # loads matplotlib

    axes.set(xlabel="drivers' satisfaction", ylabel="yearly income")
    axes.margins(0.12)
    thousands(axes)
