"""The table of scenarios or phases, and columns that are scaled."""

import pandas as pd
import pytest
from pytest import approx

import evplan
from evplan.api.loading import load_joined
from tests.edits.test_joined import DEPOT, days, depot

CITY = "synthetic-15-zones"


def test_a_column_is_scaled_once():
    plain = evplan.load(CITY).zones["swap_vehicles"]
    scaled = evplan.load(CITY, **{"zones.scale.swap_vehicles": "1.5"})
    assert list(evplan.load(scaled).zones["swap_vehicles"]) == approx(list(1.5 * plain))
    assert list(evplan.load(CITY).zones["swap_vehicles"]) == list(plain)


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("zone.scale.swap_vehicles", 2, "no table 'zone'. Did you mean 'zones'"),
        ("zones.scale.swap_vehicle", 2, "Did you mean 'swap_vehicles'"),
        ("zones.scale.zone", 2, "no column of numbers 'zone'"),
        ("zones.scale.swap_vehicles", "much", "is not a plain number"),
        ("zones.scale.swap_vehicles", -1, "With zones.scale.swap_vehicles, .* at least 0"),
        ("levels.scale.piles", 1.3, "is not a whole number"),
    ],
)
def test_a_bad_scale_is_refused(key, value, message):
    with pytest.raises(evplan.InputError, match=message):
        evplan.load(CITY, **{key: value})


def test_a_file_is_read_as_people_save_it(tmp_path):
    zones = evplan.load(CITY).zones.assign(swap_vehicles=7)
    zones.to_csv(tmp_path / "more.csv", index=False)
    text = "Probability;Scenario;zones;speed_kmh\n0,25;007;more.csv;\n0,75;8;;22,5\n"
    (tmp_path / "s.csv").write_text(text, encoding="utf-8-sig")
    first, second = load_joined(CITY, None, {"scenarios": tmp_path / "s.csv"})._copies.rows
    assert (first.name, first.weight, second.name) == ("007", 0.25, "8")
    assert set(first.instance.zones["swap_vehicles"]) == {7} and second.instance.speed_kmh == 22.5
    assert first.instance.speed_kmh == evplan.load(CITY).speed_kmh


def test_an_override_of_the_instance_reaches_its_copies():
    found = evplan.sweep(
        DEPOT,
        {"van": [1, 500]},
        model=depot,
        jobs=1,
        scenarios=days(40, 80),
        first_stage="chargers",
    )
    assert found.table["objective"][0] == approx(1.5) and found.table["objective"][1] > 50


def rows(**columns):
    return pd.DataFrame({"scenario": ["a", "b"]} | columns)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"scenarios": rows(probability=[0.5, 0.4])}, "column 'probability': .* sum to 0.9,"),
        ({"scenarios": rows(probability=[1.5, -0.5])}, "index 0, column 'probability'"),
        ({"scenarios": rows(probability=[1, None])}, "index 1, column 'probability': a value"),
        ({"scenarios": rows(scenario=["a", "a"])}, "index 1, .* also in index 0"),
        ({"scenarios": rows()[:0]}, "has 0 rows"),
        ({"scenarios": pd.DataFrame({"budget": [1]})}, "needs a column 'scenario'"),
        ({"scenarios": rows(budgt=[1, 2])}, "index 0: column 'budgt': .* Did you mean 'budget'"),
        ({"scenarios": rows(speed_kmh=[30, -1])}, "index 1: column 'speed_kmh'"),
        ({"scenarios": rows(problem=["x", "y"])}, "cannot differ"),
        ({"scenarios": rows(**{"extra.price": [1, 2]})}, "no model file reads extra.price"),
        ({"scenarios": rows(budget=[1e9, 5])}, "index 1: the scenario 'b' is infeasible .* budget"),
        ({"scenarios": "nowhere.csv"}, "there is no file nowhere.csv"),
        ({"scenarios": rows(), "risk": "cvar:1"}, "risk: 'cvar:1' is not known"),
        ({"scenarios": rows(), "first_stage": "opn"}, "no variable 'opn'. Did you mean 'open'"),
        ({"scenarios": rows(), "lasting": "open"}, "lasting: is for phases"),
        ({"scenarios": rows(), "phases": 2}, "not both"),
        ({"risk": "worst"}, "risk: is for scenarios"),
        ({"phases": 3}, "no years to split"),
        ({"phases": pd.DataFrame({"phase": [1, 2], "weight": [0, 0]})}, "every weight is 0"),
        ({"jobs": 2}, "jobs: is for scenarios"),
    ],
)
def test_bad_input_is_named(given, message):
    with pytest.raises(evplan.InputError, match=message):
        evplan.solve(CITY, **given)


def test_a_first_stage_needs_the_same_index_everywhere():
    zones = evplan.load(CITY).zones
    table = pd.DataFrame([{"scenario": "all"}, {"scenario": "fewer", "zones": zones[1:]}])
    with pytest.raises(evplan.InputError, match=r"'all' has open\[.*\], and 'fewer' has not"):
        evplan.solve(CITY, scenarios=table)


def test_a_users_problem_names_its_first_stage_and_its_keys():
    with pytest.raises(evplan.InputError, match="--first-stage chargers"):
        evplan.solve(DEPOT, model=depot, scenarios=days(1, 2))
    with pytest.raises(evplan.InputError, match="no model file reads kv"):
        evplan.solve(DEPOT, model=depot, scenarios=rows(kv=[1, 2]), first_stage="chargers")
    assert evplan.load(DEPOT, model=depot, phases=3, risk=0.1).phases == 3  # keys like any other


def test_the_commands_take_them(cli, tmp_path):
    (tmp_path / "s.csv").write_text("scenario,periods.scale.pv_kw\ndull,0.2\n<b>,1\n")
    day = "synthetic-8-periods", "--scenarios", "s.csv", "--risk", "worst"
    ran = cli("solve", *day, "--out", "o", "--json")
    assert ran.code == 0 and ran.json["joined"]["scenarios"] == {"dull": 0.5, "<b>": 0.5}
    assert "<b>" not in (tmp_path / "o" / "report.html").read_text("utf-8")
    assert "scenario dull" in cli("check", day[0], "o/result.json", *day[1:]).out
    assert (
        "first_stage" in cli("describe", *day).out
        and cli("export", day[0], "a.mps", *day[1:]).code == 0
    )
    ran = cli(
        "compare",
        *day,
        "--methods",
        "ga",
        "--seeds",
        1,
        "--evaluations",
        300,
        "--jobs",
        1,
        "--json",
    )
    assert ran.json["rows"][1]["best"] == approx(cli("solve", *day, "--json").json["objective"])
    (tmp_path / "s.csv").rename(tmp_path / "o" / "plan-scenarios.csv")
    assert (
        "is an input"
        in cli("solve", day[0], "--scenarios", "o/plan-scenarios.csv", "--out", "o").err
    )
