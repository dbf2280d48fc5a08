from pathlib import Path

import pandas as pd
import pytest

import evplan

SMALL = "synthetic-8-periods"


def test_both_methods_face_the_same_assessment(cli):
    ran = cli(
        "study", "scenarios", SMALL, "--set", "underestimate_penalty=2", "--out", "o", "--json"
    )
    ours, theirs = ran.json["rows"]
    assert ours["promised_cost"] == ours["cost_at_beta"] == evplan.solve(SMALL).objective
    assert ours["chance_cost_exceeded"] <= 0.05 < theirs["chance_cost_exceeded"]
    assert theirs["total"] == theirs["promised_cost"] + 2 * theirs["expected_underestimate"]
    assert list(pd.read_csv("o/study.csv")["method"]) == ["chance constraints", "10 scenarios"]
    assert "<svg" in Path("o/report.html").read_text(encoding="utf-8")


def test_without_uncertainty_the_two_methods_agree():
    table = evplan.study("scenarios", evplan.load(SMALL, pv_error=0, demand_error=0)).table
    assert table["promised_cost"][1] == pytest.approx(table["promised_cost"][0])
    assert not table["expected_unmet_swaps"].any()


def test_a_study_of_another_problem_is_refused():
    with pytest.raises(evplan.InputError, match="is for day-ahead"):
        evplan.study("scenarios", "wu-2017-table-3")
