"""A map of stations and assignments for each kind, and each station's load."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from evplan.core import Plan, Score
from evplan.core.phrases import counted, listed, rough_money
from evplan.models import Baseline, SiteMap, Stations, View
from evplan.models.joint_siting.arrays import KINDS, NONE, plan_of, read_layout
from evplan.models.joint_siting.model import JointSitingModel
from evplan.models.joint_siting.scorer import Traffic
from evplan.models.joint_siting.search import SiteGenes
from evplan.models.toolkit.drawing import (
    BLUE,
    GREY,
    PALE,
    RED,
    legend,
    short,
)
from evplan.models.toolkit.geography import about_drives
from evplan.models.toolkit.site_map import axes_of, road_lines, with_degrees
from evplan.tables.coordinates import KM

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure

_COLOUR = {"charge": BLUE, "swap": RED}
_TITLE = {"charge": "Charging stations", "swap": "Swap stations"}
_MARKER = {"kept": "s", "enlarged": "^", "new": "P"}
_MOST_LABELS = 40
_MOST_NAMED = 4


class JointSitingView(View):
    """Shows a plan as tables of stations and zones, and as maps."""

    question = "Where to build charging and swap stations, and how large?"
    objective_name = "yearly cost"
    objective_meaning = "It counts the stations, and the drivers' time and energy."
    objective_is_money = money_is_rough = True
    money_names = ("build_cost", "unavoidable_cost")
    shows_objective = False
    table_names = ("stations", "assignment")
    model: JointSitingModel

    def tables(self, plan: Plan) -> dict[str, pd.DataFrame]:
        city = self.model.city
        layout = read_layout(city, plan)[0]
        traffic, tidy = Traffic(city, layout), plan_of(city, layout)
        j, kind = np.nonzero(layout.level[:, 0].T != NONE)
        level = layout.level[kind, 0, j]
        has_queue = np.where(
            city.piles[level] > 0, 1, np.nan
        )  # a wait that is not modelled is blank
        stations = pd.DataFrame(tidy["stations"], columns=["site", "kind", "level"]).assign(
            build_cost=city.build_cost[j, level],
            zones=(layout.site[kind, 0] == j[:, None]).sum(axis=1),
            visits_per_day=traffic.load[kind, 0, j] * city.visits_per_day,
            capacity_per_day=self.data.levels["visits_per_day"].to_numpy()[level],
            wait_min=traffic.wait[0, j] * 60 * has_queue,
            share_turned_away=traffic.lost[0, j] * has_queue,
        )
        if self.data.existing is not None:
            today = {(site, kind): level for site, kind, level in city.existing_stations()}
            before = [today.get((row["site"], row["kind"])) for row in tidy["stations"]]
            changed = np.where(city.required[kind, j], "enlarged", "new")
            stations.insert(3, "status", np.where(city.existing[kind, j, level], "kept", changed))
            stations.insert(4, "existing_level", pd.Series(before, dtype="string"))
        km = np.where(layout.site[:, 0] != NONE, traffic.km[:, 0], np.nan)
        assignment = pd.DataFrame(tidy["assignment"]).assign(
            charge_km=km[0], swap_km=km[1], share_diverted=traffic.diverted_share[0]
        )
        return {"stations": with_degrees(stations, city.site_table, j), "assignment": assignment}

    def summary(self, plan: Plan, score: Score) -> str:
        n = score.measures
        cost = rough_money(n["build_cost"], self.data.currency)
        purpose = f"for {cost} upfront, to serve {n['vehicles']:,.0f} vehicles."
        if n["diverted_vehicles"] >= 0.05:
            purpose += f" Of these, {n['diverted_vehicles']:,.1f} charge instead of swapping."
        if self.data.existing is None:
            swap = counted(n["swap_stations"], "swap station")
            work = f"Build {n['charging_stations']:,} charging and {swap} {purpose}"
        else:
            work = _changes(self.tables(plan)["stations"], purpose)
        return f"{work} {about_drives(n)}".rstrip()

    def baseline(self) -> Baseline | None:
        """The existing stations as they are, with each zone at the nearest one that has room."""
        if self.data.existing is None:
            return None
        city = self.model.city
        decoder = SiteGenes(city.only(city.existing, city.usable), None)
        return Baseline("the existing network", decoder.decode(0 * decoder.high))

    def contrast(self, plan: Plan, baseline: Plan) -> str:
        return (
            "The existing network is costed with each zone at the nearest station that has room, "
            "or at the nearest if none has."
        )

    def site_map(self, plan: Plan) -> SiteMap | None:
        city, (stations, assignment) = self.model.city, self.tables(plan).values()
        if (axes := axes_of(city.data.zones, city.site_table)) is None:
            return None
        zones, sites = (each[axes].to_numpy(float) for each in (city.data.zones, city.site_table))
        groups = []
        for kind in KINDS:
            own, used = stations[stations["kind"] == kind], assignment[kind].dropna()
            ends = zones[used.index], sites[[city.sites[site] for site in used]]
            shapes = [_MARKER[status] for status in own.get("status", [])] or "s"
            at = sites[[city.sites[site] for site in own["site"]]]
            title, trips = _TITLE[kind].lower(), np.stack(ends, axis=1)
            groups.append(Stations(title, _COLOUR[kind], at, _names(own), own, shapes, trips))
        names = [f"zone {zone}" for zone in city.zones]
        return SiteMap(
            in_degrees=axes != KM,
            places=zones,
            demand=pd.Series(city.vehicles.sum(axis=0), names, name="vehicles"),
            stations=groups,
            sites=sites[:0] if np.array_equal(zones, sites) else sites,
            networks=road_lines(city.data.roads, axes),
        )

    def draw(self, plan: Plan, figure: Figure) -> None:
        stations, whole = self.tables(plan)["stations"], self.site_map(plan)
        kinds = [kind for kind in KINDS if (stations["kind"] == kind).any()]
        bars_high = 1.0 + 0.22 * min(len(stations), _MOST_LABELS)
        if not kinds or whole is None:
            figure.set_size_inches(9, bars_high + 0.3)
            _loads(figure.subplots(), stations, kinds)
            return
        shape = (len(kinds), 1) if whole.tallness < 0.7 else (1, len(kinds))
        maps_high = 0.5 + shape[0] * (0.8 + min(8 / shape[1] * whole.tallness, 4.4))
        figure.set_size_inches(9, maps_high + bars_high)
        top, bottom = figure.subfigures(2, height_ratios=[maps_high, bars_high], squeeze=False).flat
        for axes, kind in zip(top.subplots(*shape, squeeze=False).flat, kinds, strict=True):
            demand = pd.Series(self.model.city.vehicles[k := KINDS[kind]])
            replace(whole, demand=demand, stations=whole.stations[k : k + 1]).draw(axes)
            axes.set_title(_TITLE[kind])
        _key(top, stations)
        _loads(bottom.subplots(), stations, kinds)


def _changes(stations: pd.DataFrame, purpose: str) -> str:
    """How many stations to keep, enlarge and build, and then where the work is."""
    kept, enlarged, new = (stations[stations["status"] == status] for status in _MARKER)
    sentences = [
        f"Keep {counted(len(kept), 'station')} unchanged, enlarge {len(enlarged) or 'none'} and "
        f"build {len(new) or 'none'} {purpose}"
    ]
    steps = enlarged[["site", "existing_level", "level"]].to_numpy()
    if growth := [f"site {site} from {old} to {level}" for site, old, level in steps]:
        sentences.append(f"Enlarge {listed(growth, _MOST_NAMED)}.")
    for kind, noun in (("charge", "charging station"), ("swap", "swap station")):
        if sites := list(new.loc[new["kind"] == kind, "site"]):
            named = listed(sites, _MOST_NAMED)
            where = f"sites {named}" if len(sites) > 1 else f"site {named}"
            sentences.append(f"Build {counted(len(sites), noun)}, at {where}.")
    return " ".join(sentences)


def _key(maps: SubFigure, stations: pd.DataFrame) -> None:
    from matplotlib.lines import Line2D

    zones = "Circles are zones, by number of vehicles."
    if "status" not in stations:
        maps.supxlabel(f"{zones} Squares are stations.", size=9)
        return
    shapes = [Line2D([], [], ls="", marker=shape, ms=8, color=GREY) for shape in _MARKER.values()]
    labels = [f"{status} station" for status in _MARKER]
    maps.legend(shapes, labels, loc="outside upper center", ncols=len(labels))
    maps.supxlabel(zones, size=9)


def _loads(axes: Axes, stations: pd.DataFrame, kinds: list[str]) -> None:
    from matplotlib.patches import Patch

    stations = stations.sort_values(["kind", "visits_per_day"], ascending=[True, False])
    rows, visits = np.arange(len(stations)), stations["visits_per_day"]
    axes.barh(rows, stations["capacity_per_day"], color=PALE)
    axes.barh(rows, visits, color=[_COLOUR[kind] for kind in stations["kind"]])
    labelled = len(stations) <= _MOST_LABELS
    names = _names(stations)
    if "status" in stations:
        names = [f"{name}, {each}" for name, each in zip(names, stations["status"], strict=True)]
    axes.set_yticks(rows if labelled else [], names if labelled else [])
    axes.set(title="Load against capacity", xlabel="visits a day", ylabel="site (level)")
    axes.set_ylim(max(len(stations), 1) - 0.4, -0.6)
    colours = [*(_COLOUR[kind] for kind in kinds), PALE]
    legend(axes, [Patch(color=colour) for colour in colours], [*kinds, "unused"])


def _names(stations: pd.DataFrame) -> list[str]:
    pairs = zip(stations["site"], stations["level"], strict=True)
    return [f"{short(site)} ({short(level)})" for site, level in pairs]
