"""Days whose prices have no common step and change sign, and whose PV covers the load."""

import math
from itertools import product

import numpy as np
import pandas as pd
import pytest

import evplan
from evplan.edits import problem_for
from evplan.models.day_ahead import bands
from evplan.models.day_ahead.bands import NEAR, Boxes, Knapsack, Tail
from evplan.models.day_ahead.cuts import faddeeva
from tests.oracles import day_ahead as oracle


def sunny(seed, periods=7, **keys):
    """A station of two chargers, as the keys of an instance."""
    rng = np.random.default_rng(seed)
    table = {
        "period": [str(t) for t in range(periods)],
        "price": rng.uniform(0.6, 1, periods) * np.where(rng.random(periods) < seed % 3 / 3, -1, 1),
        "pv_kw": rng.uniform(12, 24, periods),
        "swaps": rng.choice([0.0, 1.0, 1.0], periods),
    }
    return (
        dict(evplan.load("synthetic-8-periods"))
        | {"problem": "day-ahead"}
        | {"periods": pd.DataFrame(table), "batteries": 6, "full_at_start": 3, "full_at_end": 3}
        | {"chargers": 2, "charger_kw": [20, 18.3][seed % 2], "battery_kwh": rng.choice([20, 40])}
        | {"pv_error": rng.choice([0.15, 0.4]), "pv_step_kw": 2.5, "price_step": 0.01}
        | {"beta": [0.95, 0.8, 0.999, 0.3][seed % 4]}
        | keys
    )


def every_cost(case):
    """The objective of each valid plan, in rising order."""
    day, station = problem_for(evplan.load(case)).model.day, oracle._station(case)
    valid = [plan["starts"] for plan in oracle.plans(case) if not station(plan["starts"])[1]]
    loads = day.load(day.supply.on_charge(np.array(valid)))
    return sorted(map(day.quantile, loads))


def shortfalls(case, excesses):
    """How far the last bound is below the optimum, in standard deviations, for each plan to beat.

    A bound stops at the plan that it is given, so only a worse plan can show a false one.
    """
    best, problem = every_cost(case)[0], problem_for(evplan.load(case))
    sd = np.linalg.norm(problem.model.day.rate * problem.model.day.pv_sd)
    return [(best - max(problem.proof.bounds(best + each * sd))) / sd for each in excesses]


@pytest.fixture
def quickly(monkeypatch):
    monkeypatch.setattr(bands, "_MOST_STEPS", 30)
    monkeypatch.setattr(bands, "_MOST_TERMS", 200)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_no_band_bound_passes_the_optimum(quickly, seed):
    assert min(shortfalls(sunny(seed, periods=6), [0.2, 1.5])) >= 0


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_the_bands_hold_for_a_day_with_one_valid_plan(quickly, seed):
    """Every charger works all day, so no slack from the LP can hide a false floor."""
    case = sunny(seed, periods=12, battery_kwh=10, batteries=40, full_at_start=12)
    case["periods"] = case["periods"].assign(swaps=0.0, pv_kw=2 * case["periods"]["pv_kw"])
    problem = problem_for(evplan.load(case | {"full_at_end": 36}))
    day, only = problem.model.day, problem.scorer.score({"starts": [2] * 12})
    sd = day.cost(day.load(np.full(12, 2)))._sd()
    assert only.valid
    assert 0 <= only.objective - max(problem.proof.bounds(only.objective + 0.1 * sd)) < sd


@pytest.mark.parametrize("seed", [9, 1])
def test_the_bands_come_close_to_the_optimum(quickly, seed):
    """The first day has positive prices, and the second has both signs."""
    assert 0 <= shortfalls(sunny(seed), [0.05])[0] < 0.2


def test_a_count_that_is_left_out_is_a_mix_of_its_neighbours():
    day = problem_for(evplan.load(sunny(0, chargers=12, charger_kw=5, battery_kwh=10))).model.day
    period, count = bands.cells(day)
    assert len(period) < 7 * 13
    for t, order in product(range(7), range(4)):
        every, kept = day.moments.cumulants[t, :, order], count[period == t]
        assert np.interp(range(13), kept, every[kept]) == pytest.approx(every, abs=1e-9)


