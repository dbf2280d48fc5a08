"""Linear programs that go straight to HiGHS, and the one way in which HiGHS is run.

- Every run of HiGHS goes through `run_highs`. It retries a failed run once, and then raises
  `SolverError`. `auto` then goes on with its search, and any other solve ends with the plan that it
  has.
- HiGHS runs on one thread, because a process hangs if it forks after a threaded solve. HiGHS's
  scheduler also fails any run that changes the number of threads. `run_highs` therefore resets it
  before and after each run, so your own runs can use any number.
"""

import math
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import chain
from types import FrameType
from typing import Any, Literal

import highspy
import numpy as np

from evplan.core import Floats, Ints, SolverError

Ending = Literal[
    "optimal", "infeasible", "unbounded", "unbounded or infeasible", "stopped", "unsolved"
]
LpRow = tuple[float, float, Any, Any]
"""The least and the most that a sum may be, and its columns and coefficients."""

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
_MOST_REMEMBERED = 2_000_000  # limits, in all the answers that an ElasticLp keeps
_EXACTLY: dict[str, Any] = {
    "mip_rel_gap": 0.0,
    "mip_abs_gap": 0.0,
    "presolve": "off",
    "mip_feasibility_tolerance": 1e-9,
    "primal_feasibility_tolerance": 1e-9,
}
_ENDINGS: dict[Any, Ending] = {
    _Status.kOptimal: "optimal",
    _Status.kInfeasible: "infeasible",
    _Status.kUnbounded: "unbounded",
    _Status.kUnboundedOrInfeasible: "unbounded or infeasible",
    _Status.kTimeLimit: "stopped",
    _Status.kInterrupt: "stopped",
}


class WarmLp:
    """A linear program that is changed and solved again, each time from its last basis.

        lp = WarmLp(maximise=True)
        x = lp.add_columns(low=[0, 0], high=[4, 4], costs=[1, 2])
        lp.add_rows([(-np.inf, 5, x, [1, 1])])
        if lp.solve() == "optimal":
            print(lp.objective, lp.solution.col_value)

    `options` are HiGHS's own. With integer columns it is a MILP, which starts afresh each time.
    """

    def __init__(self, *, maximise: bool = False, **options: Any) -> None:
        self._highs, self._integers, self._is_timed = new_highs(**options), set[int](), False
        if maximise:
            self._highs.changeObjectiveSense(highspy.ObjSense.kMaximize)

    def add_columns(
        self, low: Any, high: Any, costs: Any = 0.0, entries: Any = None, *, integer: Any = False
    ) -> Ints:
        """New variables between these bounds, as their positions.

        `entries` is a scipy CSC array of their coefficients in the rows that there are so far.
        """
        costs, low, high = np.array(np.broadcast_arrays(costs, low, high), dtype=float)
        columns = np.arange(len(low), dtype=np.int32) + self._highs.getNumCol()
        given = (0, [], [], []) if entries is None else _packed(entries)
        checked(self._highs.addCols(len(low), costs, low, high, *given), "the variables")
        if np.any(integer):
            self.set_integer(columns[np.broadcast_to(integer, len(low))], True)
        return columns

    def add_rows(self, rows: Iterable[LpRow]) -> None:
        """New rows, each given by itself."""
        low, high, columns, values = zip(*rows, strict=True)
        starts = np.cumsum([0, *map(len, columns)], dtype=np.int32)
        entries = np.fromiter(chain(*columns), np.int32), np.fromiter(chain(*values), float)
        limits = np.array([low, high], float)
        checked(self._highs.addRows(len(low), *limits, starts[-1], starts, *entries), "the rows")

    def add_matrix(self, low: Floats, high: Floats, entries: Any) -> None:
        """New rows between these limits, whose `entries` are a scipy CSR array."""
        checked(self._highs.addRows(len(low), low, high, *_packed(entries)), "the rows")

    def add_empty_rows(self, low: Floats, high: Floats) -> None:
        """New rows between these limits, which the `entries` of later columns fill."""
        checked(self._highs.addRows(len(low), low, high, 0, [], [], []), "the rows")

    def keep_rows(self, count: int) -> None:
        """Remove all but the first rows."""
        later = np.arange(count, self._highs.getNumRow(), dtype=np.int32)
        checked(self._highs.deleteRows(len(later), later), "the removal of rows")

    def set_costs(self, costs: Floats, columns: Any = None) -> None:
        """Change the costs of some columns. Here and below, the default is the first ones."""
        checked(self._highs.changeColsCost(*_places(columns, costs), costs), "the costs")

    def set_bounds(self, low: Floats, high: Floats, columns: Any = None) -> None:
        checked(self._highs.changeColsBounds(*_places(columns, low), low, high), "the bounds")

    def set_limits(self, low: Floats, high: Floats, rows: Any = None) -> None:
        checked(self._highs.changeRowsBounds(*_places(rows, low), low, high), "the limits")

    def set_entries(self, rows: Ints, columns: Ints, values: Floats) -> None:
        for entry in zip(rows.tolist(), columns.tolist(), values.tolist(), strict=True):
            self._highs.changeCoeff(*entry)

    def set_integer(self, columns: Any, integer: bool) -> None:
        kinds = np.full(len(columns), integer, dtype=np.uint8)
        checked(self._highs.changeColsIntegrality(len(kinds), columns, kinds), "the integers")
        given = set(columns.tolist())
        self._integers = self._integers | given if integer else self._integers - given

    def set_options(self, **options: Any) -> None:
        _set_options(self._highs, options)

    def solve(self, seconds: float = math.inf, stop: Callable[[], bool] | None = None) -> Ending:
        """Solve, and say how that ended. It is `stopped` after the `seconds`, or once `stop()`.

        Raises SolverError if HiGHS fails.
        """
        highs = self._highs
        if self._is_timed or seconds < math.inf:
            # An LP's time limit counts the earlier runs, and a MILP's does not.
            spent = 0.0 if self._integers else highs.getRunTime()
            self.set_options(time_limit=spent + max(seconds, 0.0))
            self._is_timed = seconds < math.inf
        if stop is None:
            run_highs(highs)
        else:
            asked = highs.cbMipInterrupt if self._integers else highs.cbSimplexInterrupt
            asked.subscribe(lambda event: event.interrupt(stop()))
            try:
                run_highs(highs)
            finally:
                asked.clear()
        return _ENDINGS.get(highs.getModelStatus(), "unsolved")

    @property
    def solution(self) -> Any:
        """HiGHS's solution, with the lists `col_value`, `col_dual` and `row_dual`."""
        return self._highs.getSolution()

    @property
    def has_point(self) -> bool:
        """Whether `solution` keeps the rows, as that of a MILP may even if it was stopped."""
        return self._highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible

    @property
    def objective(self) -> float:
        return self._highs.getObjectiveValue()

    @property
    def iterations(self) -> int:
        """The simplex iterations of the last solve."""
        return max(self._highs.getInfoValue("simplex_iteration_count")[1], 0)

    @property
    def mip_bound(self) -> float:
        """A MILP's proven bound. For an LP, HiGHS gives a meaningless 0."""
        return self._highs.getInfo().mip_dual_bound


