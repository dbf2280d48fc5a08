"""The patterns in a model's rows that a search can keep true, found from the coefficients alone.

    sum x = p, or sum x <= 1, over binaries     a Choice: one of many, or p of n
    sum d x <= capacity * y, or x <= y          the binary y *opens* each x, which is 0 without it
    z = a sum of what is already known          the row *defines* z
    v >= each of some terms, and v has a cost   v is *pushed* to the greatest of them

A permutation is two families of Choices over the same binaries.
"""

import copy
from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from evplan.algebra.program import Program
from evplan.algebra.ranges import ranges_of
from evplan.core import Bools, Floats, Ints

_WIDE = 5  # the fewest rows of a maximum that is also searched


class Choice(NamedTuple):
    """The `row` says that exactly `picks` of these binaries are 1 or, if it is `optional`, none."""

    row: int
    columns: Ints
    picks: int
    optional: bool


class Computed(NamedTuple):
    """A variable that goes up (`direction` is 1) or down (-1) until one of its `rows` stops it."""

    direction: int
    rows: list[int]


class _Gate(NamedTuple):
    row: int
    opener: int
    opened: list[int]


class Patterns:
    """What a program's rows say. Arrays are by column."""

    def __init__(self, program: Program) -> None:
        self.program, width = program, len(program.graph.nodes)
        self.low, self.high = np.array(ranges_of(program), dtype=float).reshape(-1, 2).T
        """The tightened ranges."""
        self.is_free: Bools = np.isin(np.arange(width), program.columns) & (self.low < self.high)
        """Whether it is a variable that has more than one value."""
        self.is_whole: Bools = np.array(program.graph.whole, dtype=bool)
        self.costs = program.sign * program.costs.toarray()[0]
        """The objective's weights, of which less is better."""
        self.largest_cost = float(np.abs(self.costs).max(initial=0.0) or 1.0)
        self._gates = list(self._find_gates())
        self.is_whole[self._unsplit_shares()] = True
        self.is_binary: Bools = self.is_free & self.is_whole & (self.low == 0) & (self.high == 1)
        self.choices = list(self._find_choices())
        """Those that are equalities come first. They may overlap."""

    def rows_of(self, column: int) -> list[int]:
        by_column = self.program.by_column
        return by_column.indices[slice(*by_column.indptr[column : column + 2])].tolist()

    # ---- One of many, and p of n

    def _find_choices(self) -> Iterator[Choice]:
        program, is_fixed = self.program, self.low == self.high
        matrix = program.matrix
        others = abs(matrix) @ ~(self.is_binary | is_fixed)
        is_even = np.isclose(abs(matrix @ self.is_binary), abs(matrix) @ self.is_binary)
        for is_equality in (True, False):
            wanted = ((program.low == program.high) == is_equality) & (others == 0) & is_even
            for row in np.flatnonzero(wanted).tolist():
                weights = program.rows[row].weights
                columns = [column for column in weights if not is_fixed[column]]
                if len(sizes := {weights[c] for c in columns}) != 1 or not (size := sizes.pop()):
                    continue
                given = sum(w * self.low[c] for c, w in weights.items() if is_fixed[c])
                limits = (program.low[row] - given) / size, (program.high[row] - given) / size
                least, most = sorted(limits)
                fits = most % 1 == 0 if is_equality else most == 1 and least <= 0
                if fits and 0 < most < len(columns):
                    yield Choice(row, np.array(columns), int(most), not is_equality)

    def _unsplit_shares(self) -> list[int]:
        """Continuous shares that add up to 1 and have only openers, as a p-median's do.

        Nothing gains from splitting them, so they count as binaries, with the range 0 to 1.
        """
        program, found = self.program, list[int]()
        is_other = np.ones(len(program.rows))
        is_other[[gate.row for gate in self._gates if self._says_no_more(gate)]] = 0
        is_share = self.is_free & ~self.is_whole & (self.low == 0) & (self.high >= 1)
        is_share &= (program.matrix != 0).T @ is_other == 1
        is_share[list(program.nonlinear_variables)] = False
        for row in np.flatnonzero((program.low == 1) & (program.high == 1)).tolist():
            if all(is_share[c] and w == 1 for c, w in program.rows[row].weights.items()):
                found += program.rows[row].weights
        self.high[found] = 1
        return found

    # ---- Only where it is open

    def _find_gates(self) -> Iterator[_Gate]:
        program = self.program
        is_amount = self.is_free & (self.low == 0)
        is_switch = is_amount & self.is_whole & (self.high == 1)
        is_plain = abs(program.matrix) @ ~(is_amount | ((self.low == 0) & (self.high == 0))) == 0
        for sign, limits in ((1, program.high), (-1, program.low)):
            is_alone = (sign * program.matrix < 0).sum(axis=1) == 1
            for row in np.flatnonzero((limits == 0) & is_plain & is_alone).tolist():
                weights = program.rows[row].weights
                opener = next(c for c, w in weights.items() if sign * w < 0)
                opened = [c for c, w in weights.items() if sign * w > 0 and is_amount[c]]
                if opened and is_switch[opener]:
                    yield _Gate(row, opener, opened)

    def _says_no_more(self, gate: _Gate) -> bool:
        """Whether the row holds whenever its opener is 1."""
        program = self.program
        weights = program.rows[gate.row].weights
        most = sum(abs(weights[column]) * self.high[column] for column in gate.opened)
        is_one_sided = np.isinf(program.low[gate.row]) or np.isinf(program.high[gate.row])
        return bool(is_one_sided and most <= abs(weights[gate.opener]) * (1 + 1e-8))

    @cached_property
    def opener(self) -> Ints:
        """The binary without which a variable is 0, or -1. An opener has no opener itself."""
        computed, found = self._computed_but_openers, np.full(len(self.low), -1)
        for _, opener, opened in self._gates:
            if opener not in computed:
                found[[c for c in opened if found[c] < 0 and c not in computed]] = opener
        found[found[found >= 0]] = -1
        return found

    @cached_property
    def is_opener(self) -> Bools:
        return np.isin(np.arange(len(self.low)), self.opener)

    @cached_property
    def rows_kept_by_openers(self) -> list[int]:
        """The rows that say only that some variables are 0 without their opener."""
        opener = self.opener.tolist()
        return [
            gate.row
            for gate in self._gates
            if all(opener[c] == gate.opener for c in gate.opened) and self._says_no_more(gate)
        ]

    @cached_property
    def is_only_opened(self) -> Bools:
        """Whether a variable stands in no nonlinear term, and in one row besides its opener's."""
        counts = np.ones(len(self.program.rows))
        counts[self.rows_kept_by_openers] = 0
        found = (self.program.matrix != 0).T @ counts == 1
        found[list(self.program.nonlinear_variables)] = False
        return found

    # ---- Capacities

    @cached_property
    def choice_of(self) -> Ints:
        """For a binary among which exactly one is 1, the first row that says so. Otherwise -1."""
        found = np.full(len(self.low), -1)
        for row, columns, picks, optional in reversed(self.choices):
            if picks == 1 and not optional:
                found[columns] = row
        return found

    @cached_property
    def capacities(self) -> tuple[Any, Floats]:
        """Linear rows, `matrix @ x <= limits`, that have one option each of several choices."""
        program, is_option = self.program, self.choice_of >= 0
        is_limited = np.isfinite([program.high, -program.low]).ravel()
        is_limited[self.rows_kept_by_openers] = False
        sides = sparse.vstack([program.matrix, -program.matrix]).tocsr()
        options = np.flatnonzero(is_option)
        choices = sparse.csr_array(
            (np.ones(len(options)), (options, self.choice_of[options])),
            (len(is_option), len(program.rows) + 1),
        )
        is_computed = ~np.isin(np.arange(len(is_option)), program.columns)
        is_wanted = is_limited & ((sides < 0) @ is_option == 0) & ((sides != 0) @ is_computed == 0)
        is_wanted &= (((sides > 0) @ choices) > 1).sum(axis=1) == 0
        is_wanted &= (sides > 0) @ is_option.astype(int) > 1
        return sides[is_wanted], np.append(program.high, -program.low)[is_wanted]

    def total_capacity(self) -> tuple[Floats, float] | None:
        """What the capacities imply for the openers, `weights @ x <= limit`: there must be enough.

        It is their sum, where each choice that overlaps no earlier one takes its smallest option.
        """
        (matrix, limits), is_option = self.capacities, self.choice_of >= 0
        apart = [c for c in self.choices if (self.choice_of[c.columns] == c.row).all()]
        scales = ((matrix > 0) @ is_option.astype(int)) / (matrix @ is_option)
        weights = scales @ matrix
        needed = sum(weights[each.columns].min() for each in apart)
        weights[is_option] = 0
        if not needed or not weights.any() or not self.is_whole[weights != 0].all():
            return None
        return weights, scales @ limits - needed * (1 - 1e-9)

    # ---- What equalities, maxima and minima define

    @cached_property
    def computed(self) -> dict[int, Computed]:
        """The variables whose best values follow from the others'. No two share a row."""
        found = dict(self._computed_but_openers)
        return found | self._pushed(self.is_free & ~self.is_opener & (self.opener < 0), found)

    @cached_property
    def is_searched(self) -> Bools:
        """Whether it is a variable that is neither fixed nor computed."""
        return self.is_free & ~np.isin(np.arange(len(self.low)), list(self.computed))

    def with_maxima_searched(self) -> "Patterns | None":
        """The same, but a maximum of many terms is searched. None if there is no such maximum.

        No single move lowers a peak that several terms reach. Rows that may be broken, each at a
        cost of its own, lead a search across that plateau.
        """
        kept = {c: each for c, each in self.computed.items() if len(each.rows) < _WIDE}
        if len(kept) == len(self.computed):
            return None
        twin = copy.copy(self)
        twin.computed = kept
        vars(twin).pop("is_searched", None)
        return twin

    @cached_property
    def _computed_but_openers(self) -> dict[int, Computed]:
        allowed, found = self.is_free.copy(), self._defined()
        allowed[[gate.opener for gate in self._gates]] = False
        return found | self._pushed(allowed, found)

    def _defined(self) -> dict[int, Computed]:
        """An equality defines its only unknown that is not a binary, or a slack of its own."""
        program, graph, found = self.program, self.program.graph, dict[int, Computed]()
        is_unknown = self.is_free & ~self.is_binary
        waiting = np.flatnonzero(program.low == program.high)[::-1].tolist()
        equalities, matrix = set(waiting), program.matrix != 0
        is_shared = is_unknown & ~self.is_whole & (matrix.sum(axis=0) > 1)
        # By row, how many of each kind are unknown, so that a long one is not read again and again.
        shared, whole = (
            matrix @ each.astype(int) for each in (is_shared, is_unknown & self.is_whole)
        )
        while waiting:
            if (row := waiting.pop()) not in equalities:
                continue
            total = program.rows[row]
            unknown = [c for c, weight in total.weights.items() if is_unknown[c] and weight]
            if len(unknown) > 1:
                unknown = [c for c in unknown if not self.is_whole[c]]
            if len(unknown) > 1:
                unknown = [c for c in unknown if self._is_slack(c)]
            if len(unknown) != 1 or unknown[0] in graph.below(graph.operations_in(total)):
                continue
            found[unknown[0]], is_unknown[unknown[0]] = Computed(1, [row]), False
            equalities.remove(row)
            rows, left = self.rows_of(unknown[0]), whole if self.is_whole[unknown[0]] else shared
            left[rows] -= 1
            waiting += (each for each in rows if left[each] <= 1)
        return found

    def _is_slack(self, column: int) -> bool:
        return len(self.rows_of(column)) == 1 and column not in self.program.nonlinear_variables

    def _pushed(self, allowed: Bools, taken: dict[int, Computed]) -> dict[int, Computed]:
        """Variables with a cost, each of which has the rows that stop it to itself."""
        program, graph = self.program, self.program.graph
        allowed = allowed & (self.costs != 0)
        allowed &= abs(program.matrix).T @ (program.low == program.high) == 0
        if not allowed.any():
            return {}
        allowed[[*taken, *graph.variables_below(graph.operations_in(program.objective))]] = False
        wanted = {c: each for c in np.flatnonzero(allowed).tolist() if (each := self.stops(c))}

        def rank(column: int) -> tuple[bool, int]:
            return bool(self.is_whole[column]), len(wanted[column].rows)

        def claims(column: int) -> list[tuple[int, bool, tuple[bool, int]]]:
            rows = wanted[column].rows
            return [(r, program.rows[r].weights.get(column, 0) > 0, rank(column)) for r in rows]

        # Where like variables share a row, as a knapsack's items do, none is the natural one.
        rivals = Counter(claim for column in wanted for claim in claims(column))
        used, found = {row for each in taken.values() for row in each.rows}, {}
        for column in sorted(wanted, key=rank):
            own = wanted[column]
            if used.isdisjoint(own.rows) and all(rivals[each] == 1 for each in claims(column)):
                found[column] = own
                used.update(own.rows)
        return found

    def stops(self, column: int) -> Computed | None:
        """The rows that hold a variable back from lowering the cost, if they can define it."""
        program, direction = self.program, -1 if self.costs[column] > 0 else 1
        stops = []
        for row in self.rows_of(column):
            rises = direction * program.rows[row].weights[column] > 0
            if np.isfinite(program.high[row] if rises else program.low[row]):
                stops.append(row)
        end = self.high[column] if direction > 0 else self.low[column]
        if curved := self._curved_rows.get(column):  # where it is found by a search from its end
            has_equality = (program.low[curved] == program.high[curved]).any()
            if has_equality or self.is_whole[column] or not np.isfinite(end):
                return None
            stops = sorted({*stops, *curved})
        return Computed(direction, stops) if stops or np.isfinite(end) else None

    def is_curved(self, column: int) -> bool:
        """Whether a computed variable stands in a nonlinear term of one of its own rows."""
        return not set(self._curved_rows.get(column, ())).isdisjoint(self.computed[column].rows)

    @cached_property
    def _curved_rows(self) -> dict[int, list[int]]:
        """For each variable, the rows in whose nonlinear terms it stands."""
        graph, found = self.program.graph, defaultdict(list)
        for row, total in enumerate(self.program.rows if not self.program.is_linear else ()):
            for column in graph.variables_below(graph.operations_in(total)):
                found[column].append(row)
        return found
