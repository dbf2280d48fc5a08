"""A map of stations and assignments for each kind, and each station's load."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from evplan.models._geography import xy
from evplan.models._map import draw_map
from evplan.models._style import BLUE, PALE, RED, legend, short
from evplan.models.joint_siting._city import KINDS, City

_COLOUR = {"charge": BLUE, "swap": RED}
_TITLE = {"charge": "Charging stations", "swap": "Swap stations"}
_MOST_LABELS = 40


def draw(city: City, tables: dict[str, pd.DataFrame], figure: Figure) -> None:
    stations = tables["stations"]
    kinds = [kind for kind in KINDS if (stations["kind"] == kind).any()]
    located = np.isfinite(xy(city.data.zones)).all() and np.isfinite(xy(city.site_table)).all()
    bars_high = 1.0 + 0.22 * min(len(stations), _MOST_LABELS)
    if kinds and located:
        figure.set_size_inches(9, 5.4 + bars_high)
        top, bottom = figure.subfigures(2, height_ratios=[5.4, bars_high], squeeze=False).flat
        maps = top.subplots(1, len(kinds), sharex=True, sharey=True, squeeze=False)[0]
        for axes, kind in zip(maps, kinds, strict=True):
            _map(axes, city, kind, stations[stations["kind"] == kind], tables["assignment"])
        maps[0].set_ylabel("km north")
        top.supxlabel("Circles are zones, by number of vehicles. Squares are stations.", size=9)
        _loads(bottom.subplots(), stations, kinds)
    else:
        figure.set_size_inches(9, bars_high + 0.3)
        _loads(figure.subplots(), stations, kinds)


def _map(
    axes: Axes, city: City, kind: str, stations: pd.DataFrame, assignment: pd.DataFrame
) -> None:
    used = enumerate(assignment[kind])
    draw_map(
        axes,
        zones=xy(city.data.zones),
        weights=city.vehicles[KINDS[kind]] / (city.vehicles.max() or 1),
        sites=xy(city.site_table),
        trips=[(zone, city.sites[site]) for zone, site in used if pd.notna(site)],
        stations=dict(zip(stations["site"].map(city.sites), _names(stations), strict=True)),
        colour=_COLOUR[kind],
    )
    axes.set_title(_TITLE[kind])


def _loads(axes: Axes, stations: pd.DataFrame, kinds: list[str]) -> None:
    stations = stations.sort_values(["kind", "visits_per_day"], ascending=[True, False])
    rows, visits = np.arange(len(stations)), stations["visits_per_day"]
    axes.barh(rows, stations["capacity_per_day"], color=PALE)
    axes.barh(rows, visits, color=[_COLOUR[kind] for kind in stations["kind"]])
    labelled = len(stations) <= _MOST_LABELS
    axes.set_yticks(rows if labelled else [], _names(stations) if labelled else [])
    axes.set(title="Load against capacity", xlabel="visits a day", ylabel="site (level)")
    axes.set_ylim(max(len(stations), 1) - 0.4, -0.6)
    colours = [*(_COLOUR[kind] for kind in kinds), PALE]
    legend(axes, [Patch(color=colour) for colour in colours], [*kinds, "unused"])


def _names(stations: pd.DataFrame) -> list[str]:
    pairs = zip(stations["site"], stations["level"], strict=True)
    return [f"{short(site)} ({short(level)})" for site, level in pairs]
