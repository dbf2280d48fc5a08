"""Sets of sites that are worth a search, in a model that holds a capacitated facility location.

Moves judge a new site only after reassigning its customers, so they try few sets, and where
capacity is tight most of those are poor. A Lagrangian relaxation prices all the sites at once. It
leaves out every other row of the model, so it only proposes: its bound is never reported.
"""

from typing import NamedTuple

import numpy as np

from evplan.algebra.patterns import Patterns
from evplan.core import Floats, Ints
from evplan.models.toolkit.site_tree import FacilityLocation

_MOST_CELLS = 2_000_000  # sites times customers
_NANOSECONDS_A_STEP = 2  # to turn the tree's work into the annealer's


class Siting(NamedTuple):
    """A facility location within a model. `sites` and `options` are the model's columns."""

    location: FacilityLocation
    sites: Ints
    options: Ints


def siting_in(patterns: Patterns) -> Siting | None:
    """The facility location of a linear model, if each option uses room at the site that opens it."""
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
    return Siting(location, sites, options)


class SiteProposals:
    """Gives each set of sites once, from the most promising on."""

    def __init__(self, patterns: Patterns, siting: Siting) -> None:
        self._tree, columns = siting.location.tree(), patterns.program.columns
        self._sites, self._options = (np.searchsorted(columns, each) for each in siting[1:])
        self._costs = np.zeros(len(columns))
        for each in (self._sites, self._options):
            self._costs[each] = patterns.costs[columns[each]]

    @property
    def work(self) -> int:
        return int(self._tree.work / _NANOSECONDS_A_STEP)

    def proposed(self, best: Floats, most_work: int) -> Floats | None:
        """The best valid plan with other sites, and with no customer assigned yet."""
        end, tree = self.work + most_work, self._tree
        while self.work < end and not tree.is_done:
            if found := tree.grow(self._costs @ best, propose=not tree.at_root):
                point = best.copy()
                point[self._sites], point[self._options] = 0, 0
                point[self._sites[found.stations]] = 1
                return point
        return None
