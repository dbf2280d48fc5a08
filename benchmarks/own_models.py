"""Users' own nonlinear models: evplan beside plain SCIP, and the speed of scoring.

    python benchmarks/own_models.py siting [SECONDS]      two synthetic siting models, at two sizes
    python benchmarks/own_models.py scoring               a population at once, against pyo.value
    python benchmarks/own_models.py minlplib DIR [SECONDS] [METHOD]

DIR holds `.nl` files and an `optima.csv` with the columns `instance`, `sense` and `optimum`.
"""

import math
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pyscipopt

import evplan
from evplan.algebra.program import read_program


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


MODELS = {
    "congested-siting, 200 zones, 40 sites": lambda: congested_siting(200, 40),
    "logit-capture, 400 zones, 100 sites": lambda: logit_capture(400, 100),
}


def plain_scip(m, seconds):
    """The objective and the bound of SCIP with its defaults, from an .nl file."""
    with tempfile.TemporaryDirectory() as folder:
        m.write(path := f"{folder}/model.nl")
        (scip := pyscipopt.Model()).hideOutput()
        scip.readProblem(path)
    scip.setParam("limits/time", seconds)
    scip.optimize()
    return scip.getObjVal() if scip.getNSols() else None, scip.getDualbound()


def siting(seconds=30):
    for name, make in MODELS.items():
        ours, (objective, bound) = (
            evplan.solve(make(), time_limit=seconds),
            plain_scip(make(), seconds),
        )
        print(
            f"{name}: auto {ours.objective:.2f}, bound {ours.bound:.2f}, gap {ours.gap:.2%}", end=""
        )
        print(f" in {ours.seconds:.1f} s; SCIP {objective}, bound {bound}", flush=True)


def scoring(plans=200):
    for name, make in MODELS.items():
        program = read_program(m := make())
        variables, rows = list(program.variables.values()), program.constraints
        given = (np.random.default_rng(0).random((len(variables), plans)) < 0.02).astype(float)
        program.excesses(program.evaluate(given))
        began = time.perf_counter()
        for _ in range(5):
            values = program.evaluate(given)
            objectives, _ = program.objectives(values), program.excesses(values)
        ours, began = (time.perf_counter() - began) / 5 / plans, time.perf_counter()
        for plan, objective in zip(given.T[:10].tolist(), objectives, strict=False):
            for var, value in zip(variables, plan, strict=True):
                var.set_value(value, skip_validation=True)
            found = [pyo.value(row.body) for row in rows]
            found = pyo.value(next(m.component_data_objects(pyo.Objective)), exception=False)
            assert math.isclose(found, objective, rel_tol=1e-9)
        theirs = (time.perf_counter() - began) / 10
        print(f"{name}: {1 / ours:,.0f} a second against {1 / theirs:,.1f}, {theirs / ours:.0f}x")


def minlplib(folder, seconds=10, method="auto"):
    for row in pd.read_csv(Path(folder, "optima.csv")).itertuples():
        found = evplan.solve(Path(folder, f"{row.instance}.nl"), method, time_limit=float(seconds))
        sign, size = 1 if row.sense == "min" else -1, abs(row.optimum)
        off = None if found.objective is None else sign * (found.objective - row.optimum) / size
        past = None if found.bound is None else sign * (found.bound - row.optimum) / size
        is_wrong = found.status == "infeasible" or (past or 0) > 1e-6 or (off or 0) < -1e-5
        is_wrong |= found.status == "optimal" and (off or 0) > 2e-6
        shown = ("none" if each is None else f"{each:+.1e}" for each in (off, past))
        line = f"{row.instance:22} {found.solver or '':6} {found.status:9} {found.seconds:5.1f} s"
        print(
            line, "plan {}, bound {}".format(*shown), "CONTRADICTS" if is_wrong else "", flush=True
        )


if __name__ == "__main__":
    command, *given = sys.argv[1:] or ["siting"]
    if command == "siting":
        siting(*map(float, given))
    else:
        {"scoring": scoring, "minlplib": minlplib}[command](*given)
