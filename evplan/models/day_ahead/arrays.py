"""The instance as arrays, which the scorer, the search and the proof share."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property, lru_cache, reduce
from itertools import count
from operator import add
from statistics import NormalDist

import numpy as np

from evplan.core import Bools, Floats, InputError, Ints, Plan, field_of_plan, validated
from evplan.models import ProbabilisticSequence as Sequence
from evplan.models.day_ahead.instance import DayAheadInstance, DayPlan
from evplan.models.day_ahead.supply import Meter, Supply, handouts

# --------------------------------------------------------------------------------------------------
# The instance on its lattice, a plan's loads, and the distribution of a day's cost.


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


# --------------------------------------------------------------------------------------------------
# The lattice's two steps: chosen where the instance gives none, and refused where too fine.


_ERROR = 4e-4  # of the cost, for each step; together they stay within 0.1%
_MOST_STATES = 10_000_000  # in a cost sequence: about 700 MB while it is convolved
_MOST_CHOSEN = 3_000_000  # states, where evplan chooses: a plan then takes a second to score
_MOST_PV_STATES = 30_000_000  # in all the periods' PV sequences


def choose_steps(supply: Supply) -> tuple[float, float]:
    """`pv_step_kw` and `price_step`: as given, or coarse ones that keep the cost within 0.1%."""
    data = supply.data
    pv_step, price_step = data.pv_step_kw, data.price_step
    if pv_step is None or price_step is None:
        price, pv, base = map(data.column, ("price", "pv_kw", "base_kw"))
        feed_in = data._feed_in_price()
        # A plan that is close to the best one shows how large the cost and its errors will be.
        load = base + supply.cheapest(price - feed_in, pv - base, feed_in)[1]
        short = load - pv * (1 - data.pv_error / 2)
        bought, sold = np.maximum(short, 0), (-short).clip(0, data._most_export_kw())
        sold *= feed_in != 0
        turnover = np.abs(price) @ bought + np.abs(feed_in) @ sold
        allowed = _ERROR * max(abs(price @ bought - feed_in @ sold), 0.05 * turnover)
        allowed = allowed or _ERROR * data.charger_kw * _steepest(data).max()
        pv_step = pv_step or _pv_step(data, allowed)
        traded_kw = max(bought.sum() + sold.sum(), data.charger_kw)
        price_step = price_step or _price_step(np.append(price, feed_in), allowed / traded_kw)
        while _size(data, pv_step, price_step) * _MOST_STATES > _MOST_CHOSEN:
            if data.price_step is None and price_step < _steepest(data).max() / 2500:
                price_step = next(step for step in _round_steps(price_step) if step > price_step)
            elif data.pv_step_kw is None and pv_step < data.charger_kw:
                pv_step *= 2
            else:
                break
    if _size(data, pv_step, price_step) > 1:
        raise InputError(_too_fine(data, pv_step, price_step))
    return pv_step, price_step


def _steepest(data: DayAheadInstance) -> Floats:
    """The most that a kWh can change each period's cost."""
    return np.maximum(np.abs(data.column("price")), np.abs(data._feed_in_price()))


def _round_steps(start: float) -> Iterator[float]:
    """1, 2, 2.5, 5, 10... times a power of ten, upwards from about `start`."""
    for power in count(math.floor(math.log10(start))):
        yield from (float(f"{digits}e{power}") for digits in (1, 2, 2.5, 5))


def _price_step(price: Floats, allowed: float) -> float:
    """The coarsest round step that moves no price by more than is allowed."""
    largest, fitting = np.abs(price).max(), 1.0
    for step in _round_steps(allowed) if largest else ():
        if step > max(largest, 2 * allowed):
            break
        if np.abs(np.rint(price / step) * step - price).max() <= allowed:
            fitting = step
    return fitting


def _pv_step(data: DayAheadInstance, allowed: float) -> float:
    """A charger's power, so that no load is rounded, halved until PV's rounding is small too."""
    step, price = data.charger_kw, _steepest(data)
    pv, base = data.column("pv_kw"), data.column("base_kw")
    sd, weight = pv * data.pv_error, price * (pv > 0)
    z = abs(NormalDist().inv_cdf(data.beta))
    while step > max(pv.max() * 1e-6, data.charger_kw * 1e-9):
        coarse = sd < step  # only these have their mean moved
        means = [Sequence.normal(mean, mean * data.pv_error, step).mean() for mean in pv[coarse]]
        moved = weight[coarse] @ np.abs(means - pv[coarse])
        clipped = weight[~coarse] @ (step**2 / 24 * 0.4 / sd[~coarse])
        spread = np.linalg.norm(weight * sd)
        noise = np.linalg.norm(weight * (sd > 0)) * step / 12**0.5  # of rounding to the step
        widened = z * (math.hypot(spread, noise) - spread)
        # The quantile falls on a state, and each further price fills in the gaps between states.
        grain = weight.max() * step / 2 / len(set(weight[sd > 0])) if spread else 0
        rounding = price * (np.rint(base / step) * step - base)  # which partly cancels
        moved += max(abs(rounding.sum()), np.linalg.norm(rounding))
        if (limit := data.export_limit_kw) is not None:
            earning = np.abs(data._feed_in_price()[pv + 2 * sd > limit]).sum()
            moved += earning * abs(round(limit / step) * step - limit)
        if moved + clipped + widened + grain <= allowed:
            break
        step /= 2
    return step


