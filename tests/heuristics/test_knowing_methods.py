"""What a method that knows its problem can do, and `lns`, which uses nothing else."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest

import evplan
from evplan import InputError
from evplan.heuristics import Search
from tests.algebra.models import KM, RATE, RENT, SITES, SPEED, ZONES, queues, queues_optimum
from tests.edits.test_derived_search import capacities, medians
from tests.heuristics.stand_ins import population

CASE = "synthetic-15-zones"


def within(case, method, **options):
    """What the method returns, and the result."""
    said = []
    result = evplan.solve(
        case, lambda search: said.append(method(search)), bound_share=0, **options
    )
    return said[0] if said else None, result


def test_the_instance_can_be_read_and_changing_it_changes_nothing():
    def method(search):
        orders = search.instance.orders
        orders["soc"] = 1.0
        return len(orders), search.offer({"chargers": dict.fromkeys(orders["order"], "slow")})

    (count, score), result = within("wu-2017-table-3", method)
    assert result.objective == evplan.check("wu-2017-table-3", result).objective
    assert count == len(evplan.load("wu-2017-table-3").orders)
    assert (result.objective, result.evaluations) == (score.objective, 1) and score.valid


def test_an_offer_is_kept_only_if_it_is_valid_and_the_best():
    def method(search):
        serve = dict.fromkeys(["0,0", "1,1", "2,1", "3,2", "4,1"], 1)
        plan = {"open": {"0": 1, "1": 1, "2": 1}, "serve": serve}
        good = search.offer(plan)
        plan["open"].clear()
        return good, search.offer(plan)

    (good, bad), result = within(queues(), method)
    assert {each.constraint for each in bad.violations} == {"stable"}
    assert result.objective == good.objective and len(result.plan["open"]) == 3


@pytest.mark.parametrize("site", [1, "1"])
def test_a_solve_keeps_what_is_fixed_and_gives_the_run_no_bound(site):
    def cost(choice):
        busy = [sum(RATE[z] for z in ZONES if choice[z] == s) / SPEED[s] for s in SITES]
        if max(busy) > 0.95:
            return 1e9
        drives = sum(RATE[z] * KM[z][s] for z, s in enumerate(choice))
        queued = sum(RENT[s] + 8 * b / (1 - b) for s, b in enumerate(busy) if b)
        return drives + queued

    others = min(map(cost, itertools.product((0, 2), repeat=5)))
    (solved, impossible), result = within(
        queues(),
        lambda search: (search.solve({"open": {site: 0}}), search.solve({"open": {0: 0, 1: 0}})),
    )
    assert solved.is_finished and solved.objective == result.objective == pytest.approx(others)
    assert "1" not in result.plan["open"] and (result.bound, result.status) == (None, "feasible")
    assert (impossible.plan, impossible.is_finished) == (None, True)


def test_a_solve_is_not_finished_while_its_cuts_leave_a_gap(monkeypatch):
    monkeypatch.setattr("evplan.solvers.cuts.Cuts.add", lambda _: False)
    solved, _ = within("synthetic-8-periods", lambda search: search.solve())
    assert solved.plan is not None and not solved.is_finished


def test_a_solve_with_nothing_fixed_closes_its_cuts():
    solved, _ = within(CASE, lambda search: search.solve())
    assert solved.objective == pytest.approx(evplan.solve(CASE, "exact").objective)


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ({"fixed": {"opne": {0: 1}}}, "fixed.opne: not a plan variable. Did you mean 'open'"),
        ({"fixed": {"open": {7: 1}}}, "fixed.open: has no index 7"),
        ({"fixed": {"open": {0: 0.5}}}, r"fixed.open\[0\]: must be a whole number from 0 to 1"),
        ({"fixed": {"open": {0: 2}}}, "from 0 to 1, not 2"),
        ({"fixed": ["open"]}, "fixed: must be a dict"),
        ({"time_limit": 0}, "time_limit: must be"),
    ],
)
def test_a_bad_argument_is_refused_by_name(given, said):
    with pytest.raises(InputError, match=said):
        within(queues(), lambda search: search.solve(**given))


@pytest.mark.parametrize("make", [capacities, medians, lambda: (queues(), queues_optimum())])
def test_the_solves_of_lns_take_a_poor_plan_to_the_optimum(make, monkeypatch):
    monkeypatch.setattr("evplan.heuristics.large_neighbourhood.improved", lambda *_: None)
    monkeypatch.setattr(Search, "first_population", lambda search, _: population([0]))
    (m, optimum), worst = make(), make()[0]
    worst.del_component("cost")
    worst.far = pyo.Objective(expr=sum(k * x for k, x in enumerate(worst.serve.values())))
    start = evplan.solve(worst, "exact").plan
    found = evplan.solve(m, "lns[generations=30]", start=start, bound_share=0)
    assert evplan.check(m, start).objective > 1.1 * optimum
    assert (found.objective, found.bound) == (pytest.approx(optimum), None)


def test_a_solve_ends_with_the_evaluations():
    rng, m = np.random.default_rng(0), pyo.ConcreteModel()
    m.x, m.rows = pyo.Var(range(60), within=pyo.Binary), pyo.ConstraintList()
    for weights in (sizes := rng.integers(1, 1000, (8, 60))).tolist():
        m.rows.add(sum(w * m.x[k] for k, w in enumerate(weights)) <= sum(weights) // 2)
    worth = (sizes.mean(axis=0) + rng.integers(100, size=60)).tolist()
    m.worth = pyo.Objective(expr=sum(w * m.x[k] for k, w in enumerate(worth)), sense=pyo.maximize)
    solved, result = within(m, lambda search: search.solve(), evaluations=150)
    assert not solved.is_finished and result.stopped_by == "evaluations"
