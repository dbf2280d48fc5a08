"""The joined model: a block for each scenario or phase, and the rows between them.

With a cost f[k] and a weight w[k] for each copy k, and x[k] for its linked variables:

    mean, and phases   minimise  sum_k w[k] f[k]
    worst              minimise  t,  where t >= f[k]
    regret             minimise  t,  where t >= f[k] - (the least f[k] of copy k alone)
    cvar:a             minimise  t + sum_k w[k] e[k] / (1 - a),  where e[k] >= max(f[k] - t, 0)

    scenarios          x[k] = x[first]
    phases             x[k] <= x[k + 1]

The form of CVaR is that of Rockafellar and Uryasev, Journal of Risk 2, 2000.
"""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import copy, deepcopy
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, product
from typing import Any

import numpy as np
import pyomo.environ as pyo

from evplan.algebra.components import index_text, members_of, objective_of, row, stands_for
from evplan.core import Floats, InputError, Plan, PlanValues, Score, Violation, suggest
from evplan.core.tolerance import CONTINUOUS
from evplan.instances import Instance
from evplan.instances.copies import Copies
from evplan.models import Model, PlanSpace, Problem


@dataclass(frozen=True)
class Alone:
    """What a copy can reach by itself."""

    plan: Plan | None = None
    objective: float | None = None
    bound: float | None = None
    is_optimal: bool = False
    why_infeasible: str | None = None


