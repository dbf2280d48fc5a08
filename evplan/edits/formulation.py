"""A problem whose model file has `build`: an edited formulation, or a wholly new problem."""

import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from textwrap import shorten
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentSet

from evplan.algebra.components import find_scalar, free_name, members_of, role_of
from evplan.algebra.expressions import NESTED, Uses, cloned, nodes_of
from evplan.core import InputError, ModelFile, Plan, PlanValues
from evplan.edits.checks import (
    checked_model,
    checked_objective,
    ensure_understood,
    extra_cost_of,
    is_constant,
    uncounted_cost,
    warnings_kept,
)
from evplan.edits.lint import builds_on
from evplan.edits.logic import has_logic, linearise
from evplan.edits.model_scorer import ModelScorer
from evplan.edits.rows import program_of
from evplan.edits.rules_model import Changes, as_rules_model, run_rules
from evplan.edits.search.genes import GenericSearch
from evplan.edits.views import EditedView, ModelView
from evplan.instances import Instance, bundled_cases, load_instance
from evplan.instances.reads import Reads, recorded
from evplan.models import PROBLEMS, Model, Problem, reductions_of
from evplan.models.parts import SolverAlone
from evplan.solvers import ensure_buildable

_NOT_FOR_PARTS = "extra_cost is for rules, and is not added here. Put it in the objective."
_LEAST_START = 1500  # SCIP's bounds can be false next to a pole, or among huge values
_SMALL_GRAPH = 2000  # nodes, which are mostly solved before the compiled search has been loaded
_MOST_SHOWN = 60  # characters of an expression


def from_formulation(
    file: ModelFile, data: Instance, original: Problem | None, solver: str
) -> Problem:
    """The file is the one judge. `original` is the built-in problem that it edits, if any."""
    package = original.model.formulation.rpartition(".")[0] if original else ""
    is_copy = original is not None and builds_on(file, package)
    if original and is_copy:
        ensure_buildable(original, "Write your edit as rules(m, data), which work at any size.")
    model = FileModel(file, data, original.model if original else None)
    if original:
        model.notes += _what_it_lacks(file, model, original, is_copy)
    proof = SolverAlone(model)
    scorer = ModelScorer(model, proof, solver)
    if scorer.is_computed:
        proof.least_start = _LEAST_START
    proof.searches_first = len(scorer.program.graph.nodes) > _SMALL_GRAPH
    view = EditedView(scorer, original) if original else ModelView(scorer)
    search = GenericSearch(scorer, scorer, None if model.added_variables else original)
    return Problem(model, scorer, search, proof, view, solver, model.reads, model.notes)


