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
from collections.abc import Iterator
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np

from evplan.core import Bools, Floats, Ints
from evplan.models.day_ahead.arrays.day import Day
from evplan.models.day_ahead.proof.piecewise import hinge_cost, priced_kw
from evplan.models.day_ahead.proof.tangent import tangent
from evplan.models.sequence import normal_cdf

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
    worth = np.append(0, gain[order].cumsum()) + z * np.sqrt(variance.clip(0))
    paid = unsure[order[: worth.argmax()]]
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
