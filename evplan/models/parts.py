"""The five parts of a problem. Solvers, heuristics, reports and commands know nothing else of it.

Only the Model is required. To write a part, subclass its protocol and override what you can do
better than the default. `examples/depot/parts.py` adds them to a problem one at a time.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from importlib import import_module
from types import MappingProxyType, SimpleNamespace
from typing import TYPE_CHECKING, Any, ClassVar, Protocol

import pandas as pd

from evplan._released import formerly, with_either_keyword
from evplan.algebra.components import index_text, objective_of
from evplan.core import Floats, InputError, Plan, PlanValues, Repair, Score, Sense
from evplan.instances import FreeInstance, Instance
from evplan.instances.reads import Reads
from evplan.models.encoding import Encoding, Rules
from evplan.models.space import PlanSpace
from evplan.models.toolkit.drawing import draw_bars

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from evplan.models.toolkit.site_map import SiteMap


class Model(Protocol):
    """The instance's schema, the Pyomo model, and the variables that make a plan.

    A problem needs only `plan_variables` and `build`, and usually a `schema`.
    """

    # Start here.

    plan_variables: tuple[str, ...]
    """The integer variables that a planner decides. The solver sets the others."""
    schema: ClassVar[type[Instance]] = FreeInstance
    """The keys and tables of an instance. By default, any are accepted."""
    data: Any

    def __init__(self, data: Any) -> None:
        self.data = data

    def build(self, form: str | None = None) -> Any:
        """A new Pyomo model of the instance."""
        if (build := self.function("build")) is None:
            raise InputError(f"{type(self).__name__} needs a function build(data) beside it.")
        return build(self.data, form) if form else build(self.data)

    # For plans in a form of your own.

    def to_plan(self, values: PlanValues) -> Plan:
        """The plan in its JSON form, from the nonzero values of the plan variables."""
        return self.space.to_plan(values)

    def to_values(self, plan: Plan) -> PlanValues:
        """The reverse of `to_plan`. Raises InputError if the plan is malformed."""
        return self.space.to_values(plan)

    # For large instances, whose Pyomo model may never be built.

    def size(self) -> int:
        """About how many variables `build` would make, so that a huge model is never built."""
        return 0

    @cached_property
    def sense(self) -> Sense:
        """Whether the objective is minimised or maximised."""
        return "min" if objective_of(self.built).is_minimizing() else "max"

    @cached_property
    def space(self) -> PlanSpace:
        """The plan variables, sets and quantities, as a modeller's rules see them."""
        return PlanSpace.of(self.built, self.plan_variables)

    # For scenarios and phases.

    first_stage: tuple[str, ...] = ()
    """The variables that are the same in every scenario, unless the user names others."""
    lasting: tuple[str, ...] = ()
    """The variables that never fall from one phase to the next, unless the user names others."""

    def successors(self, name: str, index: Any) -> Sequence[Any]:
        """The indices of a lasting variable that may replace this one, as a larger size may."""
        return ()

    # For a built-in problem, whose formulation users copy and edit.

    formulation: ClassVar[str] = ""
    """The module that defines `build(data)`. By default, the one that defines this class."""
    forms: tuple[str, ...] = ()
    """The values that `build(data, form)` takes, if there is a choice. The first is the default."""

    def optional_inputs(self) -> list[str]:
        """The optional keys and columns in use, which a copy of the formulation must know of."""
        return []

    def assumed_inputs(self) -> list[str]:
        """Like `optional_inputs`, but a copy may assume their values. It then gets a warning."""
        return []

    def edited_inputs(self, m: Any) -> dict[str, Any]:
        """The keys and tables that the Params of `m`, an edited formulation, have changed."""
        return {}

    # Plumbing.

    def function(self, name: str) -> Callable[..., Any] | None:
        """The formulation's `build`, `cuts` or `approximations`, if it defines it."""
        return vars(import_module(self.formulation or type(self).__module__)).get(name)

    @cached_property
    def built(self) -> Any:
        """One Pyomo model to read from. Override `sense` and `space`, and none is needed."""
        return self.build()


class Part(Protocol):
    """What the four optional parts share: each is made from the Model of one instance."""

    model: Any
    data: Any

    def __init__(self, model: Any) -> None:
        self.model, self.data = model, model.data


