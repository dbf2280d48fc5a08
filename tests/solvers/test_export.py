import highspy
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
