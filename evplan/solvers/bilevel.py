"""Solve a modeller's own bi-level model: branch where needed, and check every follower's answer.

The model is first solved as it was reduced. If that proves nothing, because a follower has been
edited or the big-Ms are too large to trust, the followers are reduced again without any big-M.
"""

import heapq
import math
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import Any, Literal

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap, ComponentSet
from scipy import sparse

from evplan.algebra.components import members_of
from evplan.algebra.rows import Reader
from evplan.core import OPTIMAL_GAP, InputError
from evplan.core.arguments import checking_types
from evplan.models import Reduction, reductions_of
from evplan.models.toolkit.follower import (
    Condition,
    Follower,
    Linear,
    conditions_of,
    range_of,
    rows_of,
)
from evplan.models.toolkit.kkt import add_optimality_conditions, read_follower
from evplan.solvers.balanced import BalancedMilp

_TOLERANCE = 1e-9  # of the size of a sum's terms
_ROUNDING = 1e-12
# The largest ratios between scaled numbers at which a bound from HiGHS is believed.
_BIG_M_SPREAD = 1e5
_ROW_SPREAD = 1e8
_COST_SPREAD = 1e13


@dataclass(frozen=True)
class BilevelResult:
    """The leader's objective. The best point found is left in the model's variables."""

    status: Literal["optimal", "feasible", "infeasible", "unbounded", "no-plan"]
    objective: float | None
    follower_objective: float | None
    """That of the first follower that was passed, or else of the model's first."""
    bound: float | None
    nodes: int
    follower_objectives: dict[str, float] = field(default_factory=dict)
    """Each follower's, by the name of its block."""
    note: str | None = None
    """Why nothing was proven, if that is so."""


@checking_types
def solve_bilevel(
    model: Any,
    reduction: Reduction | Iterable[Reduction] | None = None,
    *,
    time_limit: float = 60.0,
) -> BilevelResult:
    """Solve a linear model, as it is now, whose followers have been through `reduce_follower`.

    Every reduced follower on the model takes part, whether or not its reduction is passed.
    A point counts only if no follower, solved again on its own, can do better there.
    """
    if not hasattr(model, "block_data_objects"):
        raise InputError(f"model: give a Pyomo model, not {type(model).__name__}.")
    deadline = time.perf_counter() + time_limit
    reductions = _reductions(model, reduction)
    search = _Search(model, reductions)
    reduced = [each.followers[0] for each in reductions]
    stale = [
        old.block.name
        for old, new in zip(reduced, search.followers, strict=True)
        if not (old.objective is new.objective and old.is_current())
    ]
    if stale and search.uses_multipliers:
        raise InputError(
            f"{stale[0]} was changed after reduce_follower, and the leader uses its multipliers, "
            "which are out of date. Make the change before that call."
        )
    if not stale:
        search.run([each.block.kkt for each in reduced], reductions, deadline)
    if not (search.is_settled or search.uses_multipliers):
        blocks = [pyo.ConcreteModel() for _ in reduced]
        pairs = zip(blocks, search.followers, strict=True)
        again = [add_optimality_conditions(*pair, "complementarity", None) for pair in pairs]
        search.run(blocks, again, deadline)
    return search.result()


def settle_followers(model: Any, plan_variables: Sequence[str], seconds: float) -> bool:
    """Check each follower's answer in a solved model, and put it right if one could do better.

    The plan variables keep their values. Returns False if the plan then has no valid answer.
    """
    reductions = reductions_of(model)
    followers = (follower for each in reductions for follower in each.followers)
    if not any(each.unsafe_rows for each in reductions) and all(map(follower_agrees, followers)):
        return True
    free = [v for name in plan_variables for v in members_of(model, name).values() if not v.fixed]
    try:
        for var in free:
            var.fix()
        return solve_bilevel(model, time_limit=seconds).objective is not None
    finally:
        for var in free:
            var.unfix()


def _reductions(model: Any, passed: Reduction | Iterable[Reduction] | None) -> list[Reduction]:
    """The model's own, those passed first. They are matched by name, so a clone has them too."""
    found = {each.followers[0].block.name: each for each in reductions_of(model)}
    listed = list(passed) if isinstance(passed, Iterable) else [] if passed is None else [passed]
    if not all(isinstance(each, Reduction) for each in listed):
        raise InputError("reduction: pass what reduce_follower returned, a list of such, or none.")
    names = [follower.block.name for each in listed for follower in each.followers]
    if unknown := [name for name in names if name not in found]:
        raise InputError(f"{unknown[0]} is not an active, reduced follower of this model.")
    if not found:
        raise InputError("The model has no reduced follower. Call reduce_follower on each first.")
    return [found[name] for name in dict.fromkeys([*names, *found])]


