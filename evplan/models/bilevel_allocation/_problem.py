"""Bi-level allocation behind the Problem protocol."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from evplan.instances._schema import Instance
from evplan.models._encoding import Encoding
from evplan.models._lagrangian import Siting
from evplan.models._plan import Plan, PlanValues
from evplan.models._problem import Formulation, Lever, Problem, Sense
from evplan.models._rules import PlanSpace, Rules
from evplan.models._score import Score, excess
from evplan.models.bilevel_allocation._generator import generate
from evplan.models.bilevel_allocation._schema import BilevelAllocationInstance

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class BilevelAllocation(Problem):
    schema: ClassVar[type[Instance]] = BilevelAllocationInstance
    question: str = "Where to build, if drivers choose and the grid must hold?"
    sense: Sense = "max"
    objective_name: str = "yearly income"
    formulation_module: ClassVar[str] = "evplan.models.bilevel_allocation.formulation"
    plan_variables: tuple[str, ...] = ("sets",)
    plan_tables: ClassVar[tuple[str, ...]] = ("sites", "flows", "limits")
    forms: tuple[str, ...] = ("strong-duality", "complementarity")
    search_modules: tuple[str, ...] = ("evplan.models.bilevel_allocation._encoding",)
    start_effort: int = 2
    demo: ClassVar[tuple[str, str]] = ("ieee-33-bus", "idde")

    data: BilevelAllocationInstance
    generate = staticmethod(generate)

    def __init__(self, data: BilevelAllocationInstance) -> None:
        from evplan.models.bilevel_allocation._scorer import Scorer  # which imports HiGHS

        self.data = data
        self._scorer = Scorer(data)

    def score(self, plan: Plan) -> Score:
        return self._scorer.score(plan)

    def notes(self, plan: Plan | None, objective: float | None) -> list[str]:
        if self._scorer.grid.only_draws:
            return []
        return [
            "Some bus has a negative load, so tangents to the AC power flow may not be valid. None "
            "are used: plans that break the grid are cut off one at a time, which is slower."
        ]

    def _least_cost(self) -> float:
        """Of enough sets, each at its site's lowest average cost."""
        market = self._scorer.market
        counts = np.arange(1, market.max_sets.max() + 1)[:, None]
        average = np.where(counts <= market.max_sets, market.cost_table()[1:] / counts, np.inf)
        each = np.sort(average.min(axis=0, initial=np.inf).repeat(market.max_sets))
        return float(each[: market.least_sets].sum())

    def quick_bound(self) -> float | None:
        market = self._scorer.market
        if self.obstacle():
            return None
        return market.most_takings() - self._least_cost()

    def bounds(self, best: float) -> Iterator[float]:
        """As if the investor chose for the drivers, and each station had the grid to itself."""
        market, grid = self._scorer.market, self._scorer.grid
        most = np.minimum(market.max_sets, grid.most_sets())
        sets, site = np.nonzero(np.arange(1, market.max_sets.max() + 1)[:, None] <= most)
        siting = Siting(
            cost=np.where(market.allowed.T, -market.margin.T * market.demand_kw, np.inf)[None],
            load=np.tile(np.maximum(market.demand_kw, 1e-12), (1, len(most), 1)),
            kind=0 * site,
            site=site,
            capacity=(sets + 1.0) * self.data.set_kw,
            fixed_cost=market.cost_table()[sets + 1, site],
        )
        return (-cost for cost in siting.bounds(-best))

    def obstacle(self) -> str | None:
        market, budget = self._scorer.market, self._scorer.budget
        if market.least_sets > market.max_sets.sum():
            fit = market.max_sets.sum()
            return f"max_sets: the demand needs {market.least_sets} sets, and {fit} fit."
        reach_kw = market.allowed @ market.max_sets * self.data.set_kw
        for i in np.flatnonzero(excess(market.demand_kw, reach_kw)):
            return (
                f"distances: zone {list(market.zones)[i]} needs {market.demand_kw[i]:,.1f} kW, and "
                f"the sites that it may use can give {reach_kw[i]:,.1f}."
            )
        if excess(self._least_cost(), budget):
            return (
                f"annual_budget: at least {self._least_cost():,.0f} is needed, {budget:,.0f} given."
            )
        return None

    def model_size(self) -> int:
        market = self._scorer.market
        return int(4 * market.allowed.sum() + 2 * market.max_sets.sum())

    def encoding(self, name: str | None = None, rules: Rules | None = None) -> Encoding:
        from evplan.models.bilevel_allocation._encoding import SetGenes

        return SetGenes(self._scorer, rules)

    def to_plan(self, values: PlanValues) -> Plan:
        return {"sets": {site: int(count) for site, count in values["sets"].items()}}

    def to_values(self, plan: Plan) -> PlanValues:
        return {"sets": self._scorer.plan(self._scorer.sets(plan))["sets"]}

    def plan_space(self) -> PlanSpace:
        market = self._scorer.market
        sets = {"sites": list(market.sites), "zones": list(market.zones)}
        return PlanSpace({"sets": sets["sites"]}, market.max_sets * 1.0, sets)

    def levers(self) -> list[Lever]:
        return [
            Lever("annual_budget", "annual_budget", "annual_budget"),
            Lever("min_voltage", "min_voltage", "min_pu", direction=-1, proportional=False),
            Lever("bus_capacity", "bus_capacity", cure="Raise its max_kw in the buses table."),
            Lever(
                "branch_capacity", "branch_capacity", cure="Raise its max_kw in the branches table."
            ),
        ]

    def formulation(self) -> Formulation:
        """With one more cut, which asks the built-in scorer and so stays out of the formulation."""
        from evplan.models.bilevel_allocation import _cuts, formulation

        def cuts(m: Any, data: BilevelAllocationInstance) -> list[Any]:
            return formulation.cuts(m, data) or [*_cuts.income_cuts(m, self._scorer.market)]

        return Formulation(formulation.build, cuts, formulation.approximations)

    def tables(self, plan: Plan) -> dict[str, pd.DataFrame]:
        from evplan.models.bilevel_allocation._tables import plan_tables

        return plan_tables(self._scorer, self._scorer.sets(plan))

    def summary(self, score: Score) -> str:
        n = score.measures
        return (
            f"Install {n['sets']} sets of chargers at {n['stations']} sites. Drivers spend "
            f"{n['mean_trip_min']:.1f} minutes on average, and the lowest voltage is "
            f"{n['lowest_voltage_pu']:.4f} pu."
        )

    def draw(self, plan: Plan, figure: Figure) -> None:
        from evplan.models.bilevel_allocation._figure import draw

        draw(self._scorer, self._scorer.sets(plan), self.tables(plan), figure)
