"""The best values of the variables that rules add, for a whole population of plans at once.

Once a plan is given, the rules are a small linear program in their own variables. Most have a shape
that needs no solver: each variable wants to go one way, and its rows stop it. A peak wants to fall
until it meets the highest load. So do a minimum, an absolute value and an excess over a limit. A
choice between a few alternatives, such as a disjunction, is settled by trying each. Only what is
left goes to HiGHS, one plan at a time.
"""

import math
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from evplan.algebra.lp import WarmLp
from evplan.core import ROUNDING, Bools, Floats, excess
from evplan.edits.rows import RuleRow, Weights, matrix_of
from evplan.models.encoding import finest_steps

_CONSTANT = -1  # the column of a constant term
_MOST_CHOICES = 64
_MOST_REMEMBERED = 10_000
_OPTIONS: dict[str, Any] = {
    "mip_rel_gap": 0.0,
    "mip_abs_gap": 0.0,
    "presolve": "off",
    "mip_feasibility_tolerance": 1e-9,
    "primal_feasibility_tolerance": 1e-9,
}


@dataclass(frozen=True)
class OwnVariable:
    """A variable that rules added, by its bounds."""

    low: float
    high: float
    integer: bool


class OwnVariables:
    """Columns below `known` hold what the plan decides. The `variables` come after them."""

    def __init__(
        self, rows: list[RuleRow], cost: Weights, variables: list[OwnVariable], known: int
    ) -> None:
        rows, cost, self._definitions = _without_equalities(rows, cost, variables, known)
        sides = [  # each is `terms <= limit`
            (row.name, {c: sign * w for c, w in row.terms.items()}, sign * limit)
            for row in rows
            for sign, limit in ((1, row.high), (-1, row.low))
            if math.isfinite(limit)
        ]
        self.names = [name for name, _, _ in sides]
        """The rule and the index of each column of `over`."""
        width = known + len(variables)
        matrix = matrix_of([terms for _, terms, _ in sides], width)
        self._given, self._own = matrix[:, :known], matrix[:, known:]
        self._limit = np.array([limit for _, _, limit in sides]).reshape(-1, 1)
        largest = [max((abs(w) for c, w in t.items() if c < known), default=1) for _, t, _ in sides]
        self.per_unit = 1 / np.array(largest, dtype=float)
        """Puts the rows' violations on one scale."""
        self._fixed_cost = cost.pop(_CONSTANT, 0.0)
        self._given_cost, self._cost = np.split(matrix_of([cost], width).toarray()[0], [known])
        self._low = np.array([each.low for each in variables], dtype=float)
        self._high = np.array([each.high for each in variables], dtype=float)
        self._integer = np.array([each.integer for each in variables], dtype=bool)
        self._sort_out([{c - known: w for c, w in t.items() if c >= known} for _, t, _ in sides])

    def _sort_out(self, sides: list[Weights]) -> None:
        """Give each group of linked variables the quickest treatment that is exact for it."""
        links, count = abs(self._own), len(self._low)
        graph = sparse.block_array([[None, links.T], [links, None]]) if count and sides else None
        group = (
            connected_components(graph)[1] if graph is not None else np.arange(count + len(sides))
        )
        variables: dict[int, list[int]] = defaultdict(list)
        rows: dict[int, dict[int, Weights]] = defaultdict(dict)
        for v in range(count):
            if v not in self._definitions:
                variables[group[v]].append(v)
        for s, terms in enumerate(sides):
            rows[group[count + s]][s] = terms
        self.solved: list[int] = []
        """The variables that need a solver for each plan."""
        self._way, self._choices = np.zeros(count), list[tuple[list[int], Floats]]()
        steps: dict[int, list[tuple[int, int]]] = defaultdict(list)
        chooser = np.full(group.max(initial=0) + 1, -1)
        for g, members in variables.items():
            shape, binaries = self._shape(members, rows[g]), self._binaries(members)
            if shape is None and (choices := _choices(binaries, rows[g], self._pure_limits)):
                shape = self._shape([v for v in members if v not in binaries], rows[g])
                if shape is not None:
                    chooser[g] = len(self._choices)
                    self._choices.append((binaries, np.array(choices, dtype=float)))
            if shape is None:
                self.solved += members
            for v, (way, depth, stops) in (shape or {}).items():
                self._way[v] = way
                steps[depth] += [(v, s) for s in stops]
        self._steps = [_Step(self._own, steps[depth]) for depth in sorted(steps) if steps[depth]]
        self._chooser = chooser[group[:count]]
        self._by_chooser = [
            matrix_of(
                [{int(g): 1.0} if g >= 0 else {} for g in chooser[part]], len(self._choices)
            ).T
            for part in (group[:count], group[count:])
        ]
        self._solver = _Solver(self, self.solved) if self.solved else None

    def _binaries(self, members: list[int]) -> list[int]:
        return [v for v in members if self._integer[v] and (self._low[v], self._high[v]) == (0, 1)]

    @cached_property
    def _pure_limits(self) -> Floats:
        """The limit of each row that the plan has no part in, and infinity for the others."""
        return np.where(np.diff(self._given.indptr) == 0, self._limit[:, 0], np.inf)

    def _shape(
        self, members: list[int], rows: dict[int, Weights]
    ) -> dict[int, tuple[float, int, list[int]]] | None:
        """Each variable's way, its depth and the rows that stop it, if no solver is needed.

        None is needed if each row stops at most one variable, and none waits for itself. Going as
        far as it can is then best for a variable's own cost and for every other variable.
        """
        inside = set(members)
        own = {s: {v: w for v, w in terms.items() if v in inside} for s, terms in rows.items()}
        way = _ways(members, own, self._cost)
        stops, waits = defaultdict(list), {v: set[int]() for v in members}
        for s, terms in own.items():
            stopped = [v for v, w in terms.items() if w * way[v] > 0]
            if len(stopped) > 1:
                return None
            for v in stopped:
                stops[v].append(s)
                waits[v] |= terms.keys() - {v}
        if any(
            not stops[v] and np.isinf(self._high[v] if way[v] > 0 else self._low[v])
            for v in members
        ):
            return None
        depth: dict[int, int] = {}
        try:
            for v in TopologicalSorter(waits).static_order():
                depth[v] = 1 + max((depth[other] for other in waits[v]), default=0)
        except CycleError:
            return None
        return {v: (way[v], depth[v], stops[v]) for v in members}

    def best(self, known: Floats) -> tuple[Floats, Floats, Floats]:
        """For `known[column, plan]`: each plan's cost, `over[row, plan]` and `own[var, plan]`.

        Where no values keep all the rows, these break them little. Variables that an equality
        defines are left at 0 until `with_definitions`.
        """
        room = self._limit - self._given @ known
        own = self._pushed(room, 0)
        for choice in range(1, max((len(each) for _, each in self._choices), default=0)):
            other = self._pushed(room, choice)
            (broken, cost), (now_broken, now_cost) = (
                self._by_choice(x, room) for x in (other, own)
            )
            better = (broken < now_broken) | ((broken == now_broken) & (cost < now_cost))
            own = np.where(better[self._chooser] & (self._chooser >= 0)[:, None], other, own)
        kept = self._solver.complete(own, room) if self._solver else np.zeros(0, dtype=bool)
        over = self._over(own, room)
        if self._solver:
            over[np.ix_(self._solver.rows, kept)] = 0  # HiGHS has tolerances of its own
        return self._given_cost @ known + self._cost @ own + self._fixed_cost, over, own

    def with_definitions(self, known: Floats, own: Floats) -> Floats:
        """One plan's own variables, with those that equalities define."""
        values = np.concatenate([known, own, [1.0]])
        for v, terms in reversed(self._definitions.items()):
            values[len(known) + v] = values[list(terms)] @ list(terms.values())
        return values[len(known) : -1]

    def _pushed(self, room: Floats, choice: int) -> Floats:
        """With the binaries at their given choice, and each other variable as far as it can go."""
        way = self._way
        far, near = np.where(way > 0, [self._high, self._low], [-self._low, -self._high])
        start = np.where(np.isfinite(far), far, 0) * way
        for binaries, choices in self._choices:
            start[binaries] = choices[choice % len(choices)]
        own = np.tile(start[:, None], (1, room.shape[1]))
        for step in self._steps:
            at = step.variables
            reach = (room[step.rows] - step.others @ own) / step.weights
            reach = np.minimum(np.minimum.reduceat(reach, step.starts), far[at, None])
            reach = np.where(self._integer[at, None], np.floor(reach + ROUNDING), reach)
            own[at] = way[at, None] * np.maximum(reach, near[at, None])
        return own

    def _over(self, own: Floats, room: Floats) -> Floats:
        rounding = 1e-13 * (self._sizes @ np.abs(own))
        return excess(self._own @ own - room - rounding + self._limit, self._limit, self._finest)

    @cached_property
    def _finest(self) -> Floats:
        """Each row's smallest coefficient."""
        return np.minimum(finest_steps(self._own), finest_steps(self._given))[:, None]

    @cached_property
    def _sizes(self) -> Any:
        return abs(self._own)

    def _by_choice(self, own: Floats, room: Floats) -> tuple[Floats, Floats]:
        of_variables, of_rows = self._by_chooser
        broken = of_rows @ (self._over(own, room) * self.per_unit[:, None])
        return broken, of_variables @ (self._cost[:, None] * own)