@pytest.mark.parametrize(("beta", "tilt"), [(0.3, 0.45), (0.95, 1.2), (0.999, 1.2)])
def test_the_tail_bound_holds_for_every_law_in_its_boxes(beta, tilt):
    """A standardised gamma law of shape 9, shifted by anything up to `width`."""
    from scipy.stats import gamma

    tail, quantile = Tail(beta, tilt, 1024), gamma.ppf(beta, 9, -3, 1 / 3)
    s, values = tail.points, np.linspace(-3, 6, 901)
    logs = -9 * np.log(1 - s / 3) - 3 * s
    for width, loss in ((0, 0.06), (0.05, 0.5)):
        high = logs + width * s
        boxes = Boxes(logs[:NEAR], high[:NEAR], high[NEAR:-1].real, high[-1].real)
        slopes = tail.slopes(boxes, values[values < quantile + 1])
        linear = min((slopes @ each[:NEAR]).real for each in (logs, high))
        passed = values[tail.is_passed(boxes, slopes, linear, values)]
        assert quantile - loss < passed.max() < quantile


def test_the_knapsack_bounds_every_choice_within_its_budget_and_band():
    rng, period = np.random.default_rng(0), np.repeat(range(5), 4)
    reduced, variance, f = rng.random(20), rng.random(20), rng.normal(size=(6, 20))
    choices = np.array(list(product(range(4), repeat=5))) + 4 * np.arange(5)
    most = Knapsack(period, reduced, variance, lambda: None).most(f)
    for budget, low in product((1.8, 2.5, 5), (1.5, 2.2, 3)):
        spent, total = reduced[choices].sum(axis=1), variance[choices].sum(axis=1)
        allowed = choices[(spent <= budget) & (low <= total) & (total <= low + 0.5)]
        true = f[:, allowed].sum(axis=2).max(axis=1, initial=-math.inf)
        assert (most(budget, low, low + 0.5) >= true - 1e-12).all()
    assert (most(1.8, 1.5, 2) < most(5, 0, 5)).all()


@pytest.mark.slow(keep="0")
@pytest.mark.parametrize("seed", [0, 4])
def test_memetic_anneals_on_moments_and_the_scorer_has_the_last_word(seed):
    case = sunny(seed, price_step=1e-4)
    problem, rng = problem_for(evplan.load(case)), np.random.default_rng(0)
    encoding, costs = problem.search.local_search_encoding(), every_cost(case)
    sd = np.linalg.norm(problem.model.day.rate * problem.model.day.pv_sd)
    assert encoding.descent and not encoding.exact

    ends = np.array([encoding.descend(rng, each, 50) for each in encoding.sample(rng, 5)])
    scores = [problem.scorer.score(encoding.decode(each)) for each in ends]
    true = [each.objective for each in scores]
    assert all(each.valid for each in scores)
    assert encoding.evaluate(ends)[0] == pytest.approx(true, abs=0.15 * sd)
    assert np.median(true) < costs[0] + 0.05 * sd < np.median(costs)

    result = evplan.solve(case, "memetic", evaluations=300)
    assert result.objective == evplan.check(case, result).objective == pytest.approx(costs[0])


@pytest.mark.slow
def test_the_exact_loop_takes_the_bands_before_the_model(monkeypatch):
    def no_model(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("evplan.solvers.exact_loop.build_model", no_model)
    day = evplan.load("synthetic-24-hours")
    day = evplan.load(day, periods=day.periods.assign(pv_kw=2 * day.periods["pv_kw"]))
    assert evplan.solve(day, "exact").gap < 0.002


def test_the_faddeeva_function_is_scipys():
    from scipy.special import wofz

    z = np.add.outer(np.append(0, np.geomspace(1e-4, 1e5, 200)), 1j * np.linspace(-4, 4, 41))
    np.testing.assert_allclose(faddeeva(z), wofz(z), rtol=1e-12, atol=1e-13)
