"""What a comparison and a sweep check first: their size, and the methods' parameters."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import Field

from evplan.core import Count, InputError, Share, Strict, suggest, validated
from evplan.solvers import METHODS

_MOST_RUNS = 100_000


class Design(Strict):
    seeds: Annotated[Count, Field(ge=1)] = 1
    jobs: Annotated[Count, Field(ge=1, le=1024)] | None = None
    target: Share = 0.0
    """How close to the best plan found counts as a success, as a share."""


def parameters_by_method(
    params: Mapping[str, Any], methods: list[str]
) -> dict[str, dict[str, Any]]:
    """Give `x` to every method that has such a parameter, and `ga.x` to ga alone. Validate them."""
    for name in (name for name in methods if name not in METHODS):
        raise InputError(f"method: '{name}' is not known. {suggest(name, METHODS)}")
    known = {f"{m}.{key}": (m, key) for m in methods for key in METHODS[m].parameters.model_fields}
    given: dict[str, dict[str, Any]] = {method: {} for method in methods}
    for name in sorted(params, key=lambda name: "." in name):  # so that "ga.x" overrides "x"
        if not (matches := [each for full, each in known.items() if name in (full, each[1])]):
            choices = dict.fromkeys([*(key for _, key in known.values()), *known])
            hint = suggest(name, choices)
            raise InputError(f"parameter '{name}': none of these methods has it. {hint}")
        for method, key in matches:
            given[method][key] = params[name]
    for method, own in given.items():
        checked = validated(METHODS[method].parameters, own, f"{method}'s parameter '{{}}'".format)
        given[method] = checked.model_dump(exclude_unset=True)
    return given


def check_run_count(runs: int) -> None:
    if runs > _MOST_RUNS:
        raise InputError(f"{runs:,} runs is past the limit of {_MOST_RUNS:,}. Split the study.")
