"""A real station: other load, a feed-in price, a grid limit and a demand charge."""

import random
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import evplan
from evplan.edits import problem_for
from evplan.models.day_ahead import bands, cuts, formulation
from evplan.models.day_ahead.supply import Stock, following, replay
from tests.models.day_ahead.test_day_ahead_real_prices import sunny
from tests.oracles import day_ahead as oracle
from tests.shared import SHARED, needs_shared

SMALL = "synthetic-8-periods"


def station(seed):
    return oracle.real_station(oracle.random_case(seed), random.Random(seed))


def judged(case):
    """Each plan's starts, objective and broken constraints, by the oracle."""
    score = oracle.scorer(case)
    return [(plan["starts"], *score(plan)) for plan in oracle.plans(case)]


def certain(price, swaps, **keys):
    """A day without randomness, on which a charge takes two hours at 10 kW."""
    columns = {name: keys.pop(name) for name in ("base_kw", "feed_in_price") if name in keys}
    table = {"price": price, "pv_kw": keys.pop("pv_kw", 0), "swaps": swaps} | columns
    periods = pd.DataFrame({"period": range(1, len(price) + 1), **table})
    given = {"batteries": 6, "full_at_start": 3, "chargers": 3, "charger_kw": 10, "battery_kwh": 25}
    sure = {"pv_error": 0, "demand_error": 0, "pv_step_kw": 1, "price_step": 0.1}
    return evplan.load(SMALL, periods=periods, **given | sure | keys)


def test_a_day_worked_by_hand():
    day = certain(
        [1, 1, 2, 2],
        [2, 0, 0, 0],
        pv_kw=[0, 8, 30, 0],
        base_kw=5,
        feed_in_price=0.5,
        demand_charge=3,
        peak_so_far_kw=12,
    )
    score = evplan.check(day, {"starts": [1, 1, 0, 0]})
    # The loads are 15, 25, 15 and 5 kW, so the draws are 15, 17, -15 and 5.
    assert score.terms["demand_charge"] == 3 * (17 - 12)
    assert score.objective == pytest.approx(15 + 17 - 0.5 * 15 + 2 * 5 + 15)
    limited = evplan.check(evplan.load(day, grid_limit_kw=16), {"starts": [1, 1, 0, 0]})
    assert limited.violations == [evplan.Violation("grid_limit_kw", "period 2", 1)]


