"""A map of stations and flows, voltage by bus and hour, and the limits that bind."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from evplan.core import Floats, Ints, Plan, Score
from evplan.core.phrases import counted, rough_money
from evplan.models import SiteMap, Stations, View
from evplan.models.bilevel_allocation.model import BilevelAllocationModel
from evplan.models.toolkit.drawing import BLUE, RED, legend, short
from evplan.models.toolkit.finance import about_investment
from evplan.models.toolkit.geography import about_drives
from evplan.models.toolkit.site_map import axes_of, road_lines, with_degrees
from evplan.tables.coordinates import KM

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_LIMITS = 12
_NAMES = {
    "min_voltage": "voltage",
    "branch_capacity": "power",
    "bus_capacity": "connection",
    "max_sets": "room",
    "annual_budget": "budget",
}


class BilevelAllocationView(View):
    """The stations, the drivers' flows to them, and the limits that stop the plan growing."""

    question = "Where to build, if drivers choose and the grid must hold?"
    objective_name = "yearly income"
    objective_meaning = "It is the margin on sales, less the stations, lines and drivers' time."
    objective_is_money = objective_is_profit = money_is_rough = True
    money_names = ("takings", "yearly_cost", "upfront_cost", "net_present_value")
    shows_objective = False
    table_names = ("sites", "flows", "limits")
    model: BilevelAllocationModel

    def summary(self, plan: Plan, score: Score) -> str:
        n = score.measures
        sentences = [
            f"Install {counted(n['sets'], 'set')} of chargers at {counted(n['stations'], 'site')}, "
            f"for {rough_money(n['yearly_cost'], self.data.currency)} a year.",
            about_drives(n),
            f"With the wait, a trip takes {n['mean_trip_min']:,.1f} minutes on average.",
        ]
        if "lowest_voltage_pu" in n:  # an edited model may allow a plan with no AC power flow
            sentences.append(f"The lowest voltage is {n['lowest_voltage_pu']:.2%} of nominal.")
        return " ".join(filter(None, sentences))

    def appraisal(self, plan: Plan, score: Score) -> str:
        data = self.data
        said = about_investment(score, data.discount_rate, data.life_years, data.currency)
        if said and score.terms["drivers_time"]:
            said += " Both count the drivers' time as money that the investor pays."
        if data.buy_losses or data.efficiency == 1:
            return said
        lost = f"the {1 - data.efficiency:.0%} of the energy that the chargers lose"
        return f"{said} These figures leave out {lost}, which buy_losses = true would add.".lstrip()

    def break_even(self, plan: Plan, score: Score) -> str:
        data = self.data
        kwh = (
            365
            * data.row_hours()
            * data.hours["charging_share"].sum()
            * data.zones["demand_kw"].sum()
        )
        if not kwh:
            return ""
        more = rough_money(-(score.objective or 0) / kwh, data.currency, up=True)
        return f"It would break even if drivers paid {more} more for a kWh, and came as often."

    def site_map(self, plan: Plan) -> SiteMap | None:
        data, market, tables = self.data, self.model.market, self.tables(plan)
        if (axes := axes_of(data.zones, data.sites)) is None:
            return None
        zones, sites = (each[axes].to_numpy(float) for each in (data.zones, data.sites))
        built, flows = tables["sites"], tables["flows"]
        rows = [market.sites[site] for site in built["site"]]
        ends = (
            zones[[market.zones[z] for z in flows["zone"]]],
            sites[[market.sites[s] for s in flows["site"]]],
        )
        stations = Stations(
            "stations",
            BLUE,
            sites[rows],
            labels=[f"{short(site)}: {n}" for site, n in built[["site", "sets"]].to_numpy()],
            figures=built,
            trips=np.stack(ends, axis=1),
            widths=0.3 + 2 * flows["flow_kw"].to_numpy() / (market.demand_kw.max() or 1),
        )
        return SiteMap(
            in_degrees=axes != KM,
            places=zones,
            demand=pd.Series(market.demand_kw, "zone " + data.zones["zone"], name="demand_kw"),
            stations=[stations],
            sites=sites,
            networks=road_lines(data.roads, axes) | self._feeder_lines(axes, sites, rows),
        )

    def _feeder_lines(self, axes: list[str], sites: Floats, built: list[int]) -> dict[str, Floats]:
        """The branches whose buses have coordinates, and the lines to the stations."""
        grid = self.model.grid
        buses = (
            self.data.buses.reindex(columns=axes)
            .apply(pd.to_numeric, errors="coerce")
            .to_numpy(float)
        )
        to_sites = np.stack([buses[grid.at_bus.argmax(axis=0)], sites], axis=1)[built]
        lines = np.vstack([buses[grid.feeder.tree[:, :2]], to_sites])
        lines = lines[np.isfinite(lines).all(axis=(1, 2))]
        return {"feeder": lines} if len(lines) else {}

    def tables(self, plan: Plan) -> dict[str, pd.DataFrame]:
        market, data, sets = self.model.market, self.data, self.model.sets_of(plan)
        flows_kw, _ = self.model.drivers.flows(sets)
        sites = data.sites[["site", "bus", "max_sets"]].assign(
            sets=sets,
            installed_kw=sets * data.set_kw,
            used_kw=flows_kw.sum(axis=0),
            takings=(flows_kw * market.margin).sum(axis=0),
            yearly_cost=market.site_costs(sets),
            upfront_cost=np.add(*market.upfront_costs(sets)),
        )
        sites = with_degrees(sites, data.sites, slice(None))
        i, j = np.nonzero(flows_kw)
        flows = {
            "zone": data.zones["zone"].to_numpy()[i],
            "site": data.sites["site"].to_numpy()[j],
            "flow_kw": flows_kw[i, j],
            "trip_min": market.minutes[i, j],
            "satisfaction_per_kw": market.satisfaction[i, j],
            "drive_km": market.km[i, j],
        }
        return {
            "sites": sites[sets > 0].reset_index(drop=True),
            "flows": pd.DataFrame(flows),
            "limits": self._tightest_limits(sets),
        }

    def _tightest_limits(self, sets: Ints) -> pd.DataFrame:
        """The share of each limit's headroom that is used, and whether it stops another set."""
        market, grid, feeder = self.model.market, self.model.grid, self.model.grid.feeder
        plans = np.vstack([0 * sets, sets, (sets + np.eye(len(sets)))[sets > 0]])
        flow, connected_kw = grid.flow(plans), self.data.set_kw * grid.at_bus @ plans.T
        yearly = market.site_costs(plans).sum(axis=1)
        buses = [f"bus {bus}" for bus in feeder.buses]
        branches = [f"branch {name}" for name in feeder.branches]
        # Of a branch's two ratings, the one that the plan comes nearer to.
        peaks, limits = (
            np.array(x) for x in zip(*(r[2:] for r in feeder.ratings(flow)), strict=True)
        )
        peaks, limits = peaks.max(axis=2), limits[..., 0, 0]
        nearer = (limits - peaks[..., 1]).argmin(axis=0), np.arange(len(branches))
        kinds = [
            _headroom("min_voltage", buses, flow.voltage_pu.min(axis=1), self.data.min_pu, -1),
            _headroom("branch_capacity", branches, peaks[nearer], limits[nearer]),
            _headroom("bus_capacity", buses, connected_kw, grid.bus_room_kw),
            _headroom("max_sets", [f"site {s}" for s in market.sites], plans.T, market.max_sets),
            _headroom("annual_budget", ["all sites"], yearly[None], market.budget),
        ]
        return pd.concat(kinds).nlargest(_MOST_LIMITS, "headroom_used").reset_index(drop=True)

    def draw(self, plan: Plan, figure: Figure) -> None:
        tables, city = self.tables(plan), self.site_map(plan)
        figure.set_size_inches(9, 8.2)
        top, bottom = figure.subfigures(2, height_ratios=[5.2, 3], squeeze=False).flat
        ratios = [1.3, 1] if city else [1]
        panels = top.subplots(1, len(ratios), squeeze=False, width_ratios=ratios)[0]
        if city:
            city.draw(panels[0])
            panels[0].set_title("Stations, their sets, and drivers' flows")
        self._draw_voltages(panels[-1], self.model.sets_of(plan))
        _draw_limits(bottom.subplots(), tables["limits"])

    def _draw_voltages(self, axes: Axes, sets: Ints) -> None:
        grid, min_pu = self.model.grid, self.data.min_pu
        voltage = grid.flow(sets[None] * 1.0).voltage_pu[:, :, 0]
        low = max(min_pu, 2 * voltage.min() - voltage.max())
        image = axes.imshow(voltage, aspect="auto", cmap="magma", vmin=low, interpolation="nearest")
        axes.figure.colorbar(image, label=f"pu (the limit is {min_pu:g})")
        names = (list(self.data.hours["hour"]), 6), (list(grid.feeder.buses), 20)
        for axis, (ids, most) in zip((axes.xaxis, axes.yaxis), names, strict=True):
            at = range(0, len(ids), -(-len(ids) // most))
            axis.set_ticks(list(at), [short(ids[i]) for i in at])
        axes.set(title="Voltage", xlabel="hour", ylabel="bus")


def _headroom(name: str, places: list[str], value: Floats, limit: Any, sign: int = 1) -> Any:
    """`value[place]` is for no stations, for the plan, and for one more set at each station."""
    limits = np.broadcast_to(limit, len(places)).astype(float)
    room = sign * (limits[:, None] - value)
    with np.errstate(invalid="ignore", divide="ignore"):
        used = 1 - room[:, 1] / room[:, 0]
    stops = np.where((room[:, 2:] < 0).any(axis=1), "yes", "no")
    columns = {"constraint": name, "where": places, "value": value[:, 1], "limit": limits}
    table = pd.DataFrame(columns).assign(headroom_used=used, stops_another_set=stops)
    # Neighbours on a feeder say the same thing, so each kind keeps only its tightest few.
    return table[used > 1e-9].nlargest(_MOST_LIMITS // 3, "headroom_used")


def _draw_limits(axes: Axes, limits: pd.DataFrame) -> None:
    from matplotlib.patches import Patch
    from matplotlib.ticker import PercentFormatter

    rows = np.arange(len(limits))
    colours = [RED if stops == "yes" else BLUE for stops in limits["stops_another_set"]]
    axes.barh(rows, limits["headroom_used"], color=colours)
    pairs = limits[["constraint", "where"]].to_numpy()
    axes.set_yticks(rows, [f"{_NAMES[name]}, {short(where)}" for name, where in pairs])
    axes.set(title="The tightest limits", xlabel="headroom used", xlim=(0, 1))
    axes.set_ylim(max(len(limits), 1) - 0.4, -0.6)
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    legend(axes, [Patch(color=RED), Patch(color=BLUE)], ["stops another set", "has room"])
