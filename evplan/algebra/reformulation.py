"""A model's nonlinear rows, rewritten for a solver. No valid plan is ever lost.

Each operation gets a variable that stands for it, and rows that tie the two together. Often one
side is enough: a cost needs only to be at least its true value. That *need* passes down the graph.

| The operation | Its rows |
|---|---|
| depends on a few whole values | one binary for each case, which is exact |
| a product with a binary, `abs`, `Expr_if`, `floor`, `ceil` | linear, with big-Ms from the ranges |
| is convex on the side that is needed | tangents, which `tangents.py` adds |
| anything else | none. The model then goes to SCIP, which takes such operations as they are |
"""

import heapq
import math
from collections import Counter, defaultdict
from enum import Flag
from itertools import product
from typing import Literal, NamedTuple

import numpy as np

from evplan.algebra.components import name_of
from evplan.algebra.curvature import Cores, as_squares, copy_as_function, curve_of, factor_between
from evplan.algebra.functions import Range, added, scaled
from evplan.algebra.graph import Evaluator, Graph, Operation, Sum, Variable, Weights, combined
from evplan.algebra.program import Program
from evplan.algebra.ranges import (
    always_has_a_value,
    limits_from_rows,
    range_of,
    range_of_sum,
    ranges_of,
    rows_holding,
)
from evplan.core import Floats

Route = Literal["linear", "tangents", "scip", "search"]

ROUTES: dict[Route, tuple[str, str]] = {
    "linear": ("highs", "The model is linear once it is rewritten, so its bound is proven."),
    "tangents": ("highs", "What is not linear is convex, so tangents give a proven bound."),
    "scip": ("scip", "Not every term is known to be convex. SCIP branches on them, to a proof."),
    "search": ("none", "No solver can read every term, so a search runs alone, with no bound."),
}
"""The solver of each route, and why."""

FEW_VALUES, MOST_VALUES = 32, 2000  # in a table that is preferred to tangents, and in any table
_MOST_ARGUMENTS = 11  # of a table, as each has two values or more
_LARGEST = 1e9  # a big-M, or a value under a tangent, that a solver can still work with
_FOR_SCIP = {
    *("times", "divide", "power", "sqrt", "abs", "exp", "log", "log10"),
    *("sin", "cos", "tan", "sinh", "cosh"),
}
_JUMPS = ("nonpositive", "floor", "ceil", "call")
_WIDEST_TANH = 20  # SCIP has it as a ratio of exponentials, which would overflow
_ONE = Sum({}, 1.0)


class Need(Flag):
    """Which way the variable that stands for an operation must not stray from its true value."""

    AT_LEAST = 1
    AT_MOST = 2
    EXACTLY = 3

    def times(self, factor: float) -> "Need":
        return self if factor >= 0 or self is Need.EXACTLY else ~self


class LinearRow(NamedTuple):
    """`low <= total <= high`, from the row or objective that is named. For SCIP, it may not be."""

    low: float
    total: Sum
    high: float
    source: str


class Switch(NamedTuple):
    """`on` is 0 or 1, and while it is 0 a term's argument is `off`."""

    on: Sum
    off: float


class Term(NamedTuple):
    """`sign * value >= sign * f(argument)`, where `sign * f` is convex within the range."""

    value: int
    argument: int
    within: Range
    sign: int
    node: int
    core: Weights
    """In the model's own graph, f is this node as a function of this sum."""
    switch: Switch | None


class Finding(NamedTuple):
    """What was recognised in a nonlinear term of a row or of the objective."""

    source: str
    what: str
    route: Route


def reformulate(program: Program, *, for_scip: bool = False) -> "Reformulation":
    """The best reformulation, or with `for_scip` the one that leaves SCIP all it can take."""
    ranges = ranges_of(program)
    first = Reformulation(program, ranges, for_scip=for_scip)
    if for_scip or first.route in ("linear", "tangents"):
        return first
    second = Reformulation(program, ranges, for_scip=True)
    if second.route != "search":
        second.findings = first.findings
    return second


