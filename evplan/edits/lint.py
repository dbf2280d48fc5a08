"""Mistakes in a model file that leave no object behind, so that only its code can show them."""

import ast
import dis
import inspect
from contextlib import suppress
from types import CodeType
from typing import Any

from evplan.core import InputError, ModelFile, nearest
from evplan.core.user_code import NAMES
from evplan.models import Parts

# --------------------------------------------------------------------------------------------------
# What a model file defines, and which of that evplan would never call.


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


# --------------------------------------------------------------------------------------------------
# The one slip that leaves no object behind: a comparison that is made and thrown away.
#
# The other checks look at objects. `rules_model.py` sees what rules set and replace, `checks.py`
# what a finished model holds, and `definitions.py` what a file defines in vain.


_ROWS = {"Constraint", "Disjunction", "LogicalConstraint", "SOSConstraint"}
_RELATIONS = {"inequality", "implies", "equivalent_to", "exactly", "atmost", "atleast"}


def checked_text(file: ModelFile) -> ModelFile:
    """The file, unless it throws a comparison away or defines nothing that evplan would call."""
    ensure_defined(file)
    sources = {file.path: file.source} | {each.path: each.source for each in file.neighbours}
    nodes: list[tuple[str, ast.AST]] = []
    for path, source in sources.items():
        with suppress(SyntaxError):  # the lines around a lambda
            nodes += [(path, node) for node in ast.walk(ast.parse(source))]
    names = _Names([node for _, node in nodes])
    for path, node in nodes:
        if isinstance(node, ast.stmt) and names.is_discarded(node):
            raise InputError(
                f"{path}, line {node.lineno}: this comparison is thrown away, as it is not on the "
                "model. Write m.name = pyo.Constraint(expr=...)."
            )
    return file


class _Names:
    """Which of the files' names stand for a model, a list or a function, and which are read."""

    def __init__(self, nodes: list[ast.AST]) -> None:
        self._models, self._read = {"m"}, set[str]()
        self._lists, self._functions = set[str](), set[str]()
        modules = {each.asname or each.name for each in nodes if isinstance(each, ast.alias)}
        appended_to = set[ast.AST]()
        for node in nodes:  # which come before the nodes within them
            match node:
                case ast.Assign([ast.Name(name)], call) if _called(call) == "ConcreteModel":
                    self._models.add(name)
                case ast.Assign([ast.Name(name)], ast.List(elts=[])):
                    self._lists.add(name)
                case ast.FunctionDef(name, ast.arguments(args=arguments)):
                    self._functions.add(name)
                    if name in ("rules", "cuts"):
                        self._models.update(each.arg for each in arguments[:1])
                case ast.Attribute(ast.Name() as target, "append"):
                    appended_to.add(target)
                case ast.Name(name, ast.Load()) if node not in appended_to:
                    self._read.add(name)
                case ast.Attribute(ast.Name(owner), name) if owner in modules:
                    self._read.add(name)
                case ast.alias(name):
                    self._read.add(name)

    def is_discarded(self, statement: ast.stmt) -> bool:
        """Whether a comparison stands alone, or goes to a name or a list that nothing reads."""
        match statement:
            case ast.Expr(ast.Call(ast.Attribute(ast.Name(name), "append"), [item])):
                return name in self._lists - self._read and self._is_row(item)
            case ast.Expr(value):
                return isinstance(value, ast.Compare) or self._is_row(value)
            case ast.Assign([ast.Name(name)], value):
                return name not in self._read and self._is_row(value)
        return False

    def _is_row(self, value: ast.expr) -> bool:
        match value:
            case ast.Compare(ops=[ast.LtE() | ast.GtE() | ast.Eq(), *_]):
                names = {each.id for each in ast.walk(value) if isinstance(each, ast.Name)}
                return bool(names & self._models)
            case ast.ListComp(item) | ast.DictComp(value=item):
                return self._is_row(item)
        return _called(value) in _ROWS | (_RELATIONS - self._functions)


def _called(value: ast.expr) -> str | None:
    match value:
        case ast.Call(ast.Name(name) | ast.Attribute(attr=name)):
            return name
    return None
