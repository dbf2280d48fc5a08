"""A map of stations and flows, voltage by bus and hour, and the limits that bind."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from evplan.core import Floats, Ints, Plan, Score
from evplan.models import View
from evplan.models.bilevel_allocation.model import BilevelAllocationModel
from evplan.models.bilevel_allocation.scorer import ArrayScorer
from evplan.models.drawing import BLUE, RED, draw_map, legend, short
from evplan.models.geography import xy

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_NAMES = {
    "min_voltage": "voltage",
    "branch_capacity": "power",
    "bus_capacity": "connection",
    "max_sets": "room",
    "annual_budget": "budget",
}


class BilevelAllocationView(View):
    question = "Where to build, if drivers choose and the grid must hold?"
    objective_name = "yearly income"
    table_names = ("sites", "flows", "limits")
    model: BilevelAllocationModel

    def tables(self, plan: Plan) -> dict[str, pd.DataFrame]:
        return plan_tables(self.model.scorer, self.model.scorer.sets(plan))

    def summary(self, score: Score) -> str:
        n = score.measures
        return (
            f"Install {n['sets']} sets of chargers at {n['stations']} sites. Drivers spend "
            f"{n['mean_trip_min']:.1f} minutes on average, and the lowest voltage is "
            f"{n['lowest_voltage_pu']:.4f} pu."
        )

    def draw(self, plan: Plan, figure: Figure) -> None:
        draw(self.model.scorer, self.model.scorer.sets(plan), self.tables(plan), figure)


def draw(scorer: ArrayScorer, sets: Ints, tables: dict[str, pd.DataFrame], figure: Figure) -> None:
    data, market, flows = scorer.data, scorer.market, tables["flows"]
    figure.set_size_inches(9, 8.2)
    top, bottom = figure.subfigures(2, height_ratios=[5.2, 3], squeeze=False).flat
    zones, sites = xy(data.zones), xy(data.sites)
    located = np.isfinite(zones).all() and np.isfinite(sites).all()
    panels = top.subplots(1, 1 + located, squeeze=False, width_ratios=[1.3, 1][: 1 + located])[0]
    if located:
        draw_map(
            panels[0],
            zones=zones,
            weights=market.demand_kw / (market.demand_kw.max() or 1),
            sites=sites,
            trips=[
                (market.zones[z], market.sites[s]) for z, s in flows[["zone", "site"]].to_numpy()
            ],
            widths=0.3 + 2 * flows["flow_kw"].to_numpy() / (market.demand_kw.max() or 1),
            stations={
                j: f"{short(site)}: {sets[j]}" for site, j in market.sites.items() if sets[j]
            },
            colour=BLUE,
        )
        panels[0].set(title="Stations, their sets, and drivers' flows", ylabel="km north")
    _voltages(panels[-1], scorer, sets)
    _limits(bottom.subplots(), tables["limits"])


def _voltages(axes: Axes, scorer: ArrayScorer, sets: Ints) -> None:
    voltage = scorer.grid.flow(sets[None] * 1.0).voltage_pu[:, :, 0]
    lowest = max(scorer.data.min_pu, 2 * voltage.min() - voltage.max())
    image = axes.imshow(voltage, aspect="auto", cmap="magma", vmin=lowest, interpolation="nearest")
    axes.figure.colorbar(image, label=f"pu (the limit is {scorer.data.min_pu:g})")
    names = (list(scorer.data.hours["hour"]), 6), (list(scorer.grid.feeder.buses), 20)
    for axis, (ids, most) in zip((axes.xaxis, axes.yaxis), names, strict=True):
        at = range(0, len(ids), -(-len(ids) // most))
        axis.set_ticks(list(at), [short(ids[i]) for i in at])
    axes.set(title="Voltage", xlabel="hour", ylabel="bus")


def _limits(axes: Axes, limits: pd.DataFrame) -> None:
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


_MOST_LIMITS = 12


def plan_tables(scorer: ArrayScorer, sets: Ints) -> dict[str, pd.DataFrame]:
    market, data = scorer.market, scorer.data
    flows_kw, _ = scorer.drivers.flows(sets)
    sites = data.sites[["site", "bus", "max_sets"]].assign(
        sets=sets,
        installed_kw=sets * data.set_kw,
        used_kw=flows_kw.sum(axis=0),
        takings=(flows_kw * market.margin).sum(axis=0),
        yearly_cost=np.sum(list(market.costs(sets).values()), axis=0),
    )
    i, j = np.nonzero(flows_kw)
    flows = {
        "zone": data.zones["zone"].to_numpy()[i],
        "site": data.sites["site"].to_numpy()[j],
        "flow_kw": flows_kw[i, j],
        "trip_min": market.minutes[i, j],
        "satisfaction_per_kw": market.satisfaction[i, j],
    }
    return {
        "sites": sites[sets > 0].reset_index(drop=True),
        "flows": pd.DataFrame(flows),
        "limits": _tightest_limits(scorer, sets),
    }


def _tightest_limits(scorer: ArrayScorer, sets: Ints) -> pd.DataFrame:
    """Each limit's share of its headroom that the plan uses, and whether it stops another set."""
    grid, data = scorer.grid, scorer.data
    one_more = (sets + np.eye(len(sets)))[sets > 0]
    plans = np.vstack([0 * sets, sets, one_more]).astype(float)
    flow, buses = grid.flow(plans), [f"bus {bus}" for bus in grid.feeder.buses]
    yearly = np.sum(list(scorer.market.costs(plans).values()), axis=(0, 2))
    branches = [f"branch {name}" for name in grid.feeder.branches]

    def rows(
        name: str, places: list[str], value: Floats, limit: Floats | float, sign: int = 1
    ) -> pd.DataFrame:
        limits = np.broadcast_to(limit, len(places))
        room = sign * (limits[:, None] - value)  # [place, plan]
        with np.errstate(invalid="ignore", divide="ignore"):
            used = 1 - room[:, 1] / room[:, 0]
        columns = {
            "constraint": name,
            "where": places,
            "value": value[:, 1],
            "limit": limits,
            "headroom_used": used,
            "stops_another_set": np.where((room[:, 2:] < 0).any(axis=1), "yes", "no"),
        }
        table = pd.DataFrame(columns)[used > 1e-9]
        # Neighbours on a feeder say the same thing, so each kind keeps only its tightest few.
        return table.nlargest(_MOST_LIMITS // 3, "headroom_used")

    kinds = [
        rows("min_voltage", buses, flow.voltage_pu.min(axis=1), data.min_pu, -1),
        rows(
            "branch_capacity",
            branches,
            np.abs(flow.branch_kw).max(axis=1),
            grid.feeder.branch_limit_kw,
        ),
        rows("bus_capacity", buses, data.set_kw * grid.at_bus @ plans.T, grid.bus_room_kw),
        rows(
            "max_sets",
            [f"site {s}" for s in scorer.market.sites],
            plans.T,
            scorer.market.max_sets * 1.0,
        ),
        rows("annual_budget", ["all sites"], yearly[None], scorer.budget),
    ]
    return pd.concat(kinds).nlargest(_MOST_LIMITS, "headroom_used").reset_index(drop=True)
