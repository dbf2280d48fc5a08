from itertools import count

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import evplan
from evplan.studies.papers import charge_scheme


def readings(**changed):
    """Eight cases on which every method does just as in Table 4, but for the changes."""
    rows = charge_scheme._TABLE_4.to_dict("index")
    tables = {name: pd.DataFrame([row | changed.get(name, {})] * 8) for name, row in rows.items()}
    return {("none", diversity, 1): tables for diversity in ("sum", "mean")}


def test_table_3_is_judged_by_proof():
    stock, optimal, *_ = charge_scheme._table_3()
    assert (stock.evidence.verdict, stock.quick) == ("held", True)
    assert (optimal.evidence.verdict, optimal.quick) == ("failed", True)
    # Two ultra-fast, two fast and one normal in 15, and the same without the normal one.
    assert (optimal.paper, optimal.exact) == (f"{10 - 11 / 45:.4f}", f"{10 - 10 / 45:.4f}")


@pytest.mark.parametrize(("column", "contrary"), [("mean", 38.25), ("worst", 30), ("spread", 2)])
def test_a_lead_in_table_4_holds_on_its_own_figures_and_fails_on_contrary_ones(column, contrary):
    def verdict(found):
        return charge_scheme._ahead(found, column, ["vpde"], ["ga", "de"]).verdict

    assert verdict(readings()) == "held"
    assert verdict(readings(vpde={column: contrary})) == "failed"  # 38.25 is ahead, but too little


@pytest.mark.parametrize(("evaluations", "verdict"), [(25_000, "held"), (45_000, "failed")])
def test_the_claim_of_half_the_evaluations_can_go_either_way(evaluations, verdict):
    found = readings(vpde={"evaluations": evaluations})
    assert charge_scheme._half_the_work(found, "de").evidence.verdict == verdict


def days(stock, damage):
    day = charge_scheme.Day(pd.DataFrame({"stock": [stock]}), pd.DataFrame({"damage": [damage]}))
    return [day] * 8


@pytest.mark.parametrize(
    ("outcomes", "verdict"),
    [
        ([(126, 0.5), (126, 0.5), (111, 0.4), (81, 0.3)], "held"),
        ([(110, 0.5), (126, 1.0), (62, 0.6), (60, 0.6)], "failed"),
    ],
)
def test_every_claim_about_the_day_can_hold_or_fail(outcomes, verdict):
    rules = {"all-fast": days(126, 1), "random": days(70, 0.5), "all-slow": days(20, 0)}
    notices = charge_scheme._FULL_NOTICE + charge_scheme._PARTIAL_NOTICE
    found = {notice: days(*each) for notice, each in zip(notices, outcomes, strict=True)}
    claims = charge_scheme._day_verdicts(rules, {"goal": found}, found)
    assert [each.evidence.verdict for each in claims] == [
        *[verdict] * 2,
        "cannot be tested",
        *[verdict] * 3,
    ]


def test_the_population_that_is_drawn_is_that_of_vpde():
    case = evplan.generate("charge-scheme", size=30)
    drawn = charge_scheme._populations(case, "sum")
    run = evplan.solve(case, "vpde[generations=100]", seed=2000)
    assert drawn["best score"].iloc[-1] == pytest.approx(run.objective)
    assert np.all(drawn["population"][:25] == 100) and 10 <= drawn["population"].min() < 100


@pytest.mark.parametrize("name", ["exact", "vpde"])
def test_a_day_is_the_same_on_a_slow_machine(name, monkeypatch):
    def chargers():
        case = evplan.load("wu-2017-table-3")
        choose = charge_scheme._policy(name, case, 0, generations=5)
        day = charge_scheme._day(case, choose, 0.9, 120, 0, remembers=False)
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
    assert len(study.figures) == 7
    for draw in study.figures.values():
        draw(figure := Figure())
        assert all(axes.has_data() for axes in figure.axes)
