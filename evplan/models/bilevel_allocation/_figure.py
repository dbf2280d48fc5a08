"""A map of stations and flows, voltage by bus and hour, and the limits that bind."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from evplan.models._geography import xy
from evplan.models._map import draw_map
from evplan.models._score import Ints
from evplan.models._style import BLUE, RED, legend, short
from evplan.models.bilevel_allocation._scorer import Scorer

_NAMES = {
    "min_voltage": "voltage",
    "branch_capacity": "power",
    "bus_capacity": "connection",
    "max_sets": "room",
    "annual_budget": "budget",
}


def draw(scorer: Scorer, sets: Ints, tables: dict[str, pd.DataFrame], figure: Figure) -> None:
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


def _voltages(axes: Axes, scorer: Scorer, sets: Ints) -> None:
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
    rows = np.arange(len(limits))
    colours = [RED if stops == "yes" else BLUE for stops in limits["stops_another_set"]]
    axes.barh(rows, limits["headroom_used"], color=colours)
    pairs = limits[["constraint", "where"]].to_numpy()
    axes.set_yticks(rows, [f"{_NAMES[name]}, {short(where)}" for name, where in pairs])
    axes.set(title="The tightest limits", xlabel="headroom used", xlim=(0, 1))
    axes.set_ylim(max(len(limits), 1) - 0.4, -0.6)
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    legend(axes, [Patch(color=RED), Patch(color=BLUE)], ["stops another set", "has room"])
