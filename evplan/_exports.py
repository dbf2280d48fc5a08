"""Public names that are imported on first use, so that `evplan --help` never waits for Pyomo."""

import ast
import inspect
import sys
from collections.abc import Callable
from importlib import import_module
from typing import Any


def on_first_use(package: str) -> Callable[[str], Any]:
    """A `__getattr__` for the names that a package imports under `if TYPE_CHECKING`."""
    module = sys.modules[package]
    nodes = ast.walk(ast.parse(inspect.getsource(module)))
    imports = (node for node in nodes if isinstance(node, ast.ImportFrom))
    homes = {alias.name: str(node.module) for node in imports for alias in node.names}

    def load(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        setattr(module, name, value := getattr(import_module(homes[name]), name))
        return value

    vars(module)["__dir__"] = lambda: sorted({*vars(module), *homes})
    return load
