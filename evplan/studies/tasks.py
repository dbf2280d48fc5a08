"""Many solves: where they run, and how each is kept so that a study can resume."""

import hashlib
import json
import os
import sys
from collections import Counter, deque
from collections.abc import Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from evplan.api import Result, solve
from evplan.core import InputError, StrPath, ensure_writable, write_files
from evplan.core.version import __version__
from evplan.instances import Instance, Source

Record = dict[str, Any]
"""A result as JSON; or `status: "failed"` and an `error`."""

OUTCOME = ["status", "objective", "bound", "gap", "seconds", "evaluations"]  # of every run
_TRIES = 3  # of a run that was under way when a worker died


@dataclass(frozen=True)
class Task:
    """One solve. It holds the instance and the model file's text, so workers share no disk."""

    instance: Instance
    method: str
    options: dict[str, Any]

    @cached_property
    def key(self) -> str:
        """A hash of everything that could change the answer."""
        model = self.instance._model
        parts = [__version__, self.instance._fingerprint(), model and model.fingerprint()]
        text = json.dumps([*parts, self.method, self.options], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:24]


def solved(instance: Source, method: str, **options: Any) -> Result:
    """A solve within a study. Ctrl-C ends the study: a run that was cut short is not a result."""
    result = solve(instance, method, **options)
    if result.stopped_by == "interrupt":
        raise KeyboardInterrupt
    return result


def perform(task: Task) -> Record:
    try:
        return solved(task.instance, task.method, **task.options).to_dict()
    except Exception as error:  # one bad run must not end a study; it is shown as failed
        return _failure(error)


def _failure(error: BaseException) -> Record:
    kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
    return {"status": "failed", "error": f"{kind}{error}".strip().splitlines()[0]}


def row_of(record: Record) -> dict[str, Any]:
    return {name: record.get(name) for name in (*OUTCOME, "stopped_by", "error")}


def run_tasks(
    tasks: list[Task], out: StrPath | None, jobs: int | None, scheduler: str | None, progress: bool
) -> list[Record]:
    """Each task's record. Those already saved in `out` are not run again, unless they failed."""

    def show_progress() -> None:
        if progress:
            end = "\r" if sys.stderr.isatty() and len(done) < len(unique) else "\n"
            print(f"{len(done)} of {len(unique)} runs done", end=end, file=sys.stderr, flush=True)

    if folder := None if out is None else Path(out):
        ensure_writable(folder)
    if scheduler and jobs:
        raise InputError("Give jobs or a scheduler, not both: a cluster has its own workers.")
    unique = {task.key: task for task in tasks}
    done = {key: record for key in unique if folder and (record := _saved(folder, key))}
    todo = [task for key, task in unique.items() if key not in done]
    show_progress()
    jobs = min(jobs or os.cpu_count() or 1, len(todo))
    parallel = todo and (scheduler or jobs > 1)
    finished = _on_workers(todo, jobs, scheduler) if parallel else ((t, perform(t)) for t in todo)
    try:
        with closing(finished):  # which stops the workers
            for task, record in finished:
                if folder:
                    text = json.dumps(record, allow_nan=False)
                    write_files(folder / "runs", {f"{task.key}.json": text})
                done[task.key] = record
                show_progress()
    except KeyboardInterrupt:
        count = f"{len(done)} of {len(unique)} runs"
        raise KeyboardInterrupt(
            f"{count} are kept in {folder / 'runs'}. Give the same command again to resume."
            if folder
            else f"{count} were done, and none is kept. With --out DIR, a study can resume."
        ) from None
    return [done[task.key] for task in tasks]


def _saved(folder: Path, key: str) -> Record | None:
    with suppress(OSError, ValueError, KeyError, TypeError):  # a damaged file is only a run to redo
        record = json.loads((folder / "runs" / f"{key}.json").read_text("utf-8"))
        return None if record["status"] == "failed" else record
    return None


def _on_workers(
    tasks: list[Task], jobs: int, scheduler: str | None
) -> Generator[tuple[Task, Record], None, None]:
    """A worker's death breaks a local pool, so what was under way is tried again, one at a time."""
    queue, tries = deque(tasks), Counter[str]()
    while queue:
        with _cluster(scheduler) if scheduler else _processes(jobs) as (executor, width):
            running: dict[Future[Record], Task] = {}
            broken = False
            while running or (queue and not broken):
                while queue and not broken and len(running) < width:
                    if running and any(tries[each.key] for each in (queue[0], *running.values())):
                        break
                    try:
                        running[executor.submit(perform, queue[0])] = queue[0]
                        queue.popleft()
                    except BrokenExecutor:
                        broken = True
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    task, error = running.pop(future), future.exception()
                    if isinstance(error, KeyboardInterrupt):
                        raise error
                    broken |= isinstance(error, BrokenExecutor)
                    tries[task.key] += error is not None
                    if error is None or tries[task.key] >= _TRIES:
                        yield task, future.result() if error is None else _failure(error)
                    else:
                        queue.appendleft(task)


@contextmanager
def _processes(jobs: int) -> Iterator[tuple[Any, int]]:
    from loky import ProcessPoolExecutor  # which never forks: HiGHS would hang

    # Idle workers time out, so that a killed study leaves none for long.
    executor = ProcessPoolExecutor(jobs, timeout=20)
    try:
        yield executor, jobs
    except BaseException:
        executor.shutdown(kill_workers=True)
        raise
    executor.shutdown()


@contextmanager
def _cluster(address: str) -> Iterator[tuple[Any, int]]:
    try:
        from distributed import Client
    except ImportError:
        cure = 'From the checkout: pip install ".[dask]"'
        raise InputError(f"A scheduler needs Dask. {cure}") from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"scheduler: cannot reach {address} ({error}).") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=30)
        except TimeoutError:
            raise InputError(f"scheduler: {address} has no workers. Start some.") from None
        yield client.get_executor(pure=False), 2 * sum(client.nthreads().values())
