import itertools
from pathlib import Path

import pytest

import evplan
from evplan.heuristics import HEURISTICS
from evplan.models import PROBLEMS
from tests.models.test_contract import oracle_of, some_plans

EXAMPLES = Path(__file__).parents[2] / "examples"
DEPOT, DEPOT_MODEL = EXAMPLES / "depot", EXAMPLES / "depot/model.py"


def copied(cli, case, *edits):
    assert cli("init", case, "mine", "--model").code == 0
    text = Path("mine/model.py").read_text(encoding="utf-8")
    for old, new in edits:
        assert old in text
        text = text.replace(old, new)
    Path("mine/model.py").write_text(text, encoding="utf-8")
    return evplan.load("mine", model="mine/model.py")


@pytest.mark.parametrize("name", PROBLEMS)
def test_an_unedited_copy_judges_as_the_definition_does(cli, name):
    copied(cli, PROBLEMS[name].case)
    oracle = oracle_of(name)
    for seed in range(6):
        case = oracle.random_case(seed)
        instance, best = evplan.load(case, model="mine/model.py"), oracle.optimum(case)
        result = evplan.solve(instance, "exact")
        assert result.objective == (best and pytest.approx(best, rel=1e-6))
        assert any("mine" in note and "scored by" in note for note in result.notes)
        for plan in some_plans(oracle, case, 3):
            score, (objective, broken) = evplan.check(instance, plan), oracle.scorer(case)(plan)
            assert score.valid == (not broken)
            assert broken or score.objective == pytest.approx(objective, rel=1e-6)


@pytest.mark.parametrize("method", ["exact", "auto", "ga", "idde", "idea-mcs"])
def test_an_edited_objective_changes_every_methods_answer(cli, method):
    instance = copied(cli, "wu-2017-table-3", ("m.lowest_stock + 1 - damage", "100 - damage"))
    result = evplan.solve(instance, method, evaluations=30)
    damage = evplan.check("wu-2017-table-3", result).measures["mean_damage"]
    assert result.objective == pytest.approx(100 - damage)
    assert damage == 0 or method in HEURISTICS
    result.save("out")
    assert "scored by" in Path("out/report.html").read_text(encoding="utf-8")


def test_an_edited_constraint_is_named_and_a_removed_one_is_gone(cli):
    copied(
        cli, "synthetic-100-orders", ("return power <= limit_kw", "return power <= 3 * limit_kw")
    )
    loose = cli("solve", "mine", "--model", "mine/model.py", "--out", "out", "--json").json
    assert loose["objective"] == pytest.approx(
        evplan.solve(evplan.load("mine", max_power_kw=7200)).objective
    )
    assert cli("check", "mine", "out/result.json").code == 1
    tight = cli(
        "check",
        "mine",
        "out/result.json",
        "--model",
        "mine/model.py",
        "--set",
        "max_power_kw=999",
        "--json",
    )
    assert {each["constraint"] for each in tight.json["violations"]} == {"max_power_kw"}


@pytest.mark.parametrize(
    ("case", "old", "new", "same_as"),
    [
        (
            "synthetic-8-periods",
            "derived(Day, data)",
            "Day(data.model_copy(update={'beta': 0.6}))",
            {"beta": 0.6},
        ),
        (
            "synthetic-7x7",
            "Income(data)",
            "Income(data.model_copy(update={'lanes': 5}))",
            {"lanes": 5},
        ),
        (
            "synthetic-15-zones",
            "City(data)",
            "City(data.model_copy(update={'open_hours': 24}))",
            {"open_hours": 24},
        ),
        (
            "ieee-33-bus",
            "Grid(data)",
            "Grid(data.model_copy(update={'min_pu': 0.8}))",
            {"min_pu": 0.8},
        ),
    ],
)
def test_cuts_follow_an_edit_to_build(cli, case, old, new, same_as):
    edited = evplan.solve(copied(cli, case, (old, new)), "exact")
    assert edited.status == "optimal"
    assert edited.objective == pytest.approx(
        evplan.solve(evplan.load(case, **same_as), "exact").objective
    )


def test_an_edited_follower_moves_the_drivers():
    instance = evplan.load("ieee-33-bus", model=EXAMPLES / "price_aware_drivers.py")
    result, plain = evplan.solve(instance, "exact"), evplan.solve("ieee-33-bus", "exact")
    assert result.status == "optimal"
    assert evplan.check(instance, plain).objective <= result.objective < plain.objective
    assert evplan.solve(instance, "idde", evaluations=20).objective <= result.objective + 1e-3


def test_an_edit_that_voids_the_multiplier_bounds_is_refused(cli):
    extra = "    drivers.cap = pyo.Constraint(expr=flow_kw['1', 'A'] <= 5)\n    m.takings ="
    with pytest.raises(evplan.InputError, match=r"model\.py, line \d+: price_bounds holds only"):
        evplan.solve(copied(cli, "ieee-33-bus", ("    m.takings =", extra)))


