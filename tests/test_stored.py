"""Files that a release wrote keep opening. Never edit those in `stored/`; add a folder."""

import json
import shutil
from pathlib import Path

import pytest

import evplan

FOLDERS = sorted(path.parent for path in Path(__file__).parent.glob("stored/*/*/instance.toml"))


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda each: f"{each.parent.name}/{each.name}")
def test_a_stored_instance_and_its_result_open(folder):
    stored = json.loads((folder / "result.json").read_text())
    score = evplan.check(folder, folder / "result.json")
    assert score.valid
    assert score.objective == pytest.approx(stored["objective"], rel=1e-12)
    again = evplan.solve(folder, start=folder / "result.json").to_dict()
    assert again["objective"] == pytest.approx(stored["objective"], rel=1e-6)
    assert again.keys() >= stored.keys()
    copied = evplan.check(folder, folder / "result.json", model=folder / "model.py")
    assert copied.objective == pytest.approx(stored["objective"], rel=1e-6)


@pytest.mark.parametrize("study", sorted(Path(__file__).parent.glob("stored/*/studies/*")))
def test_a_stored_study_gives_its_report_again(cli, study):
    shutil.copytree(study, "study")
    assert cli("report", "study").code == 0
    assert "<svg" in Path("study/report.html").read_text(encoding="utf-8")
