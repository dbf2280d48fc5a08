"""The problem that an instance stands for: built in, edited by a model file, or wholly new."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from evplan.core import InputError, ModelFile, suggest
from evplan.edits.lint import own_parts
from evplan.instances import FreeInstance, Instance
from evplan.instances.reads import Reads, recorded
from evplan.models import PROBLEMS, Model, Parts, Problem


def problem_for(instance: Instance, solver: str = "highs") -> Problem:
    """Make the five parts for an instance, under its model file if it has one.

    `solver` is the MILP solver with which a model scores plans and explains an impossible instance.
    """
    if instance._copies is not None:
        from evplan.edits.joined.parts import joined_problem

        return joined_problem(instance, partial(problem_for, solver=solver), solver)
    if (file := instance._model) is None:
        return _built_in(instance, solver)
    from evplan.edits.formulation import checked_kind, from_formulation
    from evplan.edits.with_rules import with_rules

    if parts := own_parts(file):
        reads, notes = Reads(), list[str]()
        with file.blamed():
            model = checked_kind(file, parts.model, notes)(recorded(instance, reads))
            if not getattr(model, "plan_variables", ()):
                raise file.fault("PARTS", f"{type(model).__name__} must name its plan_variables.")
            problem = replace(assemble(parts, model, solver), reads=reads, notes=notes)
    elif file.get("build"):
        original = _built_in(instance, solver) if instance.problem in PROBLEMS else None
        return from_formulation(file, instance, original, solver)
    else:
        problem = _built_in(instance, solver)
    return with_rules(problem, file, remake=problem_for) if file.get("rules") else problem


def file_notes(problem: Problem) -> list[str]:
    """Warnings about the model file, from all that it has done so far."""
    notes, file = list(dict.fromkeys(problem.notes)), problem.data._model
    if file and (names := ", ".join(f"extra.{name}" for name in _unread_extras(problem))):
        notes.append(f"{file.path} never read {names}.")
    return notes


def ensure_extras_are_read(keys: Iterable[str], instances: Sequence[Instance]) -> None:
    """Refuse to vary a key such as `extra.price`, if no instance's model reads it."""
    unread = [key.removeprefix("extra.") for key in keys if key.startswith("extra.")]
    for instance in instances:
        if not unread or (file := instance._model) is None:
            break
        if file.get("cuts") or own_parts(file):  # which may first read it as they solve
            return
        read = problem_for(instance).reads.extras
        unread = [name for name in unread if name not in read]
    if unread:
        fault = f"no model file reads extra.{unread[0]}, so every run would be the same."
        raise InputError(f"over: {fault}")


def _unread_extras(problem: Problem) -> list[str]:
    """The keys under `[extra]` that the model file has not read so far."""
    return [name for name in problem.data._extra if name not in problem.reads.extras]


def assemble(parts: Parts, model: Model, solver: str = "highs") -> Problem:
    """Make the other parts for a Model. A missing part gets its default."""
    proof = parts.proof(model)
    if parts.scorer and parts.search and parts.view:
        own = parts.scorer(model), parts.search(model), proof, parts.view(model)
        return Problem(model, *own, solver)
    from evplan.edits.model_scorer import ModelScorer
    from evplan.edits.search.genes import GenericSearch
    from evplan.edits.views import ModelView

    by_model = ModelScorer(model, proof, solver)
    scorer = parts.scorer(model) if parts.scorer else by_model
    search = parts.search(model) if parts.search else GenericSearch(by_model, scorer)
    view = parts.view(model) if parts.view else ModelView(by_model)
    return Problem(model, scorer, search, proof, view, solver)


def schema_for(file: ModelFile | None, problem: Any, place: str) -> type[Instance]:
    """The schema for an instance's `problem` key, which was set at `place`."""
    if file and isinstance(problem, str):
        if parts := own_parts(file):
            if (name := getattr(parts.model.schema, "problem", problem)) != problem:
                raise InputError(f"{place}: {file.path} is for '{name}', not for '{problem}'.")
            return parts.model.schema
        if file.get("build") and problem not in PROBLEMS:
            return FreeInstance
    if not isinstance(problem, str) or problem not in PROBLEMS:
        fault = "missing" if problem is None else f"{problem!r} is not known"
        raise InputError(
            f"{place}: {fault}. {suggest(str(problem), PROBLEMS)} "
            "A problem of your own needs --model."
        )
    return PROBLEMS[problem].parts.model.schema


def _built_in(instance: Instance, solver: str) -> Problem:
    parts = PROBLEMS[instance.problem].parts
    return assemble(parts, parts.model(instance), solver)
