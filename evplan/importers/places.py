"""Places that take something from another file: zones from a trip table, sites from the buses
nearest to them, and existing stations from a register of chargers."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from evplan.core import Floats, InputError, Ints, read_text, suggest
from evplan.core.phrases import counted, listed
from evplan.importers.locations import figure, span
from evplan.importers.points import Points, read_points, shared_out
from evplan.importers.records import Records
from evplan.importers.snapping import column_named, distinct_ids
from evplan.models.joint_siting import JointSitingInstance
from evplan.tables import Layout, Sheet
from evplan.tables.header import plain
from evplan.tables.reader import open_table, other_column, read_table

_ANYWHERE_KM = 1500
_LONG_LINE_KM = 2
_COORDINATES = ("lon", "lat", "lng", "long", "longitude", "latitude", "x_km", "y_km")


@dataclass(frozen=True)
class Named:
    """Points with an id each."""

    points: Points
    ids: "pd.Index[str]"

    @classmethod
    def of(cls, points: Points, *keys: str) -> "Named":
        """The ids are in the first column of these names that the file has."""
        file = points.file
        file.read_other_columns()
        if (name := column_named(file.sheet.header, *keys, "id", "name")) is None:
            raise InputError(f"{file.sheet.source}: needs a column '{keys[0]}', with the ids.")
        return cls(points, pd.Index(distinct_ids(file, name, "its header")[file.kept]))

    @classmethod
    def read(cls, path: Path, like: Layout, unit: str | None, *keys: str) -> "Named":
        """The rows of a file that have coordinates.

        The first file's decimal mark holds for it too, if it cannot be read without that.
        """

        def read(layout: Layout) -> Points:
            return read_points(layout, None, None, None, _ANYWHERE_KM, {}, unit=unit)

        try:
            return cls.of(read(Layout(file=path)), *keys)
        except InputError:
            return cls.of(read(Layout(file=path, decimal=like.decimal)), *keys)

    def nearest_to(self, others: Points, without: Collection[str] = ()) -> tuple[Floats, Ints]:
        """For each of the others, the km to the nearest of these places, and its position."""
        own, km = self.points, others.km
        if (own.plane is None) != (others.plane is None):
            raise InputError(
                f"{others.file.sheet.source} and {own.file.sheet.source}: one is in degrees and "
                "the other on a plane. Give both in degrees, or both on the same plane."
            )
        if own.plane and others.plane:
            km = own.plane.km(others.plane.degrees(km))
        if not len(allowed := np.flatnonzero(~self.ids.isin(without))):
            raise InputError(f"{own.file.sheet.source}: every place is left out.")
        away, at = KDTree(own.km[allowed]).query(km)
        return away.round(6), allowed[at]


def zones_from_trips(
    layout: Layout, nodes_file: Path | None, totals: Mapping[str, float], unit: str | None = None
) -> tuple[Records, pd.DataFrame]:
    """A TNTP trip table's zones, each weighted by the trips that start there."""
    starts = _trips_by_origin(layout.file)
    columns: list[list[Any]] = [list(starts), list(starts.values())]
    file = Records(Sheet(str(layout.file), layout, ["zone", "trips"], columns, list(starts)))
    table, trips = pd.DataFrame({"zone": list(starts)}), np.array(list(starts.values()))
    file.summary["Zones"] = (
        f"{len(trips):,}, with {span(trips)} trips from each, {figure(trips.sum())} in all"
    )
    if nodes_file is None:
        file.warnings.append("The zones have no coordinates, so no map is drawn. Give --nodes.")
    else:
        nodes = Named.read(nodes_file, layout, unit, "node", "nodeid")
        if ((at := nodes.ids.get_indexer(pd.Index(table["zone"]))) < 0).any():
            zone = table["zone"][at.argmin()]
            raise InputError(f"{nodes_file}: has no place for node '{zone}', which is a zone.")
        table = table.assign(**nodes.points.columns(nodes.points.km[at]))
        file.summary["Extent"] = nodes.points.file.summary["Extent"]
        file.warnings += nodes.points.file.warnings
    return file, table.assign(**shared_out(trips, totals))


def _trips_by_origin(path: Path) -> dict[str, float]:
    starts, origin = dict[str, float](), None
    for number, line in enumerate(read_text(path).splitlines(), start=1):
        if heading := re.fullmatch(r"\s*Origin\s+(\d+)\s*", line, re.IGNORECASE):
            starts.setdefault(origin := heading[1], 0.0)
        elif not line.lstrip().startswith(("<", "~")):
            for entry in filter(str.strip, line.split(";")):
                pair = re.fullmatch(r"\s*\d+\s*:\s*(\d+\.?\d*(?:[eE][+-]?\d\d?)?)\s*", entry)
                if pair is None or origin is None:
                    raise InputError(
                        f"{path}, line {number}: {entry.strip()!r:.40} is not a destination and "
                        "its trips, such as 2 : 100.0, under a line such as Origin 1."
                    )
                starts[origin] += float(pair[1])
    if not any(starts.values()):
        raise InputError(f"{path}: has no trips.")
    return starts


