"""Zones, sites, the distances between them and how far drivers go, for the siting problems."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from evplan.core import ROUNDING, Amount, Floats, Id, InputError, Number, Strict, suggest
from evplan.models.toolkit.site_map import axes_of, road_lines
from evplan.tables import Fault, Table
from evplan.tables.coordinates import KM, detour_warning, end_columns, has

_MOST_PAIRS = 25_000_000
_LONG_DRIVE_KM = 200
_NO_COORDINATES = (
    "missing. Give coordinates for every zone and site, all as x_km and y_km or all as lon and "
    "lat, or give a distances table."
)


class Distance(Strict):
    zone: Id
    """A zone's id."""
    site: Id
    """A site's id."""
    km: Amount
    """The drive from the zone to the site, in km. Blank is no route."""


DISTANCES = Table(Distance, key=("zone", "site"), matrix=True)


class Road(Strict):
    road: Id
    """The road's id."""
    from_lon: Number | None = None
    """One end's longitude."""
    from_lat: Number | None = None
    """Its latitude."""
    to_lon: Number | None = None
    """The other end's longitude."""
    to_lat: Number | None = None
    """Its latitude."""
    from_x_km: Number | None = None
    """One end's easting, where the places have no lon and lat."""
    from_y_km: Number | None = None
    """Its northing."""
    to_x_km: Number | None = None
    """The other end's easting."""
    to_y_km: Number | None = None
    """Its northing."""


ROADS = Table(Road, key=("road",), if_given=tuple(Road.model_fields)[1:])
SPREAD = ("spread_km", "farthest_km")
"""The columns of a zones table that say how far its points are from its centre."""


def road_faults(roads: pd.DataFrame | None, *places: pd.DataFrame) -> Iterator[Fault]:
    """Roads that could not be drawn on the map of these places."""
    if roads is None:
        return
    if (axes := axes_of(*places)) is None:
        yield Fault.of_key("roads", "are only drawn, and a map needs coordinates for every place.")
    elif not road_lines(roads, axes):
        ends = ", ".join(end_columns(axes))
        fault = f"the places have {' and '.join(axes)}, so every road needs {ends}."
        yield Fault("roads", None, f"from_{axes[0]}", fault)


def rows_by_id(column: "pd.Series[str]") -> dict[str, int]:
    """Each id's position in its table."""
    return {name: row for row, name in enumerate(column)}


def xy(table: pd.DataFrame) -> Floats:
    """A table's coordinates in km, as [row, 2]."""
    return table[["x_km", "y_km"]].to_numpy(float)


def distance_matrix(zones: pd.DataFrame, sites: pd.DataFrame, table: pd.DataFrame | None) -> Floats:
    """[zone, site]: straight lines, or the table's km with infinity for a forbidden pair."""
    if len(zones) * len(sites) > _MOST_PAIRS:
        raise InputError(
            f"{len(zones):,} zones by {len(sites):,} sites is past the limit of {_MOST_PAIRS:,} "
            "pairs. Merge zones, or give a shorter sites table."
        )
    if table is None:
        (zone_x, zone_y), (site_x, site_y) = xy(zones).T, xy(sites).T
        return np.hypot(zone_x[:, None] - site_x, zone_y[:, None] - site_y)
    km = np.full((len(zones), len(sites)), np.inf)
    at = table["zone"].map(rows_by_id(zones["zone"])), table["site"].map(rows_by_id(sites["site"]))
    km[at] = table["km"]
    return km


def place_faults(
    places: Mapping[str, pd.DataFrame], distances: pd.DataFrame | None
) -> Iterator[Fault]:
    """Missing coordinates and unknown ids. `places` has the zones table, and any sites table."""
    if distances is not None:
        yield from unknown_ids("distances", distances["zone"], places["zones"]["zone"], "zones")
        yield from unknown_sites("distances", distances["site"], places)
        return
    for table, frame in places.items():
        for column in ("x_km", "y_km"):
            blank = frame[column].isna()
            for row in [None] if blank.all() else np.flatnonzero(blank).tolist():
                yield Fault(table, row, column, _NO_COORDINATES)


