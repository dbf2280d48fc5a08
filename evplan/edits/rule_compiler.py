"""A file's `rules`, run once on a stand-in for the model, and compiled to matrices."""

import math
import re
from collections import defaultdict
from dataclasses import replace
from itertools import accumulate, chain
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap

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
from evplan.core import Floats, InputError, Ints, ModelFile, Violation, suggest
from evplan.edits.checks import ensure_understood, extra_cost_of, warnings_kept, without_a_value
from evplan.edits.logic import linearise
from evplan.edits.own_variables import OwnVariable, OwnVariables, Unbounded
from evplan.edits.rows import LinearReader, PlanRules, RuleRow, weights_of
from evplan.edits.rules_model import Changes, RulesModel, run_rules
from evplan.instances import Instance
from evplan.models import PlanSpace, reductions_of

_WAY_FORWARD = "copy the whole formulation with `evplan init CASE DIR --model`, and edit that"
_LINEARISE = "Write it with variables of your own: docs/modelling.md has recipes."


class _StandIn(RulesModel):
    """A model with the plan variables alone, which is quick to make at any size.

    A set or a quantity appears when it is first read, so a name that the rules set first is theirs.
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
            self._placed(name, quantity.indices, quantity.low, quantity.high, pyo.Reals)
        else:
            own = [each.name for each in self.component_objects(descend_into=False)]
            known = dict.fromkeys([*space.variables, *space.quantities, *space.sets, *own])
            raise _Missing(
                f"m.{name} is not there for rules, which see the plan and its quantities. "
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
            self._ours[id(member)] = name, at, member, (member.bounds, domain)


class _Missing(InputError, AttributeError):
    """Pyomo probes with `hasattr`, so this must be an AttributeError too."""


class CompiledRules(PlanRules):
    """Rules over the plan, its quantities and variables of their own.

    The plan's columns come first. Then come the quantities and own variables that are used.
    """

    block_name = "rules"
    """The name of the block that `add_to` has made."""

    def __init__(self, file: ModelFile, space: PlanSpace, data: Instance) -> None:
        self._file, (m, self.notes) = file, _with_rules(file, space, data)
        self._followers = reductions_of(m)
        self._stand_in = m  # a variable refers to its component only weakly
        self._width = len(space.upper)
        starts = accumulate(map(len, space.variables.values()), initial=0)
        self._first = dict(zip(space.variables, starts, strict=False))
        self._ours, self._columns = m._ours, ComponentMap()
        """`_columns` has each variable that is not the plan's."""
        rows = m.component_data_objects(pyo.Constraint, active=True)
        reader = LinearReader(file, _LINEARISE)
        self.rows = [RuleRow.of(row, reader.row(row), self._column) for row in rows]
        cost = reader.terms("extra_cost", extra_cost_of(file, m))
        self._cost = weights_of(cost, self._column)
        plain = [row for row in self.rows if max(row.terms, default=0) < self._width]
        plain_cost = {c: w for c, w in self._cost.items() if c < self._width}
        super().__init__(space, plain, plain_cost, cost.constant)
        self.is_priced = bool(self._cost or self.fixed_cost)
        self._link([row for row in self.rows if max(row.terms, default=0) >= self._width])

    def _column(self, var: Any) -> int:
        name, at, *_ = self._ours.get(id(var), (None, 0))
        if name in self._first:
            return self._first[name] + at
        if var.model() is not self._stand_in:
            raise InputError(
                f"{self._file.path}: a rule uses a variable that is not on the model. Write "
                "m.name = pyo.Var(...), and give each variable a name of its own."
            )
        return self._columns.setdefault(var, self._width + len(self._columns))

    def _link(self, rows: list[RuleRow]) -> None:
        """Prepare the rows and costs that need more than the plan variables."""
        plan = sorted({c for row in rows for c in row.terms if c < self._width})
        self._in_known = np.full(self._width, len(plan))
        self._in_known[plan], self._plan_count = range(len(plan)), len(plan)
        self.quantities: dict[str, list[int]] = defaultdict(list)
        """The positions that the rules use in each quantity's array."""
        columns: dict[str, list[int]] = defaultdict(list)
        self._own = [var for var in self._columns if id(var) not in self._ours]
        for var in (var for var in self._columns if id(var) in self._ours):
            name, at, *_ = self._ours[id(var)]
            self.quantities[name].append(at)
            columns[name].append(self._columns[var])
        known = [*plan, *chain(*columns.values())]
        to = {c: i for i, c in enumerate([*known, *(self._columns[var] for var in self._own)])}
        self._linked = OwnVariables(
            [replace(row, terms={to[c]: w for c, w in row.terms.items()}) for row in rows],
            {to[c]: w for c, w in self._cost.items() if c >= self._width},
            [OwnVariable(*value_range(var), var.is_integer()) for var in self._own],
            len(known),
        )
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

    def assess(
        self, columns: Ints, values: Floats | None = None, quantities: Any = None
    ) -> tuple[Floats, Floats]:
        cost, broken = super().assess(columns, values)
        if not self._columns:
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
        limits |= {c: (self.least[c], self.most[c]) for c in self._cost if c < self._width}
        return self.fixed_cost + sum(w * limits[c][w < 0] for c, w in self._cost.items())

    def add_to(self, m: Any) -> None:
        """Put the rules on a whole model, in a block, and the extra cost in its objective."""
        block = add_generated(m, "rules", pyo.Block(), "rules")
        self.block_name = block.local_name
        block.zero = pyo.Var(bounds=(0, 0))  # keeps a row with no other variable a row
        others, copies = {}, ComponentMap()
        for var, column in self._columns.items():
            if id(var) in self._ours:
                others[column] = m.component(self._ours[id(var)][0])[var.index()]
                continue
            if (parent := var.parent_component()) not in copies:
                copies[parent] = pyo.Var(pyo.Any, dense=False) if parent.is_indexed() else pyo.Var()
                name, is_nested = parent.local_name, parent.parent_block() is not self._stand_in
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

        for row in self.rows:
            if (rule := block.component(name := component_name(row.name[0]))) is None:
                block.add_component(name, rule := stands_for(pyo.Constraint(pyo.Any), row.name[0]))
            body = sum(w * term(c) for c, w in row.terms.items()) + block.zero
            low, high = (x if math.isfinite(x) else None for x in (row.low, row.high))
            where = (row.name[1], Piece(len(rule))) if row.name[1] in rule else row.name[1]
            rule[where] = low, body, high
        extra, objective = sum(w * term(c) for c, w in self._cost.items()), objective_of(m)
        objective.expr = objective.expr + int(objective.sense) * (extra + self.fixed_cost)


def component_name(rule: str) -> str:
    """The name of a rule's rows in the block of the rules."""
    return "rule_" + re.sub(r"\W", "_", rule)


def _with_rules(file: ModelFile, space: PlanSpace, data: Instance) -> tuple[Any, list[str]]:
    """A stand-in model with the file's rules on it, checked and made linear; and warnings."""
    m, first = _StandIn(), 0
    m._space, m._ours = space, {}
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
