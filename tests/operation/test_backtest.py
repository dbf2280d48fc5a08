"""`backtest`, against enumeration and against bills worked by hand."""

import json
from pathlib import Path

import pandas as pd
import pyomo.environ as pyo
import pytest

import evplan
from evplan.api import tasks
from evplan.models.day_ahead import formulation
from tests.models.day_ahead.test_day_ahead_station import certain
from tests.oracles import day_ahead as oracle

# Two swaps come in the first hour, so charging on arrival takes 20 kW in hours 2 and 3.
STATION = certain([1] * 6, [2, 0, 0, 0, 0, 0], batteries=3, currency="EUR")
STATION = evplan.load(STATION, battery_kwh=20, soc_arrival=0, soc_full=1)
PRICES = {
    "2025-01-30": [1, 3, 3, 1, 1, 2],
    "2025-01-31": [1, 1, 1, 2, 2, 2],
    "2025-02-01": [1, 2, 2, 2, 0.5, 0.5],
}


def table(prices=PRICES, **columns):
    days = (STATION.periods.assign(day=day, price=each, **columns) for day, each in prices.items())
    return pd.concat(days, ignore_index=True)


def run(days, station=STATION, **options):
    return evplan.backtest(station, days, "exact", jobs=1, **options)


def test_each_day_is_its_optimum_beside_charging_on_arrival(cli):
    STATION.save("station")
    table().sample(frac=1, random_state=0).to_csv("days.csv", index=False)
    found = cli("backtest", "station", "days.csv", "--jobs", 1, "--out", "out", "--json").json
    assert [day["day"] for day in found["days"]] == list(PRICES)
    assert [day["cost"] for day in found["days"]] == pytest.approx([40, 40, 20])
    assert (found["cost"], found["baseline_cost"]) == pytest.approx((100, 120 + 40 + 80))
    assert [(m["month"], m["saving"]) for m in found["months"]] == [
        ("2025-01", 80),
        ("2025-02", 60),
    ]
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert "planning saves 140.00 EUR, or 58.3%" in page and "rests on forecasts" in page
    assert "Synthetic" not in page
    assert (len(pd.read_csv("out/days.csv")), len(pd.read_csv("out/meter.csv"))) == (3, 18)


def test_each_side_pays_for_its_own_peak_once_a_month():
    found = run(table(), evplan.load(STATION, demand_charge=9, peak_so_far_kw=4)).table
    assert list(found["peak_kw"]) == [10, 10, 10]
    assert list(found["demand_cost"]) == pytest.approx([9 * 6, 0, 9 * 10])
    assert list(found["baseline_cost"]) == pytest.approx([120 + 9 * 16, 40, 80 + 9 * 20])
    last = STATION.periods.assign(price=PRICES["2025-02-01"])
    assert found["cost"][2] == pytest.approx(
        oracle.optimum(dict(STATION) | {"periods": last, "demand_charge": 9})
    )


@pytest.mark.parametrize(("like_days", "peak_kw"), [(1, 10), (2, 10), (3, 20), (5, 20)])
def test_a_new_peak_is_weighed_against_the_months_remaining_days(like_days, peak_kw):
    """A second charger saves 40 on each day with cheap hours, and costs 90 for the month."""
    cheap, flat = [3, 1, 1, 3, 3, 3], [3] * 6
    prices = {f"2025-01-0{n + 1}": cheap if n < like_days else flat for n in range(5)}
    found = run(table(prices | {"2025-02-01": cheap}), evplan.load(STATION, demand_charge=9))
    assert list(found.months["peak_kw"]) == [peak_kw, 10]
    saved = max(40 * like_days - 90, 0)
    assert found.months["cost"][0] == pytest.approx(90 + 5 * 120 - 40 * like_days - saved)


def test_both_meet_what_happened_and_no_plan_sees_it():
    days = table({"d": [1, 3, 3, 1, 1, 2]}, actual_pv_kw=[0, 50, 50, 0, 0, 0], feed_in_price=0.1)
    found = run(days)
    # The plan still charges in hours 4 and 5, and so exports all of the PV.
    assert (found.cost, found.baseline_cost) == pytest.approx((40 - 10, -6))
    assert found.basis == "actuals" and "planning loses 36.00 EUR" in found.findings[0]
    assert found.parts.set_index("part")["saving"].to_dict() == pytest.approx(
        {"energy": -40, "feed-in": 4}
    )
    assert found.perfect_saving == pytest.approx(0)
    assert "Perfect forecasts would have added 36.00 EUR to the saving." in found.findings
    assert run(days.assign(actual_pv_kw=0)).basis == "hindsight"


