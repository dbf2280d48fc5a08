"""A folder holds one study or result. No output replaces an input, or removes a user's file."""

import json
import shutil
from functools import cache
from pathlib import Path

import pytest

import evplan
from evplan.api import tasks

WU, DAY = "wu-2017-table-3", "synthetic-8-periods"
QUICK = {"method": "ga", "evaluations": 200, "jobs": 1}
DEPOT = Path(__file__).parents[2] / "examples/depot"


def one_day():
    return evplan.load(DAY).periods.assign(day="2025-06-09")


@cache
def answer(kind):
    return {
        "compare": lambda: evplan.compare(WU, "ga,de", seeds=2, evaluations=50, jobs=1),
        "sweep": lambda: evplan.sweep(WU, {"batteries": [20]}, **QUICK),
        "backtest": lambda: evplan.backtest(DAY, one_day(), **QUICK),
        "simulate": lambda: evplan.simulate(WU, "all-fast"),
        "study": lambda: evplan.Study(name="front", title="t", findings=[], table=one_day()),
        "solve": lambda: evplan.solve(WU, "ga", evaluations=200),
        "own view": lambda: evplan.solve(DEPOT, model=DEPOT / "parts.py"),
    }[kind]()


def contents(folder):
    return {each.name: each.read_bytes() for each in Path(folder).iterdir() if each.is_file()}


@pytest.mark.parametrize(
    ("first", "second"),
    [
        *((first, "sweep") for first in ("compare", "backtest", "simulate", "study", "solve")),
        ("own view", "sweep"),
        ("sweep", "study"),
        ("sweep", "solve"),
    ],
)
def test_the_later_answer_takes_the_folder(first, second, tmp_path):
    answer(first).save(tmp_path / "both")
    for folder in ("both", "alone"):
        answer(second).save(tmp_path / folder)
    assert contents(tmp_path / "both").keys() == contents(tmp_path / "alone").keys()


def test_a_study_of_an_earlier_release_is_cleared_too(tmp_path):
    shutil.copytree(Path(__file__).parents[1] / "stored/format-1/studies/compare", tmp_path / "s")
    answer("sweep").save(tmp_path / "s")
    assert [each.name for each in tmp_path.glob("s/*.csv")] == ["runs.csv"]


@pytest.mark.parametrize("first", ["compare", "solve"])
def test_a_users_files_stay(first, tmp_path):
    answer(first).save(tmp_path)
    names = [
        "tests.csv",
        "traces.csv",
        "days.csv",
        "study.csv",
        "plan-b.csv",
        "plan-sites.csv",
        "plan.geojson",
    ]
    if first == "compare":
        names.append("result.json")
    for name in names:
        (tmp_path / name).write_text("my,own\n1,2\n")
    answer("sweep").save(tmp_path)
    assert {(tmp_path / name).read_text() for name in names} == {"my,own\n1,2\n"}


def test_a_forecasts_table_stays_for_the_instance_that_will_read_it(tmp_path):
    evplan.forecast("fleet").save(tmp_path)
    answer("sweep").save(tmp_path)
    assert (tmp_path / "fleet.csv").exists()


def test_an_earlier_table_that_is_now_an_input_stays(tmp_path):
    table = evplan.load(DAY).periods
    evplan.Study(name="mine", title="t", findings=[], table=table).save(tmp_path)
    instance = evplan.load(DAY, periods=tmp_path / "study.csv")
    evplan.sweep(instance, {"chargers": [9]}, out=tmp_path, **QUICK)
    assert (tmp_path / "study.csv").exists()


def test_redrawing_removes_nothing(tmp_path):
    answer("solve").save(tmp_path / "plan")
    answer("sweep").save(tmp_path / "s")
    shutil.copy(tmp_path / "plan/result.json", tmp_path / "s")
    evplan.redraw(tmp_path / "s")
    assert (tmp_path / "s/result.json").exists()


@pytest.mark.parametrize(
    ("name", "command"),
    [
        ("days.csv", f"backtest {DAY} days.csv --out ."),
        ("months.csv", f"backtest {DAY} months.csv --out ../{{here}}"),
        ("runs.csv", f"sweep {WU} --over orders=runs.csv --out ."),
        ("runs.csv", f"sweep {WU} --set orders=runs.csv --over batteries=20 --out ."),
        ("runs.csv", f"sweep {WU} --set extra.mine=runs.csv --over batteries=20 --out ."),
        ("tests.csv", f"compare {WU} --set orders=tests.csv --out ."),
        ("study.tex", f"compare {WU} --model study.tex --out ."),
        ("orders.csv", f"simulate {WU} --set orders=orders.csv --out orders.csv"),
        ("study-orders.csv", f"simulate {WU} --set orders=study-orders.csv --out ."),
        ("study.csv", "study cross-comparison synthetic-7x7 --param fleets=study.csv,b --out ."),
        ("plan-orders.csv", f"solve {WU} --set orders=plan-orders.csv --out ."),
        ("plan-sites.csv", f"solve {WU} --set orders=plan-sites.csv --out ."),
        ("result.json", f"solve {WU} --start result.json --out ."),
        ("rules.lp", f"export {WU} rules.lp --model rules.lp"),
    ],
)
def test_a_command_refuses_to_replace_its_input_before_any_work(name, command, cli, monkeypatch):
    if "--model" in command:
        Path(name).write_text("def rules(m, data):\n    m.extra_cost = 1\n")
    elif "--start" in command:
        Path(name).write_text(json.dumps({"plan": answer("solve").plan}))
    else:
        (one_day() if DAY in command else evplan.load(WU).orders).to_csv(name, index=False)
    before = contents(".")
    for work in ("solve", "simulate", "study", "export"):
        monkeypatch.setattr(evplan, work, None)
    monkeypatch.setattr(tasks, "perform", None)
    ran = cli(*command.format(here=Path.cwd().name).split())
    assert (ran.code, f"{name}: is an input" in ran.err, contents(".")) == (2, True, before)


def test_saving_later_spares_the_inputs_too(tmp_path):
    for name in ("study.csv", "runs.csv", "plan-orders.csv"):
        evplan.load(WU).orders.to_csv(tmp_path / name, index=False)
    before = contents(tmp_path)
    for found in (
        evplan.simulate(evplan.load(WU, orders=tmp_path / "study.csv"), "all-fast"),
        evplan.sweep(WU, {"orders": [tmp_path / "runs.csv"]}, **QUICK),
        evplan.solve(evplan.load(WU, orders=tmp_path / "plan-orders.csv")),
    ):
        with pytest.raises(evplan.InputError, match="is an input"):
            found.save(tmp_path)
    assert contents(tmp_path) == before


def test_a_solve_may_write_beside_its_instance_and_go_on_from_its_result(cli, wu):
    assert cli("solve", wu, "--out", wu).code == 0
    assert cli("solve", wu, "--start", wu / "result.json", "--out", wu).code == 0


def test_an_import_does_not_replace_its_second_input(cli):
    ran = cli("import", "roads", "links.csv", "zones.csv", "--zones", "zones.csv", "--replace")
    assert (ran.code, "other than the one that is read" in ran.err) == (2, True)
