"""A user's Python file or function, whose errors point to its own lines, and what it imports."""

import ast
import builtins
import hashlib
import inspect
import linecache
import logging
import os
import pickle
import re
import sys
import textwrap
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any, ClassVar, Self

from evplan.core.errors import InputError, SolverError
from evplan.core.files import StrPath, read_text

# --------------------------------------------------------------------------------------------------
# The modules beside a user's file that it imports, as `python model.py` would find them.
#
# Their text is kept with the file's, so it counts in a study's hash and travels to workers. They
# run under private names, so two folders may each have a `helpers.py`.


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


# --------------------------------------------------------------------------------------------------
# The file itself, and the functions that it defines.


NAMES = ("rules", "build", "cuts", "approximations", "PLAN", "PARTS", "FIRST_STAGE", "LASTING")
"""What evplan looks for in a model file."""

ModelSource = StrPath | ModuleType | Callable[..., Any]


@dataclass(frozen=True)
class UserCode:
    """A user's model or method. It keeps the text, so a later edit cannot change a result."""

    path: str
    source: str
    given: dict[str, Any] | None = field(default=None, compare=False, repr=False)
    """For a module or a function that was passed in place of a file: what it defines."""
    neighbours: tuple[Neighbour, ...] = field(default=(), repr=False)
    """The files beside it that it imports."""
    amendments: dict[str, Any] = field(default_factory=dict, compare=False, repr=False)
    """Definitions that evplan has laid over the file's own, such as a longer `PLAN`."""

    @classmethod
    def of_file(cls, path: StrPath) -> Self:
        """Read a file. It is run when something of it is first asked for."""
        source = read_text(Path(path))
        return cls(str(Path(path)), source, neighbours=neighbours_of(Path(path), source))

    @classmethod
    def of_function(cls, name: str, function: Callable[..., Any]) -> Self:
        """A function, as if a file defined it under this name."""
        inner = getattr(function, "func", function)  # of a partial
        path = inner.__code__.co_filename if inspect.isfunction(inner) else f"the function {name}"
        try:
            lines, first = inspect.getsourcelines(inner)
        except (OSError, TypeError):  # such as one typed at the prompt
            lines, first = [], 1
        return cls(path, "\n" * (first - 1) + textwrap.dedent("".join(lines)), {name: function})

    def __deepcopy__(self, _: Any) -> "UserCode":
        return self

    def __reduce__(self) -> Any:
        """A function travels by value, as a worker may be unable to import it."""
        given = self._given_by_value()
        state = {"amendments": self.amendments}
        return _restored, (type(self), self.path, self.source, given, self.neighbours), state

    def _given_by_value(self) -> bytes:
        import cloudpickle

        if not self.given:
            return b""
        names = {getattr(getattr(v, "func", v), "__module__", "") for v in self.given.values()}
        names -= cloudpickle.list_registry_pickle_by_value()
        own = [sys.modules[n] for n in names if n in sys.modules and not n.startswith("evplan.")]
        try:
            for module in own:
                cloudpickle.register_pickle_by_value(module)
            return cloudpickle.dumps(self.given)
        except (TypeError, pickle.PicklingError) as error:
            fault = f"cannot be saved or sent to a worker ({error})"
            raise InputError(f"{self.path}: {fault}.") from None
        finally:
            for module in own:
                cloudpickle.unregister_pickle_by_value(module)

    @property
    def namespace(self) -> dict[str, Any]:
        """All that the file defines, by name."""
        return vars(_executed(self)) if self.given is None else self.given

    def get(self, name: str) -> Any:
        """What the file defines under this name, or None."""
        return self.amendments[name] if name in self.amendments else self.namespace.get(name)

    def amended(self, **definitions: Any) -> Self:
        """The same code, as if it had these definitions in place of its own."""
        return replace(self, amendments=self.amendments | definitions)

    def function(self, name: str) -> Callable[..., Any] | None:
        """A function of the file, whose errors name their line. None if it has no such function."""
        if (function := self.get(name)) is None:
            return None

        def call(*arguments: Any) -> Any:
            with self.blamed(f"{name}()"):
                result = function(*arguments)
            return self._guarded(result, name) if isinstance(result, Iterator) else result

        return call

    def _guarded(self, items: Iterator[Any], name: str) -> Iterator[Any]:
        with self.blamed(f"{name}()"):
            yield from items

    def fingerprint(self) -> str:
        """A hash of the text, with its neighbours' or with the values that a function refers to."""
        try:
            values = self._given_by_value()
        except InputError:
            values = str(id(self.given)).encode()
        texts = "\0".join([self.source, *(each.source for each in self.neighbours)])
        return f"sha256:{hashlib.sha256(texts.encode() + values).hexdigest()}"

    def place(self, line: int | None) -> str:
        """The path and the line, for a message."""
        return f"{self.path}, line {line}" if line else self.path

    def line_of(self, name: str) -> int | None:
        """Where a name first stands as code, for faults found after the file has run."""
        for number, line in enumerate(self.source.splitlines(), start=1):
            if re.search(rf"(^|\.|def |^\s+){re.escape(name)}\b", line.split("#")[0]):
                return number
        return None

    def fault(self, name: str, message: str) -> InputError:
        """An error that points to the first line with this name in it."""
        return InputError(f"{self.place(self.line_of(name))}: {message}")

    @contextmanager
    def blamed(self, doing: str | None = None) -> Iterator[None]:
        """Turn an error of the file's into an InputError with its line, and no traceback.

        Without `doing`, an error counts as the file's only if it passed through the file's code.
        """

        def quiet(record: logging.LogRecord) -> bool:
            return record.levelno < logging.ERROR  # Pyomo would say it a second time

        log = logging.getLogger("pyomo.core")
        log.addFilter(quiet)
        try:
            yield
        except (Exception, SystemExit) as error:
            if isinstance(error, SolverError):
                raise
            files = {self.path: self.source} | {each.path: each.source for each in self.neighbours}
            if isinstance(error, InputError) and str(error).startswith(tuple(files)):
                raise
            frames = traceback.extract_tb(error.__traceback__)
            places = [(each.filename, each.lineno) for each in frames if each.filename in files]
            if isinstance(error, SyntaxError) and error.filename in files:
                places.append((str(error.filename), error.lineno))
            if not places and doing is None:
                raise
            text = _in_words(error)
            if not places or not places[-1][1]:
                raise InputError(f"{self.path}, in {doing}: {text}") from error
            path, line = places[-1][0], places[-1][1]
            code = "".join(f"\n  {x.strip()}" for x in files[path].splitlines()[line - 1 : line])
            raise InputError(f"{path}, line {line}: {text}{code}") from error
        finally:
            log.removeFilter(quiet)


