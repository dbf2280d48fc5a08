"""The coarse LP's bound is valid, and on a long day it and its plan nearly meet."""

import pytest

import evplan
from evplan.edits import problem_for
from tests.oracles import charge_scheme as oracle


@pytest.mark.parametrize("seed", range(60))
def test_no_plan_beats_the_bound(seed):
    case = oracle.random_case(seed)
    if (best := oracle.optimum(case)) is not None:
        assert all(each >= best - 1e-9 for each in problem_for(evplan.load(case)).proof.bounds(-1))


@pytest.mark.slow(keep="energy")
@pytest.mark.parametrize("key", ["max_power_kw", "max_energy_kwh"])
def test_a_tight_limit_lowers_the_bound_to_about_the_optimum(key):
    case = evplan.generate("charge-scheme", size=540)
    case = evplan.load(case, chargers=case.chargers.assign(power_kw=[100, 55, 35, 25]))
    by_charger = problem_for(case).model.station.energy_kwh.sum(axis=0)
    case = evplan.load(case, **{key: 5000 if key == "max_power_kw" else 1.1 * by_charger.min()})
    proof, found = problem_for(case).proof, evplan.solve(case, "exact", gap=0.02)
    assert (
        found.objective <= min(proof.bounds(-1)) < min(1.04 * found.objective, proof.quick_bound())
    )


@pytest.mark.slow
def test_auto_has_a_small_gap_on_a_day_too_large_for_the_solver(monkeypatch):
    monkeypatch.setattr("evplan.solvers.strategy.is_too_large", lambda run: True)
    case = evplan.load(evplan.generate("charge-scheme", size=10_000), max_power_kw=90_000)
    found = evplan.solve(case, gap=0.03, threads=1)
    assert found.stopped_by == "gap" and found.bound < problem_for(case).proof.quick_bound() - 50


def test_numbers_that_highs_refuses_leave_the_quick_bound():
    case = evplan.load("wu-2017-table-3", max_power_kw=1e15)
    huge = case.chargers.assign(power_kw=[9e14, 1, 1, 1])
    proof = problem_for(evplan.load(case, chargers=huge)).proof
    assert list(proof.bounds(-1)) == [proof.quick_bound()]


def test_the_margin_that_gave_a_valid_plan_is_narrowed_again():
    problem = problem_for(
        evplan.load(evplan.generate("charge-scheme", size=5400), max_power_kw=48e3)
    )
    tree, valid = problem.proof.tree(0, run_to_end=True), []
    while not tree.is_done:
        if (score := problem.scorer.score(tree.grow(0))).valid:
            valid.append(score.objective)
    assert valid[0] + 1 < max(valid) <= tree.bound
