"""One solve in progress: its clock, its best plan, its bound, and what stops or interrupts it."""

import _thread
import gc
import logging
import math
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any, Generic, Literal, Protocol, TypeVar

from evplan._released import formerly
from evplan.core.errors import SolverError
from evplan.core.plan import Plan
from evplan.core.score import Repair, Score
from evplan.core.tolerance import CLOSED_GAP, NOISE, OPTIMAL_GAP, ROUNDING

Sense = Literal["min", "max"]
Reason = Literal[
    "gap", "infeasible", "time-limit", "evaluations", "generations", "stalled", "interrupt",
    "solver-error",
]  # fmt: skip


@dataclass(frozen=True)
class Limits:
    """The time, gap and evaluations at which a solve stops, as the user gave them."""

    time_limit: float | None = None
    gap: float = 0.0
    evaluations: int | None = None
    bound_share: float = 0.0
    """The share of a heuristic's run that goes into a bound."""

    @property
    def seconds(self) -> float:
        return self.time_limit or 60.0

    @property
    def spend(self) -> bool:
        """Whether the user set a budget, which a heuristic should then use in full."""
        return self.time_limit is not None or self.evaluations is not None


@dataclass(frozen=True)
class Point:
    """The state of a run at one moment."""

    seconds: float
    evaluations: int
    objective: float | None
    bound: float | None
    gap: float | None


class _Judged(Protocol):
    """All that a run needs to know of its problem."""

    @property
    def sense(self) -> Sense: ...
    @property
    def scorer(self) -> Any: ...


_Problem = TypeVar("_Problem", bound=_Judged)


