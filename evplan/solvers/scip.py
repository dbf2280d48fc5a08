"""SCIP as a back end, through PySCIPOpt."""

from typing import Any

import numpy as np
import pyscipopt
from pyscipopt.scip import Expr, ExprCons, Term

from evplan.algebra.matrices import Matrices
from evplan.core import Floats, SolverError
from evplan.solvers.backend import TOLERANCES, Callbacks, Outcome, Request

_Event: Any = pyscipopt.SCIP_EVENTTYPE
# As SCIP stops, it takes a node out of its tree for a moment, and DUALBOUNDIMPROVED then announces
# a false bound. So bounds are read only at these events, when the tree is whole.
_WITH_A_BOUND = (_Event.NODEFOCUSED, _Event.FIRSTLPSOLVED, _Event.LPSOLVED)
_EVENTS = (*_WITH_A_BOUND, _Event.BESTSOLFOUND, _Event.DUALBOUNDIMPROVED, _Event.PRESOLVEROUND)


def scip_version() -> str:
    scip = pyscipopt.Model()
    return f"{scip.getMajorVersion()}.{scip.getMinorVersion()}.{scip.getTechVersion()}"


class Scip:
    """A model for SCIP, which is built afresh for each run."""

    takes_start = True

    def __init__(self, matrices: Matrices) -> None:
        self._matrices = matrices

    def solve(self, request: Request) -> Outcome:
        m = self._matrices.holding(request.held)
        if (m.low > m.high).any():
            return Outcome("infeasible")
        scip = _new_scip(request)
        try:
            columns = _add_model(scip, m)
            if request.start is not None:
                scip.addSol(_solution(scip, columns, request.start))
            _optimize(scip, columns, request)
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
    if kind == _Event.BESTSOLFOUND:
        callbacks.on_solution(_best(scip, columns))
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
    return None if scip.isInfinity(abs(bound := scip.getDualbound())) else bound


def _best(scip: Any, columns: list[Any]) -> Floats:
    best = scip.getBestSol()
    return np.array([scip.getSolVal(best, column) for column in columns])


def _solution(scip: Any, columns: list[Any], values: Floats) -> Any:
    solution = scip.createOrigSol()
    for j in np.flatnonzero(values):
        scip.setSolVal(solution, columns[j], values[j])
    return solution
