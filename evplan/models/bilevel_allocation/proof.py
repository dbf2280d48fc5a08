"""Cheap bounds for bilevel-allocation, and the diagnosis of an impossible instance.

In the high-point relaxation, the investor chooses for the drivers. That can only raise the income,
so it gives a bound. Its plans are good too, as investor and drivers both like short trips.

- Feeders do not affect each other. For a feeder with few sites, evplan lists every layout of sets
  that passes the AC power flow, and a linear program mixes only those. A larger feeder keeps
  LinDistFlow, with tangents.
- Each zone keeps its 12 most profitable trips. One more trip stands for all the others. It needs no
  site and earns the best of their margins, so the bound still holds.
- Branch and bound makes the sets whole, and the scorer judges each plan with the drivers' true
  choice.

Each bound is computed from the linear program's shadow prices, and holds even if those are inexact.
The tree stops after 100 nodes if the solver is to follow, and otherwise after 20,000. It cannot
close the part of the gap that is due to the drivers' own choice, to the trips that it merged, or to
the hours that it left out: it tests layouts in at most four.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from evplan.core import SolverError, excess
from evplan.models import Proof, RelaxableLimit, Tree
from evplan.models.bilevel_allocation.high_point import HighPointTree
from evplan.models.bilevel_allocation.model import BilevelAllocationModel


class BilevelAllocationProof(Proof):
    """Bounds that leave out the drivers' choice, and the limits that a diagnosis may loosen."""

    start_effort = 2
    model: BilevelAllocationModel

    def _least_cost(self) -> float:
        """A lower bound on the yearly cost: enough sets, each at its site's lowest average."""
        market = self.model.market
        counts = np.arange(1, market.max_sets.max() + 1)[:, None]
        average = np.where(counts <= market.max_sets, market.cost_table()[1:] / counts, np.inf)
        each = np.sort(average.min(axis=0, initial=np.inf).repeat(market.max_sets))
        return float(each[: market.least_sets].sum())

    def quick_bound(self) -> float | None:
        if self.infeasibility_reason():
            return None
        return self.model.market.most_takings() - self._least_cost()

    def infeasibility_reason(self) -> str | None:
        market, budget = self.model.market, self.model.market.budget
        if market.least_sets > market.max_sets.sum():
            fit = market.max_sets.sum()
            return f"max_sets: the demand needs {market.least_sets} sets, and {fit} fit."
        reach_kw = market.allowed @ market.max_sets * self.data.set_kw
        if short := np.flatnonzero(excess(market.demand_kw, reach_kw)).tolist():
            i = short[0]
            return (
                f"distances: zone {list(market.zones)[i]} needs {market.demand_kw[i]:,.1f} kW, and "
                f"the sites that it may use can give {reach_kw[i]:,.1f}."
            )
        if excess(least := self._least_cost(), budget):
            return f"annual_budget: at least {least:,.0f} is needed, {budget:,.0f} given."
        return None

    def bounds(self, best: float) -> Iterator[float]:
        tree = self.tree(0, run_to_end=False)
        while tree and not tree.is_done:
            tree.grow(best)
            yield tree.bound

    def tree(self, seed: int, *, run_to_end: bool) -> Tree | None:
        try:
            return HighPointTree(self.model, run_to_end=run_to_end)
        except SolverError:  # HiGHS refuses huge coefficients, and this tree is only a help
            return None

    def relaxable_limits(self) -> list[RelaxableLimit]:
        cure = "Raise its max_kw in the {} table."
        rated = "Raise its max_kva, and any max_kw, in the {} table."
        of_branches = (rated if "max_kva" in self.data.branches else cure).format("branches")
        return [
            RelaxableLimit("annual_budget", "annual_budget", "annual_budget"),
            RelaxableLimit("min_voltage", "min_voltage", "min_pu", -1, proportional=False),
            RelaxableLimit("bus_capacity", "bus_capacity", cure=cure.format("buses")),
            RelaxableLimit("branch_capacity", "branch_capacity", cure=of_branches),
        ]

    def cuts(self, m: Any) -> list[Any]:
        """The formulation's cuts, and then one that needs the built-in drivers' problem."""
        from evplan.models.bilevel_allocation.cuts import income_cuts  # loads pyomo.environ

        return [*super().cuts(m)] or [*income_cuts(m, self.model.market)]
