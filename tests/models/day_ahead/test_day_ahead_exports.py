"""`export_limit_kw` and `curtail`, against enumeration and a bill worked by hand."""

import random
from pathlib import Path

import numpy as np
import pytest

import evplan
from evplan.edits import problem_for
from evplan.models.day_ahead import bands, cuts, formulation
from tests.models.day_ahead.test_day_ahead_real_prices import sunny
from tests.models.day_ahead.test_day_ahead_station import SMALL, certain, judged, station
from tests.oracles import day_ahead as oracle


def limited(seed):
    return oracle.limited_exports(station(seed), random.Random(-seed))


@pytest.mark.parametrize(
    ("keys", "cost", "exports"),
    [
        ({}, -15 + 40, [30, 20]),
        ({"export_limit_kw": 12}, -6 + 24, [12, 12]),
        ({"curtail": True}, -15, [30, 0]),
        ({"export_limit_kw": 12, "curtail": True}, -6, [12, 0]),
        ({"export_limit_kw": 0}, 0, [0, 0]),
    ],
)
def test_a_bill_worked_by_hand(keys, cost, exports):
    result = evplan.solve(
        certain([1, 1], [0, 0], pv_kw=[30, 20], feed_in_price=[0.5, -2], chargers=0, **keys)
    )
    assert result.objective == pytest.approx(cost)
    assert list(result.tables["periods"]["expected_export_kw"]) == pytest.approx(exports)
    assert not any("lattice" in note for note in result.notes)


@pytest.mark.slow(keep=r"\[[0-7]\]")
@pytest.mark.parametrize("seed", range(60))
def test_the_scorer_the_search_and_the_proof_agree_with_enumeration(seed):
    case = limited(seed)
    problem = problem_for(evplan.load(case))
    valid = {tuple(starts): cost for starts, cost, broken in judged(case) if not broken}
    result = evplan.solve(case, "exact")
    assert result.status == ("optimal" if valid else "infeasible")
    if valid:
        plans, encoding = [{"starts": list(each)} for each in valid], problem.search.encoding()
        costs = pytest.approx(list(valid.values()))
        assert [problem.scorer.score(plan).objective for plan in plans] == costs
        assert encoding.evaluate(np.array([*map(encoding.encode, plans)]))[0] == costs
        assert problem.proof.quick_bound() <= min(valid.values()) + 1e-9
        assert result.objective == pytest.approx(min(valid.values()))


@pytest.mark.parametrize("limit", [2, 12])
@pytest.mark.parametrize("feed_in", [0.15, -0.2, 0.9])
def test_no_cut_passes_the_cost(feed_in, limit):
    data = evplan.load(SMALL, pv_step_kw=0.25, pv_error=0.15, price_step=0.05)
    periods = data.periods.assign(feed_in_price=feed_in)
    day = problem_for(evplan.load(data, periods=periods, export_limit_kw=limit)).model.day
    rng, mean = np.random.default_rng(0), day.pv_mean / day.step
    others = [
        (mean * rng.normal(1, spread, 8)).clip(0).astype(int) for spread in [0.05, 0.3, 1] * 8
    ]
    costs = np.array([*map(day.quantile, others)])
    for load, cost in zip(others[:6], costs, strict=False):
        anchors = (load, cuts._best_anchors(day, load), day.load_low, day.pv_high)
        floors = [cuts.anchored_floor(day, anchor) for anchor in anchors]
        assert floors[0].at(day, load) == pytest.approx(cost)
        for floor in filter(None, [*floors, cuts._tangent_floor(day, load)]):
            assert ([floor.at(day, other) for other in others] <= costs + 1e-9).all()


@pytest.mark.slow(keep=r"\[0\]")
@pytest.mark.parametrize("seed", range(12))
def test_the_band_bounds_hold_and_are_close(monkeypatch, seed):
    monkeypatch.setattr(bands, "_MOST_STEPS", 30)
    monkeypatch.setattr(bands, "_MOST_TERMS", 200)
    rng = np.random.default_rng(seed)
    case = sunny(seed, periods=6, chargers=4, charger_kw=7, battery_kwh=10)
    periods = case["periods"].assign(feed_in_price=rng.uniform(-0.2, 0.5, 6))
    case |= {"periods": periods, "export_limit_kw": rng.uniform(3, 15)}
    day = (problem := problem_for(evplan.load(case))).model.day
    best = oracle.optimum(case)
    sd = np.linalg.norm(day.steepest * day.pv_sd)
    assert best - 4 * sd < max(problem.proof.bounds(best + 0.2 * sd)) <= best


@pytest.mark.parametrize(("key", "value"), [("export_limit_kw", 5), ("curtail", True)])
def test_editing_a_param_is_changing_its_key(tmp_path, key, value):
    day = certain([1] * 4, [1, 0, 0, 0], pv_kw=[0, 30, 30, 30], feed_in_price=[0, 0.5, 0.5, -1])
    text = Path(formulation.__file__).read_text(encoding="utf-8")
    (tmp_path / "model.py").write_text(text.replace(f"data.{key},", f"{value},"), encoding="utf-8")
    edited = evplan.solve(day, "exact", model=tmp_path / "model.py").objective
    assert oracle.optimum(dict(day)) != edited
    assert edited == pytest.approx(oracle.optimum(dict(day) | {key: value}))


def test_a_copy_that_predates_the_keys_is_refused_only_if_they_are_used():
    old = Path(__file__).parents[2] / "stored/format-1/day-ahead/model.py"
    assert evplan.solve(evplan.load(SMALL, curtail=False), model=old, gap=0.5).plan
    with pytest.raises(evplan.InputError, match="does not read export_limit_kw"):
        evplan.solve(evplan.load(SMALL, export_limit_kw=0), model=old)
