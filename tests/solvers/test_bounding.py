"""The bound beside a heuristic's plan."""

import pytest

import evplan
from evplan.core import Limits, Run
from evplan.edits import problem_for
from evplan.solvers.methods import bound_beside


def test_the_solver_bounds_a_plan_and_leaves_it_alone():
    case = evplan.load("synthetic-7x7")
    poor, best = evplan.solve(case, "ga", evaluations=4), evplan.solve(case, "exact").objective
    run = Run(problem_for(case), Limits(), 0, None)
    run.offer(poor.plan)
    bound_beside(run, 30)
    assert run.objective == poor.objective < best == pytest.approx(run.bound)
    assert run.plan == poor.plan
    assert "ran only for the bound" in run.notes[0]


@pytest.mark.parametrize(("share", "searching"), [(0.1, 1.8), (0.5, 1.0), (0, 2.0)])
def test_the_search_leaves_the_bound_its_share(monkeypatch, share, searching):
    given = []
    monkeypatch.setattr(Run, "seconds", 0.0)
    monkeypatch.setattr(
        "evplan.solvers.methods.run_search", lambda *_, seconds, **__: given.append(seconds)
    )
    evplan.solve("wu-2017-table-3", "ga", time_limit=2, bound_share=share)
    assert given == [pytest.approx(searching)]


def test_a_comparison_gives_a_heuristic_all_of_its_time(monkeypatch):
    seconds = []
    monkeypatch.setattr("evplan.solvers.methods.bound_beside", lambda _, s: seconds.append(s))
    evplan.compare("wu-2017-table-3", ["ga"], seeds=1, evaluations=200, jobs=1)
    evplan.solve("wu-2017-table-3", "ga", evaluations=200)
    assert seconds[0] == 0 < seconds[1]
