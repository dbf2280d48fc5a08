"""The one slip that leaves no object behind: a comparison that is made and thrown away.

The other checks look at objects. `rules_model.py` sees what rules set and replace, `checks.py` what
a finished model holds, and `definitions.py` what a file defines in vain.
"""

import ast
from contextlib import suppress

from evplan.core import InputError, ModelFile
from evplan.edits.definitions import ensure_defined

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
