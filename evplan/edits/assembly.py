"""The problem that an instance stands for: built in, edited by a model file, or wholly new."""

from typing import Any

from evplan.core import InputError, ModelFile, suggest
from evplan.edits.slips import own_parts
from evplan.instances import FreeInstance, Instance
from evplan.models import PROBLEMS, Model, Parts, Problem


def problem_for(instance: Instance) -> Problem:
    """Make the five parts for an instance, under its model file if it has one."""
    if (file := instance._model) is None:
        return _built_in(instance)
    from evplan.edits.formulation import from_formulation, with_checks
    from evplan.edits.with_rules import with_rules

    if parts := own_parts(file):
        with file.blamed():
            problem = assemble(parts, with_checks(file, parts.model(instance)))
    elif file.get("build"):
        original = _built_in(instance) if instance.problem in PROBLEMS else None
        return from_formulation(file, instance, original)
    else:
        problem = _built_in(instance)
    return with_rules(problem, file) if file.get("rules") else problem


def assemble(parts: Parts, model: Model) -> Problem:
    """Make the other parts for a Model. A missing part gets its default."""
    proof = parts.proof(model)
    if parts.scorer and parts.search and parts.view:
        return Problem(model, parts.scorer(model), parts.search(model), proof, parts.view(model))
    from evplan.edits.genes import GenericSearch
    from evplan.edits.model_scorer import ModelScorer
    from evplan.edits.views import ModelView

    by_model = ModelScorer(model, proof)
    scorer = parts.scorer(model) if parts.scorer else by_model
    search = parts.search(model) if parts.search else GenericSearch(by_model, scorer)
    return Problem(
        model,
        scorer,
        search,
        proof,
        parts.view(model) if parts.view else ModelView(by_model),
    )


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


def _built_in(instance: Instance) -> Problem:
    parts = PROBLEMS[instance.problem].parts
    return assemble(parts, parts.model(instance))
