"""An instance under a model file that evplan has added to: more rules, or a longer plan."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from importlib import import_module
from typing import Any

import pyomo.environ as pyo

from evplan.algebra.components import role_of
from evplan.core import InputError, ModelFile, suggest
from evplan.edits.lint import own_parts
from evplan.instances import Instance
from evplan.models import Problem


def under(instance: Instance, file: ModelFile) -> Instance:
    """The same instance, with any scenarios or phases, under another model file."""
    changed = instance.model_copy()
    changed._model = file
    if copies := instance._copies:
        rows = tuple(replace(row, instance=under(row.instance, file)) for row in copies.rows)
        changed._copies = replace(copies, rows=rows)
    return changed


def with_more_rules(instance: Instance, rules: Callable[[Any, Any], None]) -> Instance:
    """The instance under its own rules, and then these."""
    file = instance._model or ModelFile("evplan", "", {})
    return under(instance, file.amended(rules=partial(_in_turn, file, rules)))


def _in_turn(file: ModelFile, more: Callable[[Any, Any], None] | None, m: Any, data: Any) -> Any:
    returned = own(m, data) if (own := file.function("rules")) else None
    if more is not None:
        more(m, data)
    return returned


def judged_by_its_model(problem: Problem, option: str) -> ModelFile:
    """A model file whose `build` is the one judge: the instance's, or else the formulation with
    the instance's rules. `option` is what asked for that, for a message."""
    file = problem.data._model
    if file and own_parts(file):
        raise InputError(
            f"{option}: a problem with its own PARTS has only its plan_variables, quantities and "
            "rules to offer here."
        )
    if file and file.get("build"):
        return file
    formulation = ModelFile.of_file(str(import_module(problem.model.formulation).__file__))
    if file is None:
        return formulation
    scorer: Any = problem.scorer
    built_in = scorer.model.plain.built.component_map()
    for each in scorer.rules.stand_in.component_objects(pyo.Constraint, descend_into=False):
        if each.name in built_in:  # which it would now replace
            raise file.fault(each.name, f"the formulation has a {each.name} too. Rename yours.")
    return formulation.amended(rules=partial(_in_turn, file, None))


def with_planned(problem: Problem, names: Iterable[str], option: str) -> Instance:
    """The problem's instance, with these variables in its plan too."""
    file, known = judged_by_its_model(problem, option), variable_names(problem)
    for name in names:
        if isinstance(problem.model.built.component(name), pyo.BooleanVar):
            fault = f"'{name}' is a BooleanVar. Name a binary Var that is equal to it."
            raise InputError(f"{option}: {fault}")
        if name not in known:
            raise InputError(
                f"{option}: the model has no variable '{name}'. {suggest(name, known)}"
            )
    plan = tuple(dict.fromkeys([*problem.model.plan_variables, *names]))
    return under(problem.data, file.amended(PLAN=plan))


def variable_names(problem: Problem) -> list[str]:
    """The plan variables, and the others that could join them."""
    models = [problem.model.built]
    if rules := getattr(problem.scorer, "rules", None):
        models += filter(None, [getattr(rules, "stand_in", None)])
    own = (var for m in models for var in m.component_objects(pyo.Var) if not role_of(var))
    return list(dict.fromkeys([*problem.model.plan_variables, *map(plan_name, own)]))


def plan_name(variable: Any) -> str:
    """A variable's name in a plan. It is `year.chargers` for `m.year[2030].chargers[s]`."""
    parts, component = [], variable.parent_component()
    while (block := component.parent_block()) is not None:
        parts.append(component.local_name)
        component = block.parent_component()
    return ".".join(reversed(parts))
