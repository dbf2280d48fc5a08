"""The best values of the variables that rules add, for a whole population of plans at once.

Once a plan is given, the rules are a small linear program in their own variables. Most have a shape
that needs no solver: each variable wants to go one way, and its rows stop it. A peak wants to fall
until it meets the highest load. So do a minimum, an absolute value and an excess over a limit. A
choice between a few alternatives, such as a disjunction, is settled by trying each. Only what is
left goes to HiGHS, one plan at a time.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from evplan.algebra.components import name_of, value_range, where_of
from evplan.algebra.curvature import shape_of
from evplan.algebra.functions import added, scaled
from evplan.algebra.graph import Weights, matrix_of
from evplan.algebra.lp import ElasticLp, Unbounded
from evplan.algebra.program import Program
from evplan.algebra.ranges import always_has_a_value, plain_ranges
from evplan.core import ROUNDING, Floats, PlanValues, excess
from evplan.edits.rows import RuleRow
from evplan.models.encoding import finest_steps
from evplan.solvers.cuts import Cuts, EndlessCuts
from evplan.solvers.milp import Milp

_CONSTANT = -1  # the column of a constant term
_MOST_CHOICES = 64
_MOST_REMEMBERED = 10_000
_MOST_ROUNDS, _SECONDS_A_PLAN = 100, 10.0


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
        self._direction, self._choices = np.zeros(count), list[tuple[list[int], Floats]]()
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
            for v, (direction, depth, stops) in (shape or {}).items():
                self._direction[v] = direction
                steps[depth] += [(v, s) for s in stops]
        self._steps = [_Step(self._own, steps[depth]) for depth in sorted(steps) if steps[depth]]
        self._chooser = chooser[group[:count]]
        self._by_chooser = [
            matrix_of(
                [{int(g): 1.0} if g >= 0 else {} for g in chooser[part]], len(self._choices)
            ).T
            for part in (group[:count], group[count:])
        ]
        self._lp_rows = np.flatnonzero(abs(self._own[:, self.solved]).sum(axis=1))
        self._lp = self._new_lp(self.solved) if self.solved else None

    def _new_lp(self, columns: list[int]) -> ElasticLp:
        bounds, rows = (self._low[columns], self._high[columns]), self._lp_rows
        costs, integer = self._cost[columns], self._integer[columns]
        return ElasticLp(self._own[rows][:, columns], bounds, costs, integer, self.per_unit[rows])

    @property
    def are_all_pushed(self) -> bool:
        """Whether the best values depend on the costs' signs alone, and not on their sizes."""
        return not (self.solved or self._choices or self._definitions)

    def _binaries(self, members: list[int]) -> list[int]:
        return [v for v in members if self._integer[v] and (self._low[v], self._high[v]) == (0, 1)]

    @cached_property
    def _pure_limits(self) -> Floats:
        """The limit of each row that the plan has no part in, and infinity for the others."""
        return np.where(np.diff(self._given.indptr) == 0, self._limit[:, 0], np.inf)

    def _shape(
        self, members: list[int], rows: dict[int, Weights]
    ) -> dict[int, tuple[float, int, list[int]]] | None:
        """Each variable's direction, its depth and the rows that stop it, if no solver is needed.

        None is needed if each row stops at most one variable, and none waits for itself. Going as
        far as it can is then best for a variable's own cost and for every other variable.
        """
        inside = set(members)
        own = {s: {v: w for v, w in terms.items() if v in inside} for s, terms in rows.items()}
        direction = _directions(members, own, self._cost)
        stops, waits = defaultdict(list), {v: set[int]() for v in members}
        for s, terms in own.items():
            stopped = [v for v, w in terms.items() if w * direction[v] > 0]
            if len(stopped) > 1:
                return None
            for v in stopped:
                stops[v].append(s)
                waits[v] |= terms.keys() - {v}
        if any(
            not stops[v] and np.isinf(self._high[v] if direction[v] > 0 else self._low[v])
            for v in members
        ):
            return None
        depth: dict[int, int] = {}
        try:
            for v in TopologicalSorter(waits).static_order():
                depth[v] = 1 + max((depth[other] for other in waits[v]), default=0)
        except CycleError:
            return None
        return {v: (direction[v], depth[v], stops[v]) for v in members}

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
        kept = np.zeros(room.shape[1], dtype=bool)
        if self._lp:
            for plan, limits in enumerate(room[self._lp_rows].T):
                own[self.solved, plan], kept[plan] = self._lp.solve(limits - np.inf, limits)
        over = self._over(own, room)
        over[np.ix_(self._lp_rows, kept)] = 0  # HiGHS has tolerances of its own
        return self._given_cost @ known + self._cost @ own + self._fixed_cost, over, own

    def with_definitions(self, known: Floats, own: Floats) -> Floats:
        """One plan's own variables, with those that equalities define."""
        values = np.concatenate([known, own, [1.0]])
        for v, terms in reversed(self._definitions.items()):
            values[len(known) + v] = values[list(terms)] @ list(terms.values())
        return values[len(known) : -1]

    def _pushed(self, room: Floats, choice: int) -> Floats:
        """With the binaries at their given choice, and each other variable as far as it can go."""
        direction = self._direction
        far, near = np.where(direction > 0, [self._high, self._low], [-self._low, -self._high])
        start = np.where(np.isfinite(far), far, 0) * direction
        for binaries, choices in self._choices:
            start[binaries] = choices[choice % len(choices)]
        own = np.tile(start[:, None], (1, room.shape[1]))
        for step in self._steps:
            at = step.variables
            reach = (room[step.rows] - step.others @ own) / step.weights
            reach = np.minimum(np.minimum.reduceat(reach, step.starts), far[at, None])
            reach = np.where(self._integer[at, None], np.floor(reach + ROUNDING), reach)
            own[at] = direction[at, None] * np.maximum(reach, near[at, None])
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


