"""Weighted points, in degrees or on a plane, as zones or as the cells of a raster."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.cluster.vq import vq
from scipy.spatial import KDTree

from evplan.core import Bools, Floats, InputError, refuse
from evplan.importers.locations import (
    IN_DEGREES,
    Axes,
    as_km,
    axes_in,
    evident_unit,
    figure,
    named_unit,
    open_columns,
    span,
    spoken,
    stated_unit,
)
from evplan.importers.records import Conditions, Records
from evplan.tables.coordinates import (
    DEGREES,
    KM,
    Plane,
    add_places,
    holds_wkt,
    is_on_globe,
    likely_unit,
    polar_warning,
    reach,
    usual_reach,
)
from evplan.tables.header import plain
from evplan.tables.schema import Layout

# --------------------------------------------------------------------------------------------------
# The points, in kilometres.


_MUCH = 0.05  # the share of the rows whose loss deserves a warning


@dataclass(frozen=True)
class Points:
    """The usable rows of a file. `plane` is None unless they were in degrees."""

    file: Records
    plane: Plane | None
    km: Floats
    weight: Floats

    def columns(self, km: Floats) -> dict[str, Floats]:
        """Places on the same map, as lon and lat or else as x_km and y_km."""
        names, values = (DEGREES, self.plane.degrees(km)) if self.plane else (KM, km)
        return dict(zip(names, values.round(6).T, strict=True))


def read_points(
    layout: Layout,
    lon: str | None,
    lat: str | None,
    weight: str | None,
    within_km: float,
    where: Conditions,
    *,
    x: str | None = None,
    y: str | None = None,
    unit: str | None = None,
    geometry: str | None = None,
) -> Points:
    """Read weighted points and drop the unusable ones. Columns that are not named are sought.

    `geometry` names a column of well-known text, whose polygons are taken at their centroids.
    """
    if sum(map(bool, (lon or lat, x or y, geometry))) > 1:
        raise InputError("Give --lon and --lat, or else --x and --y, or else --geometry.")
    unit, options = named_unit(unit, "--unit"), ("--x", "--y") if x or y else ("--lon", "--lat")
    names = (x or "x", y or "y") if x or y else (lon or "lon", lat or "lat")
    is_named = bool(lon or lat or x or y)
    if is_named or geometry:
        file = open_columns(layout, [*names, geometry, weight, *where], lambda _: [])
    else:
        file = open_columns(layout, [*names, weight, *where], lambda h: _found(layout, h, unit))
        names = _found(layout, file.sheet.header, unit)
    faults: dict[int, str] = {}
    if (shapes := None if is_named else _column_of_shapes(file, geometry)) is not None:
        faults = _add_places(file, shapes, unit)
        names = file.sheet.header[-2], file.sheet.header[-1]
    named = list(zip(names, options, strict=True))
    east, north = (file.sheet.header[file.index(*each)] for each in named)
    if file.index(*named[0]) == file.index(*named[1]):
        raise InputError(f"{' and '.join(options)} both name the column '{east}'.")
    file.keep_where(where)
    refuse([fault for row, fault in faults.items() if file.kept[row]])
    chosen = int(file.kept.sum())
    columns = file.numbers(*named, *([(weight, "--weight")] if weight else []))
    points, weights = (
        np.column_stack(columns[:2]),
        columns[2] if weight else np.ones(len(file.kept)),
    )
    file.drop(np.isnan(points.sum(axis=1)), "no coordinates")
    if weight:
        file.drop(_is_total(np.column_stack(columns), file.kept), "a row of totals")

    found = next((a.unit for a in axes_in([east, north])), None) or stated_unit(east)
    axes = Axes(east, north, found or (IN_DEGREES if lon or lat or names[0] == "lon" else None))
    if not unit and axes.unit == "km":
        _refuse_other_unit(file, axes, points[file.kept])
    unit = unit or axes.unit or evident_unit(file, axes, points[file.kept], "--unit")
    if unit == IN_DEGREES:
        _keep_degrees(file, axes, points)
    file.drop(~(weights >= 0), "no weight, or a negative one")
    plane = Plane.around(points[file.kept]) if unit == IN_DEGREES else None
    km = plane.km(points) if plane else as_km(points, unit)
    far = np.hypot(*(km if plane else km - np.median(km[file.kept], axis=0)).T) > within_km
    if plane:
        _warn_if_swapped(file, np.hypot(*plane.km(points[:, ::-1]).T) <= within_km, far, points)
    file.drop(far, f"over {within_km:g} km from the middle (--within-km)")
    if not weights[file.kept].any():
        raise InputError(f"{file.sheet.place(None, str(weight))}: is 0 everywhere.")
    read = Points(file, plane, km[file.kept], weights[file.kept])
    source = f"{east}' and '{north}" if shapes is None else file.sheet.header[shapes]
    file.summary["Columns"] = f"'{source}', in {unit}"
    _summarise(read, weight, chosen)
    return read


def _found(layout: Layout, header: list[str], unit: str | None) -> tuple[str, str]:
    """The columns of coordinates: those in degrees, unless `unit` is a length."""
    every = axes_in(header)
    in_degrees = unit in (None, IN_DEGREES)
    fitting = [axes for axes in every if (axes.unit == IN_DEGREES) == in_degrees] or every
    if len(fitting) > 1:
        pairs = "; ".join(f"'{axes.x}' and '{axes.y}'" for axes in fitting)
        raise InputError(
            f"{layout.file}: has several pairs of coordinates: {pairs}. "
            "Choose with --lon and --lat, or with --x and --y."
        )
    return (fitting[0].x, fitting[0].y) if fitting else ("lon", "lat")


def _column_of_shapes(file: Records, name: str | None) -> int | None:
    """The column of well-known text that is named, or that stands in for missing coordinates."""
    sheet = file.sheet
    if name:
        if not holds_wkt(sheet.columns[index := file.index(name, "--geometry")]):
            raise InputError(
                f"{sheet.place(None, name)}: is not well-known text, such as POINT (13.3 52.5)."
            )
        return index
    if axes_in(sheet.header):
        return None
    file.read_other_columns()
    found = [index for index, cells in enumerate(sheet.columns) if holds_wkt(cells)]
    if len(found) > 1:
        names = ", ".join(f"'{sheet.header[index]}'" for index in found)
        raise InputError(
            f"{sheet.source}: has several columns of shapes: {names}. Choose with --geometry."
        )
    return found[0] if found else None


def _add_places(file: Records, index: int, unit: str | None) -> dict[int, str]:
    """As `add_places`. Columns of the file that have the same names give way."""
    sheet, noted = file.sheet, len(file.sheet.notes)
    faults = add_places(sheet, index, on_plane=unit not in (None, IN_DEGREES))
    for at, name in enumerate(sheet.header[:-2]):
        if plain(name) in sheet.header[-2:]:
            sheet.header[at] = f"own {name}"
    file.notes += sheet.notes[noted:]
    return faults


def _is_total(values: Floats, kept: Bools) -> Bools:
    """Marks a last row that sums every column, as a spreadsheet's does."""
    *others, last = np.flatnonzero(kept)
    is_sum = len(others) > 2 and np.allclose(values[others].sum(axis=0), values[last], rtol=1e-9)
    return (np.arange(len(kept)) == last) & is_sum


