"""A file's `rules`, run once on a stand-in for the model, and compiled to matrices.

A nonlinear term of the plan and its quantities is computed for the whole population, and is then
just one more column of those matrices.
"""

import math
import re
from collections import defaultdict
from collections.abc import Callable
from functools import cache
from itertools import accumulate, chain, count
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core.expr import replace_expressions

from evplan.algebra.components import (
    Piece,
    add_generated,
    free_name,
    members_of,
    objective_of,
    role_of,
    stands_for,
    value_range,
)
from evplan.algebra.lp import Unbounded
from evplan.algebra.program import read_program
from evplan.algebra.ranges import ranges_of
from evplan.core import Floats, InputError, Ints, ModelFile, Violation, suggest
from evplan.edits.checks import ensure_understood, extra_cost_of, warnings_kept, without_a_value
from evplan.edits.logic import linearise
from evplan.edits.own_variables import Linked
from evplan.edits.rows import PlanRules, RuleRow, naming_the_line
from evplan.edits.rules_model import Changes, RulesModel, run_rules
from evplan.instances import Instance
from evplan.models import Model, PlanSpace, reductions_of

_WAY_FORWARD = "copy the whole formulation with `evplan init CASE DIR --model`, and edit that"
_MOST_BUILT = 100_000  # a model's size, up to which it is built for the sake of one Param


class _StandIn(RulesModel):
    """A model with the plan variables alone, which is quick to make at any size.

    A set, a quantity or a Param appears when it is first read, so a name that the rules set first
    is theirs.
    """

    def __getattr__(self, name: str) -> Any:
        try:
            return super().__getattr__(name)  # decorators, such as @m.Constraint
        except AttributeError:
            if name.startswith("_") or "_space" not in vars(self):
                raise
        space: PlanSpace = self._space
        if name == "extra_cost":  # so that `+=` needs no start
            return 0
        if name in space.sets:
            self.add_component(name, pyo.Set(initialize=space.sets[name]))
        elif (quantity := space.quantities.get(name)) is not None:
            domain = pyo.Integers if quantity.whole else pyo.Reals
            self._placed(name, quantity.indices, quantity.low, quantity.high, domain)
        elif (given := self._input_named(name)) is not None:
            self.add_component(name, _copy_of(given))
        else:
            own = [each.name for each in self.component_objects(descend_into=False)]
            known = dict.fromkeys([*space.variables, *space.quantities, *space.sets, *own])
            raise _Missing(
                f"m.{name} is not there for rules, which see the plan, its quantities and the "
                f"Params. "
                f"{suggest(name, known)} To use the model's other parts, {_WAY_FORWARD}."
            )
        return self.component(name)

    def _placed(self, name: str, indices: list[Any], low: Any, high: Any, domain: Any) -> None:
        """Add a variable, and remember the position and the bounds of each of its members."""
        limits = np.column_stack(
            np.broadcast_arrays(low, high, np.zeros(len(indices)))[:2]
        ).tolist()
        real = {i: at for at, i in enumerate(indices) if i is not None or len(indices) == 1}
        var = pyo.Var(within=domain) if None in real else pyo.Var(list(real), within=domain)
        self.add_component(name, var)
        for member, at in zip(var.values(), real.values(), strict=True):
            member.bounds = limits[at]
            self._ours[id(member)] = _Member(name, at, member, (member.bounds, domain))


class _Member(NamedTuple):
    """One member of a plan variable or a quantity."""

    name: str
    at: int
    var: Any
    as_declared: tuple[Any, Any]
    """Its bounds and its domain, which rules must not change."""


def _copy_of(given: Any) -> Any:
    """A Set or a Param that belongs to no model."""
    if isinstance(given, pyo.Set):
        return pyo.Set(initialize=list(given))
    values = given.extract_values()
    if not given.is_indexed():
        return pyo.Param(initialize=values[None], within=pyo.Any)
    return pyo.Param(list(values), initialize=values, within=pyo.Any)


def input_finder(model: Model) -> Callable[[str], Any]:
    """Finds a Set or a Param of the formulation. The whole model is built only if it has to be."""

    @cache
    def inputs() -> Any:
        if parameters := model.function("parameters"):
            return parameters(model.data)
        m = pyo.ConcreteModel()
        if add_parameters := model.function("add_parameters"):
            add_parameters(m, model.data)
        return m

    def find(name: str) -> Any:
        found = inputs().component(name)
        if found is None and model.size() <= _MOST_BUILT:
            found = model.built.component(name)
        is_set = isinstance(found, pyo.Set) and not found.is_indexed() and found.isfinite()
        return found if is_set or isinstance(found, pyo.Param) else None

    return find


class _Missing(InputError, AttributeError):
    """Pyomo probes with `hasattr`, so this must be an AttributeError too."""


