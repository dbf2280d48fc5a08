"""A HiGHS that is silent, takes one thread, and does not ignore a refusal or a failure."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import chain
from types import FrameType
from typing import Any

import highspy
import numpy as np

from evplan.core import Floats, SolverError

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


# --------------------------------------------------------------------------------------------------
# A linear program that is given straight to HiGHS, for the bounds that need no Pyomo model.


Row = tuple[float, float, Any, Any]
"""The least and the most that a sum may be, and its columns and coefficients."""


class Program:
    """Columns and rows are added in batches. The objective is minimised."""

    def __init__(self, **options: Any) -> None:
        self.highs = new_highs(**options)

    def add_columns(self, low: Any, high: Any, *, integer: bool = False) -> Any:
        """New variables between these bounds, as their positions."""
        columns = np.arange(len(low), dtype=np.int32) + self.highs.getNumCol()
        checked(self.highs.addVars(len(low), *np.array([low, high], float)), "the variables")
        if integer:
            kinds = np.ones(len(low), dtype=np.uint8)
            checked(self.highs.changeColsIntegrality(len(low), columns, kinds), "the integers")
        return columns

    def add_rows(self, rows: Iterable[Row]) -> None:
        low, high, columns, values = zip(*rows, strict=True)
        starts = np.cumsum([0, *map(len, columns)], dtype=np.int32)
        entries = np.fromiter(chain(*columns), np.int32), np.fromiter(chain(*values), float)
        limits = np.array([low, high], float)
        checked(self.highs.addRows(len(low), *limits, starts[-1], starts, *entries), "the rows")

    def set_costs(self, columns: Any, costs: Floats) -> None:
        checked(self.highs.changeColsCost(len(columns), columns, costs), "the costs")

    def solve(self, remaining: Callable[[], float] | None = None) -> Any:
        """HiGHS's solution, or None unless it is optimal. A solve can do without these bounds.

        An LP is given up once no seconds are `remaining`, which is also so after Ctrl-C.
        """
        if remaining:
            self.highs.cbSimplexInterrupt += lambda event: event.interrupt(remaining() <= 0)
        try:
            run_highs(self.highs)
        except SolverError:
            return None
        finally:
            self.highs.cbSimplexInterrupt.clear()
        optimal = self.highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        return self.highs.getSolution() if optimal else None
