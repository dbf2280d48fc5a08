"""`max(0, load - threshold)` in a MILP, made when a cost first needs it."""

from collections.abc import Mapping
from typing import Any

import pyomo.environ as pyo

from evplan.models.day_ahead.arrays.day import Day

Hinges = Mapping[int, float]
"""A piecewise-linear function of one period's load: a cost for each kW above each lattice state."""


def add_hinges(m: Any) -> None:
    m.above_kw = pyo.Var(pyo.Any, dense=False, within=pyo.NonNegativeReals)
    m.is_above = pyo.Var(pyo.Any, dense=False, within=pyo.Binary)
    m.hinge = pyo.ConstraintList()


def hinge_cost(m: Any, day: Day, t: int, hinges: Hinges) -> Any:
    """The function as an expression that a minimiser cannot push below its true value."""
    return sum(rate * _above(m, day, t, at, exact=rate < 0) for at, rate in hinges.items() if rate)


def _above(m: Any, day: Day, t: int, state: int, *, exact: bool) -> Any:
    load, key, kw = m.load_kw[day.periods[t]], (day.periods[t], state), state * day.step
    most = pyo.value(m.most_kw)
    if state <= 0 or kw >= most:
        return load - kw if state <= 0 else 0
    if key not in m.above_kw:
        m.hinge.add(m.above_kw[key] >= load - kw)
    if exact and key not in m.is_above:  # a reward would be overstated without the binary
        m.hinge.add(m.above_kw[key] <= (most - kw) * m.is_above[key])
        m.hinge.add(m.above_kw[key] <= load - kw * m.is_above[key])
    return m.above_kw[key]
