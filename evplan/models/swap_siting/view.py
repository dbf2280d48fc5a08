"""Stations over traffic and land prices, demand against lanes, and profit by year."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from evplan.core import Plan, Score
from evplan.core.phrases import counted, in_unit, money
from evplan.models import View
from evplan.models.swap_siting.instance import points_of
from evplan.models.swap_siting.model import SwapSitingModel
from evplan.models.toolkit.drawing import BLUE, GREY, RED, legend, phase_colours, short

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_LABELS = 30


class SwapSitingView(View):
    """Tables of the stations and of the years, and a figure with two maps and two charts."""

    question = "Where should swap stations stand, for a growing fleet?"
    objective_name = "yearly profit"
    objective_meaning = "It is income less investment, both spread evenly over the years."
    objective_is_money = True
    money_names = ("land_price", "income", "investment", "profit")
    table_names = ("stations", "years")
    model: SwapSitingModel

    def tables(self, plan: Plan) -> dict[str, pd.DataFrame]:
        raster, income = self.model.raster, self.model.income
        cells = raster.cells_at(points_of(plan))
        share, coverage = raster.shares_and_coverage(cells)
        factor, served = float(raster.coverage_factor(coverage)), income.served(share)
        stations = self.data.cells.iloc[cells][["col", "row", "land_price"]].reset_index(drop=True)
        stations.insert(0, "station", np.arange(1, len(cells) + 1))
        stations = stations.assign(
            share_of_fleet=share,
            peak_swaps_per_hour=share * income.demand.max(),
            lane_limit=income.lane_limit,
            income=factor * income(share),
            investment=raster.investment[cells],
        )
        earned = factor * income.per_weekly_swap * served.sum(axis=0)
        investment = raster.investment[cells].sum()
        years = income.fleet[["year", "vehicles"]].assign(
            swaps_wanted_per_week=share.sum() * income.demand.sum(axis=1),
            swaps_done_per_week=served.sum(axis=0),
            income=earned,
            investment=investment,
            profit=earned - investment,
        )
        return {"stations": stations, "years": years}

    def summary(self, plan: Plan, score: Score) -> str:
        n = score.measures
        return (
            f"Build {counted(len(points_of(plan)), 'swap station')}, for "
            f"{money(-score.terms['investment'], self.data.currency)} a year. "
            f"That reaches {n['coverage']:.1%} of the region, and {n['share_of_swaps_lost']:.1%} "
            "of the swaps are lost to full lanes."
        )

    def draw(self, plan: Plan, figure: Figure) -> None:
        from matplotlib.ticker import MaxNLocator

        (stations, years), (cols, rows) = self.tables(plan).values(), self.model.raster.shape
        map_height = 1.7 + 3.9 * float(np.clip(rows / cols, 0.3, 1.3))
        figure.set_size_inches(9, map_height + 2.8)
        top, bottom = figure.subfigures(2, height_ratios=[map_height, 2.8], squeeze=False).flat
        traffic, land = top.subplots(1, 2, sharey=True)
        self._map(traffic, stations, "traffic", "Blues")
        self._map(land, stations, "land_price", "Greens")
        traffic.set(title="Stations and their reach, over traffic", ylabel="row")
        land.set_title(in_unit("Over land prices", self.data.currency))

        lanes, profit = bottom.subplots(1, 2)
        peak, limit = stations["peak_swaps_per_hour"], stations["lane_limit"][0]
        lanes.bar(stations["station"], peak, color=[RED if p > limit else BLUE for p in peak])
        lanes.axhline(limit, color="black", linestyle="--")
        lanes.set(xlabel="station", ylabel="swaps an hour")
        lanes.set_title("Peak demand against the lane limit")
        profits = years["profit"]
        profit.bar(years["year"], profits, color=[RED if p < 0 else BLUE for p in profits])
        profit.axhline(0, color=GREY, linewidth=0.8)
        profit.set(title="Profit by year", xlabel="year", ylabel=self.data.currency or "")
        for axes, ticks in ((lanes, 12), (profit, 5)):
            axes.xaxis.set_major_locator(MaxNLocator(ticks, integer=True, min_n_ticks=1))

    def draw_phases(self, plans: Mapping[str, Plan], figure: Figure) -> bool:
        cols, rows = self.model.raster.shape
        figure.set_size_inches(9, 1.6 + 5.6 * float(np.clip(rows / cols, 0.3, 1.1)))
        axes, standing, marks = figure.subplots(), set[tuple[int, int]](), []
        self._raster(axes, "traffic", "Greys", opacity=0.5)
        for plan, colour in zip(plans.values(), phase_colours(len(plans)), strict=True):
            new = sorted(set(points_of(plan)) - standing)
            standing.update(new)
            marks.append(self._stations(axes, np.reshape(new, (-1, 2)), colour, 70))
        counts = (len(each.get_offsets()) for each in marks)
        legend(
            axes, marks, [f"{short(name)}: {n} new" for name, n in zip(plans, counts, strict=True)]
        )
        axes.set(title="What is built when, over traffic", ylabel="row")
        return True

    def _map(self, axes: Axes, stations: pd.DataFrame, column: str, colours: str) -> None:
        self._raster(axes, column, colours)
        self._stations(axes, stations[["col", "row"]].to_numpy(), RED, 28)
        if len(stations) <= _MOST_LABELS:
            for number, col, row in stations[["station", "col", "row"]].to_numpy():
                axes.annotate(str(number), (col, row), (4, 4), textcoords="offset points", size=8.5)

    def _raster(self, axes: Axes, column: str, colours: str, opacity: float = 1) -> None:
        from matplotlib.colors import PowerNorm
        from matplotlib.ticker import MaxNLocator

        raster = self.model.raster
        values = raster.as_map(self.data.cells[column].to_numpy(float), np.nan)
        (left, low), (right, high) = raster.origin - 0.5, raster.origin + raster.shape - 0.5
        # Real traffic is heaped on a few cells, so a linear scale would leave the map blank.
        skewed = np.nanmax(values) > 20 * np.nanmean(values)
        norm = PowerNorm(0.4 if skewed else 1, vmin=-0.002 * float(np.nanmax(values)))
        image = axes.imshow(
            values.T, colours, norm, alpha=opacity, origin="lower", extent=(left, right, low, high)
        )
        axes.figure.colorbar(image, ax=axes, location="bottom", shrink=0.8, ticks=MaxNLocator(4))
        axes.set(
            xlim=(left, right), ylim=(low, high), xlabel=f"col ({self.data.cell_km:g} km each)"
        )

    def _stations(self, axes: Axes, points: Any, colour: Any, size: float) -> Any:
        """Draw stations with their reach, and return their marks for a legend."""
        from matplotlib.patches import Circle

        for at in points:
            axes.add_patch(Circle(at, self.model.raster.radius, fill=False, color=colour, lw=0.7))
        return axes.scatter(
            points[:, 0], points[:, 1], size, color=colour, marker="s", ec="white", zorder=3
        )
