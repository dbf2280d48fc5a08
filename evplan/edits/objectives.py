"""The objectives of a front, found by their names in a problem, its rules or its model.

Each needs a value for any plan, an expression in the Pyomo model, and values for a population.
Under a problem's own scorer, an objective is compiled as if it were a rule's extra cost. Otherwise
the model is the judge, and the plan grows by the variables on which the objectives depend, so that
one plan is one point.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any, Protocol

import numpy as np
import pyomo.environ as pyo

from evplan.algebra.components import find_scalar, index_text, members_of, objective_of, role_of
from evplan.algebra.program import read_program
from evplan.core import Floats, InputError, Plan, Score, suggest
from evplan.edits.amending import (
    judged_by_its_model,
    plan_name,
    under,
    with_more_rules,
    with_planned,
)
from evplan.edits.assembly import problem_for
from evplan.edits.formulation import FileModel
from evplan.edits.joined.model import JoinedModel
from evplan.edits.rows import PlanRules
from evplan.edits.search.genes import VariableGenes
from evplan.instances import Instance
from evplan.models import Encoding, Problem

OWN = "objective"
_MOST = 3
_DIGITS = 10  # of a difference of two scores, beyond which there is only rounding error


@dataclass(frozen=True)
class Named:
    """An objective as the user wrote it, such as `max:coverage`."""

    name: str
    sign: int | None = None

    @classmethod
    def of(cls, text: str) -> "Named":
        sense, colon, name = text.partition(":")
        if colon and sense.strip().lower() in ("min", "max"):
            return cls(name.strip(), 1 if sense.strip().lower() == "min" else -1)
        return cls(text.strip())


class _Cost(Protocol):
    """One objective of one problem, times its `sign`, so that less is better."""

    sign: int

    def value(self, plan: Plan, score: Score) -> float: ...

    def expression(self, m: Any) -> Any: ...


class Objectives:
    """A problem with two or three objectives. Without names, they are its model's Objectives."""

    def __init__(self, instance: Instance, given: Sequence[str] | None, solver: str) -> None:
        named = [Named.of(each) for each in given or ()]
        if (file := instance._model) and file.get("build"):
            instance = under(
                instance, file.amended(objectives=tuple((n.name, n.sign) for n in named))
            )
        problem = problem_for(instance, solver)
        if given is None:
            named = list(map(Named, getattr(_first_copy(problem).model, "objective_names", ())))
        _check_count(named, _first_copy(problem), are_given=given is not None)
        if (file := _file_that_suits(problem, named)) is not None:
            problem = problem_for(under(instance, file), solver)
        self.problem, self.names = problem, [each.name for each in named]
        self._costs = [_cost_of(problem, each) for each in named]
        self.signs: Floats = np.array([each.sign for each in self._costs], float)
        own = [j for j, each in enumerate(self._costs) if isinstance(each, _Own)]
        if len(own) > 1:
            raise InputError(
                f"objectives: {' and '.join(self.names[j] for j in own)} are the same."
            )
        self.own = own[0] if own else None
        self._in_model: tuple[Any, list[Any]] = None, []
        problem.notes[:] = [note for note in problem.notes if not self._is_about_one(note)]

    def _is_about_one(self, note: str) -> bool:
        """An Expression that rules make only for a front is used after all."""
        return any(f"m.{name} is not used by any rule" in note for name in self.names)

    def score(self, plan: Plan) -> tuple[Score, Floats | None]:
        """The scorer's verdict and, if the plan is valid, its costs."""
        score = self.problem.scorer.score(plan)
        if not score.valid or score.objective is None:
            return score, None
        costs = np.array([each.value(plan, score) for each in self._costs]) + 0.0
        return score, costs if np.isfinite(costs).all() else None

    def build(self) -> Any:
        """A new Pyomo model, which `expressions` then knows."""
        m = self.problem.model.build()
        self._in_model = m, [each.expression(m) for each in self._costs]
        return m

    def expressions(self, m: Any) -> list[Any]:
        """The costs, in the model that `build` made last."""
        assert m is self._in_model[0]
        return self._in_model[1]

    def encoding(self, name: str | None) -> tuple[Encoding, Callable[[Floats], Any]]:
        """The problem's genes, and a function from genomes to their costs and violations."""
        search, others = self.problem.search, [c for c in self._costs if not isinstance(c, _Own)]
        if name is not None and name not in search.encodings:
            fault = f"{self.problem.data.problem} has no encoding '{name}'."
            raise InputError(f"the parameter 'encoding': {fault} {suggest(name, search.encodings)}")
        by_cost: list[Any]
        if all(isinstance(each, _RuleCost) for each in others):
            genes = search.encoding(name)
            free = _priced(self.problem).search.encoding(name)
            by_cost = [
                partial(c.population(name), free) for c in others if isinstance(c, _RuleCost)
            ]
        elif not search.surrogates and all(
            getattr(c, "needs_only_the_plan", False) for c in others
        ):
            genes = self._variables()
            by_cost = [partial(c.of_genomes, genes) for c in others if isinstance(c, _ModelCost)]
        else:
            genes = search.encoding(name)
            return genes, partial(self._one_at_a_time, genes)

        def costs_of(genomes: Floats) -> tuple[Floats, Floats]:
            objective, broken = genes.evaluate(genomes)
            columns = [each(genomes) for each in by_cost]
            if self.own is not None:
                columns.insert(self.own, self.signs[self.own] * objective)
            return np.column_stack(columns), broken

        return genes, costs_of

    def _variables(self) -> Encoding:
        """Under rules, even empty ones, no variable is set to what suits just one objective."""
        scorer: Any = self.problem.scorer
        return VariableGenes(scorer, scorer, PlanRules(scorer.space, [], {}, 0.0))

    def _one_at_a_time(self, genes: Encoding, genomes: Floats) -> tuple[Floats, Floats]:
        costs, broken = np.zeros((len(genomes), len(self.names))), genes.evaluate(genomes)[1]
        for row in np.flatnonzero(broken == 0):
            found = self.score(genes.decode(genomes[row]))[1]
            costs[row], broken[row] = (0, 1) if found is None else (found, 0)
        return costs, broken


