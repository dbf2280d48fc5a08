"""Ctrl-C and the time limit, for code that never looks at either."""

import _thread
import logging
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Any

from evplan.core.errors import SolverError
from evplan.core.run import Run


@contextmanager
def keeping_the_plan(run: Run[Any]) -> Iterator[None]:
    """Ctrl-C asks the method to stop. A second one, or a failure of HiGHS, leaves the block."""
    with _handling_interrupt(run, at_once=False), suppress(KeyboardInterrupt):
        try:
            yield
        except SolverError as error:
            run.solver_failed = True
            run.note(str(error))


@contextmanager
def interruptible(run: Run[Any]) -> Iterator[None]:
    """Leave for the enclosing `keeping_the_plan` on Ctrl-C or when time is up.

    This is for code that takes no deadline: Pyomo on a large model, or a user's method.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    report = sys.unraisablehook
    alarm = threading.Timer(min(run.remaining + 0.01, threading.TIMEOUT_MAX), _interrupt_main)

    def still_running(_: logging.LogRecord) -> bool:
        return run.stop_reason() is None  # Pyomo logs any exception as a failed component

    def unraisable(event: Any) -> None:
        """Python drops an exception that is raised in a finaliser, so raise ours again later."""
        nonlocal alarm
        if event.exc_type is KeyboardInterrupt:
            alarm.cancel()
            (alarm := threading.Timer(0.01, _interrupt_main)).start()
        else:
            report(event)

    log = logging.getLogger("pyomo.core")
    with _handling_interrupt(run, at_once=True):
        try:
            log.addFilter(still_running)
            sys.unraisablehook = unraisable
            alarm.start()
            yield
        except Exception:
            if run.stop_reason():  # Pyomo can turn the interrupt into an error of its own
                raise KeyboardInterrupt from None
            raise
        finally:
            alarm.cancel()
            sys.unraisablehook = report
            log.removeFilter(still_running)


def _interrupt_main() -> None:
    if hasattr(signal, "pthread_kill"):  # a real signal also ends a sleep
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
    else:
        _thread.interrupt_main()


def ignoring_interrupt() -> AbstractContextManager[None]:
    """Ignore Ctrl-C, as when saving a plan that a second one must not lose."""
    return _with_handler(signal.SIG_IGN)


def _handling_interrupt(run: Run[Any], *, at_once: bool) -> AbstractContextManager[None]:
    def on_interrupt(*_: object) -> None:
        again = run.interrupted
        run.interrupted = again or run.remaining > 0
        if again or at_once:
            raise KeyboardInterrupt

    return _with_handler(on_interrupt)


@contextmanager
def _with_handler(handler: Any) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():  # which alone gets signals
        yield
        return
    previous = signal.signal(signal.SIGINT, handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous or signal.SIG_DFL)
