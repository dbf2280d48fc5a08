"""Genes for a model of choices whose options must be open or must fit, decoded so that they are.

A choice lists its options by cost, and its gene says where to start looking: it takes the first
option from there that is open and has room. So the gene 0 means the cheapest that is left, and
every valid plan has a genome. A permutation is the case in which each place has room for one.
A choice that has no capacities to share, as in a p-median, needs no gene at all. A site that
nothing uses is closed, whatever its gene says.
"""

import numpy as np

from evplan.algebra.patterns import Choice, Patterns
from evplan.core import Bools, Floats, Ints, Plan
from evplan.edits.model_scorer import ModelScorer
from evplan.edits.search.annealer import Annealer
from evplan.models import Encoding

_GREEDY = 0.1  # of a first population
_ALIKE = 5  # about so many of the cheapest options are drawn equally often


def suits(patterns: Patterns) -> bool:
    """Whether a model has such choices, and every variable is a bounded integer or is computed."""
    is_searched, is_option = patterns.is_searched, patterns.choice_of >= 0
    is_bounded = np.isfinite(patterns.low) & np.isfinite(patterns.high)
    has_places = len(patterns.capacities[1]) or (patterns.opener[is_option] >= 0).any()
    return bool(has_places and (patterns.is_whole & is_bounded)[is_searched].all())


class PlacedGenes(Encoding):
    """Genes for the integers that are in no choice, for p of n, and last for the placed choices."""

    integer, guided = True, True

    def __init__(self, judge: ModelScorer) -> None:
        self._judge, self._patterns = judge, (patterns := judge.patterns)
        self._annealer = Annealer(patterns, judge.remaining)
        self.slow_scorer = judge.is_slow
        is_left, placed, self._picked = patterns.is_searched.copy(), list[Choice](), list[Choice]()
        for choice in (each for each in patterns.choices if is_left[each.columns].all()):
            is_single = choice.picks == 1 and not choice.optional
            is_placed = is_single and not patterns.is_opener[choice.columns].any()
            (placed if is_placed else self._picked).append(choice)
            is_left[choice.columns] = False
        self._plain = np.flatnonzero(is_left)
        self._given = np.concatenate([self._plain, *(each.columns for each in self._picked)])

        sizes = abs(patterns.capacities[0]).sum(axis=0)
        placed.sort(key=lambda each: -sizes[each.columns].mean())  # the large are hardest to fit
        self._rows = self._annealer.nodes_of_rows([each.row for each in placed])
        needs_gene = [not patterns.is_only_opened[each.columns].all() for each in placed]
        self._has_gene: Bools = np.array(needs_gene, dtype=np.bool_)
        self._options = [self._annealer.options_of(row) for row in self._rows[self._has_gene]]
        last = [len(c.columns) - (not c.optional) for c in self._picked for _ in range(c.picks)]
        last += [len(each) - 1 for each in self._options]
        self.low = np.append(patterns.low[self._plain], np.zeros(len(last)))
        self.high = np.append(patterns.high[self._plain], last)
        if not len(self.low):  # every algorithm needs a gene
            self.low, self.high = np.zeros(1), np.zeros(1)
        by_cost = [np.ptp(patterns.costs[each]) > 0 for each in self._options]
        self._is_by_cost = np.append(np.zeros(len(self.low) - len(by_cost)), by_cost) > 0

    def _scored(self, genomes: Floats) -> tuple[Floats, Floats, Floats]:
        genes, first = genomes.round().clip(self.low, self.high), len(self._plain)
        given = [genes[:, :first]]
        for choice in self._picked:
            given.append(chosen(genes[:, first : first + choice.picks], choice).T)
            first += choice.picks
        starts = np.zeros((len(genes), len(self._rows)), dtype=np.int64)
        starts[:, self._has_gene] = genes[:, first : first + len(self._options)]
        return self._annealer.placed(self._given, np.hstack(given), self._rows, starts)

    def evaluate(self, genomes: Floats) -> tuple[Floats, Floats]:
        costs, violations, _ = self._scored(genomes)
        return self._patterns.program.sign * costs, violations

    def decode(self, genome: Floats) -> Plan:
        return self._judge.plan_of(self._scored(genome[None])[2])

    def encode(self, plan: Plan) -> Floats:
        values = np.zeros(len(self._patterns.low))
        values[self._patterns.program.columns] = self._judge.variables_of(plan)
        genes = [values[self._plain], *(picks_of(values, each) for each in self._picked)]
        genes.append(np.array([values[each].argmax() for each in self._options]))
        return np.resize(np.concatenate(genes), len(self.low)).clip(self.low, self.high)

    def random_genes(self, rng: np.random.Generator, positions: Ints) -> Floats:
        """Where a choice's options differ in cost, the cheap ones are drawn more often."""
        shares, counts = rng.random(positions.shape), (self.high - self.low + 1)[positions]
        cheap = _ALIKE * ((1 + counts / _ALIKE) ** shares - 1)
        steps = np.where(self._is_by_cost[positions], cheap, counts * shares)
        return self.low[positions] + np.floor(steps)

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        """Each genome opens its own share of the sites, and some take only the cheapest options."""
        genomes, genes = super().sample(rng, count), np.flatnonzero(self._is_by_cost)
        sites = np.flatnonzero(self._patterns.is_opener[self._plain])
        genomes[:, sites] = rng.random((count, len(sites))) < rng.random((count, 1))
        greedy = np.flatnonzero(rng.random(count) < _GREEDY)
        genomes[np.ix_(greedy, genes)] = 0
        if enough := self._patterns.total_capacity():
            for row in greedy:
                genomes[row, sites] = self._just_enough(rng, self._plain[sites], *enough)
        return genomes

    def _just_enough(
        self, rng: np.random.Generator, sites: Ints, weights: Floats, limit: float
    ) -> Bools:
        """Sites that hold a little more than the demand, mostly those with the cheapest room."""
        room = (-weights[sites]).clip(1e-12)
        prices = self._patterns.costs[sites] / room * rng.lognormal(0, 0.2, len(sites))
        order = prices.argsort()
        held_before = (room[order].cumsum() - room[order])[order.argsort()]
        return held_before < -limit * rng.uniform(1, 1.2)

    def neighbours(self, rng: np.random.Generator, genome: Floats, count: int) -> Floats:
        return with_swaps(self, rng, genome, super().neighbours(rng, genome, count), True)


