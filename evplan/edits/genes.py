"""Encodings for a problem that a model file judges."""

from dataclasses import replace

import numpy as np

from evplan.core import Floats, InputError, Ints, Plan, whole_bounds
from evplan.edits.model_scorer import ModelScorer
from evplan.models import Encoding, Problem, Rules, Scorer, SearchSpace


class GenericSearch(SearchSpace):
    """A gene for each plan variable. An edit of a built-in problem borrows that one's genes."""

    def __init__(self, judge: ModelScorer, scorer: Scorer, original: Problem | None = None) -> None:
        super().__init__(judge.model)
        self._judge, self._scorer, self._original = judge, scorer, original
        if original:
            self.encodings = (*original.search.encodings, "variables")
            self.slow_imports = original.search.slow_imports
            self.local_search_imports = original.search.local_search_imports
            steered = replace(original, search=_Steered(original, judge))
            self.surrogates = original, steered

    def encoding(self, name: str | None = None, rules: Rules | None = None) -> Encoding:
        if self._original is None or name == "variables":
            return VariableGenes(self._judge, self._scorer, rules)
        self._judge.warnings.append(
            "The search used the built-in decoder, which cannot reach a plan that only a looser "
            "model allows. The parameter encoding=variables can, and so can the method exact."
        )
        return Borrowed(self._scorer, self.surrogates[1].search.encoding(name))


class _Steered(SearchSpace):
    """A built-in search, held to those rows of an edited model that involve the plan alone."""

    def __init__(self, original: Problem, judge: ModelScorer) -> None:
        super().__init__(original.model)
        self._search, self._judge = original.search, judge

    def encoding(self, name: str | None = None, rules: Rules | None = None) -> Encoding:
        return self._search.encoding(name, self._judge.rules.within(self.model.space))


class _OneAtATime(Encoding):
    """The scorer may solve a model for each plan, so each plan's score is remembered."""

    def __init__(self, scorer: Scorer) -> None:
        self._scorer = scorer
        self._seen: dict[str, tuple[float, float]] = {}

    def _verdict(self, genome: Floats) -> tuple[float, float]:
        if (key := repr(plan := self.decode(genome))) not in self._seen:
            score = self._scorer.score(plan)
            self._seen[key] = score.objective or 0.0, sum(each.excess for each in score.violations)
        return self._seen[key]


class Borrowed(_OneAtATime):
    """A built-in problem's genes and decoder, with none of its scoring."""

    def __init__(self, scorer: Scorer, encoding: Encoding) -> None:
        super().__init__(scorer)
        self._own, self.batch = encoding, 1
        self.low, self.high = encoding.low, encoding.high
        self.integer, self.point_size = encoding.integer, encoding.point_size
        for name in ("sample", "repair", "settle", "in_order", "clusters"):
            setattr(self, name, getattr(encoding, name))

    def evaluate(self, genomes: Floats) -> tuple[Floats, Floats]:
        verdicts = [self._verdict(genome) for genome in genomes]
        objective, broken = np.array(verdicts).T
        return objective, broken

    def decode(self, genome: Floats) -> Plan:
        return self._own.decode(genome)

    def encode(self, plan: Plan) -> Floats:
        return self._own.encode(plan)


class VariableGenes(_OneAtATime):
    """For any model: a gene for each plan variable, and one for each "exactly one of these" row."""

    integer = True

    def __init__(self, judge: ModelScorer, scorer: Scorer, own_rules: Rules | None) -> None:
        super().__init__(scorer)
        self.use_rules(own_rules, 1 if judge.model.sense == "min" else -1)
        self._judge, self._is_plain, rules = judge, judge.is_plain and scorer is judge, judge.rules
        lower, upper = judge.space.lower, judge.space.upper
        self._whole = np.broadcast_to(judge.space.whole, upper.shape)
        self.integer = bool(self._whole.all())
        least, most = np.where(
            self._whole, whole_bounds(lower, upper), np.broadcast_arrays(lower, upper)
        )
        for column in np.flatnonzero(~np.isfinite(most - least)):
            name = judge.space.keys[column][0]
            raise InputError(
                f"A heuristic needs bounds on m.{name}. Give it some, or use the method exact."
            )
        single, self._choices = np.ones(len(most), dtype=bool), list[Ints]()
        for row in np.flatnonzero((rules.low == 1) & (rules.high == 1)):
            span = slice(*rules.matrix.indptr[row : row + 2])
            at = rules.matrix.indices[span]
            binary = (least[at] == 0) & (most[at] == 1) & single[at] & self._whole[at]
            if len(at) and (binary & (rules.matrix.data[span] == 1)).all():
                self._choices.append(at)
                single[at] = False
        self._singles = np.flatnonzero(single)
        self.low = np.append(least[single], np.zeros(len(self._choices)))
        self.high = np.append(most[single], [len(at) - 1 for at in self._choices])
        self.batch = max(1, 500_000 // len(most)) if self._is_plain else 1
        self.guided = self._is_plain

    def _vectors(self, genomes: Floats) -> Floats:
        vectors = np.zeros((len(genomes), len(self._judge.space.upper)))
        vectors[:, self._singles] = genomes[:, : len(self._singles)]
        for at, gene in zip(self._choices, genomes.T[len(self._singles) :], strict=True):
            vectors[np.arange(len(genomes)), at[gene.round().astype(int)]] = 1
        return vectors if self.integer else np.where(self._whole, vectors.round(), vectors)

    def evaluate(self, genomes: Floats) -> tuple[Floats, Floats]:
        vectors, rules = self._vectors(genomes), self._judge.rules
        activity = vectors @ rules.matrix.T
        broken = rules.excesses(activity, self._judge.rounding(vectors)).sum(axis=1)
        objective = vectors @ rules.cost + rules.fixed_cost
        for row in () if self._is_plain else np.flatnonzero(broken == 0):
            objective[row], broken[row] = self._verdict(genomes[row])
        if self.rules is None:
            return objective, broken
        columns = np.tile(np.arange(vectors.shape[1]), (len(vectors), 1))
        return self.apply_rules(objective, broken, columns, vectors)

    def decode(self, genome: Floats) -> Plan:
        return self._judge.model.to_plan(self._judge.space.values(self._vectors(genome[None])[0]))

    def encode(self, plan: Plan) -> Floats:
        vector = self._judge.space.vector(self._judge.model.to_values(plan))
        genome = np.append(vector[self._singles], [vector[at].argmax() for at in self._choices])
        return genome.clip(self.low, self.high)