def _in_words(error: BaseException) -> str:
    text = error.msg if isinstance(error, SyntaxError) else str(error).strip('"')
    if isinstance(error, KeyError) and re.match(r"Index '(\d+'|\(\d|.*, \d)", text):
        text += ". Ids are text: write '3', not 3."
    return text if isinstance(error, InputError) else f"{type(error).__name__}: {text}"


class ModelFile(UserCode):
    """The code that `--model` names."""

    is_an_instance: ClassVar[bool] = False
    """Whether it is a whole model with its numbers, that was given in place of an instance."""

    @classmethod
    def of(cls, model: ModelSource) -> Self:
        """A file's path, a module, a `rules` function or a `build` function."""
        if isinstance(model, str | os.PathLike):
            return cls.of_file(model)
        if isinstance(model, ModuleType):
            given = {name: vars(model)[name] for name in NAMES if name in vars(model)}
            if (path := getattr(model, "__file__", None)) is not None:
                return cls(path, "".join(linecache.getlines(path)), given)
            return cls(f"the module {model.__name__}", "", given)
        if not callable(model):
            kind = type(model).__name__
            raise InputError(f"model: give a file's path, a module or a function, not a {kind}.")
        takes = inspect.signature(model).parameters.values()
        needs = [each.name for each in takes if each.default is each.empty]
        return cls.of_function("build" if len(needs) == 1 and needs != ["m"] else "rules", model)


@lru_cache(maxsize=16)
def _executed(file: UserCode) -> ModuleType:
    """A real module, since dataclasses, Pydantic and pickle look a class up by its module."""
    name = hashlib.sha256(f"{file.path}\n{file.fingerprint()}".encode()).hexdigest()[:16]
    module = sys.modules[f"evplan_user_{name}"] = ModuleType(f"evplan_user_{name}")
    module.__file__ = file.path
    if file.neighbours:
        let_import(module, file.neighbours)
    with file.blamed("its text"):
        exec(compile(file.source, file.path, "exec", dont_inherit=True), vars(module))
    return module


def _restored(
    kind: type[UserCode],
    path: str,
    source: str,
    given: bytes,
    neighbours: tuple[Neighbour, ...] = (),
) -> UserCode:
    return kind(path, source, pickle.loads(given) if given else None, neighbours)
