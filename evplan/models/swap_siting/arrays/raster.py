"""The region as a raster, and what a station would reach from each cell."""

from functools import cached_property

import numpy as np

from evplan.core import Bools, Floats, Ints
from evplan.models import annuity
from evplan.models.swap_siting.instance import SwapSitingInstance

_EDGE = 1e-9  # of a distance, so that a cell exactly on the radius is inside it


class Raster:
    """Maps are [col, row] over the bounding box. Other arrays follow the cells table."""

    def __init__(self, data: SwapSitingInstance) -> None:
        cells = data.cells
        self.data = data
        self.origin: Ints = cells[["col", "row"]].min().to_numpy(np.int64)
        self.points: Ints = cells[["col", "row"]].to_numpy(np.int64) - self.origin
        self.shape = tuple((self.points.max(axis=0) + 1).tolist())
        self.cell_at: Ints = np.full(self.shape, -1)
        """The map of rows in the cells table; -1 outside the region."""
        self.cell_at[tuple(self.points.T)] = np.arange(len(cells))
        self.buildable: Bools = cells["buildable"].to_numpy(bool)
        self.traffic: Floats = (cells["traffic"] / cells["traffic"].sum()).to_numpy()
        """Each cell's share (equation 22)."""
        equipment = data.equipment_cost + data.batteries_per_station * data.battery_cost
        outlay = cells["land_price"].to_numpy() * data.land_m2 + equipment
        self.investment: Floats = annuity(data.discount_rate, len(data.fleet)) * outlay
        """Yearly, for a station in each cell (equations 27 to 30)."""
        self.radius = data.radius_km / data.cell_km * (1 + _EDGE)
        self.spacing = data.min_spacing_km / data.cell_km * (1 - _EDGE)
        """Both in cells."""
        offsets = np.arange(-int(self.radius), int(self.radius) + 1)
        self.half_widths: Ints = np.sqrt(self.radius**2 - offsets**2).astype(np.int64)
        """Of the disc, at each offset from its centre."""

    def pull(self, distance: Floats) -> Floats:
        """Equation 17, at distances in cells."""
        return np.exp(-distance * self.data.cell_km) * (distance <= self.radius)

    def pull_from(self, cell: int) -> Floats:
        """A station's pull on every cell. It is positive exactly where the station reaches."""
        (near, places), pull = self.window_about(cell), np.zeros(len(self.points))
        distance = self.distances[places]
        pull[near] = np.maximum(self.pull(distance), 1e-300 * (distance <= self.radius))
        return pull

    def window_about(self, cell: int) -> tuple[Ints, tuple[Ints, Ints]]:
        """The cells in the window of `distances` about this one, and their places in it."""
        half = np.array(self.distances.shape) // 2
        corner = self.points[cell] - half
        low, high = np.maximum(corner, 0), corner + 2 * half + 1
        near = self.cell_at[low[0] : high[0], low[1] : high[1]]
        cols, rows = np.nonzero(near >= 0)
        return near[cols, rows], (cols + low[0] - corner[0], rows + low[1] - corner[1])

    @cached_property
    def distances(self) -> Floats:
        """From the centre of a window as large as a station's reach in this region can be."""
        across, along = (
            np.arange(-n, n + 1) for n in np.minimum(int(self.radius), np.array(self.shape) - 1)
        )
        return np.hypot(across[:, None], along)

    def as_map(self, values: Floats | Bools, outside: float = 0.0) -> Floats:
        spread = np.full(self.shape, outside)
        spread[tuple(self.points.T)] = values
        return spread

    def around(self, values: Floats, window: Floats) -> Floats:
        """For every cell at once, the sum of `values` weighted by a window centred there."""
        from scipy.signal import fftconvolve

        return fftconvolve(self.as_map(values), window, "same")[tuple(self.points.T)].clip(0)

    @cached_property
    def reached(self) -> Floats:
        """How many of the region's cells a station in each cell would reach (equation 20)."""
        return self.around(np.ones(len(self.points)), 1.0 * (self.distances <= self.radius)).round()

    def scope(self, reached: Floats) -> Floats:
        """Equation 24, inverted."""
        disc = (2 * self.half_widths + 1).sum()
        return (reached + (self.data.overrange or 0) * (disc - reached)) / disc

    @cached_property
    def claim(self) -> Floats:
        """In the paper's model, a station's share is its claim over the sum of all `access`."""
        return self.scope(self.reached) * self.around(self.traffic, self.pull(self.distances))

    @cached_property
    def access(self) -> Floats:
        return self.around(np.ones(len(self.points)), self.pull(self.distances)) / len(self.points)

    @cached_property
    def won_alone(self) -> Floats:
        """In the market-share model, a lone station's part of each cell in the window about it."""
        pull = self.pull(self.distances)
        return np.divide(pull, pull + (self.data.outside_option or 0), out=0 * pull, where=pull > 0)

    @cached_property
    def share_alone(self) -> Floats:
        """And its share of the fleet."""
        return self.around(self.traffic, self.won_alone)

    def coverage_factor(self, coverage: Floats) -> Floats:
        """Equation 38."""
        target = self.data.target_coverage
        return np.minimum(coverage / target, 1) if target else np.ones_like(coverage)
