"""A problem under a modeller's rules. The rules are compiled once, and every method reads that."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np

from evplan.instances._model_file import ModelFile
from evplan.modelling._compile import add_rules, compile_rules
from evplan.models._encoding import Encoding
from evplan.models._plan import Plan
from evplan.models._problem import Formulation, Lever, Problem
from evplan.models._score import Repair, Score


class Ruled:
    """It is the Problem that it wraps, but for the methods here."""

    free_modules = ()
    start_effort = 0  # without its descent, the search is no match for HiGHS's own

    def __init__(self, problem: Problem, file: ModelFile) -> None:
        self._problem, self._file = problem, file
        self.rules = compile_rules(file, problem.plan_space(), problem.data)
        self._sign = 1 if problem.sense == "min" else -1

    def __getattr__(self, name: str) -> Any:
        return getattr(self._problem, name)

    def score(self, plan: Plan) -> Score:
        score, rules = self._problem.score(plan), self.rules
        vector = rules.space.vector(self._problem.to_values(plan))
        score = replace(score, violations=[*score.violations, *rules.violations(vector)])
        if score.objective is None or not (rules.cost.any() or rules.fixed_cost):
            return score
        extra = self._sign * float(rules.cost @ vector + rules.fixed_cost)
        return replace(
            score, objective=score.objective + extra, terms=score.terms | {"extra_cost": extra}
        )

    def notes(self, plan: Plan | None, objective: float | None) -> list[str]:
        return self._problem.notes(
            plan, None if plan is None else self._problem.score(plan).objective
        )

    def quick_bound(self) -> float | None:
        bound, rules = self._problem.quick_bound(), self.rules
        least = (
            rules.fixed_cost
            + rules.cost.clip(max=0) @ rules.most
            + rules.cost.clip(0) @ rules.least
        )
        return None if bound is None else bound + self._sign * float(least)

    def encoding(self, name: str | None = None, rules: Any = None) -> Encoding:
        return self._problem.encoding(name, self.rules)

    def bounds(self, best: float) -> Iterator[float]:
        priced = self.rules.cost.any() or self.rules.fixed_cost
        return iter(()) if priced else self._problem.bounds(best)

    def narrowed(self, best: float) -> Any:
        return self  # a rule may name any variable

    def free_encoding(self) -> Encoding:
        return self.encoding()  # a problem's own descent knows nothing of the rules

    def quick_repairs(self) -> list[Repair]:
        """The problem's own, where a plan that keeps the rules too can be shown under them."""
        kept: list[Repair] = []
        for _, group in groupby(self._problem.quick_repairs(), lambda each: each.option):
            repairs = list(group)
            data = self.data.model_copy(update={each.key: each.needed for each in repairs})
            encoding = Ruled(type(self._problem)(data), self._file).encoding()
            genomes = encoding.sample(np.random.default_rng(0), 50)
            if not encoding.evaluate(np.vstack([genomes, encoding.low, encoding.high]))[1].all():
                kept += repairs
        return kept

    def levers(self) -> list[Lever]:
        names = dict.fromkeys(name for name, _ in self.rules.names)
        return [*self._problem.levers(), *(Lever(name, f"rules.rule_{name}") for name in names)]

    def formulation(self) -> Formulation:
        plain = self._problem.formulation()

        def build(*arguments: Any) -> Any:
            add_rules(model := plain.build(*arguments), self.rules)
            return model

        def approximations(data: Any) -> Iterator[Any]:
            for model in plain.approximations(data):
                if model.component("rules") is None:  # a model may come round again
                    add_rules(model, self.rules)
                yield model

        return replace(plain, build=build, approximations=approximations)