def test_later_actuals_change_no_earlier_day():
    station, days = evplan.load(STATION, demand_charge=1), table()[:12].assign(actual_swaps=0.0)
    busy = days.assign(actual_swaps=[0] * 6 + [3] * 6)
    quiet, busy = (run(each, station).table.drop(columns="perfect_saving") for each in (days, busy))
    assert quiet[:1].equals(busy[:1]) and not quiet.equals(busy)


def test_serving_fewer_drivers_is_said_first_and_is_no_saving():
    found = run(table({"d": [1, 3, 3, 1, 1, 2]}, actual_swaps=[2, 0, 0, 3, 0, 0]))
    assert "turned away more drivers than charging on arrival did, 2 against 0" in found.findings[0]
    assert found.table["unmet_cost"][0] == pytest.approx(2 * 20 * 11 / 6)
    assert found.table["baseline_unmet_cost"][0] == 0


def test_a_charge_runs_on_past_midnight_and_pays_only_for_what_it_takes():
    station = evplan.load(STATION, battery_kwh=14)
    days = table({"a": [1] * 6, "b": [5] * 6}, swaps=0, actual_swaps=[0, 0, 0, 0, 1, 0])
    found = run(days, station)
    assert list(found.meter["baseline_charging_kw"]) == pytest.approx(
        [0] * 5 + [10, 4] + [0] * 4 + [10]
    )
    assert list(found.table["baseline_energy_cost"]) == pytest.approx([10, 20 + 50])
    assert found.baseline_cost == pytest.approx(80 + 4 * found.table["stock_price"][0])


def test_a_spare_is_charged_only_when_the_forecast_needs_it():
    days = table({"a": [1] * 6, "b": [1] * 6}, swaps=[0, 0, 0, 1, 0, 0])
    days.loc[9, "swaps"] = 4
    found = run(days, evplan.load(STATION, batteries=9, chargers=9))
    assert list(found.meter["baseline_starts"]) == [0, 0, 0, 0, 1, 0, 0, 1, 0, 0, 4, 0]
    assert found.table["baseline_unmet_swaps"].sum() == 0


def test_a_day_without_a_plan_is_charged_on_arrival(cli):
    days = table()
    days.loc[6, "swaps"] = 5
    found = run(days)
    assert found.to_dict()["days_without_plan"] == ["2025-01-31"]
    assert list(found.table["saving"]) == pytest.approx([80, 0, 60])
    assert list(found.table["unmet_swaps"]) == [0, 2, 0]
    assert any("has no plan" in each and "full_at_start" in each for each in found.findings)
    STATION.save("station")
    days[6:12].to_csv("days.csv", index=False)
    assert cli("backtest", "station", "days.csv", "--out", "out").code == 3
    assert "DataFrame" not in str(run(days[6:12]))


def test_a_plan_that_loses_to_charging_on_arrival_is_not_followed():
    def late(search):
        search.evaluate(search.encoding.low[None])

    found = evplan.backtest(STATION, table({"d": [1, 1, 1, 9, 9, 9]}), late, jobs=1)
    assert found.saving == 0 and "which took its place" in found.table["warnings"][0]


def test_missing_days_are_named():
    found = run(table({"2025-01-01": [1] * 6, "2025-01-02": [1] * 6, "2025-01-09": [1] * 6}))
    assert "Days are missing after 2025-01-02." in " ".join(found.findings)


def test_a_long_table_shares_its_time_if_each_day_has_a_quick_plan(monkeypatch):
    def seconds(method, **options):
        return evplan.backtest(STATION, table(), method, jobs=1, **options).parameters["time_limit"]

    assert seconds("auto") == 5
    monkeypatch.setattr("evplan.operation.backtesting._SECONDS_IN_ALL", 3)
    assert (seconds("auto"), seconds("auto", time_limit=2)) == (1, 2)
    assert seconds("ga", evaluations=20) == 5


def test_with_no_time_each_day_still_has_a_good_plan():
    station = evplan.load(STATION, demand_charge=9)
    hurried, best = run(table()[:12], station, time_limit=1e-6), run(table()[:12], station)
    assert hurried.cost == pytest.approx(best.cost) and hurried.saving > 0


def test_a_backtest_resumes(tmp_path, monkeypatch):
    station, perform, performed = evplan.load(STATION, demand_charge=9), tasks.perform, []

    def twice(task):
        performed.append(task.key)
        if len(performed) == 3:
            raise KeyboardInterrupt
        return perform(task)

    monkeypatch.setattr(tasks, "perform", twice)
    with pytest.raises(KeyboardInterrupt, match="2 of 3 runs are kept"):
        run(table(), station, out=tmp_path)
    found = run(table(), station, out=tmp_path)
    assert len(performed) == 4 and performed[2] == performed[3]
    assert json.loads((tmp_path / "study.json").read_text("utf-8"))["cost"] == found.cost


