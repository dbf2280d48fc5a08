"""Lower bounds on the cost quantile, as functions of the loads.

Each rests on one fact. Fix an *anchor* load for a period. Whatever the PV, the period's cost at any
other load is at least its cost at the anchor plus a known function of the load. So the quantile is
at least the quantile at the anchors plus those functions, for prices of either sign.

- An anchor at the highest PV uses all of it, and one at the lowest buys nothing. For a positive
  price both functions are convex, so these cuts stay strong far from the plan and need no binary.
- A feed-in price adds a term that is linear in the load, and comes off the price. Under
  an export limit that term is a second hinge, at PV less the limit, and is bounded as the first is.
- Periods whose load is within their PV's range can be taken together by a tangent instead.
- Anchors at the plan's own loads give its true cost. That cut needs binaries, and closes the gap.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evplan.core import Bools, Floats, Ints
from evplan.models import ProbabilisticSequence as Sequence
from evplan.models.day_ahead.arrays import Day
from evplan.models.toolkit.sequence import normal_cdf

_WORTH_ADDING = 0.02  # of the gap between the model's cost and the true one


@dataclass(frozen=True)
class _Floor:
    """A lower bound on the cost: a constant, a slope by period, and hinges (see `hinge_cost`)."""

    constant: float
    slopes: Floats
    hinges: list[dict[int, float]]

    def at(self, day: Day, load: Ints) -> float:
        hinged = sum(
            rate * max(state - at, 0)
            for state, hinges in zip(load.tolist(), self.hinges, strict=True)
            for at, rate in hinges.items()
        )
        return self.constant + day.step * (float(self.slopes @ load) + hinged)

    def row(self, m: Any, day: Day) -> Any:
        costs = (hinge_cost(m, day, t, hinges) for t, hinges in enumerate(self.hinges))
        feeds = zip(day.periods, self.slopes.tolist(), strict=True)
        fed = sum(feed * priced_kw(m)[p] for p, feed in feeds if feed)
        return m.cost >= self.constant + fed + sum(costs)


def quantile_cuts(m: Any, day: Day) -> Iterator[Any]:
    """Rows that raise `m.cost` towards the true quantile at the solved model's loads."""
    on_charge = np.rint([m.on_charge[p]() for p in day.periods]).astype(int)
    if m.component("load_steps"):  # it is empty unless loads are rounded
        yield from _rounding_cuts(m, day, on_charge, day.load(on_charge))
    # The model's own loads, which an edited formulation may have changed.
    load = np.rint([priced_kw(m)[p]() / day.step for p in day.periods]).astype(int)
    modelled, true = m.cost.value, day.quantile(load)
    if true - modelled <= 1e-9 * max(abs(true), day.unit):
        return
    floors = [anchored_floor(day, _best_anchors(day, load)), _tangent_floor(day, load)]
    enough = modelled + _WORTH_ADDING * (true - modelled)
    useful = [floor for floor in floors if floor and floor.at(day, load) > enough]
    for floor in useful or [anchored_floor(day, load)]:
        yield floor.row(m, day)


def anchored_floor(day: Day, anchor: Ints) -> _Floor:
    anchor = np.clip(anchor, day.load_low, day.pv_high)
    return _floor_through(day, anchor, day.quantile(anchor), day.export_limited)


def _floor_through(day: Day, anchor: Ints, value: float, limited: Bools) -> _Floor:
    """The floor that has this value at the anchors, with the export limit in some periods."""
    slopes, hinges = np.where(limited, 0, day.feed_rate), []
    constant = value - float(slopes @ anchor) * day.step
    for t, at in enumerate(anchor.tolist()):
        kinks = [(float(day.net_rate[t]), 0)]
        if limited[t]:
            kinks.append((float(day.feed_rate[t]), int(day.export_steps[t])))
        rates: dict[int, float] = defaultdict(float)
        for rate, below_pv in kinks:
            ends = int(day.pv_high[t]) - below_pv, int(day.pv_low[t]) - below_pv
            # The kink at which more load costs least, and that at which less load saves most.
            up, down = ends if rate > 0 else ends[::-1]
            # The floor rises from `down` to the anchor, and again from `up` or the anchor on.
            if at > down:
                constant -= rate * (at - down) * day.step
                rates[down] += rate
            if at < up or at <= down:
                rates[max(at, up)] += rate
            if down < at < up:
                rates[at] -= rate
        hinges.append(rates)
    return _Floor(constant, slopes, hinges)


