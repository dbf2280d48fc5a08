"""A siting plan on the ground. A report draws it twice: as a figure, and as a map that zooms."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from evplan.core import Bools, Floats
from evplan.core.phrases import counted
from evplan.models.toolkit.drawing import GREEN, GREY, PALE, phase_colours, short
from evplan.tables.coordinates import DEGREES, KM, end_columns, has

if TYPE_CHECKING:
    from matplotlib.axes import Axes

NETWORK_COLOURS = {"roads": "#b6bcc6", "feeder": GREEN}
KM_A_DEGREE = 111.195  # of latitude

_FAR = 3  # times the distance from the middle within which three quarters of the places lie
_MOST_LABELS = 60


def axes_of(*tables: pd.DataFrame) -> list[str] | None:
    """The columns that place every row of these tables: lon and lat, or else x_km and y_km."""
    return next((each for each in (DEGREES, KM) if all(has(t, each) for t in tables)), None)


def with_degrees(table: pd.DataFrame, places: pd.DataFrame, rows: Any) -> pd.DataFrame:
    """The table with the lon and lat of these rows of `places`, if that has them."""
    if not has(places, DEGREES):
        return table
    return table.assign(**{axis: places[axis].to_numpy()[rows] for axis in DEGREES})


def road_lines(roads: pd.DataFrame | None, axes: list[str]) -> dict[str, Floats]:
    """An instance's roads, as a map's `networks`."""
    ends = end_columns(axes)
    if roads is None or not has(roads, ends):
        return {}
    return {"roads": roads[ends].to_numpy(float).reshape(-1, 2, 2)}


@dataclass(frozen=True)
class Stations:
    """The stations of one colour on a map."""

    name: str
    colour: Any
    at: Floats
    """[station, 2]."""
    labels: Sequence[str]
    figures: pd.DataFrame
    """A row for each, which the reader sees on pointing at it."""
    shapes: Sequence[str] | str = "s"
    """Matplotlib's markers: s, D, ^ or P."""
    trips: Floats = field(default_factory=lambda: np.zeros((0, 2, 2)))
    """[trip, (from, to), 2]: the lines from the zones that they serve."""
    widths: Floats | float = 0.8

    def each_shape(self) -> list[str]:
        """A shape for each station."""
        return [self.shapes] * len(self.at) if isinstance(self.shapes, str) else list(self.shapes)


