import gc
import json
import re
from dataclasses import dataclass

import matplotlib
import pytest

import evplan
from evplan.cli import main

matplotlib.use("agg")
gc.set_threshold(100_000, 50, 100)  # scanning Pyomo's many small objects slows the tests


def pytest_addoption(parser):
    parser.addoption("--all", action="store_true", help="Also run the tests that are marked slow.")
    parser.addoption("--slow", action="store_true", help="Run only the tests that are marked slow.")


def pytest_collection_modifyitems(config, items):
    def is_slow(item):
        if (slow := item.get_closest_marker("slow")) is None:
            return False
        keep, case = slow.kwargs.get("keep"), item.name.removeprefix(item.originalname)
        return not (keep and re.search(keep, case))

    if not config.getoption("--all"):
        wanted = config.getoption("--slow")
        config.hook.pytest_deselected(items=[item for item in items if is_slow(item) != wanted])
        items[:] = [item for item in items if is_slow(item) == wanted]


@dataclass
class Ran:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run the command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(each) for each in arguments])
        return Ran(stop.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture
def wu(tmp_path):
    """An editable copy of Wu's Table 3."""
    evplan.load("wu-2017-table-3").save(tmp_path / "wu")
    return tmp_path / "wu"
