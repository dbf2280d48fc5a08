"""Slips that a model file's text shows: code that runs without an error, and has no effect."""

import ast
from functools import lru_cache

from evplan.core import InputError, ModelFile, nearest
from evplan.core.user_code import NAMES
from evplan.models import Parts

_ROWS = ("Constraint", "Disjunction", "LogicalConstraint", "SOSConstraint")


def checked_text(file: ModelFile) -> ModelFile:
    """The file, unless something in it would be ignored."""
    for node in ast.walk(_tree(file)):
        if slip := _slip(file, node):
            raise InputError(f"{file.place(getattr(node, 'lineno', None))}: {slip}")
    if not (file.get("rules") or file.get("build") or own_parts(file)):
        raise InputError(f"{file.path}: defines neither rules(m, data) nor build(data). Add one.")
    for name in ("cuts", "approximations", "PLAN"):
        if file.get(name) and not (file.get("build") or own_parts(file) or is_read(file, name)):
            raise file.fault(name, f"{name} needs a build(data) beside it.")
    return file


def own_parts(file: ModelFile) -> Parts | None:
    """The parts of a problem of the file's own."""
    parts = file.get("PARTS")  # which could as well be a modeller's list of spare parts
    return parts if isinstance(parts, Parts) else None


def is_read(file: ModelFile, name: str) -> bool:
    """Whether the file uses a name, an attribute or a string, and does not only assign to it."""
    return name in _words_read(file.source)


@lru_cache(maxsize=16)
def _words_read(source: str) -> set[str]:
    words = set()
    for node in ast.walk(_parsed(source)):
        if isinstance(node, ast.Name | ast.Attribute) and isinstance(node.ctx, ast.Load):
            words.add(node.id if isinstance(node, ast.Name) else node.attr)
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            words.add(node.value)
    return words


def _tree(file: ModelFile) -> ast.Module:
    file.get("rules")  # which reports a syntax error
    return _parsed(file.source)


def _parsed(source: str) -> ast.Module:
    try:
        return ast.parse(source)
    except SyntaxError:  # the lines around a lambda
        return ast.parse("")


def _slip(file: ModelFile, node: ast.AST) -> str | None:
    match node:
        case ast.Expr(ast.Compare()):
            return "this comparison is thrown away. Write m.name = pyo.Constraint(expr=...)."
        case ast.Expr(value) if _is_row(value):
            return "this constraint is not on the model. Write m.name = in front of it."
        case ast.Assign([ast.Name(name)], value) if not is_read(file, name):
            if _is_row(value) or name == "extra_cost":
                return f"{name} is not on the model. Write m.{name}."
        case ast.FunctionDef(name, col_offset=0) if file.given is None and name not in NAMES:
            missing = [each for each in NAMES if not file.get(each)]
            if name == "extra_cost" and not is_read(file, name) and not node.decorator_list:
                return "extra_cost() is never called. Set m.extra_cost inside rules(m, data)."
            if (meant := nearest(name.lower(), missing, 0.8)) and not is_read(file, name):
                return f"{name}() is never called. Did you mean '{meant}'?"
    return None


def _is_row(node: ast.AST) -> bool:
    return isinstance(node, ast.Call) and ast.unparse(node.func).rpartition(".")[2] in _ROWS
