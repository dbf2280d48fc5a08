"""The importers of points and roads."""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from evplan import tables
from evplan.cli.importing.shared import Unit, Weight, Where, conditions_of, importer
from evplan.cli.options import Seed, flag, option, pairs
from evplan.core import InputError
from evplan.tables import importers

if TYPE_CHECKING:
    from evplan.cli.importing.shared import Made

_TOTAL = "A column to share out by weight, such as charge_vehicles=5000."

_Lon = Annotated[str, option("COLUMN", "Longitude in degrees.")]
_Lat = Annotated[str, option("COLUMN", "Latitude in degrees.")]
_Within = Annotated[float, option("KM", "Drop points farther from the middle.", min=0, max=1500)]


@importer
def zones(
    layout: "tables.Layout",
    count: Annotated[int, option("N", "How many zones.", "--zones", min=1, max=5000)] = 20,
    total: Annotated[list[str] | None, option("NAME=AMOUNT", _TOTAL)] = None,
    lon: _Lon = "lon",
    lat: _Lat = "lat",
    weight: Weight = None,
    within_km: _Within = 200,
    where: Where = None,
    seed: Seed = 0,
) -> "Made":
    """Points, as zones for joint-siting or bilevel-allocation."""
    totals = {name: _total(name, amount) for name, amount in pairs("--total", total).items()}
    points = importers.read_points(layout, lon, lat, weight, within_km, conditions_of(where))
    return points.file, importers.zones(points, count, totals, abs(seed))


def _total(name: str, amount: str | None) -> float:
    if name in ("zone", "lon", "lat"):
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
    lon: _Lon = "lon",
    lat: _Lat = "lat",
    weight: Weight = None,
    within_km: _Within = 200,
    where: Where = None,
) -> "Made":
    """Points, as raster cells for swap-siting."""
    points = importers.read_points(layout, lon, lat, weight, within_km, conditions_of(where))
    points.file.notes.append(f"The instance needs cell_km = {cell_km:g}.")
    return points.file, importers.cells(points, cell_km, land_price)


@importer
def roads(
    layout: "tables.Layout",
    tail: Annotated[str, option("COLUMN", "A link's first node.", "--from")] = "from",
    head: Annotated[str, option("COLUMN", "Its second node.", "--to")] = "to",
    length: Annotated[str, option("COLUMN", "Its length.")] = "length",
    unit: Unit = None,
    one_way: Annotated[bool, flag("--one-way", "As TNTP links are.")] = False,
    zones: Annotated[Path | None, option("FILE", "The zones.", show_default="each node")] = None,
    sites: Annotated[Path | None, option("FILE", "The sites.", show_default="the zones")] = None,
    nodes: Annotated[Path | None, option("FILE", "Each node's lon and lat.")] = None,
) -> "Made":
    """A table of road links, or a TNTP network, as shortest distances for siting."""

    if tntp := layout.file.suffix.lower() == ".tntp":
        network = importers.read_tntp(layout)
    else:
        network = importers.Network(importers.Records.open(layout, tail, head, length))
    file = network.links
    links = importers.read_links(file, (tail, head), length, unit, one_way=one_way or tntp)
    return file, importers.distances(network, links, zones, sites, nodes)
