"""What `exact` is compared with: plain models, solved through Pyomo's own HiGHS interface.

Day-ahead and swap-siting have no textbook MILP, so evplan's formulations stand in for one. The
bi-level model is evplan's too, in its big-M form.
"""

import time

import numpy as np
import pyomo.environ as pyo

import evplan
from evplan.models.bilevel_allocation import formulation as bilevel
from evplan.models.day_ahead import formulation as day_ahead
from evplan.models.joint_siting import City
from evplan.models.swap_siting import formulation as swap_siting

_FIRST_SECANTS = 8


def _charge_scheme(data: evplan.Instance) -> pyo.ConcreteModel:
    """Every limit at every arrival, as a sum over the batteries then on charge."""
    orders, chargers = data.orders, data.chargers
    arrival, depth = orders["arrival_min"].to_numpy(), (1 - orders["soc"]) * orders["soh"]
    finish = arrival[:, None] + np.outer(depth, chargers["full_charge_min"])
    kw, damage = chargers["power_kw"].tolist(), chargers["damage"].tolist()
    m, rows, types = pyo.ConcreteModel(), range(len(orders)), range(len(chargers))
    m.use, m.stock = pyo.Var(rows, types, within=pyo.Binary), pyo.Var(within=pyo.NonNegativeReals)
    m.one = pyo.Constraint(rows, rule=lambda m, i: sum(m.use[i, j] for j in types) == 1)
    m.limits = pyo.ConstraintList()
    for now in np.unique(arrival):
        busy = np.argwhere((arrival[:, None] <= now) & (finish > now + 1e-9)).tolist()
        m.limits.add(m.stock <= data.batteries - sum(m.use[i, j] for i, j in busy))
        if data.max_power_kw is not None and busy:
            m.limits.add(sum(kw[j] * m.use[i, j] for i, j in busy) <= data.max_power_kw)
    wear = sum(damage[j] * m.use[i, j] for i in rows for j in types) / len(orders)
    m.score = pyo.Objective(expr=m.stock + 1 - wear, sense=pyo.maximize)
    return m


def _siting(data: evplan.Instance) -> pyo.ConcreteModel:
    """Single-source capacitated facility location, with a linking row for each pair and a row of
    total capacity. A queue's cost lies above its secants. Diversion is left out."""
    m, city = pyo.ConcreteModel(), City(data)
    stations, pairs = (
        list(map(tuple, np.argwhere(x).tolist())) for x in (city.offered, city.usable)
    )
    demand, capacity = city.vehicles.tolist(), city.capacity.tolist()
    m._city, queues = city, [(j, n) for _, j, n in stations if city.piles[n]]
    m.open, m.serve = pyo.Var(stations, within=pyo.Binary), pyo.Var(pairs, within=pyo.Binary)
    m.flow, m.queue = (pyo.Var(queues, within=pyo.NonNegativeReals) for _ in range(2))
    m.rows = pyo.ConstraintList()
    for k in np.flatnonzero(city.vehicles.any(axis=1)).tolist():
        zones, sites = np.flatnonzero(city.vehicles[k]).tolist(), range(len(city.sites))
        levels = [np.flatnonzero(offered).tolist() for offered in city.offered[k]]
        room = [sum(capacity[n] * m.open[k, j, n] for n in levels[j]) for j in sites]
        m.rows.add(sum(room) >= sum(demand[k]))
        for i in zones:
            m.rows.add(sum(m.serve[k, i, j] for j in sites) == 1)
        for j in sites:
            built = sum(m.open[k, j, n] for n in levels[j])
            for i in zones:
                m.rows.add(m.serve[k, i, j] <= built)
            m.rows.add((load := sum(demand[k][i] * m.serve[k, i, j] for i in zones)) <= room[j])
            if queued := [n for n in levels[j] if (j, n) in m.flow]:
                m.rows.add(sum(m.flow[j, n] for n in queued) == load)
    for j in range(len(city.sites)):
        if len(here := [m.open[key] for key in stations if key[1] == j]) > 1:
            m.rows.add(sum(here) <= 1)
    for j, n in queues:
        m.rows.add(m.flow[j, n] <= capacity[n] * m.open[0, j, n])
        for load in np.linspace(0, capacity[n] - 1, _FIRST_SECANTS + 1)[1:]:
            m.rows.add(m.queue[j, n] >= _secant(m, j, n, int(load)))
    fixed = sum(city.yearly * city.build_cost.item(key[1:]) * m.open[key] for key in stations)
    visits = sum(
        city.vehicle_cost.item(k, i, j) * demand[k][i] * m.serve[k, i, j] for k, i, j in pairs
    )
    m.cost = pyo.Objective(expr=fixed + visits + sum(m.queue.values()))
    return m


def _secant(m: pyo.ConcreteModel, j: int, n: int, load: int) -> object:
    data, loads = m._city.data, np.array([load, load + 1.0])
    wait, lost = m._city.queue(np.array([n, n]), loads)
    a_visit = wait * data.time_value + lost * data.lost_visit_cost
    low, high = (loads * data.visits_per_year * a_visit).tolist()
    slope = high - low if high - low > 1e-6 else 0.0
    return slope * m.flow[j, n] + (low - slope * load) * m.open[0, j, n]


def _siting_cuts(m: pyo.ConcreteModel, _: evplan.Instance) -> list:
    loads = {(j, n): round(flow.value) for (j, n), flow in m.flow.items() if flow.value > 0.5}
    short = {
        (n, load)
        for (j, n), load in loads.items()
        if pyo.value(_secant(m, j, n, load) - m.queue[j, n]) > 1e-7 * pyo.value(m.cost)
    }
    return [
        m.queue[j, n] >= _secant(m, j, n, x) for level, x in short for j, n in m.queue if n == level
    ]


MODELS = {
    "charge-scheme": (_charge_scheme, lambda *_: []),
    "joint-siting": (_siting, _siting_cuts),
    "day-ahead": (day_ahead.build, day_ahead.cuts),
    "bilevel-allocation": (lambda data: bilevel.build(data, "complementarity"), bilevel.cuts),
    "swap-siting": (swap_siting.build, swap_siting.cuts),
}


def proof(data: evplan.Instance, seed: int, seconds: float = 60) -> tuple[float | None, float]:
    """Solve and cut until no cut is left: the optimum, if proven to evplan's gap, and the time."""
    (build, cuts), solver = MODELS[data.problem], pyo.SolverFactory("highs")
    began = time.perf_counter()
    model = build(data)
    model.cut = pyo.ConstraintList()
    while (left := seconds - (time.perf_counter() - began)) > 0:
        options = {"mip_rel_gap": 1e-6, "time_limit": left, "threads": 1, "random_seed": seed}
        outcome = solver.solve(model, options=options, load_solutions=False)
        if outcome.solver.termination_condition == pyo.TerminationCondition.maxTimeLimit:
            break
        pyo.assert_optimal_termination(outcome)
        model.solutions.load_from(outcome)
        if not (rows := list(cuts(model, data))):
            objective = next(model.component_data_objects(pyo.Objective, active=True))
            return pyo.value(objective), time.perf_counter() - began
        for row in rows:
            model.cut.add(row)
    return None, seconds
