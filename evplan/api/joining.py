"""What a solve and a check add for scenarios and phases: the work on the copies apart.

`auto` and `exact` begin with it, for a bound and for plans. A heuristic searches first and never
sees it, except that regret needs each scenario's own optimum.
"""

from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from evplan.api.loading import load_joined
from evplan.api.second_core import usable_cores
from evplan.api.workers import ClusterLost, Scheduler, on_workers
from evplan.core import Floats, InputError, Limits, Plan, Run, Score
from evplan.edits import problem_for
from evplan.edits.joined import apart
from evplan.edits.joined.model import Alone, JoinedModel
from evplan.instances import Instance
from evplan.models import Problem
from evplan.solvers import METHODS
from evplan.solvers.bounding import is_too_large
from evplan.solvers.strategy import ExactParameters
from evplan.solvers.warm_start import search_on

_FIRST_SEARCH, _ALONE, _FIRST_PLANS, _COMPLETING = 0.03, 0.3, 0.15, 0.1  # shares of the time limit
_FIRST_EVALUATIONS = 2000
_WORKERS_START = 2.5  # seconds
_AFTER_A_SEARCH = 3.0  # seconds, in which small copies are solved however quick the search was


@dataclass(frozen=True)
class Workers:
    """Where copies may be solved: so many processes here, or a Dask cluster."""

    jobs: int | None = None
    scheduler: Scheduler | None = None
    are_asked_for: bool = False


@contextmanager
def around_a_solver(
    run: Run[Problem],
    parameters: ExactParameters,
    workers: Workers,
    second_core: AbstractContextManager[None],
) -> Iterator[None]:
    """`auto` or `exact` runs within this block, from the plans and the bound of the copies."""
    model, seconds = _checked_model(run), run.limits.seconds
    needs_them = is_too_large(run) or model.risk.name == "regret"
    with ExitStack() as stack:
        if not needs_them:  # so the other core is better spent on the joined problem
            stack.enter_context(second_core)
            workers = workers if workers.are_asked_for else Workers(1)
        elif parameters.search and model.risk.name != "regret":
            search_on(run, _FIRST_SEARCH * seconds, _FIRST_EVALUATIONS)
        _solve_each(run, (_ALONE if needs_them else _ALONE / 3) * seconds, parameters, workers)
        _offer_first_plans(run, _FIRST_PLANS * seconds / (1 if needs_them else 2), parameters)
        if needs_them:
            stack.enter_context(second_core)
        with run.keeping_back(_COMPLETING * seconds * model.has_second_stage):
            yield
    if run.plan is not None:
        run.replace_plan(apart.completed(run, model.split(run.plan), 0.9 * run.remaining)[0])
    is_proven = all(each.is_optimal for each in model.alone or ())
    if run.plan and run.remaining > seconds / 4 and not is_proven and not needs_them:
        _solve_each(run, run.remaining / 2, parameters, Workers(1))
        _offer_first_plans(run, run.remaining / 2, parameters)
    _allow_for_unproven_regret(run)


@contextmanager
def around_a_heuristic(run: Run[Problem], workers: Workers) -> Iterator[None]:
    """A heuristic runs within this block. The copies then get some of the time for its bound."""
    model, parameters, share = _checked_model(run), ExactParameters(), run.limits.bound_share
    if model.risk.name == "regret":
        _solve_each(run, _ALONE * run.limits.seconds, parameters, workers)
    with run.keeping_back(share * run.limits.seconds):
        yield
    if share and not run.interrupted:
        left = min(max(run.seconds * share / (1 - share), _AFTER_A_SEARCH), 0.9 * run.remaining)
        if model.alone is None:
            _solve_each(run, 0.7 * left, parameters, workers)
        _first_plans(run, 0.3 * left, parameters)  # for the baseline alone
    _allow_for_unproven_regret(run)


def _checked_model(run: Run[Problem]) -> JoinedModel:
    model = _model_of(run)
    for k, problem in enumerate(model.problems):
        apart.refuse_if_infeasible(model, k, problem.proof.infeasibility_reason())
    return model


def _offer_first_plans(run: Run[Problem], seconds: float, parameters: ExactParameters) -> None:
    plans = _first_plans(run, seconds, parameters)
    for plan in plans:
        run.offer(plan)
    if run.plan is None and run.start is None and plans:
        run.start = plans[0]  # for a search to repair


def _model_of(run: Run[Problem]) -> JoinedModel:
    assert isinstance(run.problem.model, JoinedModel)
    return run.problem.model


def _first_plans(run: Run[Problem], seconds: float, parameters: ExactParameters) -> list[Plan]:
    run.phase = "joining their plans"
    problem_of = partial(problem_for, solver=run.problem.solver)
    return apart.plans_from_alone(run, seconds, parameters, problem_of)


def _solve_each(
    run: Run[Problem], seconds: float, parameters: ExactParameters, workers: Workers
) -> None:
    """Workers take seconds to start, so unless they are asked for, the first copy decides."""
    model, began = _model_of(run), run.seconds
    run.phase, count = f"solving each {model.kind} by itself", len(model.names)
    jobs = min(workers.jobs or usable_cores(), count)
    here, found = apart.each_alone(run, model.problems, seconds, parameters), list[Alone]()
    is_wanted = workers.are_asked_for and (jobs > 1 or workers.scheduler is not None)
    if not is_wanted and jobs > 1:
        found.append(next(here))
        saved = (run.seconds - began) * (count - 1) * (1 - 1 / jobs)
        is_wanted = saved > 2 * _WORKERS_START and found[0].why_infeasible is None
    if is_wanted:
        left = began + seconds - run.seconds
        here = _elsewhere(run, model.problems[len(found) :], left, parameters, jobs, workers)
    apart.record_alone(model, chain(found, here))
    run.tighten(model.bound_from(model.own_bounds()))


