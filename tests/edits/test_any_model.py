"""A model that was never written for evplan, through each way in."""

import inspect
import pickle
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

import evplan
import evplan.plugin
from evplan.algebra.duals import duals_of
from evplan.algebra.program import read_program
from tests.algebra import models
from tests.algebra.models import of_xy, queues, queues_optimum

ABSTRACT = """import pyomo.environ as pyo
model = pyo.AbstractModel()
model.sites = pyo.Set()
model.wanted = pyo.Param(model.sites)
model.price = pyo.Param(initialize=1)
model.n = pyo.Var(model.sites, within=pyo.Integers, bounds=(0, 9))
model.half = pyo.Param(initialize=lambda m: m.price / 2)
model.cost = pyo.Objective(
    rule=lambda m: sum((m.n[s] - m.wanted[s]) ** 2 + 2 * m.half * m.n[s] for s in m.sites)
)
"""


def test_only_the_values_of_the_model_change():
    m = queues()
    before = [(each.name, each.active) for each in m.component_objects()], str(m.cost.expr)
    found = evplan.solve(m)
    assert (found.status, found.objective) == ("optimal", pytest.approx(queues_optimum()))
    assert (
        [(each.name, each.active) for each in m.component_objects()],
        str(m.cost.expr),
    ) == before
    assert pyo.value(m.cost) == pytest.approx(found.objective)
    assert found.measures["waits"] == pytest.approx(pyo.value(m.waits))


def test_a_result_does_not_follow_a_later_edit_of_the_model():
    found = evplan.solve(m := queues())
    m.cost.expr = 0
    assert evplan.check(found.instance, found).objective == found.objective


def test_blocks_and_logic_go_with_nonlinear_terms():
    """Either x is at most 1, or y is at least 3: the nearest such point to (2, 2.5) is (2, 3)."""
    m = pyo.ConcreteModel()
    m.part = pyo.Block(["x", "y"], rule=lambda b, _: b.add_component("v", pyo.Var(bounds=(0, 4))))
    x, y = m.part["x"].v, m.part["y"].v
    m.either = Disjunction(expr=[[x <= 1], [y >= 3]])
    m.cost = pyo.Objective(expr=(x - 2) ** 2 + (y - 2.5) ** 2)
    assert evplan.solve(m).objective == pytest.approx(0.25, rel=1e-5)
    assert (x.value, y.value) == pytest.approx((2, 3), abs=1e-2)
    assert [each.indicator_var.value for each in m.either.disjuncts] == [False, True]


def test_check_names_what_is_broken_and_what_has_no_value():
    m = of_xy(lambda x, y, b: pyo.log(x), lambda x, y, b: x**2 + y**2 <= 4)
    broken = evplan.check(m, {"y": {"": 3}}).violations
    assert [(each.constraint, each.excess) for each in broken] == [("rows", 5), ("cost", 1)]


@pytest.mark.parametrize("sense", [1, -1])
def test_duals_are_the_slopes_of_the_optimum(sense):
    """The least of x^2 + 2 y^2 with x + y = c is 2 c^2 / 3, whose slope at 3 is 4."""
    m = of_xy(lambda x, y, b: sense * (x**2 + 2 * y**2), lambda x, y, b: x + y == 3, sense=sense)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert not evplan.solve(m).notes
    assert m.dual[m.rows[1]] == pytest.approx(4 * sense, rel=1e-2)


def test_a_row_that_nearly_binds_has_no_price():
    m = of_xy(lambda x, y, b: (x - 1000) ** 2, lambda x, y, b: x <= 1000.5, x=(0, 5000))
    m.x.value = 999.99
    assert list(duals_of(read_program(m))) == [0]


def test_the_solver_can_be_named_but_not_one_that_cannot_take_the_model():
    assert evplan.solve(queues(), solver="scip").objective == pytest.approx(queues_optimum())
    with pytest.raises(evplan.InputError, match="this one needs scip"):
        evplan.solve(of_xy(lambda x, y, b: -x * y), solver="highs")


