"""The time limit and Ctrl-C, at the largest size that each problem's page states.

Run as a script, it measures one method on one instance: limits.py INSTANCE METHOD
"""

import json
import os
import signal
import sys
import threading
import time
from pathlib import Path

from measure import generated, process, table

LIMIT = 10
CTRL_C_AT = 0.15, 0.4, 0.8  # of the time limit
PAPERS = {
    "charge-scheme": "vpde",
    "joint-siting": "iga",
    "day-ahead": "vpga",
    "bilevel-allocation": "idde",
    "swap-siting": "idea",
}
# `exact` refuses a model of over a million terms, which these sizes nearly have.
EXACT_SIZES = {"joint-siting": 500, "bilevel-allocation": 180, "swap-siting": 2800}


def time_limits(scratch: Path) -> None:
    from evplan.models.toolkit import sizes

    largest = {
        "charge-scheme": sizes.MOST_ORDERS,
        "joint-siting": sizes.MOST_ZONES,
        "day-ahead": sizes.MOST_PERIODS,
        "bilevel-allocation": sizes.MOST_SITES,
        "swap-siting": sizes.MOST_CELLS,
    }

    def row(problem: str, method: str) -> list[str]:
        size = (largest | EXACT_SIZES if method == "exact" else largest)[problem]
        output, _, megabytes = process(
            sys.executable, __file__, generated(problem, size, scratch), method
        )
        found = json.loads(output)
        return [
            problem,
            f"{size:,}",
            method,
            found["status"],
            "" if found["gap"] is None else f"{found['gap']:.1%}",
            *(f"{found[key]:.1f}" for key in ("reading", "wall", "processor", "delay")),
            f"{found['plans']} of {len(CTRL_C_AT)}",
            f"{megabytes:.0f}",
        ]

    header = (
        "Problem | Size | Method | Status | Gap | Reading s | Solve s | Processor s | "
        "Ctrl-C s: worst | Plans after Ctrl-C | MB"
    )
    runs = ((p, method) for p in PAPERS for method in ("auto", "exact", "memetic", PAPERS[p]))
    table(f"A time limit of {LIMIT} s", header, (row(*each) for each in runs))


def _measured(folder: str, method: str) -> dict:
    """A solve counts from the call until its verdict, so set-up and the baseline are included."""
    import evplan
    from evplan.api.verdict import verdict
    from evplan.edits import problem_for
    from evplan.solvers.methods import METHODS

    began = time.perf_counter()
    instance = evplan.load(folder)
    reading = time.perf_counter() - began
    # No time limit covers importing and compiling.
    problem = problem_for(instance)
    METHODS[method].prepare(problem, METHODS[method].parameters())
    problem.proof.load()
    del problem

    def solved() -> evplan.Result:
        verdict(result := evplan.solve(instance, method, time_limit=LIMIT))
        return result

    def interrupted(seconds: float) -> tuple[float, bool]:
        """The seconds from Ctrl-C to the answer, and whether that has a plan."""
        ctrl_c = threading.Timer(seconds, os.kill, (os.getpid(), signal.SIGINT))
        pressed = time.perf_counter() + seconds
        ctrl_c.start()
        try:
            has_plan = solved().plan is not None
            ctrl_c.cancel()
        except KeyboardInterrupt:  # before the run began, or after it ended
            has_plan = False
        return max(time.perf_counter() - pressed, 0), has_plan

    began, used = time.perf_counter(), time.process_time()
    result = solved()
    times = {"wall": time.perf_counter() - began, "processor": time.process_time() - used}
    found = {"status": result.status, "gap": result.gap, "reading": reading, **times}
    del result
    delays, plans = zip(*(interrupted(share * LIMIT) for share in CTRL_C_AT), strict=True)
    return found | {"delay": max(delays), "plans": sum(plans)}


if __name__ == "__main__":
    print(json.dumps(_measured(*sys.argv[1:])))
