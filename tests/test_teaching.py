"""The lesson and the notebooks show what their text says."""

import re
import shlex
from pathlib import Path

import nbformat
import pandas as pd
import pyomo.environ as pyo
import pytest
from nbclient import NotebookClient

import evplan
from evplan.report import percent

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples"


def step(number):
    """A step's text, and the arguments of each of its commands."""
    lesson = (ROOT / "docs/teaching.md").read_text(encoding="utf-8")
    text = lesson.split(f"\n## {number}. ")[1].split("\n## ")[0]
    return text, [shlex.split(line) for line in re.findall(r"^evplan (.*)", text, re.MULTILINE)]


def answers(cli, commands):
    return [cli(*arguments, "--json").json for arguments in commands]


@pytest.mark.slow
def test_step_1_the_heuristic_falls_short_of_the_proven_plan(cli):
    text, commands = step(1)
    search, proof = answers(cli, commands)
    assert (search["status"], proof["status"]) == ("feasible", "optimal")
    assert search["objective"] < proof["objective"] < search["bound"] == 10
    assert f"{proof['objective']:.4f}" in text


def test_step_2_the_gap_that_is_left_is_the_relaxations(cli):
    text, commands = step(2)
    first, relaxed, closed = runs = answers(cli, commands)
    assert [run["status"] for run in runs] == ["feasible", "feasible", "optimal"]
    for run in runs:
        assert run["stopped_by"] == "gap"
        assert not run["heuristic_start"]
        assert f"| {run['objective']:,.0f} | {run['bound']:,.0f} | {percent(run['gap'])} |" in text
    assert relaxed["plan"] == closed["plan"]

    model = evplan.build("synthetic-15-zones")  # without cuts, and through Pyomo's own interface
    pyo.SolverFactory("appsi_highs").solve(model, options={"mip_rel_gap": 0})
    assert relaxed["bound"] == pytest.approx(pyo.value(model.objective))

    band, optimum = pd.DataFrame(closed["trace"]).dropna(), closed["objective"]
    assert (band["bound"] <= optimum + 0.01).all()
    assert (band["objective"] >= optimum).all()
    assert band["objective"].nunique() > 1
    assert band["bound"].nunique() > 1
    for run in (first, closed):
        assert run["terms"]["energy"] + run["terms"]["charging_time"] > 0.8 * run["objective"]
    assert first["objective"] - optimum > closed["terms"]["stations"] / 2


@pytest.mark.slow
def test_step_3_the_forms_agree_and_directing_drivers_pays(cli):
    pairs, duality, study = answers(cli, step(3)[1])
    assert pairs["status"] == duality["status"] == "optimal"
    assert pairs["objective"] == pytest.approx(duality["objective"])
    assert max(row["income"] for row in study["rows"]) > 1.001 * duality["objective"]
    many, few = (
        sum(v.is_integer() for v in model.component_data_objects(pyo.Var))
        for model in (
            evplan.build("ieee-33-bus", form=f) for f in ("complementarity", "strong-duality")
        )
    )
    assert many >= 3 * few


@pytest.mark.slow
def test_step_4_the_promise_rises_and_the_expected_cost_stays(cli):
    text, commands = step(4)
    rows = pd.DataFrame(answers(cli, commands)[0]["rows"])
    even, likely, sure = rows["objective"]
    assert f"from {even:.2f} to {likely:.2f} and then {sure:.2f}" in text
    assert 0.75 < (sure - likely) / (likely - even) < 1
    assert rows["expected_cost"].max() < 1.02 * rows["expected_cost"].min()