class _Step:
    """Variables that wait for none of each other, and the rows that stop them."""

    def __init__(self, matrix: Any, stops: list[tuple[int, int]]) -> None:
        stopped, self.rows = np.array(sorted(stops)).T
        self.variables, self.starts = np.unique(stopped, return_index=True)
        weights = matrix[self.rows, stopped]
        own = sparse.csr_array(
            (weights, stopped, np.arange(len(stops) + 1)), matrix[self.rows].shape
        )
        self.others, self.weights = matrix[self.rows] - own, np.abs(weights)[:, None]


def _ways(members: list[int], rows: dict[int, Weights], cost: Floats) -> dict[int, float]:
    """1 for a variable that should rise, and -1 for one that should fall."""
    shared = defaultdict(list)
    for terms in (terms for terms in rows.values() if len(terms) > 1):
        for v in terms:
            shared[v].append(terms)
    way = {v: -np.sign(cost[v]) for v in members if cost[v]}
    waiting = list(way)
    for first in (None, *members):
        if first is not None and first not in way:  # it costs nothing, so it should help others
            way[first] = -np.sign(sum(np.sign(terms[first]) for terms in shared[first])) or -1.0
            waiting.append(first)
        while waiting:
            v = waiting.pop()
            for terms in (terms for terms in shared[v] if terms[v] * way[v] > 0):
                waiting += (new := [other for other in terms if other not in way])
                way |= {other: -np.sign(terms[other]) for other in new}
    return way