def _copies(problem: Problem) -> list[Problem]:
    return problem.model.problems if isinstance(problem.model, JoinedModel) else [problem]


def _first_copy(problem: Problem) -> Problem:
    return _copies(problem)[0]


def _check_count(named: list[Named], problem: Problem, *, are_given: bool) -> None:
    if not are_given and len(named) < 2:
        choices = [
            name for name in _names_in(problem) if name not in (OWN, *(n.name for n in named))
        ]
        example = f", as in --objectives {OWN},{choices[0]}" if choices else ""
        raise InputError(
            f"objectives: name two or three{example}. The model has only one of its own."
        )
    if not 2 <= len(named) <= _MOST:
        names = ", ".join(each.name for each in named)
        raise InputError(f"objectives: name two or three, not {len(named)} ({names}).")
    if len({each.name for each in named}) < len(named):
        raise InputError("objectives: one is named twice.")


# --------------------------------------------------------------------------------------------------
# Finding a name.


def _names_in(problem: Problem, *, with_model: bool = False) -> list[str]:
    """What a user might name, for a message. An indexed one is there with its first index."""
    space, models = problem.model.space, list(filter(None, [_stand_in(problem)]))
    names = [OWN] + [
        name if each.indices == [None] else f"{name}[{index_text(each.indices[0])}]"
        for name, each in space.quantities.items()
    ]
    if with_model or problem.scorer.uses_model:
        models.append(problem.model.built)
    for m in models:
        parts = m.component_objects((pyo.Objective, pyo.Expression, pyo.Var))
        members = (next(iter(each.values()), None) for each in parts if not role_of(each))
        names += [each.name.replace("'", "") for each in members if each is not None]
    return list(dict.fromkeys(names))


def _stand_in(problem: Problem) -> Any:
    return getattr(getattr(problem.scorer, "rules", None), "stand_in", None)


def _is_own(problem: Problem, name: str) -> bool:
    if name == OWN or not problem.scorer.uses_model:
        return name == OWN
    return find_scalar(problem.model.built, name) is objective_of(problem.model.built)


