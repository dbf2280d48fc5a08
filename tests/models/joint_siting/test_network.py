"""A network that exists: stations that stand already, and a longest drive."""

import json
import random
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import evplan
from evplan.api.verdict import verdict
from evplan.edits import problem_for
from evplan.models.joint_siting import formulation
from tests.oracles import joint_siting as oracle
from tests.shared import SHARED, needs_shared

ROOT = Path(__file__).parents[3]
LEVELS = pd.DataFrame(
    [
        ("charge", "S", 100, 10),
        ("charge", "twin", 100, 30),
        ("charge", "L", 300, 30),
        ("swap", "S", 50, 10),
    ],
    columns=["kind", "level", "build_cost", "visits_per_day"],
)


def stations(*rows):
    return pd.DataFrame([row.split() for row in rows], columns=["site", "kind", "level"])


def road(**keys):
    """Zones at km 0 and 10, and sites at km 0, 9 and 50. A km costs each vehicle 0.1 a year."""
    zones = {"zone": ["y", "z"], "x_km": [0, 10], "y_km": 0, "charge_vehicles": [15, 5]}
    sites = {"site": list("abc"), "x_km": [0, 9, 50], "y_km": 0, "cost_factor": [2, 5, 1]}
    case = oracle.random_case(0) | {
        "zones": pd.DataFrame(zones).assign(swap_vehicles=0), "sites": pd.DataFrame(sites),
        "levels": LEVELS.assign(piles=None, waiting_places=None, site=None),
        "existing": stations("a charge S", "c swap S"), "budget": None, "discount_rate": 0,
        "life_years": 10, "operating_share": 0.5, "speed_kmh": 3650, "time_value": 1,
        "visits_per_year": 365, "charge_price": 0, "swap_price": 0, "charge_min": 0,
    }  # fmt: skip
    case.pop("distances", None)
    return case | keys


def network(seed):
    return oracle.network(oracle.random_case(seed), random.Random(seed))


def city(zones, **keys):
    """A generated city in which every sixth site has a small station."""
    rows = [f"{site} {'charge' if site % 18 else 'swap'} L4" for site in range(6, zones + 1, 6)]
    given = evplan.generate("joint-siting", size=zones, seed=2)
    return evplan.load(given, existing=stations(*rows), **keys)


@needs_shared
def test_the_reference_network_is_proven():
    result = evplan.solve(SHARED / "reference/real/joint-siting-network")
    assert (result.status, round(result.objective, 2)) == ("optimal", 4_875_973.70)


def test_a_network_worked_by_hand():
    result = evplan.solve(road(budget=400), "exact")
    # Site a grows to L for 2 * (300 - 100). Its twin is no dearer, and c serves nobody but stays.
    assert result.measures["build_cost"] == 400
    assert result.terms["stations"] == pytest.approx(0.1 * 400 + 0.1 * 0.5 * (600 + 50))
    assert result.measures["unavoidable_cost"] == pytest.approx(0.1 * 0.5 * (200 + 50))
    table = result.tables["stations"][["site", "level", "status", "existing_level", "zones"]]
    assert table.to_numpy().tolist() == [["a", "L", "enlarged", "S", 2], ["c", "S", "kept", "S", 0]]
    assert result.baseline.objective == pytest.approx(0.1 * 0.5 * 250 + 5 * 10 * 0.1)
    assert [each.constraint for each in result.baseline.violations] == ["capacity"]


def test_violations_are_named_after_the_keys():
    plan = {
        "stations": stations("a charge twin").to_dict("records"),
        "assignment": [{"zone": zone, "charge": "a"} for zone in "yz"],
    }
    assert evplan.check(road(max_km=4), plan).violations == [
        evplan.Violation("max_km", "zone z, charge", 6),
        evplan.Violation("existing", "site a, charge", 1),
        evplan.Violation("existing", "site c, swap", 1),
    ]


