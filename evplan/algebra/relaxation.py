"""A nonlinear Pyomo model, changed in place into one that a solver takes.

A Relaxation switches the nonlinear rows off, and puts their reformulation on the model in a block.
The model is then linear. What its rows cannot say comes as `cuts`, or goes to SCIP as `general`.
"""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression
from scipy import sparse

from evplan.algebra.components import add_generated, objective_of, stands_for
from evplan.algebra.functions import Range
from evplan.algebra.graph import Operation, Sum, Variable
from evplan.algebra.lp import LpRow, WarmLp
from evplan.algebra.program import read_program
from evplan.algebra.ranges import plain_ranges
from evplan.algebra.reformulation import LinearRow, Reformulation, reformulate
from evplan.algebra.rows import Reader
from evplan.algebra.standard_form import standard_form
from evplan.algebra.tangents import Tangents
from evplan.core import Floats, SolverError
from evplan.core.errors import NoSolver
from evplan.core.tolerance import SCIP_ZERO

_ROOT_ROUNDS, _ROOT_GAIN = 60, 1e-4  # of the objective, in the last few rounds
_LAST_FEW = 4
_POLISH_ROUNDS = 80
_SLACK = 1e-7
_NEAR_A_POLE = 1e-6
_SCIP_INFINITY = 1e20


def why_no_solver(reformulation: Reformulation) -> str | None:
    """The term that leaves a model to the search alone, if one does."""
    if reformulation.route != "search":
        return None
    found = next(each for each in reformulation.findings if each.route == "search")
    return f"No solver can take this model, as {found.source} has {found.what}."


def _has_a_pole(node: Operation) -> bool:
    """Whether it runs away as its last argument nears 0."""
    return node.name in ("log", "log10", "divide") or (node.name == "power" and node.data < 0)


