from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import evplan
from evplan.models.day_ahead.arrays import Day
from evplan.studies.scenarios import Parameters, by_scenarios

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


def test_each_rule_sets_the_hand_outs():
    day = evplan.load("synthetic-24-hours")

    def handed_out(rule):
        row, _ = by_scenarios(Day(day), Parameters(handouts=rule), seconds=1e6, seed=0)
        return row["handed_out"]

    means = day.periods["swaps"]
    assert handed_out("instance") == np.rint(norm.ppf(0.8, means, 0.1 * means)).sum()
    assert handed_out("mean") == pytest.approx(means.sum(), abs=4)
    assert handed_out("busiest") > means.sum() + 10


def test_a_study_of_another_problem_is_refused():
    with pytest.raises(evplan.InputError, match="is for day-ahead"):
        evplan.study("scenarios", "wu-2017-table-3")
