from itertools import count, product
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.figure import Figure

import evplan
from evplan.studies.papers import charge_scheme
from evplan.studies.papers.evidence import decided


def runs(scores, evaluations=1):
    return [[SimpleNamespace(objective=s, sense="max", evaluations=evaluations)] for s in scores]


def test_table_3_is_judged_by_proof():
    stock, optimal, _ = charge_scheme._table_3()
    assert (stock.evidence.verdict, stock.quick) == ("held", True)
    assert (optimal.evidence.verdict, optimal.quick) == ("failed", True)
    # Two ultra-fast, two fast and one normal in 15, and the same without the normal one.
    assert (optimal.paper, optimal.exact) == (f"{10 - 11 / 45:.4f}", f"{10 - 10 / 45:.4f}")


def test_the_weakest_pair_of_methods_decides():
    found = {"top": runs([3] * 8), "low": runs([1] * 8), "mixed": runs([0, 4] * 4)}
    assert charge_scheme._ahead(found, ["top"], ["low"]).verdict == "held"
    assert charge_scheme._ahead(found, ["top"], ["low", "mixed"]).verdict == "inconclusive"
    assert charge_scheme._ahead(found, ["low"], ["mixed", "top"]).verdict == "failed"
    assert charge_scheme._ahead(found, ["top"], ["top"]).verdict == "inconclusive"


@pytest.mark.parametrize("position", range(3))
def test_a_verdict_that_flips_with_an_assumption_names_it(position):
    tested = {key: decided(key[position] == "a", "") for key in product("ab", repeat=3)}
    alone = [i == position for i in range(3)]
    verdict, reason = charge_scheme._on_every_reading(tested, alone)
    assert verdict == "inconclusive"
    assert f"depends on {charge_scheme._ASSUMED[position]}" in reason
    assert charge_scheme._on_every_reading(tested, [not each for each in alone]).verdict == "held"


@pytest.mark.parametrize(("evaluations", "verdict"), [(50, "held"), (90, "failed")])
def test_the_claim_of_half_the_evaluations_can_go_either_way(evaluations, verdict):
    found = {"de": runs([0] * 8, 100), "vpde": runs([0] * 8, evaluations)}
    assert charge_scheme._half_the_work("de", {("", "", ""): found}).evidence.verdict == verdict


def test_a_claim_about_the_day_can_hold_or_fail():
    assert charge_scheme._on_most_days(np.ones(6, bool)).verdict == "held"
    assert charge_scheme._on_most_days(np.zeros(6, bool)).verdict == "failed"


def test_a_day_is_the_same_on_a_slow_machine(monkeypatch):
    def chargers():
        day = charge_scheme._day(
            evplan.load("wu-2017-table-3"), "exact", 0.9, 120, 0, remembers=False
        )
        return list(day.orders["charger"])

    usual = chargers()
    monkeypatch.setattr("time.perf_counter", count().__next__)  # a second at each look
    assert chargers() == usual
    assert len(set(usual)) > 1


@pytest.mark.slow
def test_the_quick_run_judges_only_table_3_and_draws_every_figure():
    study = evplan.reproduce("wu-2017")
    judged = study.table[study.table["verdict"].isin(["held", "failed"])]
    assert list(judged["source"]) == ["Table 3"] * 2
    assert len(study.figures) == 5
    for draw in study.figures.values():
        draw(figure := Figure())
        assert all(axes.has_data() for axes in figure.axes)
