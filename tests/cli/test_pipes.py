"""A reader that leaves, as `head` does, changes neither a command's work nor its exit code."""

import os
import subprocess
import sys

import pytest

WU = "wu-2017-table-3"


@pytest.mark.slow(keep="help|no-such")
@pytest.mark.parametrize(
    ("command", "code"),
    [
        ("--help", 0),
        ("--version", 0),
        ("solve --no-such-option --json", 2),
        ("solve nowhere --json", 2),
        (f"solve {WU} --set batteries=1", 3),
        (f"simulate {WU} --policy all-fast --out o", 0),
    ],
)
def test_a_closed_pipe_leaves_the_exit_code(command, code, tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    arguments = [sys.executable, "-m", "evplan", *command.split()]
    done = subprocess.run(arguments, cwd=tmp_path, stdout=writing, stderr=writing)
    os.close(writing)
    assert done.returncode == code
    assert (tmp_path / "o/report.html").exists() == ("--out" in command)
