"""Solve, check, build, describe and export an instance. The commands are thin layers over this."""

import inspect
import os
import sys
import time
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, Unpack

import pandas as pd
from threadpoolctl import ThreadpoolController

from evplan.algebra.components import role_of
from evplan.api.loading import checked_options, load_joined
from evplan.api.result import Result, result_of
from evplan.api.second_core import second_core, usable_cores
from evplan.api.workers import Scheduler
from evplan.core import (
    InputError,
    Limits,
    ModelSource,
    Plan,
    Reason,
    Run,
    Score,
    StrPath,
    keeping_the_plan,
    write_files,
)
from evplan.core.arguments import checking_types
from evplan.core.json_text import read_json
from evplan.core.plan import unwrap
from evplan.core.run import gc_paused
from evplan.edits import problem_for
from evplan.edits.assembly import file_notes
from evplan.instances import Source
from evplan.instances.copies import Joining
from evplan.instances.instance import copy_if_unchanged
from evplan.instances.loader import PyomoModel
from evplan.models import PROBLEMS, Problem
from evplan.solvers import METHODS, MethodSource, Variant, ensure_buildable, with_solver
from evplan.solvers.bounding import is_too_large
from evplan.solvers.methods import fall_back

_READER, _IMPORT_SECONDS = "evplan.edits.formulation", 1.5  # with Pyomo and scipy
_START_SECONDS = 1.0  # for completing a start that was made for other scenarios
_MOST_FOR_READING = 0.7  # of the time limit, so that some is left in which to find a plan

PlanSource = StrPath | Result | Mapping[str, Any]


@cache
def blas_threads() -> Any:
    """A handle on the number of threads that numpy's linear algebra uses."""
    return ThreadpoolController().select(user_api="blas")


