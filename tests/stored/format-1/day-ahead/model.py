"""Day-ahead scheduling: when a swap station with PV charges its batteries.

Liu, Zhang, Ge, Gu and Li, IEEE Access 7, 2019. Equation numbers are the paper's.

The chance constraint on swaps has a linear equivalent: hand out the alpha quantile. The cost's beta
quantile has none, so `cost` is bounded from below by `cuts`, and the model is a relaxation.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo

from evplan.models._derived import derived
from evplan.models._rows import row
from evplan.models.day_ahead._cuts import first_cuts, quantile_cuts
from evplan.models.day_ahead._day import Day
from evplan.models.day_ahead._hinges import add_hinges
from evplan.models.day_ahead._schema import DayAheadInstance
from evplan.models.day_ahead._separable import add_separable_cost, risk_averse_costs
from evplan.models.day_ahead._supply import Supply


def build(data: DayAheadInstance) -> pyo.ConcreteModel:
    """The MILP relaxation of one instance."""
    day = derived(Day, data)
    m = _station(day, day.supply)

    m.cost = pyo.Var(doc="the cost that is not exceeded with confidence beta (5, 25)")
    m.objective = pyo.Objective(expr=m.cost, sense=pyo.minimize)
    m.cost_floor = pyo.ConstraintList(doc="The cost with all PV paid for, and with none.")
    for floor in first_cuts(m, day):
        m.cost_floor.add(floor)
    return m


def cuts(m: pyo.ConcreteModel, data: DayAheadInstance) -> list[Any]:
    """Rows that the solved model breaks and that every plan, at its true cost, keeps."""
    return list(quantile_cuts(m, m._day))


def approximations(data: DayAheadInstance) -> Iterator[pyo.ConcreteModel]:
    """Models whose plans are close to the best. Their values bound nothing."""
    day = derived(Day, data)
    for costs in risk_averse_costs(day):
        m = _station(day, day.supply)
        add_separable_cost(m, day, costs)
        yield m


def _station(day: Day, limits: Supply) -> pyo.ConcreteModel:
    """The batteries and the chargers, with no objective."""
    data, ids, k = day.data, day.periods, limits.charge_periods
    position = {period: t for t, period in enumerate(ids)}

    m = pyo.ConcreteModel("day-ahead")
    m._day = day  # so that `cuts` uses the very same

    m.periods = pyo.Set(initialize=ids)

    m.starts = pyo.Var(
        m.periods, within=pyo.Integers, bounds=(0, data.chargers), doc="batteries put on charge"
    )
    m.started = pyo.Var(m.periods, within=pyo.NonNegativeReals, doc="their running total")
    m.load_kw = pyo.Var(m.periods, bounds=(0, day.most_load * day.step), doc="on the lattice")

    def started(t: int) -> Any:
        return m.started[ids[t]] if t >= 0 else 0

    @m.Expression(m.periods)
    def on_charge(m: Any, p: str) -> Any:
        """A charge lasts k periods and cannot pause."""
        t = position[p]
        return limits.inherited[t] + started(t) - started(t - k)

    @m.Constraint(m.periods)
    def running_total(m: Any, p: str) -> Any:
        return m.started[p] == started(position[p] - 1) + m.starts[p]

    @m.Constraint(m.periods)
    def supply(m: Any, p: str) -> Any:
        """The hand-outs, which meet the swaps with confidence alpha, are full in time (4, 24)."""
        return row(started(position[p] - k) >= limits.needed[position[p]])

    @m.Constraint(m.periods)
    def empty_batteries(m: Any, p: str) -> Any:
        """Only a battery that is empty, or came back in an earlier period, can start (29)."""
        return m.started[p] <= limits.empties[position[p]]

    @m.Constraint(m.periods)
    def chargers(m: Any, p: str) -> Any:
        """Each battery on charge has a charger (6)."""
        return m.on_charge[p] <= data.chargers

    @m.Constraint(ids[limits.last_start + 1 :])
    def horizon(m: Any, p: str) -> Any:
        """Every charge ends within the horizon."""
        return m.starts[p] == 0

    m.full_at_end = pyo.Constraint(
        expr=m.started[ids[-1]] >= limits.needed_by_end, doc="Enough are full for the next day."
    )

    steps_a_charger = data.charger_kw / day.step
    if np.isclose(steps_a_charger, round(steps_a_charger), rtol=1e-12, atol=0):
        m.power = pyo.Constraint(
            m.periods, rule=lambda m, p: m.load_kw[p] == data.charger_kw * m.on_charge[p]
        )
    else:  # the load is rounded to the nearest lattice step
        m.load_steps = pyo.Var(m.periods, within=pyo.Integers, bounds=(0, day.most_load))
        m.power = pyo.Constraint(
            m.periods, rule=lambda m, p: m.load_kw[p] == day.step * m.load_steps[p]
        )
        m.rounding = pyo.Constraint(
            m.periods,
            rule=lambda m, p: (-0.5, m.load_steps[p] - steps_a_charger * m.on_charge[p], 0.5),
        )

    add_hinges(m)
    return m
