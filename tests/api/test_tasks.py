"""What a study reuses, what it frees, and how many workers it starts."""

import gc
import json
import weakref
from pathlib import Path

import pytest

import evplan
from evplan.api import tasks

WU = "wu-2017-table-3"
SWEEP = ["sweep", WU, "--over", "batteries=20", "--jobs", 1, "--out", "s", "--json"]


@pytest.mark.parametrize(("library", "old"), [("evplan", "0.1.0"), ("highs", "1.14.0")])
def test_another_versions_proof_is_run_again_and_replaced(library, old, cli):
    assert "again" not in cli(*SWEEP).err
    (file,) = Path("s/runs").iterdir()
    record = json.loads(file.read_text())
    record["versions"][library] = old
    file.write_text(json.dumps(record | {"status": "infeasible"}))
    ran = cli(*SWEEP)
    assert ran.json["rows"][0]["status"] == json.loads(file.read_text())["status"] == "optimal"
    assert f"run again, because {library} {old} made them" in ran.err
    assert "again" not in cli(*SWEEP).err


@pytest.mark.parametrize(
    ("text", "why"), [('{"status": "failed"}', "they failed"), ("[", "their files cannot be read")]
)
def test_a_study_says_why_else_it_runs_one_again(text, why, cli):
    cli(*SWEEP)
    next(Path("s/runs").iterdir()).write_text(text)
    assert f"run again, because {why}" in cli(*SWEEP).err


class Cycle:
    def __init__(self):
        self.itself = self


@pytest.fixture
def alive(monkeypatch):
    """Before each run, how many earlier runs' cycles are left. A cache holds the latest one."""
    cycles, cache, counts = weakref.WeakSet(), {}, []

    def perform(task):
        counts.append(len(cycles))
        cycles.add(cycle := Cycle())
        cache["latest"] = cycle
        return {"status": "failed", "error": "on purpose"}

    monkeypatch.setattr(tasks, "perform", perform)
    gc.disable()
    yield counts
    gc.enable()
    gc.unfreeze()


def test_a_study_frees_each_run(alive):
    evplan.sweep(WU, {"batteries": range(20, 28)}, jobs=1)
    assert max(alive) <= 2
    assert gc.get_freeze_count() < 1000


def test_a_worker_frees_each_run(alive):
    for _ in range(8):
        tasks._perform_on_worker(None)
    assert max(alive) <= 2


def test_a_study_starts_a_worker_for_each_core_that_it_may_use(monkeypatch, alive):
    monkeypatch.setattr("os.cpu_count", lambda: 64)
    monkeypatch.setattr("loky.cpu_count", lambda: 1)  # which knows of affinity and quotas
    evplan.sweep(WU, {"batteries": [20, 21]})
    assert len(alive) == 2  # both ran in this process
