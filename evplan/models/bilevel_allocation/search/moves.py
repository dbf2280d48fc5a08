"""The local search's moves, which pass sets between sites that the same drivers like."""

import numpy as np

from evplan.core import Floats
from evplan.models.bilevel_allocation.arrays.market import Market


class NearbyMoves:
    """Moves on genomes that hold each site's sets, between `low` and `high`."""

    def __init__(self, market: Market, low: Floats, high: Floats) -> None:
        self.low, self.high = low, high
        # Two sites are near each other if their trip times rise and fall with the same zones.
        minutes = np.where(market.allowed, market.minutes, 2 * market.minutes.max())
        minutes = minutes[market.demand_kw > 0]
        minutes -= minutes.sum(axis=0) / max(len(minutes), 1)
        products = minutes.T @ minutes
        apart = products.diagonal() - 2 * products  # squared distances, less a constant in each row
        np.fill_diagonal(apart, -np.inf)
        self._nearest = apart.argsort(axis=1, kind="stable")

    def transfers(self, rng: np.random.Generator, genome: Floats, count: int) -> Floats:
        """Copies of a genome. In each, one site gives sets to, or takes sets from, up to three
        others. Nearer sites are likelier, and so are those that are already open."""
        moved, rows, gives = np.tile(genome, (count, 1)), np.arange(count), rng.random(count) < 0.7
        station = rng.choice(np.flatnonzero(genome), count)
        centre = np.where(gives, station, rng.integers(len(genome), size=count))
        amount = np.where(rng.random(count) < 0.5, self.high.max(), 1 + rng.poisson(0.4, count))
        near = self._nearest[centre, 1:]
        for turn in range(3):
            spare, room = moved - self.low, self.high - moved
            able = np.where(gives[:, None], room, spare) > 0
            able &= (moved > 0) | (rng.random((count, 1)) < (0.2 if turn else 0.6))
            rank = np.take_along_axis(able, near, axis=1).cumsum(axis=1)
            wanted = np.minimum(rng.geometric(0.35, count), rank[:, -1])
            other = near[rows, (rank >= wanted[:, None]).argmax(axis=1)]
            giver, taker = np.where(gives, [centre, other], [other, centre])
            passed = np.minimum(amount, np.minimum(spare[rows, giver], room[rows, taker]))
            moved[rows, giver] -= passed
            moved[rows, taker] += passed
            amount -= passed
        return moved

    def crossover(self, rng: np.random.Generator, first: Floats, second: Floats) -> Floats:
        """The first parent, with the second's sets in a district where both have equally many."""
        around = self._nearest[rng.integers(len(first))]
        surplus = (second - first)[around].cumsum()
        even = np.flatnonzero((surplus == 0) & (second != first)[around])
        inside, child = around[: 1 + rng.choice(even if len(even) else len(first))], first.copy()
        child[inside] = second[inside]
        return child
