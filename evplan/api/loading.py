"""Loading or generating an instance, and the options that many functions share."""

import os
from functools import partial
from pathlib import Path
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
from evplan.instances.copies import Joining, copies_for, remade
from evplan.instances.instance import digest_of
from evplan.instances.loader import PyomoModel
from evplan.models import PROBLEMS

_MODEL_FILES = (".py", ".lp", ".mps", ".nl")
_ONE_MODEL = "model: the instance is a model already. Put your rows on that one."
_AtLeastOne = Annotated[Count, Field(ge=1)]


class _Options(Strict):
    time_limit: Positive | None = None
    """Seconds for building, solving and scoring."""
    gap: Share = 0.0
    """The proven gap at which to stop, as a share."""
    seed: Annotated[int, Field(ge=0)] = 0
    evaluations: _AtLeastOne | None = None
    size: _AtLeastOne | None = None
    points: _AtLeastOne | None = None
    threads: _AtLeastOne | None = None
    jobs: Annotated[Count, Field(ge=1, le=1024)] | None = None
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

    Any Pyomo model is an instance too, and so is a `.py` file that defines `model`, or an `.lp`,
    `.mps` or `.nl` file. There, `overrides` set mutable Params, and `data="FILE.dat"` fills an
    AbstractModel.
    """
    if _is_a_model(instance):
        return _load_model(instance, model, overrides)
    file = instance._model if isinstance(instance, Instance) else None
    if model is not None and file is not None and file.is_an_instance:
        raise InputError(_ONE_MODEL)
    file = file if model is None else checked_text(ModelFile.of(model))
    loaded = load_instance(instance, overrides, partial(schema_for, file), file)
    if isinstance(instance, Instance) and instance._copies is not None:
        instance._copies.refuse_overruled(overrides)
        loaded._copies = remade(instance._copies, loaded, load)
    else:
        loaded._digest = digest_of(loaded)
    return loaded


def load_alone(instance: Source, model: ModelSource | None, purpose: str) -> Instance:
    """`load`, for work that would ignore the scenarios or phases of a Result's instance."""
    if copies := (loaded := load(instance, model=model))._copies:
        raise InputError(f"{purpose} takes no {copies.kind}s. Give it the plain instance.")
    return loaded


def load_joined(instance: Source, model: ModelSource | None, joining: Joining) -> Instance:
    """`load`, with the scenarios or the phases that these keywords ask for."""
    loaded = load(instance, model=model)
    if any(value is not None for value in joining.values()):
        loaded._copies = loaded._digest = None
        loaded._copies = copies_for(loaded, joining, load)
    return loaded


def _is_a_model(instance: Source) -> bool:
    if isinstance(instance, str | os.PathLike):
        return Path(instance).suffix.lower() in _MODEL_FILES and not os.path.isdir(instance)  # noqa: PTH112
    return isinstance(instance, PyomoModel)


def _load_model(source: Source, model: ModelSource | None, overrides: dict[str, Any]) -> Instance:
    from evplan.edits.any_model import whole_model  # with Pyomo, which loading a folder is spared

    if model is not None:
        raise InputError(_ONE_MODEL)
    name, file = whole_model(source, overrides.pop("data", None))
    loaded = load_instance({"problem": name}, overrides, partial(schema_for, file), file)
    loaded._name = name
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
