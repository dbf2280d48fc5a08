"""The speed of scoring a population of a user's model at once, against pyo.value."""

import math
import time

import numpy as np
import pyomo.environ as pyo
from textbook_models import congested_siting, logit_capture

from evplan.algebra.program import read_program

MODELS = {
    "congested-siting, 200 zones, 40 sites": lambda: congested_siting(200, 40),
    "logit-capture, 400 zones, 100 sites": lambda: logit_capture(400, 100),
}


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


if __name__ == "__main__":
    scoring()
