"""The least sum of one cost for each period's count of batteries, by an LP or a small MILP."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import highspy
import numpy as np

from evplan.core import Floats, Ints
from evplan.models.day_ahead.arrays.program import Program, Row
from evplan.models.day_ahead.arrays.supply import Supply
from evplan.models.lp import checked

_MOST_BINARIES = 8  # in a period
_WORTH_A_BINARY = 0.005  # of the cost's standard deviation
_TOLERANCE = 1e-3  # in the same unit, and far above the solver's own


@dataclass(frozen=True)
class Relaxed:
    """The LP's answer. Any valid plan costs at least `least` plus its cells' `reduced` costs."""

    least: float
    reduced: Floats
    weights: Floats


class SeparableProgram:
    """The valid plans, relaxed so that each period takes a mix of its cells (see `cells.py`).

    The columns are the running totals of starts, and then the cells' weights. Costs should be of
    the order of 1.
    """

    def __init__(self, supply: Supply, period: Ints, count: Ints) -> None:
        self._supply, self._period, self._count = supply, period, count
        n, k = supply.periods, supply.charge_periods
        self._first = np.searchsorted(period, np.arange(n + 1))
        self._least = np.pad(supply.least_started, (0, k - 1)).astype(float)
        self._most = np.minimum(supply.empties, supply.data.chargers * n).astype(float)
        self._program = program = Program()
        program.add_columns(self._least, self._most)
        self._cells = program.add_columns(np.zeros(len(period)), np.ones(len(period)))
        rows: list[Row] = []
        for t, inherited in enumerate(supply.inherited):
            cells, (totals, signs) = np.arange(*self._first[t : t + 2]), supply.difference(t, k)
            rows += [
                supply.starts_row(t),
                (inherited, inherited, [*n + cells, *totals], [*count[cells], *np.negative(signs)]),
                (1, 1, n + cells, np.ones(len(cells))),
            ]
        program.add_rows(rows)
        if supply.meter.price:
            self._add_peak()

    def _add_peak(self) -> None:
        """A column for the draw above the billed peak, counted in chargers."""
        meter, supply = self._supply.meter, self._supply
        self._above = (
            self._count + ((meter.idle_kw - meter.billed_kw) / meter.charger_kw)[self._period]
        )
        self._least_peak = max(supply.lowest_peak_kw - meter.billed_kw, 0) / meter.charger_kw
        self._peak = self._program.add_columns([self._least_peak], [np.inf])
        self._program.add_rows(
            (-np.inf, 0, [*self._cells[first:end], *self._peak], [*self._above[first:end], -1])
            for first, end in pairwise(self._first)
        )

    def relaxed(self, cost: Floats, unit: float, remaining: Callable[[], float]) -> Relaxed | None:
        """Solve the LP, for costs that count in this `unit` of money.

        The bound comes from its duals, so it owes nothing to tolerances.
        """
        supply, k = self._supply, self._supply.charge_periods
        self._program.set_costs(self._cells, cost)
        if peak_price := supply.meter.price * supply.meter.charger_kw / unit:
            self._program.set_costs(self._peak, np.array([peak_price]))
        if not (solution := self._program.solve(remaining)):
            return None
        of_plan, of_peak = np.split(np.array(solution.row_dual), [3 * supply.periods])
        rising, busy, _ = of_plan.reshape(-1, 3).T
        rising[: supply.last_start + 1] = rising[: supply.last_start + 1].clip(0)
        of_totals = np.diff(rising, append=0) + busy - np.pad(busy[k:], (0, k))
        reduced = cost - busy[self._period] * self._count
        unshared = 0.0
        if peak_price:  # any shares of its price among the periods give a bound
            shares = (-of_peak).clip(0)
            shares *= peak_price / max(shares.sum(), peak_price)
            reduced += shares[self._period] * self._above
            unshared = (peak_price - shares.sum()) * self._least_peak
        lowest = np.minimum.reduceat(reduced, self._first[:-1])
        ends = np.minimum(of_totals * self._least, of_totals * self._most)
        least = busy @ supply.inherited + ends.sum() + lowest.sum() + unshared
        weights = np.array(solution.col_value)[self._cells]
        return Relaxed(float(least), reduced - lowest[self._period], weights)

    def add_binaries(self, cost: Floats) -> bool:
        """Where a period's cost is concave, keep its mix between two neighbouring breakpoints.

        A binary is 0 if the count is below its breakpoint and 1 if above, which every plan allows.
        """
        rows: list[Row] = []
        for first, end in pairwise(self._first):
            count, columns = self._count[first:end], self._cells[first:end]
            breaks = [0, len(count) - 1]
            for _ in range(_MOST_BINARIES):
                above = cost[first:end] - np.interp(count, count[breaks], cost[first:end][breaks])
                if above[at := int(above.argmax())] < _WORTH_A_BINARY:
                    break
                breaks = sorted([*breaks, at])
                passed = self._program.add_columns([0], [1], integer=True)
                for part, low, high in ((columns[at:], 0, np.inf), (columns[at + 1 :], -np.inf, 0)):
                    rows.append((low, high, [*part, *passed], [1] * len(part) + [-1]))
        if rows:
            self._program.add_rows(rows)
        return bool(rows)

    def add_stepped_cost(self, amount: Floats, low: Floats, high: Floats, cost: Floats) -> None:
        """Add `cost[j]` for one j whose range, `low[j]` to `high[j]`, holds the cells' amounts."""
        program, steps = self._program, len(cost)
        reached = program.add_columns(np.eye(1, steps)[0], np.ones(steps), integer=True)
        program.set_costs(reached, np.diff(cost, prepend=0))
        rows: list[Row] = [(0, np.inf, pair, [1, -1]) for pair in pairwise(reached)]
        for ends, least, most in ((low, 0, np.inf), (high, -np.inf, 0)):
            values = [*amount, *-np.diff(ends, prepend=0)]
            rows.append((least, most, [*self._cells, *reached], values))
        program.add_rows(rows)

    def branched(self, gap: float, remaining: Callable[[], float]) -> float:
        """The MILP's bound, once it is within `gap` of its optimum or no seconds remain."""
        if (seconds := remaining()) <= 0:
            return -np.inf
        highs, kinds = self._program.highs, highspy.HighsModelStatus
        options = {"time_limit": seconds, "mip_abs_gap": gap, "mip_rel_gap": 0.0}
        # Presolve is the likeliest source of a wrong bound, and gains little here.
        for name, value in (options | {"presolve": "off"}).items():
            checked(highs.setOptionValue(name, value), f"the option {name}")
        highs.cbMipInterrupt += lambda event: event.interrupt(remaining() <= 0)
        self._program.solve()
        if highs.getModelStatus() not in (kinds.kOptimal, kinds.kTimeLimit, kinds.kInterrupt):
            return -np.inf
        return float(highs.getInfo().mip_dual_bound) - _TOLERANCE
