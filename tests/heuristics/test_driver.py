import json
import os
import random
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import evplan
from evplan.heuristics import HEURISTICS

CASE = "synthetic-100-orders"
every_heuristic = pytest.mark.parametrize("method", HEURISTICS)


@every_heuristic
@pytest.mark.parametrize("evaluations", [1, 777])
def test_the_budget_is_kept_exactly(method, evaluations):
    result = evplan.solve(CASE, method, evaluations=evaluations)
    assert (result.evaluations, result.stopped_by) == (evaluations, "evaluations")


@pytest.mark.parametrize(("method", "evaluations"), [("de", 10_100), ("ga", 30_100)])
def test_without_a_budget_a_run_has_the_papers_length(method, evaluations):
    result = evplan.solve("wu-2017-table-3", method)
    assert (result.evaluations, result.stopped_by) == (evaluations, "generations")


def test_a_budget_is_spent_unless_generations_are_given():
    assert evplan.solve("wu-2017-table-3", "de", evaluations=25_000).evaluations == 25_000
    assert evplan.solve("wu-2017-table-3", "de", time_limit=0.3).stopped_by == "time-limit"
    short = evplan.solve("wu-2017-table-3", "de", time_limit=60, params={"generations": 3})
    assert short.evaluations == 400


@pytest.mark.slow(keep="iga|memetic")
@every_heuristic
def test_the_seed_decides_the_plan_even_across_threads(method):
    def plan(seed):
        return evplan.solve(CASE, method, evaluations=900, seed=seed).plan

    with ThreadPoolExecutor(3) as pool:
        first, again, other = pool.map(plan, [1, 1, 2])
    assert first == again != other


def test_another_process_finds_the_same_plan():
    command = "solve synthetic-15-zones --method iga --evaluations 500 --seed 3 --json"
    ran = subprocess.run(
        [sys.executable, "-m", "evplan", *command.split()],
        env={**os.environ, "PYTHONHASHSEED": "123"},
        capture_output=True,
        check=True,
    )
    here = evplan.solve("synthetic-15-zones", "iga", evaluations=500, seed=3)
    assert json.loads(ran.stdout)["plan"] == here.plan


def test_the_global_generators_are_left_alone():
    python, numpy = random.getstate(), np.random.get_state()[1].copy()
    evplan.solve("synthetic-15-zones", "iga", evaluations=300)
    assert random.getstate() == python
    assert (np.random.get_state()[1] == numpy).all()


def test_the_trace_only_improves_and_ends_at_the_answer():
    result = evplan.solve(CASE, "ga", evaluations=3000)
    best = result.trace["objective"].dropna()
    assert best.is_monotonic_increasing
    assert result.trace["seconds"].is_monotonic_increasing
    assert best.iloc[0] < best.iloc[-1] == result.objective


@every_heuristic
def test_a_start_is_never_lost_and_brings_no_bound(method):
    exact = evplan.solve("wu-2017-table-3", "exact")
    result = evplan.solve("wu-2017-table-3", method, evaluations=10, start=exact)
    assert (result.objective, result.status) == (exact.objective, "feasible")


def test_a_heuristic_never_says_infeasible():
    result = evplan.solve(evplan.load(CASE, batteries=3), "ga", evaluations=50)
    assert (result.status, result.objective, result.plan) == ("no-plan", None, None)


def test_a_heuristic_stops_at_the_gap_asked_for():
    result = evplan.solve("wu-2017-table-3", "ga", gap=0.05)
    assert result.stopped_by == "gap"
    assert 0 < result.gap <= 0.05
