"""A `SiteMap` as the data that `templates/map.js` draws with Leaflet."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import to_hex

from evplan.core import Floats
from evplan.models.toolkit.site_map import NETWORK_COLOURS, SiteMap
from evplan.report.words import figure, label

_MOST_CELLS = 20_000  # beyond which a phone is slow, so cells are merged


def map_data(site_map: SiteMap, table: Callable[[pd.DataFrame], dict[str, Any]]) -> dict[str, Any]:
    """`table` words a table's headings and cells, as `page_table` does."""

    def points(values: Floats) -> list[Any]:
        """North first, as Leaflet has them."""
        return list(site_map.unwrapped(values)[..., ::-1].round(5).tolist())

    def figures(frame: pd.DataFrame) -> dict[str, Any]:
        worded = table(frame)
        return {"headings": worded["headings"], "rows": worded["rows"]}

    places, demand, cell_km = _demand(site_map)
    low, high, left_out = site_map.frame()
    return {
        "inDegrees": site_map.in_degrees,
        "frame": np.array([low, high])[:, ::-1].tolist(),
        "leftOut": left_out,
        "demand": {
            "name": label(str(site_map.demand.name)),
            "at": points(places),
            "weights": (demand / (demand.max() or 1)).round(4).tolist(),
            "texts": [f"{name}: {figure(amount)}" for name, amount in demand.items()],
            "half": cell_km and (cell_km / 2 / site_map.km_a_unit)[::-1].tolist(),
        },
        "sites": points(site_map.sites),
        "networks": [
            {"name": name, "colour": NETWORK_COLOURS[name], "lines": points(lines)}
            for name, lines in site_map.networks.items()
        ],
        "reachKm": site_map.reach_km,
        "stations": [
            {
                "name": each.name,
                "colour": to_hex(each.colour),
                "at": points(each.at),
                "shapes": each.each_shape(),
                "trips": points(each.trips),
                **figures(each.figures),
            }
            for each in site_map.stations
            if len(each.at)
        ],
    }


def _demand(site_map: SiteMap) -> tuple[Floats, "pd.Series[float]", float | None]:
    """The places, their demand and the side of a cell."""
    places, demand, cell_km = site_map.unwrapped(site_map.places), site_map.demand, site_map.cell_km
    if cell_km is None or len(places) <= _MOST_CELLS:
        return places, demand, cell_km
    across = int(np.ceil(np.sqrt(len(places) / _MOST_CELLS)))
    step = cell_km / site_map.km_a_unit
    corner = places.min(axis=0) - step / 2
    blocks, block = np.unique((places - corner) // (across * step), axis=0, return_inverse=True)
    sums = pd.Series(np.bincount(block.ravel(), demand), [f"{across**2} cells"] * len(blocks))
    return corner + (blocks + 0.5) * across * step, sums.astype(float), across * cell_km