class Relaxation:
    """What was done to a model, which every valid plan still satisfies."""

    def __init__(self, m: Any, *, for_scip: bool) -> None:
        self.program = program = read_program(m)
        self.reformulation = form = reformulate(program, for_scip=for_scip)
        if reason := why_no_solver(form):
            raise NoSolver(reason)
        self._m, self.block = m, add_generated(m, "evplan_linear", pyo.Block(), "relaxation")
        vars(self.block)["_relaxation"] = self
        self.block.value = pyo.Var(pyo.Any, dense=False)
        self.variables = dict(program.variables)
        """The Pyomo variable of each column of the reformulation that is one."""
        for column, node in enumerate(form.graph.nodes):
            if isinstance(node, Variable) and column not in self.variables:
                self.variables[column] = self._new_variable(node)
        self.general: list[LinearRow] = []
        """The rows that are still nonlinear, which only SCIP takes."""
        for row in form.replaced:
            program.constraints[row].deactivate()
        self._rows: dict[str, Any] = {}
        self.written_objective = objective_of(m).expr
        self._set_objective(form.objective)
        for each in form.rows:
            self._add(each)
        self._tangents = Tangents(form) if form.terms else None
        self._found: list[Sum] = []
        if self._tangents:
            self._add_tangents(self._tangents.first())

    def _new_variable(self, like: Variable) -> Any:
        var = self.block.value[len(self.block.value)]
        var.domain, var.bounds = pyo.Integers if like.integer else pyo.Reals, (like.low, like.high)
        return var

    def _set_objective(self, total: Sum) -> None:
        graph, objective = self.reformulation.graph, objective_of(self._m)
        if Reader().terms(objective.expr).remainder is None:
            return
        if operations := {c: total.weights[c] for c in graph.operations_in(total)}:
            rest = graph.variable(-math.inf, math.inf)
            self.variables[rest] = self._new_variable(Variable(-math.inf, math.inf, False))
            low, high = (-math.inf, 0) if self.program.sign > 0 else (0, math.inf)
            self._add(LinearRow(low, Sum(operations | {rest: -1.0}), high, objective.local_name))
            linear = {c: w for c, w in total.weights.items() if c not in operations}
            total = Sum(linear | {rest: 1.0}, total.constant)
        objective.expr = self._expression(total)

    def _add(self, row: LinearRow) -> None:
        if self.reformulation.graph.operations_in(row.total):
            self.general.append(row)
            return
        if row.source not in self._rows:
            self._rows[row.source] = stands_for(pyo.ConstraintList(), row.source)
            self.block.add_component(f"rows_{len(self._rows)}", self._rows[row.source])
        low, high = (float(x) if math.isfinite(x) else None for x in (row.low, row.high))
        self._rows[row.source].add((low, self._expression(row.total), high))

    def _add_tangents(self, tangents: Iterable[Sum]) -> None:
        for each in tangents:
            self._add(LinearRow(0, each, math.inf, "tangents"))

    def _expression(self, total: Sum) -> Any:
        terms = {column: float(weight) for column, weight in total.weights.items() if weight}
        return LinearExpression(
            constant=float(total.constant),
            linear_coefs=list(terms.values()),
            linear_vars=[self.variables[column] for column in terms],
        )

    @property
    def has_tangents(self) -> bool:
        return self._tangents is not None

    def cuts(self) -> list[Any]:
        """The tangents that the loaded solution breaks, and those that `polished` has needed."""
        if self._tangents is None:
            return []
        solution = np.zeros(len(self.reformulation.graph.nodes))
        solution[list(self.variables)] = [var.value or 0.0 for var in self.variables.values()]
        self._tangents.forget()  # the caller knows which rows the model has
        found, self._found = [*self._found, *self._tangents.broken_by(solution)], []
        return [self._expression(each) >= 0 for each in found]

    @cached_property
    def guards(self) -> dict[int, Range]:
        """Operations whose last argument the variables' bounds let out of its domain, as x - 1 in
        sqrt(x - 1), with the range to which that argument is to be held."""
        form, found = self.reformulation, dict[int, Range]()
        plain = plain_ranges(form.graph)
        for column in self._below_general():
            node = form.graph.nodes[column]
            if column in form.stand_ins or not isinstance(node, Operation):
                continue
            last = node.args[0 if node.name == "raise" else -1]
            least = node.function.domain[0] if node.function else -math.inf
            if node.name in ("log", "log10", "raise"):
                least = 1 if form.graph.whole[last] else SCIP_ZERO
            (low, high), tight = plain[last], form.range_at(last)
            is_at_risk = node.name == "tan" or (_has_a_pole(node) and low <= 0 <= high)
            if (is_at_risk or low < least) and form.graph.as_sum(last).weights:
                found[column] = max(tight[0], least), max(tight[1], least)
        return found

    def may_overflow(self, *, costs_too: bool) -> bool:
        """Whether bounded variables let a term pass what SCIP takes for infinity.

        A cost that large hides no optimum, unless every plan has it and SCIP then finds none.
        """
        form = self.reformulation
        for column in self._below_general():
            node = form.graph.nodes[column]
            if column in form.stand_ins or not isinstance(node, Operation):
                continue
            low, high = form.range_at(column)
            if _SCIP_INFINITY < max(low, -high) < math.inf:
                return True
            is_bounded = all(np.isfinite(form.range_at(each)).all() for each in node.args)
            matters = column not in self.guards and (costs_too or not form.is_only_a_cost(column))
            if matters and is_bounded and max(-low, high) > _SCIP_INFINITY:
                return True
        return False

    def _below_general(self) -> list[int]:
        tops = (column for row in self.general for column in row.total.weights)
        return self.reformulation.graph.below(tops, stop_at=self.reformulation.stand_ins)

    def is_at_a_pole(self, columns: Sequence[Any], solution: Floats) -> bool:
        """Whether a solution is next to a point such as log 0, where SCIP's bound may fail."""
        if not self.general:
            return False
        program, form = self.program, self.reformulation
        given = dict(zip(map(id, columns), solution.tolist(), strict=True))
        point = np.array([[given.get(id(var), 0.0)] for var in program.variables.values()])
        values = program.evaluate(point)
        if math.isclose(program.objectives(values)[0], form.best_conceivable, rel_tol=1e-7):
            return False
        for column, node in enumerate(program.graph.nodes):
            if not isinstance(node, Operation) or program.is_discrete[last := node.args[-1]]:
                continue
            if _has_a_pole(node):
                low, high = form.range_at(last)
                if max(low, -high) < SCIP_ZERO and abs(values[last, 0]) < _NEAR_A_POLE:
                    return True
            elif node.name == "tan" and abs(values[column, 0]) > 1 / _NEAR_A_POLE:
                return True
        return False

    def tighten_root(self) -> None:
        """Add the tangents that hold the LP relaxation down, which is quicker without integers."""
        if self._tangents and (lp := self._lp):
            self._add_tangents(lp.converged(self._tangents, _ROOT_ROUNDS, _ROOT_GAIN, 1e-6) or ())

    def polished(self, columns: Sequence[Any], solution: Floats) -> Floats:
        """A solution with the same integers, whose continuous values keep the true rows.

        `columns` has the Pyomo variable of each value. Failing that, the solution is unchanged.
        """
        if not (self._tangents and self._has_continuous_terms and (lp := self._lp)):
            return solution
        place = {id(var): at for at, var in enumerate(columns)}
        if not all(id(var) in place for var in lp.variables):
            return solution
        at = [place[id(var)] for var in lp.variables]
        tight = lp.converged(self._tangents, _POLISH_ROUNDS, 0.0, 1e-9, held=solution[at])
        if tight is None:
            return solution
        self._found += tight
        better = solution.copy()
        better[at] = lp.point
        return better

    @cached_property
    def _has_continuous_terms(self) -> bool:
        is_discrete = self.program.is_discrete
        nodes = (term.node for term in self.reformulation.terms)
        return any(node >= len(is_discrete) or not is_discrete[node] for node in nodes)

    @cached_property
    def _lp(self) -> "_CuttingPlanes | None":
        form = standard_form(self._m, also=self.unlisted_variables)
        width = len(self.reformulation.graph.nodes)
        return None if form is None else _CuttingPlanes(form, self.variables, width)

    @property
    def unlisted_variables(self) -> list[Any]:
        """The variables that need a column, even if no linear row has them yet."""
        form = self.reformulation
        columns = [form.stand_ins.get(column, column) for column in self._below_general()]
        columns += [column for term in form.terms for column in (term.value, term.argument)]
        return [self.variables[column] for column in columns if column in self.variables]


