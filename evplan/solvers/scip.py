"""SCIP as a back end, through PySCIPOpt. It alone takes nonlinear rows too."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pyscipopt
from pyscipopt.scip import Expr, ExprCons, GenExpr, Term, buildGenExprObj

from evplan.algebra.graph import Sum
from evplan.algebra.matrices import Matrices
from evplan.core import Floats, SolverError
from evplan.solvers.backend import TOLERANCES, Callbacks, Outcome, Request

_Event: Any = pyscipopt.SCIP_EVENTTYPE
# As SCIP stops, it takes a node out of its tree for a moment, and DUALBOUNDIMPROVED then announces
# a false bound. So bounds are read only at these events, when the tree is whole.
_WITH_A_BOUND = (_Event.NODEFOCUSED, _Event.FIRSTLPSOLVED, _Event.LPSOLVED)
_EVENTS = (*_WITH_A_BOUND, _Event.BESTSOLFOUND, _Event.DUALBOUNDIMPROVED, _Event.PRESOLVEROUND)
_HUGE = 1e15  # no plan may hold a larger number


def scip_version() -> str:
    scip = pyscipopt.Model()
    return f"{scip.getMajorVersion()}.{scip.getMinorVersion()}.{scip.getTechVersion()}"


class Scip:
    """A model for SCIP, which is built afresh for each run."""

    takes_start = True

    def __init__(self, matrices: Matrices, nonlinear: "NonlinearRows | None" = None) -> None:
        self._matrices, self._nonlinear = matrices, nonlinear

    def solve(self, request: Request) -> Outcome:
        m = self._matrices.holding(request.held)
        if (m.low > m.high).any():
            return Outcome("infeasible")
        scip = _new_scip(request)
        try:
            columns = _add_model(scip, m)
            if self._nonlinear:
                self._nonlinear.add_to(scip, columns, TOLERANCES[request.strict])
            if request.start is not None:
                scip.addSol(_solution(scip, columns, request.start))
            _optimize(scip, columns, request)
            if self._nonlinear and m.sign * scip.getPrimalbound() < -_HUGE:
                return Outcome("unbounded")  # SCIP itself would go on to 1e20
            return _outcome(scip, columns, m)
        finally:
            scip.freeProb()  # a listener and its model refer to each other, so both would linger


def _new_scip(request: Request) -> Any:
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.setParam("limits/gap", request.gap)
    scip.setParam("randomization/randomseedshift", request.seed)
    scip.setParam("lp/threads", 1)
    scip.setParam("misc/catchctrlc", False)  # Ctrl-C is the run's, and comes as `should_stop`
    if request.strict:
        scip.setParam("numerics/feastol", TOLERANCES[True])
    if not request.presolve:
        scip.setPresolve(pyscipopt.SCIP_PARAMSETTING.OFF)
    return scip


def _add_model(scip: Any, m: Matrices) -> list[Any]:
    kinds = np.where(m.integer, np.where((m.low >= 0) & (m.high <= 1), "B", "I"), "C").tolist()
    columns = [
        scip.addVar(vtype=kind, lb=low, ub=high, obj=cost)
        for kind, low, high, cost in zip(kinds, m.low, m.high, m.cost, strict=True)
    ]
    terms = [Term(column) for column in columns]
    for floor, entries, ceiling in m.rows():
        scip.addCons(ExprCons(Expr({terms[j]: a for j, a in entries}), floor, ceiling))
    scip.addObjoffset(m.offset)
    if m.sign < 0:
        scip.setMaximize()
    return columns


def _optimize(scip: Any, columns: list[Any], request: Request) -> None:
    errors: list[BaseException] = []  # SCIP would print them, and fail

    def listen(_: Any, event: Any) -> None:
        try:
            if errors or (request.callbacks and _heard(scip, columns, event, request.callbacks)):
                scip.interruptSolve()
        except BaseException as error:
            errors.append(error)

    if request.callbacks:
        scip.attachEventHandlerCallback(listen, _EVENTS)
    scip.setParam("limits/time", min(request.seconds_left, scip.infinity()))
    try:
        scip.optimizeNogil()
    except Exception as error:  # PySCIPOpt raises no narrower class
        raise SolverError(f"The solver, SCIP, failed: {error}") from None
    finally:
        if errors:
            raise errors[0]


def _heard(scip: Any, columns: list[Any], event: Any, callbacks: Callbacks) -> bool:
    """Pass on an event, and say whether to stop."""
    if scip.getStage() not in (pyscipopt.SCIP_STAGE.PRESOLVING, pyscipopt.SCIP_STAGE.SOLVING):
        return False  # between stages, SCIP refuses to be interrupted
    kind = event.getType()
    if kind in _WITH_A_BOUND and (bound := _bound(scip)) is not None:
        callbacks.on_bound(bound)
    if kind == _Event.BESTSOLFOUND and (best := _best(scip, columns)) is not None:
        callbacks.on_solution(best)
    elif kind == _Event.NODEFOCUSED and callbacks.better_start:
        values = callbacks.better_start(scip.getNTotalNodes())
        if values is not None:
            scip.trySol(_solution(scip, columns, values), printreason=False)
    return callbacks.should_stop()


def _outcome(scip: Any, columns: list[Any], m: Matrices) -> Outcome:
    status = scip.getStatus()
    if status in ("infeasible", "unbounded"):
        return Outcome(status)
    if status == "memlimit":
        raise SolverError("The solver, SCIP, failed: it ran out of memory.")
    if status not in ("optimal", "gaplimit", "timelimit", "userinterrupt"):
        return Outcome("failed")  # such as "infeasible or unbounded", which only presolve says
    searched = scip.getStage() >= pyscipopt.SCIP_STAGE.SOLVING
    return Outcome(
        "optimal" if status in ("optimal", "gaplimit") else "stopped",
        _best(scip, columns) if scip.getNSols() else None,
        _bound(scip),
        len(m.value) + 10 * (scip.getNLPIterations() if searched else 0),
    )


def _bound(scip: Any) -> float | None:
    return None if abs(bound := scip.getDualbound()) >= scip.infinity() / 10 else bound


def _best(scip: Any, columns: list[Any]) -> Floats | None:
    best = scip.getBestSol()
    values = np.array([scip.getSolVal(best, column) for column in columns])
    return values if np.abs(values).max() <= _HUGE else None


def _solution(scip: Any, columns: list[Any], values: Floats) -> Any:
    solution = scip.createOrigSol()
    for j in np.flatnonzero(values):
        scip.setSolVal(solution, columns[j], values[j])
    return solution


# --------------------------------------------------------------------------------------------------
# Nonlinear rows, from the expression graph.


_MOST_NODES = 200  # in one of PySCIPOpt's expressions, which are trees that are read by recursion
_MOST_PRODUCTS = 400  # of two sums, that are multiplied out


def _sinh(x: Any) -> Any:
    return (pyscipopt.exp(x) - pyscipopt.exp(-x)) / 2


def _cosh(x: Any) -> Any:
    return (pyscipopt.exp(x) + pyscipopt.exp(-x)) / 2


def _times(a: Any, b: Any) -> Any:
    are_short = isinstance(a, Expr) and isinstance(b, Expr)
    if are_short and len(a.terms) * len(b.terms) <= _MOST_PRODUCTS:
        return a * b
    return buildGenExprObj(a) * buildGenExprObj(b)


_OPERATIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(pyscipopt, name) for name in ("exp", "log", "sqrt", "sin", "cos")},
    "abs": abs,
    "times": _times,
    "divide": lambda a, b: buildGenExprObj(a) / buildGenExprObj(b),
    "raise": lambda a, b: pyscipopt.exp(
        b * (math.log(a) if isinstance(a, float) else pyscipopt.log(a))
    ),
    "log10": lambda x: pyscipopt.log(x) / math.log(10),
    "tan": lambda x: pyscipopt.sin(x) / pyscipopt.cos(x),
    "sinh": _sinh,
    "cosh": _cosh,
    "tanh": lambda x: 1 - 2 / (pyscipopt.exp(2 * x) + 1),
}


class NonlinearRows:
    """The `general` rows of a Relaxation. `position` has the column of each variable's id."""

    def __init__(self, relaxation: Any, position: dict[int, int]) -> None:
        self._relaxation, self._position = relaxation, position

    def add_to(self, scip: Any, columns: list[Any], tolerance: float) -> None:
        scip.setParam("numerics/feastol", tolerance)
        scip.setParam("constraints/nonlinear/tightenlpfeastol", False)  # or its LP solver prints
        scip.setParam("lp/checkprimfeas", tolerance >= TOLERANCES[False])  # likewise
        scip.setParam("misc/usesymmetry", 0)  # which has crashed SCIP 10.0 on nonlinear rows
        form, rows = self._relaxation.reformulation, self._relaxation.general
        if guards := self._relaxation.guards:
            # SCIP 10.0 would fix x at 0 to lower sqrt(x - 1), and prove a false optimum from that.
            scip.setParam("misc/allowstrongdualreds", False)
            scip.setParam("misc/allowweakdualreds", False)  # which have lost optima beside a pole
        built: dict[int, Any] = {}
        sizes: dict[int, int] = {}
        tops = [c for row in rows for c in row.total.weights]
        for column in form.graph.below(tops, stop_at=form.stand_ins):
            node, sizes[column] = form.graph.nodes[column], 0
            var = self._relaxation.variables.get(form.stand_ins.get(column, column))
            if var is not None:
                built[column] = columns[self._position[id(var)]]
            elif isinstance(node, Sum):
                built[column] = _sum_of(node, built)
                sizes[column] = sum(sizes[each] for each in node.weights)
            else:
                args = [built[each] for each in node.args]
                if within := guards.get(column):
                    at = 0 if node.name == "raise" else -1
                    args[at] = _held(scip, args[at], *within)
                built[column] = _operation_of(node, args)
                sizes[column] = 1 + sum(sizes[each] for each in node.args)
            if sizes[column] > _MOST_NODES:
                built[column], sizes[column] = _held(scip, built[column], -math.inf, math.inf), 0
        for row in rows:
            low, high = (float(x) if math.isfinite(x) else None for x in (row.low, row.high))
            scip.addCons(ExprCons(_sum_of(row.total, built) + Expr(), low, high))


def _held(scip: Any, value: Any, low: float, high: float) -> Any:
    """A new variable that equals the value."""
    own = scip.addVar(lb=low if low > -_HUGE else None, ub=high if high < _HUGE else None)
    scip.addCons(own == value)
    return own


def _operation_of(node: Any, args: list[Any]) -> Any:
    if node.name != "power":
        return _OPERATIONS[node.name](*args)
    is_single = isinstance(args[0], Expr) and len(args[0].terms) == 1
    return args[0] ** 2 if is_single and node.data == 2 else buildGenExprObj(args[0]) ** node.data


def _sum_of(total: Sum, built: dict[int, Any]) -> Any:
    terms = [weight * built[column] for column, weight in total.weights.items() if weight]
    general = [each for each in terms if isinstance(each, GenExpr)]
    plain = [each for each in terms if not isinstance(each, GenExpr)]
    parts = [*general, pyscipopt.quicksum(plain) + total.constant if terms else total.constant]
    while len(parts) > 1:  # in pairs, as each addition copies its terms
        parts = [sum(parts[k + 1 : k + 2], parts[k]) for k in range(0, len(parts), 2)]
    return parts[0]
