"""Charge scheme: which charger for each returned battery.

Wu, Pang, Choy and Lam, Applied Soft Computing 61, 2017. Equation numbers are the paper's.
The problem is linear as it stands, so this model is exact.
"""

from collections import defaultdict
from typing import Any

import numpy as np
import pyomo.environ as pyo

from evplan.models.charge_scheme._schema import ChargeSchemeInstance
from evplan.models.charge_scheme._station import Station


def build(data: ChargeSchemeInstance) -> pyo.ConcreteModel:
    """The MILP for one instance."""
    station = Station(data)
    order, charger = station.orders, station.chargers  # id -> row of the arrays
    peak_min = station.peaks()
    start, stop = station.spans(peak_min)

    # The orders that go on and come off each type of charger between one peak and the next.
    arriving, finishing = defaultdict(list), defaultdict(list)
    for o, i in order.items():
        for c, j in charger.items():
            if start[i] < stop[i, j]:
                arriving[start[i], c].append(o)
                finishing[stop[i, j], c].append(o)

    m = pyo.ConcreteModel("charge-scheme")

    m.orders = pyo.Set(initialize=list(order))
    m.chargers = pyo.Set(initialize=list(charger), doc="types of charger")
    m.peaks = pyo.RangeSet(0, len(peak_min) - 1, doc="the arrivals at which a limit can bind")

    m.use = pyo.Var(m.orders, m.chargers, within=pyo.Binary, doc="1 if the order gets this type")
    m.on_charge = pyo.Var(m.peaks, m.chargers, within=pyo.NonNegativeReals, doc="batteries")
    m.lowest_stock = pyo.Var(within=pyo.Integers, bounds=(0, data.batteries), doc="full batteries")

    @m.Objective(sense=pyo.maximize)
    def objective(m: Any) -> Any:
        """Stock first; mean damage, never above 1, breaks the ties (1 to 3)."""
        damage = sum(station.damage[charger[c]] * m.use[o, c] for o, c in m.use)
        return m.lowest_stock + 1 - damage / len(m.orders)

    @m.Constraint(m.orders)
    def one_charger(m: Any, o: str) -> Any:
        """Each battery gets one charger, and keeps it until it is full."""
        return sum(m.use[o, c] for c in m.chargers) == 1

    @m.Constraint(m.peaks, m.chargers)
    def balance(m: Any, t: int, c: str) -> Any:
        """On charge now: those before, plus arrivals, less those that have finished (4, 6, 8)."""
        before = m.on_charge[t - 1, c] if t > 0 else 0
        arrived = sum(m.use[o, c] for o in arriving[t, c])
        finished = sum(m.use[o, c] for o in finishing[t, c])
        return m.on_charge[t, c] == before + arrived - finished

    @m.Constraint(m.peaks)
    def stock(m: Any, t: int) -> Any:
        """Every battery that is not on charge is in stock (1, 5)."""
        return m.lowest_stock <= data.batteries - sum(m.on_charge[t, c] for c in m.chargers)

    @m.Constraint(m.peaks, [c for c, j in charger.items() if np.isfinite(station.count[j])])
    def charger_count(m: Any, t: int, c: str) -> Any:
        """No more chargers of a type are in use than the station has (16)."""
        return m.on_charge[t, c] <= station.count[charger[c]]

    if (limit_kw := data.max_power_kw) is not None:

        @m.Constraint(m.peaks)
        def max_power_kw(m: Any, t: int) -> Any:
            """The chargers in use stay within the grid connection, in kW (17)."""
            power = sum(station.power_kw[j] * m.on_charge[t, c] for c, j in charger.items())
            return power <= limit_kw

    if (limit_kwh := data.max_energy_kwh) is not None:

        @m.Constraint()
        def max_energy_kwh(m: Any) -> Any:
            """All the charges together stay within the energy limit, in kWh (18)."""
            energy = sum(station.energy_kwh[order[o], charger[c]] * m.use[o, c] for o, c in m.use)
            return energy <= limit_kwh

    return m
