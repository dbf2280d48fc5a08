"""Search, cheap bounds and HiGHS, working together."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
import pytest

import evplan
from evplan.core import Limits, Run
from evplan.edits import problem_for
from evplan.models import FacilityLocation
from evplan.models.joint_siting import formulation
from evplan.solvers import Milp, highs, solve_exactly, strategy
from evplan.solvers.warm_start import WarmStarter
from tests.oracles import joint_siting as oracle


@pytest.mark.parametrize("seed", range(40))
def test_a_narrowed_model_keeps_the_optimum(seed):
    case = oracle.random_case(seed)
    if (best := oracle.optimum(case)) is not None:
        problem = problem_for(evplan.load(case))
        narrowed = replace(problem, model=problem.proof.narrowed(problem.model, best))
        run = Run(narrowed, Limits(), 0, None)
        solve_exactly(run, 1000, None)
        assert problem.scorer.score(run.plan).objective == pytest.approx(best, rel=1e-6)


@pytest.mark.slow(keep="joint")
@pytest.mark.parametrize(
    ("problem", "size"), [("joint-siting", 15), ("bilevel-allocation", 7), ("swap-siting", 50)]
)
def test_searching_for_a_start_does_not_change_the_proof(problem, size, monkeypatch):
    monkeypatch.setattr(strategy, "_SMALL", 0)
    case = evplan.generate(problem, size=size, seed=3)
    alone = evplan.solve(case, "exact", params={"search": False})
    helped, again = evplan.solve(case, "exact"), evplan.solve(case, "exact")
    assert alone.evaluations < 100 < helped.evaluations
    assert (helped.status, helped.objective) == ("optimal", pytest.approx(alone.objective))
    assert (again.plan, again.evaluations) == (helped.plan, helped.evaluations)


def test_the_partner_searches_on_only_as_the_tree_grows():
    problem = problem_for(evplan.generate("joint-siting", size=40))
    problem.proof.start_effort = 0.01
    problem.proof.tree = lambda *_, **__: None  # which would leave the search nothing to find
    run = Run(problem, Limits(), 0, None)
    partner = WarmStarter(run)
    first, spent = run.objective, run.evaluations
    assert partner.narrowed.size() <= problem.model.size()
    partner.continue_search(1)
    assert run.evaluations == spent
    partner.continue_search(50)
    assert run.objective < first


@pytest.mark.parametrize("evaluations", [None, 10**6])
def test_a_small_model_gets_help_once_it_has_proved_hard(evaluations):
    problem = problem_for(evplan.generate("joint-siting", size=12))
    run = Run(problem, Limits(evaluations=evaluations), 0, None)
    starter = WarmStarter(run, starts=False)
    starter.continue_search(0)
    assert run.plan is None
    run.charge(3)
    starter.continue_search(0)
    assert (run.plan is None) == bool(evaluations)  # which must not depend on the clock


def test_highs_takes_a_better_start_as_it_goes():
    weights = [(7919 * n * n) % 100_003 + 100_000 for n in range(40)]
    hidden = dict.fromkeys(range(0, 40, 3), 1.0)
    m = pyo.ConcreteModel()
    m.take = pyo.Var(range(40), within=pyo.Binary)
    total = sum(weight * m.take[n] for n, weight in enumerate(weights))
    m.room = pyo.Constraint(expr=total <= sum(weights[n] for n in hidden))
    m.most = pyo.Objective(expr=total, sense=pyo.maximize)
    milp = Milp(m)
    outcome = milp.solve(seconds=20, explore=False, better_start=lambda _: {"take": hidden})
    assert milp.read(outcome.solution, ["take"]) == {"take": hidden}


def test_a_variable_in_no_row_is_loaded_too():
    m = pyo.ConcreteModel()
    m.used, m.idle = pyo.Var(bounds=(1, 2)), pyo.Var(bounds=(3, 4))
    m.least = pyo.Objective(expr=m.used)
    milp = Milp(m)
    milp.load(milp.solve(seconds=5).solution)
    assert (m.used.value, m.idle.value) == (1, 3)


@pytest.mark.parametrize(
    ("problem", "size"), [("joint-siting", 100), ("bilevel-allocation", 30), ("swap-siting", 600)]
)
def test_auto_tightens_the_bound_of_a_case_that_it_only_searches(problem, size):
    case = evplan.generate(problem, size=size)
    result = evplan.solve(case, time_limit=3, evaluations=1000, gap=0.03)
    quick = problem_for(case).proof.quick_bound()
    assert min(quick, result.objective) < result.bound < max(quick, result.objective)
    assert "memetic searched" in " ".join(result.notes)


def test_a_zone_that_wholly_diverts_may_use_a_station_of_no_capacity():
    """Its load is 0, which the relaxation cannot write down."""
    one = np.ones((1, 1, 1))
    siting = FacilityLocation(
        5 * one, 1e-12 * one, np.array([0]), np.array([0]), np.zeros(1), np.ones(1)
    )
    assert max(siting.bounds(7.0)) <= 6 + 1e-9
    assert all(kept.all() for kept in siting.worth_having(6.0))


def test_highs_is_stopped_early_only_for_its_own_silences(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(highs, "time", SimpleNamespace(perf_counter=lambda: now[0]))
    clock = highs._Clock(60)
    assert not clock.would_overrun()
    with clock.excused():
        now[0] = 40
    assert not clock.would_overrun()
    now[0] = 52
    assert clock.would_overrun()


def test_ctrl_c_during_the_search_spares_the_build(monkeypatch):
    problem = problem_for(evplan.load("synthetic-15-zones"))
    run = Run(problem, Limits(), 0, None)
    run.interrupted = True
    monkeypatch.setattr(formulation, "model_of", lambda _: pytest.fail("the model was built"))
    assert solve_exactly(run, 3, None) == "interrupt"
