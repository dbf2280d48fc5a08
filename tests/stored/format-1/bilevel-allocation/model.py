"""Bi-level allocation: an investor builds, drivers choose, and the grid must hold.

Liu, Xiang, Tan, Wang, Liu and Yang, IEEE Access 6, 2018. Equation numbers are the paper's.

The drivers' problem is its own block, which `reduce_follower` replaces by its KKT conditions. The
grid is linearised, which makes the model a relaxation; `cuts` adds what the AC power flow asks for.
Money is yearly.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo

from evplan.models._kkt import Form, reduce_follower
from evplan.models._rows import row
from evplan.models.bilevel_allocation._cuts import grid_cuts, within
from evplan.models.bilevel_allocation._grid import Grid
from evplan.models.bilevel_allocation._market import Market
from evplan.models.bilevel_allocation._prices import price_bounds
from evplan.models.bilevel_allocation._schema import BilevelAllocationInstance


def build(data: BilevelAllocationInstance, form: Form = "strong-duality") -> pyo.ConcreteModel:
    """The single-level MILP of one instance."""
    m = both_levels(data)
    if len(m.trips):
        reduce_follower(m.drivers, form=form, multiplier_bounds=price_bounds(m.drivers))
    m.drivers.satisfaction.deactivate()
    return m


def both_levels(data: BilevelAllocationInstance) -> pyo.ConcreteModel:
    """The investor's model, with the drivers' problem still a block of its own."""
    market = Market(data)
    zone, site = market.zones, market.sites  # id -> row of the arrays
    m = _investor(market, Grid(data))

    m.zones = pyo.Set(initialize=[z for z, i in zone.items() if market.demand_kw[i] > 0])
    m.trips = pyo.Set(
        dimen=2,
        initialize=[(z, s) for z in zone for s in site if market.allowed[zone[z], site[s]]],
        doc="(zone, site) that drivers may make",
    )

    m.drivers = drivers = pyo.Block()
    drivers.flow_kw = flow_kw = pyo.Var(m.trips, within=pyo.NonNegativeReals)

    @drivers.Objective(sense=pyo.maximize)
    def satisfaction(_: Any) -> Any:
        """Each kW counts with the prospect-theory value of its trip (14, 16)."""
        return sum(market.satisfaction[zone[z], site[s]] * flow_kw[z, s] for z, s in m.trips)

    @drivers.Constraint(m.zones)
    def demand(_: Any, z: str) -> Any:
        """All of a zone's demand goes somewhere (17)."""
        return row(
            sum(flow_kw[z, s] for s in site if (z, s) in flow_kw) == market.demand_kw[zone[z]]
        )

    @drivers.Constraint(m.sites)
    def capacity(_: Any, s: str) -> Any:
        """A site takes no more than its sets can give (18, 19)."""
        return row(sum(flow_kw[z, s] for z in zone if (z, s) in flow_kw) <= m.installed_kw[s])

    @m.Constraint(m.trips)
    def only_if_open(m: Any, z: str, s: str) -> Any:
        """Implied by `capacity`, but it tightens the relaxation a good deal."""
        is_open = m.has[s, 1] if (s, 1) in m.has else 0
        return flow_kw[z, s] <= market.demand_kw[zone[z]] * is_open

    m.takings = pyo.Expression(
        expr=sum(market.margin[zone[z], site[s]] * flow_kw[z, s] for z, s in m.trips),
        doc="sales, less the cost of drivers' time (7)",
    )
    m.income = pyo.Objective(expr=m.takings - m.yearly_cost, sense=pyo.maximize, doc="(6)")
    return m


def _investor(market: Market, grid: Grid) -> pyo.ConcreteModel:
    """What may be built, with no objective."""
    data, site, cost = market.data, market.sites, market.cost_table()
    nth_sets = {s: range(1, market.max_sets[j] + 1) for s, j in site.items()}

    m = pyo.ConcreteModel("bilevel-allocation")
    m._grid = grid  # so that `cuts` uses the very same

    m.sites = pyo.Set(initialize=list(site))

    m.sets = pyo.Var(
        m.sites, within=pyo.Integers, bounds=lambda _, s: (0, len(nth_sets[s])), doc="of chargers"
    )
    m.has = pyo.Var(
        [(s, n) for s in site for n in nth_sets[s]], within=pyo.Binary, doc="1 with n sets or more"
    )

    @m.Expression(m.sites)
    def installed_kw(m: Any, s: str) -> Any:
        return data.set_kw * sum(m.has[s, n] for n in nth_sets[s])

    m.yearly_cost = pyo.Expression(
        expr=sum((cost[n, site[s]] - cost[n - 1, site[s]]) * m.has[s, n] for s, n in m.has),
        doc="of stations, their operation and their lines (7)",
    )

    @m.Constraint(m.sites)
    def counting(m: Any, s: str) -> Any:
        return m.sets[s] == sum(m.has[s, n] for n in nth_sets[s])

    @m.Constraint([(s, n) for s, n in m.has if n > 1])
    def in_order(m: Any, s: str, n: int) -> Any:
        return m.has[s, n] <= m.has[s, n - 1]

    m.enough_sets = pyo.Constraint(expr=sum(m.sets.values()) >= market.least_sets)

    if data.annual_budget is not None and len(m.has):
        m.annual_budget = pyo.Constraint(expr=m.yearly_cost <= data.annual_budget, doc="(12)")

    @m.Constraint(list(grid.feeder.buses))
    def bus_capacity(m: Any, bus: str) -> Any:
        """Stations fit in what the bus's other load leaves of its connection (11)."""
        i = grid.feeder.buses[bus]
        if np.isinf(grid.bus_room_kw[i]):
            return pyo.Constraint.Skip
        return row(within(m, grid.at_bus[i] * data.set_kw, grid.bus_room_kw[i]))

    voltages, branches = grid.linear_voltage_limits(), grid.linear_branch_limits()

    @m.Constraint(list(voltages))
    def min_voltage(m: Any, bus: str) -> Any:
        """The fall in squared voltage, without losses, in the bus's tightest hour (9)."""
        return row(within(m, *voltages[bus]))

    @m.Constraint(list(branches))
    def branch_capacity(m: Any, branch: str) -> Any:
        """The branch's power, without losses, in its tightest hour (10)."""
        return row(within(m, *branches[branch]))

    return m


def cuts(m: pyo.ConcreteModel, data: BilevelAllocationInstance) -> list[Any]:
    """Rows that the solved model breaks and that every valid plan keeps."""
    return list(grid_cuts(m, m._grid))


def approximations(data: BilevelAllocationInstance) -> Iterator[pyo.ConcreteModel]:
    """A first plan at any size: the cheapest sets that hold, wherever the drivers may go."""
    market, grid = Market(data), Grid(data)
    m = _investor(market, grid)
    m.cheapest = pyo.Objective(expr=m.yearly_cost)
    m.ac_limits = pyo.ConstraintList()
    for _ in range(20):
        yield m  # and it comes back solved
        if not (rows := list(grid_cuts(m, grid))):
            return
        for each in rows:
            m.ac_limits.add(each)
