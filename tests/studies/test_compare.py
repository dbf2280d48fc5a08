import errno
import json
import os
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import evplan
from evplan.api import tasks
from evplan.studies import statistics

WU = "wu-2017-table-3"
STUDY = {"methods": "ga,de", "seeds": 4, "evaluations": 400}
ANSWERS = ["instance", "method", "seed", "status", "objective", "bound", "gap"]


@pytest.fixture
def performed(monkeypatch):
    """The (method, seed) of each run that is really made in this process."""
    made, perform = [], tasks.perform
    monkeypatch.setattr(
        tasks, "perform", lambda t: made.append((t.method, t.options["seed"])) or perform(t)
    )
    return made


def test_every_run_has_its_gap_to_the_optimum_and_the_report_can_be_redrawn(cli):
    options = ["--methods", "ga,de", "--seeds", 4, "--evaluations", 400, "--jobs", 1]
    first = cli("compare", WU, *options, "--param", "de.scale=0.5", "--out", "o", "--json").json
    runs = pd.read_csv("o/runs.csv")
    assert list(runs)[:9] == [*ANSWERS, "seconds", "evaluations"]
    assert list(runs["method"]) == ["ga"] * 4 + ["de"] * 4 + ["exact"]
    assert list(runs["gap"]) == pytest.approx(list((9 + 7 / 9) / runs["objective"] - 1))
    assert runs["objective"][5] == pytest.approx(
        evplan.solve(WU, "de", seed=1, evaluations=400, params={"scale": 0.5}).objective
    )
    assert first["rows"][0]["best"] == pytest.approx(runs["objective"][:4].max())
    assert r"success (\%)" in Path("o/study.tex").read_text()
    Path("o/report.html").unlink()
    again = cli("report", "o", "--json").json
    pd.testing.assert_frame_equal(pd.DataFrame(again["rows"]), pd.DataFrame(first["rows"]))
    assert Path("o/report.html").exists()


@pytest.mark.slow
def test_a_study_reruns_only_what_is_missing_failed_or_changed(tmp_path, performed):
    def runs(instance=WU, **changes):
        performed.clear()
        evplan.compare(instance, jobs=1, out=tmp_path, **STUDY | changes)
        return len(performed)

    assert [runs(), runs(), runs(seeds=5)] == [9, 0, 2]
    missing, failed, torn = sorted(tmp_path.glob("runs/*.json"))[:3]
    missing.unlink()
    failed.write_text('{"status": "failed", "error": "no memory"}')
    torn.write_text('{"stat')
    assert runs(seeds=5) == 3
    assert runs(params={"scale": 0.6}) == 4
    assert runs(evaluations=401) == 8  # which exact does not use
    assert runs(evplan.load(WU, batteries=21)) == 9
    for cost in (1, 2):
        (tmp_path / "r.py").write_text(f"def rules(m, data):\n    m.extra_cost = {cost}\n")
        assert runs(model=tmp_path / "r.py") == 9


@pytest.mark.slow
def test_a_killed_study_resumes_to_the_same_result(tmp_path, performed):
    options = {"methods": "ga", "seeds": 12, "evaluations": 30_000}
    flags = [f"--{key}={value}" for key, value in options.items()]
    command = [
        sys.executable,
        "-m",
        "evplan",
        "compare",
        WU,
        *flags,
        "--jobs=1",
        f"--out={tmp_path}",
    ]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as study:
        next(line for line in study.stderr if line.startswith("3 of"))
        study.kill()
    kept = len(list(tmp_path.glob("runs/*.json")))
    assert 3 <= kept < 13
    resumed = evplan.compare(WU, jobs=1, out=tmp_path, **options)
    assert len(performed) == 13 - kept
    pd.testing.assert_frame_equal(
        resumed.runs[ANSWERS], evplan.compare(WU, jobs=1, **options).runs[ANSWERS]
    )


def test_ctrl_c_says_what_was_kept_and_how_to_resume(cli, monkeypatch):
    solve = tasks.solve

    def cut_short(instance, method, **options):
        result = solve(instance, method, **options)
        return replace(result, stopped_by="interrupt") if options["seed"] == 2 else result

    monkeypatch.setattr(tasks, "solve", cut_short)
    command = ["compare", WU, "--methods", "ga", "--evaluations", 50, "--jobs", 1]
    ran = cli(*command, "--out", "o", "--json")
    assert (ran.code, len(list(Path("o/runs").iterdir()))) == (130, 2)
    assert "2 of 6 runs are kept" in ran.err
    assert "same command again" in ran.json["error"]
    assert "none is kept" in cli(*command).err
    assert cli("study", "scenarios", "synthetic-8-periods", "--seed", 2).code == 130


