"""What every section needs: a timed command, a generated case and a printed table."""

import json
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

EVPLAN = [sys.executable, "-m", "evplan"]
SMALLEST = {
    "charge-scheme": "wu-2017-table-3",
    "joint-siting": "synthetic-15-zones",
    "day-ahead": "synthetic-8-periods",
    "bilevel-allocation": "ieee-33-bus",
    "swap-siting": "synthetic-7x7",
}
SETTINGS = {"seeds": 5}  # which run.py may change


def seeds() -> range:
    return range(SETTINGS["seeds"])


def process(*words: object) -> tuple[str, float, float]:
    """Run a program: its output, its wall seconds, and the peak megabytes of all its processes."""
    began, peak = time.perf_counter(), 0
    with tempfile.TemporaryFile() as out:
        child = psutil.Popen(list(map(str, words)), stdout=out, stderr=subprocess.DEVNULL)
        while True:
            with suppress(psutil.Error):
                family = [child, *child.children(recursive=True)]
                peak = max(peak, sum(each.memory_info().rss for each in family))
            with suppress(psutil.TimeoutExpired):
                child.wait(0.02 if time.perf_counter() - began < 5 else 0.2)
                break
        wall = time.perf_counter() - began
        out.seek(0)
        return out.read().decode(), wall, peak / 2**20


def command(*arguments: object) -> tuple[str, float, float]:
    """The same, for an evplan command."""
    return process(*EVPLAN, *arguments)


def table(title: str, header: str, rows) -> None:
    print(f"\n## {title}\n\n| {header} |\n|{'---|' * (header.count('|') + 1)}")
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def generated(problem: str, size: int, scratch: Path, seed: int = 0) -> Path:
    folder = scratch / str(seed) / f"{problem}-{size}"
    if not folder.exists():
        command("generate", problem, folder, "--size", size, "--seed", seed)
    return folder


def solved(case: object, *options: object) -> dict:
    """The result, with the command's `wall` seconds and peak `megabytes`."""
    output, wall, megabytes = command("solve", case, "--json", *options)
    return json.loads(output) | {"wall": wall, "megabytes": megabytes}
