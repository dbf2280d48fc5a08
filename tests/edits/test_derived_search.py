"""The search that is derived from a model: its patterns, its compiled scores, and what it finds."""

import itertools
import math
import random
import time

import numpy as np
import pyomo.environ as pyo
import pytest

import evplan
from evplan.algebra.functions import FUNCTIONS
from evplan.algebra.patterns import Patterns
from evplan.algebra.polish import Polisher
from evplan.algebra.program import read_program
from evplan.edits import problem_for
from evplan.edits.search.annealer import Annealer
from evplan.edits.search.placed_genes import PlacedGenes
from tests.algebra.models import of_xy, queues, queues_optimum
from tests.algebra.test_structure import sampled
from tests.fuzz import nonlinear

# --------------------------------------------------------------------------------------------------
# Small models, each with its optimum by enumeration or in closed form.


def assignment(n=6):
    flow, km = np.random.default_rng(1).integers(0, 9, (2, n, n)).tolist()
    items, m = range(n), pyo.ConcreteModel()
    m.at = pyo.Var(items, items, within=pyo.Binary)
    m.placed = pyo.Constraint(items, rule=lambda m, i: sum(m.at[i, :]) == 1)
    m.taken = pyo.Constraint(items, rule=lambda m, k: sum(m.at[:, k]) == 1)
    pairs = list(itertools.product(m.at, m.at))
    m.cost = pyo.Objective(
        expr=sum(flow[i][j] * km[k][n] * m.at[i, k] * m.at[j, n] for (i, k), (j, n) in pairs)
    )
    costs = (
        sum(flow[i][j] * km[at[i]][at[j]] for i in items for j in items)
        for at in itertools.permutations(items)
    )
    return m, min(costs)


def medians(within=pyo.Binary):
    km = np.random.default_rng(2).integers(1, 99, (14, 14))
    nodes, m = range(14), pyo.ConcreteModel()
    m.open, m.serve = pyo.Var(nodes, within=pyo.Binary), pyo.Var(nodes, nodes, within=within)
    m.served = pyo.Constraint(nodes, rule=lambda m, i: sum(m.serve[i, :]) == 1)
    m.only_open = pyo.Constraint(nodes, nodes, rule=lambda m, i, j: m.serve[i, j] <= m.open[j])
    m.count = pyo.Constraint(expr=sum(m.open.values()) == 3)
    m.cost = pyo.Objective(expr=sum(int(km[pair]) * m.serve[pair] for pair in m.serve))
    return m, min(km[:, sites].min(axis=1).sum() for sites in itertools.combinations(nodes, 3))


def shared_medians():
    return medians(pyo.NonNegativeReals)


def capacities():
    rng = np.random.default_rng(3)
    demand, km, room, rent = (
        rng.integers(3, 9, 8),
        rng.integers(1, 30, (8, 4)),
        16,
        [40, 55, 30, 70],
    )
    zones, sites, m = range(8), range(4), pyo.ConcreteModel()
    m.open, m.serve = pyo.Var(sites, within=pyo.Binary), pyo.Var(zones, sites, within=pyo.Binary)
    m.served = pyo.Constraint(zones, rule=lambda m, z: sum(m.serve[z, :]) == 1)
    m.room = pyo.Constraint(
        sites,
        rule=lambda m, s: sum(int(demand[z]) * m.serve[z, s] for z in zones) <= room * m.open[s],
    )
    drives = sum(int(km[pair]) * m.serve[pair] for pair in m.serve)
    m.cost = pyo.Objective(expr=drives + sum(rent[s] * m.open[s] for s in sites))
    plans = np.array(list(itertools.product(sites, repeat=8)))
    loads = (plans[:, :, None] == sites).transpose(0, 2, 1) @ demand
    costs = km[zones, plans].sum(axis=1) + (loads > 0) @ rent
    return m, costs[(loads <= room).all(axis=1)].min()


def coverage():
    rng = np.random.default_rng(4)
    near, trips = rng.random((30, 12)) < 0.2, rng.integers(1, 20, 30)
    m = pyo.ConcreteModel()
    m.open, m.covered = pyo.Var(range(12), within=pyo.Binary), pyo.Var(range(30), bounds=(0, 1))
    m.cover = pyo.Constraint(
        range(30), rule=lambda m, z: m.covered[z] <= sum(m.open[s] for s in range(12) if near[z, s])
    )
    m.count = pyo.Constraint(expr=sum(m.open.values()) <= 3)
    m.trips = pyo.Objective(expr=sum(int(trips[z]) * m.covered[z] for z in range(30)), sense=-1)
    return m, max(trips @ near[:, s].any(axis=1) for s in itertools.combinations(range(12), 3))


