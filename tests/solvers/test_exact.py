import signal
import time

import pytest

import evplan
from evplan.core import Limits, Run
from evplan.edits import problem_for
from evplan.models.joint_siting import formulation
from evplan.solvers import Cuts, Milp, Outcome, solve_once
from tests.oracles import joint_siting as oracle


@pytest.mark.parametrize("method", ["exact", "auto", "vpde"])
def test_ctrl_c_keeps_the_plan(method, monkeypatch):
    offer, before = Run.offer, signal.getsignal(signal.SIGINT)

    def offer_then_interrupt(run, plan):
        score = offer(run, plan)
        if run.plan and not run.interrupted:
            signal.raise_signal(signal.SIGINT)
        return score

    monkeypatch.setattr(Run, "offer", offer_then_interrupt)
    result = evplan.solve("zhang-2022-table-3", method)
    assert (result.status, result.stopped_by) == ("feasible", "interrupt")
    assert evplan.check("zhang-2022-table-3", result).objective == result.objective
    assert signal.getsignal(signal.SIGINT) is before


def test_the_time_limit_cuts_a_long_build_short(monkeypatch):
    def endless(_):
        for _ in range(3000):
            time.sleep(0.01)
        pytest.fail("the build was not cut short")

    monkeypatch.setattr(formulation, "model_of", endless)
    result = evplan.solve("synthetic-15-zones", "exact", time_limit=0.2, params={"search": False})
    assert (result.status, result.stopped_by) == ("no-plan", "time-limit")


def test_a_gap_stops_the_solve_without_claiming_a_proof():
    result = evplan.solve("zhang-2022-table-3", "exact", gap=0.05)
    assert (result.status, result.stopped_by) == ("feasible", "gap")
    assert result.bound <= 41_714_459.79 <= result.objective + 0.02
    assert result.gap == pytest.approx(1 - result.bound / result.objective)
    assert result.gap <= 0.05


def test_without_cuts_the_loop_excludes_plans_or_else_stalls_and_says_so(monkeypatch):
    instance = evplan.load(evplan.generate("joint-siting", size=6), open_hours=4)
    best = evplan.solve(instance, "exact").objective
    monkeypatch.setattr(formulation, "cuts", lambda m, data: [])
    result = evplan.solve(instance, "exact")
    assert (result.status, result.objective) == ("optimal", pytest.approx(best))
    monkeypatch.setattr(Cuts, "exclude", lambda *_: False)
    result = evplan.solve(instance, "exact")
    assert (result.status, result.stopped_by) == ("feasible", "stalled")


def test_a_bound_that_a_plan_beats_is_discarded():
    run = Run(problem_for(evplan.load("wu-2017-table-3")), Limits(), 0, None)
    run.tighten(9.0)
    run.offer(evplan.solve("wu-2017-table-3").plan)
    assert (run.bound, run.gap) == (None, None)
    assert "discarded" in run.notes[0]


@pytest.mark.parametrize("seed", [555, 1377, 1638, 1809, 2910])
def test_the_bound_with_a_start_fixed_is_never_taken_for_the_true_one(seed):
    case = oracle.random_case(seed)
    result = evplan.solve(case, "auto")
    assert result.objective == pytest.approx(oracle.optimum(case))
    assert result.notes == list(result.instance._notes)


def test_an_invalid_start_is_noted_and_not_kept():
    fast = {"chargers": {str(order): "ultra-fast" for order in range(1, 101)}}
    result = evplan.solve("synthetic-100-orders", "exact", start=fast)
    assert result.status == "optimal"
    assert "max_power_kw" in result.notes[0]


def test_a_model_too_large_is_refused_by_exact_and_searched_by_auto(monkeypatch):
    for module in ("strategy", "bounding"):
        monkeypatch.setattr(f"evplan.solvers.{module}.MOST_VARIABLES", 5000)
    city = evplan.generate("joint-siting", size=80)
    with pytest.raises(evplan.InputError, match="method auto"):
        evplan.solve(city, "exact")
    result = evplan.solve(city, evaluations=20)
    assert result.status == "feasible"
    assert "too large" in result.notes[0]


def test_a_single_round_takes_no_bound_that_a_second_setting_refutes(monkeypatch):
    """As when presolve proves a plan optimal that is not."""
    solve = Milp.solve

    def wrong_with_presolve(milp, **options):
        if options["presolve"]:
            return Outcome("optimal", bound=run.objective)
        return solve(milp, **options)

    problem = problem_for(evplan.load("wu-2017-table-3"))
    run = Run(problem, Limits(), 0, None)
    assert run.offer(problem.view.baseline().plan).objective < 9.5
    monkeypatch.setattr(Milp, "solve", wrong_with_presolve)
    solve_once(run)
    assert (run.objective, run.bound) == pytest.approx((88 / 9, 88 / 9))