class Unbounded(Exception):
    """An ElasticLp's cost has no least value."""


class ElasticLp:
    """A small LP or MILP of which only the rows' limits change, as they do from plan to plan."""

    def __init__(
        self,
        matrix: Any,
        bounds: tuple[Floats, Floats],
        costs: Floats,
        integer: Any,
        prices: Floats,
    ) -> None:
        """`matrix` is a scipy array. `prices` are those of breaking each row by one unit."""
        self._width, self._seen = len(costs), dict[bytes, tuple[Floats, bool]]()
        self._strict, self._elastic = WarmLp(**_EXACTLY), WarmLp(**_EXACTLY)
        free, rows = np.full(len(prices), np.inf), np.arange(len(prices))
        for lp, own in ((self._strict, costs), (self._elastic, 0.0)):
            lp.add_empty_rows(-free, free)
            lp.add_columns(*bounds, own, matrix.tocsc(), integer=integer)
        for sign in (-1.0, 1.0):
            slacks = type(matrix.tocsc())(
                (np.full(len(rows), sign), (rows, rows)), (len(rows),) * 2
            )
            self._elastic.add_columns(0, free, prices, slacks)

    def solve(self, low: Floats, high: Floats) -> tuple[Floats, bool]:
        """The best values and True or, if none keep the rows, those that break them least."""
        if len(self._seen) * len(low) > _MOST_REMEMBERED:
            self._seen.clear()
        if (key := low.tobytes() + high.tobytes()) not in self._seen:
            self._seen[key] = self._solve(low, high)
        return self._seen[key]

    def _solve(self, low: Floats, high: Floats) -> tuple[Floats, bool]:
        for lp in (self._strict, self._elastic):
            lp.set_limits(low, high)
            if (ending := lp.solve()) == "optimal":
                return np.array(lp.solution.col_value[: self._width]), lp is self._strict
            if ending != "infeasible" and lp is self._strict:
                raise Unbounded
        return np.zeros(self._width), False


def _packed(entries: Any) -> tuple[Any, ...]:
    return entries.nnz, entries.indptr[:-1], entries.indices, entries.data


def _places(given: Any, values: Floats) -> tuple[int, Any]:
    return len(values), np.arange(len(values), dtype=np.int32) if given is None else given


# --------------------------------------------------------------------------------------------------
# A HiGHS that is silent, takes one thread, and does not ignore a refusal or a failure.


def new_highs(**options: Any) -> Any:
    """A HiGHS with these options, for `run_highs`."""
    highs = highspy.Highs()
    _set_options(highs, {"output_flag": False} | options)
    return highs


def _set_options(highs: Any, options: dict[str, Any]) -> None:
    for name, value in options.items():
        checked(highs.setOptionValue(name, value), f"the option {name}")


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
