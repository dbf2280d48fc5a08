"""Ordinary Pyomo models: Blocks, pure LPs, scripts, and names that evplan uses too."""

import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

import evplan
from evplan.solvers import Milp, Outcome

YARD = {"problem": "yard"}


def years(data):
    m = pyo.ConcreteModel()
    m.year = pyo.Block([1, 2])
    for year, block in m.year.items():
        block.chargers = pyo.Var(["a", "b"], within=pyo.Integers, bounds=(0, 9))
        block.enough = pyo.Constraint(expr=sum(block.chargers.values()) >= 3 * year - 1)
    m.stays = pyo.Constraint(expr=m.year[2].chargers["b"] >= m.year[1].chargers["b"])
    prices = {(1, "a"): 20, (1, "b"): 10, (2, "a"): 8, (2, "b"): 9}
    m.cost = pyo.Objective(expr=sum(p * m.year[y].chargers[s] for (y, s), p in prices.items()))
    return m


@pytest.mark.parametrize("method", ["exact", "memetic"])
def test_variables_in_blocks_make_the_plan(method, tmp_path):
    result = evplan.solve(YARD, method, model=years, evaluations=3000)
    assert (result.objective, result.plan) == (
        62,
        {"year.chargers": {"1,b": 2, "2,a": 3, "2,b": 2}},
    )
    result.save(tmp_path)
    assert evplan.check(YARD, tmp_path / "result.json", model=years).objective == 62
    broken = evplan.check(YARD, {"year.chargers": {"1,a": 2}}, model=years).violations
    assert [each.constraint for each in broken] == ["year[2].enough"]


def test_integers_at_the_top_leave_those_in_blocks_to_the_solver():
    def build(data):
        m = years(data)
        m.open = pyo.Var(within=pyo.Binary)
        m.needed = pyo.Constraint(expr=m.year[2].chargers["a"] <= 9 * m.open)
        return m

    assert evplan.check(YARD, {"open": {"": 1}}, model=build).objective == pytest.approx(62)


@pytest.mark.parametrize("seed", range(12))
def test_a_linear_program_agrees_with_scipy(seed):
    rng = np.random.default_rng(seed)
    size = 10.0 ** rng.integers(-2, 8)
    a, cost, inside = rng.normal(size=(7, 9)), rng.normal(size=9), size * rng.random(9)
    b = a @ inside
    best = linprog(cost, a[:4], b[:4], a[4:], b[4:], bounds=(0, size)).fun

    def build(data):
        m = pyo.ConcreteModel()
        m.x = pyo.Var(range(9), bounds=(0, size))
        sums = [sum(w * m.x[j] for j, w in enumerate(row)) for row in a]
        m.rows = pyo.Constraint(
            range(7), rule=lambda m, i: (None if i < 4 else b[i], sums[i], b[i])
        )
        m.cost = pyo.Objective(expr=sum(w * m.x[j] for j, w in enumerate(cost)))
        return m

    result = evplan.solve(YARD, model=build)
    assert (result.status, result.objective) == ("optimal", pytest.approx(best, rel=1e-6))
    assert evplan.check(YARD, result, model=build).objective == result.objective
    moved = {key: 0.999 * value for key, value in result.plan["x"].items()}
    assert not evplan.check(YARD, {"x": moved}, model=build).valid


def test_a_plan_may_mix_whole_and_continuous_variables():
    def build(data):
        m = pyo.ConcreteModel()
        m.chargers, m.kw = pyo.Var(within=pyo.Integers, bounds=(0, 4)), pyo.Var(bounds=(0, 25.5))
        m.installed = pyo.Constraint(expr=m.kw <= 11 * m.chargers)
        m.gain = pyo.Objective(expr=m.kw - 2 * m.chargers, sense="maximize")
        return m

    module = type(evplan)("mine")
    module.build, module.PLAN = build, ["chargers", "kw"]
    assert evplan.solve(YARD, model=module).plan == {"chargers": {"": 3}, "kw": {"": 25.5}}
    assert evplan.solve(YARD, "de", model=module, evaluations=3000).objective > 19.4
    half = evplan.check(YARD, {"chargers": {"": 2.5}, "kw": {"": 1}}, model=module)
    assert [each.constraint for each in half.violations] == ["chargers"]


