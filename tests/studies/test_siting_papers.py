"""The rules by which the claims of Zhang et al. and Wang et al. get their verdicts."""

import numpy as np
import pytest

import evplan
from evplan.studies.papers import joint_siting, swap_siting


def highest(whole, fifth=None):
    """The verdict on 'normal is highest', given each city's three values."""
    cities = {"whole": whole, "a fifth": whole if fifth is None else fifth}
    return swap_siting._highest(cities, "normal", np.array).verdict


def test_a_scenario_is_highest_only_if_it_beats_both_others_on_most_cities():
    top, middle, tied = (1, 3, 2), (1, 2, 3), (2, 2, 2)
    assert highest([top] * 10 + [middle] * 2) == "held"
    assert highest([top] * 5 + [middle] * 3) == "inconclusive"
    assert highest([middle] * 12) == "failed"
    assert highest([tied] * 12) == "inconclusive"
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


def test_a_level_step_is_no_rise():
    assert joint_siting._rise([28, 32, 44, 48])
    assert not joint_siting._rise([28, 32, 32, 48])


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
