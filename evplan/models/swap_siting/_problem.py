"""Swap siting behind the Problem protocol."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import pandas as pd

from evplan.instances._schema import Instance
from evplan.instances._validation import validated
from evplan.models._encoding import Encoding
from evplan.models._plan import Plan, PlanValues, field_of_plan
from evplan.models._problem import Lever, Problem, Sense
from evplan.models._rules import PlanSpace, Rules
from evplan.models._score import Score, excess
from evplan.models.swap_siting import _bounds, _scorer
from evplan.models.swap_siting._generator import generate
from evplan.models.swap_siting._income import Income
from evplan.models.swap_siting._raster import Raster
from evplan.models.swap_siting._schema import RasterPlan, SwapSitingInstance

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class SwapSiting(Problem):
    schema: ClassVar[type[Instance]] = SwapSitingInstance
    question: str = "Where should swap stations stand, for a growing fleet?"
    sense: Sense = "max"
    objective_name: str = "yearly profit"
    formulation_module: ClassVar[str] = "evplan.models.swap_siting.formulation"
    plan_variables: tuple[str, ...] = ("open",)
    plan_tables: ClassVar[tuple[str, ...]] = ("stations", "years")
    search_modules: tuple[str, ...] = (
        "evplan.models.swap_siting._encoding",
        "scipy.signal",
    )
    size_a_second: ClassVar[int] = 200
    start_effort: int = 2
    demo: ClassVar[tuple[str, str]] = ("synthetic-7x7", "idea-mcs")

    data: SwapSitingInstance
    generate = staticmethod(generate)

    def __init__(self, data: SwapSitingInstance) -> None:
        self.data = data
        self._raster, self._income = Raster(data), Income(data)

    def score(self, plan: Plan) -> Score:
        return _scorer.score(self._raster, self._income, plan)

    def notes(self, plan: Plan | None, objective: float | None) -> list[str]:
        share = 0.0 if plan is None else self.score(plan).measures["share_of_fleet"]
        return [
            f"The stations' shares sum to {share:.2f} of the fleet: neighbours do not compete in "
            'the paper\'s demand model. For planning, use demand_model = "market-share".'
        ] * (share > 1 + 1e-9)

    def quick_bound(self) -> float | None:
        return None if self.obstacle() else _bounds.most_profit(self._raster, self._income)

    def bounds(self, best: float) -> Iterator[float]:
        from evplan.models.swap_siting._boxes import bounds  # which imports HiGHS

        return bounds(self._raster, self._income, best)

    def obstacle(self) -> str | None:
        most, data = _bounds.most_coverage(self._raster), self.data
        if excess(data.min_coverage, most):
            return (
                f"min_coverage: {data.stations} stations reach at most {most:.1%} of the cells, "
                f"and {data.min_coverage:.1%} is asked."
            )
        return None

    def model_size(self) -> int:
        raster = self._raster
        in_reach = raster.reached[raster.buildable].sum()
        too_close = raster.buildable.sum() * min(raster.spacing**2 * 1.6, raster.buildable.sum())
        return int(
            in_reach * (1 if self.data.demand_model == "paper" else 4)
            + too_close
            + 20 * len(raster.points)
        )

    def encoding(self, name: str | None = None, rules: Rules | None = None) -> Encoding:
        from evplan.models.swap_siting._encoding import StationPoints  # which imports numba

        return StationPoints(self._raster, self._income, rules)

    def to_plan(self, values: PlanValues) -> Plan:
        return {"stations": [{"col": col, "row": row} for col, row in sorted(values["open"])]}

    def to_values(self, plan: Plan) -> PlanValues:
        points = validated(RasterPlan, plan, field_of_plan).stations
        return {"open": dict(Counter((point.col, point.row) for point in points))}

    def plan_space(self) -> PlanSpace:
        cells = list(map(tuple, (self._raster.points + self._raster.origin).tolist()))
        return PlanSpace({"open": cells}, self._raster.buildable * 1.0, {"cells": cells})

    def levers(self) -> list[Lever]:
        return [
            Lever("min_coverage", "min_coverage", "min_coverage", direction=-1),
            Lever(
                "min_spacing_km",
                "min_spacing_km",
                "min_spacing_km",
                direction=-1,
                proportional=False,
            ),
        ]

    def tables(self, plan: Plan) -> dict[str, pd.DataFrame]:
        raster, income = self._raster, self._income
        cells = _scorer.read_cells(raster, plan)[0]
        share, coverage = _scorer.shares(raster, cells)
        factor, served = float(raster.coverage_factor(np.array(coverage))), income.served(share)
        stations = self.data.cells.iloc[cells][["col", "row", "land_price"]].reset_index(drop=True)
        stations.insert(0, "station", np.arange(1, len(cells) + 1))
        stations = stations.assign(
            share_of_fleet=share,
            peak_swaps_per_hour=share * income.demand.max(),
            lane_limit=income.lane_limit,
            income=factor * income(share),
            investment=raster.investment[cells],
        )
        earned, investment = (
            factor * income.per_weekly_swap * served.sum(axis=0),
            raster.investment[cells].sum(),
        )
        years = income.fleet[["year", "vehicles"]].assign(
            swaps_wanted_per_week=share.sum() * income.demand.sum(axis=1),
            swaps_done_per_week=served.sum(axis=0),
            income=earned,
            investment=investment,
            profit=earned - investment,
        )
        return {"stations": stations, "years": years}

    def summary(self, score: Score) -> str:
        n = score.measures
        return (
            f"The {self.data.stations} stations reach {n['coverage']:.1%} of the region, and lose "
            f"{n['share_of_swaps_lost']:.1%} of their swaps to full lanes."
        )

    def draw(self, plan: Plan, figure: Figure) -> None:
        from evplan.models.swap_siting._figure import draw

        draw(self._raster, self.tables(plan), figure)
