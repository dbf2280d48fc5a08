"""Site swap stations on a raster of real taxi trips.

    python examples/taxi_raster.py grid_500m.csv

The file has `col`, `row`, `pickups` and `dropoffs` for cells of 500 m, as summed from ni1o1's
Shenzhen taxi sample. Land prices are assumed to fall with distance from the busiest cell. The
fleet, and everything else, is that of the bundled synthetic case.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import evplan


def city(grid: Path) -> evplan.Instance:
    cells = pd.read_csv(grid)
    cells["traffic"] = cells["pickups"] + cells["dropoffs"]
    centre = cells.loc[cells["traffic"].idxmax()]
    km = 0.5 * np.hypot(cells["col"] - centre["col"], cells["row"] - centre["row"])
    cells["land_price"] = (10_000 + 60_000 * np.exp(-km / 8)).round(-2)
    assumed = evplan.load("synthetic-7x7")
    fleet = assumed.fleet
    return evplan.load(
        {"problem": "swap-siting", **dict(assumed)},
        cells=cells[["col", "row", "traffic", "land_price"]],
        fleet=fleet.assign(vehicles=5 * fleet["vehicles"]),
        cell_km=0.5,
        stations=15,
        min_spacing_km=1,
        demand_model="market-share",
        outside_option=0.1,
    )


if __name__ == "__main__":
    result = evplan.solve(city(Path(sys.argv[1])), time_limit=10)
    print(result)
    result.save("taxi-plan")
