"""Where jobs run: in other processes on this machine, or on a Dask cluster."""

import logging
import time
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, Protocol, TypeVar, runtime_checkable

from evplan.core import InputError

_TRIES = 3  # of a job that was under way when a worker died
_WATCH_SECONDS = 0.5  # between checks that a cluster is still there, and that the work is wanted
_PATIENCE = 30  # seconds, for a scheduler to answer or to have a worker

_Job = TypeVar("_Job")
_Workers = tuple[Any, Callable[[], int]]
"""An executor, and a function that says how many tasks to keep under way on it now."""


@runtime_checkable
class Cluster(Protocol):
    """A Dask cluster, such as a LocalCluster."""

    scheduler_address: str


Scheduler = str | Cluster


class ClusterLost(Exception):
    """The scheduler has gone, or all of its workers have."""


def on_workers(
    perform: Callable[[_Job], Any],
    queue: deque[_Job],
    jobs: int,
    scheduler: Scheduler | None,
    should_stop: Callable[[], bool] = lambda: False,
) -> Generator[tuple[_Job, Any], None, None]:
    """Each job as it ends, with its answer or its exception. The queue may grow meanwhile.

    A worker's death breaks a local pool, so what was under way is tried again, one at a time.
    """
    tries = Counter[int]()
    with suppress(_Unwanted):
        while queue:
            with _cluster(scheduler) if scheduler else _processes(jobs) as workers:
                yield from _until_broken(perform, queue, workers, tries, should_stop)


class _Unwanted(BaseException):
    """Leaves a pool in the way that stops its workers."""


def _until_broken(
    perform: Callable[[_Job], Any],
    queue: deque[_Job],
    workers: _Workers,
    tries: Counter[int],
    should_stop: Callable[[], bool],
) -> Iterator[tuple[_Job, Any]]:
    (executor, capacity), running, broken = workers, dict[Future[Any], _Job](), False
    while running or (queue and not broken):
        if should_stop():
            raise _Unwanted
        width = capacity()
        while queue and not broken and len(running) < width:
            if running and any(tries[id(each)] for each in (queue[0], *running.values())):
                break
            try:
                running[executor.submit(perform, queue[0])] = queue[0]
                queue.popleft()
            except BrokenExecutor:
                broken = True
        for future in wait(running, _WATCH_SECONDS, FIRST_COMPLETED).done:
            job = running.pop(future)
            error = CancelledError() if future.cancelled() else future.exception()
            if isinstance(error, KeyboardInterrupt):
                raise error
            broken |= isinstance(error, BrokenExecutor)
            tries[id(job)] += error is not None
            if error is None or tries[id(job)] >= _TRIES:
                del tries[id(job)]
                yield job, error or future.result()
            else:
                queue.appendleft(job)


@contextmanager
def _processes(jobs: int) -> Iterator[_Workers]:
    from loky import ProcessPoolExecutor  # which never forks: HiGHS would hang

    # Idle workers time out, so that a killed study leaves none for long.
    executor = ProcessPoolExecutor(jobs, timeout=20)
    try:
        yield executor, lambda: jobs
    except BaseException:
        executor.shutdown(kill_workers=True)
        raise
    executor.shutdown()


@contextmanager
def _cluster(address: Scheduler) -> Iterator[_Workers]:
    try:
        from distributed import Client
    except ImportError:
        cure = 'From the checkout: pip install ".[dask]"'
        raise InputError(f"A scheduler needs Dask. {cure}") from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"scheduler: cannot reach {address} ({error}).") from None

    def threads() -> int:
        try:
            if client.status == "running":
                return sum(client.nthreads(callback_timeout=_PATIENCE).values())
        except Exception:  # which error it is depends on how far Dask has got in closing down
            pass
        raise ClusterLost(f"scheduler: lost the connection to {address}.")

    def width() -> int:
        deadline = time.monotonic() + _PATIENCE
        while not (count := threads()):
            if time.monotonic() > deadline:
                raise ClusterLost(f"scheduler: {address} has no workers. Start some.")
            time.sleep(0.1)
        return 2 * count

    with _without_dasks_tracebacks():
        try:
            yield client.get_executor(pure=False), width
        except Exception as error:
            if not isinstance(error, ClusterLost):
                threads()  # a lost scheduler is the likely cause
            raise
        finally:
            with suppress(OSError):
                client.close(timeout=2)


@contextmanager
def _without_dasks_tracebacks() -> Iterator[None]:
    """Dask logs one for each request that a lost connection cuts off. We say it once, in words."""

    def is_plain(record: logging.LogRecord) -> bool:
        return not record.exc_info

    with ExitStack() as stack:
        for log in map(logging.getLogger, ("distributed.client", "tornado.application")):
            log.addFilter(is_plain)
            stack.callback(log.removeFilter, is_plain)
        yield
