"""Plans as users hand them in."""

import json
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from evplan.core.errors import InputError, suggest
from evplan.core.files import read_text

Plan = dict[str, Any]
"""A plan in its JSON form."""

PlanValues = dict[str, dict[Any, float]]
"""A plan as the model's plan variables: name, then index, then value. What is absent is 0."""


def read_json(path: Path) -> Any:
    """A JSON file, in which no key may be repeated."""

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        for key, times in Counter(key for key, _ in pairs).items():
            if times > 1:  # `json` would silently keep the last
                raise InputError(f"{path}: '{key}' is given {times} times in one object. Keep one.")
        return dict(pairs)

    try:
        return json.loads(read_text(path), object_pairs_hook=unique)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}, column {error.colno}: not valid JSON ({error.msg})."
        ) from None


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