class CompiledRules(PlanRules):
    """Rules over the plan, its quantities and variables of their own.

    The plan's columns come first. Then come the quantities and own variables that are used.
    """

    block_name = "rules"
    """The name of the block that `add_to` has made."""

    def __init__(
        self,
        file: ModelFile,
        space: PlanSpace,
        data: Instance,
        input_named: Callable[[str], Any] = lambda _: None,
    ) -> None:
        self._file, (m, self.notes) = file, _with_rules(file, space, data, input_named)
        self._followers = reductions_of(m)
        self.stand_in = m  # a variable refers to its component only weakly
        self._width = len(space.upper)
        starts = accumulate(map(len, space.variables.values()), initial=0)
        self._first = dict(zip(space.variables, starts, strict=False))
        self._ours: dict[int, _Member] = m._ours
        self._columns = ComponentMap()
        """The column of each variable that is not the plan's."""
        self._extra_cost = extra_cost_of(file, m)
        with naming_the_line(file):
            self._program = program = read_program(m, objective=self._extra_cost)
        self._place = {node: self._column(var) for node, var in program.variables.items()}
        """The column of each node of the program that a row or the cost has."""
        sums = (*program.rows, program.objective)
        terms = dict.fromkeys(node for each in sums for node in program.graph.operations_in(each))
        self._place |= dict(zip(terms, count(self._width + len(self._columns)), strict=False))

        self.rows = [RuleRow.of(program, row, self._place) for row in range(len(program.rows))]
        self._cost = {self._place[node]: w for node, w in program.objective.weights.items()}
        plain = [row for row in self.rows if max(row.terms, default=0) < self._width]
        plain_cost = {c: w for c, w in self._cost.items() if c < self._width}
        super().__init__(space, plain, plain_cost, program.objective.constant)
        self.is_priced = bool(self._cost or self.fixed_cost)
        linked = [row for row in self.rows if max(row.terms, default=0) >= self._width]
        self._is_linked = bool(self._columns or terms)
        self._link(linked, list(terms))

    def _column(self, var: Any) -> int:
        if (member := self._ours.get(id(var))) and member.name in self._first:
            return self._first[member.name] + member.at
        if var.model() is not self.stand_in:
            raise InputError(
                f"{self._file.path}: a rule uses a variable that is not on the model. Write "
                "m.name = pyo.Var(...), and give each variable a name of its own."
            )
        return self._columns.setdefault(var, self._width + len(self._columns))

    def _link(self, rows: list[RuleRow], terms: list[int]) -> None:
        """Prepare the rows and costs that need more than the plan variables."""
        program, place = self._program, self._place
        used = {
            *(c for row in rows for c in row.terms),
            *map(place.get, program.nonlinear_variables),
        }
        plan = sorted(c for c in used if c is not None and c < self._width)
        self._in_known = np.full(self._width, len(plan))
        self._in_known[plan], self._plan_count = range(len(plan)), len(plan)
        self.quantities: dict[str, list[int]] = defaultdict(list)
        """The positions that the rules use in each quantity's array."""
        columns: dict[str, list[int]] = defaultdict(list)
        self._own = [var for var in self._columns if id(var) not in self._ours]
        for var in (var for var in self._columns if id(var) in self._ours):
            member = self._ours[id(var)]
            self.quantities[member.name].append(member.at)
            columns[member.name].append(self._columns[var])
        node_of = {column: node for node, column in place.items()}
        known = [node_of[column] for column in (*plan, *chain(*columns.values()))]
        own = [node_of[self._columns[var]] for var in self._own]
        self._linked = Linked(program, place, rows, known, own, terms, self._width)
        if self._linked.needs_a_solver:
            self.stand_in.add_component(
                free_name(self.stand_in, "cost"), pyo.Objective(expr=self._extra_cost)
            )
            self._linked.solve_with(self.stand_in)
        self.is_slow = bool(self._linked.solved)
        if self.is_slow:
            self._best(np.zeros((len(known), 1)))  # which refuses a cost without a least value
            names = (self._own[v] for v in self._linked.solved)
            listed = ", ".join(
                dict.fromkeys(v.parent_component().name for v in names if not role_of(v))
            )
            self.notes.append(
                f"The best values of the rules' variables ({listed or 'those of their logic'}) "
                "take a small solve for each plan, so heuristics are slower."
            )

    @property
    def own_directions(self) -> dict[str, bool]:
        """For each own variable that the extra cost has: whether that wants it low."""
        names = {self._columns[var]: var.name for var in self._own}
        if not self._program.is_linear:  # which may want any of them either way
            return dict.fromkeys(names.values(), True)
        return {names[c]: weight > 0 for c, weight in self._cost.items() if c in names}

    @property
    def are_all_pushed(self) -> bool:
        """Whether the own variables' best values depend on the signs of their costs alone."""
        return self._program.is_linear and self._linked.are_all_pushed

    def failed_calls(self) -> list[str]:
        return self._program.failed_calls()

    def assess(
        self, columns: Ints, values: Floats | None = None, quantities: Any = None
    ) -> tuple[Floats, Floats]:
        cost, broken = super().assess(columns, values)
        if not self._is_linked:
            return cost, broken
        more, over, _ = self._best(self._known(columns, values, quantities))
        return cost + more, broken + self._linked.per_unit @ over

    def judge(
        self, vector: Floats, quantities: Any
    ) -> tuple[float, list[Violation], dict[str, float]]:
        """One plan's extra cost, its violations, and the best values of the rules' variables."""
        known = self._known(np.arange(len(vector))[None], vector[None], quantities)
        more, over, own = self._best(known)
        worst: dict[tuple[str, str], float] = {}
        for side in np.flatnonzero(over):
            name = self._linked.names[side]
            worst[name] = max(worst.get(name, 0), float(over[side, 0]))
        found = self._linked.with_definitions(known[:, 0], own[:, 0])
        values = list(zip(self._own, found, strict=True))
        if self._followers and not worst:
            worst = self._followers_that_would_move(vector, quantities, values)
        return (
            float(self.cost @ vector + self.fixed_cost + more[0]),
            [*self.violations(vector), *(Violation(*name, x) for name, x in worst.items())],
            {var.name: float(x) + 0.0 for var, x in values if not role_of(var)},
        )

    def _followers_that_would_move(
        self, vector: Floats, quantities: Any, own: list[tuple[Any, float]]
    ) -> dict[tuple[str, str], float]:
        """Solve each follower in the rules alone, to see that it could not do better."""
        from evplan.solvers.bilevel import follower_agrees

        for name, at, var, _ in self._ours.values():
            if name in self._first:
                value = vector[self._first[name] + at]
            else:
                value = np.ravel(getattr(quantities, name))[at] if name in self.quantities else 0
            var.set_value(float(value), skip_validation=True)
        for var, value in own:
            var.set_value(float(value), skip_validation=True)
        followers = (each for reduction in self._followers for each in reduction.followers)
        return {
            (each.block.name, "the plan"): 1.0 for each in followers if not follower_agrees(each)
        }

    def distrust_reason(self) -> str | None:
        """Why a solver's bound cannot be trusted under these rules, if it cannot."""
        return next(filter(None, (each.distrust_reason() for each in self._followers)), None)

    def _known(self, columns: Ints, values: Floats | None, quantities: Any) -> Floats:
        """[column, plan]: the plan variables and the quantities that the linked rows use."""
        plans, parts = len(columns), []
        if self._plan_count:
            at = (self._in_known[columns] * plans + np.arange(plans)[:, None]).ravel()
            weights = None if values is None else values.ravel()
            summed = np.bincount(at, weights, (self._plan_count + 1) * plans)
            parts.append(summed.reshape(-1, plans)[:-1])
        for name, used in self.quantities.items():
            if not hasattr(type(quantities), name) and not hasattr(quantities, name):
                raise self._file.fault(
                    name, f"the scorer or the encoding gives no array for {name}."
                )
            parts.append(np.reshape(getattr(quantities, name), (plans, -1))[:, used].T)
        return np.vstack([np.zeros((0, plans)), *parts])

    def _best(self, known: Floats) -> tuple[Floats, Floats, Floats]:
        try:
            return self._linked.best(known)
        except Unbounded:
            fault = "extra_cost has no least value. Bound the variables in it, or check its sign."
            raise self._file.fault("extra_cost", fault) from None

    def least_cost(self) -> float:
        """An extra cost that no plan is below, from bounds alone. It may be minus infinity."""
        limits = {column: value_range(var) for var, column in self._columns.items()}
        if not self._program.is_linear:
            ranges = ranges_of(self._program)
            limits |= {column: ranges[node] for node, column in self._place.items()}
        limits |= {c: (self.least[c], self.most[c]) for c in self._cost if c < self._width}
        return self.fixed_cost + sum(w * limits[c][w < 0] for c, w in self._cost.items() if w)

    def add_to(self, m: Any) -> None:
        """Put the rules on a whole model, and the extra cost in its objective."""
        objective = objective_of(m)
        objective.expr = objective.expr + int(objective.sense) * self.placed_on(m)

    def placed_on(self, m: Any) -> Any:
        """Put the rules on a whole model, in a block, and return their extra cost."""
        block = add_generated(m, "rules", pyo.Block(), "rules")
        self.block_name = block.local_name
        block.zero = pyo.Var(bounds=(0, 0))  # keeps a row with no other variable a row
        others, copies = {}, ComponentMap()
        for var, column in self._columns.items():
            if id(var) in self._ours:
                others[column] = m.component(self._ours[id(var)].name)[var.index()]
                continue
            if (parent := var.parent_component()) not in copies:
                copies[parent] = pyo.Var(pyo.Any, dense=False) if parent.is_indexed() else pyo.Var()
                name, is_nested = parent.local_name, parent.parent_block() is not self.stand_in
                if is_nested or name.startswith(component_name("")):  # which is kept for rows
                    name = f"v{column}"
                block.add_component(free_name(block, name), copies[parent])
            others[column] = copy = copies[parent][var.index()]
            copy.domain, copy.bounds = pyo.Integers if var.is_integer() else pyo.Reals, var.bounds
        plan = {name: members_of(m, name) for name in self.space.variables}

        def term(column: int) -> Any:
            if column in others:
                return others[column]
            name, index = self.space.keys[column]
            return plan[name][index] if index in plan[name] else 0  # what is left out is always 0

        program = self._program
        nonlinear = self._in_terms_of(block, term) if not program.is_linear else None
        for row, written, total in zip(self.rows, program.constraints, program.rows, strict=True):
            if (rule := block.component(name := component_name(row.name[0]))) is None:
                block.add_component(name, rule := stands_for(pyo.Constraint(pyo.Any), row.name[0]))
            where = (row.name[1], Piece(len(rule))) if row.name[1] in rule else row.name[1]
            if nonlinear and program.graph.operations_in(total):
                rule[where] = written.lb, nonlinear(written.body) + block.zero, written.ub
                continue
            body = sum(w * term(c) for c, w in row.terms.items()) + block.zero
            low, high = (x if math.isfinite(x) else None for x in (row.low, row.high))
            rule[where] = low, body, high
        if nonlinear and program.graph.operations_in(program.objective):
            return nonlinear(self._extra_cost)
        return sum(w * term(c) for c, w in self._cost.items()) + self.fixed_cost

    def _in_terms_of(self, block: Any, term: Callable[[int], Any]) -> Callable[[Any], Any]:
        """A function that moves an expression from the stand-in to the whole model.

        A quantity in a nonlinear term becomes a variable, so that a solver knows its bounds.
        """
        program, same = self._program, {}
        block.add_component(free_name(block, "quantity"), quantities := pyo.VarList())
        block.add_component(free_name(block, "is_quantity"), definitions := pyo.ConstraintList())
        for node, var in program.variables.items():
            same[id(var)] = term(self._place[node])
            if (
                node in program.nonlinear_variables
                and var in self._columns
                and id(var) in self._ours
            ):
                copy = quantities.add()
                copy.domain, copy.bounds = var.domain, var.bounds
                definitions.add(copy == same[id(var)])
                same[id(var)] = copy
        return lambda expression: replace_expressions(expression, same)


