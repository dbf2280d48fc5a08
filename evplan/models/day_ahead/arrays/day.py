"""The instance on its lattice, a plan's loads, and the distribution of a day's cost."""

import math
from collections import defaultdict
from functools import cached_property, lru_cache, reduce
from operator import add

import numpy as np

from evplan.core import Bools, Floats, InputError, Ints, Plan, field_of_plan, validated
from evplan.models import ProbabilisticSequence as Sequence
from evplan.models.day_ahead.arrays.meter import Meter
from evplan.models.day_ahead.arrays.moments import Moments
from evplan.models.day_ahead.arrays.steps import choose_steps
from evplan.models.day_ahead.arrays.supply import Supply
from evplan.models.day_ahead.arrays.swaps import handouts
from evplan.models.day_ahead.instance import DayAheadInstance, DayPlan

_NO_PERIODS = np.zeros(0, dtype=int)


class Day:
    """Arrays by period. A `load` is in lattice steps unless its name says kW."""

    def __init__(self, data: DayAheadInstance) -> None:
        self.data = data
        self.periods: list[str] = list(data.periods["period"])
        planned = handouts(data)
        self.step, self.price_step = choose_steps(Supply(data, planned))
        self.unit = self.step * self.price_step * data.period_hours
        """The lattice step of cost."""

        self.ticks: Ints = np.rint(data.column("price") / self.price_step).astype(int)
        """Prices, in price steps."""
        self.most_export: Floats = np.rint(data._most_export_kw() / self.step)
        """In lattice steps. It is infinite without a limit, and 0 while PV is curtailed."""
        feed_in_price = np.where(self.most_export > 0, data.column("feed_in_price"), 0)
        self.feed_ticks: Ints = np.rint(feed_in_price / self.price_step).astype(int)
        self.rate: Floats = self.ticks * self.price_step * data.period_hours
        """The cost of one kW for the period."""
        self.feed_rate: Floats = self.feed_ticks * self.price_step * data.period_hours
        """What one kW of exports earns in the period."""
        self.net_rate: Floats = (self.ticks - self.feed_ticks) * self.price_step * data.period_hours
        """A period costs `feed_rate * max(-most_export, x) + net_rate * max(0, x)`, where x is
        the load less PV."""
        self.steepest: Floats = np.maximum(np.abs(self.rate), np.abs(self.feed_rate))
        """The most that one kW can change the period's cost."""

        self.pv_mean = data.column("pv_kw")
        self.pv_sd: Floats = self.pv_mean * data.pv_error
        self.pv = [Sequence.normal(x, x * data.pv_error, self.step) for x in data.periods["pv_kw"]]
        self.pv_low: Ints = np.array([pv.first for pv in self.pv])
        self.pv_high: Ints = np.array([pv._last for pv in self.pv])
        self.firm_pv_kw: Floats = np.array([pv.quantile(1 - data.alpha) for pv in self.pv])

        self.base_kw = data.column("base_kw")
        self.meter = Meter.of(data, self.firm_pv_kw)
        self.supply = Supply(data, planned, self.meter)
        self.most_load = int(self.load(np.array(data.chargers)).max())
        steps, tied = data.charger_kw / self.step, np.abs(self.base_kw / self.step % 1 - 0.5) < 1e-5
        self.rounds_load = not math.isclose(steps, round(steps), rel_tol=1e-12) or bool(tied.any())
        """Whether the rounding of a period's load depends on how many batteries are on charge."""

        # An edit may send power back, but by no more than the formulation's big M.
        within_reach = self.most_export < self.pv_high + 2 * self.most_load
        self.export_limited: Bools = within_reach & (self.feed_ticks != 0)
        """The periods whose cost depends on the export limit."""
        self.export_steps: Ints = np.where(self.export_limited, self.most_export, 0).astype(int)
        """That limit in those periods, and 0 in the others."""
        self.load_low: Ints = self.pv_low - self.export_steps
        """Below this load and above `pv_high`, a kW costs the same in any weather."""
        self.uncertain: Ints = np.flatnonzero((self.load_low < self.pv_high) & (self.steepest > 0))
        """The periods whose cost is not linear in the load, and may depend on the weather."""
        self._cost_within_pv = lru_cache(maxsize=8)(self._convolved)

    @cached_property
    def moments(self) -> Moments:
        return Moments(self)

    @cached_property
    def span(self) -> float:
        """Enough lattice steps of cost to hold a day's cost on both sides of its mean."""
        sd = np.array([pv._sd() for pv in self.pv]) / self.step
        ticks = np.maximum(np.abs(self.ticks), np.abs(self.feed_ticks))
        return float(16 * np.linalg.norm(ticks * (sd + 0.5) * (self.pv_low < self.pv_high)) + 16)

    def starts(self, plan: Plan) -> Ints:
        """The plan as an array. Raises InputError if it is malformed."""
        starts, wanted = validated(DayPlan, plan, field_of_plan).starts, len(self.periods)
        if len(starts) != wanted:
            raise InputError(
                f"plan.starts: has {len(starts)} numbers. Give {wanted}, one a period."
            )
        return np.array(starts)

    def load(self, on_charge: Ints, t: int | slice = slice(None)) -> Ints:
        """The load, base load included, of `on_charge[..., period]`, or of counts in period t."""
        return np.rint((on_charge * self.data.charger_kw + self.base_kw[t]) / self.step).astype(int)

    def loads(self) -> Ints:
        """[period, batteries on charge]: every load that the chargers can give."""
        return self.load(np.arange(self.data.chargers + 1)[:, None]).T

    def most_rounding_kw(self) -> Floats:
        """By period, the most that the lattice moves a load."""
        counts = np.arange(self.data.chargers + 1)
        _, first, which = np.unique(self.base_kw, return_index=True, return_inverse=True)
        exact = (counts * self.data.charger_kw + self.base_kw[t] for t in first)
        return np.array([np.abs(np.rint(kw / self.step) * self.step - kw).max() for kw in exact])[
            which
        ]

    def bought(self, t: int, load: int) -> Sequence:
        """The kW that period t takes from the grid (equation 19)."""
        return Sequence(np.ones(1), int(load), self.step) - self.pv[t]

    def sold(self, t: int, load: int) -> Sequence:
        """The kW that period t exports."""
        spare = self.pv[t] - Sequence(np.ones(1), int(load), self.step)
        return _capped(spare, self.most_export[t])

    def units(self, t: int, loads: Ints | int) -> Ints:
        """[..., state of PV]: period t's cost at these loads, in lattice steps of cost."""
        short = np.asarray(loads)[..., None] - self.pv[t]._states
        if self.export_limited[t]:
            short = np.maximum(short, -self.export_steps[t])
        return short * np.where(short > 0, self.ticks[t], self.feed_ticks[t])

    def certain_units(self, load: Ints, t: int | slice = slice(None)) -> Ints:
        """What a load adds to the cost of the nearest one from `load_low` to `pv_high`."""
        above, below = np.maximum(load - self.pv_high[t], 0), np.maximum(self.load_low[t] - load, 0)
        earned = np.where(self.export_limited[t], 0, self.feed_ticks[t])
        return above * self.ticks[t] - below * earned

    def period_costs(self, t: int, loads: Ints) -> tuple[Floats, Ints, Floats]:
        """Period t's cost at `loads[i]` and PV's state j, as `costs[row[i], j] + certain[i]`."""
        within, row = np.unique(loads.clip(self.load_low[t], self.pv_high[t]), return_inverse=True)
        return self.unit * self.units(t, within), row, self.unit * self.certain_units(loads, t)

    def cost(self, load: Ints, without: Ints = _NO_PERIODS) -> Sequence:
        """The cost of energy (equations 20 and 21), of the whole day or `without` some periods."""
        # Load outside PV's range only shifts the cost, so many plans share one distribution.
        periods = np.setdiff1d(self.uncertain, without, assume_unique=True)
        within = np.clip(load, self.load_low, self.pv_high)[periods]
        shape = self._cost_within_pv(tuple(zip(periods.tolist(), within.tolist(), strict=True)))
        shift = int(np.delete(self.certain_units(load), without).sum())
        return Sequence(shape.probabilities, shape.first + shift, shape.step)

    def _convolved(self, loads: tuple[tuple[int, int], ...]) -> Sequence:
        # Periods of one price are added first, while their sequences are still short.
        by_price, terms = defaultdict(list), []
        for t, load in loads:
            price, feed_in, masses = self.ticks[t], self.feed_ticks[t], self.pv[t].probabilities
            buys, sells = price and load > self.pv_low[t], feed_in and load < self.pv_high[t]
            if buys and sells:
                short, spare = np.split(masses, [load - self.pv_low[t] + 1])
                exported = _capped(Sequence(spare, 1), self.most_export[t])
                terms.append([(price, Sequence(short[::-1])), (-feed_in, exported)])
            elif buys:
                by_price[price].append(self.bought(t, load))
            elif sells:
                by_price[-feed_in].append(self.sold(t, load))
        terms += [[(price, reduce(add, kw))] for price, kw in by_price.items()]
        terms.sort(key=lambda cases: sum(abs(n) * len(kw.probabilities) for n, kw in cases))
        total = Sequence.certain(0, self.unit)
        for cases in terms:
            total = Sequence._merged([total._plus_multiple(kw, int(n)) for n, kw in cases])
        return total

    def quantile(self, load: Ints) -> float:
        """The promised cost of energy (equation 25)."""
        return self.cost(load).quantile(self.data.beta)


