"""What a MILP solver is asked, and what it answers. `catalogue.py` lists the solvers."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal, Protocol

from evplan.core import Floats

TOLERANCES = {False: 1e-7, True: 1e-9}  # that a solver allows on a row, by default and if strict


@dataclass(frozen=True)
class Outcome:
    """How one run of a solver ended."""

    status: Literal["optimal", "infeasible", "unbounded", "stopped", "failed"]
    solution: Floats | None = None
    bound: float | None = None
    effort: int = 0
    """A measure of the work done that, unlike time, is the same in every run."""
    cut_early: bool = False
    """Whether it was stopped before the time limit, so as not to overrun it."""


@dataclass(frozen=True)
class Callbacks:
    """For a solver that can report and be stopped as it works."""

    on_solution: Callable[[Floats], None]
    on_bound: Callable[[float], None]
    should_stop: Callable[[], bool]
    better_start: Callable[[int], Floats | None] | None
    """Asked now and then, and told the nodes so far."""


@dataclass(frozen=True)
class Request:
    """One run of a solver. Values and bounds are in the units of the scaled matrices."""

    deadline: float
    """On the clock of `time.perf_counter`."""
    gap: float
    seed: int
    strict: bool
    presolve: bool
    explore: bool
    held: dict[int, float] = field(default_factory=dict)
    """Columns that are fixed for this run alone."""
    start: Floats | None = None
    callbacks: Callbacks | None = None
    light: bool = False
    """Whether the model is known to be easy, so that a plain tree is the quickest way."""

    @property
    def seconds_left(self) -> float:
        return max(self.deadline - time.perf_counter(), 0.0)


class Backend(Protocol):
    """A solver that has been given a model's scaled `Matrices`."""

    takes_start: bool

    def solve(self, request: Request) -> Outcome:
        """Run once, in silence. A failure raises SolverError."""
