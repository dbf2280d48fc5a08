"""What a search need not search: the variables that a model's rows decide, given the others.

    sum x = 1 or <= 1, over binaries      one gene chooses which is 1
    sum x = p                             p genes choose which are 1
    an equality                           defines one of its variables
    v >= each of some sums                v is the greatest of them, if nothing gains from more

What is left of the continuous variables goes to an LP, where it is linear once the rest is known.
Any other variable is a gene.
"""

from collections import defaultdict
from collections.abc import Collection

import numpy as np

from evplan.algebra.graph import Evaluator, Sum, Variable
from evplan.algebra.lp import ElasticLp
from evplan.algebra.patterns import Choice, Patterns
from evplan.algebra.program import Program
from evplan.core import ROUNDING, Bools, Floats, Ints
from evplan.core.tolerance import CONTINUOUS

_TOLERANCE = CONTINUOUS / 1000  # or a search would gain from the error that the scorer forgives


class LinearRest:
    """Some variables that stand in no nonlinear term, at their best values for each plan."""

    def __init__(self, program: Program, columns: list[int]) -> None:
        self._program, self._columns, self._lp = program, columns, None
        self.rows: Ints = np.flatnonzero(abs(program.by_column[:, columns]).sum(axis=1))
        """The rows in which they stand."""
        if columns:
            low, high, integer = np.array([program.graph.nodes[c] for c in columns], float).T
            matrix, costs = (
                program.matrix[self.rows][:, columns],
                program.costs.toarray()[0, columns],
            )
            prices = program.per_unit[self.rows]
            self._lp = ElasticLp(matrix, (low, high), program.sign * costs, integer > 0, prices)

    def complete(self, values: Floats) -> Ints:
        """Fill in their zeros in `values[column, plan]`. Returns the plans that keep the rows."""
        program, kept = self._program, []
        if self._lp:
            low, high = program.low[self.rows], program.high[self.rows]
            for plan, used in enumerate((program.matrix @ values)[self.rows].T):
                if not np.isnan(used).any():
                    values[self._columns, plan], is_kept = self._lp.solve(low - used, high - used)
                    kept += [plan] if is_kept else []
        return np.array(kept, dtype=np.int64)


