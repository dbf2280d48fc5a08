"""Fronts against enumeration, and what they say when they are cut short."""

import itertools
import json
import signal

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pytest import approx

import evplan
from evplan.solvers import repeated
from evplan.solvers.epsilon import FrontRun
from evplan.solvers.region import Fact, hypervolume
from tests.edits.test_joined import DEPOT, days, depot, oracle_of
from tests.oracles.risk import unbeaten
from tests.shared import SHARED, needs_shared

DAY = "synthetic-8-periods"
QUANTITIES = {
    "joint-siting": "build_cost",
    "swap-siting": "max:coverage",
    "bilevel-allocation": "yearly_cost",
    "day-ahead": "load_kw[p1]",
    "charge-scheme": "energy_kwh",
}


def costs_of(front):
    signs = [1 if sense == "min" else -1 for sense in front.objectives.values()]
    return np.array(sorted(map(tuple, front.table[list(front.objectives)].to_numpy() * signs)))


@pytest.mark.parametrize("name", QUANTITIES)
@pytest.mark.parametrize("method", ["exact", "nsga2"])
@pytest.mark.parametrize("seed", range(8))
@pytest.mark.slow(keep=r"\[[01]-")
def test_our_problems_agree_with_enumeration(name, method, seed):
    oracle, written = oracle_of(name), QUANTITIES[name]
    case, sign = oracle.random_case(seed), 1 if name in ("joint-siting", "day-ahead") else -1
    stem, _, index = written.removeprefix("max:").removesuffix("]").partition("[")
    verdicts = map(oracle.judge(case), oracle.plans(case))
    every = [
        (sign * objective, (-1 if "max:" in written else 1) * quantities[stem, index or None])
        for objective, broken, quantities in verdicts
        if not broken
    ]
    front = evplan.front(case, ["objective", written], method, evaluations=1500)
    for result, objective in zip(front.results, front.table["objective"], strict=True):
        assert evplan.check(case, result).objective == approx(objective)
    if method == "nsga2":
        assert not front.complete and not front.table["proven"].any()
        assert all(
            each == approx(min(every, key=lambda x: np.abs(x - each).sum()))
            for each in costs_of(front)
        )
    elif every:
        assert front.complete and front.table["proven"].all()
        assert costs_of(front) == approx(np.array(unbeaten(every)), rel=2e-6, abs=1e-9)
    else:
        assert (front.status, len(front.table)) == ("infeasible", 0)


def knapsack(worth, sizes, room):
    m, items = pyo.ConcreteModel(), range(len(sizes[0]))
    m.take = pyo.Var(items, within=pyo.Binary)
    m.fits = pyo.Constraint(
        range(len(room)), rule=lambda m, i: sum(sizes[i][j] * m.take[j] for j in items) <= room[i]
    )
    m.worth = pyo.Objective(
        range(len(worth)),
        rule=lambda m, k: sum(worth[k][j] * m.take[j] for j in items),
        sense=pyo.maximize,
    )
    return m


