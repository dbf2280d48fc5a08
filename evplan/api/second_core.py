"""A search in a second process, which trades plans with a solve as that goes on.

The scorer of the solve judges every plan that arrives, and no bound is traded. So if the process
cannot start, or dies, the solve loses nothing but its help.

`auto` starts it if it is still working after 1.5 s (0.5 s for a user's own model), and at least 4 s
remain. On scenarios or phases of a user's model, it takes turns at `lns` too. It is off for an
edited formulation, and for a user's model that has `cuts`.
"""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import cycle
from typing import IO, Any

from evplan.core import Limits, Plan, Run
from evplan.models import Problem

_WAIT_SECONDS = 1.5  # most solves end sooner than another Python would start
_WAIT_FOR_A_MODEL = 0.5  # of a user's, which the other process must then read again
_LEAST_SECONDS = 4.0  # that must then be left
_POLL_SECONDS = 0.2
_TURN = 0.15  # of its time
_SEED_OFFSET = 1_000_003
_BROKEN = (OSError, EOFError, ValueError, pickle.PickleError)


def usable_cores() -> int:
    """The cores that this process may use, within its affinity and its container's quota."""
    from loky import cpu_count

    return int(cpu_count())


class _Line:
    """One end of the trade. Threads do the waiting; only `take` changes the run."""

    def __init__(self, run: Run[Problem]) -> None:
        self._run, self.closed = run, threading.Event()
        self._arrived: list[Plan] = []
        self._theirs: Plan | None = None

    def take(self) -> bool:
        """Offer the latest plan that has arrived. Returns whether it is the best so far."""
        if not (count := len(self._arrived)):
            return False
        self._theirs = plan = self._arrived[count - 1]
        del self._arrived[:count]
        self._run.offer(plan)
        return self._run.plan is plan

    def listen(self, stream: IO[bytes], on_better: Callable[[], None] = lambda: None) -> None:
        with suppress(*_BROKEN):
            while True:
                objective, plan = pickle.load(stream)
                if self._run.improves(objective):
                    self._arrived.append(plan)
                    on_better()

    def talk(self, stream: IO[bytes]) -> None:
        sent = None
        with suppress(*_BROKEN):
            while not self.closed.is_set():
                plan, objective = self._run.plan, self._run.objective
                if objective is not None and plan is not sent and plan is not self._theirs:
                    pickle.dump((objective, sent := plan), stream)
                    stream.flush()
                self.closed.wait(_POLL_SECONDS)


@contextmanager
def second_core(run: Run[Problem]) -> Iterator[None]:
    """Search on another core while this block runs, if it runs for long enough."""
    line, started, guard = _Line(run), list[Any](), threading.Lock()

    def exchange_incumbent() -> None:
        if line.take():
            run.note("A search on a second core improved the plan. --threads 1 turns it off.")

    def start() -> None:
        wait = _WAIT_FOR_A_MODEL if run.problem.scorer.uses_model else _WAIT_SECONDS
        if line.closed.wait(wait) or run.remaining < _LEAST_SECONDS:
            return
        with suppress(Exception):  # a model may hold what cannot be pickled
            from cloudpickle import dumps

            task = dumps((run.problem.data, run.seed + _SEED_OFFSET, run.remaining))
            with guard:
                if line.closed.is_set():
                    return
                started.append(process := _process())
            assert process.stdin and process.stdout
            process.stdin.write(task)
            process.stdin.flush()
            run.has_second_core = True
            _in_background(line.talk, process.stdin)
            line.listen(process.stdout)
        run.has_second_core = False

    run.exchange_incumbent = exchange_incumbent
    _in_background(start)
    try:
        yield
        exchange_incumbent()
    finally:
        with guard:
            line.closed.set()
        for process in started:
            process.kill()
            with suppress(*_BROKEN), process:  # which closes its pipes and waits for it
                pass


def _process() -> "subprocess.Popen[bytes]":
    one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | one_thread | {"PYTHONPATH": os.pathsep.join(sys.path)},
        start_new_session=True,  # Ctrl-C is for the solve, which then ends this process
    )


def _in_background(work: Callable[..., None], *arguments: Any) -> None:
    threading.Thread(target=work, args=arguments, daemon=True).start()


def _serve() -> None:
    from evplan.edits import problem_for
    from evplan.solvers.methods import search_by_parts
    from evplan.solvers.warm_start import search_on

    out = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # a model file may print
    instance, seed, seconds = pickle.load(sys.stdin.buffer)
    line = _Line(run := Run(problem_for(instance), Limits(seconds), seed, None))

    def listen() -> None:
        line.listen(sys.stdin.buffer, lambda: setattr(run, "interrupted", True))
        os._exit(0)  # the solve is over, or was killed

    _in_background(listen)
    _in_background(line.talk, out)
    # With most of a first stage fixed, the copies all but fall apart, which suits `lns`.
    in_turns = instance._copies is not None and run.problem.search.is_derived
    for search in cycle([search_on, search_by_parts] if in_turns else [search_on]):
        reason = search(run, min(run.remaining, _TURN * seconds) if in_turns else run.remaining)
        if reason != "interrupt" and (not in_turns or run.remaining <= 0):
            break
        run.interrupted = False
        line.take()
    line.closed.wait()


if __name__ == "__main__":
    _serve()
