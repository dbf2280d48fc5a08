"""A search in another process, beside a solve."""

import time
from contextlib import nullcontext

import numpy as np
import pyomo.environ as pyo
import pytest

import evplan
from evplan.api import second_core as module
from evplan.core import Limits, Run
from evplan.edits import problem_for
from evplan.solvers import Milp
from evplan.solvers.warm_start import load_search
from tests.algebra.models import queues, queues_optimum


def wait_for(condition):
    deadline = time.monotonic() + 100
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.fixture
def processes(monkeypatch):
    started, start = [], module._process
    monkeypatch.setattr(module, "_WAIT_SECONDS", 0)
    monkeypatch.setattr(module, "_process", lambda: started.append(start()) or started[-1])
    return started


def test_its_plans_keep_the_rules_and_its_process_ends_with_the_solve(processes):
    def rules(m, data):
        import pyomo.environ as pyo

        print("a model file may print")
        m.late = pyo.Constraint(expr=m.starts[m.periods.first()] == 0)

    case = evplan.load("synthetic-8-periods", model=rules)
    run = Run(problem_for(case), Limits(120), 0, None)
    with module.second_core(run):
        wait_for(lambda: run.exchange_incumbent() or run.plan)
    assert run.plan["starts"][0] == 0
    assert "second core" in run.notes[0]
    assert processes[0].returncode is not None


def test_a_process_that_dies_costs_only_its_help(processes):
    run = Run(problem_for(evplan.load("wu-2017-table-3")), Limits(120), 0, None)
    with module.second_core(run):
        wait_for(lambda: run.has_second_core)
        processes[0].kill()
        wait_for(lambda: not run.has_second_core)


@pytest.mark.parametrize(
    ("options", "helped"),
    [
        ({}, True),
        ({"threads": 1}, False),
        ({"evaluations": 100}, False),
        ({"method": "exact"}, False),
        ({"params": {"search": False}}, False),
    ],
)
def test_who_gets_a_second_core(monkeypatch, options, helped):
    asked = []
    monkeypatch.setattr("evplan.api.solving.usable_cores", lambda: 2)
    monkeypatch.setattr(
        "evplan.api.solving.second_core", lambda r: asked.append(r) or nullcontext()
    )
    evplan.solve("wu-2017-table-3", **options)
    evplan.compare("wu-2017-table-3", ["auto"], seeds=1, jobs=1)
    assert len(asked) == helped


def test_a_small_solve_loads_no_heavy_library():
    import subprocess
    import sys

    cases = ["wu-2017-table-3", "synthetic-15-zones", "synthetic-7x7", "synthetic-8-periods"]
    code = f"import evplan, sys; [evplan.solve(each) for each in {cases}]; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "highspy" in loaded.split()
    assert not {"scipy", "numba", "matplotlib"} & set(loaded.split())


def test_a_users_own_model_is_searched_there_too(processes):
    load_search(problem := problem_for(evplan.load(queues())), local=True)  # compiled only once
    run = Run(problem, Limits(200), 0, None)
    with module.second_core(run):
        wait_for(lambda: run.exchange_incumbent() or run.plan)
    assert run.objective >= queues_optimum() - 1e-6


@pytest.mark.parametrize("solver", ["highs", "scip"])
def test_the_solver_takes_a_plan_from_the_search_as_it_works(solver):
    """Only the search knows the planted solution of this market split, which has the cost 0."""
    rng, m = np.random.default_rng(0), pyo.ConcreteModel()
    weights, planted = rng.integers(100, size=(5, 40)).tolist(), rng.integers(2, size=40).tolist()
    m.x, m.off = pyo.Var(range(40), within=pyo.Binary), pyo.Var(range(5), bounds=(0, None))
    m.rows = pyo.ConstraintList()
    for row, off in zip(weights, m.off.values(), strict=True):
        m.rows.add(sum(w * (m.x[k] - planted[k]) for k, w in enumerate(row)) + off == 0)
    m.cost = pyo.Objective(expr=sum(m.off.values()))
    asked = []

    def better_start(nodes):
        asked.append(nodes)
        return {"x": dict(enumerate(planted))} if len(asked) == 3 else None

    outcome = Milp(m, solver=solver).solve(seconds=20, better_start=better_start)
    assert (outcome.status, outcome.bound) == ("optimal", pytest.approx(0))