def _refuse_other_unit(file: Records, axes: Axes, points: Floats) -> None:
    if unit := likely_unit(points):
        raise InputError(
            f"{file.sheet.place(None, axes.x)}: values such as {points[0, 0]:.10g}, "
            f"{points[0, 1]:.10g} look like {unit}. Set --unit to {unit}, or to km if they are."
        )


def _keep_degrees(file: Records, axes: Axes, points: Floats) -> None:
    """Drop the rows that are not degrees. If most are not, the columns are at fault."""
    file.drop(np.hypot(*points.T) == 0, "at 0, 0, which stands for no coordinates")
    off_globe, kept = ~is_on_globe(points), points[file.kept]
    if off_globe[file.kept].mean() >= 0.5:
        x, y = points[np.argmax(off_globe & file.kept)]
        cure = "If they are on a plane, such as UTM in metres, set --unit to m, km or ft."
        if is_on_globe(kept[:, ::-1]).mean() >= 0.5:
            cure = f"They look swapped: give --lon '{axes.y}' --lat '{axes.x}'."
        raise InputError(
            f"{file.sheet.source}, columns '{axes.x}' and '{axes.y}': {x:.10g}, {y:.10g} is not "
            f"a longitude and a latitude in degrees. {cure}"
        )
    file.drop(off_globe, "not a longitude and a latitude in degrees")
    if warning := polar_warning(points[file.kept]):
        file.warnings.append(f"{file.sheet.place(None, axes.y)}: {warning}")


