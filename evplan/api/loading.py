"""Loading or generating an instance, and the options that many functions share."""

from functools import partial
from typing import Annotated, Any

from pydantic import Field

from evplan.core import (
    Count,
    InputError,
    ModelFile,
    ModelSource,
    Positive,
    Share,
    Strict,
    suggest,
    validated,
)
from evplan.core.arguments import checking_types
from evplan.edits import checked_text, schema_for
from evplan.instances import Instance, Source, load_instance
from evplan.instances.instance import digest_of
from evplan.models import PROBLEMS

_AtLeastOne = Annotated[Count, Field(ge=1)]


class _Options(Strict):
    time_limit: Positive | None = None
    """Seconds for building, solving and scoring."""
    gap: Share = 0.0
    """The proven gap at which to stop, as a share."""
    seed: Annotated[int, Field(ge=0)] = 0
    evaluations: _AtLeastOne | None = None
    size: _AtLeastOne | None = None
    threads: _AtLeastOne | None = None
    bound_share: Annotated[float, Field(ge=0, le=0.9)] = 0.0


def checked_options(**given: Any) -> _Options:
    """The options that many functions share, validated."""
    return validated(_Options, given, lambda name: name.replace("_", " "))


@checking_types
def load(instance: Source, /, *, model: ModelSource | None = None, **overrides: Any) -> Instance:
    """Read and validate an instance.

    `instance` is a folder, its TOML file, a bundled case's name, an Instance, or a dict of the
    TOML file's keys. `overrides` replace keys, and None removes one. A table is a path or a
    DataFrame. `model` has rules or a formulation, and stays with the instance. It is a Python file,
    which is run; or a module; or a `rules` or `build` function.
    """
    file = instance._model if isinstance(instance, Instance) else None
    file = file if model is None else checked_text(ModelFile.of(model))
    loaded = load_instance(instance, overrides, partial(schema_for, file), file)
    loaded._digest = digest_of(loaded)
    return loaded


@checking_types
def generate(problem: str, *, size: int | None = None, seed: int = 0) -> Instance:
    """A synthetic instance. `size` is what the problem's page says, the paper's by default."""
    if problem not in PROBLEMS:
        raise InputError(f"problem: '{problem}' is not known. {suggest(str(problem), PROBLEMS)}")
    options = checked_options(size=size, seed=seed)
    keys, about = PROBLEMS[problem].package.generate(options.size, options.seed)
    instance = load({"problem": problem, **keys})
    instance._name, instance._about = f"synthetic {problem}", about
    return instance
