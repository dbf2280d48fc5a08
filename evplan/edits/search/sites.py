"""Sets of sites that are worth a search, in a model that holds a capacitated facility location.

Moves judge a new site only after reassigning its customers, so they try few sets, and where
capacity is tight most of those are poor. A Lagrangian relaxation prices all the sites at once. It
leaves out every other row of the model, so it only proposes: its bound is never reported.
"""

from typing import NamedTuple

import numpy as np

from evplan.algebra.patterns import Patterns
from evplan.core import Floats, Ints
from evplan.models.toolkit.site_tree import FacilityLocation, StationSet

_MOST_CELLS = 2_000_000  # sites times customers
_NANOSECONDS_A_STEP = 2  # to turn the tree's work into the annealer's


class Siting(NamedTuple):
    """A facility location within a model."""

    location: FacilityLocation
    sites: Ints
    """Each site's place among the model's variables."""
    options: Ints
    """The same by [site, customer], or -1 where the site may not serve the customer."""


def siting_in(patterns: Patterns) -> Siting | None:
    """The facility location of a linear model, if each option takes room at its site."""
    options = np.flatnonzero(patterns.choice_of >= 0)
    if not (patterns.program.is_linear and len(options) and (patterns.opener[options] >= 0).all()):
        return None
    sites, site_of = np.unique(patterns.opener[options], return_inverse=True)
    customers, customer_of = np.unique(patterns.choice_of[options], return_inverse=True)
    if len(sites) * len(customers) > _MOST_CELLS:
        return None
    cost = np.full((len(sites), len(customers)), np.inf)
    cost[site_of, customer_of] = patterns.costs[options]
    load, capacity = np.full(cost.shape, 1e-12), np.full(len(sites), np.nan)
    matrix, limits = patterns.capacities
    uses, gives = matrix[:, options], matrix[:, sites]
    for row in reversed(range(len(limits))):  # so that a site's first capacity is the one to stay
        entries = slice(*uses.indptr[row : row + 2])
        used = uses.indices[entries]
        if len(own := np.unique(site_of[used])) == 1:
            load[own[0]], capacity[own[0]] = 1e-12, limits[row] - gives[row, own[0]]
            load[own[0], customer_of[used]] += uses.data[entries]
    if not (capacity > 0).all():
        return None
    numbers = np.arange(len(sites))
    location = FacilityLocation(
        cost[None], load[None], 0 * numbers, numbers, capacity, patterns.costs[sites]
    )
    places, columns = np.full(cost.shape, -1), patterns.program.columns
    places[site_of, customer_of] = np.searchsorted(columns, options)
    return Siting(location, np.searchsorted(columns, sites), places)


class SiteProposals:
    """Gives each set of sites once, from the most promising on."""

    def __init__(self, siting: Siting) -> None:
        self._siting, self._tree = siting, siting.location.tree()

    @property
    def work(self) -> int:
        return int(self._tree.work / _NANOSECONDS_A_STEP)

    @property
    def is_done(self) -> bool:
        return self._tree.is_done

    def proposed(self, best: Floats, most_work: int) -> Floats | None:
        """A copy of the plan `best` with the next set of sites, some of which it may overload."""
        (location, sites, options), tree = self._siting, self._tree
        is_taken = (options >= 0) & (best[options] > 0)
        cost = float(location.fixed_cost @ best[sites] + location.cost[0][is_taken].sum())
        end = self.work + most_work
        while self.work < end and not tree.is_done:
            if found := tree.grow(cost, propose=not tree.at_root):
                return self._with_sites(best, found)
        return None

    def _with_sites(self, plan: Floats, found: StationSet) -> Floats:
        """Each customer goes where its cost and the price of its room are least."""
        (location, sites, options), opened = self._siting, found.stations
        priced = location.cost[0, opened] + found.room_price[:, None] * location.load[0, opened]
        taken = options[opened[priced.argmin(axis=0)], np.arange(options.shape[1])]
        point = plan.copy()
        point[sites], point[options[options >= 0]] = 0, 0
        point[sites[opened]], point[taken[taken >= 0]] = 1, 1
        return point
