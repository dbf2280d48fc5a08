"""What a problem provides. Solvers, heuristics, reports and commands know nothing else of it."""

from __future__ import annotations

from abc import abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Protocol

import pandas as pd

from evplan.instances._schema import Instance
from evplan.models._encoding import Encoding
from evplan.models._plan import Plan, PlanValues
from evplan.models._score import Score

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Sense = Literal["min", "max"]


class Problem(Protocol):
    """One problem, bound to one instance."""

    schema: ClassVar[type[Instance]]
    question: ClassVar[str]
    sense: ClassVar[Sense]
    objective_name: ClassVar[str]
    formulation: ClassVar[str]
    """The module with `build(data)`. A relaxation's also has `cuts(m, data)`, and may have
    `approximations(data)`: models with the same plan variables, whose plans are tried first."""
    plan_variables: ClassVar[tuple[str, ...]]
    plan_tables: ClassVar[tuple[str, ...]]
    forms: ClassVar[tuple[str, ...]] = ()
    """The values that `build(data, form)` takes, if there is a choice. The first is the default."""
    encodings: ClassVar[tuple[str, ...]] = ()
    """The names of the encodings, if there is a choice. The first is the default."""
    search: ClassVar[str] = "ga"
    """The heuristic that `auto` uses."""
    search_modules: ClassVar[tuple[str, ...]] = ()
    """Slow imports of the encoding, which are made before the clock starts."""
    size_a_second: ClassVar[int] = 5000
    """The `model_size` that a second of the time limit makes worth giving to HiGHS."""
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
    def encoding(self, name: str | None = None) -> Encoding:
        """The heuristics' view of the instance."""

    @abstractmethod
    def to_plan(self, values: PlanValues) -> Plan:
        """The plan that the model's plan variables spell."""

    @abstractmethod
    def to_values(self, plan: Plan) -> PlanValues:
        """The reverse of `to_plan`, for a valid plan."""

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