def _best_anchors(day: Day, load: Ints) -> Ints:
    """Anchors at one end of each period's PV, chosen as if the cost were normal."""
    anchor = np.where(day.net_rate > 0, day.pv_low, load)
    unsure = np.flatnonzero((day.net_rate > 0) & (day.pv_low < day.pv_high))
    gain = (day.net_rate * (load * day.step - day.pv_mean))[unsure]
    buying, selling = (day.rate * day.pv_sd) ** 2, (day.feed_rate * day.pv_sd) ** 2
    added = (buying - selling)[unsure]  # to the variance, by an anchor at the highest PV
    order = np.argsort(-gain / np.maximum(added, 1e-9 * (buying + selling)[unsure]))
    variance = selling.sum() + np.append(0, added[order].cumsum())
    z = NormalDist().inv_cdf(day.data.beta)
    value = np.append(0, gain[order].cumsum()) + z * np.sqrt(variance.clip(0))
    paid = unsure[order[: value.argmax()]]
    anchor = np.where(_is_curtailed(day, load) & (day.net_rate > 0), day.load_low, anchor)
    anchor[paid] = day.pv_high[paid]
    return anchor


def _is_curtailed(day: Day, load: Ints) -> Bools:
    """Whether mean PV would pass the export limit."""
    return day.export_limited & ((load + day.export_steps) * day.step < day.pv_mean)


def _tangent_floor(day: Day, load: Ints) -> _Floor | None:
    """A tangent in the periods whose load is near their PV, and anchors in the others."""
    load = np.clip(load, day.load_low, day.pv_high)
    unsure = (day.net_rate > 0) & (day.feed_rate >= 0) & (day.pv_low < day.pv_high)
    unsure &= ~_is_curtailed(day, load)
    load = np.where(unsure, np.maximum(load, day.pv_low), load)
    lead = (load * day.step - day.pv_mean) / np.where(unsure, day.pv_sd, 1)
    # A tangent gives up half a step of PV, and an anchor at the highest gives up the mean surplus.
    surplus = day.pv_sd * (np.exp(-(lead**2) / 2) / np.sqrt(2 * np.pi) - lead * normal_cdf(-lead))
    paid = unsure & (lead > 0) & ((surplus < day.step / 2) | (lead > 4))
    curved = np.flatnonzero(unsure & ~paid & (lead > -4) & (day.pv_sd > day.step / 2))
    if not len(curved):
        return None
    anchor = np.where(paid, day.pv_high, np.where(unsure, day.pv_low, load))
    if not (found := tangent(day, curved, load[curved] * day.step, day.cost(anchor, curved))):
        return None
    value, slopes = found
    rise = ((load - day.pv_low) * day.step)[curved] @ slopes
    # The tangent is to the cost without an export limit, which is no higher in these periods.
    limited = day.export_limited.copy()
    limited[curved] = False
    floor = _floor_through(day, anchor, value - float(rise), limited)
    for t, extra in zip(curved.tolist(), (slopes - day.feed_rate[curved]).tolist(), strict=True):
        # The tangent is taken within PV's range. Outside it, a kW costs one of the two prices.
        floor.hinges[t][int(day.pv_low[t])] += extra
        floor.hinges[t][int(day.pv_high[t])] -= extra
    return floor


def _rounding_cuts(m: Any, day: Day, on_charge: Ints, load: Ints) -> Iterator[Any]:
    """A load exactly between two lattice steps may be rounded either way by the model."""
    for t, (count, state) in enumerate(zip(on_charge.tolist(), load.tolist(), strict=True)):
        p, kw = day.periods[t], count * day.data.charger_kw + day.base_kw[t]
        tied = abs(kw / day.step % 1 - 0.5) < 1e-5
        if tied and abs(error := round(m.load_steps[p].value) - state) == 1:
            edge = count + (error > 0)
            switch = m.at_least[p, edge]
            yield m.on_charge[p] >= edge * switch
            yield m.on_charge[p] <= edge - 1 + (day.data.chargers + 1) * switch
            yield m.load_steps[p] >= int(day.load(np.array(edge), t)) * switch
            yield (
                m.load_steps[p]
                <= int(day.load(np.array(max(edge - 1, 0)), t)) + day.most_load * switch
            )


# --------------------------------------------------------------------------------------------------
# Piecewise-linear costs of the load, written as sums of hinges, `max(0, load - threshold)`.


_MOST_BREAKS = 40  # in a period; at a negative price each needs a binary, so there are fewer
_MOST_BINARIES = 6


def priced_kw(m: Any) -> Any:
    """The model's load on the lattice, which copies from the first release call `load_kw`."""
    return getattr(m, "priced_kw", m.load_kw)