def test_a_python_function_of_a_continuous_value_is_searched_with_no_bound():
    m = of_xy(lambda x, y, b: x)
    m.f = pyo.ExternalFunction(lambda x: max(x - 1, 1 - x) + 2)
    m.cost.expr = m.f(m.x)
    found = evplan.solve(m, evaluations=3000)
    assert (found.status, found.bound, found.objective) == (
        "feasible",
        None,
        pytest.approx(2, abs=0.01),
    )
    assert "the Python function f" in found.notes[0] and found.solver is None


def test_a_pole_that_the_objective_runs_into_leaves_no_bound():
    m = of_xy(lambda x, y, b: y + pyo.log(x * y + x))
    found = evplan.solve(m, "exact", params={"search": False}, time_limit=5)
    assert found.bound is None and "log of 0" in " ".join(found.notes)


def test_an_abstract_model_takes_its_data_and_follows_a_param_that_is_set(cli):
    Path("a.py").write_text(ABSTRACT)
    Path("a.dat").write_text("set sites := n s;\nparam wanted := n 3 s 6;\n")
    assert cli("solve", "a.py", "--data", "a.dat", "--json").json["objective"] == 9
    assert (
        cli("solve", "a.py", "--data", "a.dat", "--set", "price=4", "--json").json["objective"]
        == 28
    )
    assert "Did you mean 'price'" in cli("solve", "a.py", "--data", "a.dat", "--set", "prise=4").err
    assert "must be a number" in cli("solve", "a.py", "--data", "a.dat", "--set", "price=x").err
    assert "--data FILE.dat" in cli("solve", "a.py").err


def test_a_file_is_described_and_reported(cli):
    Path("q.py").write_text(inspect.getsource(models) + "\nmodel = queues()\n")
    described = cli("describe", "q.py").out
    assert "a function of a few whole values" in described and "highs" in described
    assert (
        cli("solve", "q.py", "--out", "plan").code
        == cli("check", "q.py", "plan/result.json").code
        == 0
    )
    page = Path("plan/report.html").read_text(encoding="utf-8")
    assert "<svg" in page and "table or key" not in page and "every key" not in page


def test_evplan_is_one_of_pyomos_solvers():
    results = pyo.SolverFactory("evplan").solve(m := queues(), options={"method": "exact"})
    pyo.assert_optimal_termination(results)
    assert [results.problem.lower_bound, pyo.value(m.cost)] == pytest.approx([queues_optimum()] * 2)
    results = pyo.SolverFactory("evplan").solve(
        m := queues(), load_solutions=False, keepfiles=False
    )
    assert m.open[0].value is None
    m.solutions.load_from(results)
    assert pyo.value(m.cost) == pytest.approx(queues_optimum())
    with pytest.raises(evplan.InputError, match="Did you mean 'time_limit'"):
        pyo.SolverFactory("evplan").solve(m, time_limt=3)


def without_objective():
    (m := queues()).cost.deactivate()
    return m


def without_a_value():
    m = queues()
    m.price = pyo.Param(mutable=True)
    m.cost.expr += pyo.exp(m.price * m.open[0])
    return m


def dividing_by_nothing():
    m = of_xy(lambda x, y, b: x)
    m.size = pyo.Param(mutable=True, initialize=0)
    m.cost.expr = m.x**2 / m.size
    return m


def fixed_outside():
    (m := queues()).open[0].fix(3, skip_validation=True)
    return m


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (dividing_by_nothing, "cost has a coefficient that is NaN or infinite"),
        (fixed_outside, "is fixed at 3, outside its bounds"),
        (without_objective, "needs one active objective"),
        (without_a_value, "price is used as a constant, but has no value"),
        (lambda: of_xy(lambda x, y, b: y**2 - x, x=(0, None)), "unbounded"),
        (lambda: of_xy(lambda x, y, b: y - x**2, x=(0, None)), "unbounded"),
    ],
)
def test_a_bad_model_is_refused(make, words):
    with pytest.raises(evplan.InputError, match=words):
        evplan.solve(make(), time_limit=10)


def test_an_impossible_model_names_its_row():
    found = evplan.solve(of_xy(lambda x, y, b: x, lambda x, y, b: (x - 9) ** 2 <= 4))
    assert found.status == "infeasible" and found.repairs[0].constraint == "rows"


