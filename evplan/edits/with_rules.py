"""A problem under a modeller's rules. The rules are compiled once, and every part reads that."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from evplan.core import Floats, InputError, ModelFile, Plan, Repair, Score, Violation
from evplan.edits.rule_compiler import CompiledRules, component_name
from evplan.edits.views import with_variables
from evplan.models import Encoding, Model, Problem, RelaxableLimit

_SLOW_BATCH = 20  # so that the time limit holds
_MOST_MEASURES = 50


def with_rules(problem: Problem, file: ModelFile) -> Problem:
    """The problem, with the file's `rules` binding every one of its parts."""
    rules = CompiledRules(file, problem.model.space, problem.data)
    parts: list[Any] = [kind(problem, rules) for kind in (_Model, _Scorer, _Search, _Proof, _View)]
    return Problem(*parts)


class _Wrapper:
    """A part that is the problem's own, except for what the subclass defines."""

    part: str

    def __init__(self, problem: Problem, rules: CompiledRules) -> None:
        self._problem, self._own, self.rules = problem, getattr(problem, self.part), rules
        self._sign = 1 if problem.sense == "min" else -1

    def __getattr__(self, name: str) -> Any:
        return getattr(self._own, name)

    def _judge(self, plan: Plan) -> tuple[float, list[Violation], dict[str, float]]:
        quantities = self._problem.scorer.quantities([plan]) if self.rules.quantities else None
        return self.rules.judge(self._vector(plan), quantities)

    def _vector(self, plan: Plan) -> Floats:
        return self.rules.space.vector(self._problem.model.to_values(plan))


class _Model(_Wrapper):
    part = "model"

    def build(self, form: str | None = None) -> Any:
        self.rules.add_to(m := self._own.build(form))
        return m


class _Scorer(_Wrapper):
    part = "scorer"

    def score(self, plan: Plan) -> Score:
        score = self._own.score(plan)
        if score.objective is None:  # too incomplete to have quantities
            broken = self.rules.violations(self._vector(plan))
            return replace(score, violations=[*score.violations, *broken])
        cost, violations, values = self._judge(plan)
        shown = {k: x for k, x in values.items() if "[" not in k or len(values) <= _MOST_MEASURES}
        return Score(
            score.objective + self._sign * cost,
            score.terms | ({"extra_cost": self._sign * cost} if self.rules.is_priced else {}),
            score.measures | {"rules." * (k in score.measures) + k: x for k, x in shown.items()},
            [*score.violations, *violations],
        )

    def notes(self, plan: Plan | None, objective: float | None) -> list[str]:
        objective = None if plan is None else self._own.score(plan).objective
        return [*self._own.notes(plan, objective), *self.rules.notes]


class _Search(_Wrapper):
    part, local_search_imports = "search", ()

    def encoding(self, name: str | None = None) -> Encoding:
        encoding = self._own.encoding(name, self.rules)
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
        return self.encoding()  # `local_search_encoding` takes no rules


class _Proof(_Wrapper):
    part = "proof"
    start_effort = 0  # without its descent, the search is no match for HiGHS's own

    @property
    def is_relaxation(self) -> bool:
        """A model need only bound a quantity, such as a minimum, from one side."""
        return self._own.is_relaxation or bool(self.rules.quantities)

    def approximations(self) -> Iterator[Any]:
        for m in self._own.approximations():
            if m.component("rules") is None:  # a model may come round again
                self.rules.add_to(m)
            yield m

    def quick_bound(self) -> float | None:
        bound, least = self._own.quick_bound(), self.rules.least_cost()
        return None if bound is None or math.isinf(least) else bound + self._sign * least

    def bounds(self, best: float) -> Iterator[float]:
        return iter(()) if self.rules.is_priced else self._own.bounds(best)

    def tree(self, seed: int, *, patient: bool) -> None:
        return None  # its plans know nothing of the rules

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
        names = dict.fromkeys(name for name, _ in (row.name for row in self.rules.rows))
        own = [RelaxableLimit(name, f"rules.{component_name(name)}") for name in names]
        return [*self._own.relaxable_limits(), *own]


class _View(_Wrapper):
    part = "view"

    def tables(self, plan: Plan) -> dict[str, pd.DataFrame]:
        return with_variables(self._own.tables(plan), self._judge(plan)[2])

    def summary(self, plan: Plan, score: Score) -> str:
        own = [f"{k} is {x:,.6g}" for k, x in self._judge(plan)[2].items() if "[" not in k]
        return self._own.summary(plan, score) + f" In the rules, {', '.join(own)}." * bool(own)