class JoinedModel(Model):
    """A plan has one of the problem's own for each copy, as in `{"scenarios": {"low": ...}}`."""

    def __init__(
        self,
        data: Instance,
        problems: list[Problem],
        linked: tuple[str, ...],
        solve_apart: Callable[["JoinedModel"], None],
    ) -> None:
        self.data, self.problems, self.linked = data, problems, linked
        self.copies: Copies = data._copies
        self.kind, self.risk = self.copies.kind, self.copies.risk
        self.names = [each.name for each in self.copies.rows]
        self.weights: Floats = np.array([each.weight for each in self.copies.rows])
        self.own_sign = 1 if problems[0].sense == "min" else -1
        """Makes a copy's objective a cost."""
        self.sense = "min" if self.risk.name == "regret" else problems[0].sense
        self.sign = 1 if self.sense == "min" else -1
        self.blocks = _block_names(self.kind, self.names)
        self.forms, self._solve_apart = problems[0].model.forms, solve_apart
        self.models = [each.model for each in problems]
        self.plan_variables = tuple(
            f"{block}.{name}"
            for block, model in zip(self.blocks, self.models, strict=True)
            for name in model.plan_variables
        )
        self._latest: tuple[Plan, list[Score]] | None = None
        self.seconds_left: Callable[[], float] | None = None
        """Of the run that is at work on this model, if there is one."""
        self.has_second_stage = any(set(m.plan_variables) - set(linked) for m in self.models)

    def with_models(self, models: list[Model]) -> "JoinedModel":
        """The same, built from these narrower models of the copies."""
        narrowed = copy(self)
        narrowed.models = models
        vars(narrowed).pop("built", None)
        return narrowed

    # ---- The objective

    @property
    def alone(self) -> list[Alone] | None:
        """Each copy's own best plan, once they have been solved apart."""
        return self.copies.apart.get("alone")

    @property
    def references(self) -> Floats:
        """What is taken off each copy's cost: its own least for regret, and otherwise 0."""
        if self.risk.name != "regret":
            return np.zeros(len(self.names))
        if self.alone is None:
            self._solve_apart(self)
        objectives = [each.objective for each in self.alone or ()]
        if None in objectives:
            raise InputError(
                f"risk: regret needs each scenario's own best plan, and none was found for "
                f"'{self.names[objectives.index(None)]}'. Allow more time."
            )
        return self.own_sign * np.array(objectives, float)

    def shares(self, objectives: Floats) -> Floats:
        """How much each of `objectives[copy, plan]` counts."""
        costs = self.own_sign * objectives - self.references[:, None]
        return self.risk.shares(costs, self.weights)

    def combined(self, objectives: Floats) -> Floats:
        """Each plan's objective, from `objectives[copy, plan]`. It also combines their bounds."""
        costs = self.own_sign * objectives - self.references[:, None]
        return self.sign * (self.risk.shares(costs, self.weights) * costs).sum(axis=0)

    def own_bounds(self) -> list[float] | None:
        """A bound for each copy, if solving them apart has given every one."""
        bounds = [each.bound for each in self.alone or () if each.bound is not None]
        return bounds if len(bounds) == len(self.names) else None

    def bound_from(self, bounds: Sequence[float | None] | None) -> float | None:
        """The bound that follows from one for each copy, as every measure rises with each cost."""
        if self.risk.name == "regret" and all(each.is_optimal for each in self.alone or [Alone()]):
            return 0.0
        if bounds is None or None in bounds:
            return None
        return float(self.combined(np.array(bounds, float)[:, None])[0])

    def own_bests(self, plan: Plan) -> Floats | None:
        """The best objective known for each copy by itself, which may be its part of `plan`."""
        found = [each.objective for each in self.alone or [Alone()]]
        if None in found:
            return None
        in_plan = [each.objective for each in self.scores_apart(plan)]
        return self.own_sign * np.fmin(*self.own_sign * np.array([found, in_plan], float))

    def scores_apart(self, plan: Plan) -> list[Score]:
        """Each copy's score. The latest are kept, as a report asks for them several times."""
        if self._latest is None or self._latest[0] != plan:
            pairs = zip(self.problems, self.split(plan), strict=True)
            self._latest = deepcopy(plan), [problem.scorer.score(own) for problem, own in pairs]
        return self._latest[1]

    # ---- The Pyomo model

    def build(self, form: str | None = None) -> Any:
        m, costs = pyo.ConcreteModel(self.data.problem), []
        for name, model in zip(self.blocks, self.models, strict=True):
            objective = objective_of(block := model.build(form))
            objective.deactivate()
            m.add_component(name, stands_for(block, name))
            costs.append(self.own_sign * objective.expr)
        if self.kind == "scenario":
            self._add_first_stage(m)
        else:
            self._add_lasting(m)
        sense = pyo.minimize if self.sense == "min" else pyo.maximize
        m.objective = pyo.Objective(expr=self.sign * self._total_cost(m, costs), sense=sense)
        return m

    def _total_cost(self, m: Any, costs: list[Any]) -> Any:
        cost = dict(zip(self.names, costs, strict=True))
        weight = dict(zip(self.names, self.weights.tolist(), strict=True))
        if self.risk.name == "mean":
            return sum(weight[k] * cost[k] for k in self.names)
        m.threshold = pyo.Var(doc="the worst cost or regret; for CVaR, the value at risk")
        if self.risk.name == "cvar":
            m.excess = pyo.Var(self.names, within=pyo.NonNegativeReals, doc="cost past that")
            m.risk = pyo.Constraint(
                self.names, rule=lambda m, k: cost[k] <= m.threshold + m.excess[k]
            )
            tail = sum(weight[k] * m.excess[k] for k in self.names)
            return m.threshold + tail / (1 - self.risk.level)
        own = dict(zip(self.names, self.references.tolist(), strict=True))
        m.risk = pyo.Constraint(self.names, rule=lambda m, k: cost[k] - own[k] <= m.threshold)
        return m.threshold

    def _add_first_stage(self, m: Any) -> None:
        m.first_stage = pyo.Constraint(pyo.Any, doc="The same in every scenario.")
        for name in self.linked:
            first, *others = (members_of(m.component(block), name) for block in self.blocks)
            for scenario, own in zip(self.names[1:], others, strict=True):
                for index in dict.fromkeys([*first, *own]):  # a narrowed model lacks some
                    same = total_of(own, [index]) == total_of(first, [index])
                    m.first_stage[scenario, name, index_text(index)] = same

    def notes_on_links(self) -> Iterator[str]:
        """What the table implies, but its author may not have meant."""
        unlikely = [name for name, w in zip(self.names, self.weights, strict=True) if not w]
        if unlikely and self.risk.name in ("worst", "regret"):
            yield f"Under {self.risk}, '{unlikely[0]}' counts too, though its probability is 0."
        if self.kind != "phase":
            return
        for k, name in product(range(len(self.names) - 1), self.linked):
            before, after = (each.space.variables[name] for each in self.models[k : k + 2])
            if gone := set(before) - set(after) - {None}:
                member = f"{name}[{index_text(next(i for i in before if i in gone))}]"
                phase = self.names[k + 1]
                yield f"The phase '{phase}' has no {member}, so no earlier one can use it."

    def _add_lasting(self, m: Any) -> None:
        m.lasting = pyo.Constraint(pyo.Any, doc="What one phase has, the next keeps.")
        members = [{n: members_of(m.component(b), n) for n in self.linked} for b in self.blocks]
        for phase in range(len(self.names) - 1):
            for name, before in members[phase].items():
                for index in before:
                    indices = self.kept(phase, name, index)
                    keeps = total_of(before, indices) <= total_of(members[phase + 1][name], indices)
                    m.lasting[self.names[phase + 1], name, index_text(index)] = row(keeps)

    def kept(self, earlier: int, name: str, index: Any) -> list[Any]:
        """The members of a lasting variable whose sum may not fall after the phase `earlier`."""
        return [index, *self.problems[earlier + 1].model.successors(name, index)]

    def broken_links(
        self, values: Sequence[PlanValues], names: Sequence[str] = ()
    ) -> Iterator[Violation]:
        """Where the copies' plans break the rows between them. They may be of other `names`."""
        names = names or self.names
        for name in self.linked:
            given = [each.get(name, {}) for each in values]
            for k, (before, own) in enumerate(pairwise(given), start=1):
                for index in dict.fromkeys([*before, *own]):
                    if self.kind == "scenario":
                        constraint, size = "first_stage", before.get(index, 0)
                        over = abs(size - own.get(index, 0))
                    elif (name, index) in self.problems[k - 1].model.space.columns:
                        indices = self.kept(k - 1, name, index)
                        constraint, size = "lasting", total_of(before, indices)
                        over = size - total_of(own, indices)
                    else:
                        continue
                    if over > CONTINUOUS * (1 if size % 1 == 0 else max(abs(size), 1)):
                        member = name if index is None else f"{name}[{index_text(index)}]"
                        yield Violation(constraint, f"{self.kind} {names[k]}, {member}", over)

    # ---- Plans

    def joined(self, plans: Sequence[Plan]) -> Plan:
        """One plan, from a plan for each copy."""
        return {f"{self.kind}s": dict(zip(self.names, plans, strict=True))}

    def split(self, plan: Plan) -> list[Plan]:
        """The reverse of `joined`."""
        key = f"{self.kind}s"
        if list(plan) != [key] or not isinstance(plans := plan[key], Mapping):
            raise InputError(f"plan: needs `{key}` alone, with a plan for each by its name.")
        for name in plans:
            if name not in self.names:
                hint = suggest(str(name), self.names)
                raise InputError(f"plan.{key}: there is no {self.kind} '{name}'. {hint}")
        for name in self.names:
            if not isinstance(plans.get(name), Mapping):
                raise InputError(f"plan.{key}: has no plan for '{name}'.")
        return [plans[name] for name in self.names]

    def values_apart(self, plan: Plan) -> list[PlanValues]:
        """The plan variables of each copy."""
        values = []
        for name, problem, own in zip(self.names, self.problems, self.split(plan), strict=True):
            try:
                values.append(problem.model.to_values(own))
            except InputError as error:
                raise InputError(f"{self.kind} '{name}', {error}") from None
        return values

    def to_plan(self, values: PlanValues) -> Plan:
        return self.joined(
            [
                own.model.to_plan({n: values[f"{block}.{n}"] for n in own.model.plan_variables})
                for block, own in zip(self.blocks, self.problems, strict=True)
            ]
        )

    def to_values(self, plan: Plan) -> PlanValues:
        apart = zip(self.blocks, self.values_apart(plan), strict=True)
        return {f"{block}.{name}": each for block, own in apart for name, each in own.items()}

    def size(self) -> int:
        return sum(each.size() for each in self.models)

    @cached_property
    def space(self) -> PlanSpace:
        spaces = [each.model.space for each in self.problems]
        variables = {
            f"{block}.{name}": indices
            for block, space in zip(self.blocks, spaces, strict=True)
            for name, indices in space.variables.items()
        }
        limits = (np.broadcast_arrays(each.upper, each.lower, each.whole) for each in spaces)
        upper, lower, whole = map(np.concatenate, zip(*limits, strict=True))
        return PlanSpace(variables, upper, spaces[0].sets, lower=lower, whole=whole)

    def function(self, name: str) -> Callable[..., Any] | None:
        """No one formulation has this model. Asking the first copy's imports what it needs."""
        self.problems[0].model.function(name)
        return None


def total_of(members: Mapping[Any, Any], indices: list[Any]) -> Any:
    """The sum of these members of a variable, or of a plan's values. A missing one counts as 0."""
    return sum(members[index] for index in indices if index in members)


def _block_names(kind: str, names: list[str]) -> list[str]:
    """Such as `scenario_low`. If the names would not stay apart, such as `scenario_2`."""
    plain = [f"{kind}_{re.sub(r'[^0-9A-Za-z]', '_', name)}" for name in names]
    is_distinct = len(set(plain)) == len(plain)
    return plain if is_distinct else [f"{kind}_{n + 1}" for n in range(len(names))]
