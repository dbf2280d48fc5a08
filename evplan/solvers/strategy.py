"""`exact` and `auto`: how the time is shared between search, cheap bounds and the solver.

What `auto` does depends on the model's size, which is counted in terms:

- Small, with up to 2,000 terms: it runs `exact`. HiGHS usually has a proof before a search could
  load its compiled code.
- Medium: it runs `memetic` briefly, and then `exact` from that plan.
- Large, with over 10,000 terms (7,000 for charge-scheme, 5,000 for swap-siting): it gives `memetic`
  up to 30% of the time and the cheap relaxation up to 10%, and then runs `exact`.
- A full day of day-ahead with finely graded prices, even if the model is small: it gives `memetic`
  up to 30% of the time, and then runs `exact`.
- Too large to solve within the time limit: it gives the relaxation up to 25% of the time and
  `memetic` the rest. A note says so.

If the model is too large and a second core searches, the relaxation gets up to 80% of the time.
`auto` does not re-solve parts of a large plan as `lns` does, because on the built-in problems that
gained almost nothing over the same time spent in `memetic`.

A user's model of more than 2,000 variables and nonlinear terms goes to `memetic` first, for up to a
quarter of the time. A smaller one goes straight to the solver, and is searched if the solver's tree
grows. If the solver fails, the search takes what is left of the budget, or 6 s if none was given.
"""

from functools import partial

from evplan.core import Count, InputError, Reason, Run, SolverError, Strict
from evplan.core.errors import NoSolver
from evplan.models import Problem
from evplan.solvers.audit import audited
from evplan.solvers.bounding import MOST_VARIABLES, bound_cheaply, branch, is_too_large
from evplan.solvers.warm_start import (
    START_SHARE,
    WarmStarter,
    propose_start,
    search_on,
)

_LARGE = 5000  # HiGHS may not finish this one, so a plan and a bound are worth some seconds first
_SMALL = 2000  # this one is mostly proven before a search has loaded its compiled code
_QUICK_EVALUATIONS = 300  # enough for a valid plan, where a good one would not help HiGHS
_LONGER = 6  # times the usual search for a start, if the model is large
_SEARCH_SHARE = 0.3  # of the time limit
_SHARE_WITHOUT_PROOF = 0.1
_DERIVED_SHARE, _DERIVED_START = 0.25, 4000  # of the time, and evaluations, for a first search
_BOUND_SHARE = 0.25
_BOUND_SHARE_BESIDE_A_SEARCH = 0.8
_SEARCH_INSTEAD = "Use the method auto or memetic, which search instead and report a bound."


class ExactParameters(Strict):
    patience: Count = 3
    """Rounds of cuts that may pass without narrowing the gap by a tenth. More if they are cheap."""
    form: str | None = None
    """Which of the problem's formulations to solve, where it has several."""
    search: bool = True
    """Whether the solver may be given a start by `memetic`."""
    solver: str = "highs"
    """The MILP solver, such as highs, scip, gurobi or cbc."""

    @classmethod
    def naming(cls, solver: str) -> "ExactParameters":
        """The default solver stays unnamed, so that SCIP may still take a nonlinear model."""
        return cls() if solver == "highs" else cls(solver=solver)


def ensure_buildable(problem: Problem, cure: str = _SEARCH_INSTEAD) -> None:
    """Refuse a problem whose Pyomo model would not fit in memory."""
    if (size := problem.model.size()) > MOST_VARIABLES:
        raise InputError(
            f"The exact model would have about {size:,} terms, past the limit of "
            f"{MOST_VARIABLES:,}. {cure}"
        )


def _is_large(problem: Problem) -> bool:
    return problem.model.size() > max(_LARGE, 2 * problem.proof.max_variables_per_second)


def exact_searches(problem: Problem, parameters: ExactParameters) -> bool:
    """Whether `exact` begins with a search."""
    if surrogates := problem.search.surrogates:
        return exact_searches(surrogates[0], parameters)
    return auto_searches(problem, parameters) and (
        problem.proof.start_effort > 0 or problem.proof.least_start > 0 or _is_large(problem)
    )


def auto_searches(problem: Problem, parameters: ExactParameters) -> bool:
    """Whether `auto` begins with a search."""
    if problem.search.surrogates:
        return exact_searches(problem, parameters)
    is_wanted = problem.proof.least_start > 0 or _plans_come_from_search(problem)
    return parameters.search and (is_wanted or problem.model.size() > _SMALL)


def _plans_come_from_search(problem: Problem) -> bool:
    """Whether the model is too weak to give either the best bound or the best plans."""
    return problem.proof.bounds_first and problem.proof.start_effort > 0


def exact(run: Run[Problem], parameters: ExactParameters) -> Reason:
    """The exact loop, with a start from `memetic` where that helps."""
    return audited(run, partial(_exact, run, parameters), partial(_carefully, run, parameters))


def auto(run: Run[Problem], parameters: ExactParameters) -> Reason:
    """A quick search gives `exact` its start. If the model is too large, search takes the time."""
    try:
        return audited(run, partial(_auto, run, parameters), partial(_carefully, run, parameters))
    except SolverError as error:
        if not parameters.search or run.stop_reason() or run.problem.proof.infeasibility_reason():
            raise
        run.note(str(error))
    return _search_after_failure(run)


def _search_after_failure(run: Run[Problem]) -> Reason:
    run.note("After the solver failed, memetic went on with the search.")
    reason = _search_without_proof(run)
    return reason if reason in ("gap", "interrupt") else "solver-error"