# --------------------------------------------------------------------------------------------------
# What these genes share with `VariableGenes`.


def chosen(picks: Floats, choice: Choice) -> Floats:
    """[option, plan]: 1 for each of `picks[plan, k]`. A second pick of one moves on to the next."""
    ordered, steps = np.sort(picks.astype(int), axis=1), np.arange(picks.shape[1])
    count = len(choice.columns) + choice.optional
    apart = np.maximum.accumulate(ordered - steps, axis=1).clip(0, count - len(steps)) + steps
    found = np.zeros((count, len(picks)))
    found[apart, np.arange(len(picks))[:, None]] = 1
    return found[: len(choice.columns)]


def picks_of(values: Floats, choice: Choice) -> Ints:
    """The reverse of `chosen`, from one plan's `values[column]`."""
    own = [*values[choice.columns], 0.5 if choice.optional else -1]
    return np.sort(np.argsort(np.negative(own), kind="stable")[: choice.picks])


def with_swaps(
    encoding: Encoding,
    rng: np.random.Generator,
    genome: Floats,
    moved: Floats,
    is_whole: Bools | bool,
) -> Floats:
    """Replace most of some neighbours: by swaps of like genes, and new draws of whole ones."""
    low, high, rows = encoding.low, encoding.high, np.arange(len(moved))
    (one, other), kind = rng.integers(len(genome), size=(2, len(moved))), rng.random(len(moved))
    is_alike = (low[one] == low[other]) & (high[one] == high[other])
    swaps = (kind < 0.4) & is_alike & (genome[one] != genome[other])
    changes = swaps | ((kind < 0.8) & np.broadcast_to(is_whole, len(genome))[one])
    is_binary = (high - low)[one] < 2
    drawn = np.where(is_binary, (low + high - genome)[one], encoding.random_genes(rng, one))
    moved[changes] = genome
    moved[rows[changes], one[changes]] = np.where(swaps, genome[other], drawn)[changes]
    moved[rows[swaps], other[swaps]] = genome[one[swaps]]
    return moved.clip(low, high)