def nested(levels):
    def objective(x, y, b):
        for _ in range(levels // 2):
            x = pyo.sqrt(x + 2)
        return x

    return of_xy(objective)


def test_depth_and_length_meet_no_limit_of_pythons():
    """Roots of 2 more, again and again, tend to 2."""
    instance = pickle.loads(pickle.dumps(evplan.load(nested(2000))))
    assert evplan.check(instance, {"x": {"": 1}}).objective == pytest.approx(2)
    with pytest.raises(evplan.InputError, match="cost is nested more than 10,000 levels"):
        evplan.load(nested(10_010))


def test_a_long_quadratic_sum_is_copied_and_pickled_whole():
    m, pairs = pyo.ConcreteModel(), [(i, j) for i in range(15) for j in range(15)]
    m.x, m.price = pyo.Var(range(15), within=pyo.Binary), pyo.Param(initialize=2, mutable=True)
    m.x[3].fix(1)
    total = sum((i - 2 * j) * m.x[i] * m.x[j] for i, j in pairs) + m.price * m.x[0] * m.x[1] + 7
    m.cost, m.cap = pyo.Objective(expr=total), pyo.Constraint(expr=total >= -100)
    instance = pickle.loads(pickle.dumps(evplan.load(m)))
    for taken, price in (({0, 1, 3}, 2), ({0, 1, 3, 5}, 9), ({3, 9, 12, 14}, 2)):
        cost = sum(i - 2 * j for i in taken for j in taken) + price * ({0, 1} <= taken) + 7
        plan = {"x": dict.fromkeys(map(str, taken), 1)}
        checked = evplan.check(evplan.load(instance, price=price), plan)
        excesses = [each.excess for each in checked.violations]
        assert (checked.objective, excesses) == (
            (None, [-100 - cost]) if cost < -100 else (cost, [])
        )
    assert [var.value for var in m.x.values()].count(None) == 14


def test_a_worker_reads_a_long_quadratic_row_in_the_same_order():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(range(12), bounds=(0, 1)), pyo.Var(bounds=(0, 1))
    products = [2 * m.x[i] * m.x[j] for i in m.x for j in m.x]
    m.cap = pyo.Constraint(expr=pyo.exp(m.y) + sum(products) <= 9)
    m.cost = pyo.Objective(expr=pyo.exp(m.x[3]) - sum(reversed(products)))
    here = evplan.load(m)
    there = pickle.loads(pickle.dumps(here))
    one, other = (read_program(evplan.build(each)) for each in (here, there))
    assert one.graph.nodes == other.graph.nodes
    assert list(map(str, one.variables.values())) == list(map(str, other.variables.values()))


@pytest.mark.slow
def test_a_deep_model_and_a_long_sum_are_solved():
    assert evplan.solve(nested(2000), time_limit=20).objective == pytest.approx(2)

    def long(x, y, b):
        total = 0
        for k in range(100_000):
            total += (x - k % 3) ** 2
        return total

    assert evplan.solve(of_xy(long)).objective == pytest.approx(66_667, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("where", ["workers", "dask"])
def test_methods_are_compared_in_other_processes(where):
    options = {"methods": ["ga"], "seeds": 2, "evaluations": 300}
    here = evplan.compare(queues(), jobs=1, **options).runs["objective"]
    if where == "workers":
        there = evplan.compare(queues(), jobs=2, **options)
    else:
        local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
        with pytest.importorskip("distributed").LocalCluster(n_workers=1, **local) as cluster:
            there = evplan.compare(queues(), scheduler=cluster, **options)
    assert list(there.runs["objective"]) == list(here) and min(here) == pytest.approx(
        queues_optimum()
    )


def test_a_scalar_out_of_its_bounds_is_not_said_to_be_at_none():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(within=pyo.Integers, bounds=(0, 4))
    m.cost = pyo.Objective(expr=m.x)
    (broken,) = evplan.check(m, {"x": {"": 9}}).violations
    assert (broken.constraint, broken.where, broken.excess) == ("x", "the plan", 5)