@pytest.mark.parametrize("seed", range(12))
def test_the_scorer_and_the_margins_agree_with_enumeration(seed):
    case = station(seed)
    problem, plans = problem_for(evplan.load(case)), judged(case)
    valid = {tuple(starts): objective for starts, objective, broken in plans if not broken}
    for starts, objective, broken in plans[:: 1 + len(plans) // 20]:
        score = problem.scorer.score({"starts": starts})
        assert {each.constraint for each in score.violations} == broken
        assert score.objective == pytest.approx(objective)
    assert bool(problem.proof.infeasibility_reason()) == (not valid)
    if valid:
        encoding = problem.search.encoding()
        genomes = np.array([encoding.encode({"starts": list(starts)}) for starts in valid])
        assert [tuple(encoding.decode(each)["starts"]) for each in genomes] == list(valid)
        assert encoding.evaluate(genomes)[0] == pytest.approx(list(valid.values()))
        assert not encoding.evaluate(encoding.sample(np.random.default_rng(0), 200))[1].any()
        assert problem.proof.quick_bound() <= min(valid.values()) + 1e-9


@pytest.mark.slow(keep=r"\[[0-3]\]")
@pytest.mark.parametrize("seed", range(40))
def test_exact_proves_the_enumerated_optimum(seed):
    best, result = oracle.optimum(station(seed)), evplan.solve(station(seed), "exact")
    assert result.status == ("infeasible" if best is None else "optimal")
    assert result.objective == pytest.approx(best)


@pytest.mark.parametrize("seed", range(30))
def test_the_lowest_peak_and_charging_on_arrival_agree_with_enumeration(seed):
    case = station(seed)
    follow, draws = oracle._station(case | {"grid_limit_kw": None}), oracle._draws(case)
    followed = ((plan["starts"], follow(plan["starts"])) for plan in oracle.plans(case))
    peaks = {
        tuple(starts): max(draws(busy)) for starts, (busy, broken, _) in followed if not broken
    }
    supply = problem_for(evplan.load(case)).model.day.supply
    if peaks:
        assert supply.lowest_peak_kw == pytest.approx(max(min(peaks.values()), 0))
    limit = np.inf if case["grid_limit_kw"] is None else case["grid_limit_kw"]
    if valid := [starts for starts, peak in peaks.items() if peak <= limit]:
        assert tuple(supply.on_arrival()) == on_arrival(valid, oracle.handouts(case))


def on_arrival(valid, handouts):
    """Of the plans with the fewest starts, the earliest that takes no spare before it must."""
    totals, returned = np.cumsum(valid, axis=1), np.cumsum(handouts) - handouts
    spares = np.maximum.accumulate((totals.min(axis=0) - returned).clip(0))
    thrifty = (totals <= returned + spares).all(axis=1) & (totals[:, -1] == totals[:, -1].min())
    return max(starts for starts, is_thrifty in zip(valid, thrifty, strict=True) if is_thrifty)


def test_charging_on_arrival_takes_a_spare_only_when_it_is_needed():
    def starts(swaps, **keys):
        day = certain([1] * 8, swaps, batteries=9, **keys)
        return problem_for(day).view.baseline().plan["starts"]

    assert starts([0, 1, 0, 2, 0, 0, 0, 0]) == [0, 0, 1, 0, 2, 0, 0, 0]
    assert starts([0, 0, 0, 0, 4, 0, 0, 0], chargers=9, full_at_end=4) == [0, 0, 1, 0, 0, 4, 0, 0]
    assert starts([1, 0, 0, 0, 0, 0, 0, 1]) == [0, 1, 0, 0, 0, 0, 1, 0]


@pytest.mark.parametrize("method", ["auto", "exact"])
def test_with_no_time_the_plan_is_the_baseline(method):
    result = evplan.solve("synthetic-station", method, time_limit=1e-6)
    assert result.baseline.valid and result.plan == result.baseline.plan


def test_a_method_ends_with_the_baseline_if_its_own_plan_is_worse(monkeypatch):
    day = certain([1, 1, 1, 5, 5], [2, 0, 0, 0, 0])

    def poorly(run, parameters):
        assert run.offer({"starts": [0, 0, 0, 2, 0]}).valid
        return "stalled"

    monkeypatch.setattr("evplan.solvers.strategy._exact", poorly)
    assert evplan.solve(day, "exact").plan == {"starts": [0, 2, 0, 0, 0]}


def test_a_charge_that_ends_early_in_its_period_is_warned_of():
    def notes(**keys):
        return " ".join(evplan.solve(certain([1] * 4, [1, 0, 0, 0], **keys)).notes)

    assert "which is 50 kWh, but a battery takes only 17.5 kWh" in notes(charger_kw=50)
    assert "whole period" not in notes(battery_kwh=20, soc_arrival=0, soc_full=1)


def test_a_charge_must_fit_under_the_limit_until_it_ends():
    day = certain([1] * 6, [2, 0, 0, 0, 0, 0], base_kw=[0, 25, 0, 0, 0, 0], grid_limit_kw=30)
    assert problem_for(day).view.baseline().plan == {"starts": [0, 0, 2, 0, 0, 0]}


def test_an_impossible_grid_limit_is_explained():
    day = certain([1] * 4, [3, 0, 0, 0], base_kw=4, grid_limit_kw=15)
    result = evplan.solve(day)
    assert result.status == "infeasible"
    assert [str(each) for each in result.repairs] == [
        "grid_limit_kw: 24 are needed, 15 given.",
        "full_at_end: at most 2 can be kept, 3 given.",
    ]
    reason = problem_for(evplan.load(day, grid_limit_kw=3)).proof.infeasibility_reason()
    assert "period 1 draws 1 kW too much before any charge" in reason


@pytest.mark.parametrize("feed_in", [0.15, -0.2, 0.9])
def test_no_cut_passes_the_cost_with_a_feed_in_price(feed_in):
    data = evplan.load(SMALL, pv_step_kw=0.25, pv_error=0.15, price_step=0.05)
    data = evplan.load(data, periods=data.periods.assign(feed_in_price=feed_in))
    day, rng = problem_for(data).model.day, np.random.default_rng(0)
    load = (day.pv_mean / day.step).astype(int)
    floors = [cuts.anchored_floor(day, anchor) for anchor in (load, cuts._best_anchors(day, load))]
    assert floors[0].at(day, load) == pytest.approx(day.quantile(load))
    if feed_in == 0.15:
        floors.append(cuts._tangent_floor(day, load))
        assert floors[-1].at(day, load) == pytest.approx(day.quantile(load), rel=0.06)
    for spread in [0.1, 0.5, 3] * 8:
        other = (load + rng.normal(0, spread, 8) * (day.pv_sd + 1) / day.step).clip(0).astype(int)
        assert max(floor.at(day, other) for floor in floors) <= day.quantile(other) + 1e-9


@pytest.mark.slow(keep=r"\[11\]")  # whose best plan has two charges that no swap needs
@pytest.mark.parametrize("seed", range(24))
def test_the_band_bounds_and_annealing_know_the_station(monkeypatch, seed):
    monkeypatch.setattr(bands, "_MOST_STEPS", 30)
    monkeypatch.setattr(bands, "_MOST_TERMS", 200)
    case, rng = sunny(seed, periods=6, price_step=1e-3), np.random.default_rng(seed)
    more = {"base_kw": rng.uniform(0, 9, 6), "feed_in_price": rng.uniform(-0.1, 0.4, 6)}
    case |= {"periods": case["periods"].assign(**more), "demand_charge": [0.1, 3][seed % 2]}
    case |= {"grid_limit_kw": [28, None, None][seed % 3], "peak_so_far_kw": 5}
    problem, follow = problem_for(evplan.load(case)), oracle._station(case)
    valid = [plan for plan in oracle.plans(case) if not follow(plan["starts"])[1]]
    if seed in (6, 18):  # the grid limit leaves these days no plan
        assert not valid
        assert evplan.solve(case).status == "infeasible"
        return
    best = min(problem.scorer.score(plan).objective for plan in valid)
    sd = np.linalg.norm(problem.model.day.steepest * problem.model.day.pv_sd)
    bound = max(problem.proof.bounds(best + 0.2 * sd))
    assert bound <= best
    assert seed != 9 or bound > best - 0.5 * sd
    assert evplan.solve(case, "memetic", evaluations=400).objective == pytest.approx(
        best, abs=0.05 * sd
    )


@needs_shared
def test_the_reference_station_is_proven():
    result = evplan.solve(SHARED / "reference/real/day-ahead-station")
    assert (result.status, result.objective) == ("optimal", pytest.approx(308))


def test_an_instance_without_the_new_columns_does_not_gain_them():
    assert list(evplan.load(SMALL).periods) == ["period", "price", "pv_kw", "swaps"]


@pytest.mark.slow(keep="demand_charge")
@pytest.mark.parametrize(
    ("old", "new", "keys"),
    [
        ("data.demand_charge,", "2,", {"demand_charge": 2}),
        ("data.peak_so_far_kw,", "15,", {"peak_so_far_kw": 15}),
        ("data.grid_limit_kw,", "10,", {"grid_limit_kw": 10}),
        ('table.get("base_kw", 0)', "7.5", {"base_kw": 7.5}),
        ('table.get("feed_in_price", 0)', "0.4", {"feed_in_price": 0.4}),
    ],
)
def test_editing_a_param_is_changing_its_key(tmp_path, old, new, keys):
    def day(**changes):
        given = {"pv_kw": [0, 0, 0, 0, 30], "demand_charge": 0.05} | changes
        return certain([1, 0.1, 0.1, 1, 1], [2, 0, 0, 0, 0], **given)

    text = Path(formulation.__file__).read_text(encoding="utf-8")
    (tmp_path / "model.py").write_text(text.replace(old, new), encoding="utf-8")
    edited = evplan.solve(day(), "exact", model=tmp_path / "model.py").objective
    assert oracle.optimum(dict(day())) != edited == pytest.approx(oracle.optimum(dict(day(**keys))))


def test_a_copy_that_predates_a_key_is_refused():
    old = Path(__file__).parents[2] / "stored/format-1/day-ahead/model.py"
    with pytest.raises(evplan.InputError, match="does not read grid_limit_kw"):
        evplan.solve(evplan.load(SMALL, grid_limit_kw=100), model=old)


def test_a_start_waits_for_its_battery_to_come_back():
    day = certain([1] * 6, [2, 0, 0, 0, 2, 0], batteries=2, full_at_start=2, full_at_end=0)
    swaps = np.array([[2, 0, 0, 0, 2, 0], [1, 0, 1, 0, 2, 0]]).T
    plan = following(np.array([0, 2, 0, 0, 0, 0]))
    replayed = replay(plan, Stock.at_start(day, 2), swaps, np.full(6, 3), charge_periods=2)
    assert replayed.on_charge.T.tolist() == [[0, 2, 2, 0, 0, 0], [0, 1, 1, 1, 1, 0]]
    assert replayed.unmet.T.tolist() == [[0] * 6, [0, 0, 0, 0, 1, 0]]
    assert replayed.service.tolist() == [1, 1, 1, 1, 0.5, 1]


def test_the_replayed_service_is_reported_and_a_shortfall_is_warned_of():
    keys = {"demand_distribution": "poisson", "service": "cumulative", "alpha": 0.9}
    day = certain([1] * 4, [0.5, 0, 0, 0.5], batteries=1, full_at_start=1, full_at_end=0, **keys)
    result = evplan.solve(day, "exact")
    # The one battery is full for the last period if nobody came first, or if it was charged since.
    # So a period fails only if two drivers come in it: 1 - exp(-0.5) * 1.5.
    assert result.measures["replayed_service"] == pytest.approx(1.5 * np.exp(-0.5), abs=1e-3)
    assert not any("Replayed" in note for note in result.notes)

    # The morning's spare hand-outs are meant to cover the rush, but there is no room to keep them.
    stock = {"batteries": 14, "full_at_start": 14, "full_at_end": 0, "chargers": 14}
    busy = certain([1] * 12, [2] * 9 + [4] * 3, **stock, **keys)
    result = evplan.solve(busy, "exact")
    worst = result.tables["periods"]["replayed_service"].min()
    assert worst == result.measures["replayed_service"] < 0.9
    assert any(f"only {worst:.1%} of them, less than alpha" in note for note in result.notes)
