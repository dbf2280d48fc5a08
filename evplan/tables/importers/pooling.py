"""Points as zones, or as the cells of a raster."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.cluster.vq import vq
from scipy.spatial import KDTree

from evplan.core import Floats, InputError
from evplan.tables.importers.locations import figure, span
from evplan.tables.importers.points import Points

_MOST_ROUNDS = 100
_MOST_SPOTS = 40_000  # more points than this are pooled on a fine grid before clustering
_COARSE = 4.5  # in cells of more grid points across than this, one more or less matters little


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
    table = pd.DataFrame({"zone": np.arange(1, len(order) + 1), **points.columns(centres[order])})
    away = vq(km, centres)[1]
    points.file.summary |= {
        "Zones": f"{len(sums):,}, with weights of {span(sums)}",
        "Moved": f"{figure(away @ weight / weight.sum())} km on average to a zone's centre, "
        f"{figure(away.max())} km at most",
    }
    shared = {name: (total * sums[order] / sums.sum()).round(3) for name, total in totals.items()}
    return table.assign(**(shared or {"weight": sums[order].round(6)}))


def cells(points: Points, cell_km: float, land_price: float | None) -> pd.DataFrame:
    """The cells that hold a point, each with its points' weight as its traffic."""
    corner = points.km.min(axis=0) - _margin(points, cell_km)
    col, row = np.floor((points.km - corner) / cell_km + 1e-9).astype(int).T
    table = pd.DataFrame({"col": col, "row": row, "traffic": points.weight})
    table = table.groupby(["col", "row"], as_index=False).sum().round(6)
    middles = corner + (table[["col", "row"]].to_numpy() + 0.5) * cell_km
    table = table.assign(**points.columns(middles))
    points.file.summary["Cells"] = (
        f"{len(table):,} of {cell_km:g} km, in {col.max() + 1:,} columns and {row.max() + 1:,} "
        f"rows, with traffic of {span(table['traffic'].to_numpy())}"
    )
    if len(table) == 1 and np.ptp(points.km, axis=0).any():
        points.file.warnings.append("Every point is in one cell. Check that --cell-km is in km.")
    return table if land_price is None else table.assign(land_price=land_price)


def _margin(points: Points, cell_km: float) -> float:
    """Where the points are a raster's centres, the shift that keeps them off the cells' edges."""
    if not (spacing := _grid_spacing(points.km)) or (across := cell_km / spacing) > _COARSE:
        return 0
    if abs(across / max(round(across), 1) - 1) < 0.02:
        points.file.notes.append(
            f"The points are a grid of {spacing:.3g} km, and the cells follow it."
        )
        return spacing / 2
    fault = "some cells get no point" if across < 1 else "cells get unequal numbers of them"
    points.file.warnings.append(
        f"The points are a grid of {spacing:.3g} km, so {fault}. Set --cell-km to a multiple of it."
    )
    return 0


def _grid_spacing(km: Floats) -> float | None:
    """The distance between neighbours, if nearly all points have the same one."""
    spots = np.unique(km, axis=0) if len(km) <= 25 * _MOST_SPOTS else km[:0]
    if len(spots) < 9:
        return None
    nearest = KDTree(spots).query(spots, k=[2])[0]
    spacing = float(np.median(nearest))
    return spacing if np.mean(abs(nearest - spacing) < 0.02 * spacing) > 0.8 else None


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
