"""A HiGHS that is silent, takes one thread, and does not ignore a refusal or a failure."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

import highspy

from evplan.core import SolverError

_Status = highspy.HighsModelStatus
_FAILURES = {
    _Status.kNotset: "it did not start",
    _Status.kLoadError: "it could not load the model",
    _Status.kModelError: "it found an error in the model",
    _Status.kPresolveError: "an error in presolve",
    _Status.kSolveError: "an error in the solve",
    _Status.kPostsolveError: "an error in postsolve",
    _Status.kMemoryLimit: "it ran out of memory",
    _Status.kUnknown: "it could not meet its tolerances",
}


def new_highs(**options: Any) -> Any:
    """A HiGHS with these options, for `run_highs`."""
    highs = highspy.Highs()
    for name, value in ({"output_flag": False} | options).items():
        checked(highs.setOptionValue(name, value), f"the option {name}")
    return highs


def checked(status: Any, what: str) -> None:
    """Raise if HiGHS refused a call, which it reports by its return value alone."""
    if status == highspy.HighsStatus.kError:
        raise SolverError(f"The solver failed: HiGHS refused {what}.")


def run_highs(highs: Any) -> None:
    """Solve the model, or raise SolverError. Every run of HiGHS goes through here.

    A failure is often numerical, so there is a second try, with no basis and presolve switched.
    """
    with _one_thread(highs):
        if not _attempt(highs):
            return
        presolve = highs.getOptions().presolve
        highs.clearSolver()
        highs.setOptionValue("presolve", "on" if presolve == "off" else "off")
        failure = _attempt(highs)
        highs.setOptionValue("presolve", presolve)
    if failure:
        raise SolverError(f"The solver, HiGHS, failed: {failure}.")


def _attempt(highs: Any) -> str | None:
    """Run HiGHS, and say what went wrong, if anything did."""
    try:
        failed = highs.run() == highspy.HighsStatus.kError
    except MemoryError:
        return _FAILURES[_Status.kMemoryLimit]
    return _FAILURES.get(highs.getModelStatus(), "it reported an error" if failed else None)


@contextmanager
def _one_thread(highs: Any) -> Iterator[None]:
    """HiGHS's scheduler keeps the first count of threads, and fails any run that asks for another.

    So it is reset before our run and after it, which takes under a microsecond. In a callback of
    another run that would crash the process, so there we share the scheduler as it is.
    """
    shared = _in_a_callback()
    highs.setOptionValue("threads", 0 if shared else 1)
    if shared:
        yield
        return
    highspy.Highs.resetThreadScheduler(True)
    try:
        yield
    finally:
        highspy.Highs.resetThreadScheduler(True)


def _in_a_callback() -> bool:
    """Whether highspy is among our callers, in a run of ours or of the user's."""
    frame: FrameType | None = sys._getframe()
    library = vars(highspy.highs)
    while frame and frame.f_globals is not library:
        frame = frame.f_back
    return frame is not None
