"""A map of stations and assignments for each kind, and each station's load."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from evplan.core import Plan, Score
from evplan.models import View
from evplan.models.drawing import BLUE, PALE, RED, draw_map, legend, short
from evplan.models.drives import about_drives
from evplan.models.geography import xy
from evplan.models.joint_siting.arrays.city import CHARGE, KINDS, NONE, City
from evplan.models.joint_siting.arrays.layout import plan_of, read_layout
from evplan.models.joint_siting.model import JointSitingModel
from evplan.models.joint_siting.scorer import Traffic
from evplan.models.phrases import counted, money

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLOUR = {"charge": BLUE, "swap": RED}
_TITLE = {"charge": "Charging stations", "swap": "Swap stations"}
_MOST_LABELS = 40


class JointSitingView(View):
    """Shows a plan as tables of stations and zones, and as maps."""

    question = "Where to build charging and swap stations, and how large?"
    objective_name = "yearly cost"
    objective_meaning = "It counts the stations, and the drivers' time and energy."
    objective_is_money = True
    money_names = ("build_cost", "unavoidable_cost")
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
        km = np.where(layout.site[:, 0] != NONE, traffic.km[:, 0], np.nan)
        assignment = pd.DataFrame(tidy["assignment"]).assign(
            charge_km=km[0], swap_km=km[1], share_diverted=traffic.diverted_share[0]
        )
        return {"stations": stations, "assignment": assignment}

    def summary(self, plan: Plan, score: Score) -> str:
        n = score.measures
        diverted = f" Of these, {n['diverted_vehicles']:,.1f} charge instead of swapping."
        return (
            f"Build {n['charging_stations']:,} charging and "
            f"{counted(n['swap_stations'], 'swap station')} for "
            f"{money(n['build_cost'], self.data.currency)}, to serve {n['vehicles']:,.0f} vehicles."
            f"{diverted * (n['diverted_vehicles'] > 0)} {about_drives(n)}"
        ).rstrip()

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
    from matplotlib.patches import Patch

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
