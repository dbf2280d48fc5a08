"""Cases that evplan did not generate: published facility-location sets, and real prices."""

import csv
import json
import math
import sys
from pathlib import Path
from statistics import geometric_mean, mean

from measure import command, process, seeds, solved, table

_SECONDS = 30
_PLAIN = [sys.executable, Path(__file__).with_name("plain_script.py")]


def facility_location(folder: Path, scratch: Path) -> None:
    """Whole commands: evplan on one core, and a plain script with HiGHS and with SCIP."""
    every: list[list[dict]] = [[], [], []]

    def race(file: Path, optimum: float, seed: int) -> list[dict]:
        case = scratch / folder.name / f"{file.stem}-{seed}"
        layout = "orlib" if file.stem.startswith("cap") else "holmberg"
        command("import", "facility-location", file, case, "--layout", layout)
        runs = [solved(case, "--time-limit", _SECONDS, "--seed", seed, "--threads", 1)]
        for solver in ("highs", "scip"):
            output, wall, _ = process(*_PLAIN, file, layout, solver, _SECONDS, seed)
            runs.append(json.loads(output) | {"wall": wall})
        for run in runs:
            run["off"] = max((run["objective"] or math.inf) / optimum - 1, 0)
            assert run["bound"] is None or run["bound"] <= optimum * (1 + 1e-6)
        return runs

    def cell(runs: list[dict]) -> str:
        solve, wall = (geometric_mean(run[key] for run in runs) for key in ("seconds", "wall"))
        return f"{mean(run['off'] for run in runs):.2%}; {solve:.2f} s; {wall:.1f} s"

    def rows():
        for each in csv.DictReader((folder / "optima.csv").read_text().splitlines()):
            file = next(path for path in folder.iterdir() if path.stem == each["instance"])
            races = (race(file, float(each["optimum"]), seed) for seed in seeds())
            by_rival = list(zip(*races, strict=True))
            for kept, runs in zip(every, by_rival, strict=True):
                kept += runs
            yield [file.stem, *map(cell, by_rival)]
        yield ["All", *map(cell, every)]

    title = f"{folder.name}: distance from the optimum; solve; command"
    table(title, "File | evplan | Textbook, HiGHS | Textbook, SCIP", rows())


def real_prices(folders: list[Path]) -> None:
    """Day-ahead instances: the default method in 30 s, and `memetic` alone in 10 s."""

    def row(folder: Path) -> list[str]:
        both = solved(folder, "--time-limit", _SECONDS)
        alone = solved(folder, "--method", "memetic", "--time-limit", 10)
        best = min(both["objective"], alone["objective"])
        return [
            folder.name,
            f"{both['objective']:,.2f}",
            f"{both['gap']:.2%}",
            f"{both['wall']:.1f}",
            f"{(alone['objective'] - best) / abs(best):.2%}",
        ]

    table("Real prices", "Day | Cost | Gap | Command s | memetic behind", map(row, folders))
