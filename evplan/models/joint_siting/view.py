"""A map of stations and assignments for each kind, and each station's load."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from evplan.core import Plan, Score
from evplan.core.phrases import counted, listed, money
from evplan.models import Baseline, View
from evplan.models.joint_siting.arrays import CHARGE, KINDS, NONE, City, plan_of, read_layout
from evplan.models.joint_siting.model import JointSitingModel
from evplan.models.joint_siting.scorer import Traffic
from evplan.models.joint_siting.search import SiteGenes
from evplan.models.toolkit.drawing import (
    BLUE,
    GREY,
    PALE,
    RED,
    draw_map,
    legend,
    phase_colours,
    short,
)
from evplan.models.toolkit.geography import about_drives, xy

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
    objective_is_money = True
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
        stations = pd.DataFrame(tidy["stations"], columns=["site", "kind", "level"]).assign(
            build_cost=city.build_cost[j, level],
            zones=(layout.site[kind, 0] == j[:, None]).sum(axis=1),
            visits_per_day=traffic.load[kind, 0, j] * city.visits_per_day,
            capacity_per_day=self.data.levels["visits_per_day"].to_numpy()[level],
            wait_min=traffic.wait[0, j] * 60 * (kind == CHARGE),
            share_turned_away=traffic.lost[0, j] * (kind == CHARGE),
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
        return {"stations": stations, "assignment": assignment}

    def summary(self, plan: Plan, score: Score) -> str:
        n = score.measures
        cost = money(n["build_cost"], self.data.currency)
        purpose = f"for {cost}, to serve {n['vehicles']:,.0f} vehicles."
        if n["diverted_vehicles"] > 0:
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
        return Baseline("the existing network", decoder.decode(np.zeros(len(city.sites))))

    def contrast(self, plan: Plan, baseline: Plan) -> str:
        return (
            "The existing network is costed with each zone at the nearest station that has room, "
            "or at the nearest if none has."
        )

    def draw(self, plan: Plan, figure: Figure) -> None:
        city, (stations, assignment) = self.model.city, self.tables(plan).values()
        kinds = [kind for kind in KINDS if (stations["kind"] == kind).any()]
        located = np.isfinite(xy(city.data.zones)).all() and np.isfinite(xy(city.site_table)).all()
        bars_high = 1.0 + 0.22 * min(len(stations), _MOST_LABELS)
        if kinds and located:
            figure.set_size_inches(9, 5.4 + bars_high)
            top, bottom = figure.subfigures(2, height_ratios=[5.4, bars_high], squeeze=False).flat
            maps = top.subplots(1, len(kinds), sharex=True, sharey=True, squeeze=False)[0]
            for axes, kind in zip(maps, kinds, strict=True):
                _map(axes, city, kind, stations[stations["kind"] == kind], assignment)
            maps[0].set_ylabel("km north")
            _key(top, stations)
            _loads(bottom.subplots(), stations, kinds)
        else:
            figure.set_size_inches(9, bars_high + 0.3)
            _loads(figure.subplots(), stations, kinds)

    def draw_phases(self, plans: Mapping[str, Plan], figure: Figure) -> bool:
        from matplotlib.lines import Line2D

        city, colours = self.model.city, phase_colours(len(plans))
        zones, sites = xy(city.data.zones), xy(city.site_table)
        if not (np.isfinite(zones).all() and np.isfinite(sites).all()):
            return False
        figure.set_size_inches(9, 5.6)
        maps = dict(zip(KINDS, figure.subplots(1, 2, sharex=True, sharey=True), strict=True))
        for kind, axes in maps.items():
            weights = city.vehicles[KINDS[kind]] / (city.vehicles.max() or 1)
            draw_map(
                axes, zones=zones, weights=weights, sites=sites, trips=[], stations={}, colour=GREY
            )
            axes.set_title(_TITLE[kind])
        levels = {(site, kind): [level] for site, kind, level in city.existing_stations()}
        for site, kind in levels:
            maps[kind].plot(*sites[city.sites[site]], "s", ms=8, color="black", zorder=4)
        for plan, colour in zip(plans.values(), colours, strict=True):
            for site, kind, level in (
                (row["site"], row["kind"], row["level"]) for row in plan["stations"]
            ):
                history = levels.setdefault((site, kind), [])
                if level not in history[-1:] and site in city.sites:
                    style: Any = {"ms": 8 + 6 * len(history), "zorder": 4 - len(history) / 10}
                    maps[kind].plot(
                        *sites[city.sites[site]], "s", color=colour, mec="white", **style
                    )
                    history.append(level)
        for (site, kind), history in levels.items():
            if site in city.sites and sum(each == kind for _, each in levels) <= _MOST_LABELS / 2:
                label = f"{short(site)} ({', '.join(map(short, history))})"
                above = 0, 4 + 3 * len(history)
                maps[kind].annotate(
                    label,
                    sites[city.sites[site]],
                    above,
                    textcoords="offset points",
                    ha="center",
                    size=8.5,
                )
        shown = {short(name): colour for name, colour in zip(plans, colours, strict=True)}
        shown = ({"today": "black"} if city.existing.any() else {}) | shown
        marks = [Line2D([], [], ls="", marker="s", ms=8, color=each) for each in shown.values()]
        figure.legend(marks, list(shown), loc="outside upper center", ncols=min(len(shown), 6))
        figure.supxlabel(
            "A station has the colour of the phase that builds it, and a frame if it grows.",
            size=9,
        )
        maps["charge"].set_ylabel("km north")
        return True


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
        markers=[_MARKER[status] for status in stations.get("status", [])],
    )
    axes.set_title(_TITLE[kind])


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
