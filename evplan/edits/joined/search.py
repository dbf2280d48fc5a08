"""How heuristics search scenarios and phases: with the genes and the moves of the copies' own.

In scenarios, one genome gives the first stage, and each scenario's decoder completes it. In phases,
there is a stretch of genes for each, which is made to keep what the one before it built.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import chain

import numpy as np

from evplan.core import Floats, InputError, Ints, Plan
from evplan.edits.joined.model import JoinedModel
from evplan.edits.model_scorer import ModelScorer
from evplan.edits.search.genes import GenericSearch
from evplan.models import Encoding, Proof, Rules, SearchSpace

_TRIALS = 8  # plans of each scenario's, to find the one whose decoder suits all
_MOST_TRIED = 12  # scenarios
_IN_EVERY_PHASE = 0.7  # of the moves


class JoinedSearch(SearchSpace):
    """A user's model is searched as one model, whose rows now include those between the copies."""

    model: JoinedModel

    def __init__(self, model: JoinedModel, proof: Proof, solver: str) -> None:
        super().__init__(model)
        self._proof, self._solver = proof, solver
        self._searches = searches = [each.search for each in model.problems]
        self.is_derived = all(each.is_derived for each in searches)
        self.encodings = searches[0].encodings
        self.slow_imports = searches[0].slow_imports
        self.local_search_imports = searches[0].local_search_imports

    @cached_property
    def _derived(self) -> SearchSpace:
        judge = ModelScorer(self.model, self._proof, self._solver)
        return GenericSearch(judge, judge)

    @cached_property
    def first_stage_genes(self) -> list[Encoding] | None:
        """Each copy's genes for the linked variables, if those are the problem's usual ones."""
        own = self.model.models[0]
        if self.model.linked != (own.first_stage if self.model.kind == "scenario" else own.lasting):
            return None
        genes = [encoding for each in self._searches if (encoding := each.first_stage_encoding())]
        if len({len(each.low) for each in genes}) == 1:
            return genes
        adds_points = genes and genes[0].point_size > 1 and self.model.kind == "phase"
        return genes if adds_points else None

    def encoding(self, name: str | None = None, rules: Rules | None = None) -> Encoding:
        if rules is not None:
            raise InputError("rules: each copy has its model file's, and cannot take more.")
        if self.is_derived:
            return self._derived.encoding(name)
        if name is None and self.first_stage_genes:
            return LinkedGenes(self.model, self.first_stage_genes)
        return DecodedGenes(self.model, [each.encoding(name) for each in self._searches])

    def local_search_encoding(self) -> Encoding:
        if self.is_derived:
            return self._derived.local_search_encoding()
        encoding = self.encoding()
        assert isinstance(encoding, _Stretches)
        encoding.descend_with([each.local_search_encoding() for each in self._searches])
        return encoding