@pytest.mark.slow
def test_a_killed_worker_loses_nothing(tmp_path):
    # The model file kills the first worker that meets it, and is harmless after that.
    (tmp_path / "r.py").write_text(
        "import os, pathlib\n"
        "def rules(m, data):\n"
        f"    mark = pathlib.Path({str(tmp_path / 'killed')!r})\n"
        "    halfway = list(mark.parent.glob('runs/*.json'))\n"
        f"    if os.getpid() != {os.getpid()} and halfway and not mark.exists():\n"
        "        mark.touch()\n"
        f"        os.kill(os.getpid(), {int(signal.SIGKILL)})\n"
    )
    broken = evplan.compare(WU, jobs=2, model=tmp_path / "r.py", out=tmp_path, **STUDY)
    assert (tmp_path / "killed").exists()
    pd.testing.assert_frame_equal(
        broken.runs[ANSWERS], evplan.compare(WU, jobs=1, **STUDY).runs[ANSWERS]
    )


def test_a_failed_run_is_shown_and_ranks_last(tmp_path, monkeypatch):
    solve = tasks.solve
    monkeypatch.setattr(
        tasks,
        "solve",
        lambda i, m, **o: 1 / 0 if m.name == "ga" and o["seed"] else solve(i, m, **o),
    )
    found = evplan.compare(WU, jobs=1, out=tmp_path, **STUDY)
    ga = found.table.iloc[0]
    assert (ga["without_plan"], np.isnan(ga["median"]), np.isnan(ga["worst"]), ga["best"] > 9) == (
        3,
        True,
        True,
        True,
    )
    assert "ZeroDivisionError" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert found.tests["chance_first_wins"][0] <= 0.25


def test_a_full_disk_or_an_unwritable_folder_is_a_clear_error(cli, monkeypatch):
    Path("file").touch()
    assert "cannot write there" in cli("compare", WU, "--out", "file/study").err

    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_text", full)
    ran = cli("compare", WU, "--evaluations", 50, "--jobs", 1, "--out", "study")
    assert (ran.code, "No space left" in ran.err, list(Path("study/runs").iterdir())) == (
        2,
        True,
        [],
    )


def test_holm_and_the_rank_test_against_closed_forms():
    assert statistics.holm(np.array([0.04, 0.01, 0.03])) == pytest.approx([0.06, 0.03, 0.06])
    runs = pd.DataFrame(
        {"instance": "i", "method": list("aaaaabbbbb"), "objective": range(10), "sense": "max"}
    )
    (test,) = statistics.rank_tests(runs).to_dict("records")
    assert (test["p"], test["better"]) == (pytest.approx(2 / 252), "b")


def test_the_lead_changes_where_exact_is_first_beaten():
    found = evplan.compare(
        "swap-siting", "de", sizes=[4000, "12.0"], seeds=1, evaluations=300, jobs=1
    )
    assert list(found.runs["status"])[1::2] == ["optimal", "failed"]
    assert "by size 4,000, where de beats exact" in found.findings[0]


def test_a_sweep_over_two_keys(cli):
    over = ["--over", "batteries=10,11,20", "--over", "max_power_kw=330,900"]
    rows = cli("sweep", WU, *over, "--jobs", 1, "--out", "o", "--json").json["rows"]
    assert [row["status"] == "optimal" for row in rows[1::2]] == [False, True, True]
    assert rows[-1]["objective"] - rows[3]["objective"] == pytest.approx(9)
    assert [row["objective"] for row in cli("report", "o", "--json").json["rows"]] == pytest.approx(
        [row["objective"] for row in rows]
    )
    assert "Did you mean 'batteries'" in cli("sweep", WU, "--over", "bateries=1,2").err
    assert json.loads(Path("o/study.json").read_text())["format"] == 1


def test_a_sweep_can_lift_a_limit_and_damaged_rows_are_refused(cli):
    sweep = ["sweep", WU, "--method", "ga", "--evaluations", 50, "--jobs", 1]
    rows = cli(*sweep, "--over", "max_power_kw=2000,", "--out", "o", "--json").json["rows"]
    assert [row["max_power_kw"] for row in rows] == [2000, "none"]
    assert "twice" in cli(*sweep, "--over", "batteries=20", "--over", "batteries=21").err
    for text in ("", "status\noptimal\n", "status\na,b\n"):
        Path("o/runs.csv").write_text(text)
        assert "not as a study saved them" in cli("report", "o").err


@pytest.mark.parametrize(
    ("rival", "finding"),
    [
        ("ga[population=100]", "These runs show no clear difference between"),
        ("ga[population=4,generations=1]", "ga is better than ga[population=4,generations=1]."),
    ],
)
def test_two_methods_get_a_verdict_in_words(rival, finding):
    found = evplan.compare(WU, [rival, "ga"], seeds=5, evaluations=1000, jobs=1)
    assert any(each.startswith(finding) for each in found.findings)