def component_name(rule: str) -> str:
    """The name of a rule's rows in the block of the rules."""
    return "rule_" + re.sub(r"\W", "_", rule)


def _with_rules(
    file: ModelFile, space: PlanSpace, data: Instance, input_named: Callable[[str], Any]
) -> tuple[Any, list[str]]:
    """A stand-in model with the file's rules, checked and with logic as rows; and warnings."""
    m, first = _StandIn(), 0
    m._space, m._ours, m._input_named = space, {}, input_named
    lower = np.broadcast_to(space.lower, space.upper.shape)
    for name, indices in space.variables.items():
        at = slice(first, first := first + len(indices))
        m._placed(name, indices, lower[at], space.upper[at], pyo.Integers)
    notes: list[str] = []
    with warnings_kept(file, notes):
        notes += run_rules(file, m, data, Changes(space.variables))
    notes += ensure_understood(file, m)
    if (each := next(m.component_objects(pyo.Objective, active=True), None)) is not None:
        cure = "In rules, add to the objective with m.extra_cost = a + b."
        raise file.fault(each.local_name, f"{each.name} is an objective. {cure}")
    linearise(file, m)
    for name, _, var, written in m._ours.values():
        if var.fixed or (var.bounds, var.domain) != written:
            cure = "Write that as a constraint, so that it has a name."
            raise file.fault(name, f"{name} is fixed or bounded directly. {cure}")
        if var.value is not None:
            warning = f"giving {name} a value does not constrain it. Write a Constraint with ==."
            notes.append(str(file.fault(name, warning)))
    if not notes and not m.collect_ctypes() & {pyo.Constraint} and "extra_cost" not in vars(m):
        notes.append(f"{file.path}: rules() puts no constraint and no m.extra_cost on the model.")
    for variable in m.component_objects(pyo.Var):
        if (var := without_a_value(variable)) is not None and id(var) not in m._ours:
            raise file.fault(variable.local_name, f"no value is within {var.name}'s bounds.")
    return m, list(dict.fromkeys(notes))
