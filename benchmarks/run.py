"""Measure speed, memory and quality, and print the tables of the benchmark pages.

    python benchmarks/run.py [SECTION...] [--seeds N] [--facility-location DIR...] [--days DIR...]

A folder of facility-location files needs an `optima.csv` with `instance` and `optimum` columns.
Each of `--days` is a day-ahead instance.
"""

import argparse
import os
import tempfile
from pathlib import Path

import features
import limits
import measure
import outside
import solvers

SECTIONS = {
    "start-up": features.start_up,
    "proofs": features.proofs,
    "sizes": solvers.sizes,
    "time-limits": limits.time_limits,
    "power-limits": solvers.power_limits,
    "market-share": solvers.market_share,
    "heuristic-bounds": solvers.heuristic_bounds,
    "imports": features.imports,
    "methods": solvers.methods,
    "textbook": solvers.against_textbook,
    "peers": solvers.against_peers,
    "deap": solvers.against_deap,
    "heuristics": features.heuristics,
    "decoder": features.decoder,
    "scoring": features.rules,
    "edits": features.edits,
    "rolling": features.rolling,
    "backtest": features.backtest,
    "crossover": features.crossover,
    "workers": features.workers,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    parser.add_argument("--facility-location", nargs="+", type=Path, default=[], metavar="DIR")
    parser.add_argument("--days", nargs="+", type=Path, default=[], metavar="DIR")
    parser.add_argument("--seeds", type=int, default=5, metavar="N")
    given = parser.parse_args()
    measure.SETTINGS["seeds"] = given.seeds
    if unknown := set(given.sections) - set(SECTIONS):
        parser.error(f"no section {unknown.pop()}; choose from {', '.join(SECTIONS)}")
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # evplan takes one core, so its peers do too
    with tempfile.TemporaryDirectory() as scratch:
        for name, section in SECTIONS.items():
            if name in given.sections or not (
                given.sections or given.facility_location or given.days
            ):
                section(Path(scratch))
        for folder in given.facility_location:
            outside.facility_location(folder, Path(scratch))
        if given.days:
            outside.real_prices(given.days)


if __name__ == "__main__":
    main()
