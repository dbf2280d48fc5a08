"""When each battery would be on charge, on each type of charger."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from evplan.core import Floats, Ints, same_moment

_STRIDE = 32


@dataclass(frozen=True)
class UnderWay:
    """The type and finish of each charge in progress, and the day's lowest stock so far."""

    charger: Ints
    finish_min: Floats
    lowest_stock: float


DAY_START = UnderWay(np.zeros(0, dtype=np.int64), np.zeros(0), np.inf)


class Timeline:
    """Arrivals and finishes, from each order's arrival and its `minutes[order, charger]`."""

    def __init__(self, arrival_min: Floats, minutes: Floats, under_way: UnderWay) -> None:
        self.arrival_min, self.under_way = arrival_min, under_way
        self.finish_min: Floats = arrival_min[:, None] + minutes
        self.arrivals: Floats = np.unique(arrival_min)
        """Only an arrival adds a battery on charge, so limits need checking only then."""
        self.start, self.stop = self.spans(self.arrivals)

    def spans(self, minutes: Floats) -> tuple[Ints, Ints]:
        """A battery is on charge at the sorted `minutes[start[order] : stop[order, charger]]`."""
        start = np.searchsorted(minutes, self.arrival_min)
        stop = np.searchsorted(same_moment(minutes), self.finish_min)
        return start, np.maximum(stop, start[:, None])

    def inherited(self, minutes: Floats) -> Ints:
        """[charger, minute]: batteries still on charge from before the first order."""
        is_type = self.under_way.charger == np.arange(self.finish_min.shape[1])[:, None]
        return (1 * is_type) @ (self.under_way.finish_min[:, None] > same_moment(minutes))

    def peaks(self) -> Floats:
        """The arrivals that can be a peak: the last, and any with a possible finish by the next."""
        earlier = np.searchsorted(same_moment(self.arrivals), self.under_way.finish_min)
        stop = np.append(self.stop, earlier)
        return self.arrivals[np.union1d(stop[stop > 0] - 1, [len(self.arrivals) - 1])]


class Events:
    """What happens between one peak `t` and the next, by the ids of orders and chargers."""

    def __init__(self, timeline: Timeline, orders: list[str], chargers: list[str]) -> None:
        # A long run of arrivals gets extra peaks, so that the lists in `later` stay short.
        peaks, marks = timeline.peaks(), np.sort(timeline.arrival_min)[::_STRIDE]
        peaks = np.union1d(peaks, marks[:-1][np.diff(peaks.searchsorted(marks)) == 0])
        start, stop = (each.tolist() for each in timeline.spans(peaks))
        self.peaks, self.next_peak = len(peaks), dict(zip(orders, start, strict=True))
        change = np.diff(timeline.inherited(peaks), prepend=0).tolist()
        self.under_way = dict(zip(chargers, change, strict=True))
        """[charger][t]: the change in the number of charges from before the first order."""
        self.arriving, self.finishing = defaultdict(list), defaultdict(list)
        """[t, charger]: the orders that would go on, or come off, since the peak before."""
        for o, first, ends in zip(orders, start, stop, strict=True):
            for c, end in zip(chargers, ends, strict=True):
                if first < end:
                    self.arriving[first, c].append(o)
                    self.finishing[end, c].append(o)
        rows = timeline.arrival_min.argsort(kind="stable")
        ids, minutes = [orders[row] for row in rows], timeline.arrival_min[rows]
        after, until = minutes.searchsorted([minutes, peaks[peaks.searchsorted(minutes)]], "right")
        self.later = {o: ids[a:b] for o, a, b in zip(ids, after, until, strict=True)}
        """[order]: those that arrive after it, up to its next peak. None can finish by then."""
