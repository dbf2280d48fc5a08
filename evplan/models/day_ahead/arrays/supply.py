"""The battery stock: how many charges a plan must start, and how many it can."""

from functools import cached_property

import numpy as np

from evplan.core import Floats, Ints
from evplan.models.day_ahead.instance import DayAheadInstance


class Supply:
    """Arrays by period, from 0. `starts` may have further axes before the period's."""

    def __init__(self, data: DayAheadInstance, handouts: Ints) -> None:
        self.data, self.handouts = data, handouts
        self.periods = len(handouts)
        self.charge_periods = data._charge_periods()
        self.last_start = self.periods - self.charge_periods
        self.full_at_end = data.full_at_start if data.full_at_end is None else data.full_at_end

        finishing = np.zeros(self.periods, dtype=int)
        given = (data.charging_at_start or [])[: self.periods]
        finishing[: len(given)] = given
        self.inherited: Ints = finishing[::-1].cumsum()[::-1]
        """Batteries still on charge from before the start."""
        out = handouts.cumsum()
        self.needed: Ints = out - data.full_at_start - (finishing.sum() - self.inherited)
        """The plan's charges that must be finished before each period."""
        self.needed_by_end = int(out[-1] + self.full_at_end - data.full_at_start - finishing.sum())
        self.empties: Ints = data.batteries - data.full_at_start - finishing.sum() + out - handouts
        """The most charges that can have started by each period."""
        self.fewest_starts, self.most_starts = np.zeros_like(out), np.full_like(out, data.chargers)

    def with_bounds(self, fewest: Floats, most: Floats) -> "Supply":
        """A copy whose load margins also keep these bounds on each period's starts, if possible."""
        other = Supply(self.data, self.handouts)
        other.fewest_starts, other.most_starts = fewest.astype(int), most.astype(int)
        return other

    def finished(self, starts: Ints) -> Ints:
        """The plan's charges that are finished before each period."""
        done = np.zeros_like(starts)
        done[..., self.charge_periods :] = starts.cumsum(axis=-1)[..., : self.last_start]
        return done

    def on_charge(self, starts: Ints) -> Ints:
        return self.inherited + starts.cumsum(axis=-1) - self.finished(starts)

    def excesses(self, starts: Ints) -> dict[str, Ints]:
        """By constraint name, how many batteries each period is short or over."""
        periods, in_time = np.arange(self.periods), starts[..., : self.last_start + 1]
        short_at_end = self.needed_by_end - in_time.sum(axis=-1, keepdims=True)
        over = {
            "supply": self.needed - self.finished(starts),
            "empty_batteries": starts.cumsum(axis=-1) - self.empties,
            "chargers": self.on_charge(starts) - self.data.chargers,
            "horizon": starts * (periods > self.last_start),
            "full_at_end": short_at_end * (periods == self.periods - 1),
        }
        return {name: np.maximum(amount, 0) for name, amount in over.items()}

    @cached_property
    def least_started(self) -> Ints:
        """The fewest charges started by each period that leave the rest of the day possible."""
        k = self.charge_periods
        least = np.append(self.needed[k:], self.needed_by_end)
        least = np.maximum.accumulate(np.maximum(least, 0))
        for t in range(self.last_start - 1, -1, -1):  # later periods can make up only so much
            least[t] = max(least[t], least[t + 1] - self.most_starts[t + 1])
            if t + k <= self.last_start:
                least[t] = max(least[t], least[t + k] - self.data.chargers + self.inherited[t + k])
        return least

    @cached_property
    def _room(self) -> tuple[Ints, Ints]:
        """By period, the chargers and the empty batteries that later required starts leave free."""
        chargers, empties = self.data.chargers - self.inherited, self.empties.copy()
        for t in np.flatnonzero(self.fewest_starts)[::-1]:
            chargers[max(t - self.charge_periods + 1, 0) : t] -= self.fewest_starts[t]
            empties[:t] = np.minimum(empties[:t], empties[t] - self.fewest_starts[t])
        return chargers, empties

    def within_margins(self, positions: Floats) -> Ints:
        """[plan, period]: starts at these shares of each period's load margin (equation 30)."""
        k = self.charge_periods
        started = np.zeros((k + self.periods, len(positions)), dtype=int)  # k periods of padding
        for t, position in enumerate(positions.T):
            low, high = self.margin(t, started[k + t - 1], started[t])
            started[k + t] = low + np.rint(position * (high - low))
        started[k + self.last_start :] = started[k + self.last_start]
        return np.diff(started[k - 1 :], axis=0).T

    def margin(self, t: int | Ints, started: Ints, finished: Ints) -> tuple[Ints, Ints]:
        """The fewest and the most charges that may have started by period t (equation 29)."""
        chargers, empties = self._room
        room = np.minimum(finished + chargers[t], empties[t])
        high = np.maximum(np.minimum(started + self.most_starts[t], room), started)
        low = np.maximum(started + self.fewest_starts[t], self.least_started[t])
        return np.minimum(low, high), high

    def infeasibility_reason(self) -> str | None:
        """Why no plan exists. If any plan is valid, so is starting every charge at the earliest."""
        over = self.excesses(self.within_margins(np.ones((1, self.last_start + 1)))[0])
        t = int(over["supply"].argmax())
        if short := over["supply"][t]:
            key = "full_at_start" if t < self.charge_periods else "batteries, chargers or alpha"
            at = self.data.periods["period"][t]
            return f"{key}: charging as early as possible, period {at} is {short} batteries short."
        if short := over["full_at_end"][-1]:
            asked = self.full_at_end
            return f"full_at_end: at most {asked - short} can be full, {asked} asked."
        return None

    obstacle = infeasibility_reason  # its name in released copies of the formulation

    def cheapest(self, price: Floats, free_kw: Floats) -> tuple[float, Floats]:
        """The least of `sum(price * max(0, load - free_kw))` over valid plans, and its loads.

        Where the price is negative, nothing is free. Fractions of batteries are allowed, so this
        is a small LP and a lower bound.
        """
        from evplan.models.day_ahead.arrays.program import Program

        n, k, kw = self.periods, self.charge_periods, self.data.charger_kw
        # The load paid for is in chargers, not kW, so that the solver's tolerances mean the same
        # for any size of charger.
        program = Program()
        started = program.add_columns(np.pad(self.least_started, (0, k - 1)), self.empties)
        paid = program.add_columns(np.zeros(n), np.full(n, np.inf))
        chargers, free = self.data.chargers - self.inherited, free_kw / kw - self.inherited
        busy = [self.difference(t, k) for t in range(n)]
        program.add_rows((-np.inf, chargers[t], *busy[t]) for t in range(n))
        program.add_rows(map(self.starts_row, range(n)))
        program.add_rows(
            (-np.inf, free[t], [*columns, paid[t]], [*signs, -1])
            for t, (columns, signs) in enumerate(busy)
        )
        paid_to_charge, scale = np.minimum(price, 0), np.abs(price).max() or 1.0
        program.set_costs(started, (paid_to_charge - np.pad(paid_to_charge[k:], (0, k))) / scale)
        program.set_costs(paid, np.maximum(price, 0) / scale)
        if not (solution := program.solve()):
            return -np.inf, kw * self.inherited.astype(float)
        cost = program.highs.getObjectiveValue() * scale + paid_to_charge @ self.inherited
        totals = np.array(solution.col_value[:n])
        return float(kw * cost), kw * (totals - np.pad(totals[: n - k], (k, 0)) + self.inherited)

    @staticmethod
    def difference(t: int, lag: int) -> tuple[list[int], list[int]]:
        """The starts of the last `lag` periods, as columns and signs in an LP of running totals."""
        return ([t, t - lag], [1, -1]) if t >= lag else ([t], [1])

    def starts_row(self, t: int) -> tuple[float, float, list[int], list[int]]:
        """That LP's row for period t's starts: none are negative, and none come too late."""
        return 0, 0 if t > self.last_start else np.inf, *self.difference(t, 1)