@formerly(hurried="timed_out")
class Scorer(Part, Protocol):
    """The judge of every plan. Without one, the plan is fixed in the model and the rest solved.

    Only `score` is required.
    """

    # Start here.

    @abstractmethod
    def score(self, plan: Plan) -> Score:
        """The plan's true objective, and every constraint that it breaks."""

    # For a modeller's rules, and for the result.

    def quantities(self, plans: Sequence[Plan]) -> Any:
        """An object with an array [plan, index] for each name in `model.space.quantities`."""
        return SimpleNamespace()

    def assessment(self, plan: Plan) -> dict[str, float]:
        """Further measures of a result's final plan, which take too long to give for every plan."""
        return {}

    def notes(self, plan: Plan | None, objective: float | None) -> list[str]:
        """Warnings about the instance, or about the final plan if there is one."""
        return []

    # For a scorer that solves a model.

    uses_model: bool = False
    """Whether it judges by the Pyomo model's own rows, and not by code of its own."""
    timed_out: bool = False
    """Set this if a lack of time has made any score worse than the plan's true one."""

    def set_deadline(self, remaining: Callable[[], float]) -> None:
        """Tell a scorer that may be slow how to learn the seconds that the run has left."""
        return


@formerly(stand_ins="surrogates")
class SearchSpace(Part, Protocol):
    """How heuristics see the problem. Without one, each plan variable or choice is a gene.

    Only `encoding` is required.
    """

    # Start here.

    @abstractmethod
    def encoding(self, name: str | None = None, rules: Rules | None = None) -> Encoding:
        """The genes of a plan, and their scores under a modeller's rules if there are any."""

    # For more than one encoding.

    def local_search_encoding(self) -> Encoding:
        """The encoding for `memetic`, where the paper's is not the best for local search."""
        return self.encoding()

    encodings: tuple[str, ...] = ()
    """The names that `encoding` takes, if there is a choice. The first is the default."""

    def first_stage_encoding(self, rules: Rules | None = None) -> Encoding | None:
        """For scenarios and phases: genes that give the same `first_stage` under any demand."""
        return None

    # Tuning.

    slow_imports: tuple[str, ...] = ()
    """Modules that `encoding` needs. They are imported before the clock starts."""
    local_search_imports: tuple[str, ...] = ()
    """The same, for `local_search_encoding`."""
    surrogates: Sequence[Problem] = ()
    """Problems with the same plans that are much quicker to search. They only propose starts."""
    is_derived: bool = False
    """Whether `local_search_encoding` is the compiled search on the rows of a user's model."""


class Tree(Protocol):
    """A problem's own branch and bound, which `Proof.tree` gives. It must not read a clock."""

    @property
    def bound(self) -> float:
        """A value that no plan beats."""

    @property
    def is_done(self) -> bool:
        """Whether `grow` has nothing more to do."""

    def grow(self, best: float) -> Plan | None:
        """Do a little work, given a valid plan's objective. It may find a plan for the scorer."""

    def narrowed(self, best: float) -> Model:
        """A Model that still holds every plan as good as `best`."""


PricedRelaxation = Callable[[Floats, float], tuple[float, Floats]]
"""It is given a price for each column of the `first_stage`, and a cost to aim at. It gives a bound
on the cost with those prices added, and the values that it chose, which may be fractions."""


