"""Points in degrees as zones, or as the cells of a raster."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.cluster.vq import vq

from evplan.core import Floats, InputError
from evplan.tables.coordinates import Plane
from evplan.tables.importers.records import Records
from evplan.tables.layout import Layout

_MOST_ROUNDS = 100
_MOST_SPOTS = 40_000  # more points than this are pooled on a fine grid before clustering


@dataclass(frozen=True)
class Points:
    file: Records
    plane: Plane
    km: Floats
    weight: Floats


def read_points(
    layout: Layout,
    lon: str,
    lat: str,
    weight: str | None,
    within_km: float,
    where: Mapping[str, str],
) -> Points:
    """Read weighted points in degrees, drop the unusable ones, and project the rest to km."""
    file = Records.open(layout, lon, lat, weight, *where)
    file.keep_where(where)
    columns = [(lon, "--lon"), (lat, "--lat"), *([(weight, "--weight")] if weight else [])]
    east, north, weights, *_ = *file.numbers(*columns), np.ones(len(file.kept))
    file.drop(np.isnan(east + north) | ((east == 0) & (north == 0)), "no coordinates")
    file.drop((abs(east) > 180) | (abs(north) > 90), "not a longitude and a latitude in degrees")
    file.drop(~(weights >= 0), "no weight, or a negative one")
    degrees = np.column_stack([east, north])
    plane = Plane.around(degrees[file.kept])
    km = plane.km(degrees)
    file.drop(np.hypot(*km.T) > within_km, f"over {within_km:g} km from the middle (--within-km)")
    if not weights[file.kept].any():
        raise InputError(f"{file.sheet.place(None, str(weight))}: is 0 everywhere.")
    return Points(file, plane, km[file.kept], weights[file.kept])


def zones(points: Points, count: int, totals: Mapping[str, float], seed: int) -> pd.DataFrame:
    """Weighted k-means. Each of `totals` is shared among the zones by their weight."""
    km, weight = points.km[points.weight > 0], points.weight[points.weight > 0]
    side = 1e-3 if len(km) <= _MOST_SPOTS else max(np.ptp(km, axis=0).max() / 200, 1e-3)
    _, spot = np.unique(km // side, axis=0, return_inverse=True)
    km, weight = _centres(km, weight, spot.ravel())
    if count > len(km):
        raise InputError(f"--zones {count}: the points allow at most {len(km):,}.")
    centres = _kmeans_plus_plus(km, weight, count, np.random.default_rng(seed))
    for _ in range(_MOST_ROUNDS):
        before, (centres, sums) = centres, _centres(km, weight, vq(km, centres)[0])
        if np.array_equal(before, centres):
            break
    order = np.argsort(-sums, kind="stable")
    lon, lat = points.plane.degrees(centres[order]).round(6).T
    table = pd.DataFrame({"zone": np.arange(1, len(order) + 1), "lon": lon, "lat": lat})
    shared = {name: (total * sums[order] / sums.sum()).round(3) for name, total in totals.items()}
    return table.assign(**(shared or {"weight": sums[order].round(6)}))


def cells(points: Points, cell_km: float, land_price: float | None) -> pd.DataFrame:
    """The cells that hold a point, each with its points' weight as its traffic."""
    corner = points.km.min(axis=0)
    col, row = ((points.km - corner) // cell_km).astype(int).T
    table = pd.DataFrame({"col": col, "row": row, "traffic": points.weight})
    table = table.groupby(["col", "row"], as_index=False).sum().round(6)
    middles = corner + (table[["col", "row"]].to_numpy() + 0.5) * cell_km
    table[["lon", "lat"]] = points.plane.degrees(middles).round(6)
    return table if land_price is None else table.assign(land_price=land_price)


def _centres(km: Floats, weight: Floats, group: np.ndarray) -> tuple[Floats, Floats]:
    """The centre and the weight of each group that has points."""
    sums, *moments = (np.bincount(group, weight * each).astype(float) for each in (1, *km.T))
    return np.column_stack(moments)[sums > 0] / sums[sums > 0, None], sums[sums > 0]


def _kmeans_plus_plus(km: Floats, weight: Floats, count: int, rng: np.random.Generator) -> Floats:
    """The first centres. SciPy's k-means++ takes no weights."""
    chosen, nearest = [], np.full(len(km), 1e12)
    for _ in range(count):
        odds = weight * nearest
        chosen.append(km[rng.choice(len(km), p=odds / odds.sum())])
        nearest = np.minimum(nearest, ((km - chosen[-1]) ** 2).sum(axis=1))
    return np.array(chosen)