def _choices(binaries: list[int], rows: dict[int, Weights], limits: Floats) -> list[Any]:
    """The settings of the binaries that their own rows allow. None, if there are too many."""
    if not 0 < len(binaries) <= 2 * _MOST_CHOICES:
        return []
    pure = [s for s, terms in rows.items() if terms.keys() <= {*binaries} and limits[s] < np.inf]
    weights = np.array([[rows[s].get(v, 0) for s in pure] for v in binaries])
    found = np.zeros((1, 0))
    for done in range(1, len(binaries) + 1):
        found = np.vstack([np.insert(found, done - 1, value, axis=1) for value in (0, 1)])
        least = found @ weights[:done] + weights[done:].clip(max=0).sum(axis=0)
        if len(found := found[(least <= limits[pure] + ROUNDING).all(axis=1)]) > 8 * _MOST_CHOICES:
            return []
    return found.tolist() if len(found) <= _MOST_CHOICES else []


def _without_equalities(
    rows: list[RuleRow], cost: Weights, variables: list[OwnVariable], known: int
) -> tuple[list[RuleRow], Weights, dict[int, Weights]]:
    """Substitute for each continuous variable that an equality defines. Its bounds become a row."""
    every, definitions = [dict(row.terms) for row in rows] + [dict(cost)], {}
    limits, users = [(row.low, row.high) for row in rows], defaultdict(set)
    for r, terms in enumerate(every):
        for column in terms:
            users[column].add(r)
    for r, (low, high) in enumerate(limits):
        free = [c for c in every[r] if c >= known and not variables[c - known].integer]
        if low != high or not free:
            continue
        column = min(free, key=lambda c: len(users[c]))
        every[r][_CONSTANT] = every[r].get(_CONSTANT, 0) - low
        weight, own = every[r].pop(column), variables[column - known]
        every[r] = {c: -w / weight for c, w in every[r].items()}
        definitions[column - known], limits[r] = dict(every[r]), (own.low, own.high)
        for other in users[column] - {r}:
            factor = every[other].pop(column, 0)
            for c, w in every[r].items():
                before = every[other].pop(c, 0)
                if abs(before + factor * w) > 1e-12 * abs(before):
                    every[other][c] = before + factor * w
                    users[c].add(other)
    shifts = [terms.pop(_CONSTANT, 0) for terms in every[:-1]]
    parts = zip(rows, every, limits, shifts, strict=False)
    return (
        [RuleRow(row.name, t, lo - k, hi - k) for row, t, (lo, hi), k in parts],
        every[-1],
        definitions,
    )