def random_knapsack(seed, count, items=10, kind="whole"):
    rng = np.random.default_rng(seed)
    sizes, worth = rng.integers(1, 20, (1, items)), rng.integers(1, 30, (count, items))
    worth[1] = 30 - worth[0] if kind == "opposed" else worth[1]
    worth = {
        "opposed": worth,
        "whole": worth,
        "real": worth * rng.random(worth.shape),
        "large": worth + 10**6,
    }[kind]
    plans = np.array(list(itertools.product([0, 1], repeat=items)))
    fits = plans[plans @ sizes[0] <= sizes.sum() // 2]
    right = np.array(unbeaten((-fits @ worth.T).tolist(), 1e-12))
    return knapsack(worth.tolist(), sizes.tolist(), [int(sizes.sum() // 2)]), right


@pytest.mark.parametrize("kind", ["whole", "real", "large"])
@pytest.mark.parametrize("count", [2, 3])
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow(keep=r"\[0-")
def test_no_point_is_lost(seed, count, kind):
    m, right = random_knapsack(seed, count, kind=kind)
    front = evplan.front(m, method="exact")
    assert front.complete and front.table["proven"].all()
    assert costs_of(front) == approx(right, abs=1e-6, rel=0)
    assert front.hypervolume == front.hypervolume_bound > 0
    assert all(each.active for each in m.worth.values()) and m.take[0].value is None


def cut_after(monkeypatch, solves, then):
    """Each solve past so many is replaced."""
    real, done = repeated.solve_again, []

    def solve_again(*arguments):
        done.append(None)
        return real(*arguments) if len(done) <= solves else then(arguments[0])

    monkeypatch.setattr(repeated, "solve_again", solve_again)


@pytest.mark.parametrize("count", [2, 3])
@pytest.mark.parametrize("solves", [7, 11])
def test_ctrl_c_keeps_the_points_and_the_bound_holds(count, solves, monkeypatch):
    m, right = random_knapsack(3, count, kind="opposed")
    cut_after(monkeypatch, solves, lambda _: signal.raise_signal(signal.SIGINT))
    front = evplan.front(m, method="exact")
    assert not front.complete and front.stopped_by == "interrupt" and len(front.table) >= 3
    proven = -front.table[front.table["proven"]][list(front.objectives)].to_numpy()
    assert len(proven) and set(map(tuple, proven)) <= set(map(tuple, right))
    whole = hypervolume(right, -np.array(list(front.reference.values())))
    assert front.hypervolume <= whole + 1e-6 <= front.hypervolume_bound + 2e-6
    assert "still missing" in front.findings[0]


def test_a_time_out_is_not_taken_for_infeasibility(monkeypatch):
    cut_after(monkeypatch, 4, lambda _: "time-limit")
    front = evplan.front(random_knapsack(3, 2, kind="opposed")[0], method="exact", time_limit=1)
    assert not front.complete and front.hypervolume < front.hypervolume_bound


def test_a_false_bound_is_withdrawn(monkeypatch):
    m, _ = random_knapsack(3, 2, items=12)
    real = FrontRun.learn

    def learn(self, weights, limits, floor):
        real(self, weights, limits, floor)
        if self.is_trusted and self.history:
            self.region.learn(Fact(np.array([0, 1.0]), np.full(2, np.inf), 1.0))
            self.offer(self.region.items[0].plan)

    monkeypatch.setattr(FrontRun, "learn", learn)
    front = evplan.front(m, method="exact")
    assert not front.complete and not front.table["proven"].any() and "contradicted" in str(front)


def test_a_few_points_are_proven_and_spread():
    line = knapsack([[2**j for j in range(8)], [-(2**j) for j in range(8)]], [[1] * 8], [8])
    front = evplan.front(line, method="exact", points=5)
    assert not front.complete and front.table["proven"].all()
    assert list(front.table["worth[0]"]) == approx([0, 64, 128, 192, 255], abs=3)


def test_a_continuous_front_is_sampled_and_each_plan_gives_its_point():
    m = pyo.ConcreteModel()
    m.on = pyo.Var(within=pyo.Binary)
    m.diesel, m.grid = pyo.Var(bounds=(0, 10)), pyo.Var(bounds=(0, 10))
    m.started = pyo.Constraint(expr=m.diesel <= 10 * m.on)
    m.demand = pyo.Constraint(expr=m.diesel + m.grid >= 10)
    m.cost = pyo.Objective(expr=8 * m.on + m.diesel + 3 * m.grid)
    m.co2 = pyo.Expression(expr=2 * m.diesel)
    front = evplan.front(m, "co2,cost")
    co2, cost = front.table["co2"], front.table["cost"]
    assert len(co2) == 50 and not front.complete and "continuous" in str(front)
    assert list(cost) == approx(list(np.where(co2 > 0, 38 - co2, 30))) and co2[1] > 8
    assert np.diff(co2[1:]).max() < 0.6 and front.hypervolume > 0.97 * front.hypervolume_bound
    assert evplan.check(m, front.results[20]).objective == approx(cost[20])


@pytest.mark.parametrize("curved", ["convex", "concave"])
def test_a_nonlinear_model(curved):
    m, power = pyo.ConcreteModel(), 2 if curved == "convex" else 0.5
    m.x = pyo.Var(bounds=(0, 1))
    m.first, m.second = pyo.Objective(expr=m.x), pyo.Objective(expr=(1 - m.x) ** power)
    table = evplan.front(m, points=6).table
    assert len(table) == 6 and list(table["second"]) == approx(
        list((1 - table["first"]) ** power), abs=2e-3
    )
    assert (table["first"].min(), table["first"].max()) == approx((0, 1), abs=2e-3)


def test_a_python_function_is_left_to_the_search():
    m = pyo.ConcreteModel()
    m.x, m.f = pyo.Var(bounds=(0, 1)), pyo.ExternalFunction(lambda x: (1 - x) ** 2)
    m.first, m.second = pyo.Objective(expr=m.x), pyo.Objective(expr=m.f(m.x))
    front = evplan.front(m, evaluations=600, points=10)
    assert len(front.table) == 10 and front.hypervolume_bound is None and "nsga2" in str(front)
    with pytest.raises(evplan.InputError, match="Use the method auto"):
        evplan.front(m, method="exact")


def peak(price=0.0):
    def rules(m, data):
        m.peak_kw = pyo.Var(within=pyo.NonNegativeReals)
        m.below_peak = pyo.Constraint(m.periods, rule=lambda m, t: m.load_kw[t] <= m.peak_kw)
        m.extra_cost = price * m.peak_kw

    return rules


@pytest.mark.parametrize("method", ["auto", "nsga2"])
def test_a_rules_variable_that_is_priced_too(method):
    front = evplan.front(DAY, "peak_kw,objective", method, model=peak(0.1), evaluations=4000)
    assert costs_of(front) == approx(np.array([(60, 150.25), (80, 139.25), (100, 137.25)]))


def test_objectives_that_want_different_values_of_a_rules_variable():
    def storage(m, data):
        m.shaved = pyo.Var(within=pyo.Integers, bounds=(0, 2))
        m.limit = pyo.Constraint(m.periods, rule=lambda m, t: m.load_kw[t] <= 60 + 20 * m.shaved)
        m.extra_cost = -0.5 * m.shaved  # a subsidy, so that cost alone would take the most

    front = evplan.front(DAY, "shaved,objective", model=storage)
    assert front.complete and costs_of(front) == approx(
        np.array([(0, 144.25), (1, 130.75), (2, 126.25)])
    )
    assert evplan.check(DAY, front.results[0], model=storage).objective == approx(144.25)


def test_any_expression_of_a_formulation():
    city = evplan.generate("joint-siting", size=4)
    front = evplan.front(city, "station_cost,driving_time", "exact")
    terms = [evplan.check(city, each).terms for each in front.results]
    assert front.complete and len(terms) > 1
    assert list(front.table["driving_time"]) == approx([each["driving_time"] for each in terms])


def test_a_front_under_scenarios():
    given = {"model": depot, "scenarios": days(50, 150), "first_stage": "chargers"}
    front = evplan.front(DEPOT, "chargers,objective", "exact", **given)
    assert front.complete and list(front.table["chargers"]) == list(range(len(front.table)))
    assert front.table["objective"].min() == approx(evplan.solve(DEPOT, **given).objective)
    assert evplan.front(DEPOT, "chargers,objective", "nsga2", evaluations=400, **given).results


@pytest.mark.parametrize(
    ("objectives", "message"),
    [
        (None, "name two or three, as in --objectives objective,"),
        ("objective", "two or three, not 1"),
        ("objective,build_cots", "'build_cots' is not known. Did you mean 'build_cost'"),
        ("objective,station_load", r"is not one number. Name one, such as station_load\["),
        ("objective,station_load[nowhere]", "has no such index"),
        ("objective,objective", "named twice"),
        ("max:objective,build_cost", "is to be minimised"),
    ],
)
def test_bad_objectives_are_named(objectives, message):
    with pytest.raises(evplan.InputError, match=message):
        evplan.front("synthetic-15-zones", objectives)


def test_an_unbounded_objective_and_an_unknown_method_are_named():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, None))
    m.low, m.high = pyo.Objective(expr=m.x), pyo.Objective(expr=m.x, sense=pyo.maximize)
    with pytest.raises(evplan.InputError, match="high has no best value"):
        evplan.front(m)
    with pytest.raises(
        evplan.InputError, match=r"'ga' is not known. Choose from: auto, exact, nsga2"
    ):
        evplan.front(m, method="ga")
    with pytest.raises(evplan.InputError, match="use evplan front"):
        evplan.solve(m)


def test_a_search_is_repeatable_and_takes_its_parameters():
    m = random_knapsack(0, 2, items=14)[0]
    first, second = (evplan.front(m, method="nsga2", evaluations=300, seed=4) for _ in "ab")
    assert first.table.equals(second.table) and first.evaluations == 300
    assert evplan.front(m, method="nsga2[population=20,generations=3]").evaluations == 80


def test_the_command_writes_each_plan(cli, tmp_path):
    period = evplan.load(DAY).periods["period"][1]
    ran = cli("front", DAY, "--objectives", f"load_kw[{period}],objective", "--out", "o", "--json")
    count = len(ran.json["rows"])
    assert ran.code == 0 and ran.json["complete"] and len(ran.json["plans"]) == count > 1
    assert cli("check", DAY, "o/point-1.json", "--json").json["objective"] == approx(
        ran.json["rows"][0]["objective"]
    )
    assert (tmp_path / "o" / "report.html").read_text("utf-8").count("<details") == count
    assert cli("solve", DAY, "--out", "o").code == 0 and not list((tmp_path / "o").glob("point-*"))
    assert (
        cli(
            "front",
            "synthetic-15-zones",
            "--objectives",
            "objective,build_cost",
            "--set",
            "budget=5",
        ).code
        == 3
    )


def test_a_comparison_ranks_by_hypervolume(tmp_path):
    m = random_knapsack(1, 2, items=14)[0]
    methods = ["nsga2[population=4,generations=1]", "nsga2"]
    found = evplan.compare(m, methods, seeds=2, evaluations=3000, jobs=1, out=tmp_path)
    volume = found.table.set_index("method")["hypervolume"]
    assert volume[methods[0]] < volume["nsga2"] <= volume["exact"] == found.runs["bound"].max()
    assert (
        json.loads((tmp_path / "study.json").read_text())["parameters"]["measure"] == "hypervolume"
    )
    assert evplan.redraw(tmp_path).findings == found.findings


@needs_shared
@pytest.mark.slow
def test_the_published_front_of_2kp50():
    a, b, c, right = (
        pd.read_csv(SHARED / "data/knapsack_fronts/2kp50" / f"{name}.csv", index_col=0).to_numpy()
        for name in ("a", "b", "c", "pareto_sols")
    )
    front = evplan.front(knapsack(c.tolist(), a.tolist(), b.ravel().tolist()))
    assert front.complete and costs_of(front).tolist() == sorted((-right).tolist())


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.slow(keep=r"\[[0-3]\]")
def test_decimal_coefficients_lose_no_point(seed):
    """A limit such as 0.1 + 0.2 is not quite the 0.3 of the point that it should admit."""
    rng = np.random.default_rng(seed)
    cost, gain = rng.integers(1, 10, 5), rng.integers(1, 10, 5) / 10
    if not seed:
        cost, gain = np.array([7, 8, 1, 8, 5]), np.array([0.5, 0.6, 0.3, 0.9, 0.1])
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(5), within=pyo.Binary)
    m.cost = pyo.Objective(expr=sum(int(cost[i]) * m.x[i] for i in m.x))
    m.gain = pyo.Expression(expr=sum(float(gain[i]) * m.x[i] for i in m.x))
    found = evplan.front(m, ["cost", "max:gain"], "exact")
    every = np.array(list(itertools.product([0, 1], repeat=5))) @ np.column_stack([cost, -gain])
    assert found.complete
    assert costs_of(found) == approx(np.array(sorted(map(tuple, unbeaten(every.round(9))))))


@pytest.mark.parametrize("rates", [[1, 0], [0, 1]])
def test_a_variable_that_counts_in_one_scenario_alone(rates):
    m = pyo.ConcreteModel()
    m.rate, m.x = pyo.Param(initialize=1, mutable=True), pyo.Var(within=pyo.Binary)
    m.dirty, m.clean = pyo.Var(bounds=(0, 4)), pyo.Var(bounds=(0, 4))
    m.enough = pyo.Constraint(expr=m.dirty + m.clean + 4 * m.x >= 4)
    m.cost = pyo.Objective(expr=m.dirty + 1.5 * m.clean + 10 * m.x)
    m.co2 = pyo.Expression(expr=m.rate * m.dirty)
    table = pd.DataFrame({"scenario": ["a", "b"], "rate": rates})
    found = evplan.front(m, ["cost", "co2"], "exact", points=3, scenarios=table, first_stage="x")
    assert costs_of(found)[[0, -1]] == approx(np.array([[4, 2], [5, 0]]), abs=1e-4)


def test_auto_goes_on_where_no_search_is_possible(monkeypatch):
    monkeypatch.setattr("evplan.solvers.front_methods._SOLVER_ALONE", 0)
    m = pyo.ConcreteModel()
    m.x, m.peak = pyo.Var(range(3), within=pyo.Binary), pyo.Var(within=pyo.NonNegativeIntegers)
    m.covered = pyo.Constraint(expr=sum(m.x.values()) <= m.peak)
    m.gain = pyo.Objective(expr=sum(m.x.values()), sense=pyo.maximize)
    found = evplan.front(m, ["gain", "peak"])
    assert (found.complete, len(found.table)) == (True, 4)


def test_every_objective_may_be_turned_round():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(within=pyo.Integers, bounds=(0, 2))
    m.a, m.b = pyo.Objective(expr=m.x, sense=pyo.maximize), pyo.Objective(expr=2 * m.x)
    front = evplan.front(m, ["min:a", "max:b"], "exact")
    assert front.complete and sorted(front.table["a"]) == [0, 1, 2]