class _Search:
    """The best checked point and the best bound, for the leader as a minimiser."""

    def __init__(self, model: Any, reductions: list[Reduction]) -> None:
        blocks = [each.followers[0].block for each in reductions]
        self.followers = [read_follower(block) for block in blocks]
        self._objective = _leaders_objective(model, self.followers)
        cost = Reader().terms(int(self._objective.sense) * self._objective.expr)
        self._cost = Linear.of(cost, self._objective)
        self._rows = list(conditions_of(rows_of(model, but=[block.kkt for block in blocks])))

        derived = ComponentSet(v for b in blocks for v in b.kkt.component_data_objects(pyo.Var))
        prices = [cost for each in self.followers for cost in each.costs.values()]
        used = _variables([self._cost, *prices, *(each.body for each in self._rows)])
        self.uses_multipliers = any(var in derived for var in used)
        used.update(var for each in self.followers for var in each.costs)
        unset = (var for var in model.component_data_objects(pyo.Var) if var.value is None)
        used.update(var for var in unset if var not in derived and not var.fixed)
        self._variables, self._domains = used, list(conditions_of(_domain_rows(used)))

        self._best, self._point = math.inf, ComponentMap()
        self._bound, self._margin, self._nodes = -math.inf, 0.0, 0
        self._unbounded, self._note = False, ""

    @property
    def is_settled(self) -> bool:
        if self._unbounded or self._bound == math.inf:
            return True
        allowed = OPTIMAL_GAP * abs(self._best + self._cost.constant)
        return self._best < math.inf and self._best - self._bound <= allowed

    def run(self, blocks: list[Any], reductions: list[Reduction], deadline: float) -> None:
        """Branch and bound on the open pairs, with the followers' conditions on `blocks`."""
        derived = list(conditions_of(row for block in blocks for row in rows_of(block)))
        pairs = [pair for each in reductions for pair in each.open_pairs]
        rows = [*derived, *self._rows, *self._domains]
        columns = _variables(each.body for each in rows)
        columns.update([*self._variables, *(var for pair in pairs for var in pair)])
        milp = _milp(rows, self._cost, columns)

        distrust = _distrust_reason(milp, rows, len(derived), self._objective)
        has_big_ms = len(pairs) < sum(len(block.alpha) for block in blocks)
        sizes = np.abs(milp.scaled.data[milp.scaled.row < len(derived)])
        wide = has_big_ms and sizes.max() > _BIG_M_SPREAD * sizes.min()
        if wide or any(each.unsafe_rows for each in reductions):
            distrust = "The big-Ms of the reduction are too large for the solver's tolerances."
        if distrust and has_big_ms:
            deadline -= (deadline - time.perf_counter()) / 2  # the rest is for a run without them
        bound = self._branch(milp, list(columns), pairs, deadline)
        if distrust:
            self._note = distrust
        elif bound is None:
            self._unbounded = True
        else:
            self._bound = max(self._bound, bound)
            late = time.perf_counter() >= deadline
            self._note = "Time ran out." if late else "The solver's best point failed the check."

    def _branch(
        self, milp: BalancedMilp, columns: list[Any], pairs: list[tuple[Any, Any]], deadline: float
    ) -> float | None:
        """Returns the bound, or None if the leader is unbounded."""
        position = {id(var): column for column, var in enumerate(columns)}
        unresolved, order = math.inf, count()
        # Each node is a bound, a tie-breaker, and for some pairs the side that is held at 0.
        queue: list[tuple[float, int, dict[int, int]]] = [(-math.inf, 0, {})]

        def could_win(bound: float) -> bool:
            return bound < self._best - self._margin - _ROUNDING * milp.least_cost

        while queue and could_win(queue[0][0]) and (left := deadline - time.perf_counter()) > 0:
            bound, _, held = heapq.heappop(queue)
            solved = milp.solve(left, [position[id(pairs[n][side])] for n, side in held.items()])
            self._nodes += 1
            free, bound = [n for n in range(len(pairs)) if n not in held], max(bound, solved.bound)
            if solved.status == "unbounded" and not free:
                return None
            if solved.point is not None and could_win(bound):
                for var, value in zip(columns, solved.point.tolist(), strict=True):
                    var.set_value(round(value) if var.is_integer() else value, skip_validation=True)
                free.sort(key=lambda n: -math.prod(var.value for var in pairs[n]))
                self._offer(columns)
            if solved.status == "infeasible" or not could_win(bound):
                continue
            for side in (0, 1) if free else ():
                heapq.heappush(queue, (bound, -next(order), held | {free[0]: side}))
            if not free:
                unresolved = min(unresolved, bound)
        return min([self._best, *filter(could_win, [unresolved, *(node[0] for node in queue)])])

    def _offer(self, columns: list[Any]) -> None:
        """Keep the point that is in the variables, if it is better and truly feasible."""
        terms = [weight * var.value for weight, var in self._cost.terms]
        if math.fsum(terms) >= self._best or not all(map(_holds, self._rows)):
            return
        if all(map(follower_agrees, self.followers)):
            self._best, self._margin = math.fsum(terms), _ROUNDING * sum(map(abs, terms))
            self._point = ComponentMap((var, var.value) for var in columns)

    def result(self) -> BilevelResult:
        if self._unbounded:
            return BilevelResult("unbounded", None, None, None, self._nodes)
        sign, constant = int(self._objective.sense), self._cost.constant
        lowest = min(self._bound, self._best)
        bound = sign * (lowest + constant) if math.isfinite(lowest) else None
        note = None if self.is_settled else self._note
        if self._best == math.inf:
            status: Any = "no-plan" if note else "infeasible"
            return BilevelResult(status, None, None, bound, self._nodes, note=note)
        for var, value in self._point.items():
            var.set_value(value, skip_validation=True)
        values = {each.block.name: pyo.value(each.objective) for each in self.followers}
        status, first = "feasible" if note else "optimal", next(iter(values.values()))
        objective = sign * (self._best + constant)
        return BilevelResult(status, objective, first, bound, self._nodes, values, note)


