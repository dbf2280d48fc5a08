import highspy
import numpy as np
import pytest

import evplan
from evplan.algebra.lp import WarmLp, new_highs, run_highs
from evplan.core import Limits, Run
from evplan.edits import problem_for
from evplan.solvers.methods import bound_beside

WU = "wu-2017-table-3"


def small(highs):
    """Maximise x + y, where 2x + 3y <= 12 and 3x + 2y <= 12: 4 in whole numbers."""
    highs.silent()
    x, y = highs.addIntegral(obj=-1), highs.addIntegral(obj=-1)
    highs.addConstrs(2 * x + 3 * y <= 12, 3 * x + 2 * y <= 12)
    return highs


def users(threads):
    highs = small(highspy.Highs())
    highs.setOptionValue("threads", threads)
    return highs


@pytest.fixture
def fresh_scheduler():
    highspy.Highs.resetThreadScheduler(True)
    yield
    highspy.Highs.resetThreadScheduler(True)


@pytest.fixture
def failing(monkeypatch):
    monkeypatch.setattr(highspy.Highs, "run", lambda _: highspy.HighsStatus.kError)
    monkeypatch.setattr(
        highspy.Highs, "getModelStatus", lambda _: highspy.HighsModelStatus.kMemoryLimit
    )


def test_our_runs_and_the_users_may_alternate_with_any_threads(fresh_scheduler):
    for threads in (2, 3, 1):
        assert users(threads).run() == highspy.HighsStatus.kOk
        run_highs(ours := small(new_highs()))
        assert ours.getObjectiveValue() == -4


@pytest.mark.parametrize("threads", [1, 2])
def test_a_run_may_be_in_a_callback_of_the_users(fresh_scheduler, threads):
    outer, inner = users(threads), small(new_highs())
    outer.cbMipImprovingSolution += lambda _: run_highs(inner)
    outer.run()
    assert (outer.getObjectiveValue(), inner.getObjectiveValue()) == (-4, -4)


def test_a_failed_run_is_tried_again_with_presolve_switched(monkeypatch):
    run = highspy.Highs.run

    def without_presolve_alone(highs):
        return run(highs) if highs.getOptions().presolve == "off" else highspy.HighsStatus.kError

    monkeypatch.setattr(highspy.Highs, "run", without_presolve_alone)
    run_highs(highs := small(new_highs()))
    assert (highs.getObjectiveValue(), highs.getOptions().presolve) == (-4, "choose")


def test_a_failure_is_named_and_the_plan_is_kept(failing):
    start = evplan.solve(WU, "memetic", evaluations=2000)
    assert start.saving > 0
    result = evplan.solve(WU, "exact", start=start, params={"search": False})
    assert (result.status, result.stopped_by) == ("feasible", "solver-error")
    assert result.objective == start.objective
    assert "The solver, HiGHS, failed: it ran out of memory." in result.notes


def test_a_failure_without_a_plan_has_its_own_exit_code(failing, cli):
    ran = cli("solve", WU, "--method", "exact", "--param", "search=false")
    assert (ran.code, "out of memory" in ran.out) == (5, True)
    ran = cli("simulate", WU)
    assert (ran.code, "out of memory" in ran.err) == (5, True)


def test_a_study_shows_the_run_as_failed(failing):
    found = evplan.sweep(WU, {"batteries": [20]}, method="exact", params={"search": False}, jobs=1)
    assert list(found.table["status"]) == ["failed"]


def test_auto_searches_on_after_a_failure(failing):
    result = evplan.solve(WU, evaluations=300)
    assert (result.status, result.stopped_by) == ("feasible", "solver-error")
    assert result.evaluations == 300
    assert "it ran out of memory" in result.notes[0]
    assert "memetic went on with the search" in result.notes[1]


@pytest.mark.parametrize(("limit", "searching"), [(20, 20), (None, 6)])
def test_that_search_takes_all_the_time_only_if_it_was_given(
    failing, monkeypatch, limit, searching
):
    given = []
    monkeypatch.setattr(Run, "seconds", 0.0)
    monkeypatch.setattr("evplan.solvers.strategy.search_on", lambda _, s: given.append(s))
    evplan.solve(WU, time_limit=limit, threads=1)
    assert given == [pytest.approx(searching)]


@pytest.mark.parametrize(("method", "search"), [("auto", False), ("exact", True)])
def test_exact_and_a_solve_without_search_end_at_a_failure(failing, method, search):
    result = evplan.solve(WU, method, params={"search": search})
    assert (result.status, result.stopped_by, result.evaluations) == ("no-plan", "solver-error", 0)


def test_a_heuristic_keeps_its_plan_if_its_bound_fails(failing):
    run = Run(problem_for(evplan.load(WU)), Limits(), 0, None)
    run.offer(plan := evplan.solve(WU, "ga", evaluations=30).plan)
    bound_beside(run, 30)
    assert (run.plan, run.stop_reason()) == (plan, None)
    assert "out of memory. That ended the work on the bound" in run.notes[0]


def test_a_warm_lp_follows_each_change():
    lp = WarmLp(maximise=True)
    x = lp.add_columns(low=[0, 0], high=[4, 4], costs=[1, 2])
    lp.add_rows([(-np.inf, 5.5, x, [1, 1])])
    assert (lp.solve(), lp.objective, list(lp.solution.row_dual)) == ("optimal", 9.5, [1])
    lp.set_costs(np.array([3.0]))
    assert (lp.solve(), lp.objective) == ("optimal", 15)
    lp.set_integer(x, True)
    assert (lp.solve(seconds=60), lp.objective, lp.mip_bound) == ("optimal", 14, 14)
    lp.set_limits(np.array([9.0]), np.array([np.inf]))
    assert lp.solve() == "infeasible"
    lp.set_integer(x, False)
    lp.set_bounds(np.zeros(2), np.full(2, np.inf))
    assert lp.solve().startswith("unbounded")


def test_a_warm_lp_stops_when_asked_and_goes_on_later():
    rng, lp = np.random.default_rng(0), WarmLp(maximise=True, presolve="off")
    x = lp.add_columns(0, np.full(60, 9), rng.random(60))
    lp.add_rows((-np.inf, 1, x, rng.random(60)) for _ in range(60))
    assert [lp.solve(stop=lambda: True), lp.solve(seconds=0), lp.solve()] == [
        *("stopped", "stopped", "optimal")
    ]