def is_trip_table(path: Path) -> bool:
    """Whether a file is a TNTP table of trips, and not one of nodes."""
    is_tntp = path.suffix.lower() == ".tntp"
    return is_tntp and bool(re.search(r"^\s*Origin\s+\d", read_text(path), re.I | re.M))


def sites_with_buses(
    points: Points, buses_file: Path, skipped: Collection[str] = (), unit: str | None = None
) -> pd.DataFrame:
    """The sites with their other columns, each with its nearest bus and the straight line to it."""
    file, sites, buses = (
        points.file,
        Named.of(points, "site"),
        Named.read(buses_file, points.file.sheet.layout, unit, "bus"),
    )
    for bus in (bus for bus in skipped if bus not in buses.ids):
        raise InputError(
            f"--skip-bus {bus}: is not a bus with coordinates. {suggest(bus, buses.ids)}"
        )
    km, at = buses.nearest_to(points, skipped)
    made = {
        "site": sites.ids,
        **points.columns(points.km),
        "bus": buses.ids[at],
        "line_km": km.round(3),
    }
    noted = len(file.sheet.notes)
    others = {
        name: np.array(other_column(file.sheet, at), object)[file.kept]
        for at, name in enumerate(file.sheet.header)
        if name and plain(name) not in map(plain, [*made, *_COORDINATES])
    }
    file.warnings += file.sheet.notes[noted:]
    if replaced := [name for name in file.sheet.header if plain(name) in ("bus", "linekm")]:
        file.warnings.append(f"The file's own {listed(replaced)} gave way to the nearest bus's.")
    file.summary["Lines"] = f"{span(km, 'km')} in a straight line, to {len(set(at)):,} of the buses"
    if unplaced := int((~buses.points.file.kept).sum()):
        file.warnings.append(
            f"{buses_file}: {unplaced:,} of the buses have no place, so feed no site."
        )
    if (km > _LONG_LINE_KM).any():
        file.warnings.append(
            f"Site '{sites.ids[int(km.argmax())]}' is {figure(km.max())} km from the nearest bus. "
            "Check that the feeder reaches it."
        )
    return pd.DataFrame(made | others)


def existing_stations(
    register: Points, sites_file: Path, levels_file: Path, snap_km: float, unit: str | None = None
) -> pd.DataFrame:
    """Pool a register's piles at the nearest site, as the largest level that has no more."""
    file, sites = (
        register.file,
        Named.read(sites_file, register.file.sheet.layout, unit, "site", "zone"),
    )
    schema = JointSitingInstance._tables()["levels"]
    levels = read_table(open_table(Layout(file=levels_file), schema), schema)[0]
    levels = levels[(levels["kind"] == "charge") & levels["piles"].notna()].sort_values("piles")
    if levels.empty:
        raise InputError(
            f"{levels_file}: has no charge level with piles, to match the register to."
        )
    km, at = sites.nearest_to(register)
    far, near = np.zeros_like(file.kept), km <= snap_km
    far[file.kept] = ~near
    file.drop(far, f"over {snap_km:g} km from every site (--snap-km)")
    piles, rows = np.bincount(at[near], register.weight[near], len(sites.ids)), []
    for site, count in zip(sites.ids, piles.tolist(), strict=True):
        here = levels[
            (levels["site"].isna() | (levels["site"] == site)) & (levels["piles"] <= count)
        ]
        if len(here):
            rows.append((site, "charge", here["level"].iloc[-1], count, here["piles"].iloc[-1]))
    table = pd.DataFrame(rows, columns=["site", "kind", "level", "registered_piles", "held"])
    if table.empty:
        raise InputError(
            f"{levels_file}: even the smallest level has more piles than any site has."
        )
    counts = [f"{n:,} at level {level}" for level, n in table["level"].value_counts().items()]
    file.summary["Stations"] = listed(counts)
    file.summary["Moved"] = (
        f"{figure(km[near].mean())} km on average to a site, {figure(km[near].max())} km at most"
    )
    if lost := piles.sum() - table.pop("held").sum():
        file.warnings.append(
            f"The levels leave out {counted(lost, 'pile')} of {piles.sum():,.0f}, as each site "
            "takes the largest level that its piles fill. More sites or levels would count them."
        )
    return table
