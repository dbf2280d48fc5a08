"""Solve, check, build, describe and export an instance. The commands are thin layers over this."""

import inspect
import os
import sys
import time
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd
from threadpoolctl import ThreadpoolController

from evplan.algebra.components import role_of
from evplan.api.loading import checked_options, load
from evplan.api.result import Result, result_of
from evplan.api.second_core import second_core, usable_cores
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
from evplan.instances.instance import copy_if_unchanged
from evplan.instances.loader import PyomoModel
from evplan.models import Problem
from evplan.solvers import MethodSource, Variant, ensure_buildable, with_solver
from evplan.solvers.methods import fall_back

_READER, _IMPORT_SECONDS = "evplan.edits.formulation", 1.5  # with Pyomo and scipy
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
    """
    variant = Variant.of(method)
    chosen, parameters = variant.method, variant.parameters(with_solver(params, solver, variant))
    budget = {"time_limit": time_limit, "gap": gap, "evaluations": evaluations}
    if bound_share and chosen.uses_model:
        raise InputError(f"bound share: is for heuristics. {variant.name} always works on a bound.")
    share = 0.1 if bound_share is None else bound_share
    options = checked_options(**budget, seed=seed, threads=threads, bound_share=share)
    limits = Limits(options.time_limit, options.gap, options.evaluations, options.bound_share)
    milp_solver = parameters.solver if chosen.uses_model else "highs"
    problem, reading = _read(instance, model, milp_solver)
    first = None if start is None else _judged(problem, start)[0]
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
    # The matrices are small, and BLAS threads that share a core are many times slower than one.
    with (
        blas_threads().limit(limits=1),
        keeping_the_plan(run),
        problem.data._blaming_the_file(),
        second_core(run) if helped else nullcontext(),
        live_progress(run) if progress else nullcontext(),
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


def _read(instance: Source, model: ModelSource | None, solver: str) -> tuple[Problem, float]:
    """The problem, and the seconds that it took to read a user's model, apart from imports."""
    unchanged = copy_if_unchanged(instance) if model is None else None
    began = time.perf_counter() + (0 if _READER in sys.modules else _IMPORT_SECONDS)
    with gc_paused():
        problem = problem_for(unchanged or load(instance, model=model), solver)
        if not problem.scorer.uses_model:
            return problem, 0.0
        _ = problem.search.slow_imports  # which it can tell only from the model's patterns
    return problem, max(time.perf_counter() - began, 0.0)


def _leave_plan_in(model: Any, run: Run[Problem]) -> None:
    from evplan.edits.any_model import leave_in

    scorer: Any = run.problem.scorer
    if model.is_constructed():
        run.notes += leave_in(model, scorer.solution(run.problem.model.to_values(run.plan or {})))


@checking_types
def check(instance: Source, plan: PlanSource, *, model: ModelSource | None = None) -> Score:
    """Score a plan and name every constraint that it breaks.

    `plan` is a Result, a JSON file with a `plan`, or a dict of either the file or the plan alone.
    """
    problem = problem_for(load(instance, model=model))
    return replace(_judged(problem, plan)[1], notes=file_notes(problem))


def _judged(problem: Problem, source: PlanSource) -> tuple[Plan, Score]:
    document: Any = source
    place = ""
    if isinstance(source, str | os.PathLike):
        document, place = read_json(Path(source)), f"{source}: "
    elif isinstance(source, Result):
        document = {"problem": source.problem, "plan": source.plan}
    try:
        plan = unwrap(document, problem.data.problem)
        with problem.data._blaming_the_file():
            return plan, problem.scorer.score(plan)
    except InputError as error:
        raise InputError("\n".join(place + line for line in str(error).splitlines())) from None


@checking_types
def build(instance: Source, model: ModelSource | None = None, *, form: str | None = None) -> Any:
    """The instance's Pyomo model, with a model file's edits and before any cuts.

    For a nonlinear problem it is a relaxation: its optimum bounds the true one.
    """
    return _built(problem_for(load(instance, model=model)), form)


def _built(problem: Problem, form: str | None) -> Any:
    from evplan.solvers import build_model

    ensure_buildable(problem)
    with problem.data._blaming_the_file():
        return build_model(problem.model, form)


@checking_types
def describe(
    instance: Source, model: ModelSource | None = None, *, form: str | None = None
) -> pd.DataFrame:
    """The sets, parameters, variables and constraints of `build`'s model, with their sizes.

    For a nonlinear model it also has what was recognised in each term, and the route that follows.
    """
    m = build(instance, model, form=form)
    return pd.concat([components_of(m), pd.DataFrame(_nonlinear_terms(m))], ignore_index=True)


@checking_types
def export(
    instance: Source, file: StrPath, *, form: str | None = None, model: ModelSource | None = None
) -> str | None:
    """Write the instance's model to an `.lp`, `.mps` or `.nl` file, before any cuts.

    If the model is only a relaxation, or some solvers would misread its sense, a comment in the
    file says so, and that text is returned.
    """
    from evplan.solvers.export import made_linear, model_text

    if (path := Path(file)).suffix.lower() not in (".lp", ".mps", ".nl"):
        raise InputError(f"{path}: the name must end in .lp, .mps or .nl.")
    problem, warnings = problem_for(load(instance, model=model)), []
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