class _Stretches(Encoding):
    """A genome is one or more of the copies' own, end to end. `owners` says whose each is."""

    def __init__(self, model: JoinedModel, own: list[Encoding], owners: Sequence[int]) -> None:
        self._model, self._own, self._owners = model, own, list(owners)
        self._stretches = [own[k] for k in owners]
        self._ends = np.cumsum([len(each.low) for each in self._stretches])
        self.low = np.concatenate([each.low for each in self._stretches])
        self.high = np.concatenate([each.high for each in self._stretches])
        self.integer, self.point_size = own[0].integer, own[0].point_size
        self.guided = self.slow_scorer = True
        self.exact = all(each.exact for each in own)
        self.batch = max(min(each.batch for each in own) // len(own), 1)
        self._local: list[Encoding] = []

    def _split(self, genomes: Floats) -> list[Floats]:
        return np.split(genomes, self._ends[:-1], axis=-1)

    def _each(self, change: Callable[[Encoding, Floats], Floats], genomes: Floats) -> Floats:
        pairs = zip(self._stretches, self._split(genomes), strict=True)
        return np.hstack([change(encoding, np.ascontiguousarray(own)) for encoding, own in pairs])

    def encode(self, plan: Plan) -> Floats:
        plans = self._model.split(plan)
        genes = [self._own[k].encode(plans[k]) for k in self._owners]
        return np.concatenate(genes).clip(self.low, self.high)

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return np.hstack([each.sample(rng, count) for each in self._stretches])

    def repair(self, rng: np.random.Generator, genomes: Floats) -> None:
        def repaired(encoding: Encoding, own: Floats) -> Floats:
            encoding.repair(rng, own)
            return own

        genomes[:] = self._each(repaired, genomes).clip(self.low, self.high)

    def settle(self, rng: np.random.Generator, genomes: Floats) -> Floats:
        inside = genomes.clip(self.low, self.high)
        return self._each(lambda encoding, own: encoding.settle(rng, own), inside)

    def in_order(self, genomes: Floats) -> Floats:
        return self._each(lambda encoding, own: encoding.in_order(own), genomes)

    def clusters(self, genomes: Floats) -> Ints:
        parts = zip(self._stretches, self._split(genomes), [0, *self._ends], strict=False)
        return np.hstack([first + encoding.clusters(own) for encoding, own, first in parts])

    def crossover(self, rng: np.random.Generator, first: Floats, second: Floats) -> Floats:
        seed = rng.integers(2**63)  # so that every phase takes the same region from each parent
        parts = zip(self._stretches, self._split(first), self._split(second), strict=True)
        return np.concatenate([own.crossover(np.random.default_rng(seed), *x) for own, *x in parts])

    def neighbours(self, rng: np.random.Generator, genome: Floats, count: int) -> Floats:
        """A move in one stretch, which mostly goes on in the others that had the same genes."""
        parts, at = self._split(genome), int(rng.integers(len(self._stretches)))
        moved = self._stretches[at].neighbours(rng, parts[at], count)
        goes_on = (moved != parts[at]) & (rng.random((count, 1)) < _IN_EVERY_PHASE)
        tiled = [np.tile(own, (count, 1)) for own in parts]
        for n, own in enumerate(parts):
            if own.shape == parts[at].shape and self.point_size == 1:
                tiled[n] = np.where(goes_on & (own == parts[at]), moved, own)
        tiled[at] = moved
        return np.hstack(tiled).clip(self.low, self.high)

    def descend_with(self, local: list[Encoding]) -> None:
        """Let `descend` use each copy's own local search."""
        self._local, self.descent = local, min(each.descent for each in local)

    def descend(self, rng: np.random.Generator, genome: Floats, effort: int) -> Floats:
        """One copy's own descent. `evaluate` then judges what that does to the others."""
        k, parts = int(rng.integers(len(self._local))), self._split(genome)
        local, at = self._local[k], self._owners.index(k) if k in self._owners else 0
        start = local.encode(self._model.split(self.decode(genome))[k])
        plan = local.decode(local.descend(rng, start, effort))
        parts[at] = self._own[self._owners[at]].encode(plan)
        return np.concatenate(parts).clip(self.low, self.high)


class LinkedGenes(_Stretches):
    """Keeps the links true by construction, so each copy's encoding scores a population at once."""

    def __init__(self, model: JoinedModel, own: list[Encoding]) -> None:
        super().__init__(model, own, range(len(own) if model.kind == "phase" else 1))
        if model.kind == "scenario":
            self.high = np.min([each.high for each in own], axis=0)
            self.low = np.minimum(np.max([each.low for each in own], axis=0), self.high)

    def _apart(self, genomes: Floats) -> list[Floats]:
        """The genomes of each copy."""
        if self._model.kind == "scenario":
            return [genomes] * len(self._own)
        parts = [np.ascontiguousarray(each) for each in self._split(genomes)]
        for k in range(1, len(parts)):
            parts[k] = self._own[k].keeping(parts[k - 1], parts[k])
        return parts

    def evaluate(self, genomes: Floats) -> tuple[Floats, Floats]:
        objectives, broken = np.zeros((len(self._own), len(genomes))), np.zeros(len(genomes))
        for k, (encoding, own) in enumerate(zip(self._own, self._apart(genomes), strict=True)):
            inside = own.clip(encoding.low, encoding.high)
            objectives[k], over = encoding.evaluate(inside)
            broken += over + (np.abs(own - inside).sum(axis=1) if self.integer else 0)
        return self._model.combined(objectives), broken

    def decode(self, genome: Floats) -> Plan:
        pairs = zip(self._own, self._apart(genome[None]), strict=True)
        return self._model.joined([e.decode(own[0].clip(e.low, e.high)) for e, own in pairs])

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        """In scenarios, from each in turn, as they differ in how much they would build."""
        if self._model.kind == "phase":
            return super().sample(rng, count)
        counts = np.bincount(rng.integers(len(self._own), size=count), minlength=len(self._own))
        drawn = [own.sample(rng, n) for own, n in zip(self._own, counts.tolist(), strict=True) if n]
        return np.vstack(drawn).clip(self.low, self.high)


class DecodedGenes(_Stretches):
    """For any encodings: decode each copy's plan, lay the links over them, and ask the scorers.

    Where scenarios share their whole plan, one of them decodes for all.
    """

    def __init__(self, model: JoinedModel, own: list[Encoding]) -> None:
        is_shared = model.kind == "scenario" and not model.has_second_stage
        super().__init__(model, own, [_hardest(model, own)] if is_shared else range(len(own)))
        self.exact, self.batch = True, 1
        self._seen: dict[str, tuple[float, float]] = {}

    def evaluate(self, genomes: Floats) -> tuple[Floats, Floats]:
        verdicts = []
        for plan in map(self.decode, genomes):
            if (key := repr(plan)) not in self._seen:
                self._seen[key] = _verdict(self._model, plan)
            verdicts.append(self._seen[key])
        objective, broken = np.array(verdicts).T
        return objective, broken

    def decode(self, genome: Floats) -> Plan:
        pairs = zip(self._stretches, self._split(genome), strict=True)
        plans = [encoding.decode(own) for encoding, own in pairs]
        return _linked(self._model, dict(zip(self._owners, plans, strict=True)))


def _linked(model: JoinedModel, plans: dict[int, Plan]) -> Plan:
    """The copies' plans, each with the first one's first stage, or with what was built before."""
    values = {k: model.problems[k].model.to_values(plan) for k, plan in plans.items()}
    before, linked = next(iter(values.values())), []
    for k, problem in enumerate(model.problems):
        own = dict(values.get(k, before))
        for name in model.linked:
            later = own.get(name, {}) if model.kind == "phase" else before[name]
            indices = chain(before[name], later)
            own[name] = {i: max(before[name].get(i, 0), later.get(i, 0)) for i in indices}
        linked.append(problem.model.to_plan(before := own))
    return model.joined(linked)


def _verdict(model: JoinedModel, plan: Plan) -> tuple[float, float]:
    scores = model.scores_apart(plan)
    broken = [*model.broken_links(model.values_apart(plan))]
    broken += [violation for each in scores for violation in each.violations]
    objectives = np.array([[each.objective or 0.0] for each in scores])
    return float(model.combined(objectives)[0]), sum(each.excess for each in broken)


def _hardest(model: JoinedModel, own: list[Encoding]) -> int:
    """The scenario whose random plans come nearest to being valid in all."""
    rng = np.random.default_rng(0)

    def violation(k: int) -> float:
        own[k].repair(rng, genomes := own[k].sample(rng, _TRIALS))
        return sum(_verdict(model, _linked(model, {k: own[k].decode(g)}))[1] for g in genomes)

    return min(rng.permutation(len(own))[:_MOST_TRIED].tolist(), key=violation)
