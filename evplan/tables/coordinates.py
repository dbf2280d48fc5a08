"""Longitude and latitude as kilometres on a plane."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from evplan.core import Floats

DEGREES, KM = ["lon", "lat"], ["x_km", "y_km"]

_EARTH_KM = 6371.0088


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
