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
from textbook_models import congested_siting, logit_capture

import evplan
from evplan.algebra.program import read_program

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
