"""Lagrangian relaxation of the assignment constraints, for the siting problems.

Each kind's stations must also hold all of its demand, which matters where capacity is tight
(Cornuéjols, Sridharan and Thizy, 1991). `site_tree.py` branches on this relaxation.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from evplan.core import Bools, Floats, Ints

if TYPE_CHECKING:
    from evplan.models.site_tree import SiteTree


@dataclass(frozen=True)
class FacilityLocation:
    """Capacitated facility location, with divisible zones and at most one station on a site."""

    cost: Floats
    """[kind, site, zone]: of serving the whole zone. Infinite where the site may not."""
    load: Floats
    """[kind, site, zone]. It must be above 0, so 1e-12 stands for none."""
    kind: Ints
    site: Ints
    capacity: Floats
    fixed_cost: Floats
    """These four are by station on offer."""
    queue: Ints | None = None
    """By station, its row in `queue_costs`. None if there are no queues."""
    queue_costs: Floats | None = None
    """[row, step]: a convex cost that rises from 0, at even steps from no load to the capacity."""
    required: Bools | None = None
    """[kind, site]: where every plan has a station. None if the choice is free."""

    def tree(self) -> "SiteTree":
        """A branch and bound on the stations, not yet begun. This imports numba."""
        from evplan.models.site_tree import SiteTree

        return SiteTree(self)

    def bounds(self, best_cost: float) -> Iterator[float]:
        """The Lagrangian bound after each few subgradient steps. `best_cost` steers the steps."""
        tree = self.tree()
        while tree.at_root:
            tree.grow(best_cost)
            yield tree.bound

    def worth_having(self, best_cost: float) -> tuple[Bools, Bools]:
        """The stations, and the pairs as [kind, site, zone], that a plan can have if it serves each
        zone from one site and costs no more than `best_cost`."""
        tree = self.tree()
        while tree.at_root:
            tree.grow(best_cost)
        return tree.worth_having(best_cost)