class _CuttingPlanes:
    """The model's LP relaxation, to which tangents are added until it breaks none."""

    def __init__(self, form: Any, variables: dict[int, Any], width: int) -> None:
        self._m, self.variables, self._width = form.matrices, form.columns, width
        m, place = self._m, {id(var): at for at, var in enumerate(form.columns)}
        self._place = {c: place[id(var)] for c, var in variables.items() if id(var) in place}
        self._lp = WarmLp(primal_feasibility_tolerance=1e-9, dual_feasibility_tolerance=1e-9)
        self._lp.add_empty_rows(m.floor, m.ceiling)
        entries = sparse.csc_array((m.value, (m.row, m.column)), (len(m.floor), len(m.cost)))
        self._lp.add_columns(m.low, m.high, m.sign * m.cost / (np.abs(m.cost).max() or 1), entries)
        self.point: Floats = np.zeros(len(m.cost))

    def converged(
        self, tangents: Tangents, rounds: int, gain: float, tolerance: float, held: Any = None
    ) -> list[Sum] | None:
        """The new tangents that bind in the end. None if the LP has no optimum.

        The integers are `held` at these values, if they are given.
        """
        m, lp, rows, earlier = self._m, self._lp, list[Sum](), [-math.inf] * _LAST_FEW
        low, high = m.low.copy(), m.high.copy()
        if held is not None:
            low[m.integer] = high[m.integer] = held[m.integer].round()
        lp.set_bounds(low, high)
        tangents.forget()
        try:
            for _ in range(rounds):
                if lp.solve() != "optimal":
                    return None
                self.point = np.array(lp.solution.col_value)
                solution = np.zeros(self._width)
                solution[list(self._place)] = self.point[list(self._place.values())]
                slack = np.array(lp.solution.row_value[len(m.floor) :]) + [r.constant for r in rows]
                binding = [row for row, each in zip(rows, slack, strict=True) if each <= _SLACK]
                if gain and lp.objective - earlier[-_LAST_FEW] <= gain * abs(lp.objective):
                    break
                if not (new := list(tangents.broken_by(solution, tolerance))):
                    break
                earlier.append(lp.objective)
                rows += new
                lp.add_rows(map(self._row, new))
        except SolverError:  # these rounds are only a help
            return None
        finally:
            lp.keep_rows(len(m.floor))
        return binding

    def _row(self, total: Sum) -> LpRow:
        terms = {self._place[c]: w for c, w in total.weights.items() if w and c in self._place}
        return -total.constant, math.inf, list(terms), list(terms.values())