@checking_types
def solve(
    instance: Source,
    method: MethodSource = "auto",
    *,
    solver: str | None = None,
    time_limit: float | None = None,
    gap: float = 0.0,
    seed: int = 0,
    evaluations: int | None = None,
    params: Mapping[str, Any] | None = None,
    start: PlanSource | None = None,
    progress: bool = False,
    model: ModelSource | None = None,
    threads: int | None = None,
    bound_share: float | None = None,
    jobs: int | None = None,
    scheduler: Scheduler | None = None,
    **joining: Unpack[Joining],
) -> Result:
    """Find the best plan that the limits allow, with its proven gap.

    `method` is a name such as `ga` or `ga[population=20]`, or a function of a Search: itself, or
    as `mine.py:my_ga`. `time_limit` is in seconds, 60 by default. A heuristic makes one run of the
    paper's length, unless `time_limit` or `evaluations` gives it a budget to spend. `params` are
    the method's own. `start` is a plan to begin from. `progress` shows a live line on standard
    error. Ctrl-C ends the solve and returns the best plan so far. `solver` is the MILP solver of
    `exact` and `auto`, such as "scip". The default is "highs".

    A ConcreteModel is given the best plan as its variables' values, and is otherwise unchanged.

    `auto` also searches on a second core, unless `threads` is 1 or `evaluations` is given. A
    heuristic's run ends with work on a bound, which takes `bound_share` (0.1) of its time.

    With `scenarios=` a table, the `first_stage` variables are the same in each of its rows, and the
    objective is their `risk`: "mean", "worst", "cvar:0.9" or "regret". With `phases=` a table, the
    `lasting` variables never fall. Each is also solved by itself, on `jobs` processes or a Dask
    `scheduler`. `check`, `build`, `export`, `compare` and `front` take these five keywords too.
    """
    variant = Variant.of(method)
    chosen, parameters = variant.method, variant.parameters(with_solver(params, solver, variant))
    budget = {"time_limit": time_limit, "gap": gap, "evaluations": evaluations}
    if bound_share and chosen.uses_model:
        raise InputError(f"bound share: is for heuristics. {variant.name} always works on a bound.")
    share = 0.1 if bound_share is None else bound_share
    options = checked_options(**budget, seed=seed, threads=threads, bound_share=share, jobs=jobs)
    limits = Limits(options.time_limit, options.gap, options.evaluations, options.bound_share)
    milp_solver = parameters.solver if chosen.uses_model else "highs"
    problem, reading = _read(instance, model, joining, milp_solver)
    if (jobs or scheduler) and problem.data._copies is None:
        raise InputError(f"{'jobs' if jobs else 'scheduler'}: is for scenarios and phases.")
    if jobs and scheduler:
        raise InputError("Give jobs or a scheduler, not both: a cluster has its own workers.")
    first = None if start is None else _given_plan(problem, start, _START_SECONDS)[0]
    chosen.prepare(problem, parameters)

    from evplan.report import live_progress

    run = Run(problem, limits, options.seed, first)
    run.charge(min(reading, _MOST_FOR_READING * limits.seconds))
    reason: Reason | None = None
    helped = (
        chosen.takes_second_core
        and dict(parameters)["search"]
        and min(options.threads or 2, usable_cores()) > 1
        and limits.evaluations is None  # such a run must be repeatable
        and (not problem.scorer.uses_model or problem.search.is_derived)
    )
    around: AbstractContextManager[None] = second_core(run) if helped else nullcontext()
    if problem.data._copies is not None:
        from evplan.api.joining import Workers, around_a_heuristic, around_a_solver

        workers = Workers(options.jobs or options.threads, scheduler, bool(jobs or scheduler))
        if not chosen.uses_model:
            around = around_a_heuristic(run, workers)
        else:
            around = around_a_solver(run, parameters, workers, around)
            chosen = METHODS["auto"] if is_too_large(run) and parameters.search else chosen
    # The matrices are small, and BLAS threads that share a core are many times slower than one.
    with (
        blas_threads().limit(limits=1),
        keeping_the_plan(run),
        problem.data._blaming_the_file(),
        live_progress(run) if progress else nullcontext(),
        around,
    ):
        chosen.begin(run, parameters)
        if first is not None and (broken := run.offer(first).violations):
            run.note(
                f"The start is not valid: it breaks {broken[0].constraint} ({broken[0].where})."
            )
        reason = chosen.solve(run, parameters)
    reason = reason or run.stop_reason() or "interrupt"
    fall_back(run, reason, is_heuristic=not chosen.uses_model)
    if isinstance(instance, PyomoModel) and run.plan is not None:
        _leave_plan_in(instance, run)
    return result_of(run, variant, parameters.model_dump(), reason)


def _read(
    instance: Source, model: ModelSource | None, joining: Joining, solver: str
) -> tuple[Problem, float]:
    """The problem, and the seconds that it took to read a user's model, apart from imports."""
    is_as_given = model is None and all(value is None for value in joining.values())
    unchanged = copy_if_unchanged(instance) if is_as_given else None
    began = time.perf_counter() + (0 if _READER in sys.modules else _IMPORT_SECONDS)
    with gc_paused():
        problem = problem_for(unchanged or load_joined(instance, model, joining), solver)
        if not problem.scorer.uses_model:
            return problem, 0.0
        _ = problem.search.slow_imports  # which it can tell only from the model's patterns
    return problem, max(time.perf_counter() - began, 0.0)


def _leave_plan_in(model: Any, run: Run[Problem]) -> None:
    from evplan.edits.any_model import leave_in

    if not model.is_constructed():
        return
    problem: Any = run.problem
    plan = run.plan or {}
    if copies := problem.data._copies:
        plan, problem = problem.model.split(plan)[0], problem.model.problems[0]
        run.note(f"The model's variables now hold the {copies.kind} '{copies.rows[0].name}'.")
    run.notes += leave_in(model, problem.scorer.solution(problem.model.to_values(plan)))


