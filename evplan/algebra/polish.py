"""Local solves on one warm LP: the best continuous values near a plan, and dives for its integers.

The LP has a column for every node of the graph. A sum's row never changes, and an operation's row
is its tangent at the present point. Solving such LPs in turn, within a trust region that shrinks
where the steps swing back, is successive linear programming. It proves nothing.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from evplan.algebra.graph import Sum, matrix_of
from evplan.algebra.lp import WarmLp
from evplan.algebra.patterns import Patterns
from evplan.core import Bools, Floats, Ints, SolverError
from evplan.core.tolerance import CONTINUOUS

TOLERANCE = CONTINUOUS / 10
"""What a search may pass a row by, so that it gains little from what the scorer forgives."""

_STEEPEST = 1e6  # as a square root is at 0
_PENALTY = 1e3  # for breaking a nonlinear row, in units of the largest cost
_FIRST_RADIUS = 0.25  # of a variable's range
_ROUNDS, _ROUNDS_AT_THE_ROOT, _ROUNDS_IN_A_DIVE = 60, 6, 1
_CONVERGED = 1e-7  # of the objective
_NEARLY_WHOLE = 1e-6
_FIXED_AT_ONCE, _LONGEST_DIVE = 1 / 8, 150  # of the fractional variables, and steps
_WORK_OF_A_CALL, _WORK_OF_AN_ENTRY, _WORK_OF_A_SLOPE = 60_000, 40, 400  # in steps along an edge


class Polisher:
    """Improves plans, each given as the values of the program's variables, in their order."""

    def __init__(self, patterns: Patterns, remaining: Callable[[], float]) -> None:
        """`remaining` gives the seconds that are left, after which a solve gives up."""
        self._program = program = patterns.program
        self._remaining, columns = remaining, program.columns
        self._low, self._high = patterns.low[columns], patterns.high[columns]
        self.is_whole: Bools = patterns.is_whole[columns]
        self._is_curved = np.isin(columns, list(program.nonlinear_variables))
        self._unit = patterns.largest_cost
        self._lp, self._size = self._new_lp(patterns)
        self._slopes = np.full(len(self._pairs), np.nan)
        self.work = 0
        """A measure of the time spent so far that is the same in every run."""

    def _new_lp(self, patterns: Patterns) -> tuple[WarmLp, int]:
        program, graph = self._program, self._program.graph
        width, rows = len(graph.nodes), len(program.rows)
        computed = np.setdiff1d(np.arange(width), program.columns)
        sums = {c: node for c in computed.tolist() if isinstance(node := graph.nodes[c], Sum)}
        own = [{**(sums[c].weights if c in sums else {}), c: -1.0} for c in computed.tolist()]
        constants = np.array([-sums[c].constant if c in sums else 0.0 for c in computed.tolist()])
        matrix = sparse.vstack([program.matrix, matrix_of(own, width)]).tocsc()
        matrix.eliminate_zeros()
        # A sum of variables keeps to its range, and so to the domains of the functions above it.
        low, high = np.full(width, -np.inf), np.full(width, np.inf)
        plain = [c for c, node in sums.items() if not graph.operations_in(node)]
        low[plain], high[plain] = patterns.low[plain], patterns.high[plain]
        lp = WarmLp(presolve="off", primal_feasibility_tolerance=TOLERANCE / 100)
        lp.add_empty_rows(np.append(program.low, constants), np.append(program.high, constants))
        lp.add_columns(low, high, patterns.costs / self._unit, matrix)
        curved = np.flatnonzero(abs(program.matrix)[:, computed].sum(axis=1))
        self._penalties = np.zeros(rows)
        self._penalties[curved] = _PENALTY * program.per_unit[curved]
        for sign in (-1.0, 1.0):
            entries = np.full(len(curved), sign), (curved, np.arange(len(curved)))
            slacks = sparse.csc_array(entries, (matrix.shape[0], len(curved)))
            lp.add_columns(0, np.inf, self._penalties[curved], slacks)
        self._row_of = np.zeros(width, np.int32)
        self._row_of[computed] = rows + np.arange(len(computed))
        self._pairs, self._pair_of = np.unique(
            program.evaluator.arguments, axis=0, return_inverse=True
        )
        return lp, matrix.nnz + sum(matrix.shape)

    def polished(self, point: Floats, to_beat: float = np.inf) -> Floats | None:
        """The plan with the same integers and better continuous values, if any keep its rows.

        It is given up once its cost seems unable to fall below `to_beat`.
        """
        low, high = (np.where(self.is_whole, point, each) for each in (self._low, self._high))
        return self._solved(point, low, high, _ROUNDS, to_beat)

    def dived(
        self,
        rng: np.random.Generator,
        point: Floats,
        free: Bools,
        forced: int | None,
        to_beat: float,
    ) -> Floats | None:
        """Relax the `free` integers, and round a few at a time. The `forced` one must change."""
        held = self.is_whole & ~free
        low, high = (np.where(held, point, each) for each in (self._low, self._high))
        if forced is not None:
            here = point[forced]
            if here < self._high[forced] and (here == self._low[forced] or rng.random() < 0.5):
                low[forced], high[forced] = here + 1, self._high[forced]
            else:
                low[forced], high[forced] = self._low[forced], here - 1
        found = self._solved(point, low, high, _ROUNDS_AT_THE_ROOT, to_beat)
        for _ in range(_LONGEST_DIVE):  # integers without bounds could be rounded up for ever
            if found is None:
                break
            apart = np.abs(found - found.round())
            if not len(split := np.flatnonzero(self.is_whole & (apart > _NEARLY_WHOLE))):
                return self.polished(np.where(self.is_whole, found.round(), found), to_beat)
            # Rounding the largest fractions up seldom breaks a row, as most open something.
            order = np.argsort(0.2 * rng.random(len(split)) - found[split] % 1)
            chosen = split[order[: 1 + int(_FIXED_AT_ONCE * len(split))]]
            found = self._rounded(found, chosen, low, high, to_beat)
        return None

    def _rounded(
        self, point: Floats, chosen: Ints, low: Floats, high: Floats, to_beat: float
    ) -> Floats | None:
        """Narrow the bounds in place: the `chosen` go up, or failing that the first goes down."""
        raised = low.copy()
        raised[chosen] = np.ceil(point[chosen])
        if (found := self._solved(point, raised, high, _ROUNDS_IN_A_DIVE, to_beat)) is not None:
            low[:] = raised
            return found
        high[chosen[0]] = np.floor(point[chosen[0]])
        return self._solved(point, low, high, _ROUNDS_IN_A_DIVE, to_beat)

    def _solved(
        self, point: Floats, low: Floats, high: Floats, rounds: int, to_beat: float
    ) -> Floats | None:
        """A local optimum within these bounds. None if the LP fails or `to_beat` seems too far."""
        program, point = self._program, point.clip(low, high)
        to_beat = (to_beat - program.sign * program.objective.constant) / self._unit
        if program.is_linear:
            found = self._step(low, high)
            return found if found is not None and self._lp.objective < to_beat else None
        span = np.minimum(high - low, 4 + 4 * abs(point))
        radius = np.where(self._is_curved, _FIRST_RADIUS * span, np.inf)
        earlier, last_step, least = point, 0 * point, np.inf
        for done in range(rounds):
            if (defined := self._defined_near(point, earlier, low, high)) is None:
                return None
            point, values = defined
            over = program.excesses(values, TOLERANCE)[:, 0]
            cost = program.sign * (program.costs @ values)[0, 0] / self._unit
            merit = cost + self._penalties @ over
            radius *= 1 if merit < least or done < 2 else 0.7
            least = min(least, merit) if done else least
            self._set_tangents(values)
            found = self._step(np.maximum(low, point - radius), np.minimum(high, point + radius))
            if found is None and not done:  # new integers may need a longer first step
                found = self._step(low, high)
            if found is None:
                return None
            gain = merit - self._lp.objective
            if not over.any() and gain <= _CONVERGED * abs(cost):
                return point
            # Give up if even three such steps, each gaining what the LP expects, would not do.
            if done > 1 and self._lp.objective - 2 * max(cost - self._lp.objective, 0) > to_beat:
                return None
            step = found - point
            is_held_back = (np.abs(step) >= 0.99 * radius) & (step * last_step >= 0)
            radius *= np.where(step * last_step < 0, 0.4, np.where(is_held_back, 1.5, 1))
            earlier, point, last_step = point, found, np.where(step != 0, step, last_step)
        return point

    def _defined_near(
        self, point: Floats, earlier: Floats, low: Floats, high: Floats
    ) -> tuple[Floats, Floats] | None:
        """The point and its nodes. Where a row has no value, it first retreats from the edge."""
        program = self._program
        for share in (0, 1e-6, 1e-3, 0.5):
            inside = np.clip(point + 1, low, high) / 2 + np.clip(point - 1, low, high) / 2
            towards = inside if earlier is point else earlier.clip(low, high)
            values = program.evaluate((moved := point + share * (towards - point))[:, None])
            if np.isfinite((program.matrix @ values).sum() + program.objectives(values)[0]):
                return moved, values
        return None

    def _set_tangents(self, values: Floats) -> None:
        """Each operation's row becomes `slopes @ arguments - operation = a constant`."""
        partials = np.nan_to_num(self._program.evaluator.partials(values)[:, 0])
        slopes = np.bincount(self._pair_of.ravel(), partials).clip(-_STEEPEST, _STEEPEST)
        (nodes, args), known = self._pairs.T, np.nan_to_num(values[:, 0])
        changed = np.flatnonzero(slopes != self._slopes)
        self._lp.set_entries(self._row_of[nodes[changed]], args[changed], slopes[changed])
        self._slopes, operations = slopes, np.unique(nodes)
        limits = (np.bincount(nodes, slopes * known[args], len(known)) - known)[operations]
        self._lp.set_limits(limits, limits, self._row_of[operations])
        self.work += 2 * _WORK_OF_A_CALL + _WORK_OF_A_SLOPE * len(changed)

    def _step(self, low: Floats, high: Floats) -> Floats | None:
        """The LP's optimum within these bounds."""
        lp, columns = self._lp, self._program.columns
        try:
            lp.set_bounds(low, high, columns.astype(np.int32))
            ending = lp.solve(self._remaining())
        except SolverError:  # a polish is only a help
            ending = "unsolved"
        self.work += _WORK_OF_A_CALL + self._size * (_WORK_OF_AN_ENTRY + lp.iterations // 2)
        if ending != "optimal":
            return None
        return np.array(lp.solution.col_value)[columns].clip(low, high)
