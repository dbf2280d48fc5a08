"""Branching on the products in the paper's model: income times coverage, and claims over access."""

import heapq
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from evplan.models.swap_siting.arrays.income import Income
from evplan.models.swap_siting.arrays.raster import Raster
from evplan.models.swap_siting.proof.columns import Master
from evplan.models.swap_siting.proof.lagrangian import coverage_range

_NARROWEST = 0.002


class _Box(NamedTuple):
    """Ranges of a plan's coverage, counted up to the target, and of its stations' total access."""

    coverage: tuple[float, float]
    access: tuple[float, float]

    @property
    def widths(self) -> list[float]:
        """The share by which each range may overstate income."""
        return [1 - low / high if high else 0.0 for low, high in self]

    def halves(self) -> list["_Box"]:
        wider = int(np.argmax(self.widths))
        low, high = self[wider]
        halves = (low, (low + high) / 2), ((low + high) / 2, high)
        return [self._replace(**{self._fields[wider]: half}) for half in halves]


def bounds(raster: Raster, income: Income, best: float, highest: float) -> Iterator[float]:
    """Split the box with the highest bound, until that one is narrow or no better than `best`.

    `highest` is a bound to start from.
    """
    data, master = raster.data, Master(raster, income)
    access = np.sort(raster.access[raster.buildable])
    sums = access[: data.stations].sum(), access[-data.stations :].sum()
    whole = _Box(coverage_range(raster), sums)
    todo = [whole]
    boxes: list[tuple[float, _Box]] = []
    while todo:
        for box in todo:
            lowest = highest
            for bound in master.bounds(*box, slack=max(*box.widths, _NARROWEST) / 4):
                yield highest
                if (lowest := min(lowest, bound)) <= best:
                    break
            heapq.heappush(boxes, (-lowest, box))
        highest, box = -boxes[0][0], heapq.heappop(boxes)[1]
        yield max(highest, best)
        todo = box.halves() if highest > best and max(box.widths) > _NARROWEST else []