def _is_for_rules(problem: Problem, name: str) -> bool:
    """Whether rules can see it, so that the problem's own scorer can stay the judge."""
    space, stem, own = problem.model.space, name.partition("[")[0], _stand_in(problem)
    if isinstance(problem.model, FileModel):
        return False
    is_theirs = own is not None and find_scalar(own, name) is not None
    return is_theirs or stem in space.quantities or stem in space.variables


def _unknown(problem: Problem, name: str) -> InputError:
    known = _names_in(problem, with_model=problem.model.size() < 100_000)
    stem = name.partition("[")[0]
    if example := next((each for each in known if each.startswith(f"{stem}[")), None):
        fault = "is not one number" if stem == name else "has no such index"
        return InputError(f"objectives: '{name}' {fault}. Name one, such as {example}.")
    return InputError(f"objectives: '{name}' is not known. {suggest(name, known)}")


def _file_that_suits(whole: Problem, named: list[Named]) -> Any:
    """The model file under which a plan decides every objective. None if the present one does."""
    problem, copies = _first_copy(whole), _copies(whole)
    others = [each for each in named if not _is_own(problem, each.name)]
    file = None
    if not isinstance(problem.model, FileModel):
        if all(_is_for_rules(problem, each.name) for each in others):
            with_own = len(others) < len(named)
            if not any(_pull_apart(each, others, with_own=with_own) for each in copies):
                return None
        elif strange := [each.name for each in others if not _is_anywhere(problem, each.name)]:
            raise _unknown(problem, strange[0])
        file = judged_by_its_model(problem, "objectives")
        copies = [problem_for(under(each.data, file), each.solver) for each in copies]
    problem, names = copies[0], []
    model: Any = problem.model
    for copy, each in product(copies, others):  # a variable may count in one copy alone
        if (found := find_scalar(copy.model.built, each.name)) is None:
            raise _unknown(copy, each.name)
        variables = read_program(pyo.ConcreteModel(), found).variables.values()
        names += [plan_name(var) for var in variables if not role_of(var)]
    free = [n for n in dict.fromkeys(names) if n not in model.plan_variables]
    free = [name for name in free if not model.is_built_in(name.partition(".")[0])]
    return with_planned(problem, free, "objectives")._model if free else file


def _is_anywhere(problem: Problem, name: str) -> bool:
    if _is_for_rules(problem, name):
        return True
    return problem.model.size() < 100_000 and find_scalar(problem.model.built, name) is not None


def _pull_apart(problem: Problem, named: list[Named], *, with_own: bool) -> bool:
    """Whether the objectives may want different values of the rules' own variables."""
    if _stand_in(problem) is None:
        return False
    scorers: list[Any] = [_priced(problem, each).scorer for each in named]
    scorers += [problem.scorer] if with_own else []
    priced = [each.rules for each in scorers if each.rules.own_directions]
    if len(priced) < 2:
        return False
    directions = {pair for each in priced for pair in each.own_directions.items()}
    is_agreed = len(directions) == len(dict(directions))
    together: Any = _priced(problem, *named, keeps_cost=with_own).scorer
    return not (is_agreed and together.rules.are_all_pushed)


# --------------------------------------------------------------------------------------------------
# The kinds of objective.


def _cost_of(problem: Problem, named: Named) -> _Cost:
    if _is_own(_first_copy(problem), named.name):
        own = _Own(1 if problem.sense == "min" else -1)
        if named.sign not in (None, own.sign):
            fault = f"{named.name} is the model's own, and is to be {problem.sense}imised."
            raise InputError(f"objectives: {fault}")
        return own
    if isinstance(problem.model, JoinedModel):
        return _Weighted(problem.model, [_cost_of(each, named) for each in problem.model.problems])
    if isinstance(problem.model, FileModel):
        return _ModelCost(problem, named)
    return _RuleCost(problem, named)


@dataclass
class _Own:
    """The problem's own objective."""

    sign: int

    def value(self, plan: Plan, score: Score) -> float:
        return self.sign * (score.objective or 0.0)

    def expression(self, m: Any) -> Any:
        return self.sign * objective_of(m).expr