@checking_types
def check(
    instance: Source,
    plan: PlanSource,
    *,
    model: ModelSource | None = None,
    time_limit: float | None = None,
    **joining: Unpack[Joining],
) -> Score:
    """Score a plan and name every constraint that it breaks.

    `plan` is a Result, a JSON file with a `plan`, or a dict of either the file or the plan alone.
    Under `scenarios` that it was not made for, its first stage is kept and the rest is solved
    again, within `time_limit` seconds (60).
    """
    seconds = Limits(checked_options(time_limit=time_limit).time_limit).seconds
    problem = problem_for(load_joined(instance, model, joining))
    if time_limit is not None and problem.data._copies is None:
        raise InputError("time limit: is for checking under scenarios or phases.")
    problem = _for_a_longer_plan(problem, _document(plan)[0])
    given, score = _given_plan(problem, plan, seconds)
    if problem.data._copies is not None:
        from evplan.api.joining import with_each_objective

        score = with_each_objective(problem, given, score)
    return replace(score, notes=[*score.notes, *file_notes(problem)])


def _document(source: PlanSource) -> tuple[Any, str]:
    """What a result's file holds, and the file's name as the start of a message."""
    if isinstance(source, str | os.PathLike):
        return read_json(Path(source)), f"{source}: "
    if isinstance(source, Result):
        made_for = {"hash": source.instance._fingerprint()} if source.instance._copies else {}
        return {"problem": source.problem, "plan": source.plan, "instance": made_for}, ""
    return source, ""


def _for_a_longer_plan(problem: Problem, document: Any) -> Problem:
    """A front's plan may hold more of a model's variables than usual, which keep their values."""
    plan = document.get("plan", document) if isinstance(document, Mapping) else None
    if problem.data._model is None or problem.data._copies or not isinstance(plan, Mapping):
        return problem
    given = plan.get("added") if problem.data.problem in PROBLEMS else plan
    if not isinstance(given, Mapping) or set(given) <= set(problem.model.plan_variables):
        return problem
    from evplan.edits.amending import with_planned

    with suppress(InputError):  # the scorer then names what it does not know
        return problem_for(with_planned(problem, list(given), "plan"))
    return problem


def _given_plan(problem: Problem, source: PlanSource, seconds: float) -> tuple[Plan, Score]:
    document, place = _document(source)
    try:
        plan, note = unwrap(document, problem.data.problem), ""
        with problem.data._blaming_the_file():
            if problem.data._copies is not None:
                from evplan.api.joining import fitted

                made_for = document.get("instance") if "plan" in document else None
                digest = made_for.get("hash") if isinstance(made_for, Mapping) else None
                plan, note = fitted(problem, plan, digest, seconds)
            elif list(plan) in (["scenarios"], ["phases"]) and not set(plan) & set(
                problem.model.plan_variables
            ):
                raise InputError(f"this is a plan for {next(iter(plan))}. Give those too.")
            return plan, replace(problem.scorer.score(plan), notes=[note] if note else [])
    except InputError as error:
        raise InputError("\n".join(place + line for line in str(error).splitlines())) from None


@checking_types
def build(
    instance: Source,
    model: ModelSource | None = None,
    *,
    form: str | None = None,
    **joining: Unpack[Joining],
) -> Any:
    """The instance's Pyomo model, with a model file's edits and before any cuts.

    For a nonlinear problem it is a relaxation: its optimum bounds the true one.
    """
    return _built(problem_for(load_joined(instance, model, joining)), form)


def _built(problem: Problem, form: str | None) -> Any:
    from evplan.solvers import build_model

    ensure_buildable(problem)
    with problem.data._blaming_the_file():
        return build_model(problem.model, form)


@checking_types
def describe(
    instance: Source,
    model: ModelSource | None = None,
    *,
    form: str | None = None,
    **joining: Unpack[Joining],
) -> pd.DataFrame:
    """The sets, parameters, variables and constraints of `build`'s model, with their sizes.

    For a nonlinear model it also has what was recognised in each term, and the route that follows.
    """
    m = build(instance, model, form=form, **joining)
    return pd.concat([components_of(m), pd.DataFrame(_nonlinear_terms(m))], ignore_index=True)


