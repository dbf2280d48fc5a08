"""The importers of points and roads."""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from evplan import importers, tables
from evplan.cli.importing.shared import Unit, Weight, Where, conditions_of, importer
from evplan.cli.options import Seed, flag, option, pairs
from evplan.core import InputError

if TYPE_CHECKING:
    from evplan.cli.importing.shared import Made

_TOTAL = "A column to share out by weight, such as charge_vehicles=5000."

_XY_UNIT = "Of the coordinates: degrees, km, m, mi, ft or a factor."
_SNAP = "Refuse a place that is farther from every node."
_SHAPES = "Points or polygons as well-known text."
_FOUND = "by its header"

_Lon = Annotated[str | None, option("COLUMN", "Longitude in degrees.", show_default=_FOUND)]
_Lat = Annotated[str | None, option("COLUMN", "Latitude in degrees.", show_default=_FOUND)]
_X = Annotated[str | None, option("COLUMN", "Easting on a plane.", "--x", show_default=_FOUND)]
_Y = Annotated[str | None, option("COLUMN", "Northing on a plane.", "--y", show_default=_FOUND)]
_Geometry = Annotated[str | None, option("COLUMN", _SHAPES, show_default="by its cells")]
_XyUnit = Annotated[str | None, option("NAME", _XY_UNIT, show_default="their header")]
_Tail = Annotated[
    str | None, option("COLUMN", "A link's first node.", "--from", show_default=_FOUND)
]
_Head = Annotated[str | None, option("COLUMN", "Its second node.", "--to", show_default=_FOUND)]
_Direction = Annotated[str | None, option("COLUMN", "Marks one-way links.", show_default=_FOUND)]
_Snap = Annotated[float | None, option("KM", _SNAP, min=0, show_default="10 for most, 50 for all")]
_Within = Annotated[float, option("KM", "Drop points farther from the middle.", min=0, max=1500)]


@importer
def zones(
    layout: "tables.Layout",
    count: Annotated[int, option("N", "How many zones.", "--zones", min=1, max=5000)] = 20,
    total: Annotated[list[str] | None, option("NAME=AMOUNT", _TOTAL)] = None,
    lon: _Lon = None,
    lat: _Lat = None,
    x: _X = None,
    y: _Y = None,
    geometry: _Geometry = None,
    unit: _XyUnit = None,
    weight: Weight = None,
    within_km: _Within = 200,
    where: Where = None,
    seed: Seed = 0,
) -> "Made":
    """Points, as zones for joint-siting or bilevel-allocation."""
    totals = {name: _total(name, amount) for name, amount in pairs("--total", total).items()}
    points = importers.read_points(
        layout, lon, lat, weight, within_km, conditions_of(where), x=x, y=y, unit=unit,
        geometry=geometry,
    )  # fmt: skip
    if seed < 0:
        points.file.warnings.append(f"--seed {seed} was taken as {-seed}: seeds are 0 or more.")
    return points.file, importers.zones(points, count, totals, abs(seed))


def _total(name: str, amount: str | None) -> float:
    if name in ("zone", "lon", "lat", "x_km", "y_km"):
        raise InputError(f"--total {name}: the table has that column already. Give another name.")
    with suppress(ValueError):
        if 0 <= (number := float(str(amount))) <= 1e15:
            return number
    raise InputError(f"--total {name}: {amount or ''!r} is not a number from 0 to 1e15.")


@importer
def cells(
    layout: "tables.Layout",
    cell_km: Annotated[float, option("KM", "The side of a cell.", min=1e-3)],
    land_price: Annotated[float | None, option("PRICE", "Of a square metre.", min=0)] = None,
    lon: _Lon = None,
    lat: _Lat = None,
    x: _X = None,
    y: _Y = None,
    geometry: _Geometry = None,
    unit: _XyUnit = None,
    weight: Weight = None,
    within_km: _Within = 200,
    where: Where = None,
) -> "Made":
    """Points, as raster cells for swap-siting."""
    points = importers.read_points(
        layout, lon, lat, weight, within_km, conditions_of(where), x=x, y=y, unit=unit,
        geometry=geometry,
    )  # fmt: skip
    points.file.notes.append(f"The instance needs cell_km = {cell_km:g}.")
    return points.file, importers.cells(points, cell_km, land_price)


@importer
def roads(
    layout: "tables.Layout",
    tail: _Tail = None,
    head: _Head = None,
    length: Annotated[str, option("COLUMN", "Its length.")] = "length",
    unit: Unit = None,
    one_way: Annotated[bool, flag("--one-way", "Every row is one direction.")] = False,
    two_way: Annotated[bool, flag("--two-way", "Every link runs both ways.")] = False,
    direction: _Direction = None,
    zones: Annotated[Path | None, option("FILE", "The zones.", show_default="each node")] = None,
    sites: Annotated[Path | None, option("FILE", "The sites.", show_default="the zones")] = None,
    nodes: Annotated[Path | None, option("FILE", "Each node's coordinates.")] = None,
    xy_unit: _XyUnit = None,
    snap_km: _Snap = None,
) -> "Made":
    """A table of road links, or a TNTP network, as shortest distances for siting."""
    network, ends = importers.open_network(layout, (tail, head), length, direction)
    file, one_way = network.links, one_way or (network.is_directed and not two_way)
    links = importers.read_links(
        file, ends, length, unit, one_way=one_way, two_way=two_way, direction=direction
    )
    return file, importers.distances(
        network, links, zones, sites, nodes, xy_unit=xy_unit, snap_km=snap_km
    )
