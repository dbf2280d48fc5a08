"""What a problem provides. Solvers, heuristics, reports and commands know nothing else of it."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Protocol

import pandas as pd

from evplan.instances._schema import Instance
from evplan.models._encoding import Encoding
from evplan.models._plan import Plan, PlanValues
from evplan.models._rules import PlanSpace, Rules
from evplan.models._score import Repair, Score

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Sense = Literal["min", "max"]


@dataclass(frozen=True)
class Formulation:
    """The functions of a formulation module, or of a model file."""

    build: Callable[..., Any]
    cuts: Callable[[Any, Any], Iterable[Any]] | None = None
    """For a relaxation: the rows that a solved model still needs."""
    approximations: Callable[[Any], Iterator[Any]] = lambda _: iter(())
    """Models with the same plan variables, whose plans are tried first. They bound nothing."""

    def add_cuts(self, model: Any, data: Any, known: set[str]) -> bool:
        """Add to `model.cut`, and say if any row was new. One that comes twice was kept only within
        HiGHS's tolerance."""
        before = len(known)
        for row in list(self.cuts(model, data) or ()) if self.cuts else ():
            if (text := str(row)) not in known:
                known.add(text)
                model.cut.add(row)
        return len(known) > before


@dataclass(frozen=True)
class Lever:
    """A limit that a user could loosen."""

    constraint: str
    """Its name in a score."""
    component: str
    """Its rows in the model."""
    key: str | None = None
    """The key that sets it, in the unit of the excess; None if a table or a rule does."""
    direction: int = 1
    """-1 if the key must fall."""
    cure: str = ""
    proportional: bool = True
    """Whether its rows give way in proportion to the key, so that their least is the key's."""


class Problem(Protocol):
    """One problem, bound to one instance."""

    schema: ClassVar[type[Instance]]
    question: str
    sense: Sense
    objective_name: str
    formulation_module: ClassVar[str]
    plan_variables: tuple[str, ...]
    plan_tables: ClassVar[tuple[str, ...]]
    forms: tuple[str, ...] = ()
    """The values that `build(data, form)` takes, if there is a choice. The first is the default."""
    encodings: tuple[str, ...] = ()
    """The names of the encodings, if there is a choice. The first is the default."""
    search_modules: tuple[str, ...] = ()
    """Slow imports of the encoding, which are made before the clock starts."""
    free_modules: tuple[str, ...] = ()
    """The same, for `free_encoding`."""
    size_a_second: ClassVar[int] = 5000
    """The `model_size` that a second of the time limit makes worth giving to HiGHS."""
    presolve: bool = True
    """Whether HiGHS should presolve the model."""
    start_effort: int = 0
    """Evaluations of `memetic` that give HiGHS a good start, for each unit of `model_size`."""
    demo: ClassVar[tuple[str, str]]
    """A small bundled case, and the paper's heuristic to run on it."""

    data: Any
    """The instance, of the type `schema`."""

    @abstractmethod
    def __init__(self, data: Any) -> None: ...

    @staticmethod
    @abstractmethod
    def generate(size: int | None, seed: int) -> tuple[dict[str, Any], str]:
        """The keys of a synthetic instance (the paper's size by default), and how it was drawn."""

    @abstractmethod
    def score(self, plan: Plan) -> Score:
        """The one judge. Raises InputError if the plan is malformed or names unknown ids."""

    @abstractmethod
    def quick_bound(self) -> float | None:
        """A value that no plan beats, found without a solver."""

    @abstractmethod
    def obstacle(self) -> str | None:
        """Why no valid plan exists, where a cheap argument proves it."""

    @abstractmethod
    def model_size(self) -> int:
        """About how many variables the formulation would have, or terms if those weigh more."""

    @abstractmethod
    def encoding(self, name: str | None = None, rules: Rules | None = None) -> Encoding:
        """The heuristics' view of the instance, steered by any rules."""

    def bounds(self, best: float) -> Iterator[float]:
        """From a relaxation that is cheaper than the model. `best` is a valid plan's objective."""
        return iter(())

    def narrowed(self, best: float) -> Problem:
        """With a smaller model, that still holds every plan at least as good as `best`."""
        return self

    def free_encoding(self) -> Encoding:
        """The best encoding for local search, whatever the paper used."""
        return self.encoding()

    @abstractmethod
    def to_plan(self, values: PlanValues) -> Plan:
        """The plan that the model's plan variables spell."""

    @abstractmethod
    def to_values(self, plan: Plan) -> PlanValues:
        """The reverse of `to_plan`, for any plan that `score` takes."""

    @abstractmethod
    def tables(self, plan: Plan) -> dict[str, pd.DataFrame]:
        """A valid plan as the tables named in `plan_tables`."""

    @abstractmethod
    def summary(self, score: Score) -> str:
        """What a valid plan does, in a sentence."""

    @abstractmethod
    def draw(self, plan: Plan, figure: Figure) -> None:
        """The problem's own picture of a valid plan."""

    def notes(self, plan: Plan | None, objective: float | None) -> list[str]:
        """Warnings about the instance, or about the final plan if there is one."""
        return []

    @abstractmethod
    def plan_space(self) -> PlanSpace:
        """The plan variables, in the order of the columns that the encoding reports."""

    @abstractmethod
    def levers(self) -> list[Lever]:
        """What the diagnosis of an impossible instance may loosen."""

    def keep_time(self, remaining: Callable[[], float]) -> None:
        """For a scorer that may be slow: how to learn the seconds that the run has left."""
        return

    def quick_repairs(self) -> list[Repair]:
        """The smallest repairs of an impossible instance, where they need no solver."""
        return []

    def formulation(self) -> Formulation:
        functions = vars(import_module(self.formulation_module))
        return Formulation(
            **{k: functions[k] for k in ("build", "cuts", "approximations") if k in functions}
        )