@formerly(doubt="distrust_reason")
class Proof(Part, Protocol):
    """What helps to bound the optimum. Without one, the solver works alone on the formulation.

    Each member is optional. Most problems need no more than the first four.
    """

    # Start here.

    def cuts(self, m: Any) -> Iterable[Any]:
        """The rows that the solved model `m` still needs. By default, the formulation's."""
        cuts = self.model.function("cuts")
        return (cuts and cuts(m, self.data)) or ()

    def quick_bound(self) -> float | None:
        """A value that no plan beats, found without a solver."""
        return None

    def bounds(self, best: float) -> Iterator[float]:
        """Bounds from a relaxation cheaper than the model. `best` is a valid plan's objective."""
        return iter(())

    def infeasibility_reason(self) -> str | None:
        """Why no valid plan exists, where a cheap argument proves it."""
        return None

    # For faster proofs.

    def approximations(self) -> Iterator[Any]:
        """Models with the same plan variables, whose plans are tried first. They bound nothing."""
        approximations = self.model.function("approximations")
        return iter(approximations(self.data) if approximations else ())

    @with_either_keyword
    def tree(self, seed: int, *, run_to_end: bool) -> Tree | None:
        """A branch and bound of the problem's own. With `run_to_end`, no solver comes after it."""
        return None

    def narrowed(self, model: Any, best: float) -> Model:
        """A Model smaller than `model` that still holds every plan as good as `best`."""
        return model

    # For scenarios and phases.

    def with_fixed(self, values: PlanValues) -> Model:
        """A smaller Model, which still holds every plan whose variables have these values."""
        return self.model

    def priced_relaxation(self) -> PricedRelaxation | None:
        """A relaxation that takes prices on the `first_stage`, for a bound on all scenarios."""
        return None

    # For the diagnosis of an impossible instance.

    def other_cures(self) -> list[str]:
        """Notes on what else would give an infeasible instance a plan, such as another key."""
        return []

    def relaxable_limits(self) -> list[RelaxableLimit]:
        """What the diagnosis of an impossible instance may loosen."""
        return []

    def quick_repairs(self) -> list[Repair]:
        """The smallest repairs of an impossible instance, where they need no solver."""
        return []

    # Tuning.

    max_variables_per_second: int = 5000
    """The model size that each second of the time limit makes worth giving to the solver."""
    presolve: bool = True
    """Whether the solver should presolve the model."""
    dives: bool = False
    """Whether the LP relaxation is so tight that the solver should start from plans near it."""
    start_effort: int = 0
    """Evaluations of `memetic` that give the solver a good start, for each unit of model size."""
    least_start: int = 0
    """Evaluations of `memetic` at any size, whose plan may expose a solver's false bound."""
    searches_first: bool = False
    """Whether `auto` should begin with the search that is derived from the model."""
    bounds_first: bool = False
    """Whether `bounds` tends to beat the model, so that the exact loop takes them before it."""
    slow_imports: tuple[str, ...] = ()
    """Modules that `bounds`, `tree` and `narrowed` need. They are imported off the clock."""

    # Plumbing.

    @property
    def has_cuts(self) -> bool:
        """Whether `cuts` can give any rows."""
        return type(self).cuts is not Proof.cuts or self.model.function("cuts") is not None

    @property
    def is_relaxation(self) -> bool:
        """Whether the model's optimum may be better than the true one."""
        return self.has_cuts

    def distrust_reason(self) -> str | None:
        """Why the solver's bounds cannot be trusted. The result then has a plan and no bound."""
        file = self.data._model
        if not file or not (file.get("build") or file.get("PARTS")):  # ours derive their big-Ms
            return None
        from evplan.models.toolkit.kkt import reductions_of

        return next(
            filter(None, (each.distrust_reason() for each in reductions_of(self.model.built))), None
        )

    def set_deadline(self, remaining: Callable[[], float]) -> None:
        """Tell `bounds` how to learn the seconds that it has left, if one step may take long."""
        return

    def load(self) -> None:
        """Import the `slow_imports`, which may mean compiling them."""
        for module in self.slow_imports:
            import_module(module)

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if cls.tree is not Proof.tree:
            cls.tree = with_either_keyword(cls.tree)  # type: ignore[method-assign]


class SolverAlone(Proof):
    """The Proof of a problem that has none of its own."""


@dataclass(frozen=True)
class Baseline:
    """What would be done without evplan. A result says what its plan saves against this one."""

    name: str
    """Words that can follow "against", such as "charging on arrival"."""
    plan: Plan
    """The scorer judges it like any plan, so it may turn out to break a limit."""


