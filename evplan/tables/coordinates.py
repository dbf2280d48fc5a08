"""Where places are: longitude and latitude as kilometres on a plane, and the centres of shapes.

It also finds coordinates that are implausible. shapely is imported only when a file has shapes.

These are refused, or get a warning:

- With `x_km` and `y_km`, a warning for values that look like metres or degrees, a place far from
  the rest, or disagreement with `lon` and `lat`.
- With `lon` and `lat`, values off the globe are refused, as is a place over 1,500 km from the
  middle. A place far from the rest, polar latitudes, and values that look like km get a warning.
- Far places only get a warning if the instance has a `distances` table, or the table is a user's
  own.
- Drives get a warning if they are typically under 0.9 or over 5 times the straight line, if one is
  far out of scale or, without coordinates, if the nearest sites are over 200 km away.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any, Literal

import numpy as np
import pandas as pd

from evplan.core import Bools, Floats, refuse
from evplan.tables.schema import Fault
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


def end_columns(axes: list[str]) -> list[str]:
    """The columns that place both ends of a line, such as from_lon, from_lat, to_lon and to_lat."""
    return [f"{end}_{axis}" for end in ("from", "to") for axis in axes]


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


# --------------------------------------------------------------------------------------------------
# Signs that coordinates are not what their header says: another unit, swapped, or left at 0.


_FARTHEST_KM = 1500  # there, the plane stretches distances by up to 1%
_PAST_ANY_MAP_KM = 100_000  # no map's coordinates reach this, even with a zone's number in front
_WIDE_KM = 300  # the usual distance from the middle, in a region that is wider than most countries
_NEAR_KM = 50
_ROAD_LATITUDES = (-56, 72)


def reach(km: Floats) -> Floats:
    """Each point's distance from the middle, which a few stray points do not move."""
    return np.hypot(*(km - np.median(km, axis=0)).T)


def likely_unit(points: Floats) -> Literal["metres", "degrees"] | None:
    """What coordinates on a plane look like, unless they look like kilometres."""
    if _is_past_any_map(points) or np.median(reach(points)) > _WIDE_KM:
        return "metres"
    middle, span = np.abs(np.median(points, axis=0)), 4 * np.median(reach(points))
    fits_globe = middle.max() <= 180 and middle.min() <= 90
    # Degrees are a small cluster far from the origin, and a country's have many decimals.
    widest = 20 if (np.abs(points.round(3) - points) > 1e-9).any() else 2
    return "degrees" if fits_globe and 0 < span < min(widest, middle.max() / 3) else None


def _is_past_any_map(points: Floats) -> bool:
    return bool(np.abs(np.median(points, axis=0)).max() > _PAST_ANY_MAP_KM)


def is_on_globe(degrees: Floats) -> Bools:
    """Which rows could be a longitude and a latitude."""
    return (np.abs(degrees[:, 0]) <= 180) & (np.abs(degrees[:, 1]) <= 90)


def polar_warning(degrees: Floats) -> str | None:
    """A warning if the places are nearer a pole than roads go, as when lon and lat are swapped."""
    south, north = _ROAD_LATITUDES
    if south <= (lat := np.median(degrees[:, 1])) <= north:
        return None
    return f"latitude {lat:.1f} is in the polar regions. Check that lon and lat are not swapped."


def detour_warning(km: Floats, straight_km: Floats) -> str | None:
    """The end of a warning, if lengths by road are out of scale with the straight lines."""
    if not (apart := straight_km > 0.02).any():
        return None
    ratio = float(np.median(km[apart] / straight_km[apart]))
    if 0.9 <= ratio <= 5:
        return None
    unit = "metres or feet" if ratio > 300 else "miles" if 0.6 < ratio < 1 else "another unit"
    times = f"{ratio:,.0f}" if ratio > 100 else f"{ratio:.2g}"
    return f"are typically {times} times the straight line, as if in {unit}."


def coordinate_faults(tables: Mapping[str, pd.DataFrame]) -> Iterator[Fault]:
    """What makes straight lines between the places certainly wrong, before `add_km`."""
    places = {key: table for key, table in tables.items() if "x_km" in table}
    if all(has(table, KM) for table in places.values()):
        return
    if projected(places):
        yield from _misplaced(_points(places, DEGREES), _FARTHEST_KM)
    else:
        for key, table in places.items():
            for column in (name for name in DEGREES if name in table and not has(table, KM)):
                for row in np.flatnonzero(table[column].isna()).tolist():
                    yield Fault(key, row, column, "a value is needed, in degrees.")


def coordinate_warnings(tables: Mapping[str, Any]) -> Iterator[Fault]:
    """What is possible but implausible, in any table that has coordinates."""
    degrees, km = _points(tables, DEGREES), _points(tables, KM)
    for key, points in degrees.items():
        if warning := polar_warning(points):
            yield Fault(key, None, "lat", warning)
        elif _may_be_km(points):
            fault = "the places spread over a continent, from near 0, 0. If they are in km,"
            yield Fault(key, None, "lon", f"{fault} name the columns x_km and y_km.")
    if degrees:
        yield from _first_of_each(_misplaced(degrees))
    warnings = [each for key in km for each in _km_warnings(key, km[key], degrees.get(key))]
    yield from warnings or _first_of_each(_strays(km if km.keys() - degrees.keys() else {}))


