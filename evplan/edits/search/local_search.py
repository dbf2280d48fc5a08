"""The derived local search, for a model that is its own scorer.

A genome holds the value of every variable. `descent.py` says how a plan is improved.

What it does follows from the coefficients of the rows, never from their names:

- Binaries of which exactly one is 1: shifts the 1 to another option, or swaps with another such
  choice. A permutation, which is two families of choices over the same binaries, is only swapped.
- Binaries of which exactly p are 1: swaps one in and one out.
- `x <= y` or `sum(d * x) <= capacity * y`, with a binary y: opens y when an x needs it. It opens,
  closes and replaces sites, reassigns their customers, and keeps enough capacity open in all.
- Such sites for every option, each with a capacity, in a linear model: also tries the sets of sites
  that a Lagrangian relaxation proposes. That relaxation ignores the other rows, and its bound is
  not reported.
- A row that a move has broken, such as a capacity: repairs it by changing another of its variables,
  which may break the next row: an ejection chain.
- An equality over several amounts: passes an amount between them, or empties the row and fills it
  again.
- A variable that an equality defines: computes it.
- A variable with a cost that only its own rows hold back, such as a peak or a share that is
  covered: computes its best value, through nonlinear rows too. A peak over five rows or more is
  also searched with those rows soft, as no single move can lower it.
- Other continuous variables: also polishes them on a warm LP, which follows the tangents of any
  nonlinear terms. On that LP it frees a few related integers, and rounds them again.

The moves are accepted by simulated annealing. A broken row has a cost that rises while it stays
broken, so the search can pass through invalid plans. Short and long runs take turns, the long ones
grow as the search goes on, and the kind that last found the best plan gets more of the time.
Compiled code scores each move by the terms that it touches.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from evplan.algebra.graph import matrix_of
from evplan.algebra.polish import TOLERANCE
from evplan.core import Floats, Plan
from evplan.edits.model_scorer import ModelScorer
from evplan.edits.search.annealer import Annealer
from evplan.edits.search.descent import Descent
from evplan.edits.search.network import NONE
from evplan.edits.search.sites import Siting
from evplan.models import Encoding

_BATCH_CELLS = 500_000
_FAR = 1000  # from 0, or from its other bound, is where a variable without a bound may start
_LARGEST = 1e14  # that a plan may hold
_DIFFUSION_STEPS = 5


class VariableSearch(Encoding):
    """Plans are changed by moves that keep the model's patterns. See `Patterns`."""

    integer, exact, descends_fully = False, False, True

    def __init__(self, judge: ModelScorer, siting: Siting | None) -> None:
        self._judge, self._program, self._patterns = judge, judge.program, judge.patterns
        patterns, columns = judge.patterns, judge.program.columns
        self.low = patterns.low[columns].clip(min=-_LARGEST)
        self.high = patterns.high[columns].clip(max=_LARGEST)
        self._is_whole, self.slow_scorer = patterns.is_whole[columns], judge.is_slow
        self._annealer = annealer = Annealer(patterns, judge.remaining)
        self.batch = max(1, _BATCH_CELLS // annealer.size)
        self._descent = Descent(self, annealer, patterns, siting, judge.remaining)
        self.descent = self._descent.effort

    def descend(self, rng: np.random.Generator, genome: Floats, effort: int) -> Floats:
        found = self._descent.improved(rng, self.allowed(genome), effort)
        self.descent = self._descent.effort
        return found

    def evaluate(self, genomes: Floats) -> tuple[Floats, Floats]:
        program = self._program
        values = program.evaluate(self.allowed(genomes).T)
        objective = program.objectives(values)
        broken = program.per_unit @ program.excesses(values, TOLERANCE)
        return np.nan_to_num(objective), broken + np.isnan(objective)

    def allowed(self, genomes: Floats) -> Floats:
        """The nearest genomes that keep the variables' bounds and domains."""
        return np.where(self._is_whole, genomes.round(), genomes).clip(self.low, self.high)

    def decode(self, genome: Floats) -> Plan:
        if len(far := self._program.columns[np.abs(genome) >= _LARGEST]):
            self._judge.warnings.append(
                f"The search took {self._program.variables[far[0]].name} to {_LARGEST:g}, which is "
                "as far as it goes. The model may be unbounded, so give that variable bounds."
            )
        return self._judge.plan_of(self.allowed(genome))

    def encode(self, plan: Plan) -> Floats:
        return self._judge.variables_of(plan).clip(self.low, self.high)

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        """Options and their sites start at 0, so that `repair` builds the plan greedily."""
        near, columns = np.clip(0, self.low, self.high), self._program.columns
        low, high = np.maximum(self.low, near - _FAR), np.minimum(self.high, near + _FAR)
        drawn = rng.uniform(low, high, (count, len(low)))
        # Within a wide range, every order of magnitude should have its chance.
        shrunk = near + (drawn - near) * 10 ** rng.uniform(-4, 0, drawn.shape)
        is_option = self._patterns.choice_of[columns] != NONE
        is_built = is_option | np.isin(columns, self._patterns.opener[columns[is_option]])
        return self.allowed(np.where(is_built, near, np.where(high - low < _FAR, drawn, shrunk)))

    def repair(self, rng: np.random.Generator, genomes: Floats) -> None:
        genomes[:] = [self._annealer.kicked(rng, self.allowed(each), 0) for each in genomes]

    def neighbours(self, rng: np.random.Generator, genome: Floats, count: int) -> Floats:
        start = self.allowed(genome)
        return np.array([self._annealer.kicked(rng, start, 1) for _ in range(count)])

    def crossover(self, rng: np.random.Generator, first: Floats, second: Floats) -> Floats:
        """The first plan, with the second's values in one region of the model."""
        child = first.copy()
        if len(differing := np.flatnonzero(first != second)):
            closeness = self.closeness(rng, int(rng.choice(differing)))[differing]
            taken = differing[np.argsort(-closeness)[: 1 + rng.integers(len(differing))]]
            child[taken] = second[taken]
        return self._annealer.kicked(rng, self.allowed(child), 0)

    def closeness(self, rng: np.random.Generator, start: int) -> Floats:
        """How much of a diffusion from one variable reaches each, through rows of random width."""
        (there, back), columns = self._links, self._program.columns
        reached, widths = np.zeros(there.shape[1]), rng.random(there.shape[0]) ** 2
        reached[columns[start]] = 1
        for _ in range(_DIFFUSION_STEPS):
            reached = reached + back @ (widths * (there @ reached))
        return (reached[columns] + 1e-30) * rng.uniform(0.8, 1, len(columns))

    @cached_property
    def _links(self) -> list[Any]:
        """Matrices for each row's mean of its columns, and each column's mean of its rows."""
        program, graph = self._program, self._program.graph
        computed = (c for c in range(len(graph.nodes)) if c not in program.variables)
        own = [dict.fromkeys([column, *graph.inputs(column)], 1.0) for column in computed]
        links = sparse.vstack([program.matrix != 0, matrix_of(own, len(graph.nodes))]).tocsr()
        return [sparse.diags_array(1 / m.sum(axis=1).clip(1)) @ m for m in (links, links.T.tocsr())]
