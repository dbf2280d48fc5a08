"""Where places are: longitude and latitude as kilometres on a plane, and the centres of shapes.

shapely is imported only when a file has shapes.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from evplan.core import Floats, refuse
from evplan.tables.sheet import Sheet

DEGREES, KM = ["lon", "lat"], ["x_km", "y_km"]
# WGS 84, and the national systems in degrees that are within a few metres of it.
IN_DEGREES_CRS = re.compile(r"(CRS:?8[34]|\b(4326|4979|4258|4269|4283|7844|4490|4617|4674|6668))$")

_EARTH_KM = 6371.0088
_WKT = re.compile(
    r"(SRID=\d+; ?)?((MULTI)?(POINT|POLYGON|LINESTRING)|GEOMETRYCOLLECTION) ?Z?M? ?(\(|EMPTY)",
    re.IGNORECASE,
)
_NOT_A_SHAPE = "is not a whole point or polygon. Write it as POINT (13.3 52.5)."


@dataclass(frozen=True)
class Plane:
    """The azimuthal equidistant projection of a sphere. Points are the rows of an array."""

    axes: Floats  # east, north and up at the centre

    @classmethod
    def around(cls, degrees: Floats) -> "Plane":
        x, y, z = np.median(_vectors(degrees), axis=0)  # so that a stray point does not move it
        lon, lat = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
        return cls(_vectors(np.array([[lon + 90, 0], [lon, lat + 90], [lon, lat]])))

    def km(self, degrees: Floats) -> Floats:
        east, north, up = self.axes @ _vectors(degrees).T
        reach, bearing = np.arctan2(np.hypot(east, north), up) * _EARTH_KM, np.arctan2(north, east)
        return np.column_stack([reach * np.cos(bearing), reach * np.sin(bearing)])

    def degrees(self, km: Floats) -> Floats:
        angle = np.hypot(*km.T) / _EARTH_KM
        level = km / _EARTH_KM * np.sinc(angle / np.pi)[:, None]
        x, y, z = (np.column_stack([level, np.cos(angle)]) @ self.axes).T
        return np.degrees(np.column_stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]))


def _vectors(degrees: Floats) -> Floats:
    lon, lat = np.radians(degrees).T
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def has(table: Any, columns: list[str]) -> bool:
    """Whether every row has a value in these columns."""
    if not isinstance(table, pd.DataFrame) or not set(columns) <= set(table.columns):
        return False
    return bool(table[columns].notna().all(axis=None))


def projected(tables: Mapping[str, Any]) -> dict[str, Floats]:
    """The km coordinates of each table of places, on one plane, if they all have lon and lat."""
    places = {k: t for k, t in tables.items() if isinstance(t, pd.DataFrame) and "x_km" in t}
    if not places or not all(has(table, DEGREES) for table in places.values()):
        return {}
    degrees = {key: table[DEGREES].to_numpy(float) for key, table in places.items()}
    plane = Plane.around(np.vstack(list(degrees.values())))
    return {key: plane.km(points).round(6) for key, points in degrees.items()}


def add_km(tables: Mapping[str, pd.DataFrame]) -> None:
    """Fill x_km and y_km from lon and lat, unless every place has them already."""
    places = {key: table for key, table in tables.items() if "x_km" in table}
    if not all(has(table, KM) for table in places.values()):
        for key, km in projected(places).items():
            places[key][KM] = km


def holds_wkt(cells: list[Any]) -> bool:
    """Whether a column holds well-known text, such as `POINT (13.3 52.5)`."""
    sample = list(islice(filter(None, cells), 50))
    return sum(bool(_WKT.match(str(cell))) for cell in sample) > len(sample) / 2


def add_places(sheet: Sheet, index: int, *, on_plane: bool = False) -> dict[int, str]:
    """Add the coordinates of a column of well-known text, and say why any row has none.

    They are `lon` and `lat`, or `x` and `y` if they are `on_plane` or cannot be degrees.
    """
    points, faults, systems, areas = np.full((len(sheet.labels), 2), np.nan), {}, set(), 0
    for row, cell in enumerate(sheet.columns[index]):
        if cell is None:
            continue
        srid, _, text = str(cell).rpartition(";")  # as PostGIS writes it: SRID=4326;POINT(...)
        systems.add(srid.upper().removeprefix("SRID="))
        try:
            points[row] = _centre_of_wkt(text)
        except ValueError as fault:
            faults[row] = f"{sheet.place(row, sheet.header[index])}: {cell!r:.50} {fault}"
        areas += "POLYGON" in text[:20].upper()
    known = points[~np.isnan(points).any(axis=1)]
    is_projected = 2 * (abs(known) > 180).any(axis=1).sum() > len(known)
    is_projected |= not all(IN_DEGREES_CRS.search(each) for each in systems - {"", "0"})
    sheet.header += ["x", "y"] if on_plane or is_projected else DEGREES
    sheet.columns += [[None if np.isnan(v) else v for v in axis] for axis in points.T.tolist()]
    if areas:
        sheet.notes.append(
            f"{sheet.source}: {areas:,} polygons were each placed at their centroid."
        )
    return faults


def place_by_wkt(sheet: Sheet) -> None:
    """Give a table with no columns of coordinates those of its one column of well-known text."""
    found = [index for index, cells in enumerate(sheet.columns) if holds_wkt(cells)]
    if len(found) == 1:
        refuse(list(add_places(sheet, found[0]).values()))
        del sheet.header[found[0]], sheet.columns[found[0]]


def centre_of_polygons(polygons: Any) -> list[float]:
    """The centroid of GeoJSON's coordinates. A polygon's first ring is its outline."""
    import shapely

    rings = [[np.array([c[:2] for c in ring], float) for ring in each] for each in polygons]
    if not all(np.isfinite(ring).all() for each in rings for ring in each):
        raise ValueError(_NOT_A_SHAPE)
    try:
        return _centroid(shapely.MultiPolygon([(each[0], each[1:]) for each in rings]))
    except shapely.errors.ShapelyError:
        raise ValueError(_NOT_A_SHAPE) from None


def _centre_of_wkt(text: str) -> list[float]:
    import shapely

    with np.errstate(all="ignore"):
        try:
            shape = shapely.from_wkt(text, on_invalid="ignore")
        except NotImplementedError:  # a curve
            shape = None
    if shape is None or not np.isfinite(corners := shapely.get_coordinates(shape)).all():
        raise ValueError(_NOT_A_SHAPE)
    if shape.is_empty:
        return [np.nan, np.nan]
    if len(corners) == 1:
        return corners[0].tolist()
    if not shape.geom_type.endswith("Polygon"):
        raise ValueError(
            f"is a {shape.geom_type}, which is not one place. Give points or polygons."
        )
    return _centroid(shape)


def _centroid(shape: Any) -> list[float]:
    import shapely

    corners = shapely.get_coordinates(shape)
    if in_degrees := (abs(corners) <= (180, 90)).all():
        # Join the halves of a shape that is cut at 180 degrees.
        corners[:, 0] -= 360 * np.round((corners[:, 0] - corners[0, 0]) / 360)
        shape = shapely.set_coordinates(shape, corners)
    with np.errstate(all="ignore"):
        # Where an outline crosses itself, the areas of its loops would cancel.
        if not shapely.is_simple(shapely.get_exterior_ring(shapely.get_parts(shape))).all():
            shape = shapely.make_valid(shape)
        if not 0 < shape.area < np.inf:
            raise ValueError("encloses no area.")
        centre = shapely.get_coordinates(shape.centroid)[0]
    if in_degrees and abs(centre[0]) > 180:
        centre[0] -= 360 * np.sign(centre[0])
    return centre.round(7).tolist()