def _search_without_proof(run: Run[Problem]) -> Reason:
    """No proof will end this search, so it takes a whole budget only if the user gave one."""
    if run.limits.spend:
        return search_on(run, run.remaining)
    reason = search_on(run, min(run.remaining, _SHARE_WITHOUT_PROOF * run.limits.seconds))
    return "stalled" if reason == "time-limit" else reason


def _carefully(run: Run[Problem], parameters: ExactParameters) -> Reason:
    """The whole model alone, since a cheap bound or the narrowing may be what was wrong."""
    from evplan.solvers.exact_loop import solve_exactly

    if is_too_large(run):
        return "stalled"
    return solve_exactly(
        run, parameters.patience, parameters.form, careful=True, solver=parameters.solver
    )


def _exact(
    run: Run[Problem], parameters: ExactParameters, starter: WarmStarter | None = None
) -> Reason:
    from evplan.solvers.diagnosis import diagnose
    from evplan.solvers.exact_loop import solve_exactly

    reason: Reason = "infeasible"
    if not run.problem.proof.infeasibility_reason():
        ensure_buildable(run.problem)
        if exact_searches(run.problem, parameters):
            starter = _start(run) or starter
        if parameters.search and run.problem.proof.start_effort and not starter:
            starter = WarmStarter(run, starts=False)
        if "solver" in parameters.model_fields_set:
            run.solver = parameters.solver
        try:
            reason = solve_exactly(
                run, parameters.patience, parameters.form, starter, solver=parameters.solver
            )
        except NoSolver as why:
            return _search_alone(run, parameters, why)
    if reason == "infeasible" and run.plan is None and not run.contradicted:
        diagnose(run)
    return reason


def _search_alone(run: Run[Problem], parameters: ExactParameters, why: NoSolver) -> Reason:
    if run.solver or not parameters.search:
        raise InputError(f"{why} Use a heuristic, or auto with no solver named.")
    run.searched_alone = True
    run.note(f"{why} So memetic searched alone, and there is no bound.")
    return _search_without_proof(run)


def _auto(run: Run[Problem], parameters: ExactParameters) -> Reason:
    problem, seconds = run.problem, run.limits.seconds
    if parameters.search and problem.search.is_derived and not problem.proof.infeasibility_reason():
        return _beside_a_derived_search(run, parameters)
    if (
        problem.search.surrogates
        or problem.proof.infeasibility_reason()
        or not auto_searches(problem, parameters)
    ):
        return _exact(run, parameters)
    size, rate = problem.model.size(), problem.proof.max_variables_per_second
    if is_too_large(run):
        run.note("The model is too large for the time limit, so memetic searched.")
        return _search_and_bound(run)
    if _is_large(problem):
        most = _LONGER * problem.proof.start_effort * size or None
        # Under a budget of evaluations, a run must not depend on the clock.
        enough = size / rate / 3 if run.limits.evaluations is None else seconds
        search_on(run, min(_SEARCH_SHARE * seconds, enough), most)
        bound_cheaply(run, START_SHARE * seconds)
    elif _plans_come_from_search(problem):
        search_on(run, _SEARCH_SHARE * seconds, problem.proof.start_effort * size)
    elif not exact_searches(problem, parameters):
        _start(run)
    reason = run.stop_reason() or _exact(run, parameters)
    return search_on(run, run.remaining) if reason == "time-limit" and run.remaining > 1 else reason


def _beside_a_derived_search(run: Run[Problem], parameters: ExactParameters) -> Reason:
    """A small model goes straight to the solver, and is searched only if its tree grows."""
    if run.problem.proof.searches_first:
        # Under a budget of evaluations, a run must not depend on the clock.
        share = _DERIVED_SHARE if run.limits.evaluations is None else 1
        search_on(run, share * run.remaining, _DERIVED_START)
    if is_too_large(run):
        run.note("The model is too large for the time limit, so memetic searched.")
        return _search_and_bound(run)
    reason = run.stop_reason() or _exact(run, parameters, WarmStarter(run, starts=False))
    return search_on(run, run.remaining) if reason == "time-limit" and run.remaining > 1 else reason


def _start(run: Run[Problem]) -> WarmStarter | None:
    if run.problem.proof.start_effort:
        return WarmStarter(run)
    if surrogates := run.problem.search.surrogates:
        effort = _LONGER * max(surrogates[0].proof.start_effort, 1) * surrogates[0].model.size()
        propose_start(run, _SEARCH_SHARE * run.limits.seconds, int(effort))
    elif run.plan is None:
        evaluations = max(_QUICK_EVALUATIONS, run.problem.proof.least_start)
        plain = "variables" if run.problem.search.is_derived else None  # with nothing to load
        search_on(run, START_SHARE * run.limits.seconds, evaluations, encoding=plain)
    return None


def _search_and_bound(run: Run[Problem]) -> Reason:
    """The bound comes early, as it needs a plan to aim at but may not need all of its time."""
    seconds, reason = run.limits.seconds, None
    if run.limits.evaluations is None:
        reason = search_on(run, START_SHARE / 2 * seconds)
    if run.plan is None or reason is None:
        reason = search_on(run, run.remaining - _BOUND_SHARE * seconds)
    share = _BOUND_SHARE_BESIDE_A_SEARCH if run.has_second_core else _BOUND_SHARE
    # Under a budget of evaluations, the plan must not depend on the clock.
    if run.limits.evaluations is not None or not branch(run, share * seconds, run_to_end=True):
        bound_cheaply(run, share * seconds)
    if reason == "time-limit":
        reason = search_on(run, run.remaining)
    return run.stop_reason() or reason