class Reformulation:
    """The rows that replace a program's nonlinear ones. New variables are added to `graph`."""

    def __init__(self, program: Program, ranges: list[Range], *, for_scip: bool) -> None:
        self.program, self.graph, self._for_scip = program, program.graph.copy(), for_scip
        self.rows: list[LinearRow] = []
        self.terms: list[Term] = []
        self.findings = Counter[Finding]()
        self.stand_ins: dict[int, int] = {}
        """The variable that stands for each operation that has been rewritten."""
        self.replaced = [
            r for r, row in enumerate(program.constraints) if id(row) in program.written_nonlinear
        ]
        """The positions of the program's nonlinear rows."""
        self._ranges, self._cores = list(ranges), Cores(self.graph)
        self._supports: list[frozenset[int] | None] = []
        self._cases: dict[object, list[int]] = {}
        self._needs: dict[int, Need] = defaultdict(lambda: Need(0))
        self._sources: dict[int, str] = {}
        self._examples: dict[str, str] = {}  # of each Var, one member that lacks a bound
        self._waiting: list[int] = []

        self._source = program.objective_name
        self.objective = self._use(program.objective, Need.AT_LEAST.times(program.sign))
        for row in self.replaced:
            self._source = name_of(program.constraints[row])
            self._add_model_row(program.low[row], program.rows[row], program.high[row])
        while self._waiting:  # from the top down, so that all of an operation's needs are known
            column = -heapq.heappop(self._waiting)
            self._source = self._sources[column]
            self._rewrite(column)

    @property
    def route(self) -> Route:
        routes = {finding.route for finding in self.findings}
        if "search" in routes and self._for_scip:
            return "search"
        if self._for_scip or routes & {"scip", "search"}:
            return "scip"
        return "tangents" if self.terms else "linear"

    @property
    def best_conceivable(self) -> float:
        """The better end of the objective's range."""
        return self._range_of_sum(self.program.objective)[self.program.sign < 0]

    def is_only_a_cost(self, column: int) -> bool:
        """Whether an operation's size can only make a plan worse, or break a row."""
        low, high = self.range_at(column)
        need = self._needs[column]
        return (need is Need.AT_LEAST and low > -_LARGEST) or (
            need is Need.AT_MOST and high < _LARGEST
        )

    # ---- Rows and variables

    def _add_model_row(self, low: float, total: Sum, high: float) -> None:
        if self._for_scip or not self._add_ratio(low, total, high):
            self._require(low, [(1, total)], high)

    def _require(self, low: float, parts: list[tuple[float, Sum]], high: float) -> None:
        """Add a row over the graph's own nodes."""
        need = Need(0)
        if high < math.inf:
            need |= Need.AT_LEAST
        if low > -math.inf:
            need |= Need.AT_MOST
        if need:
            self._add(low, [(1, self._use(combined(parts), need))], high)

    def _add(self, low: float, parts: list[tuple[float, Sum]], high: float) -> None:
        """Add a row over variables."""
        self.rows.append(LinearRow(low, combined(parts), high, self._source))

    def _use(self, total: Sum, need: Need) -> Sum:
        """The sum, with a variable in the place of each operation that is to be rewritten."""
        total = total if self._for_scip else self._with_squares(total, need)
        weights = {}
        for column, weight in total.weights.items():
            if not weight:
                continue
            if isinstance(self.graph.nodes[column], Operation):
                if column not in self._sources:
                    self._sources[column] = self._source
                    heapq.heappush(self._waiting, -column)
                    if not self._is_left_to_scip(column):
                        self.stand_ins[column] = self._variable(self.range_at(column))
                self._needs[column] |= need.times(weight)
            weights[self.stand_ins.get(column, column)] = weight
        return Sum(weights, total.constant)

    def _variable(self, within: Range, *, integer: bool = False) -> int:
        low, high = (
            x if abs(x) <= _LARGEST else s * math.inf for x, s in zip(within, (-1, 1), strict=True)
        )
        return self.graph.variable(low, high, integer)

    def _binary(self) -> Sum:
        return Sum({self._variable((0, 1), integer=True): 1.0})

    def range_at(self, column: int) -> Range:
        """The tightened range of a column."""
        while len(self._ranges) <= column:
            self._ranges.append(range_of(self.graph, len(self._ranges), self._ranges))
        return self._ranges[column]

    def _range_of_sum(self, total: Sum) -> Range:
        self.range_at(max(total.weights, default=0))
        return range_of_sum(total, self._ranges)

    def _found(self, what: str, route: Route = "linear") -> bool:
        self.findings[Finding(self._source, what, route)] += 1
        return True

    def _is_binary(self, column: int) -> bool:
        low, high = self.range_at(column)
        return self.graph.whole[column] and low >= 0 and high <= 1

    def _is_left_to_scip(self, column: int) -> bool:
        node = self._operation(column)
        if not self._for_scip:
            return False
        low, high = self.range_at(node.args[0])
        if node.name == "raise":
            return low > 0
        if node.name == "tanh":
            return max(-low, high) <= _WIDEST_TANH
        return node.name in _FOR_SCIP

    def _operation(self, column: int) -> Operation:
        node = self.graph.nodes[column]
        assert isinstance(node, Operation)
        return node

    # ---- One operation

    def _rewrite(self, column: int) -> None:
        node, need = self._operation(column), self._needs[column]
        if not self._is_left_to_scip(column):
            value = Sum({self.stand_ins[column]: 1.0})
            if (
                (node.name != "times" and self._add_table(column, value, FEW_VALUES))
                or self._add_linear(node, value, need)
                or (not self._for_scip and self._add_term(column, need))
                or self._add_table(column, value, MOST_VALUES)
                or self._add_product(node, value, need, most_binaries=MOST_VALUES)
            ):
                return
            is_readable = not self._for_scip and node.name != "call"
            self._found(self._why_not(column), "scip" if is_readable else "search")
        for each in node.args:
            self._use(self.graph.as_sum(each), Need.EXACTLY)

    def _why_not(self, column: int) -> str:
        node = self._operation(column)
        if node.name == "call":
            many = f"a continuous value, or of more than {MOST_VALUES:,} whole ones"
            return f"the Python function {node.data.name}, of {many}"
        what = _NAMES.get(node.name, node.name)
        if node.name == "if" and not always_has_a_value(self.graph, column, self._ranges):
            return "an Expr_if with a branch that may have no value"
        sums = [self.graph.as_sum(each) for each in node.args]
        below = self.graph.variables_below([column]) if self._support(column) else []
        below = below or [c for total in sums for c in total.weights if c in self.program.variables]
        unbounded = [c for c in below if not np.isfinite(self.range_at(c)).all()]
        if unbounded and unbounded[0] in self.program.variables:
            var = self.program.variables[unbounded[0]]
            name = self._examples.setdefault(var.parent_component().name, var.name)
            return f"{what} of {name}, which lacks a bound: tangents and big-Ms need both"
        if self._for_scip:
            return f"{what}, which SCIP cannot read"
        if self._needs[column] is Need.EXACTLY:
            return f"{what} that must hold on both sides, as in an equality, so it is not convex"
        return f"{what} that is not known to be convex on the side that counts"

    def _add_linear(self, node: Operation, value: Sum, need: Need) -> bool:
        if node.name == "abs":
            return self._add_absolute(node.args[0], value, need)
        if node.name == "if":
            return self._add_choice(node, value, need)
        if node.name == "nonpositive":
            return self._add_test(node.args[0], value)
        if node.name in ("floor", "ceil"):
            whole = Sum({self._variable((-math.inf, math.inf), integer=True): 1.0})
            low, high = (0, 1) if node.name == "floor" else (-1, 0)
            self._require(low, [(1, self.graph.as_sum(node.args[0])), (-1, whole)], high)
            self._add(0, [(1, value), (-1, whole)], 0)
            return self._found(f"{node.name}, written with an integer variable")
        return node.name == "times" and self._add_product(node, value, need, most_binaries=1)

    def _add_absolute(self, column: int, value: Sum, need: Need) -> bool:
        inner, (low, high) = self.graph.as_sum(column), self.range_at(column)
        if low >= 0 or high <= 0:
            self._tie(value, combined([(1 if low >= 0 else -1, inner)]), need)
            return self._found("abs of what never changes its sign, which is linear")
        if Need.AT_MOST in need:
            if max(-low, high) > _LARGEST:
                return False
            positive = self._binary()
            self._require(-math.inf, [(1, value), (-1, inner), (-2 * low, positive)], -2 * low)
            self._require(-math.inf, [(1, value), (1, inner), (-2 * high, positive)], 0)
        for sign in (1, -1) if Need.AT_LEAST in need else ():
            self._require(0, [(1, value), (-sign, inner)], math.inf)
        return self._found("abs, written as linear rows")

    def _tie(self, value: Sum, total: Sum, need: Need) -> None:
        low = 0 if Need.AT_LEAST in need else -math.inf
        self._require(low, [(1, value), (-1, total)], 0 if Need.AT_MOST in need else math.inf)

    def _add_product(self, node: Operation, value: Sum, need: Need, most_binaries: int) -> bool:
        """A sum of binaries times anything that is bounded."""
        if node.name != "times" and (node.name, node.data) != ("power", 2):
            return False
        args = node.args * 2 if node.name == "power" else node.args
        for binaries, other in sorted((args, args[::-1]), key=self._terms_in_first):
            factor, within = self.graph.as_sum(binaries), self.range_at(other)
            if (
                len(factor.weights) <= most_binaries
                and all(map(self._is_binary, factor.weights))
                and max(map(abs, within)) <= _LARGEST
            ):
                rest = self.graph.as_sum(other)
                parts = [
                    (weight, self._switched(Sum({column: 1.0}), rest, within, need.times(weight)))
                    for column, weight in factor.weights.items()
                ]
                self._tie(value, combined([(factor.constant, rest), *parts]), need)
                return self._found("a product with a binary, written as linear rows")
        return False

    def _terms_in_first(self, args: tuple[int, ...]) -> int:
        return len(self.graph.as_sum(args[0]).weights)

    def _switched(self, on: Sum, total: Sum, within: Range, need: Need) -> Sum:
        """A variable for `on * total`, by McCormick's rows, which are exact for a binary."""
        on, (low, high) = self._use(on, Need.EXACTLY), within
        found = Sum({self._variable((min(low, 0), max(high, 0))): 1.0})
        if Need.AT_LEAST in need:
            if low:
                self._add(0, [(1, found), (-low, on)], math.inf)
            self._require(-high, [(1, found), (-1, total), (-high, on)], math.inf)
        if Need.AT_MOST in need:
            if high:
                self._add(-math.inf, [(1, found), (-high, on)], 0)
            self._require(-math.inf, [(1, found), (-1, total), (-low, on)], -low)
        return found

    def _add_choice(self, node: Operation, value: Sum, need: Need) -> bool:
        test, then, otherwise = map(self.graph.as_sum, node.args)
        difference = combined([(1, then), (-1, otherwise)])
        within = added(self.range_at(node.args[1]), scaled(-1, self.range_at(node.args[2])))
        if max(map(abs, within)) > _LARGEST or not all(
            always_has_a_value(self.graph, each, self._ranges) for each in node.args[1:]
        ):
            return False
        change = self._switched(test, difference, within, need)
        self._tie(value, combined([(1, otherwise), (1, change)]), need)
        return self._found("Expr_if, written with a binary")

    def _add_test(self, column: int, value: Sum) -> bool:
        """1 if the column is at most 0. At 0 itself, a continuous one may count as either."""
        inner, (low, high) = self.graph.as_sum(column), self.range_at(column)
        if max(-low, high) > _LARGEST:
            return False
        holds, least_above = self._binary(), 0.0
        if self.graph.is_whole(Sum(inner.weights)):
            least_above = inner.constant % 1 or 1.0
        self._add(0, [(1, value), (-1, holds)], 0)
        self._require(-math.inf, [(1, inner), (max(high, 0), holds)], max(high, 0))
        self._require(least_above, [(1, inner), (least_above - min(low, 0), holds)], math.inf)
        return True

    def _add_ratio(self, low: float, total: Sum, high: float) -> bool:
        """A limit on `a / b` is a limit on `a - limit * b`, if b has one sign."""
        if len(total.weights) != 1 or not self.graph.operations_in(total):
            return False
        ((column, weight),) = total.weights.items()
        if (node := self._operation(column)).name != "divide":
            return False
        least, most = self.range_at(node.args[1])
        if least < 0 < most:
            return False
        sign, (top, bottom) = 1 if most > 0 else -1, map(self.graph.as_sum, node.args)
        for limit, sides in ((low, (0, math.inf)), (high, (-math.inf, 0))):
            if math.isfinite(limit):
                self._require(sides[0], [(sign * weight, top), (-sign * limit, bottom)], sides[1])
        return self._found("a limit on a ratio, multiplied out")

    # ---- Tables

    def _support(self, column: int) -> frozenset[int] | None:
        """The variables that a node depends on, unless they are many."""
        while (at := len(self._supports)) <= column:
            parts = [self._supports[each] for each in self.graph.inputs(at)]
            if isinstance(self.graph.nodes[at], Variable):
                self._supports.append(frozenset([at]))
            elif any(part is None for part in parts):
                self._supports.append(None)
            else:
                found = frozenset[int]().union(*filter(None, parts))
                self._supports.append(found if len(found) <= _MOST_ARGUMENTS else None)
        return self._supports[column]

    def _add_table(self, column: int, value: Sum, most: int) -> bool:
        table = self._table_by_core(column, most) or self._table_by_variables(column, most)
        if table is None:
            return False
        arguments, cases, values = table
        if np.nanmax(np.abs(values), initial=0) > _LARGEST:
            return False
        key = tuple(tuple(each.weights.items()) for each in arguments), cases.tobytes()
        if key not in self._cases:
            self._cases[key] = chosen = [self._variable((0, 1), integer=True) for _ in values]
            self._add(1, [(1, Sum(dict.fromkeys(chosen, 1.0)))], 1)
            for argument, own in zip(arguments, cases.tolist(), strict=True):
                self._require(0, [(1, argument), (-1, Sum(dict(zip(chosen, own, strict=True))))], 0)
        pairs = list(zip(self._cases[key], values.tolist(), strict=True))
        if undefined := {case: 1.0 for case, x in pairs if math.isnan(x)}:
            self._add(0, [(1, Sum(undefined))], 0)
        self._add(0, [(1, value), (-1, Sum({c: x for c, x in pairs if not math.isnan(x)}))], 0)
        return self._found("a function of a few whole values, written as a table")

    def _table_by_variables(
        self, column: int, most: int
    ) -> tuple[list[Sum], Floats, Floats] | None:
        support = sorted(self._support(column) or ())
        if not support or not all(self.graph.whole[each] for each in support):
            return None
        ranges = [self.range_at(each) for each in support]
        if not 0 < math.prod(max(high - low + 1, 0) for low, high in ranges) <= most:
            return None
        cases = np.array(list(product(*(np.arange(low, high + 1) for low, high in ranges)))).T
        part, place = self.graph.part_below(column)
        values = Evaluator(part).values([place[each] for each in support], cases)[place[column]]
        return [Sum({each: 1.0}) for each in support], cases, values

    def _table_by_core(self, column: int, most: int) -> tuple[list[Sum], Floats, Floats] | None:
        """For a function of one sum, such as a count, which has fewer values than its variables."""
        core, graph = self._cores.of(column), self.graph
        if core is None or len(core) < 2:
            return None
        unit = min(map(abs, core.values()))
        steps = Sum({c: round(w / unit) for c, w in core.items()})
        if not (graph.is_whole(steps) and factor_between(core, steps.weights)):
            return None
        low, high = scaled(1 / unit, self._core_range(column, core))
        if not 0 <= high - low < most:
            return None
        # At a jump or at the edge of a domain, the order in which a sum is added up could decide.
        nodes = [graph.nodes[each] for each in graph.below([column])]
        is_inexact = any(isinstance(n, Sum) and not graph.is_whole(Sum(n.weights)) for n in nodes)
        if is_inexact and any(isinstance(n, Operation) and n.name in _JUMPS for n in nodes):
            return None
        cases = np.arange(math.ceil(low - 1e-6), math.floor(high + 1e-6) + 1.0)[None]
        at = (part := Graph()).variable(low, high)
        found = copy_as_function(graph, column, steps.weights, part, at)
        values = Evaluator(part).values([at], cases)[found] if cases.size else None
        if values is None or (is_inexact and np.isnan(values).any()):
            return None
        return [steps], cases, values

    # ---- Convex terms

    def _core_range(self, column: int, core: Weights) -> Range:
        limits = [self._range_of_sum(Sum(core))]
        if max(core) < len(self.program.graph.nodes):
            limits.append(limits_from_rows(self.program, Sum(core), self._ranges))
        for each in self.graph.below([column]):
            total = self.graph.as_sum(each)
            if factor := factor_between(total.weights, core):
                shifted = added(self.range_at(each), (-total.constant, -total.constant))
                limits.append(scaled(1 / factor, shifted))
        return max(low for low, _ in limits), min(high for _, high in limits)

    def _add_term(self, column: int, need: Need) -> bool:
        if need is Need.EXACTLY:
            return False
        sign = 1 if need is Need.AT_LEAST else -1
        sums = (self.graph.as_sum(each).weights for each in self._operation(column).args)
        outermost = [weights for weights in sums if weights]
        for given in filter(
            None, [self._cores.of(column), outermost[0] if len(outermost) == 1 else None]
        ):
            if not all(given.values()):
                continue
            core = given if max(given.values()) > 0 else {c: -w for c, w in given.items()}
            within, part = self._core_range(column, core), Graph()
            found = copy_as_function(self.graph, column, core, part, at := part.variable(*within))
            if within[0] > within[1] or max(map(abs, within)) > _LARGEST:
                continue
            if (curve := curve_of(part, found, at, within)) is None or curve.bend != sign:
                continue
            values = Evaluator(part).values([at], np.linspace(*within, 9)[None])[found]
            if np.isnan(values[1:-1]).any() or np.nanmax(np.abs(values)) > _LARGEST:
                continue
            argument = self._variable(within)
            inner = need.times(curve.direction) if curve.direction else Need.EXACTLY
            self._tie(Sum({argument: 1.0}), Sum(core), inner)
            switch = self._switch(core, within)
            value = self.stand_ins[column]
            self.terms.append(Term(value, argument, within, sign, column, core, switch))
            what = (
                f"a {'convex' if sign > 0 else 'concave'} function of one sum, bounded by tangents"
            )
            if switch:
                what += " that know the binary which switches it off"
            return self._found(what, "tangents")
        return False

    def _switch(self, core: Weights, within: Range) -> Switch | None:
        """A binary that, through a row such as `load <= most * open`, pins the core to an end."""
        program = self.program
        if not core.keys() <= program.variables.keys():
            return None
        for factor, rest, row in rows_holding(program, core):
            if len(rest.weights) != 1:
                continue
            ((binary, weight),) = rest.weights.items()
            if binary not in program.variables or not self._is_binary(binary):
                continue
            for off, on in ((0, Sum({binary: 1.0})), (1, Sum({binary: -1.0}, 1.0))):
                left = program.low[row] - weight * off, program.high[row] - weight * off
                low, high = scaled(1 / factor, left)
                if high <= within[0] or low >= within[1]:
                    return Switch(on, within[0] if high <= within[0] else within[1])
        return None

    def _with_squares(self, total: Sum, need: Need) -> Sum:
        """A convex quadratic form with cross terms becomes a sum of squares, each a term."""
        graph, products = self.graph, dict[int, tuple[Sum, Sum]]()
        for column in graph.operations_in(total) if need is not Need.EXACTLY else ():
            node = self._operation(column)
            if node.name == "times" or (node.name, node.data) == ("power", 2):
                a, b = graph.as_sum(node.args[0]), graph.as_sum(node.args[-1])
                has_binary = node.name == "times" and any(
                    len(each.weights) == 1 and self._is_binary(*each.weights) for each in (a, b)
                )
                if not (has_binary or graph.operations_in(a) or graph.operations_in(b)):
                    products[column] = a, b
        sign = 1 if need is Need.AT_LEAST else -1
        weighted = [(sign * total.weights[c], *pair) for c, pair in products.items()]
        if all(w * (factor_between(a.weights, b.weights) or -w) > 0 for w, a, b in weighted if w):
            return total  # each product is convex by itself
        if (found := as_squares(weighted)) is None:
            return total
        squares = (
            (sign * size, Sum({graph.operation("power", graph.column(each), data=2.0): 1.0}))
            for size, each in found[0]
        )
        others = Sum({c: w for c, w in total.weights.items() if c not in products}, total.constant)
        self._found("a convex quadratic form, written as a sum of squares", "tangents")
        return combined([(1, others), (sign, found[1]), *squares])


_NAMES = {
    "times": "a product",
    "divide": "a ratio",
    "power": "a power",
    "raise": "a power",
    "if": "an Expr_if",
    "nonpositive": "a comparison",
}