def _directions(members: list[int], rows: dict[int, Weights], cost: Floats) -> dict[int, float]:
    """1 for a variable that should rise, and -1 for one that should fall."""
    shared = defaultdict(list)
    for terms in (terms for terms in rows.values() if len(terms) > 1):
        for v in terms:
            shared[v].append(terms)
    direction = {v: -np.sign(cost[v]) for v in members if cost[v]}
    waiting = list(direction)
    for first in (None, *members):
        if (
            first is not None and first not in direction
        ):  # it costs nothing, so it should help others
            direction[first] = (
                -np.sign(sum(np.sign(terms[first]) for terms in shared[first])) or -1.0
            )
            waiting.append(first)
        while waiting:
            v = waiting.pop()
            for terms in (terms for terms in shared[v] if terms[v] * direction[v] > 0):
                waiting += (new := [other for other in terms if other not in direction])
                direction |= {other: -np.sign(terms[other]) for other in new}
    return direction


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


# --------------------------------------------------------------------------------------------------
# The same where rules are nonlinear.


class Linked:
    """The rules' rows and costs beyond the plan's own, with the members of OwnVariables.

    `known`, `own` and `terms` are nodes of the program: the variables that a plan decides, those
    that the rules add, and the nonlinear terms. `place` has each one's column in the `rows`.
    """

    def __init__(
        self,
        program: Program,
        place: dict[int, int],
        rows: list[RuleRow],
        known: list[int],
        own: list[int],
        terms: list[int],
        plan_width: int,
    ) -> None:
        graph, self._program, self._known, self._own = program.graph, program, known, own
        self._cost = {n: w for n, w in program.objective.weights.items() if place[n] >= plan_width}
        self._unknown = [n for n in terms if not set(own).isdisjoint(graph.variables_below([n]))]
        self._terms = [node for node in terms if node not in self._unknown]
        self._milp: Any = None
        self._seen: dict[bytes, tuple[Floats, Floats]] = {}
        self.solved: Sequence[int] = range(len(own))
        """The variables that need a solver for each plan."""
        in_rows = {node for row in program.rows for node in row.weights}
        cost = self._as_linear_cost() if in_rows.isdisjoint(self._unknown) else None
        self.needs_a_solver = cost is None
        if cost is not None:
            to = {place[node]: at for at, node in enumerate([*known, *self._terms, *own])}
            self._linear = OwnVariables(
                [replace(row, terms={to[c]: w for c, w in row.terms.items()}) for row in rows],
                {to[place[node]]: weight for node, weight in cost.items()},
                [OwnVariable(*graph.nodes[node]) for node in own],
                len(known) + len(self._terms),
            )
            self.needs_a_solver = bool(self._unknown) and not self._linear.are_all_pushed
        if self.needs_a_solver:
            self.names = list(dict.fromkeys(row.name for row in rows))
            self.per_unit = np.ones(len(self.names))
        else:
            self.solved, self.names = self._linear.solved, list(self._linear.names)
            self.per_unit = self._linear.per_unit
        # Each term that may have no value is a row of its own, under the name of its first user.
        users = {n: row.name for row in reversed(rows) for n in terms if place[n] in row.terms}
        names = (users.get(node, ("extra_cost", "the plan")) for node in terms)
        self._all_terms = terms
        self.names += [(name, f"{where}, where it has no value") for name, where in names]
        self.per_unit = np.append(self.per_unit, np.ones(len(terms)))

    def _as_linear_cost(self) -> Weights | None:
        """A cost with the same best values, if it only rises or only falls with each variable."""
        cost = {node: w for node, w in self._cost.items() if node not in self._unknown}
        if not self._unknown:
            return cost
        ranges = plain_ranges(graph := self._program.graph)
        slopes = {node: (cost.get(node, 0.0),) * 2 for node in self._own}
        for term in self._unknown:
            if not always_has_a_value(graph, term, ranges):
                return None
            for node in slopes.keys() & graph.variables_below([term]):
                if (shape := shape_of(graph, term, node, ranges)) is None:
                    return None
                slopes[node] = added(slopes[node], scaled(self._cost[term], shape.slope))
        if any(low < 0 < high for low, high in slopes.values()):
            return None
        return cost | {node: float(np.sign(low or high)) for node, (low, high) in slopes.items()}

    @property
    def are_all_pushed(self) -> bool:
        """As `OwnVariables.are_all_pushed`."""
        return not self.needs_a_solver and self._linear.are_all_pushed

    def solve_with(self, m: Any) -> None:
        """Give it the Pyomo model of the rules alone, with their cost as its objective."""
        self._milp = Milp(m)

    def best(self, known: Floats) -> tuple[Floats, Floats, Floats]:
        """As `OwnVariables.best`."""
        if not self._all_terms:
            return self._linear.best(known)
        evaluator = self._program.evaluator
        if self.needs_a_solver:
            found = [self._solved(plan) for plan in known.T]
            over, own = (np.array(each).T for each in zip(*found, strict=True))
        else:
            values = evaluator.values(self._known, known)
            cost, over, own = self._linear.best(self._with_terms(known, values))
        if self._unknown:
            values = evaluator.values([*self._known, *self._own], np.vstack([known, own]))
            cost = list(self._cost.values()) @ np.nan_to_num(values[list(self._cost)])
        return cost, np.vstack([over, np.isnan(values[self._all_terms])]), own

    def _with_terms(self, known: Floats, values: Floats) -> Floats:
        return np.vstack([known, np.nan_to_num(values[self._terms])])

    def with_definitions(self, known: Floats, own: Floats) -> Floats:
        """As `OwnVariables.with_definitions`."""
        if self.needs_a_solver:
            return own
        values = self._program.evaluator.values(self._known, known[:, None])
        return self._linear.with_definitions(self._with_terms(known[:, None], values)[:, 0], own)

    def _solved(self, known: Floats) -> tuple[Floats, Floats]:
        """One plan's `over` and own variables, from the exact loop on the rules alone."""
        if len(self._seen) > _MOST_REMEMBERED:
            self._seen.clear()
        if (key := known.tobytes()) not in self._seen:
            program, fixed = self._program, defaultdict[str, dict[Any, float]](dict)
            for node, value in zip(self._known, known.tolist(), strict=True):
                var = program.variables[node]
                fixed[var.parent_component().name][var.index()] = value
            if not self._load_best(fixed):
                for node in self._own:
                    var = program.variables[node]
                    var.set_value(np.clip(0, *value_range(var)), skip_validation=True)
            own = np.array([program.variables[node].value for node in self._own], dtype=float)
            values = program.evaluator.values(
                [*self._known, *self._own], np.append(known, own)[:, None]
            )
            over = np.zeros(len(self.names) - len(self._all_terms))
            for row, amount in enumerate(program.excesses(values)[:, 0]):
                name = name_of(program.constraints[row]), where_of(program.constraints[row])
                if amount and name in self.names:
                    over[self.names.index(name)] = amount
            self._seen[key] = over, own
        return self._seen[key]

    def _load_best(self, fixed: PlanValues) -> bool:
        with suppress(EndlessCuts):
            for milp in Cuts(self._milp.model, None).rounds(self._milp, _MOST_ROUNDS):
                outcome = milp.solve(seconds=_SECONDS_A_PLAN, strict=True, fixed=fixed)
                if outcome.status == "unbounded":
                    raise Unbounded
                if outcome.solution is None:
                    return False
                milp.load(outcome.solution)
        return True
