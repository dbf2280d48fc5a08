"""Solve a modeller's own bi-level model: reduce it, branch where needed, and check the answer."""

import heapq
import math
import time
from dataclasses import dataclass
from itertools import count
from typing import Any, Literal

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core.expr.visitor import identify_variables, replace_expressions

from evplan.core import OPTIMAL_GAP, InputError
from evplan.models import Reduction, row
from evplan.solvers.highs import Milp

_TOLERANCE = 1e-7


@dataclass(frozen=True)
class BilevelResult:
    """The leader's objective. The best point found is left in the model's variables."""

    status: Literal["optimal", "feasible", "infeasible", "unbounded", "no-plan"]
    objective: float | None
    follower_objective: float | None
    bound: float | None
    nodes: int


def solve_bilevel(model: Any, reduction: Reduction, *, time_limit: float = 60.0) -> BilevelResult:
    """Solve a linear model whose follower has been through `reduce_follower`.

    A point counts only if the follower, solved again on its own, can do no better there.
    """
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        raise InputError(f"The leader needs one active objective, and has {len(objectives)}.")
    if edited := reduction._edited():
        raise InputError(edited)
    deadline, sign = time.perf_counter() + time_limit, int(objectives[0].sense)
    milp, pairs, order = Milp(model), reduction.open_pairs, count()
    best, best_point, unresolved, nodes = math.inf, None, math.inf, 0
    # Each node is a bound, a tie-breaker, and for some pairs the side that is held at 0.
    queue: list[tuple[float, int, dict[int, int]]] = [(-math.inf, 0, {})]

    while queue and _could_beat(queue[0][0], best) and (left := deadline - time.perf_counter()) > 0:
        bound, _, held = heapq.heappop(queue)
        zeros = [pairs[pair][side] for pair, side in held.items()]
        outcome, nodes = milp.solve(seconds=left, strict=True, zeros=zeros), nodes + 1
        if outcome.status in ("infeasible", "failed"):
            outcome = milp.solve(seconds=left, strict=True, zeros=zeros, presolve=False)
        if outcome.status == "infeasible":
            continue
        bound = bound if outcome.bound is None else sign * outcome.bound
        free = [pair for pair in range(len(pairs)) if pair not in held]
        if outcome.status == "unbounded" and not free:
            return BilevelResult("unbounded", None, None, None, nodes)
        if outcome.solution is not None:
            milp.load(outcome.solution)
            free.sort(key=lambda pair: -math.prod(var.value or 0 for var in pairs[pair]))
            if _follower_agrees(reduction):
                if (value := sign * pyo.value(objectives[0])) < best:
                    best, best_point = value, outcome.solution
                free = []
        if free and outcome.status != "stopped":
            for side in (0, 1):
                heapq.heappush(queue, (bound, -next(order), held | {free[0]: side}))
        else:
            unresolved = min(unresolved, bound)

    lowest = min(best, unresolved, *(node[0] for node in queue))
    proven = sign * lowest if math.isfinite(lowest) else None
    if best_point is None:
        status: Any = "infeasible" if lowest == math.inf else "no-plan"
        return BilevelResult(status, None, None, proven, nodes)
    milp.load(best_point)
    status = "optimal" if best - lowest <= OPTIMAL_GAP * abs(best) + 1e-9 else "feasible"
    return BilevelResult(status, sign * best, pyo.value(reduction._objective), proven, nodes)


def _could_beat(bound: float, best: float) -> bool:
    return best == math.inf or bound < best - _TOLERANCE * abs(best)


def _follower_agrees(reduction: Reduction) -> bool:
    """Whether the follower's variables are optimal for it, at the leader's present values."""
    own, objective = reduction._bounds, reduction._objective
    alone = pyo.ConcreteModel()
    alone.choice = pyo.Var(range(len(own)), bounds=dict(enumerate(own.values())))
    copies = ComponentMap(zip(own, alone.choice.values(), strict=True))

    def restated(expression: Any) -> Any:
        for var in identify_variables(expression):
            if var.value is None:  # in no row of the reduced model, so any value will do
                var.set_value(min(max(0, var.lb or 0), math.inf if var.ub is None else var.ub))
        values = {id(var): copies.get(var, var.value) for var in identify_variables(expression)}
        return replace_expressions(expression, values)

    alone.objective = pyo.Objective(expr=restated(objective.expr), sense=objective.sense)
    alone.rows = pyo.ConstraintList()
    for each in reduction._rows:
        if any(var in own for var in identify_variables(each.expr)):
            alone.rows.add(row(restated(each.expr)))
    best = Milp(alone).solve(seconds=math.inf).bound
    if best is None:
        return False
    return bool(objective.sense * (pyo.value(objective) - best) <= _TOLERANCE * max(abs(best), 1))