def distance_warnings(
    zones: pd.DataFrame, sites: pd.DataFrame | None, distances: pd.DataFrame | None
) -> Iterator[Fault]:
    """Drives that are implausible beside the straight line or, without coordinates, at all."""
    if distances is None:
        return
    sites = zones.assign(site=zones["zone"]) if sites is None else sites
    km, cure = distances["km"].to_numpy(float), "Give their unit in distances.units.km."
    if not (has(zones, KM) and has(sites, KM)):
        nearest = distances[km > 0].groupby("zone")["km"].min()
        if len(nearest) and (usual := nearest.median()) > _LONG_DRIVE_KM:
            fault = f"a zone's nearest site is typically {usual:,.0f} km away, as if in metres."
            yield Fault("distances", None, "km", f"{fault} {cure}")
        return
    start, end = (
        xy(table)[distances[key].map(rows_by_id(table[key]))]
        for key, table in (("zone", zones), ("site", sites))
    )
    straight = np.hypot(*(start - end).T)
    if warning := detour_warning(km, straight):
        yield Fault("distances", None, "km", f"the drives {warning} {cure}")
    elif len(odd := np.flatnonzero((km < straight / 2 - 1) | (km > 10 * straight + 100))):
        yield Fault(
            "distances",
            int(odd[0]),
            "km",
            f"{km[odd[0]]:g} km is implausible beside a straight line of {straight[odd[0]]:,.1f} "
            f"km. Rows like it: {len(odd):,} in all. If it marks no route, leave it blank.",
        )


def unknown_sites(
    table: str, column: "pd.Series[str]", places: Mapping[str, pd.DataFrame]
) -> Iterator[Fault]:
    if "sites" in places:
        return unknown_ids(table, column, places["sites"]["site"], "sites")
    return unknown_ids(table, column, places["zones"]["zone"], "zones")


def unknown_ids(
    table: str, column: "pd.Series[str]", ids: "Sequence[str] | pd.Series[str]", home: str
) -> Iterator[Fault]:
    """A fault for each id in `column` that is not in the table named `home`."""
    strangers = column[column.notna() & ~column.isin(ids)].drop_duplicates()
    for count, (row, value) in enumerate(zip(strangers.index, strangers, strict=True)):
        hint = f" {suggest(value, ids)}" if count < 10 else ""  # suggestions are slow
        yield Fault(table, row, str(column.name), f"'{value}' is not in the {home} table.{hint}")


# --------------------------------------------------------------------------------------------------
# How far drivers go, for the problems that send them to stations.


def drive_measures(km: Floats, weights: Floats) -> dict[str, float]:
    """The mean, 95th-percentile and longest drive, where `weights` says how many make each."""
    made = weights > ROUNDING * weights.sum()  # a solver's noise is not a driver
    if not made.any():
        return {}
    order = km[made].argsort()
    km, weights = km[made][order], weights[made][order]
    within = weights.cumsum() >= (0.95 - ROUNDING) * weights.sum()
    return {
        "mean_drive_km": float(km @ weights / weights.sum()),
        "p95_drive_km": float(km[within.argmax()]),
        "longest_drive_km": float(km[-1]),
    }


def spread_measures(zones: pd.DataFrame, km: Floats, weights: Floats) -> dict[str, float]:
    """The same drives from a zone's own points, if it has a spread. The zone is the first axis.

    A point's drive is estimated as if it lay across the way to the station, which is right on
    average both for a station at the centre and for a far one.
    """
    made, found = weights > ROUNDING * weights.sum(), {}
    zone, km, weights = np.nonzero(made)[0], km[made], weights[made]
    if made.any() and has(zones, ["spread_km"]):
        each = np.hypot(km, zones["spread_km"].to_numpy(float)[zone])
        found["mean_drive_from_points_km"] = float(each @ weights / weights.sum())
    if made.any() and has(zones, ["farthest_km"]):
        each = km + zones["farthest_km"].to_numpy(float)[zone]
        found["longest_drive_from_points_km"] = float(each.max())
    return found


def about_drives(measures: Mapping[str, float]) -> str:
    """Those figures in words, or "" if nobody drives."""
    if "mean_drive_km" not in measures:
        return ""
    wider = {
        "mean_drive_from_points_km": "the mean is about {:,.1f} km",
        "longest_drive_from_points_km": "the longest is up to {:,.1f} km",
    }
    said = " and ".join(
        text.format(measures[key]) for key, text in wider.items() if key in measures
    )
    inside = f"From the points within the zones, {said}." if said else ""
    return (
        f"The mean drive is {measures['mean_drive_km']:,.1f} km, 95% of drives are within "
        f"{measures['p95_drive_km']:,.1f} km, and the longest is "
        f"{measures['longest_drive_km']:,.1f} km. Those drives start at each zone's centre. "
        f"{inside}"
    ).rstrip()