def _points(tables: Mapping[str, Any], columns: list[str]) -> dict[str, Floats]:
    """The coordinates of each table that has them as numbers, which a user's own may not."""
    found = {
        key: table[columns].apply(pd.to_numeric, errors="coerce").to_numpy(float)
        for key, table in tables.items()
        if has(table, columns)
    }
    return {key: points for key, points in found.items() if (np.abs(points) <= 1e15).all()}


def _may_be_km(degrees: Floats) -> bool:
    """A city's km, read as degrees, start near the origin and are very far apart."""
    from_origin = (np.abs(degrees.min(axis=0)) < np.ptp(degrees, axis=0) / 2).all()
    return bool(from_origin and np.median(reach(Plane.around(degrees).km(degrees))) > _WIDE_KM)


def _km_warnings(key: str, km: Floats, degrees: Floats | None) -> Iterator[Fault]:
    if degrees is not None:
        # Distances from the centre do not depend on where a map has its origin or its north.
        true_km = Plane.around(degrees).km(degrees)
        given, true = (np.hypot(*(each - each.mean(axis=0)).T) for each in (km, true_km))
        is_flat = true.max() < _FARTHEST_KM
        if not is_flat or np.abs(given - true).max() <= 0.2 * true.max() + 0.1:
            return
        yield Fault(
            key,
            None,
            "x_km",
            f"disagrees with lon and lat: the places reach {given.max():,.2f} km from their centre "
            f"by x_km and y_km, which are used, and {true.max():,.2f} km by degrees. Check that "
            "x_km and y_km are not metres or degrees, and that lon and lat are not swapped.",
        )
    elif unit := likely_unit(km):
        yield _unit_fault(key, km, unit)
    elif len(km) > 2 and not np.ptp(km, axis=0).any():
        yield Fault(key, None, "x_km", f"every place is at {km[0, 0]:g}, {km[0, 1]:g}.")


def _unit_fault(key: str, points: Floats, unit: str) -> Fault:
    (x, y), (width, height) = points[0], np.ptp(points, axis=0)
    cure = {
        "metres": f"divide by 1000, or set {key}.units.x_km and {key}.units.y_km to m",
        "degrees": "name the columns lon and lat",
    }
    return Fault(
        key,
        None,
        "x_km",
        f"values such as {x:.10g}, {y:.10g} look like {unit}: as km, the places span "
        f"{width:,.2f} by {height:,.2f} km. If they are {unit}, {cure[unit]}.",
    )


def usual_reach(km: Floats) -> float:
    """How far from the middle a place may be, and still belong with the others."""
    return max(10 * float(np.median(reach(km))), _NEAR_KM)


def _misplaced(degrees: Mapping[str, Floats], limit_km: float | None = None) -> Iterator[Fault]:
    """Places in degrees that are far from the rest, each with its likely cause."""
    every = np.vstack(list(degrees.values()))
    if not every.any():
        if len(every) > 1:
            yield Fault(next(iter(degrees)), None, "lon", "every place is at 0, 0. Give its own.")
        return
    # Where half of the places are astray, the largest table still shows where the region is.
    home = max((points[points.any(axis=1)] for points in degrees.values()), key=len)
    plane = Plane.around(every if limit_km and every.any(axis=1).all() else home)
    limit = limit_km or min(usual_reach(plane.km(every if len(home) < 3 else home)), _FARTHEST_KM)
    for key, points in degrees.items():
        far, swapped = (np.hypot(*plane.km(each).T) for each in (points, points[:, ::-1]))
        for row in np.flatnonzero(far > limit).tolist():
            fault = f"is {far[row]:,.0f} km from the middle of the places"
            if limit_km:
                fault += f", past the {limit_km:,} km that a flat map allows"
            if not points[row].any():
                cure = "0, 0 usually stands for a place that was not found. Give its own."
            elif swapped[row] <= limit:
                cure = "Its lon and lat look swapped, or those of the others."
            else:
                cure = "Check that lon and lat are not swapped"
                cure += ", or give a distances table." if limit_km else "."
            yield Fault(key, row, "lon", f"{fault}. {cure}")


def _strays(km: Mapping[str, Floats]) -> Iterator[Fault]:
    """Places on a plane that are far from those of the largest table."""
    if not km:
        return
    home = max(km.values(), key=len)
    middle, limit = np.median(home, axis=0), usual_reach(home)
    for key, points in km.items():
        far = np.hypot(*(points - middle).T)
        for row in np.flatnonzero(far > limit).tolist():
            cure = "Check that all are in km on one map, and that x and y are not swapped."
            if not points[row].any():
                cure = "0, 0 usually stands for a place that was not found."
            yield Fault(key, row, "x_km", f"is {far[row]:,.0f} km from the other places. {cure}")


def _first_of_each(faults: Iterator[Fault]) -> Iterator[Fault]:
    """One warning for each table, which counts the rest."""
    by_table: dict[str | None, list[Fault]] = {}
    for fault in faults:
        by_table.setdefault(fault.table, []).append(fault)
    for first, *rest in by_table.values():
        more = f" Rows like it: {len(rest):,} more." if rest else ""
        yield Fault(first.table, first.position, first.column, first.message + more)