@checking_types
def export(
    instance: Source,
    file: StrPath,
    *,
    form: str | None = None,
    model: ModelSource | None = None,
    **joining: Unpack[Joining],
) -> str | None:
    """Write the instance's model to an `.lp`, `.mps` or `.nl` file, before any cuts.

    If the model is only a relaxation, or some solvers would misread its sense, a comment in the
    file says so, and that text is returned.
    """
    from evplan.solvers.export import made_linear, model_text

    if (path := Path(file)).suffix.lower() not in (".lp", ".mps", ".nl"):
        raise InputError(f"{path}: the name must end in .lp, .mps or .nl.")
    problem, warnings = problem_for(load_joined(instance, model, joining)), []
    m = _built(problem, form)
    has_tangents = path.suffix.lower() != ".nl" and made_linear(m, path)
    if problem.proof.is_relaxation or has_tangents:
        warnings.append(
            "This model is a relaxation, without the cuts that evplan adds as it solves. Its "
            f"optimum is {'a lower' if problem.sense == 'min' else 'an upper'} bound on the true "
            "one, and its plan may not be valid. `evplan check` scores a plan."
        )
    if problem.sense == "max" and path.suffix.lower() == ".mps":
        warnings.append(
            "The objective is to be maximised, which an MPS file says in its OBJSENSE section. CBC "
            "ignores that section and minimises, and GLPK refuses it. Give them an .lp file."
        )
    warning = " ".join(warnings) or None
    text = model_text(m, path.suffix.lower(), warning)
    write_files(path.parent, {path.name: text})
    return warning


_KINDS = {
    "Set": "set",
    "RangeSet": "set",
    "Param": "parameter",
    "Var": "variable",
    "Expression": "expression",
    "Objective": "objective",
    "Constraint": "constraint",
    "ExternalFunction": "function",
}  # by the class's name, so that a search need not import Pyomo


def components_of(m: Any) -> pd.DataFrame:
    """Each component's kind, name, size and meaning, by kind and then in the file's order."""
    rows = [
        {"kind": _kind(each), "name": _name(each), "size": _size(each), "meaning": _meaning(each)}
        for each in m.component_objects()
        if each.ctype.__name__ != "Block" and role_of(each) not in ("kkt", "logic")
    ]
    order = [*_KINDS.values(), *(row["kind"] for row in rows)]
    return pd.DataFrame(sorted(rows, key=lambda row: order.index(row["kind"])))


def _size(component: Any) -> int:
    return 1 if _kind(component) == "function" else len(component)


def _nonlinear_terms(m: Any) -> list[dict[str, Any]]:
    from evplan.algebra.program import read_program  # with scipy, which a small solve is spared
    from evplan.algebra.reformulation import ROUTES, reformulate

    if (program := read_program(m)).is_linear:
        return []
    form = reformulate(program)
    rows = [
        {"kind": "nonlinear term", "name": each.source, "size": count, "meaning": each.what}
        for each, count in form.findings.items()
    ]
    solver, why = ROUTES[form.route]
    return [*rows, {"kind": "solver", "name": solver, "size": 1, "meaning": why}]


def _kind(component: Any) -> str:
    return _KINDS.get(name := component.ctype.__name__, name.lower())


def _name(component: Any) -> str:
    """Such as `use[orders, chargers]`. An index that is not one of the model's sets is `...`."""
    if not component.is_indexed():
        return component.name
    sets = component.index_set().subsets()
    names = [s.local_name if s.parent_block() is not None and _is_named(s) else "..." for s in sets]
    return f"{component.name}[{', '.join(names)}]"


def _is_named(members: Any) -> bool:
    return members.parent_block().component(members.local_name) is members


def _meaning(component: Any) -> str:
    """The first paragraph of its `doc`, or of the docstring of its rule."""
    rule = getattr(getattr(component, "_rule", None), "_fcn", None)
    text = component.doc or (inspect.getdoc(rule) if inspect.isfunction(rule) else None) or ""
    return " ".join(text.partition("\n\n")[0].split())
