import errno
import json
import os
import subprocess
import sys
import threading
from pathlib import Path

import pyomo.environ as pyo
import pytest

import evplan
from evplan.core import write_files
from evplan.core.files import locked

WU = "wu-2017-table-3"
OLD = {"a.csv": "old a", "b.csv": "old b", "stale.csv": "old c", "mine.txt": "mine"}
NEW = {"a.csv": "new a", "added.csv": "new", "b.csv": "new b"}


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def failing_renames(monkeypatch, fails, error):
    replace, made = Path.replace, []

    def rename(source, target):
        made.append(source)
        if fails(len(made) - 1):
            raise error
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", rename)


def test_new_files_replace_older_and_stale_ones(tmp_path):
    write_files(tmp_path, OLD)
    write_files(tmp_path, NEW, stale=["stale.csv", "a.csv", "absent.csv"])
    assert contents(tmp_path) == NEW | {"mine.txt": "mine"}


@pytest.mark.parametrize("step", range(6))
@pytest.mark.parametrize(
    ("error", "raised"),
    [
        (PermissionError(errno.EACCES, "Access is denied"), evplan.InputError),
        (OSError(errno.ENOSPC, "No space left on device"), evplan.InputError),
        (KeyboardInterrupt(), KeyboardInterrupt),
    ],
)
def test_a_failure_at_any_rename_changes_nothing(tmp_path, monkeypatch, step, error, raised):
    write_files(tmp_path, OLD)
    failing_renames(monkeypatch, lambda count: count == step, error)
    with pytest.raises(raised):
        write_files(tmp_path, NEW, stale=["stale.csv"])
    assert contents(tmp_path) == OLD


def test_an_older_file_that_cannot_be_put_back_is_not_deleted(tmp_path, monkeypatch):
    write_files(tmp_path, OLD)
    failing_renames(monkeypatch, lambda count: count > 0, OSError(errno.EIO, "I/O error"))
    with pytest.raises(evplan.InputError):
        write_files(tmp_path, NEW)
    assert [path.read_text() for path in tmp_path.rglob("a.csv")] == ["old a"]


def test_a_table_of_another_model_is_removed_whatever_its_name(tmp_path):
    for name in ("kW/h", "trucks"):

        def build(data, name=name):
            m = pyo.ConcreteModel()
            m.add_component(name, var := pyo.Var([1, 2], within=pyo.Integers, bounds=(1, 3)))
            m.cost = pyo.Objective(expr=var[1] + var[2])
            return m

        evplan.solve({"problem": "own"}, model=build).save(tmp_path)
        tables = [path.name for path in tmp_path.glob("plan-*")]
        assert tables == [f"plan-{name.replace('/', '%2F')}.csv"]


@pytest.mark.parametrize("arguments", [["export", WU, "m.lp"], ["export", WU, "m.mps"]])
def test_an_export_without_room_is_refused_in_words(cli, monkeypatch, arguments):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(pyo.ConcreteModel, "write", full)
    ran = cli(*arguments, "--json")
    assert (ran.code, "TMPDIR" in json.loads(ran.out)["error"]) == (2, True)


@pytest.mark.skipif(not os.path.lexists("/dev/full"), reason="needs a device that is always full")
def test_output_to_a_full_disk_is_refused_in_words():
    with Path("/dev/full").open("w") as full:
        code = "from evplan.cli import main; main(['--help'])"
        done = subprocess.run(
            [sys.executable, "-c", code], stdout=full, stderr=subprocess.PIPE, text=True
        )
    assert (done.returncode, done.stderr) == (2, "error: [Errno 28] No space left on device\n")


def test_a_lock_is_waited_for_and_ends_with_its_process(tmp_path, monkeypatch):
    monkeypatch.setattr("evplan.core.files._MOST_WAIT_SECONDS", 0.2)
    code = "import pathlib, sys; from evplan.core.files import locked\n"
    code += "with locked(pathlib.Path(sys.argv[1])): print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code, tmp_path], **pipes) as holder:
        holder.stdout.readline()
        with pytest.raises(evplan.InputError, match="has held its lock"), locked(tmp_path):
            pass
        monkeypatch.undo()
        threading.Timer(0.2, holder.kill).start()
        with locked(tmp_path):
            write_files(tmp_path, NEW)
    assert contents(tmp_path) == NEW


def test_a_drive_without_locks_still_takes_files(tmp_path, monkeypatch):
    def flock(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", flock)
    with locked(tmp_path):
        write_files(tmp_path, NEW)
    assert contents(tmp_path) == NEW
