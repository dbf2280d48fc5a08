"""A problem under a modeller's rules. The rules are compiled once, and every part reads that.

Each part below states every member of its protocol: what the rules do to it, or that it is `_Kept`
as it is. A member that is added to a protocol must be added here too, and a test checks that.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from evplan.algebra.components import generated_block
from evplan.core import (
    NOISE,
    OPTIMAL_GAP,
    Floats,
    InputError,
    ModelFile,
    Plan,
    PlanValues,
    Repair,
    Score,
    Violation,
)
from evplan.edits.rule_compiler import CompiledRules, component_name, input_finder
from evplan.edits.views import with_variables
from evplan.instances.reads import recorded
from evplan.models import (
    Encoding,
    Model,
    Problem,
    Proof,
    RelaxableLimit,
    Rules,
    Scorer,
    SearchSpace,
    Tree,
    View,
)
from evplan.models.parts import PricedRelaxation

_SLOW_BATCH = 20  # so that the time limit holds
_MOST_MEASURES = 50
_MOST_SPOILT = 3  # plans of a tree


def with_rules(problem: Problem, file: ModelFile, remake: Callable[[Any], Problem]) -> Problem:
    """The problem, with the file's `rules` binding every one of its parts.

    `remake` makes the same problem for another instance, on which a repair is tried.
    """
    data = recorded(problem.data, problem.reads)
    rules = CompiledRules(file, problem.model.space, data, input_finder(problem.model))
    problem.notes.extend(rules.notes)
    model = RuledModel(problem.model, rules)
    scorer = RuledScorer(model, problem.scorer)
    return replace(
        problem,
        model=model,
        scorer=scorer,
        search=RuledSearch(model, problem.search),
        proof=RuledProof(scorer, problem.proof, remake),
        view=RuledView(scorer, problem.view),
    )


class _Kept:
    """A member that no rule can make wrong, so it stays the plain part's."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, part: Any, owner: type) -> Any:
        return self if part is None else getattr(part.plain, self._name)


def _kept() -> Any:
    return _Kept()


class RuledModel(Model):
    """The same plans, and a Pyomo model that has the rules."""

    schema = _kept()
    formulation = _kept()
    plan_variables = _kept()
    forms = _kept()
    sense = _kept()
    space = _kept()
    function = _kept()
    size = _kept()
    first_stage = _kept()
    lasting = _kept()
    successors = _kept()
    optional_inputs = _kept()
    assumed_inputs = _kept()
    edited_inputs = _kept()
    to_plan = _kept()
    to_values = _kept()

    def __init__(self, plain: Model, rules: CompiledRules) -> None:
        vars(self).update(_own_data(plain))
        self.plain, self.rules, self.data = plain, rules, plain.data
        self.sign = 1 if plain.sense == "min" else -1

    def build(self, form: str | None = None) -> Any:
        self.rules.add_to(m := self.plain.build(form))
        return m

    @cached_property
    def built(self) -> Any:
        return self.build()


def _own_data(model: Model) -> dict[str, Any]:
    """What a problem's Model holds beside its protocol, such as its arrays."""
    return {name: value for name, value in vars(model).items() if not hasattr(RuledModel, name)}


class RuledScorer(Scorer):
    """Adds the rules' cost and violations to each score."""

    uses_model = _kept()
    timed_out = _kept()
    quantities = _kept()
    assessment = _kept()
    set_deadline = _kept()

    def __init__(self, model: RuledModel, plain: Scorer) -> None:
        super().__init__(model)
        self.plain, self.rules = plain, model.rules

    def score(self, plan: Plan) -> Score:
        score, sign = self.plain.score(plan), self.model.sign
        if score.objective is None:  # too incomplete to have quantities
            broken = self.rules.violations(self._vector(plan))
            return replace(score, violations=[*score.violations, *broken])
        cost, violations, values = self.judge(plan)
        shown = {k: x for k, x in values.items() if "[" not in k or len(values) <= _MOST_MEASURES}
        measures = {f"rules.{k}" if k in score.measures else k: x for k, x in shown.items()}
        return Score(
            score.objective + sign * cost,
            score.terms | ({"extra_cost": sign * cost} if self.rules.is_priced else {}),
            score.measures | measures,
            [*score.violations, *violations],
        )

    def notes(self, plan: Plan | None, objective: float | None) -> list[str]:
        own = None if plan is None else self.plain.score(plan).objective
        return [*self.plain.notes(plan, own), *self.rules.failed_calls()]

    def judge(self, plan: Plan) -> tuple[float, list[Violation], dict[str, float]]:
        """The plan's extra cost, the rules that it breaks, and the values of their variables."""
        quantities = self.plain.quantities([plan]) if self.rules.quantities else None
        return self.rules.judge(self._vector(plan), quantities)

    def _vector(self, plan: Plan) -> Floats:
        return self.rules.space.vector(self.model.to_values(plan))