# What each notebook's text claims, in terms of its own variables. These run as one more cell.
CLAIMS = {
    "1-edit-a-model": """
assert (original.objective, limited.objective) == (127, 131.25)
peaks = [each.tables["periods"]["load_kw"].max() for each in (original, limited, priced)]
assert peaks == [120, 80, 60], peaks
assert {sum(each.plan["starts"]) for each in plans.values()} == {10}
assert priced.terms["expected_cost"] > original.terms["expected_cost"]
assert {v.constraint for v in evplan.check(limited_station, original).violations} == {"grid_limit"}
assert impossible.status == "infeasible" and impossible.repairs
assert with_shop.status == "optimal" and with_shop.objective > original.objective
""",
    "2-exact-against-heuristic": """
assert best.status == "optimal" and not best.heuristic_start
assert 0 < 5 * plan_error < bound_error
assert race.runs["gap"].max() < guess.gap and len(race.tests) == 1
assert variables[40] > 3 * variables[20]
assert (stuck.status, quick.status) == ("no-plan", "feasible")
""",
    "3-write-your-own-operator": """
assert sorted(genes) == [-1, 0, 0, 0, 1, 1]
assert trial.tests["better"].tolist() == ["mixed"]
clouds = trial.runs.groupby("method")["objective"]
assert clouds.min()["reset"] < clouds.max()["mixed"]
assert trial.runs.query("method == 'exact'")["status"].item() == "optimal"
""",
    "answers/1-edit-a-model": """
assert quiet.plan["starts"][2:4] == [0, 0] and quiet.objective > 1.2 * original.objective
assert sweep.table["peak_kw"].round().tolist() == [120, 100, 80, 60, 60]
over_kw = (soft.tables["periods"]["load_kw"] - 40).clip(lower=0).sum()
assert over_kw > 0 and abs(soft.terms["extra_cost"] - 0.2 * over_kw) < 1e-6
""",
    "answers/2-exact-against-heuristic": """
few, some, many = percent_above.median()
assert few - some > some - many > 0 and many > 0.01
assert 0 < at_least <= at_most < quick.gap
assert proof.status == "optimal" and search.objective < proof.objective
""",
    "answers/3-write-your-own-operator": """
verdicts = [each["better"].item() for each in (alone, elsewhere, longer, nearby)]
assert verdicts == ["mixed", "mixed", "mixed", "undecided"], verdicts
assert elsewhere["p"].item() > longer["p"].item()
assert reached == set(np.argsort(km[0])[1:4])
""",
}


def read(name):
    return nbformat.read(EXAMPLES / f"{name}.ipynb", as_version=4)


def test_notebooks_are_stored_without_output_and_each_exercise_has_an_answer():
    stored = [path for path in EXAMPLES.rglob("*.ipynb") if ".ipynb_checkpoints" not in path.parts]
    assert {path.relative_to(EXAMPLES).with_suffix("").as_posix() for path in stored} == {*CLAIMS}
    for name in CLAIMS:
        nbformat.validate(notebook := read(name))
        assert not any(
            cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells
        )
        if "/" not in name:
            exercises = notebook.cells[-1].source.split("## Exercises")[1]
            solved = "\n".join(cell.source for cell in read(f"answers/{name}").cells)
            titles = re.findall(r"^(\d\. )\*\*(.*?)\.\*\*", exercises, re.MULTILINE)
            assert len(titles) == 3
            assert re.findall(r"^## (\d\. )(.*)", solved, re.MULTILINE) == titles


@pytest.mark.slow  # CI runs them
@pytest.mark.parametrize("name", CLAIMS)
def test_a_notebook_runs_in_an_empty_folder_and_shows_what_it_says(name, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)  # so that the kernel draws inline
    notebook = read(name)
    notebook.cells.append(nbformat.v4.new_code_cell(CLAIMS[name]))
    NotebookClient(notebook, timeout=300, startup_timeout=300).execute(cwd=tmp_path)

    for cell in notebook.cells:
        outputs = cell.get("outputs", [])
        assert not [each.text for each in outputs if "Warning" in each.get("text", "")]
        pictures = sum("image/png" in each.get("data", {}) for each in outputs)
        assert pictures == (cell.cell_type == "code" and ".plot(" in cell.source), cell.source
    assert not list(tmp_path.iterdir())
