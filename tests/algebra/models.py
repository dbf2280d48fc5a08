"""Small nonlinear models whose optima are found without evplan."""

import itertools
import math

import pyomo.environ as pyo

RATE, SPEED, RENT = [3, 2, 4, 1, 2.5], [9, 12, 8], [20, 32, 15]
KM = [[1, 4, 6], [2, 2, 5], [5, 1, 3], [6, 3, 1], [4, 2, 2]]
ZONES, SITES = range(5), range(3)


def queues():
    m = pyo.ConcreteModel()
    m.open, m.serve = pyo.Var(SITES, within=pyo.Binary), pyo.Var(ZONES, SITES, within=pyo.Binary)
    m.busy = pyo.Expression(
        SITES, rule=lambda m, s: sum(RATE[z] * m.serve[z, s] for z in ZONES) / SPEED[s]
    )
    m.served = pyo.Constraint(ZONES, rule=lambda m, z: sum(m.serve[z, :]) == 1)
    m.stable = pyo.Constraint(SITES, rule=lambda m, s: m.busy[s] <= 0.95 * m.open[s])
    m.waits = pyo.Expression(expr=sum(8 * m.busy[s] / (1 - m.busy[s]) for s in SITES))
    drives = sum(RATE[z] * KM[z][s] * m.serve[z, s] for z, s in m.serve)
    m.cost = pyo.Objective(expr=m.waits + drives + sum(RENT[s] * m.open[s] for s in SITES))
    return m


def queues_optimum():
    def cost(choice):
        busy = [sum(RATE[z] for z in ZONES if choice[z] == s) / SPEED[s] for s in SITES]
        if max(busy) > 0.95:
            return math.inf
        drives = sum(RATE[z] * KM[z][s] for z, s in enumerate(choice))
        return drives + sum(RENT[s] + 8 * b / (1 - b) for s, b in enumerate(busy) if b)

    return min(map(cost, itertools.product(SITES, repeat=len(ZONES))))


def of_xy(objective, *rows, x=(0, 4), y=(0, 4), sense=pyo.minimize, domain=pyo.Reals):
    """A model of two variables and a binary, from functions of the three."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=x, within=domain), pyo.Var(bounds=y, within=domain)
    m.b, m.rows = pyo.Var(within=pyo.Binary), pyo.ConstraintList()
    for row in rows:
        m.rows.add(row(m.x, m.y, m.b))
    m.cost = pyo.Objective(expr=objective(m.x, m.y, m.b), sense=sense)
    return m