@pytest.mark.parametrize("name", ["kkt", "rules", "elastic", "evplan_cuts", "evplan_logic"])
def test_a_block_may_have_a_name_that_evplan_uses(name):
    def build(data):
        m = pyo.ConcreteModel()
        m.x = pyo.Var(within=pyo.Integers, bounds=(0, 9))
        m.add_component(name, own := pyo.Block())
        own.kw = pyo.Var(bounds=(0, 3))
        own.cap = pyo.Constraint(expr=m.x <= own.kw)
        m.gain = pyo.Objective(expr=m.x, sense="maximize")
        return m

    result = evplan.solve(YARD, model=build)
    assert result.objective == pytest.approx(3)
    assert list(result.tables["other-variables"]["variable"]) == [f"{name}.kw"]
    assert f"{name}.cap" in list(evplan.describe(YARD, build)["name"])
    broken = evplan.check(YARD, {"x": {"": 4}}, model=build).violations
    assert [each.constraint for each in broken] == [f"{name}.cap"]


SCRIPT = """
import pyomo.environ as pyo
from prices.table import PRICE

model = pyo.ConcreteModel()
model.x = pyo.Var(within=pyo.Integers, bounds=(0, 3))
model.spare = pyo.Var(bounds=(0, 1))
model.gain = pyo.Objective(expr=PRICE * model.x + model.spare, sense="maximize")
model.extra_cost = 2 * model.x
"""


def project(folder, price):
    (folder / "prices").mkdir(parents=True, exist_ok=True)
    (folder / "prices/table.py").write_text("from .base import BASE\nPRICE = BASE\n")
    (folder / "prices/base.py").write_text(f"BASE = {price}\n")
    (folder / "script.py").write_text(SCRIPT)
    (folder / "wrap.py").write_text(
        "def build(data):\n    import script\n    return script.model\n"
    )
    return evplan.load(YARD, model=folder / "wrap.py")


def test_a_file_imports_its_neighbours_and_may_return_one_model_each_time(tmp_path):
    first, second = project(tmp_path / "a", 5), project(tmp_path / "b", 7)
    assert [evplan.solve(each).objective for each in (first, second, first)] == [10, 16, 10]
    assert "script" not in sys.modules


def test_an_edit_to_a_neighbour_is_a_new_model(tmp_path):
    before, after = project(tmp_path, 5), project(tmp_path, 6)
    assert before._model.fingerprint() != after._model.fingerprint()
    assert [evplan.solve(each).objective for each in (before, after)] == [10, 13]


def test_neighbours_travel_to_another_process(tmp_path):
    sent = pickle.dumps(project(tmp_path / "a", 5))
    shutil.rmtree(tmp_path / "a")
    code = (
        "import evplan, pickle, sys; print(evplan.build(pickle.load(sys.stdin.buffer)).gain.expr)"
    )
    assert b"5*x" in subprocess.check_output([sys.executable, "-c", code], input=sent)


def test_an_error_in_a_neighbour_names_its_line(tmp_path):
    with pytest.raises(evplan.InputError, match=r"base\.py, line 1: ZeroDivisionError"):
        evplan.solve(project(tmp_path, "1 / 0"))


def test_rules_that_reach_round_the_model_to_the_script_are_refused(tmp_path):
    project(tmp_path, 5)
    with (file := Path(tmp_path / "wrap.py")).open("a") as text:
        text.write(
            "def rules(m, data):\n    from script import model, pyo\n"
            "    m.few = pyo.Constraint(expr=model.x <= 1)\n"
        )
    with pytest.raises(evplan.InputError, match="x belongs to another model"):
        evplan.solve(YARD, model=file)


def depot(need):
    def build(data):
        m = pyo.ConcreteModel()
        m.chargers, m.kw = pyo.Var(within=pyo.Integers, bounds=(0, 4)), pyo.Var(bounds=(0, 99))
        m.installed = pyo.Constraint(expr=m.kw <= 11 * m.chargers)
        m.enough = pyo.Constraint(expr=m.kw >= need)
        m.cost = pyo.Objective(expr=5 * m.chargers + m.kw)
        return m

    return build


def test_the_chosen_solver_also_scores_and_diagnoses(monkeypatch):
    monkeypatch.setattr("highspy.Highs.run", lambda _: pytest.fail("HiGHS ran"))
    assert evplan.solve(YARD, model=depot(30), solver="scip").objective == pytest.approx(45)
    assert evplan.solve(YARD, model=depot(50), solver="scip").repairs[0].excess == pytest.approx(6)


def test_a_failed_solve_is_not_called_unbounded(monkeypatch):
    monkeypatch.setattr(Milp, "solve", lambda *_, **__: Outcome("failed"))
    with pytest.raises(evplan.SolverError, match="failed as it scored a plan"):
        evplan.check(YARD, {"chargers": {"": 3}}, model=depot(30))