@formerly(trade="exchange_incumbent")
class Run(Generic[_Problem]):
    """The state of one solve. Methods offer plans and bounds, and the scorer judges every plan."""

    def __init__(self, problem: _Problem, limits: Limits, seed: int, start: Plan | None) -> None:
        self.problem, self.limits, self.seed, self.start = problem, limits, seed, start
        self.sign = 1 if problem.sense == "min" else -1
        """Multiplies an objective so that lower is better."""
        self.plan: Plan | None = None
        self.score = Score()
        self.bound: float | None = None
        self.evaluations = 0
        self.trace: list[Point] = []
        self.repairs: list[Repair] = []
        self.nearest_broke: list[str] = []
        """The constraints that a search's nearest plan broke, if it found no valid one."""
        self.notes: list[str] = []
        self.phase = "starting"
        self.interrupted = False
        self.searched = False
        """Whether a heuristic has had a part in this run."""
        self.solver: str | None = None
        """The solver that the user named, or else the one that the exact loop has chosen."""
        self.solver_failed = False
        self.searched_alone = False
        """Whether no solver could read the model."""
        self.within: Run[Any] | None = None
        """The run that this one works for, whose Ctrl-C ends this one too."""
        self.contradicted = False
        """Whether a valid plan has disproved a claim. No bound is then kept."""
        self.distrusted = False
        self.noise = 0.0
        """The rounding error in the best plan's objective, which matters if that is near 0."""
        self.scoring_seconds = 0.0
        """The processor time that it took to score the best plan."""
        self.exchange_incumbent: Callable[[], None] = lambda: None
        """Takes any better plan that a search on a second core has found."""
        self.has_second_core = False
        self.solve_restricted: Callable[..., Any]
        """The exact method with some plan variables fixed, which a method is given as it begins."""
        self._spare: tuple[Plan, Score, float] | None = None
        self._began = time.perf_counter()
        self._deadline, self._kept_back = math.inf, 0.0
        self._tell_the_scorer()

    def _tell_the_scorer(self) -> None:
        self.problem.scorer.set_deadline(
            lambda: 0.0 if self.interrupted else min(self.remaining, self._deadline - self.seconds)
        )

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._began

    @property
    def remaining(self) -> float:
        return self.limits.seconds - self._kept_back - self.seconds

    def charge(self, seconds: float) -> None:
        """Count some time that passed before the run was made."""
        self._began -= seconds

    @contextmanager
    def off_the_clock(self) -> Iterator[None]:
        """For loading and compiling libraries, which the time limit does not cover."""
        seconds = self.seconds
        yield
        self._began += self.seconds - seconds

    @contextmanager
    def until(self, deadline: float) -> Iterator[None]:
        """Within this block, the scorer is told that time ends at so many seconds into the run."""
        self._deadline = deadline
        try:
            yield
        finally:
            self._deadline = math.inf

    @contextmanager
    def keeping_back(self, seconds: float) -> Iterator[None]:
        """Within this block, the time limit comes so many seconds sooner."""
        self._kept_back += seconds
        try:
            yield
        finally:
            self._kept_back -= seconds

    @contextmanager
    def aside(
        self, problem: _Problem, seconds: float, gap: float = 0.0
    ) -> Iterator["Run[_Problem]"]:
        """A run on another problem, within this one's time. Ctrl-C ends both, and keeps plans."""
        seconds = max(min(seconds, self.remaining), 1e-9)
        side = Run(problem, Limits(seconds, gap, self.limits.evaluations), self.seed, None)
        side.within = self
        try:
            with keeping_the_plan(side):
                yield side
        finally:
            self._tell_the_scorer()  # which the two may share
        self.interrupted |= side.interrupted
        self.searched |= side.searched
        if side.solver_failed:
            self.note(side.notes[-1])

    @property
    def objective(self) -> float | None:
        return self.score.objective

    @property
    def gap(self) -> float | None:
        """|objective - bound| / |objective|, where both are known."""
        return self.gap_to(self.bound)

    def gap_to(self, bound: float | None) -> float | None:
        """The gap that this bound would leave."""
        if self.objective is None or bound is None:
            return None
        distance = self.sign * (self.objective - bound)
        if distance <= (self.noise if self.objective else max(self.noise, ROUNDING)):
            return 0.0
        return distance / abs(self.objective) if self.objective else None

    def stop_reason(self) -> Reason | None:
        """Why any method should stop now, if it should."""
        if (gap := self.gap) is not None and gap <= max(self.limits.gap, CLOSED_GAP):
            return "gap"
        if self.interrupted or (self.within and self.within.interrupted):
            return "interrupt"
        if self.solver_failed:
            return "solver-error"
        return "time-limit" if self.remaining <= 0 else None

    def offer(self, plan: Plan) -> Score:
        """Score a plan, and keep it if it is valid and the best so far."""
        score, seconds = self._scored(plan)
        self._keep(plan, score, seconds)
        return score

    def replace_plan(self, plan: Plan) -> None:
        """Like `offer`, but a plan that only ties with the best one takes its place."""
        score, seconds = self._scored(plan)
        if self._keep(plan, score, seconds) or not score.valid or score.objective is None:
            return
        if (
            self.objective is not None
            and self.sign * (score.objective - self.objective) <= self.noise
        ):
            self.plan, self.score = plan, score

    def set_aside(self, plan: Plan) -> None:
        """Score a spare plan. The best valid one counts for nothing until `take_spare`."""
        score, seconds = self._scored(plan)
        if not score.valid or score.objective is None:
            return
        earlier = None if self._spare is None else self._spare[1].objective
        if earlier is None or self.sign * score.objective < self.sign * earlier:
            self._spare = plan, score, seconds

    def take_spare(self) -> bool:
        """Keep the spare plan if it is valid and the best so far, and say whether it was."""
        return self._spare is not None and self._keep(*self._spare)

    def _scored(self, plan: Plan) -> tuple[Score, float]:
        began = time.process_time()
        return self.problem.scorer.score(plan), time.process_time() - began

    def _keep(self, plan: Plan, score: Score, seconds: float) -> bool:
        if not score.valid or score.objective is None or not self.improves(score.objective):
            return False
        self.plan, self.score, self.scoring_seconds = plan, score, seconds
        self.noise = NOISE * sum(map(abs, score.terms.values()))
        if self.bound is not None:
            self.bound = self._reconciled(self.bound)
        self._record()
        return True

    def would_end(self, bound: float | None) -> bool:
        """Whether this bound would prove the best plan optimal, or within the gap asked for."""
        gap = self.gap_to(bound)
        return gap is not None and gap <= max(self.limits.gap, OPTIMAL_GAP)

    def improves(self, objective: float) -> bool:
        """Whether this objective is better than the best so far."""
        return self.objective is None or self.sign * objective < self.sign * self.objective

    def tighten(self, bound: float | None) -> None:
        """Take a proven bound, if it is the tightest so far."""
        bound = None if bound is None or self.contradicted else self._reconciled(bound)
        if bound is not None and (self.bound is None or self.sign * bound > self.sign * self.bound):
            self.bound = bound
            self._record()

    def beats(self, objective: float, bound: float) -> bool:
        """Whether an objective is better than a bound, by more than a rounding error."""
        return self.sign * (bound - objective) > max(
            OPTIMAL_GAP * abs(objective), ROUNDING, self.noise
        )

    def _reconciled(self, bound: float) -> float | None:
        if self.objective is None:
            return bound
        if self.beats(self.objective, bound):
            self.contradict(f"the bound {bound:,.10g}")
            return None
        return self.objective if self.gap_to(bound) == 0 else bound

    def contradict(self, claim: str) -> None:
        """Discard every bound, because the best plan disproves this claim."""
        self._discard_bounds()
        self.note(
            f"A valid plan with the objective {self.objective:,.10g} contradicted {claim}, so the "
            "bounds so far were discarded."
        )

    def distrust(self, why: str) -> None:
        """Keep no bound, for a reason that a more careful solve would not remove."""
        self._discard_bounds()
        self.distrusted = True
        self.note(why)

    def _discard_bounds(self) -> None:
        self.contradicted, self.bound = True, None
        self.trace = [replace(point, bound=None, gap=None) for point in self.trace]

    def note(self, text: str) -> None:
        """Add a sentence to the result's notes, unless it is there."""
        if text not in self.notes:
            self.notes.append(text)

    def now(self) -> Point:
        return Point(self.seconds, self.evaluations, self.objective, self.bound, self.gap)

    def _record(self) -> None:
        point, trace = self.now(), self.trace
        # A bound creeps up thousands of times; keep its last value in each 1% of the run.
        same_plan = len(trace) > 1 and trace[-2].objective == point.objective
        if same_plan and point.seconds < 1.01 * trace[-2].seconds:
            trace.pop()
        trace.append(point)


@contextmanager
def gc_paused() -> Iterator[None]:
    """Pause Python's garbage collector, whose scans take half the time of a large build."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


# --------------------------------------------------------------------------------------------------
# Ctrl-C and the time limit, for code that never looks at either.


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
