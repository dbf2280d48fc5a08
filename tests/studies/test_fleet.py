import numpy as np
import pandas as pd
import pytest

import evplan
from evplan.studies.cross_comparison import weighted_profits
from evplan.studies.fleet import SCENARIOS, TYPES, simulate


@pytest.mark.parametrize("hybrids", [True, False])
@pytest.mark.parametrize("scenario", SCENARIOS)
def test_vehicles_are_conserved_and_preferences_sum_to_one(scenario, hybrids):
    model = simulate(scenario, 50, hybrids=hybrids)
    for name in TYPES:
        change = model[f"{name}_bought"] - model[f"{name}_scrapped"]
        assert list(model[name]) == pytest.approx(list(model[name][0] + change.cumsum()))
    assert list(model.filter(like="_preference").sum(axis=1)) == pytest.approx([1] * 50)
    assert (model >= 0).all().all()
    assert model["hybrid"].any() == hybrids


def test_the_figures_that_the_docs_give():
    models = [simulate(scenario, 15).set_index("year")[list(TYPES)] for scenario in SCENARIOS]
    assert [round(100 * m["swap"][2030] / m.loc[2030].sum()) for m in models] == [41, 42, 43]
    assert [(m.idxmax(axis=1) == "swap").idxmax() for m in models] == [2025, 2023, 2022]


def test_the_variants_and_the_table(cli):
    full, line, simple = (
        evplan.forecast("fleet", params={"variant": name}).table["vehicles"]
        for name in ("full", "linearised", "simplified")
    )
    assert list(line[:2]) == list(full[:2])
    assert line.diff().std() < 1
    assert line.iloc[-1] < full.iloc[-1] < simple.iloc[-1]
    assert cli("forecast", "fleet", "--param", "scale=0.05", "--out", "f").code == 0
    assert cli("solve", "synthetic-7x7", "--set", "fleet=f/fleet.csv").code == 0


def test_the_weighting_gives_the_papers_table_6():
    table_6 = 1e6 * np.array(
        [[-3.532, 8.357, 47.50], [-3.622, 9.779, 48.34], [-3.687, 9.035, 49.25]]
    )
    weights, sums = weighted_profits(table_6)
    assert weights == pytest.approx([1, 0.361, 0.072], abs=5e-4)
    assert sums == pytest.approx([2.905e6, 3.389e6, 3.121e6], rel=5e-3)  # it rounds its weights


def test_each_plan_is_the_best_in_its_own_scenario(cli):
    assert cli("study", "cross-comparison", "synthetic-7x7", "--out", "o").code == 0
    profit = pd.read_csv("o/study.csv").filter(like="profit_if_").to_numpy()
    assert profit.diagonal() == pytest.approx(profit.max(axis=0))
    assert (np.diff(profit) > 0).all()
