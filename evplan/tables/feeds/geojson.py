"""GeoJSON features as records: their properties, with `lon` and `lat` from their geometry."""

from collections import Counter
from typing import Any

from evplan.core import InputError
from evplan.tables.coordinates import IN_DEGREES_CRS, centre_of_polygons
from evplan.tables.feeds.shapes import Part, Row, flattened
from evplan.tables.header import Sought, plain

_PLACES = ({"lon", "lat"}, {"longitude", "latitude"}, {"xkm", "ykm"})
_REPROJECT = "Export it in WGS 84 (EPSG:4326), as `ogr2ogr -t_srs EPSG:4326` does."


class _NoPlace(Exception):
    """Why a geometry gives no lon and lat."""


def as_records(part: Part, source: str, sought: Sought, notes: list[str]) -> Part:
    """A geometry that is no place is refused, unless the table can do without places."""
    features = [row[()] if isinstance(row[()], dict) else {} for row in part.rows]
    rows = list(map(_properties, features))
    given = {plain(field[-1]) for row in rows for field in row}
    wanted = set(map(plain, sought.names))
    needs_places = any(pair & wanted for pair in _PLACES) and not any(p <= given for p in _PLACES)
    places: list[Row] = []
    try:
        _check_crs(part)
        for feature in features:
            where = f", feature {len(places) + 1}"
            places.append(_place(feature.get("geometry"), where))
    except _NoPlace as fault:
        if needs_places:
            raise InputError(f"{source}{fault}") from None
        notes.append(f"The geometry is not used. {source}{fault}")
        return Part(part.path, "features", rows, ())
    kinds = Counter(each["geometry"]["type"] for each, p in zip(features, places, strict=True) if p)
    if areas := kinds["Polygon"] + kinds["MultiPolygon"]:
        notes.append(f"{source}: {areas:,} polygons were each placed at their centroid.")
    if any(places):
        rows = [_without_places(row) | place for row, place in zip(rows, places, strict=True)]
    return Part(part.path, "features", rows, ())


def _properties(feature: dict[str, Any]) -> Row:
    properties = feature.get("properties")
    row = flattened(properties, ("properties",)) if isinstance(properties, dict) else {}
    if "id" in feature:
        row.setdefault(("properties", "id"), feature["id"])
    return row


def _without_places(row: Row) -> Row:
    """The geometry says where a feature is, though a property may be called `Lon` too."""
    return {
        ((f"properties.{field[-1]}",) if plain(field[-1]) in ("lon", "lat") else field): value
        for field, value in row.items()
    }


def _check_crs(part: Part) -> None:
    for crs in (holder["crs"] for holder in part.around if holder.get("crs")):
        stated = crs.get("properties") if isinstance(crs, dict) else None
        name = stated.get("name", stated.get("code")) if isinstance(stated, dict) else crs
        if not IN_DEGREES_CRS.search(str(name)):
            raise _NoPlace(f": its crs is {name!s:.60}, not longitude and latitude. {_REPROJECT}")


def _place(geometry: Any, where: str) -> Row:
    if geometry is None or (isinstance(geometry, dict) and geometry.get("coordinates") == []):
        return {}
    kind = geometry.get("type") if isinstance(geometry, dict) else None
    try:
        match kind, kind and geometry.get("coordinates"):
            case ("Point", point) | ("MultiPoint", [point]):
                lon, lat = map(float, point[:2] if isinstance(point, list) else ())
            case "Polygon", rings:
                lon, lat = centre_of_polygons([rings])
            case "MultiPolygon", polygons:
                lon, lat = centre_of_polygons(polygons)
            case _:
                raise _NoPlace(
                    f"{where}: its geometry is a {kind!s:.30}, which is not one place. "
                    "Give points or polygons."
                )
    except (ArithmeticError, LookupError, TypeError, ValueError):
        raise _NoPlace(f"{where}: its coordinates do not make a {kind}.") from None
    if not (abs(lon) <= 180 and abs(lat) <= 90):
        raise _NoPlace(
            f"{where}: {lon:.10g}, {lat:.10g} is not a longitude and a latitude in degrees. "
            f"They may be swapped, or projected in metres. {_REPROJECT}"
        )
    return {("lon",): lon, ("lat",): lat}
