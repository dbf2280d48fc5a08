"""Solvers other than HiGHS, behind the same loop."""

import json
import shutil
import signal
import sys
from importlib.util import find_spec

import numpy as np
import pyomo.environ as pyo
import pytest

import evplan
from evplan import InputError
from evplan.models import PROBLEMS
from evplan.solvers import Milp, solver_version, through_pyomo
from tests.models.test_contract import no_better, oracle_of
from tests.solvers.test_highs import knapsack

CASE = "wu-2017-table-3"
THERE = {"scip": find_spec("pyscipopt"), "glpk": shutil.which("glpsol"), "cbc": shutil.which("cbc")}
NEEDS = {k: pytest.mark.skipif(not v, reason=f"{k} is not installed") for k, v in THERE.items()}
every_solver = pytest.mark.parametrize("solver", [pytest.param(k, marks=NEEDS[k]) for k in THERE])


def market_split():
    """Its solutions are easy to find, and its optimum would take hours to prove."""
    weights, m = np.random.default_rng(0).integers(100, size=(6, 50)).tolist(), pyo.ConcreteModel()
    m.x = pyo.Var(range(50), within=pyo.Binary)
    m.short = pyo.Var(range(6), within=pyo.NonNegativeReals)
    m.value = pyo.Objective(expr=1000 - sum(m.short.values()), sense="maximize")
    m.split = pyo.ConstraintList()
    for i, row in enumerate(weights):
        m.split.add(sum(w * m.x[j] for j, w in enumerate(row)) + m.short[i] == sum(row) // 2)
    return m


PAIRS = [*(("scip", name) for name in PROBLEMS), ("glpk", "joint-siting"), ("cbc", "swap-siting")]


@pytest.mark.parametrize(("solver", "name"), [pytest.param(*p, marks=NEEDS[p[0]]) for p in PAIRS])
def test_each_solver_proves_the_optimum_of_enumeration(solver, name, capfd):
    oracle = oracle_of(name)
    case = oracle.random_case(3)
    best, result = oracle.optimum(case), evplan.solve(case, "exact", solver=solver)
    assert (result.status, result.objective) == ("optimal", pytest.approx(best, rel=1e-6))
    assert all(no_better(result.sense, best, bound) for bound in result.trace["bound"].dropna())
    assert not any("contradicted" in note for note in result.notes)
    assert tuple(capfd.readouterr()) == ("", "")


@every_solver
@pytest.mark.parametrize("presolve", [True, False])
@pytest.mark.parametrize(("within", "best"), [(pyo.Binary, 106), (pyo.UnitInterval, 106.5)])
def test_a_maximum_with_a_constant_and_then_an_impossible_row(solver, presolve, within, best):
    m = knapsack(within)
    outcome = Milp(m, solver=solver).solve(seconds=60, presolve=presolve)
    assert (outcome.status, outcome.bound) == ("optimal", pytest.approx(best))
    m.too_many = pyo.Constraint(expr=m.x["a"] + m.x["b"] + m.x["c"] >= 2.5)
    assert Milp(m, solver=solver).solve(seconds=60, presolve=presolve).status == "infeasible"


@every_solver
def test_a_solve_that_ends_at_its_gap_does_not_call_its_plan_the_bound(solver):
    outcome = Milp(market_split(), solver=solver).solve(seconds=60, gap=0.5)
    assert outcome.status == "optimal"
    assert outcome.bound > 999.99  # the bound of the relaxation, which is slow to move


@every_solver
def test_a_solve_that_runs_out_of_time_claims_no_more_than_it_proved(solver):
    outcome = Milp(market_split(), solver=solver).solve(seconds=0.2)
    assert outcome.status == "stopped"
    assert outcome.bound is None or outcome.bound > 999.99


@NEEDS["scip"]
@pytest.mark.skipif(not shutil.which("cbc"), reason="cbc is not installed")
def test_a_bound_is_kept_where_a_solver_gives_no_reason_for_its_stop(monkeypatch):
    """As Xpress does at its time limit."""
    load = through_pyomo._solution

    def vague(model, results, matrices):
        results.solver.termination_condition = pyo.TerminationCondition.other
        results.problem.lower_bound, results.problem.upper_bound = 1.0, 4.0
        monkeypatch.setattr(through_pyomo, "_must_stop", lambda _: True)
        return load(model, results, matrices)

    m = pyo.ConcreteModel()
    m.x = pyo.Var(within=pyo.Integers, bounds=(4, 9))
    m.cost = pyo.Objective(expr=m.x)
    monkeypatch.setattr(through_pyomo, "_solution", vague)
    outcome = Milp(m, solver="cbc").solve(seconds=10)
    assert outcome.status == "stopped" and 0.99 < outcome.bound <= 1


def test_scip_takes_a_start_and_reports_as_it_goes():
    milp, solutions, bounds = Milp(market_split(), solver="scip"), [], []
    start = {"x": dict.fromkeys(range(15), 1)}
    outcome = milp.solve(
        seconds=60,
        on_solution=solutions.append,
        on_bound=bounds.append,
        should_stop=lambda: bool(solutions and bounds),
    )
    assert (outcome.status, min(bounds) > 999.99) == ("stopped", True)
    seen = milp.solve(seconds=60, start=start, should_stop=lambda: True)
    assert milp.read(seen.solution, ["x"]) == start


@NEEDS["scip"]
def test_scip_does_not_pass_off_its_first_plan_as_a_bound_when_it_is_stopped():
    solutions, bounds = [], []
    outcome = Milp(market_split(), solver="scip").solve(
        seconds=60,
        on_solution=solutions.append,
        on_bound=bounds.append,
        should_stop=lambda: bool(solutions),
    )
    assert min([*bounds, outcome.bound]) > 999.99


@NEEDS["scip"]
def test_an_error_in_a_callback_comes_out_of_scip():
    with pytest.raises(ZeroDivisionError):
        Milp(market_split(), solver="scip").solve(seconds=60, on_bound=lambda _: 1 / 0)


@NEEDS["scip"]
def test_ctrl_c_keeps_scips_plan(monkeypatch, capfd):
    offer = evplan.core.Run.offer

    def interrupted(run, plan):
        if (score := offer(run, plan)).valid and not run.interrupted:
            signal.raise_signal(signal.SIGINT)
        return score

    monkeypatch.setattr(evplan.core.Run, "offer", interrupted)
    result = evplan.solve("synthetic-100-orders", "exact[solver=scip,search=false]")
    assert (result.status, result.stopped_by) == ("feasible", "interrupt")
    assert tuple(capfd.readouterr()) == ("", "")


@NEEDS["scip"]
def test_the_result_and_the_report_name_the_solver_that_ran(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("highspy.Highs.run", lambda _: pytest.fail("HiGHS ran"))
    assert cli("solve", CASE, "--solver", "scip", "--out", tmp_path / "out").code == 0
    result = json.loads((tmp_path / "out/result.json").read_text())
    assert (result["status"], result["solver"]) == ("optimal", "scip")
    assert result["versions"]["scip"] in (tmp_path / "out/report.html").read_text()
    assert evplan.solve(CASE, "ga", evaluations=20).solver is None


@NEEDS["scip"]
def test_a_study_gives_the_solver_to_each_exact_method_that_names_none(cli, tmp_path):
    options = "--solver", "scip", "--jobs", "1", "--evaluations", "20", "--out", tmp_path / "out"
    methods = "--methods", "ga,exact[solver=highs]", "--seeds", "1"
    assert cli("compare", CASE, *methods, *options).code == 0
    assert cli("sweep", CASE, "--over", "batteries=20", *options).code == 0
    runs = [json.loads(file.read_text()) for file in (tmp_path / "out/runs").iterdir()]
    solvers = {"ga": None, "exact[solver=highs]": "highs", "exact": "scip", "auto": "scip"}
    assert {run["method"]: run["solver"] for run in runs} == solvers


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("ga", {"solver": "highs"}, "solver: ga is a heuristic"),
        ("exact", {"solver": "scpi"}, "Did you mean 'scip'"),
        ("exact[solver=highs]", {"solver": "scip"}, "Give it once"),
        ("exact", {"solver": "highs", "params": {"solver": "scip"}}, "Give it once"),
    ],
)
def test_a_solver_that_cannot_take_effect_is_refused(method, options, message):
    with pytest.raises(InputError, match=message):
        evplan.solve(CASE, method, **options)


@pytest.mark.parametrize(("solver", "cure"), [("scip", "pyscipopt"), ("gurobi", "gurobipy")])
def test_a_missing_solver_stops_a_comparison_before_it_starts(solver, cure, monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "pyscipopt", None)
    monkeypatch.delitem(sys.modules, "evplan.solvers.scip", raising=False)
    monkeypatch.setattr(through_pyomo, "_is_available", lambda _: False)
    solver_version.cache_clear()
    with pytest.raises(InputError, match=f"not installed.*pip install {cure}"):
        evplan.compare(CASE, ["ga", f"exact[solver={solver}]"], out=tmp_path / "out")
    assert not (tmp_path / "out").exists()