class RuledSearch(SearchSpace):
    """Hands the rules to every encoding."""

    encodings = _kept()
    slow_imports = _kept()
    surrogates = _kept()  # which only propose plans
    local_search_imports, is_derived = (), False

    def __init__(self, model: RuledModel, plain: SearchSpace) -> None:
        super().__init__(model)
        self.plain, self.rules = plain, model.rules

    def encoding(self, name: str | None = None, rules: Rules | None = None) -> Encoding:
        if rules is not None:
            raise InputError("rules: this problem has its model file's, and cannot take more.")
        return self._checked(self.plain.encoding(name, self.rules))

    def first_stage_encoding(self, rules: Rules | None = None) -> Encoding | None:
        encoding = self.plain.first_stage_encoding(self.rules)
        return encoding and self._checked(encoding)

    def _checked(self, encoding: Encoding) -> Encoding:
        if encoding.rules is None:
            raise InputError(
                f"{type(encoding).__name__} ignores the rules. Call self.use_rules in its "
                "__init__, and self.apply_rules in its evaluate."
            )
        if self.rules.is_slow:
            encoding.batch = min(encoding.batch, _SLOW_BATCH)
            encoding.descent = 0  # which the time limit could not interrupt
        return encoding

    def local_search_encoding(self) -> Encoding:
        return self.encoding()  # the plain one takes no rules


class RuledProof(Proof):
    """Rules only remove plans, and add a cost that is never below some least value.

    So each plain bound holds once that value is added. And a plan that is to match the best one
    must have a plain objective within that value of it, which keeps the trees and the narrowing.
    """

    max_variables_per_second = _kept()
    presolve = _kept()
    dives = _kept()
    least_start = _kept()
    searches_first = _kept()
    bounds_first = _kept()
    slow_imports = _kept()
    load = _kept()
    has_cuts = _kept()
    cuts = _kept()
    set_deadline = _kept()
    infeasibility_reason = _kept()

    def __init__(self, scorer: RuledScorer, plain: Proof, remake: Callable[[Any], Problem]) -> None:
        super().__init__(scorer.model)
        self._remake = remake
        self.plain, self.rules, self.scorer = plain, scorer.rules, scorer
        self._least = self.rules.least_cost()
        self._has_least = math.isfinite(self._least)

    @property
    def start_effort(self) -> int:  # type: ignore[override]
        """Without its descent, a search is worth its time only to start a tree or a narrowing."""
        kind = type(self.plain)
        prunes = kind.tree is not Proof.tree or kind.narrowed is not Proof.narrowed
        return self.plain.start_effort if prunes and self._has_least else 0

    @property
    def is_relaxation(self) -> bool:
        """A model need only bound a quantity, such as a minimum, from one side."""
        return self.plain.is_relaxation or bool(self.rules.quantities)

    def approximations(self) -> Iterator[Any]:
        for m in self.plain.approximations():
            if generated_block(m, "rules") is None:  # a model may come round again
                self.rules.add_to(m)
            yield m

    def plain_cutoff(self, best: float) -> float:
        """The worst plain objective of a plan that is as good as `best` under the rules."""
        return best - self.model.sign * (self._least - self._rounding(best))

    def with_least_cost(self, bound: float) -> float:
        """A bound on the plain objective, as one under the rules."""
        return bound + self.model.sign * (self._least - self._rounding(bound))

    def _rounding(self, value: float) -> float:
        is_exact = self._least == 0 or math.isinf(value)
        return 0.0 if is_exact else NOISE * (abs(value) + abs(self._least))

    def quick_bound(self) -> float | None:
        bound = self.plain.quick_bound() if self._has_least else None
        return None if bound is None else self.with_least_cost(bound)

    def bounds(self, best: float) -> Iterator[float]:
        if self._has_least:
            yield from map(self.with_least_cost, self.plain.bounds(self.plain_cutoff(best)))

    def tree(self, seed: int, *, run_to_end: bool) -> Tree | None:
        tree = self.plain.tree(seed, run_to_end=run_to_end) if self._has_least else None
        return None if tree is None else RuledTree(self, tree, run_to_end=run_to_end)

    def narrowed(self, model: Any, best: float) -> Model:
        if not self._has_least:
            return model
        plain = self.plain.narrowed(model.plain, self.plain_cutoff(best))
        return model if plain is model.plain else RuledModel(plain, self.rules)

    def with_fixed(self, values: PlanValues) -> Model:
        return RuledModel(self.plain.with_fixed(values), self.rules)

    def priced_relaxation(self) -> PricedRelaxation | None:
        if not self._has_least or (plain := self.plain.priced_relaxation()) is None:
            return None

        def with_least_cost(prices: Floats, target: float) -> tuple[float, Floats]:
            bound, chosen = plain(prices, target - self._least)
            return bound + self._least - self._rounding(bound), chosen

        return with_least_cost

    def distrust_reason(self) -> str | None:
        return self.plain.distrust_reason() or self.rules.distrust_reason()

    other_cures = _kept()

    def quick_repairs(self) -> list[Repair]:
        """The problem's own, where a plan that keeps the rules too can be shown under them."""
        kept: list[Repair] = []
        for _, group in groupby(self.plain.quick_repairs(), lambda each: each.option):
            repairs = list(group)
            data = self.data.model_copy(update={each.key: each.needed for each in repairs})
            encoding = self._remake(data).search.encoding()
            genomes = encoding.sample(np.random.default_rng(0), 50)
            if not encoding.evaluate(np.vstack([genomes, encoding.low, encoding.high]))[1].all():
                kept += repairs
        return kept

    def relaxable_limits(self) -> list[RelaxableLimit]:
        names, block = dict.fromkeys(row.name[0] for row in self.rules.rows), self.rules.block_name
        own = [RelaxableLimit(name, f"{block}.{component_name(name)}") for name in names]
        return [*self.plain.relaxable_limits(), *own]


