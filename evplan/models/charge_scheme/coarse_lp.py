"""A small LP for a day of any size under limits: its prices give a bound, and its shares a plan.

Like orders are put in groups, and the limits are kept only at some moments. That LP is merely an
approximation. But for any prices p >= 0 on the limits, where those on the stock add up to 1,

    lowest stock  <=  p @ room  -  sum over the orders of the least that each could pay

which is computed order by order, and so is a true bound (a Lagrangian relaxation).
"""

import math
from contextlib import suppress

import numpy as np

from evplan.algebra.lp import WarmLp
from evplan.core import ROUNDING, Floats, Ints, Plan, SolverError, allowance
from evplan.models.charge_scheme.arrays import Station, Usage, or_inf

_TIMES, _DEPTHS = 120, 4  # groups of orders, by arrival and by how empty they are
_NEW_MOMENTS = 25
_ROUNDS = 12
_GOLDEN = (math.sqrt(5) - 1) / 2  # whose multiples spread a group's orders most evenly


class CoarseLp:
    """Each round of `grow` also keeps the limits at the moments that broke them in the last."""

    def __init__(self, station: Station) -> None:
        self._station = station
        self._uses, self._capacities = station.limits()
        self._groups = _groups(station)
        ends = np.arange(1, _TIMES + 1) * len(station.rows) // _TIMES - 1  # of the groups
        spread = np.sort(station.start)[ends.clip(0)]
        quickest = station.all_on(station.full_charge_min.argmin())
        self._moments = np.union1d(spread, [quickest.stock[0].argmin()])
        self._margins = np.zeros(len(self._uses) + 1)  # for what rounding adds, to energy too
        self._rounds, self._most_stock = 0, float(quickest.lowest_stock[0])

    @property
    def bound(self) -> float:
        return self._most_stock + 1 - float(self._station.damage.min())

    @property
    def is_done(self) -> bool:
        return self._rounds >= _ROUNDS

    def grow(self, best: float) -> Plan | None:
        """Tighten the bound, and round the LP's shares to a plan, which may not be valid."""
        station, minutes = self._station, self._station.arrivals[self._moments]
        start, stop = station.spans(minutes)
        room = self._capacities[:, None] - self._uses @ station.inherited(minutes)
        self._rounds, solved = self._rounds + 1, None
        with suppress(SolverError):  # HiGHS refuses huge coefficients, and this LP is only a help
            solved = self._solved(start, stop, room)
        if solved is None:
            self._rounds = _ROUNDS
            return None
        shares, prices = solved
        self._most_stock = min(self._most_stock, self._stock_bound(start, stop, room, prices))
        if best > self._most_stock:  # what is left is damage, which the solver and search do better
            self._rounds = _ROUNDS
        draws = (self._groups.argsort(kind="stable").argsort() + 1) * _GOLDEN % 1
        choice = (draws[:, None] > shares.cumsum(axis=1)[self._groups, :-1]).sum(axis=1)
        self._learn_from(Usage(station, choice[None]))
        names = list(station.chargers)
        return {"chargers": dict(zip(station.orders, (names[c] for c in choice), strict=True))}

    def _solved(self, start: Ints, stop: Ints, room: Floats) -> tuple[Floats, Floats] | None:
        """Each group's `shares[group, charger]`, and the prices of the rows and last of energy."""
        from scipy import sparse

        station, groups, moments = self._station, self._groups, room.shape[1]
        count, types = groups.max() + 1, len(station.chargers)
        columns = groups[:, None] * types + np.arange(types)
        cells, size = columns * (moments + 1), count * types * (moments + 1)
        change = np.bincount((cells + start[:, None]).ravel(), minlength=size)
        change -= np.bincount((cells + stop).ravel(), minlength=size)
        busy = sparse.csr_array(change.reshape(-1, moments + 1)[:, :-1].cumsum(axis=1).T)
        rows = [busy * np.tile(use, count) for use in self._uses]
        rows.append(np.bincount(columns.ravel(), station.energy_kwh.ravel())[None])
        rows.append(sparse.kron(sparse.eye_array(count), np.ones((1, types))))
        most = np.append(room - self._margins[:-1, None], self._energy_kwh - self._margins[-1])

        lp = WarmLp(maximise=True)
        lp.add_empty_rows(np.full(len(most), -np.inf), most)
        lp.add_empty_rows(np.ones(count), np.ones(count))
        damage = np.outer(np.bincount(groups), station.damage).ravel() / len(groups)
        lp.add_columns(0, 1, -damage, sparse.vstack(list(map(sparse.csr_array, rows))).tocsc())
        stock = (np.arange(len(most) + count) < moments).astype(float)[:, None]
        lp.add_columns([-np.inf], np.inf, 1, sparse.csc_array(stock))
        if lp.solve() != "optimal":
            return None
        shares = np.reshape(lp.solution.col_value[:-1], (count, types))
        return shares, np.array(lp.solution.row_dual[: len(most)]).clip(0)

    @property
    def _energy_kwh(self) -> float:
        return or_inf(self._station.data.max_energy_kwh)

    def _stock_bound(self, start: Ints, stop: Ints, room: Floats, prices: Floats) -> float:
        if not (total := prices[: room.shape[1]].sum()):
            return math.inf
        by_moment, a_kwh = prices[:-1].reshape(room.shape) / total, prices[-1] / total
        until = np.pad((self._uses.T @ by_moment).cumsum(axis=1), ((0, 0), (1, 0)))
        types = np.arange(len(until))
        paid = until[types, stop] - until[types, start[:, None]] + a_kwh * self._station.energy_kwh
        worth = (by_moment * (room + allowance(self._capacities)[:, None])).sum()
        worth += a_kwh * (self._energy_kwh + allowance(self._energy_kwh)) if a_kwh else 0.0
        return float(np.floor(worth - paid.min(axis=1).sum() + ROUNDING * (1 + abs(worth))))

    def _learn_from(self, usage: Usage) -> None:
        """Add the moments at which a plan is fullest, and leave room for what it broke."""
        over = self._uses @ usage.on_charge[0] - self._capacities[:, None]
        for excesses in over:
            stretches = np.array_split(np.arange(len(excesses)), min(_TIMES, len(excesses)))
            peaks = np.array([each[excesses[each].argmax()] for each in stretches])
            worst = peaks[np.argsort(-excesses[peaks])[:_NEW_MOMENTS]]
            self._moments = np.union1d(self._moments, worst)
        if self._rounds > 1:  # until then, the cause is rather a moment that was left out
            broken = np.append(over.max(axis=1), usage.energy_kwh[0] - self._energy_kwh).clip(0)
            self._margins[1:] += broken[1:]  # the stock needs none, as the LP maximises it
            if not broken.any():  # with the moments added since, less may do
                self._rounds = self._rounds if self._margins.any() else _ROUNDS
                self._margins /= 3


def _groups(station: Station) -> Ints:
    by_time = station.arrival_min.argsort(kind="stable").argsort() * _TIMES // len(station.rows)
    by_depth = station.energy_kwh[:, 0].argsort(kind="stable").argsort() * _DEPTHS // len(by_time)
    return np.unique(by_time * _DEPTHS + by_depth, return_inverse=True)[1]
