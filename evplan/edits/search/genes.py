"""Encodings for a problem that a model file judges.

The genes follow from the model's rows:

- Binaries of which exactly one, or at most one, is 1: one gene chooses among them.
- Binaries of which exactly p are 1: p such genes.
- Choices whose options must be open or must fit, and no continuous variable left to choose: a
  choice takes the first option, from its gene onwards, that is open and has room. That makes every
  genome a permutation where one is needed. With no capacities, it takes the cheapest open option
  and has no gene. `--param encoding=variables` turns this off.
- A variable that an equality, a maximum or a minimum defines: none, as it is computed.
- Other continuous variables that stand only linearly: none, as a warm LP sets them for each plan.
- Anything else: one gene, within the variable's tightened bounds.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from evplan.algebra.patterns import Patterns
from evplan.algebra.structure import Structure
from evplan.core import Bools, Floats, InputError, Plan
from evplan.core.run import gc_paused
from evplan.edits.model_scorer import ModelScorer
from evplan.edits.search.annealer import kernels
from evplan.edits.search.local_search import VariableSearch
from evplan.edits.search.placed_genes import PlacedGenes, chosen, picks_of, suits, with_swaps
from evplan.edits.search.sites import Siting, siting_in
from evplan.models import Encoding, Problem, Rules, Scorer, SearchSpace
from evplan.models.toolkit import site_tree

_BATCH_CELLS = 2_000_000  # plans times the program's columns and rows
_BATCH_OF_LPS = 8
_OPEN_REACH = 1000
_MARGIN = 0.03  # of a continuous gene's range, beyond each bound, that counts as the bound


class GenericSearch(SearchSpace):
    """Genes derived from the model. An edit of a built-in problem borrows that one's genes."""

    def __init__(self, judge: ModelScorer, scorer: Scorer, original: Problem | None = None) -> None:
        super().__init__(judge.model)
        self._judge, self._scorer, self._original = judge, scorer, original
        is_own_scorer = judge.is_whole_program and scorer is judge and not original
        self.is_derived = is_own_scorer and bool(judge.program.variables)
        self.encodings = ("variables",)
        if original:
            self.encodings = (*original.search.encodings, "variables")
            steered = replace(original, search=_Steered(original, judge))
            self.surrogates = original, steered

    @cached_property
    def slow_imports(self) -> tuple[str, ...]:  # type: ignore[override]
        if self._original:
            return self._original.search.slow_imports
        return (kernels.module,) if self._is_placed else ()

    @cached_property
    def local_search_imports(self) -> tuple[str, ...]:  # type: ignore[override]
        if self._original:
            return self._original.search.local_search_imports
        if not self.is_derived:
            return ()
        return (kernels.module, site_tree.kernels.module) if self._siting else (kernels.module,)

    @cached_property
    def _siting(self) -> Siting | None:
        return siting_in(self._judge.patterns)

    @cached_property
    def _is_placed(self) -> bool:
        return self.is_derived and suits(self._judge.patterns)

    def encoding(self, name: str | None = None, rules: Rules | None = None) -> Encoding:
        if name is None and rules is None and self._is_placed:
            with gc_paused():
                return PlacedGenes(self._judge)
        if self._original is None or name == "variables":
            return VariableGenes(self._judge, self._scorer, rules)
        self._judge.warnings.append(
            "The search used the built-in decoder, which cannot reach a plan that only a looser "
            "model allows. The parameter encoding=variables can, and so can the method exact."
        )
        return Borrowed(self._scorer, self.surrogates[1].search.encoding(name))

    def first_stage_encoding(self, rules: Rules | None = None) -> Encoding | None:
        if self._original is None:
            return None
        steering = self._judge.rules.within(self._original.model.space)
        genes = self._original.search.first_stage_encoding(steering)
        return genes and Borrowed(self._scorer, genes)

    def local_search_encoding(self) -> Encoding:
        return self._local_search if self.is_derived else self.encoding()

    @cached_property
    def _local_search(self) -> VariableSearch:
        """One for the whole run, as it learns its weights and temperatures."""
        with gc_paused():
            return VariableSearch(self._judge, self._siting)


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
        for name in ("sample", "repair", "settle", "in_order", "clusters", "keeping"):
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
    """For any model: genes for the variables that its rows do not decide. See `Structure`."""

    def __init__(self, judge: ModelScorer, scorer: Scorer, own_rules: Rules | None) -> None:
        super().__init__(scorer)
        self.use_rules(own_rules, 1 if judge.model.sense == "min" else -1)
        self._judge, program, places = judge, judge.program, judge.places
        # A rule or a scorer of the problem's own may want a variable other than the model does.
        self._is_whole = judge.is_whole_program and scorer is judge and own_rules is None
        if not self._is_whole:
            needs = (program.graph.variables_below(row.weights) for row in program.rows)
            program = program.only([r for r, own in enumerate(needs) if places.keys() >= set(own)])
        patterns = judge.patterns if self._is_whole else Patterns(program)
        self._structure = structure = Structure(patterns, places, is_complete=self._is_whole)
        self._is_plain = judge.is_plain and scorer is judge

        # A plan variable that no row has may still matter to a scorer or a rule.
        (least, most), whole = judge.ranges, np.broadcast_to(judge.space.whole, len(judge.resting))
        loose = np.setdiff1d(np.flatnonzero(least < most), list(places.values()))
        self._loose = loose[:0] if self._is_whole else loose
        genes = structure.genes
        self._at = np.array([*(places[c] for c in genes.tolist()), *self._loose], dtype=np.int64)
        self._least = np.append(structure.low[genes], least[self._loose])
        self._most = np.append(structure.high[genes], most[self._loose])
        self._close_open_ends()
        self._set_box(whole[self._at])
        self.guided, self.slow_scorer = self._is_whole or self._is_plain, judge.is_slow
        quick = (self._is_whole and not structure.solved) or self._is_plain
        cells = len(program.graph.nodes) + len(program.rows)
        self.batch = max(1, _BATCH_CELLS // max(cells, 1)) if quick else 1
        self.batch = max(self.batch, _BATCH_OF_LPS) if self._is_whole else self.batch

    def _close_open_ends(self) -> None:
        """A gene needs a range. A nonlinear model seldom bounds every variable, so it gets one."""
        judge, least, most = self._judge, self._least, self._most
        if not len(unbounded := np.flatnonzero(~np.isfinite(most - least))):
            return
        name = judge.space.keys[self._at[unbounded[0]]][0]
        if judge.program.is_linear:
            raise InputError(
                f"A heuristic needs bounds on m.{name}. Give it some, or use the method exact."
            )
        near = np.clip(0, least, most)
        self._least = np.where(np.isfinite(least), least, near - _OPEN_REACH)
        self._most = np.where(np.isfinite(most), most, near + _OPEN_REACH)
        judge.warnings.append(
            f"m.{name} lacks a bound, so the search went no more than {_OPEN_REACH:,} from 0 or "
            "from its other bound. Give it both."
        )

    def _set_box(self, whole: Bools) -> None:
        choices = self._structure.choices
        last = [len(c.columns) - (not c.optional) for c in choices for _ in range(c.picks)]
        least, most = np.append(self._least, np.zeros(len(last))), np.append(self._most, last)
        self._whole, self.integer = np.append(whole, np.ones(len(last), bool)), bool(whole.all())
        # Each whole value gets an equal share of a real box, and a bound gets a share of its own.
        margin = 0 if self.integer else np.where(self._whole, 0.499, _MARGIN * (most - least))
        self.low, self.high = least - margin, most + margin
        if not len(self.low):  # every algorithm needs a gene
            self.low, self.high, self._whole = np.zeros(1), np.zeros(1), np.ones(1, bool)
        self._firsts = len(self._at) + np.cumsum([0, *(each.picks for each in choices)])

    def _values(self, genomes: Floats) -> tuple[Floats, Floats, Floats]:
        """The program's `values[column, plan]`, the violations, and the plain genes' values."""
        structure, count = self._structure, len(self._at)
        genes = np.where(self._whole, genomes.round(), genomes)
        plain = genes[:, :count].clip(self._least, self._most)
        columns, given = [structure.genes], [plain.T[: len(structure.genes)]]
        for choice, first in zip(structure.choices, self._firsts, strict=False):
            columns.append(choice.columns)
            given.append(chosen(genes[:, first : first + choice.picks], choice))
        with self._judge.refusing_the_unbounded():
            return *structure.completed(np.concatenate(columns), np.vstack(given)), plain

    def neighbours(self, rng: np.random.Generator, genome: Floats, count: int) -> Floats:
        return with_swaps(self, rng, genome, super().neighbours(rng, genome, count), self._whole)

    def _vectors(self, values: Floats, plain: Floats) -> Floats:
        """[plan, position in the plan space]."""
        places, vectors = self._judge.places, np.tile(self._judge.resting, (len(plain), 1))
        vectors[:, list(places.values())] = np.nan_to_num(values[list(places)].T)
        vectors[:, self._at] = plain
        return np.where(self._judge.space.whole, vectors.round(), vectors)

    def evaluate(self, genomes: Floats) -> tuple[Floats, Floats]:
        values, broken, plain = self._values(genomes)
        objective: Floats = np.zeros(len(genomes))
        if self._is_whole or self._is_plain:
            objective = self._judge.program.objectives(values)
            objective, broken = np.nan_to_num(objective), broken + np.isnan(objective)
        else:
            for row in np.flatnonzero(broken == 0):
                objective[row], broken[row] = self._verdict(genomes[row])
        if self.rules is None:
            return objective, broken
        vectors = self._vectors(values, plain)
        columns = np.tile(np.arange(vectors.shape[1]), (len(vectors), 1))
        return self.apply_rules(objective, broken, columns, vectors)

    def vectors(self, genomes: Floats) -> Floats:
        """The genomes' plans, as [plan, position in the plan space]."""
        values, _, plain = self._values(genomes)
        return self._vectors(values, plain)

    def decode(self, genome: Floats) -> Plan:
        return self._judge.model.to_plan(self._judge.space.values(self.vectors(genome[None])[0]))

    def encode(self, plan: Plan) -> Floats:
        judge, structure = self._judge, self._structure
        vector = judge.space.vector(judge.model.to_values(plan))
        values = np.zeros(len(structure.low))
        values[list(judge.places)] = vector[list(judge.places.values())]
        genes = [vector[self._at], *(picks_of(values, each) for each in structure.choices)]
        return np.resize(np.concatenate(genes), len(self.low)).clip(self.low, self.high)
