"""How a heuristic sees a problem: a matrix of genomes in, and scores under a modeller's rules
out.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from evplan.core import ROUNDING, Floats, Ints, Plan, Violation, allowance, excess
from evplan.models.space import PlanSpace

# --------------------------------------------------------------------------------------------------
# A modeller's rules as a matrix over the plan variables, checked for a population at a time.


_MOST_DENSE = 4_000_000  # entries; a dense table is the quicker for a few rules


def finest_steps(matrix: Any) -> Floats:
    """The size of each row's smallest coefficient, or infinity if it has none."""
    entries, steps = matrix.tocoo(), np.full(matrix.shape[0], np.inf)
    np.minimum.at(steps, entries.row, np.where(entries.data, np.abs(entries.data), np.inf))
    return steps


class _Prepared(NamedTuple):
    """What only a search needs of some rules, and takes a pass over the rows to find."""

    least: Floats
    most: Floats
    needs: list[Ints]
    table: Any
    ceiling: Floats
    per_unit: Floats


class Rules:
    """`low <= matrix @ plan <= high`, and an extra cost. `names` has each row's rule and index."""

    def __init__(
        self,
        space: PlanSpace,
        matrix: Any,
        limits: tuple[Floats, Floats],
        names: list[tuple[str, str]],
        cost: Floats,
        fixed_cost: float = 0.0,
    ) -> None:
        self.space, self.matrix, self.names = space, matrix.tocsr(), names
        self.matrix.eliminate_zeros()
        (self.low, self.high), self.cost, self.fixed_cost = limits, cost, fixed_cost
        self._steps = finest_steps(self.matrix)

    @cached_property
    def least(self) -> Floats:
        """By column, the lower bound that single rows imply. Encodings steer by it."""
        return self._prepared.least

    @cached_property
    def most(self) -> Floats:
        """The same for the upper bound."""
        return self._prepared.most

    @cached_property
    def needs(self) -> list[Ints]:
        """Groups of columns, in each of which one must be above 0."""
        return self._prepared.needs

    def within(self, space: PlanSpace) -> "Rules":
        """The same rows on another layout of the variables, whose other columns are held at 0."""
        from scipy import sparse

        to = np.array([space.columns.get(key, -1) for key in self.space.keys])
        shared, shape = np.flatnonzero(to >= 0), (len(to), len(space.upper))
        move = sparse.csr_array((np.ones(len(shared)), (shared, to[shared])), shape)
        upper = np.minimum(space.upper, self.space.upper.clip(max=1e15) @ move)
        narrowed = PlanSpace(space.variables, upper)
        return Rules(narrowed, self.matrix @ move, (self.low, self.high), self.names, 0 * upper)

    def excesses(self, activity: Floats, forgiven: Floats | float = 0.0) -> Floats:
        """How far each row's activity is outside its limits, beyond an error that is `forgiven`."""
        above = excess(activity - forgiven, self.high, self._steps)
        return above + excess(self.low, activity + forgiven, self._steps)

    def violations(self, vector: Floats, forgiven: Floats | float = 0.0) -> Iterator[Violation]:
        """The rows that one plan breaks."""
        over = self.excesses(self.matrix @ vector, forgiven)
        for row in np.flatnonzero(over):
            yield Violation(*self.names[row], float(over[row]))

    def assess(
        self, columns: Ints, values: Floats | None = None, quantities: Any = None
    ) -> tuple[Floats, Floats]:
        """Each plan's extra cost and violation. The arguments are those of `apply_rules`."""
        (plans, width), (*_, table, ceiling, per_unit) = columns.shape, self._prepared
        if isinstance(table, np.ndarray):
            weights = (
                np.ones((plans, 1, width)) if values is None else values[:, None].astype(float)
            )
            activity = (weights @ table.take(columns, axis=0))[:, 0]
        else:
            weights = np.ones(columns.size) if values is None else values.ravel()
            parts = weights, columns.ravel(), np.arange(plans + 1) * width
            activity = (type(table)(parts, (plans, table.shape[0])) @ table).toarray()
        over = np.maximum(activity[:, 1:] - ceiling, 0)
        return activity[:, 0] + self.fixed_cost, over @ per_unit

    @cached_property
    def _prepared(self) -> _Prepared:
        """Each side of a row as `a @ plan <= b`. Rows that only forbid are merged into one."""
        from scipy import sparse

        least, most = np.zeros(len(self.space.upper)) + self.space.lower, self.space.upper + 0.0
        needs: list[Ints] = []
        bounds = np.append(self.high, -self.low)
        forgiven = allowance(bounds, np.tile(self._steps, 2))
        sides = sparse.vstack([self.matrix, -self.matrix]).tocsr()
        forbidden, kept, lowest = np.zeros(len(most)), [], least.clip(min=-1e15)
        for side in np.flatnonzero(np.isfinite(bounds)).tolist():
            span = slice(*sides.indptr[side : side + 2])
            at, weights, limit = sides.indices[span], sides.data[span], bounds[side]
            lower, upper = lowest[at], self.space.upper[at].clip(max=1e15)
            if weights @ np.where(weights > 0, upper, lower) <= limit:  # no plan can break it
                continue
            room = limit - weights @ np.where(weights > 0, lower, upper)  # with the most helpful
            reach = np.floor((room + forgiven[side]) / np.abs(weights)).clip(0)
            np.minimum.at(most, at[weights > 0], (lower + reach)[weights > 0])
            np.maximum.at(least, at[weights < 0], (upper - reach)[weights < 0])
            if limit < -forgiven[side] and not lower.any():
                needs.append(at[weights < 0])
            if limit == 0 and (weights > ROUNDING).all() and not lowest.any():
                forbidden[at] = 1
            else:
                kept.append(side)
        rows = sparse.vstack(
            [sparse.csr_array(np.stack([self.cost, forbidden])), sides[kept]]
        ).tocsr()
        ceiling = np.append(ROUNDING, (bounds + forgiven)[kept])
        largest = abs(rows[1:]).max(axis=1).toarray().ravel()
        per_unit = 1 / np.where(largest > 0, largest, 1)
        small = rows.shape[0] <= 64 and rows.shape[0] * rows.shape[1] <= _MOST_DENSE
        table = rows.T.toarray(order="C") if small else rows.T.tocsr()
        return _Prepared(least, most, needs, table, ceiling, per_unit)