class FileModel(Model):
    """The file's formulation. An edit of a built-in problem keeps that problem's form of plan."""

    def __init__(self, file: ModelFile, data: Instance, original: Model | None) -> None:
        self.data, self._file, self._original = data, file, original
        self.reads, self.notes, self._copier = Reads(), list[str](), _Copier(file)
        self.objective_names: list[str] = []
        """For a front: the model's own Objectives."""
        self._understood: set[str | None] = set()
        listed = file.get("PLAN") or ()
        if not isinstance(listed, Iterable):
            raise file.fault("PLAN", 'PLAN must list the names of variables, as in ["open"].')
        listed = (listed,) if isinstance(listed, str) else tuple(listed)
        theirs = original.plan_variables if original else ()
        if listed and not set(theirs) <= set(listed):
            fault = (
                f"the plan of {data.problem} is {' and '.join(theirs)}, so PLAN can only add to it."
            )
            raise file.fault("PLAN", f"{fault} List those too, or give the problem its own name.")
        self.added_variables = (
            tuple(name for name in listed if name not in theirs) if original else ()
        )
        """What an edit of a built-in problem has added to its plan."""
        self.forms = original.forms if original else ()
        if original:
            self.first_stage, self.lasting = original.first_stage, original.lasting
        wanted = (*theirs, *self.added_variables) or listed
        self.plan_variables = wanted or _default_plan(file, self.built)
        _ensure_plan_variables(file, self.built, theirs, only_integers=True)
        _ensure_plan_variables(file, self.built, wanted, only_integers=False)

    def successors(self, name: str, index: Any) -> Sequence[Any]:
        return self._original.successors(name, index) if self._original else ()

    def size(self) -> int:
        """A linear model is left to the solver at once, and only a nonlinear one has a size."""
        program = program_of(self._file, self.built)
        return 0 if program.is_linear or self._original else len(program.variables)

    def function(self, name: str) -> Callable[..., Any] | None:
        if name == "approximations" and self._file.get("rules"):  # they would lack the rules
            return None
        if (function := self._file.function(name)) is None or name != "cuts":
            return function
        return lambda m, _: function(m, self._data_for_cuts)

    @cached_property
    def _data_for_cuts(self) -> Instance:
        return recorded(self.data, self.reads)

    def build(self, form: str | None = None) -> Any:
        """The file gets its own copy of the data, so that nothing it does reaches a result."""
        file, data = self._file, recorded(self.data, self.reads)
        build, arguments = file.function("build"), (data, form) if form else (data,)
        assert build is not None
        with warnings_kept(file, self.notes):
            m = self._copier.own(lambda: build(*arguments))
            if (wanted := file.amendments.get("objectives")) is not None:
                self.objective_names = _keep_one_objective(m, wanted)
            cost = self._with_rules(m, data) if file.get("rules") else self._cost_of_build(m)
        if form not in self._understood:
            self.notes += ensure_understood(file, m)
            self._understood.add(form)
        objective = checked_objective(file, m)
        if cost is not None:
            objective.expr = objective.expr + int(objective.sense) * cost
        linearise(file, m)
        return m

    def _cost_of_build(self, m: Any) -> Any:
        """The extra cost that the objective lacks. A note says which way that was decided."""
        objectives = _active_objectives(m)
        if "extra_cost" not in vars(m) or len(objectives) != 1:
            return None
        cost = uncounted_cost(self._file, m, objectives[0])
        if cost is not None:
            value = shorten(str(cost), _MOST_SHOWN, placeholder=" ...")
            said = f"was added to the objective, which did not have it. It is {value}."
        else:
            said = "counts as the objective has it, and was not added again."
        self.notes.append(str(self._file.fault("extra_cost", f"m.extra_cost {said}")))
        return cost

    def _with_rules(self, m: Any, data: Instance) -> Any:
        """Run the rules, which see the whole model. Returns the extra cost that is still to add."""
        file, earlier = self._file, vars(m).get("extra_cost")
        is_counted = earlier is not None and self._cost_of_build(m) is None
        before = _nodes_of_objectives(m)
        changes = Changes(self._original.plan_variables if self._original else (), self.is_built_in)
        with as_rules_model(m) as lent:
            self.notes += run_rules(file, lent, data, changes)
        objective, cost = checked_objective(file, m), vars(m).get("extra_cost")
        if cost is None or (cost is earlier and is_counted):
            return None
        # A cost that resembles a term of the objective is that term only if the rules put it there.
        may_have_added_it = _nodes_of_objectives(m).keys() != before.keys()
        is_own_number = cost is not earlier and is_constant(cost)
        if may_have_added_it and not is_own_number and uncounted_cost(file, m, objective) is None:
            return None
        cost = extra_cost_of(file, m)
        return cost - earlier if is_counted and not changes.lost_a_cost else cost

    def is_built_in(self, name: str) -> bool:
        """Whether the built-in formulation has this component, which rules may then replace."""
        if self._original is None:
            return False
        schema = self._original.schema
        case = load_instance(
            bundled_cases()[PROBLEMS[self.data.problem].case], {}, lambda *_: schema
        )
        return name in type(self._original)(case).build().component_map()

    def to_plan(self, values: PlanValues) -> Plan:
        if self._original is None:
            return self.space.to_plan(values)
        added = {name: values[name] for name in self.added_variables if name in values}
        own = {"added": self.space.to_plan(added)} if self.added_variables else {}
        return self._original.to_plan(values) | own

    def to_values(self, plan: Plan) -> PlanValues:
        if self._original is None:
            return self.space.to_values(plan)
        if not self.added_variables:
            return self._original.to_values(plan)
        added = self.space.to_values(plan.get("added", {}))
        values = self._original.to_values(self.built_in_plan(plan))
        return values | {name: added[name] for name in self.added_variables}

    def built_in_plan(self, plan: Plan) -> Plan:
        """An edited problem's plan, without the variables that the edit has added."""
        return {key: value for key, value in plan.items() if key != "added"}


def _active_objectives(m: Any) -> list[Any]:
    return list(m.component_data_objects(pyo.Objective, active=True))


def _nodes_of_objectives(m: Any) -> dict[int, Any]:
    return nodes_of(each.expr for each in _active_objectives(m))


def _keep_one_objective(m: Any, wanted: Sequence[tuple[str, int | None]]) -> list[str]:
    """Leave one Objective active, for a front of those `wanted`. Returns the model's own names.

    They are the active ones if there are several, and otherwise all but a follower's.
    """
    followers = {id(each.block) for reduction in reductions_of(m) for each in reduction.followers}
    active, blocks = _active_objectives(m), m.block_data_objects(active=True)
    every = ComponentSet(
        each
        for block in blocks
        for each in block.component_data_objects(pyo.Objective, descend_into=False)
        if id(block) not in followers
    )
    own = active if len(active) > 1 else every
    if len(active) != 1:
        named = [(find_scalar(m, name), sign) for name, sign in wanted]
        named = [(each, sign) for each, sign in named if each is not None]
        for each in active:
            each.deactivate()
        fitting = [each for each, _ in named if each in every]
        turned = ComponentSet(
            each
            for each, sign in named
            if each.ctype is pyo.Objective and sign not in (None, each.sense)
        )
        if kept := [each for each in [*fitting, *own] if each not in turned]:
            kept[0].activate()
        elif named:
            m.add_component(
                free_name(m, "objective"), pyo.Objective(expr=named[0][0], sense=named[0][1] or 1)
            )
    return [each.name for each in own]