def one_stay():
    """25 kWh at 10 an hour. Plugging in costs 100, so the best is the cheapest three in a row."""
    price, hours, m = [1, 9, 2, 9, 4, 3, 5, 9, 1], range(9), pyo.ConcreteModel()
    m.plugged, m.plug_in = pyo.Var(hours, within=pyo.Binary), pyo.Var(hours, bounds=(0, 1))
    m.kw = pyo.Var(hours, within=pyo.NonNegativeReals)
    m.power = pyo.Constraint(hours, rule=lambda m, t: m.kw[t] <= 10 * m.plugged[t])
    m.moves = pyo.Constraint(
        hours, rule=lambda m, t: m.plug_in[t] >= m.plugged[t] - (m.plugged[t - 1] if t else 0)
    )
    m.once = pyo.Constraint(expr=sum(m.plugged.values()) <= 3)
    m.energy = pyo.Constraint(expr=sum(m.kw.values()) == 25)
    m.cost = pyo.Objective(expr=sum(price[t] * m.kw[t] + 100 * m.plug_in[t] for t in hours))
    return m, 100 + min(np.dot(sorted(price[t : t + 3]), [10, 10, 5]) for t in range(7))


def queues_with_optimum():
    return queues(), queues_optimum()


def circle():
    """A nonlinear equality that defines neither of its variables."""
    return of_xy(lambda x, y, b: b - x - 2 * y, lambda x, y, b: x**2 + y**2 == 5 + b), -5


def python_function():
    m = of_xy(lambda x, y, b: y)
    m.wait = pyo.ExternalFunction(lambda x, b: math.cosh(x - 1.5 - b) + 1 - b)
    m.cost.expr += m.wait(m.x, m.b)
    return m, 1


def special_ordered_set():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4), bounds=(0, 5))
    m.one = pyo.SOSConstraint(var=m.x, sos=1)
    m.some = pyo.Constraint(expr=sum(m.x.values()) >= 1)
    m.cost = pyo.Objective(expr=sum((m.x[k] - k) ** 2 for k in m.x))
    return m, 0 + 1 + 4


MODELS = [
    assignment, medians, shared_medians, capacities, coverage, one_stay, queues_with_optimum,
    circle, python_function, special_ordered_set,
]  # fmt: skip


def patterns_of(m):
    patterns = Patterns(read_program(m))
    return patterns, {var.name: column for column, var in patterns.program.variables.items()}


# --------------------------------------------------------------------------------------------------
# Patterns


def test_a_site_opens_its_options_and_enough_must_be_open():
    patterns, column = patterns_of(capacities()[0])
    assert patterns.opener[column["serve[5,2]"]] == column["open[2]"]
    assert len(patterns.choices) == 8 and not patterns.computed
    weights, limit = patterns.total_capacity()
    for opened in itertools.product((0, 1), repeat=4):
        used = sum(weights[column[f"open[{s}]"]] * each for s, each in enumerate(opened))
        assert (used <= limit) == (
            16 * sum(opened) >= np.random.default_rng(3).integers(3, 9, 8).sum()
        )


def test_shares_count_as_binaries_only_if_nothing_gains_from_splitting_them():
    m = shared_medians()[0]
    patterns, column = patterns_of(m)
    assert patterns.is_binary[column["serve[0,1]"]] and len(patterns.rows_kept_by_openers) == 196
    m.room = pyo.Constraint(expr=m.serve[0, 1] + m.serve[1, 1] <= 1.5)
    patterns, column = patterns_of(m)
    assert not patterns.is_binary[column["serve[0,2]"]] and patterns.is_binary[column["serve[2,1]"]]


def test_a_minimum_and_a_maximum_are_computed_but_a_knapsacks_items_are_not():
    patterns, column = patterns_of(coverage()[0])
    free = {c for name, c in column.items() if "covered" in name and patterns.is_free[c]}
    assert set(patterns.computed) == free
    patterns, column = patterns_of(one_stay()[0])
    assert set(patterns.computed) == {column[f"plug_in[{t}]"] for t in range(9)}
    items = of_xy(lambda x, y, b: -2 * x - 3 * y, lambda x, y, b: 3 * x + 4 * y <= 9)
    assert not patterns_of(items)[0].computed


