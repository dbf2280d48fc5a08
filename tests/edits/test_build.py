import itertools
from pathlib import Path

import pytest
from matplotlib.figure import Figure

import evplan
from evplan.core import Limits, Run
from evplan.edits import problem_for
from evplan.heuristics import HEURISTICS
from evplan.models import PROBLEMS
from evplan.solvers.warm_start import propose_start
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


@pytest.mark.slow(keep="joint|charge")
@pytest.mark.parametrize("name", PROBLEMS)
def test_an_unedited_copy_judges_as_the_definition_does(cli, name):
    copied(cli, PROBLEMS[name].case)
    oracle = oracle_of(name)
    for seed in range(3):
        case = oracle.random_case(seed)
        instance, best = evplan.load(case, model="mine/model.py"), oracle.optimum(case)
        result = evplan.solve(instance, "exact")
        assert result.objective == (best and pytest.approx(best, rel=1e-6))
        assert any("mine" in note and "scored by" in note for note in result.notes)
        for plan in some_plans(oracle, case, 3):
            score, (objective, broken) = evplan.check(instance, plan), oracle.scorer(case)(plan)
            assert score.valid == (not broken)
            assert broken or score.objective == pytest.approx(objective, rel=1e-6)


def test_a_copy_keeps_the_tables_and_the_figure_and_names_its_costs(cli, monkeypatch):
    monkeypatch.setattr("evplan.solvers.strategy._SMALL", 0)
    ours, own = evplan.solve("synthetic-15-zones"), evplan.solve(copied(cli, "synthetic-15-zones"))
    assert own.tables["stations"].equals(ours.tables["stations"])
    assert "Charging stations" in [axes.get_title("left") for axes in own.plot(Figure()).axes]
    assert str(own).split("The yearly")[0] == str(ours).split("The yearly")[0]
    assert own.measures["driving_time"] == pytest.approx(ours.terms["driving_time"])
    assert own.evaluations > 1000  # the built-in search proposed a start


def test_a_copy_alone_judges_the_starts_that_the_built_in_search_proposes(cli):
    best = evplan.solve("synthetic-15-zones").plan["stations"][0]
    key = tuple(best[name] for name in ("site", "kind", "level"))
    copied(cli, "synthetic-15-zones")
    with Path("mine/model.py").open("a") as file:
        file.write(
            f"\n\ndef rules(m, data):\n    m.sold = pyo.Constraint(expr=m.open[{key}] == 0)\n"
        )
    run = Run(problem_for(evplan.load("mine", model="mine/model.py")), Limits(), 0, None)
    propose_start(run, 20, 2000)
    assert run.score.valid and best not in run.plan["stations"]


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


def test_the_solvers_variables_are_reported(tmp_path):
    (tmp_path / "m.py").write_text(DEPOT_MODEL.read_text().replace(', "chargers"]', "]"))
    others = evplan.solve(DEPOT, model=tmp_path / "m.py").tables["other-variables"]
    assert others["variable"].str.startswith("chargers[").all()
    assert others["value"].sum() >= 3
