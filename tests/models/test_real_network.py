"""The keys that a real network needs and the papers do not have, against enumeration."""

import random

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import evplan
from evplan.edits import problem_for
from evplan.models.bilevel_allocation.distflow import proven_tangents
from evplan.models.bilevel_allocation.feeder import Grid
from tests.models.test_contract import oracle_of, some_plans

siting = pytest.mark.parametrize("name", ["swap-siting", "bilevel-allocation", "joint-siting"])


def real_case(name, seed):
    oracle = oracle_of(name)
    return oracle, oracle.real(oracle.random_case(seed), random.Random(seed))


@siting
@pytest.mark.parametrize("seed", range(24))
@pytest.mark.slow(keep=r"\[\d-")
def test_the_optimum_agrees_with_enumeration(name, seed):
    oracle, case = real_case(name, seed)
    best, result = oracle.optimum(case), evplan.solve(case, ["exact", "auto"][seed // 2 % 2])
    assert result.status == ("infeasible" if best is None else "optimal")
    assert result.objective == (best and approx(best, rel=1e-6))
    assert not any("discarded" in note for note in result.notes)


@siting
@pytest.mark.parametrize("seed", range(12))
def test_the_scorer_and_the_genes_agree_with_the_oracle(name, seed):
    oracle, case = real_case(name, seed)
    problem, score = problem_for(evplan.load(case)), oracle.scorer(case)
    for plan in some_plans(oracle, case, 25):
        (objective, broken), found = score(plan), problem.scorer.score(plan)
        assert found.valid == (not broken)
        assert broken or found.objective == approx(objective)
    search = problem.search
    for genes in filter(None, [search.encoding(), search.first_stage_encoding()]):
        genomes = genes.sample(np.random.default_rng(seed), 8)
        for genome, value, violation in zip(genomes, *genes.evaluate(genomes), strict=True):
            found = problem.scorer.score(genes.decode(genome))
            assert found.valid == (violation == 0)
            assert violation or found.objective == approx(value)


@pytest.mark.parametrize("seed", range(20))
def test_no_cut_on_apparent_power_removes_a_valid_plan(seed):
    oracle, case = real_case("bilevel-allocation", seed)
    if seed % 2:  # a cable's charging, and limits of every kind
        buses = case["buses"].assign(load_kvar=[0, -300, 100, -150 * (seed % 4)])
        case |= {"buses": buses, "min_pu": 0.91, "max_pu": 1.2}
        case["branches"]["max_kva"] = case["branches"]["max_kva"].astype(float) + np.array(
            [150, 150, 300]
        )
    grid, faults = Grid(evplan.load(case)), oracle._grid(case)
    plans = [plan["sets"] for plan in oracle.plans(case)]
    every = np.array([[plan.get(site, 0) for site in "abc"] for plan in plans], float)
    valid = every[[not faults(plan) for plan in plans]]
    limits = list(grid.linear_branch_limits().values())
    limits += [cut for sets in every for cut in grid.tangents(sets) if grid.only_draws]
    limits += [cut for sets in every for cut in proven_tangents(grid, sets)]
    assert all((valid @ per_set <= room + 1e-6).all() for per_set, room in limits)


def test_a_rating_in_kva_gives_a_row_and_a_tangent():
    """With this plan, pandapower has the first branch at 5,405 kW and 6,269 kVA."""
    case, plan = evplan.load("ieee-33-bus"), {"sets": {"B": 3, "E": 4, "F": 4}}
    rated = evplan.load(case, branches=case.branches.assign(max_kva=[6200] + [None] * 31))
    (broken,) = evplan.check(rated, plan).violations
    assert (broken.constraint, broken.excess) == ("branch_capacity", approx(69, abs=1))
    sets = problem_for(rated).model.sets_of(plan) * 1.0
    assert list(Grid(rated).linear_branch_limits()) == ["1 to 2"]
    assert any(per_set @ sets > room for per_set, room in Grid(rated).tangents(sets))


@pytest.mark.parametrize(
    "change", [{"max_kw": 5300}, {"max_kva": 6100}, {"max_kva": 6100, "by_current": True}, {}]
)
def test_a_feeder_with_generation_gets_cuts_as_deep_as_tangents(change):
    case = evplan.load("ieee-33-bus")
    buses = case.buses.assign(load_kvar=case.buses["load_kvar"].mask(case.buses["bus"] == "2", -50))
    branches = case.branches.assign(**{key: [None] * 32 for key in change})
    for key, value in change.items():
        branches.loc[0, key] = value
    data = evplan.load(case, buses=buses, branches=branches, min_pu=0.8 if change else 0.905)
    grid, sets = (
        Grid(data),
        problem_for(data).model.sets_of({"sets": {"B": 3, "E": 4, "F": 4}}) * 1.0,
    )
    proven, plain = next(proven_tangents(grid, sets)), next(grid.tangents(sets))
    assert proven.per_set @ sets > proven.room
    assert proven.per_set / proven.room == approx(plain.per_set / plain.room, rel=0.01)


def test_a_feeder_that_is_over_its_rating_already_is_refused():
    case = evplan.load("ieee-33-bus")
    with pytest.raises(evplan.InputError, match=r"max_kva.*kVA before any station"):
        evplan.load(case, branches=case.branches.assign(max_kva=1000))


def one_zone(**keys):
    zones = evplan.load("synthetic-15-zones").zones[:1]
    return evplan.load("synthetic-15-zones", zones=zones, **keys)


def test_the_rule_of_one_station_is_named_where_it_is_the_cause():
    result = evplan.solve(evplan.load("synthetic-15-zones", max_km=0.5))
    assert result.status == "infeasible"
    assert "shared_sites = true" in " ".join(result.notes)
    assert "shared_sites" not in " ".join(evplan.solve(one_zone(budget=1)).notes)


@pytest.mark.parametrize("method", ["exact", "iga", "memetic"])
def test_a_shared_site_holds_both_kinds(method):
    plan = evplan.solve(one_zone(shared_sites=True), method, evaluations=200).plan
    assert [each["kind"] for each in plan["stations"]] == ["charge", "swap"]
    assert [each.constraint for each in evplan.check(one_zone(), plan).violations] == [
        "one_station"
    ]
    twice = plan | {"stations": [*plan["stations"], plan["stations"][0]]}
    assert not evplan.check(one_zone(shared_sites=True), twice).valid


def test_two_existing_stations_at_a_site_need_the_key():
    both = pd.DataFrame({"site": "1", "kind": ["charge", "swap"], "level": "L3"})
    with pytest.raises(evplan.InputError, match="Set shared_sites = true"):
        one_zone(existing=both)
    assert evplan.solve(one_zone(existing=both, shared_sites=True)).measures["build_cost"] == 0
