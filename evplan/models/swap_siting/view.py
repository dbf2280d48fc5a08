"""Stations over traffic and land prices, demand against lanes, and profit by year."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from evplan.core import Plan, Score
from evplan.core.phrases import counted, in_unit, listed, rough_money
from evplan.models import SiteMap, Stations, View
from evplan.models.swap_siting.instance import points_of
from evplan.models.swap_siting.model import SwapSitingModel
from evplan.models.toolkit.drawing import BLUE, GREY, RED
from evplan.models.toolkit.finance import about_investment
from evplan.models.toolkit.site_map import axes_of, road_lines, with_degrees
from evplan.tables.coordinates import KM

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class SwapSitingView(View):
    """Tables of the stations and of the years, and a figure with two maps and two charts."""

    question = "Where should swap stations stand, for a growing fleet?"
    objective_name = "yearly profit"
    objective_meaning = "It is income less costs, both spread evenly over the years."
    objective_is_money = True
    objective_is_profit = money_is_rough = True
    money_names = (
        *("land_price", "income", "investment", "operation", "profit"),
        *("upfront_cost", "net_present_value"),
    )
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
            upfront_cost=raster.upfront_cost[cells],
        )
        earned = factor * income.per_weekly_swap * served.sum(axis=0)
        investment = raster.investment[cells].sum()
        operation = (self.data.running_cost or 0) * len(cells)
        years = income.fleet[["year", "vehicles"]].assign(
            swaps_wanted_per_week=share.sum() * income.demand.sum(axis=1),
            swaps_done_per_week=served.sum(axis=0),
            income=earned,
            investment=investment,
            **({"operation": operation} if operation else {}),
            profit=earned - investment - operation,
        )
        return {"stations": with_degrees(stations, self.data.cells, cells), "years": years}

    def summary(self, plan: Plan, score: Score) -> str:
        n = score.measures
        return (
            f"Build {counted(len(points_of(plan)), 'swap station')}, for "
            f"{rough_money(-score.terms['investment'], self.data.currency)} a year. "
            f"That reaches {n['coverage']:.1%} of the region's cells, with "
            f"{n['demand_coverage']:.1%} of its traffic, and {n['share_of_swaps_lost']:.1%} "
            "of the swaps are lost to full lanes."
        )

    def appraisal(self, plan: Plan, score: Score) -> str:
        data = self.data
        said = about_investment(score, data.discount_rate, len(data.fleet), data.currency)
        costs = {"energy_price": "electricity", "running_cost": "the cost of running the stations"}
        if unset := [key for key in costs if getattr(data, key) is None]:
            left_out = listed([costs[key] for key in unset])
            said += f" These figures leave out {left_out}, which {listed(unset)} would add."
        return said.lstrip()

    def break_even(self, plan: Plan, score: Score) -> str:
        data, loss = self.data, -(score.objective or 0)
        income, ways = score.terms["income"] + score.terms["coverage_penalty"], []
        if income > 0:  # which rises in step with the margin on a swap
            price = data.swap_price + loss / income * data.weekly_margin / data.swaps_per_week
            price = rough_money(price, data.currency, up=True)
            ways.append(f"at a swap_price of {price} with the same demand")
        if loss < (investment := -score.terms["investment"]):
            ways.append(f"if the stations cost {math.ceil(100 * loss / investment)}% less")
        return f"It would break even {', or '.join(ways)}." if ways else ""

    def site_map(self, plan: Plan) -> SiteMap:
        data, cells, table = self.data, self.data.places(), self.tables(plan)["stations"]
        axes = axes_of(cells) or KM
        at = cells[axes].to_numpy(float)
        built = at[self.model.raster.cells_at(points_of(plan))]
        names = "cell " + cells["col"].astype(str) + "," + cells["row"].astype(str)
        return SiteMap(
            in_degrees=axes != KM,
            places=at,
            demand=cells["traffic"].set_axis(names),
            stations=[
                Stations("swap stations", RED, built, list(map(str, table["station"])), table)
            ],
            networks=road_lines(data.roads, axes),
            cell_km=data.cell_km,
            reach_km=data.radius_km,
        )

    def draw(self, plan: Plan, figure: Figure) -> None:
        from matplotlib.ticker import MaxNLocator

        (stations, years), city = self.tables(plan).values(), self.site_map(plan)
        # A wide city needs the page's whole width, and leaves no room for land prices beside it.
        has_land = self.data.cells["land_price"].nunique() > 1
        shape = (1 + has_land, 1) if city.tallness < 0.7 else (1, 1 + has_land)
        map_height = shape[0] * (0.9 + min(7.2 / shape[1] * city.tallness, 5.5))
        figure.set_size_inches(9, map_height + 2.8)
        top, bottom = figure.subfigures(2, height_ratios=[map_height, 2.8], squeeze=False).flat
        panels = (
            ("traffic", "Blues", "Stations and their reach, over traffic"),
            ("land_price", "Greens", in_unit("Over land prices", self.data.currency)),
        )
        maps = top.subplots(*shape, squeeze=False).flat
        for axes, (column, colours, title) in zip(maps, panels, strict=False):
            cells = city.draw_cells(axes, self.data.cells[column].to_numpy(float), colours)
            top.colorbar(cells, ax=axes, shrink=0.7, ticks=MaxNLocator(4))
            city.draw(axes, with_demand=False)
            axes.set_title(title)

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
