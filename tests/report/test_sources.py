"""A report tells the user's tables and keys from an example's."""

from pathlib import Path

import pandas as pd
import pytest

import evplan
from evplan.models import PROBLEMS
from tests.report.test_report import Page

DAY = "synthetic-8-periods"
MINE = pd.DataFrame({"period": range(8), "price": 0.3, "pv_kw": 5, "swaps": 1})


def said(instance):
    found = evplan.provenance(instance)
    return " ".join([found.name, *found.sentences])


def edit(path, old, new):
    text = Path(path).read_text()
    assert old in text
    Path(path).write_text(text.replace(old, new, 1))


def test_a_report_on_the_users_table_never_says_synthetic(cli):
    MINE.to_csv("mine.csv", index=False)
    options = ["--method", "ga", "--evaluations", 300, "--out", "out"]
    ran = cli("solve", DAY, "--set", "periods=mine.csv", "--set", "alpha=0.7", *options)
    assert "synthetic" not in (ran.out + Path("out/report.html").read_text("utf-8")).lower()
    text = " ".join(Page(Path("out/report.html")).text)
    assert "Your own data: the table periods (mine.csv); the key alpha." in text
    assert "Still assumed, as in the example case: the keys period_hours, batteries" in text


def test_a_dataframe_is_the_users_unless_it_is_the_examples_own():
    case = evplan.load(DAY)
    assert evplan.provenance(evplan.load(case, periods=MINE)).own == ["periods"]
    assert "synthetic" not in said(evplan.load(case, periods=MINE)).lower()
    assert "Synthetic" in said(evplan.load(case, periods=case.periods))


def test_a_table_that_is_edited_in_place_says_what_is_left_of_the_example():
    case = evplan.load(DAY)
    case.periods.loc[0, "price"] = 7
    assert "rows still as in the example: 7 of 8" in said(case)
    case.periods["price"] += 1
    assert "columns still as in the example: pv_kw and swaps" in said(case)


def test_a_copied_folder_is_told_by_its_values_and_not_by_its_comment(cli):
    cli("init", DAY, "mine")
    assert evplan.provenance("mine").own == []
    edit("mine/instance.toml", "\nbatteries = ", "\nbatteries = 1")
    assert evplan.provenance("mine").own == ["batteries"]
    assert "Synthetic" in said("mine")
    MINE.to_csv("mine/periods.csv", index=False)
    edit("mine/instance.toml", "# Synthetic", "# Prices from our supplier.\n# Synthetic")
    assert evplan.provenance("mine").own == ["periods", "batteries"]
    assert said("mine").startswith("mine Prices from our supplier. Your own data")
    assert "Synthetic" not in said("mine")
    edit("mine/instance.toml", "# Synthetic", "# Ours")
    assert "chargers" in evplan.provenance("mine").assumed


@pytest.mark.slow(keep="joint|day")
@pytest.mark.parametrize("problem", PROBLEMS)
def test_a_generated_folder_is_synthetic_until_a_table_changes(cli, problem):
    cli("generate", problem, "mine", "--size", 6, "--seed", 3)
    assert evplan.provenance("mine").own == []
    assert "Synthetic" in said("mine")
    key, table = next(iter(evplan.load("mine")))
    table.assign(remark="ours").to_csv(f"mine/{key}.csv", index=False)
    assert evplan.provenance("mine").own == [key]
    assert "Synthetic" not in said("mine")


@pytest.mark.slow
@pytest.mark.parametrize("file", sorted(Path(__file__).parents[1].glob("stored/*/*/instance.toml")))
def test_a_folder_from_a_release_still_finds_its_example(file):
    assert set(evplan.provenance(file).own) <= {"charging_at_start"}


def test_an_instance_made_from_nothing_has_no_assumptions():
    orders = pd.DataFrame({"order": [1], "arrival_min": 0, "soc": 0.5})
    kind = pd.DataFrame({"charger": ["a"], "power_kw": 9, "full_charge_min": 60, "damage": 0})
    keys = {"problem": "charge-scheme", "orders": orders, "chargers": kind, "batteries": 20}
    assert evplan.provenance(keys).assumed == []


def test_a_simulation_says_whose_orders_it_ran():
    orders = pd.DataFrame({"order": [1], "arrival_min": 0, "soc": 0.5})
    found = evplan.simulate(evplan.load("synthetic-100-orders", orders=orders), "all-fast")
    assert "Your own data: the table orders." in found.sources
    assert "synthetic" not in str([found.sources, found.parameters]).lower()
