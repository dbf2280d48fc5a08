"""A plan as GeoJSON (RFC 7946), for a GIS."""

import json
from collections.abc import Mapping
from typing import Any

import pandas as pd

from evplan.instances import Instance
from evplan.report.words import records
from evplan.tables.coordinates import DEGREES, has

_Places = dict[Any, list[float]]


def geojson(instance: Instance, tables: Mapping[str, pd.DataFrame]) -> str | None:
    """A point for each row about a place, and a line from each zone to a site that serves it."""
    given = dict(instance)
    zones = _places(given.get("zones"), "zone")
    sites = zones if given.get("sites") is None else _places(given["sites"], "site")
    cells = _places(given.get("cells"), "col", "row")
    features = []

    def add(properties: dict[str, Any], *points: list[float] | None) -> None:
        if all(points):
            geometry = _geometry(*filter(None, points))
            features.append({"type": "Feature", "geometry": geometry, "properties": properties})

    for name, table in tables.items() if zones or sites or cells else ():
        for record in records(table.replace([float("inf"), -float("inf")], None)):
            row = {"table": name, **record}
            zone, site = zones.get((row.get("zone"),)), sites.get((row.get("site"),))
            if "zone" in row and "site" in row:
                add(row, zone, site)
                continue
            add(row, zone or site or cells.get((row.get("col"), row.get("row"))))
            for kind in ("charge", "swap"):
                link = {"table": name, "zone": row.get("zone"), "site": row.get(kind), "kind": kind}
                add(link, zone, sites.get((row.get(kind),)))
    if not features:
        return None
    return json.dumps({"type": "FeatureCollection", "features": features}, allow_nan=False) + "\n"


def _geometry(start: list[float], end: list[float] | None = None) -> dict[str, Any]:
    """A point, or a line that is cut where it crosses 180 degrees, lest it run round the world."""
    if end is None:
        return {"type": "Point", "coordinates": start}
    if abs(end[0] - start[0]) > 180:
        edge = 180.0 if start[0] > end[0] else -180.0
        if start[0] == edge:
            start = [-edge, start[1]]
        elif end[0] == -edge:
            end = [edge, end[1]]
        else:
            share = (edge - start[0]) / (end[0] + 2 * edge - start[0])
            lat = start[1] + share * (end[1] - start[1])
            halves = [[start, [edge, lat]], [[-edge, lat], end]]
            return {"type": "MultiLineString", "coordinates": halves}
    return {"type": "LineString", "coordinates": [start, end]}


def _places(table: Any, *key: str) -> _Places:
    if not has(table, [*key, *DEGREES]) or (table[DEGREES].dtypes != "float64").any():
        return {}
    ids = table[list(key)].itertuples(index=False, name=None)
    return dict(zip(ids, table[DEGREES].to_numpy().tolist(), strict=True))