def _warn_if_swapped(file: Records, near_if_swapped: Bools, far: Bools, points: Floats) -> None:
    if far[file.kept].all():
        raise InputError(
            f"{file.sheet.source}: no point is within --within-km of the middle. Check that lon "
            "and lat are in degrees, and not swapped in some rows; or keep one region with --where."
        )
    if (rows := near_if_swapped & far & (file.kept | ~is_on_globe(points))).any():
        file.warnings.append(
            f"{rows.sum():,} of the dropped rows, first {file.sheet.row(int(rows.argmax()))}, "
            "would be among the rest with lon and lat swapped. Correct one group or the other."
        )


def _summarise(points: Points, weight: str | None, chosen: int) -> None:
    """`chosen` counts the rows that --where left."""
    file, km = points.file, points.km
    middle, (width, height) = np.median(km, axis=0), np.ptp(km, axis=0)
    around = f"x {middle[0]:,.1f} km, y {middle[1]:,.1f} km"
    if points.plane:
        around = spoken(*points.plane.degrees(middle[None])[0])
    weights = f"'{file.sheet.header[file.index(weight, '--weight')]}'" if weight else None
    file.summary |= {
        "Points": f"{len(km):,} kept, {len(file.kept) - len(km):,} dropped",
        "Extent": f"{figure(width)} km east by {figure(height)} km north, around {around}",
        "Weight": f"{weights}, {span(points.weight)}, {figure(points.weight.sum())} in all"
        if weights
        else "1 for each point",
    }
    if (lost := 1 - len(km) / chosen) > _MUCH:
        file.warnings.append(f"{lost:.0%} of the points were dropped, for the reasons above.")
    if (strays := reach(km) > usual_reach(km)).any():
        first = file.sheet.row(int(np.flatnonzero(file.kept)[strays.argmax()]))
        file.warnings.append(
            f"{strays.sum():,} of the points, first {first}, are far from the rest: up to "
            f"{reach(km).max():,.0f} km from the middle. A smaller --within-km drops them."
        )


# --------------------------------------------------------------------------------------------------
# Pooling the points: into zones by k-means, or into cells by where they fall.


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
    return table.assign(**shared_out(sums[order], totals), **_spread(points, centres[order]))


def shared_out(weights: Floats, totals: Mapping[str, float]) -> dict[str, Floats]:
    """A column for each total, in proportion to the weights, or else the weights."""
    shared = {name: (total * weights / weights.sum()).round(3) for name, total in totals.items()}
    return shared or {"weight": weights.round(6)}


def _spread(points: Points, centres: Floats) -> dict[str, Floats]:
    """How far each zone's points are from its centre, on average and at most."""
    weight, farthest = points.weight[points.weight > 0], np.zeros(len(centres))
    away, zone = KDTree(centres).query(points.km[points.weight > 0])
    np.maximum.at(farthest, zone, away)
    km, sums = (np.bincount(zone, each, len(centres)) for each in (away * weight, weight))
    return {"spread_km": (km / sums.clip(1e-300)).round(3), "farthest_km": farthest.round(3)}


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