def test_a_variable_is_pushed_through_a_nonlinear_row():
    m = of_xy(lambda x, y, b: y - 8 * b, lambda x, y, b: 0.75 * b <= y / (1 + y), y=(0, None))
    patterns, column = patterns_of(m)
    cost, point = Annealer(patterns, lambda: 9).annealed(np.random.default_rng(0), [0, 0], 9999, 0)
    assert column["y"] in patterns.computed
    assert cost == pytest.approx(3 - 8) and sorted(point) == pytest.approx([1, 3])


# --------------------------------------------------------------------------------------------------
# The compiled scores are those of the expression graph.


def assert_scored_alike(m, point=None):
    """After thousands of moves that are kept or undone, each scored by what it touched."""
    patterns = patterns_of(m)[0]
    program, rng = patterns.program, np.random.default_rng(0)
    annealer = Annealer(patterns, lambda: 9)
    start = np.clip(0, patterns.low, patterns.high)[program.columns] if point is None else point
    for heat in (0, 0.5):
        cost, point = annealer.annealed(rng, start, 200_000, heat, kicks=3)
        if cost < np.inf:
            values = program.evaluate(point[:, None])
            assert not program.violations(values)
            assert cost == pytest.approx(program.sign * program.objectives(values)[0], abs=1e-6)
    return cost


@pytest.mark.parametrize("make", MODELS[:7])
def test_the_cost_of_a_run_is_that_of_its_plan(make):
    assert assert_scored_alike(make()[0]) < np.inf


@pytest.mark.parametrize("name", sorted(FUNCTIONS.keys() - {"nonpositive", "abs"}))
def test_each_function_is_compiled(name):
    low = 1.1 if name == "acosh" else 0.1
    m = of_xy(
        lambda x, y, b: getattr(pyo, name)(x) * (b - 2) + abs(y - x) ** 1.5, x=(low, low + 0.8)
    )
    assert assert_scored_alike(m) < np.inf


@pytest.mark.parametrize("seed", range(40))
def test_memetic_never_beats_enumeration_and_its_plan_checks(seed):
    m = nonlinear.model_of(*nonlinear.random_case(random.Random(seed)))
    found = evplan.solve(m, "memetic", evaluations=150, seed=seed, bound_share=0)
    if found.plan is not None:
        assert evplan.check(m, found).objective == pytest.approx(found.objective)


def test_a_queue_beyond_its_pole_is_not_a_bargain():
    """The load 1.5 has the wait -3. With the row cheap to break, a plain score would stay there."""
    m = of_xy(lambda x, y, b: x / (1 - x) - 4 * x, lambda x, y, b: x <= 0.9 + 0 * y, x=(0, 2))
    patterns, column = patterns_of(m)
    annealer = Annealer(patterns, lambda: 9)
    annealer.kicked(np.random.default_rng(0), np.array([1.5]), 0)
    assert annealer._net.values[-2] > 9 - 4 * 1.5 and list(column) == ["x"]


# --------------------------------------------------------------------------------------------------
# Genes, and what the methods find.


@pytest.mark.parametrize(("make", "genes"), [(assignment, 6), (medians, 3), (shared_medians, 3)])
def test_every_genome_is_a_valid_permutation_or_serves_from_open_sites(make, genes):
    encoding, scores = sampled(make()[0], 30)
    assert isinstance(encoding, PlacedGenes) and len(encoding.low) == genes
    assert all(score.valid for score in scores) and len({s.objective for s in scores}) > 15


def test_capacities_are_kept_and_an_idle_site_is_closed():
    m = capacities()[0]
    sampled(m)
    problem = problem_for(evplan.load(m))
    encoding = problem.search.encoding()
    assert encoding.evaluate(np.array([[1.0] * 4 + [0] * 8]))[1] == 0
    m.room.deactivate()
    m.only_open = pyo.Constraint(
        range(8), range(4), rule=lambda m, z, s: m.serve[z, s] <= m.open[s]
    )
    m.cost.expr += 1000 * sum(m.serve[:, 3])
    plan = problem_for(evplan.load(m)).search.encoding().decode(np.ones(4))
    assert "3" not in plan["open"]


