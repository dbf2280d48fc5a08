"""What a table of cells says about the size of a cell."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from evplan.core import Floats
from evplan.tables import Fault
from evplan.tables.coordinates import DEGREES, KM, Plane

_TOLERANCE = 0.05


def spacing_doubts(cells: pd.DataFrame, cell_km: float) -> Iterator[Fault]:
    """Cells whose coordinates are not `cell_km` apart, or whose col and row skip numbers."""
    steps = cells[["col", "row"]].to_numpy(np.int64)
    steps = steps - steps.min(axis=0)
    if len(cells) > 8 and (stride := np.gcd.reduce(steps, axis=None)) > 1:
        fault = f"col and row go up in steps of {stride:,}, so neighbours are {stride:,} times"
        yield Fault("cells", None, "col", f"{fault} cell_km apart. Count cells as 0, 1, 2, ...")
    for columns in (DEGREES, KM):
        points = cells.reindex(columns=columns).apply(pd.to_numeric, errors="coerce").to_numpy()
        known = (np.abs(points) <= 1e15).all(axis=1)
        if known.sum() < 2:
            continue
        km = Plane.around(points[known]).km(points[known]) if columns == DEGREES else points[known]
        sides = _sides(steps[known], km)
        if (np.abs(sides / cell_km - 1) > _TOLERANCE).any():
            is_square = np.ptp(sides) <= _TOLERANCE * sides.max()
            size = " by ".join(f"{side:.3g}" for side in ([sides.mean()] if is_square else sides))
            cure = f"Set cell_km = {size}, or" if is_square else "Check those columns, or"
            yield Fault.of_key(
                "cell_km",
                f"is {cell_km:g}, but by their {' and '.join(columns)} the cells are {size} km "
                f"apart. {cure} import the points again with --cell-km {cell_km:g}.",
            )
        return


def _sides(steps: Floats, km: Floats) -> Floats:
    """The km from one column to the next, and from one row to the next, by least squares."""
    steps, km = steps - steps.mean(axis=0), km - km.mean(axis=0)
    if np.linalg.matrix_rank(steps) < 2:  # the cells are in one line
        return np.array([np.linalg.norm(km) / np.linalg.norm(steps)])
    return np.hypot(*np.linalg.lstsq(steps, km, rcond=None)[0].T)
