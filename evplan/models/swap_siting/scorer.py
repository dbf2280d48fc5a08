"""The judge of swap-siting plans, straight from the definition, with nothing precomputed."""

from collections import Counter
from collections.abc import Sequence
from itertools import combinations
from types import SimpleNamespace

import numpy as np

from evplan.core import Plan, Score, Violation, excess
from evplan.models import Scorer
from evplan.models.swap_siting.instance import points_of
from evplan.models.swap_siting.model import SwapSitingModel
from evplan.models.toolkit.finance import appraised


class SwapSitingScorer(Scorer):
    """A plan's yearly profit, with the swaps that each station serves counted hour by hour."""

    model: SwapSitingModel

    def score(self, plan: Plan) -> Score:
        data, raster, income = self.data, self.model.raster, self.model.income
        points = points_of(plan)
        cells, names = raster.cells_at(points), [f"cell {col},{row}" for col, row in points]
        broken = [
            Violation("buildable", name, 1.0)
            for name, cell in zip(names, cells, strict=True)
            if cell < 0 or not raster.buildable[cell]
        ]
        broken += [
            Violation("one_station", at, n - 1.0) for at, n in Counter(names).items() if n > 1
        ]
        if wrong := abs(len(cells) - data.stations):
            broken.append(Violation("stations", "all cells", float(wrong)))
        if not len(cells) or (cells < 0).any():
            return Score(violations=broken)
        for a, b in combinations(range(len(cells)), 2) if raster.spacing else ():
            apart = float(np.hypot(*(raster.points[cells[a]] - raster.points[cells[b]])))
            if 0 < apart < raster.spacing:
                short = data.min_spacing_km - apart * data.cell_km
                broken.append(Violation("min_spacing_km", f"{names[a]} and {names[b]}", short))

        share, coverage = raster.shares_and_coverage(cells)
        if short := float(excess(data.min_coverage, coverage)):
            broken.append(Violation("min_coverage", "all cells", short))
        served = income.served(share)
        earned = income.per_weekly_swap * float(served.sum(axis=0) @ income.year_weights)
        terms = {
            "income": earned,
            "coverage_penalty": earned * float(raster.coverage_factor(coverage) - 1),
            "investment": -float(raster.investment[cells].sum()),
        }
        if data.running_cost:
            terms["operation"] = -data.running_cost * len(cells)
        wanted = float(share.sum() * income.demand.sum())
        measures = {
            "coverage": coverage,
            "demand_coverage": min(float(raster.traffic @ (raster.total_pull(cells) > 0)), 1.0),
            "share_of_fleet": float(share.sum()),
            "share_of_swaps_lost": max(1 - float(served.sum()) / wanted, 0.0) if wanted else 0.0,
        }
        cash = raster.coverage_factor(coverage) * income.per_weekly_swap * served.sum(axis=0)
        cash, profit = cash + terms.get("operation", 0), sum(terms.values())
        upfront = float(raster.upfront_cost[cells].sum())
        measures |= appraised(upfront, cash.tolist(), profit, data.discount_rate, len(cash))
        return Score(profit, terms, measures, broken)

    def quantities(self, plans: Sequence[Plan]) -> SimpleNamespace:
        raster = self.model.raster
        built = [cells[cells >= 0] for cells in map(raster.cells_at, map(points_of, plans))]
        return SimpleNamespace(
            coverage=np.array([np.mean(raster.total_pull(cells) > 0) for cells in built]),
            investment=np.array([raster.investment[cells].sum() for cells in built]),
        )

    def notes(self, plan: Plan | None, objective: float | None) -> list[str]:
        share = 0.0 if plan is None else self.score(plan).measures["share_of_fleet"]
        if share > 1 + 1e-9:
            return [
                f"The stations' shares sum to {share:.2f} of the fleet that regional_share gives "
                f"the region. That is {share:.0%}, so the income counts vehicles that are not "
                "there: neighbours do not compete in the paper's demand model. For planning, use "
                'demand_model = "market-share".'
            ]
        return []
