"""The instance as arrays, which the scorer, the search and the proof share."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from evplan.core import Bools, Floats, Ints, excess
from evplan.models import annuity
from evplan.models.swap_siting.instance import SwapSitingInstance
from evplan.models.toolkit.convolution import convolved

# --------------------------------------------------------------------------------------------------
# The region as a raster, and what a station would reach from each cell.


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
        self.upfront_cost: Floats = cells["land_price"].to_numpy() * data.land_m2 + equipment
        repayment = annuity(data.discount_rate, data.years_of_life)
        self.investment: Floats = repayment * self.upfront_cost
        """Yearly, for a station in each cell (equations 27 to 30)."""
        self.yearly_cost: Floats = self.investment + (data.running_cost or 0)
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


def most_coverage(raster: Raster) -> float:
    """The coverage if the stations that reach the most cells did not overlap."""
    reached = np.sort(raster.reached[raster.buildable])[-raster.data.stations :].sum()
    return min(float(reached) / len(raster.points), 1.0)


def coverage_range(raster: Raster) -> tuple[float, float]:
    """The least and the most coverage of a valid plan, where more than the target is no use."""
    least = raster.least_cells / len(raster.points)
    return least, max(min(most_coverage(raster), raster.data.target_coverage), least)


# --------------------------------------------------------------------------------------------------
# A station's income as a function of its share of the fleet (equations 26 and 31 to 33).


class Income:
    """Concave and piecewise linear: each hour of each year earns until its lanes are full."""

    def __init__(self, data: SwapSitingInstance) -> None:
        self.fleet = data.fleet.sort_values("year", ignore_index=True)
        weights = np.ones(168) if data.week is None else data.week["weight"].to_numpy(float)
        swaps = data.swaps_per_week * data.regional_share * self.fleet["vehicles"].to_numpy()
        self.demand: Floats = np.outer(swaps, weights / weights.sum())
        """[year, hour]: swaps at a share of 1."""
        self.lane_limit = data.lanes * 60 / data.swap_min
        self.per_weekly_swap = 12 * data.weeks_per_month * data.weekly_margin / data.swaps_per_week
        """A year's income from one swap a week."""
        years = np.arange(1, len(self.fleet) + 1)
        rate = data.discount_rate
        self.year_weights: Floats = annuity(rate, len(years)) / (1 + rate) ** years

        busy = self.demand > 0
        rates = (self.per_weekly_swap * self.year_weights[:, None] * self.demand)[busy]
        full_at, which = np.unique(self.lane_limit / self.demand[busy], return_inverse=True)
        self.shares: Floats = np.append(0, full_at)
        self.slopes: Floats = np.append(np.bincount(which, rates)[::-1].cumsum()[::-1], 0.0)
        self.values: Floats = np.append(0, (self.slopes[:-1] * np.diff(self.shares)).cumsum())
        """Each piece starts at one of `shares`, with that slope and value."""

    def __call__(self, share: Floats) -> Floats:
        return np.interp(share, self.shares, self.values)

    def slope_at(self, share: float) -> float:
        """What a little more share would bring, for each unit."""
        return float(self.slopes[self.shares.searchsorted(share, side="right") - 1])

    def share_wanted(self, price: float) -> float:
        """The share that earns the most, if each unit of it costs this price."""
        return float(self.shares[np.argmax(self.slopes <= price)])

    def line_at(self, share: float) -> tuple[float, float]:
        """The slope and intercept of the piece that holds this share."""
        return self.lines_at(np.array([share]))[0]

    def lines_at(self, shares: Floats) -> list[tuple[float, float]]:
        """The same for several shares, with each piece once and the flattest first."""
        i = np.maximum(self.shares.searchsorted(shares, side="right") - 1, 0)
        intercepts = self.values[i] - self.slopes[i] * self.shares[i]
        return sorted(set(zip(self.slopes[i].tolist(), intercepts.tolist(), strict=True)))

    def served(self, share: Floats) -> Floats:
        """[station, year]: swaps in a week, counted hour by hour."""
        return np.minimum(share[:, None, None] * self.demand, self.lane_limit).sum(axis=2)