def _leaders_objective(model: Any, followers: list[Follower]) -> Any:
    theirs = ComponentSet(each.objective for each in followers)
    found = [o for o in model.component_data_objects(pyo.Objective, active=True) if o not in theirs]
    if len(found) != 1:
        names = ", ".join(each.name for each in found)
        cure = f": {names}. Call reduce_follower on each follower's block" if found else ""
        raise InputError(f"The leader needs one active objective, and has {len(found)}{cure}.")
    return found[0]


def _variables(bodies: Iterable[Linear]) -> Any:
    return ComponentSet(var for body in bodies for _, var in body.terms)


def _domain_rows(variables: Iterable[Any]) -> Iterator[Any]:
    """Rows that hold each variable to a domain such as {0, 5, 10}, with a binary for each value."""
    m = pyo.ConcreteModel()
    m.takes, m.domains = pyo.VarList(within=pyo.Binary), pyo.ConstraintList()
    for var in variables:
        low, _, step = var.domain.get_interval()
        if step == 0 or (step == 1 and not (low or 0) % 1):
            continue
        if var.is_integer() or not var.domain.isfinite():
            raise InputError(
                f"{var.name}: its domain is not supported. Choose among its values with binaries."
            )
        takes = {value: m.takes.add() for value in var.domain}
        yield m.domains.add(sum(takes.values()) == 1)
        yield m.domains.add(var == sum(value * binary for value, binary in takes.items()))


def _matrix(bodies: Sequence[Linear], columns: Iterable[Any]) -> sparse.coo_array:
    """A row for each body, with its constant last. Variables that are no column are left out."""
    at = {id(var): column for column, var in enumerate(columns)}
    entries = [(n, len(at), body.constant) for n, body in enumerate(bodies) if body.constant]
    for n, body in enumerate(bodies):
        entries += [(n, at[id(var)], weight) for weight, var in body.terms if id(var) in at]
    row, column, weight = np.array(entries, dtype=float).reshape(-1, 3).T
    places = row.astype(np.int32), column.astype(np.int32)
    return sparse.coo_array((weight, places), shape=(len(bodies), len(at) + 1))


def _milp(rows: list[Condition], cost: Linear, columns: Any) -> BalancedMilp:
    return BalancedMilp(
        _matrix([each.body for each in rows], columns),
        equality=np.array([each.equality for each in rows], dtype=bool),
        cost=_matrix([cost], columns).toarray()[0, :-1],
        limits=np.array([range_of(var) for var in columns], dtype=float).reshape(-1, 2),
        whole=np.array([var.is_integer() for var in columns], dtype=bool),
    )


def _distrust_reason(
    milp: BalancedMilp, rows: list[Condition], derived: int, objective: Any
) -> str | None:
    """Name a row whose coefficients differ by more than HiGHS resolves, in any units.

    The first rows are `derived` from the followers', so a later one is named.
    """
    weights = milp.scaled.col < milp.scaled.shape[1] - 1
    sizes, row = np.log(np.abs(milp.scaled.data[weights])), milp.scaled.row[weights]
    if sizes.size and np.ptp(np.r_[sizes, 0]) > math.log(_ROW_SPREAD):
        worst = rows[row[np.where(row >= derived, np.abs(sizes), -1).argmax()]].source
    elif milp.cost_spread > _COST_SPREAD:
        worst = objective
    else:
        return None
    return f"{worst.name} has coefficients too far apart for the solver's tolerances."


def _holds(row: Condition) -> bool:
    excess = row.body.value(noise=_TOLERANCE)
    return excess == 0 if row.equality else excess <= 0


def follower_agrees(follower: Follower) -> bool:
    """Whether the follower, solved alone at the others' present values, would stay where it is.

    The LP is written in steps from the present point. Its objective is then the gain alone, and no
    large constant or large cost elsewhere can hide that.
    """
    rows, size = follower.conditions, len(follower.costs)
    excess = [0.0 if each.equality else min(each.body.value(_ROUNDING), 0.0) for each in rows]
    steps = [Linear(at, each.body.terms) for at, each in zip(excess, rows, strict=True)]
    cost = np.array([each.value(_ROUNDING) for each in follower.costs.values()])
    alone = BalancedMilp(
        _matrix(steps, follower.costs),
        equality=np.array([each.equality for each in rows], dtype=bool),
        cost=cost,
        limits=np.tile([-math.inf, math.inf], (size, 1)),
        whole=np.zeros(size, dtype=bool),
    )
    if (step := alone.solve().point) is None:
        return False
    return bool(cost @ step >= -_ROUNDING * np.abs(cost * step).sum())
