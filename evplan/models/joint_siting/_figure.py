"""A map of stations and assignments for each kind, and each station's load."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from evplan.models._style import BLUE, GREY, RED, legend, short
from evplan.models.joint_siting._city import KINDS, City, xy

_COLOUR = {"charge": BLUE, "swap": RED}
_TITLE = {"charge": "Charging stations", "swap": "Swap stations"}
_MOST_LABELS = 40
_UNUSED = "#d9dde3"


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
    zones, sites, colour = xy(city.data.zones), xy(city.site_table), _COLOUR[kind]
    served = assignment[kind].notna().to_numpy()
    ends = sites[[city.sites[site] for site in assignment[kind][served]]]
    trips = list(np.stack([zones[served], ends], axis=1))
    axes.add_collection(LineCollection(trips, colors=colour, linewidths=0.8, alpha=0.6))
    if city.data.sites is not None:
        axes.scatter(
            sites[:, 0],
            sites[:, 1],
            s=14,
            marker="s",
            facecolors="none",
            edgecolors=GREY,
            linewidths=0.6,
        )
    largest = min(130, 6000 / len(zones))
    size = 3 + largest * city.vehicles[KINDS[kind]] / (city.vehicles.max() or 1)
    axes.scatter(
        zones[:, 0], zones[:, 1], s=size, color=_UNUSED, edgecolors=GREY, linewidths=0.5, zorder=2
    )
    built = sites[[city.sites[site] for site in stations["site"]]]
    few = len(stations) <= _MOST_LABELS / 2
    axes.scatter(
        built[:, 0],
        built[:, 1],
        s=70 if few else 25,
        marker="s",
        color=colour,
        edgecolors="white",
        zorder=3,
    )
    if few:
        box = {"facecolor": "white", "alpha": 0.8, "edgecolor": "none", "pad": 1}
        for at, name in zip(built, _names(stations), strict=True):
            axes.annotate(
                name, at, (0, 8), textcoords="offset points", ha="center", size=8.5, bbox=box
            )
    axes.set(title=_TITLE[kind], xlabel="km east", aspect="equal")
    # A city along one road would otherwise be drawn as a sliver.
    points = np.vstack([zones, sites])
    middle, half = (points.min(0) + points.max(0)) / 2, 0.58 * (np.ptp(points, axis=0).max() or 1)
    axes.set(xlim=(middle[0] - half, middle[0] + half), ylim=(middle[1] - half, middle[1] + half))


def _loads(axes: Axes, stations: pd.DataFrame, kinds: list[str]) -> None:
    stations = stations.sort_values(["kind", "visits_per_day"], ascending=[True, False])
    rows, visits = np.arange(len(stations)), stations["visits_per_day"]
    axes.barh(rows, stations["capacity_per_day"], color=_UNUSED)
    axes.barh(rows, visits, color=[_COLOUR[kind] for kind in stations["kind"]])
    labelled = len(stations) <= _MOST_LABELS
    axes.set_yticks(rows if labelled else [], _names(stations) if labelled else [])
    axes.set(title="Load against capacity", xlabel="visits a day", ylabel="site (level)")
    axes.set_ylim(max(len(stations), 1) - 0.4, -0.6)
    colours = [*(_COLOUR[kind] for kind in kinds), _UNUSED]
    legend(axes, [Patch(color=colour) for colour in colours], [*kinds, "unused"])


def _names(stations: pd.DataFrame) -> list[str]:
    pairs = zip(stations["site"], stations["level"], strict=True)
    return [f"{short(site)} ({short(level)})" for site, level in pairs]
