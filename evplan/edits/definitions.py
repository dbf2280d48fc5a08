"""What a model file defines, and which of that evplan would never call."""

import dis
import inspect
from types import CodeType
from typing import Any

from evplan.core import InputError, ModelFile, nearest
from evplan.core.user_code import NAMES
from evplan.models import Parts


def own_parts(file: ModelFile) -> Parts | None:
    """The parts of a problem of the file's own."""
    parts = file.get("PARTS")  # which could as well be a modeller's list of spare parts
    return parts if isinstance(parts, Parts) else None


def ensure_defined(file: ModelFile) -> None:
    """Refuse a file with no model in it, or with a definition that is meant for evplan in vain."""
    is_whole = bool(file.get("build") or own_parts(file))
    missing = [name for name in NAMES if not file.get(name)]
    steps = _instructions(file)
    loaded = {name for each in steps for name in _names_loaded(each)}
    if "extra_cost" in {each.argval for each in steps if each.opname == "STORE_FAST"} - loaded:
        raise file.fault("extra_cost", "extra_cost is not on the model. Write m.extra_cost.")
    for name, value in file.namespace.items():
        if name in loaded:
            continue
        if name in ("cuts", "approximations", "PLAN") and value and not is_whole:
            raise file.fault(name, f"{name} needs a build(data) beside it.")
        if name in NAMES or not _is_defined_in(file, value):
            continue
        if name == "extra_cost":
            cure = "Set m.extra_cost inside rules(m, data)."
            raise file.fault(name, f"extra_cost() is never called. {cure}")
        if meant := nearest(name.lower(), missing, 0.8):
            raise file.fault(name, f"{name}() is never called. Did you mean '{meant}'?")
    if not (is_whole or file.get("rules")):
        raise InputError(f"{file.path}: defines neither rules(m, data) nor build(data). Add one.")


def builds_on(file: ModelFile, package: str) -> bool:
    """Whether the file's `build` can reach a package by a name of its own, as a copy's can."""
    build = inspect.unwrap(file.get("build"))
    values = list(file.namespace.values())
    homes: list[Any] = []
    if inspect.isfunction(build):
        names = build.__code__.co_names  # which has any module that it imports
        cells = inspect.getclosurevars(build).nonlocals.values()
        values += [*cells, *(build.__globals__.get(name) for name in names)]
        homes += names
    for value in values:
        homes.append(
            value.__name__ if inspect.ismodule(value) else getattr(value, "__module__", "")
        )
    return any(str(home).startswith(package) for home in homes)


def _is_defined_in(file: ModelFile, value: Any) -> bool:
    return inspect.isfunction(value) and value.__code__.co_filename == file.path


def _instructions(file: ModelFile) -> list[dis.Instruction]:
    """All of the file's compiled code, which shows the names that are ever loaded."""
    try:
        waiting = [compile(file.source, file.path, "exec", dont_inherit=True)]
    except SyntaxError:  # the lines around a lambda or a nested function
        return []
    steps: list[dis.Instruction] = []
    while waiting:
        steps += dis.get_instructions(code := waiting.pop())
        waiting += [each for each in code.co_consts if isinstance(each, CodeType)]
    return steps


def _names_loaded(step: dis.Instruction) -> tuple[str, ...]:
    """Newer Pythons load two local variables in one step."""
    if not any(kind in step.opname for kind in ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_FAST")):
        return ()
    return step.argval if isinstance(step.argval, tuple) else (step.argval,)
