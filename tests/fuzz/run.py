"""The long run: numbered cases, each the same on every machine, and every failure reported.

python -m tests.fuzz.run --cases 21000 --jobs 2
python -m tests.fuzz.run --nonlinear --cases 5000   random nonlinear models, in place of the five
python -m tests.fuzz.run --show 1234            one case in full
"""

import argparse
import gc
import random
import signal
import sys
import time
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor, as_completed
from contextlib import suppress
from multiprocessing import get_context

import pandas as pd

from evplan.models import PROBLEMS
from tests.fuzz.nonlinear import check_case as check_nonlinear
from tests.fuzz.properties import check_case

MOST_SECONDS = 30  # of CPU for one case, which leaves room for numba to compile
KINDS = [(name, with_rules) for with_rules in (False, True) for name in sorted(PROBLEMS)]


gc.set_threshold(100_000, 50, 100)  # scanning Pyomo's many small objects slows the run


def check(number, nonlinear=False, **options):
    warnings.simplefilter("error", RuntimeWarning)
    if nonlinear:
        return check_nonlinear(random.Random(number), **options)
    return check_case(random.Random(number), *KINDS[number % len(KINDS)], **options)


def give_up(_, frame):
    raise TimeoutError(f"in {frame.f_code.co_name}, {frame.f_code.co_filename}")


def attempt(number, nonlinear):
    """The outcome, what went wrong if anything did, and the seconds of CPU."""
    began, fault = time.process_time(), ""
    signal.signal(signal.SIGPROF, give_up)
    signal.setitimer(signal.ITIMER_PROF, MOST_SECONDS)
    try:
        outcome = check(number, nonlinear)
    except Exception as error:
        fault = f"{type(error).__name__}: {error}".removeprefix("AssertionError: ")
        outcome = f"FAILED, {fault.partition(':')[0]}"
    signal.setitimer(signal.ITIMER_PROF, 0)
    return outcome, fault, time.process_time() - began


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--cases", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0, help="the number of the first case")
    parser.add_argument("--problem", choices=PROBLEMS, help="skip the other problems' cases")
    parser.add_argument("--nonlinear", action="store_true")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--list", default="FAILED", help="list the outcomes that contain this")
    parser.add_argument("--show", type=int)
    given = parser.parse_args()
    if given.show is not None:
        pd.set_option("display.max_columns", None, "display.width", 200, "display.precision", 15)
        print(check(given.show, given.nonlinear, show=print))
        return 0
    numbers = range(given.first, given.first + given.cases)
    numbers = [n for n in numbers if given.problem in (None, KINDS[n % len(KINDS)][0])]
    counts, seconds = Counter(), 0
    pool = ProcessPoolExecutor(given.jobs, get_context("spawn"))
    with suppress(KeyboardInterrupt):  # Ctrl-C still gives the counts so far
        started = {pool.submit(attempt, n, given.nonlinear): n for n in numbers}
        for done in as_completed(started):
            n, (outcome, fault, cpu) = started[done], done.result()
            counts[outcome] += 1
            seconds += cpu
            if counts.total() % 250 == 0:
                print(f"[{counts.total():,} of {len(numbers):,}]", file=sys.stderr, flush=True)
            if fault or given.list in outcome or cpu > MOST_SECONDS / 10:
                name, with_rules = KINDS[n % len(KINDS)]
                kind = f"{name} with rules" if with_rules else name
                kind = "nonlinear" if given.nonlinear else kind
                print(f"{n} {kind}, {cpu:.1f} s: {fault or outcome:.200}", flush=True)
    pool.shutdown(cancel_futures=True)
    print(f"\n{counts.total():,} cases in {seconds:,.0f} s of CPU")
    for outcome, count in counts.most_common():
        print(f"{count:8,}  {outcome}")
    return any(outcome.startswith("FAILED") for outcome in counts)


if __name__ == "__main__":
    sys.exit(main())