@pytest.mark.slow(keep=r"\[[25]\]")
@pytest.mark.parametrize("seed", range(30))
def test_the_scorer_the_proof_and_the_bounds_agree_with_enumeration(seed):
    case = network(seed)
    problem, judge = problem_for(evplan.load(case)), oracle.scorer(case)
    plans = list(oracle.plans(case))
    for plan in random.Random(seed).sample(plans, min(len(plans), 30)):
        (cost, broken), score = judge(plan), problem.scorer.score(plan)
        assert {each.constraint for each in score.violations} - {"budget"} == broken - {"budget"}
        if "existing" not in broken:  # or else the cost has no meaning
            assert (score.objective, score.valid) == (pytest.approx(cost), not broken)
    best, result = oracle.optimum(case), evplan.solve(case, "exact")
    assert result.status == ("infeasible" if best is None else "optimal")
    if best is not None:
        assert result.objective == pytest.approx(best, rel=1e-6)
        assert max([problem.proof.quick_bound(), *problem.proof.bounds(best)]) <= best * (1 + 1e-9)


def test_the_relaxation_pays_for_an_existing_station_that_serves_nobody():
    best = oracle.optimum(case := road(existing=stations("a charge L", "c swap S")))
    proof = problem_for(evplan.load(case)).proof
    assert proof.quick_bound() == pytest.approx(0.1 * 0.5 * (600 + 50) + 5 * 1 * 0.1)
    assert max(proof.bounds(best * 1.1)) == pytest.approx(best, rel=1e-3)


@pytest.mark.slow(keep="memetic|iga")
@pytest.mark.parametrize("method", ["memetic", "iga", "sga", "ga", "de", "pso"])
def test_a_heuristic_keeps_the_network_and_the_longest_drive(method):
    result = evplan.solve(city(30, max_km=7), method, evaluations=200)
    assert result.plan is not None
    assert result.tables["stations"]["existing_level"].count() == 5


def test_the_decoder_gives_each_zone_a_station_within_reach():
    problem = problem_for(city(30, max_km=9))
    plan = problem.search.encoding().decode(np.zeros(30))
    assert all(row["charge"] and row["swap"] for row in plan["assignment"])
    assert {each.constraint for each in problem.scorer.score(plan).violations} <= {"capacity"}


@pytest.mark.slow
def test_the_tree_and_its_narrowing_reach_the_plain_models_optimum():
    data = city(30, max_km=8)
    plain = evplan.load(data, model=lambda m, data: setattr(m, "extra_cost", 0))
    found, expected = (evplan.solve(each, "exact") for each in (data, plain))
    assert (found.status, expected.status) == ("optimal", "optimal")
    assert found.objective == pytest.approx(expected.objective, rel=1e-6)


@pytest.mark.parametrize("method", ["exact", "iga"])
def test_a_rule_cannot_close_an_existing_station(method):
    def rules(m, data):
        m.closed = pyo.Constraint(expr=m.open["c", "swap", "S"] == 0)

    options = {"evaluations": 100} if method == "iga" else {}
    assert evplan.solve(evplan.load(road(), model=rules), method, **options).plan is None


@pytest.mark.parametrize(
    ("keys", "needed"),
    [
        ({"max_km": 0.5}, {"max_km": 1}),
        (
            {"budget": 100, "existing": stations("a charge S", "b swap S", "c swap S")},
            {"budget": 400},
        ),
        ({"budget": 400, "max_km": 5}, {"budget": 900, "max_km": 10}),
    ],
)
def test_an_impossible_limit_gets_its_smallest_repair(keys, needed):
    result = evplan.solve(road(**keys), "exact")
    assert result.status == "infeasible"
    assert {each.key: each.needed for each in result.repairs if each.smallest} == needed


@pytest.mark.slow(keep=r"\[2\]")
@pytest.mark.parametrize("seed", range(30))
def test_the_smallest_max_km_is_that_of_enumeration(seed):
    case = network(seed) | {"max_km": 0}
    verdicts = map(oracle.judge(case), oracle.plans(case))
    longest = [
        max(km for (name, _), km in quantities.items() if name == "drive_km")
        for _, broken, quantities in verdicts
        if broken == {"max_km"}
    ]
    repairs = evplan.solve(case, "exact").repairs
    found = [each.needed for each in repairs if each.key == "max_km" and each.smallest]
    assert found == pytest.approx(sorted(longest)[:1], rel=1e-4)


