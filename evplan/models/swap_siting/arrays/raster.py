"""The region as a raster, and what a station would reach from each cell."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from evplan.core import Bools, Floats, Ints, excess
from evplan.models import annuity
from evplan.models.convolution import convolved
from evplan.models.swap_siting.instance import SwapSitingInstance

_EDGE = 1e-9  # of a distance, so that a cell exactly on the radius is inside it
_FARTHEST_KM = 660  # longer distances count as this, so that a pull never underflows to 0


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
        """Half the height of a station's disc, in each column that it spans."""
        self.disc = int((2 * self.half_widths + 1).sum())
        """How many cells lie within the radius of one, in the region or not."""

    @cached_property
    def names(self) -> list[tuple[int, int]]:
        """Each cell's (col, row), as the instance gives it."""
        return list(map(tuple, (self.points + self.origin).tolist()))

    def cells_at(self, names: Iterable[tuple[int, int]]) -> Ints:
        """The row in the cells table of each (col, row), or -1 outside the region."""
        at = np.array(list(names), dtype=np.int64).reshape(-1, 2) - self.origin
        inside = ((at >= 0) & (at < self.shape)).all(axis=1)
        return np.where(inside, self.cell_at[tuple(at.T * inside)], -1)

    def km_by_offset(self) -> dict[tuple[int, ...], float]:
        """The distance to each cell that a station can reach, by its offset in columns and rows."""
        inside = self.distances <= self.radius
        offsets = np.argwhere(inside) - np.array(inside.shape) // 2
        km = np.minimum(self.distances[inside] * self.data.cell_km, _FARTHEST_KM)
        return dict(zip(map(tuple, offsets.tolist()), km.tolist(), strict=True))

    def too_close(self, spots: Iterable[tuple[int, int]]) -> list[tuple[int, ...]]:
        """Each pair of spots that are less than `min_spacing_km` apart, as (col, row, col, row)."""
        cells, pairs = self.cells_at(spots), list[tuple[int, ...]]()
        for i, spot in enumerate(cells if self.spacing > 1 else ()):
            close = np.hypot(*(self.points[cells[:i]] - self.points[spot]).T) < self.spacing
            pairs += [self.names[other] + self.names[spot] for other in cells[:i][close]]
        return pairs

    def pull(self, distance: Floats) -> Floats:
        """A station's pull at these distances, which are in cells (equation 17)."""
        km = np.minimum(distance * self.data.cell_km, _FARTHEST_KM)
        return np.exp(-km) * (distance <= self.radius)

    def pull_from(self, cell: int) -> Floats:
        """A station's pull on every cell. It is positive exactly where the station reaches."""
        (near, places), pull = self.window_about(cell), np.zeros(len(self.points))
        pull[near] = self.pull(self.distances[places])
        return pull

    def total_pull(self, cells: Ints) -> Floats:
        """The pull of all these stations together, on every cell (equation 18)."""
        return sum(map(self.pull_from, cells.tolist()), np.zeros(len(self.points)))

    def shares_and_coverage(self, cells: Ints) -> tuple[Floats, float]:
        """Each station's share of the regional fleet, and the coverage (equations 19 to 25)."""
        total = self.total_pull(cells)
        pulls = map(self.pull_from, cells.tolist())  # again, to keep memory flat
        if self.data.demand_model == "paper":
            found = [self.scope((p > 0).sum()) * (self.traffic @ p) / total.mean() for p in pulls]
        else:
            rivals = np.maximum(total + (self.data.outside_option or 0), 1e-300)
            found = [self.traffic @ (pull / rivals) for pull in pulls]
        return np.array(found), float(np.mean(total > 0))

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
        """In cells, from the centre of a window that holds all that a station can reach."""
        across, along = (
            np.arange(-n, n + 1) for n in np.minimum(int(self.radius), np.array(self.shape) - 1)
        )
        return np.hypot(across[:, None], along)

    def as_map(self, values: Floats | Bools, outside: float = 0.0) -> Floats:
        """Values by cell, laid out as a map."""
        spread = np.full(self.shape, outside)
        spread[tuple(self.points.T)] = values
        return spread

    def around(self, values: Floats, window: Floats) -> Floats:
        """For every cell at once, the sum of `values` weighted by a window centred there."""
        centres = self.points + (np.array(window.shape) - 1) // 2
        return convolved(self.as_map(values), window)[tuple(centres.T)].clip(0)

    @cached_property
    def reached(self) -> Floats:
        """How many of the region's cells a station in each cell would reach (equation 20)."""
        return self.around(np.ones(len(self.points)), 1.0 * (self.distances <= self.radius)).round()

    @cached_property
    def least_cells(self) -> int:
        """The fewest covered cells with which the scorer finds `min_coverage` met."""
        coverages = np.arange(len(self.points) + 1) / len(self.points)
        return int(np.count_nonzero(excess(self.data.min_coverage, coverages)))

    def scope(self, reached: Floats) -> Floats:
        """The share of a station's disc that counts, given the cells reached (equation 24)."""
        return (reached + (self.data.overrange or 0) * (self.disc - reached)) / self.disc

    @cached_property
    def claim(self) -> Floats:
        """In the paper's model, a station's share is its claim over the sum of all `access`."""
        return self.scope(self.reached) * self.around(self.traffic, self.pull(self.distances))

    @cached_property
    def access(self) -> Floats:
        """A station's mean pull on the region's cells."""
        return self.around(np.ones(len(self.points)), self.pull(self.distances)) / len(self.points)

    @cached_property
    def won_alone(self) -> Floats:
        """In the market-share model, a lone station's part of each cell in the window about it."""
        pull = self.pull(self.distances)
        return np.divide(pull, pull + (self.data.outside_option or 0), out=0 * pull, where=pull > 0)

    @cached_property
    def share_alone(self) -> Floats:
        """In the market-share model, a lone station's share of the fleet."""
        return self.around(self.traffic, self.won_alone)

    def coverage_factor(self, coverage: Floats | float) -> Floats:
        """The share of income that is kept at this coverage (equation 38)."""
        target = self.data.target_coverage
        return np.minimum(coverage / target, 1) if target else np.ones(np.shape(coverage))