def _size(data: DayAheadInstance, pv_step: float, price_step: float) -> float:
    """The lattice's size, as a share of the most that fits."""
    pv, most_kw = (
        data.column("pv_kw"),
        data.chargers * data.charger_kw + data.column("base_kw").max(),
    )
    with np.errstate(over="ignore", invalid="ignore"):
        ticks, sd = _steepest(data) / price_step, pv * data.pv_error / pv_step
        spread = (ticks + 0.5) * (sd + 0.3 * (sd > 0))
        highest = (ticks + 1).sum() * (most_kw + 6 * pv.max()) / pv_step
        shares = [
            16 * np.linalg.norm(spread) / _MOST_STATES,
            14 * sd.sum() / _MOST_PV_STATES,
            highest / 2**53,  # so that every state is a whole float
        ]
    return float(np.nan_to_num(np.max(shares), nan=np.inf))


def _too_fine(data: DayAheadInstance, pv_step: float, price_step: float) -> str:
    """The refusal of a lattice, with steps that would fit."""
    # Coarsen whichever step is the finer beside the values that it divides.
    steps = {"pv_step_kw": pv_step, "price_step": price_step}
    given = dict(steps)
    scales = {
        "pv_step_kw": data.periods["pv_kw"].max() or data.charger_kw,
        "price_step": _steepest(data).max() or 1.0,
    }
    while _size(data, *steps.values()) > 1:
        key = min(steps, key=lambda key: steps[key] / scales[key])
        steps[key] = next(step for step in _round_steps(steps[key]) if step > steps[key])
    cure = " and ".join(f"{key} = {step:g}" for key, step in steps.items() if step != given[key])
    return (
        f"pv_step_kw = {pv_step:g} with price_step = {price_step:g} makes a lattice too large for "
        f"memory. {cure} would fit; or remove both keys, and they are chosen for you."
    )


# --------------------------------------------------------------------------------------------------
# Each period's cost for every number of batteries on charge, summed up by its cumulants.


_MOST_CELLS = 2_000_000  # periods times counts of batteries
_MOST_WORK = 200_000_000  # counts within PV's range, times the states of PV
_LEAST_PERIODS = 4  # that share the variance, for the day's cost to be roughly normal
_MOST_SKEW, _MOST_KURTOSIS = 2.0, 6.0  # past these the expansion stops rising with the confidence


def can_tabulate(day: Day) -> bool:
    """Whether tables by period and count of batteries are small enough to make."""
    counts, states = day.data.chargers + 1, day.pv_high - day.pv_low + 1.0
    reach = states + day.pv_low - day.load_low.clip(0)
    within = np.minimum(counts, reach * min(day.step / day.data.charger_kw, 1) + 2)
    return bool(len(day.periods) * counts <= _MOST_CELLS and within @ states <= _MOST_WORK)


def is_nearly_normal(day: Day) -> bool:
    """Whether `Moments` suits the day: enough periods share the variance, and the tables fit."""
    variance = (day.steepest * day.pv_sd) ** 2
    if not variance.any() or not can_tabulate(day):
        return False
    shares = variance / variance.sum()
    return bool(shares @ shares <= 1 / _LEAST_PERIODS)


class Moments:
    """The first four cumulants of each period's cost. Those of a day are their sums."""

    def __init__(self, day: Day) -> None:
        self._z = NormalDist().inv_cdf(day.data.beta)
        loads = day.loads()
        self.cumulants: Floats = np.empty((*loads.shape, 4))
        """[period, batteries on charge, order]"""
        for t, pv in enumerate(day.pv):
            costs, row, certain = day.period_costs(t, loads[t])
            mean = costs @ pv.probabilities
            off = costs - mean[:, None]
            square = off * off
            second, third, fourth = np.array([square, square * off, square**2]) @ pv.probabilities
            self.cumulants[t] = np.array([mean, second, third, fourth - 3 * second**2]).T[row]
            self.cumulants[t, :, 0] += certain

    def totals(self, on_charge: Ints) -> Floats:
        """The day's cumulants, as [..., order]. More batteries than chargers cost no more."""
        periods, counts, _ = self.cumulants.shape
        return self.cumulants[np.arange(periods), on_charge.clip(0, counts - 1)].sum(axis=-2)

    def quantile(self, totals: Floats) -> Floats:
        """The Cornish-Fisher estimate of the cost quantile. It is neither exact nor a bound."""
        mean, variance, third, fourth = np.moveaxis(totals, -1, 0)
        z, divisor = self._z, np.maximum(variance, 1e-100)
        skew = np.clip(third / divisor**1.5, -_MOST_SKEW, _MOST_SKEW)
        kurtosis = np.clip(fourth / divisor**2, -2, _MOST_KURTOSIS)
        shape = (z**2 - 1) * skew / 6 + (z**3 - 3 * z) * kurtosis / 24
        return mean + np.sqrt(variance) * (z + shape - (2 * z**3 - 5 * z) * skew**2 / 36)

    def linearised(self, totals: Floats) -> Floats:
        """[period, batteries on charge]: costs whose sum follows the estimate near these totals."""
        sd = max(np.sqrt(totals[1]), 0.1 * np.sqrt(self.cumulants[..., 1].max())) or 1.0
        totals, steps = np.array([0, sd**2, *totals[2:]]), 1e-4 * sd ** np.arange(1, 5)
        slopes = (self.quantile(totals + np.diag(steps)) - self.quantile(totals)) / steps
        return self.cumulants @ np.append(1, slopes[1:])
