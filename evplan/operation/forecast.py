"""The orders that a station can expect beyond those announced, from what it has seen so far."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from evplan.operation.state import Order

_MOST_REPEATS = 4  # so that the day's first few arrivals are not taken for a rush


class Forecast:
    """Learns how many drivers give notice and how early, and what has come in lately."""

    def __init__(self) -> None:
        self._arrived: list[Order] = []
        self._announced: set[str] = set()
        self._reach_min = 0.0
        """The longest notice that any order has had."""
        self._counted = self._surprises = 0

    def observe(self, order: Order, announced: Sequence[Order]) -> None:
        """Take note of the battery in hand, and of the orders that are announced with it."""
        now, last = order.arrival_min, self._arrived[-1] if self._arrived else None
        if last is not None and now < last.arrival_min:  # a new day
            self._arrived = []
        elif last == order:  # the same question again
            self._arrived.pop()
        elif last is not None and now - last.arrival_min <= self._reach_min:
            self._counted += 1
            self._surprises += order.order not in self._announced
        self._arrived.append(order)
        self._announced = {each.order for each in announced}
        self._reach_min = max([self._reach_min, *(each.arrival_min - now for each in announced)])

    def expected(
        self, announced: Sequence[Order], quickest_min: float, slowest_min: float
    ) -> list[Order]:
        """Orders to add to those announced, given the charging times of the battery in hand.

        Each is a copy of an announced or a recent order, under an id that no other has.
        """
        if not self._surprises and self._reach_min > quickest_min:
            return []
        # A window that ends before the chargers differ would see no reason to hurry.
        ahead = max(self._reach_min, (quickest_min + slowest_min) / 2)
        likely = sorted(self._likely(announced, ahead), key=lambda pair: pair[0].arrival_min)
        whole = np.diff(np.floor(np.cumsum([weight for _, weight in likely]) + 0.5), prepend=0)
        longest_id = max(len(each.order) for each in (self._arrived[-1], *announced))
        return [
            replace(likely[row][0], order=f"{'+' * longest_id}{row}") for row in whole.nonzero()[0]
        ]

    def _likely(self, announced: Sequence[Order], ahead: float) -> Iterator[tuple[Order, float]]:
        """Orders, each with the part of an unannounced order that it stands for.

        With a share q unannounced, the announced orders and the recent ones each give an estimate
        of demand. The weights q and q * q trust the first by 1 - q, and the second by q. Beyond
        the reach of announcements, the recent orders stand for all that will come.
        """
        q = self._surprises / (self._counted + 1)
        yield from ((each, q) for each in announced)
        now = self._arrived[-1].arrival_min
        period = min(max(now - self._arrived[0].arrival_min, ahead / _MOST_REPEATS), ahead)
        for each in reversed(self._arrived):
            if each.arrival_min <= now - period:
                return
            for repeat in range(1, _MOST_REPEATS + 1):
                if (wait := each.arrival_min - now + repeat * period) <= ahead:
                    weight = q * q if wait <= self._reach_min else 1.0
                    yield replace(each, arrival_min=now + wait), weight
