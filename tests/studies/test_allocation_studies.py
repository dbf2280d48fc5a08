import math

import numpy as np
import pandas as pd
import pytest

import evplan
from evplan.studies.charging_load import Parameters, minute_load_kw
from tests.oracles import bilevel_allocation as oracle


@pytest.mark.parametrize("seed", range(12))
def test_the_front_is_the_enumerated_one(seed):
    case = oracle.random_case(seed)
    valid = [plan["sets"] for plan in oracle.plans(case) if not oracle.scorer(case)(plan)[1]]
    if not valid:
        with pytest.raises(evplan.InputError, match="infeasible"):
            evplan.study("front", case)
        return
    front = []
    for income, satisfaction, _ in sorted(
        (oracle.outcome(case, each) for each in valid), reverse=True
    ):
        if not front or satisfaction > front[-1][1] + 1e-6:
            front.append((income, satisfaction))
    found = evplan.study("front", case)
    assert "complete" in found.findings[0]
    assert found.table[["income", "satisfaction"]].to_numpy() == pytest.approx(np.array(front))


@pytest.mark.slow
def test_a_planner_who_directs_the_drivers_does_no_worse(cli):
    ran = cli("study", "single-level", "ieee-33-bus", "--out", "out", "--json")
    bilevel, *directed = ran.json["rows"]
    assert bilevel["income"] == pytest.approx(evplan.solve("ieee-33-bus", "exact").objective)
    for row in directed:
        assert all(row[key] >= bilevel[key] * (1 - 1e-6) for key in ("income", "satisfaction"))


def test_floors_bind_and_an_impossible_one_is_reported(tmp_path):
    found = evplan.study(
        "single-level", "ieee-33-bus", params={"satisfaction_floor": -1e5, "income_floor": 1e9}
    )
    assert list(found.table["status"]) == ["optimal", "optimal", "infeasible"]
    assert found.table["income"][1] > found.table["income"][0]
    found.save(tmp_path)


@pytest.mark.parametrize("charger_kw", [30, 0.2])  # the second charges for days
def test_the_load_model_delivers_the_lognormal_mean_energy(charger_kw):
    kwh = minute_load_kw(Parameters(charger_kw=charger_kw), 0).sum() / 60
    assert kwh == pytest.approx(10_000 * 0.15 * math.exp(3.2 + 0.88**2 / 2), rel=0.01)


def test_a_charge_wraps_past_midnight():
    certain = {
        "log_km_mean": math.log(400),
        "log_km_sd": 0,
        "start_hour_mean": 23,
        "start_hour_sd": 0,
    }
    shares = evplan.forecast("load", params=certain).table["charging_share"]
    assert list(shares) == [1, *[0] * 22, 1]


def test_the_forecast_is_an_hours_table(cli):
    assert cli("forecast", "load", "--param", "start_hour_mean=8", "--out", "hours.csv").code == 0
    assert cli("forecast", "load", "--out", "folder").code == 0
    assert pd.read_csv("hours.csv")["charging_share"].idxmax() in (7, 8)
    assert cli("solve", "ieee-33-bus", "--set", "hours=hours.csv", "--method", "exact").code == 0


def test_a_cut_that_the_solver_already_keeps_ends_the_loop(monkeypatch):
    from evplan.models.bilevel_allocation import formulation
    from evplan.studies.allocation import VariantSolver

    asked = []
    monkeypatch.setattr(
        formulation, "cuts", lambda m, _: asked.append(1) or [sum(m.sets.values()) >= 1]
    )
    data = evplan.generate("bilevel-allocation", size=2)
    assert VariantSolver(data, time_limit=20).solve(formulation.build(data)) == "optimal"
    assert len(asked) == 2
