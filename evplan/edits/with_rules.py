"""A problem under a modeller's rules. The rules are compiled once, and every part reads that."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np

from evplan.core import ModelFile, Plan, Repair, Score
from evplan.edits.rule_compiler import add_rules, compile_rules
from evplan.models import Encoding, Model, Problem, RelaxableLimit, Rules


def with_rules(problem: Problem, file: ModelFile) -> Problem:
    """The problem, with the file's `rules` binding its model, its scorer and its search."""
    rules = compile_rules(file, problem.model.space, problem.data)
    parts: list[Any] = [kind(problem, rules) for kind in (_Model, _Scorer, _Search, _Proof)]
    return Problem(parts[0], parts[1], parts[2], parts[3], problem.view)


class _Wrapper:
    """A part that is the problem's own, except for what the subclass defines."""

    part: str

    def __init__(self, problem: Problem, rules: Rules) -> None:
        self._problem, self._own, self.rules = problem, getattr(problem, self.part), rules
        self._sign = 1 if problem.sense == "min" else -1

    def __getattr__(self, name: str) -> Any:
        return getattr(self._own, name)


class _Model(_Wrapper):
    part = "model"

    def build(self, form: str | None = None) -> Any:
        add_rules(m := self._own.build(form), self.rules)
        return m


class _Scorer(_Wrapper):
    part = "scorer"

    def score(self, plan: Plan) -> Score:
        score, rules = self._own.score(plan), self.rules
        vector = rules.space.vector(self._problem.model.to_values(plan))
        score = replace(score, violations=[*score.violations, *rules.violations(vector)])
        if score.objective is None or not (rules.cost.any() or rules.fixed_cost):
            return score
        extra = self._sign * float(rules.cost @ vector + rules.fixed_cost)
        return replace(
            score, objective=score.objective + extra, terms=score.terms | {"extra_cost": extra}
        )

    def notes(self, plan: Plan | None, objective: float | None) -> list[str]:
        return self._own.notes(plan, None if plan is None else self._own.score(plan).objective)


class _Search(_Wrapper):
    part, local_search_imports = "search", ()

    def encoding(self, name: str | None = None) -> Encoding:
        return self._own.encoding(name, self.rules)

    def local_search_encoding(self) -> Encoding:
        return self.encoding()  # a problem's own descent knows nothing of the rules


class _Proof(_Wrapper):
    part = "proof"
    start_effort = 0  # without its descent, the search is no match for HiGHS's own

    def approximations(self) -> Iterator[Any]:
        for m in self._own.approximations():
            if m.component("rules") is None:  # a model may come round again
                add_rules(m, self.rules)
            yield m

    def quick_bound(self) -> float | None:
        bound, rules = self._own.quick_bound(), self.rules
        least = rules.cost.clip(max=0) @ rules.most + rules.cost.clip(0) @ rules.least
        return None if bound is None else bound + self._sign * float(least + rules.fixed_cost)

    def bounds(self, best: float) -> Iterator[float]:
        priced = self.rules.cost.any() or self.rules.fixed_cost
        return iter(()) if priced else self._own.bounds(best)

    def narrowed(self, model: Model, best: float) -> Model:
        return model  # a rule may name any variable

    def quick_repairs(self) -> list[Repair]:
        """The problem's own, where a plan that keeps the rules too can be shown under them."""
        from evplan.edits.assembly import problem_for

        kept: list[Repair] = []
        for _, group in groupby(self._own.quick_repairs(), lambda each: each.option):
            repairs = list(group)
            data = self.data.model_copy(update={each.key: each.needed for each in repairs})
            encoding = problem_for(data).search.encoding()
            genomes = encoding.sample(np.random.default_rng(0), 50)
            if not encoding.evaluate(np.vstack([genomes, encoding.low, encoding.high]))[1].all():
                kept += repairs
        return kept

    def relaxable_limits(self) -> list[RelaxableLimit]:
        names = dict.fromkeys(name for name, _ in self.rules.names)
        own = [RelaxableLimit(name, f"rules.rule_{name}") for name in names]
        return [*self._own.relaxable_limits(), *own]