def depot_optimum():
    data = evplan.load(DEPOT, model=DEPOT_MODEL)
    km, depots = (
        data.runs.set_index(["bus", "depot"])["km"].to_dict(),
        data.depots.set_index("depot"),
    )
    costs = []
    for homes in itertools.product(depots.index, repeat=6):
        chargers = -(-data.buses.groupby(list(homes))["kwh"].sum() // 420)
        if (chargers <= depots["bays"][chargers.index]).all():
            driving = 2 * sum(km[run] for run in zip(data.buses["bus"], homes, strict=True))
            costs.append(driving + chargers @ depots["charger_cost"][chargers.index])
    return min(costs)


def test_a_new_problem_gets_every_command_from_one_file(cli):
    assert len(DEPOT_MODEL.read_text().splitlines()) < 80
    best, model = depot_optimum(), ("--model", DEPOT_MODEL)
    result = cli("solve", DEPOT, *model, "--out", "out", "--json").json
    assert (result["problem"], result["status"], result["objective"]) == ("depot", "optimal", best)
    assert cli("check", DEPOT, "out/result.json", *model).code == 0
    short = cli("check", DEPOT, "out/result.json", *model, "--set", "night_hours=3", "--json")
    assert {each["constraint"] for each in short.json["violations"]} == {"full_by_morning"}
    assert cli("export", DEPOT, "depot.lp", *model).code == 0
    impossible = cli("solve", DEPOT, *model, "--set", "night_hours=1")
    assert impossible.code == 3
    assert "full_by_morning: must give way" in impossible.out
    assert "needs --model" in cli("solve", DEPOT).err
    for method in HEURISTICS:
        assert (
            best
            <= evplan.solve(DEPOT, method, evaluations=2000, model=DEPOT_MODEL).objective
            < 1.3 * best
        )


def test_a_new_problem_may_leave_variables_to_the_solver_and_have_rules(tmp_path):
    text = DEPOT_MODEL.read_text().replace(', "chargers"]', "]")
    text += (
        "\ndef rules(m, data):\n    m.far = pyo.Constraint(expr=m.sleeps_at['1', 'south'] == 1)\n"
    )
    (tmp_path / "model.py").write_text(text)
    instance = evplan.load(DEPOT, model=tmp_path / "model.py")
    exact, search = evplan.solve(instance, "exact"), evplan.solve(instance, "ga", evaluations=1000)
    assert exact.plan["sleeps_at"]["1,south"] == 1
    assert depot_optimum() < exact.objective == search.objective
    crowded = {"sleeps_at": {f"{bus},centre" if bus > 1 else "1,south": 1 for bus in range(1, 7)}}
    assert [each.where for each in evplan.check(instance, crowded).violations] == ["centre"]


@pytest.mark.parametrize(
    "edit",
    [
        "m.drivers.satisfaction.expr -= m.drivers.flow_kw['1', 'A']",
        "m.drivers.cap = pyo.Constraint(expr=m.drivers.flow_kw['1', 'A'] <= 5)",
    ],
)
def test_an_edit_after_the_reduction_is_refused(cli, edit):
    last = "m.drivers.satisfaction.deactivate()"
    with pytest.raises(evplan.InputError, match="changed after reduce_follower"):
        evplan.solve(copied(cli, "ieee-33-bus", (last, f"{last}; {edit}")))


def test_a_base_load_leaves_every_charger_usable(cli):
    load = "data.charger_kw * m.on_charge[p]\n"
    instance = copied(cli, "synthetic-8-periods", (load, f"80 + {load}"))
    assert evplan.check(instance, {"starts": [0, 0, 6, 0, 4, 0, 0, 0]}).valid


def test_another_count_of_stations_reaches_every_row(cli):
    edited = copied(cli, "synthetic-7x7", ("Income(data), data.stations", "Income(data), 2"))
    expected = evplan.solve(evplan.load("synthetic-7x7", stations=2), "exact").objective
    assert evplan.solve(edited, "exact").objective == pytest.approx(expected)


def test_a_search_can_reach_what_only_a_looser_model_allows(cli):
    instance = copied(cli, "synthetic-8-periods", (">= limits.needed_by_end", ">= 0"))
    assert "built-in decoder" in evplan.solve(instance, "de", evaluations=5).notes[-1]
    options = {"encoding": "variables", "population": 20}
    assert evplan.solve(instance, "de", evaluations=200, params=options).objective < 127


def test_the_solvers_variables_are_reported(tmp_path):
    (tmp_path / "m.py").write_text(DEPOT_MODEL.read_text().replace(', "chargers"]', "]"))
    others = evplan.solve(DEPOT, model=tmp_path / "m.py").tables["other-variables"]
    assert others["variable"].str.startswith("chargers[").all()
    assert others["value"].sum() >= 3
