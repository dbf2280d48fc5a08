"""Progress from the first second, with no terminal and before anything is installed."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from evplan.cli import ticker

ROOT = Path(__file__).parents[2]


def test_the_demo_speaks_before_it_imports_a_library(tmp_path):
    """With pandas barred, the demo fails at its first heavy import."""
    code = "import sys; sys.modules['pandas'] = None; from evplan.cli import main; main()"
    command = [sys.executable, "-c", code, "demo", "--out", tmp_path]
    ran = subprocess.run(command, capture_output=True, text=True, check=False)
    assert ran.stderr.splitlines()[0].endswith("Loading the solvers")
    assert "pandas" in ran.stderr


def test_a_long_step_is_repeated_in_a_log(monkeypatch, capsys):
    monkeypatch.setattr(ticker, "_LOG_SECONDS", 0.001)
    log = ""
    with ticker.ticker("first") as step:
        step("second")
        for _ in range(1_000_000):
            if (log := log + capsys.readouterr().err).count("second\n") > 2:
                break
    assert log.startswith("   0 s  first\n")
    assert log.count("second\n") > 2


@pytest.mark.skipif(not shutil.which("make"), reason="no make")
def test_make_shows_the_install_and_stops_if_it_fails(tmp_path):
    (pip := tmp_path / "bin/pip").parent.mkdir()
    pip.write_text("#!/bin/sh\necho no network >&2; exit 7\n")
    pip.chmod(0o755)
    command = ["make", "demo", f"VENV={tmp_path}", f"PYTHON={sys.executable}"]
    ran = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert ran.stderr.index("Installing evplan") < ran.stderr.index("no network")
    assert "Error 7" in ran.stderr
    assert not (tmp_path / ".installed").exists()
