import highspy
import pyomo.environ as pyo
import pytest

import evplan


def solved(path):
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("threads", 1)
    highs.setOptionValue("mip_rel_gap", 0.0)
    assert highs.readModel(str(path)) == highspy.HighsStatus.kOk
    highs.run()
    return highs.getObjectiveValue()


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
def test_a_solver_reads_the_file_and_finds_the_optimum(tmp_path, suffix):
    path = tmp_path / f"model{suffix}"
    evplan.export("wu-2017-table-3", path)
    assert solved(path) == pytest.approx(9 + 7 / 9)
    assert "use(7,ultra_fast)" in path.read_text()
    assert "one_charger(7)" in path.read_text()


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
def test_a_nonlinear_problem_is_written_as_a_close_relaxation(tmp_path, suffix):
    instance = evplan.generate("joint-siting", size=6)
    evplan.export(instance, tmp_path / f"model{suffix}")
    optimum = evplan.solve(instance).objective
    assert 0.999 * optimum < solved(tmp_path / f"model{suffix}") <= optimum


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
def test_awkward_ids_stay_apart(tmp_path, suffix):
    chargers = evplan.load("wu-2017-table-3").chargers.assign(charger=["a b", "a-b", "快", "a:b"])
    evplan.export(evplan.load("wu-2017-table-3", chargers=chargers), tmp_path / f"model{suffix}")
    assert solved(tmp_path / f"model{suffix}") == pytest.approx(9 + 7 / 9)


def test_an_impossible_instance_is_still_written(tmp_path):
    levels = evplan.load("synthetic-15-zones").levels.query("kind == 'charge'")
    evplan.export(evplan.load("synthetic-15-zones", levels=levels), tmp_path / "model.lp")
    assert "assignment(1,swap)" in (tmp_path / "model.lp").read_text()


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
def test_any_name_of_a_model_or_component_can_be_read_back(tmp_path, suffix):
    names = ["上限", "a b", "a-b", "x" * 300, "x" * 301, "end", "1st", "e1", "ONE_VAR_CONSTANT"]
    names += ["ROWS", "columns", "OBJSENSE", "ENDATA", "QUADOBJ", "QMATRIX", "SETS", "sets", "RHS"]
    names += ["maximum_kw", "INDICATORS", "usercuts", "gencons", "pwlobj", "BOUND", "semi"]

    def build(data):
        m = pyo.ConcreteModel(name="北区\n*\\ depot")
        for name in names:
            m.add_component(name, var := pyo.Var(within=pyo.Integers, bounds=(0, 9)))
            m.add_component(f"{name} limit", pyo.Constraint(expr=var >= 1.5))
        m.cost = pyo.Objective(expr=7 + sum(m.component(name) for name in names))
        return m

    evplan.export({"problem": "own"}, path := tmp_path / f"model{suffix}", model=build)
    assert solved(path) == 7 + 2 * len(names)
    assert max(map(len, path.read_text("ascii").split())) <= 255


def test_an_mps_file_states_its_sense_only_to_maximise_and_then_warns(tmp_path):
    file = tmp_path / "model.mps"
    assert "maximised" in evplan.export("wu-2017-table-3", file)
    assert "\nOBJSENSE" in file.read_text()
    assert "maximised" not in evplan.export("synthetic-8-periods", file)
    assert "OBJSENSE" not in file.read_text()
