"""The one slip that leaves no object behind: a comparison that is made and thrown away."""

import ast

from evplan.core import InputError, ModelFile
from evplan.edits.definitions import ensure_defined

_ROWS = ("Constraint", "Disjunction", "LogicalConstraint")


def checked_text(file: ModelFile) -> ModelFile:
    """The file, unless it throws a comparison away or defines nothing that evplan would call."""
    ensure_defined(file)
    try:
        nodes = list(ast.walk(ast.parse(file.source)))
    except SyntaxError:  # the lines around a lambda
        return file
    names = [each for each in nodes if isinstance(each, ast.Name)]
    read = {each.id for each in names if isinstance(each.ctx, ast.Load)}
    for node in nodes:
        if isinstance(node, ast.stmt) and _discards_a_comparison(node, read):
            raise InputError(
                f"{file.place(node.lineno)}: this comparison is thrown away, as it is not on the "
                "model. Write m.name = pyo.Constraint(expr=...)."
            )
    return file


def _discards_a_comparison(statement: ast.stmt, read: set[str]) -> bool:
    """It stands alone, or goes to a name that nothing reads."""
    match statement:
        case ast.Expr(value):
            return isinstance(value, ast.Compare) or _is_row(value)
        case ast.Assign([ast.Name(name)], value):
            return name not in read and _is_row(value)
    return False


def _is_row(value: ast.expr) -> bool:
    match value:
        case ast.Call(ast.Name(name) | ast.Attribute(attr=name)):
            return name in _ROWS
        case ast.Compare(ops=[ast.LtE() | ast.GtE() | ast.Eq(), *_]):
            return any(isinstance(each, ast.Name) and each.id == "m" for each in ast.walk(value))
        case ast.ListComp(item):
            return _is_row(item)
    return False