def _capped(kw: Sequence, most: float) -> Sequence:
    """The smaller of a quantity and `most` of its steps."""
    if kw._last <= most:
        return kw
    states = np.minimum(kw._states, int(most))
    masses = np.bincount(states - states[0], kw.probabilities).astype(float)
    return Sequence(masses, int(states[0]), kw.step)


class Quantities:
    """The formulation's quantities for `starts[..., period]`, as arrays of the same shape."""

    def __init__(self, day: Day, starts: Ints) -> None:
        self._day, self._starts = day, starts
        self.on_charge = day.supply.on_charge(starts)

    @cached_property
    def load_kw(self) -> Floats:
        return self.on_charge * self._day.data.charger_kw + self._day.base_kw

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
    """The cost quantile with no price or load rounded, and PV on a lattice too fine to matter."""
    data, parts = day.data, []
    rate, feed_rate = (data.column(name) * data.period_hours for name in ("price", "feed_in_price"))
    # Over many periods the sum is binned coarsely, and so fine a PV lattice would only cost time.
    steps_per_sd = min(400, 4000 / math.sqrt(len(day.periods)))
    most_export_kw = data._most_export_kw()
    for t, load_kw in enumerate(on_charge * data.charger_kw + day.base_kw):
        mean, sd = day.pv_mean[t], day.pv_sd[t]
        pv = Sequence.normal(mean, sd, max(sd / steps_per_sd, mean * 1e-9) or 1.0)
        short = np.maximum(load_kw - pv.values, -most_export_kw[t])
        parts.append((short * np.where(short > 0, rate[t], feed_rate[t]), pv.probabilities))
    step = np.linalg.norm([np.ptp(values) for values, _ in parts]) / 20_000
    least = sum(values.min() for values, _ in parts)
    if not step:
        return float(least)
    spread = [binned(values - values.min(), masses, float(step)) for values, masses in parts]
    return float(least + _summed(spread).quantile(data.beta))


def _summed(parts: list[Sequence]) -> Sequence:
    """Added by halves, so that most of the convolutions are short."""
    half = len(parts) // 2
    return _summed(parts[:half]) + _summed(parts[half:]) if half else parts[0]
