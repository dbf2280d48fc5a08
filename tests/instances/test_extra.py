"""A modeller's own keys and tables."""

from pathlib import Path

import pandas as pd
import pytest

import evplan
from evplan.models.day_ahead import formulation

DAY = "synthetic-8-periods"
PEAK = Path(__file__).parents[2] / "examples/rules/peak_charge.py"


def test_they_are_hashed_saved_and_loaded_again(cli):
    fees = pd.DataFrame({"name": ["=a", "007"], "period": [1, 2], "fee": [0.5, 2.0]})
    own = {"price": 0.5, "on": False, "sites": ["7", "b"], "tiers": {"low": 1}, "fees": fees}
    instance = evplan.load(DAY, extra=own)
    instance.save("mine")
    again = evplan.load("mine")
    assert again == instance != evplan.load(DAY) == evplan.load(again, extra=None)
    assert (again.extra.price, again.extra.on, again.extra.sites) == (0.5, False, ["7", "b"])
    assert again.extra.fees.to_numpy().tolist() == [["=a", "1", 0.5], ["007", "2", 2.0]]
    again.extra.fees.loc[0, "fee"] = 9
    assert again != instance


def test_set_reads_values_as_the_file_would(cli):
    Path("fees.csv").write_text("Fees\nperiod;fee\n1;0,5\n")
    texts = ["on=false", "n=3", "list=[1,2]", "name=north", "fees=fees.csv", "fees.header_row=2"]
    cli("init", DAY, "mine", *(f"--set=extra.{text}" for text in texts))
    extra = evplan.load("mine").extra
    assert (extra.on, extra.n, extra.list, extra.name) == (False, 3, [1, 2], "north")
    assert extra.fees.to_numpy().tolist() == [["1", 0.5]]
    assert "n" not in evplan.load("mine", **{"extra.n": None}).extra


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"extra.peak_prise": 1}, "Did you mean 'extra.peak_price'"),
        ({"extra.peak_price": "0,5"}, "'0,5' is not a value like 0.5"),
        ({"extra.peak_price": float("nan")}, "must be a finite number"),
        ({"extra.items": 1}, "reserved"),
        ({"extra.fees": "none.csv"}, "there is no file"),
        ({"extra": 5}, "must be a section"),
        ({"extra.peak_price": None}, r"peak_charge.py, line \d+.*--set extra.peak_price=VALUE"),
    ],
)
def test_a_mistake_is_named(overrides, words):
    with pytest.raises(evplan.InputError, match=words):
        evplan.solve(
            evplan.load(evplan.load(DAY, extra={"peak_price": 0.5}), **overrides), model=PEAK
        )


def test_a_key_that_nothing_uses_is_pointed_out():
    unused = evplan.load(DAY, extra={"peak_price": 0.5, "fee": 1})
    assert (
        evplan.solve(unused).notes[0]
        == "Without --model, nothing uses extra.peak_price, extra.fee."
    )
    result = evplan.solve(unused, model=PEAK)
    assert result.notes == [f"{PEAK} never read extra.fee."]
    assert evplan.check(unused, result, model=PEAK).notes == result.notes
    with pytest.raises(evplan.InputError, match=r"no model file reads extra\.fee"):
        evplan.sweep(unused, {"extra.fee": [1, 2]}, model=PEAK)


@pytest.mark.parametrize(
    "read",
    [
        lambda extra: extra["fee"],
        lambda extra: extra.get("fee"),
        lambda extra: getattr(extra, "f" + "ee"),
        lambda extra: dict(extra)["fee"],
        lambda extra: sum(extra.values()),
    ],
)
def test_a_key_counts_as_read_however_it_is_reached(read):
    def rules(m, data):
        m.extra_cost = read(data.extra) * m.load_kw["1"]

    assert evplan.solve(evplan.load(DAY, extra={"fee": 1}), model=rules).notes == []


def test_a_key_that_is_named_but_not_read_is_pointed_out():
    def build(data):
        """The day-ahead model, which takes a hash of all its data, and no data.extra.fee."""
        return formulation.build(data)

    notes = evplan.solve(evplan.load(DAY, extra={"fee": 1}), model=build).notes
    assert notes[-1].endswith("never read extra.fee.")


def test_a_key_that_only_cuts_reads_can_be_swept(cli):
    Path("mine.py").write_text(
        "from evplan.models.day_ahead.formulation import build, cuts as plain\n"
        "def cuts(m, data):\n"
        "    over = (m.load_kw[p] <= data.extra.kw for p in m.periods)\n"
        "    return [*plain(m, data), *(row for row in over if not row())]\n"
    )
    day = evplan.load(DAY, model="mine.py", extra={"kw": 60})
    table = evplan.sweep(day, {"extra.kw": [60, 900]}, jobs=1).table
    assert list(table["objective"]) == pytest.approx([144.25, 127])


def test_a_table_given_with_the_whole_section_is_found_in_the_working_folder(cli):
    Path("fees.csv").write_text("period,fee\n1,0.5\n")
    assert len(evplan.load(DAY, extra={"fees": "fees.csv"}).extra.fees) == 1


def test_a_sweep_over_ones_own_key(cli):
    over = "--over", "extra.peak_price=0,0.5,5"
    rows = cli("sweep", DAY, "--model", PEAK, *over, "--jobs", 1, "--out", "out", "--json").json[
        "rows"
    ]
    assert [row["extra.peak_price"] for row in rows] == [0, 0.5, 5]
    assert rows[0]["objective"] == evplan.solve(DAY).objective < rows[1]["objective"]
    assert rows[0]["peak_kw"] > rows[2]["peak_kw"]
    assert cli("report", "out").code == 0


def test_a_problem_of_ones_own_keeps_a_plain_key_named_extra():
    assert evplan.load({"problem": "yard", "extra": 5}, model=lambda data: None).extra == 5
