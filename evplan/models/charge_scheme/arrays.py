"""The instance as arrays, which the formulation, the scorer, the search and the proof share."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from evplan.core import Floats, Ints, Plan, excess, field_of_plan, position, same_moment, validated
from evplan.models.charge_scheme.instance import ChargePlan, ChargeSchemeInstance

# --------------------------------------------------------------------------------------------------
# When each battery would be on charge, on each type of charger.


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


# --------------------------------------------------------------------------------------------------
# The station, and what plans do to it.


UNSET = -1


def or_inf(limit: float | None) -> float:
    """A limit that is absent or blank is infinite."""
    return np.inf if limit is None or np.isnan(limit) else limit


class Station(Timeline):
    """Arrays indexed [order], [charger] or [order, charger], in the order of the tables."""

    def __init__(self, data: ChargeSchemeInstance, under_way: UnderWay = DAY_START) -> None:
        self.data, orders, chargers = data, data.orders, data.chargers
        self.best_stock = min(data.batteries, under_way.lowest_stock)
        """The highest that the day's lowest stock can still be."""
        self.orders = {order: row for row, order in enumerate(orders["order"])}
        self.chargers = {charger: row for row, charger in enumerate(chargers["charger"])}
        self.rows = np.arange(len(orders))
        self.power_kw: Floats = chargers["power_kw"].to_numpy(float)
        self.damage: Floats = chargers["damage"].to_numpy(float)
        self.count: Floats = chargers["count"].fillna(np.inf).to_numpy(float)
        self.full_charge_min: Floats = chargers["full_charge_min"].to_numpy(float)
        depth = (1 - orders["soc"].to_numpy(float)) * orders["soh"].to_numpy(float)
        minutes = np.outer(depth, self.full_charge_min)
        self.energy_kwh: Floats = minutes * self.power_kw / 60
        super().__init__(orders["arrival_min"].to_numpy(float), minutes, under_way)

    def choice(self, plan: Plan) -> Ints:
        """Each order's charger, as a row of the chargers table, or UNSET."""
        choice = np.full(len(self.rows), UNSET)
        if isinstance(plan, dict) and list(plan) == ["chargers"]:
            # A plan of known ids needs no validation, which would take most of a score's time.
            with suppress(KeyError, TypeError, AttributeError):
                given = plan["chargers"]
                types = [self.chargers[charger] for charger in given.values()]
                choice[[self.orders[order] for order in given]] = types
                return choice
        for order, charger in validated(ChargePlan, plan, field_of_plan).chargers.items():
            row = position(self.orders, order, "order", "chargers")
            choice[row] = position(self.chargers, charger, "charger", f"chargers.{order}")
        return choice

    def limits(self) -> tuple[Floats, Floats]:
        """For each limit on a moment, the stock first: what each type takes, and what there is."""
        types, data = len(self.chargers), self.data
        uses = np.vstack([np.ones(types), self.power_kw, np.eye(types)])
        most = np.array([data.batteries, or_inf(data.max_power_kw), *self.count])
        return uses[np.isfinite(most)], most[np.isfinite(most)]

    def all_on(self, charger: int | np.integer) -> "Usage":
        """The usage of the one plan that gives every order this type."""
        return Usage(self, np.full((1, len(self.rows)), charger))


class Usage:
    """The quantities of the plans `choice[plan, order]`. Each is computed when first read."""

    def __init__(self, station: Station, choice: Ints) -> None:
        self.station, self.choice = station, choice

    def on_charge_at(self, minutes: Floats, start: Ints, stop: Ints) -> Floats:
        """Batteries on charge, as [plan, charger, minute], given the spans of those minutes."""
        shape = len(self.choice), len(self.station.chargers), len(minutes) + 1
        cell, size = (
            (np.arange(shape[0])[:, None] * shape[1] + self.choice) * shape[2],
            np.prod(shape),
        )
        change = np.bincount((cell + start).ravel(), minlength=size)
        change -= np.bincount((cell + stop[self.station.rows, self.choice]).ravel(), minlength=size)
        running = change.reshape(shape)[:, :, :-1].cumsum(axis=2)
        return running + self.station.inherited(minutes).astype(float)

    @cached_property
    def on_charge(self) -> Floats:
        """[plan, charger, arrival], just after each arrival."""
        return self.on_charge_at(self.station.arrivals, self.station.start, self.station.stop)

    @cached_property
    def stock(self) -> Floats:
        return self.station.data.batteries - self.on_charge.sum(axis=1)

    @cached_property
    def lowest_stock(self) -> Floats:
        return self.stock.min(axis=1).clip(max=self.station.best_stock)

    @cached_property
    def mean_damage(self) -> Floats:
        return self.station.damage[self.choice].mean(axis=1)

    @cached_property
    def energy_kwh(self) -> Floats:
        return self.station.energy_kwh[self.station.rows, self.choice].sum(axis=1)

    @cached_property
    def power_kw(self) -> Floats:
        """[plan, order]: the station's power just after that order's arrival."""
        return (self.station.power_kw @ self.on_charge)[:, self.station.start]

    def excesses(self) -> dict[str, Floats]:
        """By constraint, as [plan], [plan, arrival] or [plan, charger, arrival]."""
        station, data = self.station, self.station.data
        over = {"stock": np.maximum(-self.stock, 0.0)}
        if np.isfinite(station.count).any():
            over["charger_count"] = np.maximum(self.on_charge - station.count[:, None], 0)
        if data.max_power_kw is not None:
            over["max_power_kw"] = excess(station.power_kw @ self.on_charge, data.max_power_kw)
        if data.max_energy_kwh is not None:
            over["max_energy_kwh"] = excess(self.energy_kwh, data.max_energy_kwh)
        return over
