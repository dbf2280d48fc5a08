"""What comparisons, sweeps and backtests check first: their size, parameters and files."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from evplan.api.solving import checked_options
from evplan.core import Count, InputError, Share, Strict, StrPath, suggest
from evplan.instances import Instance
from evplan.report.folder import code_files, input_files, protect_inputs, study_files
from evplan.solvers import MethodSource, Variant, with_solver

_MOST_RUNS = 100_000


class Design(Strict):
    seeds: Annotated[Count, Field(ge=1)] = 1
    jobs: Annotated[Count, Field(ge=1, le=1024)] | None = None
    target: Share = 0.0
    """How close to the best plan found counts as a success, as a share."""


def parameters_by_method(
    params: Mapping[str, Any], variants: Mapping[str, Variant]
) -> dict[str, dict[str, Any]]:
    """Give `x` to every method that has such a parameter, and `ga.x` to ga alone. Validate them.

    A parameter in a variant's brackets stays as it is written.
    """
    known = [
        (label, key, {key, f"{label}.{key}", f"{each.name}.{key}"})
        for label, each in variants.items()
        for key in each.method.parameters.model_fields
        if key not in each.params
    ]
    given: dict[str, dict[str, Any]] = {label: {} for label in variants}
    for name in sorted(params, key=len):  # so that "ga.x" overrides "x"
        if not (matches := [(label, key) for label, key, names in known if name in names]):
            hint = suggest(name, sorted({each for _, _, names in known for each in names}, key=len))
            raise InputError(f"parameter '{name}': none of these methods has it. {hint}")
        for label, key in matches:
            given[label][key] = params[name]
    return {
        label: variants[label].parameters(own).model_dump(include=set(own))
        for label, own in given.items()
    }


def one_method(
    method: MethodSource, solver: str | None, params: Mapping[str, Any] | None, **limits: Any
) -> tuple[Variant, dict[str, Any]]:
    """The method of a study that has only one, and the validated options of each of its solves."""
    options = checked_options(**limits).model_dump(include=set(limits))
    label = (variant := Variant.of(method)).label
    own = parameters_by_method(with_solver(params, solver, variant), {label: variant})[label]
    return variant, options | {"params": own}


def spared_inputs(
    kind: str,
    out: StrPath | None,
    instances: Iterable[Instance],
    variants: Iterable[Variant],
    *others: Path,
) -> list[Path]:
    """The files that a study reads. It is refused if its output would replace one of them."""
    files = [file for instance in instances for file in input_files(instance)]
    files += [file for each in variants for file in code_files(each.code)]
    inputs = [file.absolute() for file in dict.fromkeys([*files, *others])]
    if out is not None:
        protect_inputs(inputs, Path(out), study_files(kind))
    return inputs


def check_run_count(runs: int) -> None:
    if runs > _MOST_RUNS:
        raise InputError(f"{runs:,} runs is past the limit of {_MOST_RUNS:,}. Split the study.")
