import numpy as np
import pandas as pd
import pytest

import evplan
from evplan import Violation
from evplan.edits import problem_for
from tests.oracles import joint_siting as oracle

LEVELS = pd.DataFrame(
    {
        "kind": ["charge", "charge", "swap"],
        "level": ["large", "small", "small"],
        "build_cost": [300, 100, 500],
        "visits_per_day": [100, 50, 100],
    }
)


def road(x_km, charge, swap=0, **keys):
    """Zones a, b, c... along a road, whose vehicles each visit once a day."""
    zones = {"zone": list("abcd")[: len(x_km)], "x_km": x_km, "y_km": 0}
    zones |= {"charge_vehicles": charge, "swap_vehicles": swap}
    keys = {"zones": pd.DataFrame(zones), "levels": LEVELS, "visits_per_year": 365, **keys}
    return evplan.load("zhang-2022-table-3", **keys)


def plan(stations, assignment):
    return {
        "stations": [dict(zip(("site", "kind", "level"), s, strict=True)) for s in stations],
        "assignment": [dict(zip(("zone", "charge", "swap"), a, strict=True)) for a in assignment],
    }


def test_diversion_worked_by_hand():
    # Swapping takes 1.5 hours and charging 1, so half of the 20 swap vehicles charge.
    instance = road([0, 45], [10, 0], [20, 0], charge_min=60)
    both = plan([("a", "charge", "small"), ("b", "swap", "small")], [("a", "a", "b")])
    score = evplan.check(instance, both)
    assert score.measures["diverted_vehicles"] == pytest.approx(10)
    assert score.terms["diversion"] == pytest.approx(10 * 365 * 80)
    assert score.terms["charging_time"] == pytest.approx(20 * 365 * 80)
    assert score.terms["driving_time"] == pytest.approx(10 * 365 * 1.5 * 80)


def test_a_plan_that_fits_only_through_diversion_is_found():
    result = evplan.solve(road([0, 45], [10, 0], [150, 0], charge_min=60), "exact")
    assert result.status == "optimal"
    assert result.measures["diverted_vehicles"] == pytest.approx(75)


@pytest.mark.slow
def test_the_random_cases_exercise_diversion_and_overloaded_queues():
    results = [evplan.solve(oracle.random_case(seed), "exact") for seed in range(40)]
    solved = [each for each in results if each.plan]
    assert sum(each.measures["diverted_vehicles"] > 0 for each in solved) >= 5
    assert sum((each.tables["stations"]["share_turned_away"] > 0.3).any() for each in solved) >= 3


def test_a_malformed_plan_names_each_fault():
    distances = pd.DataFrame({"zone": ["a", "b", "c"], "site": "a", "km": 1})
    instance = road([0, 1, 2], [10, 10, 10], distances=distances)
    stations = [("a", "charge", "small"), ("a", "swap", "large")]
    score = evplan.check(instance, plan(stations, [("a", "a", "a"), ("b", "c", None)]))
    assert score.objective is None
    assert [(each.constraint, each.where) for each in score.violations] == [
        ("level_offered", "site a, swap level large"),
        ("one_station", "site a"),
        ("station_open", "zone b, charge at site c"),
        ("forbidden_pair", "zone b, charge at site c"),
        ("assignment", "zone a, swap"),
        ("assignment", "zone c, charge"),
    ]


def test_capacity_and_budget_give_their_excess():
    small = plan([("a", "charge", "small")], [("a", "a", None), ("b", "a", None)])
    assert evplan.check(road([0, 1], [30, 30], budget=70), small).violations == [
        Violation("capacity", "site a, charge", 10),
        Violation("budget", "all stations", 30),
    ]


def test_a_budget_one_unit_short_binds():
    instance = evplan.generate("joint-siting", size=8)
    free = evplan.solve(instance, "exact")
    budget = free.measures["build_cost"] - 1
    tight = evplan.solve(evplan.load(instance, budget=budget), "exact")
    assert tight.status == "optimal"
    assert tight.measures["build_cost"] <= budget
    assert tight.objective > free.objective


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"budget": 10}, "budget: 200 are needed, 10 given."),
        ({"levels": LEVELS[2:]}, "levels: there are charge vehicles, and no charge level."),
        ({"visits_per_year": 3650}, "zone a brings 300 charge visits a day"),
        ({"distances": pd.DataFrame({"zone": ["a"], "site": "a", "km": 0})}, "zone b may use no"),
    ],
)
def test_a_plainly_impossible_instance_says_why(keys, cause):
    result = evplan.solve(road([0, 1], [30, 30], **keys))
    assert result.status == "infeasible"
    assert cause in result.notes[0]


def test_the_decoder_sends_the_farthest_zone_on_and_takes_the_cheapest_level():
    encoding = problem_for(road([0, 1, 2, 10], [50, 40, 30, 10])).search.encoding()
    assert encoding.decode(np.array([1.0, 0, 0, 1])) == plan(
        [("a", "charge", "large"), ("d", "charge", "small")],
        [("a", "a", None), ("b", "a", None), ("c", "d", None), ("d", "d", None)],
    )


def test_a_cluster_is_a_station_and_the_sites_in_its_catchment():
    encoding = problem_for(road([0, 1, 8, 10], 10, 10)).search.encoding()
    assert encoding.clusters(np.array([[1.0, 0, 0, -1]])).tolist() == [[0, 0, 3, 3]]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"levels": LEVELS.assign(piles=4)}, r"index 0, column 'waiting_places'.*both or neither"),
        ({"levels": LEVELS.assign(site="x")}, r"column 'site': 'x' is not in the zones"),
        ({"levels": pd.concat([LEVELS, LEVELS.assign(site="a")])}, "offered at every site"),
        ({"sites": pd.DataFrame({"site": ["s"]})}, r"sites table, column 'x_km': missing"),
        ({"distances": pd.DataFrame({"zone": ["q"], "site": "a", "km": 0})}, "'q' is not in the"),
    ],
)
def test_tables_that_disagree_are_refused(keys, message):
    with pytest.raises(evplan.InputError, match=message):
        road([0, 1], 10, **keys)


@pytest.mark.parametrize("seed", [111, 257, 407])
def test_memetic_builds_a_larger_station_whose_short_queue_draws_swap_drivers(seed):
    case = oracle.random_case(seed)
    result = evplan.solve(case, "memetic")
    assert result.objective == pytest.approx(oracle.optimum(case))
    encoding = problem_for(evplan.load(case)).search.local_search_encoding()
    assert encoding.decode(encoding.encode(result.plan)) == result.plan