class RuledTree(Tree):
    """The plain tree, cut off by the best plan under the rules. The scorer judges its plans."""

    def __init__(self, proof: RuledProof, plain: Tree, *, run_to_end: bool) -> None:
        self._proof, self.plain, self._run_to_end = proof, plain, run_to_end
        self._spoilt = 0

    @property
    def is_done(self) -> bool:
        """Its bound cannot pass a plan that only the rules spoil, so the solver should go on."""
        return self.plain.is_done or (not self._run_to_end and self._spoilt >= _MOST_SPOILT)

    @property
    def bound(self) -> float:
        return self._proof.with_least_cost(self.plain.bound)

    def grow(self, best: float) -> Plan | None:
        cutoff, scorer = self._proof.plain_cutoff(best), self._proof.scorer
        if (plan := self.plain.grow(cutoff)) is None:
            return None
        would_lead = self._beats(scorer.plain.score(plan), cutoff)
        if would_lead and not self._beats(scorer.score(plan), best):
            self._spoilt += 1
        return plan

    def _beats(self, score: Score, value: float) -> bool:
        margin = OPTIMAL_GAP * abs(value)
        sign = self._proof.model.sign
        return score.valid and sign * ((score.objective or 0.0) - value) < -margin

    def narrowed(self, best: float) -> Model:
        return RuledModel(self.plain.narrowed(self._proof.plain_cutoff(best)), self._proof.rules)


class RuledView(View):
    """Adds the values of the rules' variables."""

    question = _kept()
    objective_name = _kept()
    objective_meaning = _kept()
    objective_is_money = _kept()
    uses_currency = _kept()
    money_names = _kept()
    table_names = _kept()
    shows_objective = _kept()
    caveats = _kept()
    baseline = _kept()  # which the scorer judges under the rules
    contrast = _kept()
    draw = _kept()
    further_answers = _kept()
    further_figures = _kept()
    site_map = _kept()
    appraisal = _kept()
    break_even = _kept()
    objective_is_profit = _kept()
    money_is_rough = _kept()

    def __init__(self, scorer: RuledScorer, plain: View) -> None:
        super().__init__(scorer.model)
        self._scorer, self.plain = scorer, plain

    def of_plan(self, plan: Plan) -> View:
        return RuledView(self._scorer, self.plain.of_plan(plan))

    def tables(self, plan: Plan) -> dict[str, pd.DataFrame]:
        return with_variables(self.plain.tables(plan), self._scorer.judge(plan)[2])

    def summary(self, plan: Plan, score: Score) -> str:
        values, summary = self._scorer.judge(plan)[2], self.plain.summary(plan, score)
        own = [f"{name} is {value:,.6g}" for name, value in values.items() if "[" not in name]
        return f"{summary} In the rules, {', '.join(own)}." if own else summary
