"""Zones and sites, placed on the nodes of a road network.

A place goes to the first of these that applies:

1. The node in its `node` column.
2. The nearest node that has a link, if you give the nodes' coordinates with `--nodes`.
3. The node that has the same id as the place.

The file of nodes needs a column `node`, `osmid` or `id`, and coordinates like those of points.
Places and nodes must both be in degrees, or both on the same plane. If the nodes have a bare `x`
and `y`, they get the unit in which the links' lengths fit the straight lines between them, unless
you give `--xy-unit`.

The distance from a place to its node is not added to the drive. If it is over 1 km, you get a
warning. The import is refused if most places are over 10 km from a node, or if one is over 50 km
away or looks swapped. These limits rise to the length of the longest link, and `--snap-km` sets one
limit for every place. You are also warned of pairs with no path, and of lengths that are out of
scale with the straight lines between their nodes.
"""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.spatial import KDTree

from evplan.core import Floats, InputError
from evplan.importers.locations import (
    IN_DEGREES,
    Axes,
    as_km,
    axes_in,
    coordinates,
    evident_unit,
    figure,
    open_columns,
    spoken,
)
from evplan.importers.records import Records
from evplan.tables.coordinates import (
    Plane,
    detour_warning,
    is_on_globe,
    place_by_wkt,
    polar_warning,
)
from evplan.tables.formats import from_file
from evplan.tables.header import plain
from evplan.tables.reader import refuse_overlong
from evplan.tables.schema import Layout

_NODE = ("node", "nodeid", "osmid")
_FAR_KM = 10  # most places must be this near a node, unless links are longer still
_OUTLYING_KM = 50  # and every place this near
_NEAR_KM = 1
_UNIT = "--xy-unit"


def node_ids(file: Records, column: str, option: str) -> NDArray[Any]:
    """Ids as text. pandas writes 101 as 101.0 in a column that has a blank."""
    ids = pd.Series(file.texts(column, option), dtype=object)
    return ids.str.replace(r"^(\d+)\.0$", r"\1", regex=True).to_numpy(object, copy=True)


@dataclass(frozen=True)
class NodeMap:
    """The nodes that links use, in km, by one pair of their file's columns."""

    axes: Axes
    unit: str
    plane: Plane | None
    ids: NDArray[Any]
    km: Floats

    def straight_km(self, links: pd.DataFrame) -> Floats:
        """Each link's straight line, or NaN if an end has no coordinates."""
        km = pd.DataFrame(self.km, index=self.ids)
        tail, head = (km.reindex(links[end]).to_numpy() for end in ("tail", "head"))
        return np.hypot(*(tail - head).T)


