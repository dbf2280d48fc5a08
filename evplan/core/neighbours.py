"""The modules beside a user's file that it imports, as `python model.py` would find them.

Their text is kept with the file's, so it counts in a study's hash and travels to workers. They run
under private names, so two folders may each have a `helpers.py`.
"""

import ast
import builtins
import sys
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any

from evplan.core.files import read_text


@dataclass(frozen=True)
class Neighbour:
    """One module, under the name that an `import` gives it."""

    name: str
    path: str
    source: str


def neighbours_of(path: Path, source: str) -> tuple[Neighbour, ...]:
    """Those that a file imports, and those that they import in turn."""
    found: dict[str, Neighbour] = {}
    waiting = [(source, "")]
    while waiting:
        for name in _imported(*waiting.pop()):
            if name in found or (file := _file_of(name, path.parent)) is None:
                continue
            text = read_text(file) if file.is_file() else ""
            found[name] = Neighbour(name, str(file), text)
            waiting.append((text, name if file.stem == "__init__" else name.rpartition(".")[0]))
    return tuple(found.values())


def _imported(source: str, package: str) -> Iterator[str]:
    """Every name that an import may stand for, after the packages that would hold it."""
    names: list[list[str]] = []
    with suppress(SyntaxError, ValueError):  # which running the file reports, with the line
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                names += [each.name.split(".") for each in node.names]
            elif isinstance(node, ast.ImportFrom):
                parents = package.split(".")
                start = parents[: len(parents) + 1 - node.level] if node.level else []
                module = [*start, *(node.module or "").split(".")]
                names += [[*filter(None, module), each.name] for each in node.names]
    for parts in names:
        yield from (".".join(parts[:end]) for end in range(1, len(parts) + 1))


def _file_of(name: str, folder: Path) -> Path | None:
    """A folder with no `__init__.py` is a package too. What is installed is never a neighbour."""
    top, place = name.partition(".")[0], folder.joinpath(*name.split("."))
    package, module = place / "__init__.py", place.with_name(f"{place.name}.py")
    if not (place.is_dir() or module.is_file()) or top == "evplan":
        return None
    own = folder.resolve() / top / "__init__.py", folder.resolve() / f"{top}.py"
    if (origin := _origin(top)) and Path(origin).resolve() not in own:
        return None
    return module if module.is_file() and not package.is_file() else package


def _origin(name: str) -> str | None:
    """Where Python itself would import a top-level module from, if it can."""
    try:
        spec = find_spec(name)
    except (ImportError, ValueError):
        return None
    return spec.origin if spec else None


def let_import(module: ModuleType, neighbours: tuple[Neighbour, ...]) -> None:
    """Make the module's `import` statements find these neighbours."""
    importer = _Importer(f"{module.__name__}_neighbours", neighbours)
    sys.meta_path.insert(0, importer)
    vars(module)["__builtins__"] = importer.builtins


class _Importer(MetaPathFinder, Loader):
    """Serves the neighbours as the members of one private package."""

    def __init__(self, package: str, neighbours: tuple[Neighbour, ...]) -> None:
        self._package = package
        self._modules = {f"{package}.{each.name}": each for each in neighbours}
        self._modules[package] = Neighbour("", "__init__.py", "")
        self.builtins = vars(builtins) | {"__import__": self._import}

    def _import(
        self, name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0
    ) -> Any:
        top = name.partition(".")[0]
        # A module that Python finds by itself may be one that the user's own program shares.
        if not level and f"{self._package}.{top}" in self._modules and not _origin(top):
            return __import__(name, {"__package__": self._package}, None, fromlist, 1)
        return __import__(name, globals, locals, fromlist, level)

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        if name not in self._modules:
            return None
        return ModuleSpec(name, self, is_package=Path(self._modules[name].path).stem == "__init__")

    def exec_module(self, module: ModuleType) -> None:
        neighbour = self._modules[module.__name__]
        vars(module).update(__file__=neighbour.path, __builtins__=self.builtins)
        exec(compile(neighbour.source, neighbour.path, "exec", dont_inherit=True), vars(module))