@pytest.mark.slow
def test_workers_give_the_same_days():
    station = evplan.load(STATION, demand_charge=9)
    assert evplan.backtest(station, table(), "exact", jobs=2).table.equals(
        run(table(), station).table
    )


def test_rules_bind_the_plans_and_are_charged_to_both():
    def rules(m, data):
        m.quiet = pyo.Constraint(expr=m.on_charge["2"] == 0)
        m.extra_cost = 0.5 * m.load_kw["3"]

    found = run(table({"d": PRICES["2025-01-31"]}), model=rules)
    assert (found.cost, found.baseline_cost) == pytest.approx((70, 50))
    assert any("breaks your rules on 1 day" in each for each in found.findings)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (",day", ",when", "column 'day': missing"),
        ("2025-01-31", "soon", "row 8, column 'day': 'soon' is not a date"),
        ("2,3.0,", "2,dear,", "row 3, column 'price'"),
        ("2,3.0,", "1,3.0,", "period '1' is repeated"),
        (",7\n", ",\n", "row 2, column 'actual_swaps': is blank"),
    ],
)
def test_a_bad_table_is_refused_by_row_and_column(tmp_path, old, new, message):
    text = table(actual_swaps=7).to_csv(index=False, lineterminator="\n")
    (tmp_path / "days.csv").write_text(text.replace(old, new, 1), encoding="utf-8")
    with pytest.raises(evplan.InputError, match=f"days.csv.*{message}"):
        run(tmp_path / "days.csv")


def test_only_day_ahead_has_days():
    with pytest.raises(evplan.InputError, match="is for day-ahead"):
        evplan.backtest("wu-2017-table-3", table())


def test_a_copys_params_reach_both_stations_and_the_rest_is_said(tmp_path):
    text = Path(formulation.__file__).read_text(encoding="utf-8")
    (tmp_path / "model.py").write_text(text.replace("data.charger_kw,", "20,"), encoding="utf-8")
    days = table()[:12].assign(actual_swaps=[1, 1, 0, 0, 0, 0] * 2)
    edited, keyed = (
        run(days, model=tmp_path / "model.py"),
        run(days, evplan.load(STATION, charger_kw=20)),
    )
    assert edited.meter["baseline_charging_kw"].max() == 20
    assert edited.baseline_cost == pytest.approx(keyed.baseline_cost)
    assert edited.table["promised_cost"].tolist() == pytest.approx(keyed.table["promised_cost"])
    assert "the bills are the meter's" in edited.findings[-1]


def test_one_foreseen_column_is_hindsight():
    found = run(table({"d": [1] * 6}, pv_kw=5, actual_pv_kw=5, actual_swaps=1))
    assert found.basis == "hindsight" and "planned on its actual PV." in " ".join(found.findings)


def test_near_misses_are_named_once_and_date_is_the_day():
    days = table({"d": [1] * 6}, pv_kw_actual=0, actual_swap=0).rename(columns={"day": "Date"})
    found = "\n".join(run(days).findings)
    assert "Did you mean 'actual_pv_kw'?" in found and "Did you mean 'actual_swaps'?" in found
    assert "Nothing uses" not in found


def test_a_fault_within_a_day_names_the_row_of_the_file(tmp_path):
    days = table(period=[f"{hour}:00" for hour in range(10, 16)]).drop(index=8)
    days.to_csv(tmp_path / "days.csv", index=False)
    assert "days.csv, row 10, column 'period': 13:00" in " ".join(
        run(tmp_path / "days.csv").findings
    )


def test_a_saved_backtest_is_redrawn(tmp_path):
    days = table()[:12]
    days.loc[6, "swaps"] = 5
    found = run(days, out=tmp_path)
    (tmp_path / "report.html").unlink()
    assert evplan.redraw(tmp_path).to_dict() == found.to_dict()
    assert "saving (EUR)" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_no_study_gives_an_examples_name_to_the_users_table():
    own = evplan.load("synthetic-8-periods", periods=STATION.periods)
    options = {"evaluations": 20, "jobs": 1}
    swept = evplan.sweep(own, {"beta": [0.9]}, "vpga", **options)
    compared = evplan.compare(own, "vpga", seeds=1, **options)
    assert "synthetic" not in json.dumps([swept.to_dict(), compared.to_dict()]).lower()
    assert any("Still assumed" in each for each in swept.sources)
