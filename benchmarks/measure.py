"""What every section needs: a timed command, a generated case and a printed table."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

EVPLAN = [sys.executable, "-m", "evplan"]


def command(*arguments: object) -> tuple[str, float, float]:
    """Run evplan in a new process: its output, wall seconds and peak megabytes."""
    began = time.perf_counter()
    line = [*EVPLAN, *map(str, arguments)]
    with subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        output = process.stdout.read().decode()
        peak = os.wait4(process.pid, 0)[2].ru_maxrss
    return (
        output,
        time.perf_counter() - began,
        peak / (2**20 if sys.platform == "darwin" else 2**10),
    )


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
