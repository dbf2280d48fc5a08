"""A model that was never written for evplan, as an instance: a Pyomo model, or a file that has one.

It becomes a model file whose `build` gives a copy, so evplan never changes the original. Only
`leave_in` does, when it puts the best plan into the variables.
"""

import hashlib
import io
import os
import pickle
import sys
import sysconfig
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from functools import cached_property, partial
from numbers import Real
from pathlib import Path
from types import FunctionType
from typing import Any

import cloudpickle
import pyomo.environ as pyo
from pyomo.core.base.component import ComponentData
from pyomo.core.base.objective import ObjectiveData
from pyomo.core.expr import ExpressionBase, SumExpression

from evplan.algebra.duals import duals_of
from evplan.algebra.expressions import (
    MOST_LEVELS,
    NESTED,
    Products,
    cloned,
    deepest,
    is_long_sum,
    with_deep_stack,
)
from evplan.algebra.files import SUFFIXES, model_of_text
from evplan.algebra.program import read_program
from evplan.core import InputError, ModelFile, StrPath, read_bytes, read_text, suggest
from evplan.core.tolerance import CONTINUOUS
from evplan.core.user_code import NAMES
from evplan.edits.lint import checked_text
from evplan.edits.logic import has_logic
from evplan.instances import Instance
from evplan.models import PROBLEMS

_GIVEN = "the model"
_PLAIN = ExpressionBase, ComponentData  # of which there are many, and which hold no code
_LIBRARIES = tuple(sysconfig.get_path(each) for each in ("stdlib", "purelib", "platlib"))


class WholeModel(ModelFile):
    """A model file that is an instance by itself."""

    is_an_instance = True

    def fingerprint(self) -> str:
        return f"sha256:{self.namespace['build'].identity}"


def whole_model(source: Any, data: StrPath | None) -> tuple[str, ModelFile]:
    """A name for the problem, and its model file. `data` is a `.dat` file for an AbstractModel."""
    if not isinstance(source, str | os.PathLike):
        name = "model" if source.name == "unknown" else source.name
        return _free(name), WholeModel(_GIVEN, "", {"build": _own(_GIVEN, source, data)})
    path = Path(source)
    if path.suffix.lower() in SUFFIXES:
        if data is not None:
            raise InputError(f"data: is for an AbstractModel, and {path} holds its own numbers.")
        return _free(path.stem), WholeModel(str(path), "", {"build": _of_text(path)})
    file = ModelFile.of_file(path)
    if (model := file.get("model")) is None or file.get("build"):
        if not file.get("build") and not file.get("PARTS"):
            raise InputError(f"{path}: defines no `model`. Give your Pyomo model that name.")
        if data is not None:
            raise InputError(f"data: is for an AbstractModel, and {path} has a build(data).")
        return _free(path.stem), checked_text(file)
    with file.blamed("model"):
        build = _own(file.path, model, data)
    texts = file.fingerprint(), "" if data is None else read_text(Path(data))
    vars(build)["identity"] = _hash("\0".join(texts).encode())
    given = {name: file.get(name) for name in NAMES if file.get(name)} | {"build": build}
    return _free(path.stem), checked_text(
        WholeModel(file.path, file.source, given, file.neighbours)
    )


def _free(name: str) -> str:
    return f"{name} model" if name in PROBLEMS else name