@dataclass(frozen=True, eq=False)
class _Job:
    instance: Instance
    limits: Limits
    seed: int
    parameters: ExactParameters


def _perform(job: _Job) -> Alone:
    problem = problem_for(job.instance, job.parameters.solver)
    METHODS["auto"].prepare(problem, job.parameters)
    run = Run(problem, job.limits, job.seed, None)
    return apart.solved_alone(run, problem, run.remaining, job.parameters)


def _elsewhere(
    run: Run[Problem],
    problems: list[Problem],
    seconds: float,
    parameters: ExactParameters,
    width: int,
    workers: Workers,
) -> Iterator[Alone]:
    """Each copy's own best, from workers. One that is not back in time has none."""
    turns = -(-len(problems) // width)
    limits = Limits(max(seconds - _WORKERS_START, seconds / 2) / turns, 0.0, run.limits.evaluations)
    jobs = [_Job(each.data, limits, run.seed, parameters) for each in problems]
    found, deadline = dict[_Job, Alone](), run.seconds + max(1.3 * seconds, run.remaining / 2)

    def is_late() -> bool:
        return run.interrupted or run.seconds > deadline

    try:
        with closing(on_workers(_perform, deque(jobs), width, workers.scheduler, is_late)) as done:
            for job, answer in done:
                if isinstance(answer, InputError):
                    raise answer
                if isinstance(answer, BaseException):
                    run.note(f"A worker failed on a {_model_of(run).kind}: {answer!r}.")
                else:
                    found[job] = answer
    except ClusterLost as lost:
        raise InputError(str(lost)) from None
    return (found.get(job, Alone()) for job in jobs)


def _allow_for_unproven_regret(run: Run[Problem]) -> None:
    """Regret is measured from the best plans found, so the gap must cover their own gaps too."""
    model = _model_of(run)
    unproven = [each for each in model.alone or () if not each.is_optimal]
    if model.risk.name != "regret" or not unproven:
        return
    gaps = [abs((x.objective or 0.0) - x.bound) for x in unproven if x.bound is not None]
    run.bound = (
        run.bound - max(gaps) if run.bound is not None and len(gaps) == len(unproven) else None
    )


# --------------------------------------------------------------------------------------------------
# A plan that was made for other scenarios, or for none.


def fitted(problem: Problem, plan: Plan, made_for: str | None, seconds: float) -> tuple[Plan, str]:
    """The plan as one for these copies, and a note if that meant solving its second stage again.

    `made_for` is the hash of the plan's own instance, if that is known.
    """
    model: Any = problem.model
    theirs = plan.get(f"{model.kind}s")
    is_joined = isinstance(theirs, Mapping) and len(theirs) > 0 and len(plan) == 1
    has_these_names = is_joined and set(theirs or ()) == set(model.names)
    if has_these_names and made_for in (None, problem.data._fingerprint()):
        return plan, ""
    if model.kind == "phase" and not has_these_names:
        return plan, ""  # which the scorer refuses by name
    given = [plan]
    if is_joined:
        given = model.split(plan) if model.kind == "phase" else list(dict(theirs or {}).values())
    if not all(isinstance(each, Mapping) for each in given):
        raise InputError(f"plan.{model.kind}s: each must be a plan.")
    fixed = [
        apart.linked_values(model, k * (model.kind == "phase"), p) for k, p in enumerate(given)
    ]
    if model.kind == "scenario":
        if broken := next(model.broken_links(fixed, list(theirs or [""])), None):
            raise InputError(f"plan: its first stage is not the same in all ({broken.where}).")
        fixed = fixed[:1] * len(model.names)
    run = Run(problem, Limits(seconds), 0, None)
    quick = [apart.quick_completion(run, k, values) for k, values in enumerate(fixed)]
    found, is_proven = apart.completed(run, quick, seconds)
    if run.interrupted:
        raise KeyboardInterrupt
    note = (
        f"The plan's {', '.join(model.linked)} was kept, and the rest solved for each {model.kind}."
    )
    if not is_proven:
        note += " That was not proven to be the best, so the plan may do better."
    elif not all(each.valid for each in model.scores_apart(found)):
        note += " Where a limit is broken, it is proven that no choice of the rest keeps them all."
    return found, note if model.has_second_stage else ""


def with_each_objective(problem: Problem, plan: Plan, score: Score) -> Score:
    """The score, with each copy's objective among its measures."""
    model: Any = problem.model
    pairs = zip(model.names, model.scores_apart(plan), strict=True)
    own = {f"{model.kind} {name}": s.objective for name, s in pairs if s.objective is not None}
    return replace(score, measures=score.measures | own)


def each_under_the_others(
    instance: Instance, scenarios: pd.DataFrame, seconds: float, seed: int
) -> tuple[Floats, list[bool]]:
    """`objective[plan, scenario]` for each scenario's own best plan, and which are proven."""
    problem = problem_for(load_joined(instance, None, {"scenarios": scenarios}))
    METHODS["auto"].prepare(problem, parameters := ExactParameters())
    model = _model_of(run := Run(problem, Limits(seconds), seed, None))
    _solve_each(run, seconds, parameters, Workers())
    if run.interrupted:
        raise KeyboardInterrupt
    plans = [each.plan for each in model.alone or () if each.plan is not None]
    if len(plans) < len(model.names):
        raise InputError("No valid plan was found for some scenario. Allow more time.")
    scores = [model.scores_apart(model.joined([plan] * len(plans))) for plan in plans]
    objectives = np.array([[each.objective for each in row] for row in scores], float)
    return objectives, [each.is_optimal for each in model.alone or ()]
