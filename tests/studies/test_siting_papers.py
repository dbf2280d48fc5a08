"""The rules by which the claims of Zhang et al. and Wang et al. get their verdicts."""

from itertools import product
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import evplan
from evplan.edits import problem_for
from evplan.studies.papers import joint_siting, swap_siting


def highest(whole, fifth=None):
    """The verdict on 'normal is highest', given each city's three values."""
    cities = {"whole": whole, "a fifth": whole if fifth is None else fifth}
    return swap_siting._highest(cities, "normal", np.array, None).verdict


def test_a_scenario_is_highest_only_if_it_beats_both_others_on_most_cities():
    top, middle, tied = (1, 3, 2), (1, 2, 3), (2, 2, 2)
    assert highest([top] * 10 + [middle] * 2) == "held"
    assert highest([top] * 5 + [middle] * 3) == "inconclusive"
    assert highest([middle] * 12) == "failed"
    assert highest([tied] * 12) == "failed"
    assert highest([top] * 12, [middle] * 12) == "inconclusive"


def test_being_top_on_a_third_of_the_cities_is_chance_and_no_failure():
    assert highest([(1, 3, 2), (3, 2, 1), (2, 1, 3)] * 4) == "inconclusive"


def test_each_fleet_takes_the_best_of_all_the_plans():
    city = evplan.load("synthetic-7x7")
    cases = [city, evplan.load(city, swap_price=120)]
    poor, good = (evplan.solve(city, "de", evaluations=n) for n in (5, 2000))
    assert poor.objective < good.objective
    best = swap_siting._best_for_each(cases, [poor, good])
    assert best.plans[0] is good
    assert best.profit[0, 0] == pytest.approx(good.objective)


def optima(build_costs=(28, 32, 44, 48), counts=(2, 2, 3, 3), theirs=100, site="cheap"):
    def plan(cost=1, count=1, site="dear", objective=100):
        charging = {"site": site, "kind": "charge", "build_cost": cost * 1e6}
        tables = {"stations": pd.DataFrame([charging, *[{"kind": "swap"}] * count])}
        zones = pd.DataFrame({"zone": ["cheap", "dear"], "cost_factor": [0.8, 1.2]})
        known = {"status": "optimal", "sense": "min", "instance": {"zones": zones}}
        return SimpleNamespace(objective=objective, tables=tables, **known)

    mixes = list(map(plan, build_costs, counts))
    return joint_siting._Optima(plan(objective=theirs), plan(site=site), mixes)


def test_each_claim_about_zhangs_plans_can_hold_or_fail():
    def verdicts(found):
        dearer = joint_siting._dearer(["charge"], [28, 32, 44, 48], found)
        tests = ("_theirs_are_optimal", "_cheaper_land", "_no_more_stations")
        return {dearer.verdict, *(getattr(joint_siting, test)(found).verdict for test in tests)}

    assert verdicts(optima()) == {"held"}
    assert verdicts(optima((28, 32, 32, 48), (2, 3, 4, 5), 101, "dear")) == {"failed"}
    assert verdicts(optima((28, 29, 30, 31), (2, 3, 4, 5), 101, "dear")) == {"failed"}


def test_a_gap_on_the_total_cost_proves_no_order_of_build_costs():
    found = optima()
    assert found.are_proven
    found.mixes[-1].status = "feasible"
    assert not found.are_proven


@pytest.mark.slow
def test_whether_the_decoder_can_reach_the_optimum_agrees_with_every_genome():
    genomes, outcomes = np.array(list(product((-1.0, 0.0, 1.0), repeat=8))), set()
    for seed in range(8):
        best = evplan.solve(evplan.generate("joint-siting", size=8, seed=seed), "exact")
        cost, broken = problem_for(best.instance).search.encoding().evaluate(genomes)
        reachable = cost[broken == 0].min() <= best.objective * (1 + 1e-6)
        verdict, reason = joint_siting._both_reach([2 * best.objective] * 2, best)
        assert verdict == "failed" and reason.startswith("No genome can") != reachable
        assert joint_siting._both_reach([best.objective] * 2, best).verdict == "held"
        outcomes.add(bool(reachable))
    assert outcomes == {True, False}


def test_the_lead_and_the_growth_of_swap_vehicles_are_read_from_the_fleets():
    fleet = pd.DataFrame({"plug_in": [9, 10, 11], "hybrid": 1, "swap": [1, 12, 13]}, [1, 2, 3])
    fleets = [fleet, fleet.assign(swap=[1, 1, 2])]
    assert swap_siting._lead_years(fleets) == [2, np.inf]
    assert list(swap_siting._added_ahead(fleets)) == [5, -0.5]


def test_counted_in_vehicles_a_swap_station_holds_its_daily_visits():
    city = evplan.load("zhang-2022-table-3")
    tight = joint_siting._readings(city)["swap capacity in vehicles"]
    plan = {
        "stations": [
            {"site": "1", "kind": "swap", "level": "L2"},
            {"site": "2", "kind": "charge", "level": "L1"},
        ],
        "assignment": [{"zone": zone, "swap": "1", "charge": "2"} for zone in city.zones["zone"]],
    }

    def excess(instance):
        broken = evplan.check(instance, plan).violations
        return sum(each.excess for each in broken if each.constraint == "capacity")

    assert excess(tight) - excess(city) == pytest.approx((686 - 500) * 100 / 365)