@dataclass(frozen=True)
class SiteMap:
    """Places are rows of lon and lat if it is `in_degrees`, and otherwise of km east and north."""

    in_degrees: bool
    places: Floats
    """[place, 2]: the zones, or the middles of the cells."""
    demand: pd.Series[float]
    """At each place, under its name. The series is named for what it counts."""
    stations: Sequence[Stations]
    sites: Floats = field(default_factory=lambda: np.zeros((0, 2)))
    """The candidates, if they are not the places themselves."""
    networks: Mapping[str, Floats] = field(default_factory=dict)
    """The lines of the `roads` and the `feeder`, each as [line, (from, to), 2]."""
    cell_km: float | None = None
    """If the places are square cells, their side."""
    reach_km: float | None = None
    """The radius of a circle to draw around each station."""

    @property
    def km_a_unit(self) -> Floats:
        """The length of one unit east and of one unit north."""
        if not self.in_degrees:
            return np.ones(2)
        return KM_A_DEGREE * np.array([np.cos(np.radians(np.median(self.places[:, 1]))), 1])

    def unwrapped(self, points: Floats) -> Floats:
        """The points, with longitudes that do not jump where a city lies across 180 degrees."""
        if not self.in_degrees:
            return points
        return points - np.round((points - self.places[0]) / 360) * [360, 0]

    def frame(self) -> tuple[Floats, Floats, int]:
        """The corners of what to show, and how many far places that leaves out."""
        points = self.unwrapped(
            np.vstack([self.places, self.sites, *(s.at for s in self.stations)])
        )
        points = np.unique(points, axis=0)
        away = np.hypot(*((points - np.median(points, axis=0)) * self.km_a_unit).T)
        near: Bools = away <= _FAR * np.quantile(away, 0.75, method="higher")
        low, high = points[near].min(axis=0), points[near].max(axis=0)
        km = (high - low) * self.km_a_unit + (self.cell_km or 0)
        # Never a sliver, as a city along one road would be.
        half = (km.clip(km.max() / 2.2) / 2 + 0.06 * km.max() + (not km.any())) / self.km_a_unit
        low, high = (low + high) / 2 - half, (low + high) / 2 + half
        return low, high, int(((points < low) | (points > high)).any(axis=1).sum())

    @property
    def tallness(self) -> float:
        """The frame's height over its width."""
        low, high, _ = self.frame()
        width, height = (high - low) * self.km_a_unit
        return float(height / width)

    def draw(self, axes: Axes, *, with_demand: bool = True) -> list[Any]:
        """Draw the map, and return a mark for each group of stations, for a legend."""
        from matplotlib.collections import LineCollection
        from matplotlib.lines import Line2D

        from evplan.models.toolkit.labels import Labels

        low, high, left_out = self.frame()
        if with_demand:
            self._draw_demand(axes)
        for name, lines in self.networks.items():
            style: Any = {"colors": NETWORK_COLOURS[name], "rasterized": len(lines) > 3000}
            drawn = LineCollection(list(self.unwrapped(lines)), linewidths=0.7, zorder=1, **style)
            axes.add_collection(drawn)
        if len(sites := self.unwrapped(self.sites)):
            x, y = sites.T
            axes.scatter(x, y, s=14, marker="s", fc="white", ec="black", lw=0.6, zorder=2.5)
        labels: dict[tuple[float, ...], list[str]] = {}
        for group in self.stations:
            self._draw_stations(axes, group, labels)
        if len(labels) <= _MOST_LABELS:
            Labels(axes, {at: ", ".join(texts) for at, texts in labels.items()})
        names = ("longitude", "latitude") if self.in_degrees else ("km east", "km north")
        if left_out:
            names = f"{names[0]} ({counted(left_out, 'far place')} not shown)", names[1]
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), xlabel=names[0], ylabel=names[1])
        axes.set_aspect(self.km_a_unit[1] / self.km_a_unit[0])
        axes.locator_params(nbins=5)
        if self.in_degrees:
            self._draw_scale(axes, high[0] - low[0])
        shapes = [[*each.each_shape(), "s"][0] for each in self.stations]
        pairs = zip(self.stations, shapes, strict=True)
        return [Line2D([], [], ls="", marker=m, ms=8, color=each.colour) for each, m in pairs]

    def _draw_demand(self, axes: Axes) -> None:
        at, weights = self.unwrapped(self.places), self.demand / (self.demand.max() or 1)
        if self.cell_km is None:
            size = 3 + min(130, 4000 / len(at)) * weights
            axes.scatter(at[:, 0], at[:, 1], s=size, color=PALE, ec=GREY, lw=0.5, zorder=2)
        else:
            self.draw_cells(axes, weights.to_numpy(), "Greys", opacity=0.6)

    def draw_cells(self, axes: Axes, values: Floats, colours: str, opacity: float = 1) -> Any:
        """Colour each cell by its value, and return the cells, for a colour bar."""
        from matplotlib.collections import PolyCollection
        from matplotlib.colors import PowerNorm

        half = (self.cell_km or 0) / 2 / self.km_a_unit
        half *= 1.02 if opacity == 1 else 1  # an overlap, against hairlines
        corners = self.unwrapped(self.places)[:, None] + half * [[-1, -1], [1, -1], [1, 1], [-1, 1]]
        # Real traffic is heaped on a few cells, so a linear scale would leave the map blank.
        power = 0.4 if values.max() > 8 * values.mean() else 1
        norm = PowerNorm(power, vmin=-0.002 * values.max(), vmax=values.max() or 1)
        style: Any = {"alpha": opacity, "antialiased": False, "rasterized": True, "zorder": 0}
        cells = PolyCollection(corners, array=values, cmap=colours, norm=norm, lw=0, **style)
        return axes.add_collection(cells)

    def _draw_stations(
        self, axes: Axes, group: Stations, labels: dict[tuple[float, ...], list[str]]
    ) -> None:
        """One that stands where another does is drawn larger, and behind it."""
        from matplotlib.collections import LineCollection
        from matplotlib.patches import Ellipse

        trips, at = list(self.unwrapped(group.trips)), self.unwrapped(group.at)
        axes.add_collection(
            LineCollection(trips, colors=group.colour, linewidths=group.widths, alpha=0.6)
        )
        area = 60 if sum(len(each.at) for each in self.stations) <= 20 else 30
        for (x, y), shape, label in zip(at.tolist(), group.each_shape(), group.labels, strict=True):
            before = len(here := labels.setdefault((x, y), []))
            here.append(label)
            size = np.sqrt(area * (1 if shape in "sD" else 1.8)) + 5 * before
            style: Any = {"ms": size, "mec": "white", "mew": 0.8, "zorder": 3 + 1 / (1 + before)}
            axes.plot(x, y, shape, color=group.colour, **style)
            if self.reach_km:
                across = 2 * self.reach_km / self.km_a_unit
                reach = Ellipse((x, y), *across, fill=False, color=group.colour, lw=0.6, alpha=0.7)
                axes.add_patch(reach)

    def _draw_scale(self, axes: Axes, width: float) -> None:
        from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

        most = width * self.km_a_unit[0] / 5
        km = max(
            x for x in np.array([1, 2, 5]) * 10 ** np.floor(np.log10(most)) if x <= most * 1.01
        )
        length, text = km / self.km_a_unit[0], f"{km:g} km"
        axes.add_artist(AnchoredSizeBar(axes.transData, length, text, "lower left", frameon=False))


def map_of_phases(maps: Mapping[str, SiteMap]) -> SiteMap:
    """One map, on which a station has the colour of each phase that builds or changes it."""
    groups, seen = [], set[tuple[Any, ...]]()
    for (phase, own), colour in zip(maps.items(), phase_colours(len(maps)), strict=True):
        for group, shape in zip(own.stations, "sD^P", strict=False):
            # A label names the station's size, but on a raster it only numbers the phase's own.
            texts = [""] * len(group.at) if own.cell_km else group.labels
            keys = [(group.name, *at, text) for at, text in zip(group.at, texts, strict=True)]
            if new := [n for n, key in enumerate(keys) if key not in seen]:
                name = short(phase) + (f": {group.name}" if len(own.stations) > 1 else "")
                labels, figures = [texts[n] for n in new], group.figures.iloc[new]
                groups.append(Stations(name, colour, group.at[new], labels, figures, shape))
            seen.update(keys)
    return replace(list(maps.values())[-1], stations=groups)
