"""Encodings for a problem that a model file judges."""

from collections.abc import Callable
from typing import Any

import numpy as np

from evplan._errors import InputError
from evplan.modelling._judge import Judge
from evplan.models._encoding import Encoding
from evplan.models._plan import Plan, PlanValues
from evplan.models._score import Floats, Ints


class _Judged(Encoding):
    """Scores by the judge, which may solve a model for each plan. So each plan is remembered."""

    def __init__(self, judge: Judge) -> None:
        self._judge = judge
        self._seen: dict[bytes, tuple[float, float]] = {}

    def _verdict(self, values: PlanValues) -> tuple[float, float]:
        key = self._judge.space.vector(values).tobytes()
        if key not in self._seen:
            score = self._judge.score(values)
            self._seen[key] = score.objective or 0.0, sum(each.excess for each in score.violations)
        return self._seen[key]


class Borrowed(_Judged):
    """A built-in problem's genes and decoder, with none of its scoring."""

    def __init__(
        self, judge: Judge, encoding: Encoding, to_values: Callable[[Plan], PlanValues]
    ) -> None:
        super().__init__(judge)
        self._own, self._to_values, self.batch = encoding, to_values, 1
        self.low, self.high = encoding.low, encoding.high
        self.integer, self.point_size = encoding.integer, encoding.point_size
        for name in ("sample", "repair", "settle", "in_order", "clusters"):
            setattr(self, name, getattr(encoding, name))

    def evaluate(self, genomes: Floats) -> tuple[Floats, Floats]:
        verdicts = [self._verdict(self._to_values(self.decode(genome))) for genome in genomes]
        objective, broken = np.array(verdicts).T
        return objective, broken

    def decode(self, genome: Floats) -> Plan:
        return self._own.decode(genome)

    def encode(self, plan: Plan) -> Floats:
        return self._own.encode(plan)


class VariableGenes(_Judged):
    """For any model: a gene for each plan variable, and one for each "exactly one of these" row."""

    integer = True

    def __init__(self, judge: Judge, to_plan: Callable[[PlanValues], Plan], to_values: Any) -> None:
        super().__init__(judge)
        self._to_plan, self._to_values, rules = to_plan, to_values, judge.rules
        least, most = judge.least, judge.space.upper
        for column in np.flatnonzero(~np.isfinite(most - least)):
            name = judge.space.keys[column][0]
            raise InputError(
                f"A heuristic needs bounds on m.{name}. Give it some, or use the method exact."
            )
        single, self._choices = np.ones(len(most), dtype=bool), list[Ints]()
        for row in np.flatnonzero((rules.low == 1) & (rules.high == 1)):
            span = slice(*rules.matrix.indptr[row : row + 2])
            at = rules.matrix.indices[span]
            binary = (least[at] == 0) & (most[at] == 1) & single[at]
            if len(at) and (binary & (rules.matrix.data[span] == 1)).all():
                self._choices.append(at)
                single[at] = False
        self._singles = np.flatnonzero(single)
        self.low = np.append(np.ceil(least[single]), np.zeros(len(self._choices)))
        self.high = np.append(np.floor(most[single]), [len(at) - 1 for at in self._choices])
        self.batch = max(1, 500_000 // len(most)) if judge.is_plain else 1
        self.guided = judge.is_plain

    def _vectors(self, genomes: Floats) -> Floats:
        vectors = np.zeros((len(genomes), len(self._judge.least)))
        vectors[:, self._singles] = genomes[:, : len(self._singles)]
        for at, gene in zip(self._choices, genomes.T[len(self._singles) :], strict=True):
            vectors[np.arange(len(genomes)), at[gene.astype(int)]] = 1
        return vectors

    def _values(self, vector: Floats) -> PlanValues:
        values: PlanValues = {name: {} for name in self._judge.names}
        for column in np.flatnonzero(vector).tolist():
            name, index = self._judge.space.keys[column]
            values[name][index] = float(vector[column])
        return values

    def evaluate(self, genomes: Floats) -> tuple[Floats, Floats]:
        vectors, rules = self._vectors(genomes), self._judge.rules
        activity = vectors @ rules.matrix.T
        broken = (
            (np.maximum(activity - rules.high, rules.low - activity) - 1e-9).clip(0).sum(axis=1)
        )
        objective = vectors @ rules.cost + rules.fixed_cost
        for row in () if self._judge.is_plain else np.flatnonzero(broken == 0):
            objective[row], broken[row] = self._verdict(self._values(vectors[row]))
        return objective, broken

    def decode(self, genome: Floats) -> Plan:
        return self._to_plan(self._values(self._vectors(genome[None])[0]))

    def encode(self, plan: Plan) -> Floats:
        vector = self._judge.space.vector(self._to_values(plan))
        genome = np.append(vector[self._singles], [vector[at].argmax() for at in self._choices])
        return genome.clip(self.low, self.high)
