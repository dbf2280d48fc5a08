"""The time limit and Ctrl-C on large instances. The clock is a fake one, or work is counted."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest

import evplan
from evplan.api import solving
from evplan.core import Limits, Run
from evplan.edits import problem_for
from evplan.models.bilevel_allocation import arrays as allocation_arrays
from evplan.models.charge_scheme import arrays as charge_arrays
from evplan.models.charge_scheme import search as charge_search
from evplan.models.day_ahead import bands
from evplan.models.day_ahead import scorer as day_scorer
from evplan.models.day_ahead.arrays import unrounded_cost
from evplan.models.joint_siting import search as joint_search
from evplan.models.joint_siting.search import SiteGenes
from evplan.models.swap_siting import proof as swap_proof
from evplan.models.toolkit import sizes
from evplan.solvers import methods
from evplan.solvers.warm_start import search_on

LARGE = {  # enough for a spare plan
    "charge-scheme": 1300,
    "joint-siting": 70,
    "day-ahead": 2001,
    "bilevel-allocation": 60,
    "swap-siting": 400,
}


def counted(monkeypatch, owner, name):
    """The arguments of each call from now on."""
    calls, original = [], getattr(owner, name)

    def recorded(*arguments, **keys):
        calls.append(arguments)
        return original(*arguments, **keys)

    monkeypatch.setattr(owner, name, recorded)
    return calls


@pytest.fixture
def time_ends_in_the_quick_bound(monkeypatch):
    monkeypatch.setattr(Run, "seconds", 0.0)
    monkeypatch.setattr(
        methods, "bound_quickly", lambda _: monkeypatch.setattr(Run, "seconds", 1e3)
    )


@pytest.mark.parametrize(
    ("problem", "method"),
    [*((each, "auto") for each in LARGE), ("joint-siting", "exact"), ("joint-siting", "iga")],
)
def test_a_plan_comes_before_anything_slow(problem, method, time_ends_in_the_quick_bound):
    case = evplan.generate(problem, size=LARGE[problem])
    result = evplan.solve(case, method, threads=1)
    assert (result.status, result.stopped_by, result.evaluations) == ("feasible", "time-limit", 0)
    assert evplan.check(case, result).objective == pytest.approx(result.objective)


def test_ctrl_c_in_the_quick_bound_leaves_a_plan(monkeypatch):
    monkeypatch.setattr(methods, "bound_quickly", lambda run: setattr(run, "interrupted", True))
    result = evplan.solve(evplan.generate("charge-scheme", size=1300), "ga")
    assert (result.status, result.stopped_by) == ("feasible", "interrupt")
    assert "cheap first one" in result.notes[0]


def test_the_spare_plan_must_keep_the_rules(time_ends_in_the_quick_bound):
    def rules(m, data):
        m.gentle = pyo.Constraint(expr=m.mean_damage <= 0.001)

    case = evplan.generate("charge-scheme", size=1300)
    assert evplan.solve(case, "ga", model=rules).status == "no-plan"


@pytest.mark.parametrize("method", ["ga", "memetic"])
def test_the_spare_plan_steers_no_heuristic(monkeypatch, method):
    case = evplan.generate("charge-scheme", size=1300)
    beside = evplan.solve(case, method, evaluations=20, bound_share=0)
    monkeypatch.setattr(methods, "_LARGE", np.inf)
    assert evplan.solve(case, method, evaluations=20, bound_share=0).plan == beside.plan


def test_a_heuristic_that_had_its_chance_is_not_given_the_spare_plan():
    run = Run(problem_for(evplan.generate("charge-scheme", size=1300)), Limits(), 0, None)
    methods.make_spare_plan(run)
    run.evaluations = 5000
    methods.fall_back(run, "time-limit", is_heuristic=True)
    assert run.plan is None


def test_auto_takes_the_spare_plan_if_its_search_has_a_worse_one():
    run = Run(problem_for(evplan.generate("charge-scheme", size=1300)), Limits(), 0, None)
    methods.make_spare_plan(run)
    search_on(run, 60, until=1)
    assert set(run.plan["chargers"].values()) == {"ultra-fast"}


def test_no_encoding_is_made_once_time_is_up(monkeypatch):
    run = Run(problem_for(evplan.load("synthetic-15-zones")), Limits(), 0, None)
    monkeypatch.setattr(Run, "seconds", 1e3)
    made = counted(monkeypatch, SiteGenes, "__init__")
    assert (search_on(run, 10), made) == ("time-limit", [])


def test_a_first_population_is_decoded_only_as_it_is_scored(monkeypatch):
    case = evplan.generate("joint-siting", size=20)
    monkeypatch.setattr("evplan.models.joint_siting.search._BATCH_CELLS", 1)
    decoded = counted(monkeypatch, SiteGenes, "layout")
    evplan.solve(case, "memetic", evaluations=2, bound_share=0)
    assert len(decoded) <= 3


def test_a_descent_is_shorter_in_a_city_of_many_zones(monkeypatch):
    monkeypatch.setattr(joint_search, "_MOST_WORK", 1500)
    problem = problem_for(evplan.load("synthetic-15-zones"))
    assert problem.search.local_search_encoding().descent == 100


def test_a_sweep_takes_only_some_of_very_many_orders(monkeypatch):
    monkeypatch.setattr(charge_search, "_WORK", 1000)
    encoding = problem_for(evplan.load("synthetic-100-orders")).search.local_search_encoding()
    slowest = encoding.high.copy()
    encoding.evaluate(encoding.low[None])  # whose stock the descent then aims at
    moved = encoding.descend(np.random.default_rng(0), slowest, encoding.descent) != slowest
    assert 0 < moved.sum() < 30


def test_a_charging_plan_of_known_ids_is_not_validated(monkeypatch):
    case = evplan.load("wu-2017-table-3")
    plan, validations = (
        problem_for(case).view.baseline().plan,
        counted(monkeypatch, charge_arrays, "validated"),
    )
    objective = evplan.check(case, plan).objective
    assert not validations
    spaced = {"chargers": {order: f" {name} " for order, name in plan["chargers"].items()}}
    assert evplan.check(case, spaced).objective == objective


def test_the_quick_bound_of_a_raster_stops_on_time_and_goes_on_later(monkeypatch):
    case = evplan.generate("swap-siting", size=400)
    steps = counted(monkeypatch, swap_proof, "_lowest")
    tightest, every = problem_for(case).proof.quick_bound(), len(steps)
    run, ticks = Run(problem_for(case), Limits(4), 0, None), itertools.count()
    monkeypatch.setattr(Run, "seconds", property(lambda _: next(ticks)))
    methods.bound_quickly(run)
    assert (len(steps), run.bound > tightest) == (every + 1, True)
    run.problem.proof.set_deadline(lambda: 60)
    assert next(run.problem.proof.bounds(0.0)) == tightest
    assert len(steps) == 2 * every


def test_the_lps_of_a_day_stop_on_time():
    proof = problem_for(evplan.generate("day-ahead", size=96)).proof
    assert proof.quick_bound() is not None
    proof.set_deadline(lambda: 0.0)
    assert proof.quick_bound() is None
    assert not list(proof.bounds(1e4))


@pytest.mark.parametrize("stage", ["log_transforms", "Floors"])
def test_the_bands_stop_within_a_step(monkeypatch, stage):
    left, finished, original = [60.0], [], getattr(bands, stage)

    def out_of_time(*arguments):
        left[0] = 0.0
        finished.append(original(*arguments))

    monkeypatch.setattr(bands, stage, out_of_time)
    problem = problem_for(evplan.load("synthetic-24-hours"))
    best = problem.scorer.score(problem.view.baseline().plan).objective
    assert len(list(bands.band_bounds(problem.model.day, best, lambda: left[0]))) == 1
    assert not finished


def test_the_unrounded_cost_of_a_long_horizon_takes_a_coarser_pv_lattice(monkeypatch):
    day = problem_for(evplan.generate("day-ahead", size=400)).model.day
    on_charge = day.supply.on_charge(day.supply.on_arrival())
    normals = counted(monkeypatch, evplan.models.ProbabilisticSequence, "normal")
    assert unrounded_cost(day, on_charge) == pytest.approx(day.quantile(day.load(on_charge)), 1e-3)
    assert max(sd / step for _, sd, step in normals) == pytest.approx(200)


def test_a_lattice_that_is_slow_to_score_gets_a_note(monkeypatch):
    scorer = problem_for(evplan.load("synthetic-24-hours")).scorer
    assert "overrun" not in " ".join(scorer.notes(None, None))
    monkeypatch.setattr(day_scorer, "_MOST_WORK", 100)
    assert "overrun" in " ".join(scorer.notes(None, None))


@pytest.mark.parametrize("tied", [False, True])
def test_column_generation_finds_the_flows_of_the_whole_lp(monkeypatch, tied):
    case = evplan.generate("bilevel-allocation", size=30)
    if tied:  # many trips are then equally good, and the investor chooses among them
        sites = case.sites.assign(x_km=case.sites["x_km"] // 9, y_km=0, wait_min=5)
        case = evplan.load(case, sites=sites)
    market, rng = problem_for(case).model.market, np.random.default_rng(0)
    whole = allocation_arrays.Drivers(market)
    monkeypatch.setattr(allocation_arrays, "_MOST_TRIPS", 0)
    monkeypatch.setattr(allocation_arrays, "_NEAREST", 2)
    growing = allocation_arrays.Drivers(market)
    assert not growing._held.any()
    for most in (6, 5, 4, 3, 6):  # some of these leave demand unmet
        sets = rng.integers(most, size=30)
        (found, unmet), (true, true_unmet) = growing.flows(sets), whole.flows(sets)
        assert unmet.sum() == pytest.approx(true_unmet.sum())
        for value in (market.satisfaction, market.margin):
            assert (found * value).sum() == pytest.approx((true * value).sum(), rel=1e-9)
    assert tied or growing._held.mean() < 0.6


@pytest.mark.parametrize(
    ("problem", "name"),
    [
        ("charge-scheme", "MOST_ORDERS"),
        ("joint-siting", "MOST_ZONES"),
        ("day-ahead", "MOST_PERIODS"),
        ("bilevel-allocation", "MOST_SITES"),
        ("swap-siting", "MOST_CELLS"),
    ],
)
def test_past_the_stated_size_generate_refuses_and_load_warns(monkeypatch, problem, name):
    with pytest.raises(evplan.InputError, match="size: give"):
        evplan.generate(problem, size=getattr(sizes, name) + 1)
    monkeypatch.setattr(f"evplan.models.{problem.replace('-', '_')}.instance.{name}", 12)
    assert not evplan.generate(problem, size=12)._notes
    assert "may overrun its time limit" in evplan.generate(problem, size=14)._notes[0]


def test_a_large_instance_is_validated_again_only_if_it_was_edited(monkeypatch):
    monkeypatch.setattr("evplan.instances.instance._MANY_ROWS", 0)
    case = evplan.load("wu-2017-table-3")
    loads = counted(monkeypatch, solving, "load_instance")
    result = evplan.solve(case, "ga", evaluations=5)
    assert not loads
    case.orders.loc[0, "soc"] = 7
    assert result.instance.orders.loc[0, "soc"] < 1
    with pytest.raises(evplan.InputError, match="soc"):
        evplan.solve(case, "ga", evaluations=5)
