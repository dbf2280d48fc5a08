"""The figures that a client reads: losses, payback, what is left out, and what was assumed."""

import re

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import evplan
from evplan.core.phrases import rough_money
from evplan.models.toolkit.finance import payback_years

CITY, FEEDER = "synthetic-7x7", "ieee-33-bus"
STATIONS = {"stations": [{"col": 1, "row": 3}, {"col": 3, "row": 3}, {"col": 5, "row": 3}]}
SETS = {"sets": {"B": 3, "E": 4, "F": 4}}


def quickly(case, **keys):
    return evplan.solve(evplan.load(case, **keys), "memetic", evaluations=300, bound_share=0)


def test_payback_counts_part_of_a_year():
    assert payback_years(100, [-20, 60, 120]) == 2.5
    assert payback_years(100, [40, 40]) is None


def test_rough_money_has_three_digits_and_a_guarantee_rounds_up():
    assert rough_money(-20_196_908.18, "EUR") == "-20,200,000 EUR"
    assert (rough_money(12_301, up=True), rough_money(12.5)) == ("12,400", "12.50")


def test_the_net_present_value_is_that_of_the_years_table():
    result = quickly(CITY, energy_price=0.4, running_cost=1e5)
    years, n = result.tables["years"], result.measures
    cash = (years["income"] - years["operation"]).to_numpy()
    worth = cash @ 1.07 ** -np.arange(1.0, len(cash) + 1)
    assert n["net_present_value"] == approx(worth - result.tables["stations"]["upfront_cost"].sum())
    assert np.interp(n["payback_years"], range(len(cash) + 1), [0, *cash.cumsum()]) == approx(
        n["upfront_cost"]
    )
    assert "leave out" not in str(result)


def test_the_investors_payback_and_net_present_value():
    data = evplan.load(FEEDER, life_years=10, line_life_years=10)
    score, rate = evplan.check(data, SETS), data.discount_rate
    cash = sum(score.terms[name] for name in ("sales", "drivers_time", "operation"))
    upfront = score.measures["upfront_cost"]
    worth = sum(cash / (1 + rate) ** year for year in range(1, 11))
    assert score.measures["net_present_value"] == approx(worth - upfront)
    assert score.measures["payback_years"] == approx(upfront / cash)


def test_what_the_profit_leaves_out_is_said():
    assert "leave out electricity and the cost of running" in str(quickly(CITY))
    assert "energy that the chargers lose" in str(quickly(FEEDER))
    assert "leave out" not in str(quickly(FEEDER, buy_losses=True))


def test_a_loss_comes_first_with_a_price_that_breaks_even():
    result = quickly(CITY, equipment_cost=2e8)
    assert "does not pay" in str(result).split(". ")[0]
    price = float(re.search(r"swap_price of ([\d,]+)", str(result))[1].replace(",", ""))
    above, below = (evplan.load(result.instance, swap_price=price * f) for f in (1, 0.98))
    assert evplan.check(above, result).objective >= 0 > evplan.check(below, result).objective
    assert "does not pay" not in str(quickly(CITY))


def test_the_investors_loss_comes_with_a_markup_that_breaks_even():
    result = quickly(FEEDER, operating_cost_per_set=1e6)
    more = float(re.search(r"drivers paid ([\d.]+) more", str(result))[1])
    sites = result.instance.sites
    dearer = evplan.load(result.instance, sites=sites.assign(markup=sites["markup"] + more))
    assert 0 <= evplan.check(dearer, result).objective < -0.02 * result.objective


def test_coverage_of_demand_is_the_traffic_in_reach():
    data = evplan.load(CITY, radius_km=2)
    cells, stations = data.cells, pd.DataFrame(STATIONS["stations"]).to_numpy()
    apart = np.linalg.norm(cells[["col", "row"]].to_numpy()[:, None] - stations, axis=2)
    share = cells["traffic"][apart.min(axis=1) <= 1].sum() / cells["traffic"].sum()
    assert evplan.check(data, STATIONS).measures["demand_coverage"] == approx(share)


def test_a_wait_that_is_not_modelled_is_blank():
    stations = quickly("synthetic-15-zones").tables["stations"]
    assert (stations["wait_min"].isna() == (stations["kind"] == "swap")).all()


def test_drives_from_the_points_themselves(cli):
    points = np.random.default_rng(0).normal(0, 5, (600, 2))
    pd.DataFrame(points, columns=["x_km", "y_km"]).to_csv("points.csv", index=False)
    totals = "--total", "charge_vehicles=900", "--total", "swap_vehicles=0"
    assert cli("import", "zones", "points.csv", "zones.csv", "--zones", "8", *totals).code == 0
    result = quickly("synthetic-15-zones", zones="zones.csv")
    centres = result.instance.zones[["x_km", "y_km"]].to_numpy()
    own = np.linalg.norm(points[:, None] - centres, axis=2).argmin(axis=1)
    used = result.tables["assignment"]["charge"].astype(int).to_numpy() - 1
    true, n = np.linalg.norm(points - centres[used[own]], axis=1), result.measures
    assert n["mean_drive_km"] < 0.9 * true.mean()
    assert n["mean_drive_from_points_km"] == approx(true.mean(), rel=0.03)
    assert n["longest_drive_km"] < true.max() <= n["longest_drive_from_points_km"] + 1e-3
    assert "From the points within the zones" in str(result)


@pytest.mark.parametrize(("kwh", "is_warned"), [(40, True), (135, False)])
def test_orders_carry_their_battery(cli, tmp_path, kwh, is_warned):
    (tmp_path / "log.csv").write_text("time,kWh\n08:00,20\n09:00,30")
    cli("import", "orders", "log.csv", "orders.csv", "--energy", "kWh", "--battery-kwh", str(kwh))
    evplan.load("wu-2017-table-3", orders="orders.csv").save("saved")
    day = evplan.simulate("saved", "all-fast")
    assert (f"made for battery_kwh = {kwh}" in " ".join(day.findings)) == is_warned
    assert f"It assumes battery_kwh = {kwh}" in " ".join(day.sources)


def test_a_forecast_starts_when_asked_and_is_not_called_data():
    whole = evplan.forecast("fleet", params={"years": 14}).table
    fleet = evplan.forecast("fleet", params={"start_year": 2027, "years": 5}).table
    assert fleet[["year", "vehicles"]].equals(
        whole[["year", "vehicles"]][9:].reset_index(drop=True)
    )
    sources = evplan.provenance(evplan.load(CITY, fleet=fleet))
    assert (sources.forecasts, sources.own) == (["fleet"], [])
    assert "is a forecast, not data" in " ".join(sources.sentences)
    assert "made for km_per_week = 200" in " ".join(
        quickly(CITY, fleet=fleet, km_per_week=900).notes
    )


def test_under_scenarios_the_likeliest_is_appraised():
    table = pd.DataFrame(
        {"scenario": ["a", "b"], "probability": [0.3, 0.7], "swap_price": [80, 99]}
    )
    result = evplan.solve(CITY, "ga", scenarios=table, evaluations=300, bound_share=0)
    assert re.search(r"In the scenario 'b': It costs [\d,]+ upfront", str(result))
