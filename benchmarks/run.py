"""Measure speed, memory and quality, and print the tables of docs/benchmarks.md.

    python benchmarks/run.py [SECTION...] [--facility-location DIR...]

A folder of facility-location files needs an `optima.csv` with `instance` and `optimum` columns.
Memory is measured with `os.wait4`, so this runs on Linux and macOS.
"""

import argparse
import os
import tempfile
from pathlib import Path

import features
import solvers

# Commands go first: a child's peak memory counts this process's size when it was started.
SECTIONS = {
    "start-up": features.start_up,
    "proofs": features.proofs,
    "sizes": solvers.sizes,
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
    "workers": features.workers,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    parser.add_argument("--facility-location", nargs="+", type=Path, default=[], metavar="DIR")
    given = parser.parse_args()
    if unknown := set(given.sections) - set(SECTIONS):
        parser.error(f"no section {unknown.pop()}; choose from {', '.join(SECTIONS)}")
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # evplan takes one core, so its peers do too
    with tempfile.TemporaryDirectory() as scratch:
        for name, section in SECTIONS.items():
            if name in given.sections or not (given.sections or given.facility_location):
                section(Path(scratch))
        for folder in given.facility_location:
            solvers.facility_location(folder, Path(scratch))


if __name__ == "__main__":
    main()