class View(Part, Protocol):
    """How a plan is shown. Without one, the plan variables are listed by name.

    Each member is optional.
    """

    # Start here.

    question: str = "What is the best plan?"
    """The report's heading."""
    objective_name: str = "objective"

    def tables(self, plan: Plan) -> dict[str, pd.DataFrame]:
        """A plan as tables, by name."""
        return {
            name: pd.DataFrame({"index": list(map(index_text, each)), "value": list(each.values())})
            for name, each in self.model.to_values(plan).items()
        }

    def summary(self, plan: Plan, score: Score) -> str:
        """What to do under a valid plan, in a sentence or two. A report opens with it."""
        return f"Set {' and '.join(self.model.plan_variables)} as the plan's tables show."

    def draw(self, plan: Plan, figure: Figure) -> None:
        """Draw a valid plan on an empty Matplotlib figure."""
        draw_bars(View.tables(self, plan), figure)

    def further_figures(self, plan: Plan) -> dict[str, Callable[[Figure], None]]:
        """More figures for the report, by caption. Each draws on the figure that it is given."""
        return {}

    def site_map(self, plan: Plan) -> SiteMap | None:
        """A valid plan on the ground, for the report's map and the figure of phases."""
        return None

    # For the saving that a report states.

    def baseline(self) -> Baseline | None:
        """The plain alternative to planning, if the problem has one."""
        return None

    def contrast(self, plan: Plan, baseline: Plan) -> str:
        """How a plan differs from the baseline's, where the objectives alone do not say it."""
        return ""

    # For wording and money.

    def appraisal(self, plan: Plan, score: Score) -> str:
        """What follows the objective in a report, such as the payback and what is left out."""
        return ""

    def break_even(self, plan: Plan, score: Score) -> str:
        """For a plan that makes a loss, what would have to change for it to pay."""
        return ""

    further_answers: Mapping[str, str] = MappingProxyType({})
    """More of what a report opens with: a sentence or two under each heading."""
    objective_meaning: str = ""
    """A sentence that explains the objective, if its name is not enough for a manager."""
    objective_is_money: bool = False
    """Reports then show it to the cent. So they do for any instance that has a `currency`."""
    objective_is_profit: bool = False
    """If so, the report of a plan that makes a loss opens with that."""
    money_is_rough: bool = False
    """Whether the costs are estimates, so that sentences give money to three digits."""
    uses_currency: bool = True
    """False if the objective may not be money, even though the instance has a `currency`."""
    money_names: tuple[str, ...] = ()
    """The measures and the tables' columns that reports show with the `currency`."""
    caveats: Sequence[str] = ()
    """Notes on what this view leaves out."""

    # Plumbing.

    table_names: tuple[str, ...] = ()
    """Every table that `tables` may give, so that saving removes those of an earlier plan."""
    shows_objective: bool = True
    """Whether `draw` or `summary` work out the objective. Then an edit of it leaves them out."""

    def of_plan(self, plan: Plan) -> View:
        """The view for one valid plan, where names or tables depend on the plan."""
        return self


@dataclass(frozen=True)
class Parts:
    """A problem, as the classes of its parts. A problem's module names it `PARTS`."""

    model: type[Model]
    scorer: type[Scorer] | None = None
    search: type[SearchSpace] | None = None
    proof: type[Proof] = SolverAlone
    view: type[View] | None = None


@dataclass(frozen=True)
class Problem:
    """All five parts, made for one instance. `evplan.edits.problem_for` makes one."""

    model: Model
    scorer: Scorer
    search: SearchSpace
    proof: Proof
    view: View
    solver: str = "highs"
    """The MILP solver for the solves around the exact loop, such as scoring and diagnosis."""
    reads: Reads = field(default_factory=Reads)
    """The keys that the model file has read so far."""
    notes: list[str] = field(default_factory=list)
    """Warnings about the model file. Each time that it runs, it may add more."""

    @property
    def data(self) -> Any:
        """The instance."""
        return self.model.data

    @property
    def sense(self) -> Sense:
        """Whether the objective is minimised or maximised."""
        return self.model.sense


@dataclass(frozen=True)
class RelaxableLimit:
    """A limit that a user could loosen, to make an impossible instance possible."""

    constraint: str
    """Its name in a score."""
    component: str
    """The name of its rows in the model."""
    key: str | None = None
    """The instance's key that sets it, in the unit of the excess. None if a table or rule does."""
    direction: int = 1
    """1 if the key must rise, and -1 if it must fall."""
    cure: str = ""
    """What to change, where no key sets the limit."""
    proportional: bool = True
    """Whether the rows loosen in proportion to the key, so that the smallest repair is proven."""
