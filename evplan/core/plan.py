"""Plans as users hand them in."""

from collections.abc import Mapping
from typing import Any

from evplan.core.errors import InputError, suggest

Plan = dict[str, Any]
"""A plan in its JSON form."""

PlanValues = dict[str, dict[Any, float]]
"""A plan as the model's plan variables: name, then index, then value. What is absent is 0."""


def unwrap(document: Any, problem: str) -> Plan:
    """The `plan` of a result, or the document itself if it is a bare plan."""
    if isinstance(document, Mapping):
        if document.get("problem", problem) != problem:
            raise InputError(f"this is a plan for {document['problem']}, not for {problem}.")
        document = document.get("plan", document)
    if not isinstance(document, Mapping):
        raise InputError("there is no plan in it. Give a JSON object with a `plan` object.")
    return dict(document)


def position(ids: Mapping[str, int], value: str, noun: str, where: str) -> int:
    """The row of an id that a plan names."""
    if value not in ids:
        raise InputError(
            f"plan.{where}: the instance has no {noun} '{value}'. {suggest(value, ids)}"
        )
    return ids[value]


def field_of_plan(name: str) -> str:
    """A field's place, for a message about a plan."""
    return f"plan.{name}"