def _hash(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def _own(place: str, model: Any, data: StrPath | None) -> "_Copies":
    if not isinstance(model, pyo.Model):
        raise InputError(f"{place}: give a ConcreteModel or an AbstractModel, not {model!r:.60}.")
    if model.is_constructed() and data is not None:
        raise InputError(f"data: is for an AbstractModel, and {place} already has its numbers.")
    abstract = None if model.is_constructed() else model
    if abstract is not None:
        numbers = {} if data is None else _numbers(place, abstract, data)
        model = _filled(place, abstract, numbers) if data else _without_data(place, abstract)
    for var in model.component_data_objects(pyo.Var, descend_into=NESTED):
        if var.fixed and var.value is not None and not _is_within_bounds(var):
            raise InputError(f"{place}: {var.name} is fixed at {var.value}, outside its bounds.")
    if (deep := deepest(model)) is not None:
        raise InputError(
            f"{place}: {deep} is nested more than {MOST_LEVELS:,} levels deep. Give some of its "
            "parts variables of their own."
        )
    copy = cloned(model)
    if place == _GIVEN and _dual_suffix(copy) is not None:  # `leave_in` fills the original's
        copy.del_component("dual")
    refill = None if abstract is None else partial(_filled, place, cloned(abstract), numbers)
    return _Copies(place, partial(cloned, copy), refill, original=copy)


def _is_within_bounds(var: Any) -> bool:
    """A solver's own answer, which users often fix, may be off by its tolerance."""
    low, high = (pyo.value(each, exception=False) for each in (var.lower, var.upper))
    give = CONTINUOUS * max(abs(var.value), 1)
    return (low is None or var.value >= low - give) and (high is None or var.value <= high + give)


def _numbers(place: str, abstract: Any, data: StrPath) -> dict[str, Any]:
    """What a `.dat` file gives to each Set and Param."""
    with tempfile.TemporaryDirectory() as scratch, ModelFile(place, "").blamed(str(data)):
        (copy := Path(scratch, "data.dat")).write_text(read_text(Path(data)), encoding="utf-8")
        has_neighbours = any(word in copy.read_text("utf-8") for word in ("load", "include"))
        portal = pyo.DataPortal(model=abstract, filename=str(data if has_neighbours else copy))
        return dict(portal._data.get(None, {}))


def _filled(place: str, abstract: Any, numbers: dict[str, Any], /, **settings: Any) -> Any:
    given = numbers | {key: {None: value} for key, value in settings.items()}
    with ModelFile(place, "").blamed("filling the model with its data"):
        return abstract.create_instance({None: given})


def _without_data(place: str, abstract: Any) -> Any:
    cure = "An AbstractModel needs its numbers: give --data FILE.dat."
    try:
        model = abstract.create_instance()
    except Exception as error:
        raise InputError(f"{place}: {str(error).rstrip('.')}. {cure}") from None
    for each in abstract.component_objects(pyo.Set):
        if not len(model.find_component(each.name)):
            raise InputError(f"{place}: the set {each.name} is empty. {cure}")
    return model


def _of_text(path: Path) -> "_Copies":
    is_binary = path.suffix.lower() == ".nl" and read_bytes(path).startswith(b"b")
    text = "b" if is_binary else read_text(path)
    beside = (path.with_suffix(each) for each in (".col", ".row") if path.suffix.lower() == ".nl")
    names = [read_text(each).splitlines() if each.is_file() else [] for each in beside]
    build = _Copies(str(path), partial(model_of_text, str(path), text, *names))
    vars(build)["identity"] = _hash(repr((text, names)).encode())
    return build


class _Copies:
    """A `build(data)` that makes a new copy each time. The instance's keys set scalar Params.

    An AbstractModel has a `refill`, so that what is derived from such a Param follows it. A copy
    can take longer than the user's own build, so the first call, whose model is only read, may get
    the `original` from which the others are made.
    """

    def __init__(
        self,
        place: str,
        make: Callable[[], Any],
        refill: Callable[..., Any] | None = None,
        original: Any = None,
    ) -> None:
        self._original, self._values = original, list[Any]()
        self._place, self._make, self._refill = place, make, refill

    def __call__(self, data: Instance) -> Any:
        settings = {key: value for key, value in data if key != "problem"}
        original, self._original = self._original, None
        if original is not None and not settings:
            _ = self.identity  # which is hashed before the original holds a plan
            self._values = [var.value for var in _variables_of(original)]
            return original
        m = self._make()
        for var, value in zip(_variables_of(m), self._values, strict=False):
            var.set_value(value, skip_validation=True)
        params = (each for each in m.component_objects(pyo.Param) if not each.is_indexed())
        scalars = {each.name: each for each in params if each.mutable or self._refill}
        for key, value in settings.items():
            if key not in scalars:
                hint = suggest(key, list(scalars)) if scalars else "Declare it with mutable=True."
                raise InputError(f"{self._place}: has no mutable, scalar Param '{key}'. {hint}")
            is_text = isinstance(pyo.value(scalars[key], exception=False), str)
            if not (is_text or isinstance(value, Real)):
                raise InputError(f"{key}: must be a number, not {value!r}.")
        if settings and self._refill:
            return self._refill(**settings)
        for key, value in settings.items():
            scalars[key].set_value(value)
        return m

    @cached_property
    def _pickled(self) -> bytes:
        return with_deep_stack(partial(_by_value, (self._make, self._refill)))

    @cached_property
    def identity(self) -> str:
        """A hash, by which a study knows the runs that it has already made."""
        try:
            return _hash(self._pickled)
        except (TypeError, pickle.PicklingError):
            return _hash(os.urandom(16))

    def __reduce__(self) -> Any:
        return _restored, (self._place, self._pickled, self.identity)


def _variables_of(model: Any) -> Any:
    return model.component_data_objects(pyo.Var, descend_into=NESTED)


def _restored(place: str, pickled: bytes, identity: str) -> _Copies:
    build = _Copies(place, *with_deep_stack(partial(pickle.loads, pickled)))
    vars(build).update(identity=identity, _pickled=pickled)
    return build


def _sum_of(*parts: Any) -> Any:
    return SumExpression(Products(*parts).terms())


def _by_value(value: Any) -> bytes:
    """A model holds its rules, from modules that a worker may be unable to import."""
    objectives = set[int]()  # whose terms `cloned` has put in the order in which they come back
    with ExitStack() as registered:

        class Pickler(cloudpickle.Pickler):
            def reducer_override(self, each: Any) -> Any:
                if isinstance(each, ObjectiveData):
                    objectives.update(id(total) for total in each.args if is_long_sum(total))
                if id(each) in objectives:
                    return _sum_of, tuple(Products.of(each))
                if isinstance(each, _PLAIN):
                    return NotImplemented
                name = each.__module__ if isinstance(each, FunctionType | type) else ""
                path = getattr(sys.modules.get(name), "__file__", None)
                is_users = (
                    path
                    and not path.startswith(_LIBRARIES)
                    and not name.startswith(("evplan.", "pyomo."))
                )
                if is_users and name not in cloudpickle.list_registry_pickle_by_value():
                    cloudpickle.register_pickle_by_value(module := sys.modules[name])
                    registered.callback(cloudpickle.unregister_pickle_by_value, module)
                return super().reducer_override(each)

        Pickler(stream := io.BytesIO()).dump(value)
    return stream.getvalue()


# --------------------------------------------------------------------------------------------------
# The answer, back in the user's model.


def leave_in(model: Any, solved: Any) -> list[str]:
    """Give the model the values of its `solved` copy, and fill `dual`. Returns any notes."""
    for variable in model.component_objects(pyo.Var, descend_into=NESTED):
        if (twin := solved.find_component(pyo.ComponentUID(variable))) is None:
            continue
        for index, var in variable.items():
            if not var.fixed and index in twin and (value := twin[index].value) is not None:
                var.set_value(round(value) if var.is_integer() else value, skip_validation=True)
    for variable in model.component_objects(pyo.BooleanVar, descend_into=NESTED):
        twin = solved.find_component(pyo.ComponentUID(variable))
        for index, var in variable.items() if twin is not None else ():
            binary = twin[index].get_associated_binary()
            if not var.fixed and binary is not None and binary.value is not None:
                var.set_value(binary.value > 0.5)
    if (suffix := _dual_suffix(model)) is None:
        return []
    suffix.clear()
    if has_logic(model):
        return ["dual is not filled, as the model has disjunctions or logical constraints."]
    if (duals := duals_of(program := read_program(model))) is None:
        return ["dual is not filled, as the rows have no shadow prices at this plan."]
    suffix.update(zip(program.constraints, duals.tolist(), strict=True))
    return []


def _dual_suffix(model: Any) -> Any:
    suffix = model.component("dual")
    return suffix if isinstance(suffix, pyo.Suffix) and suffix.import_enabled() else None