class Unbounded(Exception):
    """The extra cost has no least value."""


class _Solver:
    """One small model for HiGHS, of which only the limits change from plan to plan."""

    def __init__(self, whole: OwnVariables, columns: list[int]) -> None:
        self.rows = np.flatnonzero(abs(whole._own[:, columns]).sum(axis=1))
        self._columns, self._seen = columns, dict[bytes, tuple[Floats, bool]]()
        matrix, free = whole._own[self.rows][:, columns].tocsc(), np.full(len(self.rows), np.inf)
        low, high, integer = whole._low[columns], whole._high[columns], whole._integer[columns]
        self._strict, self._elastic = WarmLp(**_OPTIONS), WarmLp(**_OPTIONS)
        """The second may break rows, for a plan that the first refuses."""
        for lp, costs in ((self._strict, whole._cost[columns]), (self._elastic, 0.0)):
            lp.add_empty_rows(-free, free)
            lp.add_columns(low, high, costs, matrix, integer=integer)
        slacks = -sparse.eye_array(len(free), format="csc")
        self._elastic.add_columns(0, free, whole.per_unit[self.rows], slacks)

    def complete(self, own: Floats, room: Floats) -> Bools:
        """Fill in this solver's variables for each plan, and say which plans keep its rows."""
        if len(self._seen) > _MOST_REMEMBERED:
            self._seen.clear()
        kept = np.zeros(room.shape[1], dtype=bool)
        for plan, limits in enumerate(room[self.rows].T):
            if (key := limits.tobytes()) not in self._seen:
                self._seen[key] = self._solve(limits)
            own[self._columns, plan], kept[plan] = self._seen[key]
        return kept

    def _solve(self, limits: Floats) -> tuple[Floats, bool]:
        for lp in (self._strict, self._elastic):
            lp.set_limits(limits - np.inf, limits)
            if (ending := lp.solve()) == "optimal":
                return np.array(lp.solution.col_value[: len(self._columns)]), lp is self._strict
            if ending != "infeasible" and lp is self._strict:
                raise Unbounded
        return np.zeros(len(self._columns)), False
