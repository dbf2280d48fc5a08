import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import typer

from evplan.cli.app import app
from evplan.models import PROBLEMS

WU = "wu-2017-table-3"


def test_help_imports_no_heavy_library():
    code = "import sys, evplan.cli.app; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "pandas", "pydantic", "pyomo", "matplotlib"} & set(loaded)


@pytest.mark.slow
def test_demo_solves_each_problem_both_ways(cli):
    ran = cli("demo", "--json")
    results = ran.json["results"]
    assert [each["problem"] for each in results] == [name for name in PROBLEMS for _ in range(2)]
    assert all(each["plan"] for each in results)
    assert Path(ran.json["report"]).read_text(encoding="utf-8").count("<h1>") == len(PROBLEMS)


def test_list_names_problems_methods_and_cases(cli):
    listing, text = cli("list", "--json").json, cli("list").out
    for row in [*listing["problems"], *listing["methods"], *listing["cases"]]:
        assert row["name"] in text
    assert next(m for m in listing["methods"] if m["name"] == "iga")["parameters"]["patience"] == 50


@pytest.mark.parametrize(
    ("name", "kind", "key", "default"),
    [("vpde", "method", "diversity", "sum"), ("swaps", "forecast", "vehicles", 1000)],
)
def test_list_explains_the_parameters_of_one_name(cli, name, kind, key, default):
    field = cli("list", name, "--json").json[kind][key]
    assert field["default"] == default
    assert f"  {key}={default}\n      {field['meaning']}" in cli("list", name).out


def test_list_suggests_a_name(cli):
    ran = cli("list", "memetc")
    assert ran.code == 2 and "memetic" in ran.err


def test_solve_writes_a_result_that_check_and_start_take(cli):
    ran = cli("solve", WU, "--method", "exact", "--out", "out", "--json")
    result = ran.json
    assert ran.code == 0
    assert result == json.loads(Path("out/result.json").read_text())
    contract = {"format": 1, "problem": "charge-scheme", "method": "exact", "seed": 0}
    contract |= {"sense": "max", "status": "optimal", "gap": 0, "violations": []}
    assert result.items() >= contract.items()
    assert result["instance"]["hash"].startswith("sha256:")
    assert "best 9.7778" in ran.err
    assert sorted(p.name for p in Path("out").iterdir()) == [
        "plan-orders.csv",
        "report.html",
        "result.json",
    ]
    table = pd.read_csv("out/plan-orders.csv", dtype=str)
    assert dict(table[["order", "charger"]].to_numpy()) == result["plan"]["chargers"]

    checked = cli("check", WU, "out/result.json", "--json")
    assert (checked.code, checked.json["objective"]) == (0, result["objective"])
    warm = cli("solve", WU, "--method", "de", "--start", "out/result.json", "--json")
    assert warm.json["objective"] == result["objective"]


def test_check_exits_1_and_names_the_constraint(cli):
    cli("solve", WU, "--out", "out")
    ran = cli("check", WU, "out/result.json", "--set", "batteries=10")
    assert ran.code == 1
    assert "stock" in ran.out


@pytest.mark.parametrize(("method", "code"), [("auto", 3), ("exact", 3), ("ga", 4)])
def test_an_impossible_instance_leaves_no_old_plan_behind(cli, method, code):
    cli("solve", "synthetic-15-zones", "--method", "de", "--evaluations", "99", "--out", "out")
    ran = cli("solve", WU, "--set", "max_power_kw=50", "--method", method, "--out", "out", "--json")
    assert (ran.code, ran.json["plan"], ran.json["objective"]) == (code, None, None)
    assert sorted(p.name for p in Path("out").iterdir()) == ["report.html", "result.json"]


def test_set_replaces_keys_and_tables_and_removes_limits(cli):
    Path("today.csv").write_text("order,arrival_min,soc\nx,0,0.5\n")
    sets = ["--set", "orders=today.csv", "--set", "batteries=5", "--set", "max_power_kw="]
    assert cli("solve", "synthetic-100-orders", *sets, "--json").json["objective"] == 5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("solve wu-2017", "Did you mean 'wu-2017-table-3'?"),
        ("solve .", "holds no instance.toml"),
        (f"solve {WU} --method vpdee", "Did you mean 'vpde'?"),
        (f"solve {WU} --method de --param scael=1", "Did you mean 'scale'?"),
        (f"solve {WU} --method de --param population=1", "must be at least 4"),
        (f"solve {WU} --param population", "KEY=VALUE"),
        (f"solve {WU} --set batteries=many", "the override 'batteries'"),
        (f"solve {WU} --set max_power_k=", "Did you mean 'max_power_kw'?"),
        (f"solve {WU} --time-limit soon", "--time-limit"),
        (f"solve {WU} --time-limit 0", "must be more than 0"),
        (f"solve {WU} --time-limit nan", "not a finite number"),
        (f"solve {WU} --gap 5", "write 0.05"),
        (f"solve {WU} --seed -1", "must be at least 0"),
        (f"solve {WU} --out taken/out", "cannot write there"),
        (f"check {WU} none.json", "no such file"),
        (f"check {WU} taken", "line 1, column 1: not valid JSON"),
        (f"export {WU} model.txt", ".lp, .mps or .nl"),
        ("generate joint-sting out", "Did you mean 'joint-siting'?"),
        ("generate joint-siting out --size 0", "must be at least 1"),
    ],
)
def test_bad_arguments_exit_2_with_one_json_object(cli, arguments, message):
    Path("taken").write_text("a file")
    ran = cli(*arguments.split(), "--json")
    assert ran.code == 2
    assert message in ran.err
    assert message in ran.json["error"]
    assert [path.name for path in Path().iterdir()] == ["taken"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"plan": null}', "no plan in it"),
        ("[1]", "no plan in it"),
        ('{"problem": "joint-siting", "plan": {}}', "a plan for joint-siting"),
        ('{"plan": {"chargers": []}}', "plan.chargers"),
        ('{"plan": {"chargers": {"1": "slow", "1": "fast"}}}', "'1' is given 2 times"),
    ],
)
def test_a_file_that_is_no_plan_exits_2(cli, text, message):
    Path("plan.json").write_text(text)
    ran = cli("check", WU, "plan.json")
    assert ran.code == 2
    assert "plan.json: " in ran.err
    assert message in ran.err


@pytest.mark.parametrize("command", [["init", WU], ["generate", "charge-scheme"]])
def test_a_users_files_are_never_overwritten(cli, command):
    Path("mine").mkdir()
    Path("mine/chargers.csv").write_text("precious")
    assert cli(*command, "mine").code == 2
    assert {p.name: p.read_text() for p in Path("mine").iterdir()} == {"chargers.csv": "precious"}
    assert cli(*command, "fresh").code == 0
    assert cli("solve", "fresh", "--json").json["status"] == "optimal"


def test_export_writes_the_file(cli):
    assert cli("export", WU, "models/wu.lp", "--set", "max_power_kw=900").code == 0
    assert "max_power_kw(0)" in Path("models/wu.lp").read_text()


def test_a_studys_table_can_be_written_again(cli):
    for _ in range(2):
        assert cli("simulate", WU, "--policy", "all-fast", "--out", "day.csv").code == 0


def test_the_help_explains_every_command_and_option():
    commands = [typer.main.get_command(app)]
    for command in commands:
        assert command.help and all(each.help for each in command.params), command.name
        commands += getattr(command, "commands", {}).values()
