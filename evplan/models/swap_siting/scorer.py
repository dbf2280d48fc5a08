"""The judge of swap-siting plans, straight from the definition, with nothing precomputed."""

from collections import Counter
from itertools import combinations

import numpy as np

from evplan.core import Floats, Ints, Plan, Score, Violation, excess, field_of_plan, validated
from evplan.models import Scorer
from evplan.models.swap_siting.arrays.income import Income
from evplan.models.swap_siting.arrays.raster import Raster
from evplan.models.swap_siting.instance import RasterPlan
from evplan.models.swap_siting.model import SwapSitingModel


def read_cells(raster: Raster, plan: Plan) -> tuple[Ints, list[str]]:
    """Each station's row in the cells table, or -1 outside the region; and its name."""
    cells, names = [], []
    for point in validated(RasterPlan, plan, field_of_plan).stations:
        at = (point.col, point.row) - raster.origin
        cells.append(raster.cell_at[tuple(at)] if ((at >= 0) & (at < raster.shape)).all() else -1)
        names.append(f"cell {point.col},{point.row}")
    return np.array(cells, dtype=np.int64), names


def plan_of(raster: Raster, cells: Ints) -> Plan:
    points = sorted((raster.points[cells] + raster.origin).tolist())
    return {"stations": [{"col": col, "row": row} for col, row in points]}


def shares(raster: Raster, cells: Ints) -> tuple[Floats, float]:
    """Each station's share of the regional fleet, and the coverage (equations 17 to 25)."""
    data, total = raster.data, sum(raster.pull_from(cell) for cell in cells.tolist())
    pulls = (raster.pull_from(cell) for cell in cells.tolist())  # again, to keep memory flat
    if data.demand_model == "paper":
        found = [
            raster.scope(np.sum(1.0 * (p > 0))) * (raster.traffic @ p) / np.mean(total)
            for p in pulls
        ]
    else:
        rivals = np.maximum(total + (data.outside_option or 0), 1e-300)
        found = [raster.traffic @ (pull / rivals) for pull in pulls]
    return np.array(found), float(np.mean(np.asarray(total) > 0))


def score(raster: Raster, income: Income, plan: Plan) -> Score:
    data, (cells, names) = raster.data, read_cells(raster, plan)
    violations = [
        Violation("buildable", name, 1.0)
        for name, cell in zip(names, cells, strict=True)
        if cell < 0 or not raster.buildable[cell]
    ]
    violations += [
        Violation("one_station", name, n - 1.0) for name, n in Counter(names).items() if n > 1
    ]
    if len(cells) != data.stations:
        violations.append(
            Violation("stations", "all cells", float(abs(len(cells) - data.stations)))
        )
    if not len(cells) or (cells < 0).any():
        return Score(violations=violations)
    for a, b in combinations(range(len(cells)), 2) if raster.spacing else ():
        apart = float(np.hypot(*(raster.points[cells[a]] - raster.points[cells[b]])))
        if 0 < apart < raster.spacing:
            short = data.min_spacing_km - apart * data.cell_km
            violations.append(Violation("min_spacing_km", f"{names[a]} and {names[b]}", short))

    share, coverage = shares(raster, cells)
    if short := float(excess(data.min_coverage, coverage)):
        violations.append(Violation("min_coverage", "all cells", short))
    served = income.served(share)
    earned = income.per_weekly_swap * float(served.sum(axis=0) @ income.year_weights)
    terms = {
        "income": earned,
        "coverage_penalty": earned * float(raster.coverage_factor(np.array(coverage)) - 1),
        "investment": -float(raster.investment[cells].sum()),
    }
    wanted = float(share.sum() * income.demand.sum())
    measures = {
        "coverage": coverage,
        "share_of_fleet": float(share.sum()),
        "share_of_swaps_lost": max(1 - float(served.sum()) / wanted, 0.0) if wanted else 0.0,
    }
    return Score(sum(terms.values()), terms, measures, violations)


class SwapSitingScorer(Scorer):
    model: SwapSitingModel

    def score(self, plan: Plan) -> Score:
        return score(self.model.raster, self.model.income, plan)

    def notes(self, plan: Plan | None, objective: float | None) -> list[str]:
        share = 0.0 if plan is None else self.score(plan).measures["share_of_fleet"]
        return [
            f"The stations' shares sum to {share:.2f} of the fleet: neighbours do not compete in "
            'the paper\'s demand model. For planning, use demand_model = "market-share".'
        ] * (share > 1 + 1e-9)