def test_a_large_city_gets_a_max_km_that_works_without_a_solver():
    (repair,) = problem_for(city(100, max_km=2)).proof.quick_repairs()
    assert evplan.solve(city(100, max_km=repair.needed), "iga", evaluations=100).plan


def test_a_network_that_leaves_no_site_is_explained():
    result = evplan.solve(road(existing=stations("a swap S", "b swap S", "c swap S")), "exact")
    assert result.status == "infeasible"
    assert result.notes[0].startswith("existing: zone y needs a charge station")
    assert [each.constraint for each in result.repairs] == ["existing"]


@pytest.mark.parametrize(
    ("rows", "fault"),
    [
        ("99,charge,L4", "row 2.*site.*'99' is not in the zones table"),
        ("1,charge,L9", "row 2.*level.*no charge level 'L9' at site 1"),
        ("1,petrol,L4", "row 2.*kind"),
        ("1,charge,L4\n1,swap,L4", "row 3.*site"),
    ],
)
def test_a_bad_row_is_refused_by_file_row_and_field(tmp_path, rows, fault):
    (tmp_path / "old.csv").write_text(f"site,kind,level\n{rows}\n", encoding="utf-8")
    with pytest.raises(evplan.InputError, match=f"old.csv.*{fault}"):
        evplan.load("synthetic-15-zones", existing=tmp_path / "old.csv")


@pytest.mark.parametrize(
    ("old", "new", "keys"),
    [
        ("reach", "5", {"max_km": 5}),
        ("today", "{('b', 'charge', 'L'): 1}", {"existing": stations("b charge L")}),
    ],
)
def test_an_edited_param_acts_as_its_key_does(tmp_path, old, new, keys):
    text = Path(formulation.__file__).read_text(encoding="utf-8")
    assert text.count(f"initialize={old},") == 1
    copy = tmp_path / "model.py"
    copy.write_text(text.replace(f"initialize={old},", f"initialize={new},"), encoding="utf-8")
    expected = oracle.optimum(road(**keys))
    assert expected != pytest.approx(oracle.optimum(road()))
    assert evplan.solve(evplan.load(road(), model=copy)).objective == pytest.approx(expected)


def test_a_copy_from_before_these_keys_is_refused():
    old = ROOT / "tests/stored/format-1/joint-siting/model.py"
    with pytest.raises(evplan.InputError, match="does not read existing, max_km"):
        evplan.solve(evplan.load(road(max_km=20), model=old))


@pytest.mark.slow
def test_the_summary_and_the_geojson_tell_the_stations_apart(tmp_path):
    case = road(max_km=5)
    for name in ("zones", "sites"):
        table = case[name]
        case[name] = table.assign(lon=table["x_km"] / 111.3, lat=0.0).drop(columns=["x_km", "y_km"])
    (result := evplan.solve(case, "exact")).save(tmp_path)
    features = json.loads(next(tmp_path.glob("*.geojson")).read_text(encoding="utf-8"))["features"]
    rows = [each["properties"] for each in features if "status" in each["properties"]]
    assert {row["site"]: row["status"] for row in rows} == {
        "a": "enlarged",
        "b": "new",
        "c": "kept",
    }
    assert (
        "Keep 1 station unchanged, enlarge 1 and build 1 for 900 upfront, to serve 20 vehicles. "
        "Enlarge site a from S to L. Build 1 charging station, at site b."
    ) in verdict(result)[0]


def test_the_drivers_who_divert_follow_the_vehicles_in_the_summary():
    result = evplan.solve(road(max_km=5), "exact")
    result = replace(result, measures=result.measures | {"diverted_vehicles": 3})
    assert "20 vehicles. Of these, 3.0 charge instead of swapping. Enlarge" in verdict(result)[0]