def checked_kind(file: ModelFile, kind: type[Model], notes: list[str]) -> type[Model]:
    """A file's own Model class, with each Pyomo model that it builds checked and made linear."""
    copier = _Copier(file)

    class Checked(kind):  # type: ignore[misc, valid-type]
        def build(self, form: str | None = None) -> Any:
            build = super().build
            with warnings_kept(file, notes):
                m = copier.own(lambda: build(form))
            notes.extend(ensure_understood(file, m))
            cost = uncounted_cost(file, m, checked_objective(file, m))
            if cost is not None:
                fault = file.fault("extra_cost", _NOT_FOR_PARTS)
                if not is_constant(cost) and cost not in Uses(m, with_extra_cost=False):
                    raise fault
                notes.append(str(fault))
            linearise(file, m)
            _ensure_plan_variables(file, m, self.plan_variables, only_integers=True)
            return m

    Checked.__name__, Checked.__module__ = kind.__name__, kind.__module__
    return Checked


class _Copier:
    """Gives models that evplan may change, though a script's `build` returns one object each time.

    The first model is only read, so a second call is spent on it only if it needs rewriting.
    """

    def __init__(self, file: ModelFile) -> None:
        self._file = file
        self._first: weakref.ref[Any] | None = None

    def own(self, build: Callable[[], Any]) -> Any:
        m = checked_model(self._file, build())
        if self._first is not None:
            is_shared = m is self._first()
            return cloned(m) if is_shared else m
        self._first = weakref.ref(m)
        needs_rewriting = self._file.get("rules") or "extra_cost" in vars(m) or has_logic(m)
        if "objectives" in self._file.amendments and len(_active_objectives(m)) != 1:
            needs_rewriting = True
        return self.own(build) if needs_rewriting else m


def _what_it_lacks(
    file: ModelFile, model: FileModel, original: Problem, is_copy: bool
) -> list[str]:
    """Warn of what the built-in problem has and the file has not. A stale copy is refused."""
    data, read = model.data, model.reads.keys
    declared = {each.local_name for each in model.built.component_objects(descend_into=NESTED)}
    optional = [name for name in original.model.optional_inputs() if name not in {*read, *declared}]
    # Reads of a column leave no record, so only one whose table was never read is surely unread.
    maybe_read = {name for key in read & data._tables().keys() for name in _columns(data, key)}
    if is_copy and (unread := [name for name in optional if name not in maybe_read]):
        raise InputError(
            f"{file.path}: this copy of the formulation does not read {', '.join(unread)}. Make "
            "your edits in a new copy, from evplan init --model, or leave that out of the instance."
        )
    assumed = [name for name in original.model.assumed_inputs() if name not in {*read, *declared}]
    notes = []
    if names := ", ".join([*optional, *assumed]):
        notes.append(f"{file.path} does not seem to use {names}, which this instance needs.")
    if is_copy and not file.get("cuts") and original.model.function("cuts"):
        notes.append(
            f"{file.path} has no cuts(m, data), so its model is solved without the nonlinear part "
            f"of {data.problem}. To keep that, add: from {original.model.formulation} import cuts"
        )
    return notes


def _columns(data: Instance, key: str) -> list[str]:
    table = getattr(data, key)
    return [] if table is None else list(table.columns)


def _default_plan(file: ModelFile, m: Any) -> tuple[str, ...]:
    """The integer variables at the top; failing that, those in Blocks; and failing that, all.

    In a nonlinear model it is always all, as the best values of the rest might be hard to find.
    """
    own = dict(_own_variables(m, "", {id(each.followers[0].block) for each in reductions_of(m)}))
    is_linear = program_of(file, m).is_linear
    whole = [name for name in own if is_linear and _is_whole(m, name)]
    if not (plan := [name for name in whole if own[name] is m] or whole or list(own)):
        raise file.fault("build", "the model has no variable to make a plan of.")
    return tuple(plan)


def _own_variables(block: Any, path: str, followers: set[int]) -> Iterator[tuple[str, Any]]:
    """The name of each variable that the modeller decides, and its block."""
    for variable in block.component_objects(pyo.Var, descend_into=False):
        if len(variable) and not role_of(variable):
            yield path + variable.local_name, block
    for inner in block.component_data_objects(pyo.Block, active=True, descend_into=False):
        component = inner.parent_component()
        if id(inner) not in followers and not isinstance(component, pyo.Piecewise):
            yield from _own_variables(inner, f"{path}{component.local_name}.", followers)


def _is_whole(m: Any, name: str) -> bool:
    return all(var.is_integer() for var in members_of(m, name).values())


def _ensure_plan_variables(
    file: ModelFile, m: Any, names: tuple[str, ...], *, only_integers: bool
) -> None:
    for name in names:
        found = members_of(m, name) if isinstance(name, str) else {}
        members = list(found.values()) if hasattr(found, "values") else []
        is_variable = members and all(getattr(each, "ctype", None) is pyo.Var for each in members)
        if not is_variable or (only_integers and not _is_whole(m, name)):
            kind = "an integer or binary variable" if only_integers else "a variable"
            raise file.fault(str(name), f"the plan needs {kind} m.{name}.")