def kw_above(m: Any, day: Day, period: str, steps: int, *, exact: bool = False) -> Any:
    """The period's load above a threshold of so many lattice steps, in kW.

    This adds `m.above_kw` and its rows in `m.hinge`. A positive cost holds that variable down to
    its true value. With a negative cost it must be `exact`, which takes a binary.
    """
    load, key, kw = priced_kw(m)[period], (period, int(steps)), int(steps) * day.step
    most, least = m.most_kw.value, getattr(m.load_kw[period], "lb", None)
    least = -most if least is None else min(least, 0)  # below 0 where an edit sends power back
    if kw <= least or kw >= most:
        return load - kw if kw <= least else 0
    if key not in m.above_kw:
        m.hinge.add(m.above_kw[key] >= load - kw)
    if exact and key not in m.is_above:
        m.hinge.add(m.above_kw[key] <= (most - kw) * m.is_above[key])
        m.hinge.add(m.above_kw[key] <= load - least - (kw - least) * m.is_above[key])
    return m.above_kw[key]


def hinge_cost(m: Any, day: Day, t: int, hinges: Mapping[int, float]) -> Any:
    """A cost of period t's load. `hinges` has the price of each kW above each threshold."""
    p = day.periods[t]
    return sum(r * kw_above(m, day, p, steps, exact=r < 0) for steps, r in hinges.items() if r)


def add_separable_cost(m: Any, day: Day, costs: Floats, *, exact: bool = False) -> None:
    """Minimise the demand charge plus `costs[period, on charge]`, smoothed unless `exact`."""
    import pyomo.environ as pyo

    total = getattr(m, "demand_cost", 0)
    for t, by_count in enumerate(costs):
        states, first = np.unique(day.load(np.arange(len(by_count)), t), return_index=True)
        cost = by_count[first]
        slopes = np.diff(cost) / np.diff(states)
        bend = np.abs(np.diff(slopes, prepend=slopes[:1]))
        keep = np.flatnonzero(bend > 1e-9 * np.abs(slopes).max(initial=0))
        most = _MOST_BREAKS if day.net_rate[t] > 0 else _MOST_BINARIES
        if len(keep) > most and not exact:  # spread the breaks evenly over the change of slope
            keep = np.searchsorted(bend.cumsum(), bend.sum() * np.linspace(0.005, 0.995, most))
        keep = np.union1d(keep, [0, len(states) - 1])
        rates = np.diff(np.diff(cost[keep]) / np.diff(states[keep]) / day.step, prepend=0)
        total += hinge_cost(m, day, t, dict(zip(states[keep], rates.tolist(), strict=False)))
    m.objective = pyo.Objective(expr=total, sense=pyo.minimize)


def risk_averse_costs(day: Day) -> Iterator[Floats]:
    """Each period's certainty equivalent, `log E exp(theta * cost) / theta`, at two aversions.

    To first order, the plan that minimises their sum also minimises the day's cost quantile.
    """
    spread = np.linalg.norm(day.steepest * day.pv_sd)
    z = NormalDist().inv_cdf(day.data.beta) or 1e-3
    loads = day.loads()
    for aversion in (1.0, 1.6) if spread else (1.0,):
        theta = aversion * z / spread if spread else 1.0
        costs = np.empty(loads.shape)
        for t, pv in enumerate(day.pv):
            within = loads[t].clip(day.load_low[t], day.pv_high[t])
            inside, which = np.unique(within, return_inverse=True)
            powers = (theta * day.unit * day.units(t, load) for load in inside)
            means = np.array([_log_mean_exp(each, pv.probabilities) for each in powers])
            costs[t] = means[which] / theta + day.unit * day.certain_units(loads[t], t)
        yield costs


def _log_mean_exp(powers: Floats, probabilities: Floats) -> float:
    """`log E exp(power)`. A lattice far coarser than the PV's error makes the powers huge."""
    powers = np.where(probabilities > 0, powers, -np.inf)
    largest = powers.max()
    return float(largest + np.log(np.exp(powers - largest) @ probabilities))


# --------------------------------------------------------------------------------------------------
# A tangent to the cost quantile of a smooth day that never costs more than the true one.
#
# With normal PV, and each price above a feed-in price of zero or more, the event "cost <= q" is
# convex in PV, loads and q together. By Prékopa's theorem its probability is log-concave, so the
# quantile is convex in the loads and lies above its tangents. The lattice breaks that convexity, so
# it is replaced by something cheaper: PV half a step higher than its lattice value can be, and a
# normal term below all the other periods.