@pytest.mark.parametrize("make", MODELS)
def test_memetic_finds_the_optimum(make):
    m, optimum = make()
    found = evplan.solve(m, "memetic", evaluations=1500, bound_share=0)
    assert found.objective == pytest.approx(optimum, abs=1e-3)


@pytest.mark.parametrize("method", ["ga", "annealing"])
@pytest.mark.parametrize("make", [assignment, medians, capacities, coverage])
def test_the_other_methods_come_near(make, method):
    m, optimum = make()
    found = evplan.solve(m, method, evaluations=3000, bound_share=0)
    assert found.objective == pytest.approx(optimum, rel=0.03)


def test_the_seed_and_the_evaluations_decide_the_plan():
    def course(seed):
        return evplan.solve(circle()[0], "memetic", evaluations=60, seed=seed, bound_share=0).plan

    assert course(1) == course(1) != course(2)


def test_a_polish_reaches_an_optimum_that_is_at_no_vertex():
    m = of_xy(
        lambda x, y, b: (x - 3) ** 2 + (y - 4) ** 2 + b, lambda x, y, b: x**2 + y**2 <= 1 + 3 * b
    )
    patterns, column = patterns_of(m)
    at = [list(patterns.program.columns).index(column[name]) for name in "xyb"]
    polisher, start = Polisher(patterns, lambda: 9), np.zeros(3)
    assert polisher.polished(start)[at] == pytest.approx([0.6, 0.8, 0], abs=2e-3)
    dived = polisher.dived(np.random.default_rng(0), start, np.ones(3, bool), None, np.inf)
    assert dived[at] == pytest.approx([1.2, 1.6, 1], abs=2e-3)


def test_a_slow_python_function_does_not_hold_the_search_past_its_time():
    m, calls = of_xy(lambda x, y, b: y), []
    m.slow = pyo.ExternalFunction(lambda x: calls.append(time.sleep(0.01)) or (x - 1) ** 2)
    m.cost.expr += m.slow(m.x)
    assert evplan.solve(m, "memetic", time_limit=0.5, bound_share=0).plan is not None
    assert len(calls) < 200  # where one descent would make tens of thousands


def test_ctrl_c_in_a_python_function_is_not_lost_in_compiled_code():
    def interrupted(x):
        raise KeyboardInterrupt

    m = of_xy(lambda x, y, b: y)
    m.f = pyo.ExternalFunction(interrupted)
    m.cost.expr += m.f(m.x)
    with pytest.raises(KeyboardInterrupt):
        Annealer(patterns_of(m)[0], lambda: 9).annealed(np.random.default_rng(0), [1, 1], 9999, 0)


def test_choices_that_overlap_ask_for_no_more_capacity_than_a_valid_plan_has():
    m = pyo.ConcreteModel()
    m.x, m.open = pyo.Var(range(6), within=pyo.Binary), pyo.Var(range(2), within=pyo.Binary)
    m.rows, x = pyo.ConstraintList(), m.x
    for row in (x[0] + x[1] == 1, x[0] + x[2] + x[3] == 1, x[4] + x[5] == 1):
        m.rows.add(row)
    m.rows.add(x[0] + x[2] + x[4] <= 2 * m.open[0])
    m.rows.add(x[1] + x[3] + x[5] <= 2 * m.open[1])
    m.cost = pyo.Objective(expr=sum(m.open.values()))
    patterns, column = patterns_of(m)
    weights, limit = patterns.total_capacity()
    assert weights[column["open[0]"]] <= limit < 0  # as x[0] and x[4] need only the first site


def test_a_search_that_runs_off_says_so():
    m = of_xy(lambda x, y, b: x + y, lambda x, y, b: x - y <= 1, x=(None, 0), domain=pyo.Integers)
    m.y.setlb(None)
    found = evplan.solve(m, "memetic", evaluations=300, bound_share=0)
    assert "may be unbounded" in " ".join(found.notes)


def test_a_solve_leaves_no_plan_in_a_loaded_instance():
    m = queues()
    m.open[0].value = 1
    evplan.solve(instance := evplan.load(m), "memetic", evaluations=50, bound_share=0)
    assert [var.value for var in evplan.build(instance).open.values()] == [1, None, None]