class Structure:
    """A program's variables, sorted by how they get their values.

    Only those that are `searchable` may be genes. Unless the program `is_complete`, it has only
    some of the model's rows and not its objective, so nothing is chosen for being the best.
    """

    def __init__(
        self, patterns: Patterns, searchable: Collection[int], *, is_complete: bool
    ) -> None:
        self._patterns, self.program = patterns, (program := patterns.program)
        self.low, self.high = patterns.low, patterns.high
        self.is_whole: Bools = np.array(program.graph.whole, dtype=bool)
        self._searchable, graph = set(searchable), program.graph
        every = program.variables if is_complete else searchable
        self._open = {column for column in every if self.low[column] < self.high[column]}
        self._fixed = np.array([c for c in every if c not in self._open], dtype=np.int64)
        self._nonlinear = program.nonlinear_variables

        self.choices = self._choices()
        self.defined: dict[int, Sum] = {}
        self._stops: dict[int, list[int]] = {}
        self._direction: dict[int, int] = {}
        self.solved: list[int] = []
        if is_complete:
            self.solved = self._for_an_lp()
        self._open -= set(self.solved)
        self._define()
        if is_complete:
            self._push()
        self._index_pushed()
        self.genes = np.array(sorted(self._open), dtype=np.int64)
        """The columns of the variables that are left."""

        self._evaluator = Evaluator(graph, self.defined)
        self._computed = np.array(list(self.defined), dtype=np.int64)
        self._rest = LinearRest(program, self.solved)

    # ---- Sorting the variables

    def _choices(self) -> list[Choice]:
        """Those that do not overlap."""
        found = []
        for choice in self._patterns.choices:
            if (
                columns := set(choice.columns.tolist())
            ) <= self._open and columns <= self._searchable:
                found.append(choice)
                self._open -= columns
        return found

    def _for_an_lp(self) -> list[int]:
        """All the variables that an LP could set, unless equalities and maxima settle them all."""
        linear = self._open - self._nonlinear
        wanted = {c for c in linear if not self.is_whole[c] or c not in self._searchable}
        before = set(self._open)
        self._define()
        self._push()
        is_settled = not wanted & self._open
        self._open, self.defined, self._stops, self._direction = before, {}, {}, {}
        is_all = wanted == before and not self.choices and wanted <= self._searchable
        return [] if is_settled or is_all else sorted(wanted)  # an LP alone would be no search

    def _free_rows(self) -> Bools:
        """The rows that have none of the LP's variables."""
        is_free = np.ones(len(self.program.rows), dtype=bool)
        for column in self.solved:
            is_free[self._patterns.rows_of(column)] = False
        return is_free

    def _define(self) -> None:
        """A variable that stands in just one of the equalities left is computed from it, last."""
        program, graph = self.program, self.program.graph
        needs: dict[int, list[int]] = {}
        users: dict[int, set[int]] = defaultdict(set)
        candidates: dict[int, set[int]] = {}
        for row in np.flatnonzero((program.low == program.high) & self._free_rows()).tolist():
            total = program.rows[row]
            inside = set(graph.variables_below(graph.operations_in(total)))
            is_whole = graph.is_whole(Sum(total.weights, program.low[row]))
            candidates[row] = {
                c
                for c, w in total.weights.items()
                if c in self._open and c not in inside
                if not self.is_whole[c]
                or (is_whole and abs(w) == 1 and not self._patterns.is_binary[c])
            }
            if candidates[row]:
                needs[row] = [c for c in {*inside, *total.weights} if c in self._open]
                for column in needs[row]:
                    users[column].add(row)
        waiting = list(needs)
        while needs and len(self._open) + len(self.choices) > 1:
            row = waiting.pop() if waiting else max(needs)  # which then stays a constraint
            ready = [c for c in candidates[row] if len(users[c]) == 1]
            if row not in needs or not (ready or not waiting):
                continue
            if ready:
                self._define_by(row, max(ready, key=self._freedom))
            for column in needs.pop(row):
                users[column].discard(row)
                if len(users[column]) == 1:
                    waiting += users[column]

    def _freedom(self, column: int) -> tuple[bool, bool, float, int]:
        """The wider a variable's bounds, the less likely a computed value is to break them."""
        node = self.program.graph.nodes[column]
        assert isinstance(node, Variable)
        return column not in self._searchable, not node.integer, node.high - node.low, column

    def _define_by(self, row: int, column: int) -> None:
        weights = self.program.rows[row].weights
        others = {c: -w / weights[column] for c, w in weights.items() if c != column}
        self.defined[column] = Sum(others, self.program.low[row] / weights[column])
        self._open.remove(column)

    def _push(self) -> None:
        """A variable with a cost goes as far as its rows let it, if no other such shares them."""
        program, is_free = self.program, self._free_rows()
        stopping, touched = set[int](), set[int]()
        in_definitions = {column for total in self.defined.values() for column in total.weights}
        candidates = self._open - self._nonlinear - in_definitions
        for column in sorted(candidates, key=self._freedom, reverse=True):
            if not self._patterns.costs[column] or not (found := self._patterns.stops(column)):
                continue
            (direction, stops), rows = found, self._patterns.rows_of(column)
            if (
                len(self._open) + len(self.choices) > 1
                and all(is_free[row] and program.low[row] < program.high[row] for row in stops)
                and touched.isdisjoint(stops)
                and stopping.isdisjoint(rows)
            ):
                self._stops[column], self._direction[column] = stops, direction
                stopping.update(stops)
                touched.update(rows)
                self._open.remove(column)

    def _index_pushed(self) -> None:
        program = self.program
        pairs = [(c, row) for c, rows in self._stops.items() for row in rows]
        self.pushed = np.array(list(self._stops), dtype=np.int64)
        self._stop_rows = np.array([row for _, row in pairs], dtype=np.int64)
        self._stop_weights = np.array(
            [self._direction[c] * program.rows[r].weights[c] for c, r in pairs]
        )
        self._stopped = np.arange(len(self.pushed)).repeat(
            [len(each) for each in self._stops.values()]
        )

    # ---- From the searched variables to all of them

    def completed(self, columns: Ints, given: Floats) -> tuple[Floats, Floats]:
        """Every `values[column, plan]`, and each plan's violation, from some `given[k, plan]`."""
        program = self.program
        fixed = np.repeat(self.low[self._fixed, None], given.shape[1], axis=1)
        values = self._evaluator.values(np.append(columns, self._fixed), np.vstack([given, fixed]))
        broken = self._outside(values)
        if len(self.pushed):
            self._set_pushed(values)
        kept = self._rest.complete(values)
        over = program.excesses(values, _TOLERANCE)
        over[np.ix_(self._rest.rows, kept)] = 0  # HiGHS has tolerances of its own
        return values, broken + program.per_unit @ over

    def _outside(self, values: Floats) -> Floats:
        """How far the defined variables are from their bounds. A rounding error is put right."""
        at = self._computed
        inside = values[at].clip(self.low[at, None], self.high[at, None])
        off = np.nan_to_num(np.abs(values[at] - inside), nan=1.0)
        is_slight = off <= _TOLERANCE * np.maximum(np.abs(inside), 1)
        values[at] = np.where(is_slight, inside, values[at])
        return np.where(is_slight, 0.0, off).sum(axis=0)

    def _set_pushed(self, values: Floats) -> None:
        program, at, rows, weights = self.program, self.pushed, self._stop_rows, self._stop_weights
        direction = np.array(list(self._direction.values()))[:, None]
        near, far = np.sort(direction * np.column_stack([self.low[at], self.high[at]])).T[
            :, :, None
        ]
        limit = np.where(weights > 0, program.high[rows], program.low[rows])[:, None]
        reach = np.repeat(far, values.shape[1], axis=1)
        np.fmin.at(
            reach, self._stopped, (limit - (program.matrix @ values)[rows]) / weights[:, None]
        )
        reach = np.where(self.is_whole[at, None], np.floor(reach + ROUNDING), reach)
        values[at] = direction * np.nan_to_num(np.maximum(reach, near), posinf=0.0)