_LEAST_SMOOTHING = 1e-4  # of the spread, for each period: less would need more Fourier terms
_NUMERICAL_MARGIN = 1e-6  # of the spread; the series is good to about 1e-12
_MOST_BLOCKS = 20_000  # of states, in which the other periods' cost is compared with a normal one


def tangent(
    day: Day, periods: Ints, load_kw: Floats, rest: Sequence
) -> tuple[float, Floats] | None:
    """The value and slopes at these loads of these periods, when the others cost `rest`.

    A period's slope is what one more kW adds to the quantile.
    """
    rate, feed_rate, sd = day.rate[periods], day.feed_rate[periods], day.pv_sd[periods]
    mean = day.pv_mean[periods] + day.step / 2
    lead, scale = (load_kw - mean) / sd, rate * sd
    spread = float(np.hypot(np.linalg.norm(scale), rest._sd()))

    # The smooth day costs more in rare events. Their probability comes off the confidence.
    slack = 0.002 * min(day.data.beta, 1 - day.data.beta)
    confidence = day.data.beta - slack - normal_cdf(-mean / sd).sum() - 1e-9
    if confidence < 1e-4 or slack < 1e-9:
        return None
    rest_sd = max(rest._sd(), _LEAST_SMOOTHING * max(len(periods), 5) * spread)
    reached = rest.probabilities.cumsum() - slack
    values, reached = rest.values[reached > 0], reached[reached > 0]
    blocks = np.arange(0, len(values), 1 + len(values) // _MOST_BLOCKS)
    z = np.array([*map(NormalDist().inv_cdf, np.maximum.reduceat(reached, blocks))])
    rest_mean = (values[blocks] - rest_sd * z).min()

    # Gil-Pelaez inversion by the midpoint rule. The cost is within 12 spreads of its mean and the
    # normal term ends the series, so both errors are far below the margin.
    bought = lead * normal_cdf(lead) + np.exp(-(lead**2) / 2) / np.sqrt(2 * np.pi)
    centre = float(scale @ bought - (feed_rate * sd) @ (bought - lead))
    spacing = 2 * np.pi / (24 * spread)
    halves = np.arange(int(8.5 / rest_sd / spacing) + 1) + 0.5
    frequency = halves * spacing

    def transform(scale: Floats, lead: Floats) -> Any:
        """E[exp(i * frequency * scale * X); X > 0], where X is normal with mean `lead` and sd 1."""
        at = (frequency * scale[:, None] - 1j * lead[:, None]) / np.sqrt(2)
        return np.exp(-(lead[:, None] ** 2) / 2) * faddeeva(at) / 2

    buying = transform(scale, lead)
    selling = transform(-feed_rate * sd, -lead) if feed_rate.any() else normal_cdf(-lead)[:, None]
    each = buying + selling
    whole = each.prod(axis=0) * np.exp(-((frequency * rest_sd) ** 2) / 2)

    def past_confidence(cost: float) -> float:
        series = (whole * np.exp(-1j * frequency * cost)).imag @ (1 / halves)
        return 0.5 - series / np.pi - confidence

    cost, step = centre - 10 * spread, 20 * spread
    while (step := step / 2) > spread * 1e-12:  # bisection, as scipy.optimize is slow to import
        cost += step * (past_confidence(cost + step) < 0)
    density = whole * np.exp(-1j * frequency * cost)
    shares = ((buying / each) @ density).real / density.real.sum()
    slopes = feed_rate + (rate - feed_rate) * shares.clip(0, 1)
    return float(rest_mean + cost - _NUMERICAL_MARGIN * spread), slopes


_TERMS = 40  # which give about 14 digits
_WIDTH = np.sqrt(_TERMS / np.sqrt(2))


def faddeeva(z: NDArray[np.complex128]) -> NDArray[np.complex128]:
    """`exp(-z**2) * erfc(-iz)`, by Weideman's rational series for the upper half plane.

    This is scipy's `wofz`, whose import would add a tenth to a small solve.
    """
    angles = np.pi * np.arange(1 - 2 * _TERMS, 2 * _TERMS) / (2 * _TERMS)
    t = _WIDTH * np.tan(angles / 2)
    waves = np.cos(np.outer(np.arange(_TERMS, 0, -1), angles))
    coefficients = waves @ (np.exp(-(t**2)) * (_WIDTH**2 + t**2)) / (4 * _TERMS)

    below = z.imag < 0
    divisor = _WIDTH - 1j * np.where(below, -z, z)
    series = np.polyval(coefficients, 2 * _WIDTH / divisor - 1)
    above = (2 * series / divisor + 1 / np.sqrt(np.pi)) / divisor
    above[below] = 2 * np.exp(-(z[below] ** 2)) - above[below]
    return above