def _priced(problem: Problem, *costs: Named, keeps_cost: bool = False) -> Problem:
    """The problem under its rules, with these objectives as their extra cost."""
    missing = []

    def rules(m: Any, _: Any) -> None:
        total = m.extra_cost if keeps_cost else 0
        for each in costs:
            getattr(m, each.name.partition("[")[0], None)  # a quantity appears when it is read
            if (found := find_scalar(m, each.name)) is None:
                missing.append(each.name)
            else:
                total = total + (each.sign or 1) * found
        if "extra_cost" in vars(m):
            delattr(m, "extra_cost")
        m.extra_cost = total

    try:
        priced = problem_for(with_more_rules(problem.data, rules), problem.solver)
    except InputError as error:
        names = " and ".join(each.name for each in costs)
        raise InputError(
            f"objectives: as a cost to minimise, {names} is refused: {error}"
        ) from None
    if missing:
        raise _unknown(problem, missing[0])
    return priced


class _RuleCost:
    """A quantity, or a variable or an Expression of the rules."""

    def __init__(self, problem: Problem, named: Named) -> None:
        self.sign, self._sense = named.sign or 1, 1 if problem.sense == "min" else -1
        self._priced: Any = _priced(problem, named)

    def value(self, plan: Plan, score: Score) -> float:
        return self._priced.scorer.judge(plan)[0]

    def expression(self, m: Any) -> Any:
        return self._priced.scorer.rules.placed_on(m)

    def population(self, name: str | None) -> Callable[[Encoding, Floats], Floats]:
        """Its cost is what it adds to the scores of an encoding that is `free` of extra costs."""
        priced = self._priced.search.encoding(name)

        def costs(free: Encoding, genomes: Floats) -> Floats:
            plain = free.evaluate(genomes)[0]
            added = self._sense * (priced.evaluate(genomes)[0] - plain)
            unit = 10 ** (np.ceil(np.log10(np.abs([plain, added]).max(axis=0).clip(1))) - _DIGITS)
            return (added / unit).round() * unit

        return costs


class _ModelCost:
    """A variable, an Expression or an Objective of a model that is its own judge."""

    def __init__(self, problem: Problem, named: Named) -> None:
        self._name, self._model, self._scorer = named.name, problem.model, problem.scorer
        m, names = problem.model.built, problem.model.plan_variables
        if (found := find_scalar(m, named.name)) is None:
            raise _unknown(problem, named.name)
        self.sign = named.sign or int(getattr(found, "sense", 1))
        self._program = read_program(pyo.ConcreteModel(), self.sign * found)
        plan = (var for name in names for var in members_of(m, name).values())
        position = {id(var): at for at, var in enumerate(plan)}
        self._places: Any = [position.get(id(var)) for var in self._program.variables.values()]
        self.needs_only_the_plan = None not in self._places

    def value(self, plan: Plan, score: Score) -> float:
        scorer: Any = self._scorer
        values = self._model.to_values(plan)
        if self.needs_only_the_plan:
            return float(self._of_vectors(scorer.space.vector(values)[None])[0])
        m = scorer.solution(values)
        found = None if m is None else pyo.value(self.expression(m), exception=False)
        return np.nan if found is None else found

    def expression(self, m: Any) -> Any:
        found = find_scalar(m, self._name)
        return self.sign * (found.expr if found.ctype is pyo.Objective else found)

    def _of_vectors(self, vectors: Floats) -> Floats:
        return self._program.objectives(self._program.evaluate(vectors[:, self._places].T))

    def of_genomes(self, genes: Any, genomes: Floats) -> Floats:
        return self._of_vectors(genes.vectors(genomes))


class _Weighted:
    """Over scenarios, the mean of an objective. Over phases, its weighted sum."""

    def __init__(self, model: JoinedModel, costs: list[_Cost]) -> None:
        self._model, self._costs, self.sign = model, costs, costs[0].sign

    def value(self, plan: Plan, score: Score) -> float:
        parts = zip(
            self._costs, self._model.split(plan), self._model.scores_apart(plan), strict=True
        )
        return float(self._model.weights @ [cost.value(own, its) for cost, own, its in parts])

    def expression(self, m: Any) -> Any:
        parts = zip(self._model.weights.tolist(), self._costs, self._model.blocks, strict=True)
        return sum(weight * cost.expression(m.component(block)) for weight, cost, block in parts)