class Snapper:
    """Finds each place's node, and reports in the `roads` file's summary and warnings."""

    def __init__(
        self,
        roads: Records,
        links: pd.DataFrame,
        nodes_file: Path | None,
        unit: str | None,
        snap_km: float | None,
    ) -> None:
        self.roads, self.links, self.unit, self.snap_km = roads, links, unit, snap_km
        self.maps = self._read_nodes(nodes_file) if nodes_file else []

    def nodes_of(self, file: Path, key: str) -> "pd.Series[str]":
        """By the place's `node` column, or the nearest node, or else the node with its own id."""
        sheet = from_file(Layout(file=file), [key, "zone", "node"])
        refuse_overlong(sheet)
        if self.maps and not axes_in(sheet.header) and not column_named(sheet.header, *_NODE):
            place_by_wkt(sheet)
        table = Records(sheet)
        self.roads.notes += sheet.notes
        name = column_named(sheet.header, key, f"{key}id", "zone", "id", "name") or key
        ids = distinct_ids(table, name, f"a '{key}' header")
        stated, axes = column_named(sheet.header, *_NODE), axes_in(sheet.header)
        nodes = node_ids(table, stated, "") if stated else np.full(len(ids), None)
        how = f"at the nodes of '{stated}'"
        if self.maps and axes and (unplaced := pd.isna(nodes)).any():
            nodes[unplaced], how = self._nearest(table, key, np.flatnonzero(unplaced))
        elif not stated:
            nodes, how = ids, "each at the node with its id"
            if axes or self.maps:
                cure = "Give --nodes" if axes else f"Give the {key}s coordinates"
                self.roads.warnings.append(
                    f"{file}: each {key} was put at the node with its id, and no coordinates were "
                    f"used. {cure} to find the nearest."
                )
        if blank := np.flatnonzero(pd.isna(nodes)).tolist():
            raise InputError(f"{sheet.place(blank[0], str(stated))}: a node's id is needed.")
        self.roads.summary[f"{key.title()}s"] = f"{len(ids):,}, {how}"
        return pd.Series(nodes, ids)

    def _read_nodes(self, path: Path) -> list[NodeMap]:
        def wanted(header: list[str]) -> list[str]:
            names = [name for axes in axes_in(header) for name in (axes.x, axes.y)]
            return [*names, column_named(header, *_NODE, "id") or "node"]

        file = open_columns(Layout(file=path), ["node", "lon", "lat"], wanted)
        refuse_overlong(file.sheet)
        if not axes_in(file.sheet.header):
            file.read_other_columns()
            place_by_wkt(file.sheet)
        ids = node_ids(file, wanted(file.sheet.header)[-1], "a 'node' header")
        used = pd.Index(ids).isin([*self.links["tail"], *self.links["head"]])
        if not used.any():
            raise InputError(
                f"{path}: has none of the links' nodes, such as '{self.links['tail'].iloc[0]}'. "
                f"Its first id is '{ids[0]}'."
            )
        if not (every := axes_in(file.sheet.header)):
            raise InputError(f"{path}: needs lon and lat, x_km and y_km, or x and y for its nodes.")
        maps, faults = [], []
        for axes in every:
            try:
                maps.append(self._map(file, axes, ids, np.flatnonzero(used)))
            except InputError as fault:  # another pair of columns may serve
                faults.append(fault)
        if not maps:
            raise faults[0]
        self.roads.notes += file.sheet.notes
        self.roads.warnings += file.warnings
        self._summarise(path, maps[0])
        return maps

    def _map(self, file: Records, axes: Axes, ids: NDArray[Any], rows: NDArray[Any]) -> NodeMap:
        points = self._coordinates(file, axes, rows)
        distinct = ~pd.DataFrame(points, index=ids[rows]).reset_index().duplicated().to_numpy()
        rows, points = rows[distinct], points[distinct]
        if repeated := rows[pd.Index(ids[rows]).duplicated()].tolist():
            row = repeated[0]
            raise InputError(f"{file.sheet.place(row, axes.x)}: node '{ids[row]}' has two places.")

        def in_unit(unit: str) -> NodeMap:
            if unit != IN_DEGREES:
                return NodeMap(axes, unit, None, ids[rows], as_km(points, unit))
            known = points.any(axis=1) | ~points.any()  # 0, 0 is a node that was not found
            plane = Plane.around(points[known])
            return NodeMap(axes, unit, plane, ids[rows][known], plane.km(points[known]))

        if not (unit := self._given_unit(axes)):
            units = ["m", "km", "ft", "mi"]
            if is_on_globe(points).all():
                units.append(IN_DEGREES)
            fitting = [each for each in units if self._fits_lengths(in_unit(each))]
            unit = fitting[0] if len(fitting) == 1 else evident_unit(file, axes, points, _UNIT)
        if unit == IN_DEGREES:
            _refuse_off_globe(file, axes, points, rows)
            if warning := polar_warning(points):
                file.warnings.append(f"{file.sheet.place(None, axes.y)}: {warning}")
        return in_unit(unit)

    def _given_unit(self, axes: Axes) -> str | None:
        return IN_DEGREES if axes.unit == IN_DEGREES else self.unit or axes.unit

    def _fits_lengths(self, nodes: NodeMap) -> bool:
        """Whether links are a little longer than their straight lines, as in the right unit."""
        straight = nodes.straight_km(self.links)
        detours = self.links["km"].to_numpy()[straight > 0] / straight[straight > 0]
        return len(detours) > 0 and 0.95 < float(np.median(detours)) < 1.5

    def _summarise(self, path: Path, nodes: NodeMap) -> None:
        width, height = np.ptp(nodes.km, axis=0)
        around = (
            f", around {spoken(*nodes.plane.degrees(np.zeros((1, 2)))[0])}" if nodes.plane else ""
        )
        self.roads.summary["Nodes"] = (
            f"'{nodes.axes.x}' and '{nodes.axes.y}', in {nodes.unit}: {figure(width)} km east by "
            f"{figure(height)} km north{around}"
        )
        if warning := detour_warning(self.links["km"].to_numpy(), nodes.straight_km(self.links)):
            self.roads.warnings.append(
                f"The links' lengths {warning} Check --unit, and that the coordinates in {path} "
                "have "
                "their unit and are not swapped."
            )
        if lacking := len({*self.links["tail"], *self.links["head"]}) - len(nodes.ids):
            self.roads.warnings.append(
                f"{path}: has no place for {lacking:,} of the links' nodes, so none is put there."
            )

    def _coordinates(self, file: Records, axes: Axes, rows: NDArray[Any]) -> Floats:
        try:
            points = coordinates(file, axes)[rows]
        except InputError:  # such as 1.234, which the --decimal that the message asks for settles
            layout = file.sheet.layout.model_copy(
                update={"decimal": self.roads.sheet.layout.decimal}
            )
            points = coordinates(Records(replace(file.sheet, layout=layout)), axes)[rows]
        if blank := np.argwhere(np.isnan(points)).tolist():
            at, axis = blank[0]
            column = (axes.x, axes.y)[axis]
            raise InputError(f"{file.sheet.place(rows[at], column)}: a number is needed.")
        return points

    def _on_map(self, table: Records, rows: NDArray[Any]) -> tuple[NodeMap, Axes, str, Floats]:
        """The first of the places' coordinates that are of the same kind as some of the nodes'."""
        unnamed = next((each.unit for each in self.maps if each.axes.unit is None), None)
        for axes in axes_in(table.sheet.header):
            points = self._coordinates(table, axes, rows)
            unit = self._given_unit(axes) or unnamed or evident_unit(table, axes, points, _UNIT)
            for nodes in self.maps:
                if (nodes.unit == IN_DEGREES) == (unit == IN_DEGREES):
                    self.roads.warnings += table.warnings
                    return nodes, axes, unit, points
        raise InputError(
            f"{table.sheet.source}: its places are in {unit}, but the nodes are in "
            f"{self.maps[0].unit}. Give both in degrees, or both on the same plane."
        )

    def _nearest(self, table: Records, key: str, rows: NDArray[Any]) -> tuple[NDArray[Any], str]:
        nodes, axes, unit, points = self._on_map(table, rows)
        if nodes.plane:
            _refuse_off_globe(table, axes, points, rows)
        tree, straight = KDTree(nodes.km), np.nan_to_num(nodes.straight_km(self.links))

        def snapped(points: Floats) -> tuple[Floats, NDArray[Any]]:
            return tree.query(nodes.plane.km(points) if nodes.plane else as_km(points, unit))

        gaps, nearest = snapped(points)
        # A place beside a long link is near a road, though far from its nodes.
        longest = np.minimum(straight, self.links["km"]).max()
        limit = max(_FAR_KM, longest) if self.snap_km is None else self.snap_km
        # A few places may lie beyond the network, but when most do, it is the wrong network.
        allows_few = self.snap_km is None and np.mean(gaps > limit) <= 0.5
        for at in np.flatnonzero(gaps > limit).tolist():
            cure = "Check its coordinates and their unit. If they are right, raise --snap-km."
            if not points[at].any():
                cure = "0, 0 usually stands for a place that was not found."
            elif snapped(points[at : at + 1, ::-1])[0][0] <= min(limit, gaps[at] / 10):
                cure = f"Its {axes.x} and {axes.y} look swapped, or else those of the nodes."
            elif allows_few and gaps[at] <= _OUTLYING_KM:
                continue
            raise InputError(
                f"{table.sheet.place(rows[at], axes.x)}: the {key} is too far from every road: "
                f"{figure(gaps[at])} km from the nearest node, past {figure(limit)} km. {cure} "
                f"Places that are so far: {(gaps > limit).sum():,} of {len(gaps):,}."
            )
        if (off := gaps > _NEAR_KM).any():
            self.roads.warnings.append(
                f"{table.sheet.source}: {off.sum():,} of the {key}s are far from the nearest node, "
                f"up to {figure(gaps.max())} km in {table.sheet.row(rows[gaps.argmax()])}. "
                "The drives leave that out."
            )
        moved = f"{np.median(gaps):.2f} km typically, {gaps.max():.2f} km at most"
        return nodes.ids[
            nearest
        ], f"by '{axes.x}' and '{axes.y}' in {unit}, moved to a node {moved}"


def column_named(header: list[str], *names: str) -> str | None:
    """The header that is the earliest of these plain names."""
    return next((each for name in names for each in header if plain(each) == name), None)


def distinct_ids(table: Records, column: str, option: str) -> NDArray[Any]:
    """A column of ids, of which none may be blank or repeated."""
    ids = table.texts(column, option)
    if faulty := np.flatnonzero(pd.isna(ids) | pd.Index(ids).duplicated()).tolist():
        row = faulty[0]
        fault = "an id is needed" if ids[row] is None else f"'{ids[row]}' is repeated"
        raise InputError(f"{table.sheet.place(row, column)}: {fault}. Give each row its own.")
    return ids


def _refuse_off_globe(file: Records, axes: Axes, points: Floats, rows: NDArray[Any]) -> None:
    if off_globe := np.flatnonzero(~is_on_globe(points)).tolist():
        at = off_globe[0]
        cause = "be swapped" if is_on_globe(points[:, ::-1])[at] else "be metres on a plane"
        raise InputError(
            f"{file.sheet.place(rows[at], axes.x)}: {points[at, 0]:.10g}, {points[at, 1]:.10g} is "
            f"not a longitude and a latitude in degrees. They may {cause}."
        )
