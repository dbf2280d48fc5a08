"""Synthetic cities as wide as the paper's, at any fineness."""

from typing import Any

import numpy as np
import pandas as pd

from evplan.instances import case_keys, checked_size
from evplan.models.swap_siting.instance import SwapSitingInstance
from evplan.models.toolkit.sizes import MOST_CELLS

_WIDTH_KM = 27
_FILLED = 0.865  # of the bounding square


def generate(size: int | None, seed: int) -> tuple[dict[str, Any], str]:
    """The keys of a city of `size` cells, and a comment that says where they come from."""
    size = checked_size(size, "cells", default=28_000, least=4, most=MOST_CELLS)
    rng, side = np.random.default_rng(seed), int(np.ceil(np.sqrt(size / _FILLED)))
    col, row = np.divmod(np.arange(side**2), side)
    x, y = (col + 0.5) / side - 0.5, (row + 0.5) / side - 0.5
    inside = np.sort(np.argsort(np.abs(x) ** 3 + np.abs(y) ** 3, kind="stable")[:size])
    col, row, x, y = col[inside], row[inside], x[inside], y[inside]

    centres, widths = rng.uniform(-0.35, 0.35, (2, 8)), rng.uniform(0.04, 0.12, 8)
    hubs = zip(*centres, widths, rng.uniform(0.4, 1, 8), strict=True)
    traffic = 0.15 + sum(
        height * np.exp(-((x - a) ** 2 + (y - b) ** 2) / (2 * w**2)) for a, b, w, height in hubs
    )
    land_price = 9000 + 70_000 * np.exp(-np.hypot(x, y) / 0.22)
    cells = {
        "col": col,
        "row": row,
        "traffic": (150 * traffic * rng.lognormal(0, 0.25, size)).round(),
        "land_price": (land_price * rng.lognormal(0, 0.12, size)).round(-2),
    }
    cell_km = round(min(_WIDTH_KM / side, 2.5), 4)
    area_km2 = size * cell_km**2
    keys = case_keys("synthetic-7x7", SwapSitingInstance)
    fleet = keys["fleet"]
    keys |= {
        "cells": pd.DataFrame(cells),
        "fleet": fleet.assign(vehicles=(fleet["vehicles"] * area_km2 / 210).round()),
        "cell_km": cell_km,
        "stations": max(round(area_km2 / 63), 2),
        "min_spacing_km": 0,
    }
    return keys, (
        f"Synthetic: {size:,} cells of {cell_km:g} km, drawn with seed {seed}.\n"
        "The other keys are those of the bundled case synthetic-7x7, assumed values included."
    )
