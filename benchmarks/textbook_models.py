"""Well-known problems as a modeller first writes them, from public files or from a seed."""

import math
from pathlib import Path

import numpy as np
import pyomo.environ as pyo


def numbers_in(path):
    return np.array(Path(path).read_bytes().partition(b"\0")[0].split(), dtype=float)


def quadratic_assignment(path):
    """From a QAPLIB file."""
    numbers = numbers_in(path)
    n = int(numbers[0])
    return assignment(*numbers[-2 * n * n :].reshape(2, n, n).tolist())


def assignment(flow, km):
    items, m = range(len(flow)), pyo.ConcreteModel("qap")
    m.at = pyo.Var(items, items, within=pyo.Binary)
    m.placed = pyo.Constraint(items, rule=lambda m, i: sum(m.at[i, k] for k in items) == 1)
    m.taken = pyo.Constraint(items, rule=lambda m, k: sum(m.at[i, k] for i in items) == 1)
    pairs = [(i, j) for i in items for j in items if flow[i][j]]
    m.cost = pyo.Objective(
        expr=sum(
            flow[i][j] * km[k][n] * m.at[i, k] * m.at[j, n]
            for i, j in pairs
            for k in items
            for n in items
            if km[k][n]
        )
    )
    return m


def p_median(nodes, medians, seed=0):
    """Synthetic, as OR-Library's are made: shortest paths in a random graph of edges up to 100."""
    from scipy.sparse.csgraph import shortest_path

    rng, edges = np.random.default_rng(seed), np.zeros((nodes, nodes))
    ends = np.vstack([np.arange(nodes), np.roll(np.arange(nodes), 1)])
    ends = np.hstack([ends, rng.integers(nodes, size=(2, nodes * nodes // 50 - nodes))])
    edges[tuple(ends)] = rng.integers(1, 101, ends.shape[1])
    km = shortest_path(edges, directed=False).tolist()
    nodes, m = range(nodes), pyo.ConcreteModel("p-median")
    m.open, m.serve = pyo.Var(nodes, within=pyo.Binary), pyo.Var(nodes, nodes, within=pyo.Binary)
    m.served = pyo.Constraint(nodes, rule=lambda m, i: sum(m.serve[i, j] for j in nodes) == 1)
    m.only_open = pyo.Constraint(nodes, nodes, rule=lambda m, i, j: m.serve[i, j] <= m.open[j])
    m.count = pyo.Constraint(expr=sum(m.open.values()) == medians)
    m.cost = pyo.Objective(expr=sum(km[i][j] * m.serve[i, j] for i, j in m.serve))
    return m


def facility_location(path, layout="holmberg"):
    """Single-source and capacitated, from a file in Holmberg's layout or in Diaz's."""
    numbers = numbers_in(path)
    sites, zones = map(int, numbers[:2])
    of_sites, demand, costs = np.split(numbers[2:], [2 * sites, 2 * sites + zones])
    if layout == "diaz":
        (capacity, rent), cost = of_sites.reshape(2, sites), costs.reshape(zones, sites).T
    else:
        (capacity, rent), cost = of_sites.reshape(sites, 2).T, costs.reshape(sites, zones)
    capacity, rent, demand, cost = (each.tolist() for each in (capacity, rent, demand, cost))
    sites, zones, m = range(sites), range(zones), pyo.ConcreteModel("facility-location")
    m.open, m.serve = pyo.Var(sites, within=pyo.Binary), pyo.Var(zones, sites, within=pyo.Binary)
    m.served = pyo.Constraint(zones, rule=lambda m, z: sum(m.serve[z, s] for s in sites) == 1)
    m.room = pyo.Constraint(
        sites,
        rule=lambda m, s: sum(demand[z] * m.serve[z, s] for z in zones) <= capacity[s] * m.open[s],
    )
    m.cost = pyo.Objective(
        expr=sum(rent[s] * m.open[s] for s in sites)
        + sum(cost[s][z] * m.serve[z, s] for z, s in m.serve)
    )
    return m


def city(zones, sites, side_km, seed):
    """Synthetic rates of arrival, speeds of service, rents and distances."""
    rng = np.random.default_rng(seed)
    at_zones, at_sites = (rng.uniform(0, side_km, (count, 2)) for count in (zones, sites))
    km = np.linalg.norm(at_zones[:, None] - at_sites, axis=2)
    rate = rng.uniform(1, 5, zones).round(1)
    speed, rent = rng.integers(12, 26, sites), rng.integers(30, 70, sites)
    return rate.tolist(), speed.tolist(), rent.tolist(), km.tolist()


def congested_siting(zones, sites, seed=0):
    """Each station is an M/M/1 queue, and each driver in one costs 8."""
    rate, speed, rent, km = city(zones, sites, 30, seed)
    zones, sites, m = range(zones), range(sites), pyo.ConcreteModel("congested-siting")
    m.open, m.serve = pyo.Var(sites, within=pyo.Binary), pyo.Var(zones, sites, within=pyo.Binary)
    m.busy = pyo.Expression(
        sites, rule=lambda m, s: sum(rate[z] * m.serve[z, s] for z in zones) / speed[s]
    )
    m.served = pyo.Constraint(zones, rule=lambda m, z: sum(m.serve[z, s] for s in sites) == 1)
    m.stable = pyo.Constraint(sites, rule=lambda m, s: m.busy[s] <= 0.95 * m.open[s])
    m.cost = pyo.Objective(
        expr=sum(rent[s] * m.open[s] + 8 * m.busy[s] / (1 - m.busy[s]) for s in sites)
        + sum(rate[z] * km[z][s] * m.serve[z, s] for z, s in m.serve)
    )
    return m


def logit_capture(zones, sites, stations=10, seed=0):
    """Drivers choose between our stations and a rival's, by a logit model."""
    rate, _, _, km = city(zones, sites, 60, seed)
    zones, sites, m = range(zones), range(sites), pyo.ConcreteModel("logit-capture")
    m.open = pyo.Var(sites, within=pyo.Binary)
    m.pull = pyo.Expression(
        zones, rule=lambda m, z: sum(math.exp(-0.5 * km[z][s]) * m.open[s] for s in sites)
    )
    m.count = pyo.Constraint(expr=sum(m.open.values()) == stations)
    won = sum(rate[z] * m.pull[z] / (m.pull[z] + 0.3) for z in zones)
    m.captured = pyo.Objective(expr=won, sense=pyo.maximize)
    return m
