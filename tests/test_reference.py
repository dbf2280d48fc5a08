"""Answers that were computed elsewhere."""

import json

import pandas as pd
import pytest

import evplan
from evplan.heuristics import HEURISTICS
from evplan.models import PROBLEMS
from tests.models.toolkit.test_kkt import linear_bilevel
from tests.shared import SHARED, needs_shared

pytestmark = needs_shared

CASES = {
    f"{name}/{path.parent.name}": json.loads(path.read_text())
    for name in PROBLEMS
    for path in sorted(SHARED.glob(f"reference/{name}/*/expected.json"))
}


@pytest.mark.parametrize("case", CASES)
def test_check_gives_the_expected_score(case):
    score = evplan.check(SHARED / "reference" / case, CASES[case])
    assert score.valid
    assert score.objective == pytest.approx(CASES[case]["objective"], rel=1e-6)


@pytest.mark.slow(keep="charge-scheme")
@pytest.mark.parametrize("case", [case for case in CASES if CASES[case]["proven"]])
def test_exact_proves_the_expected_optimum(case):
    result = evplan.solve(SHARED / "reference" / case, "exact", time_limit=200)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(CASES[case]["objective"], rel=1e-7)
    assert not any("discarded" in note for note in result.notes)


@pytest.mark.slow(keep="hours]")
@pytest.mark.parametrize("case", ["day-ahead/24-hours", "day-ahead/24-hours-sunny"])
def test_an_open_case_is_closed_to_a_fifth_of_a_percent(case):
    result = evplan.solve(SHARED / "reference" / case, "exact", gap=0.002, time_limit=200)
    assert result.gap <= 0.002
    assert result.bound <= result.objective <= CASES[case]["objective"]


BASBLIB = SHARED / "data/basblib_lp_lp/problems.json"


@pytest.mark.parametrize(
    "problem", json.loads(BASBLIB.read_text()) if BASBLIB.exists() else [], ids=lambda p: p["name"]
)
def test_the_kkt_reduction_gives_the_published_answer(problem):
    model = linear_bilevel(problem)
    result = evplan.solve_bilevel(model, evplan.reduce_follower(model.follower))
    assert result.status == problem["status"]
    if result.status == "optimal":
        assert result.objective == pytest.approx(problem["optimum"]["F"], abs=1e-3)


@pytest.mark.slow(keep="memetic|-ga]|-de]")
@pytest.mark.parametrize("method", HEURISTICS)
@pytest.mark.parametrize("case", ["charge-scheme/100-orders", "joint-siting/20-zones"])
def test_heuristics_keep_tight_limits_and_never_beat_the_bound(case, method):
    result = evplan.solve(SHARED / "reference" / case, method, evaluations=2000)
    sign = 1 if result.sense == "min" else -1
    assert result.status == "feasible"
    assert sign * result.objective >= sign * CASES[case]["bound"] >= sign * result.bound


@pytest.mark.slow(keep="p1]|p13|p34|cap")
@pytest.mark.parametrize(
    "file",
    [f"holmberg/p{n}" for n in (1, 13, 34, 41, 45, 49, 52, 55, 65)]
    + [f"orlib_uncap/cap{n}.txt" for n in (71, 102, 131, 133)],
)
def test_facility_location_reaches_the_published_optimum(cli, file):
    path = SHARED / "data" / file
    published = pd.read_csv(path.parent / "optima.csv", index_col="instance")["optimum"]
    assert cli("import", "facility-location", path, "case").code == 0
    result = cli("solve", "case", "--method", "exact", "--json").json
    assert result["status"] == "optimal"
    assert result["objective"] == pytest.approx(published[path.stem], abs=1e-3)


def test_a_day_of_real_sessions_is_solved_as_orders():
    from examples.sessions_as_orders import busiest_day

    (log,) = SHARED.glob("data/desl_fast_charging/*.csv")
    instance = busiest_day(log)
    result = evplan.solve(instance, "exact")
    assert result.status == "optimal"
    assert len(result.plan["chargers"]) == len(instance.orders) > 10
    assert evplan.solve(instance, "ga").objective <= result.objective


@pytest.mark.slow
def test_a_real_day_in_quarter_hours_covers_its_demand():
    from examples.day_from_records import day

    patterns = ("prices/entsoe*", "pv/china*", "nio_swaps/hourly*")
    instance = day(*(next(SHARED.glob(f"data/{each}")) for each in patterns))
    assert len(instance.periods) == 96
    assert instance.periods["price"].min() < 0
    result = evplan.solve(instance, "exact", gap=0.01)
    assert result.gap <= 0.01
    assert result.measures["batteries_handed_out"] >= instance.periods["swaps"].sum()
    assert result.notes == []


@pytest.mark.slow
def test_stations_are_sited_on_a_real_ragged_region():
    from examples.taxi_raster import city

    result = evplan.solve(city(SHARED / "data/shenzhen_taxi/grid_500m.csv"), evaluations=5000)
    assert 0 < result.objective < result.bound
    assert result.measures["coverage"] >= 0.5
