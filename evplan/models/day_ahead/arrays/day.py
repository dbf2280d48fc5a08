"""The instance on its lattice, a plan's loads, and the distribution of a day's cost."""

import math
from collections import defaultdict
from functools import cached_property, lru_cache, reduce
from operator import add

import numpy as np

from evplan.core import Floats, InputError, Ints, Plan, field_of_plan, validated
from evplan.models import ProbabilisticSequence as Sequence
from evplan.models.day_ahead.arrays.moments import Moments
from evplan.models.day_ahead.arrays.steps import choose_steps
from evplan.models.day_ahead.arrays.supply import Supply
from evplan.models.day_ahead.arrays.swaps import handouts
from evplan.models.day_ahead.instance import DayAheadInstance, DayPlan


class Day:
    """Arrays by period. A `load` is in lattice steps unless its name says kW."""

    def __init__(self, data: DayAheadInstance) -> None:
        self.data = data
        self.periods: list[str] = list(data.periods["period"])
        self.supply = Supply(data, handouts(data))
        self.step, self.price_step = choose_steps(self.supply)
        self.ticks: Ints = np.rint(data.periods["price"].to_numpy() / self.price_step).astype(int)
        """Prices, in price steps."""
        self.unit = self.step * self.price_step * data.period_hours
        """The lattice step of cost."""
        self.rate: Floats = self.ticks * self.price_step * data.period_hours
        """The cost of one kW for the period."""
        self.pv_mean: Floats = data.periods["pv_kw"].to_numpy(float)
        self.pv_sd: Floats = self.pv_mean * data.pv_error
        self.pv = [Sequence.normal(x, x * data.pv_error, self.step) for x in data.periods["pv_kw"]]
        self.pv_low: Ints = np.array([pv.first for pv in self.pv])
        self.pv_high: Ints = np.array([pv._last for pv in self.pv])
        self.most_load = int(self.load(np.array(data.chargers)))
        steps = data.charger_kw / self.step
        self.rounds_load = not math.isclose(steps, round(steps), rel_tol=1e-12)
        self._cost_within_pv = lru_cache(maxsize=8)(self._convolved)

    @cached_property
    def moments(self) -> Moments:
        return Moments(self)

    def starts(self, plan: Plan) -> Ints:
        """The plan as an array. Raises InputError if it is malformed."""
        starts, wanted = validated(DayPlan, plan, field_of_plan).starts, len(self.periods)
        if len(starts) != wanted:
            raise InputError(
                f"plan.starts: has {len(starts)} numbers. Give {wanted}, one a period."
            )
        return np.array(starts)

    def load(self, on_charge: Ints) -> Ints:
        return np.rint(on_charge * self.data.charger_kw / self.step).astype(int)

    def bought(self, t: int, load: int) -> Sequence:
        """The kW that period t takes from the grid (equation 19)."""
        return Sequence(np.ones(1), int(load), self.step) - self.pv[t]

    def period_costs(self, t: int, loads: Ints) -> tuple[Floats, Ints, Floats]:
        """Period t's cost at `loads[i]` and PV's state j, as `costs[row[i], j] + certain[i]`."""
        within, row = np.unique(loads.clip(self.pv_low[t], self.pv_high[t]), return_inverse=True)
        price = self.ticks[t] * self.unit
        costs = price * np.maximum(within[:, None] - self.pv[t]._states, 0)
        return costs, row, price * np.maximum(loads - self.pv_high[t], 0)

    def cost(self, load: Ints) -> Sequence:
        """The day's cost (equations 20 and 21)."""
        # Load above the highest PV only shifts the cost, so many plans share one distribution.
        shape = self._cost_within_pv(tuple(np.clip(load, self.pv_low, self.pv_high).tolist()))
        above = int(self.ticks @ np.maximum(load - self.pv_high, 0))
        return Sequence(shape.probabilities, shape.first + above, shape.step)

    def _convolved(self, load: tuple[int, ...]) -> Sequence:
        # Periods of one price are added first, while their sequences are still short.
        by_price = defaultdict(list)
        for t in np.flatnonzero((load > self.pv_low) & (self.ticks != 0)).tolist():
            by_price[int(self.ticks[t])].append(self.bought(t, load[t]))
        parts = [(n, reduce(add, kw)) for n, kw in by_price.items()]
        total = Sequence.certain(0, self.unit)
        for n, kw in sorted(parts, key=lambda part: abs(part[0]) * len(part[1].probabilities)):
            total = total._plus_multiple(kw, n)
        return total

    def quantile(self, load: Ints) -> float:
        """The objective (equation 25)."""
        return self.cost(load).quantile(self.data.beta)


class Quantities:
    """The formulation's quantities for `starts[..., period]`, as arrays of the same shape."""

    def __init__(self, day: Day, starts: Ints) -> None:
        self._day, self._starts = day, starts
        self.on_charge = day.supply.on_charge(starts)

    @cached_property
    def load_kw(self) -> Floats:
        return self.on_charge * self._day.data.charger_kw

    @cached_property
    def full(self) -> Ints:
        supply = self._day.supply
        return supply.finished(self._starts) - supply.needed + supply.handouts


def binned(values: Floats, probabilities: Floats, step: float) -> Sequence:
    """Any values on a lattice, each split between its two neighbours so that the mean is kept."""
    below, share = np.divmod(values / step, 1)
    states = (below - below.min()).astype(int)
    masses = np.bincount(
        np.append(states, states + 1), np.append(probabilities * (1 - share), probabilities * share)
    )
    return Sequence(masses.astype(float), int(below.min()), step)


def unrounded_cost(day: Day, on_charge: Ints) -> float:
    """The objective with no price or load rounded, and PV on a lattice too fine to matter."""
    data, parts = day.data, []
    rate = data.periods["price"].to_numpy(float) * data.period_hours
    for t, load_kw in enumerate(on_charge * data.charger_kw):
        mean, sd = day.pv_mean[t], day.pv_sd[t]
        pv = Sequence.normal(mean, sd, max(sd / 400, mean * 1e-9) or 1.0)
        parts.append((rate[t] * np.maximum(load_kw - pv.values, 0), pv.probabilities))
    step = np.linalg.norm([np.ptp(values) for values, _ in parts]) / 20_000
    least = sum(values.min() for values, _ in parts)
    spread = (binned(values - values.min(), masses, float(step)) for values, masses in parts)
    return float(least + (reduce(add, spread).quantile(data.beta) if step else 0))
