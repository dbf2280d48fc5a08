"""Slips that a model file's text shows: code that runs without an error, and has no effect."""

import ast
import re
from functools import lru_cache

from evplan.core import InputError, ModelFile, nearest
from evplan.core.user_code import NAMES
from evplan.models import Parts

_ROWS = ("Constraint", "ConstraintList", "Disjunction", "LogicalConstraint", "SOSConstraint")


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
    nodes, words = list(ast.walk(_parsed(source))), set()
    filled = {id(found[0]) for found in map(_filling, nodes) if found}
    for node in (node for node in nodes if id(node) not in filled):
        if isinstance(node, ast.Name | ast.Attribute) and isinstance(node.ctx, ast.Load):
            words.add(node.id if isinstance(node, ast.Name) else node.attr)
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            words.add(node.value)
    return words


def _filling(node: ast.AST) -> tuple[ast.expr, ast.expr] | None:
    """The container and the item of `rows.append(item)` or `rows[key] = item`."""
    match node:
        case ast.Call(ast.Attribute(container, "add" | "append" | "extend"), [item]):
            return container, item
        case ast.Assign([ast.Subscript(container)], item):
            return container, item
    return None


def _tree(file: ModelFile) -> ast.Module:
    file.get("rules")  # which reports a syntax error
    return _parsed(file.source)


def _parsed(source: str) -> ast.Module:
    try:
        return ast.parse(source)
    except SyntaxError:  # the lines around a lambda
        return ast.parse("")


def _slip(file: ModelFile, node: ast.AST) -> str | None:
    match _filling(node) or node:
        case ast.Expr(ast.Compare()):
            return "this comparison is thrown away. Write m.name = pyo.Constraint(expr=...)."
        case ast.Expr(ast.Call() | ast.ListComp() as value) if _is_row(value):
            return "this constraint is not on the model. Write m.name = in front of it."
        case ast.Assign([ast.Name(name)], value) if not is_read(file, name):
            if name == "extra_cost" or _is_row(value):
                return (
                    f"{name} is not on the model. Write m.{name}, with a Constraint for a relation."
                )
        case (ast.Name(name), ast.AST() as item) if _is_row(item) and _is_local(file, name):
            return f"{name} is never put on the model. Use m.{name} = pyo.ConstraintList()."
        case ast.For(body=body) if any(map(_overwrites_cost, body)):
            return "this loop sets m.extra_cost again and again, so only the last counts. Use +=."
        case ast.FunctionDef(body=body) if sum(map(_overwrites_cost, body)) > 1:
            return "this function sets m.extra_cost twice, so only the last counts. Use +=."
        case ast.FunctionDef(name, decorator_list=[]) as function if not is_read(file, name):
            return _uncalled(file, function)
    return None


def _uncalled(file: ModelFile, function: ast.FunctionDef) -> str | None:
    name, takes = function.name, [each.arg for each in function.args.args]
    if function.col_offset:
        returns = (each.value for each in ast.walk(function) if isinstance(each, ast.Return))
        if takes[:1] == ["m"] and any(each and _is_row(each) for each in returns):
            return f"{name}() is never used. Put @m.Constraint(...) on the line above it."
    elif file.given is None and name == "extra_cost":
        return "extra_cost() is never called. Set m.extra_cost inside rules(m, data)."
    elif file.given is None and name not in NAMES:
        meant = nearest(name.lower(), [each for each in NAMES if not file.get(each)], 0.8)
        return meant and f"{name}() is never called. Did you mean '{meant}'?"
    return None


def _is_local(file: ModelFile, name: str) -> bool:
    """Whether a container is made as a plain list or dict, and nothing ever reads it."""
    made = re.search(rf"^\s*{name} = (\[|\{{|list\(|dict\()", file.source, re.MULTILINE)
    return bool(made) and not is_read(file, name)


def _overwrites_cost(node: ast.AST) -> bool:
    match node:
        case ast.Assign([ast.Attribute(attr="extra_cost")], value):
            return "extra_cost" not in ast.unparse(value) and ast.unparse(value) != "0"
    return False


def _is_row(node: ast.AST) -> bool:
    """Whether this makes a constraint, or a relation on the model, or a list of either."""
    match node:
        case ast.Call(function):
            return ast.unparse(function).rpartition(".")[2] in _ROWS
        case ast.Compare(ops=[ast.LtE() | ast.GtE() | ast.Eq(), *_]):
            return bool(re.search(r"\bm\.", ast.unparse(node)))
        case ast.ListComp(item) | ast.DictComp(value=item) | ast.List([item, *_]):
            return _is_row(item)
    return False