# --------------------------------------------------------------------------------------------------
# The encoding.


class Encoding(ABC):
    """Genomes are the rows of a matrix, with gene g between `low[g]` and `high[g]` inclusive.

    A subclass sets `low`, `high` and `integer`, and defines `evaluate`, `decode` and `encode`. To
    work under a modeller's rules it also calls `use_rules` and `apply_rules`. The rest is optional.
    """

    low: Floats
    high: Floats
    integer: bool
    """Whether genes are integer choices; otherwise the genomes fill a real box."""
    rules: Rules | None = None
    """A modeller's rules. Decode within their bounds, and pass the scores through `apply_rules`."""
    guided = False
    """Whether the driver should work an invalid first population towards validity."""
    point_size = 1
    """How many genes make a point, if the genome is a set of points."""
    exact = True
    """Whether `evaluate` gives the scorer's own objective, and not a quicker estimate of it."""
    slow_scorer = False
    """Whether the scorer costs so many evaluations that it should not see every improvement."""
    descent = 0
    """The effort of one `descend`, which counts as that many evaluations. 0 if it has none."""
    descends_fully = False
    """Whether `descend` is a whole search, which needs no climb through `neighbours` after it."""
    batch = 100
    """How many genomes to take at once: few enough that memory and the time limit hold."""

    @abstractmethod
    def evaluate(self, genomes: Floats) -> tuple[Floats, Floats]:
        """Each genome's objective, and how badly it breaks the constraints (0 if valid)."""

    @abstractmethod
    def decode(self, genome: Floats) -> Plan:
        """The plan that `evaluate` scored for this genome."""

    @abstractmethod
    def encode(self, plan: Plan) -> Floats:
        """The genome nearest to a plan."""

    def use_rules(self, rules: Rules | None, sense: int) -> None:
        """Call this in `__init__`. `sense` is 1 to minimise and -1 to maximise."""
        self.rules, self._sense, self.guided = rules, sense, rules is not None

    def apply_rules(
        self,
        objective: Floats,
        broken: Floats,
        columns: Ints,
        values: Floats | None = None,
        quantities: Any = None,
    ) -> tuple[Floats, Floats]:
        """Add the rules' costs and violations to what `evaluate` found.

        Plan p has `values[p, k]`, or 1, in column `columns[p, k]` of the plan space. `quantities`
        has an array [plan, index] for each of the space's quantities, read only if a rule uses it.
        """
        assert self.rules is not None
        cost, over = self.rules.assess(columns, values, quantities)
        return objective + self._sense * cost, broken + over

    def random_genes(self, rng: np.random.Generator, positions: Ints) -> Floats:
        """A uniform draw for each of the gene positions."""
        low, high = self.low[positions], self.high[positions]
        genes = low + rng.random(positions.shape) * (high - low + self.integer)
        return np.floor(genes) if self.integer else genes

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        """Random genomes to start from."""
        return self.random_genes(rng, np.tile(np.arange(len(self.low)), (count, 1)))

    def sample_in_batches(self, rng: np.random.Generator, count: int) -> Iterator[Floats]:
        """The genomes of `sample`. Override this to make each batch only when it is asked for."""
        genomes = self.sample(rng, count)
        for first in range(0, count, self.batch):
            yield genomes[first : first + self.batch]

    def cheap_genome(self, rng: np.random.Generator) -> Floats:
        """One genome that is quick to make and likely to be valid, in case time runs out."""
        genomes = self.sample(rng, 1)
        self.repair(rng, genomes)
        return np.asarray(genomes[0])

    def repair(self, rng: np.random.Generator, genomes: Floats) -> None:  # noqa: B027
        """Move invalid genomes, in place, towards validity. By default they are left alone."""

    def neighbours(self, rng: np.random.Generator, genome: Floats, count: int) -> Floats:
        """Small changes: a gene drawn afresh or nudged, or an amount passed to another gene."""
        moved, rows = np.tile(genome, (count, 1)), np.arange(count)
        (one, other), kind = rng.integers(len(genome), size=(2, count)), rng.random(count)
        span = (self.high - self.low)[one]
        step = span * rng.random(count) ** 3
        step = np.where(kind > 0.8, genome[one] - self.low[one], step)
        step = np.maximum(step.round(), 1) if self.integer else step
        moved[rows, one] -= np.where(kind < 0.3, step * rng.choice([-1, 1], count), step)
        moved[rows, other] += step * (kind >= 0.3)
        moved[rows[kind < 0.1], one[kind < 0.1]] = self.random_genes(rng, one[kind < 0.1])
        return moved.clip(self.low, self.high)

    def crossover(self, rng: np.random.Generator, first: Floats, second: Floats) -> Floats:
        """The first genome with a stretch of the second's points."""
        first, second = self.in_order(np.stack([first, second]))
        ends = rng.choice(len(first) // self.point_size + 1, 2, replace=False) * self.point_size
        first[ends.min() : ends.max()] = second[ends.min() : ends.max()]
        return first

    def descend(self, rng: np.random.Generator, genome: Floats, effort: int) -> Floats:
        """A local search that scores its moves incrementally. `evaluate` judges its answer."""
        return genome

    def settle(self, rng: np.random.Generator, genomes: Floats) -> Floats:
        """The nearest genomes that are allowed, in order."""
        inside = genomes.clip(self.low, self.high)
        return inside.round() if self.integer else inside

    def in_order(self, genomes: Floats) -> Floats:
        """The same plans, with a set's points sorted so that like meets like in a crossover."""
        return genomes

    def keeping(self, earlier: Floats, later: Floats) -> Floats:
        """A later phase's genomes, changed so that they keep all that the earlier ones built."""
        return np.maximum(earlier, later)

    def clusters(self, genomes: Floats) -> Ints:
        """For each gene, the position of the gene that it belongs with. By default, its own."""
        return np.tile(np.arange(len(self.low)), (len(genomes), 1))
