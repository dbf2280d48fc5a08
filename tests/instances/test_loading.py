import datetime
import random

import pandas as pd
import pytest

import evplan
from evplan.instances import bundled_cases

HEADER = "order,arrival_min,soc\n"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("order,arrival_min\n1,5\n", ["column 'soc': missing", "Add it"]),
        ("order,arival_min,soc\n1,5,0.2\n", ["column 'arrival_min'", "Rename 'arival_min'"]),
        (HEADER + "1,5,0.2\n2,6,31\n", ["row 3, column 'soc'", "at most 1", "write 0.31"]),
        (HEADER + "1,NaN,0.2\n", ["row 2, column 'arrival_min'", "not a finite number"]),
        (HEADER + "1,5,nan\n", ["row 2, column 'soc'", "not a finite number"]),
        (HEADER + "1,5,\n", ["row 2, column 'soc'", "a value is needed"]),
        (HEADER + "7,5,0.2\n\n7,6,0.3\n", ["row 4, column 'order'", "'7' is repeated from row 2"]),
        (HEADER, ["empty", "at least one row"]),
        ("", ["empty", "order,arrival_min,soc"]),
        (HEADER + "1,5,0,2\n", ["row 2", "more cells than the header"]),
        (HEADER + '1,"5,0.2\n', ["row 2", "quotation marks"]),
        ("order;arrival_min;soc\n1;1.234;0\n", ["row 2", "ambiguous", "orders.decimal"]),
        ("order,soc,arrival_min,SOC\n1,0.2,5,0.3\n", ["column 'soc'", "2 times"]),
        (HEADER + "caf\x00\x81,5,0.2\n", ["not text", "UTF-8"]),
    ],
)
def test_a_bad_table_exits_2_with_the_place_and_the_cure(cli, wu, text, expected):
    (wu / "orders.csv").write_bytes(text.encode("latin-1"))
    ran = cli("solve", "wu", "--out", "out")
    assert (ran.code, ran.out) == (2, "")
    for words in ["orders.csv", *expected]:
        assert words in ran.err
    assert not (wu.parent / "out").exists()


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("batteries = 20", "bateries = 20", "key 'bateries': not known. Did you mean 'batteries'?"),
        ("batteries = 20", "", "key 'batteries': a value is needed"),
        ("batteries = 20", "batteries = 2.5", "2.5 is not a whole number"),
        ("batteries = 20", "batteries = true", "is not a whole number"),
        ("batteries = 20", "batteries = -1", "must be at least 0"),
        ("# max_power_kw =", "max_power_kw = nan", "not a finite number"),
        ("batteries = 20", "batteries = ", "not valid TOML"),
        ("format = 1", "format = 2", "upgrade evplan"),
        ("format = 1", "", "Add the line: format = 1"),
        ('"charge-scheme"', '"charge-schema"', "Did you mean 'charge-scheme'?"),
        ('"orders.csv"', '"none.csv"', "key 'orders': there is no file"),
        ('"orders.csv"', "3", "not a table"),
    ],
)
def test_a_bad_key_exits_2_with_the_place_and_the_cure(cli, wu, old, new, expected):
    path = wu / "instance.toml"
    path.write_text(path.read_text().replace(old, new))
    ran = cli("solve", "wu")
    assert ran.code == 2
    assert "instance.toml" in ran.err
    assert expected in ran.err


@pytest.mark.parametrize("case", bundled_cases())
def test_a_saved_case_loads_unchanged_with_every_key_commented(tmp_path, case):
    original = evplan.load(case)
    original.save(tmp_path)
    assert evplan.load(tmp_path) == evplan.load(tmp_path / "instance.toml") == original
    text = (tmp_path / "instance.toml").read_text()
    assert text.startswith(f"# {original._about.splitlines()[0]}")
    for key, field in type(original).model_fields.items():
        assert f"# {field.description}\n" in text
        assert f"{key} =" in text


def test_ids_stay_as_typed(tmp_path):
    ids = ["007", "NA", "1.50", "=1+1", "'=x", "-5", "a,b", 'say "hi"', "充电"]
    orders = pd.DataFrame({"order": ids, "arrival_min": -5, "soc": 0.5})
    evplan.load("wu-2017-table-3", orders=orders).save(tmp_path)
    assert list(evplan.load(tmp_path).orders["order"]) == ids
    assert "\n'=1+1,-5," in (tmp_path / "orders.csv").read_text(encoding="utf-8")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_saved_on_windows_open(wu, encoding):
    for path in wu.iterdir():
        text = path.read_text().replace("order,arrival_min", " Order, Arrival Min")
        path.write_text(text + "\n", encoding=encoding, newline="\r\n")
    assert evplan.load(wu) == evplan.load("wu-2017-table-3")


def test_dataframes_stand_in_for_files(wu):
    orders = pd.read_csv(wu / "orders.csv")
    assert evplan.load(wu, orders=orders) == evplan.load(wu)
    assert evplan.load(wu, orders=orders.set_index("order")) == evplan.load(wu)
    orders.loc[4, "soc"] = float("nan")
    with pytest.raises(evplan.InputError, match="the orders table, index 4, column 'soc'"):
        evplan.load(wu, orders=orders)


def test_a_table_edited_in_place_is_validated_again_and_spares_old_results():
    instance = evplan.load("wu-2017-table-3")
    result = evplan.solve(instance)
    instance.orders.loc[0, "soc"] = 31
    assert result.instance == evplan.load("wu-2017-table-3")
    with pytest.raises(evplan.InputError, match=r"write 0\.31"):
        evplan.solve(instance)


def test_extra_columns_are_kept_and_a_near_miss_is_pointed_out():
    zones = evplan.load("zhang-2022-table-6").zones.rename(columns={"cost_factor": "cost_facter"})
    instance = evplan.load("zhang-2022-table-6", zones=zones.assign(district="north"))
    assert set(instance.zones["district"]) == {"north"}
    (note,) = evplan.solve(instance, "ga", evaluations=10).notes
    assert "Did you mean 'cost_factor'?" in note


@pytest.mark.parametrize("case", ["wu-2017-table-3", "synthetic-15-zones"])
def test_damaged_files_load_or_are_refused_but_never_crash(tmp_path, case):
    evplan.load(case).save(tmp_path)
    rng, files, refused = random.Random(0), sorted(tmp_path.iterdir()), 0
    junk = [b"", b",", b'"', b"\n", b"\0", b"-", b"\xff", b"1e999", b"nan", b"=", b"[", b" "]
    for _ in range(150):
        path = rng.choice(files)
        whole = path.read_bytes()
        at = rng.randrange(len(whole))
        path.write_bytes(whole[:at] + rng.choice(junk) + whole[at + rng.randrange(9) :])
        try:
            evplan.solve(tmp_path, "de", evaluations=5)
        except evplan.InputError:
            refused += 1
        path.write_bytes(whole)
    assert 30 < refused < 150


def test_a_problem_of_ones_own_keeps_dates_sections_and_blank_ids(tmp_path):
    (model := tmp_path / "m.py").write_text("def build(data): ...")
    jobs = pd.DataFrame({"job": [1, 2], "shift": [7, None]})
    keys = {"problem": "mine", "costs": {"a": 1}, "day": datetime.date(2025, 3, 14), "jobs": jobs}
    mine = evplan.load(keys, shifts=pd.DataFrame({"shift": [7]}), model=model)
    assert list(mine.jobs["shift"].dropna()) == ["7"]
    mine.save(tmp_path / "mine")
    assert evplan.load(tmp_path / "mine", model=model) == mine
